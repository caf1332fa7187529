"""A class is an interval of counts: 3, "3-5" or "5+"."""

from __future__ import annotations

import re

OPEN = 2**62  # the upper end of "k or more"

_NOUN = r" (?:claims?|accidents?|crash(?:es)?|collisions?)\b"  # "1 claim", "2 claims or more"
_FORMS = (
    (r"(\d+)", lambda k: (k, k)),
    (r"(\d+) *(?:[-‐‑‒–—−]|\.\.|to|bis|à) *(\d+)", lambda low, high: (low, high)),
    (r"(?:>=|≥|at least) *(\d+)", lambda k: (k, OPEN)),
    (
        r"(\d+) *(?:\+|plus|(?:or|and|&) (?:more|over|above|up|greater|higher)"
        r"|(?:und|oder) mehr|(?:et|ou) plus|o más|of meer)",
        lambda k: (k, OPEN),
    ),
    (r"(?:>|more than|over|above) *(\d+)", lambda k: (k + 1, OPEN)),
    (r"(?:<=|≤|at most|up to) *(\d+)", lambda k: (0, k)),
    (r"(\d+) *(?:or|and|&) (?:fewer|less|under|below|lower)", lambda k: (0, k)),
    (r"(?:<|(?:fewer|less) than|under|below) *(\d+)", lambda k: (0, k - 1)),
)


def parse_class(text: str) -> tuple[int, int] | None:
    """Give the lowest and the highest count of a class, or None if the text is none."""
    text = re.sub(_NOUN, "", " ".join(text.casefold().split()))
    for pattern, ends in _FORMS if len(text) < 60 else ():
        if found := re.fullmatch(pattern, text, re.ASCII):
            low, high = ends(*map(int, found.groups()))
            return (low, high) if low <= high else None
    return None


def class_label(low: int, high: int) -> str:
    """Name a class."""
    return f"{low}+" if high == OPEN else f"{low}" if low == high else f"{low}-{high}"
