"""The unit in a column's name. Names match without it, which must not hide another unit."""

from __future__ import annotations

import re

from .._base.errors import InputError
from .._base.wording import quoted
from .._base.words import Doubt
from .names import says, spaced

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_PARTS_OF_A_YEAR = r"months?|mths?|weeks?|days?|hours?|hrs?"
_YEARS = re.compile(r"\b(?:in )?(?:years?|yrs?)\b")


def compare_units(fitted: str, found: str, cure: str) -> list[Doubt]:
    """Refuse a column that stands in for a fitted one in another unit; doubt one that may."""
    old, new = _unit(fitted), _unit(found)
    start = f"tariff was fitted on {quoted(fitted)}, and these rows have {quoted(found)}"
    if old and new and old != new:
        raise InputError(f"the {start}, which is another unit. {cure}")
    if old != new and says(_PARTS_OF_A_YEAR, old or new):
        return [Doubt(f"The {start}, which may be another unit. {cure}")]
    return []


def _unit(name: str) -> str:
    unit = " ".join(spaced(part) or part for part in _BRACKETS.findall(name))
    return _YEARS.sub("years", unit)
