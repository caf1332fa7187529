"""The words that the data call for: crashes and sites, years, miles."""

from __future__ import annotations

import re
from collections.abc import Collection

from .._base.words import Words
from .names import event_in, says, spaced
from .roles import Roles
from .sample import Preview

_EVENTS = {
    "accident": ("accident", "accidents"),
    "crash": ("crash", "crashes"),
    "collision": ("collision", "collisions"),
    "incident": ("incident", "incidents"),
    "injur": ("injury", "injuries"),
    "fatalit": ("fatality", "fatalities"),
    "casualt": ("casualty", "casualties"),
    "death": ("death", "deaths"),
    "event": ("event", "events"),
}
_COUNTED = r"policy ?year|driver|site|intersection|junction|vehicle|worker|year|month|week|day"
PERIODS = r"year|quarter|month|week|day"
_ROAD = r"a?adt|traffic|length|lanes?|road|route|sites?|segment|intersection|junction|state"
_INSURANCE = r"pol|polic\w+|premium|insured|driver|driv|veh|vehicle"
_UNITS = {
    "year": r"\w*years?|yrs?", "month": "months?", "week": "weeks?", "day": "days?",
    "hour": "hours?|hrs?", "mile": "miles?|mi|mileage|vmt", "kilometre": r"kms?|kilomet\w+|vkt",
}  # fmt: skip


def find_words(sample: Preview, roles: Roles, durations: Collection[int]) -> Words:
    """Choose the nouns by the names of the columns."""
    names = sample.names
    name = "" if roles.claims is None else names[roles.claims]
    stems = [stem for stem in _EVENTS if stem in spaced(name)]
    # "Injury_crashes" are crashes, and "accident claims" are claims.
    stem = None if says(r"\w*(?:claim|clm)\w*", name) or not event_in(name) else stems and stems[0]
    claim = _EVENTS[stem] if stem else ("claim", "claims")
    noun = None
    if roles.policies is not None:
        found = re.search(rf"\b({_COUNTED})s?\b", spaced(names[roles.policies]))
        noun = found and found[1].replace("policyyear", "policy year")
    else:
        for index, other in enumerate(names):
            found = re.fullmatch(rf"(?:\w+ )?({PERIODS})", spaced(other))
            periods = {row[index] for row in sample.rows} if found else ()
            if found and index not in roles.numeric and len(periods) == len(sample.rows) > 2:
                noun = noun or (found[1] if _are_totals(sample, roles) else None)
    if not noun and stem:
        is_insured = any(says(_INSURANCE, other) for other in names)
        is_road = stem in ("crash", "collision") or any(says(_ROAD, other) for other in names)
        noun = "site" if is_road and not is_insured else None
    policy = (noun, noun + "s") if noun else ("policy", "policies")
    units = ["year" if i in durations else _unit(names[i]) for i in roles.exposure]
    is_evident = units and all(units)
    return Words(*claim, *policy, "-".join(map(str, units)) if is_evident else None)


def _are_totals(sample: Preview, roles: Roles) -> bool:
    """Tell periods' totals from a few policies that happen to differ in their year."""
    counts = [] if roles.claims is None else sample.numbers(roles.claims)
    return len(sample.names) <= len(roles.taken) + 1 or min(counts, default=0) > 0


def _unit(name: str) -> str | None:
    found = [unit for unit, words in _UNITS.items() if says(words, name)]
    is_scaled = says(r"\d+|thousands?|millions?|hundreds?|k|m|mn|per", name)
    return found[0] if len(found) == 1 and not is_scaled else None
