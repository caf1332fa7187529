"""Several tariffs of the same rows: ranked, or tested one against another."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.design import Shards
from .._base.errors import InputError
from .._show import tariffs
from .._show.blocks import capital
from .._show.plain import document
from .._show.records import TariffRecord
from .._statistics.ratio import LikelihoodRatio
from .._tariffs.inference import ratio_test
from .._tariffs.solver import Estimate, estimate, local_shards
from .._tariffs.state import State
from . import tariff_tables
from .ranked import Ranked
from .tariff import Tariff, state_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._show.blocks import Block


class Tariffs(Ranked[Tariff]):
    """Tariffs of the same rows, best AIC first. Index it by rank, or by a model's name."""

    def __init__(self, fits: Iterable[Tariff], left_out: Iterable[str] = ()) -> None:
        fits = list(fits)
        _require_same_rows(list(map(state_of, fits)))
        super().__init__(fits, left_out)

    @property
    def verdict(self) -> str:
        """str: Which to prefer, and how clear that is."""
        return tariffs.verdict(records_of(self, "checks"))

    @property
    def notes(self) -> list[str]:
        """List of str: The notes on the data, the models left out, and each fit's own."""
        return tariffs.notes(records_of(self))

    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        kind: str | None = None,
        column: str | None = None,
    ) -> Figure:
        """Draw the best as `Tariff.plot` does, with the others in its rootogram."""
        return tariff_tables.plot(list(map(state_of, self)), ax, kind, column)

    def to_dict(self) -> dict[str, Any]:
        """Return the fits, the verdict and the notes as plain data for strict JSON."""
        fits = [fit.to_dict() for fit in self]
        return document(fits=fits, verdict=self.verdict, notes=self.notes)

    def _summary(self) -> list[Block]:
        return tariffs.summary(records_of(self, "checks"))


def records_of(result: Tariff | Tariffs, *extras: str) -> list[TariffRecord]:
    """Give the records from which a result is shown, with the extras of `record_of`."""
    if isinstance(result, Tariff):
        return tariff_tables.records_of([state_of(result)], extras)
    best, *others = tariff_tables.records_of(list(map(state_of, result)), extras)
    data = best.portfolio._replace(notes=[*best.portfolio.notes, *result._left_out])
    return [best._replace(portfolio=data), *others]


def page_of(result: Tariff | Tariffs, title: str | None, notes: Sequence[str]) -> str:
    """Write the page of a result, by default under a title in the data's own words."""
    from .._show.tariff_page import of_tariffs

    records = records_of(result, "rows", "cells", "terms", "ranking", "checks", "exposure")
    return of_tariffs(
        records, title or f"{capital(records[0].portfolio.words.claim)} counts", notes
    )


def ratio_of(
    null: Tariff, larger: Tariff, simulate: bool, replicates: int, seed: int | None
) -> LikelihoodRatio:
    """Test a tariff against a larger one."""
    small, large = state_of(null), state_of(larger)
    _require_same_rows([small, large])
    if small.facts.roles.get("policy") != large.facts.roles.get("policy") and (
        null.model,
        null.zeros,
    ) != ("poisson", "observed"):
        raise InputError("the two fits do not group their rows into the same policies")
    fit, shards = large.estimate, large.source.shards if large.source else None
    if not set(small.estimate.names) <= set(fit.names):
        fit, shards = _recoded(small, large) or (fit, shards)
    return ratio_test(small.estimate, fit, shards, simulate, replicates, seed)


def _recoded(small: State, large: State) -> tuple[Estimate, Shards] | None:
    """Refit the larger tariff with the smaller one's columns first, if they add nothing to it.

    So a slope lies inside a spline, wide bands inside narrow ones, and base levels do not matter.
    """
    if not (small.source and large.source):
        return None
    inner, outer = small.source.sample.design, large.source.sample.design
    if not (inner and outer and np.array_equal(np.asarray(inner.claims), np.asarray(outer.claims))):
        return None
    renamed = (
        replace(block, columns=tuple(name and f"\0{name}" for name in block.columns))
        for block in outer.blocks[1:]
    )
    shards = local_shards(replace(outer, blocks=(*inner.blocks, *renamed)), large.source.workers)
    fit = estimate(shards, large.estimate.model, large.estimate.zeros, errors=False)
    return (fit, shards) if fit.n_params == large.estimate.n_params else None


def _require_same_rows(states: list[State]) -> None:
    if not states:
        raise InputError("there is no tariff to compare")
    first = states[0]
    for other in states:
        if (first.estimate.zeros == "truncated") != (other.estimate.zeros == "truncated"):
            raise InputError("a fit with truncated zeros cannot be compared with one without")
        a, b = first.facts.totals, other.facts.totals
        if not a.agree(b):
            raise InputError(
                f"fits on different rows cannot be compared: one has {a.rows:,.10g} rows, "
                f"{a.claims:,.10g} claims and an exposure of {a.exposure:,.10g}, and another "
                f"{b.rows:,.10g}, {b.claims:,.10g} and {b.exposure:,.10g}. Give both the same "
                "exposure, and leave out rows with missing values before either fit."
            )
