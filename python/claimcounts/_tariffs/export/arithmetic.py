"""A formula's arithmetic in another language. Each operation is bracketed, so none is misread."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ..._base.expressions import Node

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


def templates(patterns: Mapping[str, str]) -> Operations:
    """Make operations of format strings."""
    shared = {"+": "({} + {})", "-": "({} - {})", "*": "({} * {})", "negative": "(-{})", "I": "{}"}
    shared |= {"exp": "EXP({})", "whole power": "POWER({}, {})"}
    return {name: pattern.format for name, pattern in {**shared, **patterns}.items()}
