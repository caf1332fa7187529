"""A formula's arithmetic and a level's spellings, in the language of a database or a sheet."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import Any

from ..._base.expressions import Node
from ..._formula.values import matches

# A formula's arithmetic in another language. Each operation is bracketed, so none is misread.

Operations = Mapping[str, Callable[..., Any]]  # "column", "number", the signs and the functions


def translate(node: Node, operations: Operations) -> Any:
    """Apply a language's operations to a tree, from the leaves up."""
    kind, value, parts = node
    if not parts:
        return operations[kind](value)
    first, *others = (translate(part, operations) for part in parts)
    if kind == "sum":
        for sign, other in zip(value[1:], others, strict=True):
            first = operations[sign](first, other)
        return first
    if kind == "^" and parts[1].kind == "number" and parts[1].value in range(1, 100):
        return operations.get("whole power", operations[kind])(first, *others)  # of any base
    return operations[value or kind](first, *others)


def templates(variance_components: Mapping[str, str]) -> Operations:
    """Make operations of format strings."""
    shared = {"+": "({} + {})", "-": "({} - {})", "*": "({} * {})", "negative": "(-{})", "I": "{}"}
    shared |= {"exp": "EXP({})", "whole power": "POWER({}, {})"}
    return {name: pattern.format for name, pattern in {**shared, **variance_components}.items()}


# The ways in which a database or a sheet may spell a level that `predict` would know.

_TRUTHS = ({"0", "0.0", "0.00", "false"}, {"1", "1.0", "1.00", "true"})


def ignores_case(levels: Sequence[str]) -> bool:
    """Tell whether each level is known in upper and in lower case, as all but short codes are."""
    cased = [(spelling, level) for level in levels for spelling in (level.upper(), level.lower())]
    known = matches([*{spelling for spelling, _ in cased}], levels)
    is_cased = any(spelling != level for spelling, level in cased)
    return is_cased and all(known.get(spelling) == level for spelling, level in cased)


def spellings(levels: Sequence[str]) -> dict[str, list[str]]:
    """List each level's usual spellings, its own first, where they can mean no other level."""
    guesses = {level: list(dict.fromkeys(_guesses(level))) for level in levels}
    known = matches([*{guess for own in guesses.values() for guess in own}], levels)
    return {level: [g for g in own if known.get(g) == level] for level, own in guesses.items()}


def _guesses(level: str) -> Iterator[str]:
    """Yield what a level may come as: in another case, or cast from another type."""
    yield from (level, " ".join(level.split()), level.lower(), level.upper(), level.title())
    yield from (level.removesuffix(" 00:00:00"), f"{level} 00:00:00")
    plain = level.lower()
    with suppress(InvalidOperation):
        if (number := Decimal(level.replace(",", "."))).is_finite() and abs(number.adjusted()) < 40:
            plain = f"{number.normalize():f}"
            yield from (plain, f"{number:.1f}", f"{number:.2f}")
    for truth in _TRUTHS:
        if plain in truth:
            yield from sorted(truth)
