"""The steps from a source to its `Counts`, in order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._base.classes import OPEN
from .._base.errors import InputError
from .._base.validate import one_of
from .._base.wording import flag, quoted
from .._base.words import Words
from .._sources.cells import IsKnown, clean, is_filled, is_number
from .._sources.header import find_header, label
from .._sources.source import Grid, Plan, Source
from .._sources.typed import total_columns
from .layout import check_layout, check_zeros
from .mistakes import check_claims
from .names import CLAIMS, POLICIES, TABLE_POLICIES, chosen, fold, is_plain_count
from .nouns import find_words
from .portfolio import Portfolio
from .roles import Roles, named_roles, settle_claims, settle_lone, settle_policies
from .sample import Sample
from .segments import Segments, check_zero_exposure, number_segments, split
from .totals import remove_totals


def collect(
    source: Source,
    is_known: IsKnown,
    claims: Any,
    policies: Any,
    exposure: Any,
    by: Any,
    *,
    layout: str | None,
    decimal: str | None,
    zeros: str | None,
    within: Any,
    open_last: bool,
    drop_zero_exposure: bool,
) -> Segments:
    """Read a source. Without a column of segments, the one key is ()."""
    if layout is not None:
        one_of(layout, ("table", "policies"), "layout")
    if zeros is not None:
        one_of(zeros, ("observed", "truncated", "distorted", "inflated"), "zeros")
    if within is not None and not (isinstance(within, tuple | list) and len(within) == 2):
        raise InputError(f"within must be a pair such as (2, None), not {quoted(within)}")
    _refuse_sideways(source)
    names, start, notes = find_header(source, is_known)
    sample = Sample(names, source.head[start:], decimal)
    # A tuple may also be one label of pandas.
    is_label = isinstance(by, tuple) and len(by) > 1 and " ".join(map(str, by)).strip() in names
    is_several = isinstance(by, list | tuple) and not is_label
    columns = by if is_several else [] if by is None else [by]
    roles = Roles(by=tuple(chosen(column, names, "by") for column in columns))
    if len(set(roles.by)) < max(len(columns), is_several):
        raise InputError("by must list one or more columns, each once")
    if layout == "policies":
        if policies not in (None, "none"):
            raise InputError(f"{flag('layout', 'policies')} has no use for a column of policies")
        roles.given.add("policies")
    named_roles(sample, roles, claims, policies, exposure)
    if not settle_lone(sample, roles, layout, source.is_frame):
        settle_claims(sample, roles, layout)
        settle_policies(sample, roles, layout)

    origin, is_numbered = source, roles.claims is None
    if is_numbered:
        source = _number_classes(source, Plan(names, start, roles.numeric))
        roles.claims, names = len(names), [*names, ""]
        sample = Sample(names, source.head[start:], decimal)
    labels = total_columns(source, start, len(names))
    data = Portfolio(
        source, Plan(names, start, roles.numeric, roles.by, False, labels, decimal), roles
    )
    remove_totals(data, is_numbered)
    if not data.live.any():
        raise InputError("there are no rows of data")
    data.check_cells()
    keys, segment = number_segments(data)
    has_floor = bool(within and within[0])
    check_claims(data, sample, bool(layout or zeros or has_floor))
    check_layout(data, sample, segment, layout is not None)
    check_zeros(data, zeros, has_floor)
    if not drop_zero_exposure:
        check_zero_exposure(data)
    if open_last:
        _open_last(data)
    words = find_words(sample, roles, source.durations)
    keys = [key if is_several or not key else key[0] for key in keys]
    first = f"Read {sample.label(roles.numeric[-1])} as the policies with 0, 1, 2, ... claims."
    if not is_numbered:
        article = "an" if words.policy[0] in "aeiou" else "a"
        form = f"one row {article} {words.policy}" if roles.policies is None else "a table"
        first = f"Read {form}: {list_roles(names, roles, words, {'segments': roles.by})}."
    return split(
        data, keys, segment, [first, *notes, *roles.notes, *origin.notes, *data.notes], words
    )


def list_roles(
    names: list[str], roles: Roles, words: Words, others: Mapping[str, Sequence[int]]
) -> str:
    """Say which columns were read for what."""
    is_table = roles.policies is not None
    factors = [label(names, i) for i in roles.exposure] + [f"{roles.scale:g}"] * (roles.scale != 1)
    counted = words.policies if roles.option == "policies" else roles.option
    used = {
        words.claims: None if roles.claims is None else label(names, roles.claims),
        counted: None if roles.policies is None else label(names, roles.policies),
        f"each {words.policy}'s exposure" if is_table else "exposure": " times ".join(factors),
    } | {role: " and ".join(label(names, i) for i in columns) for role, columns in others.items()}
    return ", ".join(f"{role} from {column}" for role, column in used.items() if column)


def _open_last(data: Portfolio) -> None:
    assert data.claims is not None
    largest = np.fmax.reduce(data.claims[data.live])
    data.highest = np.where(
        data.claims == largest, OPEN, -1 if data.highest is None else data.highest
    )
    data.notes.append(f"The largest class in the data was read as {largest:.0f} or more claims.")


def _number_classes(source: Source, plan: Plan) -> Source:
    """Give a lone column of policies its column of claims."""
    body = [row[: len(plan.names)] for row in source.body(plan)]
    filled = [index for index, row in enumerate(body) if is_filled(row)]
    if not filled:
        raise InputError("a lone column of policies needs rows in a known order")
    body = [[*row, ""] for row in body]
    # An empty row between others gets a number too, and is refused: it may be an empty class.
    for claims, index in enumerate(range(filled[0], filled[-1] + 1)):
        body[index] = [*body[index][:-1], float(claims)]
    grid = Grid([*source.head[: plan.start], *body])
    grid.separator, grid.merged = source.separator, source.merged
    return grid


def _refuse_sideways(source: Source) -> None:
    if source.names is not None:
        return
    filled = [row for row in source.head if is_filled(row)]
    is_sideways = len(filled) == 1 and len(filled[0]) > 2 and all(map(is_number, filled[0]))
    for upper, lower in pairwise(filled[:6]):
        first, second = clean(upper[0]), fold(clean(lower[0]))
        is_named = fold(first) in CLAIMS[0] or is_plain_count(first)
        is_named &= not second.isdigit() and any(
            second in tier for tier in (*POLICIES, TABLE_POLICIES)
        )
        is_sideways |= is_named and sum(map(is_number, upper)) > 1
    if is_sideways:
        raise InputError(
            "the table runs across the page. Transpose it, so that each class is a row."
        )
