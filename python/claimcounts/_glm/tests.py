"""Hypothesis tests of a regression: of its terms, its family, its zeros and its exposure.

Most are likelihood-ratio tests. Where no theory gives the statistic's distribution, it comes from a
parametric bootstrap, which draws new claims from the smaller fit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.design import INTERCEPT, Block, Design, Shards
from .._base.errors import FitError, InputError
from .._base.rows import Rows
from .._base.threads import one_blas_thread, progress_bar
from .._base.validate import Floats, Integers
from .._statistics import ratio
from .._statistics.diagnostics import ExposureTest, wald
from .._statistics.fitted import FittedLaw
from .estimates import LEAST_MEAN, Estimate, law_of, means
from .fit import estimate, refit_without, restore
from .model_matrix import only, without
from .parameters import DISPERSION, INFLATION, SHARE, Parametrisation, RowLaw
from .predict import MEAN_RANGE, law_on
from .reml import posterior_at
from .separation import prepare
from .standard_errors import both_variances

_ENOUGH = 20  # simulated statistics above the observed one, which show a large p-value
_MOST_ROWS = 2**25  # of a simulation, after weights have become rows
_REACHABLE = 1 - 1e-9  # a sum of probabilities passes this, whatever its rounding error
_POWER = "`power of exposure`"  # no formula gives a column this name


class _TermTest(NamedTuple):
    df: float
    statistic: float
    pvalue: float


def term_tests(
    fit: Estimate,
    designs: Shards,
    drops: Mapping[str, Collection[str]] | None = None,
    names_after: Callable[[Collection[str]], Mapping[str, Any]] | None = None,
) -> dict[str, list[Any]]:
    """Return a table with the likelihood-ratio test of each term, from a refit without it.

    `drops` gives the terms that go in each test, such as a factor with its interactions. For those,
    `names_after` gives the new columns of any remaining terms whose coding changes. Fixed
    coefficients stay, so a fixed term has no test. A penalised term is tested by its variance
    components. For the other terms those are fixed, and penalised likelihoods are compared.
    """
    terms, fixed = designs.gather(_columns_by_term)[0], fit.constraints.fixed
    drops = drops or {term: {term} for term in terms if term != INTERCEPT}
    drops = {term: gone for term, gone in drops.items() if _is_estimated(gone, terms, fixed)}
    tests: list[_TermTest] = []
    threads = one_blas_thread if fit.constraints.penalties else nullcontext()
    with threads, progress_bar("testing terms", len(drops)) as show:
        penalised = _variance_tests(fit, designs)
        for term, gone in drops.items():
            names = {name for each in gone for name in terms[each] if name not in fixed}
            if term in penalised:
                tests.append(penalised[term])
            elif fit.scale:  # a balanced fit maximises no likelihood, so it has no ratio to test
                tests.append(_wald_test(fit, names))
            else:
                tests.append(_test_without(fit, designs, names, names_after and names_after(gone)))
            show(len(tests))
    columns = {field: [getattr(test, field) for test in tests] for field in _TermTest._fields}
    return {"term": list(drops), **columns}


def _variance_tests(fit: Estimate, designs: Shards) -> dict[str, _TermTest]:
    """Return, for each penalised term, the test that its variance components are 0.

    The statistic is twice the fall in the log marginal likelihood, with the other terms' variances
    fixed. Each of m variances then lies on its bound. If their estimates were independent, the
    statistic would be chi-square on a binomial(m, 1/2) number of degrees (Self and Liang,
    "Asymptotic properties of maximum likelihood estimators and likelihood ratio tests under
    nonstandard conditions"). The components overlap, which makes that p-value err on the high side.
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
        tests[term] = _TermTest(fit.shrinkage.edf[term], statistic, pvalue)
    return tests


def _wald_test(fit: Estimate, names: set[str]) -> _TermTest:
    """Return the Wald test that some coefficients are 0, without any that have no variance."""
    from scipy.special import chdtrc

    has_variance = fit.variances[: len(fit.names)] > 0
    places = np.flatnonzero(np.isin(fit.names, [*names - fit.constraints.penalised]) & has_variance)
    if not len(places) or (cov := fit.covariance_of(places)) is None:
        return _TermTest(0, 0.0, math.nan)
    stderr = np.sqrt(cov.diagonal())
    z = fit.finite[places] / stderr
    statistic = float(z @ np.linalg.pinv(cov / np.outer(stderr, stderr), hermitian=True) @ z)
    return _TermTest(len(places), statistic, float(chdtrc(len(places), statistic)))


def _test_without(
    fit: Estimate, designs: Shards, names: set[str], renamed: Mapping[str, Any] | None
) -> _TermTest:
    """Return the chi-square test of some columns. `renamed` has other terms' new columns."""
    from scipy.special import chdtrc

    if renamed:
        kept = designs.map(partial(without, names=names)).map(partial(_renamed, columns=renamed))
        null = estimate(kept, fit.model, fit.zeros, False, fit.refit_constraints.without(names))
    else:
        null = refit_without(fit, designs, names)
    df = fit.n_estimated - null.n_estimated
    penalised = (each.loglik - each.shrinkage.penalty for each in (null, fit))
    statistic = ratio.ratio_statistic(*penalised)
    return _TermTest(df, statistic, float(chdtrc(df, statistic)) if df > 0 else math.nan)


def _is_estimated(
    gone: Collection[str], terms: Mapping[str, list[str]], fixed: Collection[str]
) -> bool:
    """Return whether some terms are in the model matrix, and are not wholly fixed."""
    names = {name for term in gone for name in terms.get(term, ())}
    return not names.issubset(fixed) if names else terms.keys() >= set(gone)


def _renamed(design: Design, columns: Mapping[str, Any]) -> Design:
    """Return the design with new columns for the blocks of some terms, in their order."""
    waiting = {term: iter(names) for term, names in columns.items()}
    blocks = (
        replace(block, columns=next(waiting[block.term])) if block.term in waiting else block
        for block in design.blocks
    )
    return replace(design, blocks=tuple(blocks))


def _columns_by_term(design: Design) -> dict[str, list[str]]:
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
    """Return the test of an estimate against a larger one. Only a simulation needs `designs`."""
    has_fewer = set(null.names) <= set(larger.names) and null.n_estimated < larger.n_estimated
    laws = (null.law.family, null.zeros), (larger.law.family, larger.zeros)
    # The number of restrictions that lie on a boundary; None if no theory gives the distribution.
    on_boundary = ratio.boundary_restrictions(*laws, has_fewer and _keeps_fixed(null, larger))
    if null.constraints.shape.parts or larger.constraints.shape.parts:
        on_boundary = _freed_from_bounds(null, larger)
    is_unidentified = not null.dispersion and len(larger.log_k) > 1  # log k's slopes, at k = 0
    laws_differ = (null.model, null.zeros) != (larger.model, larger.zeros)
    if simulate or is_unidentified or (null.boundary and laws_differ):
        on_boundary = None
    if on_boundary not in (0, 1) and designs is None:
        raise InputError("this test is simulated, which needs the rows that were fitted")
    df = larger.n_estimated - null.n_estimated
    simulated = partial(_bootstrap_pvalue, null, larger, designs, seed)
    return ratio.ratio_test(null.loglik, larger.loglik, df, on_boundary, replicates, simulated)


def _freed_from_bounds(null: Estimate, larger: Estimate) -> int | None:
    """Return the number of parts that the null fixes on a bound, and the larger fit estimates."""
    distance = {SHARE: 1 - null.share, DISPERSION: null.dispersion, INFLATION: null.inflation}
    freed = [p for p in larger.free_parts if p not in null.free_parts and not distance[p]]
    # At a dispersion of 0 the share is not identified, and no theory gives the distribution.
    return None if DISPERSION in freed and SHARE in larger.free_parts else len(freed)


def _keeps_fixed(null: Estimate, larger: Estimate) -> bool:
    """Return whether all that the larger fit fixes is fixed in the null too, at the same value."""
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


def _bootstrap_pvalue(
    null: Estimate,
    larger: Estimate,
    designs: Shards | None,
    seed: int | None,
    observed: float,
    replicates: int,
) -> tuple[float, int]:
    """Return a p-value and the replicates used, stopping early by Besag and Clifford's rule."""
    assert designs
    seed = int(np.random.default_rng(seed).integers(2**63))
    null_columns = partial(only, names=null.names, log_k_names=null.log_k_names)
    above = done = 0
    with progress_bar("simulating", replicates) as show:
        for replicate in range(replicates):
            drawn = designs.map(partial(redraw, fit=null, seed=seed, replicate=replicate))
            with suppress(InputError, FitError):  # such as a draw with no claims
                fewer = drawn.map(null_columns)
                small = estimate(fewer, null.model, null.zeros, False, null.constraints)
                large = estimate(drawn, larger.model, larger.zeros, False, larger.constraints)
                above += ratio.ratio_statistic(small.loglik, large.loglik) >= observed - ratio.TIE
                done += 1
            if above == _ENOUGH:
                return above / done, done
            show(replicate)
    return (1 + above) / (1 + done), done


def redraw(design: Design, fit: Estimate, seed: int, replicate: int) -> Design:
    """Return the same rows with simulated claims. A row of weight 2 becomes two rows."""
    rng = np.random.default_rng([seed, replicate, design.part])
    if design.weights is not None:
        if (design.weights % 1).any() or design.weights.sum() > _MOST_ROWS:
            raise InputError("a simulation needs whole weights, of at most some millions of rows")
        rows = np.repeat(np.arange(design.size), design.weights.astype(np.int64))
        design = replace(design.take(rows), weights=None)
    units, mean = design.by_unit(), np.maximum(means(fit, design), LEAST_MEAN)
    unit_mean = units.sum(mean)
    claims = draw_claims(law_of(fit, design, by_policy=True), unit_mean, rng)
    if not units.are_policies:
        return replace(design, claims=claims)
    # Policy j's rows divide the stretch from j to j + 1, and its claims fall there uniformly.
    owners = np.repeat(np.arange(units.count), claims)
    order = np.argsort(units.index, kind="stable")
    ends = np.cumsum((mean / units.to_rows(unit_mean))[order])
    rows = np.searchsorted(ends[:-1], owners + rng.random(len(owners)))
    return replace(design, claims=np.bincount(order[rows], minlength=design.size))


def draw_claims(law: RowLaw, mean: Floats, rng: np.random.Generator) -> Integers:
    """Return a random count at each of the parent's means. Each may have its own dispersion."""
    family = law.family
    mixing = family.draw_mixing(len(mean), rng, law.share, law.dispersion)
    can_claim = rng.random(len(mean)) >= law.inflation
    claims = rng.poisson(np.where(can_claim, mean * mixing, 0.0))
    if law.zeros != "truncated" or claims.all():
        return claims

    # To draw the zeros again could take for ever, so invert the truncated distribution for them.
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


def exposure_test(fit: Estimate, designs: Shards) -> ExposureTest:
    """Return the Wald test that claims are proportional to exposure, with its log as a term."""
    fit, wider = fit.poisson_part, prepare(designs.map(_with_log_exposure))
    constraints = fit.refit_constraints
    found = estimate(wider, fit.model, fit.zeros, False, constraints, start=fit, scale=fit.scale)
    observed, robust = both_variances(found, wider, _POWER)
    if not observed > 0:
        raise FitError("beside these terms, the data do not determine a power of exposure")
    return wald(found.coefficients[_POWER], observed, robust)


def _with_log_exposure(design: Design) -> Design:
    if design.exposure is None:
        raise InputError("the test needs exposures that differ")
    block = Block(_POWER, (_POWER,), None, np.log(design.exposure))
    return replace(design, blocks=(*design.blocks, block))


def as_fit(fit: Estimate, design: Design, every_row: bool = False) -> FittedLaw:
    """Return the fit as the checks of fit take it: a row for each unit, its mean as its exposure.

    A unit at a rate of 0 can show no misfit, and is left out unless `every_row` is wanted.
    """
    units = design.by_unit()
    claims = units.sum(np.asarray(design.claims)).astype(np.int64)
    mean, dispersion = units.sum(means(fit, design)), law_of(fit, design, by_policy=True).dispersion
    factors = dispersion / fit.dispersion if fit.overdispersion and fit.dispersion else None
    rows = Rows(claims, claims, mean.clip(*MEAN_RANGE), units.weights, factors)
    return law_on(fit, rows if every_row or mean.all() else rows.select(np.flatnonzero(mean)))


def free_parameters(fit: Estimate, designs: Shards) -> float:
    """Return the degrees of freedom that the rows of `as_fit` lose: none for making a rate 0."""
    coefficients = len(fit.names) - len(fit.dropped) - len(fit.constraints.fixed)
    if fit.separation_direction.any():
        objective, _ = restore(fit, designs)
        needed = objective.problem.size
    else:
        needed = coefficients - int(np.isinf(fit.finite).sum())
    return fit.n_params - coefficients + needed


def credibility(fit: Estimate, term: str, effects: Floats, fitted: Floats) -> Floats:
    """Return the credibility of a random effect's levels, from their logs and their fitted claims.

    It is v / (v + e), where v is the variance between the levels and e that of a level's own
    estimate (Bühlmann and Straub, "Glaubwürdigkeit für Schadensätze"). At the fit, e is 1 over the
    level's information, of which 1 / fitted is the Poisson's part. That part is put back to what it
    would be at a relativity of 1, so that the weight goes by a level's size and not by its luck.
    """
    if term not in fit.shrinkage.variances:  # every level is fixed
        return np.full(len(effects), math.nan)
    (between,), information = fit.shrinkage.variances[term], fit.shrinkage.information[term]
    with np.errstate(divide="ignore", invalid="ignore"):
        poisson = np.exp(effects) / fitted
        error = np.maximum(1 / np.maximum(information, 0) - 1 / fitted, 0) + poisson
        return np.where(fitted > 0, between / (between + error), 0.0)
