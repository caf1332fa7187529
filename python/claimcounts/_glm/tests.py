"""Tests of a regression: of its terms, its family, its zeros and its exposure."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.design import INTERCEPT, Block, Design, Shards
from .._base.errors import FitError, InputError
from .._base.rows import Rows
from .._base.threads import one_blas_thread, progress_bar
from .._base.validate import Floats, Integers
from .._statistics import ratio
from .._statistics.diagnostics import ExposureTest, wald
from .._statistics.fitted import FittedLaw
from .deviance import by_policy
from .estimates import Estimate, law_of, means
from .fit import estimate, refit_without, restore
from .model_matrix import only, without
from .parameters import DISPERSION, INFLATION, SHARE, Parametrisation, RowLaw
from .predict import law_on
from .reml import posterior_at
from .separation import prepare
from .standard_errors import both_variances

# Draw new claims for a design's rows from an estimate.

_MAX_ROWS = 2**25  # after weights have become rows
_LEAST_MEAN = 1e-130  # stands for a mean of 0, at which a truncated row has one claim
_REACHABLE = 1 - 1e-9  # a sum of probabilities passes this, whatever its rounding error


def redraw(design: Design, fit: Estimate, seed: int, replicate: int) -> Design:
    """Give the same rows with simulated claims. A row of weight 2 becomes two rows."""
    rng = np.random.default_rng([seed, replicate, design.part])
    if design.weights is not None:
        if (design.weights % 1).any() or design.weights.sum() > _MAX_ROWS:
            raise InputError("a simulation needs whole weights, of at most some millions of rows")
        rows = np.repeat(np.arange(design.size), design.weights.astype(np.int64))
        design = replace(design.take(rows), weights=None)
    mean = np.maximum(means(fit, design), _LEAST_MEAN)
    law = law_of(fit, design, by_policy=True)
    if design.policy is None:
        return replace(design, claims=draw_claims(law, mean, rng))
    _, unit = np.unique(design.policy, return_inverse=True)
    expected, order = np.bincount(unit, mean).astype(float), np.argsort(unit, kind="stable")
    owners = np.repeat(np.arange(len(expected)), draw_claims(law, expected, rng))
    # Policy j's rows divide the stretch from j to j + 1, and its claims fall there uniformly.
    ends = np.cumsum((mean / expected[unit])[order])
    rows = np.searchsorted(ends[:-1], owners + rng.random(len(owners)))
    return replace(design, claims=np.bincount(order[rows], minlength=design.size))


def draw_claims(law: RowLaw, mean: Floats, rng: np.random.Generator) -> Integers:
    """Draw a count at each of the parent law's means. The dispersion may be one for each."""
    family = law.family
    risk = family.draw_mixing(len(mean), rng, law.share, law.dispersion)
    can_claim = rng.random(len(mean)) >= law.inflation
    claims = rng.poisson(np.where(can_claim, mean * risk, 0.0))
    if law.zeros != "truncated" or claims.all():
        return claims

    # To draw the zeros again could take for ever, so invert the truncated law for them.
    dispersion = np.broadcast_to(law.dispersion, mean.shape)

    def log_probabilities(rows: Integers) -> Floats:
        working = family.working_at(mean[rows], law.share, dispersion[rows])
        return family.log_probabilities(claims[rows].astype(float), *working)

    rows = np.flatnonzero(claims == 0)
    left = rng.random(len(rows)) * _REACHABLE * -np.expm1(log_probabilities(rows))
    while len(rows):
        claims[rows] += 1
        left -= np.exp(log_probabilities(rows))
        rows, left = rows[left > 0], left[left > 0]
    return claims


# What follows from the variances of penalised terms: their tests, and each level's credibility.


def variance_tests(fit: Estimate, designs: Shards) -> dict[str, tuple[float, float, float]]:
    """Test that each penalised term's variances are 0; give its df, statistic and p-value.

    The statistic is twice the fall in the log marginal likelihood, with the other terms' variances
    held. Each of m variances then lies on its bound. If their estimates were independent, the
    statistic would be chi-square on a binomial(m, 1/2) number of degrees (Self and Liang,
    "Asymptotic properties of maximum likelihood estimators and likelihood ratio tests under
    nonstandard conditions"). Their patterns overlap, which makes that p-value err on the high side.
    """
    if not fit.shrinkage.variances:
        return {}
    from scipy.special import chdtrc

    whole, tests = posterior_at(*restore(fit, designs)), {}
    for term, variances in fit.shrinkage.variances.items():
        null = whole.with_variances(np.where(whole.prior.terms == term, 0, whole.prior.variances))
        statistic, count = max(0.0, 2 * (whole.log_marginal - null.log_marginal)), len(variances)
        tails = (math.comb(count, df) * chdtrc(df, statistic) for df in range(1, count + 1))
        pvalue = float(sum(tails)) / 2**count if statistic else 1.0
        tests[term] = fit.shrinkage.edf[term], statistic, pvalue
    return tests


def credibility(fit: Estimate, term: str, effects: Floats, fitted: Floats) -> Floats:
    """Give the weight of each level's own record, from its log relativity and its fitted claims.

    It is v / (v + e), where v is the variance between the levels and e that of the record's error
    (Bühlmann and Straub, "Glaubwürdigkeit für Schadensätze"). At the fit, e is 1 over the level's
    information, of which 1 / fitted is the Poisson's part. That part is put back to what it would
    be at a relativity of 1, so that the weight goes by a level's size and not by its luck.
    """
    if term not in fit.shrinkage.variances:  # every level is held
        return np.full(len(effects), math.nan)
    (between,), information = fit.shrinkage.variances[term], fit.shrinkage.information[term]
    with np.errstate(divide="ignore", invalid="ignore"):
        poisson = np.exp(effects) / fitted
        error = np.maximum(1 / np.maximum(information, 0) - 1 / fitted, 0) + poisson
        return np.where(fitted > 0, between / (between + error), 0.0)


# Likelihood-ratio tests between regressions: of their terms, their families and their zeros.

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
    held = fit.constraints.fixed
    drops = {term: gone for term, gone in drops.items() if _is_estimated(gone, terms, held)}
    table: dict[str, list[Any]] = {"term": [], "df": [], "statistic": [], "pvalue": []}
    threads = one_blas_thread if fit.constraints.penalties else nullcontext()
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
        null = estimate(kept, fit.model, fit.zeros, False, fit.refit_constraints.without(names))
    else:
        null = refit_without(fit, designs, names)
    df = fit.n_estimated - null.n_estimated
    statistic = ratio.ratio_statistic(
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
    if null.constraints.shape.parts or larger.constraints.shape.parts:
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
    on_bound = {
        SHARE: null.share == 1,
        DISPERSION: not null.dispersion,
        INFLATION: not null.inflation,
    }
    freed = [part for part in larger.free_parts if part not in null.free_parts and on_bound[part]]
    # With no spread the share means nothing, and then no theory gives the statistic's law.
    return None if DISPERSION in freed and SHARE in larger.free_parts else len(freed)


def _keeps_held(null: Estimate, larger: Estimate) -> bool:
    """Tell whether all that the larger fit holds has that same value in the null, unestimated."""
    known = dict.fromkeys(set(larger.names) - set(null.names), 0.0) | dict(null.constraints.fixed)
    parametrisation = Parametrisation(larger.model, larger.zeros, fixed=larger.constraints.shape)
    shape = null.share, null.dispersion, null.inflation
    law = parametrisation.law(parametrisation.coordinates(*shape))
    return (
        all(known.get(name) == value for name, value in larger.constraints.fixed.items())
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
                small = estimate(fewer, null.model, null.zeros, False, null.constraints)
                large = estimate(drawn, larger.model, larger.zeros, False, larger.constraints)
                above, done = (
                    above
                    + (ratio.ratio_statistic(small.loglik, large.loglik) >= observed - ratio.TIE),
                    done + 1,
                )
            if above == _ENOUGH:
                return above / done, done
            show(replicate)
    return (1 + above) / (1 + done), done


# A regression in the form that the checks of fit take, and its test of exposure.

_POWER = "`power of exposure`"  # no formula gives a column this name


def as_fit(fit: Estimate, design: Design, every_row: bool = False) -> FittedLaw:
    """Take each row's mean as its exposure. A policy's rows share one risk, and so are added.

    A row at a rate of 0 can show no misfit, and is left out unless `every_row` is wanted.
    """
    totals, mean, weights = by_policy(design, means(fit, design))
    claims = totals.astype(np.int64)
    own = law_of(fit, design, by_policy=True).dispersion
    widening = own / fit.dispersion if fit.overdispersion and fit.dispersion else None
    rows = Rows(claims, claims, mean.clip(1e-100, 1e100), weights, widening)
    return law_on(fit, rows if every_row or mean.all() else rows.select(np.flatnonzero(mean)))


def free_parameters(fit: Estimate, designs: Shards) -> float:
    """Count the parameters that the rows of `as_fit` pay for: not those that only make rates 0."""
    coefficients = len(fit.names) - len(fit.dropped) - len(fit.constraints.fixed)
    if fit.separation_direction.any():
        needed = restore(fit, designs)[0].problem.size
    else:
        needed = coefficients - int(np.isinf(fit.finite).sum())
    return fit.n_params - coefficients + needed


def exposure_test(fit: Estimate, designs: Shards) -> ExposureTest:
    """Refit with the logarithm of exposure as one more term."""
    wider = prepare(designs.map(_with_log_exposure))
    found = estimate(wider, fit.model, fit.zeros, False, fit.refit_constraints)
    variances = both_variances(found, wider, _POWER)
    if not variances[0] > 0:
        raise FitError("beside these terms, the data do not determine a power of exposure")
    return wald(found.coefficients[_POWER], *variances)


def _with_log_exposure(design: Design) -> Design:
    if design.exposure is None:
        raise InputError("the test needs exposures that differ")
    block = Block(_POWER, (_POWER,), None, np.log(design.exposure))
    return replace(design, blocks=(*design.blocks, block))
