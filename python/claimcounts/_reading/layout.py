"""Checks that the rows are what their columns made them seem: a table, or policies."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base.errors import Code, InputError
from .._base.rows import OPEN
from .._base.validate import Floats, Integers
from .._base.words import WarningNote, counted, flag, quoted
from .._sources.cells import clean
from .._sources.source import DATA
from .._sources.typed import as_numbers
from . import names as vocabulary
from .column_checks import (
    check_exposure,
    check_keys,
    check_weights,
    note_exposure,
    question_fractions,
    question_large_exposure,
    totals_hint,
)
from .names import POLICIES, event_in, fold, says
from .portfolio import BAND_AS_DATE, Portfolio
from .sample import Preview

_DATE_SERIALS = (36_526, 54_789)  # 2000 to 2049, as a spreadsheet counts days


def check_layout(data: Portfolio, sample: Preview, segment: Integers | None, is_told: bool) -> None:
    """Refuse rows that could be read in two ways, and note what was assumed.

    `is_told` says whether the user gave the layout. A regression has no `segment`.
    """
    assert data.claims is not None
    roles = data.roles
    is_doubted = not is_told and "policies" not in roles.given
    if data.policies is not None:
        _check_table(data, sample, segment, is_doubted)
    elif is_doubted:
        _note_unused_weights(data, sample)
        if not roles.exposure:
            _refuse_hidden_table(data, data.claims, sample, segment)
    if roles.exposure:
        check_exposure(data, sample)
    elif "exposure" not in roles.given and (data.policies is None or segment is None):
        note_exposure(sample, roles.taken, data.notes)
    if segment is None and "policy" not in roles.given:
        check_keys(data, sample)


def _note_unused_weights(data: Portfolio, sample: Preview) -> None:
    for index, name in enumerate(sample.names):
        if fold(name) in ("weight", "weights", "wt") and index not in data.roles.taken:
            remedy = f"If it counts policies, pass {flag(data.roles.option, 'COLUMN')}."
            data.notes.append(WarningNote(f"The {data.name(index)} was not used. {remedy}"))


def _refuse_hidden_table(
    data: Portfolio, claims: Floats, sample: Preview, segment: Integers | None
) -> None:
    """Refuse a list of policies that may be a table with an unusual name for its counts."""
    roles, at = data.roles, data.plan.numeric[0]
    spare = sample.spare(roles.taken)
    counters = [i for i in spare if sample.is_measure(i)]
    stacked = [i for i in counters if sample.is_stacked(at, i)]
    falling = [i for i in counters if sample.is_table(at, i, roles.by)]
    # A few policies in a frame's columns or in a regression are no cause for doubt.
    is_wary = segment is not None and (not data.source.is_frame or at in data.source.index)
    is_wary &= bool(counters) and data.sizes[data.live].sum() > 1
    one_each = flag(roles.option, "none") if segment is None else flag("layout", "policies")
    if stacked or falling or (is_wary and not _repeats(data, claims, segment)):
        likely = [] if stacked or falling else sample.likely_exposures(roles.taken)
        as_exposure = [
            f"If {data.name(index)} is the exposure, pass {flag('exposure', 'COLUMN')}."
            for index in likely[:1]
        ]
        raise InputError(" ".join([
            f"{'the classes recur evenly' if stacked else 'no value repeats'} in {data.name(at)}, "
            "so this may be a table with its policies in "
            f"{data.name((stacked or falling or counters)[0])}. Pass "
            f"{flag(roles.option, 'COLUMN')} if so, or {one_each} if each row is one policy.",
            *as_exposure,
        ]))  # fmt: skip
    for index in spare if "claims" not in roles.given else ():
        if 0 in sample.numbers(index) and sample.is_table(index, at, roles.by):
            raise InputError(
                f"{data.name(at)} falls off like the policies of a table whose claims are in "
                f"{data.name(index)}. Pass {flag('claims', 'COLUMN')} and "
                f"{flag(roles.option, 'COLUMN')} if so, or {one_each} if each row is one policy."
            )


def _check_table(
    data: Portfolio, sample: Preview, segment: Integers | None, is_doubted: bool
) -> None:
    claims, policies = data.claims, data.policies
    assert claims is not None
    assert policies is not None
    roles, live = data.roles, data.live & (policies >= 0) & (claims >= 0)
    at, counter = data.plan.numeric[:2]
    name, choose = data.name(counter), flag(roles.option, "COLUMN")
    if not live.any():
        return
    is_date = live & (claims >= _DATE_SERIALS[0]) & (claims <= _DATE_SERIALS[1])
    if is_doubted and claims[live & ~is_date].max(initial=-1) in range(100):
        why = f"is far from the other classes, and may be a date. {BAND_AS_DATE} Or pass {choose}."
        data.refuse({at: is_date}, lambda _, cell: f"{quoted(clean(cell))} {why}")
    if is_doubted and _are_scattered(data, claims, policies):
        raise InputError(
            f"{data.name(at)} does not run through neighbouring classes, as a frequency table "
            f"does. {totals_hint(data)} Pass {choose} if it is a table."
        )
    is_repeated = _repeats(data, claims, segment)
    check_weights(data, sample, live)
    is_regression = segment is None and bool(roles.by)
    if (
        is_doubted
        and (is_repeated or is_regression)
        and _rise_together(claims[live], policies[live])
    ):
        why = f"{data.name(at)} rises with {name}, as it does in totals. {totals_hint(data)}"
        if is_regression:
            raise InputError(f"{why} Pass {choose} if each row stands for that many alike.")
        data.notes.append(WarningNote(f"The {why}"))
    if is_repeated:
        # On a policy's row, "drivers" or "frequency" is a rating factor.
        if is_doubted and any(fold(data.plan.names[counter]) in tier for tier in POLICIES[1:]):
            raise InputError(
                f"values repeat in {data.name(at)}, so {name} may not count policies. Pass "
                f"{choose} if it does, or {flag(roles.option, 'none')} if each row is one policy."
            )
        if not roles.exposure and segment is not None:
            data.notes.append("Rows with the same number of claims were added up.")
    elif data.highest is not None and segment is not None:
        _refuse_overlap(data, claims, data.highest, segment)
    if "policies" not in roles.given:
        question_fractions(data, live, 1 if segment is None else len({*segment[live]}))
    if data.exposure is not None and "exposure" not in roles.given:
        question_large_exposure(data, live)


def _rise_together(claims: Floats, policies: Floats) -> bool:
    """Tell totals from classes: in a table, the classes with more claims have fewer policies."""
    varies = len(claims) > 3 and np.ptp(claims) > 0 and np.ptp(policies) > 0
    return bool(varies and policies.max() > 5 and np.corrcoef(claims, policies)[0, 1] > 0.3)


def _refuse_overlap(data: Portfolio, claims: Floats, highest: Integers, segment: Integers) -> None:
    order = np.flatnonzero(data.live)
    exposure = np.zeros(len(claims)) if data.exposure is None else data.exposure
    order = order[np.lexsort([-highest[order], claims[order], exposure[order], segment[order]])]
    before, after = order[:-1], order[1:]
    is_same = (segment[before] == segment[after]) & (exposure[before] == exposure[after])
    overlaps = is_same & (claims[after] <= highest[before])
    if overlaps.any():
        at, first = data.plan.numeric[0], overlaps.argmax()
        other = clean(data.columns[at].cell(before[first]))
        where = (
            "lies within an open class" if highest[before[first]] == OPEN else "overlaps another"
        )
        data.refuse(
            {at: np.arange(len(claims)) == after[first]},
            lambda _, cell: f"the class {quoted(clean(cell))} {where}, {quoted(other)}.",
        )


def check_zeros(data: Portfolio, zeros: str | None, has_floor: bool) -> None:
    """Question data without a class of no claims, unless the user has said what that means."""
    assert data.claims is not None
    lowest = np.fmin.reduce(data.claims[data.live])
    if not lowest > 0 or has_floor or zeros == "observed" or (zeros == "truncated" and lowest == 1):
        return
    remedy = f"Pass {flag('zeros', 'truncated')} if policies without claims were not recorded"
    if lowest > 1:
        remedy = (
            f"Pass --within {lowest:.0f}: (within=({lowest:.0f}, None)) if fewer claims were not "
            f"recorded, {flag('zeros', 'truncated')} if only the zeros were not"
        )
    advice = f"{remedy}, or {flag('zeros', 'observed')} if there were none."
    start = f"starts at {counted(lowest, 'claim', 'claims')}."
    if data.policies is None:
        if lowest <= 3:  # or else the rows are totals
            data.notes.append(WarningNote(f"No row has zero claims. {advice}", Code.NO_ZERO_CLASS))
    elif zeros is None and not data.source.is_frame:
        hint = f" {totals_hint(data)}" if lowest > 1 else ""
        raise InputError(f"the table {start} {advice}{hint}")
    else:
        data.notes.append(WarningNote(f"The table {start} {advice}"))


def _are_scattered(data: Portfolio, claims: Floats, policies: Floats) -> bool:
    """Tell totals from classes: many policies never share a class that has no neighbour."""
    highest = np.full(len(claims), -1) if data.highest is None else data.highest
    claims, policies, highest = claims[data.live], policies[data.live], highest[data.live]
    has_neighbour = np.isin(claims - 1, np.fmax(claims, highest)) | np.isin(claims + 1, claims)
    alone = (claims > 2) & (policies > 4) & ~has_neighbour & (highest < 0)
    return bool(policies[alone].sum() > policies.sum() / 4)


def _repeats(data: Portfolio, claims: Floats, segment: Integers | None) -> bool:
    if (data.sizes[data.live] > 1).any():
        return True
    keys = [key[data.live] for key in (claims, segment, data.highest) if key is not None]
    return len(np.unique(np.column_stack(keys), axis=0)) < len(keys[0])


# Columns that pass for a number of claims by name, and are something else by their values.

_BY_CHANCE = 10  # half years with an even count each: one chance in a thousand
_PER_CLAIM = (
    "this looks like one row a claim, not one row a policy: {}. A fit needs each policy's number "
    "of claims, the policies without any included."
)


def check_claims(data: Portfolio, sample: Preview, is_told: bool) -> None:
    """Refuse amounts, serial numbers, flags and lists of claims; warn of rates.

    `is_told` says whether the user gave the layout or said what the lack of zeros means.
    """
    claims, index = data.claims, data.roles.claims
    if claims is None or index is None or not data.live.any():
        return
    if data.exposure is not None:
        _question_rate(data, claims, data.exposure, index)
    if data.policies is not None:
        return
    held = claims if data.live.all() else claims[data.live]
    least, most = np.fmin.reduce(held), np.fmax.reduce(held)
    if least > 0 and data.sizes[data.live].sum() > 1:
        _question_list(data, sample, index, most, is_told)
    if "claims" in data.roles.given:
        return
    insist = f"Choose the counts with {flag('claims', 'COLUMN')}, even if it is this column."
    if sample.is_serial(index) and not data.roles.exposure:
        why = f"{data.name(index)} holds serial numbers"
        raise InputError(f"{_PER_CLAIM.format(why)} {insist}")
    if least == 0 and most >= 20 and _are_amounts(data, claims):
        why = f"{data.name(index)} looks like amounts, not counts: its values are"
        if np.fmin.reduce(held[held > 0]) >= 20:
            raise InputError(f"{why} either 0 or large. {insist}")
        data.notes.append(WarningNote(f"The {why} mostly 0 or large. {insist}"))
    if most == 1 and data.highest is None:
        _question_flag(data, sample, index)


def _question_rate(data: Portfolio, claims: Floats, exposure: Floats, index: int) -> None:
    """Look for counts that were divided by the exposure, and happen to be whole."""
    name = data.plan.names[index]
    telling = np.flatnonzero(data.live & (claims > 0))
    telling = telling[(exposure[telling] != 1) & (exposure[telling] > 0)]
    if not len(telling):
        return
    counts = claims[telling] * exposure[telling]
    # The rows where a count times the exposure would seldom be whole; an exposure of 0.33 is 1/3.
    sizes = data.sizes[telling] * (1 if data.policies is None else data.policies[telling])
    odd = sizes[exposure[telling] % 1 > 0].sum()
    are_whole = bool((np.abs(counts - counts.round()) < 0.011 * np.minimum(counts, 2)).all())
    # In tables, Freq is as often a count.
    needed = 1 if says(r"\w*freq\w*", name) else _BY_CHANCE
    if says("rate|ratio", name) or (are_whole and odd >= needed):
        data.notes.append(WarningNote(
            f"The {data.name(index)} looks like a rate, but was read as counts, so the exposure "
            f"would divide it twice. {vocabulary.RATE_CURE}"
        ))  # fmt: skip


def _question_list(
    data: Portfolio, sample: Preview, index: int, most: float, is_told: bool
) -> None:
    others = [(i, name) for i, name in enumerate(sample.names) if i not in data.roles.taken]
    keys = [i for i, name in others if event_in(name) and vocabulary.is_identifier(name)]
    details = [i for i, name in others if vocabulary.is_amount(name) or says("date", name)]
    if not (keys or most == 1):
        return
    why = f"{data.name(keys[0])} tells claims apart" if keys else "every row has one claim"
    if (keys or details) and not is_told and data.has_bands:
        raise InputError(
            f"{_PER_CLAIM.format(why)} Pass {flag('layout', 'policies')} if the rows are policies."
        )
    data.notes.append(WarningNote("T" + _PER_CLAIM.format(why)[1:]))


def _are_amounts(data: Portfolio, claims: Floats) -> bool:
    """Tell whether there are few small counts, and zeros where dozens would be expected."""
    some = data.live & (claims >= 20)
    if 3 * data.sizes[data.live & (claims > 0) & ~some].sum() > data.sizes[some].sum():
        return False
    exposure = data.sizes * (1 if data.exposure is None else np.nan_to_num(data.exposure))
    none = data.live & (claims == 0) & (exposure > 0)
    expected = claims[some] @ data.sizes[some] * exposure[none].sum()
    is_common = claims[some].min() >= 100 or data.sizes[none].sum() > data.sizes[some].sum() / 3
    return bool(is_common and expected > 20 * exposure[some].sum() * data.sizes[none].sum())


def _question_flag(data: Portfolio, sample: Preview, index: int) -> None:
    """Look for the count that a column of zeros and ones may only flag."""
    name, taken = sample.names[index], data.roles.taken
    is_flag = data.is_truth or vocabulary.is_flag(name)
    likely = sample.likely_claims(taken)
    rivals = [i for i in likely if is_flag or event_in(sample.names[i]) == event_in(name)]
    others = [
        i
        for i in sample.spare([*taken, *rivals])
        if sample.is_measure(i) and sample.is_whole(i)
        if (0 in sample.numbers(i)) == (0 in sample.numbers(index))
        if is_flag or [min(value, 1) for value in sample.numbers(i)] == sample.numbers(index)
    ]
    for rival in rivals + others[:5]:  # the first rows may show too few claims to tell
        plan = replace(data.plan, numeric=(index, rival), spelled=())
        columns, kinds, *_ = data.source.scan(plan)
        flags, counts = (as_numbers(columns[i], data.mark)[kinds == DATA] for i in (index, rival))
        agrees = not ((flags > 0) != (counts > 0))[counts >= 0].any()
        is_count = 1 < np.fmax.reduce(counts, initial=0) < 1000
        if is_count and ((is_flag and rival in rivals) or agrees):
            why = (
                f"{data.name(index)} holds only 0 and 1, as a flag does, and {data.name(rival)} "
                f"may be the number of claims. Choose one with {flag('claims', 'COLUMN')}."
            )
            if is_flag or rival in rivals:
                raise InputError(why)
            data.notes.append(WarningNote(f"The {why}"))
    if is_flag:
        data.notes.append(WarningNote(
            f"The {data.name(index)} holds only 0 and 1. If it flags the policies that claimed, "
            "those with several claims count as one."
        ))  # fmt: skip
