"""`Fit`, with its intervals, tests and premiums, and a `Comparison` of several fits."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.counts import Counts
from .._base.validate import Floats, Integers
from .._laws import Law
from .._one_rate.estimation.solution import RateEstimate
from .._one_rate.inference import goodness
from .._one_rate.inference.bootstrap import bootstrap
from .._one_rate.inference.goodness import ChiSquare, chi_square, estimated
from .._one_rate.inference.intervals import covariance, intervals
from .._one_rate.inference.tests import nested_tests, require_same_policies
from .._statistics import diagnostics, premiums
from .._statistics.fitted import FittedLaw, Frequencies
from .base import Ranked, Shown
from .records import BonusMalus, Bootstrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from .._show.records import Study
    from .._show.view import View


class Fit(Shown):
    """A claim count distribution that `claimcounts.fit` has fitted. Print it for a summary.

    Attributes
    ----------
    counts : Counts
        The portfolio, as it was given.
    method, zeros : str
        The arguments of the fit.
    within : tuple or None
        The range of counts that could be observed, if one was given. None is an open end.
    loglik : float
        The log-likelihood, constants included.
    """

    def __init__(self, counts: Counts, found: RateEstimate, zeros: str, within: Any = None) -> None:
        self.counts, self._estimate, self.zeros, self.within = counts, found, zeros, None
        self.method, self.loglik = found.method, found.loglik
        if within is not None:
            self.within = found.request.within

    @property
    def model(self) -> str:
        """The model's name."""
        return self._estimate.request.family.name

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that were fixed, with their values."""
        return dict(self._estimate.request.fixed)

    @property
    def params(self) -> dict[str, float]:
        """The estimates by name, for one unit of exposure. At a boundary some are 0 or infinite."""
        return self._estimate.params

    @property
    def boundary(self) -> str | None:
        """The limiting family at which the maximum lies, if any."""
        return self._estimate.boundary

    @property
    def n(self) -> Any:
        """The number of policies in the likelihood, without those that truncation sets aside."""
        return type(self.counts.n)(self._estimate.rows.policies.sum())

    @property
    def aic(self) -> float:
        """Akaike's information criterion. A boundary does not lower the number of parameters."""
        return 2 * len(self._estimate.request.free) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of policies as the sample size."""
        return math.log(self.n) * len(self._estimate.request.free) - 2 * self.loglik

    @property
    def _law(self) -> FittedLaw:
        return goodness.as_fitted_law(self._estimate)

    @cached_property
    def dist(self) -> Law:
        """The fitted distribution for one unit of exposure. At a boundary, it is the limit."""
        return goodness.fitted_law(self._estimate)

    @cached_property
    def _covariance(self) -> list[list[float]]:
        return covariance(self._estimate)

    @property
    def cov(self) -> Floats:
        """The covariance matrix of `params`, which is the inverse of the observed information.

        It is 0 for a fixed parameter, and NaN where it is not defined; `notes` says why.
        """
        return np.array(self._covariance)

    @property
    def stderr(self) -> dict[str, float]:
        """The standard errors of `params`, by name."""
        names = enumerate(self._estimate.request.names)
        return {name: math.sqrt(self._covariance[place][place]) for place, name in names}

    @property
    def rate(self) -> float:
        """The claim frequency, which is the mean of `parent`. It is 0 if that mean tends to 0."""
        if self._estimate.has_infinite_mean and self._estimate.working[0]:
            return math.inf
        return self.parent.mean() if self._estimate.working[0] else 0.0

    @cached_property
    def parent(self) -> Law:
        """The fitted distribution before it is truncated or its zeros are modified.

        If its mean tends to 0, this is the distribution given at least one claim.
        """
        return self._law.parent

    @cached_property
    def _cells(self) -> Frequencies:
        return goodness.cells(self._estimate, len(self.counts.table))

    @property
    def cells(self) -> tuple[Integers, Floats, Floats]:
        """Three arrays: each cell's lowest count, its observed policies and its expected ones."""
        return self._cells.starts.copy(), self._cells.observed.copy(), self._cells.expected.copy()

    @property
    def expected(self) -> Floats:
        """The expected numbers of policies with 0, 1, 2, ... claims, as far as the table goes.

        As in ``counts.table``, a band or an open class stands at its lowest count.
        """
        starts, policies = self._cells.starts, self._cells.expected
        classes = starts[-1] + 1 if self.counts.open_last else len(self.counts.table)
        return np.bincount(starts, policies, classes)[:classes].astype(np.float64)

    @cached_property
    def _unseen(self) -> tuple[float | None, float | None]:
        return goodness.unseen(self._estimate)

    @property
    def missing_zeros(self) -> float | None:
        """The number of claim-free policies that the fit implies, by Simon's (26).

        It is None if the zeros are observed or inflated.
        """
        return self._unseen[0]

    @property
    def estimated_total(self) -> float | None:
        """The estimated number of policies, observed or not, which is Simon's N; or None."""
        return self._unseen[1]

    @property
    def notes(self) -> list[str]:
        """The notes and warnings on the data and on the fit."""
        return list(self._view().notes)

    def confint(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Return profile-likelihood confidence intervals for the parameters.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        dict
            ``{name: (low, high)}``. An end that the data leave open is 0 or infinity.
        """
        return intervals(self._estimate, self.stderr, level)

    def chi_square(self, min_expected: float = 5) -> ChiSquare:
        """Test the fit by Pearson's chi-square.

        Parameters
        ----------
        min_expected : float
            Classes are joined until each cell expects this many policies.
        """
        return chi_square(self._estimate, self._cells, min_expected)

    def dispersion(self) -> diagnostics.Dispersion:
        """Return Pearson's dispersion statistic over the policies, with its test."""
        return diagnostics.dispersion(self._law, estimated(self._estimate))

    def residuals(self, seed: int | None = 0) -> Floats:
        """Return each policy's randomised quantile residual, in the order of `counts`.

        The residuals are standard normal if the model is right.
        """
        return diagnostics.residuals(self._law, seed)

    def exposure_test(self) -> diagnostics.ExposureTest:
        """Test whether claims are proportional to exposure, against another power of it."""
        return diagnostics.exposure_test(self._law)

    def checks(self, seed: int | None = 0) -> diagnostics.Checks:
        """Return the tests of the dispersion, the residuals and the exposure."""
        return diagnostics.checks(self._law, estimated(self._estimate), seed, self.exposure_test)

    def bootstrap(
        self, replicates: int = 2000, seed: int | None = None, *, workers: int | None = None
    ) -> Bootstrap:
        """Resample the policies, and fit each resample in the same way.

        Parameters
        ----------
        replicates : int
            The number of resamples.
        seed : int, optional
            The same seed gives the same result for any number of threads.
        workers : int, optional
            The number of threads; one for each processor by default.
        """
        return Bootstrap(*bootstrap(self._estimate, replicates, seed, workers))

    def expected_rate(self, claims: ArrayLike, years: ArrayLike) -> Any:
        """Return the expected claim frequency of a policy, given its claims record.

        Parameters
        ----------
        claims, years : array_like
            The policy had this many claims in this much exposure. They broadcast.

        Returns
        -------
        float or numpy.ndarray
            Claims for one unit of exposure.
        """
        return premiums.expected_rate(self._law, claims, years)

    def bonus_malus(self, years: int | ArrayLike = 5, claims: int | ArrayLike = 4) -> BonusMalus:
        """Return a bonus-malus table of `expected_rate` divided by the portfolio's frequency.

        Parameters
        ----------
        years, claims : int or array_like
            The rows and the columns. A whole number stands for all up to it, from one year and
            from no claims.
        """
        return BonusMalus(*premiums.bonus_malus(self._law, years, claims))

    def plot(self, ax: Axes | Sequence[Axes] | None = None, *, kind: str | None = None) -> Figure:
        """Draw a hanging rootogram, and observed against fitted on a log scale.

        Parameters
        ----------
        ax : Axes or pair of Axes, optional
            Where to draw. One gets the rootogram; a pair gets both pictures.
        kind : {"rootogram", "log", "residuals", "mixing"}, optional
            Draw this alone. The mixing distribution has two pictures: its density and its tail.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._show import figures, plots, records

        return figures.on_axes(plots.of_fits([records.FitRecord(self)], kind), ax)

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data for strict JSON, with None for infinity and NaN."""
        return super().to_dict()["fits"][0]

    def _view(self) -> View:
        from .._show import fit_page, records

        return fit_page.view(records.Study([records.FitRecord(self)]))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"<Fit {self.model}: {values}, loglik={self.loglik:.3f}>"


def estimate_of(fit: Fit) -> RateEstimate:
    """Return the private estimate behind a fit."""
    return fit._estimate


class Comparison(Ranked[Fit]):
    """Fits of one portfolio, with the lowest AIC first. Index it by rank or by a model's name.

    If several fits share a model, its name gives the best of them, with a warning.
    """

    def __init__(self, fits: Iterable[Fit], left_out: Iterable[str] = ()) -> None:
        super().__init__(fits, left_out)
        for other in self[1:]:
            require_same_policies(estimate_of(self.best), estimate_of(other))

    @cached_property
    def _study(self) -> Study:
        from .._show.records import FitRecord, Study

        tests = partial(nested_tests, list(map(estimate_of, self)))
        return Study(list(map(FitRecord, self)), True, self._left_out, tests)

    @property
    def verdict(self) -> str:
        """A statement of which model to prefer, and how clear that choice is."""
        from .._show.notes import verdict

        return verdict(self._study.fits)

    def plot(self, ax: Axes | Sequence[Axes] | None = None, *, kind: str | None = None) -> Figure:
        """Draw all models together, as `Fit.plot` draws one. The bars hang from the best model."""
        from .._show import figures, plots

        return figures.on_axes(plots.of_fits(self._study.fits, kind), ax)

    def _view(self) -> View:
        from .._show import fit_page

        return fit_page.view(self._study)


def fits_of(result: Fit | Comparison) -> Sequence[Fit]:
    """Return the fits of a result, the best first."""
    return result if isinstance(result, Comparison) else [result]


def study_of(result: Fit | Comparison) -> Study:
    """Return the record from which a result is shown."""
    from .._show.records import FitRecord, Study

    return result._study if isinstance(result, Comparison) else Study([FitRecord(result)])
