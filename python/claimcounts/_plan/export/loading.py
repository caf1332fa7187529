"""A plan from the rows of its tables, as they were exported or typed. Each row is checked.

An export names the kind of each axis. Without that, the kind follows from the term and its levels.
"""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, time
from itertools import count, pairwise, takewhile
from pathlib import Path

import numpy as np

from ..._base.errors import InputError
from ..._base.expressions import Node, number_text, parse
from ..._base.validate import Floats
from ..._base.words import listed, quoted
from ..._formula.codes import PREFIX
from ..._formula.parser import KINDS, parse_formula
from ..._formula.schedule import UNSEEN, Axis, CategoricalAxis, PolynomialAxis
from ..._formula.values import MISSING, Range, knot_labels
from ..._reading.dates import is_date
from ..._reading.labels import same_level, single_spaced
from ..._sources.cells import evident_mark, number
from ..axes import bands_axis, cubic_axis, in_standard_order, with_first_knot
from ..plan import BASE_RATE, EARLIER_EDITS, Plan
from ..pricing import PAST
from ..table import RateTable
from .reading import EXPORT_AGAIN, Row, cell_text, read_contents

_SAME = 1e-9  # relative; a spreadsheet saves CSV with about ten digits
_SHOWN = 1e-5  # relative; a knot's label has six digits, and so has a long number in a cell
_END = r"\s*([-+]?[\d.,]+(?:e[-+]?\d+)?)\s*"
_BAND = re.compile(rf"(?:{_END}to\s*)?<{_END}|{_END}\+", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(
    r"(?i)\d\d?(-|\. ?)(jan|feb|mar|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])"
)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
_PER_UNIT = "per unit"
_TERMS = ("C", "bands", "credible", "smooth", "spline")  # whose first argument is the variable
_ABOUT = {"Formula": "formula", "Rate": "rate", EARLIER_EDITS: "earlier_edits"}


def load_tables(path: str) -> Plan:
    """Return the plan in a workbook or a table. What was typed over in an export is an edit."""
    ranges: dict[Node, Range] = {}
    try:
        rows, settings = read_contents(path)
        tables, exported = zip(
            *(_table(own, ranges) for own in _by_term(rows, settings)), strict=True
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    roles = {role: name for role in PAST if (name := settings.text(f"{role}_column"))}
    plan = Plan(
        list(exported),
        about={title: text for title, key in _ABOUT.items() if (text := settings.text(key))},
        roles={role: name for role, name in roles.items() if name != "none"},
        declines_exposure=roles.get("exposure") == "none",
        computes_exposure="exposure_computed" in settings.cells,
        time_unit=settings.text("time_unit") or None,
        ranges=ranges,
        gives_claims="amount" not in settings.text("gives").lower(),
    )
    if edited := [new.title for new, old in zip(tables, exported, strict=True) if new is not old]:
        return plan.edited(f"Typed over {listed(edited)} in {Path(path).name}", list(tables))
    return plan


def _by_term(rows: list[Row], settings: Row) -> list[list[Row]]:
    """Return the rows of each table, with the base rate first."""
    groups = defaultdict[str, list[Row]](list, {BASE_RATE: []})
    titles = list(map(single_spaced, settings.text("tables").split("|")))
    ignores_case = len({*map(str.casefold, titles)}) == len({*titles})
    for row in rows:
        if not (term := single_spaced(row.text("term"))):
            row.refuse("the term is empty")
        if term.lower().replace("_", " ") == BASE_RATE:
            term = row.cells["term"] = BASE_RATE
        groups[term.casefold() if ignores_case else term].append(row)
    if not groups[BASE_RATE]:
        raise InputError(
            f"no row has the term {BASE_RATE!r}. Add one, with the rate as relativity."
        )
    base, *others = groups[BASE_RATE]
    if others:
        others[0].refuse(f"the base rate is there twice; it is also in {base.place}")
    mark = evident_mark(row.cells.get("relativity", "") for row in rows)
    if mark and math.isfinite(rate := number(base.cells.get("relativity", ""), mark)):
        base.cells["relativity"] = rate  # an amount may have a thousands separator
    found = {part.strip() for term in groups for part in term.casefold().split("|")}
    for title in titles:
        if title and title.casefold() not in found:
            settings.refuse(
                f"the table {quoted(title)} was deleted. To take it out of the price, keep its "
                "rows and set their relativities to 1, or take its name out of the column tables."
            )
    return list(groups.values())


def _table(rows: list[Row], ranges: dict[Node, Range]) -> tuple[RateTable, RateTable]:
    """Return a table as it is and as it was exported, which are one object if nothing changed.

    The fitted range of each of its numbers is added to `ranges`.
    """
    first = next((row for row in rows if "variable1" in row.cells), rows[0])
    title, variables = first.text("term"), _variables(first, rows)
    axes, points = list[Axis](), np.zeros((len(rows), len(variables)), np.intp)
    labels = [_labels(row, len(variables)) for row in rows] if variables else []
    for at, (variable, own) in enumerate(zip(variables, zip(*labels, strict=True), strict=True), 1):
        axis, points[:, at - 1] = _axis(first, rows, at, variable, own)
        if f"lowest{at}" in first.cells:
            ranges[variable] = seen = first.number(f"lowest{at}"), first.number(f"highest{at}")
            axis = PolynomialAxis.slope(variable, seen) if axis.labels == [_PER_UNIT] else axis
        axes.append(axis)
    takes_zero = bool(axes) and all(isinstance(axis, CategoricalAxis) for axis in axes)
    with np.errstate(divide="ignore", over="ignore"):
        values, logs, before = np.transpose([_relativity(row, takes_zero) for row in rows])
        exported = np.where(logs == before, values, np.exp(before))
    escape, blind, exposure = (
        np.array([row.number(name, gap) for row in rows])
        for name, gap in (("escape", 0.0), ("blind", 0.0), ("exposure", math.nan))
    )
    known: dict[str, Floats] = {} if np.isnan(exposure).all() else {"exposure": exposure}
    shown, is_offset = (
        {"relativity": np.array(exported, float), **known},
        title.startswith("offset("),
    )
    old = RateTable(title, axes, points, before, escape, blind, shown, is_offset)
    _require_distinct_and_whole(old, rows)
    is_kept, shown = logs == before, {"relativity": np.array(values, float), **known}
    new = replace(old, finite=logs, shown=shown, separation_direction=escape * is_kept)
    new, old = (
        each.with_unseen_entries().with_unseen_last().with_first_knot() for each in (new, old)
    )
    return new, new if is_kept.all() else old


def _relativity(row: Row, takes_zero: bool) -> tuple[float, float, float]:
    """Return an entry's relativity, its logarithm, and the logarithm that was exported."""
    before = row.number("coefficient", math.nan)
    if "logarithm" in row.cells:
        return np.exp(row.number("logarithm")), row.number("logarithm"), before
    is_limit = bool(row.number("escape", 0))  # the relativity is then 0 or infinite
    value = row.number("relativity", math.inf if is_limit else None)
    if math.isclose(value, np.exp(before), rel_tol=_SAME) or (is_limit and value in (0, math.inf)):
        return value, before, before
    if not 0 <= value < math.inf:
        row.refuse(f"the relativity {quoted(value)} is {'negative' if value < 0 else 'infinite'}")
    if value == 0 and not takes_zero:
        row.refuse("a base rate, and the relativity of a slope or a knot, must be above 0")
    return value, np.log(value), np.log(value) if math.isnan(before) else before


def _require_distinct_and_whole(table: RateTable, rows: list[Row]) -> None:
    """Refuse an entry that is there twice, and a level that lacks some of its knots."""
    places: dict[tuple[int, ...], Row] = {}
    for row, level, points in zip(rows, table.levels, table.points.tolist(), strict=True):
        if (other := places.setdefault(tuple(points), row)) is not row:
            row.refuse(f"{table.title} has the level {quoted(level)} twice; see {other.place}")
    cells = list(map(tuple, table.points[:, list(table.categorical)].tolist()))
    sizes, size = Counter(cells), math.prod(len(axis.labels) for axis in table.numeric.values())
    for row in (row for row, cell in zip(rows, cells, strict=True) if sizes[cell] < size):
        row.refuse(f"{table.title} needs a row for each of its knots, and one was deleted")


def _variables(first: Row, rows: list[Row]) -> list[Node]:
    """Return the variables of a table. One that was typed by hand names them in its term."""
    title = first.text("term")
    if "variable1" in first.cells or title == BASE_RATE:
        texts = list(takewhile(bool, (first.text(f"variable{at}") for at in count(1))))
    elif all(row.text("level").count(":") == title.count(":") for row in rows):
        texts = [each.strip() for each in title.split(":")]
    else:
        texts = [title]
    return [_variable(first, first.text(f"formula{at}"), text) for at, text in enumerate(texts, 1)]


def _variable(row: Row, formula: str, text: str) -> Node:
    """Return a variable. Without a `formula`, a text that is no expression names a column."""
    function = text.partition("(")[0] if "(" in text else None
    try:
        node = parse(formula or text)
        is_constant = node.kind == "number" and not row.text("term").startswith("offset(")
        if not formula and (str(node) != text or is_constant):
            return Node("column", text)
        formula = formula or str(node.parts[0] if function in _TERMS and node.parts else node)
        is_prefix = formula.startswith(f"{PREFIX}(")
        ((found,),) = parse_formula(f"~ {formula}" if is_prefix else f"~ offset({formula})").terms
        return found if is_prefix else found.parts[0]
    except ValueError:  # an InputError too
        if function in KINDS:
            row.refuse(
                f"the columns of {quoted(text)} cannot be told from its text. {EXPORT_AGAIN}"
            )
        return Node("column", text)


def _labels(row: Row, axes: int) -> list[str]:
    """Return an entry's label along each axis. The column level joins them."""
    joined, cells = row.text("level"), [row.cells.get(f"level{at + 1}", "") for at in range(axes)]
    if cells == [""] * axes:
        cells = (
            [row.cells.get("level", "")] if axes == 1 else [*joined.split(":", axes - 1), *cells]
        )
    elif axes == 1 and joined and not _are_one(joined, own := row.text("level1")):
        row.refuse(f"the level is {quoted(joined)}, but level1 is {quoted(own)}. {_alike(joined)}")
    return [
        _label(row, cell, row.text(f"spelling{at}")[1:-1])
        for at, cell in enumerate(cells[:axes], 1)
    ]


def _label(row: Row, cell: object, spelling: str) -> str:
    """Return a label as it was before a spreadsheet made a number or a date of its `spelling`."""
    if not (label := cell_text(cell)):
        row.refuse("the level is empty")
    is_converted = isinstance(cell, date | time) or _DAY_AND_MONTH.fullmatch(label)
    if spelling and (
        _are_one(label, spelling) or is_converted or is_date(label) or is_date(f"1 {label}")
    ):
        return spelling
    if is_converted:
        row.refuse(
            f"a spreadsheet has made the date {quoted(label)} of this level. Format the column as "
            "text, and type the level again."
        )
    return label.lower() if label.lower() in (MISSING, UNSEEN) else label


def _alike(level: str) -> str:
    reason = ", so that the bands do not overlap or leave a gap" if _band(level) else ""
    return f"Change both alike{reason}."


def _are_one(first: str, second: str) -> bool:
    """Return whether two texts differ only as a spreadsheet would make them."""
    if len({single_spaced(text).lstrip("'").casefold() for text in (first, second)}) == 1:
        return True
    one, other = (number(text.replace(",", "."), ".") for text in (first, second))
    return one == other or ("e+" in first.lower() and math.isclose(one, other, rel_tol=_SHOWN))


def _kind(first: Row, at: int, labels: list[str]) -> str:
    """Return the kind of an axis: levels, bands, slope, linear or cubic."""
    term, is_export = first.text("term"), "variable1" in first.cells
    if kind := first.text(f"kind{at}").lower():
        return kind
    has_knots = f"knot{at}" in first.cells or not is_export
    if has_knots and "spline(" in term:
        first.refuse(f"the file lacks the first knot of {term}. {EXPORT_AGAIN}")
    if has_knots and term.startswith("smooth("):
        return "linear"
    if {*map(str.lower, labels)} == {_PER_UNIT}:
        return "slope"
    if is_export:
        return "bands" if first.cells.keys() & {f"from{at}", f"below{at}"} else "levels"
    has_inner_band = any(re.search(r"(?i)\d\s*to\s*<", label) for label in labels)
    return "bands" if has_inner_band or all(map(_band, labels)) else "levels"


def _axis(
    first: Row, rows: list[Row], at: int, variable: Node, labels: Sequence[str]
) -> tuple[Axis, list[int]]:
    """Return an axis, and each row's point along it. `first` has what the rows share."""
    present = [(row, label) for row, label in zip(rows, labels, strict=True) if label != MISSING]
    kind = _kind(first, at, [label for _, label in present]) if present else "levels"
    if kind == "levels":
        return _levels(first, rows, variable, labels)
    axis: Axis
    if kind.startswith("bands"):
        ends = [_checked_band(row, at, label) for row, label in present]
        bands = {band: row for band, (row, _) in zip(ends, present, strict=True)}
        cuts = _cuts(bands, has_gaps="gaps" in kind, is_whole=f"kind{at}" in first.cells)
        axis = bands_axis(variable, cuts, MISSING in labels)
        points = np.searchsorted(cuts, [low for low, _ in ends], "right")
    else:
        given = [0 if kind == "slope" else _knot(row, at, label) for row, label in present]
        knots, points = np.unique(given, return_inverse=True)
        curve = _curve(first, kind, variable, knots, first.number(f"first_knot{at}", math.nan))
        axis = curve.with_missing() if MISSING in labels else curve
    placed = iter(points.tolist())
    return axis, [len(axis.labels) - 1 if label == MISSING else next(placed) for label in labels]


def _levels(
    first: Row, rows: list[Row], variable: Node, labels: Sequence[str]
) -> tuple[Axis, list[int]]:
    if not CategoricalAxis(variable, labels).reads_text:
        labels = [
            label if label in (MISSING, UNSEEN) else number_text(row.as_number(label, "level"))
            for row, label in zip(rows, labels, strict=True)
        ]
    elif "variable1" not in first.cells:  # City and city are then one level, which is there twice
        spelled: dict[str, str] = {}
        labels = [spelled.setdefault(same_level(label), label) for label in labels]
    # Where there is no row for unseen levels, a penalised term gives them 1.
    is_penalised = "credibility" in first.cells or first.text("term").startswith("smooth(")
    takes_unseen = UNSEEN in labels or (is_penalised and "formula1" not in first.cells)
    axis = CategoricalAxis(variable, in_standard_order(labels), (), takes_unseen)
    places = {label: point for point, label in enumerate(axis.labels)}
    return axis, [places[label] for label in labels]


def _curve(first: Row, kind: str, variable: Node, knots: Floats, start: float) -> PolynomialAxis:
    """Return the axis of a slope or a spline. `start` is a first knot that has no row, or NaN."""
    if kind == "slope":
        return PolynomialAxis.slope(variable, None)
    cuts = [*([] if math.isnan(start) else [start]), *knots.tolist()]
    if len(cuts) < 2 or cuts[0] >= cuts[1]:
        first.refuse("a spline needs two knots or more, of which the first is the lowest")
    if kind.startswith("linear"):
        return PolynomialAxis.piecewise_linear(variable, knot_labels(cuts), knots)
    axis = cubic_axis(variable, cuts)
    return with_first_knot(axis) if math.isnan(start) else axis


def _knot(row: Row, at: int, label: str) -> float:
    """Return a knot with all its digits."""
    shown = row.as_number(label, "knot")
    if not math.isclose(knot := row.number(f"knot{at}", shown), shown, rel_tol=_SHOWN):
        row.refuse(f"the level is {label}, but knot{at} is {quoted(knot)}. Change both alike.")
    return knot


def _band(label: str) -> Range | None:
    """Return the ends of a band that is written as <25, 25 to <65 or 65+, and else None."""
    if found := _BAND.fullmatch(label):
        ends = found[1] or found[3] or "-inf", found[2] or "inf"
        with suppress(ValueError):
            low, high = (
                float(x.replace(",", "" if _THOUSANDS.fullmatch(x) else ".")) for x in ends
            )
            return low, high
    return None


def _checked_band(row: Row, at: int, label: str) -> Range:
    """Return the ends of a band, which must agree with any that stand beside its label."""
    if (band := _band(label)) is None or not band[0] < band[1]:
        row.refuse(f"{quoted(label)} is not a band. Write bands as <25, 25 to <65 and 65+.")
    low, high = row.number(f"from{at}", band[0]), row.number(f"below{at}", band[1])
    if not np.allclose(band, (low, high), _SAME, 0):
        row.refuse(f"the band is {label}, but its ends are {low:g} and {high:g}. {_alike(label)}")
    return band


def _cuts(bands: dict[Range, Row], has_gaps: bool, is_whole: bool) -> list[float]:
    """Return the cuts between bands. A table `has_gaps` if it was exported so.

    Otherwise an export `is_whole`: it has a band for every number.
    """
    ordered = sorted(bands)
    if is_whole and not has_gaps:
        ordered = [(-math.inf, -math.inf), *ordered, (math.inf, math.inf)]
    for below, above in pairwise(ordered):
        row, end, start = bands.get(above) or bands[below], below[1], above[0]
        if start < end:
            row.refuse(f"this band overlaps that of {bands[below].place}")
        if start > end and not has_gaps:
            row.refuse(f"the bands leave a gap, from {end:g} to {start:g}. Add a band for it.")
    return sorted({end for band in bands for end in band if math.isfinite(end)})
