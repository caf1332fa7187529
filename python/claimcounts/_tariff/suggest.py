"""From a list of columns to a formula: a term for each column, and then two-way smooths."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .._base.design import Codes, Shards
from .._base.errors import FitError
from .._base.expressions import Node, backticked, parse
from .._base.threads import one_blas_thread, progress_bar
from .._base.validate import Floats
from .._formula.parser import parse_formula
from .._formula.sample import Options, ReadRows, Sample, learn_and_encode
from .._formula.smooth import (
    LINEAR_COMPONENT,
    TENSOR_KNOTS,
    SmoothAxis,
    axis_of,
    has_levels,
    tensor_penalty,
)
from .._formula.spec import ModelSpec
from .._formula.term import TrainingRows
from .._formula.values import Variables, value_table
from .._glm.estimates import Estimate, means
from .._glm.fit import estimate, restore
from .._glm.newton import Tolerance
from .._glm.parameters import RowLaw
from .._glm.reml import posterior_at
from .._glm.tests import credibility
from .._reading.names import names_codes
from .model import FitSource, FittedModel
from .sums import margin

# Find the pairs of columns whose surface would earn its place, without fitting any.
#
# Each row goes to the nearest point of a candidate's grid. The points' sums of the gradient g and
# the information h give a quadratic model of the likelihood. With the two margins left free, and
# the surface's waves turned so that their information is diagonal, its variance s gains
#
#     sum of (s g**2 / (1 + s h) - log(1 + s h)) / 2
#
# in the log marginal likelihood. The best candidate is taken, the means are moved by its estimate,
# and the others are scored again. That is the screening of Lou, Caruana, Gehrke and Hooker,
# "Accurate intelligible models with pairwise interactions", with the marginal likelihood as its
# judge.

Pair = tuple[int, int]

_MOST_PAIRS = 8  # more tables than this are hardly read, and each slows the fit
_MOST_LEVELS, _MOST_CELLS = 40, 400  # of a factor in a pair, and of a candidate's grid
# Chance gives one candidate a gain of 3 under once in 100 times. The logarithm of their number is
# added, which keeps it so for the best of them.
_CLEAR = 3.0
_RESCORED = 4  # candidates at a time, from the top, until the best one's score is fresh
_VARIANCES = np.geomspace(1e-7, 10, 81)  # that are tried
_NUDGE = 1e-4  # in a log mean, over which a slope's change gives the curvature
_FLAT = 1e-10  # of the margins' largest information: less is rounding error


class _Rows(NamedTuple):
    """One part's rows, with their means so far, and each column's nearest point."""

    claims: Floats  # this and `mean` are times the weights, if those repeat a row in its policy
    mean: Floats
    copies: Floats | None  # the other weights
    policy: Codes | None
    points: list[Codes]

    def cells(self, pair: Pair, sizes: Sequence[int]) -> Codes:
        first, second = pair
        return (self.points[first] * sizes[second] + self.points[second]).astype(np.intp)


def chosen_pairs(
    fit: Estimate, sample: Sample, operands: Sequence[Node]
) -> list[tuple[Node, Node]]:
    """Give the pairs of `operands` that a fit of their main effects lacks, the best first."""
    assert sample.rows
    axes = _axes(sample.rows.parts, operands, not sample.rows.is_remote)
    operands, sizes = list(axes), [len(axis.points) for axis in axes.values()]
    grids = {
        pair: _Grid([axes[operands[place]] for place in pair])
        for pair in combinations(range(len(axes)), 2)
        if sizes[pair[0]] * sizes[pair[1]] <= _MOST_CELLS
    }
    if not grids:
        return []
    rows = sample.rows.parts.map(partial(_rows, fit, sample.data_summary.spec, [*axes.values()]))
    enough, chosen = _CLEAR + math.log(len(grids)), list[Pair]()
    gains = dict.fromkeys(grids, math.inf)  # as last scored; adding a pair seldom raises another's
    effects: dict[Pair, Floats] = {}  # of those that were scored since the means last moved
    with progress_bar("choosing pairs", _MOST_PAIRS) as show:
        while len(chosen) < _MOST_PAIRS and max(gains.values(), default=0) > enough:
            best, *others = sorted(gains, key=gains.__getitem__, reverse=True)
            if best in effects:
                rows, effects = rows.map(partial(_moved, best, sizes, effects[best])), {}
                chosen.append(best)
                del gains[best]
                show(len(chosen))
                continue
            stale = [pair for pair in (best, *others) if pair not in effects]
            stale = stale[:_RESCORED] if chosen else stale
            parts = rows.gather(partial(_sums, fit.law, stale, sizes))
            for pair, sums in zip(stale, zip(*parts, strict=True), strict=True):
                gains[pair], effects[pair] = grids[pair].best(*np.sum(sums, axis=0))
    return [(operands[first], operands[second]) for first, second in chosen]


def _axes(parts: Shards, operands: Sequence[Node], is_all: bool) -> dict[Node, SmoothAxis]:
    """Learn each operand's axis, but for the factors of many levels."""
    tallies = [part for part in parts.gather(partial(_tallies, operands, is_all)) if part]
    axes = {}
    for operand, own in zip(operands, zip(*tallies, strict=True), strict=True):
        axes[operand] = axis_of(operand, own[0][0])
        axes[operand].learn([tally for _, tally in own], TENSOR_KNOTS)
    return {operand: axis for operand, axis in axes.items() if len(axis.points) <= _MOST_LEVELS}


def _tallies(operands: Sequence[Node], is_all: bool, variables: Variables) -> list[Any]:
    if not variables.records.size:
        return []
    batch, kinds = (
        TrainingRows(variables, np.arange(0), is_all),
        (has_levels(variables, o) for o in operands),
    )
    return [(kind, axis_of(o, kind).tally(batch)) for o, kind in zip(operands, kinds, strict=True)]


def _rows(
    fit: Estimate, spec: ModelSpec, axes: Sequence[SmoothAxis], variables: Variables
) -> _Rows:
    design = spec.design(variables)
    claims, mean = np.asarray(design.claims, float), means(fit, design).clip(1e-100, 1e100)
    points = [axis.nearest(variables).astype(np.int16) for axis in axes]
    if design.policy is None:
        return _Rows(claims, mean, design.weights, None, points)
    copies = 1.0 if design.weights is None else design.weights
    policy = np.unique(design.policy, return_inverse=True)[1]
    return _Rows(claims * copies, mean * copies, None, policy, points)


def _sums(law: RowLaw, pairs: Sequence[Pair], sizes: Sequence[int], rows: _Rows) -> list[Floats]:
    """Give g and h at each point of each pair's grid. fused_pass.f90 has the formulas."""
    policy, claims, mean = rows.policy, rows.claims, rows.mean
    if policy is not None:
        claims, mean = (np.bincount(policy, each).astype(float) for each in (claims, mean))
    slope = law.scores(claims, mean)[1]
    curvature = (slope - law.scores(claims, mean * math.exp(_NUDGE))[1]) / _NUDGE
    if policy is not None:
        part, credited = rows.mean / mean[policy], (claims - slope)[policy]
        slope, outer = rows.claims - credited * part, curvature[policy] - credited
    elif rows.copies is not None:
        slope, curvature = slope * rows.copies, curvature * rows.copies
    sums = []
    for pair in pairs:
        cells, count = rows.cells(pair, sizes), sizes[pair[0]] * sizes[pair[1]]
        if policy is not None:
            curvature = part * (credited + outer * _part_in_cell(part, cells, policy))
        sums.append(
            np.array([np.bincount(cells, each, count) for each in (slope, curvature)], float)
        )
    return sums


def _part_in_cell(part: Floats, cells: Codes, policy: Codes) -> Floats:
    """Give the part of each row's policy that lies in its cell.

    That is exact for the policy's lowest cell. Any other row counts alone, which can only make a
    pair's gain smaller.
    """
    lowest = np.full(policy.max(initial=0) + 1, np.iinfo(np.intp).max)
    np.minimum.at(lowest, policy, cells)
    is_there = cells == lowest[policy]
    return np.where(is_there, np.bincount(policy, part * is_there)[policy], part)


def _moved(pair: Pair, sizes: Sequence[int], effects: Floats, rows: _Rows) -> _Rows:
    return rows._replace(mean=rows.mean * np.exp(effects)[rows.cells(pair, sizes)])


class _Grid:
    """A candidate's waves, scaled to the variances of its first pattern, and its margins."""

    def __init__(self, axes: Sequence[SmoothAxis]) -> None:
        shares, orders = [axis.shares for axis in axes], [axis.has_order for axis in axes]
        penalty_basis, (pattern, *_) = tensor_penalty(shares, orders, (False, False))
        self._waves = (penalty_basis * np.sqrt(pattern))[:, pattern > 0]
        first, second = (np.eye(len(own)) for own in shares)
        self._margins = np.hstack([first.repeat(len(second), 0), np.tile(second, (len(first), 1))])

    def best(self, gradient: Floats, information: Floats) -> tuple[float, Floats]:
        """Give the highest gain, and the effect at each point that goes with it."""
        weighted = self._margins.T * np.maximum(information, 0)
        to_margins = np.linalg.pinv(weighted @ self._margins, _FLAT, hermitian=True) @ weighted
        penalty_basis = self._waves - self._margins @ (to_margins @ self._waves)
        curvatures, turn = np.linalg.eigh(
            (penalty_basis.T * np.maximum(information, 0)) @ penalty_basis
        )
        slopes = gradient @ penalty_basis @ turn
        known = np.outer(_VARIANCES, np.maximum(curvatures, 0))
        amplitudes = _VARIANCES[:, None] * slopes / (1 + known)
        gains = (amplitudes @ slopes - np.log1p(known).sum(axis=1)) / 2
        return float(gains.max()), penalty_basis @ (turn @ amplitudes[gains.argmax()])


# Choose a plain, credible or smooth term for each column.
#
# One trial fit gives every column the most flexible term that could suit it. A column then gets a
# plainer term if the marginal likelihood shows that little is lost.

# Overdispersion looks like signal to a Poisson, so the trial allows for it whatever the model.
_TRIAL_MODEL, _FALLBACK_MODEL = "negbin", "poisson"
_ROUGH = Tolerance(step=0.01, gain=1e-9)  # leaves the gains right to a few hundredths
_FEW_CODES = 30  # whole numbers with no more values are tried as a factor too
# Gains in the log marginal likelihood. Chance gives one of 3 under once in 100 times, and one of 1
# about once in 10: a needless curve costs little, as it is shrunk to a line.
_CLEAR_COLUMNS, _SLIGHT = 3.0, 1.0
_FREE_LINE = 1.0  # a variance at which a straight line is as good as unpenalised
# A factor is plain if each level has enough claims, and the levels are very few, or else few and
# all but fully credible. With many, new ones are likely, which only a credible factor can price.
_ENOUGH_CLAIMS, _VERY_FEW_LEVELS, _FEW_LEVELS, _FULLY_CREDIBLE = 20, 3, 12, 0.9


class _Column(NamedTuple):
    """What a column holds. Its `values` are counted only to just past `_FEW_CODES`."""

    name: str
    is_text: bool
    is_whole: bool
    values: int

    @property
    def spelled(self) -> str:
        return backticked(self.name)

    @property
    def as_factor(self) -> str:
        return self.spelled if self.is_text else f"C({self.spelled})"

    def trial_terms(self) -> list[str]:
        credible, smooth = f"credible({self.spelled})", f"smooth({self.spelled})"
        if self.values < (2 if self.is_text else 3):  # a constant, or a flag
            return [self.spelled]
        if self.is_text or (self.is_whole and names_codes(self.name)):
            return [credible]
        return [smooth, credible] if self.is_whole and self.values <= _FEW_CODES else [smooth]


@one_blas_thread
def suggested_formula(names: Sequence[str], rows: ReadRows, zeros: str, options: Options) -> str:
    """Give a formula in these columns, which `rows` has."""
    with progress_bar("choosing terms", 3) as show:
        columns = _described(names, rows)
        tried = [term for column in columns for term in column.trial_terms()]
        source = FitSource(
            learn_and_encode(parse_formula(f"~ {' + '.join(tried)}"), rows, options),
            options.workers,
        )
        show(1)
        trial = _Trial(source, zeros, tried)
        chosen = [trial.choice(column) for column in columns]
        show(2)
        # A pair takes a column as its own term does: as a factor, or as a number.
        operands = {
            parse(text := column.spelled if is_number else column.as_factor): text
            for column, (_, is_number) in zip(columns, chosen, strict=True)
            if column.values > 1
        }
        pairs = chosen_pairs(trial.fitted_model.estimate, source.sample, list(operands))
    surfaces = [f"smooth({operands[x]}, {operands[y]})" for x, y in pairs]
    terms = [term for term, _ in chosen] + surfaces
    return f"{backticked(source.sample.data_summary.roles['claims'])} ~ {' + '.join(terms)}"


def _described(names: Sequence[str], rows: ReadRows) -> list[_Column]:
    parts = [part for part in rows.parts.gather(partial(_first_values, names)) if part]
    columns = []
    for name, seen in zip(names, zip(*parts, strict=True), strict=False):
        are_text, are_whole, values = zip(*seen, strict=True)
        columns.append(_Column(name, any(are_text), all(are_whole), len(set().union(*values))))
    return columns or [_Column(name, False, False, 0) for name in names]  # the trial will refuse


def _first_values(
    names: Sequence[str], variables: Variables
) -> list[tuple[bool, bool, set[object]]]:
    found: list[tuple[bool, bool, set[object]]] = []
    for node in (Node("column", name) for name in names if variables.records.size):
        if variables.has_levels(node):
            codes, cells = variables.levels(node)
            used = np.flatnonzero(np.bincount(codes))[: _FEW_CODES + 1]
            found.append((True, False, {cells[place] for place in used}))
        else:
            (values,) = value_table(variables.numbers(node), [])
            found.append((False, not (values % 1).any(), {*values[: _FEW_CODES + 1].tolist()}))
    return found


class _Trial:
    """The trial fit, and what it says of each column."""

    def __init__(self, source: FitSource, zeros: str, tried: Sequence[str]) -> None:
        fitted = partial(estimate, source.shards, zeros=zeros, errors=False, tolerance=_ROUGH)
        try:
            fit = fitted(_TRIAL_MODEL, constraints=source.constraints)
        except FitError:
            fit = fitted(_FALLBACK_MODEL, constraints=source.constraints)
        self.fitted_model = FittedModel(
            fit, source.sample.data_summary, "observed", np.zeros(0), source
        )
        self._terms = dict(zip(tried, source.sample.data_summary.spec.terms, strict=True))
        if fit.shrinkage.variances:
            self._posterior = posterior_at(*restore(fit, source.shards))

    def choice(self, column: _Column) -> tuple[str, bool]:
        """Give a column's term, and whether that takes it as a number."""
        tried = column.trial_terms()
        if tried == [column.spelled]:
            return column.spelled, not column.is_text
        gains = {term: -self._change([term]) for term in tried}
        smooth, credible = f"smooth({column.spelled})", f"credible({column.spelled})"
        if smooth not in gains or gains.get(credible, 0) > gains[smooth] + _CLEAR_COLUMNS:
            return column.as_factor if self._is_well_known(credible) else credible, False
        # The factor that is tried beside a curve may hold its bend, so the line replaces both.
        bend = self._change([], smooth) - self._change(tried, smooth)
        return column.spelled if bend < _SLIGHT and gains[smooth] > _CLEAR_COLUMNS else smooth, True

    def _change(self, dropped: Sequence[str], curve: str | None = None) -> float:
        """Give the marginal likelihood's change without some terms, but with a curve's line."""
        prior = self._posterior.prior
        is_dropped = np.isin(prior.terms, [self._terms[term].title for term in dropped])
        variances = np.where(is_dropped, 0, prior.variances)
        if curve:
            variances[np.flatnonzero(prior.terms == self._terms[curve].title)[LINEAR_COMPONENT]] = (
                _FREE_LINE
            )
        return self._posterior.with_variances(variances).log_marginal - self._posterior.log_marginal

    def _is_well_known(self, tried: str) -> bool:
        """Tell whether each level of a factor has a record that can stand alone."""
        fit, term = self.fitted_model.estimate, self._terms[tried]
        _, claims, fitted = margin(self.fitted_model, term.title)[:, : len(term.coefficients)]
        effects = np.array([*map(fit.coefficients.get, term.coefficients)])
        is_credible = credibility(fit, term.title, effects, fitted).min() >= _FULLY_CREDIBLE
        most = _FEW_LEVELS if is_credible else _VERY_FEW_LEVELS
        return bool(claims.min() >= _ENOUGH_CLAIMS and len(claims) <= most)
