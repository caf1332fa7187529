"""Total rows: checked against the sum of the data, then left out."""

from __future__ import annotations

import numpy as np

from .._errors import InputError
from .._validate import Flags
from .cells import clean, is_total, number
from .parsed import Parsed
from .source import LABELLED
from .wording import rows


def remove_totals(parsed: Parsed) -> None:
    """Take the total rows out of `parsed.live`, or refuse one that disagrees with the data."""
    certain = parsed.live & parsed.where("claims", _starts_total)
    # In another column the word may be a kind of cover, so there the sums decide.
    labelled = parsed.live & (parsed.kinds == LABELLED) & ~certain
    last = parsed.source.tail[-1] if parsed.source.tail else ()
    if labelled.any():
        both = certain | labelled
        if _disagreement(parsed, both) is None and _stated(parsed, both):
            certain = both
        elif parsed.sizes[labelled].sum() == 1 and any(map(is_total, last)) and not certain.any():
            certain = labelled
        else:
            parsed.notes.append(
                f"Kept {rows(parsed.sizes[labelled].sum())} with a label such as 'Total' as "
                "data: the numbers are not the sum of the other rows."
            )
    if certain.any():
        _remove(parsed, certain, "")
    elif (bare := _unlabelled(parsed)).any() and _disagreement(parsed, bare) is None:
        _remove(parsed, bare, " that has no label")


def _remove(parsed: Parsed, totals: Flags, kind: str) -> None:
    if wrong := _disagreement(parsed, totals):
        role, stated, actual = wrong
        parsed.live &= ~totals
        parsed.check_cells()  # a bad cell is the likelier cause
        raise InputError(
            f"{parsed.first(totals)[0]}, {parsed.name(role)}: the total is {stated:,.15g}, but "
            f"the other rows add up to {actual:,.12g}. Correct the rows or remove the total."
        )
    checked = ", checked against the sum" if _stated(parsed, totals) else ""
    parsed.live &= ~totals
    count = parsed.sizes[totals].sum()
    what = f"a total row{kind}" if count == 1 else f"{count:,.0f} total rows"
    parsed.notes.append(f"Left out {what}{checked}.")


def _starts_total(text: str) -> bool:
    return is_total(text) or clean(text).casefold().startswith("total")


def _summed(parsed: Parsed) -> list[str]:
    return ["policies"] if "policies" in parsed.values else list(parsed.values)


def _stated(parsed: Parsed, totals: Flags) -> bool:
    return any((parsed.values[role][totals] > 0).any() for role in _summed(parsed))


def _disagreement(parsed: Parsed, totals: Flags) -> tuple[str, float, float] | None:
    """Return a role with its stated and its actual sum, if they differ."""
    data, count = parsed.live & ~totals, parsed.sizes[totals].sum()
    for role in _summed(parsed):
        values = parsed.values[role]
        known = np.isfinite(values) & (np.abs(values) < 1e100)
        if not known[totals].any():
            continue
        stated = float(values[totals & known] @ parsed.sizes[totals & known])
        actual = float(values[data & known] @ parsed.sizes[data & known])
        slack = 0.0
        if role == "exposure":  # both sides may have been rounded for print
            slack = count * (0.5 if stated.is_integer() else 0.05) + 1e-3 * actual
        # Subtotals and a grand total each count every row once.
        levels = range(1, int(min(count, 3)) + 1)
        if all(abs(stated - level * actual) > level * slack for level in levels):
            return role, stated, actual
    return None


def _unlabelled(parsed: Parsed) -> Flags:
    """Mark a last row that has the look of a total, whatever its sums."""
    claims, index = parsed.values["claims"], parsed.plan.roles["claims"]
    last = parsed.source.tail[-1] if parsed.source.tail else ()
    found = np.zeros(len(claims), bool)
    if index < len(last):
        if "policies" in parsed.values:
            if not clean(last[index]):
                found = parsed.where("claims", lambda text: not clean(text))
                found &= parsed.values["policies"] > 0
            elif parsed.plan.numbered:
                found = (claims == last[index]) & (claims >= 3) & (parsed.values["policies"] > 9)
        else:
            # One policy can have as many claims as all the others, but not of this many others.
            found = claims == number(last[index], parsed.mark)
            claimants = parsed.sizes[parsed.live & ~found & (claims > 0)].sum()
            if claimants < (2 if "exposure" in parsed.values else 10):
                found[:] = False
    found &= parsed.live
    return found & (parsed.sizes[found].sum() == 1)
