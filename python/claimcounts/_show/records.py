"""What there is to show, as plain records. Whoever has a result fills them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from .._base.words import Words
from .._typeset.table import Table

if TYPE_CHECKING:
    from .._formula.effects import PartialEffect
    from .._one_rate.inference.goodness import ChiSquare
    from .._statistics.frequencies import Frequencies
    from .._statistics.premiums import PremiumTable
    from .._tariff.effects import RankedTerms
    from .._tariff.roads import Calibration, RoadRecord
    from .._tariff.tables import FittedRows, LogK


class PortfolioRecord(NamedTuple):
    """The totals of some data."""

    policies: float
    claims: float
    exposure: float | None = None
    words: Words = Words()
    notes: Sequence[str] = ()
    at_least: bool = False  # whether some claims are known only by the lower end of their class
    variance: float = math.nan

    @property
    def rate(self) -> float:
        """Claims for one unit of exposure."""
        return self.claims / (self.exposure or self.policies)


class FitRecord(NamedTuple):
    """One law fitted to a portfolio."""

    portfolio: PortfolioRecord  # as it was given
    sample: PortfolioRecord  # the part of it that the likelihood counts
    model: str
    method: str
    zeros: str
    within: tuple[int | None, int | None] | None
    params: dict[str, float]
    stderr: dict[str, float]
    fixed: dict[str, float]
    loglik: float
    aic: float
    bic: float
    boundary: str | None
    rate: float  # the mean of the parent law, whose zeros are unchanged and whose range is whole
    parent: dict[str, float]  # its parameters; at a boundary, those of the limiting law
    mean: float
    variance: float
    missing_zeros: float | None
    estimated_total: float | None
    cells: Frequencies
    chi_square: ChiSquare | None = None  # from here on, only where they are shown
    checks: Any = None
    intervals: Mapping[str, tuple[float, float]] | None = None


class Study(NamedTuple):
    """One fit, or several of one portfolio with the best first."""

    fits: Sequence[FitRecord]
    compared: bool = False
    left_out: Sequence[str] = ()
    premiums: tuple[str, PremiumTable] | None = None  # with the model that gives them


class Segment(NamedTuple):
    """One part of a portfolio, with the negative binomial's figures for comparing parts."""

    name: str
    study: Study
    rate: float = math.nan
    low: float = math.nan
    high: float = math.nan
    dispersion: float = math.nan


class Overview(NamedTuple):
    """All parts of a portfolio."""

    by: Sequence[str]  # the columns that split it
    segments: list[Segment]
    total: Segment | None
    test: tuple[float, int, float] | None  # of equal rates: statistic, df, pvalue
    notes: Sequence[str]

    @property
    def rows(self) -> list[Segment]:
        """The segments, and then their total."""
        return [*self.segments, self.total] if self.total else self.segments


class HeldOut(NamedTuple):
    """Totals over the rows that a regression did not see."""

    rows: float
    deviance: float
    null_deviance: float
    loglik: float
    notes: Sequence[str] = ()  # on the rows that could not be scored


class TariffRecord(NamedTuple):
    """One regression."""

    model: str
    formula: str
    zeros: str
    portfolio: PortfolioRecord
    params: dict[str, float]
    param_stderr: dict[str, float]
    coefficients: dict[str, float]
    stderr: dict[str, float]
    loglik: float
    aic: float
    bic: float
    boundary: str | None
    notes: Sequence[str]
    relativities: Table  # factor, level, relativity, low, high, exposure, observed, fitted
    fixed: Mapping[str, float] = {}
    log_k: LogK | None = None
    calibration: Calibration | None = None  # of a function that was given
    road: RoadRecord | None = None
    weighed: Mapping[str, Sequence[str]] = {}  # the coefficients of each penalised term
    at_base: Sequence[str] = ()  # where the base rate holds, in words
    partial_effects: Sequence[PartialEffect] = ()
    robust_ratio: float | None = None  # robust standard errors over those that are shown
    ranked_terms: RankedTerms | None = None
    policy: str | None = None
    policies: float | None = None
    terms: Table | None = None  # term, df, statistic, pvalue
    rows: FittedRows | None = None
    cells: Frequencies | None = None
    checks: Any = None
    held_out: HeldOut | None = None
    ranking: Table | None = None  # policy, claims, expected, factor, low, high, excess
