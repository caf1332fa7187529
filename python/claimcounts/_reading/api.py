"""`read` and `tabulate`: from a file or a data frame to its `Counts`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack, overload

import numpy as np

from .._base.counts import Counts
from .._base.errors import InputError
from .._base.keywords import DropOptions, FileOptions
from .._base.rows import OPEN
from .._base.validate import one_of
from .._base.warning import warn
from .._base.words import quoted
from .._sources.opening import PathLike, open_source
from .._sources.source import Source
from . import records
from .layout import check_zeros
from .names import Choice
from .pipeline import Request, frame_source, list_roles, lists_columns, read_source
from .portfolio import Portfolio
from .records import MISSING, UNEXPOSED_CLAIMS, Omission
from .segments import Segments, split

By = str | int | Sequence[str | int]
Range = tuple[int | None, int | None]


class _Options(DropOptions, total=False):
    layout: str | None
    zeros: str | None
    within: Range | None
    open_last: bool


class _ReadOptions(_Options, FileOptions, total=False):
    progress: bool


class _FrameOptions(_Options, total=False):
    policies: Choice


@overload
def read(
    path: PathLike,
    claims: Choice = None,
    policies: Choice = None,
    exposure: Choice = None,
    by: None = None,
    **options: Unpack[_ReadOptions],
) -> Counts: ...
@overload
def read(
    path: PathLike,
    claims: Choice = None,
    policies: Choice = None,
    exposure: Choice = None,
    by: By = ...,
    **options: Unpack[_ReadOptions],
) -> Segments: ...
def read(
    path: PathLike,
    claims: Choice = None,
    policies: Choice = None,
    exposure: Choice = None,
    by: By | None = None,
    *,
    layout: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    zeros: str | None = None,
    within: Range | None = None,
    open_last: bool = False,
    drop_zero_exposure: bool = False,
    drop_missing: bool = False,
    progress: bool = True,
) -> Counts | Segments:
    """Read a frequency table, or a file with one row for each policy.

    Parameters
    ----------
    path : str or path
        A CSV, TSV or plain text file, a workbook, a Parquet file or a folder of them; "-" is
        standard input.
    claims, policies, exposure : str or int, optional
        The columns, by name or by position from 1. By default they are found by their usual names.
        ``"none"`` means that there is no such column. The exposure may be an expression, such as
        ``"Length * Years"``, ``"Days / 365"`` or ``"End - Start"``. A difference of dates is in
        years.
    by : str, int or list of them, optional
        The columns that split the rows into segments. A list gives keys that are tuples.
    layout : {"table", "policies"}, optional
        Whether a row is a class of policies or one policy.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    encoding : str, optional
        The encoding of a text file, such as "cp1251".
    sheet : str or int, optional
        The sheet of a workbook, by name or by position from 1.
    zeros : {"observed", "truncated", "distorted", "inflated"}, optional
    within : (int or None, int or None), optional
        As for `fit`. A table that starts above zero claims needs `zeros` or `within`.
    open_last : bool
        Whether the largest number of claims means "this many or more".
    drop_zero_exposure : bool
        Leave out rows that have claims but no exposure. They are refused otherwise.
    drop_missing : bool
        Leave out rows whose claims, policies or exposure are missing. They are refused otherwise.
    progress : bool
        Show a progress bar for a large file, if standard error is a terminal.

    Returns
    -------
    Counts or Segments
        With `by`, the keys are spelled as in the file. The ``notes`` say how the file was read.

    Raises
    ------
    InputError
        If the file cannot be read, has a bad cell, or could be read in two ways.

    Examples
    --------
    >>> _ = cc.Table({"claims": [0, 1, 2], "policies": [900, 80, 20]}).to_csv("table.csv")
    >>> cc.read("table.csv").total_claims
    120
    """
    request = Request(claims, policies, exposure, decimal, drop_missing, by, layout)
    with open_source(
        path, request.is_known, decimal=decimal, encoding=encoding, sheet=sheet, progress=progress
    ) as source:
        segments = _collect(source, request, zeros, within, open_last, drop_zero_exposure)
    return segments[()] if by is None else segments


@overload
def tabulate(
    frame: Any,
    claims: Choice = None,
    exposure: Choice = None,
    by: None = None,
    **options: Unpack[_FrameOptions],
) -> Counts: ...
@overload
def tabulate(
    frame: Any,
    claims: Choice = None,
    exposure: Choice = None,
    by: By = ...,
    **options: Unpack[_FrameOptions],
) -> Segments: ...
def tabulate(
    frame: Any,
    claims: Choice = None,
    exposure: Choice = None,
    by: By | None = None,
    *,
    policies: Choice = None,
    layout: str | None = None,
    zeros: str | None = None,
    within: Range | None = None,
    open_last: bool = False,
    drop_zero_exposure: bool = False,
    drop_missing: bool = False,
) -> Counts | Segments:
    """Count the claims in a data frame. Its own engine groups the rows before they are fetched.

    Parameters
    ----------
    frame : data frame
        Any eager or lazy frame that Narwhals knows: pandas, Polars, Arrow, DuckDB, Dask, PySpark.
        The levels of a pandas index count as columns, after the others.
    claims, exposure, policies : str or int, optional
        As for `read`. A column named ``n`` is taken for the claims.
    by : str, int or list of them, optional
        The columns that split the rows into segments. A list gives keys that are tuples.
    layout, zeros, within, open_last, drop_zero_exposure, drop_missing
        As for `read`, but a table that starts above zero claims only gets a note.

    Returns
    -------
    Counts or dict of Counts
        With `by`, a dict whose keys are the column's own values, and None for nulls.

    Raises
    ------
    InputError
        If a column is not found, or a value is missing or is not a count.
    """
    request = Request(claims, policies, exposure, ".", drop_missing, by, layout)
    segments = _collect(frame_source(frame), request, zeros, within, open_last, drop_zero_exposure)
    return segments[()] if by is None else segments


def _collect(
    source: Source,
    request: Request,
    zeros: str | None,
    within: Any,
    open_last: bool,
    drop_zero_exposure: bool,
) -> Segments:
    """Return each segment's `Counts`. Without a column of segments, the only key is ()."""
    if request.layout is not None:
        one_of(request.layout, ("table", "policies"), "layout")
    if zeros is not None:
        one_of(zeros, ("observed", "truncated", "distorted", "inflated"), "zeros")
    if within is not None and not (isinstance(within, tuple | list) and len(within) == 2):
        raise InputError(f"within must be a pair such as (2, None), not {quoted(within)}")
    has_floor = bool(within and within[0])
    reading = read_source(source, replace(request, explains_zeros=bool(zeros or has_floor)))
    data, words, roles = reading.data, reading.words, reading.data.roles
    _leave_out(data, drop_zero_exposure, request.allow_missing)
    check_zeros(data, zeros, has_floor)
    if open_last:
        _open_last(data)
    is_several = lists_columns(request.by, data.spec.names)
    keys = [key if is_several or not key else key[0] for key in reading.keys]
    if reading.is_numbered:
        first = f"Read {data.name(roles.numeric[-1])} as the policies with 0, 1, 2, ... claims."
    else:
        article = "an" if words.policy[0] in "aeiou" else "a"
        form = f"one row {article} {words.policy}" if roles.policies is None else "a table"
        first = f"Read {form}: {list_roles(data, words, {'segments': roles.by})}."
    assert reading.segment is not None
    segments = split(data, keys, reading.segment, [first, *reading.notes, *data.notes], words)
    warn(*segments.notes, *(note for counts in segments.values() for note in counts.notes))
    return segments


def _leave_out(data: Portfolio, drop_zero_exposure: bool, drop_missing: bool) -> None:
    """Refuse or drop unusable rows. Each segment later drops and notes its zero exposures."""
    gaps = map(np.isnan, data.values.values()) if drop_missing else ()
    reasons = records.unusable_rows(data.claims, data.exposure, data.policies, gaps)
    bad = data.is_data & reasons.get(UNEXPOSED_CLAIMS, False)
    if not drop_zero_exposure and bad.any():
        found = Omission(data.sizes[bad].sum(), 0, f"{data.first(bad)[0]}, {data.name_exposure()}")
        records.refuse_omissions({UNEXPOSED_CLAIMS: found}, False, drop_missing)
    if (missing := data.is_data & reasons.get(MISSING, False)).any():
        data.is_data &= ~missing
        weights = data.sizes * (1 if data.policies is None else np.nan_to_num(data.policies, nan=1))
        omitted = {MISSING: Omission(data.sizes[missing].sum(), 0, "", weights[missing].sum())}
        data.notes += records.omission_notes(omitted)
        data.notes += records.many_missing_warnings(omitted, weights[data.is_data].sum())
        if not data.is_data.any():
            raise InputError("every row has a missing value")


def _open_last(data: Portfolio) -> None:
    assert data.claims is not None
    largest = np.fmax.reduce(data.claims[data.is_data])
    data.highest = np.where(
        data.claims == largest, OPEN, -1 if data.highest is None else data.highest
    )
    data.notes.append(f"The largest class in the data was read as {largest:.0f} or more claims.")
