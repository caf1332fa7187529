"""The empirical Bayes before-after study.

The estimator is that of Hauer, "Observational Before-After Studies in Road Safety".

Without the treatment, a site would have had the tariff's m crashes afterwards, times its own
random effect Z. Z's posterior comes from the time before, so the luck that got the site picked is
not carried forward. Over the treated sites,

    expected = sum of m E[Z],    variance = sum of m**2 Var[Z],    v = variance / expected**2,
    cmf = observed / expected / (1 + v),    stderr = cmf sqrt(1 / observed + v) / (1 + v).

For the negative binomial, E[Z] and Var[Z] are the familiar weighted mean and its variance.
Those formulas take the tariff as known. The interval adds the effect of its standard errors.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.design import INTERCEPT, Design
from .._base.errors import InputError
from .._base.validate import Floats, Integers
from .._base.words import WarningNote, Words, counted, flag, listed, quoted
from .._formula.values import Variables, matches
from .._glm.estimates import Estimate, law_of, means
from .._glm.predict import posterior
from .._reading import Labels, Records
from .._reading.names import PERIOD, exposure_rank, has_word
from .._typeset.table import Table
from . import prices, tables
from .model import FittedModel
from .roads import model_matrix, rows_times
from .sums import calibrated

_NAMED = 8  # sites in a message
_STEP = 1e-4  # in log k, for a derivative that needs three digits
_CERTAIN = 1e-10  # a relative variance below which the expected claims count as known
_SIGNIFICANCE = 0.025  # of each of two tests for yearly shocks
_SOME_SITES = 0.1  # a column that changes at a smaller share of the sites hardly moves the CMF
_DRIFTING = rf"{PERIOD}|date|month|season|age|trend|\w*aadt\w*|volume|flow"  # with no treatment


class BeforeAfterStudy(NamedTuple):
    """What a before-after study finds. `claimcounts.BeforeAfter` describes the fields."""

    observed: float
    expected: float
    variance: float
    cmf: float
    stderr: float
    low: float
    high: float
    level: float
    naive: float
    sites: Table
    notes: list[str]
    model: str
    words: Words


class _Period(NamedTuple):
    """The sums of each site's rows, in order of first appearance."""

    keys: Any
    row: Integers  # the site's first
    claims: Floats
    mean: Floats  # of the distribution before any zero inflation
    exposure: Floats
    dispersion: Floats
    slopes: Any  # of the mean in the coefficients, as a sparse matrix
    log_k: Any  # the same of log k, in its own coefficients

    def take(self, places: list[int]) -> _Period:
        return _Period._make(column[places] for column in self)


def study(
    fitted_model: FittedModel,
    before: Any,
    after: Any,
    level: float,
    drop_unmatched: bool,
    options: Mapping[str, Any],
) -> BeforeAfterStudy:
    """Return the treated sites' claims afterwards, against those expected without treatment."""
    fitted_model = replace(fitted_model, estimate=calibrated(fitted_model))
    fit, words = fitted_model.estimate, fitted_model.data_summary.words
    notes: list[str] = []
    past_rows, past_design = _read(fitted_model, "before", before, options, notes)
    later_rows, later_design = _read(fitted_model, "after", after, options, notes)
    past, later = _period(fit, past_rows, past_design), _period(fit, later_rows, later_design)
    past, later = _matched(past, later, words, drop_unmatched, notes)
    notes += _shock_warnings(fitted_model, [past_design, later_design])
    # The posterior after one more claim is this one times Z, so their means multiply to E[Z**2].
    risk, next_risk = (
        posterior(fit, past.claims + more, past.mean, None, past.dispersion)["factor"]
        for more in (0, 1)
    )
    predicted, predicted_after = (period.mean * (1 - fit.inflation) for period in (past, later))
    untreated = predicted_after * risk
    risk_variance = risk * np.maximum(next_risk - risk, 0)
    variances = predicted_after**2 * risk_variance
    observed, expected, variance = (float(v.sum()) for v in (later.claims, untreated, variances))
    if not 0 < expected < math.inf:
        raise InputError(
            f"the tariff expects {expected:g} {words.claims} afterwards, so no change can be "
            "estimated"
        )
    if not (fit.dispersion or fit.inflation):
        notes.append(WarningNote(
            f"This tariff has k = 0, so it gives no weight to a {words.policy}'s own record. If "
            f"{words.policies} with the same factors do differ, a treatment of the worst looks "
            "worse than it is."
        ))  # fmt: skip
    changed = {
        name: count
        for name in fitted_model.spec.formula._replace(overdispersion=None).columns
        if (count := changed_sites(name, past_rows, later_rows, (past.row, later.row)))
    }
    if changed:
        as_before = _with_old_values(changed, past_rows, later_rows, (past.row, later.row))
        unchanged = _period(fit, as_before, prices.coded(fitted_model, as_before))
        old = unchanged.mean[np.searchsorted(unchanged.row, later.row)] * (1 - fit.inflation)
        old_cmf = observed / (old @ risk) / (1 + old**2 @ risk_variance / (old @ risk) ** 2)
        names = (
            f"{name} at {counted(n, words.policy, words.policies)}" for name, n in changed.items()
        )
        notes.append(WarningNote(
            f"A column of the formula changes from before to after: {listed(names)}. If that is "
            "the treatment, the function already expects its effect, and the CMF shows only the "
            f"rest. Give the later rows their old values, and the CMF is {old_cmf:.3f}."
        ))  # fmt: skip
    tariffs_variance = _tariffs_variance(fitted_model, past, later, risk, risk_variance)
    inflated = 1 + variance / expected**2
    cmf = observed / expected / inflated
    stderr = math.sqrt(observed / (expected * inflated) ** 2 + cmf**2 * (inflated - 1)) / inflated
    low, high = _ratio_interval(observed, expected, variance + tariffs_variance, level)
    seen = past.exposure > 0
    carried = float(past.claims[seen] @ (later.exposure[seen] / past.exposure[seen]))
    sites = {"policy": past.keys, "before": past.claims, "predicted_before": predicted}
    sites |= {"expected_before": predicted * risk, "expected": untreated, "variance": variances}
    return BeforeAfterStudy(
        observed=observed,
        expected=expected,
        variance=variance,
        cmf=cmf,
        stderr=stderr,
        low=low,
        high=high,
        level=level,
        naive=float(later.claims[seen].sum()) / carried if carried else math.nan,
        sites=Table(sites | {"observed": later.claims}),
        notes=list(dict.fromkeys(notes)),
        model=fit.model,
        words=words,
    )


def _shock_warnings(fitted_model: FittedModel, periods: list[Design]) -> list[str]:
    """Return a warning if the sites' risks vary with time, in the study or in the fitted rows."""
    fitted = fitted_model.source and fitted_model.source.sample.design
    samples = [periods, [fitted]] if fitted and fitted.policy is not None else [periods]
    pvalue = min(shocks_pvalue(fitted_model.estimate, designs) for designs in samples)
    if pvalue >= _SIGNIFICANCE:
        return []
    words = fitted_model.data_summary.words
    size = "below 0.001" if pvalue < 0.001 else f"of {pvalue:.3f}"
    return [WarningNote(
        f"A {words.policy}'s {words.claims} vary from year to year by more than chance allows (a "
        f"chi-square test of its rows, given its total, has a p-value {size}). The study assumes "
        "that each risk is constant over time, so the end of a bad year counts as a benefit of "
        "the treatment, and the interval is too narrow. Run the same study on untreated "
        f"{words.policies} that were picked by the same rule, and compare. If the whole network "
        "had bad years, add the year to the formula as a factor."
    )]  # fmt: skip


def _with_old_values(
    names: Iterable[str], before: Records, after: Records, rows: tuple[Integers, Integers]
) -> Records:
    """Return the later rows, with some columns as they were at each site before."""
    assert after.policy is not None
    old_row = np.zeros(len(after.policy.levels), np.intp)
    old_row[after.policy.codes[rows[1]]] = rows[0]
    old = before.select(old_row[after.policy.codes])
    cells = {after.wanted[name]: old.cells[old.wanted[name]] for name in names}
    return replace(after, cells=after.cells | cells)


def _tariffs_variance(
    fitted_model: FittedModel, past: _Period, later: _Period, risk: Floats, risk_variance: Floats
) -> float:
    """Return the variance that estimating the coefficients and k adds, by the delta method.

    The two are nearly independent. Z's posterior mean, `risk`, falls with the claims predicted
    before at the rate of its posterior variance. An estimate at a limit counts as known.
    """
    fit, at_risk = fitted_model.estimate, 1 - fitted_model.estimate.inflation
    after = later.mean * at_risk
    by_rate = at_risk * (later.slopes.T @ risk - past.slopes.T @ (after * risk_variance))
    perturbed = posterior(fit, past.claims, past.mean, None, past.dispersion * math.exp(_STEP))
    by_k = past.log_k.T @ (after * (perturbed["factor"] - risk) / _STEP)

    def delta_variance(gradient: Floats, first: int) -> float:
        used = np.flatnonzero(gradient)
        cov = fit.covariance_of(first + used)
        return 0.0 if cov is None else float(gradient[used] @ np.nan_to_num(cov) @ gradient[used])

    if fit.overdispersion:
        first_log_k = len(fit.names) + len(fit.shape_names)
        return delta_variance(by_rate, 0) + delta_variance(by_k, first_log_k)
    stderr = np.nan_to_num(tables.log_k(fitted_model).stderr[INTERCEPT])
    return delta_variance(by_rate, 0) + float(by_k[0] * stderr) ** 2


def _ratio_interval(
    observed: float, expected: float, variance: float, level: float
) -> tuple[float, float]:
    """Return an interval for a Poisson's mean over a gamma with this mean and variance.

    Under Jeffreys's prior the Poisson's mean is a gamma too, and the ratio of two gammas follows
    from a beta. Unlike cmf ± z stderr, this holds for few claims, or none.
    """
    from scipy.special import betaincinv, gammaincinv

    tails = np.array([0.5 - level / 2, 0.5 + level / 2])
    if variance < _CERTAIN * expected**2:
        low, high = gammaincinv(observed + 0.5, tails) / expected
    else:
        shape = expected**2 / variance
        part = betaincinv(observed + 0.5, shape, tails)
        low, high = shape / expected * part / betaincinv(shape, observed + 0.5, 1 - tails)
    return float(low) if observed else 0.0, float(high)


def _read(
    fitted_model: FittedModel, name: str, data: Any, options: Mapping[str, Any], notes: list[str]
) -> tuple[Records, Design]:
    """Return one period's rows, as read and as coded, and add their warnings to `notes`."""
    try:
        records = prices.read(fitted_model, data, prices.PAST, options)
        if records.policy is None:
            raise InputError(
                f"the {records.words.policies} are matched by a key, and the tariff names no such "
                f"column. Pass {flag('policy', 'COLUMN')}."
            )
        if not records.size:
            raise InputError("there are no rows")
        design = prices.with_claims(fitted_model, records)
        found = [*records.notes, *fitted_model.spec.pricing_warnings(Variables(records))]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    notes += [WarningNote(f"{name}: {note}") for note in found if isinstance(note, WarningNote)]
    return records, design


def _period(fit: Estimate, records: Records, design: Design) -> _Period:
    """Return one period's sums by site."""
    from scipy.sparse import csr_array

    assert records.policy is not None
    (order, keys), codes = prices.policies_in_order(records), records.policy.codes
    copies = np.ones(design.size) if design.weights is None else design.weights
    exposure = np.ones(design.size) if design.exposure is None else design.exposure
    by_site = csr_array((copies, (codes, np.arange(design.size))))[order]
    mean, first = means(fit, design), np.sort(np.unique(codes, return_index=True)[1])
    terms = design.overdispersion if fit.overdispersion else None
    return _Period(
        keys,
        row=first,
        claims=by_site @ design.claims,
        mean=by_site @ mean,
        exposure=by_site @ exposure,
        dispersion=np.broadcast_to(law_of(fit, design).dispersion, design.size)[first],
        slopes=by_site @ rows_times(model_matrix(design, fit.names), mean),
        log_k=model_matrix(terms or design, fit.log_k_names or [INTERCEPT])[first],
    )


def _matched(
    past: _Period, later: _Period, words: Words, drop_unmatched: bool, notes: list[str]
) -> tuple[_Period, _Period]:
    """Return both periods with the same sites in the same order, however each spells its keys."""
    first, second = (list(map(str, period.keys)) for period in (past, later))
    spelled, places = matches(first, second, are_keys=True), {k: i for i, k in enumerate(second)}
    kept = [place for place, key in enumerate(first) if key in spelled]
    partners = [places[spelled[first[place]]] for place in kept]
    if len(set(partners)) < len(partners):
        twice = next(second[place] for place in partners if partners.count(place) > 1)
        raise InputError(f"before: {words.policy} {quoted(twice)} is spelled in two ways")
    found = set(spelled.values())
    alone = {
        "before": [key for key in first if key not in spelled],
        "after": [key for key in second if key not in found],
    }
    unmatched = "; ".join(
        f"{counted(len(keys), f'{words.policy} has', f'{words.policies} have')} rows only {name}: "
        f"{listed(map(quoted, keys), _NAMED)}"
        for name, keys in alone.items()
        if keys
    )
    if not kept:
        raise InputError(f"no {words.policy} is in both periods. {unmatched}")
    if unmatched and not drop_unmatched:
        raise InputError(
            f"{unmatched}. A period with no {words.claims} needs its row, with a 0. To leave such "
            f"{words.policies} out, pass {flag('drop_unmatched')}."
        )
    if unmatched:
        notes.append(WarningNote(f"Left out of the study: {unmatched}."))
    return past.take(kept), later.take(partners)


def shocks_pvalue(fit: Estimate, designs: Iterable[Design]) -> float:
    """Test whether each site's rows share one risk, against a risk that varies from row to row.

    Given a site's total n, the claims of its k rows are multinomial, with chances p in proportion
    to their means. That holds whatever its risk is, and even if it was picked for its total.
    Pearson's statistic has the mean k - 1, and the variance 2 (k - 1) + (sum of 1 / p - k**2 - 2 k
    + 2) / n (Haldane, "The exact value of the moments of the distribution of chi-square"). The sum
    over the sites is referred to a gamma distribution with these moments, which suits few claims.
    """
    from scipy.special import gammaincc

    statistic = mean = variance = 0.0
    for design in designs:
        assert design.claims is not None
        sites, prior = design.by_unit(), means(fit, design)
        is_used = (prior > 0) & (sites.to_rows(sites.sum(design.claims * (prior > 0))) > 0)
        used = design.take(np.flatnonzero(is_used))
        sites, prior, claims = used.by_unit(), prior[is_used], design.claims[is_used]
        n, k = sites.sum(claims), sites.sum(np.ones(used.size))
        chance = prior / sites.to_rows(sites.sum(prior))
        statistic += float(np.sum(sites.sum(claims**2 / chance) / n - n))
        mean += float(np.sum(k - 1))
        variance += float(np.sum(2 * (k - 1) + (sites.sum(1 / chance) - k**2 - 2 * k + 2) / n))
    if not (mean > 0 and math.sqrt(np.finfo(float).eps) < variance < math.inf):
        return 1.0  # there is one row a site, or the statistic cannot vary
    return float(gammaincc(mean**2 / variance, max(statistic, 0) * mean / variance))


def changed_sites(
    name: str, before: Records, after: Records, rows: tuple[Integers, Integers]
) -> int:
    """Return the number of sites at which a column changed as a treatment would; or 0, if few.

    It then has one value at a site before, and another afterwards. `rows` has one row of each
    site, in each period. Traffic and time change by themselves, and are known by their names.
    """
    if has_word(_DRIFTING, name) or exposure_rank(name) is not None:
        return 0
    past, later = (_values(records, name) for records in (before, after))
    is_changed = past[rows[0]] != later[rows[1]]
    for records, values, first in zip((before, after), (past, later), rows, strict=True):
        assert records.policy is not None
        codes = records.policy.codes
        of_site = np.empty(codes.max() + 1, values.dtype)
        of_site[codes] = values
        is_changed &= np.bincount(codes, values != of_site[codes])[codes[first]] == 0
    return int(is_changed.sum()) if is_changed.mean() >= _SOME_SITES else 0


def _values(records: Records, name: str) -> Floats:
    column = records.column(name)
    if isinstance(column, Labels):
        return np.array([level.casefold() for level in (*column.levels, "")], object)[column.codes]
    return np.nan_to_num(column, nan=-math.inf)
