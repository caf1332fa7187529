"""The formula language: its functions, and how its operators expand into terms.

    a * b = a + b + a:b        a / b = a + a:b        (a + b + c)^2 = a + b + c + a:b + a:c + b:c

The rules are those of Wilkinson and Rogers, "Symbolic description of factorial models for analysis
of variance". The text is parsed by `_base/expressions.py`, and is never run as code.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from textwrap import shorten
from typing import NamedTuple, Protocol

from .._base.design import Block
from .._base.errors import InputError
from .._base.expressions import Node, backticked, parse
from .._base.validate import Floats
from .._base.words import WarningNote, quoted
from .codes import PREFIX, YEARS, format_of, with_format
from .factors import Bands, Factor, Prefix, RandomEffect
from .interaction import Interaction
from .numbers import Clipped, Exponential, Logarithm, Number, Offset, Root, Spline, Years
from .smooth import Smooth
from .term import Term
from .values import Product, Variables

# The functions of a formula. A new kind of term is a subclass of `Term` and an entry here.
KINDS: dict[str, type[Term]] = {
    kind.function: kind
    for kind in (
        Factor,
        Logarithm,
        Exponential,
        Root,
        Clipped,
        Bands,
        Spline,
        RandomEffect,
        Smooth,
        Number,
        Offset,
        Prefix,
        Years,
    )
}

_MAX_TERMS = 5_000
_MAX_PRODUCTS = 200_000  # that one formula may form on the way to its terms, mostly repeats
_MAX_POWER = 99
_LONGEST_CALL = 200  # characters, in a message
_OPERATOR = re.compile(r"\s*([-+*/:^])\s*")
_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")

_FROM_OTHER_TOOLS = {
    "poly": "Write x + I(x^2), or spline(x, df).",
    "cut": "Write bands(x, [cuts]).",
    **dict.fromkeys(("factor", "as.factor", "relevel", "c"), 'Write C(x), or C(x, base="level").'),
    **dict.fromkeys(("bs", "ns", "cr"), "Write spline(x, df)."),
    **dict.fromkeys(("s", "te", "ti"), "Write smooth(x), smooth(x, y), or spline(x, df)."),
    **dict.fromkeys(("substr", "substring"), "Write left(x, n) for the first n characters."),
    **dict.fromkeys(("year", "as.Date", "decimal_date"), "Write years(x) for a date as a number."),
    "np.exp": "Write exp(x).",
    **dict.fromkeys(("np.log", "ln", "log10", "log2"), "Write log(x), the natural logarithm."),
}


class KnownRates(Protocol):
    """Rates that a formula's terms correct. `_plan.offset` makes them of a rating plan."""

    columns: list[str]
    missing_levels: set[str]  # the columns in which a missing value has a rate

    def levels_by_column(self) -> dict[str, set[str]]:
        """Return the levels that have a rate."""

    def logs(self, variables: Variables) -> Floats:
        """Return the logarithm of each row's rate."""

    def require_rates(self, variables: Variables) -> None:
        """Refuse rows whose rates cannot be the offset of a fit."""

    def basis(self, term: Term, variables: Variables) -> list[Block]:
        """Return a term's basis, with 0 at the levels that only the known rates have."""


class Formula(NamedTuple):
    """A checked formula. `response` is None in "~ a + b"; the intercept is not among `terms`."""

    text: str
    response: str | None
    terms: tuple[Product, ...]
    overdispersion: Formula | None = None  # the formula of log k, the dispersion model
    nested: tuple[Node, ...] = ()  # the a/b of each credible(a/b)
    offset: KnownRates | None = None

    @property
    def variables(self) -> list[Node]:
        """The distinct variables of the terms."""
        return list(dict.fromkeys(variable for term in self.terms for variable in term))

    @property
    def bare_columns(self) -> set[str]:
        """The columns whose contents, and no function, make them a factor or a number."""
        nodes = self.all_variables
        for call in (node for node in self.all_variables if node.kind == "call"):
            operands = [part for part in call.parts if part.kind != "keyword"]
            if KINDS[call.value].takes_factors and len(operands) > 1:  # one alone is a number
                nodes = [*nodes, *operands]
        return {node.value for node in nodes if node.kind == "column"}

    @property
    def columns(self) -> list[str]:
        """The distinct columns that the terms read, and the overdispersion and the offset."""
        names = [name for node in self.all_variables for name in node.columns()]
        return list(dict.fromkeys(names + (self.offset.columns if self.offset else [])))

    @property
    def without_missing_level(self) -> set[str]:
        """The columns in which an offset has no value for a missing one."""
        names = {name for call in self.calls(Offset.function) for name in call.columns()}
        if self.offset:
            names |= {*self.offset.columns} - self.offset.missing_levels
        return names

    @property
    def all_variables(self) -> list[Node]:
        """The variables of the terms, and then those of the overdispersion."""
        return self.variables + (self.overdispersion.variables if self.overdispersion else [])

    def calls(self, *functions: str) -> list[Node]:
        """Return the distinct calls of some functions, at any depth."""
        found = (call for node in self.all_variables for call in node.calls(*functions))
        return list(dict.fromkeys(found))

    @property
    def formats(self) -> dict[str, float | str | None]:
        """The width of each left(x, n), and the order of each years(x), by the call's text."""
        return {str(call): format_of(call) for call in self.calls(PREFIX, YEARS)}

    def with_formats(self, formats: Mapping[str, float | str | None]) -> Formula:
        """Return the formula with these `formats` in the calls that have none."""

        def rewritten(node: Node) -> Node:
            if node.kind == "call" and not format_of(node) and (own := formats.get(str(node))):
                return with_format(node, own)
            return node._replace(parts=tuple(map(rewritten, node.parts)))

        terms = tuple(tuple(map(rewritten, term)) for term in self.terms)
        log_k = self.overdispersion and self.overdispersion.with_formats(formats)
        return self._replace(terms=terms, overdispersion=log_k)


def parse_formula(text: str, overdispersion: str | None = None, nests: bool = True) -> Formula:
    """Return the checked formula. Its terms are sorted by order, and otherwise as written.

    Unless it `nests`, credible(a/b) is of a quotient, as in a saved tariff of format 2.
    """
    if not isinstance(text, str) or "~" not in text:
        shown = repr(text) if isinstance(text, str) else f"a {type(text).__name__}"
        raise InputError(f'a formula is text such as "claims ~ zone + age", not {shown}')
    text = text.strip()
    tree = parse(f"0 {text}" if text[0] == "~" else text)
    if tree.kind != "~" or (text[0] != "~" and tree.parts[0].kind != "column"):
        raise InputError(
            "the formula needs one ~, with the column of claims alone on its left. "
            "Name the exposure with --exposure (exposure=)."
        )
    expansion = _Expansion(nests)
    terms = sorted(filter(None, expansion.terms(tree.parts[1])), key=len)
    response, log_k = tree.parts[0].value or None, _parse_overdispersion(overdispersion)
    formula = Formula(text, response, tuple(terms), log_k, tuple(expansion.nested))
    if formula.response in formula.columns:
        raise InputError(f"the formula has the claims, {formula.response}, on both sides")
    return formula


def _parse_overdispersion(text: str | None) -> Formula | None:
    """Return the checked formula of log k, or None if it has no terms."""
    if text is None:
        return None
    if not isinstance(text, str) or "~" in _QUOTED.sub("", text).strip()[1:]:
        raise InputError(
            f'overdispersion is the right side of a formula, such as "log(Length)", not {text!r}'
        )
    text = text.strip().removeprefix("~").strip()
    with naming_overdispersion():
        formula = parse_formula(f"~ {text}")
    return formula._replace(text=text) if formula.terms else None


@contextmanager
def naming_overdispersion() -> Iterator[None]:
    """Put "overdispersion: " before the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        error.args = (f"overdispersion: {error}",)
        raise


def split_name_warnings(formula: Formula, header: Sequence[str]) -> Iterator[WarningNote]:
    """Yield a warning for each column, such as veh-age, that the formula reads as two."""
    text = _OPERATOR.sub(r"\1", _QUOTED.sub("``", formula.text)).casefold()
    for name in header:
        spelled = _OPERATOR.sub(r"\1", name.strip()).casefold()
        sign = _OPERATOR.search(spelled[1:-1])
        if sign and re.search(rf"(?<![\w.]){re.escape(spelled)}(?![\w.(])", text):
            yield WarningNote(
                f"The data have a column {quoted(name)}, but the formula reads its {sign[1]} as an "
                f"operator. If you mean that column, put it in backticks: {backticked(name)}."
            )


def nesting_notes(formula: Formula) -> Iterator[str]:
    """Yield a note for each credible(a/b) that could also be meant as a quotient."""
    for node in formula.nested:
        if all(part.kind == "column" for part in node.parts):
            outer, inner = (backticked(part.value) for part in node.parts)
            yield (
                f"credible({outer}/{inner}) nests {inner} in {outer}: it means credible({outer}) + "
                f"credible({outer}:{inner}). For the quotient of two numbers, write "
                f"credible(I({outer}/{inner}))."
            )


def main_effect(node: Node, has_levels: bool) -> Term:
    """Return the term of one variable. `has_levels` matters only for a bare column."""
    if node.kind == "call":
        return KINDS[node.value].of(node)
    return Factor(node) if has_levels else Number(node)


def terms_of(products: Sequence[Product], with_levels: Collection[Node]) -> dict[Product, Term]:
    """Return a term for each variable in the `products`, and then one for each interaction.

    `with_levels` are the bare columns that hold text, and so are factors.
    """
    nodes = dict.fromkeys(node for product in products for node in product)
    terms: dict[Product, Term] = {(node,): main_effect(node, node in with_levels) for node in nodes}
    times = Counter(term.title for term in terms.values())
    for term in terms.values():
        if times[term.title] > 1:  # bands(age, ...) is called age, unless age is there too
            term.title = term.key
    for product in products:
        if len(product) > 1:
            terms[product] = Interaction([terms[node,] for node in product])
    return terms


class _Expansion:
    """Multiplies out a right-hand side by Wilkinson and Rogers's rules, with bounded work."""

    def __init__(self, nests: bool) -> None:
        self.products, self.nests, self.nested = 0, nests, list[Node]()

    def terms(self, node: Node) -> list[Product]:
        """Return the terms of an expression. The intercept is the empty product."""
        kind, value, parts = node
        if kind in ("column", "call"):
            return self.random_effects(node) or [(_checked(node, outermost=True),)]
        if kind == "number" and value == 1:
            return [()]
        if kind == "number" and value in (0, -1):
            raise _no_intercept()
        if kind == "sum":
            return self.sum(value, parts)
        if kind == "^" and parts[1].kind == "number" and parts[1].value in range(1, _MAX_POWER + 1):
            single = self.terms(parts[0])
            if len(single) > 1:
                return self.power(single, int(parts[1].value))
        if kind in (":", "*", "/") and "number" not in (parts[0].kind, parts[1].kind):
            left, right = map(self.terms, parts)
            if kind == ":":
                return _distinct(self.cross(left, right))
            if kind == "*":
                return _distinct([*left, *right, *self.cross(left, right)])
            all_of_left = tuple(dict.fromkeys(variable for term in left for variable in term))
            return _distinct([*left, *self.cross([all_of_left], right)])
        if kind == "text":
            raise InputError(f"{node} is in quotes; a column's name takes backticks: `{value}`")
        raise InputError(f"{node} is not a term. Arithmetic goes inside I(...), as in I(age^2).")

    def random_effects(self, node: Node) -> list[Product]:
        """Return the terms of credible(a:b) or credible(a/b), and none for any other variable."""
        if (node.kind, node.value) != ("call", RandomEffect.function) or not self.nests:
            return []
        arguments = _bound_arguments(node.parts, RandomEffect.parameters)
        if not (arguments and _are_codes(arguments[0])):
            return []
        groups = self.terms(arguments[0])
        self.nested += arguments if len(groups) > 1 else []
        joined = (reduce(lambda a, b: Node(":", None, (a, b)), group) for group in groups)
        return [(node._replace(parts=(each,)),) for each in joined]

    def sum(self, signs: str, parts: Sequence[Node]) -> list[Product]:
        """Return the terms of a sum, in which a minus sign removes a term."""
        terms: dict[frozenset[Node], Product] = {}
        for sign, part in zip(signs, parts, strict=True):
            for term in self.terms(part):
                if sign == "+":
                    terms.setdefault(frozenset(term), term)
                elif not term:
                    raise _no_intercept()
                elif terms.pop(frozenset(term), None) is None:
                    raise InputError(
                        f"the formula takes away {part}, which it does not contain. For a "
                        "difference write I(a - b); put backticks around a name with a hyphen."
                    )
        return _distinct(terms.values())

    def power(self, single: list[Product], exponent: int) -> list[Product]:
        """Return all products of up to `exponent` terms. Only the newest can give new ones."""
        terms = newest = single
        for _ in range(exponent - 1):
            known = len(terms)
            terms = _distinct([*terms, *self.cross(newest, single)])
            if not (newest := terms[known:]):
                break
        return terms

    def cross(self, left: list[Product], right: list[Product]) -> list[Product]:
        """Return the product of each term on the left with each on the right."""
        self.products += len(left) * len(right)
        if self.products > _MAX_PRODUCTS:
            raise InputError(
                f"on the way to its result the formula forms more terms than the limit of "
                f"{_MAX_PRODUCTS:,}. Use lower powers, or name the interactions that you need."
            )
        return [tuple(dict.fromkeys(a + b)) for a in left for b in right]


def _are_codes(node: Node) -> bool:
    """Return whether an expression only crosses and nests columns, or their prefixes."""
    if node.kind in (":", "/"):
        return all(map(_are_codes, node.parts))
    return node.kind == "column" or (node.kind, node.value) == ("call", PREFIX)


def _no_intercept() -> InputError:
    return InputError(
        "a tariff always has an intercept, its base rate: leave out the 0 or -1. "
        'C(x, base="level") chooses the level that it stands for.'
    )


def _distinct(terms: Iterable[Product]) -> list[Product]:
    """Return the terms without repeats. a:b and b:a are the same term."""
    found: dict[frozenset[Node], Product] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        if len(found) > _MAX_TERMS:
            raise InputError(f"the formula has more terms than the limit of {_MAX_TERMS:,}")
    return list(found.values())


def _checked(node: Node, outermost: bool = False) -> Node:
    """Return a variable with its arguments in standard order; raise if a call is invalid."""
    if node.kind in ("text", "list", "keyword", ":"):
        raise InputError(f"the formula has {node} where it needs a column or a number")
    if node.kind != "call":
        return node._replace(parts=tuple(map(_checked, node.parts)))
    name = node.value
    if name not in KINDS:
        raise InputError(
            f"the formula has no function {name}; there are {', '.join(KINDS)}. "
            + _FROM_OTHER_TOOLS.get(name, "Put backticks around a name that has brackets.")
        )
    kind = KINDS[name]
    if not (outermost or kind.nests):
        raise InputError(f"{node} is a term of its own, and cannot stand inside a function")
    operands, settings = _operands_and_settings(node, kind)
    if outermost and kind.needs_columns and not all(any(operand.columns()) for operand in operands):
        raise InputError(f"{node} has no column in it; a column's name takes no quotes")
    may_stand = {"C": kind.takes_factors, PREFIX: kind.takes_prefixes}
    checked = (_checked(each, may_stand.get(each.value, False)) for each in operands)
    return Node("call", name, (*checked, *settings))


def _operands_and_settings(node: Node, kind: type[Term]) -> tuple[list[Node], list[Node]]:
    """Return the two sorts of a call's arguments; raise if they are not what its `kind` takes."""
    named = [part for part in node.parts if part.kind == "keyword" and part.value in kind.keywords]
    arguments = _bound_arguments(
        [part for part in node.parts if part not in named], kind.parameters
    )
    operands = arguments[: kind.operands]
    settings = kind.settings(arguments[kind.operands :] + named) if operands else None
    if settings is None or (kind.reads_text and operands[0].kind != "column"):
        shown = shorten(str(node), _LONGEST_CALL, placeholder=" ...")
        raise InputError(f"the formula has {shown}; write {kind.usage or f'{node.value}(x)'}")
    return operands, settings


def _bound_arguments(parts: Sequence[Node], parameters: Sequence[str]) -> list[Node]:
    """Return the arguments in the order of the `parameters`, or [] if they do not fit."""
    names = parameters[: len(parts)]
    given = dict(
        (part.value, part.parts[0]) if part.kind == "keyword" else (name, part)
        for name, part in zip(names, parts, strict=False)
    )
    fits = len(given) == len(parts) and given.keys() == set(names)
    return [given[name] for name in names] if fits else []
