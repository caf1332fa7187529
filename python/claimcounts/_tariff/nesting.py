"""Whether two tariffs are of the same rows, and whether one is nested in the other.

Names do not settle it: a column may have changed between the fits, and a slope is nested in a
spline that has none of its names. So both tariffs' columns are put in one joint design. They are
nested if that design fits no better than the larger tariff, and reproduces the smaller's
likelihood.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np

from .._base.design import INTERCEPT, Block, Design, Shards
from .._base.errors import FitError, InputError
from .._families import rate_families
from .._formula.spec import ModelSpec
from .._formula.values import Variables
from .._glm.deviance import loglik
from .._glm.estimates import Estimate, Overdispersion
from .._glm.fit import estimate
from .._glm.model_matrix import local_shards, only
from .._glm.parameters import DISPERSION, Constraints
from .._glm.tests import ratio_test
from .._statistics.ratio import LikelihoodRatio, falls_short, not_nested
from .model import FittedModel
from .notes import adding_advice

_SAME_SUM = 1e-11  # two sums of the same terms, in another order, agree to this share
# No formula gives these names.
_OUTER = "\0"  # starts the names of the larger tariff's columns in a joint design
_GAP = "\0\0offset"  # the column that holds the smaller tariff's offset less the larger's


def require_same_rows(fitted_models: Sequence[FittedModel]) -> None:
    """Raise an error unless the tariffs' likelihoods are of the same observations."""
    if not fitted_models:
        raise InputError("there is no tariff to compare")
    first = fitted_models[0]
    for other in fitted_models:
        if (first.estimate.zeros == "truncated") != (other.estimate.zeros == "truncated"):
            raise InputError("a fit with truncated zeros cannot be compared with one without")
        a, b = first.data_summary.totals, other.data_summary.totals
        if not a.agree(b):
            raise InputError(
                f"fits on different rows cannot be compared: one has {a.rows:,.10g} rows, "
                f"{a.claims:,.10g} claims and an exposure of {a.exposure:,.10g}, and another "
                f"{b.rows:,.10g}, {b.claims:,.10g} and {b.exposure:,.10g}. Give both the same "
                "exposure, and leave out rows with missing values before either fit."
            )


def nested_test(
    small: FittedModel, large: FittedModel, simulate: bool, replicates: int, seed: int | None
) -> LikelihoodRatio:
    """Return the likelihood-ratio test of a tariff against a larger one that contains it."""
    require_same_rows([small, large])
    null, larger = small.estimate, large.estimate
    for term in (*null.shrinkage.variances, *larger.shrinkage.variances):
        raise InputError(
            f"the data chose how strongly {term} is penalised, so a likelihood ratio of these "
            "tariffs has no known distribution. Compare them by their AIC or by validation, or "
            "test single terms with term_tests()."
        )
    if null.scale or larger.scale:
        raise InputError(
            "a balanced tariff is not a maximum likelihood fit, so it has no likelihood-ratio "
            "test. Fit both tariffs without balance, or test single terms with term_tests()."
        )
    ignores_policies = rate_families()[null.model].is_poisson and null.zeros == "observed"
    if (
        small.data_summary.roles.get("policy") != large.data_summary.roles.get("policy")
        and not ignores_policies
    ):
        raise InputError("the two fits do not group their rows into the same policies")
    test = partial(ratio_test, simulate=simulate, replicates=replicates, seed=seed)
    if large.source is None:  # without rows, the names and the likelihoods must do
        return test(null, larger, None)
    has_names = set(null.names) <= set(larger.names)
    fixes_no_more = larger.constraints.fixed.keys() <= null.constraints.fixed.keys()
    fixes_no_more &= (
        not larger.constraints.overdispersion and null.log_k_names == larger.log_k_names
    )
    if has_names and fixes_no_more and _reproduces_loglik(null, large.source.shards):
        return test(null, larger, large.source.shards)
    has_k = bool(null.overdispersion or larger.overdispersion) and DISPERSION in null.law.parts
    inner, shape = _with_gap(null, has_k), Constraints(shape=larger.constraints.shape)
    for shards in _joint_designs(small, large):
        with adding_advice():
            joint = estimate(shards, larger.model, larger.zeros, False, shape)
        adds_nothing = joint.n_params == larger.n_params and _are_close(joint.loglik, larger.loglik)
        if adds_nothing and _reproduces_loglik(inner, shards):
            return test(inner, joint, shards)
    if has_names:
        raise InputError(
            "on the second fit's rows the first fit's terms give another likelihood, so the first "
            "is not nested in the second. Was a column changed between the fits?"
        )
    raise not_nested(null.model, larger.model)


def _are_close(first: float, second: float) -> bool:
    return not (falls_short(first, second) or falls_short(second, first))


def _reproduces_loglik(fit: Estimate, shards: Shards) -> bool:
    """Return whether the columns that have a fit's names reproduce its log-likelihood.

    They mostly do so at its own coefficients. A column that has been rescaled takes a refit.
    """
    if abs(loglik(fit, shards) - fit.loglik) <= _SAME_SUM * abs(fit.loglik):
        return True
    with suppress(FitError, InputError):
        own = shards.map(partial(only, names=fit.names, log_k_names=fit.log_k_names))
        refit = estimate(own, fit.model, fit.zeros, False, fit.constraints)
        return _are_close(refit.loglik, fit.loglik)
    return False


def _with_gap(fit: Estimate, has_k: bool) -> Estimate:
    """Return the smaller fit on a joint design, where `_GAP` replaces its fixed values."""
    kept = [place for place, name in enumerate(fit.names) if name not in fit.constraints.fixed]
    terms = fit.overdispersion or Overdispersion((), np.zeros(0), 0.0, (), ())
    fixed = fit.constraints.overdispersion
    slopes = {n: s for n, s in zip(terms.names, terms.slopes, strict=True) if n not in fixed}
    terms = terms._replace(names=(*slopes, _GAP), slopes=np.array([*slopes.values(), 1.0]))
    return replace(
        fit,
        names=(*(fit.names[place] for place in kept), _GAP),
        finite=np.append(fit.finite[kept], 1.0),
        separation_direction=np.append(fit.separation_direction[kept], 0.0),
        null_direction=np.append(fit.null_direction[kept], 0.0),
        constraints=replace(fit.constraints, fixed={_GAP: 1.0}, overdispersion={_GAP: 1.0}),
        overdispersion=terms if has_k else None,
    )


def _joint_designs(small: FittedModel, large: FittedModel) -> Iterator[Shards]:
    """Yield the ways to put the smaller tariff's columns before the larger's, on the same rows."""
    assert large.source
    join = partial(_joined_with_k, small.estimate, large.estimate)
    inner, outer = small.source and small.source.sample.design, large.source.sample.design
    if inner and outer and np.array_equal(np.asarray(inner.claims), np.asarray(outer.claims)):
        yield local_shards(join(inner, outer), large.source.workers)
    # Rows that are grouped, shuffled or on a cluster do not line up, so they are coded again.
    rows = large.source.sample.rows
    if rows and set(small.spec.formula.columns) <= set(large.spec.formula.columns):
        try:
            both = rows.parts.map(partial(_coded_by_both, join, small.spec, large.spec))
            both.gather(attrgetter("size"))  # a cluster raises only when it is asked
        except InputError:  # such as a level that the smaller tariff never saw
            return
        yield both


def _coded_by_both(
    join: Callable[[Design, Design], Design],
    inner: ModelSpec,
    outer: ModelSpec,
    variables: Variables,
) -> Design:
    joined = join(inner.design(variables), outer.design(variables))
    return replace(joined, part=variables.records.part or 0)


def _joined_with_k(small: Estimate, large: Estimate, inner: Design, outer: Design) -> Design:
    """Return the joint design, both of the rate and of log k."""
    joined = _joined(small.constraints, large.constraints, inner, outer)
    if not (small.overdispersion or large.overdispersion):
        return replace(joined, overdispersion=None)
    one_k = Design(outer.size, (Block(INTERCEPT, (INTERCEPT,)),))
    of_small, of_large = (Constraints(fit.constraints.overdispersion) for fit in (small, large))
    inner, outer = (
        (fit.overdispersion and rows.overdispersion) or one_k
        for fit, rows in ((small, inner), (large, outer))
    )
    return replace(joined, overdispersion=_joined(of_small, of_large, inner, outer))


def _joined(small: Constraints, large: Constraints, inner: Design, outer: Design) -> Design:
    """Return the inner columns and then the outer ones, which a fit drops if aliased.

    The difference of the offsets, with any fixed coefficients, is one more column. The outer ones
    must span it too: offset(log(x)) is nested in log(x).
    """
    inner, outer = small.into_offset(inner), large.into_offset(outer)
    assert inner.offset is not None and outer.offset is not None
    gap = inner.offset - outer.offset
    gap[np.abs(gap) <= _SAME_SUM * (1 + np.abs(outer.offset))] = 0
    own = outer.blocks if INTERCEPT in small.fixed else outer.blocks[1:]
    renamed = (
        replace(block, columns=tuple(name and _OUTER + name for name in block.columns))
        for block in own
    )
    return replace(outer, blocks=(*inner.blocks, Block(_GAP, (_GAP,), None, gap), *renamed))
