from numpy.typing import ArrayLike

from ._validate import Floats

def sum_rows(
    paired: int,
    cells: ArrayLike,
    slopes: ArrayLike,
    dense: ArrayLike,
    claims: ArrayLike,
    exposure: ArrayLike,
    weights: ArrayLike,
    ends: ArrayLike,
    effects: ArrayLike,
    family: int,
    zeros: int,
    form: ArrayLike,
    free: ArrayLike,
) -> tuple[Floats, Floats, Floats, Floats]: ...
def score_units(
    claims: ArrayLike, mean: ArrayLike, family: int, zeros: int, form: ArrayLike
) -> Floats: ...
