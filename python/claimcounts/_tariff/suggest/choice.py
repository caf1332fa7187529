"""From a list of columns to a formula, by the marginal likelihood.

1. Each column offers candidates: a penalised spline, and random effects of itself and its prefixes.
2. They are screened on the residuals of the intercept-only model.
3. Those that pass are fitted together, in a trial. A term goes if the others can do without it.
4. The rest are screened on the trial's residuals, and step 3 is repeated if any passes. Factors of
   many levels are slow to fit, so they come in only now, and one at a time.
5. A term that stays becomes a slope or a plain factor, if that loses little.
6. Pairs are screened. The best is taken, the means are moved by its estimate, and so on.

The trial puts each number at the nearest of a few knots, which makes it far quicker than the fit
that follows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations, islice, permutations
from typing import Any, NamedTuple

import numpy as np

from ..._base.design import Block, Codes, Design, Penalty, Shards, distinct, is_constant
from ..._base.errors import FitError
from ..._base.expressions import Node, backticked
from ..._base.threads import one_blas_thread, progress_bar
from ..._base.validate import Floats
from ..._formula.parser import Formula, parse_formula
from ..._formula.sample import Options, ReadRows, learn_and_encode
from ..._formula.smooth import (
    LINEAR_COMPONENT,
    TENSOR_KNOTS,
    Knots,
    PenalisedSpline,
    SmoothAxis,
    axis_of,
    order_of,
    tensor_penalty,
)
from ..._formula.spec import ModelSpec
from ..._formula.term import TrainingRows
from ..._formula.values import Variables
from ..._glm.estimates import Estimate
from ..._glm.fit import estimate, restore
from ..._glm.model_matrix import local_shards
from ..._glm.newton import Tolerance
from ..._glm.parameters import Constraints
from ..._glm.reml import NormalPosterior, posterior_at, update_variances
from ..._glm.separation import prepare
from ..._reading.names import names_codes
from .columns import CLAIMS, ENOUGH_CLAIMS, FEW_CODES, Column, described
from .screening import Residuals, TermGrid, scores

# Overdispersion looks like signal to a Poisson, so the trial allows for it whatever the model.
_TRIAL_MODEL, _FALLBACK_MODEL = "negbin", "poisson"
_ROUGH = Tolerance(step=0.03, gain=1e-9)  # leaves the gains right to about a tenth
# Gains in the log marginal likelihood. Chance gives a slight one about once in 15 times, one that
# is enough about once in 25, and a clear one under once in 100.
_SLIGHT_GAIN, _ENOUGH_GAIN, _CLEAR_GAIN = 1.0, 1.5, 3.0
_FREE_LINE = 1.0  # a variance at which a straight line is as good as unpenalised
# A factor is plain if each level has enough claims, and the levels are very few, or else few and
# all but fully credible. With many, new ones are likely, which only a random effect can price.
_VERY_FEW_LEVELS, _FEW_LEVELS, _FULLY_CREDIBLE = 3, 12, 0.9
_MANY_LEVELS = 200  # a factor with more is tried alone, and needs a clear gain
_MOST_DENSE = 3_000  # coefficients beside the largest factor; the work of a fit grows as their cube

_MOST_PAIRS = 8  # more tables than this are hardly read, and each slows the fit
_SCREENED_PAIRS = 120  # at most, so that the time does not grow as the square of the columns
_MOST_LEVELS, _MOST_CELLS = 40, 400  # of a factor in a two-way smooth, and of its grid
_MOST_COMBINATIONS = 500_000  # of the levels of a and b in credible(a:b), with or without rows
_RESCORED = 4  # pairs at a time, from the top, until the best one's score is fresh


class Choice(NamedTuple):
    """The terms of a formula, and what a reader should know of their choice."""

    response: str
    terms: list[str]
    notes: list[str]
    tried: list[str]  # the columns, without those that the notes have ruled out

    @property
    def formula(self) -> str:
        """The formula's text."""
        return f"{backticked(self.response)} ~ {' + '.join(self.terms) or 1}"


@dataclass(eq=False)
class _Candidate:
    """A penalised spline or a random effect that the formula may get."""

    column: Column
    operand: str  # as a plain term has it
    is_spline: bool
    place: int = 0  # of its `axis` among the points of a `_CodedRows`; its `pair_axis` is next
    axis: Any = None  # the trial's knots or levels
    pair_axis: Any = None  # those of a two-way smooth
    gain: float = 0.0  # when it was last screened

    @cached_property
    def node(self) -> Node:
        return parse_formula(f"~ {self.operand}").terms[0][0]

    @property
    def inner(self) -> str:
        """The operand as smooth() and credible() take it, which need no C()."""
        return self.column.spelled if self.operand == self.column.as_factor else self.operand

    @property
    def term(self) -> str:
        return f"{'smooth' if self.is_spline else 'credible'}({self.inner})"

    @property
    def size(self) -> int:
        return len(self.axis.shares)

    @cached_property
    def penalty(self) -> Penalty:
        names = tuple(f"{self.term}[{point}]" for point in range(self.size))
        if not self.is_spline:
            return Penalty(self.term, names, np.ones((1, self.size)))
        spline = PenalisedSpline(Node("call", "smooth", (self.node,)))
        spline.axes, spline.names = [self.axis], [names]
        return spline.penalties([])[0]._replace(term=self.term, least=None)

    @property
    def grid(self) -> TermGrid:
        """The term as it is screened: a spline has all its variance components alike."""
        basis = np.eye(self.size) if self.size <= _MOST_LEVELS else None
        if (own := self.penalty.penalty_basis) is not None:
            basis = own * np.sqrt(self.penalty.variance_components.sum(axis=0))
        return TermGrid((self.place,), (self.size,), basis)


class _CodedRows(NamedTuple):
    """Some rows: their intercept-only design, and their points on each candidate's two axes."""

    design: Design
    points: list[Codes]


@one_blas_thread
def choose(listing: Formula, rows: ReadRows, zeros: str, options: Options) -> Choice:
    """Return a formula for the claims, in some of the columns that `listing` has on its right."""
    offsets = listing.calls("offset")  # they are in every trial, and in the formula
    names = [name for node in listing.variables if node not in offsets for name in node.columns()]
    known = parse_formula(" + ".join(["~ 1", *map(str, offsets)]))._replace(offset=listing.offset)
    with progress_bar("choosing terms", len(names)) as show:
        summary = learn_and_encode(known, rows, options).data_summary
        columns, notes = described(names, rows)
        leaks = {column: leak for column in columns if (leak := column.leak())}
        columns = [column for column in columns if column not in leaks]
        notes += [*leaks.values(), *(note for each in columns for note in each.unknown_codes())]
        search = _Search(_candidates(columns, rows), rows, summary.spec, zeros, options.workers)
        while batch := search.screened():
            search.try_out(batch)
            show(len(search.kept))
        nested = search.nested()
        terms = [each.term if each in nested else search.plainest(each) for each in search.kept]
    for inner, outer in nested.items():
        if inner.column is not outer.column:
            notes.append(f"{inner.inner} is nested in {outer.inner}, and refines its relativities.")
    for term in search.too_large:
        notes.append(f"{term} may help, but has too many levels to fit beside the other terms.")
    tried = [each.name for each in columns if each not in search.too_large.values()]
    terms += map(str, offsets)
    return Choice(summary.roles["claims"], terms + _chosen_pairs(search), notes, tried)


def _candidates(columns: Sequence[Column], rows: ReadRows) -> list[_Candidate]:
    """Return the candidates of all the columns, with their knots or levels."""
    found = [
        _Candidate(column, operand, is_spline)
        for column in columns
        for is_spline, operands in zip((True, False), column.candidates(), strict=True)
        for operand in operands
    ]
    operands = [(each.node, each.column.is_text or not each.is_spline) for each in found]
    parts = [p for p in rows.parts.gather(partial(_tallies, operands, not rows.is_remote)) if p]
    for place, (each, *own) in enumerate(zip(found, *parts, strict=True)):
        orders, tallies = zip(*own, strict=True)
        each.place, each.axis = 2 * place, axis_of(*operands[place])
        if each.is_spline and each.column.is_text:
            each.axis.order = orders[0]
        each.axis.learn(tallies, FEW_CODES)
        each.pair_axis = each.axis
        if each.axis.has_order:
            each.pair_axis = Knots(each.node)
            each.pair_axis.learn(tallies, TENSOR_KNOTS)
    return found


def _tallies(
    operands: Sequence[tuple[Node, bool]], is_all: bool, variables: Variables
) -> list[Any]:
    batch = TrainingRows(variables, np.arange(0), is_all)
    return [
        (order_of(variables, node), axis_of(node, is_factor).tally(batch))
        for node, is_factor in operands
        if variables.records.size
    ]


def _coded(spec: ModelSpec, axes: Sequence[SmoothAxis], variables: Variables) -> _CodedRows:
    kinds = {axis: np.min_scalar_type(-len(axis.shares) - 1) for axis in axes}
    points = {axis: axis.nearest(variables).astype(kind) for axis, kind in kinds.items()}
    return _CodedRows(spec.design(variables), [points[axis] for axis in axes])


def _design(terms: Sequence[tuple[int, Penalty]], part: _CodedRows) -> Design:
    """Return the design of a trial. A block's last column is for new levels, as in any term."""
    blocks = (Block(own.term, (*own.names, None), part.points[place]) for place, own in terms)
    return replace(part.design, blocks=(*part.design.blocks, *blocks))


def _residuals(fit: Estimate, terms: Sequence[tuple[int, Penalty]], part: _CodedRows) -> Residuals:
    return Residuals.of(fit, _design(terms, part), part.points)


def _cells_with_rows(grid: TermGrid, part: _CodedRows) -> Codes:
    return distinct(grid.cells(part.points).astype(np.intp))[0]


def _stays_in_policy(grid: TermGrid, part: _CodedRows) -> bool:
    return part.design.policy is None or is_constant(grid.cells(part.points), part.design.policy)


class _Search:
    """The candidates, the last trial, and the terms that it has kept."""

    def __init__(
        self,
        candidates: list[_Candidate],
        rows: ReadRows,
        spec: ModelSpec,
        zeros: str,
        workers: int,
    ) -> None:
        self.candidates, self._untried = candidates, candidates
        self.kept: list[_Candidate] = []
        self.too_large: dict[str, Column] = {}  # by term
        axes = [axis for each in candidates for axis in (each.axis, each.pair_axis)]
        self._parts = rows.parts.map(partial(_coded, spec, axes))
        self._zeros, self._workers = zeros, None if rows.is_remote else workers
        self.fit, _, self.residuals = self._fitted([], None)

    def _fitted(
        self, tried: Sequence[_Candidate], start: Estimate | None
    ) -> tuple[Estimate, Shards, Shards]:
        """Return the fit of some terms, its design, and its `Residuals`."""
        terms = [(each.place, each.penalty) for each in tried]
        shards = self._parts.map(partial(_design, terms))
        if self._workers:  # the rows are in memory, as one part
            shards = local_shards(shards.gather(copy)[0], self._workers)
        shards, constraints = prepare(shards), Constraints(penalties=tuple(p for _, p in terms))
        options = self._zeros, False, constraints, _ROUGH, start
        try:
            fit = estimate(shards, _TRIAL_MODEL, *options)
        except FitError:
            fit = estimate(shards, _FALLBACK_MODEL, *options)
        return fit, shards, self._parts.map(partial(_residuals, fit, terms))

    def screened(self) -> list[_Candidate]:
        """Return the untried candidates that gain at the last trial's means."""
        found = scores(self.residuals, self.fit.law, [each.grid for each in self._untried])
        for each, (gain, _) in zip(self._untried, found, strict=True):
            each.gain = gain
        passed = [each for each in self._untried if each.gain > _SLIGHT_GAIN]
        small = [each for each in passed if each.size <= _MANY_LEVELS]
        if small and not self.kept:
            return small
        large = (each for each in passed if each not in small and each.gain > _CLEAR_GAIN)
        for each in sorted(large, key=lambda each: -each.gain):
            if self.can_afford([other.grid for other in (*self.kept, *small, each)]):
                return [*small, each]
            self.too_large[each.term] = each.column
        return small

    def can_afford(self, grids: Sequence[TermGrid]) -> bool:
        """Return whether a fit is quick. One large factor is cheap, if no policy changes level."""
        sizes = [len(self._cells(grid)) for grid in grids]
        stays = self._parts.gather(partial(_stays_in_policy, grids[int(np.argmax(sizes))]))
        return sum(sizes) - (max(sizes) if all(stays) else 0) <= _MOST_DENSE

    def _cells(self, grid: TermGrid) -> Codes:
        return np.unique(np.concatenate(self._parts.gather(partial(_cells_with_rows, grid))))

    def try_out(self, batch: list[_Candidate]) -> None:
        """Fit the kept terms with some more, and drop those that add too little, weakest first."""
        self._untried = [each for each in self._untried if each not in batch]
        tried = sorted([*self.kept, *batch], key=lambda each: each.place)
        self.fit, shards, self.residuals = self._fitted(tried, self.fit if self.kept else None)
        self._objective, self._point = restore(self.fit, shards)
        self._posterior, self.kept = posterior_at(self._objective, self._point), tried.copy()
        # A number is rather a spline, and text a random effect, which can price a new level.
        usual = {e.column for e in tried if e.is_spline != e.column.is_text}
        second = [e for e in tried if e.is_spline == e.column.is_text and e.column in usual]
        losses = {each: round(self._loss(self._without(each)), 1) for each in tried}
        for each in sorted(tried, key=lambda e: (e not in second, losses[e], -e.place)):
            is_costly = each.size > _MANY_LEVELS or (each in second and not each.is_spline)
            fewer, least = self._without(each), _CLEAR_GAIN if is_costly else _ENOUGH_GAIN
            # Another term may take over what this one explains. Two terms that share an effect
            # each seem to gain some fraction of their degrees of freedom.
            may_share = self._loss(fewer) < least + self.fit.shrinkage.edf[each.term]
            if each in second or (may_share and self._loss(fewer) >= least):
                fewer = update_variances(fewer)
            if self._loss(fewer) < least:
                self._posterior = fewer
                self.kept.remove(each)

    def _without(self, candidate: _Candidate) -> NormalPosterior:
        """Return the posterior with a term's variances fixed at 0."""
        prior = self._posterior.prior
        is_own = prior.terms == candidate.term
        prior = replace(
            prior, variances=prior.variances * ~is_own, is_fixed=prior.is_fixed | is_own
        )
        return posterior_at(self._objective.with_prior(prior), self._point)

    def _loss(self, other: NormalPosterior) -> float:
        return self._posterior.log_marginal - other.log_marginal

    def plainest(self, candidate: _Candidate) -> str:
        """Return a kept term; or a slope or a plain factor, if that does about as well."""
        column = candidate.column
        if sum(each.column is column for each in self.kept) > 1:
            return candidate.term
        if candidate.is_spline:
            return (self._is_straight(candidate) and column.slope()) or candidate.term
        (between,) = self.fit.shrinkage.variances[candidate.term]
        signal = between * self.fit.shrinkage.information[candidate.term].min()
        most = _FEW_LEVELS if signal / (1 + signal) >= _FULLY_CREDIBLE else _VERY_FEW_LEVELS
        claims = [*column.sums[CLAIMS], *column.missing_claims]
        if len(claims) > most or min(claims) < ENOUGH_CLAIMS:
            return candidate.term
        is_flag = len(column.values) == 2 and not names_codes(column.name)
        return (is_flag and column.slope()) or candidate.operand

    def _is_straight(self, spline: _Candidate) -> bool:
        """Return whether a spline has a clear effect, and gains little over its straight line."""
        if spline.column.is_text or self._loss(self._without(spline)) < _CLEAR_GAIN:
            return False
        variances = self._posterior.prior.variances.copy()
        own = np.flatnonzero(self._posterior.prior.terms == spline.term)
        variances[own[LINEAR_COMPONENT]] = _FREE_LINE
        curved = self._posterior.with_variances(variances.copy()).log_marginal
        variances[own[LINEAR_COMPONENT + 1 : len(own) - spline.axis.takes_missing]] = 0
        gain = curved - self._posterior.with_variances(variances).log_marginal
        # Only a slope carries a trend on to the dates that will be priced.
        return gain < (_CLEAR_GAIN if spline.column.as_date else _SLIGHT_GAIN)

    def is_nested(self, inner: _Candidate, outer: _Candidate) -> bool:
        """Return whether each level of one factor lies within one level of another."""
        grid = TermGrid((inner.place, outer.place), (inner.size, outer.size), None)
        return inner.size >= outer.size and len(self._cells(grid)) == inner.size

    def nested(self) -> dict[_Candidate, _Candidate]:
        """Return each kept factor that is nested in another, with that other."""
        pairs = permutations([each for each in self.kept if not each.is_spline], 2)
        return {inner: outer for inner, outer in pairs if self.is_nested(inner, outer)}


def _pair_grids(search: _Search) -> Iterator[tuple[str, TermGrid]]:
    """Yield the terms of two variables, with their grids, those of the strongest columns first."""
    used = {each.column for each in search.kept}
    # A pair takes a column as its own term does. One with no term may still matter in a pair.
    usable = [each for each in search.candidates if each in search.kept or each.column not in used]
    operands = {each.operand: each for each in usable}.values()
    pairs = [(a, b) for a, b in combinations(operands, 2) if a.column is not b.column]
    pairs.sort(key=lambda two: (len({*two} - {*search.kept}), -min(each.gain for each in two)))
    for a, b in pairs:
        axes = a.pair_axis, b.pair_axis
        sizes = tuple(len(axis.shares) for axis in axes)
        grid = TermGrid((a.place + 1, b.place + 1), sizes, None)
        if max(sizes) <= _MOST_LEVELS and math.prod(sizes) <= _MOST_CELLS:
            basis, (variances, *_) = tensor_penalty(axes, (False, False))
            basis = (basis * np.sqrt(variances))[:, variances > 0]
            yield f"smooth({a.operand}, {b.operand})", grid._replace(basis=basis)
        elif not any(axis.has_order for axis in axes) and math.prod(sizes) <= _MOST_COMBINATIONS:
            yield f"credible({a.inner}:{b.inner})", grid


def _chosen_pairs(search: _Search) -> list[str]:
    """Return the terms of two variables that improve the last trial, the best first."""
    grids, rows = dict(islice(_pair_grids(search), _SCREENED_PAIRS)), search.residuals
    # Adding the logarithm of the number of candidates keeps the best one's false alarms as rare.
    enough, chosen = _CLEAR_GAIN + math.log(len(grids) or 1), list[str]()
    gains = dict.fromkeys(grids, math.inf)  # as last scored; adding a pair seldom raises another's
    effects: dict[str, Floats] = {}  # of those that were scored since the means last moved
    with progress_bar("choosing interactions", _MOST_PAIRS) as show:
        while len(chosen) < _MOST_PAIRS and max(gains.values(), default=0) > enough:
            best, *others = sorted(gains, key=gains.__getitem__, reverse=True)
            if best in effects:
                del gains[best]
                terms = [*(each.grid for each in search.kept), *(grids[p] for p in [*chosen, best])]
                if grids[best].basis is not None or search.can_afford(terms):
                    rows = rows.map(
                        partial(Residuals.moved, grid=grids[best], effects=effects[best])
                    )
                    chosen, effects = [*chosen, best], {}
                    show(len(chosen))
                continue
            stale = [pair for pair in (best, *others) if pair not in effects]
            stale = stale[:_RESCORED] if chosen else stale
            found = scores(rows, search.fit.law, [grids[pair] for pair in stale])
            for pair, (gain, own) in zip(stale, found, strict=True):
                gains[pair], effects[pair] = gain, own
    return chosen
