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
    """Claim rates by rating factors. `claimcounts.regress` makes it; ``print`` sums it up.

    Where a method takes `data`, that is a path, a data frame or a dict of columns. Its columns go
    by the names that they had in the fit. The `options` give other names (``claims``,
    ``exposure``, ``weights``, ``policy``) or say how a file is written (``decimal``, ``encoding``,
    ``sheet``). In `predict`, `rate` and `validate`, ``unseen="average"`` gives a new level of a
    plain factor the mean of that factor's relativities, weighted by exposure.
    """

    def __init__(self, fitted_model: FittedModel) -> None:
        self._fitted_model = fitted_model

    @property
    def model(self) -> str:
        """str: The family's name."""
        return self._fitted_model.estimate.model

    @property
    def zeros(self) -> str:
        """str: How the claim-free policies count."""
        return self._fitted_model.estimate.zeros

    @property
    def formula(self) -> str:
        """str: The formula."""
        return self._fitted_model.spec.formula.text

    @property
    def coefficients(self) -> dict[str, float]:
        """dict: The effects on the logarithm of the rate; -inf for a level with no claims."""
        return self._fitted_model.estimate.coefficients

    @property
    def stderr(self) -> dict[str, float]:
        """dict: The standard errors of the coefficients; NaN for an infinite one."""
        return tables.standard_errors(self._fitted_model)[0]

    @property
    def cov(self) -> Floats:
        """numpy.ndarray: The covariance of the coefficients, in their order."""
        fit = self._fitted_model.estimate
        kept = np.flatnonzero(~np.isin(fit.names, fit.dropped))
        if (cov := fit.covariance_of(kept)) is None:
            raise InputError(
                "with so many coefficients, a saved tariff keeps only the standard errors"
            )
        return cov

    @property
    def params(self) -> dict[str, float]:
        """dict: The family's own parameters at a mean of 1, and any ``inflation``.

        With `overdispersion`, they are those of a row whose terms of log k are all 0.
        """
        return self._fitted_model.estimate.params

    @property
    def param_stderr(self) -> dict[str, float]:
        """dict: The standard errors of those that were estimated; NaN at a boundary."""
        return tables.standard_errors(self._fitted_model)[1]

    @property
    def overdispersion_coefficients(self) -> dict[str, float]:
        """dict: The effects on log k, where k is the variance of the risk factor."""
        return self._fitted_model.estimate.log_k

    @property
    def overdispersion_stderr(self) -> dict[str, float]:
        """dict: Their standard errors; NaN at a limit."""
        return dict(tables.log_k(self._fitted_model).stderr)

    @property
    def fixed(self) -> dict[str, float]:
        """dict: The coefficients and parameters that were held. Their errors are 0."""
        return dict(self._fitted_model.fixed)

    @property
    def loglik(self) -> float:
        """float: The log-likelihood, constants included."""
        return self._fitted_model.estimate.loglik

    @property
    def aic(self) -> float:
        """float: Akaike's criterion. It counts a penalised term's effective degrees of freedom."""
        return self._fitted_model.estimate.aic

    @property
    def bic(self) -> float:
        """float: The Bayesian criterion, with `n` as the sample size."""
        return self._fitted_model.estimate.bic

    @property
    def n(self) -> float:
        """Int or float: The rows that were fitted, by their weights."""
        size = self._fitted_model.data_summary.totals.rows
        return int(size) if size == int(size) else size

    @property
    def boundary(self) -> str | None:
        """Str or None: The limit of the family at which the maximum lies, if any."""
        return self._fitted_model.estimate.boundary

    @property
    def notes(self) -> list[str]:
        """List of str: What a reader of the numbers must know."""
        return [*self._fitted_model.data_summary.notes, *self._fitted_model.estimate.notes]

    def predict(self, data: Any, *, history: Any = None, **options: Unpack[PriceOptions]) -> Floats:
        """Give each row's expected claims, at its exposure.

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
            In row order. For truncated zeros these are the means of the law with its zeros.

        Raises
        ------
        InputError
            If a value or the exposure is missing, or the fit never saw a level.
        """
        return prices.prices(self._fitted_model, data, True, history, options)["expected"]

    def rate(self, data: Any, *, history: Any = None, **options: Unpack[PriceOptions]) -> Floats:
        """Give each row's expected claims for one unit of exposure.

        Parameters
        ----------
        data, history
            As for `predict`, but `data` needs no exposure.

        Returns
        -------
        numpy.ndarray
        """
        return prices.prices(self._fitted_model, data, False, history, options)["rate"]

    def overdispersion(self, data: Any, **options: Unpack[RowOptions]) -> Floats:
        """Give each row's k: the variance of its claims is mean + k * mean**2, before any zeros.

        Parameters
        ----------
        data : path, data frame or dict
            Rows with the columns of the overdispersion's formula; without one, of the rate's.

        Returns
        -------
        numpy.ndarray
        """
        return prices.variances(self._fitted_model, data, options)

    def interval(self, data: Any, level: float = 0.95, **options: Unpack[IntervalOptions]) -> Table:
        """Give each row an interval for its expected claims, and one for the count itself.

        Parameters
        ----------
        data : path, data frame or dict
            The rows to price, each as a policy with no known record.
        level : float
            The probability of each interval.

        Returns
        -------
        Table
            In row order: ``expected``, as from `predict`, from ``low`` to ``high``; and the count
            from ``claims_low`` to ``claims_high``. Counts are whole, so theirs covers at least as
            often as `level` says, and mostly more often.
        """
        level = as_fraction(level, "level")
        columns = prices.prices(self._fitted_model, data, True, None, options, level=level)
        return Table({name: values for name, values in columns.items() if name != "rate"})

    def relativities(self, level: float = 0.95) -> Table:
        """Tabulate what each level, and one unit of each number, multiplies the rate by.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        Table
            ``factor``, ``level``, ``relativity``, its interval from ``low`` to ``high``, and each
            level's ``exposure`` with its ``observed`` and ``fitted`` claims for one unit. The
            levels of a credible factor also have their ``credibility``.
        """
        return tables.relativities(self._fitted_model, level)

    def confint(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Give Wald intervals for the coefficients and for the family's own parameters.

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
        """Tabulate the coefficients, each with Wald's test of whether it is 0.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        Table
            ``term``, its ``estimate`` on the log scale, ``stderr``, ``z``, the two-sided
            ``pvalue``, and the interval from ``low`` to ``high``. A coefficient that was held or
            is infinite has no test. Those of a penalised term are shrunk, so judge such a term
            by `term_tests`.
        """
        from scipy.special import ndtr

        coefficients, errors, ends = self.coefficients, self.stderr, self.confint(level)
        rows = [(value, errors[name], *ends[name]) for name, value in coefficients.items()]
        estimate, stderr, low, high = np.reshape(rows, (-1, 4)).T
        z = estimate / np.where(stderr > 0, stderr, np.nan)
        tests = {"estimate": estimate, "stderr": stderr, "z": z, "pvalue": 2 * ndtr(-abs(z))}
        return Table({"term": list(coefficients), **tests, "low": low, "high": high})

    def terms(self) -> Table:
        """Tabulate how much each term does, and with how much freedom.

        Returns
        -------
        Table
            ``term``; its effective degrees of freedom ``df``; and the ``spread``, or standard
            deviation, of its log relativity over the exposure. A credible factor also has the
            estimated standard deviation ``between`` its levels' true log relativities. A file
            of the first release keeps no spreads, so they are NaN.
        """
        return tables.terms(self._fitted_model)

    def term_tests(self) -> Table:
        """Refit without each term, and test it by the likelihood ratio.

        Returns
        -------
        Table
            ``term``, ``df``, ``statistic`` and ``pvalue``. A term is dropped together with the
            interactions that hold it. A credible or smooth term is tested by the marginal
            likelihood, for a variance of 0, and its ``df`` is the effective one.
        """
        return tables.term_tests(self._fitted_model)

    def dispersion(self) -> diagnostics.Dispersion:
        """Give Pearson's statistic by its degrees of freedom, and test it.

        With a policy column, this and the residuals are of each policy's total. Rows at a
        rate of 0 do not count, nor do the coefficients that put them there.
        """
        return fit_checks.dispersion(self._fitted_model)

    def residuals(self, seed: int | None = 0) -> Floats:
        """Give each fitted row a randomised quantile residual: standard normal if all is right."""
        return fit_checks.residuals(self._fitted_model, seed)

    def exposure_test(self) -> diagnostics.ExposureTest:
        """Test whether claims are proportional to exposure, by a refit with a power of it."""
        return fit_checks.exposure_power_test(self._fitted_model)

    def checks(self, seed: int | None = 0) -> diagnostics.Checks:
        """Make those three checks where the data allow them, and test the residuals."""
        return fit_checks.all_checks(self._fitted_model, seed)

    def deviance(self, data: Any = None, **options: Unpack[PastOptions]) -> float:
        """Give twice the log-likelihood that rows would gain if each had its own best mean.

        Parameters
        ----------
        data : path, data frame or dict, optional
            Rows with their claims, such as a held-out year; by default those of the fit.

        Returns
        -------
        float
        """
        return validation.deviance(self._fitted_model, data, options)

    def held_out(
        self, data: Any = 0.2, seed: int | None = 0, **options: Unpack[PastOptions]
    ) -> dict[str, Any]:
        """Score the tariff on rows that it has not seen.

        Parameters
        ----------
        data : path, data frame, dict or float
            Other rows; or a share of the fitted policies, to draw and score by a fit of the rest.
            The policies that a weight stands for are drawn one by one.
        seed : int, optional
            For that draw.

        Returns
        -------
        dict
            ``rows``, ``loglik``, ``deviance``, and the ``null_deviance`` of one rate for all.
            If rows could not be scored, as for a level with no claims in the fit, ``notes`` too.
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
        """Judge the tariff's forecasts of claims that it has not seen.

        Parameters
        ----------
        data : path, data frame or dict, optional
            Other rows with their claims, which the tariff prices as it stands. Without them the
            fitted policies are dealt into folds, and each is priced by a new fit of the others.
        folds : int
            How many, if there are no `data`.
        against : Tariff, RatingPlan or str, optional
            A rival: a tariff, a plan, or a column of claim rates for one unit of exposure. A tariff
            of the same rows is fitted anew in each fold too.
        by : str or sequence of str
            Columns, in the formula or not, by which to set actual against expected claims.
        seed : int, optional
            For the dealing.
        level : float
            The confidence level of the intervals.

        Returns
        -------
        Validation

        Raises
        ------
        InputError
            If `predict` would refuse the `data`; or if there are none, and the tariff was loaded.
        """
        from .validation import Validation, findings_of

        return Validation(
            findings_of(
                self._fitted_model, data, rival_of(against), by, level, options, folds, seed
            )
        )

    def experience(self, data: Any, level: float = 0.95, **options: Unpack[RowOptions]) -> Table:
        """Weigh each policy's own record against the tariff.

        Parameters
        ----------
        data : path, data frame or dict
            Rows with their claims. Without a column of policies, each row is one.
        level : float
            The probability of the intervals.

        Returns
        -------
        Table
            A row a ``policy``, in order of first appearance: its ``claims``, those ``expected``
            by the tariff alone, the posterior mean ``factor`` of its risk from ``low`` to ``high``,
            and the ``credibility`` of its record. The ``empirical_bayes`` estimate of its claims is
            ``expected`` times ``factor``, and the ``excess`` is that less ``expected``.
        """
        return prices.experience(self._fitted_model, data, level, options)

    def bonus_malus(
        self, risk: Any, years: int | ArrayLike = 5, claims: int | ArrayLike = 4
    ) -> BonusMalus:
        """Tabulate the experience factors of one risk, by the years and claims of its record.

        Parameters
        ----------
        risk : dict, data frame or float
            One row of rating factors, such as ``{"zone": "A", "age": 22}``, or its claim rate.
        years, claims : int or array_like
            As for `Fit.bonus_malus`.

        Returns
        -------
        BonusMalus
        """
        return BonusMalus(**vars(prices.bonus_malus(self._fitted_model, risk, years, claims)))

    def calibration(
        self, data: Any = None, level: float = 0.95, **options: Unpack[PastOptions]
    ) -> Calibration:
        """Give the factor that brings the predicted total of claims to the observed one.

        A published function is typed as offsets and held values. If only the intercept is left to
        estimate, the factor is that of the function without it; otherwise, of the whole tariff.

        Parameters
        ----------
        data : path, data frame or dict, optional
            Rows with their claims; by default those of the fit.
        level : float
            The confidence level.

        Returns
        -------
        Calibration
        """
        fitted_model, level = self._fitted_model, as_fraction(level, "level")
        rows = (
            fitted_model.require_source("a calibration").shards
            if data is None
            else validation.new_shards(fitted_model, data, options)
        )
        return calibration(fitted_model, rows, level)

    def cure_tests(self, seed: int | None = 0) -> Table:
        """Test whether the CURE curves leave their bands by more than chance would.

        Parameters
        ----------
        seed : int, optional
            For the simulated curves.

        Returns
        -------
        Table
            For the curve ``along`` the fitted rate and each numeric column: the share of it that is
            ``outside``, the share that one curve in twenty passes ``by_chance``, and a ``pvalue``.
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
        """Judge a treatment by Hauer's empirical Bayes study, which allows for bad luck before.

        Parameters
        ----------
        before, after : path, data frame or dict
            The treated sites' rows in each period, with their claims. Sites are matched by the
            tariff's `policy` column, or by the one that the option ``policy`` names.
        level : float
            The confidence level.
        drop_unmatched : bool
            Leave out the sites that are in one period only, and name them in the notes.

        Returns
        -------
        BeforeAfter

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
        """Write the tariff as JSON for `load`, whole or not at all. No policy's data go in.

        Parameters
        ----------
        path : str or path
        """
        tariff_file.write(self._fitted_model, path)

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        table: str = "policies",
        level: float = 0.95,
        column: str | None = None,
    ) -> None:
        """Write the tariff for a rating system, in the format that the name ends in.

        Parameters
        ----------
        path : str or path
            ``.xlsx``: the base rate, a sheet for each term, and one policy priced by live
            formulas. ``.csv``: the same tables as one. ``.sql``: one SELECT that adds `rate` to a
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
        """Give the rating plan of this fit: its base rate and tables, ready to band and edit.

        Returns
        -------
        RatingPlan
            It prices exactly as `rate` does.
        """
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
        What `save` wrote; or a workbook or a table that `export` wrote, with any relativity typed
        over; or a CSV file or a sheet with the columns ``term``, ``level`` and ``relativity``.

    Returns
    -------
    Tariff or RatingPlan
        A workbook or a table gives a plan. What was saved keeps its predictions, to the bit.

    Raises
    ------
    InputError
        If the file is neither, is damaged, or comes from a later version.
    """
    found = tariff_file.read_tariff_or_plan(path)
    return Tariff(found) if isinstance(found, FittedModel) else RatingPlan(found)
