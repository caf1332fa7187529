"""Checks of the exposure, the weights and the policies' keys.

They look for a column that was overlooked, and for one that is not what its role needs: a logarithm
as the exposure, or shares, rates and totals as the weights.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, permutations

import numpy as np

from .._base.errors import Code, InputError
from .._base.validate import Floats
from .._base.words import WarningNote, flag, flag_with, listed
from .._sources.cells import clean, is_missing
from .._sources.source import DATA
from . import names as vocabulary
from .dates import ORDERS, day_of
from .exposure import DAYS_A_YEAR, IN_A_YEAR, Expression
from .names import PERIOD, POLICIES, exposure_rank, fold, has_word, is_identifier, is_policy_key
from .portfolio import Portfolio
from .sample import Preview, is_ratio

_SERIALS = (20_000, 60_000)  # 1954 to 2064, as a spreadsheet counts days
_LARGEST_LOGARITHM = 25  # of an exposure: 7e10, the vehicle miles of a state
_LONGEST_TERM = 367  # days, of a usual policy
_LIFETIME = 100  # years; a longer term ends on a date such as 9999-12-31, which means "open"
_IN_A_YEAR = {"days": 365, "weeks": 52, "months": 12}
_QUICK_ROWS = 100_000  # one more column of this many rows is read in no noticeable time
_MOST_ROWS = 5_000_000  # up to here, the keys are worth reading if the data have a year too
_REPEATED_SHARE = 0.05  # fewer repeated rows move the standard errors by a few percent at most
_KINDS = 8  # a column called "policy" with fewer values holds kinds of policy
_LEAST_MEAN = 1 / 3  # weights that average less are hardly numbers of rows


def note_exposure(
    preview: Preview, taken: Collection[int], notes: list[str], computes: bool = True
) -> None:
    """Add a note that no exposure was found, if some columns could have given it.

    `computes` says whether the reader takes an expression for the exposure.
    """
    start = "No column is named as the exposure, so each row counts as one unit"
    logarithms = [i for i in preview.unassigned(taken) if _is_log_of_exposure(preview, i)]
    likely = preview.likely_exposures([*taken, *logarithms])
    cures = [*islice(_start_end_pairs(preview, taken), 1)]
    cures += [_undo_log(preview, i) for i in logarithms[:1]]
    hints = [f"{why}: pass {_exposure_option(cure, computes)} if so." for why, cure in cures]
    if likely:
        columns = listed(map(preview.label, likely), 3).replace(", col", " or col")
        years = _in_years(preview, likely[0])
        yearly = f", or {_exposure_option(years)} for yearly rates" if years and computes else ""
        hints.append(f"If {columns} is the exposure, pass {flag('exposure', 'COLUMN')}{yearly}.")
    used = [i for i in taken if fold(preview.names[i]) in vocabulary.EXPOSURE[0]]
    if hints:
        hints.append(f"{flag('exposure', 'none')} uses no exposure.")
        notes.append(WarningNote(f"{start}. {' '.join(hints)}"))
    elif used:
        notes.append(
            f"The {preview.label(used[0])} has another use here, so each row counts as one unit; "
            f"{flag('exposure', 'COLUMN')} makes it the exposure too."
        )
    elif any(map(preview.is_measure, preview.unassigned(taken))):
        notes.append(f"{start}; {flag('exposure', 'COLUMN')} chooses one.")


def check_exposure(data: Portfolio, preview: Preview) -> None:
    """Warn of an exposure that is a logarithm, like other programs' offset, or has odd dates."""
    if data.expression is not None:
        data.notes += map(WarningNote, _date_warnings(data, data.expression))
        return
    (index,) = data.roles.exposure
    name = preview.names[index]
    is_named = vocabulary.is_logarithm(name) or _is_offset(preview, index)
    if is_named or _are_logarithms_of_whole_numbers(preview.numbers(index)):
        why, expression = _undo_log(preview, index)
        start = "The exposure multiplies the mean, unlike an offset"
        data.warn(f"{start}. {why}: pass {_exposure_option(expression)} if so.")


def _date_warnings(data: Portfolio, expression: Expression) -> Iterator[str]:
    """Yield warnings on terms with no real end, and on dates that are a spreadsheet's numbers."""
    if expression.dates:
        days = [data.values[i][data.is_data] for i in expression.dates]
        longest = np.fmax.reduce(np.ptp(days, axis=0), initial=0) / DAYS_A_YEAR
        if longest > _LIFETIME:
            yield (
                f"The dates of {data.name_exposure()} lie up to {longest:,.0f} years apart. If a "
                "date stands for no end, replace it by the day up to which claims were counted."
            )
    elif len(expression.summed) == 2:
        values = np.array([data.values[i][data.is_data] for i in expression.summed])
        known, unit = values[np.isfinite(values)], data.time_unit()
        if known.size and _are_years_with_periods(known):
            yield (
                f"The columns of {data.name_exposure()} look like years with months or weeks, "
                f"such as {known[0]:.0f}, whose difference jumps at each new year. Write them as "
                "dates, such as 2024-01-31, and subtract those, which gives years."
            )
        elif expression.tree.kind == "sum" and unit and unit != "year":
            whose = "" if data.source.periods else "a spreadsheet's "
            yield (
                f"The columns of {data.name_exposure()} look like {whose}numbers for dates, "
                f"whose difference is in {unit}s. For yearly rates pass "
                f"{_exposure_option(f'({expression.text}) / {IN_A_YEAR[unit]:.6g}')}."
            )


def _are_years_with_periods(values: Floats) -> bool:
    """Tell whether all numbers are written as YYYYMM or YYYYWW. The year 9999 means no end."""
    years, periods = np.divmod(values, 100)
    are_years = ((years >= 1900) & (years <= 2100)) | (years == 9999)
    return bool(are_years.all() and np.isin(periods, range(1, 54)).all())


def _exposure_option(expression: str, computes: bool = True) -> str:
    if not computes:
        return f"a new column of {expression} as {flag('exposure', 'COLUMN')}"
    return flag_with("exposure", expression)


def _in_expression(preview: Preview, index: int) -> str:
    """Return a column's name for an expression, in backticks if it would be read as a number."""
    name = preview.names[index]
    return f"`{name}`" if name.replace(".", "").isdigit() else name


def _in_years(preview: Preview, index: int) -> str | None:
    """Return the expression that turns a column of days, weeks or months into years, or None."""
    name, unit = preview.names[index], "days" if preview.counts_days(index) else None
    unit = next((each for each in _IN_A_YEAR if has_word(rf"\w*{each}", name)), unit)
    if unit is None or not name:
        return None
    return f"{_in_expression(preview, index)} / {_IN_A_YEAR[unit]}"


def _undo_log(preview: Preview, index: int) -> tuple[str, str]:
    why = f"The {preview.label(index)} looks like its logarithm"
    return why, f"exp({_in_expression(preview, index)})"


def _is_log_of_exposure(preview: Preview, index: int) -> bool:
    name = preview.names[index]
    is_named = vocabulary.is_logarithm(name) and vocabulary.exposure_rank_of_log(name) is not None
    return is_named or _is_offset(preview, index)


def _is_offset(preview: Preview, index: int) -> bool:
    """Tell whether a column called offset holds logarithms, and not the exposures themselves."""
    values = preview.numbers(index)
    if not (has_word("offset", preview.names[index]) and values):
        return False
    is_like_years = all(0 < value <= 1 or (4 * value).is_integer() for value in values)
    is_small = max(values) < _LARGEST_LOGARITHM and not is_like_years
    return min(values) < 0 or is_small or _are_logarithms_of_whole_numbers(values)


def _are_logarithms_of_whole_numbers(values: list[float]) -> bool:
    # Six decimals give a number below 10,000 to within 0.005, which is 1 in 100 by chance.
    powers = np.exp([value for value in set(values) if 0.5 < value < math.log(1e4)])
    return len(powers) > 3 and bool((np.abs(powers - powers.round()) < 0.006).all())


def _start_end_pairs(preview: Preview, taken: Collection[int]) -> Iterator[tuple[str, str]]:
    """Yield a hint and an expression for each pair of columns that may bound the exposure."""
    names = preview.names
    free = [i for i, name in enumerate(names) if name and i not in taken]
    starts = [i for i in free if has_word(vocabulary.START, names[i])]
    ends = [i for i in free if has_word(vocabulary.END, names[i])]
    pairs = [(first, last) for first in starts for last in ends if first != last]
    for first, last in pairs or _unnamed_date_pairs(preview, free):
        span = f"{_in_expression(preview, last)} - {_in_expression(preview, first)}"
        if not _days_between(preview, first, last):  # then they must be numbers, such as mileposts
            lows, highs = preview.aligned(first, last)
            if not (len(lows) and (lows <= highs).mean() > 0.9 and (lows < highs).any()):
                continue
            if _SERIALS[0] < np.median(lows) < _SERIALS[1]:
                span = f"({span}) / 365.25"
        yield f"It may run from {preview.label(first)} to {preview.label(last)}", span


def _unnamed_date_pairs(preview: Preview, free: list[int]) -> list[tuple[int, int]]:
    """Return the pairs of date columns, whatever their names, that lie a policy's term apart."""
    dated = [i for i in free if math.isfinite(_first_day(preview, i))][:6]
    dated = [i for i in dated if not vocabulary.is_event_date(preview.names[i])]
    terms = {pair: _days_between(preview, *pair) for pair in permutations(dated, 2)}
    return [pair for pair, days in terms.items() if days and 0 < np.median(days) < _LONGEST_TERM]


def _first_day(preview: Preview, index: int) -> float:
    cell = next((row[index] for row in preview.rows if not is_missing(row[index])), "")
    return float(np.fmax.reduce([day_of(clean(cell), order) for order in ORDERS]))


def _days_between(preview: Preview, first: int, last: int) -> list[float]:
    """Return the days from one column of dates to another, or [] if many rows run backwards."""
    for order in ORDERS:
        pairs = ([day_of(clean(row[i]), order) for i in (first, last)] for row in preview.rows)
        days = [end - start for start, end in pairs if math.isfinite(end - start)]
        if sum(day >= 0 for day in days) > 0.9 * len(days):
            return days
    return []


def check_keys(data: Portfolio, preview: Preview) -> None:
    """Warn if a column that tells policies apart repeats, and no `policy` was given."""
    names, size = preview.names, data.sizes[data.is_data].sum()
    # Years may lie one below the other, so that the first rows show no key twice.
    has_periods = any(has_word(PERIOD, name) for name in names)
    may_repeat_later = len(preview.rows) < size <= (_MOST_ROWS if has_periods else _QUICK_ROWS)
    free = [i for i, name in enumerate(names) if i not in data.roles.taken and is_policy_key(name)]
    for index in sorted(free, key=lambda i: names[i].casefold() == "id")[:1]:
        counts = Counter(clean(row[index]) for row in preview.rows if not is_missing(row[index]))
        keys, rows = len(counts), float(counts.total())
        name = names[index]
        fewest = 2 if is_identifier(name) or has_word("number|no|nb|nr|num", name) else _KINDS
        if may_repeat_later and not _repeats(keys, rows, fewest):
            with suppress(InputError):  # a fault in a column that is not used
                keys, rows = _count_keys(data, index)
        if _repeats(keys, rows, fewest):
            data.warn(
                f"Values repeat in {data.name(index)}, yet each row counts as a risk of its own. "
                "If rows with one value share their risk, the standard errors are too small: pass "
                f"{flag_with('policy', name)}. {flag('policy', 'none')} says that they "
                "do not.",
                Code.REPEATED_KEY,
            )


def _repeats(keys: int, rows: float, fewest: int) -> bool:
    return fewest <= keys <= (1 - _REPEATED_SHARE) * rows


def _count_keys(data: Portfolio, index: int) -> tuple[int, float]:
    """Return the number of a column's distinct values in all the data, and of rows with one."""
    spec = replace(data.spec, numeric=(), verbatim=(index,), in_order=False, labels=())
    scan = data.source.scan(spec)
    filled = (scan.kinds == DATA) & ~scan.columns[index].missing()
    column = scan.columns[index].select(filled)
    parts = (part for part in (column.codes, column.numbers) if part is not None)
    return max(len(np.unique(part)) for part in parts), float(scan.sizes[filled].sum())


class TableRows:
    """The valid rows of data with a column of policies or weights, and that column's checks."""

    def __init__(self, data: Portfolio) -> None:
        self._data, self._roles = data, data.roles
        assert data.roles.claims is not None
        assert data.roles.policies is not None
        self.claims_column, self.column = data.roles.claims, data.roles.policies
        claims, weights = data.values[self.claims_column], data.values[self.column]
        self.valid = valid = data.is_data & (weights >= 0) & (claims >= 0)
        self.claims, self.weights, self.sizes = claims[valid], weights[valid], data.sizes[valid]
        self.exposure = None if data.exposure is None else data.exposure[valid]
        # For messages: the column, and the options that choose it and that do without it.
        self.heading, self.name = data.spec.names[self.column], data.name(self.column)
        self.choose, self.decline = (flag(data.roles.option, x) for x in ("COLUMN", "none"))

    def check_weights(self, preview: Preview) -> None:
        """Refuse weights that are shares, rates or totals; only warn if the user chose them."""
        if "policies" in self._roles.given:
            if warning := self._mistaken_role(preview) or self._shares_warning():
                self._data.warn(warning)
            return
        self._check_scale()
        if self.exposure is None:
            return
        if is_ratio(self.weights, self.claims, self.exposure):
            raise InputError(
                f"{self.name} is the claims over the exposure: a rate, not a number of policies. "
                f"Pass {self.decline} to ignore it."
            )
        if _are_totals(self.exposure, self.weights, self.sizes):
            without = f" {flag('exposure', 'none')} uses no exposure."
            raise InputError(
                f"the exposure rises with {self.name}, so it may be each row's total, but weights "
                f"need each policy's exposure. Pass {self.decline} if each row is a total, or "
                f"{self.choose} if the exposure is that of one policy."
                + ("" if "exposure" in self._roles.given else without)
            )

    def totals_hint(self) -> str:
        """Return advice on how to read rows that are totals, and not classes of policies."""
        if self._roles.exposure:
            return f"If each row is a total, pass {self.decline} to ignore {self.name}."
        return (
            f"If each row is a total, for a year or a region, pass {flag('exposure', 'COLUMN')} to "
            f"read {self.name} as its exposure."
        )

    def check_fractions(self, segments: int) -> None:
        """Refuse weights that are not whole and may be shares or rates, or else warn of them."""
        if not (self.weights % 1).any():
            return
        total = self.weights @ self.sizes / segments
        is_usual = fold(self.heading) in POLICIES[0]
        is_years = has_word(r"\w*years|\w*expos\w*|weights?", self.heading)
        if min(abs(total - 1), abs(total / 100 - 1)) < 0.02 or not (is_usual or is_years):
            raise InputError(
                f"{self.name} holds numbers that are not whole, and may be shares or rates; a fit "
                f"needs the number of policies. Pass {self.choose} if they are weights, such as "
                f"policy years, or {self.decline} to ignore it."
            )
        if is_usual:
            self._data.warn(f"The numbers in {self.name} are not whole, and were read as weights.")

    def refuse_total_exposure(self) -> None:
        """Refuse an exposure so large that it could be the total of a row's policies."""
        most = self.weights.max()
        if self.exposure is None or most <= 1:
            return
        if np.fmax.reduce(self.exposure[self.weights == most]) > max(1, most / 10):
            raise InputError(
                f"{self._data.name(self._roles.exposure[0])} may hold each row's total, but a fit "
                f"needs each policy's exposure. Pass {flag('exposure', 'COLUMN')} if it is that "
                f"of one policy, or {flag('exposure', 'none')} to ignore it. If each row is a "
                f"total, pass {self.decline}."
            )

    def _mistaken_role(self, preview: Preview) -> str | None:
        """Return a warning if the weights are really a rate of claims, or the exposure."""
        weights, start = self.weights, f"The {self.name}"
        if self.exposure is not None:
            if is_ratio(weights, self.claims, self.exposure):
                why = "is the claims over the exposure: a rate, not a weight"
                return f"{start} {why}. Pass {self.decline}."
            if np.ptp(weights) > 0 and np.allclose(weights, self.exposure, rtol=1e-6, atol=0):
                return f"{start} equals the exposure, so it counts twice. Pass {self.decline}."
        elif "exposure" not in self._roles.given and _is_exposure(preview, self.column):
            at = self.claims_column, self.column
            is_table = preview.is_table(*at, self._roles.by) or preview.is_stacked(*at)
            if not is_table:  # which may well be counted in policy years
                return (
                    f"{start} was read as weights, which repeat a row, and so each row has one "
                    f"unit of exposure. If it is the exposure, pass {flag('exposure', 'COLUMN')} "
                    f"instead; {flag('exposure', 'none')} says that it is not."
                )
        return None

    def _shares_warning(self) -> str | None:
        """Return a warning if the weights add up to 1 or 100, or to far less than the rows."""
        total, count = self.weights @ self.sizes, self.sizes[self.weights > 0].sum()
        is_percent = abs(total - 100) < 0.15 and abs(count - 100) > 0.5 and (self.weights % 1).any()
        if count > 1 and (total < _LEAST_MEAN * count or abs(total - 1) < 0.02 or is_percent):
            return (
                f"The weights in {self.name} add up to {total:.4g} over {count:,.0f} rows, as "
                "shares might. A weight is a number of identical rows. If these weights are not, "
                "the estimates are valid, but the standard errors and tests are not. Give the "
                "numbers in full, or weights whose mean is 1."
            )
        return None

    def _check_scale(self) -> None:
        """Refuse a heading such as "Policies (%)", and warn of one such as "Policies (000s)"."""
        if has_word("%|pct|percent|per cent|share", self.heading):
            raise InputError(
                f"{self.name} holds shares; a fit needs the number of policies. Pass {self.choose} "
                "to take them as weights."
            )
        if has_word("1?000|thousands?|millions?|tsd|mn|mio", self.heading):
            self._data.warn(
                f"Each unit of {self.name} was read as one policy. If it stands for more, the "
                "estimates are valid, but the standard errors and tests are not: give the numbers "
                "in full."
            )


def _is_exposure(preview: Preview, index: int) -> bool:
    """Tell whether a column is named as a time or a distance, and not a number of policies."""
    name = preview.names[index]
    is_count = has_word(r"policies|insured|\w*holders|vehicles|employees|population", name)
    return exposure_rank(name) is not None and not (is_count and preview.is_whole(index))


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
    cov = np.cov(np.log([policies, exposure]), aweights=sizes, ddof=0)
    # The slope on log scales is 1 for totals, and about 0 for each policy's own exposure.
    return bool(cov[0, 1] > 0.5 * cov[0, 0] and cov[0, 1] > 0.7 * np.sqrt(cov[0, 0] * cov[1, 1]))
