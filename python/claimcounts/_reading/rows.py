"""From a file or a frame to its `Records`."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.writing import protect
from .._sources.opening import open_source
from .._sources.source import ScanSpec, Source
from .cluster import ClusterFrame, Partition, RemoteRecords
from .exposure import IN_A_YEAR
from .labels import as_keys, as_labels, is_all_numbers, marks_missing
from .names import is_declined
from .pipeline import Reading, Request, frame_source, list_roles, read_source
from .portfolio import AsFitted, Portfolio
from .records import Records
from .roles import Roles


def read_records(data: Any, columns: Iterable[str] = (), **options: Any) -> Records:
    """Read the rows into this machine's memory, in order. The options are those of `read_rows`."""
    records = read_rows(data, columns, in_order=True, **options)
    assert isinstance(records, Records)
    return records


def read_rows(
    data: Any,
    columns: Iterable[str] = (),
    *,
    claims: Any = "none",
    exposure: Any = None,
    weights: Any = "none",
    policy: Any = None,
    in_order: bool = False,
    spare: Iterable[str] = (),
    may_be_exposure: Collection[str] = (),
    summed_columns: Mapping[str, str] | None = None,
    fitted: AsFitted | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    progress: bool = True,
) -> Records | RemoteRecords:
    """Read typed columns. No formula is needed yet, and no row of data is left out.

    Parameters
    ----------
    data : path, data frame or mapping
    columns : iterable of str
        The columns that are wanted besides those with a role.
    claims, exposure, weights : str or int, optional
        As for `read`: None seeks the column, and "none" does without.
    policy : str or int, optional
        The column that identifies the policies. It is used only if it is given.
    in_order : bool
        Fetch every row of a lazy frame. Otherwise a Dask frame's rows stay on its workers, and
        another engine groups its rows, whose numbers go into the weights.
    spare, may_be_exposure, summed_columns, fitted
        As in a `Request`.
    decimal, encoding, sheet, progress
        As for `read`.
    """
    request = Request(
        claims, weights, exposure, decimal, allow_missing=True, columns=list(columns),
        policy=policy, summed_columns=summed_columns or {}, fitted=fitted,
        spare=list(spare), may_be_exposure=may_be_exposure,
    )  # fmt: skip
    if isinstance(data, str | os.PathLike):
        written: dict[str, Any] = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
        with open_source(data, request.is_known, progress=progress, **written) as source:
            protect(data)
            return _local(source, request, in_order)
    if isinstance(source := frame_source(data), ClusterFrame) and not in_order:
        return _remote(source, request)
    return _local(source, request, in_order)


def _local(source: Source, request: Request, in_order: bool) -> Records:
    reading = read_source(source, replace(request, in_order=in_order or not source.is_lazy))
    return _with_rows(_outline(reading, request), reading.data)


def _remote(source: ClusterFrame, request: Request) -> RemoteRecords:
    """Choose the roles and types from a digest of the frame, and have the workers read the rows."""
    reading = read_source(source.digesting(request.policy), replace(request, in_order=True))
    data, outline = reading.data, _outline(reading, request)
    spec = replace(data.spec, labels=())  # the total rows are known by now
    read = partial(_read_part, outline, spec, replace(data.roles, expression=data.expression))
    cells = {index: data.columns[index] for index in (outline.wanted | outline.spare).values()}
    weights = data.sizes * (1 if data.policies is None else data.policies)
    whole = replace(outline, cells=cells, weights=weights[data.is_data])
    parts = source.partitions(data.spec, data.is_data, data.roles.key)
    return RemoteRecords(whole, parts.map(read))


def _read_part(outline: Records, spec: ScanSpec, roles: Roles, part: Partition) -> Records:
    # The whole data have been checked as a new fit's, and a part alone could fail that check.
    data = Portfolio(part.source, spec, roles, has_bands=False, fitted=AsFitted({}))
    data.check_cells(allow_missing=True)
    return _with_rows(replace(outline, part=part.number), data)


def _outline(reading: Reading, request: Request) -> Records:
    """Return `Records` with no rows, but with the roles, notes and nouns of the whole data."""
    data, words = reading.data, reading.words
    source, names, roles = data.source, data.spec.names, data.roles
    if source.names is None:
        columns = ((i, data.columns[i].pruned(data.is_data)) for i in reading.wanted.values())
        data.mark = data.settle_mark([i for i, column in columns if is_all_numbers(column)])
    used = {"claims": roles.claims, "weights": roles.policies, "policy": roles.key}
    used["exposure"] = roles.exposure[0] if roles.exposure else None
    spelled = {role: names[i] or str(i + 1) for role, i in used.items() if i is not None}
    keys = [] if roles.key is None else [roles.key]
    listing = list_roles(data, words, {f"the {words.policy}": keys})
    named_unit = words.unit if words.unit in IN_A_YEAR and not data.expression else None
    return Records(
        names=names,
        roles=spelled | ({"exposure": data.expression.text} if data.expression else {}),
        declines_exposure=is_declined(request.exposure, names),
        notes=(*([f"Read {listing}."] if listing else []), *reading.notes, *data.notes),
        words=words,
        separator=source.separator,
        decimal=data.mark,
        wanted=reading.wanted,
        spare=reading.spare,
        levels_like_missing={
            index: set(filter(marks_missing, request.known_levels.get(name, ())))
            for name, index in reading.wanted.items()
        },
        is_typed=source.names is not None,
        first_row=None if source.is_frame else data.spec.start + 1,
        computes_exposure=bool(data.expression and not data.expression.is_product),
        time_unit=data.time_unit() or named_unit,
    )


def _with_rows(outline: Records, data: Portfolio) -> Records:
    """Return the `outline` with the rows of the whole data, or of one partition, filled in."""
    kept = None if data.is_data.all() else np.flatnonzero(data.is_data)
    cells = {index: data.columns[index] for index in data.roles.by}
    if kept is not None:
        cells = {index: column.pruned(data.is_data) for index, column in cells.items()}
    sizes, weights = None, data.policies
    if not data.spec.in_order:
        sizes = data.sizes
        weights = sizes if weights is None else sizes * weights
        # An engine returns its groups in any order.
        keys = [as_labels(column, True).codes for column in cells.values()]
        order = np.lexsort([sizes, *data.values.values(), *keys])
        kept = order[data.is_data[order]]
    parts = data.roles.exposure if data.expression else ()
    gaps = {data.spec.names[i] or str(i + 1): np.isnan(data.values[i]) for i in parts}
    records = replace(
        outline,
        size=len(data.is_data),
        claims=data.claims,
        exposure=data.exposure,
        weights=weights,
        cells=cells,
        row_numbers=data.positions,
        sizes=sizes,
        exposure_gaps={name: gap for name, gap in gaps.items() if gap.any()},
    )
    records = records if kept is None else records.select(kept)
    if (key := data.roles.key) is None:
        return records
    # The keys are numbered in the rows' final order, on which cross-validation's folds depend.
    policy = as_keys(records.cells[key], outline.is_typed, data.name(key))
    return replace(records, policy=policy)
