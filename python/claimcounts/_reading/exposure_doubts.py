"""Exposures that were overlooked, and columns that only pass for one."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from itertools import islice

import numpy as np

from .._base.wording import flag, listed
from .._base.words import Doubt
from .._sources.cells import clean, is_missing
from . import names as vocabulary
from .dates import ORDERS, day_of
from .exposure import DAYS_A_YEAR, Expression
from .names import says
from .portfolio import Portfolio
from .sample import Preview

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
        notes.append(Doubt(f"{start}. {' '.join(hints)} {flag('exposure', 'none')} does without."))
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
        data.notes += map(Doubt, _doubt_span(data, data.expression))
        return
    (index,) = data.roles.exposure
    name = sample.names[index]
    is_named = vocabulary.is_logarithm(name) or _is_offset(sample, index)
    if is_named or _are_logarithms_of_whole_numbers(sample.numbers(index)):
        why, expression = _undo_log(sample, index)
        start = "The exposure multiplies the mean, unlike an offset"
        data.notes.append(Doubt(f"{start}. {why}: pass {_advise(expression)} if so."))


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
