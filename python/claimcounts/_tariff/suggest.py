"""From a list of columns to a formula: a term for each column, and then two-way smooths.

One trial fit gives every column the most flexible term that could suit it: a random effect or a
penalised spline. A column then gets a plainer term if little marginal likelihood is lost.

Pairs are screened without a fit. Each row goes to the nearest point of a pair's grid, where the
sums of the gradient g and the information h give a quadratic model of the likelihood. With the two
main effects left free, and the basis rotated so that the information is diagonal, a two-way smooth
of variance s gains

    sum of (s g**2 / (1 + s h) - log(1 + s h)) / 2

in the log marginal likelihood. The best pair is taken, the means are moved by its estimate, and the
others are scored again. That is the screening of Lou, Caruana, Gehrke and Hooker, "Accurate
intelligible models with pairwise interactions", with the marginal likelihood as its criterion.
"""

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

Pair = tuple[int, int]

# Overdispersion looks like signal to a Poisson, so the trial allows for it whatever the model.
_TRIAL_MODEL, _FALLBACK_MODEL = "negbin", "poisson"
_ROUGH = Tolerance(step=0.01, gain=1e-9)  # leaves the gains right to a few hundredths
_FEW_CODES = 30  # whole numbers with no more values are tried as a factor too
# Gains in the log marginal likelihood. Chance gives one of 3 under once in 100 times, and one of 1
# about once in 10: a needless spline costs little, as it is shrunk to a line.
_CLEAR_GAIN, _SLIGHT_GAIN = 3.0, 1.0
_FREE_LINE = 1.0  # a variance at which a straight line is as good as unpenalised
# A factor is plain if each level has enough claims, and the levels are very few, or else few and
# all but fully credible. With many, new ones are likely, which only a random effect can price.
_ENOUGH_CLAIMS, _VERY_FEW_LEVELS, _FEW_LEVELS, _FULLY_CREDIBLE = 20, 3, 12, 0.9

_MOST_PAIRS = 8  # more tables than this are hardly read, and each slows the fit
_MOST_LEVELS, _MOST_CELLS = 40, 400  # of a factor in a pair, and of a candidate's grid
_RESCORED = 4  # candidates at a time, from the top, until the best one's score is fresh
_VARIANCES = np.geomspace(1e-7, 10, 81)  # that are tried
_DIFFERENCE_STEP = 1e-4  # in a log mean, over which a slope's change gives the curvature
_FLAT = 1e-10  # of the margins' largest information: less is rounding error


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
    """Return a formula for the claims, in the named columns of `rows`."""
    with progress_bar("choosing terms", 3) as show:
        columns = _described(names, rows)
        tried = [term for column in columns for term in column.trial_terms()]
        sample = learn_and_encode(parse_formula(f"~ {' + '.join(tried)}"), rows, options)
        source = FitSource(sample, options.workers)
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
        pairs = _chosen_pairs(trial.fitted_model.estimate, source.sample, list(operands))
    two_way = [f"smooth({operands[x]}, {operands[y]})" for x, y in pairs]
    terms = [term for term, _ in chosen] + two_way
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
    """Return, for each column, whether it is text, whether it is whole, and its first values."""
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
        """Return a column's term, and whether that takes it as a number."""
        tried = column.trial_terms()
        if tried == [column.spelled]:
            return column.spelled, not column.is_text
        gains = {term: -self._change([term]) for term in tried}
        smooth, credible = f"smooth({column.spelled})", f"credible({column.spelled})"
        if smooth not in gains or gains.get(credible, 0) > gains[smooth] + _CLEAR_GAIN:
            return column.as_factor if self._suits_plain_factor(credible) else credible, False
        # The factor beside a spline may take up its curvature, so the line replaces both.
        nonlinear_gain = self._change([], smooth) - self._change(tried, smooth)
        return column.spelled if nonlinear_gain < _SLIGHT_GAIN and gains[
            smooth
        ] > _CLEAR_GAIN else smooth, True

    def _change(self, dropped: Sequence[str], spline: str | None = None) -> float:
        """Return the change in the log marginal likelihood if the `dropped` terms go.

        The straight line of the term `spline` stays, unpenalised.
        """
        prior = self._posterior.prior
        is_dropped = np.isin(prior.terms, [self._terms[term].title for term in dropped])
        variances = np.where(is_dropped, 0, prior.variances)
        if spline:
            components = np.flatnonzero(prior.terms == self._terms[spline].title)
            variances[components[LINEAR_COMPONENT]] = _FREE_LINE
        return self._posterior.with_variances(variances).log_marginal - self._posterior.log_marginal

    def _suits_plain_factor(self, tried: str) -> bool:
        """Return whether a factor has few levels, each with claims enough to stand alone."""
        fit, term = self.fitted_model.estimate, self._terms[tried]
        _, claims, fitted = margin(self.fitted_model, term.title)[:, : len(term.coefficients)]
        effects = np.array([*map(fit.coefficients.get, term.coefficients)])
        is_credible = credibility(fit, term.title, effects, fitted).min() >= _FULLY_CREDIBLE
        most = _FEW_LEVELS if is_credible else _VERY_FEW_LEVELS
        return bool(claims.min() >= _ENOUGH_CLAIMS and len(claims) <= most)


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


def _chosen_pairs(
    fit: Estimate, sample: Sample, operands: Sequence[Node]
) -> list[tuple[Node, Node]]:
    """Return the pairs of `operands` whose two-way smooths improve the fit, the best first."""
    assert sample.rows
    axes = _axes(sample.rows.parts, operands, not sample.rows.is_remote)
    operands, sizes = list(axes), [len(axis.shares) for axis in axes.values()]
    grids = {
        pair: _Grid([axes[operands[place]] for place in pair])
        for pair in combinations(range(len(axes)), 2)
        if sizes[pair[0]] * sizes[pair[1]] <= _MOST_CELLS
    }
    if not grids:
        return []
    rows = sample.rows.parts.map(
        partial(_candidate_rows, fit, sample.data_summary.spec, [*axes.values()])
    )
    # Adding the logarithm of the number of candidates keeps the best one's false alarms as rare.
    enough, chosen = _CLEAR_GAIN + math.log(len(grids)), list[Pair]()
    gains = dict.fromkeys(grids, math.inf)  # as last scored; adding a pair seldom raises another's
    effects: dict[Pair, Floats] = {}  # of those that were scored since the means last moved
    with progress_bar("choosing pairs", _MOST_PAIRS) as show:
        while len(chosen) < _MOST_PAIRS and max(gains.values(), default=0) > enough:
            best, *others = sorted(gains, key=gains.__getitem__, reverse=True)
            if best in effects:
                rows, effects = rows.map(partial(_with_effects, best, sizes, effects[best])), {}
                chosen.append(best)
                del gains[best]
                show(len(chosen))
                continue
            stale = [pair for pair in (best, *others) if pair not in effects]
            stale = stale[:_RESCORED] if chosen else stale
            parts = rows.gather(partial(_grid_sums, fit.law, stale, sizes))
            for pair, sums in zip(stale, zip(*parts, strict=True), strict=True):
                gains[pair], effects[pair] = grids[pair].best(*np.sum(sums, axis=0))
    return [(operands[first], operands[second]) for first, second in chosen]


def _axes(parts: Shards, operands: Sequence[Node], is_all: bool) -> dict[Node, SmoothAxis]:
    """Return the knots or levels of each operand, except for the factors of many levels."""
    tallies = [part for part in parts.gather(partial(_tallies, operands, is_all)) if part]
    axes = {}
    for operand, own in zip(operands, zip(*tallies, strict=True), strict=True):
        is_factor, by_part = zip(*own, strict=True)
        axes[operand] = axis_of(operand, is_factor[0])
        axes[operand].learn(list(by_part), TENSOR_KNOTS)
    return {operand: axis for operand, axis in axes.items() if len(axis.points) <= _MOST_LEVELS}


def _tallies(operands: Sequence[Node], is_all: bool, variables: Variables) -> list[Any]:
    if not variables.records.size:
        return []
    batch = TrainingRows(variables, np.arange(0), is_all)
    kinds = (has_levels(variables, o) for o in operands)
    return [(kind, axis_of(o, kind).tally(batch)) for o, kind in zip(operands, kinds, strict=True)]


def _candidate_rows(
    fit: Estimate, spec: ModelSpec, axes: Sequence[SmoothAxis], variables: Variables
) -> _Rows:
    design = spec.design(variables)
    claims, mean = np.asarray(design.claims, float), means(fit, design).clip(1e-100, 1e100)
    points = [axis.nearest(variables).astype(np.int16) for axis in axes]
    if design.policy is None:
        return _Rows(claims, mean, design.weights, None, points)
    copies = 1.0 if design.weights is None else design.weights
    policy = design.by_unit().index
    return _Rows(claims * copies, mean * copies, None, policy, points)


def _grid_sums(
    law: RowLaw, pairs: Sequence[Pair], sizes: Sequence[int], rows: _Rows
) -> list[Floats]:
    """Return g and h at each point of each pair's grid. fused_pass.f90 has the formulas."""
    policy, claims, mean = rows.policy, rows.claims, rows.mean
    if policy is not None:
        claims, mean = (np.bincount(policy, each).astype(float) for each in (claims, mean))
    slope = law.scores(claims, mean)[1]
    curvature = (
        slope - law.scores(claims, mean * math.exp(_DIFFERENCE_STEP))[1]
    ) / _DIFFERENCE_STEP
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
    """Return the share of each row's policy that lies in the row's cell.

    That is exact for the policy's lowest cell. Any other row counts alone, which can only make a
    pair's gain smaller.
    """
    lowest = np.full(policy.max(initial=0) + 1, np.iinfo(np.intp).max)
    np.minimum.at(lowest, policy, cells)
    is_there = cells == lowest[policy]
    return np.where(is_there, np.bincount(policy, part * is_there)[policy], part)


def _with_effects(pair: Pair, sizes: Sequence[int], effects: Floats, rows: _Rows) -> _Rows:
    return rows._replace(mean=rows.mean * np.exp(effects)[rows.cells(pair, sizes)])


class _Grid:
    """A pair's basis, scaled by its first variance component, and its main effects' columns."""

    def __init__(self, axes: Sequence[SmoothAxis]) -> None:
        basis, (variances, *_) = tensor_penalty(axes, (False, False))
        self._basis = (basis * np.sqrt(variances))[:, variances > 0]
        first, second = (np.eye(len(axis.shares)) for axis in axes)
        self._margins = np.hstack([first.repeat(len(second), 0), np.tile(second, (len(first), 1))])

    def best(self, gradient: Floats, information: Floats) -> tuple[float, Floats]:
        """Return the highest gain over `_VARIANCES`, and the effect at each point that gives it."""
        weighted = self._margins.T * np.maximum(information, 0)
        to_margins = np.linalg.pinv(weighted @ self._margins, _FLAT, hermitian=True) @ weighted
        basis = self._basis - self._margins @ (to_margins @ self._basis)
        curvatures, rotation = np.linalg.eigh((basis.T * np.maximum(information, 0)) @ basis)
        slopes = gradient @ basis @ rotation
        signal = np.outer(_VARIANCES, np.maximum(curvatures, 0))
        amplitudes = _VARIANCES[:, None] * slopes / (1 + signal)
        gains = (amplitudes @ slopes - np.log1p(signal).sum(axis=1)) / 2
        return float(gains.max()), basis @ (rotation @ amplitudes[gains.argmax()])
