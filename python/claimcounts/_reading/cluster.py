"""A Dask frame as a source whose rows stay with its workers.

The checks need the whole data, so each partition sends a digest: its sums by group. Rows share a
group if they have the same counts and about the same exposure, and are alike in having a missing
value or a total's label. A group keeps its size, its mean numbers and the place of its first row.
A column keeps all its distinct texts.
"""

from __future__ import annotations

import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._base.design import Result, Shards
from .._base.errors import InputError
from .._base.validate import Flags, Integers
from .._sources.cells import Row, is_total
from .._sources.source import HEAD_ROWS, CodedColumn, ScanResult, ScanSpec, Source
from .dates import holds_dates
from .labels import as_keys, as_text, loose_form
from .names import find_chosen, is_declined
from .records import Records

_BINS_AN_OCTAVE = 4  # the checks only ask for a number's rough size, and for exact sums
_LARGEST_CLASS = 100_000  # whole numbers up to here have a group each; larger ones are no counts
_POSITION, _BUCKET = "position", "bucket"  # beside columns that are named c0, c1, ...


def _group_numbers(scan: ScanResult, spec: ScanSpec) -> Integers:
    """Return each row's group, numbered in order of first appearance."""
    import pandas as pd  # which a Dask frame brings with it

    has_gap, has_label = np.zeros((2, len(scan.kinds)), bool)
    for column in (scan.columns[index] for index in spec.verbatim):
        has_gap |= column.missing()
        if any(map(is_total, column.texts)):
            has_label |= column.per_cell(map(is_total, column.texts), False)
    groups = 4 * scan.kinds.astype(np.int64) + 2 * has_label + has_gap
    for column in (scan.columns[index] for index in spec.numeric):
        codes, distinct = pd.factorize(_classes(column), use_na_sentinel=False)
        groups = pd.factorize(groups * len(distinct) + codes)[0]
    return pd.factorize(groups)[0]


def _classes(column: CodedColumn) -> Any:
    if column.codes is not None:
        return column.missing() if holds_dates(column) else column.codes
    numbers = column.numbers.astype(np.float64, copy=False)
    with np.errstate(all="ignore"):
        bins = np.floor(_BINS_AN_OCTAVE * np.log2(np.abs(numbers))) + 0.5
    is_whole = numbers == np.floor(numbers)
    # As complex numbers, so that a bin's number is never taken for a count.
    rough = bins + 1j * (np.sign(numbers) * (1 + is_whole))
    return np.where(is_whole & (np.abs(numbers) <= _LARGEST_CLASS), numbers, rough)


def _digest(scan: ScanResult, spec: ScanSpec) -> ScanResult:
    """Return a partition's digest, which has one entry for each group of rows."""
    groups = _group_numbers(scan, spec)
    _, first, sizes = np.unique(groups, return_index=True, return_counts=True)
    columns = {index: scan.columns[index].select(first) for index in spec.columns}
    for index in spec.numeric:
        if (column := columns[index]).codes is None:
            own = column.numbers.astype(np.float64)
            with np.errstate(invalid="ignore"):
                mean = own + np.bincount(groups, scan.columns[index].numbers - own[groups]) / sizes
            # A whole number stays whole, and an infinite one infinite.
            columns[index] = CodedColumn([], None, np.where(own == np.floor(own), own, mean))
    return ScanResult(columns, scan.kinds[first], sizes.astype(np.float64), first)


def _join_digests(
    scans: Sequence[ScanResult], lengths: Sequence[int], wanted: Sequence[int]
) -> ScanResult:
    """Join the digests of partitions of these `lengths`. A column that they lack gets zeros."""
    starts = np.cumsum([0, *lengths])
    sizes = np.concatenate([scan.sizes for scan in scans])
    filled = [scan for scan in scans if len(scan.sizes)] or scans[:1]
    columns = {index: CodedColumn([], None, np.zeros(len(sizes))) for index in wanted}
    columns |= {i: _stacked([scan.columns[i] for scan in filled]) for i in scans[0].columns}
    positions = [scan.positions + start for scan, start in zip(scans, starts, strict=False)]
    kinds = np.concatenate([scan.kinds for scan in scans])
    return ScanResult(columns, kinds, sizes, np.concatenate(positions))


def _stacked(parts: list[CodedColumn]) -> CodedColumn:
    if all(part.codes is None for part in parts):
        return CodedColumn([], None, np.concatenate([part.numbers for part in parts]))
    are_numbers = all(part.numbers is not None for part in parts)
    parts = list(map(as_text, parts))
    values: dict[str, Any] = {}
    for part in parts:
        values |= zip(part.texts, part.values or part.texts, strict=True)
    place = {text: code for code, text in enumerate(values)}
    codes = [np.array([*map(place.__getitem__, p.texts), -1])[p.codes] for p in parts]
    # Dask's categories differ between partitions until they are made known.
    is_declared = all(part.is_categorical and part.texts == parts[0].texts for part in parts)
    column = CodedColumn([*values], np.concatenate(codes), None, [*values.values()], is_declared)
    numbers = (float(text or "nan") for text in column.texts)
    return column._replace(numbers=column.per_cell(numbers, np.nan)) if are_numbers else column


@dataclass(frozen=True)
class DaskShards:
    """Delayed parts, on whichever scheduler the user has set up."""

    parts: tuple[Any, ...]

    def map(self, function: Callable[[Any], Any]) -> DaskShards:
        """Apply a function to each part, and have the workers keep the results."""
        import dask

        return DaskShards(dask.persist(*self._delayed(function), optimize_graph=False))

    def gather(self, function: Callable[[Any], Result]) -> list[Result]:
        """Apply a function to each part, and fetch the results."""
        import dask

        return list(dask.compute(*self._delayed(function), optimize_graph=False))

    def _delayed(self, function: Callable[[Any], Any]) -> Iterator[Any]:
        import dask

        if distributed := sys.modules.get("distributed"):
            futures = distributed.futures_of(self.parts[:1])
            if any(each.client is None or each.client.status != "running" for each in futures):
                raise InputError(
                    "this needs the fitted rows, and the cluster that held them is closed"
                )
        return map(dask.delayed(function), self.parts)


class Partition(NamedTuple):
    """The rows of one partition, in order."""

    number: int
    source: Source


class RemoteRecords(NamedTuple):
    """Rows that lie on a cluster."""

    whole: Records  # no rows, but the roles, the notes and each wanted column's distinct texts
    parts: Shards  # of `Records`, none of which splits a policy


def dask_frame(data: Any) -> Any:
    """Return the Dask frame that `data` is or wraps, or else None."""
    if type(data).__module__.startswith("narwhals") and hasattr(data, "to_native"):
        data = data.to_native()
    return data if type(data).__module__.startswith("dask") and hasattr(data, "columns") else None


class ClusterFrame(Source):
    """A Dask frame, with a named index as its last column."""

    is_frame = True
    is_lazy = True
    names: list[str]

    def __init__(self, frame: Any) -> None:
        from .._sources.frame import name_of

        super().__init__()
        if frame.index.name is not None and frame.index.name not in frame.columns:
            frame = frame.reset_index()[[*frame.columns, frame.index.name]]
        self.names = [*map(name_of, frame.columns)]
        self._frame = frame.rename(columns={old: f"c{i}" for i, old in enumerate(frame.columns)})
        self._is_digesting = False
        self._key: int | None = None
        self._kept: Any = None  # the columns of the first digest, as the workers hold them
        self._counts: list[tuple[int, int]] = []  # each partition's rows and groups in it

    def digesting(self, policy: Any) -> ClusterFrame:
        """Make a scan in order return a digest, without the keys of the `policy`. Return self."""
        self._is_digesting = True
        if policy is not None and not is_declined(policy, self.names):
            self._key = find_chosen(policy, self.names, "policy")
        return self

    def body(self, spec: ScanSpec) -> Iterator[Row]:
        """Yield no rows: they stay where they are."""
        return iter(())

    @cached_property
    def head(self) -> list[Row]:
        """The first rows, from as many partitions as it takes."""
        return self._end(self._frame.to_delayed(), slice(HEAD_ROWS), HEAD_ROWS)

    @cached_property
    def tail(self) -> list[Row]:
        """The last row."""
        return self._end(self._frame.to_delayed()[::-1], slice(-1, None), 1)

    def _end(self, parts: Sequence[Any], rows: slice, count: int) -> list[Row]:
        found, done = list[Row](), 0
        while len(found) < count and done < len(parts):
            batch = DaskShards(tuple(parts[done : 4 * done + 1]))
            found += [row for part in batch.gather(partial(_cells, rows)) for row in part]
            done += len(batch.parts)
        return found[:count]

    def scan(self, spec: ScanSpec) -> ScanResult:
        """Fetch the distinct rows, all rows, or a digest of them."""
        frame = self._frame[[f"c{i}" for i in dict.fromkeys(spec.columns + spec.labels)]]
        if not (spec.in_order and self._is_digesting):
            source = _Part(frame.compute() if spec.in_order else frame, self.names)
            found = source.scan(spec)
            self.durations |= source.durations
            return found
        if is_first := self._kept is None:
            frame = self._kept = frame.persist()
        summary = partial(_digest_part, self.names, self._without_key(spec))
        digests = DaskShards(tuple(frame.to_delayed())).gather(summary)
        scans, sizes, durations = zip(*digests, strict=True)
        self.durations.update(*durations)
        if is_first:
            self._counts = [(size, len(s.sizes)) for size, s in zip(sizes, scans, strict=True)]
        return _join_digests(scans, sizes, spec.columns)

    def partitions(self, spec: ScanSpec, is_data: Flags, key: int | None) -> DaskShards:
        """Return the `Partition`s of the rows in `is_data` groups. None of them splits a policy."""
        import dask
        from dask.dataframe.utils import make_meta

        starts, firsts = np.cumsum([(0, 0), *self._counts], axis=0).T
        live_by_part = np.split(is_data, firsts[1:-1])
        number = partial(_numbered, self.names, self._without_key(spec), starts, live_by_part, key)
        meta = make_meta(self._kept).assign(**{_POSITION: 0, _BUCKET: 0})
        frame = self._kept.map_partitions(
            lambda part, partition_info=None: number(part, partition_info["number"]), meta=meta
        )
        frame = frame if key is None else frame.shuffle(on=_BUCKET)
        source = dask.delayed(partial(_in_order, self.names))
        return DaskShards(tuple(source(*each) for each in enumerate(frame.to_delayed())))

    def _without_key(self, spec: ScanSpec) -> ScanSpec:
        is_last = spec.verbatim[-1:] == (self._key,)
        return replace(spec, verbatim=spec.verbatim[:-1] if is_last else spec.verbatim)


class _Part(Source):
    """Some columns of a frame, which keep the positions that they have in the whole frame."""

    is_frame = True

    def __init__(self, frame: Any, names: list[str], positions: Integers | None = None) -> None:
        super().__init__()
        self._frame, self.names, self._positions = frame, names, positions
        self.head = []

    def scan(self, spec: ScanSpec) -> ScanResult:
        from .._sources.frame import FrameSource

        used = list(dict.fromkeys(spec.columns + spec.labels))
        frame = self._frame[[f"c{i}" for i in used]].reset_index(drop=True)
        source = FrameSource(frame)
        source.names = [spec.names[i] for i in used]
        local: dict[str, Any] = {
            part: tuple(map(used.index, getattr(spec, part)))
            for part in ("numeric", "verbatim", "labels")
        }
        found = source.scan(replace(spec, names=source.names, **local))
        self.durations = {used[i] for i in source.durations}
        columns = {used[i]: column for i, column in found.columns.items()}
        return found._replace(columns=columns, positions=self._positions)


def _cells(rows: slice, part: Any) -> list[Row]:
    from .._sources.frame import FrameSource

    return FrameSource(part.iloc[rows].reset_index(drop=True)).head


def _digest_part(names: list[str], spec: ScanSpec, part: Any) -> tuple[ScanResult, int, set[int]]:
    source = _Part(part, names)
    return _digest(source.scan(spec), spec), len(part), source.durations


def _numbered(
    names: list[str],
    spec: ScanSpec,
    starts: Integers,
    is_data: list[Flags],
    key: int | None,
    part: Any,
    number: int,
) -> Any:
    """Return the data rows, each with its position in the whole frame and its policy's hash."""
    positions, buckets = starts[number] + np.arange(len(part)), np.zeros(len(part), np.int64)
    part = part.assign(**{_POSITION: positions, _BUCKET: buckets})
    if not is_data[number].all():
        part = part[is_data[number][_group_numbers(_Part(part, names).scan(spec), spec)]]
    if key is not None:
        column = _Part(part, names).scan(ScanSpec(names, 0, (), (key,), True)).columns[key]
        keys = as_keys(column, True, f"column {names[key]!r}")
        # Keys that are only spelled alike meet too, so that they can be warned of.
        hashes = [zlib.crc32(loose_form(each).encode(errors="replace")) for each in keys.levels]
        part = part.assign(**{_BUCKET: np.array([*hashes, 0], np.int64)[keys.codes]})
    return part


def _in_order(names: list[str], number: int, part: Any) -> Partition:
    """Undo the order in which a shuffle happened to deliver the rows."""
    part = part if part[_POSITION].is_monotonic_increasing else part.sort_values(_POSITION)
    return Partition(number, _Part(part, names, part[_POSITION].to_numpy()))
