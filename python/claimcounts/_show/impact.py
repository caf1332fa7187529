"""A dislocation analysis in words, tables and pictures."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.words import Words, rows
from .._plan.plan import Plan
from .._tariff.impact import SIZES, Dislocation, side_by_side
from .._typeset.blocks import Block, Grid, Heading, abridged, amount, capital, significant
from .._typeset.table import Table
from . import page
from .figures import Picture, largest_levels, shortened
from .plan import compared
from .summaries import grid_of
from .view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RISE, _FALL, _NEITHER = "#D55E00", "#0072B2", "#8A9099"
_MOST_DRAWN = 15  # levels of a column, those with most exposure
_LARGE = 0.1  # the change beyond which the summary counts the exposure
_LEAST_NAMED = 0.01  # the share of the exposure that a level needs, to be named in the summary


def view(found: Dislocation) -> View:
    """Return the view of a dislocation analysis."""
    old, new, verdict = found.old, found.new, "\n".join(_verdict(found))
    tables = {"Exposure by size of change": found.bands}
    tables |= {f"Change by {name}": table for name, table in found.by.items()}
    movers: list[Block] = [_movers(found.movers) if len(found.movers) else "No price changes."]

    def blocks() -> list[Block]:
        shown: list[Block] = []
        for name, table in tables.items():
            shown += [Heading(name), _grid(table)]
        shown += [Heading("Largest changes"), *movers]
        if isinstance(old, Plan) and isinstance(new, Plan):
            shown += [Heading("Relativities"), _relativities(side_by_side(old, new))]
        return [Heading("Impact of the new rates"), verdict, *shown]

    def parts(remarks: Sequence[str]) -> list[page.Part]:
        shown: list[page.Part] = [page.Finding(verdict)]
        for name, table in tables.items():
            largest = largest_levels(table, _MOST_DRAWN)
            if len(largest) < len(table):
                name += f": the {_MOST_DRAWN} largest of {len(table):,} levels"
            shown.append(page.Section(name, [page.Pictures([_picture(largest)], [_grid(largest)])]))
        shown.append(page.Section("Largest changes", movers))
        if isinstance(old, Plan) and isinstance(new, Plan):
            text = (
                f"The base rate goes from {significant(old.base_rate, 4)} to "
                f"{significant(new.base_rate, 4)}. A policy's rate is the base rate times its "
                "relativity in each table."
            )
            own = {t: t.with_exposure(found.variables) for t in {*old.tables, *new.tables}}
            before, after = ([own[table] for table in plan.tables] for plan in (old, new))
            sections = compared(before, after, old.ranges | new.ranges, ("Old", "New"))
            shown.append(page.Section("The two plans", [text, *sections]))
        return page.with_notes(shown, [*remarks, *found.notes])

    def fields() -> dict[str, Any]:
        return {
            "verdict": verdict.replace("\n", " "),
            "overall": found.overall,
            **{name: found.bands[name].sum() for name in ("rows", "exposure", "old", "new")},
            "bands": found.bands.to_dict(),
            "by": {name: table.to_dict() for name, table in found.by.items()},
            "movers": found.movers.to_dict(),
            "relativities": side_by_side(old, new).to_dict(),
            "notes": found.notes,
        }

    def pictures() -> list[Picture]:
        return [
            _picture(largest_levels(table, _MOST_DRAWN), name) for name, table in tables.items()
        ]

    words = new.words if isinstance(new, Plan) else Words()
    return View(blocks, fields, found.notes, pictures, parts, words, "rates, old and new")


def _verdict(found: Dislocation) -> Iterator[str]:
    """Yield sentences on the total, on the large changes, and on the levels that move most."""
    bands, overall = found.bands, found.overall
    old, new = (significant(bands[name].sum(), 5) for name in ("old", "new"))
    move = f"{'rises' if overall > 0 else 'falls'} by {abs(overall):.1%}, from {old} to"
    move = move if round(overall, 3) else "stays at about"
    yield f"Over {rows(bands['rows'].sum())}, the total of rate times exposure {move} {new}."
    rising, falling = bands["low"] >= _LARGE, bands["high"] <= -_LARGE
    yield (
        f"The rate rises by {_LARGE:.0%} or more for {bands['share'][rising].sum():.1%} of the "
        f"exposure, and falls by {_LARGE:.0%} or more for {bands['share'][falling].sum():.1%}."
    )
    levels = [
        (change, f"{name} {level} ({_percent(change)})")
        for name, table in found.by.items()
        for level, change, share in zip(
            *(table[n] for n in ("level", "change", "share")), strict=True
        )
        if share >= _LEAST_NAMED
    ]
    for sign, word, pick in ((1, "rise", max), (-1, "fall", min)) if levels else ():
        if sign * pick(levels)[0] >= SIZES[0]:
            yield (
                f"Of the groups with {_LEAST_NAMED:.0%} of the exposure or more, the largest "
                f"{word} is for {pick(levels)[1]}."
            )


def _percent(change: float) -> str:
    return f"{change:+z,.1%}" if math.isfinite(change) else "from 0"


def _grid(table: Table) -> Grid:
    table, first = table.take(table["exposure"] > 0), table.columns[0]
    columns: dict[str, Any] = {
        "Size of change" if first == "band" else "Level": table[first],
        "Exposure": map(amount, table["exposure"]),
        "Share": (f"{share:.1%}" for share in table["share"]),
        **{f"{capital(n)} rate": map(_rate, table[n] / table["exposure"]) for n in ("old", "new")},
        "Change": map(_percent, table["change"]),
    }
    return abridged(grid_of(columns))


def _rate(value: float) -> str:
    return significant(value, 4)


def _movers(table: Table) -> Grid:
    row, *names, _, _, _ = table.columns
    columns: dict[str, Any] = {"Row": map(str, table[row])}
    for name in names:
        columns[name] = (each if isinstance(each, str) else f"{each:.8g}" for each in table[name])
    columns |= {f"{capital(name)} rate": map(_rate, table[name]) for name in ("old", "new")}
    return grid_of(columns | {"Change": map(_percent, table["change"])})


def _relativities(table: Table) -> Grid:
    columns: dict[str, Any] = {"Factor": table["factor"], "Level": table["level"]}
    columns |= {capital(name): map(_rate, table[name]) for name in ("old", "new")}
    return abridged(grid_of(columns)._replace(words=(0, 1)))


def _picture(table: Table, title: str = "") -> Picture:
    return Picture(title or "The table beside it, as bars", partial(_draw, table, title))


def _draw(table: Table, title: str, ax: Axes) -> None:
    """Draw each band's share of the exposure, or each level's change."""
    first, changes = table.columns[0], table["change"]
    values = table["share"] if first == "band" else np.where(np.isinf(changes), np.nan, changes)
    colours = np.where(np.abs(changes) < SIZES[0], _NEITHER, np.where(changes > 0, _RISE, _FALL))
    places = np.arange(len(table))
    ax.barh(places, 100 * values, color=colours.tolist())
    ax.set_yticks(places, [shortened(name, 20) for name in table[first]], fontsize="small")
    ax.set_ylim(len(table) - 0.4, -0.6)
    if first != "band":  # so that a trifling change does not fill the picture
        ax.set_xlim(min(ax.get_xlim()[0], -100 * _LARGE), max(ax.get_xlim()[1], 100 * _LARGE))
    ax.axvline(0, color="black", linewidth=0.7)
    ax.set(xlabel="Share of the exposure, %" if first == "band" else "Change, %", title=title)
