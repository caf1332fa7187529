"""The result of a fit, on which every other tool acts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ._counts import Counts
from ._errors import FitError
from ._families.family import Family
from ._results.shown import Shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from ._estimators.solution import Solution
    from ._laws.base import Law
    from ._results.records import BonusMalus, Bootstrap, ChiSquare
    from ._show.blocks import Block
    from ._validate import Floats, Integers


class Fit(Shown):
    """A law fitted to a portfolio. `claimcounts.fit` makes it; ``print`` sums it up.

    Attributes
    ----------
    counts : Counts
        The portfolio, as it was given.
    method, zeros : str
        As they were asked for.
    loglik : float
        The log-likelihood, constants included.
    """

    def __init__(
        self,
        counts: Counts,
        family: Family,
        working: Sequence[float],
        loglik: float,
        method: str = "mle",
        zeros: str = "observed",
        fixed: Mapping[str, float] | None = None,
        log_weight: float | None = None,
    ) -> None:
        self.counts = counts
        self.method = method
        self.zeros = zeros
        self.loglik = loglik
        self._family = family
        self._working = working
        self._fixed = fixed or {}
        self._log_weight = -math.inf if zeros == "truncated" else log_weight

    @classmethod
    def _from_solution(
        cls,
        counts: Counts,
        family: Family,
        solution: Solution,
        index: int,
        zeros: str,
        fixed: Mapping[str, float],
    ) -> Fit:
        from ._estimators.solution import FAILURES

        working, loglik, status, weights = solution
        if status[index]:
            raise FitError(f"cannot fit the {family.title} model: {FAILURES[status[index]]}")
        weight = None if weights is None else float(weights[index])
        values = working[:, index].tolist()
        return cls(counts, family, values, float(loglik[index]), "mle", zeros, fixed, weight)

    @property
    def model(self) -> str:
        """str: The model's name."""
        return self._family.name

    @property
    def fixed(self) -> dict[str, float]:
        """dict: The parameters that were held at given values."""
        return dict(self._fixed)

    @property
    def params(self) -> dict[str, float]:
        """dict: The estimates by name; at a boundary, some are 0 or infinite."""
        family = self._family
        params = dict(zip(family.names, map(float, family.public(*self._working)), strict=True))
        if self.zeros == "distorted":
            params["delta"] = float(distortion(self._working[0], self._log_weight))
        params.update(self._fixed)
        return params

    @property
    def boundary(self) -> str | None:
        """Str or None: The limiting family at which the maximum lies, if any."""
        names, place = self._family.boundaries(self._working, self._fixed)
        return names[place]

    @cached_property
    def _sample(self) -> Counts:
        """The policies that the likelihood counts."""
        counts = self.counts
        if self.zeros != "truncated":
            return counts
        policies = counts._policies * (counts._claims > 0)
        sample = Counts._from_rows(counts._claims, policies, counts._exposure, counts._open)
        sample._classes = counts._classes
        return sample

    @property
    def _free(self) -> list[str]:
        return [name for name in self.params if name not in self._fixed]

    @property
    def n(self) -> int:
        """int: The policies in the likelihood; a truncated fit leaves out the claim-free."""
        return self._sample.n

    @property
    def aic(self) -> float:
        """float: Akaike's criterion. A boundary does not lower the count of parameters."""
        return 2 * len(self._free) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """float: The Bayesian criterion, with the number of policies as the sample size."""
        return math.log(self.n) * len(self._free) - 2 * self.loglik

    @cached_property
    def dist(self) -> Law:
        """Law: The fitted law for one unit of exposure; at a boundary, the limiting one."""
        from ._inference.expected import fitted_law

        return fitted_law(self)

    @cached_property
    def _covariance(self) -> Floats:
        from ._inference.information import covariance

        return covariance(self)

    @property
    def cov(self) -> Floats:
        """numpy.ndarray: The inverse observed information, in the order of `params`.

        It is 0 for a fixed parameter, and NaN where it is not defined; `notes` says why.
        """
        return self._covariance.copy()

    @property
    def stderr(self) -> dict[str, float]:
        """dict: Standard errors from `cov`, by name."""
        return dict(zip(self.params, map(math.sqrt, self._covariance.diagonal()), strict=True))

    @cached_property
    def _cells(self) -> Floats:
        """The expected policies in each class of the table, then in all that lie beyond."""
        from ._inference.expected import expected_cells

        return expected_cells(self)

    @property
    def within(self) -> tuple[int, int | None] | None:
        """Tuple or None: The range of counts that could be seen, if one was given."""
        return None

    @property
    def rate(self) -> float:
        """float: The mean of `parent`; 0 where its claims vanish."""
        return self.parent.mean() if self._working[0] else 0.0

    @cached_property
    def parent(self) -> Law:
        """Law: `dist` before its zeros are changed; if its claims vanish, the law given one."""
        from ._laws import cluster_law, law_at

        vanishes = self.zeros != "observed" and not self._working[0]
        return (cluster_law if vanishes else law_at)(self.model, *self._working)

    @property
    def cells(self) -> tuple[Integers, Floats, Floats]:
        """tuple: The lowest count, the observed and the expected policies of each finest cell."""
        from ._inference.expected import observed_cells

        first = int(self.zeros == "truncated")
        observed = observed_cells(self._sample)[first:]
        return np.arange(first, len(self._cells)), observed, self._cells[first:].copy()

    @property
    def expected(self) -> Floats:
        """numpy.ndarray: The expected policies with 0, 1, 2, ... claims, as far as the table goes.

        An open class holds the whole tail.
        """
        return self._cells.copy() if self.counts.open_last else self._cells[:-1].copy()

    @property
    def missing_zeros(self) -> float | None:
        """Float or None: The claim-free policies that go with the others, by Simon's (26).

        None if the zeros are observed.
        """
        from ._inference.expected import missing_zeros

        return None if self.zeros == "observed" else missing_zeros(self)

    @property
    def estimated_total(self) -> float | None:
        """Float or None: The policies with claims plus `missing_zeros`: Simon's N."""
        missing = self.missing_zeros
        return None if missing is None else missing + self.counts.n - int(self.counts.table[0])

    @property
    def notes(self) -> list[str]:
        """List of str: What a reader of the numbers must know."""
        from ._results import views

        return views.fit_notes(self)

    def confint(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Find confidence intervals by profile likelihood.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        dict
            ``{name: (low, high)}``. An end that the data leave open is 0 or infinity.
        """
        from ._inference.profile import intervals

        return intervals(self, level)

    def chi_square(self, min_expected: float = 5) -> ChiSquare:
        """Test the fit by Pearson's chi-square.

        Parameters
        ----------
        min_expected : float
            Classes are joined until each cell expects this many policies.

        Returns
        -------
        ChiSquare
        """
        from ._inference.goodness import chi_square

        return chi_square(self, min_expected)

    def bootstrap(
        self, replicates: int = 2000, seed: int | None = None, *, workers: int | None = None
    ) -> Bootstrap:
        """Resample the policies, and fit each resample in the same way.

        Parameters
        ----------
        replicates : int
            The number of resamples.
        seed : int, optional
            Makes the result repeatable, for any number of threads.
        workers : int, optional
            The number of threads; one a processor by default.

        Returns
        -------
        Bootstrap
        """
        from ._inference.bootstrap import bootstrap

        return bootstrap(self, replicates, seed, workers)

    def expected_rate(self, claims: ArrayLike, years: ArrayLike) -> Any:
        """Give the expected claim rate of a policy, knowing its record.

        Parameters
        ----------
        claims, years : array_like
            The policy had this many claims in this much exposure. They broadcast.

        Returns
        -------
        float or numpy.ndarray
            Claims for one unit of exposure.
        """
        from ._inference.rating import expected_rate

        return expected_rate(self, claims, years)

    def bonus_malus(self, years: int | ArrayLike = 5, claims: int | ArrayLike = 4) -> BonusMalus:
        """Tabulate premium factors: `expected_rate` over the portfolio's rate.

        Parameters
        ----------
        years, claims : int or array_like
            The rows and the columns. A whole number stands for all up to it, from one year and
            from no claims.

        Returns
        -------
        BonusMalus
        """
        from ._inference.rating import bonus_malus

        return bonus_malus(self, years, claims)

    def plot(self, ax: Axes | Sequence[Axes] | None = None, *, kind: str | None = None) -> Figure:
        """Draw a hanging rootogram, and observed against fitted on a log scale.

        Parameters
        ----------
        ax : Axes or pair of Axes, optional
            Where to draw. One gets the rootogram; a pair gets both pictures.
        kind : {"rootogram", "log"}, optional
            Draw this picture alone.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ._results import views

        return views.plot([self], ax, kind)

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data for strict JSON, with None for infinity and NaN."""
        from ._results import views

        return views.fit_dict(self)

    def _summary(self) -> list[Block]:
        from ._results import views

        return views.fit_summary(self)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"<Fit {self.model}: {values}, loglik={self.loglik:.3f}>"


def distortion(level: Any, log_weight: Any) -> Any:
    """Give Simon's delta from the weight of the zero class."""
    with np.errstate(all="ignore"):
        return np.expm1(log_weight + np.log(level))
