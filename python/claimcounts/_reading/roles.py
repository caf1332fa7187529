"""Deciding which columns hold the claims, the policies, the exposure and the segments."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NoReturn

from .._base.errors import InputError
from .._base.words import WarningNote, Words, flag, listed
from .._sources.cells import clean
from .._sources.source import HEAD_ROWS
from . import names as vocabulary
from .names import available, chosen, event_in, fold, is_amount, says, spaced
from .sample import Preview, is_ratio

_ONLY_OTHER = "No column is named as the claims; the only other one of numbers was taken."
_BY_CONTENTS = "The columns were told apart by their contents, not by name."


@dataclass
class Roles:
    """The columns of a portfolio."""

    claims: int | None = None  # a lone column of policies has none
    policies: int | None = None
    exposure: tuple[int, ...] = ()  # one column, or those of an expression
    by: tuple[int, ...] = ()  # the segments, or a regression's other columns
    given: set[str] = field(default_factory=set)  # the roles that the user chose or declined
    option: str = "policies"  # what the user calls the policies
    notes: list[str] = field(default_factory=list)

    @property
    def numeric(self) -> tuple[int, ...]:
        """The columns of numbers, claims first."""
        return tuple(i for i in (self.claims, self.policies, *self.exposure) if i is not None)

    @property
    def taken(self) -> tuple[int, ...]:
        """All the columns that have a role."""
        return self.numeric + self.by


def named_roles(sample: Preview, roles: Roles, claims: Any, policies: Any, exposure: Any) -> None:
    """Fill in the columns that the user chose, and then those that have a usual name."""
    names, choices = sample.names, {"claims": claims, "policies": policies, "exposure": exposure}
    roles.given |= {role for role, choice in choices.items() if choice is not None}
    used: dict[int, str] = dict.fromkeys(roles.by, "by") if roles.option == "policies" else {}
    for role, choice in choices.items():
        if choice is None or vocabulary.is_declined(choice, names):
            continue
        option = roles.option if role == "policies" else role
        index = chosen(choice, names, option)
        setattr(roles, role, (index,) if role == "exposure" else index)
        if used.setdefault(index, option) != option:
            raise InputError(f"{sample.label(index)} is given for both {used[index]} and {option}")
        if isinstance(choice, Integral) and str(choice) in set(names) - {names[index]}:
            roles.notes.append(WarningNote(
                f"{option}={choice} was taken as a position from 1, which is "
                f"{sample.label(index)}. For the column labelled so, pass '{choice}' in quotes."
            ))  # fmt: skip
    if "claims" not in roles.given:
        roles.claims = vocabulary.usual(vocabulary.CLAIMS, names, "claims", roles.taken)
    if "policies" not in roles.given:
        roles.policies = vocabulary.usual(vocabulary.POLICIES, names, roles.option, roles.taken)
    if "exposure" not in roles.given:
        usual = vocabulary.usual(vocabulary.EXPOSURE, names, "exposure", roles.taken)
        roles.exposure = () if usual is None else (usual,)


def settle_lone(sample: Preview, roles: Roles, layout: str | None, is_frame: bool) -> bool:
    """Tell whether only one column is filled, and if so make it claims or policies."""
    used = [i for i in range(len(sample.names)) if any(clean(row[i]) for row in sample.rows)]
    if len(used) != 1 or roles.exposure or roles.by or not {*roles.numeric} <= {*used}:
        return False
    (index,) = used
    if layout is None and "policies" in roles.given:
        layout = "policies" if roles.policies is None else "table"
    if layout is None:
        name, values = sample.names[index], sample.numbers(index)
        if not roles.numeric and (is_frame or is_amount(name) or vocabulary.is_identifier(name)):
            return False
        are_policies = max(values, default=0) > max(len(values), 20)
        has_bands = any(not clean(row[index]).isdigit() for row in sample.rows)
        are_classes = values == [*range(len(values))] or (has_bands and sample.tables(index, ()))
        is_plain = not (are_policies or (len(values) > 2 and are_classes))
        is_long = len(values) > HEAD_ROWS // 2
        if roles.claims is None and not vocabulary.is_plain_count(name):
            is_clear = is_long and is_plain and roles.policies is None
        elif is_frame:  # whose table would have its classes beside it, or in the index
            is_clear = is_long or not are_policies or "claims" in roles.given or fold(name) != "n"
        else:
            is_clear = is_long or is_plain
        if not is_clear:
            raise InputError(
                f"the lone {sample.label(index)} could be a table or a list of policies. Pass "
                f"{flag('layout', 'table')} if it lists the policies with 0, 1, 2, ... claims, or "
                f"{flag('layout', 'policies')} if each row is one policy's claims."
            )
    roles.claims, roles.policies = (None, index) if layout == "table" else (index, None)
    return True


def settle_claims(sample: Preview, roles: Roles, layout: str | None) -> None:
    """Find the claims where no column has a usual name, and question a one-letter name."""
    names = sample.names
    if roles.claims is not None:
        if "claims" not in roles.given and len(fold(names[roles.claims])) == 1:
            _question_letter(sample, roles, roles.claims)
        return
    spare = sample.spare(roles.taken)
    has_none = roles.policies is None and "policies" in roles.given
    if len(spare) == 2 and roles.policies is None and not has_none:
        for claims, policies in (spare, spare[::-1]):
            if _are_classes_and_counts(sample, claims, policies, roles.by, layout == "table"):
                roles.claims, roles.policies = claims, policies
                roles.notes.append(_BY_CONTENTS)
                return
    if likely := sample.likely_claims(roles.taken):
        first, *rivals = (names[index] for index in likely)
        # Total_crashes covers Fatal_crashes, but not Injuries.
        covers = vocabulary.is_plain_count(first) and all(
            str(vocabulary.event_in(first)) in fold(name) and not vocabulary.is_plain_count(name)
            for name in rivals
        )
        if not vocabulary.is_plain_count(first):  # Fatal_crashes may be a part of Total
            likely += [i for i in spare if i not in likely and _may_be_total(sample, i, likely[0])]
        roles.claims = likely[0] if covers else vocabulary.only(likely, names, "claims")
    elif len(spare) == 1 and _could_be_claims(sample, spare[0], roles, has_none):
        roles.claims = spare[0]
        roles.notes.append(_ONLY_OTHER if roles.policies is not None else WarningNote(_ONLY_OTHER))
    else:
        _refuse_claims(sample, roles)


def _may_be_total(sample: Preview, total: int, part: int) -> bool:
    pairs = zip(sample.numbers(total), sample.numbers(part), strict=False)
    is_named = fold(sample.names[total]) in ("total", "tot", "all", "sum")
    return is_named and sample.is_whole(total) and all(whole >= some for whole, some in pairs)


def _question_letter(sample: Preview, roles: Roles, letter: int) -> None:
    """Look for better claims than "k", "n" or "x", which can be anything."""
    if roles.policies is not None and sample.tables(letter, roles.by):
        return
    names = sample.names
    rivals = [
        index
        for index in sample.likely_claims(roles.taken)
        if not vocabulary.is_flag(names[index]) or max(sample.numbers(index)) > 1
    ]
    is_free = roles.policies is None and not roles.exposure and "policies" not in roles.given
    for index in sample.spare(roles.taken) if is_free and fold(names[letter]) == "n" else ():
        has_zero = 0 in sample.numbers(index)
        if vocabulary.is_identifier(names[index]) or not (names[index] or has_zero):
            continue
        if sample.is_table(index, letter, roles.by):
            roles.claims, roles.policies = index, letter
            roles.notes.append(_BY_CONTENTS)
            return
        if names[index] and has_zero and len(sample.rows) > 4 and sample.tables(index, roles.by):
            rivals.append(index)
    vocabulary.only([*dict.fromkeys(rivals), letter], names, "claims")


def settle_policies(sample: Preview, roles: Roles, layout: str | None) -> None:
    """Find the policies of a table where no column has a usual name for them."""
    if roles.claims is None or "policies" in roles.given:
        return
    if roles.policies is not None:
        _pass_over_rate(sample, roles, roles.claims, roles.policies)
        return
    if len(roles.exposure) == 1:
        _question_exposure(sample, roles, roles.claims, layout)
    if roles.policies is None and not roles.exposure:
        for index, name in enumerate(sample.names):
            is_named = index not in roles.taken and fold(name) in vocabulary.TABLE_POLICIES
            is_size = fold(name) in vocabulary.GROUP_SIZES and sample.tables(roles.claims, roles.by)
            if is_named and (is_size or sample.is_table(roles.claims, index, roles.by)):
                roles.policies = index
                return
    if roles.policies is None and layout == "table":
        spare = sample.spare(roles.taken)
        spare = [
            i for i in spare if sample.is_measure(i) or (len(spare) == 1 and not sample.names[i])
        ]
        if len(spare) != 1:
            raise InputError(
                f"no column is named as the policies. {_suggest(sample, spare)}"
                f"{available(sample.names)} Choose it with {flag('policies', 'COLUMN')}."
            )
        roles.policies = spare[0]


def _pass_over_rate(sample: Preview, roles: Roles, claims: int, counter: int) -> None:
    """Leave a column called Frequency alone if it is the claims over another column."""
    if not says("freq|frequency|frequencies", sample.names[counter]):
        return
    for index in (*roles.exposure, *sample.spare(roles.taken)):
        if is_ratio(*sample.aligned(counter, claims, index)):
            roles.policies = None
            roles.notes.append(
                f"The {sample.label(counter)} was not used: it is the claims over "
                f"{sample.label(index)}."
            )
            return


def _question_exposure(sample: Preview, roles: Roles, claims: int, layout: str | None) -> None:
    """Tell a table that is counted in policy years from a list of policies with exposures."""
    (index,) = roles.exposure
    largest = max(sample.numbers(index), default=0)
    is_given = "exposure" in roles.given
    if layout == "table" and not is_given and not sample.spare(roles.taken):
        roles.policies, roles.exposure = index, ()
    if largest < 10 or layout is not None:
        return
    is_table = sample.is_table(claims, index, roles.by)
    is_long_run = max(map(len, sample.tables(claims, roles.by)), default=0) > 4
    if not (is_table or is_long_run or sample.is_stacked(claims, index)):
        return
    name = sample.label(index)
    as_table = f"{flag(roles.option, 'COLUMN')} reads it as the size of each class"
    if is_given:
        roles.notes.append(
            WarningNote(f"The rows look like a table counted in {name}; {as_table}.")
        )
    elif is_table and (largest > 366 or says(r"\w*years", sample.names[index])):
        roles.policies, roles.exposure = index, ()
        roles.notes.append(WarningNote(
            f"Read as a table counted in {name}, each unit of which stands for one policy. If "
            f"each row is one policy or one total, pass {flag('exposure', 'COLUMN')}."
        ))  # fmt: skip
    else:
        raise InputError(
            f"{sample.label(claims)} runs through the classes, so this may be a table counted in "
            f"{name}. {as_table}, and {flag('exposure', 'COLUMN')} as each row's exposure."
        )


def _could_be_claims(sample: Preview, index: int, roles: Roles, has_no_policies: bool) -> bool:
    name, values = sample.names[index], sample.numbers(index)
    if is_amount(name) or vocabulary.is_identifier(name) or not sample.is_whole(index):
        return False
    if vocabulary.is_no_count(name):
        return False
    if roles.policies is not None:
        return min(values) == 0 or (min(values) <= 2 and len(values) <= 30)
    if says(vocabulary.FACTOR, name) or (sample.is_identifier(index) and len(values) > 3):
        return False
    are_totals = any(sum(sample.numbers(i)) > sum(values) for i in roles.exposure)
    return has_no_policies or (bool(roles.exposure) and (min(values) <= 2 or are_totals))


def _are_classes_and_counts(
    sample: Preview, claims: int, policies: int, by: Collection[int], is_sure: bool
) -> bool:
    """Tell distinct small classes beside larger counts from a row number beside claims."""
    classes, counts = sample.numbers(claims), sample.numbers(policies)
    keys = {tuple(row[i] for i in (claims, *by)) for row in sample.rows if clean(row[claims])}
    if not 2 <= len(classes) <= len(keys) or min(classes) > 2 or not sample.is_whole(claims):
        return False
    first, second = sample.names[claims], sample.names[policies]
    if vocabulary.is_identifier(first) or is_amount(second) or sample.is_identifier(policies):
        return False
    if vocabulary.is_plain_count(second) and not vocabulary.event_in(first):
        return False
    if not is_sure and (vocabulary.is_no_count(first) or says(vocabulary.TRAFFIC, second)):
        return False
    return max(counts) > (max(classes) if is_sure else max(2 * max(classes), 9))


def _refuse_claims(sample: Preview, roles: Roles) -> NoReturn:
    names = sample.names
    possible = [
        i
        for i in sample.spare(roles.taken)
        if sample.is_whole(i) and (sample.is_measure(i) or fold(names[i]) == "y")
        if not (vocabulary.is_no_count(names[i]) or says(vocabulary.NUMBERED, names[i]))
        if not (sample.is_serial(i) or sample.is_like_amounts(i))
    ]
    # A name that says "the number of" is better evidence than small whole numbers are.
    named = [i for i in possible if vocabulary.is_number_of(names[i]) or fold(names[i]) == "y"]
    likely = [i for i in named if min(sample.numbers(i)) == 0] or [
        i
        for i in possible
        if max(sample.numbers(i)) > 1
        if 0 in sample.numbers(i) or i in named or says("num|number|total", names[i])
    ]
    hint = _suggest(sample, likely)
    for index, name in enumerate(names):
        is_about_claims = vocabulary.event_in(name) and index not in roles.taken and not hint
        if is_about_claims and is_amount(name):
            hint = f"The {sample.label(index)} holds amounts, not counts. "
        elif is_about_claims and (vocabulary.is_identifier(name) or sample.is_serial(index)):
            hint = "This looks like one row a claim; a fit needs one row a policy. "
    raise InputError(
        f"no column is named as the claims. {hint}{available(names)} Choose it with "
        f"{flag('claims', 'COLUMN')}, and any others with --{roles.option} or --exposure."
    )


def _suggest(sample: Preview, likely: list[int]) -> str:
    return f"It may be {listed(map(sample.label, likely), 5)}. " if likely else ""


# The words that the data call for: crashes and sites, years, miles.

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
