"""Checks that the rows are what their columns suggest: a frequency table, or a list of policies.

The claims column is checked too, since amounts, rates, serial numbers and flags can all have the
name of a count. Where the data allow two readings they are refused, or read with a warning.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base.errors import Code, InputError
from .._base.rows import OPEN
from .._base.validate import Floats, Integers
from .._base.words import counted, flag, quoted
from .._sources.cells import clean
from .._sources.source import DATA
from .._sources.typed import as_numbers
from . import names as vocabulary
from .column_checks import TableRows, check_exposure, check_keys, note_exposure
from .names import POLICIES, event_in, fold, has_word
from .portfolio import BAND_AS_DATE, Portfolio
from .sample import Preview

_DATE_SERIALS = (36_526, 54_789)  # 2000 to 2049, as a spreadsheet counts days
_BY_CHANCE = 10  # half years with an even count each: one chance in a thousand
_PER_CLAIM = (
    "this looks like one row per claim, not one row per policy: {}. A fit needs each policy's "
    "number of claims, the policies without any included."
)


def check_layout(
    data: Portfolio, preview: Preview, segment: Integers | None, has_layout: bool
) -> None:
    """Refuse rows that could be read in two ways, and note what was assumed.

    `has_layout` says whether the user gave the layout. A regression has no `segment`.
    """
    roles = data.roles
    is_guessed = not has_layout and "policies" not in roles.given
    if data.policies is not None:
        _check_table(data, preview, segment, is_guessed)
    elif is_guessed:
        _note_unused_weights(data, preview)
        if not roles.exposure:
            _refuse_hidden_table(data, preview, segment)
    if roles.exposure:
        check_exposure(data, preview)
    elif "exposure" not in roles.given and (data.policies is None or segment is None):
        note_exposure(preview, roles.taken, data.notes)
    if segment is None and "policy" not in roles.given:
        check_keys(data, preview)


def _note_unused_weights(data: Portfolio, preview: Preview) -> None:
    for index, name in enumerate(preview.names):
        if fold(name) in ("weight", "weights", "wt") and index not in data.roles.taken:
            remedy = f"If it counts policies, pass {flag(data.roles.option, 'COLUMN')}."
            data.warn(f"The {data.name(index)} was not used. {remedy}")


def _refuse_hidden_table(data: Portfolio, preview: Preview, segment: Integers | None) -> None:
    """Refuse a list of policies that may be a table whose columns have unusual names."""
    roles, at = data.roles, data.roles.claims
    assert at is not None
    one_each = flag(roles.option, "none") if segment is None else flag("layout", "policies")
    choose = f"{flag(roles.option, 'COLUMN')} if so, or {one_each} if each row is one policy."
    if found := _hidden_policies(data, preview, segment, at):
        why, index, advice = found
        raise InputError(
            f"{why} in {data.name(at)}, so this may be a table with its policies in "
            f"{data.name(index)}. Pass {choose}{advice}"
        )
    for index in preview.unassigned(roles.taken) if "claims" not in roles.given else ():
        if 0 in preview.numbers(index) and preview.is_table(index, at, roles.by):
            raise InputError(
                f"{data.name(at)} falls off like the policies of a table whose claims are in "
                f"{data.name(index)}. Pass {flag('claims', 'COLUMN')} and {choose}"
            )


def _hidden_policies(
    data: Portfolio, preview: Preview, segment: Integers | None, at: int
) -> tuple[str, int, str] | None:
    """If an unused column may count policies, return the evidence, the column and more advice."""
    counters = [i for i in preview.unassigned(data.roles.taken) if preview.is_measure(i)]
    for index in counters:
        if preview.is_stacked(at, index):
            return "the classes recur evenly", index, ""
    for index in counters:
        if preview.is_table(at, index, data.roles.by):
            return "no value repeats", index, ""
    # A few policies in a frame's columns or in a regression are no cause for suspicion.
    is_suspect = segment is not None and (not data.source.is_frame or at in data.source.index)
    is_suspect &= bool(counters) and data.sizes[data.is_data].sum() > 1
    if not is_suspect or _repeats(data, segment):
        return None
    cure = f"is the exposure, pass {flag('exposure', 'COLUMN')}."
    likely = preview.likely_exposures(data.roles.taken)
    return "no value repeats", counters[0], f" If {data.name(likely[0])} {cure}" if likely else ""


def _check_table(
    data: Portfolio, preview: Preview, segment: Integers | None, is_guessed: bool
) -> None:
    """Check a table's classes and policies. It `is_guessed` if no option said that it is one."""
    table, roles = TableRows(data), data.roles
    if not table.valid.any():
        return
    if is_guessed:
        _refuse_odd_classes(data, table)
    is_repeated = _repeats(data, segment)
    table.check_weights(preview)
    if is_guessed:
        _check_for_totals(data, table, is_repeated, segment is None and bool(roles.by))
    if segment is not None:
        if is_repeated and not roles.exposure:
            data.notes.append("Rows with the same number of claims were added up.")
        elif not is_repeated and data.highest is not None:
            _refuse_overlap(data, table.claims_column, data.highest, segment)
    if "policies" not in roles.given:
        table.check_fractions(1 if segment is None else len({*segment[table.valid]}))
    if "exposure" not in roles.given:
        table.refuse_total_exposure()


def _refuse_odd_classes(data: Portfolio, table: TableRows) -> None:
    """Refuse classes that look like dates, or that are too far apart for a frequency table."""
    claims, at = data.values[table.claims_column], table.claims_column
    is_date = table.valid & (claims >= _DATE_SERIALS[0]) & (claims <= _DATE_SERIALS[1])
    if claims[table.valid & ~is_date].max(initial=-1) in range(100):
        why = f"is far from the other classes, and may be a date. {BAND_AS_DATE}"
        why += f" Or pass {table.choose}."
        data.refuse({at: is_date}, lambda _, cell: f"{quoted(clean(cell))} {why}")
    if _are_scattered(data, claims, data.values[table.column]):
        raise InputError(
            f"{data.name(at)} does not run through neighbouring classes, as a frequency table "
            f"does. {table.totals_hint()} Pass {table.choose} if it is a table."
        )


def _check_for_totals(
    data: Portfolio, table: TableRows, is_repeated: bool, is_regression: bool
) -> None:
    """Refuse, or warn of, rows that may be totals or single policies rather than classes."""
    claims = data.name(table.claims_column)
    if (is_repeated or is_regression) and _rise_together(table.claims, table.weights):
        why = f"{claims} rises with {table.name}, as it does in totals. {table.totals_hint()}"
        if is_regression:
            raise InputError(f"{why} Pass {table.choose} if each row stands for that many alike.")
        data.warn(f"The {why}")
    # On a policy's row, "drivers" or "frequency" is a rating factor.
    if is_repeated and any(fold(table.heading) in tier for tier in POLICIES[1:]):
        raise InputError(
            f"values repeat in {claims}, so {table.name} may not count policies. Pass "
            f"{table.choose} if it does, or {table.decline} if each row is one policy."
        )


def _rise_together(claims: Floats, policies: Floats) -> bool:
    """Tell whether rows with more claims have more policies, as totals do and classes do not."""
    varies = len(claims) > 3 and np.ptp(claims) > 0 and np.ptp(policies) > 0
    return bool(varies and policies.max() > 5 and np.corrcoef(claims, policies)[0, 1] > 0.3)


def _refuse_overlap(data: Portfolio, at: int, highest: Integers, segment: Integers) -> None:
    order, claims = np.flatnonzero(data.is_data), data.values[at]
    exposure = np.zeros(len(claims)) if data.exposure is None else data.exposure
    order = order[np.lexsort([-highest[order], claims[order], exposure[order], segment[order]])]
    before, after = order[:-1], order[1:]
    is_same = (segment[before] == segment[after]) & (exposure[before] == exposure[after])
    overlaps = is_same & (claims[after] <= highest[before])
    if overlaps.any():
        first = overlaps.argmax()
        other = clean(data.columns[at].cell(before[first]))
        is_open = highest[before[first]] == OPEN
        where = "lies within an open class" if is_open else "overlaps another"
        data.refuse(
            {at: np.arange(len(claims)) == after[first]},
            lambda _, cell: f"the class {quoted(clean(cell))} {where}, {quoted(other)}.",
        )


def check_zeros(data: Portfolio, zeros: str | None, has_floor: bool) -> None:
    """Refuse, or warn of, data without zero claims, unless the user has said what that means."""
    assert data.claims is not None
    lowest = np.fmin.reduce(data.claims[data.is_data])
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
            data.warn(f"No row has zero claims. {advice}", Code.NO_ZERO_CLASS)
    elif zeros is None and not data.source.is_frame:
        hint = f" {TableRows(data).totals_hint()}" if lowest > 1 else ""
        raise InputError(f"the table {start} {advice}{hint}")
    else:
        data.warn(f"The table {start} {advice}")


def _are_scattered(data: Portfolio, claims: Floats, policies: Floats) -> bool:
    """Tell whether many policies are in classes without a neighbour, so that these are totals."""
    highest = np.full(len(claims), -1) if data.highest is None else data.highest
    claims, policies, highest = claims[data.is_data], policies[data.is_data], highest[data.is_data]
    has_neighbour = np.isin(claims - 1, np.fmax(claims, highest)) | np.isin(claims + 1, claims)
    alone = (claims > 2) & (policies > 4) & ~has_neighbour & (highest < 0)
    return bool(policies[alone].sum() > policies.sum() / 4)


def _repeats(data: Portfolio, segment: Integers | None) -> bool:
    """Tell whether a class occurs twice in a segment."""
    if (data.sizes[data.is_data] > 1).any():
        return True
    keys = [key[data.is_data] for key in (data.claims, segment, data.highest) if key is not None]
    return len(np.unique(np.column_stack(keys), axis=0)) < len(keys[0])


def check_claims(data: Portfolio, preview: Preview, is_confirmed: bool) -> None:
    """Refuse amounts, serial numbers, flags and lists of claims; warn of rates.

    `is_confirmed` says whether the user gave the layout or said what the lack of zeros means.
    """
    claims, index = data.claims, data.roles.claims
    if claims is None or index is None or not data.is_data.any():
        return
    if data.exposure is not None:
        _warn_of_rate(data, claims, data.exposure, index)
    if data.policies is not None:
        return
    counts = claims if data.is_data.all() else claims[data.is_data]
    least, most = np.fmin.reduce(counts), np.fmax.reduce(counts)
    if least > 0 and data.sizes[data.is_data].sum() > 1:
        _check_claim_list(data, preview, index, most, is_confirmed)
    if "claims" in data.roles.given:
        return
    insist = f"Choose the counts with {flag('claims', 'COLUMN')}, even if it is this column."
    if preview.is_serial(index) and not data.roles.exposure:
        why = f"{data.name(index)} holds serial numbers"
        raise InputError(f"{_PER_CLAIM.format(why)} {insist}")
    if least == 0 and most >= 20 and _are_amounts(data, claims):
        why = f"{data.name(index)} looks like amounts, not counts: its values are"
        if np.fmin.reduce(counts[counts > 0]) >= 20:
            raise InputError(f"{why} either 0 or large. {insist}")
        data.warn(f"The {why} mostly 0 or large. {insist}")
    if most == 1 and data.highest is None:
        _check_flag(data, preview, index)


def _warn_of_rate(data: Portfolio, claims: Floats, exposure: Floats, index: int) -> None:
    """Warn of counts that were divided by the exposure, and happen to be whole."""
    name = data.spec.names[index]
    telling = np.flatnonzero(data.is_data & (claims > 0))
    telling = telling[(exposure[telling] != 1) & (exposure[telling] > 0)]
    if not len(telling):
        return
    counts = claims[telling] * exposure[telling]
    # The rows where a count times the exposure would seldom be whole; an exposure of 0.33 is 1/3.
    sizes = data.sizes[telling] * (1 if data.policies is None else data.policies[telling])
    odd = sizes[exposure[telling] % 1 > 0].sum()
    are_whole = bool((np.abs(counts - counts.round()) < 0.011 * np.minimum(counts, 2)).all())
    # In tables, Freq is as often a count.
    needed = 1 if has_word(r"\w*freq\w*", name) else _BY_CHANCE
    if has_word("rate|ratio", name) or (are_whole and odd >= needed):
        data.warn(
            f"The {data.name(index)} looks like a rate, but was read as counts, so the exposure "
            f"would divide it twice. {vocabulary.RATE_CURE}"
        )


def _check_claim_list(
    data: Portfolio, preview: Preview, index: int, most: float, is_confirmed: bool
) -> None:
    """Refuse, or warn of, rows without zeros that look like one row a claim."""
    others = [(i, name) for i, name in enumerate(preview.names) if i not in data.roles.taken]
    keys = [i for i, name in others if event_in(name) and vocabulary.is_identifier(name)]
    details = [i for i, name in others if vocabulary.is_amount(name) or has_word("date", name)]
    if not (keys or most == 1):
        return
    why = f"{data.name(keys[0])} tells claims apart" if keys else "every row has one claim"
    if (keys or details) and not is_confirmed and data.has_bands:
        raise InputError(
            f"{_PER_CLAIM.format(why)} Pass {flag('layout', 'policies')} if the rows are policies."
        )
    data.warn("T" + _PER_CLAIM.format(why)[1:])


def _are_amounts(data: Portfolio, claims: Floats) -> bool:
    """Tell whether there are few small counts, and zeros where dozens would be expected."""
    some = data.is_data & (claims >= 20)
    if 3 * data.sizes[data.is_data & (claims > 0) & ~some].sum() > data.sizes[some].sum():
        return False
    exposure = data.sizes * (1 if data.exposure is None else np.nan_to_num(data.exposure))
    none = data.is_data & (claims == 0) & (exposure > 0)
    expected = claims[some] @ data.sizes[some] * exposure[none].sum()
    is_common = claims[some].min() >= 100 or data.sizes[none].sum() > data.sizes[some].sum() / 3
    return bool(is_common and expected > 20 * exposure[some].sum() * data.sizes[none].sum())


def _check_flag(data: Portfolio, preview: Preview, index: int) -> None:
    """Refuse, or warn of, claims of 0 and 1 that may only flag the counts in another column."""
    name, taken = preview.names[index], data.roles.taken
    is_flag = data.is_truth or vocabulary.is_flag(name)
    likely = preview.likely_claims(taken)
    named = [i for i in likely if is_flag or event_in(preview.names[i]) == event_in(name)]
    for other in named + _flagged_columns(preview, index, [*taken, *named], is_flag)[:5]:
        # All the rows are read, since the first may have too few claims to tell.
        scan = data.source.scan(replace(data.spec, numeric=(index, other), verbatim=()))
        is_data = scan.kinds == DATA
        flags, counts = (as_numbers(scan.columns[i], data.mark)[is_data] for i in (index, other))
        agrees = not ((flags > 0) != (counts > 0))[counts >= 0].any()
        is_count = 1 < np.fmax.reduce(counts, initial=0) < 1000
        if is_count and ((is_flag and other in named) or agrees):
            why = (
                f"{data.name(index)} holds only 0 and 1, as a flag does, and {data.name(other)} "
                f"may be the number of claims. Choose one with {flag('claims', 'COLUMN')}."
            )
            if is_flag or other in named:
                raise InputError(why)
            data.warn(f"The {why}")
    if is_flag:
        data.warn(
            f"The {data.name(index)} holds only 0 and 1. If it flags the policies that claimed, "
            "those with several claims count as one."
        )


def _flagged_columns(preview: Preview, index: int, taken: list[int], is_flag: bool) -> list[int]:
    """Return the columns of counts that the zeros and ones of column `index` may be a flag for."""
    flags = preview.numbers(index)
    return [
        i
        for i in preview.unassigned(taken)
        if preview.is_measure(i)
        and preview.is_whole(i)
        and (0 in preview.numbers(i)) == (0 in flags)
        if is_flag or [min(value, 1) for value in preview.numbers(i)] == flags
    ]
