"""The small results: of a bootstrap, of experience rating, and of a before-after study."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.validate import Flags, Floats, as_fraction
from .._statistics.premiums import PremiumTable
from .base import Shown

if TYPE_CHECKING:
    from .._show.view import View
    from .._tariff.before_after import BeforeAfterStudy
    from .._typeset.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Shown):
    """The estimates from resampled portfolios.

    Attributes
    ----------
    params : dict of numpy.ndarray
        One estimate for each resample. It is NaN where `failed` is set.
    failed : numpy.ndarray
        The resamples that have no fit. The summaries leave them out.
    at_boundary : numpy.ndarray
        The resamples whose maximum lies at a boundary.
    """

    params: dict[str, Floats]
    failed: Flags
    at_boundary: Flags

    @property
    def replicates(self) -> int:
        """The number of resamples."""
        return len(self.failed)

    def _kept(self) -> dict[str, Floats]:
        return {name: values[~self.failed] for name, values in self.params.items()}

    @property
    def stderr(self) -> dict[str, float]:
        """The bootstrap standard errors. One is infinite if a resample's estimate is infinite."""
        return {
            name: float(values.std(ddof=1)) if np.abs(values).max() < 1e150 else math.inf
            for name, values in self._kept().items()
        }

    def confint(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Return percentile intervals.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        dict
            ``{name: (low, high)}``.
        """
        tail = (1 - as_fraction(level, "level")) / 2
        return {
            name: tuple(np.quantile(values, [tail, 1 - tail], method="inverted_cdf").tolist())
            for name, values in self._kept().items()
        }

    def _view(self) -> View:
        from .._show import summaries, view

        failed, at_boundary = int(self.failed.sum()), int(self.at_boundary.sum())
        fields = {"replicates": self.replicates, "failed": failed, "at_boundary": at_boundary}
        remarks = {
            f"{failed:,} resamples have no fit, and are left out.": failed,
            f"{at_boundary:,} resamples end at a boundary of the family.": at_boundary,
        }
        notes = [note for note, count in remarks.items() if count]
        shown = {**fields, "stderr": self.stderr, "confint": self.confint(), "notes": notes}
        return view.View(lambda: summaries.of_bootstrap(shown), lambda: shown, notes)


@dataclass(frozen=True, eq=False, repr=False)
class BonusMalus(PremiumTable, Shown):
    """A bonus-malus table of premium factors by claims record. A new policy has the factor 1.

    Attributes
    ----------
    years, claims : numpy.ndarray
        The rows and the columns.
    factors : numpy.ndarray
        The expected claim frequency after each record, divided by `rate`.
    rate : float
        The claim frequency of a new policy.
    """

    def to_frame(self, backend: Any = "pandas") -> Any:
        """Make a data frame with a row for each record: ``years``, ``claims`` and ``factor``.

        Parameters
        ----------
        backend : str or module
            As for `Table.to_frame`.
        """
        from .._typeset.table import Table

        years, claims = np.meshgrid(self.years, self.claims, indexing="ij")
        columns = {"years": years, "claims": claims, "factor": self.factors}
        return Table({name: grid.ravel() for name, grid in columns.items()}).to_frame(backend)

    def _view(self) -> View:
        from .._show import summaries, view

        return view.View(lambda: summaries.of_premiums(self), lambda: vars(self))


@dataclass(frozen=True, eq=False, repr=False)
class BeforeAfter(Shown):
    """The effect of a treatment, from `Tariff.before_after`. `report` gives its HTML report.

    Attributes
    ----------
    observed : float
        The claims at the treated sites afterwards.
    expected, variance : float
        Those that they would have had untreated, and the variance of that estimate.
    cmf, stderr : float
        Hauer's estimate of the crash modification factor, and its standard error.
    low, high : float
        The confidence interval of `cmf`. It also allows for the uncertainty of the tariff.
    naive : float
        The naive estimate: the claims afterwards, divided by those before at the same exposure.
    sites : Table
        A row for each ``policy``. It has the claims ``before``, the tariff's ``predicted_before``
        and the empirical Bayes ``expected_before``; then ``expected``, ``variance`` and
        ``observed``.
    notes : list of str
        The notes and warnings.
    """

    observed: float
    expected: float
    variance: float
    cmf: float
    stderr: float
    low: float
    high: float
    naive: float
    sites: Table
    notes: list[str]
    _study: BeforeAfterStudy

    def _view(self) -> View:
        from .._show.roads import view

        return view(self._study)


def before_after_of(study: BeforeAfterStudy) -> BeforeAfter:
    """Return the public result of a study."""
    public = {f.name: getattr(study, f.name) for f in fields(BeforeAfter) if f.name != "_study"}
    return BeforeAfter(**public, _study=study)
