"""One SELECT that adds the rate to a table, in SQL that DuckDB, SQLite and PostgreSQL all run.

A row that `predict` would refuse gets NULL. An outer CASE asks for every number, a CASE over levels
has no ELSE unless the term has a price for unseen ones, and NULL runs through every sum.
"""

from __future__ import annotations

import csv
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from ..._base.errors import InputError
from ..._base.expressions import Node, number_text
from ..._base.validate import Floats
from ..._base.words import quoted
from ..._formula.schedule import CategoricalAxis, PolynomialAxis
from ..._glm.estimates import DRIFT_TOLERANCE
from ..plan import Plan
from ..table import RateTable
from .translation import ignores_case, spellings, templates, translate

_LONGEST_TEXT = 4000  # the standard wants a length, and most databases allow this one
_NO_CLAIMS_DRIFT = -1e30  # outweighs any separation direction, so that the rate is 0
# PostgreSQL and DuckDB stop at a value outside a function's domain, so that is made NULL first.
_OPERATIONS = templates({
    "/": "({0} / NULLIF({1}, 0))",
    "^": "CASE WHEN {0} > 0 OR ({0} = 0 AND {1} >= 0) OR ({0} < 0 AND {1} = FLOOR({1})) "
    "THEN POWER({0}, {1}) END",
    "log": "LN(CASE WHEN {0} > 0 THEN {0} END)",
    "sqrt": "SQRT(CASE WHEN {0} >= 0 THEN {0} END)",
    "clip": "CASE WHEN {0} < {1} THEN {1} WHEN {0} > {2} THEN {2} ELSE {0} END",
})  # fmt: skip


def query(plan: Plan, table: str) -> str:
    """Return the query. It has no semicolon, so that it can stand within another."""
    terms = [
        f"/* {_comment(each.title)} */ {_table_sum(each, np.nan_to_num(each.finite, neginf=0))}"
        for each in plan.tables
    ]
    rate = "EXP(\n" + _indented("\n+ ".join(terms)) + "\n)" + _limits(plan)
    # A missing level has no price, even where an unseen level has one.
    categorical = [axis for each in plan.tables for axis in each.categorical.values()]
    open_ended = (a.variable.value for a in categorical if a.reads_text and a.takes_unseen)
    present = (f"TRIM({_as_text(name)}) <> ''" for name in dict.fromkeys(open_ended))
    if conditions := [*map(_is_number, plan.numbers), *present]:
        rate = "CASE WHEN " + "\n  AND ".join(conditions) + f"\nTHEN {rate} END"
    name = "rate"
    while name in map(str.casefold, plan.columns):
        name += "_new"
    about = "\n   ".join(_comment(f"{key}: {plan.about[key]}") for key in ("Formula", "Rate"))
    text = f"SELECT p.*,\n/* {about} */\n{rate} AS {name}\nFROM {_table_name(table)} AS p\n"
    if "\0" in text:
        raise InputError("a level or a name holds the character NUL, which SQL cannot spell")
    return text


def _limits(plan: Plan) -> str:
    """Return a multiplier: 0 where separation takes the rate to 0, NULL if it is inestimable."""

    def total(vectors: Iterable[Floats]) -> str:
        pairs = zip(plan.tables, vectors, strict=True)
        return "\n+ ".join(_table_sum(table, vector) for table, vector in pairs if vector.any())

    drift = total(
        np.where(np.isneginf(t.finite), _NO_CLAIMS_DRIFT, t.separation_direction)
        for t in plan.tables
    )
    branches = [(f"{drift} < {_number(-DRIFT_TOLERANCE)}", "0")] if drift else []
    if any(table.separation_direction.any() for table in plan.tables):
        branches.append((f"{drift} > {_number(DRIFT_TOLERANCE)}", "NULL"))
    if null_direction := total(table.null_direction for table in plan.tables):
        branches.append((f"ABS({null_direction}) > 1", "NULL"))
    remark = "/* 0 where the fit saw no claims, NULL where it cannot tell */"
    return f" * {remark}\n{_case('', branches, '1')}" if branches else ""


def _table_sum(table: RateTable, coefficients: Floats) -> str:
    """Return a table's log relativity: a CASE for each factor, and polynomials within those."""
    if not table.axes:
        return _double(_number(coefficients[0]))
    categorical, numeric = table.categorical, table.numeric
    shape = [len(axis.labels) for axis in numeric.values()]
    cells = defaultdict[tuple[int, ...], Floats](partial(np.zeros, shape))
    for point, value in zip(table.points.tolist(), coefficients, strict=True):
        cells[tuple(point[i] for i in categorical)][tuple(point[i] for i in numeric)] = value
    leaves = {cell: _polynomial_sum([*numeric.values()], values) for cell, values in cells.items()}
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
        switch = _Switch(axis)
        leaves = {cell: switch.over(bodies) for cell, bodies in groups.items()}
    return leaves[()]


class _Switch:
    """The CASE that chooses among the points of an axis."""

    def __init__(self, axis: CategoricalAxis) -> None:
        self._axis, labels = axis, axis.labels[: axis.unseen_point]
        if not axis.reads_text:
            self._key = _value(axis.variable)
            self._whens = [] if axis.cuts else [[_number(float(each))] for each in labels]
            return
        key = _as_text(axis.variable.value, 2 * max(map(len, labels)))
        if any(len(label.split()) > 1 for label in labels):
            key = _spaced_once(key, labels)
        is_caseless = ignores_case(labels)
        self._key = f"LOWER(TRIM({key}))" if is_caseless else f"TRIM({key})"
        literal = _lowered if is_caseless else _text
        known = spellings(labels)
        self._whens = [[*dict.fromkeys(map(literal, known[label]))] for label in labels]

    def over(self, bodies: dict[int, str]) -> str:
        """Return the CASE, given an expression for each point that has a price."""
        axis, key = self._axis, self._key
        if axis.cuts:
            bands = [bodies.get(band, "NULL") for band in range(len(axis.labels))]
            return _pieces(key, axis.cuts, bands, are_steps=True)
        otherwise = "" if axis.unseen_point is None else bodies.pop(axis.unseen_point, "")
        branches = [(when, body) for point, body in bodies.items() for when in self._whens[point]]
        return _case(key, branches, otherwise) if branches else otherwise


def _spaced_once(key: str, labels: Sequence[str]) -> str:
    """Return `key` with doubled and no-break spaces made single, as the fit read them."""
    if len({" ".join(label.split()) for label in labels}) < len(labels):
        return key  # a tariff of format 1 may keep such levels apart
    return f"REPLACE(REPLACE({key}, '\u00a0', ' '), '  ', ' ')"


def _polynomial_sum(axes: Sequence[PolynomialAxis], coefficients: Floats) -> str:
    """Return the sum over numeric axes. `coefficients` has a dimension for each axis."""
    if not (axes and coefficients.any()):
        return _number(coefficients.flat[0])
    axis, value, bodies = axes[0], _value(axes[0].variable), []
    by_piece = np.tensordot(axis.polynomials, coefficients, 1)
    for origin, by_power in zip(axis.origins, by_piece, strict=True):
        step, body = f"({value} - {_number(origin)})" if origin else value, ""
        for factor in by_power[::-1]:  # by Horner's rule
            parts = [_polynomial_sum(axes[1:], np.asarray(factor))] if factor.any() else []
            parts += [f"{step} * {body}"] if body else []
            body = f"({' + '.join(parts)})" if len(parts) > 1 else "".join(parts)
        bodies.append(body or _number(0))
    return _pieces(value, axis.cuts, bodies) if axis.cuts else bodies[0]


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
    lines, quote = [], ""
    for line in text.split("\n"):
        lines.append(line if quote else f"  {line}")
        for mark in (each for each in line if each in "'\""):
            quote = mark if not quote else "" if mark == quote else quote
    return "\n".join(lines)


def _is_number(variable: Node) -> str:
    """Return a condition that rules out NaN, infinity, and text that SQLite would cast to 0."""
    is_finite = f"ABS({_value(variable)}) < 1E308"
    if variable.kind != "column":
        return is_finite
    return f"{_value(variable)} = {_column(variable.value)} AND {is_finite}"


def _value(variable: Node) -> str:
    """Return a variable as SQL in double precision, which avoids integer division."""
    leaves = {"column": lambda x: _double(_column(x)), "number": lambda x: _double(_number(x))}
    return str(translate(variable, {**_OPERATIONS, **leaves}))


def _as_text(name: str, length: int = 0) -> str:
    return f"CAST({_column(name)} AS VARCHAR({max(length, _LONGEST_TEXT)}))"


def _double(value: str) -> str:
    return f"CAST({value} AS DOUBLE PRECISION)"


def _number(value: float) -> str:
    """Return a literal with an exponent; without one it would be a DECIMAL, and not a float."""
    text = number_text(value).upper()
    return text if "E" in text else f"{text}E0"


def _text(value: str) -> str:
    return "'" + value.replace("'", "''") + "'"


def _lowered(value: str) -> str:
    """Return a literal in lower case. Beyond ASCII, the database's own LOWER must decide."""
    return _text(value.lower()) if value.isascii() else f"LOWER({_text(value)})"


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
