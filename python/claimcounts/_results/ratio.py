"""`lr_test`: the likelihood-ratio test of two nested fits or tariffs."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._base.errors import InputError
from .._one_rate.inference.tests import REPLICATES, ratio_test
from .._statistics.ratio import LikelihoodRatio
from .fit import Fit, estimate_of

if TYPE_CHECKING:
    from .tariff import Tariff


class _Default(int):
    """A default that can be told by identity from the same number passed by the caller."""


_REPLICATES, _TARIFF_REPLICATES = _Default(REPLICATES), 199


def lr_test(
    null_fit: Fit | Tariff,
    larger_fit: Fit | Tariff,
    *,
    simulate: bool = False,
    replicates: int = _REPLICATES,
    seed: int | None = 0,
    workers: int | None = None,
) -> LikelihoodRatio:
    """Make the likelihood-ratio test of a model against a larger one that contains it.

    Parameters
    ----------
    null_fit, larger_fit : Fit or Tariff
        Maximum-likelihood fits of the same portfolio, or tariffs of the same rows.
    simulate : bool
        Simulate the null distribution even where theory gives it. It is always simulated for the
        Poisson against the Delaporte, and for a null fit at a boundary of its own.
    replicates, seed, workers : int, optional
        These control the simulation. With the default seed, the same data always give the same
        p-value. Each replicate of a tariff takes two regressions, so there the default is 199.

    Raises
    ------
    InputError
        If the fits are of different data, or the first model does not lie inside the second.
    """
    if not (isinstance(null_fit, Fit) and isinstance(larger_fit, Fit)):
        # A fit alone does not pay for importing regression.
        from .._tariff.nesting import nested_test
        from .tariff import Tariff, fitted_model_of

        if not (isinstance(null_fit, Tariff) and isinstance(larger_fit, Tariff)):
            raise InputError(
                "lr_test takes two results of fit(), or two of regress(); not "
                f"{type(null_fit).__name__} and {type(larger_fit).__name__}"
            )
        count = _TARIFF_REPLICATES if replicates is _REPLICATES else replicates
        return nested_test(
            fitted_model_of(null_fit), fitted_model_of(larger_fit), simulate, count, seed
        )
    estimates = estimate_of(null_fit), estimate_of(larger_fit)
    return ratio_test(*estimates, simulate, replicates, seed, workers)
