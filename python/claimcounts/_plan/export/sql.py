"""One SELECT that adds the rate to a table, in SQL that DuckDB, SQLite and PostgreSQL all run.

A row that `predict` would refuse gets NULL. An outer CASE asks for every number, a CASE over levels
has no ELSE unless the term has a price for unseen ones, and NULL runs through every sum.
"""

from __future__ import annotations

import csv
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import partial
from itertools import product

import numpy as np

from ..._base.errors import InputError
from ..._base.expressions import Node, number_text
from ..._base.validate import Floats
from ..._base.words import quoted
from ..._formula.codes import YEARS, format_of
from ..._formula.schedule import CategoricalAxis, PolynomialAxis
from ..._formula.values import MISSING
from ..._glm.estimates import DRIFT_TOLERANCE
from ..._reading.labels import SHORT_CODE, single_spaced
from ..axes import is_cubic, is_slope
from ..plan import Plan
from ..table import RateTable
from .translation import level_key, spellings, templates, translate

_LONGEST_OPERAND = 300  # characters; a longer one is computed once, as CASE would repeat it
_MOST_BRANCHES = 300  # a table with more entries is joined, as CASE tries them one by one
_MOST_VALUES = 20_000  # SQLite 3.40 builds no index on a list of over 32,767 rows
_FEW_ACCENTS = 3  # up to here, a level is listed with each of them in either case
_NO_CLAIMS_DRIFT = -1e30  # outweighs any separation direction, so that the rate is 0
_MODERATE_LOG = 10  # tables within this cannot take a product out of the range of a double
_DIGITS = "0123456789"
_SPACES = "\t\n\r\u00a0"
# A column's own collation may ignore case, or lower I to a dotless i. SQLite loses it in any
# function, and has no collation "C". Its comments do not nest, so it skips the rest of this line.
_BY_BYTES = '/* /* */ -- */ COLLATE "C"\n'
# PostgreSQL and DuckDB stop at a value outside a function's domain, so that is made NULL first.
_OPERATIONS = templates({
    "/": "({0} / NULLIF({1}, 0))",
    "^": "CASE WHEN {0} > 0 OR ({0} = 0 AND {1} >= 0) OR ({0} < 0 AND {1} = FLOOR({1})) "
    "THEN POWER({0}, {1}) END",
    "exp": "CASE WHEN {0} < -600 THEN 0 WHEN {0} < 709 THEN EXP({0}) END",
    "log": "LN(CASE WHEN {0} > 0 THEN {0} END)",
    "sqrt": "SQRT(CASE WHEN {0} >= 0 THEN {0} END)",
    "clip": "CASE WHEN {0} < {1} THEN {1} WHEN {0} > {2} THEN {2} ELSE {0} END",
})  # fmt: skip


def query(plan: Plan, table: str, column: str | None) -> str:
    """Return the query. It has no semicolon, so that it can stand within another."""
    name = _rate_column(plan, column)
    parts = _Query(plan)
    rate = parts.rate()
    if parts.steps:
        steps = ",\n".join(
            f"step_{at + 1} AS MATERIALIZED (SELECT {'*, ' if at else ''}{value} AS {step}"
            + (f" FROM step_{at})" if at else ")")
            for at, (value, step) in enumerate(parts.steps.items())
        )
        rate = f"(WITH {steps}\nSELECT {rate} FROM step_{len(parts.steps)})"
    remarks = [f"{key}: {plan.about[key]}" for key in ("Formula", "Rate") if key in plan.about]
    remarks.append(f"If the table has a column {name}, name this one with --column (column=).")
    about = "\n   ".join(map(_comment, remarks))
    lists = "WITH " + ",\n".join(parts.lists) + "\n" if parts.lists else ""
    text = f"{lists}SELECT p.*,\n/* {about} */\n{rate} AS {name}\n"
    text += "\n".join([f"FROM {_table_name(table)} AS p", *parts.joins, ""])
    if "\0" in text:
        raise InputError("a level or a name holds the character NUL, which SQL cannot spell")
    return text


def _rate_column(plan: Plan, column: str | None) -> str:
    """Return the name of the new column, which is none of those that the plan reads."""
    taken, name = {each.casefold() for each in plan.columns}, "rate"
    while name in taken:
        name += "_new"
    if column is None:
        return name
    if not (isinstance(column, str) and column.strip() and column.isprintable()):
        raise InputError(f"{quoted(column)} is not the name of a column")
    if column.casefold() in taken:
        raise InputError(f"the price needs the column {quoted(column)}; give the rate another name")
    return _identifier(column)


class _Query:
    """The expression of a plan's rate, and what it needs around it."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.steps: dict[str, str] = {}  # the name of each value that is computed once
        self.lists: list[str] = []  # the VALUES of each large table
        self.joins: list[str] = []

    def rate(self) -> str:
        """Return the rate, or NULL in a row that has none."""
        plan, terms = self._plan, defaultdict[bool, list[str]](list)
        is_bounded = all(map(_is_moderate, plan.tables))
        for table in plan.tables:
            log = self._table_sum(table, np.nan_to_num(table.finite, neginf=0))
            is_safe = is_bounded or (bool(table.axes) and _is_moderate(table))
            terms[is_safe].append(f"/* {_comment(table.title)} */ {log}")
        factors = []
        for is_safe, own in terms.items():  # PostgreSQL stops if EXP underflows or overflows
            log = "\n" + _indented("\n+ ".join(own)) + "\n"
            factors.append(f"EXP({log})" if is_safe else _exponential(log))
        rate = " * ".join(factors) + self._limits()
        # A missing level has no price, even where an unseen level has one.
        optional = plan.missing_levels
        factors_of = (axis for table in plan.tables for axis in table.categorical.values())
        open_ended = (a.variable for a in factors_of if a.reads_text and a.takes_unseen)
        names = dict.fromkeys(name for variable in open_ended for name in variable.columns())
        conditions = [self._is_number(variable, optional) for variable in plan.numbers]
        conditions += [f"{_trimmed(name)} <> ''" for name in names if name not in optional]
        if not conditions:
            return rate
        return "CASE WHEN " + "\n  AND ".join(conditions) + f"\nTHEN {rate} END"

    def _limits(self) -> str:
        """Return a multiplier: 0 where separation takes the rate to 0, NULL if inestimable."""
        tables = self._plan.tables

        def total(vectors: Iterable[Floats]) -> str:
            pairs = zip(tables, vectors, strict=True)
            return "\n+ ".join(self._table_sum(table, own) for table, own in pairs if own.any())

        drift = total(
            np.where(np.isneginf(t.finite), _NO_CLAIMS_DRIFT, t.separation_direction)
            for t in tables
        )
        branches = [(f"{drift} < {_number(-DRIFT_TOLERANCE)}", "0")] if drift else []
        if any(table.separation_direction.any() for table in tables):
            branches.append((f"{drift} > {_number(DRIFT_TOLERANCE)}", "NULL"))
        if null_direction := total(table.null_direction for table in tables):
            branches.append((f"ABS({null_direction}) > 1", "NULL"))
        remark = "/* 0 where the fit saw no claims, NULL where it cannot tell */"
        return f" * {remark}\n{_case('', branches, '1')}" if branches else ""

    def _table_sum(self, table: RateTable, coefficients: Floats) -> str:
        """Return a table's log relativity: a CASE for each factor, and polynomials within those."""
        if not table.axes:
            return _double(_number(coefficients[0]))
        if len(table.points) > _MOST_BRANCHES and (joined := self._joined(table, coefficients)):
            return joined
        categorical, numeric = table.categorical, table.numeric
        shape = [len(axis.labels) for axis in numeric.values()]
        cells = defaultdict[tuple[int, ...], Floats](partial(np.zeros, shape))
        for point, value in zip(table.points.tolist(), coefficients, strict=True):
            cells[tuple(point[i] for i in categorical)][tuple(point[i] for i in numeric)] = value
        leaves = {cell: self._polynomials([*numeric.values()], own) for cell, own in cells.items()}
        for axis in reversed(categorical.values()):
            groups = defaultdict[tuple[int, ...], dict[int, str]](dict)
            for cell, text in leaves.items():
                groups[cell[:-1]][cell[-1]] = text
            if axis.unseen_point is not None:  # one entry may stand for all the unlisted pairs
                for cell, bodies in groups.items():
                    outer = zip(categorical.values(), cell, strict=False)
                    unlisted = [each.unseen_point or at for each, at in outer]
                    if (body := leaves.get((*unlisted, axis.unseen_point))) is not None:
                        bodies.setdefault(axis.unseen_point, body)
            switch = self._switch(axis)
            leaves = {cell: switch(bodies) for cell, bodies in groups.items()}
        return leaves[()]

    def _joined(self, table: RateTable, coefficients: Floats) -> str | None:
        """Return the log relativity from a join on VALUES, if the table has only levels of text."""
        axes = [axis for axis in table.categorical.values() if axis.reads_text]
        if len(axes) < len(table.axes):
            return None
        is_unseen = table.points == [axis.unseen_point for axis in axes]
        is_listed = ~is_unseen.all(axis=1)
        if is_unseen[is_listed].any():  # unseen levels have several prices
            return None
        name, (keys, literals) = (
            f"rate_table_{len(self.lists) + 1}",
            zip(*map(_keys, axes), strict=True),
        )
        entries = zip(table.points[is_listed].tolist(), coefficients[is_listed], strict=True)
        rows = [
            f"({', '.join(cell)}, {_number(value)})"
            for points, value in entries
            for cell in product(*map(list.__getitem__, literals, points))
        ]
        parts = (
            ",\n".join(rows[at : at + _MOST_VALUES]) for at in range(0, len(rows), _MOST_VALUES)
        )
        values = "\nUNION ALL ".join(f"SELECT * FROM (VALUES\n{part}) AS part" for part in parts)
        columns = [f"level_{at}" for at in range(1, len(axes) + 1)]
        self.lists.append(f"{name}({', '.join(columns)}, coefficient) AS MATERIALIZED ({values})")
        tests = (f"{key} = {name}.{column}" for key, column in zip(keys, columns, strict=True))
        self.joins.append(f"LEFT JOIN {name} ON {' AND '.join(tests)}")
        unseen = [*map(_number, coefficients[~is_listed]), "NULL"][0]
        return f"COALESCE({name}.coefficient, {unseen})"

    def _switch(self, axis: CategoricalAxis) -> Callable[[dict[int, str]], str]:
        """Return what writes the CASE of an axis, given an expression for each priced point."""
        if axis.reads_text:
            key, whens = _keys(axis)
        else:
            key, labels = self._value(axis.variable), axis.labels[: axis.unseen_point]
            whens = [[] if axis.cuts or x == MISSING else [_number(float(x))] for x in labels]
        missing = axis.labels.index(MISSING) if axis.takes_missing and not axis.reads_text else -1

        def over(bodies: dict[int, str]) -> str:
            otherwise = "" if axis.unseen_point is None else bodies.pop(axis.unseen_point, "")
            if axis.cuts:
                bands = [bodies.get(band, "NULL") for band in range(len(axis.cuts) + 1)]
                text = _pieces(key, axis.edges, bands, are_steps=True)
            else:
                branches = [(when, body) for at, body in bodies.items() for when in whens[at]]
                text = _case(key, branches, otherwise) if branches else otherwise or "NULL"
            if missing < 0:
                return text
            gap = bodies.get(missing, otherwise or "NULL")
            return _case("", [(_is_missing(axis.variable), gap)], text)

        return over

    def _polynomials(self, axes: Sequence[PolynomialAxis], coefficients: Floats) -> str:
        """Return the sum over numeric axes. `coefficients` has a dimension for each axis."""
        if not (axes and coefficients.any()):
            return _number(coefficients.flat[0])
        axis, value, bodies = axes[0], self._value(axes[0].variable), []
        value = self._step(value) if axis.cuts else value
        by_piece = np.tensordot(axis.polynomials, coefficients, 1)
        for origin, by_power in zip(axis.origins, by_piece, strict=True):
            step, body = f"({value} - {_number(origin)})" if origin else value, ""
            for factor in by_power[::-1]:  # by Horner's rule
                parts = [self._polynomials(axes[1:], np.asarray(factor))] if factor.any() else []
                parts += [f"{step} * {body}"] if body else []
                body = f"({' + '.join(parts)})" if len(parts) > 1 else "".join(parts)
            bodies.append(body or _number(0))
        text = _pieces(value, axis.cuts, bodies) if axis.cuts else bodies[0]
        if not axis.takes_missing:
            return text
        gap = self._polynomials(axes[1:], np.asarray(coefficients[-1]))
        return _case("", [(_is_missing(axis.variable), gap)], text)

    def _is_number(self, variable: Node, optional: set[str]) -> str:
        """Return a condition that rules out NaN, infinity, and text that SQLite would cast to 0."""
        test = f"ABS({self._value(variable)}) < 1E308"
        if variable.kind == "column":
            test = f"{self._value(variable)} = {_column(variable.value)} AND {test}"
        if optional.isdisjoint(variable.columns()):
            return test
        return f"({_is_missing(variable)} OR {test})"

    def _value(self, variable: Node) -> str:
        """Return a variable as SQL in double precision, which avoids integer division."""

        def applied(name: str, *operands: str) -> str:
            return str(_OPERATIONS[name](*map(self._step, operands)))

        repeating = {name: partial(applied, name) for name in ("^", "exp", "log", "sqrt", "clip")}
        leaves = {"column": lambda x: _double(_column(x)), "number": lambda x: _double(_number(x))}
        return str(translate(variable, {**_OPERATIONS, **repeating, **leaves, YEARS: _years}))

    def _step(self, value: str) -> str:
        """Return a value that will be repeated: as it is if it is short, and else by a name."""
        if len(value) <= _LONGEST_OPERAND:
            return value
        return self.steps.setdefault(value, f"value_{len(self.steps) + 1}")


def _years(call: Node) -> str:
    """Return years(x) by arithmetic on its digits, as the databases share no function of dates."""
    text = f"TRIM(CAST({_column(call.parts[0].value)} AS VARCHAR))"
    digits = f"REPLACE({text}, '-', '') || '01'"  # a month stands for its first day
    if order := format_of(call):
        places = ((7, 4), (1, 2), (4, 2)) if order == "mdy" else ((7, 4), (4, 2), (1, 2))
        turned = " || ".join(f"SUBSTR({text}, {start}, {size})" for start, size in places)
        digits = (
            f"CASE WHEN SUBSTR({text}, 3, 1) IN ('/', '.', '-') THEN {turned} ELSE {digits} END"
        )
    year, month, day = (
        f"CAST(SUBSTR({digits}, {at}) AS INTEGER)" for at in ("1, 4", "5, 2", "7, 2")
    )
    leap = f"CASE WHEN {year} % 4 > 0 OR {year} IN (1800, 1900, 2100, 2200) THEN 0 ELSE 1 END"
    starts = " ".join(f"WHEN {at} THEN {date(1, at, 1).toordinal() - 1}" for at in range(1, 13))
    days = f"CASE {month} {starts} END + CASE WHEN {month} > 2 THEN {leap} ELSE 0 END + {day} - 1"
    is_date = f"LENGTH({digits}) >= 8 AND LTRIM(SUBSTR({digits}, 1, 8), '{_DIGITS}') = ''"
    return f"CASE WHEN {is_date} THEN {year} + {_double(days)} / (365 + {leap}) END"


def _is_moderate(table: RateTable) -> bool:
    """Return whether a table's log relativity is small in every row."""
    is_open = any(is_slope(axis) or is_cubic(axis) for axis in table.axes)
    return not is_open and bool(np.abs(np.nan_to_num(table.finite, neginf=0)).max() < _MODERATE_LOG)


def _exponential(log: str) -> str:
    """Return EXP(log): 0 if it is all but that, and NULL if it is infinite. `log` comes twice."""
    return f"CASE SIGN(FLOOR(({log}+ 600) / 1300)) WHEN -1 THEN 0 WHEN 0 THEN EXP({log}) END"


def _keys(axis: CategoricalAxis) -> tuple[str, list[list[str]]]:
    """Return the `level_key` of a row's text, and for each level the literals that it may equal."""
    labels, known, literals = axis.labels[: axis.unseen_point], spellings(axis), []
    owners = {level_key(own[0]): point for point, own in enumerate(known) if own}
    for point, (label, own) in enumerate(zip(labels, known, strict=True)):
        keys = dict.fromkeys(key for spelling in own for key in _lowered(spelling))
        sole = [key for key in keys if owners.setdefault(key, point) == point]
        literals.append([*map(_text, sole if own else [f" {label}"])])
    alike = [label for label, own in zip(labels, known, strict=True) if not own]
    return _key(axis, labels, alike), literals


def _key(axis: CategoricalAxis, labels: Sequence[str], alike: list[str]) -> str:
    """Return `level_key` without the steps that no label needs.

    A level among those `alike` keeps its exact text, after a space that no other key has.
    """
    name = next(axis.variable.columns())
    plain = _trimmed(name) if axis.variable.kind == "column" else _prefix(axis.variable)
    text = _single_spaced(plain) if any(len(each.split()) > 1 for each in labels) else plain
    branches = []
    if exact := ", ".join(map(_text, alike)):
        whole = [_as_text(name)] if axis.variable.kind == "column" else []
        branches += [(f"{each} IN ({exact})", f"' ' || {each}") for each in (*whole, plain)]
    if any(re.fullmatch(r"(?i)[-+0-9.,]+|true|false", each.strip()) for each in labels):
        bare = "COALESCE(NULLIF(LTRIM({}, '0'), ''), '0')".format
        branches += [
            (f"{text} IN ('', '.')", text),
            (f"LTRIM({text}, '{_DIGITS}') = ''", bare(text)),
            (
                f"TRIM(LTRIM({text}, '-'), '{_DIGITS}') = '.'",
                bare(f"RTRIM(RTRIM({text}, '0'), '.')"),
            ),
        ]
    if any(
        len(single_spaced(each)) <= SHORT_CODE and each.lower() != each.upper() for each in labels
    ):
        branches.append((f"LENGTH({text}) <= {SHORT_CODE}", text))
    return _case("", branches, f"LOWER({text})") if branches else f"LOWER({text})"


def _lowered(spelling: str) -> list[str]:
    """Return the `level_key` as each database makes it. Only DuckDB lowers letters beyond ASCII."""
    text, key = single_spaced(spelling), level_key(spelling)
    if text.isascii() or len(text) <= SHORT_CODE:
        return [key]
    cases = [sorted({c.lower()[0]} if c.isascii() else {c, c.lower()[0], c.upper()}) for c in text]
    if sum(len(each) > 1 for each in cases) <= _FEW_ACCENTS:
        return ["".join(each) for each in product(*cases) if all(len(c) == 1 for c in each)]
    return [text.encode().lower().decode(), "".join(c.lower()[0] for c in text)]


def _prefix(call: Node) -> str:
    """Return left(x, n). A whole number loses its decimals, and gets back its leading zeros."""
    text = _trimmed(call.parts[0].value)
    whole = f"RTRIM(RTRIM({text}, '0'), '.')"
    code = f"CASE WHEN RTRIM(LTRIM({text}, '{_DIGITS}'), '0') = '.' THEN {whole} ELSE {text} END"
    if width := int(format_of(call) or 0):
        is_short = f"LENGTH({code}) BETWEEN 1 AND {width} AND LTRIM({code}, '{_DIGITS}') = ''"
        zeros = f"SUBSTR('{'0' * width}', LENGTH({code}) + 1)"
        code = f"CASE WHEN {is_short} THEN {zeros} ELSE '' END || {code}"
    return f"RTRIM(SUBSTR({code}, 1, {int(call.parts[1].value)}))"


def _single_spaced(text: str) -> str:
    """Return text with each run of spaces as one. No-break spaces mark the runs on the way."""
    for old, new in (
        *((each, " ") for each in _SPACES),
        (" ", " \u00a0"),
        ("\u00a0 ", ""),
        ("\u00a0", ""),
    ):
        text = f"REPLACE({text}, '{old}', '{new}')"
    return text


def _is_missing(variable: Node) -> str:
    return " OR ".join(f"LOWER({_trimmed(name)}) IN ('', 'nan')" for name in variable.columns())


def _trimmed(name: str) -> str:
    return f"TRIM({_as_text(name)}, ' {_SPACES}')"


def _as_text(name: str) -> str:
    return f"COALESCE(CAST({_column(name)} AS VARCHAR), '') {_BY_BYTES}"


def _pieces(value: str, cuts: Sequence[float], bodies: list[str], are_steps: bool = False) -> str:
    """Return the CASE that picks a body by where `value`, never NULL, lies among the cuts."""
    conditions = [f"{value} < {_number(cut)}" for cut in cuts]
    for place, cut in enumerate(cuts if are_steps else ()):
        # A column in single precision holds 1.4 as 1.39999998, which `predict` reads as 1.4.
        with np.errstate(over="ignore"):
            single = np.float32(cut)
        if float(single) < cut == float(str(single)):
            conditions[place] += f" AND {value} <> {_number(float(single))}"
    return _case("", zip(conditions, bodies, strict=False), bodies[-1])


def _case(key: str, branches: Iterable[tuple[str, str]], otherwise: str = "") -> str:
    lines = [f"WHEN {condition} THEN {body}" for condition, body in branches]
    lines += [f"ELSE {otherwise}"] if otherwise else []
    return f"CASE {key}".rstrip() + "\n" + _indented("\n".join(lines)) + "\nEND"


def _indented(text: str) -> str:
    """Return the text indented, but for lines that start inside a quoted level or name."""
    quoted_or_break = r"""('[^']*'|"[^"]*")|\n"""
    return "  " + re.sub(quoted_or_break, lambda found: found[1] or "\n  ", text)


def _double(value: str) -> str:
    return f"CAST({value} AS DOUBLE PRECISION)"


def _number(value: float) -> str:
    """Return a literal with an exponent; without one it would be a DECIMAL, and not a float."""
    text = number_text(value).upper()
    return text if "E" in text else f"{text}E0"


def _text(value: str) -> str:
    return "'" + value.replace("'", "''") + "'"


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _column(name: str) -> str:
    """Return a column with its table's alias, or SQLite would take an unknown one for text."""
    return f"p.{_identifier(name)}"


def _table_name(table: str) -> str:
    """Return a name such as pricing.policies, quoted by part. A quoted part may hold a dot."""
    is_line = isinstance(table, str) and table.isprintable()
    if not (parts := next(csv.reader([table], delimiter=".")) if is_line else []) or "" in parts:
        raise InputError(f"{quoted(table)} is not the name of a table")
    return ".".join(map(_identifier, parts))


def _comment(text: str) -> str:
    """Return text that is safe in a comment: on one line, with no quotes or comment marks."""
    safe = "".join(c if c.isprintable() and c not in "'\";" else " " for c in text)
    return safe.replace("*/", "* /").replace("/*", "/ *")
