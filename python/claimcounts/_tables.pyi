import numpy as np
from numpy.typing import ArrayLike, NDArray

def fit_tables(
    claims: ArrayLike, policies: ArrayLike, delaporte: int
) -> tuple[NDArray[np.float64], NDArray[np.int32]]: ...
def fit_part(
    claims: ArrayLike,
    policies: ArrayLike,
    delaporte: int,
    done: int,
    results: NDArray[np.float64],
    status: NDArray[np.int32],
) -> None: ...
def fit_whole_part(
    claims: ArrayLike,
    policies: ArrayLike,
    delaporte: int,
    done: int,
    results: NDArray[np.float64],
    status: NDArray[np.int32],
) -> None: ...
