"""Likelihood-ratio tests between regressions: of their terms, their families and their zeros."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.design import INTERCEPT, Design, Shards
from ..._base.errors import FitError, InputError
from ..._base.threads import one_blas_thread, progress_bar
from ..._statistics import ratio
from ..solver import Estimate, estimate, refit_without
from ..solver.chart import Chart
from ..solver.law import INFLATION, SHARE, SPREAD
from ..solver.shards import only, without
from .draws import redraw
from .shrinkage import variance_tests

_ENOUGH = 20  # simulated statistics above the observed one, which show a large p-value


def keep_terms(design: Design, terms: Collection[str]) -> Design:
    """Leave out the columns of all other terms."""
    others = (block for block in design.blocks if block.term not in terms)
    return without(design, {name for block in others for name in block.columns if name})


def term_tests(
    fit: Estimate,
    designs: Shards,
    drops: Mapping[str, Collection[str]] | None = None,
    heirs: Callable[[Collection[str]], Mapping[str, Any]] | None = None,
) -> dict[str, list[Any]]:
    """Refit without each term, and test it by the chi-square.

    `drops` gives the terms that go in each test, such as a factor with its interactions. `heirs`
    gives for those the new columns of the terms that take over from them. Held coefficients stay,
    so a term with no others has no test. A penalised term is tested by its variances; for the
    others those are held, and the likelihoods have the penalties taken off.
    """
    terms = designs.gather(_terms)[0]
    drops = drops or {term: {term} for term in terms if term != INTERCEPT}
    held = fit.restraints.held
    drops = {term: gone for term, gone in drops.items() if _is_estimated(gone, terms, held)}
    table: dict[str, list[Any]] = {"term": [], "df": [], "statistic": [], "pvalue": []}
    threads = one_blas_thread if fit.restraints.penalties else nullcontext()
    with threads, progress_bar("testing terms", len(drops)) as show:
        penalised = variance_tests(fit, designs)
        for term, gone in drops.items():
            names = {name for each in gone for name in terms[each] if name not in held}
            found = penalised.get(term) or _test_without(fit, designs, names, heirs and heirs(gone))
            for column, value in zip(table.values(), (term, *found), strict=True):
                column.append(value)
            show(len(table["term"]))
    return table


def _test_without(
    fit: Estimate, designs: Shards, names: set[str], heirs: Mapping[str, Any] | None
) -> tuple[float, float, float]:
    from scipy.special import chdtrc

    if heirs:
        kept = designs.map(partial(without, names=names)).map(partial(_renamed, columns=heirs))
        null = estimate(kept, fit.model, fit.zeros, False, fit.settled.without(names))
    else:
        null = refit_without(fit, designs, names)
    df = fit.n_estimated - null.n_estimated
    statistic = ratio.twice_the_gain(
        *(each.loglik - each.shrinkage.penalty for each in (null, fit))
    )
    return df, statistic, float(chdtrc(df, statistic)) if df > 0 else math.nan


def _is_estimated(
    gone: Collection[str], terms: Mapping[str, list[str]], held: Collection[str]
) -> bool:
    """Tell whether some terms have a place in the model matrix, and are not wholly held."""
    names = {name for term in gone for name in terms.get(term, ())}
    return not names.issubset(held) if names else terms.keys() >= set(gone)


def _renamed(design: Design, columns: Mapping[str, Any]) -> Design:
    """Give new columns to the blocks of some terms, in their order."""
    waiting = {term: iter(names) for term, names in columns.items()}
    blocks = (
        replace(block, columns=next(waiting[block.term])) if block.term in waiting else block
        for block in design.blocks
    )
    return replace(design, blocks=tuple(blocks))


def _terms(design: Design) -> dict[str, list[str]]:
    """Name each term's columns."""
    columns: dict[str, list[str]] = {}
    for block in design.blocks:
        columns.setdefault(block.term, []).extend(filter(None, block.columns))
    return columns


def ratio_test(
    null: Estimate,
    larger: Estimate,
    designs: Shards | None,
    simulate: bool = False,
    replicates: int = 199,
    seed: int | None = 0,
) -> ratio.LikelihoodRatio:
    """Test an estimate against a larger one, whose `designs` only a simulation needs."""
    has_fewer = set(null.names) <= set(larger.names) and null.n_estimated < larger.n_estimated
    laws = (null.law.family, null.zeros), (larger.law.family, larger.zeros)
    on_boundary = ratio.boundary_restrictions(*laws, has_fewer and _keeps_held(null, larger))
    if null.restraints.shape.parts or larger.restraints.shape.parts:
        on_boundary = _freed_from_bounds(null, larger)
    if (
        larger.overdispersion and not null.dispersion and len(larger.log_k) > 1
    ):  # with no spread, its terms mean nothing
        on_boundary = None
    if simulate or (null.boundary and (null.model, null.zeros) != (larger.model, larger.zeros)):
        on_boundary = None
    if on_boundary not in (0, 1) and designs is None:
        raise InputError("this test is simulated, which needs the rows that were fitted")
    df, simulated = (
        larger.n_estimated - null.n_estimated,
        partial(_simulate, null, larger, designs, seed),
    )
    return ratio.ratio_test(null.loglik, larger.loglik, df, on_boundary, replicates, simulated)


def _freed_from_bounds(null: Estimate, larger: Estimate) -> int | None:
    """Count the parts of the law that the null holds on a bound, and the larger fit estimates."""
    on_bound = {SHARE: null.share == 1, SPREAD: not null.dispersion, INFLATION: not null.inflation}
    freed = [part for part in larger.free_parts if part not in null.free_parts and on_bound[part]]
    # With no spread the share means nothing, and then no theory gives the statistic's law.
    return None if SPREAD in freed and SHARE in larger.free_parts else len(freed)


def _keeps_held(null: Estimate, larger: Estimate) -> bool:
    """Tell whether all that the larger fit holds has that same value in the null, unestimated."""
    known = dict.fromkeys(set(larger.names) - set(null.names), 0.0) | dict(null.restraints.held)
    chart = Chart(larger.model, larger.zeros, held=larger.restraints.shape)
    shape = null.share, null.dispersion, null.inflation
    law = chart.law(chart.place(*shape))
    return (
        all(known.get(name) == value for name, value in larger.restraints.held.items())
        and set(null.free_parts) <= set(larger.free_parts)
        and set(null.log_k_names) <= set(larger.log_k_names)
        and math.isclose(law.inflation, null.inflation)
        and math.isclose(law.dispersion, null.dispersion)
        and (math.isclose(law.share, null.share) or not null.dispersion)
    )


def _simulate(
    null: Estimate,
    larger: Estimate,
    designs: Shards | None,
    seed: int | None,
    observed: float,
    replicates: int,
) -> tuple[float, int]:
    """Give a p-value and the replicates used, stopping early by Besag and Clifford's rule."""
    assert designs
    seed = int(np.random.default_rng(seed).integers(2**63))
    own_columns = partial(only, names=null.names, log_k_names=null.log_k_names)
    above = done = 0
    with progress_bar("simulating", replicates) as show:
        for replicate in range(replicates):
            drawn = designs.map(partial(redraw, fit=null, seed=seed, replicate=replicate))
            with suppress(InputError, FitError):  # such as a draw with no claims
                fewer = drawn.map(own_columns)
                small = estimate(fewer, null.model, null.zeros, False, null.restraints)
                large = estimate(drawn, larger.model, larger.zeros, False, larger.restraints)
                above, done = (
                    above
                    + (ratio.twice_the_gain(small.loglik, large.loglik) >= observed - ratio.TIE),
                    done + 1,
                )
            if above == _ENOUGH:
                return above / done, done
            show(replicate)
    return (1 + above) / (1 + done), done
