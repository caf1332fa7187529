"""Choosing the columns that hold the claims, the policies and the exposure.

The user's choice comes first, then a usual name, and then the values in the first rows. Where the
evidence allows two readings, the file is refused with a message that names the option to pass.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from .._base.errors import InputError
from .._base.words import WarningNote, Words, flag, listed
from .._sources.cells import clean
from .._sources.source import HEAD_ROWS
from . import names as vocabulary
from .exposure import Expression
from .names import describe_columns, event_in, find_chosen, fold, has_word, is_amount, words_of
from .sample import Preview, is_ratio

_ONLY_OTHER = "No column is named as the claims; the only other one of numbers was taken."
_BY_CONTENTS = "The columns were told apart by their contents, not by name."


@dataclass
class Roles:
    """The positions of the columns that have a role, and notes on how they were chosen."""

    claims: int | None = None  # None if the only column holds the policies
    policies: int | None = None
    exposure: tuple[int, ...] = ()  # one column, or those of an expression
    expression: Expression | None = None  # how the exposure is computed, unless it is one column
    by: tuple[int, ...] = ()  # the segments, or a regression's other columns
    key: int | None = None  # identifies a tariff's policies, and is among `by` too
    given: set[str] = field(default_factory=set)  # the roles that the user chose or declined
    option: str = "policies"  # the option that chooses the policies; "weights" in a regression
    notes: list[str] = field(default_factory=list)

    @property
    def numeric(self) -> tuple[int, ...]:
        """The columns of numbers, claims first."""
        return tuple(i for i in (self.claims, self.policies, *self.exposure) if i is not None)

    @property
    def taken(self) -> tuple[int, ...]:
        """All the columns that have a role."""
        return self.numeric + self.by


def assign_by_name(
    preview: Preview, roles: Roles, claims: Any, policies: Any, exposure: Any
) -> None:
    """Fill in the columns that the user chose, and then those that have a usual name."""
    names, choices = preview.names, {"claims": claims, "policies": policies, "exposure": exposure}
    roles.given |= {role for role, choice in choices.items() if choice is not None}
    used: dict[int, str] = dict.fromkeys(roles.by, "by") if roles.option == "policies" else {}
    for role, choice in choices.items():
        if choice is None or vocabulary.is_declined(choice, names):
            continue
        option = roles.option if role == "policies" else role
        index = find_chosen(choice, names, option)
        setattr(roles, role, (index,) if role == "exposure" else index)
        if used.setdefault(index, option) != option:
            raise InputError(f"{preview.label(index)} is given for both {used[index]} and {option}")
        if isinstance(choice, Integral) and str(choice) in set(names) - {names[index]}:
            roles.notes.append(WarningNote(
                f"{option}={choice} was taken as a position from 1, which is "
                f"{preview.label(index)}. For the column labelled so, pass '{choice}' in quotes."
            ))  # fmt: skip
    usual = vocabulary.find_usual
    if "claims" not in roles.given:
        roles.claims = usual(vocabulary.CLAIMS, names, "claims", roles.taken)
    if "policies" not in roles.given:
        roles.policies = usual(vocabulary.POLICIES, names, roles.option, roles.taken)
    if "exposure" not in roles.given:
        found = usual(vocabulary.EXPOSURE, names, "exposure", roles.taken)
        roles.exposure = () if found is None else (found,)


def assign_single_column(
    preview: Preview, roles: Roles, layout: str | None, is_frame: bool
) -> bool:
    """If only one column is filled, make it the claims or the policies, and return True."""
    used = [i for i in range(len(preview.names)) if any(clean(row[i]) for row in preview.rows)]
    if len(used) != 1 or roles.exposure or roles.by or not {*roles.numeric} <= {*used}:
        return False
    (index,) = used
    if layout is None and "policies" in roles.given:
        layout = "policies" if roles.policies is None else "table"
    if layout is None:
        name = preview.names[index]
        if not roles.numeric and (is_frame or is_amount(name) or vocabulary.is_identifier(name)):
            return False
        if not _is_one_policy_a_row(preview, roles, index, is_frame):
            raise InputError(
                f"the single {preview.label(index)} could be a table or a list of policies. Pass "
                f"{flag('layout', 'table')} if it lists the policies with 0, 1, 2, ... claims, or "
                f"{flag('layout', 'policies')} if each row is one policy's claims."
            )
    roles.claims, roles.policies = (None, index) if layout == "table" else (index, None)
    return True


def _is_one_policy_a_row(preview: Preview, roles: Roles, index: int, is_frame: bool) -> bool:
    """Tell whether a single column clearly lists each policy's claims, and is not a table."""
    name, values = preview.names[index], preview.numbers(index)
    are_policies = max(values, default=0) > max(len(values), 20)
    has_bands = any(not clean(row[index]).isdigit() for row in preview.rows)
    are_classes = values == [*range(len(values))] or (has_bands and preview.tables(index, ()))
    are_claims = not (are_policies or (len(values) > 2 and are_classes))
    is_long = len(values) > HEAD_ROWS // 2
    if roles.claims is None and not vocabulary.is_plain_count(name):
        return is_long and are_claims and roles.policies is None
    if is_frame:  # whose table would have its classes beside it, or in the index
        return is_long or not are_policies or "claims" in roles.given or fold(name) != "n"
    return is_long or are_claims


def infer_claims(preview: Preview, roles: Roles, layout: str | None) -> None:
    """Find the claims where no column has a usual name for them, and check a one-letter name."""
    if roles.claims is not None:
        if "claims" not in roles.given and len(fold(preview.names[roles.claims])) == 1:
            _check_letter_name(preview, roles, roles.claims)
        return
    free = preview.unassigned(roles.taken)
    if len(free) == 2 and roles.policies is None and "policies" not in roles.given:
        for claims, policies in (free, free[::-1]):
            if _are_classes_and_counts(preview, claims, policies, roles.by, layout == "table"):
                roles.claims, roles.policies = claims, policies
                roles.notes.append(_BY_CONTENTS)
                return
    if likely := preview.likely_claims(roles.taken):
        roles.claims = _column_of_all_claims(preview, likely, free)
    elif len(free) == 1 and _could_be_claims(preview, free[0], roles):
        roles.claims = free[0]
        roles.notes.append(_ONLY_OTHER if roles.policies is not None else WarningNote(_ONLY_OTHER))
    else:
        raise InputError(
            f"no column is named as the claims. {_claims_hint(preview, roles)}"
            f"{describe_columns(preview.names)} Choose it with {flag('claims', 'COLUMN')}, and any "
            f"others with --{roles.option} or --exposure."
        )


def _column_of_all_claims(preview: Preview, likely: list[int], free: list[int]) -> int:
    """Return the one of the `likely` columns that includes the others, or ask which is meant."""
    first, *others = (preview.names[index] for index in likely)
    is_plain, event = vocabulary.is_plain_count, str(event_in(first))
    if not is_plain(first):  # Fatal_crashes may be a part of Total
        likely = likely + [i for i in free if i not in likely and _is_total(preview, i, likely[0])]
    elif all(event in fold(name) and not is_plain(name) for name in others):
        return likely[0]  # Total_crashes includes Fatal_crashes, but not Injuries
    return vocabulary.only_column(likely, preview.names, "claims")


def _is_total(preview: Preview, total: int, part: int) -> bool:
    pairs = zip(preview.numbers(total), preview.numbers(part), strict=False)
    is_named = fold(preview.names[total]) in ("total", "tot", "all", "sum")
    return is_named and preview.is_whole(total) and all(whole >= some for whole, some in pairs)


def _check_letter_name(preview: Preview, roles: Roles, letter: int) -> None:
    """If the claims are named "k", "n" or "x", look for a likelier column, or ask which it is."""
    if roles.policies is not None and preview.tables(letter, roles.by):
        return
    names = preview.names
    rivals = [
        index
        for index in preview.likely_claims(roles.taken)
        if not vocabulary.is_flag(names[index]) or max(preview.numbers(index)) > 1
    ]
    is_free = roles.policies is None and not roles.exposure and "policies" not in roles.given
    for index in preview.unassigned(roles.taken) if is_free and fold(names[letter]) == "n" else ():
        has_zero = 0 in preview.numbers(index)
        if vocabulary.is_identifier(names[index]) or not (names[index] or has_zero):
            continue
        if preview.is_table(index, letter, roles.by):
            roles.claims, roles.policies = index, letter
            roles.notes.append(_BY_CONTENTS)
            return
        if names[index] and has_zero and len(preview.rows) > 4 and preview.tables(index, roles.by):
            rivals.append(index)
    vocabulary.only_column([*dict.fromkeys(rivals), letter], names, "claims")


def infer_policies(preview: Preview, roles: Roles, layout: str | None) -> None:
    """Find the policies of a table where no column has a usual name for them."""
    if (claims := roles.claims) is None or "policies" in roles.given:
        return
    if roles.policies is not None:
        _ignore_rate(preview, roles, claims, roles.policies)
        return
    if len(roles.exposure) == 1:
        _check_exposure_as_policies(preview, roles, claims, layout)
    if roles.policies is None and not roles.exposure:
        for index, name in enumerate(preview.names):
            is_named = index not in roles.taken and fold(name) in vocabulary.TABLE_POLICIES
            is_size = fold(name) in vocabulary.GROUP_SIZES and preview.tables(claims, roles.by)
            if is_named and (is_size or preview.is_table(claims, index, roles.by)):
                roles.policies = index
                return
    if roles.policies is None and layout == "table":
        free = preview.unassigned(roles.taken)
        if len(free) != 1 or preview.names[free[0]]:  # one nameless column is taken as it is
            free = [*filter(preview.is_measure, free)]
        if len(free) != 1:
            raise InputError(
                f"no column is named as the policies. {_suggest(preview, free)}"
                f"{describe_columns(preview.names)} Choose it with {flag('policies', 'COLUMN')}."
            )
        roles.policies = free[0]


def _ignore_rate(preview: Preview, roles: Roles, claims: int, counter: int) -> None:
    """Do not take a column called Frequency as the policies if it is a rate of claims."""
    if not has_word("freq|frequency|frequencies", preview.names[counter]):
        return
    for index in (*roles.exposure, *preview.unassigned(roles.taken)):
        if is_ratio(*preview.aligned(counter, claims, index)):
            roles.policies = None
            roles.notes.append(
                f"The {preview.label(counter)} was not used: it is the claims over "
                f"{preview.label(index)}."
            )
            return


def _check_exposure_as_policies(
    preview: Preview, roles: Roles, claims: int, layout: str | None
) -> None:
    """Decide whether the exposure column counts a table's policies, as policy years may."""
    (index,) = roles.exposure
    largest = max(preview.numbers(index), default=0)
    is_given = "exposure" in roles.given
    if layout == "table" and not is_given and not preview.unassigned(roles.taken):
        roles.policies, roles.exposure = index, ()
    if largest < 10 or layout is not None:
        return
    is_table = preview.is_table(claims, index, roles.by)
    is_long_run = max(map(len, preview.tables(claims, roles.by)), default=0) > 4
    if not (is_table or is_long_run or preview.is_stacked(claims, index)):
        return
    name = preview.label(index)
    as_table = f"{flag(roles.option, 'COLUMN')} reads it as the size of each class"
    if is_given:
        warning = f"The rows look like a table counted in {name}; {as_table}."
        roles.notes.append(WarningNote(warning))
    elif is_table and (largest > 366 or has_word(r"\w*years", preview.names[index])):
        roles.policies, roles.exposure = index, ()
        roles.notes.append(WarningNote(
            f"Read as a table counted in {name}, each unit of which stands for one policy. If "
            f"each row is one policy or one total, pass {flag('exposure', 'COLUMN')}."
        ))  # fmt: skip
    else:
        raise InputError(
            f"{preview.label(claims)} runs through the classes, so this may be a table counted in "
            f"{name}. {as_table}, and {flag('exposure', 'COLUMN')} as each row's exposure."
        )


def _could_be_claims(preview: Preview, index: int, roles: Roles) -> bool:
    name, values = preview.names[index], preview.numbers(index)
    is_other = is_amount(name) or vocabulary.is_identifier(name) or vocabulary.is_no_count(name)
    if is_other or not preview.is_whole(index):
        return False
    if roles.policies is not None:
        return min(values) == 0 or (min(values) <= 2 and len(values) <= 30)
    if has_word(vocabulary.FACTOR, name) or (preview.is_identifier(index) and len(values) > 3):
        return False
    are_totals = any(sum(preview.numbers(i)) > sum(values) for i in roles.exposure)
    return "policies" in roles.given or (bool(roles.exposure) and (min(values) <= 2 or are_totals))


def _are_classes_and_counts(
    preview: Preview, claims: int, policies: int, by: Collection[int], is_table: bool
) -> bool:
    """Tell whether two columns are a table: small distinct classes beside larger counts."""
    classes, counts = preview.numbers(claims), preview.numbers(policies)
    keys = {tuple(row[i] for i in (claims, *by)) for row in preview.rows if clean(row[claims])}
    if not 2 <= len(classes) <= len(keys) or min(classes) > 2 or not preview.is_whole(claims):
        return False
    first, second = preview.names[claims], preview.names[policies]
    if vocabulary.is_identifier(first) or is_amount(second) or preview.is_identifier(policies):
        return False
    if vocabulary.is_plain_count(second) and not event_in(first):
        return False
    if not is_table and (vocabulary.is_no_count(first) or has_word(vocabulary.TRAFFIC, second)):
        return False
    return max(counts) > (max(classes) if is_table else max(2 * max(classes), 9))


def _claims_hint(preview: Preview, roles: Roles) -> str:
    """Return a sentence on which columns may be the claims, or on why none is."""
    if likely := _possible_claims(preview, roles):
        return _suggest(preview, likely)
    for index, name in enumerate(preview.names):
        if event_in(name) and index not in roles.taken:
            if is_amount(name):
                return f"The {preview.label(index)} holds amounts, not counts. "
            if vocabulary.is_identifier(name) or preview.is_serial(index):
                return "This looks like one row per claim; a fit needs one row per policy. "
    return ""


def _possible_claims(preview: Preview, roles: Roles) -> list[int]:
    """Return the columns of counts that are worth suggesting as the claims."""
    names = preview.names
    possible = [
        i
        for i in preview.unassigned(roles.taken)
        if preview.is_whole(i) and (preview.is_measure(i) or fold(names[i]) == "y")
        if not (vocabulary.is_no_count(names[i]) or has_word(vocabulary.NUMBERED, names[i]))
        if not (preview.is_serial(i) or preview.is_like_amounts(i))
    ]
    # A name that says "the number of" is better evidence than small whole numbers are.
    named = [i for i in possible if vocabulary.is_number_of(names[i]) or fold(names[i]) == "y"]
    return [i for i in named if min(preview.numbers(i)) == 0] or [
        i
        for i in possible
        if max(preview.numbers(i)) > 1
        if 0 in preview.numbers(i) or i in named or has_word("num|number|total", names[i])
    ]


def _suggest(preview: Preview, likely: list[int]) -> str:
    return f"It may be {listed(map(preview.label, likely), 5)}. " if likely else ""


# For `choose_words`: the nouns that the names of columns suggest.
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


def choose_words(preview: Preview, roles: Roles, durations: Collection[int]) -> Words:
    """Return the nouns for messages, such as crashes, sites and miles, from the columns' names."""
    name = "" if roles.claims is None else preview.names[roles.claims]
    # "Injury_crashes" are crashes, and "accident claims" are claims.
    is_event = event_in(name) and not has_word(r"\w*(?:claim|clm)\w*", name)
    stem = next((stem for stem in _EVENTS if is_event and stem in words_of(name)), None)
    claim = _EVENTS[stem] if stem else ("claim", "claims")
    noun = _counted_noun(preview, roles)
    if not noun and stem and _are_road_sites(preview.names, stem):
        noun = "site"
    policy = (noun, noun + "s") if noun else ("policy", "policies")
    units = ["year" if i in durations else _unit(preview.names[i]) for i in roles.exposure]
    return Words(*claim, *policy, "-".join(map(str, units)) if units and all(units) else None)


def _counted_noun(preview: Preview, roles: Roles) -> str | None:
    """Return what a table counts, or the period that each row covers, if a name says so."""
    if roles.policies is not None:
        found = re.search(rf"\b({_COUNTED})s?\b", words_of(preview.names[roles.policies]))
        return found[1].replace("policyyear", "policy year") if found else None
    for index, name in enumerate(preview.names):
        found = re.fullmatch(rf"(?:\w+ )?({PERIODS})", words_of(name))
        periods = {row[index] for row in preview.rows} if found else ()
        if found and index not in roles.numeric and len(periods) == len(preview.rows) > 2:
            return found[1] if _are_period_totals(preview, roles) else None
    return None


def _are_road_sites(names: list[str], event: str) -> bool:
    is_road = event in ("crash", "collision") or any(has_word(_ROAD, name) for name in names)
    return is_road and not any(has_word(_INSURANCE, name) for name in names)


def _are_period_totals(preview: Preview, roles: Roles) -> bool:
    """Tell whether the rows are periods' totals, and not a few policies of different years."""
    counts = [] if roles.claims is None else preview.numbers(roles.claims)
    return len(preview.names) <= len(roles.taken) + 1 or min(counts, default=0) > 0


def _unit(name: str) -> str | None:
    found = [unit for unit, words in _UNITS.items() if has_word(words, name)]
    is_scaled = has_word(r"\d+|thousands?|millions?|hundreds?|k|m|mn|per", name)
    return found[0] if len(found) == 1 and not is_scaled else None
