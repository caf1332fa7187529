"""The two public functions."""

from __future__ import annotations

from typing import Any, TypedDict, Unpack, overload

from .._counts import Counts
from .._validate import one_of
from .files import PathLike, open_source
from .names import Choice
from .pipeline import collect, known_names
from .segments import Segments


class _ReadOptions(TypedDict, total=False):
    layout: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    zeros: str | None
    open_last: bool
    drop_zero_exposure: bool
    progress: bool


class _FrameOptions(TypedDict, total=False):
    policies: Choice
    open_last: bool
    drop_zero_exposure: bool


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
    *,
    by: str | int,
    **options: Unpack[_ReadOptions],
) -> Segments: ...
@overload
def read(
    path: PathLike,
    claims: Choice,
    policies: Choice,
    exposure: Choice,
    by: str | int,
    **options: Unpack[_ReadOptions],
) -> Segments: ...
def read(
    path: PathLike,
    claims: Choice = None,
    policies: Choice = None,
    exposure: Choice = None,
    by: Choice = None,
    *,
    layout: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    zeros: str | None = None,
    open_last: bool = False,
    drop_zero_exposure: bool = False,
    progress: bool = True,
) -> Counts | Segments:
    """Read a frequency table, or a file with one row a policy.

    Parameters
    ----------
    path : str or path
        A CSV, TSV or plain text file, a workbook or a Parquet file; "-" is standard input.
    claims, policies, exposure : str or int, optional
        Columns, by name or by position from 1. Those not given are sought under their usual
        names; "none" does without policies or exposure.
    by : str or int, optional
        A column that splits the rows into segments.
    layout : {"table", "policies"}, optional
        Whether a row is a class of policies or one policy.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    encoding : str, optional
        The encoding of a text file, such as "cp1251".
    sheet : str or int, optional
        The sheet of a workbook, by name or by position from 1.
    zeros : {"observed", "truncated", "distorted"}, optional
        What the fit will be told. A table that starts above zero claims is refused without it.
    open_last : bool
        Whether the largest number of claims means "this many or more".
    drop_zero_exposure : bool
        Leave out rows that have claims but no exposure. They are refused otherwise.
    progress : bool
        Show a progress bar for a large file, if standard error is a terminal.

    Returns
    -------
    Counts or dict of Counts
        With `by`, a dict whose keys are the segments as the file spells them; its attribute
        ``skipped`` has those without usable rows. ``Counts.notes`` tells how the file was read.

    Raises
    ------
    InputError
        If the file cannot be read, has a bad cell, or could be read in two ways.
    """
    for value, allowed, what in (
        (layout, ("table", "policies"), "layout"),
        (decimal, (".", ","), "decimal mark"),
        (zeros, ("observed", "truncated", "distorted"), "zeros"),
    ):
        if value is not None:
            one_of(value, allowed, what)
    choices = {"claims": claims, "policies": policies, "exposure": exposure, "by": by}
    known = known_names(choices)
    with open_source(
        path, known, decimal=decimal, encoding=encoding, sheet=sheet, progress=progress
    ) as source:
        segments = collect(
            source,
            choices,
            layout=layout,
            decimal=decimal,
            zeros=zeros,
            open_last=open_last,
            drop_zero_exposure=drop_zero_exposure,
        )
    return segments[None] if by is None else segments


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
    *,
    by: str | int,
    **options: Unpack[_FrameOptions],
) -> Segments: ...
@overload
def tabulate(
    frame: Any,
    claims: Choice,
    exposure: Choice,
    by: str | int,
    **options: Unpack[_FrameOptions],
) -> Segments: ...
def tabulate(
    frame: Any,
    claims: Choice = None,
    exposure: Choice = None,
    by: Choice = None,
    *,
    policies: Choice = None,
    open_last: bool = False,
    drop_zero_exposure: bool = False,
) -> Counts | Segments:
    """Group a data frame by its own engine, so that only the distinct rows are fetched.

    Parameters
    ----------
    frame : data frame
        Any eager or lazy frame that Narwhals knows: pandas, Polars, Arrow, DuckDB, Dask, PySpark.
    claims, exposure, policies : str or int, optional
        Columns, by name or by position from 1. Those not given are sought under their usual
        names, among which "n" is one for the claims; "none" does without exposure or policies.
    by : str or int, optional
        A column that splits the rows into segments.
    open_last, drop_zero_exposure : bool
        As for `read`.

    Returns
    -------
    Counts or dict of Counts
        With `by`, a dict whose keys are the column's own values, and None for nulls.

    Raises
    ------
    InputError
        If a column is not found, or a value is missing or is not a count.
    """
    from .frame import Frame  # Narwhals is slow to import, and files do not need it

    segments = collect(
        Frame(frame),
        {"claims": claims, "policies": policies, "exposure": exposure, "by": by},
        layout=None,
        decimal=".",
        zeros="observed",
        open_last=open_last,
        drop_zero_exposure=drop_zero_exposure,
    )
    return segments[None] if by is None else segments
