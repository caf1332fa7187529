"""The formula language: which functions there are, and how operators expand into terms."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from ..._base.design import MAX_COEFFICIENTS
from ..._base.errors import InputError
from ..._base.expressions import Node, parse

MAX_SPLINE_DF = 50
_MAX_TERMS = 5_000

Term = tuple[Node, ...]  # the variables that it multiplies

_SIGNATURES = {
    "C": ("x", "base"),
    "log": ("x",),
    "sqrt": ("x",),
    "clip": ("x", "low", "high"),
    "bands": ("x", "cuts"),
    "spline": ("x", "df"),
    "I": ("x",),
}
_USAGE = {
    "C": 'C(x) or C(x, base="level")',
    "clip": "clip(x, low, high), with two numbers in rising order",
    "bands": "bands(x, [cuts]), with numbers in rising order",
    "spline": f"spline(x, df), with a whole number from 1 to {MAX_SPLINE_DF}",
}
_FROM_OTHER_TOOLS = {
    "offset": "Name the exposure with --exposure (exposure=), without its logarithm.",
    "poly": "Write x + I(x^2), or spline(x, df).",
    "cut": "Write bands(x, [cuts]).",
    **dict.fromkeys(("factor", "as.factor", "relevel", "c"), 'Write C(x), or C(x, base="level").'),
    **dict.fromkeys(("bs", "ns", "cr", "s"), "Write spline(x, df)."),
    **dict.fromkeys(("np.log", "ln", "log10", "log2"), "Write log(x), the natural logarithm."),
}


class Formula(NamedTuple):
    """A checked formula. `response` is None in "~ a + b"; the intercept is not among `terms`."""

    text: str
    response: str | None
    terms: tuple[Term, ...]

    @property
    def variables(self) -> list[Node]:
        """The distinct variables of the terms."""
        return list(dict.fromkeys(variable for term in self.terms for variable in term))

    @property
    def columns(self) -> list[str]:
        """The distinct columns on the right-hand side."""
        return list(dict.fromkeys(name for node in self.variables for name in node.columns()))


def parse_formula(text: str) -> Formula:
    """Check a formula, and list its terms: main effects first, and otherwise as written."""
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
    terms = sorted(filter(None, _expand(tree.parts[1])), key=len)
    formula = Formula(text, tree.parts[0].value or None, tuple(terms))
    if formula.response in formula.columns:
        raise InputError(f"the formula has the claims, {formula.response}, on both sides")
    return formula


def function_of(node: Node) -> str | None:
    """Return the name of the function that a node calls, if it calls one."""
    return node.value if node.kind == "call" else None


def _expand(node: Node) -> list[Term]:
    """List the terms of a right-hand side; the intercept is the empty one."""
    kind, value, parts = node
    if kind in ("column", "call"):
        return [(_checked(node, outermost=True),)]
    if kind == "number" and value == 1:
        return [()]
    if kind == "number" and value in (0, -1):
        raise _no_intercept()
    if kind == "sum":
        terms: dict[frozenset[Node], Term] = {}
        for sign, part in zip(value, parts, strict=True):
            for term in _expand(part):
                if sign == "+":
                    terms.setdefault(frozenset(term), term)
                elif not term:
                    raise _no_intercept()
                elif terms.pop(frozenset(term), None) is None:
                    raise InputError(
                        f"the formula takes away {part}, which it does not hold. For a "
                        "difference write I(a - b); put backticks around a name with a hyphen."
                    )
        return _distinct(terms.values())
    if kind == "^" and parts[1].kind == "number" and parts[1].value in range(1, 100):
        crossed = single = _expand(parts[0])
        if len(single) > 1:
            for _ in range(min(int(parts[1].value), len(single)) - 1):
                crossed = _distinct([*crossed, *_cross(crossed, single)])
            return crossed
    if kind in (":", "*", "/") and "number" not in (parts[0].kind, parts[1].kind):
        left, right = map(_expand, parts)
        if kind == "/":
            return _distinct([*left, *_cross([sum(left, ())], right)])
        return _distinct([*(left + right if kind == "*" else []), *_cross(left, right)])
    if kind == "text":
        raise InputError(f"{node} is in quotes; a column's name takes backticks: `{value}`")
    raise InputError(f"{node} is not a term. Arithmetic goes inside I(...), as in I(age^2).")


def _no_intercept() -> InputError:
    return InputError(
        "a tariff always has an intercept, its base rate: leave out the 0 or -1. "
        'C(x, base="level") chooses the level that it stands for.'
    )


def _cross(left: list[Term], right: list[Term]) -> Iterable[Term]:
    return (tuple(dict.fromkeys(a + b)) for a in left for b in right)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[Node], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        if len(found) > _MAX_TERMS:
            raise InputError(f"the formula has more terms than the limit of {_MAX_TERMS:,}")
    return list(found.values())


def _checked(node: Node, outermost: bool = False) -> Node:
    """Check a variable against the closed list of functions, and order its arguments."""
    if node.kind in ("text", "list", "keyword", ":"):
        raise InputError(f"the formula has {node} where it needs a column or a number")
    if node.kind != "call":
        return node._replace(parts=tuple(map(_checked, node.parts)))
    name = node.value
    if name not in _SIGNATURES:
        raise InputError(
            f"the formula has no function {name}; there are {', '.join(_SIGNATURES)}. "
            + _FROM_OTHER_TOOLS.get(name, "Put backticks around a name that has brackets.")
        )
    if name in ("C", "bands", "spline") and not outermost:
        raise InputError(f"{node} is a term of its own, and cannot stand inside a function")
    arguments = _bound(node)
    if not arguments or not _are_settings(name, arguments[1:]):
        raise InputError(f"the formula has {node}; write {_USAGE.get(name, f'{name}(x)')}")
    if outermost and not any(arguments[0].columns()):
        raise InputError(f"{node} has no column in it; a column's name takes no quotes")
    first, *settings = arguments
    if name == "C" and settings:
        base = settings[0].value if settings[0].kind == "text" else str(settings[0])
        settings = [Node("keyword", "base", (Node("text", base),))]
    return Node("call", name, (_checked(first), *settings))


def _bound(call: Node) -> list[Node]:
    """Put the arguments in the order of the signature; give none if they do not fit it."""
    names = _SIGNATURES[call.value][: len(call.parts)]
    given = dict(
        (part.value, part.parts[0]) if part.kind == "keyword" else (name, part)
        for name, part in zip(names, call.parts, strict=False)
    )
    fits = len(given) == len(call.parts) and given.keys() == set(names)
    return [given[name] for name in names] if fits else []


def _are_settings(name: str, settings: list[Node]) -> bool:
    """Tell whether the arguments after the first are what a function needs."""
    if name == "C":  # a bare word, such as True or R82, is a level too
        return all(node.kind in ("text", "number", "column") for node in settings)
    if len(settings) != len(_SIGNATURES[name]) - 1:
        return False
    if name == "bands":
        settings = list(settings[0].parts) if settings[0].kind == "list" else []
        if not 0 < len(settings) < MAX_COEFFICIENTS:
            return False
    if any(node.kind != "number" for node in settings):
        return False
    if name == "spline":
        return settings[0].value in range(1, MAX_SPLINE_DF + 1)
    return all(a.value < b.value for a, b in pairwise(settings))
