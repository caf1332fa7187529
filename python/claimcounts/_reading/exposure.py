"""An exposure that is worked out from columns, such as "Days / 365" or "End - Start".

The text is parsed into a tree, and only the operations that are listed here are applied.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from .._base.errors import Code, InputError
from .._base.expressions import Node, backticked, parse
from .._base.validate import Floats
from .._base.words import flag, flag_with, listed, quoted
from .._sources.cells import number
from .._sources.source import CodedColumn
from .dates import ORDERS, holds_dates, possible_orders
from .names import describe_columns, find_chosen, has_word

DAYS_A_YEAR = 365.25
IN_A_YEAR = {"year": 1, "quarter": 4, "month": 12, "week": DAYS_A_YEAR / 7, "day": DAYS_A_YEAR}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
}
# Each with its number of arguments. "dmy" and "mdy" only say how a column's dates are written.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    "abs": (np.abs, 1),
    "clip": (np.clip, 3),
    "exp": (np.exp, 1),
    "dmy": (np.asarray, 1),
    "mdy": (np.asarray, 1),
}
_YEAR = (360, 366)  # in days, by the various conventions
_MONTH = (28, 31)
_PERIODS = ((7, 7), _MONTH, _YEAR)
_SIGN = re.compile(r"[-+*/^`]|\b(?:abs|clip|exp) *\(")


@dataclass(frozen=True)
class Expression:
    """A parsed exposure, whose columns are positions. `dates` has each date column's order."""

    tree: Node
    text: str  # in the columns' own names, to be saved with a tariff
    is_product: bool  # of columns and a constant; anything else needs a saved tariff of format 2
    dates: Mapping[int, str] | None = None  # None until `with_dates` has seen the data
    in_days: bool = False  # whatever it is divided by, because the tariff was fitted so

    @property
    def columns(self) -> tuple[int, ...]:
        """The columns, each once."""
        return tuple(dict.fromkeys(node.value for node in _nodes(self.tree, "column")))

    @property
    def constants(self) -> list[float]:
        """The numbers that are written in the expression."""
        return [node.value for node in _nodes(self.tree, "number")]

    @property
    def summed(self) -> list[int]:
        """The columns that are added or subtracted, as the two dates of a term are."""
        summands = (part for node in _nodes(self.tree, "sum") for part in node.parts)
        leaves = map(_without_date_order, summands)
        return list(dict.fromkeys(leaf.value for leaf in leaves if leaf.kind == "column"))

    @property
    def counts_days(self) -> bool:
        """Whether dates and durations enter in days, as they are divided by 365, 30 or 7."""
        return self.in_days or self._divides_by(*_PERIODS)

    def with_dates(
        self, columns: Mapping[int, CodedColumn], days: Collection[int], names: Sequence[str]
    ) -> Expression:
        """Return the expression with `dates` filled in from the columns of the whole data.

        The columns `days` are dates that are stored as numbers of days.
        """
        if self.dates is not None:
            return self
        orders_given = (node for node in _nodes(self.tree, "call") if node.value in ORDERS)
        told = {node.parts[0].value: node.value for node in orders_given}
        found = [i for i in self.summed if i not in told and (i in days or holds_dates(columns[i]))]
        orders, ambiguous = possible_orders({text for i in found for text in columns[i].texts})
        if len(orders) > 1 and ambiguous:
            calls = {Node("column", i): Node("call", "dmy", (Node("column", i),)) for i in found}
            cure = flag_with("exposure", str(_named(_replaced(self.tree, calls), names)))
            raise InputError(
                f"the dates of the exposure {quoted(self.text)} could have the day or the month "
                f"first, as {quoted(ambiguous)} shows. For the day first pass {cure}; for the "
                "month first, write mdy in place of dmy."
            )
        return replace(self, dates=dict.fromkeys(found, orders[0]) | told)

    def evaluate(self, values: Mapping[int, Floats], durations: Collection[int]) -> Floats:
        """Return each row's exposure. Dates come in days, and the `durations` in years."""
        dates, in_days = self.dates or {}, self.counts_days

        def value(node: Node) -> Any:
            if node.kind == "number":
                return node.value
            if node.kind == "column":
                if node.value in dates:
                    raise self._misused_dates()
                is_scaled = in_days and node.value in durations
                return values[node.value] * DAYS_A_YEAR if is_scaled else values[node.value]
            if node.kind == "sum":
                return total([1 if sign == "+" else -1 for sign in node.value], node.parts)
            function = _FUNCTIONS[node.value][0] if node.kind == "call" else _OPERATIONS[node.kind]
            return function(*map(value, node.parts))

        def total(signs: list[int], parts: Sequence[Node]) -> Any:
            days, others, balance = [], [], 0
            for sign, part in zip(signs, parts, strict=True):
                if (leaf := _without_date_order(part)).kind == "column" and leaf.value in dates:
                    days.append(sign * values[leaf.value])
                    balance += sign
                else:
                    others.append(sign * value(part))
            if balance or (days and others and not in_days):
                raise self._misused_dates()
            return sum(days) / (1 if in_days else DAYS_A_YEAR) + sum(others)

        with np.errstate(all="ignore"):
            return value(self.tree)

    def divides_twice(self, values: Mapping[int, Floats], durations: Collection[int]) -> bool:
        """Tell whether a span of time that is already in years is divided by a number of days.

        So it is in "(End - Start) / YearDays" and in "(End - Start) * 0.00274".
        """
        spans = {*(self.dates or ()), *durations}.intersection(self.columns)
        if not spans or self.counts_days or any(_is_in(each, _YEAR) for each in self.constants):
            return False
        divisors = [1 / each for each in self.constants if each]
        for divisor in (node.parts[1] for node in _nodes(self.tree, "/")):
            part = replace(self, tree=divisor)
            if part.columns and spans.isdisjoint(part.columns):
                days = part.evaluate(values, ())
                divisors += [np.nanmedian(days)] if np.isfinite(days).any() else []
        return any(_is_in(each, _MONTH, _YEAR) for each in divisors)

    def unit(self, names: Sequence[str], of_columns: str | None) -> str | None:
        """Return the unit if it is evident. `of_columns` is the unit of the columns' product."""
        if self.is_product:
            return None if self.constants else of_columns
        kind, _, parts = self.tree
        if kind == "/" and (self.dates or parts[0].kind == "column"):
            in_months = has_word("months?", names[self.columns[0]]) and self._divides_by((12, 12))
            return "year" if in_months or self._divides_by(_YEAR) else None
        return "year" if self.dates and kind == "sum" and not self.in_days else None

    def _divides_by(self, *ranges: tuple[int, int]) -> bool:
        """Tell whether a constant divisor lies in one of the `ranges`, as 365 does for days."""
        divisors = (node.parts[1] for node in _nodes(self.tree, "/"))
        constants = [node.value for node in divisors if node.kind == "number"]
        return any(_is_in(constant, *ranges) for constant in constants)

    def _misused_dates(self) -> InputError:
        return InputError(
            f"in the exposure {quoted(self.text)}, dates can only be subtracted from each other, "
            'which gives years. To count the last day too, write "(End - Start + 1) / 365.25".'
        )


def _is_in(value: float, *ranges: tuple[int, int]) -> bool:
    return any(low <= value <= high for low, high in ranges)


def find_expression(choice: object, names: Sequence[str]) -> Expression | None:
    """Return the user's exposure as an expression, or None if it is simply a column's name."""
    if not isinstance(choice, str) or not _SIGN.search(choice):
        return None
    if choice.strip().casefold() in {name.strip().casefold() for name in names}:
        return None
    try:
        tree = _resolved(parse(_with_backticks(choice, names), "the exposure"), names)
        if not any(_nodes(tree, "column")):
            message = f"the exposure {quoted(choice)} names no column. {describe_columns(names)}"
            raise InputError(message, code=Code.NO_EXPOSURE_COLUMN)
    except InputError:
        if (loose := _loose_product(choice, names)) is None:
            raise
        tree = loose
    if tree.kind == "column":
        return Expression(tree, names[tree.value] or str(tree.value + 1), True)
    if (factors := _factors(tree)) is None:
        return Expression(tree, str(_named(tree, names)), False)
    # The constant comes second, so that saved tariffs go on rounding as they did.
    first, *others = (node for node in factors if node.kind == "column")
    scale = math.prod(node.value for node in factors if node.kind == "number")
    constant = [] if scale == 1 else [Node("number", scale)]
    spelled = [names[node.value] or str(node.value + 1) for node in (first, *others)]
    text = " * ".join([*spelled, *(repr(node.value) for node in constant)])
    return Expression(_product([first, *constant, *others]), text, True)


def columns_in(text: str, is_computed: bool) -> list[str]:
    """Return the columns in an `Expression.text`, which is a product unless it `is_computed`."""
    if is_computed:
        return list(parse(text, "the exposure").columns())
    return [part for part in text.split(" * ") if math.isnan(number(part, "."))]


def _with_backticks(text: str, names: Sequence[str]) -> str:
    """Quote the names that have spaces or signs, the longest first, as users seldom do."""
    awkward = [n for n in map(str.strip, names) if backticked(n) != n and re.search(r"[^\W\d]", n)]
    spellings = ["`[^`]*`", *map(re.escape, sorted(awkward, key=len, reverse=True))]
    pattern = rf"(?i)(?<![\w.])(?:{'|'.join(spellings)})(?![\w.])"
    return re.sub(pattern, lambda m: m[0] if m[0][0] == "`" else backticked(m[0]), text)


def _resolved(node: Node, names: Sequence[str]) -> Node:
    """Replace names by positions, and refuse what is no arithmetic."""
    if node.kind == "column":
        return Node("column", find_chosen(node.value, names, "exposure"))
    is_known = node.kind in ("number", "sum", *_OPERATIONS)
    if node.kind == "call" and node.value in _FUNCTIONS:
        is_known = len(node.parts) == _FUNCTIONS[node.value][1]
        is_known &= node.value not in ORDERS or all(p.kind == "column" for p in node.parts)
    if not is_known:
        raise InputError(
            f"there is no column {quoted(str(node))} for exposure. {describe_columns(names)} "
            f"{flag('exposure', 'COLUMN')} also takes arithmetic, with the functions "
            f"{listed(_FUNCTIONS)}.",
            code=Code.NO_EXPOSURE_COLUMN,
        )
    return node._replace(parts=tuple(_resolved(part, names) for part in node.parts))


def _loose_product(choice: str, names: Sequence[str]) -> Node | None:
    """Read a product of names that are spelled loosely, as in "car-years", or of positions."""
    factors = []
    for part in (part.strip().strip("`") for part in choice.split("*")):
        if re.search(r"[(\[].*[-+/^]|[-+/^] *[\d.]*$", part) and not number(part, ".") > 0:
            return None  # a loose match would pass over this arithmetic
        # Only without a header is a number a position.
        if any(names) and part not in names and 0 < number(part, ".") < math.inf:
            factors.append(Node("number", number(part, ".")))
            continue
        try:
            factors.append(Node("column", find_chosen(part, names, "exposure")))
        except InputError:
            return None
    return _product(factors) if any(node.kind == "column" for node in factors) else None


def _product(factors: Sequence[Node]) -> Node:
    return reduce(lambda left, right: Node("*", None, (left, right)), factors)


def _factors(tree: Node) -> list[Node] | None:
    """Return the factors of a product of columns and positive numbers, and otherwise None."""
    leaves = [node for node in _nodes(tree) if node.kind != "*"]
    are_plain = all(n.kind == "column" or (n.kind == "number" and n.value > 0) for n in leaves)
    return leaves if are_plain else None


def _named(node: Node, names: Sequence[str]) -> Node:
    if node.kind == "column":
        return Node("column", backticked(names[node.value] or str(node.value + 1)))
    return node._replace(parts=tuple(_named(part, names) for part in node.parts))


def _replaced(node: Node, changes: Mapping[Node, Node]) -> Node:
    parts = tuple(_replaced(part, changes) for part in node.parts)
    return changes.get(node, node._replace(parts=parts))


def _nodes(tree: Node, kind: str | None = None) -> Iterator[Node]:
    if kind in (None, tree.kind):
        yield tree
    for part in tree.parts:
        yield from _nodes(part, kind)


def _without_date_order(node: Node) -> Node:
    return node.parts[0] if node.kind == "call" and node.value in ORDERS else node
