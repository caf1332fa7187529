"""A formula's arithmetic and a level's spellings, in the language of a database or a sheet."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import Any

from ..._base.expressions import Node
from ..._formula.values import matches

Operations = Mapping[str, Callable[..., Any]]  # "column", "number", the signs and the functions
_TRUTHS = ({"0", "0.0", "0.00", "false"}, {"1", "1.0", "1.00", "true"})


def translate(node: Node, operations: Operations) -> Any:
    """Return an expression in another language, by applying its `operations` from the leaves up."""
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


def templates(patterns: Mapping[str, str]) -> Operations:
    """Return operations that fill in format strings. Brackets keep the order of evaluation."""
    shared = {"+": "({} + {})", "-": "({} - {})", "*": "({} * {})", "negative": "(-{})", "I": "{}"}
    shared |= {"exp": "EXP({})", "whole power": "POWER({}, {})"}
    return {name: pattern.format for name, pattern in {**shared, **patterns}.items()}


def ignores_case(levels: Sequence[str]) -> bool:
    """Return whether each level matches in upper and in lower case, as all but short codes do."""
    cased = [(spelling, level) for level in levels for spelling in (level.upper(), level.lower())]
    known = matches([*{spelling for spelling, _ in cased}], levels)
    is_cased = any(spelling != level for spelling, level in cased)
    return is_cased and all(known.get(spelling) == level for spelling, level in cased)


def spellings(levels: Sequence[str]) -> dict[str, list[str]]:
    """Return each level's usual spellings, its own first, except any that could mean another."""
    guesses = {level: list(dict.fromkeys(_guesses(level))) for level in levels}
    known = matches([*{guess for own in guesses.values() for guess in own}], levels)
    return {level: [g for g in own if known.get(g) == level] for level, own in guesses.items()}


def _guesses(level: str) -> Iterator[str]:
    """Yield the ways in which a database or a sheet may spell a level: by case, or by type."""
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
