"""One level in several spellings: a CSV file has 007 and TRUE where a frame has 7 and True."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal

# A comma before three digits may be either mark, so 1,000 matches only itself.
_NUMBER = re.compile(r"[-+]?(\d+|\d*\.\d+|\d+,(?!\d{3}$)\d+)", re.ASCII)
_MIDNIGHT = re.compile(r"(?<=^\d{4}-\d\d-\d\d)[ T]00:00:00(\.0+)?$")


def matches(found: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """Map levels to known ones: to the same spelling, or else to the only one of that meaning."""
    same = set(known).intersection(found)
    matched = {level: level for level in same}
    if len(same) < len(found):
        meanings = list(map(_meaning, known))
        times = Counter(meanings)
        sole = {m: level for m, level in zip(meanings, known, strict=True) if times[m] == 1}
        others = ((level, _meaning(level)) for level in found if level not in same)
        matched |= {level: sole[meaning] for level, meaning in others if meaning in sole}
    return matched


def is_numeral(level: str) -> bool:
    """Tell whether a level reads as a number."""
    return isinstance(_meaning(level), Decimal)


def _meaning(level: str) -> Decimal | str:
    text = unicodedata.normalize("NFC", level).strip()
    if _NUMBER.fullmatch(text):
        return Decimal(text.replace(",", "."))
    if text.lower() in ("true", "false"):
        return Decimal(text.lower() == "true")
    return _MIDNIGHT.sub("", text)
