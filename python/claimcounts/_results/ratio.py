"""`lr_test`."""

from __future__ import annotations

from .._errors import InputError
from .._inference.ratio import ratio_test
from .fit import Fit, estimate_of
from .records import LikelihoodRatio


def lr_test(
    null_fit: Fit,
    larger_fit: Fit,
    *,
    simulate: bool = False,
    replicates: int = 2000,
    seed: int | None = 0,
    workers: int | None = None,
) -> LikelihoodRatio:
    """Test a model against a larger one that contains it.

    Parameters
    ----------
    null_fit, larger_fit : Fit
        Maximum-likelihood fits of the same portfolio.
    simulate : bool
        Simulate the null law even where theory gives it. It is always simulated where theory does
        not: for the Poisson against the Delaporte, and for a null fit at a boundary of its own.
    replicates, seed, workers : int, optional
        For the simulation. With the default seed, the same data always give the same p-value.

    Returns
    -------
    LikelihoodRatio

    Raises
    ------
    InputError
        If the fits are of different data, or the first model does not lie inside the second.
    """
    for fit in (null_fit, larger_fit):
        if not isinstance(fit, Fit):
            raise InputError(f"lr_test takes two results of fit(), not {type(fit).__name__}")
    estimates = estimate_of(null_fit), estimate_of(larger_fit)
    return LikelihoodRatio(*ratio_test(*estimates, simulate, replicates, seed, workers))
