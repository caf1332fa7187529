"""A workbook: the base rate, a sheet for each term, and one policy priced by live formulas."""

from __future__ import annotations

import io
import math
import re
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from textwrap import shorten
from typing import Any

import numpy as np

from ..._base.errors import require
from ..._base.expressions import Node, number_text
from ..._formula.codes import YEARS, decimal_year, format_of, prefix_of
from ..._formula.schedule import UNSEEN, Axis, CategoricalAxis, PolynomialAxis
from ..._formula.values import MISSING, OPERATIONS, is_numeral, numeric_columns
from ..._glm.estimates import DRIFT_TOLERANCE
from ..._reading.labels import SHORT_CODE, single_spaced
from ..axes import reads_text
from ..plan import Plan
from ..table import RateTable
from .cells import Live, Sheets, StyledSheet, exponential, literal, relative
from .tidy import axis_settings, plan_settings
from .translation import level_key, spellings, templates, translate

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
WIDEST_LOG = 30  # a relativity beyond this is no number to read or to type
_LONGEST_REMARK = 2000  # characters
_WIDTHS = [22] + [14] * 23  # of the columns of a table
_FIRST_SETTING = 3  # the first of the hidden columns of the sheet Price
_SHEET_DIGITS = 15  # a longer number is rounded in a cell
_PLAIN = re.compile(r"[-\w :,\u0300-\u036f]{1,200}")  # text that may stand in a formula
COVER, PRICE, WORKINGS = "Tariff", "Price", "Workings"
HOW_TO_EDIT = "Blue numbers"
_ADVICE = (
    "may be typed over, and the sheet Price follows them. Leave the formulas as they are. To take "
    "a table out of the price, set its relativities to 1. claimcounts reads the saved workbook "
    "wherever it reads a rating plan."
)


def _example_policy(plan: Plan) -> dict[str, Any]:
    """Return a policy to show: common levels that were seen together, and typical numbers."""
    policy: dict[str, Any] = {}
    wanted: list[tuple[Node, Any]] = []
    # Collinear numbers keep their relation at the middles of their ranges, but not if rounded.
    ranges = {} if any(table.null_direction.any() for table in plan.tables) else plan.ranges
    # Crossed levels and bands go first, as not every value of theirs has a price.
    for table in sorted(plan.tables, key=lambda table: -len(table.categorical)):
        points = _usual_entry(table, policy)
        for axis, point in zip(table.axes, points, strict=True):
            variable, value = axis.variable, _value_at(axis, point, ranges.get(axis.variable))
            if variable.kind == "column":
                policy.setdefault(variable.value, value)
            else:
                wanted.append((variable, value))
    for variable, value in sorted(
        wanted, key=lambda pair: -len(pair[1]) if isinstance(pair[1], str) else 0
    ):
        for name in (name for name in variable.columns() if name not in policy):
            if isinstance(value, str):  # the longest prefix of a code comes first
                length = format_of(variable) or plan.ranges.get(variable, [0])[0]
                prefix = value.ljust(int(variable.parts[1].value))
                policy[name] = prefix.ljust(int(length), "0").rstrip()
            elif name not in numeric_columns(variable):
                year = int(value) if 1900 < value < 2200 else 2024
                policy[name] = str(date(year, 1 + int(12 * (value % 1)), 1))
            else:
                trial = dict.fromkeys(plan.columns, 1.0) | policy | {name: _CANDIDATES}
                misses = abs(_evaluate(variable, trial) - value)
                for other in plan.numbers:  # which must have a value too
                    misses += 0 * _evaluate(other, trial) if {*other.columns()} == {name} else 0
                policy[name] = float(_CANDIDATES[np.nan_to_num(misses, nan=np.inf).argmin()])
    for name in (node.value for node in plan.numbers if node.kind == "column"):
        policy[name] = _as_number(policy[name])
    return policy


def _usual_entry(table: RateTable, policy: Mapping[str, Any]) -> list[int]:
    """Return the points of the entry with the most exposure, of those that agree with `policy`."""
    exposure = np.nan_to_num(table.shown.get("exposure", np.zeros(len(table.points))))
    faults = np.isneginf(table.finite) * 1
    for axis, points in zip(table.axes, table.points.T, strict=True):
        labels = np.array(axis.labels, object)[points]
        faults += 2 * ((labels == MISSING) | (labels == UNSEEN))
        if reads_text(axis) and axis.variable.value in policy:
            faults += 4 * (labels != policy[axis.variable.value])
    return list(table.points[np.lexsort([-exposure, faults])[0]])


def _value_at(axis: Axis, point: int, seen: tuple[float, float] | None) -> Any:
    """Return a value for a policy. It is whole if the ends of its band or of the `seen` are."""
    if isinstance(axis, CategoricalAxis) and not axis.cuts:
        return axis.labels[point] if axis.reads_text else float(axis.labels[point])
    if isinstance(axis, PolynomialAxis):
        if axis.cuts:
            return axis.typical
        (low, high), middle = seen or (0.5, 0.5), axis.typical
    else:
        first, last = axis.cuts[0], axis.cuts[-1]
        low, high = seen or (first - 2 if first > 2 or first <= 0 else 0.0, last + 1)
        low, high = [min(low, first), *axis.cuts, max(high, last)][point : point + 2]
        middle = (low + high) / 2 if point or low < high else low - 1
    return float(math.floor(middle)) if low % 1 == high % 1 == 0 else middle


def _evaluate(variable: Node, policy: Mapping[str, Any]) -> Any:
    """Return a variable's value for a policy, or NaN where it is not finite."""
    leaves: dict[str, Any] = {"column": lambda name: _as_number(policy[name]), "number": np.float64}
    leaves[YEARS] = lambda call: decimal_year(str(policy[call.parts[0].value]), "dmy")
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
        self._sheets, self.sheet = sheets, sheets.add(PRICE, [34, 18, 18])
        self._inputs, self._numbers = dict[str, Live](), dict[Node, Live]()
        self._unlisted: dict[str, int] = {}  # the rows of inputs that have no list of levels yet
        self._workings: StyledSheet | None = None
        self._spline_weights: dict[object, list[Live]] = {}
        self._workings_row = 2
        policy, numbers, sheet = _example_policy(plan), plan.numbers, self.sheet
        sheet.put(0, 0, "The price of one policy", "title")
        sheet.put(
            1, 0, "Type in the shaded cells. An error means that there is no price.", "remark"
        )
        sheet.put_headings(_FIRST_INPUT - 1, ["Column", "Value"])
        for row, name in enumerate(plan.columns, _FIRST_INPUT):
            is_number = Node("column", name) in numbers
            sheet.put(row, 0, name, "text")
            style = "typed number" if is_number else "typed level"
            self._inputs[name] = sheet.put(row, 1, policy[name], style)
            self._unlisted |= {} if is_number else {name: row}
        self.free_row = _FIRST_INPUT + len(self._inputs) + 1
        self._optional, self._texts = plan.missing_levels, dict[Node, Live]()
        texts = list(dict.fromkeys(axis.variable for axis in plan.axes if reads_text(axis)))
        if numbers or texts:
            sheet.put_headings(self.free_row, ["As it is read", "Value"])
            for row, variable in enumerate([*numbers, *texts], self.free_row + 1):
                sheet.put(row, 0, str(variable), "text")
                if row <= self.free_row + len(numbers):
                    number = Live(self._formula(variable), float(_evaluate(variable, policy)))
                    self._numbers[variable] = sheet.put(row, 1, number)
                else:
                    self._texts[variable] = sheet.put(row, 1, self._text(variable), "read level")
            self.free_row += len(numbers) + len(texts) + 2

    def _formula(self, variable: Node) -> str:
        """Return the formula of a number. It gives "(missing)" where that has a price."""
        if variable.kind == "column":  # a sheet would take an empty cell for 0
            typed = self._inputs[variable.value].formula
            formula = f"IF(ISNUMBER({typed}), {typed}, NA())"
        else:
            leaves = {"column": lambda name: self._numbers[Node("column", name)].formula}
            formula = translate(
                variable, {**_OPERATIONS, **leaves, "number": literal, YEARS: self._years}
            )
        optional = (self._inputs[x].formula for x in variable.columns() if x in self._optional)
        if blanks := ", ".join(f'TRIM({typed}) = ""' for typed in optional):
            return f'IF(OR({blanks}), "{MISSING}", {formula})'
        return formula

    def _years(self, call: Node) -> str:
        """Return years(x) of a date, or of text such as 2024-01-31 or 2024-01."""
        typed = self._inputs[call.parts[0].value].formula
        day = f'IF(ISNUMBER({typed}), INT({typed}), DATEVALUE(LEFT(TRIM({typed}) & "-01", 10)))'
        start, end = (f"DATE(YEAR({day}) + {later}, 1, 1)" for later in (0, 1))
        return f"(YEAR({day}) + ({day} - {start}) / ({end} - {start}))"

    def _text(self, variable: Node) -> Live:
        """Return the formula of a level or a prefix, with single spaces."""
        typed, value = self._inputs[name := next(variable.columns())]
        text, own = _spaced(typed), value if isinstance(value, str) else number_text(value)
        code = text
        if variable.kind != "column":
            if width := int(format_of(variable) or 0):
                zeros = f'IF(ISNUMBER(-({text} & "E0")), MAX({width} - LEN({text}), 0), 0)'
                code = f'REPT("0", {zeros}) & {text}'
            code, own = (
                f"TRIM(LEFT({code}, {int(variable.parts[1].value)}))",
                prefix_of(variable, own),
            )
        gap = f'"{MISSING}"' if name in self._optional else "NA()"
        return Live(f'IF({text} = "", {gap}, {code})', own)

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
        if axis.reads_text:
            text, value = self._texts[axis.variable]
            typed = (
                self._inputs[axis.variable.value].formula
                if axis.variable.kind == "column"
                else text
            )
            known, key = spellings(axis), level_key(value)
            holds = [
                label == value or key in map(level_key, own)
                for label, own in zip(axis.labels, known, strict=False)
            ]
        else:
            number, value = self._numbers[axis.variable]
            cuts = len(axis.cuts)
            if cuts:
                holds = [band == bisect_right(axis.edges, value) for band in range(cuts + 2)]
            else:
                holds = [label == number_text(value) for label in axis.labels]
        found = []
        for row, point in enumerate(points, top):
            if point == axis.unseen_point:
                found.append(Live("1", 1.0))
                continue
            if axis.reads_text:
                test = _level_test(typed, text, relative(row, column), known[point])
            elif axis.labels[point] == MISSING:
                test = f'1 * ({number} = "{MISSING}")'
            elif axis.cuts:
                test = self._if_present(
                    axis, _within(self._banded(axis), row, column + 1, point, cuts)
                )
            else:
                test = f"1 * ({number} = {relative(row, column)})"
            found.append(Live(test, float(holds[point])))
        return found

    def _banded(self, axis: CategoricalAxis) -> str:
        """Return the number to compare with the cuts, raised as their `edges` are lowered."""
        number = self._numbers[axis.variable].formula
        slack = max(np.subtract(axis.cuts, axis.edges))
        return f"{number} + {literal(float(f'{slack:.1g}'))}" if slack else number

    def _if_present(self, axis: Axis, formula: str) -> str:
        number = self._numbers[axis.variable].formula
        return f"IF(ISTEXT({number}), 0, {formula})" if axis.takes_missing else formula

    def weights(self, axis: PolynomialAxis) -> list[Live]:
        """Return the policy's weight at each point. A spline needs the sheet Workings."""
        number, value = self._numbers[axis.variable]
        missing = [Live(f'1 * ({number} = "{MISSING}")', 0.0)] * axis.takes_missing
        if not axis.cuts:
            return [Live(self._if_present(axis, number), value), *missing]
        key = axis.variable, tuple(axis.cuts), axis.polynomials.shape, axis.takes_missing
        if key not in self._spline_weights:  # a spline may be in several terms
            self._spline_weights[key] = self._work_out(axis)[: len(axis.labels) - len(missing)]
        return [*self._spline_weights[key], *missing]

    def _work_out(self, axis: PolynomialAxis) -> list[Live]:
        """Return a spline's weights, after writing a row for each power on each piece."""
        if self._workings is None:
            self._workings = self._sheets.add(WORKINGS, [14] * _FIRST_POINT)
            self._workings.put(0, 0, "The weights of the knots of each spline", "title")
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
            is_inside = piece == bisect_right(axis.cuts, value)
            size = (value - axis.origins[piece]) ** power if is_inside else 0.0
            inside = self._if_present(axis, _within(number, row, _FROM, piece, len(axis.cuts)))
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


def _spaced(cell: str) -> str:
    """Return the formula of a cell's text with single spaces."""
    for space in ("CHAR(9)", "CHAR(10)", "CHAR(13)", '"\u00a0"'):
        cell = f'SUBSTITUTE({cell}, {space}, " ")'
    return f"TRIM({cell})"


def _level_test(typed: str, text: str, label: str, known: list[str]) -> str:
    """Return a test for one level. It uses EXACT, as look-ups ignore case and have wildcards.

    The policy's level is in the cell `typed`, and with single spaces in `text`.
    """
    if not known:
        return f"1 * EXACT({typed}, {label})"
    level = single_spaced(known[0])
    form = "EXACT(LOWER({}), LOWER({}))" if len(level) > SHORT_CODE else "EXACT({}, {})"
    tests = [form.format(text, label if level == known[0] else _spaced(label))]
    for spelling in known:
        key = level_key(spelling)
        if is_numeral(key) and re.fullmatch(rf"[-0-9.]{{1,{_SHEET_DIGITS}}}", key):
            number = f"""_xlfn.NUMBERVALUE(SUBSTITUTE(LOWER({text}), "e", "x"), ".", "'")"""
            tests.append(f"IFERROR({number} = {literal(float(key))}, FALSE)")
        elif (key != level_key(level) or len(key) != len(level)) and _PLAIN.fullmatch(key):
            tests.append(f'EXACT(LOWER({text}), "{key}")')
    return f"1 * OR({', '.join(tests)})"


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
        sums = {name: Live(cell, values[0]) for name, (cell, values) in columns.items()}
        sums = self._write_weights(factors, columns) if table.axes else sums
        self._add("exported", self._exported, "remark")  # so that an edit can be told
        return sums

    def _write_weights(
        self, factors: list[list[Live]], columns: dict[str, Live]
    ) -> dict[str, Live]:
        """Write the policy's weight at each entry, and return its weighted sum of each column."""
        table = self._table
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
        own = [
            rest if unseen else Live(relative(row, self._width - 1), value)
            for row, (unseen, value) in enumerate(zip(is_unseen, chosen.value, strict=True), _TOP)
        ]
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
            knots = zip(labels["level"], labels.get("knot", labels["level"]), strict=True)
            self._add(str(axis.variable), [x if x == MISSING else knot for x, knot in knots])
            return list(map(policy.weights(axis).__getitem__, points))
        if axis.reads_text or axis.cuts:
            levels = self._add(str(axis.variable), labels.pop("level"), "text")
        else:
            numbers = [x if x in (MISSING, UNSEEN) else float(x) for x in labels.pop("level")]
            levels = self._add(str(axis.variable), numbers)
        for heading, ends in labels.items():
            self._add(heading, ends)
        if len(self._table.axes) == 1:
            policy.add_drop_down(axis, levels)
        return policy.indicators(axis, points, _TOP, column)

    def _write_relativities(self) -> Live:
        """Write the relativities and then the coefficients, and return a reference to the latter.

        One of the two is a number, and the other a formula. The number is the relativity where that
        holds all the digits, which it does not for a slope such as 1.000000001.
        """
        table, own, other = self._table, self._width, self._width + len(self._table.shown)
        has_slope = any(not axis.cuts for axis in table.numeric.values())
        logs = np.maximum(table.finite, _LOG_OF_ZERO)
        is_readable = (np.abs(logs) < WIDEST_LOG) & (table.separation_direction == 0)
        is_typed = np.isneginf(table.finite) | (is_readable & (not has_slope))
        relativities, coefficients = table.shown["relativity"].tolist(), logs.tolist()
        for at, log in enumerate(logs.tolist()):
            if is_typed[at]:
                cell = relative(_TOP + at, own)
                coefficients[at] = Live(f"IF({cell} = 0, {_LOG_OF_ZERO:.0f}, LN({cell}))", log)
            elif is_readable[at]:
                relativities[at] = exponential(Live(relative(_TOP + at, other), log))
        styles = np.where(is_typed, "typed ratio", "ratio").tolist()
        self._add("relativity" if table.axes else "rate", relativities, styles)
        for heading, values in list(table.shown.items())[1:]:
            self._add(heading, values, "amount" if heading == "exposure" else "ratio")
        styles = np.where(is_typed, "grey logarithm", "typed").tolist()
        self._exported = np.where(is_typed, table.relativities, logs)
        return Live(self._add("coefficient", coefficients, styles), logs)


def content(plan: Plan) -> bytes:
    """Return the bytes of the whole workbook."""
    buffer = io.BytesIO()
    with require("xlsxwriter", "Writing a workbook").Workbook(buffer, {"in_memory": True}) as book:
        sheets = Sheets(book)
        cover, policy = sheets.add(COVER, _WIDTHS), _PriceSheet(plan, sheets)
        own = [cover, *(sheets.add(table.title, _WIDTHS) for table in plan.tables[1:])]
        sums = [_TermSheet(*pair).write(policy) for pair in zip(plan.tables, own, strict=True)]
        _write_remarks(cover, plan)
        _write_price(policy.sheet, policy.free_row, plan, sums)
    return buffer.getvalue()


def _write_remarks(cover: StyledSheet, plan: Plan) -> None:
    remarks = [(HOW_TO_EDIT, _ADVICE), *plan.about.items(), *plan_settings(plan).items()]
    remarks += [("Edit", edit.text) for edit in plan.edits] + [("Note", x) for x in plan.notes]
    for row, (heading, text) in enumerate(remarks, 3):  # below the base rate
        cover.put(row, 0, heading.replace("_", " ").capitalize(), "remark")
        cover.put_paragraph(
            row, shorten(text, _LONGEST_REMARK) if len(text) > _LONGEST_REMARK else text
        )


def _write_price(sheet: StyledSheet, top: int, plan: Plan, sums: list[dict[str, Live]]) -> None:
    """Write the rate as a sum of logarithms, as one relativity may be too large for a cell."""
    sheet.put_headings(top, ["Term", "Multiplies by", "Logarithm"])
    columns: dict[str, int] = {}  # hidden ones, with what only a program needs of the tables
    for row, (table, own) in enumerate(zip(plan.tables, sums, strict=True), top + 1):
        for name, setting in axis_settings(table, plan).items():
            column = columns.setdefault(name, _FIRST_SETTING + len(columns))
            sheet.native.set_column(column, column, options={"hidden": True})
            sheet.put(top, column, name)
            sheet.put(row, column, setting)
        sheet.put(row, 0, table.title, "text")
        sheet.put(row, 1, exponential(sheet.put(row, 2, own["coefficient"], "logarithm")), "ratio")
    total = sum(own["coefficient"].value for own in sums)
    rate = exponential(Live(f"SUM({sheet.span(top + 1, 2, len(sums))})", total))
    bottom = top + 1 + len(sums)
    sheet.put(bottom, 0, "Rate", "result")
    sheet.name("rate", sheet.put(bottom, 1, _within_limits(rate, sums), "rate"))
    sheet.put(bottom + 1, 0, plan.about.get("Rate", ""), "remark")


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
