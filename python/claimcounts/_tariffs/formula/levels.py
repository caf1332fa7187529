"""One level in several spellings: a CSV file has 007 and TRUE where a frame has 7 and True."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal

from ..._reading.meanings import same_level

# A comma before three digits may be either mark, so 1,000 matches only itself.
_NUMBER = re.compile(r"[-+]?(\d+|\d*\.\d+|\d+,(?!\d{3}$)\d+)", re.ASCII)
_MIDNIGHT = re.compile(r"(?<=^\d{4}-\d\d-\d\d)[ T]00:00:00(\.0+)?$")
_ZONED = re.compile(r"\d{4}-\d\d-\d\d[ T][\d:.]+(Z|[-+][\d:]+)")


def matches(found: Sequence[str], known: Sequence[str], are_keys: bool = False) -> dict[str, str]:
    """Map levels to known ones: to the same spelling, or else to the only one of that meaning.

    In keys, unlike in levels, the case always matters.
    """
    same = set(known).intersection(found)
    matched = {level: level for level in same}
    if len(same) < len(found):
        meanings = [_meaning(level, are_keys) for level in known]
        times = Counter(meanings)
        sole = {m: level for m, level in zip(meanings, known, strict=True) if times[m] == 1}
        others = ((level, _meaning(level, are_keys)) for level in found if level not in same)
        matched |= {level: sole[meaning] for level, meaning in others if meaning in sole}
    return matched


def is_numeral(level: str) -> bool:
    """Tell whether a level reads as a number."""
    return isinstance(_meaning(level), Decimal)


def _meaning(level: str, is_key: bool = False) -> Decimal | datetime | str:
    text = unicodedata.normalize("NFC", level).strip()
    if _NUMBER.fullmatch(text):
        return Decimal(text.replace(",", "."))
    if text.lower() in ("true", "false"):
        return Decimal(text.lower() == "true")
    if _ZONED.fullmatch(text):  # one instant is spelled differently in each time zone
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    text = _MIDNIGHT.sub("", text)
    return text if is_key else same_level(text)
