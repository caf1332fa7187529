"""Deciding which columns hold the claims, the policies, the exposure and the segments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from .._errors import InputError
from . import names as _names
from .cells import clean, is_number, is_total, number, open_class
from .names import Choice, available, label
from .source import HEAD_ROWS, Row, is_filled
from .wording import flag

LAYOUTS = (
    f"Pass {flag('layout', 'table')} if it lists the policies with 0, 1, 2, ... claims, or "
    f"{flag('layout', 'policies')} if each row is one policy's claims."
)


def assign(
    names: list[str], sample: Sequence[Row], choices: Mapping[str, Choice], layout: str | None
) -> tuple[dict[str, int], list[str]]:
    """Return each role's column, claims first, and notes. A lone table has only policies."""
    roles: dict[str, int] = {}
    declined = {
        role for role in ("policies", "exposure") if _names.is_declined(choices[role], names)
    }
    for role, choice in choices.items():
        if choice is not None and role not in declined:
            index = _names.chosen(choice, names, role)
            if other := [name for name, taken in roles.items() if taken == index]:
                raise InputError(f"{label(names, index)} is given for both {other[0]} and {role}")
            roles[role] = index
    if layout == "policies":
        if "policies" in roles:
            raise InputError(f"{flag('layout', 'policies')} has no use for a column of policies")
        declined.add("policies")
    for role, tiers in _names.USUAL.items():
        if role not in roles and role not in declined:
            found = _names.usual(tiers, names, role, roles.values())
            if found is not None:
                roles[role] = found

    sample = [row for row in sample if is_filled(row) and not any(map(is_total, row))]
    used = [i for i in range(len(names)) if any(clean(cell) for cell in _cells(sample, i))]
    spare = [i for i in numeric_columns(sample, len(names)) if i not in roles.values()]
    notes: list[str] = []
    if len(used) == 1 and {*roles.values()} <= {*used} and {*roles} <= {"claims", "policies"}:
        if "policies" in declined:
            layout = "policies"
        elif choices["policies"] is not None:
            layout = "table"
        return _lone(used[0], names, sample, next(iter(roles), None), layout), notes
    if "claims" not in roles:
        notes += _unnamed(roles, spare, sample, "policies" in declined, layout)
    if "claims" not in roles:
        raise InputError(
            f"no column is named as the claims. {available(names)} Choose it with "
            f"{flag('claims', 'COLUMN')}, and any others with --policies or --exposure."
        )
    if layout == "table" and "policies" not in roles:
        spare = [i for i in spare if i != roles["claims"]]
        if len(spare) != 1:
            raise InputError(
                f"no column is named as the policies. {available(names)} Choose it with "
                f"{flag('policies', 'COLUMN')}."
            )
        roles["policies"] = spare[0]
    order = ("claims", "policies", "exposure", "by")
    return {role: roles[role] for role in order if role in roles}, notes


def numeric_columns(sample: Sequence[Row], width: int) -> list[int]:
    """Return the columns that hold mostly numbers."""
    sample = [row for row in sample[:30] if is_filled(row)]
    return [i for i in range(width) if 2 * sum(map(is_number, _cells(sample, i))) > len(sample)]


def _lone(
    index: int, names: list[str], sample: Sequence[Row], role: str | None, layout: str | None
) -> dict[str, int]:
    if layout is None:
        values = _magnitudes(sample, index)
        are_policies = max(values, default=0) > max(len(sample), 20)
        are_classes = len(values) > 2 and values == list(range(len(values)))
        is_long = len(sample) > HEAD_ROWS // 2
        if role == "claims":
            is_clear = is_long or not (are_policies or are_classes)
        else:
            is_clear = role is None and is_long and not (are_policies or are_classes)
        if not is_clear:
            raise InputError(
                f"the lone {label(names, index)} could be a table or a list of policies. {LAYOUTS}"
            )
    return {"policies" if layout == "table" else "claims": index}


def _unnamed(
    roles: dict[str, int],
    spare: list[int],
    sample: Sequence[Row],
    per_policy: bool,
    layout: str | None,
) -> list[str]:
    """Fill in the claims where the contents leave one reading only."""
    if len(spare) == 1 and (per_policy or "exposure" in roles):
        if per_policy or "policies" not in roles:
            roles["claims"] = spare[0]
            return ["No column is named as the claims; the only other one of numbers was taken."]
    elif len(spare) == 1 and "policies" in roles:
        classes = _magnitudes(sample, spare[0])
        if classes and min(classes) <= 1 and (min(classes) == 0 or len(classes) <= 30):
            roles["claims"] = spare[0]
            return ["No column is named as the claims; the only other one of numbers was taken."]
    elif len(spare) == 2 and not per_policy and "policies" not in roles:
        for claims, policies in (spare, spare[::-1]):
            if _is_table(sample, claims, policies, roles.get("by"), layout == "table"):
                roles.update(claims=claims, policies=policies)
                return ["The columns were told apart by their contents, not by name."]
    return []


def _is_table(
    sample: Sequence[Row], claims: int, policies: int, by: int | None, sure: bool
) -> bool:
    """Tell distinct small classes beside larger counts from a row number beside claims."""
    classes, counts = _magnitudes(sample, claims), _magnitudes(sample, policies)
    keys = {(row[claims], None if by is None else row[by]) for row in _wide(sample, claims, by)}
    if len(classes) < 2 or len(keys) < len(_wide(sample, claims, by)) or min(classes) > 1:
        return False
    if not all(value.is_integer() for value in classes):
        return False
    return max(counts, default=0) > (max(classes) if sure else max(2 * max(classes), 9))


def _wide(sample: Sequence[Row], *columns: int | None) -> list[Row]:
    return [row for row in sample if len(row) > max(i or 0 for i in columns)]


def _cells(sample: Sequence[Row], index: int) -> Row:
    return [row[index] for row in _wide(sample, index)]


def _magnitudes(sample: Sequence[Row], index: int) -> list[float]:
    """Return a column's numbers, each in its larger reading: the decimal mark is not known yet."""
    readings = [(number(c, "."), number(c, ","), open_class(c)) for c in _cells(sample, index)]
    valid = ([value for value in reading if value == value] for reading in readings)
    return [max(values) for values in valid if values]
