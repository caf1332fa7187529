"""Choose a plain, credible or smooth term for each column.

One trial fit gives every column the most flexible term that could suit it. A column then gets a
plainer term if the marginal likelihood shows that little is lost.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.errors import FitError
from ..._base.expressions import Node, backticked, parse
from ..._base.threads import one_blas_thread, progress_bar
from ..._reading.names import names_codes
from ..formula.quantiles import value_table
from ..formula.sample import Options, ReadRows, code
from ..formula.terms import parse_formula
from ..formula.variables import Variables
from ..formula.waves import LINE
from ..inference import credibility
from ..inference.restore import restore
from ..solver import estimate
from ..solver.newton import Tolerance
from ..solver.weighing import posterior_at
from ..state import FitSource, State
from .pairs import chosen_pairs

# Overdispersion looks like signal to a Poisson, so the trial allows for it whatever the model.
_TRIAL_MODEL, _FALLBACK_MODEL = "negbin", "poisson"
_ROUGH = Tolerance(step=0.01, gain=1e-9)  # leaves the gains right to a few hundredths
_FEW_CODES = 30  # whole numbers with no more values are tried as a factor too
# Gains in the log marginal likelihood. Chance gives one of 3 under once in 100 times, and one of 1
# about once in 10: a needless curve costs little, as it is shrunk to a line.
_CLEAR, _SLIGHT = 3.0, 1.0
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
            code(parse_formula(f"~ {' + '.join(tried)}"), rows, options), options.workers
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
        pairs = chosen_pairs(trial.state.estimate, source.sample, list(operands))
    surfaces = [f"smooth({operands[x]}, {operands[y]})" for x, y in pairs]
    terms = [term for term, _ in chosen] + surfaces
    return f"{backticked(source.sample.facts.roles['claims'])} ~ {' + '.join(terms)}"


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
            fit = fitted(_TRIAL_MODEL, restraints=source.restraints)
        except FitError:
            fit = fitted(_FALLBACK_MODEL, restraints=source.restraints)
        self.state = State(fit, source.sample.facts, "observed", np.zeros(0), source)
        self._terms = dict(zip(tried, source.sample.facts.recipe.terms, strict=True))
        if fit.shrinkage.variances:
            self._posterior = posterior_at(*restore(fit, source.shards))

    def choice(self, column: _Column) -> tuple[str, bool]:
        """Give a column's term, and whether that takes it as a number."""
        tried = column.trial_terms()
        if tried == [column.spelled]:
            return column.spelled, not column.is_text
        gains = {term: -self._change([term]) for term in tried}
        smooth, credible = f"smooth({column.spelled})", f"credible({column.spelled})"
        if smooth not in gains or gains.get(credible, 0) > gains[smooth] + _CLEAR:
            return column.as_factor if self._is_well_known(credible) else credible, False
        # The factor that is tried beside a curve may hold its bend, so the line replaces both.
        bend = self._change([], smooth) - self._change(tried, smooth)
        return column.spelled if bend < _SLIGHT and gains[smooth] > _CLEAR else smooth, True

    def _change(self, dropped: Sequence[str], curve: str | None = None) -> float:
        """Give the marginal likelihood's change without some terms, but with a curve's line."""
        prior = self._posterior.prior
        is_dropped = np.isin(prior.terms, [self._terms[term].title for term in dropped])
        variances = np.where(is_dropped, 0, prior.variances)
        if curve:
            variances[np.flatnonzero(prior.terms == self._terms[curve].title)[LINE]] = _FREE_LINE
        return self._posterior.under(variances).height - self._posterior.height

    def _is_well_known(self, tried: str) -> bool:
        """Tell whether each level of a factor has a record that can stand alone."""
        fit, term = self.state.estimate, self._terms[tried]
        _, claims, fitted = self.state.margin(term.title)[:, : len(term.coefficients)]
        effects = np.array([*map(fit.coefficients.get, term.coefficients)])
        is_credible = credibility(fit, term.title, effects, fitted).min() >= _FULLY_CREDIBLE
        most = _FEW_LEVELS if is_credible else _VERY_FEW_LEVELS
        return bool(claims.min() >= _ENOUGH_CLAIMS and len(claims) <= most)
