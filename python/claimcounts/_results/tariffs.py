"""Several tariffs of the same rows: ranked, or tested one against another."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.design import Shards
from .._base.errors import InputError
from .._statistics.ratio import LikelihoodRatio
from .._tariffs.inference import ratio_test
from .._tariffs.solver import Estimate, estimate, local_shards
from .._tariffs.state import State
from . import tariff_tables
from .ranked import Ranked
from .shown import Wanted
from .tariff import Tariff, state_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._base.words import Words
    from .._show.view import View


class Tariffs(Ranked[Tariff]):
    """Tariffs of the same rows, best AIC first. Index it by rank, or by a model's name."""

    def __init__(self, fits: Iterable[Tariff], left_out: Iterable[str] = ()) -> None:
        fits = list(fits)
        _require_same_rows(list(map(state_of, fits)))
        super().__init__(fits, left_out)

    @property
    def verdict(self) -> str:
        """str: Which to prefer, and how clear that is."""
        return self._view(Wanted()).fields()["verdict"]

    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        kind: str | None = None,
        column: str | None = None,
    ) -> Figure:
        """Draw the best as `Tariff.plot` does, with the others in its rootogram."""
        return tariff_tables.plot(list(map(state_of, self)), ax, kind, column)

    def _view(self, wanted: Wanted) -> View:
        return view_of_tariffs(self, wanted)


def view_of_tariffs(
    result: Tariffs,
    wanted: Wanted,
    words: Words | None = None,
    scores: Sequence[Mapping[str, Any]] = (),
) -> View:
    """Show tariffs in other `words`, if given, and with any held-out `scores`."""
    from . import tariff_views

    states = list(map(state_of, result))
    return tariff_views.view(result, states, wanted, result._left_out, words, scores)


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
