"""The interface of every distribution, after the frozen distributions of `scipy.stats`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import InputError
from .._base.validate import Floats, as_generator, as_integer
from .parameters import Parametrised
from .sums import expectation, least_class, log_complement

_MAX_ORDER = 170
_TOO_LARGE = math.log(0.9)  # a tail that leaves too few digits for the other


class Moments(ABC):
    """Every kind of moment from the exact factorial moments, so that none of them cancels."""

    @abstractmethod
    def exact_factorial_moments(self) -> Iterator[Fraction]:
        """Yield the factorial moments of order 1, 2, ... as fractions, while they are finite."""

    def _up_to(self, order: int) -> list[Fraction]:
        if as_integer(order, "order", 0) > _MAX_ORDER:
            raise InputError(f"order must be at most {_MAX_ORDER}")
        return [Fraction(1), *islice(self.exact_factorial_moments(), int(order))]

    def factorial_moment(self, order: int) -> float:
        """Return ``E[N (N - 1) ... (N - order + 1)]``, or infinity if it does not exist."""
        moments = self._up_to(order)
        return _to_float(moments[-1]) if len(moments) > order else math.inf

    def moment(self, order: int) -> float:
        """Return ``E[N**order]``, or infinity if it does not exist."""
        moments = self._up_to(order)
        return _to_float(_about(0, moments)) if len(moments) > order else math.inf

    def mean(self) -> float:
        """Return the mean."""
        return self.factorial_moment(1)

    def var(self) -> float:
        """Return the variance."""
        return self.stats("v")

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self.var())

    def stats(self, moments: str = "mv") -> Any:
        """Return the moments asked for: mean, variance, skewness and excess kurtosis.

        Parameters
        ----------
        moments : str
            Letters from ``"mvsk"``.

        Returns
        -------
        float or tuple of float
            In that order. Skewness and kurtosis are NaN if the variance is 0 or infinite.
        """
        if not moments or set(moments) - set("mvsk"):
            raise InputError(f'moments must be letters from "mvsk", not {moments!r}')
        factorial = self._up_to(4 if set(moments) & set("sk") else 2)
        central = {n: _about(factorial[1], factorial[: n + 1]) for n in range(2, len(factorial))}
        values = {"m": self.mean(), "v": math.inf, "s": math.nan, "k": math.nan}
        if 2 in central:
            variance = max(central[2], Fraction(0))
            values["v"] = _to_float(variance)
            if variance:
                values |= {"s": math.inf, "k": math.inf}
            if variance and 3 in central:
                size = math.sqrt(_to_float(central[3] ** 2 / variance**3))
                values["s"] = -size if central[3] < 0 else size
            if variance and 4 in central:
                values["k"] = _to_float(central[4] / variance**2 - 3)
        wanted = tuple(value for letter, value in values.items() if letter in moments)
        return wanted if len(wanted) > 1 else wanted[0]


def _about(centre: Fraction | int, factorial: list[Fraction]) -> Fraction:
    """Return E[(N - centre)**n] from the factorial moments of order 0 to n."""
    weights: list[Any] = [1]  # of the falling factorials in that power
    for _ in factorial[1:]:
        pairs = zip([*weights, 0], [0, *weights], strict=True)
        weights = [(j - centre) * same + lower for j, (same, lower) in enumerate(pairs)]
    return sum((w * moment for w, moment in zip(weights, factorial, strict=True)), Fraction())


def _to_float(moment: Fraction) -> float:
    return math.inf if moment > 1.7e308 else float(moment)


class Law(Parametrised, Moments):
    """The base class of the distributions on 0, 1, 2, ... claims.

    The methods follow ``scipy.stats``. They take numbers or arrays, and refuse NaN. Quantiles are
    floats, and are infinite beyond 1e305. Moments are computed in exact fractions. Tails and
    expectations are summed by quadrature, so their cost grows with the logarithm of the count.

    The attribute ``parameter_names`` lists the parameters, and ``conventions`` the other
    parametrisations.
    """

    @abstractmethod
    def _logpmf(self, k: Floats) -> Floats:
        """Return the log-probabilities of whole numbers in rising order."""

    @abstractmethod
    def _log_lower(self, k: Floats) -> Floats:
        """Return `logcdf` for such numbers, with full precision where it is the smaller tail."""

    @abstractmethod
    def _log_upper(self, k: Floats) -> Floats:
        """Return `logsf` for such numbers, with full precision where it is the smaller tail."""

    def _likely_lower(self, k: Floats) -> Any:
        """Guess where the lower tail is the smaller one, or the cheaper."""
        return np.zeros(len(k), bool)

    def _log_tails(self, k: Floats) -> tuple[Floats, Floats]:
        """Return `logcdf` and `logsf`: the smaller tail directly, the other as its complement."""
        direct, lower = np.empty(len(k)), self._likely_lower(k)
        todo = np.full(len(k), True)
        for again in (False, True):
            lower = lower ^ (todo & again)
            for tail, these in [(self._log_lower, todo & lower), (self._log_upper, todo & ~lower)]:
                if these.any():
                    direct[these] = tail(k[these])
            todo = direct > _TOO_LARGE
        other = log_complement(direct)
        return np.where(lower, direct, other), np.where(lower, other, direct)

    @abstractmethod
    def _logpgf(self, z: Any) -> Any: ...

    def _draw(self, size: Any, rng: np.random.Generator) -> Any:
        drawn = np.maximum(self.ppf(rng.random(size)), self.support()[0])
        return whole_draws(drawn).astype(np.int64)

    def pmf(self, k: ArrayLike) -> Any:
        """Return the probability of exactly `k` claims."""
        return np.exp(self.logpmf(k))

    def logpmf(self, k: ArrayLike) -> Any:
        """Return the logarithm of `pmf`. It stays accurate where `pmf` underflows."""
        return _on_classes(self._logpmf, _numbers(k, "k"), -np.inf, -np.inf)

    def cdf(self, k: ArrayLike) -> Any:
        """Return the probability of `k` claims or fewer."""
        return _probability(self.logcdf(k))

    def logcdf(self, k: ArrayLike) -> Any:
        """Return the logarithm of `cdf`. It stays accurate where `cdf` rounds to 0 or 1."""
        return _on_classes(
            lambda k: self._log_tails(k)[0], np.floor(_numbers(k, "k")), -np.inf, 0.0
        )

    def sf(self, k: ArrayLike) -> Any:
        """Return the probability of more than `k` claims, with full precision far in the tail."""
        return _probability(self.logsf(k))

    def logsf(self, k: ArrayLike) -> Any:
        """Return the logarithm of `sf`. It stays accurate where `sf` rounds to 0 or 1."""
        return _on_classes(
            lambda k: self._log_tails(k)[1], np.floor(_numbers(k, "k")), 0.0, -np.inf
        )

    def ppf(self, q: ArrayLike) -> Any:
        """Return the least `k` whose `cdf` is at least `q`; as in SciPy, -1 for a `q` of 0."""
        return self._quantiles(self.cdf, _probabilities(q, "q"), 0)

    def isf(self, q: ArrayLike) -> Any:
        """Return the least `k` whose `sf` is at most `q`; as in SciPy, -1 for a `q` of 1."""
        return self._quantiles(lambda k: -self.sf(k), -_probabilities(q, "q"), -1)

    def _quantiles(self, rising: Callable[[Floats], Any], targets: Floats, bottom: int) -> Any:
        found = np.where(targets == bottom, self.support()[0] - 1.0, self.support()[1])
        inside = (bottom < targets) & (targets < bottom + 1)
        found[inside] = least_class(rising, targets[inside])
        return found[()]

    def median(self) -> float:
        """Return the median, ``ppf(0.5)``."""
        return float(self.ppf(0.5))

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """Return the ends of the central interval that has the probability `confidence`."""
        outside = (1 - _probabilities(confidence, "confidence")) / 2
        return self.ppf(outside), self.isf(outside)

    def support(self) -> tuple[int, float]:
        """Return the least and the greatest number of claims."""
        return 0, math.inf

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Draw random claim counts. A draw that is too large for a 64-bit integer is refused.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. One number by default.
        random_state : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        int or numpy.ndarray
        """
        rng = as_generator(random_state)
        try:
            with np.errstate(all="ignore"):
                drawn = self._draw(size, rng)
        except (TypeError, ValueError) as error:
            raise InputError(f"cannot draw from {self!r} with size={size!r}: {error}") from None
        return int(drawn) if size is None else drawn

    def pgf(self, z: ArrayLike) -> Any:
        """Return the generating function ``E[z**N]`` at real or complex `z`; it may be infinite."""
        with np.errstate(all="ignore"):
            values = np.exp(self.logpgf(z))
        values = np.where(np.isnan(values), np.inf, values)
        return (values if np.iscomplexobj(z) else values.real)[()]

    def logpgf(self, z: ArrayLike) -> Any:
        """Return the logarithm of `pgf`; it is complex if `z` is, or if a value is negative."""
        points = np.asarray(z) if np.iscomplexobj(z) else _numbers(z, "z")
        with np.errstate(all="ignore"):
            values = self._logpgf(np.atleast_1d(points)).reshape(points.shape)
        if np.iscomplexobj(points) or (points < -1).any():  # the formula outlives the series
            values = np.where(self.logpgf(np.abs(points)) == np.inf, np.inf, values)
        return np.where(np.isnan(values), np.inf, values)[()]

    def expect(
        self,
        func: Callable[[Floats], Any] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **unused: Any,
    ) -> float:
        """Return the expected value of a function of the number of claims.

        Parameters
        ----------
        func : callable, optional
            A function of an array of counts, given as floats; the identity by default. Beyond
            65,536 classes from the median, it may have kinks and steps, but a single spike can be
            missed.
        lb, ub : float, optional
            The first and the last class of the sum.
        conditional : bool
            Whether to divide by the probability of that range.
        **unused
            SciPy's ``maxcount``, ``tolerance`` and ``chunksize``, which are not needed.

        Raises
        ------
        InputError
            If the sum does not converge.
        """
        if unknown := unused.keys() - {"maxcount", "tolerance", "chunksize"}:
            raise TypeError(f"expect() got an unexpected keyword argument {min(unknown)!r}")
        first, last = self.support()
        low = first if lb is None else max(float(np.ceil(_numbers(lb, "lb"))), first)
        high = last if ub is None else min(float(np.floor(_numbers(ub, "ub"))), last)
        if func is None and (low, high) == (first, last):
            return self.mean()
        middle = self._middle()
        return expectation(func or np.positive, self.logpmf, low, middle, high, conditional)

    def _middle(self) -> float:
        """Return the median of the counts above zero; the zero class may be a mode of its own."""
        return min(float(self.isf(self.sf(0) / 2 or 1)), 1e300)

    def entropy(self) -> float:
        """Return the entropy, in nats. An NB-Lindley needs a `theta` above about 0.05."""
        return self.expect(lambda k: -self.logpmf(k))

    def mixing(self) -> Any:
        """Return the mixing distribution, which is that of a policy's Poisson rate.

        It has the same mean as the claims. For example, ``mixing().sf(2 * mean())`` is the share of
        policies with over twice the average risk.

        Returns
        -------
        scipy.stats frozen distribution
            A gamma, a shifted gamma or an inverse Gaussian; a single point if all policies have
            the same rate. Inflated zeros add a mass at 0.

        Raises
        ------
        InputError
            For a truncated distribution, for one with fewer zeros than its parent, and for the
            negative binomial-Lindley, which has `lindley` instead.
        """
        raise InputError(
            f"{self!r} is not a mixture of Poisson distributions over its parent's rates, because "
            "some counts are cut off or thinned. For the rates of all policies, seen or not, call "
            "fit.parent.mixing(), or .law.mixing() on this distribution."
        )

    def lindley(self) -> Any:
        """Return the Lindley distribution of -log(p) in a negative binomial-Lindley.

        Its density is ``theta**2 / (theta + 1) * (1 + x) * exp(-theta * x)``, which is Zamani and
        Ismail's equation (3).

        Returns
        -------
        scipy.stats frozen distribution

        Raises
        ------
        InputError
            For any other distribution.
        """
        raise InputError(
            f"{self!r} is not a negative binomial-Lindley. If a fit of that model has changed "
            "zeros or a range, call fit.parent.lindley(). At its geometric limit, call mixing()."
        )


def whole_draws(values: Any) -> Any:
    """Return draws, or their means, if they fit in a whole number."""
    if not np.all(values < 9e18):
        raise ValueError("a draw is too large for a whole number")
    return values


def _probability(logs: Any) -> Any:
    """Return exp(`logs`), exact at a short decimal: a tie such as 0.5 decides a quantile."""
    p = np.exp(logs)
    short = np.round(p, 8)
    return np.where((np.abs(short - p) < 2e-15 * p) & (short < 1), short, p)[()]


def _probabilities(values: ArrayLike, what: str) -> Floats:
    array = _numbers(values, what)
    if ((array < 0) | (array > 1)).any():
        raise InputError(f"{what} must lie from 0 to 1")
    return array


def _numbers(values: ArrayLike, what: str) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be a number or an array of numbers") from None
    if np.isnan(array).any():
        raise InputError(f"{what} holds a NaN")
    return array


def _on_classes(function: Callable[[Floats], Floats], k: Floats, off: float, far: float) -> Any:
    """Apply `function` to the sorted counts in `k`. Infinity gets `far`, other values `off`."""
    flat = k.ravel()
    usable = (flat >= 0) & (flat < np.inf) & (flat == np.floor(flat))
    with np.errstate(all="ignore"):
        if len(flat) and usable.all() and (flat[1:] >= flat[:-1]).all():
            return function(flat).reshape(k.shape)[()]
        result = np.where(flat == np.inf, far, off)
        if usable.any():
            classes, place = np.unique(flat[usable], return_inverse=True)
            result[usable] = function(classes)[place]
    return result.reshape(k.shape)[()]
