"""The interface of every law, after the frozen distributions of `scipy.stats`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .._errors import InputError
from .._validate import Floats, as_generator, as_integer, one_of

if TYPE_CHECKING:
    from fractions import Fraction

    from numpy.typing import ArrayLike

_LARGEST_QUANTILE = 2.0**62
_MAX_ORDER = 170


class Law(ABC):
    """A law on 0, 1, 2, ... claims. Methods take a number or an array and return the same."""

    parameter_names: ClassVar[tuple[str, ...]]
    conventions: ClassVar[dict[str, tuple[str, ...]]] = {}

    @abstractmethod
    def _logpmf(self, k: Floats) -> Floats:
        """Give the log-probabilities of whole numbers in rising order."""

    @abstractmethod
    def _cdf(self, k: Floats) -> Floats: ...

    @abstractmethod
    def _sf(self, k: Floats) -> Floats: ...

    @abstractmethod
    def _log_pgf(self, z: Any) -> Any: ...

    @abstractmethod
    def _factorial_moment(self, order: int) -> Fraction | None:
        """Give the exact moment, so that central moments do not cancel; None if infinite."""

    @abstractmethod
    def _draw(self, size: Any, rng: np.random.Generator) -> Any: ...

    def _sums_its_tails(self) -> bool:
        """Say whether one tail costs as much as all those below it."""
        return False

    def _pmf(self, k: Floats) -> Floats:
        return np.exp(self._logpmf(k))

    def pmf(self, k: ArrayLike) -> Any:
        """Return the probability of exactly `k` claims."""
        return _on_classes(self._pmf, _numbers(k, "k"), 0.0, 0.0)

    def logpmf(self, k: ArrayLike) -> Any:
        """Return the logarithm of `pmf`, which holds where `pmf` underflows."""
        return _on_classes(self._logpmf, _numbers(k, "k"), -np.inf, -np.inf)

    def cdf(self, k: ArrayLike) -> Any:
        """Return the probability of `k` claims or fewer."""
        return np.minimum(_on_classes(self._cdf, np.floor(_numbers(k, "k")), 0.0, 1.0), 1.0)

    def sf(self, k: ArrayLike) -> Any:
        """Return the probability of more than `k` claims, with full precision far in the tail."""
        return np.minimum(_on_classes(self._sf, np.floor(_numbers(k, "k")), 1.0, 0.0), 1.0)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the least `k` whose `cdf` is at least `q`; as in SciPy, -1 for a `q` of 0."""
        levels = _numbers(q, "q")
        if ((levels < 0) | (levels > 1)).any():
            raise InputError("q must lie from 0 to 1")
        first = self.support()[0]
        # A hair lower, so that rounding in the cdf does not break ppf(cdf(k)) == k.
        inner = np.where(levels < 1, levels, 0).ravel() * (1 - 4e-15)
        top, highest = 16.0, inner.max(initial=0)
        while self.cdf(top) < highest and top < _LARGEST_QUANTILE:
            top *= 2
        low, high = np.full(inner.shape, first - 1.0), np.full(inner.shape, top)
        if top <= 4096 or self._sums_its_tails():
            high = np.searchsorted(self.cdf(np.arange(top + 1)), inner).astype(np.float64)
        else:
            for _ in range(int(math.log2(top)) + 1):
                middle = np.ceil((low + high) / 2)
                enough = self.cdf(middle) >= inner
                low, high = np.where(enough, low, middle), np.where(enough, middle, high)
            high[self.cdf(high) < inner] = np.inf
        found = np.where(levels == 0, first - 1.0, high.reshape(levels.shape))
        return np.where(levels == 1, np.inf, found)[()]

    def support(self) -> tuple[int, float]:
        """Return the least and the greatest number of claims."""
        return 0, math.inf

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Draw claim counts.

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
            with np.errstate(over="ignore"):
                drawn = self._draw(size, rng)
        except (TypeError, ValueError) as error:
            raise InputError(f"cannot draw from {self!r} with size={size!r}: {error}") from None
        return int(drawn) if size is None else drawn

    def pgf(self, z: ArrayLike) -> Any:
        """Return E[z**N], for real or complex `z`; infinity where the series diverges."""
        points = np.asarray(z) if np.iscomplexobj(z) else _numbers(z, "z")
        with np.errstate(all="ignore"):
            values = self._pgf(np.atleast_1d(points)).reshape(points.shape)
            if np.iscomplexobj(points) or (points < -1).any():  # the formula outlives the series
                values = np.where(np.isinf(self.pgf(np.abs(points))), np.inf, values)
        return np.where(np.isnan(values), np.inf, values)[()]

    def _pgf(self, z: Any) -> Any:
        return np.exp(self._log_pgf(z))

    def factorial_moment(self, order: int) -> float:
        """Return E[N (N - 1) ... (N - order + 1)]; infinity where it does not exist."""
        if as_integer(order, "order", 0) > _MAX_ORDER:
            raise InputError(f"order must be at most {_MAX_ORDER}")
        return _to_float(self._factorial_moment(int(order))) if order else 1.0

    def _central_moment(self, order: int) -> Fraction | None:
        factorial = [self._factorial_moment(j) for j in range(1, order + 1)]
        finite = [moment for moment in factorial if moment is not None]
        if len(finite) < order:
            return None
        stirling = [(1,), (1, 1), (1, 3, 1), (1, 7, 6, 1)][:order]
        raw = [1, *(sum(c * m for c, m in zip(row, finite, strict=False)) for row in stirling)]
        terms = [
            math.comb(order, j) * raw[j] * (-finite[0]) ** (order - j) for j in range(order + 1)
        ]
        return sum(terms[1:], terms[0])

    def mean(self) -> float:
        """Return the mean."""
        return self.factorial_moment(1)

    def var(self) -> float:
        """Return the variance."""
        return max(_to_float(self._central_moment(2)), 0.0)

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
        variance = self.var()
        scale = variance if 0 < variance < math.inf else math.nan
        values = {
            "m": self.mean(),
            "v": variance,
            "s": _to_float(self._central_moment(3)) / scale / math.sqrt(scale),
            "k": _to_float(self._central_moment(4)) / scale / scale - 3,
        }
        wanted = tuple(value for letter, value in values.items() if letter in moments)
        return wanted if len(wanted) > 1 else wanted[0]

    def parameters(self, convention: str = "claimcounts") -> dict[str, float]:
        """Give the parameters as another author or program writes them.

        Parameters
        ----------
        convention : str
            ``"claimcounts"``, or one that this law has among ``"ruohonen"``, ``"simon"``,
            ``"duvall"``, ``"loss-models"``, ``"scipy"``, ``"statsmodels"`` and ``"r"``.

        Returns
        -------
        dict
        """
        names = self._convention_names(convention)
        if convention == "claimcounts":
            return {name: getattr(self, name) for name in names}
        return dict(zip(names, self._to_convention(convention), strict=True))

    @classmethod
    def from_parameters(cls, convention: str, **values: float) -> Self:
        """Build the law from parameters in a convention; the inverse of `parameters`.

        Parameters
        ----------
        convention : str
            As for `parameters`.
        **values
            The parameters by name. ``lambda`` may be spelled ``lambda_``.

        Returns
        -------
        Law
        """
        names = cls._convention_names(convention)
        values = {name.rstrip("_"): value for name, value in values.items()}
        if set(values) != set(names):
            fitting = [key for key, known in cls.conventions.items() if set(known) == set(values)]
            hint = f", as in the convention {' or '.join(map(repr, fitting))}" if fitting else ""
            raise InputError(
                f"{cls.__name__} in the convention {convention!r} takes {', '.join(names)}; "
                f"got {', '.join(values) or 'nothing'}{hint}"
            )
        ordered = [values[name] for name in names]
        if convention == "claimcounts":
            return cls(*ordered)
        return cls._from_convention(convention, *ordered)

    @classmethod
    def _convention_names(cls, convention: str) -> tuple[str, ...]:
        known = {"claimcounts": cls.parameter_names, **cls.conventions}
        return known[one_of(convention, known, f"convention for {cls.__name__}")]

    def _to_convention(self, convention: str) -> tuple[float, ...]:
        return tuple(self.parameters().values())

    @classmethod
    def _from_convention(cls, convention: str, *values: float) -> Self:
        return cls(*values)

    def _set(self, **values: Any) -> None:
        self.__dict__.update(values)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; build a new one")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in self.parameters().items())
        return f"{type(self).__name__}({values})"


def _to_float(moment: Fraction | None) -> float:
    return math.inf if moment is None or moment > 1.7e308 else float(moment)


def _numbers(values: ArrayLike, what: str) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be a number or an array of numbers") from None
    if np.isnan(array).any():
        raise InputError(f"{what} holds a NaN")
    return array


def _on_classes(function: Callable[[Floats], Floats], k: Floats, off: float, far: float) -> Any:
    """Call `function` on the classes among `k`, sorted; fill in `off` them and at infinity."""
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
