"""Checks that a column of policies or weights counts like rows, and is nothing else."""

from __future__ import annotations

import numpy as np

from .._base.errors import InputError
from .._base.validate import Flags, Floats
from .._base.wording import flag
from .._base.words import Doubt
from .names import POLICIES, exposure_rank, fold, says
from .portfolio import Portfolio
from .sample import Preview, is_ratio

_LEAST_MEAN = 1 / 3  # weights that average less are hardly numbers of rows


def check_weights(data: Portfolio, sample: Preview, live: Flags) -> None:
    """Refuse a column that was found by its name alone; warn of one that the user chose."""
    assert data.policies is not None
    assert data.claims is not None
    weights, sizes = data.policies[live], data.sizes[live]
    exposure = None if data.exposure is None else data.exposure[live]
    if "policies" in data.roles.given:
        if doubt := _doubt_chosen(data, sample, live):
            data.notes.append(Doubt(doubt))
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
        data.notes.append(Doubt(f"The numbers in {name} are not whole, and were read as weights."))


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
        data.notes.append(Doubt(
            f"Each unit of {name} was read as one policy. If it stands for more, the estimates "
            "hold, but the errors and tests do not: give the numbers in full."
        ))  # fmt: skip
