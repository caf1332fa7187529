"""Likelihood-ratio tests between nested fits."""

from __future__ import annotations

import numpy as np

from .._errors import FitError, InputError
from .._estimators.batch import Job
from .._estimators.likelihood import Rows
from .._estimators.solution import FITTED, NO_MAXIMUM
from .._fit import Fit
from .._results.records import LikelihoodRatio
from .._validate import MAX_CLAIMS, Floats, as_integer
from .bootstrap import chunk_generators
from .expected import class_probabilities, exact_classes, exposure_levels
from .information import LIKELIHOOD_METHODS, positive_params

_TIE = 1e-8  # a statistic below this is rounding error
_MAX_CELLS = 2**25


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
    from scipy.special import chdtrc

    on_boundary = _restrictions_on_boundary(null_fit, larger_fit)
    df = len(larger_fit._free) - len(null_fit._free)
    statistic = 2 * (larger_fit.loglik - null_fit.loglik)
    statistic = statistic if statistic > _TIE + 1e-13 * abs(null_fit.loglik) else 0.0
    plain = float(chdtrc(df, statistic))
    if simulate or on_boundary not in (0, 1) or null_fit.boundary is not None:
        count = as_integer(replicates, "replicates")
        drawn = _simulate(null_fit, larger_fit, count, seed, workers) if statistic else np.zeros(0)
        pvalue = (1 + int((drawn >= statistic - _TIE).sum())) / (1 + len(drawn))
        return LikelihoodRatio(statistic, df, pvalue, plain, f"{len(drawn) or count:,} simulations")
    if not on_boundary:
        return LikelihoodRatio(statistic, df, plain, plain, f"chi-square({df})")
    fewer = float(chdtrc(df - 1, statistic)) if df > 1 else float(statistic == 0)
    law = f"half {f'chi-square({df - 1})' if df > 1 else '0'}, half chi-square({df})"
    return LikelihoodRatio(statistic, df, (plain + fewer) / 2, plain, law)


def _restrictions_on_boundary(null: Fit, larger: Fit) -> int | None:
    """Check that the fits are nested; count the null's restrictions that lie on a boundary."""
    for fit in (null, larger):
        if not isinstance(fit, Fit):
            raise InputError(f"lr_test takes two results of fit(), not {type(fit).__name__}")
        if fit.method not in LIKELIHOOD_METHODS:
            raise InputError(f"lr_test needs maximum likelihood, not the method {fit.method}")
    if null._sample != larger._sample:
        raise InputError("the two fits are not of the same policies")
    same_family = null.model == larger.model
    nested = (
        (same_family or null.model in larger._family.contains)
        and (null.zeros == larger.zeros or (null.zeros, larger.zeros) == ("observed", "distorted"))
        and larger._fixed.items() <= null._fixed.items()
        and len(null._free) < len(larger._free)
    )
    if not nested:
        raise InputError(
            f"the first fit ({null.model}) does not lie inside the second ({larger.model}). "
            "Put the smaller model first; rank models that are not nested with compare()."
        )
    count = 0 if same_family else larger._family.contains[null.model]
    values = positive_params(null)
    at_limit = [
        name for name in null._fixed.keys() - larger._fixed if not 0 < values[name] < np.inf
    ]
    # A fixed limit can leave a free parameter with no effect, as alpha = 0 does to beta.
    idle = at_limit and np.isnan(null.cov).any()
    return None if count is None or idle else count + len(at_limit)


def _simulate(
    null: Fit, larger: Fit, replicates: int, seed: int | None, workers: int | None
) -> Floats:
    """Draw portfolios like this one from the null fit, and give their statistics."""
    sample = null._sample
    levels, policies = exposure_levels(sample)
    classes = exact_classes(sample)
    while True:  # widen the table until no draw is likely to fall off its end
        if classes > MAX_CLAIMS or classes * len(levels) > _MAX_CELLS:
            raise FitError("the null law spreads over too many classes to be simulated")
        shares = np.hstack([table for _, table in class_probabilities(null, levels, classes)])
        if sample.open_last or shares[-1] @ policies < max(1e-6, 1e-10 * sample.n):
            break
        classes += 1 + classes // 4
    claims = np.repeat(np.arange(classes + 1), len(levels))
    rows = Rows(
        claims,
        np.tile(levels, classes + 1) if sample.has_exposure else None,
        claims == classes if sample.open_last else None,
    )
    shares = (shares / shares.sum(axis=0)).T
    statistics, generator = np.empty(replicates), chunk_generators(seed)

    def task(chunk: slice) -> None:
        size = (chunk.stop - chunk.start, len(levels))
        drawn = generator(chunk).multinomial(policies.astype(np.int64), shares, size)
        tables = drawn.transpose(0, 2, 1).reshape(size[0], -1).astype(np.float64)
        small, large = (Job.of(fit).solve(rows, tables) for fit in (null, larger))
        # Where the likelihood rises without end, the search still finds how high.
        fitted = np.isin([small.status, large.status], [FITTED, NO_MAXIMUM]).all(axis=0)
        statistics[chunk] = np.where(fitted, 2 * (large.loglik - small.loglik), np.nan)

    Job.of(larger).run(task, rows, replicates, workers, "simulating")
    return statistics[~np.isnan(statistics)]
