"""The small results: of a bootstrap, of two tests, and of experience rating."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .._base.validate import Flags, Floats, Integers, as_fraction
from .shown import Shown

if TYPE_CHECKING:
    from .._show.blocks import Block


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Shown):
    """The estimates from resampled portfolios.

    Attributes
    ----------
    params : dict of numpy.ndarray
        One estimate a resample; NaN where `failed` is set.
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
        """int: The number of resamples."""
        return len(self.failed)

    def _kept(self) -> dict[str, Floats]:
        return {name: values[~self.failed] for name, values in self.params.items()}

    @property
    def stderr(self) -> dict[str, float]:
        """dict: Standard deviations; infinite if a resample's estimate is."""
        return {
            name: float(values.std(ddof=1)) if np.abs(values).max() < 1e150 else math.inf
            for name, values in self._kept().items()
        }

    def confint(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Give percentile intervals.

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

    def _summary(self) -> list[Block]:
        from .._show.summaries import of_bootstrap

        remarkable = int(self.failed.sum()), int(self.at_boundary.sum())
        return of_bootstrap(self.stderr, self.confint(), self.replicates, *remarkable)


@dataclass(frozen=True, eq=False, repr=False)
class BonusMalus(Shown):
    """Premium factors by a policy's record. A new policy has the factor 1.

    Attributes
    ----------
    years, claims : numpy.ndarray
        The rows and the columns.
    factors : numpy.ndarray
        The expected claim rate after that record, over `rate`.
    rate : float
        The portfolio's claims for one unit of exposure.
    """

    years: Floats
    claims: Integers
    factors: Floats
    rate: float

    def _summary(self) -> list[Block]:
        from .._show import records, summaries

        return summaries.of_premiums(
            records.Premiums(self.years, self.claims, self.factors, self.rate)
        )


@dataclass(frozen=True, eq=False)
class ChiSquare:
    """A chi-square test of fit.

    Attributes
    ----------
    statistic : float
    df : int
        The cells less one, less the parameters estimated. At a boundary those of the limiting
        family count.
    pvalue : float or None
        None if no degree of freedom is left.
    cells : list of str
        The claims in each cell. The last holds the whole tail.
    observed, expected : numpy.ndarray
        The policies in each cell.
    """

    statistic: float
    df: int
    pvalue: float | None
    cells: list[str] = field(repr=False)
    observed: Floats = field(repr=False)
    expected: Floats = field(repr=False)

    def __str__(self) -> str:
        if len(self.cells) < 2:
            return "too few policies for a chi-square test"
        if self.pvalue is None:
            return f"chi-square {self.statistic:,.2f}, with no degrees of freedom left for a test"
        degrees = f"{self.df} degree{'s' * (self.df > 1)} of freedom"
        pvalue = f"{self.pvalue:.3g}" if self.pvalue > 1e-300 else "below 1e-300"
        return f"chi-square {self.statistic:,.2f} on {degrees}, p-value {pvalue}"
