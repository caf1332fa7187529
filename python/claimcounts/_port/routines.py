"""The wrappers of Ruohonen's routines and their results, which `claimcounts.core` makes public."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.counts import Counts
from .._base.errors import FitError, InputError
from .._base.threads import interruptibly
from .._base.validate import MAX_CLAIMS, MAX_POLICIES, Floats, as_integer, as_number, as_vector
from . import _ruohonen
from .info import STALLS, Info, boundary_failure, failure

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_LEAST_EXPECTED = 5.0  # policies in a cell of the chi-square test
_QUICK_CLASSES = 30  # with more, a routine may run for seconds
# Values of gamma over the mean. They go far from 0, because there may be a second maximum.
_POISSON_SHARES = (0.001, 0.002, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999)
_LOG_RATES = (-12.0, 12.0)  # the range of ln(beta) that is searched at each of them


class Statistics(NamedTuple):
    """The result of `statm`."""

    mean: float
    variance: float
    third_moment: float
    p0: float
    n: float


class NegativeBinomialEstimate(NamedTuple):
    """The shape and the rate of a negative binomial."""

    alpha: float
    beta: float


class ConvolutionEstimate(NamedTuple):
    """The shape, the rate and the Poisson mean of a convolution."""

    alpha: float
    beta: float
    gamma: float


class Gradient(NamedTuple):
    """The result of `gradam`."""

    d_alpha: float
    d_eta: float


class ChiSquare(NamedTuple):
    """The result of `chi_square`; `df` is 0 where no degrees of freedom are left."""

    statistic: float
    df: int


class LikelihoodRatio(NamedTuple):
    """The result of `suhdem`: the statistic, both fits and both sets of probabilities."""

    statistic: float
    convolution: ConvolutionEstimate
    negbin: NegativeBinomialEstimate
    convolution_probabilities: Floats
    negbin_probabilities: Floats

    @property
    def pvalue_chi2(self) -> float:
        """The p-value from chi-square on one degree of freedom, as the report argues."""
        return math.erfc(math.sqrt(max(self.statistic, 0.0) / 2))

    @property
    def pvalue(self) -> float:
        """The p-value for a `gamma` kept positive, whose statistic is 0 half the time."""
        return self.pvalue_chi2 / 2 if self.statistic > 0 else 1.0


def statm(y: ArrayLike | Counts) -> Statistics:
    """Compute the sample statistics.

    Parameters
    ----------
    y : array_like or Counts
        The table, with two policies or more.

    Returns
    -------
    Statistics
        The variance is divided by n - 1, and the third central moment is formed from that
        variance and the raw moments. `p0` is the share of policies with no claim.
    """
    return _statistics(_table(y))


def fnm(y: ArrayLike | Counts, beta: float) -> float:
    """Evaluate the negative binomial's likelihood equation (6).

    Parameters
    ----------
    y : array_like or Counts
        The table.
    beta : float
        The rate.

    Returns
    -------
    float
        The left side of (6), which is zero at the estimate.
    """
    table = _table(y)
    mean, n = _mean_and_size(table)
    return _run(_ruohonen.fnm, len(table), table, mean, as_number(beta, "beta"), n)[0]


def derm(y: ArrayLike | Counts, beta: float) -> float:
    """Differentiate `fnm` with respect to `beta`.

    Parameters
    ----------
    y : array_like or Counts
        The table.
    beta : float
        The rate.
    """
    table = _table(y)
    mean, n = _mean_and_size(table)
    return _run(_ruohonen.derm, len(table), table, mean, as_number(beta, "beta"), n)[0]


def param(y: ArrayLike | Counts, beta0: float | None = None) -> NegativeBinomialEstimate:
    """Fit the negative binomial by Newton's method on `fnm`.

    Parameters
    ----------
    y : array_like or Counts
        The table.
    beta0 : float, optional
        The first guess at the rate; the moment estimate by default.

    Raises
    ------
    FitError
        If the variance is not above the mean, or the iteration misses the root.
    """
    table = _table(y)
    start = None if beta0 is None else as_number(beta0, "beta0")
    mean, variance, _, _, n = _overdispersed(table, "PARAM")
    start = start or mean / (variance - mean)
    return NegativeBinomialEstimate(*_run(_ruohonen.param, len(table), start, mean, table, n))


def probb(alpha: float, beta: float, classes: int) -> Floats:
    """Compute the negative binomial's probabilities (4).

    Parameters
    ----------
    alpha, beta : float
        The shape and the rate.
    classes : int
        How many probabilities to compute.

    Returns
    -------
    numpy.ndarray
        The probabilities of 0 to ``classes - 1`` claims.
    """
    law, size = (as_number(alpha, "alpha"), as_number(beta, "beta")), _classes(classes)
    return _run(_ruohonen.probb, size, *law, size)[0]


def functm(y: ArrayLike | Counts, beta: float, gamma: float) -> float:
    """Compute the convolution's log-likelihood (7) at ``alpha = beta * (mean - gamma)``.

    Parameters
    ----------
    y : array_like or Counts
        The table, of up to 10,000 classes.
    beta : float
        The rate.
    gamma : float
        The Poisson mean: above 0, and at most the mean of `y`.

    Returns
    -------
    float
        The full log-likelihood, constants included.
    """
    table = _table(y)
    mean, n = _mean_and_size(table)
    point = as_number(beta, "beta"), as_number(gamma, "gamma")
    return _run(_ruohonen.functm, len(table), table, *point, mean, n)[0]


def gradam(y: ArrayLike | Counts, alpha: float, eta: float, gamma: float) -> Gradient:
    """Compute the derivatives (9b) and (9c) of the convolution's log-likelihood.

    Parameters
    ----------
    y : array_like or Counts
        The table, with up to 170 claims a policy. The cost is quartic in that number.
    alpha : float
        The shape.
    eta : float
        ``gamma * (1 + beta)``.
    gamma : float
        The Poisson mean, above 0.
    """
    table = _table(y)
    mean, n = _mean_and_size(table)
    point = as_number(alpha, "alpha"), as_number(eta, "eta"), as_number(gamma, "gamma")
    d_eta, d_alpha = _run(_ruohonen.gradam, len(table), table, mean, *point, n)
    return Gradient(d_alpha, d_eta)


def f(gamma: float, mean: float, variance: float, p0: float) -> float:
    """Evaluate the equation that `gab` solves for `gamma`.

    Parameters
    ----------
    gamma : float
        The Poisson mean, below `mean`. It may be negative.
    mean, variance : float
        The first two moments.
    p0 : float
        The probability of no claim.

    Returns
    -------
    float
        ``log(p0)`` less the logarithm of (3), for the convolution with this `gamma` and these
        moments. It is zero at the estimate.

    Raises
    ------
    FitError
        If the variance is not above the mean.
    """
    return _at_zero_class(_ruohonen.f, "F", gamma, mean, variance, p0)


def der(gamma: float, mean: float, variance: float, p0: float) -> float:
    """Differentiate `f` with respect to `gamma`.

    Parameters
    ----------
    gamma, mean, variance, p0 : float
        As for `f`. The derivative does not depend on `p0`.

    Raises
    ------
    FitError
        If the variance is not above the mean.
    """
    return _at_zero_class(_ruohonen.der, "DER", gamma, mean, variance, p0)


def gab(mean: float, variance: float, p0: float) -> ConvolutionEstimate:
    """Find the convolution that has a given mean, variance and zero class.

    Parameters
    ----------
    mean, variance : float
        The first two moments.
    p0 : float
        The probability of no claim.

    Returns
    -------
    ConvolutionEstimate
        Its `gamma` may be negative, as far as `prob` allows.

    Raises
    ------
    FitError
        If the variance is not above the mean, or Newton's method finds no such distribution.
    """
    mean = as_number(mean, "mean")
    variance = as_number(variance, "variance", inclusive=True)
    statistics = mean, variance, as_number(p0, "p0")
    return ConvolutionEstimate(*_run(_ruohonen.gab, 0, mean / 2, *statistics))


def maxb(y: ArrayLike | Counts) -> ConvolutionEstimate:
    """Fit the convolution by the Davidon-Fletcher-Powell method with step halving.

    Parameters
    ----------
    y : array_like or Counts
        The table, with up to 170 claims a policy.

    Returns
    -------
    ConvolutionEstimate
        The point where the search stopped. On the report's tables, it agrees with the maximum to
        five digits or more.

    Raises
    ------
    FitError
        If the variance is not above the mean, or the search stops short of a maximum, or it
        uses up its work limit of a few seconds. It cannot reach a maximum at ``gamma = 0``.

    Examples
    --------
    >>> estimate = cc.core.maxb([7840, 1317, 239, 42, 14, 4, 4, 1])
    >>> round(estimate.gamma, 3)
    0.094
    """
    table = _table(y)
    mean, variance, _, p0, n = _overdispersed(table, "MAXB")
    arguments = mean, variance, p0, table, n
    return ConvolutionEstimate(*_run(_ruohonen.maxb, len(table), *arguments, maxb_table=table))


def prob(alpha: float, beta: float, gamma: float, classes: int) -> Floats:
    """Compute the convolution's probabilities (1).

    Parameters
    ----------
    alpha, beta : float
        The shape and the rate.
    gamma : float
        The Poisson mean. As the report proves, (1) is still a distribution for a negative `gamma`
        above ``-min(1, alpha) / (1 + beta)``.
    classes : int
        How many probabilities to compute, up to 10,000.

    Returns
    -------
    numpy.ndarray
        The probabilities of 0 to ``classes - 1`` claims.
    """
    law = as_number(alpha, "alpha"), as_number(beta, "beta"), as_number(gamma, "gamma", -1.0)
    size = _classes(classes)
    return _run(_ruohonen.prob, size, *law, size)[0]


def suhdem(y: ArrayLike | Counts) -> LikelihoodRatio:
    """Test the negative binomial against the convolution by the likelihood ratio.

    Parameters
    ----------
    y : array_like or Counts
        The table.

    Returns
    -------
    LikelihoodRatio
        A negative statistic means 0: the search keeps `gamma` positive, and so ends a little
        below a maximum at ``gamma = 0``. `claimcounts.lr_test` does not have this limit.

    Raises
    ------
    FitError
        If `maxb` or `param` fails, as `maxb` often does when the maximum is at ``gamma = 0``.
    """
    table = _table(y)
    mean, variance, _, p0, n = _overdispersed(table, "SUHDEM")
    arguments = table, p0, variance, mean, n
    p, pr, statistic, estimates = _run(_ruohonen.suhdem, len(table), *arguments, maxb_table=table)
    values = estimates.tolist()
    return LikelihoodRatio(
        statistic, ConvolutionEstimate(*values[:3]), NegativeBinomialEstimate(*values[3:]), pr, p
    )


def chi_square(y: ArrayLike | Counts, probabilities: ArrayLike, estimated: int) -> ChiSquare:
    """Test a fit by the rule of the main programs FITNM2 and FIPONB.

    The last cell starts at the first class that leaves five expected policies or fewer above it, or
    else at the table's last class. It includes the whole tail of the distribution.

    Parameters
    ----------
    y : array_like or Counts
        The table.
    probabilities : array_like
        The fitted probability of each class of `y`.
    estimated : int
        The number of fitted parameters.
    """
    table = _table(y)
    p = as_vector(probabilities, "probabilities")
    estimated = as_integer(estimated, "estimated", 0)
    if len(p) != len(table):
        raise InputError(f"there are {len(p):,} probabilities for {len(table):,} classes")
    if not ((p >= 0) & (p <= 1)).all() or p.sum() > 1 + 1e-6:
        raise InputError("probabilities must be 0 or more, and add up to at most 1")
    expected = table.sum() * p
    left = np.subtract.accumulate(np.append(table.sum(), expected))[1:]
    thin = left <= _LEAST_EXPECTED
    last = int(thin.argmax()) if thin.any() else len(table) - 1
    expected = np.append(expected[:last], left[last] + expected[last])
    observed = np.append(table[:last], table[last:].sum())
    with np.errstate(all="ignore"):
        statistic = float(((expected - observed) ** 2 / expected).sum())
    if not math.isfinite(statistic):
        raise InputError("probabilities: a cell of the chi-square test expects no policies")
    # Departure 16: the degrees of freedom stop at zero.
    return ChiSquare(statistic, max(last - estimated, 0))


def _run(
    routine: Callable[..., Any], classes: int, *arguments: Any, maxb_table: Floats | None = None
) -> list[Any]:
    """Call the Fortran, on a thread if Ctrl-C might have to wait, and raise for its INFO."""
    *values, info = interruptibly(lambda: routine(*arguments), classes > _QUICK_CLASSES)
    if not info:
        return values
    name = routine.__name__.split()[-1].upper()  # f2py names it "function maxb"
    if info in STALLS and maxb_table is not None and _has_maximum_at_zero(maxb_table):
        raise boundary_failure(name)
    raise failure(name, info)


def _has_maximum_at_zero(table: Floats) -> bool:
    """Tell whether the likelihood, at its best rate, is highest at the smallest gamma tried."""
    from scipy.optimize import minimize_scalar

    def loss(log_beta: float, gamma: float) -> float:
        return -functm(table, math.exp(log_beta), gamma)

    gammas = _mean_and_size(table)[0] * np.array(_POISSON_SHARES)
    try:
        losses = [minimize_scalar(loss, bounds=_LOG_RATES, args=(gamma,)).fun for gamma in gammas]
    except FitError:
        return False
    return losses[0] == min(losses)


def _at_zero_class(
    routine: Callable[..., Any], name: str, gamma: float, mean: float, variance: float, p0: float
) -> float:
    """Check here what F and DER leave to GAB, whose steps may pass through invalid points."""
    gamma, mean = as_number(gamma, "gamma", -math.inf), as_number(mean, "mean")
    variance, p0 = as_number(variance, "variance", inclusive=True), as_number(p0, "p0")
    if p0 >= 1:
        raise InputError(f"{name}: p0 must lie between 0 and 1")
    if gamma >= mean:
        raise InputError(f"{name}: gamma must be below the mean")
    if variance <= mean:
        raise failure(name, Info.IDISP)
    return _run(routine, 0, gamma, p0, mean, variance)[0]


def _table(y: ArrayLike | Counts) -> Floats:
    counts = y if isinstance(y, Counts) else Counts(y)
    for found, present in (
        ("exposures", counts.has_exposure),
        ("an open last class", counts.open_last),
        ("bands of claims", counts.has_bands),
        ("weights that are not whole", not counts.is_whole),
    ):
        if present:
            raise InputError(
                f"the 1983 routines take a plain table, and these counts have {found}; "
                'fit them with the method "mle"'
            )
    if counts.n > MAX_POLICIES:
        raise InputError(f"the 1983 routines take up to {MAX_POLICIES:,} policies")
    return counts.table.astype(np.float64)


def _classes(value: int) -> int:
    classes = as_integer(value, "classes")
    if classes > MAX_CLAIMS:
        raise InputError(f"classes must be at most {MAX_CLAIMS:,}, not {value!r}")
    return classes


def _mean_and_size(table: Floats) -> tuple[float, float]:
    n = float(table.sum())
    return float(table @ np.arange(len(table))) / n, n


def _statistics(table: Floats) -> Statistics:
    return Statistics(*_run(_ruohonen.statm, 0, np.arange(len(table), dtype=np.float64), table))


def _overdispersed(table: Floats, routine: str) -> Statistics:
    """Return the statistics, if the starting rate mean / (variance - mean) exists."""
    statistics = _statistics(table) if table.sum() > 1 else None
    if statistics is None or statistics.variance <= statistics.mean:
        raise failure(routine, Info.IDISP)
    return statistics
