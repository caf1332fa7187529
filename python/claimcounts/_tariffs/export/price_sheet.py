"""The cells of the one policy that a workbook prices, and the weights that it gives each axis."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from ..._base.expressions import Node, number_text
from ..formula.schedule import Blend, Choice
from .arithmetic import templates, translate
from .cells import Live, Sheets, StyledSheet, literal, near
from .example import evaluate, example_of
from .manual import Manual
from .spellings import ignores_case, spellings

_OPERATIONS = templates({
    "/": "({} / {})",
    "^": "IF(AND({0} < 0, {1} <> INT({1})), NA(), POWER({0}, {1}))",  # or it would take odd roots
    "log": "LN({})",
    "sqrt": "SQRT({})",
    "clip": "MIN(MAX({}, {}), {})",
})  # fmt: skip
_FIRST_INPUT = 4  # a row
_FROM, _BELOW, _POWER, _VALUE, _FIRST_POINT = range(5)  # the columns of the workings


class PriceSheet:
    """The sheet of the policy's inputs and of the numbers that come from them.

    Attributes
    ----------
    sheet : StyledSheet
    free_row : int
        The first row below those.
    """

    def __init__(self, manual: Manual, sheets: Sheets) -> None:
        self._sheets, self.sheet = sheets, sheets.add("Price", [34, 18, 18])
        self._inputs, self._numbers = dict[str, Live](), dict[Node, Live]()
        self._unlisted: dict[str, int] = {}  # the rows of inputs that have no list of levels yet
        self._workings: StyledSheet | None = None
        self._curves: dict[object, list[Live]] = {}
        self._workings_row = 2
        policy, numbers, sheet = example_of(manual), manual.numbers, self.sheet
        sheet.put(0, 0, "The price of one policy", "title")
        sheet.put(1, 0, "Type in the shaded cells. An error means: no price.", "remark")
        sheet.put_headings(_FIRST_INPUT - 1, ["Column", "Value"])
        for row, name in enumerate(manual.columns, _FIRST_INPUT):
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
                number = Live(self._formula(variable), float(evaluate(variable, policy)))
                self._numbers[variable] = sheet.put(row, 1, number)
            self.free_row += len(numbers) + 2

    def _formula(self, variable: Node) -> str:
        if variable.kind == "column":  # a sheet would take an empty cell for 0
            typed = self._inputs[variable.value].formula
            return f"IF(ISNUMBER({typed}), {typed}, NA())"
        leaves = {"column": lambda name: self._numbers[Node("column", name)].formula}
        return str(translate(variable, {**_OPERATIONS, **leaves, "number": literal}))

    def offer(self, axis: Choice, levels: str) -> None:
        """Give an input a list of its levels. Another may be typed, as it may have a price."""
        if axis.reads_text and (row := self._unlisted.pop(axis.variable.value, None)):
            rule = {"validate": "list", "source": f"={levels}", "show_error": False}
            self.sheet.native.data_validation(row, 1, row, 1, rule)

    def choices(self, axis: Choice, points: Sequence[int], top: int, column: int) -> list[Live]:
        """Test the policy against some points, whose labels run down from a cell of their sheet.

        The ends of a band stand beside its label.
        """
        rows = range(top, top + len(points))
        if axis.reads_text:
            typed, value = self._inputs[axis.variable.value]
            own = value if isinstance(value, str) else number_text(value)
            tests = _level_tests(typed, axis, points, [near(row, column) for row in rows])
            holds = [own in known for known in spellings(axis.labels).values()]
        elif axis.cuts:
            number, value = self._numbers[axis.variable]
            ends = zip(rows, points, strict=True)
            tests = [_within(number, row, column + 1, band, len(axis.cuts)) for row, band in ends]
            holds = [band == _piece(axis, value) for band in range(len(axis.labels))]
        else:
            number, value = self._numbers[axis.variable]
            tests = [f"1 * ({number} = {near(row, column)})" for row in rows]
            holds = [float(label) == value for label in axis.labels]
        return [Live(test, float(holds[point])) for test, point in zip(tests, points, strict=True)]

    def weights(self, axis: Blend) -> list[Live]:
        """Give the weight of each point. A curve's polynomials go on a sheet of workings."""
        if not axis.cuts:
            return [self._numbers[axis.variable]]
        key = axis.variable, tuple(axis.cuts), axis.polynomials.shape
        if key not in self._curves:  # a spline may be in several terms
            self._curves[key] = self._work_out(axis)
        return self._curves[key]

    def _work_out(self, axis: Blend) -> list[Live]:
        """Write a row for each power on each piece, whose value is 0 outside that piece."""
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
            step = f"{number} - {near(row, _FROM if piece else _BELOW)}"
            term = f"POWER({step}, {near(row, _POWER)})" if power else "1"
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


def _level_tests(typed: str, axis: Choice, points: Sequence[int], labels: list[str]) -> list[str]:
    """Compare by EXACT, since the look-up functions ignore case, and take * and ? for wildcards."""
    tidy = "LOWER(TRIM({}))" if ignores_case(axis.labels) else "TRIM({})"
    tidy, known, tests = tidy.format('SUBSTITUTE({}, "\u00a0", " ")'), spellings(axis.labels), []
    for point, label in zip(points, labels, strict=True):
        same = [f"EXACT({tidy.format(typed)}, {tidy.format(label)})"]
        # A sheet may have made 7 of 007, or 1 of TRUE.
        others = known[axis.labels[point]][1:]
        same += [f'TRIM({typed}) = "{each}"' for each in others if each.isdigit()]
        tests.append(f'IF(TRIM({typed}) = "", NA(), 1 * OR({", ".join(same)}))')
    return tests


def _piece(axis: Choice | Blend, value: float) -> int:
    return bisect_right(axis.cuts, value)


def _within(number: str, row: int, column: int, piece: int, cuts: int) -> str:
    """Test a number against two cells side by side. An outer piece has only one end."""
    lower = f"({number} >= {near(row, column)})" if piece > 0 else "1"
    upper = f"({number} < {near(row, column + 1)})" if piece < cuts else "1"
    return f"{lower} * {upper}"
