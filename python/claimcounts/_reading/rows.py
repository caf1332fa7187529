"""The steps from a file or a frame to its `Records`, in order."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.wording import quoted
from .._sources.cells import IsKnown
from .._sources.header import find_header
from .._sources.opening import open_source
from .._sources.source import EMPTY, Plan, Source
from .._sources.typed import total_columns
from .collect import list_roles
from .labels import as_keys, as_labels
from .layout import check_layout
from .mistakes import check_claims
from .names import available, chosen, is_declined, matching, recognising
from .nouns import find_words
from .portfolio import Portfolio
from .records import Records, is_all_numbers
from .roles import Roles, named_roles, settle_claims, settle_policies
from .sample import Sample
from .totals import remove_totals

_HEAD_ROWS = 32  # a formula names its columns, and its fit is quick enough to notice more


def read_records(
    data: Any,
    columns: Iterable[str] = (),
    *,
    claims: Any = "none",
    exposure: Any = None,
    weights: Any = "none",
    policy: Any = None,
    everything: bool = False,
    grouped: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    progress: bool = True,
) -> Records:
    """Read typed columns in row order.

    Parameters
    ----------
    data : path, data frame or mapping
    columns : iterable of str
        The columns that are wanted besides those with a role.
    claims, exposure, weights : str or int, optional
        As for `read`: None seeks the column, and "none" does without.
    policy : str or int, optional
        The column that tells policies apart. It is never sought.
    everything : bool
        Read all columns, for `Records.spelled`.
    grouped : bool
        Let a lazy frame group its rows. Their numbers go into the weights.
    decimal, encoding, sheet, progress
        As for `read`.
    """
    columns = list(columns)
    choices = (claims, weights, exposure, policy)
    is_known = recognising(*choices, *columns)
    if isinstance(data, str | os.PathLike):
        with open_source(
            data, is_known, decimal=decimal, encoding=encoding, sheet=sheet, progress=progress
        ) as file:
            return _read(file, is_known, columns, choices, everything, False, decimal)
    from .._sources.frame import Arrays, Frame  # Narwhals is slow to import

    source = Arrays(data) if isinstance(data, Mapping) else Frame(data, _HEAD_ROWS)
    return _read(source, is_known, columns, choices, everything, grouped and source.is_lazy, ".")


def _read(
    source: Source,
    is_known: IsKnown,
    columns: list[str],
    choices: tuple[Any, Any, Any, Any],
    everything: bool,
    grouped: bool,
    decimal: str | None,
) -> Records:
    names, start, notes = find_header(source, is_known)
    sample = Sample(names, source.head[start:], decimal)
    wanted = {name: _position(name, names) for name in columns}
    claims, weights, exposure, policy = choices
    key = None if policy is None or is_declined(policy, names) else chosen(policy, names, "policy")
    roles = Roles(by=(*wanted.values(), *([] if key is None else [key])), option="weights")
    named_roles(sample, roles, claims, weights, exposure)
    if not is_declined(claims, names):
        settle_claims(sample, roles, None)
        settle_policies(sample, roles, None)
    if key in roles.numeric:
        raise InputError(f"{sample.label(key)} is given for two purposes")

    labels = total_columns(source, start, len(names))
    if roles.claims is None:  # with little to add up, a level "All" could pass for a total
        labels = tuple(index for index in labels if index not in roles.by)
    spelled = tuple(range(len(names))) if everything else roles.by
    plan = Plan(names, start, roles.numeric, spelled, not grouped, labels, decimal)
    data = Portfolio(source, plan, roles, has_bands=False)
    if source.names is not None:  # a row of nulls is a row
        data.live |= data.kinds == EMPTY
        data.notes = [note for note in data.notes if "without a value" not in note]
    elif len(names) == 1:  # and so is an empty line between values
        data.live |= (data.kinds == EMPTY) & np.logical_or.accumulate(data.live[::-1])[::-1]
    remove_totals(data)
    data.check_cells(allow_missing=True)
    kept = None if data.live.all() else np.flatnonzero(data.live)
    cells = {index: data.columns[index] for index in (*spelled, *roles.by)}
    if kept is not None:
        cells = {index: column.pruned(data.live) for index, column in cells.items()}
    if source.names is None:
        numeric = [index for index in wanted.values() if is_all_numbers(cells[index])]
        data.mark = data.settle_mark(numeric)
    if roles.claims is not None and data.live.any():
        check_claims(data, sample, False)
        check_layout(data, sample, None, False)

    def named(index: int) -> str:
        return names[index] or str(index + 1)

    factors = [*map(named, roles.exposure), *[repr(roles.scale)] * (roles.scale != 1)]
    used = {"claims": roles.claims, "weights": roles.policies, "policy": key}
    spellings = {role: named(index) for role, index in used.items() if index is not None}
    words = find_words(sample, roles, source.durations)
    listing = list_roles(names, roles, words, {f"the {words.policy}": [] if key is None else [key]})
    sizes = data.sizes if grouped else None
    records = Records(
        size=len(data.live),
        names=names,
        roles=spellings | ({"exposure": " * ".join(factors)} if factors else {}),
        declines_exposure=is_declined(exposure, names),
        notes=(
            *[f"Read {listing}."] * bool(listing),
            *notes,
            *roles.notes,
            *source.notes,
            *data.notes,
        ),
        words=words,
        claims=data.claims,
        exposure=data.exposure,
        weights=data.policies
        if sizes is None
        else sizes * (1 if data.policies is None else data.policies),
        policy=None if key is None else as_keys(cells[key], source.names is not None),
        separator=source.separator,
        decimal=data.mark,
        cells=cells,
        wanted=wanted,
        is_typed=source.names is not None,
        first_row=None if source.is_frame else start + 1,
        row_numbers=data.positions,
        sizes=sizes,
    )
    if grouped:  # an engine returns its groups in any order
        keys = [as_labels(column, True).codes for column in cells.values()]
        order = np.lexsort([data.sizes, *data.values.values(), *keys])
        kept = order[data.live[order]]
    return records if kept is None else records.select(kept)


def _position(name: str, names: list[str]) -> int:
    if not (found := matching(name, names)):
        raise InputError(f"there is no column {quoted(name)}. {available(names)}")
    if len(found) > 1:
        raise InputError(f"several columns are named {quoted(name)}. Rename all but one.")
    return found[0]
