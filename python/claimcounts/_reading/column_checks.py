"""Checks of the exposure, weight and policy columns: overlooked, or not what they seem."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from .._base.errors import InputError
from .._base.validate import Flags, Floats
from .._base.words import WarningNote, flag, listed
from .._sources.cells import clean, is_missing
from .._sources.source import DATA
from . import names as vocabulary
from .dates import ORDERS, day_of
from .exposure import DAYS_A_YEAR, Expression
from .names import PERIOD, POLICIES, exposure_rank, fold, is_identifier, names_policies, says
from .portfolio import Portfolio
from .sample import Preview, is_ratio

# Exposures that were overlooked, and columns that only pass for one.

_SERIALS = (20_000, 60_000)  # 1954 to 2064, as a spreadsheet counts days
_LARGEST_LOGARITHM = 25  # of an exposure: 7e10, the vehicle miles of a state
_LONGEST_TERM = 367  # days, of a usual policy
_LIFETIME = 100  # years; a longer term ends on a date such as 9999-12-31, which means "open"
_IN_A_YEAR = {"days": 365, "weeks": 52, "months": 12}


def note_exposure(
    sample: Preview, taken: Collection[int], notes: list[str], computes: bool = True
) -> None:
    """Say that no exposure was found, if some columns could have given it.

    `computes` says whether the reader takes an expression for the exposure.
    """
    start = "No column is named as the exposure, so each row counts as one unit"
    logarithms = [i for i in sample.spare(taken) if _is_log_of_exposure(sample, i)]
    likely = sample.likely_exposures([*taken, *logarithms])
    cures = [*islice(_spans(sample, taken), 1), *(_undo_log(sample, i) for i in logarithms[:1])]
    hints = [f"{why}: pass {_advise(expression, computes)} if so." for why, expression in cures]
    if likely:
        columns = listed(map(sample.label, likely), 3).replace(", col", " or col")
        years = _in_years(sample, likely[0])
        yearly = f", or {_advise(years)} for yearly rates" if years and computes else ""
        hints.append(f"If {columns} is the exposure, pass {flag('exposure', 'COLUMN')}{yearly}.")
    used = [i for i in taken if vocabulary.fold(sample.names[i]) in vocabulary.EXPOSURE[0]]
    if hints:
        notes.append(
            WarningNote(f"{start}. {' '.join(hints)} {flag('exposure', 'none')} does without.")
        )
    elif used:
        notes.append(
            f"The {sample.label(used[0])} has another use here, so each row counts as one unit; "
            f"{flag('exposure', 'COLUMN')} makes it the exposure too."
        )
    elif any(map(sample.is_measure, sample.spare(taken))):
        notes.append(f"{start}; {flag('exposure', 'COLUMN')} chooses one.")


def check_exposure(data: Portfolio, sample: Preview) -> None:
    """Question an exposure that is a logarithm, as the offset of other programs is, or a span."""
    if data.expression is not None:
        data.notes += map(WarningNote, _doubt_span(data, data.expression))
        return
    (index,) = data.roles.exposure
    name = sample.names[index]
    is_named = vocabulary.is_logarithm(name) or _is_offset(sample, index)
    if is_named or _are_logarithms_of_whole_numbers(sample.numbers(index)):
        why, expression = _undo_log(sample, index)
        start = "The exposure multiplies the mean, unlike an offset"
        data.notes.append(WarningNote(f"{start}. {why}: pass {_advise(expression)} if so."))


def _doubt_span(data: Portfolio, expression: Expression) -> Iterator[str]:
    """Look for terms with no real end, and for dates that a spreadsheet left as numbers."""
    if expression.dates:
        days = [data.values[i][data.live] for i in expression.dates]
        longest = np.fmax.reduce(np.ptp(days, axis=0), initial=0) / DAYS_A_YEAR
        if longest > _LIFETIME:
            yield (
                f"The dates of {data.name_exposure()} lie up to {longest:,.0f} years apart. If a "
                "date stands for no end, replace it by the day up to which claims were counted."
            )
    elif expression.tree.kind == "sum" and len(expression.columns) == 2:
        values = np.array([data.values[i][data.live] for i in expression.columns])
        if _SERIALS[0] < np.fmin.reduce(values, None) <= np.fmax.reduce(values, None) < _SERIALS[1]:
            yield (
                f"The columns of {data.name_exposure()} look like a spreadsheet's numbers for "
                "dates, whose difference is in days. For yearly rates pass "
                f"{_advise(f'({expression.text}) / 365.25')}."
            )


def _advise(expression: str, computes: bool = True) -> str:
    if not computes:
        return f"a new column of {expression} as {flag('exposure', 'COLUMN')}"
    return f'--exposure "{expression}" (exposure="{expression}")'


def _written(sample: Preview, index: int) -> str:
    """Spell a column for an expression, which reads most names as they stand."""
    name = sample.names[index]
    return f"`{name}`" if name.replace(".", "").isdigit() else name


def _in_years(sample: Preview, index: int) -> str | None:
    unit = "days" if sample.counts_days(index) else None
    unit = next((each for each in _IN_A_YEAR if says(rf"\w*{each}", sample.names[index])), unit)
    if unit is None or not sample.names[index]:
        return None
    return f"{_written(sample, index)} / {_IN_A_YEAR[unit]}"


def _undo_log(sample: Preview, index: int) -> tuple[str, str]:
    return f"The {sample.label(index)} looks like its logarithm", f"exp({_written(sample, index)})"


def _is_log_of_exposure(sample: Preview, index: int) -> bool:
    name = sample.names[index]
    is_named = vocabulary.is_logarithm(name) and vocabulary.exposure_rank_of_log(name) is not None
    return is_named or _is_offset(sample, index)


def _is_offset(sample: Preview, index: int) -> bool:
    """Tell whether a column called offset holds logarithms, and not the exposures themselves."""
    values = sample.numbers(index)
    if not (says("offset", sample.names[index]) and values):
        return False
    is_like_years = all(0 < value <= 1 or (4 * value).is_integer() for value in values)
    is_small = max(values) < _LARGEST_LOGARITHM and not is_like_years
    return min(values) < 0 or is_small or _are_logarithms_of_whole_numbers(values)


def _are_logarithms_of_whole_numbers(values: list[float]) -> bool:
    # Six decimals give a number below 10,000 to within 0.005, which is 1 in 100 by chance.
    powers = np.exp([value for value in set(values) if 0.5 < value < math.log(1e4)])
    return len(powers) > 3 and bool((np.abs(powers - powers.round()) < 0.006).all())


def _spans(sample: Preview, taken: Collection[int]) -> Iterator[tuple[str, str]]:
    """Name the pairs of columns between which the exposure may run, each with its expression."""
    names = sample.names
    free = [i for i, name in enumerate(names) if name and i not in taken]
    starts, ends = ([i for i in free if says(words, names[i])] for words in vocabulary.TERM)
    pairs = [(first, last) for first in starts for last in ends if first != last]
    for first, last in pairs or _unnamed_spans(sample, free):
        span = f"{_written(sample, last)} - {_written(sample, first)}"
        if not len(_terms(sample, first, last)):  # then they must be numbers, such as mileposts
            lows, highs = sample.aligned(first, last)
            if not (len(lows) and (lows <= highs).mean() > 0.9 and (lows < highs).any()):
                continue
            if _SERIALS[0] < np.median(lows) < _SERIALS[1]:
                span = f"({span}) / 365.25"
        yield f"It may run from {sample.label(first)} to {sample.label(last)}", span


def _unnamed_spans(sample: Preview, free: list[int]) -> list[tuple[int, int]]:
    """Find two columns of dates, whatever their names, that lie a policy's term apart."""
    dated = [i for i in free if math.isfinite(_first_day(sample, i))][:6]
    dated = [i for i in dated if not vocabulary.is_event_date(sample.names[i])]
    terms = {(first, last): _terms(sample, first, last) for first in dated for last in dated}
    return [
        pair for pair, days in terms.items() if len(days) and 0 < np.median(days) < _LONGEST_TERM
    ]


def _first_day(sample: Preview, index: int) -> float:
    cell = next((row[index] for row in sample.rows if not is_missing(row[index])), "")
    return float(np.fmax.reduce([day_of(clean(cell), order) for order in ORDERS]))


def _terms(sample: Preview, first: int, last: int) -> list[float]:
    """Give the days from one column of dates to another, if nearly all rows run forwards."""
    for order in ORDERS:
        pairs = ([day_of(clean(row[i]), order) for i in (first, last)] for row in sample.rows)
        days = [end - start for start, end in pairs if math.isfinite(end - start)]
        if sum(day >= 0 for day in days) > 0.9 * len(days):
            return days
    return []


# A policy with several rows, which a regression would take for several policies.

_QUICK = 100_000  # rows, of which one more column is read in no noticeable time
_MOST = 5_000_000  # rows, whose keys are still worth the wait and the memory beside a year
_REPEATS = 0.05  # a smaller share of repeated rows moves the errors by a few percent at most
_KINDS = 8  # a column called "policy" with fewer values holds kinds of policy


def check_keys(data: Portfolio, sample: Preview) -> None:
    """Warn if a column that tells policies apart repeats, and no `policy` was given."""
    names, size = sample.names, data.sizes[data.live].sum()
    # Years may lie one below the other, so that the first rows show no key twice.
    has_periods = any(says(PERIOD, name) for name in names)
    may_repeat_later = len(sample.rows) < size <= (_MOST if has_periods else _QUICK)
    free = [i for i, name in enumerate(names) if i not in data.roles.taken and names_policies(name)]
    for index in sorted(free, key=lambda i: names[i].casefold() == "id")[:1]:
        counts = Counter(clean(row[index]) for row in sample.rows if not is_missing(row[index]))
        keys, rows = len(counts), float(counts.total())
        fewest = (
            2
            if is_identifier(names[index]) or says("number|no|nb|nr|num", names[index])
            else _KINDS
        )
        if may_repeat_later and not _repeats(keys, rows, fewest):
            with suppress(InputError):  # a fault in a column that is not used
                keys, rows = _count_keys(data, index)
        if _repeats(keys, rows, fewest):
            name = names[index]
            as_typed = name if name.isidentifier() else f'"{name}"'
            data.notes.append(WarningNote(
                f"Values repeat in {data.name(index)}, yet each row counts as a risk of its own. "
                "If rows with one value share their risk, the standard errors are too small: pass "
                f'--policy {as_typed} (policy="{name}"). {flag("policy", "none")} says that they '
                "do not."
            ))  # fmt: skip


def _repeats(keys: int, rows: float, fewest: int) -> bool:
    return fewest <= keys <= (1 - _REPEATS) * rows


def _count_keys(data: Portfolio, index: int) -> tuple[int, float]:
    """Count a column's distinct values in all the data, and the rows that have one."""
    plan = replace(data.plan, numeric=(), spelled=(index,), in_order=False, labels=())
    columns, kinds, sizes, *_ = data.source.scan(plan)
    filled = (kinds == DATA) & ~columns[index].missing()
    column = columns[index].select(filled)
    parts = (part for part in (column.codes, column.numbers) if part is not None)
    return max(len(np.unique(part)) for part in parts), float(sizes[filled].sum())


# Checks that a column of policies or weights counts like rows, and is nothing else.

_LEAST_MEAN = 1 / 3  # weights that average less are hardly numbers of rows


def check_weights(data: Portfolio, sample: Preview, live: Flags) -> None:
    """Refuse a column that was found by its name alone; warn of one that the user chose."""
    assert data.policies is not None
    assert data.claims is not None
    weights, sizes = data.policies[live], data.sizes[live]
    exposure = None if data.exposure is None else data.exposure[live]
    if "policies" in data.roles.given:
        if doubt := _doubt_chosen(data, sample, live):
            data.notes.append(WarningNote(doubt))
        return
    name, option = data.name(data.plan.numeric[1]), data.roles.option
    _question_scale(data, data.plan.names[data.plan.numeric[1]])
    if exposure is not None and is_ratio(weights, data.claims[live], exposure):
        raise InputError(
            f"{name} is the claims over the exposure: a rate, and no number of policies. Pass "
            f"{flag(option, 'none')} to do without it."
        )
    if exposure is not None and _are_totals(exposure, weights, sizes):
        is_chosen = "exposure" in data.roles.given
        without = "" if is_chosen else f" {flag('exposure', 'none')} does without the exposure."
        raise InputError(
            f"the exposure rises with {name}, so it may be each row's total, but weights need "
            f"each policy's exposure. Pass {flag(option, 'none')} if each row is a "
            f"total, or {flag(option, 'COLUMN')} if the exposure is that of one policy.{without}"
        )


def totals_hint(data: Portfolio) -> str:
    """Say how to read rows that are totals, and no classes of policies."""
    name = data.name(data.plan.numeric[1])
    if data.roles.exposure:
        return (
            f"If each row is a total, pass {flag(data.roles.option, 'none')} to pass over {name}."
        )
    return (
        f"If each row is a total, for a year or a region, pass {flag('exposure', 'COLUMN')} to "
        f"read {name} as its exposure."
    )


def question_fractions(data: Portfolio, live: Flags, segments: int) -> None:
    """Refuse shares and rates in a column that was found by its name."""
    assert data.policies is not None
    if not (data.policies[live] % 1).any():
        return
    heading, name = data.plan.names[data.plan.numeric[1]], data.name(data.plan.numeric[1])
    total = data.policies[live] @ data.sizes[live] / segments
    is_usual = fold(heading) in POLICIES[0]
    is_years = says(r"\w*years|\w*expos\w*|weights?", heading)
    if min(abs(total - 1), abs(total / 100 - 1)) < 0.02 or not (is_usual or is_years):
        option = data.roles.option
        raise InputError(
            f"{name} holds numbers that are not whole, and may be shares or rates; a fit needs the "
            f"number of policies. Pass {flag(option, 'COLUMN')} if they are weights, such as "
            f"policy years, or {flag(option, 'none')} to do without."
        )
    if is_usual:
        data.notes.append(
            WarningNote(f"The numbers in {name} are not whole, and were read as weights.")
        )


def question_large_exposure(data: Portfolio, live: Flags) -> None:
    """Refuse an exposure, found by its name, that could be the total of a row's policies."""
    assert data.policies is not None
    assert data.exposure is not None
    most = data.policies[live].max()
    if most > 1 and np.fmax.reduce(data.exposure[live & (data.policies == most)]) > max(
        1, most / 10
    ):
        raise InputError(
            f"{data.name(data.roles.exposure[0])} may hold each row's total, but a fit needs each "
            f"policy's exposure. Pass {flag('exposure', 'COLUMN')} if it is that of one policy, or "
            f"{flag('exposure', 'none')} to do without. If each row is a total, pass "
            f"{flag(data.roles.option, 'none')}."
        )


def _doubt_chosen(data: Portfolio, sample: Preview, live: Flags) -> str | None:
    assert data.policies is not None
    assert data.claims is not None
    roles, (at, counter) = data.roles, data.plan.numeric[:2]
    weights, sizes, name = data.policies[live], data.sizes[live], data.name(counter)
    without = flag(roles.option, "none")
    if data.exposure is not None:
        if is_ratio(weights, data.claims[live], data.exposure[live]):
            why = "is the claims over the exposure: a rate, and no weight"
            return f"The {name} {why}. Pass {without}."
        if np.ptp(weights) > 0 and np.allclose(weights, data.exposure[live], rtol=1e-6, atol=0):
            return f"The {name} equals the exposure, which so counts twice. Pass {without}."
    elif "exposure" not in roles.given and _is_exposure(sample, counter):
        # A table may well be counted in policy years.
        is_table = sample.is_table(at, counter, roles.by) or sample.is_stacked(at, counter)
        if not is_table:
            return (
                f"The {name} was read as weights, which repeat a row, and so each row has one "
                f"unit of exposure. If it is the exposure, pass {flag('exposure', 'COLUMN')} "
                f"instead; {flag('exposure', 'none')} says that it is not."
            )
    total, count = weights @ sizes, sizes[weights > 0].sum()
    is_percent = abs(total - 100) < 0.15 and abs(count - 100) > 0.5 and (weights % 1).any()
    if count > 1 and (total < _LEAST_MEAN * count or abs(total - 1) < 0.02 or is_percent):
        return (
            f"The weights in {name} add up to {total:.4g} over {count:,.0f} rows, as shares might. "
            "A weight is a number of like rows: if these are not, the estimates hold, but the "
            "errors and tests do not. Give the numbers in full, or weights whose mean is 1."
        )
    return None


def _is_exposure(sample: Preview, index: int) -> bool:
    """Tell a measure of time or distance, by its name, from a number of policies."""
    name = sample.names[index]
    is_count = says(r"policies|insured|\w*holders|vehicles|employees|population", name)
    return exposure_rank(name) is not None and not (is_count and sample.is_whole(index))


def _are_totals(exposure: Floats, policies: Floats, sizes: Floats) -> bool:
    """Tell whether the exposure grows about in proportion to the policies, as a total does."""
    known = (exposure > 0) & (policies > 0)
    exposure, policies, sizes = exposure[known], policies[known], sizes[known]
    if min(exposure.max(initial=0), policies.max(initial=0)) <= 1:
        return False
    if np.array_equal(exposure, policies):
        return True
    if np.ptp(policies) == 0 or np.ptp(exposure) == 0:
        return False
    (spread, joint), (_, own) = np.cov(np.log([policies, exposure]), aweights=sizes, ddof=0)
    # Totals have a slope of 1 on these scales, and each policy's exposure one of about 0.
    return bool(joint > 0.5 * spread and joint > 0.7 * np.sqrt(spread * own))


def _question_scale(data: Portfolio, heading: str) -> None:
    """Heed a heading such as "Policies (%)" or "Policies (000s)"."""
    name, choose = data.name(data.plan.numeric[1]), flag(data.roles.option, "COLUMN")
    if says("%|pct|percent|per cent|share", heading):
        raise InputError(
            f"{name} holds shares; a fit needs the number of policies. Pass {choose} to take them "
            "as weights."
        )
    if says("1?000|thousands?|millions?|tsd|mn|mio", heading):
        data.notes.append(WarningNote(
            f"Each unit of {name} was read as one policy. If it stands for more, the estimates "
            "hold, but the errors and tests do not: give the numbers in full."
        ))  # fmt: skip
