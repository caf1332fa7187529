"""The result of a regression."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._base.errors import InputError
from .._base.keywords import (
    IntervalOptions,
    PastOptions,
    PriceOptions,
    RowOptions,
    ValidationOptions,
)
from .._base.validate import as_fraction
from .._base.warning import warn, warns_of_notes
from .._glm.standard_errors import intervals
from .._statistics import diagnostics
from .._tariff import file as tariff_file
from .._tariff import fit_checks, prices, sums, tables, validation
from .._tariff.before_after import study
from .._tariff.model import FittedModel
from .._tariff.roads import Calibration, calibration, cure_tests
from .._typeset.table import Table
from .base import Pricing, rival_of
from .plan import RatingPlan
from .records import BeforeAfter, BonusMalus, before_after_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from .._base.validate import Floats
    from .._show.view import View
    from .validation import Validation


class Tariff(Pricing):
    """A claim frequency model of rating factors, from `regress`. Print it for a summary.

    The argument `data` of a method is a path, a data frame or a dict of columns, with the column
    names of the fit. The `options` give other names (``claims``, ``exposure``, ``weights``,
    ``policy``), or say how a file is written (``decimal``, ``encoding``, ``sheet``).

    In `predict`, `rate` and `validate`, ``unseen="average"`` gives a new level of an ordinary
    factor the exposure-weighted mean of that factor's relativities. In an interaction, it gets the
    mean of the known levels' prices or slopes. Such a price has no `interval`, and cannot be
    validated with truncated zeros. A new combination of known levels is still refused.

    A loaded tariff has no rows, so it has no checks of fit and no `term_tests`. A pickle keeps the
    rows, unless they are on a cluster.

    Examples
    --------
    >>> tariff = cc.regress("claims ~ zone", cc.datasets.motor(2000))
    >>> one_year, two_years = tariff.predict({"zone": ["city", "city"], "exposure": [1, 2]})
    >>> float(two_years / one_year)
    2.0
    """

    def __init__(self, fitted_model: FittedModel) -> None:
        self._fitted_model = fitted_model

    @property
    def model(self) -> str:
        """The family's name."""
        return self._fitted_model.estimate.model

    @property
    def zeros(self) -> str:
        """How the claim-free policies are treated: "observed", "truncated" or "inflated"."""
        return self._fitted_model.estimate.zeros

    @property
    def formula(self) -> str:
        """The formula."""
        return self._fitted_model.spec.formula.text

    @property
    def coefficients(self) -> dict[str, float]:
        """The coefficients by name, on the log scale. A level with no claims has -inf."""
        return self._fitted_model.estimate.coefficients

    @property
    def stderr(self) -> dict[str, float]:
        """The standard errors of the coefficients; NaN for an infinite one."""
        return tables.standard_errors(self._fitted_model)[0]

    @property
    def cov(self) -> Floats:
        """The covariance of the coefficients, in their order."""
        fit = self._fitted_model.estimate
        kept = np.flatnonzero(~np.isin(fit.names, fit.dropped))
        if (cov := fit.covariance_of(kept)) is None:
            raise InputError(
                "with so many coefficients, a saved tariff keeps only the standard errors"
            )
        return cov

    @property
    def params(self) -> dict[str, float]:
        """The family's parameters at a mean of 1, and any ``inflation``.

        With `overdispersion`, they are those of a row whose terms of log k are all 0.
        """
        return self._fitted_model.estimate.params

    @property
    def param_stderr(self) -> dict[str, float]:
        """The standard errors of the estimated `params`. They are NaN at a boundary."""
        return tables.standard_errors(self._fitted_model)[1]

    @property
    def overdispersion_coefficients(self) -> dict[str, float]:
        """The coefficients of log k, where k is the variance of the mixing distribution."""
        return self._fitted_model.estimate.log_k

    @property
    def overdispersion_stderr(self) -> dict[str, float]:
        """The standard errors of the coefficients of log k. They are NaN at a limit."""
        return dict(tables.log_k(self._fitted_model).stderr)

    @property
    def fixed(self) -> dict[str, float]:
        """The coefficients and parameters that were fixed. Their standard errors are 0."""
        return dict(self._fitted_model.fixed)

    @property
    def loglik(self) -> float:
        """The log-likelihood, constants included."""
        return self._fitted_model.estimate.loglik

    @property
    def aic(self) -> float:
        """Akaike's information criterion.

        A penalised spline counts by its effective degrees of freedom. Random effects are integrated
        out of the likelihood.
        """
        return self._fitted_model.estimate.aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with `n` as the sample size."""
        return self._fitted_model.estimate.bic

    @property
    def n(self) -> float:
        """The number of fitted rows, counted by their weights."""
        size = self._fitted_model.data_summary.totals.rows
        return int(size) if size == int(size) else size

    @property
    def boundary(self) -> str | None:
        """The limit of the family at which the maximum lies, if any."""
        return self._fitted_model.estimate.boundary

    @property
    def notes(self) -> list[str]:
        """The notes and warnings on the data and on the fit."""
        return [*self._fitted_model.data_summary.notes, *self._fitted_model.estimate.notes]

    def predict(self, data: Any, *, history: Any = None, **options: Unpack[PriceOptions]) -> Floats:
        """Return each row's expected claims, at its exposure.

        Parameters
        ----------
        data : path, data frame or dict
            The rows to price.
        history : path, data frame or dict, optional
            Earlier rows, with their claims. Each policy's price is multiplied by its `experience`
            factor, which is 1 for a policy that is not among them.

        Returns
        -------
        numpy.ndarray
            The values in row order. With truncated zeros, they are the means before truncation.

        Raises
        ------
        InputError
            If a value or the exposure is missing, or the fit never saw a level.
        """
        return prices.prices(self._fitted_model, data, True, history, options)["expected"]

    def rate(self, data: Any, *, history: Any = None, **options: Unpack[PriceOptions]) -> Floats:
        """Return each row's claim frequency: its expected claims for one unit of exposure.

        Parameters
        ----------
        data, history
            As for `predict`, but `data` needs no exposure.
        """
        return prices.prices(self._fitted_model, data, False, history, options)["rate"]

    def overdispersion(self, data: Any, **options: Unpack[RowOptions]) -> Floats:
        """Return each row's k. Before zeros are modified, its variance is ``mean + k * mean**2``.

        Parameters
        ----------
        data : path, data frame or dict
            Rows with the columns of the overdispersion's formula, or else of the main formula.
        """
        return prices.variances(self._fitted_model, data, options)

    def interval(self, data: Any, level: float = 0.95, **options: Unpack[IntervalOptions]) -> Table:
        """Return a confidence interval for each row's mean, and a prediction interval.

        Parameters
        ----------
        data : path, data frame or dict
            The rows to price, each as a policy with no known record.
        level : float
            The probability of each interval.

        Returns
        -------
        Table
            The column ``expected`` is that of `predict`, and its interval runs from ``low`` to
            ``high``. The count's interval runs from ``claims_low`` to ``claims_high``. Counts are
            whole, so that interval usually covers more often than `level` says.

        Notes
        -----
        A new level of a random effect adds the variance between the levels. A level with no claims
        runs from 0 to its upper bound, which a saved tariff has only at 95%. A coefficient without
        a standard error leaves no upper end. The count has none either if the standard error of the
        log rate exceeds 5, and its ends are approximate above 5,000 claims.
        """
        level = as_fraction(level, "level")
        columns = prices.prices(self._fitted_model, data, True, None, options, level=level)
        return Table({name: values for name, values in columns.items() if name != "rate"})

    def relativities(self, level: float = 0.95) -> Table:
        """Return the relativity of each level, and of one unit of each number.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        Table
            It has ``factor``, ``level``, ``relativity``, the interval from ``low`` to ``high``, and
            each level's ``exposure`` with its ``observed`` and ``fitted`` claim frequency. The
            levels of a random effect also have their ``credibility``.
        """
        return tables.relativities(self._fitted_model, level)

    def confint(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Return Wald intervals for the coefficients and for the family's parameters.

        Unlike the profile-likelihood intervals of a `Fit`, they need no refit and no rows.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        dict
            The ends by name. An estimate at a limit gets its whole range. If a coefficient is
            called r, say, the family's parameter has the key ``r (shape)``.
        """
        fitted_model = self._fitted_model
        return intervals(fitted_model.estimate, as_fraction(level, "level"), fitted_model.stderr**2)

    def summary(self, level: float = 0.95) -> Table:
        """Return the coefficients, each with the Wald test that it is 0.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        Table
            It has ``term``, the ``estimate`` on the log scale, ``stderr``, ``z``, the two-sided
            ``pvalue``, and the interval from ``low`` to ``high``. A fixed or infinite coefficient
            has no test. The coefficients of a penalised term are shrunk, so use `term_tests` for
            it.
        """
        from scipy.special import ndtr

        coefficients, errors, ends = self.coefficients, self.stderr, self.confint(level)
        rows = [(value, errors[name], *ends[name]) for name, value in coefficients.items()]
        estimate, stderr, low, high = np.reshape(rows, (-1, 4)).T
        z = estimate / np.where(stderr > 0, stderr, np.nan)
        tests = {"estimate": estimate, "stderr": stderr, "z": z, "pvalue": 2 * ndtr(-abs(z))}
        return Table({"term": list(coefficients), **tests, "low": low, "high": high})

    def terms(self) -> Table:
        """Return the size and the effective degrees of freedom of each term.

        Returns
        -------
        Table
            It has ``term``, ``df`` and ``spread``, the exposure-weighted standard deviation of the
            log relativity. That is NaN if a saved file lacks it. A random effect also has the
            estimated standard deviation ``between`` its levels' true log relativities.
        """
        return tables.terms(self._fitted_model)

    def term_tests(self) -> Table:
        """Refit without each term, and test it by the likelihood ratio.

        Returns
        -------
        Table
            It has ``term``, ``df``, ``statistic`` and ``pvalue``. A term is dropped with its
            interactions, but fixed coefficients stay. A penalised term is tested for a variance of
            0 by the marginal likelihood, and its ``df`` is the effective one. A balanced tariff
            gets Wald tests.
        """
        return tables.term_tests(self._fitted_model)

    def dispersion(self) -> diagnostics.Dispersion:
        """Return Pearson's dispersion statistic, with its test.

        With a policy column, the statistic and the residuals use each policy's total. Rows with a
        rate of 0 do not count, and neither do the coefficients that give them that rate.
        """
        return fit_checks.dispersion(self._fitted_model)

    def residuals(self, seed: int | None = 0) -> Floats:
        """Return the randomised quantile residuals, which are standard normal in a good fit."""
        return fit_checks.residuals(self._fitted_model, seed)

    def exposure_test(self) -> diagnostics.ExposureTest:
        """Test whether claims are proportional to exposure, by a refit with a power of it.

        Because of that refit, ``print`` and `to_dict` leave this test out.
        """
        return fit_checks.exposure_power_test(self._fitted_model)

    def checks(self, seed: int | None = 0) -> diagnostics.Checks:
        """Return the tests of the dispersion, the residuals and the exposure."""
        return fit_checks.all_checks(self._fitted_model, seed)

    def deviance(self, data: Any = None, **options: Unpack[PastOptions]) -> float:
        """Return the deviance under the tariff's own family.

        Parameters
        ----------
        data : path, data frame or dict, optional
            Rows with their claims, such as a held-out year; by default those of the fit.
        """
        return validation.deviance(self._fitted_model, data, options)

    def held_out(
        self, data: Any = 0.2, seed: int | None = 0, **options: Unpack[PastOptions]
    ) -> dict[str, Any]:
        """Score the tariff on held-out rows, by the likelihood of its own family.

        Parameters
        ----------
        data : path, data frame, dict or float
            Other rows, or a share of the fitted policies. That share is drawn at random, and scored
            by a fit of the rest. The policies that a weight stands for are drawn one by one.
        seed : int, optional
            The seed of that draw.

        Returns
        -------
        dict
            It has ``rows``, ``loglik``, ``deviance`` and the intercept-only model's
            ``null_deviance``. It also has ``notes`` if rows were left out, because the fit lacks
            their level or gives them a rate of 0.
        """
        scores = validation.held_out(self._fitted_model, data, seed, options)
        warn(*scores.get("notes", ()))
        return scores

    @warns_of_notes
    def validate(
        self,
        data: Any = None,
        *,
        folds: int = 5,
        against: Tariff | RatingPlan | str | None = None,
        by: str | Sequence[str] = (),
        seed: int | None = 0,
        level: float = 0.95,
        **options: Unpack[ValidationOptions],
    ) -> Validation:
        """Score the tariff's forecasts on new rows, or by k-fold cross-validation.

        Parameters
        ----------
        data : path, data frame or dict, optional
            Other rows, with their claims. Without them, the fitted policies are cross-validated.
        folds : int
            The number of folds, if there are no `data`.
        against : Tariff, RatingPlan or str, optional
            Another tariff, a plan, or a column of claim rates to compare with. A tariff of the same
            rows is refitted in each fold too.
        by : str or sequence of str
            The columns by which to compare actual with expected claims. They need not be in the
            formula.
        seed : int, optional
            The seed of the split into folds.
        level : float
            The confidence level of the intervals.

        Raises
        ------
        InputError
            If `predict` would refuse the `data`; or if there are none, and the tariff was loaded.

        Notes
        -----
        The intercept-only model scores the rows of a fold whose level is new to that fold's fit. It
        also scores all rows with a rate of 0 if one of them has a claim. With truncated zeros, the
        forecasts are conditional on at least one claim. If the formula has fixed coefficients, the
        folds keep the levels and knots of the whole fit. A column outside the formula is read from
        the source again, so the source must not have changed.

        A column given as `against` is divided by the exposure if it is proportional to it. It is
        rescaled to the claims if it differs from the tariff by a factor of over 3. Both cases get a
        warning. If its level is off by more than chance, the verdict compares relativities only.
        """
        from .validation import Validation, findings_of

        return Validation(
            findings_of(
                self._fitted_model, data, rival_of(against), by, level, options, folds, seed
            )
        )

    def experience(self, data: Any, level: float = 0.95, **options: Unpack[RowOptions]) -> Table:
        """Return each policy's experience rating, which weighs its record against the tariff.

        Parameters
        ----------
        data : path, data frame or dict
            Rows with their claims. Without a column of policies, each row is one.
        level : float
            The probability of the intervals.

        Returns
        -------
        Table
            There is a row for each ``policy``, in order of first appearance. It has the ``claims``,
            those ``expected`` by the tariff, and the ``credibility`` of the record. ``factor`` is
            the posterior mean of the policy's relative risk, with the interval from ``low`` to
            ``high``. ``empirical_bayes`` is ``expected`` times ``factor``, and ``excess`` is that
            less ``expected``.
        """
        return prices.experience(self._fitted_model, data, level, options)

    def bonus_malus(
        self, risk: Any, years: int | ArrayLike = 5, claims: int | ArrayLike = 4
    ) -> BonusMalus:
        """Return the bonus-malus table of one risk, by the years and claims of its record.

        Parameters
        ----------
        risk : dict, data frame or float
            One row of rating factors, such as ``{"zone": "A", "age": 22}``. If the overdispersion
            has no formula, its claim frequency is enough.
        years, claims : int or array_like
            As for `Fit.bonus_malus`.
        """
        return BonusMalus(**vars(prices.bonus_malus(self._fitted_model, risk, years, claims)))

    def calibration(
        self, data: Any = None, level: float = 0.95, **options: Unpack[PastOptions]
    ) -> Calibration:
        """Return the calibration factor: the observed claims divided by the predicted ones.

        Enter a published function as offsets and fixed coefficients. If only the intercept is left
        to estimate, the factor refers to the function without it. Otherwise it refers to the whole
        tariff.

        Parameters
        ----------
        data : path, data frame or dict, optional
            Rows with their claims; by default those of the fit.
        level : float
            The confidence level.
        """
        fitted_model, level = self._fitted_model, as_fraction(level, "level")
        rows = (
            fitted_model.require_source("a calibration").shards
            if data is None
            else validation.new_shards(fitted_model, data, options)
        )
        return calibration(fitted_model, rows, level)

    def cure_tests(self, seed: int | None = 0) -> Table:
        """Test whether the cumulative residuals (CURE) leave their limits more than by chance.

        Parameters
        ----------
        seed : int, optional
            The seed of the simulation.

        Returns
        -------
        Table
            There is a row for the plot ``along`` the fitted rate, and one for each numeric column.
            It has the share that lies ``outside`` the limits, the share that one plot in twenty
            exceeds ``by_chance``, and a ``pvalue``.
        """
        return cure_tests(self._fitted_model, seed)

    @warns_of_notes
    def before_after(
        self,
        before: Any,
        after: Any,
        level: float = 0.95,
        *,
        drop_unmatched: bool = False,
        **options: Unpack[RowOptions],
    ) -> BeforeAfter:
        """Judge a treatment by Hauer's empirical Bayes before-after study.

        The method allows for regression to the mean.

        Parameters
        ----------
        before, after : path, data frame or dict
            The treated sites' rows in each period, with their claims. Sites are matched by the
            tariff's `policy` column, or by the one that the option ``policy`` names.
        level : float
            The confidence level.
        drop_unmatched : bool
            Leave out the sites that are in one period only, and name them in the notes.

        Raises
        ------
        InputError
            If a site is in one period only, or its rows cannot be priced.
        """
        level = as_fraction(level, "level")
        return before_after_of(
            study(self._fitted_model, before, after, level, drop_unmatched, options)
        )

    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        kind: str | None = None,
        column: str | None = None,
    ) -> Figure:
        """Draw the relativities, and checks of the fit.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Where to draw.
        kind : {"relativities", "actual", "lift", "rootogram", "residuals", "cure"}, optional
            Draw pictures of this kind alone. All but the first two need the fitted rows.
        column : str, optional
            Draw this factor or numeric column alone.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._show import tariff_plots

        return tariff_plots.plot([self._fitted_model], ax, kind, column)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the tariff to `path`, as JSON for `load`. It contains no rows of the data."""
        tariff_file.write(self._fitted_model, path)

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        table: str = "policies",
        level: float = 0.95,
        column: str | None = None,
    ) -> None:
        """Write the tariff for a rating system, as a workbook, a table or SQL.

        Parameters
        ----------
        path : str or path
            A name that ends in ``.xlsx`` gives a sheet for each term, and prices one policy by live
            formulas. ``.csv`` gives one table. ``.sql`` gives a SELECT that adds the rate to a
            table, with NULL in a row that has no price.
        table : str
            The table that the SELECT reads, such as ``"quotes"`` or ``"pricing.quotes"``.
        level : float
            The confidence level of the intervals.
        column : str, optional
            The column that the SELECT adds, if not ``rate``. Name it if the table has a ``rate``.
        """
        from .._plan.export import export

        export(tables.plan_with_intervals(self._fitted_model, level), path, table, column)

    def plan(self) -> RatingPlan:
        """Return the `RatingPlan` of this fit, which prices as `rate` does and can be edited."""
        if self.zeros == "truncated":
            warn(sums.PLAN_OF_TRUNCATED_FIT)
        return RatingPlan(sums.rating_plan(self._fitted_model))

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data for strict JSON, with None for infinity and NaN."""
        from .._show.plain import document

        names = ["model", "formula", "zeros", "params", "param_stderr", "coefficients", "stderr"]
        names += ["loglik", "aic", "bic", "boundary", "n", "notes", "fixed"]
        return document(
            **{name: getattr(self, name) for name in names},
            errors=self._fitted_model.errors,
            balanced=self._fitted_model.estimate.scale is not None,
            dropped=self._fitted_model.estimate.dropped,
            columns=self._fitted_model.data_summary.roles,
            overdispersion=self._fitted_model.estimate.overdispersion
            and tables.log_k(self._fitted_model)._asdict(),
            relativities=self.relativities().to_dict(),
        )

    def _as_rival(self) -> FittedModel:
        return self._fitted_model

    def _view(self) -> View:
        from .._show import tariff_page

        return tariff_page.view([self], [self._fitted_model])

    def __repr__(self) -> str:
        return f"<Tariff {self.model}: {self.formula}, loglik={self.loglik:.3f}>"


def fitted_model_of(tariff: Tariff) -> FittedModel:
    """Return the private model behind a tariff."""
    if not isinstance(tariff, Tariff):
        raise InputError(f"expected a result of regress(), not a {type(tariff).__name__}")
    return tariff._fitted_model


@warns_of_notes
def load(path: str | os.PathLike[str]) -> Any:
    """Read a tariff or a rating plan that was saved. Nothing in the file is run.

    Parameters
    ----------
    path : str or path
        A file from `save`, or a workbook or table from `export`, which may have been edited. It may
        also be your own CSV file or sheet, with the columns ``term``, ``level`` and ``relativity``.

    Returns
    -------
    Tariff or RatingPlan
        A workbook or a table gives a plan. A JSON file keeps its predictions exactly.

    Raises
    ------
    InputError
        If the file is neither, is damaged, or comes from a later version.

    Examples
    --------
    >>> cc.regress("claims ~ zone", cc.datasets.motor(2000)).save("tariff.json")
    >>> cc.load("tariff.json").formula
    'claims ~ zone'
    """
    found = tariff_file.read_tariff_or_plan(path)
    return Tariff(found) if isinstance(found, FittedModel) else RatingPlan(found)
