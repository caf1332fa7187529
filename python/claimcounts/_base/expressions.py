"""The syntax tree of a formula or an arithmetic expression. Nothing here evaluates it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple, NoReturn

from .errors import InputError

_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>{_NAME})
    |`(?P<column>(?:[^`]|``)+)`|"(?P<text>[^"]*)"|'(?P<quoted>[^']*)'|(?P<sign>\*\*|\S))""",
    re.VERBOSE,
)
_PRECEDENCE = {"~": 1, "+": 2, "-": 2, "*": 3, "/": 3, ":": 4, "^": 6}
_NEGATION = 5  # the precedence of a unary minus
_MAX_DEPTH = 60
_FROM_OTHER_TOOLS = {  # by what stands where the parser stops
    r"\|": " For a random intercept such as (1|site), write credible(site).",
    r"[<>]": " For a comparison such as I(age >= 25), write bands(age, [25]): a band includes its "
    "lower end.",
    r"[=!]=": ' For a comparison with a level, write the factor itself, as in C(x, base="level").',
}


class Node(NamedTuple):
    """A leaf ("column", "number", "text") with its value, or an operation on `parts`.

    A "call" has its function's name as the value, and a "keyword" its own. A "format" is a keyword
    that only says how a column is written, and is left out of the call's text.
    """

    kind: str
    value: Any = None
    parts: tuple[Node, ...] = ()

    def columns(self) -> Iterator[str]:
        """Yield the names of the columns under this node."""
        if self.kind == "column":
            yield self.value
        for part in self.parts:
            yield from part.columns()

    def calls(self, *functions: str) -> Iterator[Node]:
        """Yield the calls of these functions at or under this node."""
        if self.kind == "call" and self.value in functions:
            yield self
        for part in self.parts:
            yield from part.calls(*functions)

    def __str__(self) -> str:
        kind, value, parts = self
        if kind == "column":
            return value
        if kind == "number":
            return number_text(value)
        if kind == "text":
            return repr(value)
        if kind in ("keyword", "format"):
            return f"{value}={parts[0]}"
        if kind in ("call", "list"):
            listed = ", ".join(str(part) for part in parts if part.kind != "format")
            return f"{value}({listed})" if kind == "call" else f"[{listed}]"
        if kind == "negative":
            return f"-{_operand(parts[0], _NEGATION)}"
        if kind == "sum":
            signed = (f"{s} {_operand(part, 3)}" for s, part in zip(value, parts, strict=True))
            return " ".join(signed)[2:]
        left, right = _PRECEDENCE[kind] + (kind == "^"), _PRECEDENCE[kind] + (kind != "^")
        sign = kind if kind in "^:" else f" {kind} "
        return f"{_operand(parts[0], left)}{sign}{_operand(parts[1], right)}"


def _operand(node: Node, precedence: int) -> str:
    """Return a node as text, in brackets if its own precedence is below `precedence`."""
    own = {**_PRECEDENCE, "sum": 2, "negative": _NEGATION}.get(node.kind, 9)
    return f"({node})" if own < precedence else str(node)


def bracketed(node: Node) -> str:
    """Return an expression as text that can stand beside any operator."""
    return _operand(node, 1 + max(_PRECEDENCE.values()))


def number_text(value: float) -> str:
    """Return a number with all its digits, and a whole one without a decimal point."""
    return repr(float(value) + 0.0).removesuffix(".0")


def backticked(name: str) -> str:
    """Return a column's name as a formula needs it: in backticks unless it is a plain name."""
    return name if re.fullmatch(_NAME, name) else "`" + name.replace("`", "``") + "`"


def parse(text: str, what: str = "the formula") -> Node:
    """Return the tree of an expression. An error calls the text `what`, and says where it fails."""
    parser = _Parser(text, what)
    tree = parser.expression(0, 0)
    if parser.kind != "end":
        hint = " Put backticks around a name that has spaces or signs, as in `No. of claims`."
        parser.refuse("an operator such as +", hint * (parser.kind != ")"))
    return tree


class _Parser:
    """Precedence climbing. A sum is one node, so that a long formula is no deep tree."""

    def __init__(self, text: str, what: str) -> None:
        self.text, self.what, self.end = text, what, 0
        self.kind = self.word = ""
        self.advance()

    def advance(self) -> str:
        passed, found = self.word, _TOKEN.match(self.text, self.end)
        self.start = self.end
        if found is None:
            self.kind = "end"
            return passed
        group = str(found.lastgroup)
        self.word, self.end = found[group], found.end()
        self.kind = self.word.replace("**", "^") if group == "sign" else group
        return passed

    def accept(self, kind: str) -> bool:
        matches = self.kind == kind
        if matches:
            self.advance()
        return matches

    def refuse(self, wanted: str, hint: str = "") -> NoReturn:
        for pattern, spelling in _FROM_OTHER_TOOLS.items():
            if self.what == "the formula" and re.match(pattern, self.text[self.start :].strip()):
                hint = spelling
        found = "its end" if self.kind == "end" else repr(self.text[self.start :].strip()[:30])
        raise InputError(f"{self.what} needs {wanted} at {found}.{hint}")

    def expression(self, lowest: int, depth: int) -> Node:
        node = self.operand(depth)
        while (precedence := _PRECEDENCE.get(self.kind, 0)) > lowest:
            if self.kind in "+-":
                signs, parts = "+", [node]
                while self.kind in ("+", "-"):
                    signs += self.advance()
                    parts.append(self.expression(precedence, depth + 1))
                node = Node("sum", signs, tuple(parts))
            else:
                kind, depth = self.kind, depth + 1
                self.advance()
                node = Node(kind, None, (node, self.expression(precedence - (kind == "^"), depth)))
        return node

    def operand(self, depth: int) -> Node:
        if depth > _MAX_DEPTH:
            raise InputError(f"{self.what} is nested more than {_MAX_DEPTH} deep")
        if self.accept("-"):
            node = self.expression(_NEGATION, depth + 1)
            is_number = node.kind == "number"
            return Node("number", -node.value) if is_number else Node("negative", None, (node,))
        if self.accept("("):
            node = self.expression(1, depth + 1)
            if not self.accept(")"):
                self.refuse("a closing )")
            return node
        if self.accept("["):
            return Node("list", None, self.arguments("]", depth))
        kind = self.kind
        if kind not in ("number", "name", "column", "text", "quoted"):
            self.refuse("a column or a number", " Name each column." if kind == "." else "")
        if kind == "number" and math.isinf(float(self.word)):
            self.refuse("a finite number")
        word = self.advance()
        if kind == "number":
            return Node(kind, float(word))
        if kind in ("text", "quoted"):
            return Node("text", word)
        if kind == "name" and self.accept("("):
            return Node("call", word, self.arguments(")", depth))
        return Node("column", word.replace("``", "`"))

    def arguments(self, closing: str, depth: int) -> tuple[Node, ...]:
        parts = []
        while not self.accept(closing):
            node = self.expression(1, depth + 1)
            if node.kind == "column" and self.accept("="):
                node = Node("keyword", node.value, (self.expression(1, depth + 1),))
            parts.append(node)
            if self.kind != closing and not self.accept(","):
                self.refuse(f"a comma or a closing {closing}")
        return tuple(parts)
