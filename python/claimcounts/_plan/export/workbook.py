"""A workbook: the base rate, a sheet for each term, and one policy priced by live formulas."""

from __future__ import annotations

import io
import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from textwrap import shorten
from typing import Any

import numpy as np

from ..._base.errors import require
from ..._base.expressions import Node, number_text
from ..._formula.schedule import UNSEEN, Axis, CategoricalAxis, PolynomialAxis
from ..._formula.values import OPERATIONS
from ..._glm.estimates import DRIFT_TOLERANCE
from ..axes import reads_text
from ..plan import Plan
from ..table import RateTable
from .cells import Live, Sheets, StyledSheet, exponential, literal, relative
from .translation import ignores_case, spellings, templates, translate

# Numbers of two digits, from which a column is chosen to bring an expression near some value.
_ROUND = [float(f"{digits}e{power}") for power in range(-7, 9) for digits in range(10, 100)]
_CANDIDATES = np.array([0, *_ROUND, *np.negative(_ROUND)])
_OPERATIONS = templates({
    "/": "({} / {})",
    "^": "IF(AND({0} < 0, {1} <> INT({1})), NA(), POWER({0}, {1}))",  # or it would take odd roots
    "log": "LN({})",
    "sqrt": "SQRT({})",
    "clip": "MIN(MAX({}, {}), {})",
})  # fmt: skip
_FIRST_INPUT = 4  # the row of the first cell to type in
_FROM, _BELOW, _POWER, _VALUE, _FIRST_POINT = range(5)  # the columns of the workings
_TOP = 1  # the row of the first entry, below the headings
_LOG_OF_ZERO = -1e6  # a cell cannot hold infinity, and EXP gives 0 for this
_WIDEST_LOG = 30  # a relativity beyond this is no number to read or to type
_LONGEST_REMARK = 2000  # characters
_WIDTHS = [14] * 24  # of the columns of a table


def _example_policy(plan: Plan) -> dict[str, Any]:
    """Return a policy to show: common levels that were seen together, and typical numbers."""
    policy: dict[str, Any] = {}
    # Crossed levels and bands go first, as not every value of theirs has a price.
    for table in sorted(plan.tables, key=lambda table: -len(table.categorical)):
        for axis, value in _usual_entry(table, policy):
            names = [name for name in axis.variable.columns() if name not in policy]
            if names and axis.variable.kind == "column":
                policy[names[0]] = value
            elif names:
                policy |= dict.fromkeys(names, 1.0)
                misses = abs(_evaluate(axis.variable, policy | {names[0]: _CANDIDATES}) - value)
                policy[names[0]] = float(_CANDIDATES[np.nan_to_num(misses, nan=np.inf).argmin()])
    for name in (node.value for node in plan.numbers if node.kind == "column"):
        policy[name] = _as_number(policy[name])
    return policy


def _usual_entry(table: RateTable, policy: Mapping[str, Any]) -> list[tuple[Axis, Any]]:
    """Return the entry with the most exposure among those that agree with `policy` so far."""

    def merit(row: int) -> tuple[bool, float]:
        agrees = all(
            policy.get(axis.variable.value, axis.labels[point]) == axis.labels[point]
            for axis, point in zip(table.axes, table.points[row], strict=True)
            if reads_text(axis)
        )
        return agrees, table.shown["exposure"][row] if "exposure" in table.shown else 0

    points = table.points[max(range(len(table.points)), key=merit)].tolist()
    return [(axis, _value_at(axis, point)) for axis, point in zip(table.axes, points, strict=True)]


def _value_at(axis: Axis, point: int) -> Any:
    if isinstance(axis, PolynomialAxis):
        return axis.typical
    if not axis.cuts:
        return axis.labels[point] if axis.reads_text else float(axis.labels[point])
    ends = [axis.cuts[0] - 2, *axis.cuts, axis.cuts[-1] + 2]
    return (ends[point] + ends[point + 1]) / 2


def _evaluate(variable: Node, policy: Mapping[str, Any]) -> Any:
    """Return a variable's value for a policy, or NaN where it is not finite."""
    leaves = {"column": lambda name: _as_number(policy[name]), "number": np.float64}
    with np.errstate(all="ignore"):
        values = translate(variable, {**OPERATIONS, "+": np.add, "-": np.subtract, **leaves})
    return np.where(np.isfinite(values), values, np.nan)


def _as_number(value: Any) -> Any:
    """Return a value as a number. A column may be both levels and numbers: C(age) + age."""
    if not isinstance(value, str):
        return value
    try:
        return float(value.replace(",", "."))
    except ValueError:  # true or false
        return float(value.lower() == "true")


class _PriceSheet:
    """The sheet with one policy's inputs. `free_row` is the first row below them."""

    def __init__(self, plan: Plan, sheets: Sheets) -> None:
        self._sheets, self.sheet = sheets, sheets.add("Price", [34, 18, 18])
        self._inputs, self._numbers = dict[str, Live](), dict[Node, Live]()
        self._unlisted: dict[str, int] = {}  # the rows of inputs that have no list of levels yet
        self._workings: StyledSheet | None = None
        self._spline_weights: dict[object, list[Live]] = {}
        self._workings_row = 2
        policy, numbers, sheet = _example_policy(plan), plan.numbers, self.sheet
        sheet.put(0, 0, "The price of one policy", "title")
        sheet.put(1, 0, "Type in the shaded cells. An error means: no price.", "remark")
        sheet.put_headings(_FIRST_INPUT - 1, ["Column", "Value"])
        for row, name in enumerate(plan.columns, _FIRST_INPUT):
            is_number = Node("column", name) in numbers
            sheet.put(row, 0, name, "text")
            style = "typed number" if is_number else "typed level"
            self._inputs[name] = sheet.put(row, 1, policy[name], style)
            self._unlisted |= {} if is_number else {name: row}
        self.free_row = _FIRST_INPUT + len(self._inputs) + 1
        if numbers:
            sheet.put_headings(self.free_row, ["Number", "Value"])
            for row, variable in enumerate(numbers, self.free_row + 1):
                sheet.put(row, 0, str(variable), "text")
                number = Live(self._formula(variable), float(_evaluate(variable, policy)))
                self._numbers[variable] = sheet.put(row, 1, number)
            self.free_row += len(numbers) + 2

    def _formula(self, variable: Node) -> str:
        if variable.kind == "column":  # a sheet would take an empty cell for 0
            typed = self._inputs[variable.value].formula
            return f"IF(ISNUMBER({typed}), {typed}, NA())"
        leaves = {"column": lambda name: self._numbers[Node("column", name)].formula}
        return str(translate(variable, {**_OPERATIONS, **leaves, "number": literal}))

    def add_drop_down(self, axis: CategoricalAxis, levels: str) -> None:
        """Add a list of its levels to an input. Another level may still be typed."""
        if axis.reads_text and (row := self._unlisted.pop(axis.variable.value, None)):
            rule = {"validate": "list", "source": f"={levels}", "show_error": False}
            self.sheet.native.data_validation(row, 1, row, 1, rule)

    def indicators(
        self, axis: CategoricalAxis, points: Sequence[int], top: int, column: int
    ) -> list[Live]:
        """Return, for each point, a formula that is 1 if the policy lies there, and else 0.

        The points' labels run down from the cell (top, column), with the ends of a band beside
        them.
        """
        rows = range(top, top + len(points))
        if axis.reads_text:
            typed, value = self._inputs[axis.variable.value]
            own = value if isinstance(value, str) else number_text(value)
            tests = _level_tests(typed, axis, points, [relative(row, column) for row in rows])
            holds = [own in known for known in spellings(axis.labels).values()]
        elif axis.cuts:
            number, value = self._numbers[axis.variable]
            ends = zip(rows, points, strict=True)
            tests = [_within(number, row, column + 1, band, len(axis.cuts)) for row, band in ends]
            holds = [band == _piece(axis, value) for band in range(len(axis.labels))]
        else:
            number, value = self._numbers[axis.variable]
            tests = [f"1 * ({number} = {relative(row, column)})" for row in rows]
            holds = [float(label) == value for label in axis.labels]
        return [Live(test, float(holds[point])) for test, point in zip(tests, points, strict=True)]

    def weights(self, axis: PolynomialAxis) -> list[Live]:
        """Return the policy's weight at each point. A spline needs the sheet Workings."""
        if not axis.cuts:
            return [self._numbers[axis.variable]]
        key = axis.variable, tuple(axis.cuts), axis.polynomials.shape
        if key not in self._spline_weights:  # a spline may be in several terms
            self._spline_weights[key] = self._work_out(axis)
        return self._spline_weights[key]

    def _work_out(self, axis: PolynomialAxis) -> list[Live]:
        """Return a spline's weights, after writing a row for each power on each piece."""
        if self._workings is None:
            self._workings = self._sheets.add("Workings", [14] * _FIRST_POINT)
            self._workings.put(0, 0, "How each curve shares the policy among its knots", "title")
        sheet, top = self._workings, self._workings_row
        (number, value), ends = self._numbers[axis.variable], [math.nan, *axis.cuts, math.nan]
        headings = [f"{axis.variable} from", "below", "power", "value", *axis.labels]
        sheet.put_headings(top, headings)
        used, weights = np.argwhere(axis.polynomials.any(axis=2)), np.zeros(len(axis.labels))
        for row, (piece, power) in enumerate(used.tolist(), top + 1):
            for column, cell in enumerate([ends[piece], ends[piece + 1], power], _FROM):
                sheet.put(row, column, cell)
            step = f"{number} - {relative(row, _FROM if piece else _BELOW)}"
            term = f"POWER({step}, {relative(row, _POWER)})" if power else "1"
            size = (value - axis.origins[piece]) ** power if piece == _piece(axis, value) else 0.0
            inside = _within(number, row, _FROM, piece, len(axis.cuts))
            sheet.put(row, _VALUE, Live(f"IF({inside} = 1, {term}, 0)", size))
            factors = axis.polynomials[piece, power]
            weights += size * factors
            for point in np.flatnonzero(factors).tolist():
                sheet.put(row, _FIRST_POINT + point, factors[point])
        bottom, sizes, cells = top + len(used) + 1, sheet.span(top + 1, _VALUE, len(used)), []
        sheet.put(bottom, _VALUE, "weight", "result")
        for column, weight in enumerate(weights.tolist(), _FIRST_POINT):
            total = f"SUMPRODUCT({sizes}, {sheet.span(top + 1, column, len(used))})"
            cells.append(sheet.put(bottom, column, Live(total, weight), "result"))
        self._workings_row = bottom + 2
        return cells


def _level_tests(
    typed: str, axis: CategoricalAxis, points: Sequence[int], labels: list[str]
) -> list[str]:
    """Return a test for each level. It uses EXACT, as look-ups ignore case and have wildcards."""
    tidy = "LOWER(TRIM({}))" if ignores_case(axis.labels) else "TRIM({})"
    tidy, known, tests = tidy.format('SUBSTITUTE({}, "\u00a0", " ")'), spellings(axis.labels), []
    for point, label in zip(points, labels, strict=True):
        same = [f"EXACT({tidy.format(typed)}, {tidy.format(label)})"]
        # A sheet may have made 7 of 007, or 1 of TRUE.
        others = known[axis.labels[point]][1:]
        same += [f'TRIM({typed}) = "{each}"' for each in others if each.isdigit()]
        tests.append(f'IF(TRIM({typed}) = "", NA(), 1 * OR({", ".join(same)}))')
    return tests


def _piece(axis: Axis, value: float) -> int:
    return bisect_right(axis.cuts, value)


def _within(number: str, row: int, column: int, piece: int, cuts: int) -> str:
    """Return a test that a number lies between two adjacent cells. An outer piece has one end."""
    lower = f"({number} >= {relative(row, column)})" if piece > 0 else "1"
    upper = f"({number} < {relative(row, column + 1)})" if piece < cuts else "1"
    return f"{lower} * {upper}"


class _TermSheet:
    """One term's sheet. A SUMPRODUCT of its weights and coefficients prices the policy."""

    def __init__(self, table: RateTable, sheet: StyledSheet) -> None:
        self._table, self._sheet, self._width = table, sheet, 0

    def write(self, policy: _PriceSheet) -> dict[str, Live]:
        """Write the table, and return the policy's weighted sums of its columns, by heading.

        They are "coefficient", and any separation direction ("escape") or null direction ("blind").
        """
        table = self._table
        if not table.axes:
            self._add("", [table.title])
        factors = [self._write_axis(place, policy) for place in range(len(table.axes))]
        columns = {"coefficient": self._write_relativities()}
        directions = {"escape": table.separation_direction, "blind": table.null_direction}
        for name, values in directions.items():
            if values.any():
                columns[name] = Live(self._add(name, values, "remark"), values)
        if not table.axes:
            return {name: Live(cell, values[0]) for name, (cell, values) in columns.items()}
        self._sheet.native.freeze_panes(_TOP, 0)
        if any(axis.takes_unseen for axis in table.categorical.values()):
            factors = self._with_unseen_levels(factors)
        weights = self._add_products("weight", factors)
        sums = {
            name: Live(f"SUMPRODUCT({weights.formula}, {cells})", weights.value @ values)
            for name, (cells, values) in columns.items()
        }
        if not all(axis.takes_unseen for axis in table.categorical.values()):
            chosen = weights
            if table.numeric:  # whose weights may all be 0
                chosen = self._add_products("chosen", [factors[i] for i in table.categorical])
            formula, value = sums["coefficient"]
            value = value if chosen.value.any() else math.nan
            sums["coefficient"] = Live(f"IF(SUM({chosen.formula}) > 0, {formula}, NA())", value)
        return sums

    def _add(
        self, heading: str, values: Iterable[Any], style: str | Sequence[str] = "plain"
    ) -> str:
        """Write the next column, and return a reference to its entries."""
        self._sheet.put(0, self._width, heading, "text heading" if style == "text" else "heading")
        for at, value in enumerate(values):
            own = style if isinstance(style, str) else style[at]
            self._sheet.put(_TOP + at, self._width, value, own)
        self._width += 1
        return self._sheet.span(_TOP, self._width - 1, len(self._table.points))

    def _with_unseen_levels(self, factors: list[list[Live]]) -> list[list[Live]]:
        """Return the factors, with the entries of "(unseen)" at 1 if no listed cell is chosen."""
        table, categorical = self._table, self._table.categorical
        place = next(place for place, axis in categorical.items() if axis.takes_unseen)
        is_unseen = (table.points[:, place] == categorical[place].unseen_point).tolist()
        listed = [Live("0", 0.0) if unseen else Live("1", 1.0) for unseen in is_unseen]
        chosen = self._add_products("listed", [listed, *(factors[i] for i in categorical)])
        rest = Live(f"(SUM({chosen.formula}) = 0) * 1", float(not chosen.value.any()))
        own = [rest if un else f for un, f in zip(is_unseen, factors[place], strict=True)]
        return [*factors[:place], own, *factors[place + 1 :]]

    def _add_products(self, heading: str, factors: Sequence[Sequence[Live]]) -> Live:
        products = [
            Live(" * ".join(each.formula for each in row), math.prod(each.value for each in row))
            for row in zip(*factors, strict=True)
        ]
        return Live(self._add(heading, products, "remark"), np.array([p.value for p in products]))

    def _write_axis(self, place: int, policy: _PriceSheet) -> list[Live]:
        """Write where each entry lies along an axis, and return the policy's weight there."""
        axis, labels, column = self._table.axes[place], self._table.labels(place), self._width
        points = self._table.points[:, place].tolist()
        if isinstance(axis, PolynomialAxis):
            self._add(str(axis.variable), labels.get("knot", labels["level"]))
            return list(map(policy.weights(axis).__getitem__, points))
        if axis.reads_text or axis.cuts:
            levels = self._add(str(axis.variable), labels.pop("level"), "text")
        else:
            numbers = [each if each == UNSEEN else float(each) for each in labels.pop("level")]
            levels = self._add(str(axis.variable), numbers)
        for heading, ends in labels.items():
            self._add(heading, ends)
        if len(self._table.axes) == 1:
            policy.add_drop_down(axis, levels)
        if (last := axis.unseen_point) is None:
            return policy.indicators(axis, points, _TOP, column)
        seen = axis._replace(labels=axis.labels[:last])
        tests = policy.indicators(seen, [min(point, last - 1) for point in points], _TOP, column)
        return [Live("1", 1.0) if at == last else t for at, t in zip(points, tests, strict=True)]

    def _write_relativities(self) -> Live:
        """Write the relativities and then the coefficients, and return a reference to the latter.

        One of the two is a number, and the other a formula. The number is the relativity where that
        holds all the digits, which it does not for a slope such as 1.000000001.
        """
        table, own, other = self._table, self._width, self._width + len(self._table.shown)
        has_slope = any(not axis.cuts for axis in table.numeric.values())
        logs = np.maximum(table.finite, _LOG_OF_ZERO)
        is_readable = (np.abs(logs) < _WIDEST_LOG) & (table.separation_direction == 0)
        is_typed = np.isneginf(table.finite) | (is_readable & (not has_slope))
        relativities, coefficients = table.shown["relativity"].tolist(), logs.tolist()
        for at, log in enumerate(logs.tolist()):
            if is_typed[at]:
                cell, relativities[at] = relative(_TOP + at, own), math.exp(log)
                coefficients[at] = Live(f"IF({cell} = 0, {_LOG_OF_ZERO:.0f}, LN({cell}))", log)
            elif is_readable[at]:
                relativities[at] = exponential(Live(relative(_TOP + at, other), log))
        styles = np.where(is_typed, "typed ratio", "ratio").tolist()
        self._add("relativity" if table.axes else "rate", relativities, styles)
        for heading, values in list(table.shown.items())[1:]:
            self._add(heading, values, "amount" if heading == "exposure" else "ratio")
        styles = np.where(is_typed, "remark", "typed").tolist()
        return Live(self._add("coefficient", coefficients, styles), logs)


def content(plan: Plan) -> bytes:
    """Return the bytes of the whole workbook."""
    buffer = io.BytesIO()
    with require("xlsxwriter", "Writing a workbook").Workbook(buffer, {"in_memory": True}) as book:
        sheets = Sheets(book)
        cover, policy = sheets.add("Tariff", _WIDTHS), _PriceSheet(plan, sheets)
        own = [cover, *(sheets.add(table.title, _WIDTHS) for table in plan.tables[1:])]
        sums = [_TermSheet(*pair).write(policy) for pair in zip(plan.tables, own, strict=True)]
        _write_remarks(cover, plan)
        _write_price(policy.sheet, policy.free_row, plan, sums)
    return buffer.getvalue()


def _write_remarks(cover: StyledSheet, plan: Plan) -> None:
    remarks = [*plan.about.items(), *(("Note", note) for note in plan.notes)]
    remarks.append(("Blue numbers", "may be typed over, and the sheet Price follows them"))
    for row, (heading, text) in enumerate(remarks, 3):  # below the base rate
        cover.put(row, 0, heading, "remark")
        cover.put(row, 1, shorten(text, _LONGEST_REMARK) if len(text) > _LONGEST_REMARK else text)


def _write_price(sheet: StyledSheet, top: int, plan: Plan, sums: list[dict[str, Live]]) -> None:
    """Write the rate as a sum of logarithms, as one relativity may be too large for a cell."""
    sheet.put_headings(top, ["Term", "Multiplies by", "Logarithm"])
    for row, (table, own) in enumerate(zip(plan.tables, sums, strict=True), top + 1):
        sheet.put(row, 0, table.title, "text")
        sheet.put(row, 1, exponential(sheet.put(row, 2, own["coefficient"], "logarithm")), "ratio")
    total = sum(own["coefficient"].value for own in sums)
    rate = exponential(Live(f"SUM({sheet.span(top + 1, 2, len(sums))})", total))
    bottom = top + 1 + len(sums)
    sheet.put(bottom, 0, "Rate", "result")
    sheet.name("rate", sheet.put(bottom, 1, _within_limits(rate, sums), "result"))
    sheet.put(bottom + 1, 0, plan.about["Rate"], "remark")


def _within_limits(rate: Live, sums: list[dict[str, Live]]) -> Live:
    """Return the rate, but 0 where separation takes it to 0, and #N/A if it is inestimable."""
    formula, value = rate
    if drift := _total([own["escape"] for own in sums if "escape" in own]):
        rises = f"IF({drift.formula} > {literal(DRIFT_TOLERANCE)}, NA(), {formula})"
        falls = f"{drift.formula} < {literal(-DRIFT_TOLERANCE)}"
        formula = f"IF(OR({formula} = 0, {falls}), 0, {rises})"
        if value > 0 and abs(drift.value) > DRIFT_TOLERANCE:
            value = 0.0 if drift.value < 0 else math.nan
    if null_direction := _total([own["blind"] for own in sums if "blind" in own]):
        formula = f"IF(AND(ABS({null_direction.formula}) > 1, {formula} > 0), NA(), {formula})"
        value = math.nan if abs(null_direction.value) > 1 and value > 0 else value
    return Live(formula, value)


def _total(parts: Sequence[Live]) -> Live | None:
    formula = " + ".join(part.formula for part in parts)
    return Live(formula, sum(part.value for part in parts)) if parts else None
