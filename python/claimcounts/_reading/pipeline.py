"""The steps from a source to its `Counts`, in order."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

from .._errors import InputError
from .cells import clean, is_number, is_total
from .header import find_header
from .layout import check_layout, check_zeros
from .marks import evident_mark
from .names import CLAIMS, KNOWN, POLICIES, Choice, fold, label
from .parsed import Parsed
from .roles import assign
from .segments import Segments, check_zero_exposure, number_segments, split
from .source import Grid, Plan, Source, is_filled
from .totals import remove_totals


def known_names(choices: Mapping[str, Choice]) -> frozenset[str]:
    """Return the folded names by which a header is recognised."""
    return KNOWN | {fold(name) for name in choices.values() if isinstance(name, str)} - {"", "none"}


def collect(
    source: Source,
    choices: Mapping[str, Choice],
    *,
    layout: str | None,
    decimal: str | None,
    zeros: str | None,
    open_last: bool,
    drop_zero_exposure: bool,
) -> Segments:
    """Read a source. Without a column of segments, the one key is None."""
    _refuse_sideways(source)
    names, start, notes = find_header(source, known_names(choices))
    sample = source.head[start:]
    roles, guesses = assign(names, sample, choices, layout)
    notes = [_describe(names, roles), *notes, *guesses]
    plan = Plan(names, start, roles)
    origin = source
    if "claims" not in roles:
        source, plan = _number_classes(source, plan)
    ends = [row[: len(names)] for row in (*sample, *source.tail)]
    plan.labels = tuple(sorted({i for row in ends for i, c in enumerate(row) if is_total(c)}))
    numeric = [index for role, index in roles.items() if role != "by"]
    plan.mark = decimal or evident_mark(row[i] for row in sample for i in numeric if i < len(row))

    parsed = Parsed(source, plan)
    remove_totals(parsed)
    if not parsed.live.any():
        raise InputError("there are no rows of data")
    parsed.check_cells()
    keys, segment = number_segments(parsed)
    check_layout(parsed, segment, choices, layout)
    check_zeros(parsed, zeros)
    check_zero_exposure(parsed, drop_zero_exposure)
    if open_last:
        largest = parsed.values["claims"][parsed.live].max()
        parsed.is_open |= parsed.values["claims"] == largest
        parsed.notes.append(
            f"The largest class in the data was read as {largest:.0f} or more claims."
        )
    return split(parsed, keys, segment, [*notes, *origin.notes, *parsed.notes])


def _describe(names: list[str], roles: Mapping[str, int]) -> str:
    if "claims" not in roles:
        return f"Read {label(names, roles['policies'])} as the policies with 0, 1, 2, ... claims."
    is_table = "policies" in roles
    words = {"by": "segments", "exposure": "each policy's exposure" if is_table else "exposure"}
    used = ", ".join(f"{words.get(r, r)} from {label(names, i)}" for r, i in roles.items())
    return f"Read {'a table' if is_table else 'one row a policy'}: {used}."


def _number_classes(source: Source, plan: Plan) -> tuple[Source, Plan]:
    """Give a lone column of policies its column of claims."""
    body = list(source.body(plan))
    filled = [index for index, row in enumerate(body) if is_filled(row)]
    # An empty row between others gets a number too, and is refused: it may be an empty class.
    for claims, index in enumerate(range(filled[0], filled[-1] + 1)):
        body[index] = [*body[index][: len(plan.names)], float(claims)]
    grid = Grid([*source.head[: plan.start], *body])
    grid.separator = source.separator
    roles = {"claims": len(plan.names), **plan.roles}
    return grid, Plan([*plan.names, ""], plan.start, roles, numbered=True)


def _refuse_sideways(source: Source) -> None:
    filled = [row for row in source.head if is_filled(row)]
    is_sideways = len(filled) == 1 and len(filled[0]) > 2 and all(map(is_number, filled[0]))
    for upper, lower in pairwise(filled[:6]):
        is_named = fold(clean(upper[0])) in CLAIMS[0]
        is_named &= any(fold(clean(lower[0])) in tier for tier in POLICIES)
        is_sideways |= is_named and sum(map(is_number, upper)) > 1
    if is_sideways and source.names is None:
        raise InputError(
            "the table runs across the page. Transpose it, so that each class is a row."
        )
