"""From a formula and data to the design matrix of a fit, and a summary of the data.

There are two steps. `usable_rows` reads the data. `learn_and_encode` learns the levels and knots
from those rows, and builds their design matrix. Both work on shards; data in memory are one shard.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from .._base.design import Design, Result, Shards
from .._base.errors import Code, InputError
from .._base.expressions import Node, backticked
from .._base.threads import default_workers, map_on_threads
from .._base.words import Note, WarningNote, Words, counted, flag, listed, quoted
from .._reading import Records, RemoteRecords, read_rows
from .._reading.labels import ColumnType, alike_keys
from .._reading.records import (
    Omission,
    many_missing_warnings,
    omission_notes,
    refuse_omissions,
    sum_omissions,
)
from .codes import PREFIX, YEARS, code_width, date_order, format_of
from .parser import Formula
from .spec import ModelSpec, TermTallies, learn, policy_means, tally_terms
from .values import CHUNK, MISSING, Range, Variables

_EXAMPLES = 3  # of keys that are spelled alike
_SUM_TOLERANCE = 1e-11  # relative; the order of the rows changes the rounding of a sum
_AS_LEVEL = f" With {flag('missing', 'level')}, a missing rating factor is a level of its own."


class Options(NamedTuple):
    """How to read the rows of a fit. `reading` has the arguments of `read_rows`."""

    reading: Mapping[str, Any]
    cluster: str | None = None
    truncated: bool = False
    drop_zero_exposure: bool = False
    drop_missing: bool = False
    workers: int = 1
    missing: str = "refuse"  # or "level"


class Totals(NamedTuple):
    """Weighted sums over the fitted rows. They also serve to recognise those rows again."""

    rows: float
    claims: float
    exposure: float
    squares: float  # the sum of the squared claims
    moment: float  # the sum of claims times exposure
    policies: int  # 0 without a policy column
    gaps: int  # a checksum of where rows with missing values were; 0 if there were none

    def agree(self, other: Totals) -> bool:
        """Return whether both totals may come from the same rows, in any order and grouping."""
        same_gaps = self.gaps == other.gaps or self.gaps * other.gaps <= 0  # or not comparable
        sums = attrgetter("rows", "claims", "exposure", "squares", "moment")
        is_close = partial(math.isclose, rel_tol=_SUM_TOLERANCE)
        return same_gaps and all(map(is_close, sums(self), sums(other)))


class DataSummary(NamedTuple):
    """What a tariff keeps about its data, apart from the rows themselves."""

    spec: ModelSpec
    roles: dict[str, str]
    words: Words
    notes: tuple[str, ...]
    totals: Totals
    declines_exposure: bool  # if False, new rows may have an exposure though the fit had none
    computes_exposure: bool = False  # by more than a product, which format 1 cannot hold
    time_unit: str | None = None  # as in `Records`
    code_lengths: dict[str, Range] = {}  # noqa: RUF012 (never changed); by left(x, n)


class ReadRows(NamedTuple):
    """The usable rows, before any formula is learned from them."""

    whole: Records  # the roles, the words and the notes; on a cluster it has no rows
    parts: Shards  # of `Variables`, none of which splits a policy
    is_remote: bool
    missing: Mapping[str, float] = {}  # the rows at the level of missing values, by column


class Sample(NamedTuple):
    """All the rows, encoded: a `design` with its `records` in memory, or else `remote` shards."""

    data_summary: DataSummary
    design: Design | None = None
    records: Records | None = None
    remote: Shards | None = None
    rows: ReadRows | None = None  # to encode for another formula, or to learn from a subset


class _OnePart(NamedTuple):
    """Rows in memory, as `Shards` with a single part."""

    part: Any

    def map(self, function: Callable[[Any], Any]) -> _OnePart:
        return _OnePart(function(self.part))

    def gather(self, function: Callable[[Any], Result]) -> list[Result]:
        return [function(self.part)]


class _Tally(NamedTuple):
    totals: Totals
    terms: TermTallies | None
    clusters: list[str]


def usable_rows(
    formula: Formula, data: Any, options: Options, spare: Sequence[str] = ()
) -> ReadRows:
    """Return the formula's columns, without the rows that the likelihood does not count.

    The `spare` columns are read as well, for later use.
    """
    needed = [*formula.columns, *filter(None, [options.cluster])]
    if not isinstance(data, Records):
        k_only = {*formula.columns} - {*formula._replace(overdispersion=None).columns}
        with default_workers(options.workers):
            data = read_rows(data, needed, spare=spare, may_be_exposure=k_only, **options.reading)
    is_remote = isinstance(data, RemoteRecords)
    whole, parts = data if is_remote else (data, _OnePart(_with_own_arrays(data, options.workers)))
    for name, index in whole.wanted.items():
        if name != options.cluster and whole.names[index] == whole.roles["claims"]:
            raise InputError(f"the formula has the claims, {quoted(name)}, on its right side")
    whole = whole.with_column_types(formula.bare_columns)
    as_level = _missing_levels(formula, options)
    whole = replace(whole, missing_levels=as_level)
    parts = parts.map(partial(_usable, whole.column_types, as_level, options.truncated))
    omissions, alike = zip(*parts.gather(_omissions_and_alike_keys), strict=True)
    omitted = sum_omissions(omissions)
    cure = _AS_LEVEL if formula.columns and options.missing != "level" else ""
    refuse_omissions(omitted, options.drop_zero_exposure, options.drop_missing, cure)
    kept, *counts = np.sum(parts.gather(partial(_count_missing, as_level)), axis=0).tolist()
    missing = {name: count for name, count in zip(as_level, counts, strict=True) if count}
    notes = [*whole.notes, *omission_notes(omitted), *many_missing_warnings(omitted, kept, cure)]
    if missing:
        found = listed(f"{name} ({counted(n, 'row', 'rows')})" for name, n in missing.items())
        text = f"Missing values are a level of their own, {MISSING}, in {found}."
        notes.append(Note(text, Code.MISSING_LEVELS))
    if examples := sorted(pair for part in alike for pair in part)[:_EXAMPLES]:
        notes.append(WarningNote(
            f"Some keys in {whole.roles['policy']} are spelled alike but were kept apart, such as "
            f"{listed(examples)}. If they are one {whole.words.policy}, spell it one way."
        ))  # fmt: skip
    return ReadRows(replace(whole, notes=tuple(notes), omitted=omitted), parts, is_remote, missing)


def learn_and_encode(formula: Formula, rows: ReadRows, options: Options) -> Sample:
    """Return the rows, encoded by the levels and knots that the formula learns from them."""
    formula, lengths, format_notes = _with_learned_formats(formula, rows.parts)
    tallies = rows.parts.gather(partial(_tally, formula, options, rows.is_remote))
    for error in tallies:  # the first partition's error, whichever worker finished first
        if isinstance(error, InputError):
            raise error
    valid = [tally for tally in tallies if isinstance(tally, _Tally)]
    data_summary = _data_summary(formula, rows.whole, valid)._replace(code_lengths=lengths)
    if log_k := data_summary.spec.overdispersion:
        found, noun = rows.parts.gather(partial(_averaged_columns, log_k)), rows.whole.words.policy
        notes = [
            f"{name} changes between the rows of a {noun}, so its k is that at the {noun}'s mean."
            for name in dict.fromkeys(name for part in found for name in part)
        ]
        data_summary = data_summary._replace(notes=(*data_summary.notes, *notes))
    data_summary = data_summary._replace(notes=(*data_summary.notes, *format_notes))
    names = (name for tally in valid for name in tally.clusters)
    clusters = list(dict.fromkeys(names)) if rows.is_remote else None
    return encode_with(data_summary, rows, options.cluster, clusters)


def _averaged_columns(log_k: ModelSpec, variables: Variables) -> list[str]:
    return list(policy_means(log_k, variables.records))


def encode_with(
    data_summary: DataSummary,
    rows: ReadRows,
    cluster: str | None = None,
    clusters: list[str] | None = None,
) -> Sample:
    """Return the rows, encoded by a specification that has already been learned.

    `cluster` names the column for cluster-robust standard errors. Remote rows also need all its
    levels, `clusters`, so that every partition gives them the same codes.
    """
    designs = rows.parts.map(partial(_design, data_summary.spec, cluster, clusters))
    if rows.is_remote:
        return Sample(data_summary, remote=designs, rows=rows)
    assert isinstance(designs, _OnePart)
    design, (records,) = designs.part, rows.parts.gather(attrgetter("records"))
    rows = rows._replace(parts=_OnePart(Variables(records)))  # frees the cached values
    return Sample(data_summary, design, records, rows=rows)


def _missing_levels(formula: Formula, options: Options) -> list[str]:
    """Return the columns in which a missing value is a level."""
    required = {options.cluster, *formula.without_missing_level}
    required.update(() if options.missing == "level" else formula._replace(offset=None).columns)
    return [name for name in formula.columns if name not in required]


def _usable(
    column_types: dict[int, ColumnType], as_level: list[str], truncated: bool, records: Records
) -> Variables:
    usable = replace(records, column_types=column_types, missing_levels=as_level).usable_rows()
    return Variables(counted_rows(usable, truncated))


def _count_missing(names: Sequence[str], variables: Variables) -> list[float]:
    """Return the rows' total weight, and then how many rows lack a value in each column."""
    records = variables.records
    gaps = map(records.missing_in, names)
    return [records.weight_of(), *(0.0 if gap is None else records.count(gap) for gap in gaps)]


def _with_learned_formats(
    formula: Formula, parts: Shards
) -> tuple[Formula, dict[str, Range], list[str]]:
    """Return the formula with its codes' width and its dates' order, their lengths, and warnings.

    All the rows show these, while a few new ones may not: 01234 may come as the number 1234.
    """
    formats, lengths, notes = dict[str, float | str | None](), dict[str, Range](), []
    for call in formula.calls(PREFIX, YEARS):
        if format_of(call) is None:
            texts = set().union(*parts.gather(partial(_texts, call.parts[0]))) - {MISSING}
            if call.value == YEARS:
                formats[str(call)] = date_order(call, texts)
            else:
                formats[str(call)], warnings = code_width(call, texts)
                sizes = [*map(len, texts)] or [0]
                lengths[str(call)] = min(sizes), max(sizes)
                notes += warnings
    return formula.with_formats(formats) if formats else formula, lengths, notes


def _texts(column: Node, variables: Variables) -> set[str]:
    codes, cells = variables.levels(column)
    return {cells[place][0] for place in np.flatnonzero(np.bincount(codes))}


def _omissions_and_alike_keys(variables: Variables) -> tuple[dict[str, Omission], list[str]]:
    records = variables.records
    return records.omitted, alike_keys(records.policy)[:_EXAMPLES] if records.policy else []


def counted_rows(records: Records, truncated: bool) -> Records:
    """Return the rows that the likelihood counts: if `truncated`, no claim-free policies."""
    if not truncated:
        return records
    assert records.claims is not None
    seen, policy = records.claims > 0, records.policy
    if policy is not None:
        seen = (np.bincount(policy.codes, seen) > 0)[policy.codes]
    if seen.all():
        return records
    why = f"no claims{'' if policy is None else ' in their policy'}, as the zeros are truncated"
    omitted = records.omitted | {why: Omission(records.count(~seen), 0, "")}
    return replace(records.select(np.flatnonzero(seen)), omitted=omitted)


def totals_of(records: Records) -> Totals:
    """Return the weighted sums of some rows, which must have a column of claims."""
    claims, exposure, weights = records.claims, records.exposure, records.weights
    assert claims is not None
    some = np.flatnonzero(claims > 0)
    weighted = claims[some] * (1 if weights is None else weights[some])
    size = records.size if weights is None else weights.sum()
    total_exposure = size if exposure is None else records.weighted_exposure().sum()
    moment = (weighted * (1 if exposure is None else exposure[some])).sum()
    return Totals(
        float(size),
        float(weighted.sum()),
        float(total_exposure),
        float((weighted * claims[some]).sum()),
        float(moment),
        0 if records.policy is None else int(np.count_nonzero(np.bincount(records.policy.codes))),
        records.gaps,
    )


def _tally(
    formula: Formula, options: Options, is_remote: bool, variables: Variables
) -> _Tally | InputError:
    """Return one partition's sums and tallies. An error is returned, and not raised."""
    records = variables.records
    assert records.claims is not None
    totals, found = totals_of(records), None
    fewest = int(options.truncated and records.policy is None)  # truncation implies one claim
    with_claims = np.flatnonzero(records.claims > fewest)
    workers = 1 if is_remote else options.workers
    try:
        if totals.rows:
            found = tally_terms(variables, formula, with_claims, not is_remote, workers)
    except InputError as error:
        if not is_remote:
            return error
        return InputError(f"in partition {records.part}, counting its rows alone: {error}")
    clusters = records.labels(options.cluster).levels if options.cluster and is_remote else []
    return _Tally(totals, found, clusters)


def _data_summary(formula: Formula, records: Records, tallies: list[_Tally]) -> DataSummary:
    partitions = [tally.terms for tally in tallies if tally.terms]
    if not partitions:
        raise InputError(" ".join(["there are no rows to fit.", *omission_notes(records.omitted)]))
    spec, term_notes = learn(formula, partitions)
    totals = Totals(*map(sum, zip(*(tally.totals for tally in tallies), strict=True)))
    roles = records.roles
    if not formula.response:
        text = f"{backticked(roles['claims'])} {formula.text}"
        spec = replace(spec, formula=formula._replace(text=text, response=roles["claims"]))
    if {"weights", "policy"} <= roles.keys():
        term_notes.append("A weight repeats its row within one policy; it adds no policies.")
    notes = (*records.notes, *term_notes)
    declines, computes = records.declines_exposure, records.computes_exposure
    return DataSummary(
        spec, roles, records.words, notes, totals, declines, computes, records.time_unit
    )


def _design(
    spec: ModelSpec, cluster: str | None, clusters: list[str] | None, variables: Variables
) -> Design:
    """Return one partition's design matrix, with the codes of its clusters."""
    design = replace(spec.design(variables), part=variables.records.part)
    if cluster is None:
        return design
    labels = variables.records.labels(cluster)
    if clusters is None:
        return replace(design, cluster=labels.codes)
    places = {name: place for place, name in enumerate(clusters)}
    return replace(design, cluster=np.array([*map(places.get, labels.levels)], int)[labels.codes])


def _with_own_arrays(records: Records, workers: int) -> Records:
    """Return the records with copies of the arrays that belong to the user's frame.

    The user may edit that frame after the fit.
    """
    if records.first_row is not None:  # read from a file, so nothing is borrowed
        return records
    arrays = [
        records.claims,
        records.exposure,
        records.weights,
        records.policy and records.policy.codes,
    ]
    arrays += [part for column in records.cells.values() for part in (column.codes, column.numbers)]
    borrowed = {id(each): each for each in arrays if each is not None and not each.flags.owndata}
    threads = workers if records.size > CHUNK else 1
    copied = map_on_threads(np.copy, [*borrowed.values()], threads, "copying the columns")
    copies = dict(zip(borrowed, copied, strict=True))

    def own(array: Any) -> Any:
        return copies.get(id(array), array)

    return replace(
        records,
        cells={
            i: c._replace(codes=own(c.codes), numbers=own(c.numbers))
            for i, c in records.cells.items()
        },
        policy=records.policy and records.policy._replace(codes=own(records.policy.codes)),
        **{role: own(getattr(records, role)) for role in ("claims", "exposure", "weights")},
    )
