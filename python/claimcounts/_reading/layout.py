"""Checks that the rows are what their columns made them seem: a table, or policies."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._errors import InputError
from .._validate import Integers
from .cells import clean, number
from .names import POLICIES, Choice, fold, label
from .parsed import Parsed
from .roles import numeric_columns
from .wording import flag, quoted


def check_layout(
    parsed: Parsed, segment: Integers, choices: Mapping[str, Choice], layout: str | None
) -> None:
    """Refuse rows that could be read in two ways, and note what was assumed."""
    plan, live = parsed.plan, parsed.live
    claims, count = parsed.values["claims"], parsed.sizes[live].sum()
    is_doubted = layout is None and choices["policies"] is None
    if "policies" not in plan.roles:
        numeric = numeric_columns(parsed.source.head[plan.start :], len(plan.names))
        spare = [i for i in numeric if i not in plan.roles.values()]
        if spare and "exposure" not in plan.roles:
            counters = [i for i in spare if is_doubted and _counts_stacked_tables(parsed, i)]
            if counters or (is_doubted and count > 1 and not _repeats(parsed, segment)):
                sign = "the classes recur evenly" if counters else "no value repeats"
                raise InputError(
                    f"{sign} in {parsed.name('claims')}, so this may be a table with "
                    f"its policies in {label(plan.names, (counters or spare)[0])}. Pass "
                    f"{flag('policies', 'COLUMN')} if so, or {flag('layout', 'policies')} if "
                    "each row is one policy."
                )
            if choices["exposure"] is None:
                parsed.notes.append(
                    "No column is named as the exposure, so each policy counts as one unit; "
                    f"{flag('exposure', 'COLUMN')} chooses one."
                )
        return

    if is_doubted and _are_scattered(parsed):
        raise InputError(
            f"{parsed.name('claims')} does not run through neighbouring classes, as a frequency "
            f"table does. {_totals_hint(parsed)} Pass {flag('policies', 'COLUMN')} if it is "
            "a table."
        )
    if _repeats(parsed, segment):
        # On a policy's row, "drivers" or "frequency" is a rating factor.
        if is_doubted and fold(plan.names[plan.roles["policies"]]) not in POLICIES[0]:
            raise InputError(
                f"values repeat in {parsed.name('claims')}, so {parsed.name('policies')} may not "
                f"count policies. Pass {flag('policies', 'COLUMN')} if it does, or "
                f"{flag('policies', 'none')} if each row is one policy."
            )
        if "exposure" not in plan.roles:
            parsed.notes.append("Rows with the same number of claims were added up.")
    elif (live & parsed.is_open).any():
        lowest = np.full(segment.max() + 1, np.inf)
        np.minimum.at(lowest, segment[live & parsed.is_open], claims[live & parsed.is_open])
        within = live & (claims + ~parsed.is_open > lowest[segment])
        if within.any():
            parsed.refuse(
                {"claims": within},
                lambda role, cell: f"the class {quoted(clean(cell))} lies within an open class.",
            )
    if "exposure" in plan.roles and choices["exposure"] is None:
        policies = np.where(live, parsed.values["policies"], 0)
        exposure = parsed.values["exposure"][policies == policies.max()].max()
        if policies.max() > 1 and exposure > max(1, policies.max() / 10):
            raise InputError(
                f"{parsed.name('exposure')} may hold each row's total, but a fit needs each "
                f"policy's exposure. Pass {flag('exposure', 'COLUMN')} if it is that of one "
                f"policy, or {flag('exposure', 'none')} to do without."
            )


def check_zeros(parsed: Parsed, zeros: str | None) -> None:
    """Refuse a table without a class of no claims, unless the user has said what that means."""
    lowest = parsed.values["claims"][parsed.live].min()
    if lowest > 0 and zeros is None and "policies" in parsed.values:
        raise InputError(
            f"the table starts at {lowest:.0f} claim{'s' if lowest > 1 else ''}. Pass "
            f"{flag('zeros', 'truncated')} if policies without claims were not recorded, or "
            f"{flag('zeros', 'observed')} if there were none."
            + (f" {_totals_hint(parsed)}" if lowest > 1 else "")
        )


def _totals_hint(parsed: Parsed) -> str:
    return (
        f"If each row is a total, for a year or a region, pass {flag('exposure', 'COLUMN')} to "
        f"read {parsed.name('policies')} as its exposure."
    )


def _are_scattered(parsed: Parsed) -> bool:
    """Tell totals from classes: many policies never share a class that has no neighbour."""
    claims, policies = (parsed.values[role][parsed.live] for role in ("claims", "policies"))
    has_neighbour = np.isin(claims - 1, claims) | np.isin(claims + 1, claims)
    alone = (claims > 2) & (policies > 4) & ~has_neighbour & ~parsed.is_open[parsed.live]
    return bool(policies[alone].sum() > policies.sum() / 4)


def _counts_stacked_tables(parsed: Parsed, column: int) -> bool:
    """Tell whether 0 and 1 claims have equally many rows, and `column` falls as a count would."""
    at, mark = parsed.plan.roles["claims"], parsed.mark
    rows = [row for row in parsed.source.head[parsed.plan.start :] if len(row) > max(at, column)]
    none, one, two = (
        [number(row[column], mark) for row in rows if number(row[at], mark) == k] for k in range(3)
    )
    is_even = len(one) > 1 and abs(len(none) - len(one)) <= len(one) // 10
    return is_even and sum(none) > 2 * sum(one) > 4 * sum(two) > 0


def _repeats(parsed: Parsed, segment: Integers) -> bool:
    live = parsed.live
    if (parsed.sizes[live] > 1).any():
        return True
    rows = np.column_stack(
        [key[live] for key in (segment, parsed.values["claims"], parsed.is_open)]
    )
    return len(np.unique(rows, axis=0)) < len(rows)
