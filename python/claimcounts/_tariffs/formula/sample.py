"""From a formula and data to the coded rows of a fit, and the facts that outlive them."""

from __future__ import annotations

import math
import zlib
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..._base.design import Design, Shards
from ..._base.errors import InputError
from ..._base.expressions import backticked
from ..._base.wording import quoted, rows
from ..._base.words import Words
from ..._reading import Records, read_records
from . import cluster
from .learning import learn
from .recipe import Recipe
from .survey import Survey, survey
from .terms import Formula
from .variables import Variables


class Options(NamedTuple):
    """How to read the rows of a fit. `reading` has the arguments of `read_records`."""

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
        same_gaps = self.gaps == other.gaps or not (self.gaps and other.gaps)
        return same_gaps and all(map(partial(math.isclose, rel_tol=1e-11), self[:5], other[:5]))


class Facts(NamedTuple):
    """What a tariff knows about its data, with no rows."""

    recipe: Recipe
    roles: dict[str, str]
    words: Words
    notes: tuple[str, ...]
    totals: Totals
    declines_exposure: bool  # or else new rows may have one, though the fitted rows had none


class Sample(NamedTuple):
    """The coded rows: a `design` with its `records`, or `remote` shards."""

    facts: Facts
    design: Design | None = None
    records: Records | None = None
    remote: Shards | None = None


class _Tally(NamedTuple):
    totals: Totals
    left_out: dict[str, float]
    survey: Survey | None
    clusters: list[str]


def sample_of(formula: Formula, data: Any, options: Options) -> Sample:
    """Read and code the rows of a file or a frame, or of records that have been read."""
    columns = [*formula.columns, *filter(None, [options.cluster])]
    read: Any = partial(read_records, columns=columns, grouped=True, **options.reading)
    if (frame := cluster.dask_frame(data)) is not None:
        return _remote_sample(formula, frame, read, options)
    records = data if isinstance(data, Records) else read(data)
    variables = _usable(records, options)
    facts = _facts(formula, records, [_tally(variables, formula, options, True)])
    design = _design(variables, facts.recipe, options.cluster, None)
    return Sample(facts, _own(design), variables.records)


def _remote_sample(formula: Formula, frame: Any, read: Any, options: Options) -> Sample:
    """Do the same on a cluster's workers, from which only tallies come back."""
    outline = read(cluster.outline(frame))
    roles = {role: outline.roles.get(role, "none") for role in ("claims", "exposure", "weights")}
    parts = cluster.partitions(frame, outline.roles.get("policy"))
    parts = parts.map(partial(_tallied, partial(read, **roles), formula, options))
    tallies = parts.gather(itemgetter(2))
    for tally in tallies:  # the first partition's refusal, whichever worker finished first
        if isinstance(tally, InputError):
            raise tally
    facts = _facts(formula, outline, tallies)
    names = dict.fromkeys(name for tally in tallies for name in tally.clusters)
    code = partial(_design, recipe=facts.recipe, cluster=options.cluster, clusters=list(names))
    return Sample(facts, remote=parts.map(partial(_numbered_design, code)))


def _tallied(
    read: Callable[[Any], Records], formula: Formula, options: Options, part: tuple[int, Any]
) -> tuple[int, Variables | None, _Tally | InputError]:
    number, frame = part
    try:
        variables = _usable(read(frame), options)
        return number, variables, _tally(variables, formula, options, False)
    except InputError as error:
        return number, None, _in_partition(number, error)


def _numbered_design(
    code: Callable[[Variables], Design], part: tuple[int, Variables, Any]
) -> Design:
    try:
        return replace(code(part[1]), part=part[0])
    except InputError as error:
        raise _in_partition(part[0], error) from None


def _in_partition(number: int, error: InputError) -> InputError:
    return InputError(f"in partition {number}, counting its rows alone: {error}")


def _usable(records: Records, options: Options) -> Variables:
    """Leave out the rows that the likelihood does not count."""
    for name, index in records.wanted.items():
        if name != options.cluster and records.names[index] == records.roles["claims"]:
            raise InputError(f"the formula has the claims, {quoted(name)}, on its right side")
    records = records.usable(options.drop_zero_exposure, options.drop_missing)
    return Variables(counted_rows(records, options.truncated))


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
    count = float((~seen).sum() if records.sizes is None else records.sizes[~seen].sum())
    why = f"no claims{' in their policy' * (policy is not None)}, as the zeros are truncated"
    return replace(records.select(np.flatnonzero(seen)), left_out=records.left_out | {why: count})


def _tally(variables: Variables, formula: Formula, options: Options, is_all: bool) -> _Tally:
    records = variables.records
    claims, exposure, weights = records.claims, records.exposure, records.weights
    assert claims is not None
    some = np.flatnonzero(claims > 0)
    counted = claims[some] * (1 if weights is None else weights[some])
    size = records.size if weights is None else weights.sum()
    years = (
        size if exposure is None else (exposure if weights is None else exposure * weights).sum()
    )
    moment = (counted * (1 if exposure is None else exposure[some])).sum()
    has_gaps = "missing values" in records.left_out and records.sizes is None
    totals = Totals(
        float(size),
        float(counted.sum()),
        float(years),
        float((counted * claims[some]).sum()),
        float(moment),
        0 if records.policy is None else int(np.count_nonzero(np.bincount(records.policy.codes))),
        zlib.crc32(np.asarray(records.positions).tobytes()) if has_gaps else 0,
    )
    fewest = int(options.truncated and records.policy is None)
    workers, above = options.workers if is_all else 1, some[claims[some] > fewest]
    found = survey(variables, formula, above, is_all, workers) if size else None
    clusters = records.labels(options.cluster).levels if options.cluster and not is_all else []
    return _Tally(totals, records.left_out, found, clusters)


def _facts(formula: Formula, records: Records, tallies: list[_Tally]) -> Facts:
    left_out = Counter[str]()
    for tally in tallies:
        left_out.update(tally.left_out)
    gone = [f"Left out {rows(count)} with {why}." for why, count in left_out.items()]
    surveys = [tally.survey for tally in tallies if tally.survey]
    if not surveys:
        raise InputError(" ".join(["there are no rows to fit.", *gone]))
    recipe, doubts = learn(formula, surveys)
    totals = Totals(*map(sum, zip(*(tally.totals for tally in tallies), strict=True)))
    roles = records.roles
    if not formula.response:
        text = f"{backticked(roles['claims'])} {formula.text}"
        recipe = replace(recipe, formula=formula._replace(text=text, response=roles["claims"]))
    if {"weights", "policy"} <= roles.keys():
        doubts.append("A weight repeats its row within one policy; it adds no policies.")
    notes = (*records.notes, *gone, *doubts)
    return Facts(recipe, roles, records.words, notes, totals, records.declines_exposure)


def _design(
    variables: Variables, recipe: Recipe, cluster: str | None, clusters: list[str] | None
) -> Design:
    design = recipe.design(variables)
    if cluster is None:
        return design
    labels = variables.records.labels(cluster)
    if clusters is None:
        return replace(design, cluster=labels.codes)
    places = {name: place for place, name in enumerate(clusters)}
    return replace(design, cluster=np.array([*map(places.get, labels.levels)], int)[labels.codes])


def _own(design: Design) -> Design:
    """Copy the arrays that still belong to the user's frame, which may be edited later."""
    copies: dict[int, Any] = {}

    def own(array: Any) -> Any:
        if array is None or array.flags.owndata:
            return array
        if id(array) not in copies:
            copies[id(array)] = array.copy()
        return copies[id(array)]

    blocks = tuple(replace(b, codes=own(b.codes), values=own(b.values)) for b in design.blocks)
    roles = ("claims", "exposure", "weights", "policy", "cluster")
    return replace(design, blocks=blocks, **{role: own(getattr(design, role)) for role in roles})
