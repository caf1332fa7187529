"""A validation in words, tables and pictures."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.errors import Code
from .._base.words import counted, has_note, rows
from .._tariff.validation import Measure, ValidationScores
from .._typeset.blocks import Block, Grid, Heading, abridged, amount, capital, decimals, significant
from .._typeset.table import Table
from . import plots
from .figures import Picture, largest_levels, shortened
from .models import per
from .page import Finding, Part, Pictures, Section, with_notes
from .summaries import grid_of
from .view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN = 30  # levels of a column, those with most exposure
_RIVAL_COLOUR = "#D55E00"


class _Exhibit(NamedTuple):
    """A table of actual against expected claims, with its picture."""

    title: str
    meaning: str  # how to read it
    table: Table
    picture: Picture


def view(found: ValidationScores) -> View:
    """Return the view of a validation."""

    def parts(remarks: Sequence[str]) -> list[Part]:
        return with_notes([_finding(found), *_sections(found)], [*remarks, *found.notes])

    return View(
        partial(_summary, found),
        partial(_fields, found),
        found.notes,
        partial(_pictures, found),
        parts,
        found.words,
    )


def after(tariffs: View, found: ValidationScores) -> View:
    """Return the view of some tariffs, with the validation of the best one added to it."""

    def parts(remarks: Sequence[str]) -> list[Part]:
        assert tariffs.parts
        warnings, *rest, notes = tariffs.parts([*remarks, *found.notes])
        headings = [part.heading if isinstance(part, Section) else None for part in rest]
        place = headings.index("Relativities") + 1 if "Relativities" in headings else len(rest)
        rest.insert(place, Section("Validation", _sections(found)))
        return [warnings, _finding(found), *rest, notes]

    return replace(
        tariffs,
        blocks=lambda: [*tariffs.blocks(), *_summary(found)],
        fields=lambda: {**tariffs.fields(), "validation": _fields(found)},
        notes=[*tariffs.notes, *found.notes],
        pictures=lambda: [*tariffs.pictures(), *_pictures(found)],
        parts=parts,
    )


def _fields(found: ValidationScores) -> dict[str, Any]:
    measures = found.measures.items()
    return {
        "verdict": " ".join(_verdict(found)),
        "rows": found.rows,
        "folds": found.folds,
        **{name: each.value for name, each in measures},
        "level": found.level,
        "intervals": {name: [each.low, each.high] for name, each in measures},
        "lift": found.lift.to_dict(),
        "double_lift": None if found.double_lift is None else found.double_lift.to_dict(),
        "by": {name: table.to_dict() for name, table in found.by.items()},
        "notes": list(found.notes),
    }


def _summary(found: ValidationScores) -> list[Block]:
    blocks: list[Block] = [Heading(_subject(found)), "\n".join(_verdict(found)), _figures(found)]
    for one in _tables(found):
        blocks += [Heading(one.title), _grid(found, one.table)]
    return blocks


def _finding(found: ValidationScores) -> Finding:
    return Finding("\n".join(_verdict(found)))


def _sections(found: ValidationScores) -> list[Part]:
    claims, policies = found.words.claims, found.words.policies
    how = f"The {found.nouns[0]} priced these rows without being refitted."
    if found.folds:
        how = (
            f"The {policies} were split into folds at random. Each fold was priced by a tariff "
            "that was fitted to the other folds."
        )
    reading = (
        f"The deviance measures how far the forecasts were from the {claims}, so lower is better. "
        f"The Gini index is 0 if the rates sort the {policies} no better than chance, and rises "
        "towards 1."
    )
    parts: list[Part] = [Section("Scores", [f"{_subject(found)}. {how}", _figures(found), reading])]
    for one in _tables(found):
        drawn = Pictures([one.picture], [_grid(found, one.table)])
        parts.append(Section(one.title, [one.meaning, drawn]))
    return parts


def _subject(found: ValidationScores) -> str:
    where = f"{found.folds}-fold cross-validation" if found.folds else "Validation on other rows"
    claims = counted(found.lift["claims"].sum(), found.words.claim, found.words.claims)
    return f"{where}: {rows(found.rows)}, {claims}"


def _verdict(found: ValidationScores) -> Iterator[str]:
    """Yield sentences on the gain in deviance, the lift, the total, and any missed level."""
    measures, words = found.measures, found.words
    repeated_keys = [note for note in found.notes if has_note([note], Code.REPEATED_KEY)]
    units = "rows" if repeated_keys else words.policies
    where = f"On {units} left out of its fit" if found.folds else "On these rows"
    outcome = _gain_in_words(
        found, measures["null_deviance"], measures["gain"], "the intercept-only model"
    )
    yield f"{where}, the {found.nouns[0]} {outcome}"
    if found.against:
        figures = found.scaled or (measures["against_deviance"], measures["against_gain"])
        subject = f"With both rescaled to the {words.claims}, it" if found.scaled else "It"
        yield f"{subject} {_gain_in_words(found, *figures, found.against)}"
    for note in repeated_keys:
        yield f"Warning: this verdict may be too optimistic. {note}"
    observed = found.lift["claims"] / found.lift["exposure"]
    if measures["gini"].low > 0 and observed[-1] > observed[0] > 0:
        low, high = found.lift["exposure"][[0, -1]] / found.lift["exposure"].sum()
        yield (
            f"The {_percent(high)} of the exposure that it rates highest had "
            f"{significant(observed[-1] / observed[0], 3)} times the {words.claim} rate of the "
            f"{_percent(low)} that it rates lowest."
        )
    ratio = measures["ratio"]
    if ratio.low > 1 or ratio.high < 1:
        yield (f"In total there were {_excess(ratio.value, words.claims)} than it expected.")
    elif not found.folds:  # in cross-validation the total is right by construction
        yield f"Actual and expected {words.claims} do not differ significantly."
    for name, row in found.outliers.items():
        table = found.by[name]
        excess = _excess(table["ratio"][row], words.claims)
        yield (
            f"It misses an effect of {name}: {table['level'][row]} had {excess} than expected, "
            "and differs significantly from the other levels."
        )


def _gain_in_words(found: ValidationScores, other: Measure, gain: Measure, name: str) -> str:
    """Return a predicate that says whether the gain in deviance over another is significant."""
    if not gain.value:
        return f"forecasts just as well as {name}."
    share = _percent(abs(gain.value) / (other.value or math.nan))
    change = f"{share} {'lower' if gain.value > 0 else 'higher'}" if other.value else "higher"
    if not (gain.low > 0 or gain.high < 0):
        return f"is not shown to beat {name}: its deviance is {change}, which is not significant."
    if min(abs(gain.low), abs(gain.high)) < found.least_gain:
        return (
            f"is not shown to beat {name}: its deviance is {change}, which is too little to judge."
        )
    outcome = f"{'beats' if gain.value > 0 else 'loses to'} {name}: its deviance is {change}"
    if has_note(found.notes, Code.REPEATED_KEY):
        return f"{outcome}, which may be due to chance if its rows are not independent."
    return f"{outcome}, which is significant."


def _percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if share >= 0.095 else f"{100 * share:.2g}%"


def _excess(ratio: float, noun: str) -> str:
    return f"{_percent(abs(ratio - 1))} {'more' if ratio > 1 else 'fewer'} {noun}"


def _figures(found: ValidationScores) -> Grid:
    """Return a table of the measures with their intervals."""
    rival = found.nouns[1]
    names = {
        "deviance": "Poisson deviance",
        "null_deviance": "Intercept-only deviance",
        "gain": "Gain over intercept-only",
        "ratio": "Actual over expected",
        "gini": "Gini index",
        "against_deviance": f"{capital(rival)}'s deviance",
        "against_gain": f"Gain over the {rival}",
        "against_ratio": f"{capital(rival)}'s actual over expected",
        "against_gini": f"{capital(rival)}'s Gini index",
    }
    lines = []
    for name, measure in found.measures.items():
        places = 3 if name.endswith(("ratio", "gini")) else 1
        value, low, high = (_rounded(each, places) for each in measure)
        lines.append([names[name], value, "-" if math.isnan(measure.low) else f"{low} to {high}"])
    return Grid(["Measure", "Value", _interval(found)], lines)


def _rounded(value: float, places: int) -> str:
    return decimals(value, places) if math.isfinite(value) else significant(value)


def _interval(found: ValidationScores) -> str:
    return f"{100 * found.level:g}% interval"


def _tables(found: ValidationScores) -> Iterator[_Exhibit]:
    """Yield the lift, any double lift, and actual against expected by each column."""
    claims, noun = found.words.claims, found.nouns[0]
    label = "Groups, from the lowest rates to the highest"
    meaning = f"The rows are grouped by the {noun}'s rate. The actual {claims} should rise with it."
    yield _Exhibit("Lift", meaning, found.lift, _picture(found, found.lift, "Lift", label))
    if found.double_lift is not None:
        meaning = (
            f"The rows are grouped by the ratio of the {noun}'s rate to that of {found.against}. "
            f"The two disagree most at the ends, where the {claims} follow the better one."
        )
        label = "Groups, by the ratio of the two rates"
        picture = _picture(found, found.double_lift, "Double lift", label)
        yield _Exhibit("Double lift", meaning, found.double_lift, picture)
    for name, table in found.by.items():
        meaning = f"Where an interval does not include 1, the {noun} may be missing an effect."
        title = f"Actual against expected by {name}"
        yield _Exhibit(title, meaning, table, _picture(found, table, f"By {shortened(name)}", None))


def _grid(found: ValidationScores, table: Table) -> Grid:
    first = table.columns[0]
    columns = {
        capital(first): list(map(str, table[first])),
        "Exposure": list(map(amount, table["exposure"])),
        "Actual": list(map(amount, table["claims"])),
        "Expected": [decimals(each, 1) for each in table["expected"]],
    }
    if "against" in table:
        columns["Rival"] = [decimals(each, 1) for each in table["against"]]
    columns["Actual/expected"] = [_rounded(each, 3) for each in table["ratio"]]
    ends = zip(table["low"], table["high"], strict=True)
    columns[_interval(found)] = [f"{_rounded(a, 2)} to {_rounded(b, 2)}" for a, b in ends]
    return abridged(grid_of(columns))


def _pictures(found: ValidationScores) -> list[Picture]:
    return [one.picture for one in _tables(found)]


def _picture(found: ValidationScores, table: Table, title: str, label: str | None) -> Picture:
    """Return a picture of the actual rates, with their intervals, beside the forecasts."""
    if len(table) > _MOST_DRAWN:
        table = largest_levels(table, _MOST_DRAWN)
        title += f": the {_MOST_DRAWN} largest levels"
    exposure, places, noun = table["exposure"], np.arange(len(table)), found.nouns[0]
    forecast, actual = table["expected"] / exposure, table["claims"] / exposure

    def draw(ax: Axes) -> None:
        style: dict[str, Any] = {"markersize": 4, "linestyle": "-" if label else ""}
        ax.plot(places, forecast, marker="o", color=plots.INK, label=capital(noun), **style)
        if "against" in table:
            rival = table["against"] / exposure
            ax.plot(places, rival, marker="s", color=_RIVAL_COLOUR, label="Rival", **style)
        ax.plot(places, actual, "x", color="black", label="Actual")
        ax.set_ylim(0, ax.get_ylim()[1] * 1.15)  # a thin group's interval may leave the picture
        with np.errstate(invalid="ignore"):
            low, high = table["low"] * forecast, table["high"] * forecast
        ax.vlines(places, low, high, color="black", linewidth=0.7)
        names = [shortened(str(name), 16) for name in table[table.columns[0]]]
        is_crowded = len(names) * max(map(len, names)) > 45
        slant: dict[str, Any] = {"rotation": 60, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(places, names, fontsize="small", **(slant if is_crowded else {}))
        ax.set_xlim(-0.6, len(names) - 0.4)
        ax.set_xlabel(label or "")
        ax.set_ylabel(f"{capital(found.words.claims)} {per(found.words, found.has_exposure)}")
        ax.set_title(title, fontsize="medium")
        plots.legend(ax)

    return Picture(title, draw)
