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
from .._base.errors import InputError
from .._base.expressions import backticked
from .._base.threads import map_on_threads
from .._base.words import WarningNote, Words, listed, quoted
from .._reading import Records, RemoteRecords, read_rows
from .._reading.labels import Meaning, alike_keys
from .._reading.records import Omission, add_up, left_out, refuse
from .parser import Formula
from .spec import ModelSpec, TermSurvey, learn, survey
from .values import CHUNK, Variables

_EXAMPLES = 3  # of keys that are spelled alike


class Options(NamedTuple):
    """How to read the rows of a fit. `reading` has the arguments of `read_rows`."""

    reading: Mapping[str, Any]
    cluster: str | None = None
    truncated: bool = False
    drop_zero_exposure: bool = False
    drop_missing: bool = False
    workers: int = 1


class Totals(NamedTuple):
    """Weighted sums over the fitted rows, which also tell two sets of rows apart."""

    rows: float
    claims: float
    exposure: float
    squares: float  # of the claims
    moment: float  # claims times exposure
    policies: int  # 0 without a policy column
    gaps: int  # a checksum of where rows with missing values were; 0 if there were none

    def agree(self, other: Totals) -> bool:
        """Tell whether these may be the same rows, in any order and grouping."""
        same_gaps = self.gaps == other.gaps or self.gaps * other.gaps <= 0  # or not comparable
        return same_gaps and all(map(partial(math.isclose, rel_tol=1e-11), self[:5], other[:5]))


class DataSummary(NamedTuple):
    """What a tariff knows about its data, with no rows."""

    spec: ModelSpec
    roles: dict[str, str]
    words: Words
    notes: tuple[str, ...]
    totals: Totals
    declines_exposure: bool  # or else new rows may have one, though the fitted rows had none
    computes_exposure: bool = False  # by more than a product, which the first release cannot read


class ReadRows(NamedTuple):
    """The usable rows, before any formula is learned from them."""

    whole: Records  # the roles, the words and the notes; on a cluster it has no rows
    parts: Shards  # of `Variables`, none of which splits a policy
    is_remote: bool


class Sample(NamedTuple):
    """The coded rows: a `design` with its `records`, or `remote` shards."""

    data_summary: DataSummary
    design: Design | None = None
    records: Records | None = None
    remote: Shards | None = None
    rows: ReadRows | None = None  # to code by another recipe, or to learn again from a subset


class _OnePart(NamedTuple):
    """Rows in memory, as shards."""

    part: Any

    def map(self, function: Callable[[Any], Any]) -> _OnePart:
        return _OnePart(function(self.part))

    def gather(self, function: Callable[[Any], Result]) -> list[Result]:
        return [function(self.part)]


class _Tally(NamedTuple):
    totals: Totals
    survey: TermSurvey | None
    clusters: list[str]


def sample_of(formula: Formula, data: Any, options: Options) -> Sample:
    """Read and code the rows of a file or a frame, or of records that have been read."""
    return learn_and_encode(formula, usable_rows(formula, data, options), options)


def usable_rows(
    formula: Formula, data: Any, options: Options, spare: Sequence[str] = ()
) -> ReadRows:
    """Read the formula's columns, and leave out the rows that the likelihood does not count."""
    needed = [*formula.columns, *filter(None, [options.cluster])]
    if not isinstance(data, Records):
        of_k = {*formula.columns} - {*formula._replace(overdispersion=None).columns}
        data = read_rows(data, needed, spare=spare, may_be_exposure=of_k, **options.reading)
    is_remote = isinstance(data, RemoteRecords)
    whole, parts = data if is_remote else (data, _OnePart(_own(data, options.workers)))
    for name, index in whole.wanted.items():
        if name != options.cluster and whole.names[index] == whole.roles["claims"]:
            raise InputError(f"the formula has the claims, {quoted(name)}, on its right side")
    whole = whole.settled(formula.bare_columns)
    parts = parts.map(partial(_usable, whole.meanings, options.truncated))
    omissions, twins = zip(*parts.gather(_remarks), strict=True)
    refuse(omitted := add_up(omissions), options.drop_zero_exposure, options.drop_missing)
    notes = [*whole.notes, *left_out(omitted)]
    if examples := sorted(pair for part in twins for pair in part)[:_EXAMPLES]:
        notes.append(WarningNote(
            f"Some keys in {whole.roles['policy']} are spelled alike but were kept apart, such as "
            f"{listed(examples)}. If they are one {whole.words.policy}, spell it one way."
        ))  # fmt: skip
    return ReadRows(replace(whole, notes=tuple(notes), omitted=omitted), parts, is_remote)


def learn_and_encode(formula: Formula, rows: ReadRows, options: Options) -> Sample:
    """Learn a formula from some rows, in one survey of them, and code them by it."""
    tallies = rows.parts.gather(partial(_tally, formula, options, rows.is_remote))
    for tally in tallies:  # the first partition's refusal, whichever worker finished first
        if isinstance(tally, InputError):
            raise tally
    data_summary = _data_summary(formula, rows.whole, [t for t in tallies if isinstance(t, _Tally)])
    names = (name for tally in tallies if isinstance(tally, _Tally) for name in tally.clusters)
    clusters = list(dict.fromkeys(names)) if rows.is_remote else None
    return encode_with(data_summary, rows, options.cluster, clusters)


def encode_with(
    data_summary: DataSummary,
    rows: ReadRows,
    cluster: str | None = None,
    clusters: list[str] | None = None,
) -> Sample:
    """Code rows by a recipe that has been learned. Remote rows need the list of all `clusters`."""
    designs = rows.parts.map(partial(_design, data_summary.spec, cluster, clusters))
    if rows.is_remote:
        return Sample(data_summary, remote=designs, rows=rows)
    assert isinstance(designs, _OnePart)
    design, (records,) = designs.part, rows.parts.gather(attrgetter("records"))
    return Sample(
        data_summary, design, records, rows=rows._replace(parts=_OnePart(Variables(records)))
    )


def _usable(meanings: dict[int, Meaning], truncated: bool, records: Records) -> Variables:
    return Variables(counted_rows(replace(records, meanings=meanings).sifted(), truncated))


def _remarks(variables: Variables) -> tuple[dict[str, Omission], list[str]]:
    records = variables.records
    return records.omitted, alike_keys(records.policy)[:_EXAMPLES] if records.policy else []


def counted_rows(records: Records, truncated: bool) -> Records:
    """Set the claim-free policies aside if the zeros are truncated, as `fit` does."""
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
    """Add up some rows with their claims."""
    claims, exposure, weights = records.claims, records.exposure, records.weights
    assert claims is not None
    some = np.flatnonzero(claims > 0)
    counted = claims[some] * (1 if weights is None else weights[some])
    size = records.size if weights is None else weights.sum()
    years = (
        size if exposure is None else (exposure if weights is None else exposure * weights).sum()
    )
    moment = (counted * (1 if exposure is None else exposure[some])).sum()
    return Totals(
        float(size),
        float(counted.sum()),
        float(years),
        float((counted * claims[some]).sum()),
        float(moment),
        0 if records.policy is None else int(np.count_nonzero(np.bincount(records.policy.codes))),
        records.gaps,
    )


def _tally(
    formula: Formula, options: Options, is_remote: bool, variables: Variables
) -> _Tally | InputError:
    records = variables.records
    assert records.claims is not None
    totals, fewest = totals_of(records), int(options.truncated and records.policy is None)
    workers, above = 1 if is_remote else options.workers, np.flatnonzero(records.claims > fewest)
    try:
        found = survey(variables, formula, above, not is_remote, workers) if totals.rows else None
    except InputError as error:
        return (
            InputError(f"in partition {records.part}, counting its rows alone: {error}")
            if is_remote
            else error
        )
    clusters = records.labels(options.cluster).levels if options.cluster and is_remote else []
    return _Tally(totals, found, clusters)


def _data_summary(formula: Formula, records: Records, tallies: list[_Tally]) -> DataSummary:
    surveys = [tally.survey for tally in tallies if tally.survey]
    if not surveys:
        raise InputError(" ".join(["there are no rows to fit.", *left_out(records.omitted)]))
    spec, doubts = learn(formula, surveys)
    totals = Totals(*map(sum, zip(*(tally.totals for tally in tallies), strict=True)))
    roles = records.roles
    if not formula.response:
        text = f"{backticked(roles['claims'])} {formula.text}"
        spec = replace(spec, formula=formula._replace(text=text, response=roles["claims"]))
    if {"weights", "policy"} <= roles.keys():
        doubts.append("A weight repeats its row within one policy; it adds no policies.")
    notes, flags = (*records.notes, *doubts), (records.declines_exposure, records.computes_exposure)
    return DataSummary(spec, roles, records.words, notes, totals, *flags)


def _design(
    spec: ModelSpec, cluster: str | None, clusters: list[str] | None, variables: Variables
) -> Design:
    design = replace(spec.design(variables), part=variables.records.part)
    if cluster is None:
        return design
    labels = variables.records.labels(cluster)
    if clusters is None:
        return replace(design, cluster=labels.codes)
    places = {name: place for place, name in enumerate(clusters)}
    return replace(design, cluster=np.array([*map(places.get, labels.levels)], int)[labels.codes])


def _own(records: Records, workers: int) -> Records:
    """Copy the arrays that still belong to the user's frame, which may be edited later."""
    if records.first_row is not None:  # a file's
        return records
    arrays = [
        records.claims,
        records.exposure,
        records.weights,
        records.policy and records.policy.codes,
    ]
    arrays += [part for column in records.cells.values() for part in (column.codes, column.numbers)]
    lent = {id(each): each for each in arrays if each is not None and not each.flags.owndata}
    threads = workers if records.size > CHUNK else 1
    copies = dict(
        zip(lent, map_on_threads(np.copy, [*lent.values()], threads, "copying"), strict=True)
    )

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
