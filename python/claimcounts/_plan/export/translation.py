"""A formula's arithmetic and a level's spellings, in the language of a database or a sheet."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..._base.expressions import Node
from ..._formula.codes import YEARS
from ..._formula.schedule import CategoricalAxis
from ..._formula.values import MISSING, is_numeral, matches
from ..._reading.labels import SHORT_CODE, single_spaced

Operations = Mapping[str, Callable[..., Any]]  # "column", "number", the signs and the functions
_TRUTHS = {"0": "false", "1": "true", "false": "0", "true": "1"}


def translate(node: Node, operations: Operations) -> Any:
    """Return an expression in another language, by applying its `operations` from the leaves up."""
    kind, value, parts = node
    if not parts:
        return operations[kind](value)
    if value == YEARS:  # which reads its column as text
        return operations[YEARS](node)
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


def level_key(text: str) -> str:
    """Return the form in which the exports compare a text with the levels.

    It has single spaces, no spare zeros if it is a number, and lower case unless it is short.
    """
    text = single_spaced(text)
    if text != "." and re.fullmatch(r"[0-9]+|-*[0-9]*\.[0-9]*", text):
        return (text.rstrip("0").rstrip(".") if "." in text else text).lstrip("0") or "0"
    return text.lower() if len(text) > SHORT_CODE else text


def spellings(axis: CategoricalAxis) -> list[list[str]]:
    """Return the spellings of each level that a `level_key` must find, with its own first.

    A level has none if another is so like it, as 007 is to 7, that only its exact text will do.
    """
    levels = axis.labels[: axis.unseen_point]
    guesses = [[*dict.fromkeys([f"{level} ", *_guesses(level)])] for level in levels]
    known = matches([guess for own in guesses for guess in own], levels) | {"": MISSING}
    times = Counter(map(level_key, levels))
    return [
        [level, *(guess for guess in own[1:] if known.get(guess) == level)]
        if known.get(own[0]) == level and times[level_key(level)] == 1
        else []
        for level, own in zip(levels, guesses, strict=True)
    ]


def _guesses(level: str) -> Iterator[str]:
    """Yield other ways in which a database or a sheet may spell a level."""
    key = level_key(level)
    if level == MISSING:
        yield ""
    if not level.isascii():
        yield from (level.upper(), level.lower(), unicodedata.normalize("NFD", level))
    if re.match(r"\d{4}-", level):
        yield from (level.removesuffix(" 00:00:00"), f"{level} 00:00:00")
    if re.search("[-+.,]", level) and is_numeral(level):
        yield from (level.replace(",", ".").lstrip("+"), level.replace(".", ","))
    if key in _TRUTHS:
        yield _TRUTHS[key]
