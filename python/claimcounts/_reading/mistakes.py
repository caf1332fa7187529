"""Columns that pass for a number of claims by name, and are something else by their values."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base.errors import InputError
from .._base.validate import Floats
from .._base.wording import flag
from .._base.words import Doubt
from .._sources.source import DATA
from .._sources.typed import as_numbers
from . import names as vocabulary
from .names import event_in, says
from .portfolio import Portfolio
from .sample import Preview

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
        data.notes.append(Doubt(f"The {why} mostly 0 or large. {insist}"))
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
        data.notes.append(Doubt(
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
    data.notes.append(Doubt("T" + _PER_CLAIM.format(why)[1:]))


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
            data.notes.append(Doubt(f"The {why}"))
    if is_flag:
        data.notes.append(Doubt(
            f"The {data.name(index)} holds only 0 and 1. If it flags the policies that claimed, "
            "those with several claims count as one."
        ))  # fmt: skip
