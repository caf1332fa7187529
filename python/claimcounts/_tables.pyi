import numpy as np
from numpy.typing import ArrayLike, NDArray

def fit_tables(
    claims: ArrayLike, policies: ArrayLike, delaporte: int
) -> tuple[NDArray[np.float64], NDArray[np.int32]]: ...
