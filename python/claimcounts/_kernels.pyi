import numpy as np
from numpy.typing import ArrayLike, NDArray

def fit_tables(
    claims: ArrayLike, policies: ArrayLike, delaporte: int
) -> tuple[NDArray[np.float64], NDArray[np.int32]]: ...
def delaporte_probabilities(
    claims: ArrayLike, poisson: float, mixed: float, spread: float, take_log: int
) -> NDArray[np.float64]: ...
def delaporte_terms(
    claims: ArrayLike, mean: ArrayLike, share: ArrayLike, spread: ArrayLike
) -> NDArray[np.float64]: ...
