from ._base.validate import Floats

def scaled_table(
    classes: int, poisson: float, mixed: float, spread: float
) -> tuple[Floats, Floats]: ...
