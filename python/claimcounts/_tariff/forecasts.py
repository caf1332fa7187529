"""Forecasts for rows that a fit has not seen: new rows, or those of k-fold cross-validation."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from .._base.design import Design, Shards
from .._base.errors import FitError, InputError
from .._base.threads import count_workers, progress_bar
from .._base.validate import Floats, Integers, as_generator
from .._base.words import WarningNote, listed, quoted, rows
from .._formula.factors import UnseenLevelError
from .._formula.sample import (
    Options,
    ReadRows,
    encode_with,
    learn_and_encode,
    totals_of,
    usable_rows,
)
from .._formula.spec import ModelSpec
from .._formula.values import Variables
from .._glm.deviance import loglik
from .._glm.estimates import Estimate, expected, is_inestimable
from .._glm.newton import EXACT, Tolerance
from .._reading import Labels, Records
from .._reading.labels import Meaning, in_order
from .._reading.names import compare_units
from .model import FitSource, FittedModel
from .prices import past_rows, rates

# Deal whole policies into folds, whatever their claims, and fit a tariff afresh without one.

# After a last step this short a rate is right to about 1e-4. That saves a pass over the rows, which
# is worth having only if they are many.
_SHORT_CUT, _MANY_ROWS = Tolerance(step=3e-3, gain=1e-12), 50_000


@dataclass(frozen=True)
class Folds:
    """A draw in which each policy falls in fold k with probability `shares[k]`.

    The rows of a `policy` stay together. Without that column, a row of weight 7 is seven
    policies, which are drawn one by one. Grouping equal rows then leaves the law of the draw as it
    was; drawing whole groups would not, as the claim-free groups are by far the largest.
    """

    shares: tuple[float, ...]
    key: int

    @classmethod
    def draw(cls, shares: Sequence[float], seed: Any) -> Folds:
        """Fix a draw, so that every worker makes the same one. The shares add up to 1."""
        return cls(tuple(shares), int(as_generator(seed).integers(2**63)))

    def split(self, rows: ReadRows, fold: int) -> tuple[ReadRows, ReadRows]:
        """Give the rows outside a fold, and those inside it."""
        pairs = rows.parts.map(partial(self._pair, fold=fold))
        outside, inside = (rows._replace(parts=pairs.map(itemgetter(side))) for side in (0, 1))
        return outside, inside

    def weights(self, records: Records, fold: int) -> tuple[Any, Any]:
        """Give each row's weight outside a fold, and inside it; flags, if the rows have none."""
        rng = np.random.default_rng([self.key, records.part])
        drawn, ends = rng.random(records.size), np.cumsum([0, *self.shares[:-1], np.inf])
        is_inside, given = (ends[fold] <= drawn) & (drawn < ends[fold + 1]), records.weights
        if records.policy is not None:
            codes = records.policy.codes
            is_inside = is_inside[np.cumsum(np.bincount(codes) > 0)[codes] - 1]
        if given is None:
            return ~is_inside, is_inside
        if records.policy is not None:  # there a weight repeats its row within one policy
            return given * ~is_inside, given * is_inside
        whole = np.ceil(given) - 1  # a last policy, or part of one, is drawn like a plain row
        inside, last = rng.multinomial(whole.astype(np.int64), self.shares)[:, fold], given - whole
        return whole - inside + last * ~is_inside, inside + last * is_inside

    def _pair(self, variables: Variables, fold: int) -> list[Variables]:
        pair = []
        for weights in self.weights(variables.records, fold):
            rows = np.flatnonzero(weights)
            part = variables.records.select(rows)
            pair.append(part if part.weights is None else replace(part, weights=weights[rows]))
        return list(map(Variables, pair))


class Refit(NamedTuple):
    """A tariff of some of the rows, with no errors."""

    estimate: Estimate
    spec: ModelSpec
    rows: Shards  # as they were fitted


def refit(fitted_model: FittedModel, rows: ReadRows, workers: int) -> Refit:
    """Fit a tariff's formula to other rows, which learn their own levels, knots and strengths.

    The tariff's own levels and knots stay if it holds coefficients, which mean nothing without
    them, or if the rows cannot supply some, such as a base level that the formula names.
    """
    spec, fit = fitted_model.spec, fitted_model.estimate
    options = Options({}, truncated=fit.zeros == "truncated", workers=workers)
    try:
        is_tied = fit.constraints.fixed or fit.constraints.overdispersion
        sample = None if is_tied else learn_and_encode(spec.formula, rows, options)
    except InputError:
        sample = None
    source = FitSource(sample or encode_with(fitted_model.data_summary, rows), workers)
    tolerance = _SHORT_CUT if size_of(rows) > _MANY_ROWS else EXACT
    found = source.fitted(fit.model, fit.zeros, fitted_model.fixed, False, tolerance)
    return Refit(found, source.sample.data_summary.spec, source.shards)


class Known(NamedTuple):
    """The rows whose levels a recipe has seen, and a count of the others."""

    design: Design
    places: Integers
    unseen: Counter[str]  # rows, by the first term that has not seen theirs


def known_rows(spec: ModelSpec, variables: Variables) -> Known:
    """Code the rows that a recipe can code."""
    places, unseen = np.arange(variables.records.size), Counter[str]()
    while True:
        try:
            return Known(spec.design(variables), places, unseen)
        except UnseenLevelError as error:
            records, kept = variables.records, np.flatnonzero(~error.which)
            weights = np.ones(records.size) if records.weights is None else records.weights
            unseen[error.term] += weights[error.which].sum()
            variables, places = Variables(records.select(kept)), places[kept]


def size_of(rows: ReadRows) -> int:
    """Count some rows, whatever their weights."""
    return sum(rows.parts.gather(_part_size))


def _part_size(variables: Variables) -> int:
    return variables.records.size


# A tariff's forecasts beside the claims of rows that it has not seen: new ones, or each fold's.

_SAME_ROWS = 1e-9  # the relative difference of two log-likelihoods that are sums in other orders
_LOG_RATES = (-60.0, 60.0)  # a bracket for any one rate

Rival = FittedModel | str | None  # another tariff, or the name of a column of rates


class Forecasts(NamedTuple):
    """Rows with their claims, and what was forecast. A rate is NaN if there was no price."""

    claims: Floats
    exposure: Floats
    weights: Floats
    policy: Integers | None
    # These have a row for the tariff, one for one rate for all, and one for any rival.
    rate: Floats
    expected: Floats
    columns: dict[str, Floats | Labels]
    unseen: Counter[str]  # the rows with a level that a fit has not seen, by term


class _Pricer(NamedTuple):
    estimate: Estimate
    spec: ModelSpec


class _Wishes(NamedTuple):
    """What is wanted of each row, beside the tariff's forecast."""

    by: Sequence[str]
    factors: set[str]  # the columns whose numbers the tariff takes as levels
    rate_column: str | None
    is_truncated: bool


def on_new_rows(
    fitted_model: FittedModel,
    data: Any,
    against: Rival,
    by: Sequence[str],
    options: Mapping[str, Any],
) -> tuple[Forecasts, list[str]]:
    """Price other rows by the tariff as it is, and refuse what `predict` refuses."""
    wishes, rivals = _wishes(fitted_model, against, by), _rivals(fitted_model, against)
    records = past_rows(fitted_model, data, options, other_columns(by, against)).with_spare()
    if not records.size:
        raise InputError(" ".join(["there are no rows to score.", *records.notes]))
    variables, notes = Variables(records), list(records.notes)
    for each, name in zip([fitted_model, *rivals], ["", "against: "], strict=False):
        try:
            rates(each, variables)
        except InputError as error:
            raise InputError(f"{name}{error}") from None
        notes += [
            WarningNote(f"{name}{doubt}")
            for doubt in each.data_summary.spec.pricing_warnings(variables)
        ]
        if each.data_summary.totals.agree(totals_of(records)):
            notes.append(WarningNote(
                f"These seem to be the rows to which the {'other ' if name else ''}tariff was "
                "fitted, so the figures flatter it. Validate out of fold, or on other rows."
            ))  # fmt: skip
    totals = fitted_model.data_summary.totals
    pricers = [_Pricer(each.estimate, each.data_summary.spec) for each in (fitted_model, *rivals)]
    part = _forecast(pricers, totals.claims / totals.exposure, wishes, variables)
    return _completed(part, wishes, notes + _units(fitted_model, rivals))


def out_of_fold(
    fitted_model: FittedModel, count: int, seed: Any, against: Rival, by: Sequence[str]
) -> tuple[Forecasts, list[str]]:
    """Price each fold by a fit of the others. A rival of the same rows is fitted so too."""
    wishes, rivals = _wishes(fitted_model, against, by), _rivals(fitted_model, against)
    source = fitted_model.require_source("validation out of fold")
    everyone = _with_columns(fitted_model, source, other_columns(by, against))
    totals, workers = fitted_model.data_summary.totals, count_workers(source.workers)
    if count > (units := totals.policies or math.ceil(totals.rows)):
        raise InputError(f"{count:,} folds need as many policies, and there are {units:,}")
    notes = _units(fitted_model, rivals)
    if refits_rival := bool(rivals) and rivals[0].data_summary.totals.agree(totals):
        notes.append("The other tariff is of the same rows, so it was fitted in each fold too.")
    draw, parts = Folds.draw([1 / count] * count, seed), list[Forecasts]()
    with progress_bar("folds", count) as show:
        for fold in range(count):
            show(fold)
            seen, unseen = draw.split(everyone, fold)
            if not size_of(unseen):
                continue
            pricers = [
                _refitted(fitted_model, seen, workers, f"without fold {fold + 1} of {count}")
            ]
            if refits_rival:
                pricers.append(_refitted(rivals[0], seen, workers, "against"))
            elif rivals:
                pricers.append(_Pricer(rivals[0].estimate, rivals[0].data_summary.spec))
            claims, exposure = np.sum(seen.parts.gather(_claims_and_exposure), axis=0)
            parts += unseen.parts.gather(partial(_forecast, pricers, claims / exposure, wishes))
    return _completed(_joined(parts), wishes, notes)


def _refitted(fitted_model: FittedModel, seen: ReadRows, workers: int, which: str) -> _Pricer:
    try:
        if not size_of(seen):
            raise InputError("no row is left to fit")
        return _Pricer(*refit(fitted_model, seen, workers)[:2])
    except (InputError, FitError) as error:
        raise type(error)(f"{which}: {error}") from None


def _claims_and_exposure(variables: Variables) -> tuple[float, float]:
    totals = totals_of(variables.records)
    return totals.claims, totals.exposure


def _wishes(fitted_model: FittedModel, against: Rival, by: Sequence[str]) -> _Wishes:
    spec = fitted_model.spec
    numbers = {name for term in spec.learned.values() for name in term.numeric_columns}
    factors = {name for term in spec.learned.values() for name in term.columns} - numbers
    column = against if isinstance(against, str) else None
    return _Wishes(by, factors, column, fitted_model.estimate.zeros == "truncated")


def _rivals(fitted_model: FittedModel, against: Rival) -> list[FittedModel]:
    if not isinstance(against, FittedModel):
        return []
    if fitted_model.estimate.zeros == "truncated" != against.estimate.zeros:
        raise InputError("against: these rows have truncated zeros, so the other tariff must too")
    return [against]


def other_columns(by: Sequence[str], against: Rival) -> list[str]:
    """List the columns that a validation reads beside the tariff's own."""
    if isinstance(against, FittedModel):
        return [*by, *against.data_summary.spec.formula.columns]
    return [*by] if against is None else [*by, against]


def _units(fitted_model: FittedModel, rivals: Sequence[FittedModel]) -> list[str]:
    """Doubt a rival whose rates may be for another unit of exposure."""
    cure = "Rates can be compared only in one unit."
    own, *others = (each.data_summary.roles.get("exposure") for each in (fitted_model, *rivals))
    return [doubt for other in others if own and other for doubt in compare_units(other, own, cure)]


def _with_columns(fitted_model: FittedModel, source: FitSource, names: Sequence[str]) -> ReadRows:
    """Give the fitted rows with some more columns, for which their source may be read again."""
    found = source.sample.rows
    assert found
    if lacking := [name for name in names if name not in found.whole.with_spare().wanted]:
        if source.origin is None:
            raise InputError(
                f"this tariff has kept only its formula's columns, and not {listed(lacking)}. "
                "Fit it again, or validate it on data."
            )
        data, options = source.origin
        found = usable_rows(fitted_model.spec.formula, data, options, spare=names)
        if not _are_the_same(fitted_model, source, found):
            raise InputError(
                f"the data had to be read again for {listed(lacking)}, and have changed since "
                "the fit. Fit the tariff again."
            )
    if not found.whole.spare:
        return found
    meanings = found.whole.with_spare().settled(()).meanings
    return found._replace(parts=found.parts.map(partial(_using_spare, meanings)))


def _using_spare(meanings: dict[int, Meaning], variables: Variables) -> Variables:
    return Variables(replace(variables.records.with_spare(), meanings=meanings))


def _are_the_same(fitted_model: FittedModel, source: FitSource, again: ReadRows) -> bool:
    try:
        shards = FitSource(encode_with(fitted_model.data_summary, again), source.workers).shards
    except InputError:
        return False
    heights = (loglik(fitted_model.estimate, each) for each in (shards, source.shards))
    return math.isclose(*heights, rel_tol=_SAME_ROWS)


def _forecast(
    pricers: Sequence[_Pricer], one_rate: float, wishes: _Wishes, variables: Variables
) -> Forecasts:
    records, ones = variables.records, np.ones(variables.records.size)
    assert records.claims is not None
    exposure = ones if records.exposure is None else records.exposure
    own, *others = (_priced(each, variables, wishes.is_truncated) for each in pricers)
    given = [one_rate * ones]
    if wishes.rate_column is not None:
        given.append(_given_rates(records, wishes.rate_column))
    return Forecasts(
        records.claims,
        exposure,
        ones if records.weights is None else records.weights,
        None if records.policy is None else records.policy.codes,
        np.array([own[0], *given, *(other[0] for other in others)]),
        np.array([own[1], *(rate * exposure for rate in given), *(other[1] for other in others)]),
        {n: records.labels(n) if n in wishes.factors else records.column(n) for n in wishes.by},
        own[2],
    )


def _priced(
    pricer: _Pricer, variables: Variables, is_truncated: bool
) -> tuple[Floats, Floats, Counter[str]]:
    """Give the rows' rates and expected claims, and count the rows that have none."""
    fit, (rate, claims) = pricer.estimate, np.full((2, variables.records.size), np.nan)
    if not variables.records.size:
        return rate, claims, Counter()
    design, places, unseen = known_rows(pricer.spec, variables)
    own = expected(fit, replace(design, exposure=None))
    is_priced = ~is_inestimable(fit, design) & np.isfinite(own)
    if not is_priced.all():
        copies = np.ones(design.size) if design.weights is None else design.weights
        unseen["a combination of values"] += copies[~is_priced].sum()
    rate[places[is_priced]] = own[is_priced]
    if is_truncated:
        claims[places[is_priced]] = expected(fit, design, seen=True)[is_priced]
    else:
        exposure = variables.records.exposure
        claims = rate if exposure is None else rate * exposure
    return rate, claims, unseen


def _given_rates(records: Records, name: str) -> Floats:
    values = records.numbers(name)
    if (bad := ~(values >= 0)).any():
        raise InputError(
            f"against: the column {quoted(name)} must hold claim rates, and is missing or negative "
            f"in {rows(records.count(bad))}; the first is {records.place(int(bad.argmax()))}"
        )
    return values


def _joined(parts: Sequence[Forecasts]) -> Forecasts:
    parts = [part for part in parts if len(part.claims)]
    whole = Forecasts._make(zip(*parts, strict=True))
    arrays = ("claims", "exposure", "weights", "rate", "expected")
    policy, first = [], 0
    for part in parts:  # the codes of two parts may be the same, but never their policies
        if part.policy is not None:
            policy.append(first + np.unique(part.policy, return_inverse=True)[1])
            first = policy[-1].max() + 1
    return whole._replace(
        **{name: np.concatenate(getattr(whole, name), axis=-1) for name in arrays},
        policy=np.concatenate(policy) if policy else None,
        columns={n: _joined_column([p.columns[n] for p in parts]) for n in parts[0].columns},
        unseen=sum((part.unseen for part in parts), Counter()),
    )


def _joined_column(parts: Sequence[Any]) -> Floats | Labels:
    if not isinstance(parts[0], Labels):
        return np.concatenate(parts)
    levels = parts[0].levels
    if any(part.levels != levels for part in parts):
        levels = in_order({level for part in parts for level in part.levels})
    places = {level: place for place, level in enumerate(levels)}
    codes = [np.array([*map(places.get, part.levels), -1])[part.codes] for part in parts]
    return Labels(np.concatenate(codes), levels)


def _completed(found: Forecasts, wishes: _Wishes, notes: list[str]) -> tuple[Forecasts, list[str]]:
    """Put the one rate wherever a forecast is missing, or would give an infinite deviance."""
    if wishes.is_truncated or not found.rate[1].all():
        found.rate[1] = _own_rate(found, wishes.is_truncated)
        for row in (1, 2) if wishes.rate_column else (1,):
            found.expected[row] = _poisson_claims(found, found.rate[row], wishes.is_truncated)
    for row, name in zip(range(0, len(found.rate), 2), ("The tariff", "The rival"), strict=False):
        is_unpriced, is_free = np.isnan(found.rate[row]), found.expected[row] == 0
        if is_unpriced.any():
            counts = (f"{term} ({rows(count)})" for term, count in found.unseen.items())
            terms = f": {listed(counts, 6)}" if row == 0 else ""
            notes.append(
                f"{name} had no price for {rows(found.weights[is_unpriced].sum())}, as its fit "
                f"never saw their levels{terms}. They are scored at the one rate for all."
            )
        # Those without claims are priced anew too, or the price would depend on the claims.
        if claims := (found.weights * found.claims)[is_free].sum():
            is_unpriced |= is_free
            notes.append(WarningNote(
                f"{name} gave a rate of 0 to {rows(found.weights[is_free].sum())}, whose claims "
                f"then came to {claims:,.10g}. They are scored at the one rate for all, which "
                "flatters it: its true deviance is infinite. Join the levels that had no claims "
                "in the fit to others, or use credible()."
            ))  # fmt: skip
        for values in (found.rate, found.expected):
            values[row, is_unpriced] = values[1, is_unpriced]
    return found, notes


def _poisson_claims(found: Forecasts, rate: Floats | float, is_truncated: bool) -> Floats:
    """Give the claims expected at some rates; if the zeros are truncated, given that some came."""
    if not is_truncated:
        return rate * found.exposure
    total = mean = np.maximum(rate * found.exposure, np.finfo(float).tiny)
    if found.policy is not None:
        total = np.bincount(found.policy, found.weights * mean)[found.policy]
    return np.asarray(mean / -np.expm1(-total))


def _own_rate(found: Forecasts, is_truncated: bool) -> float:
    """Give the Poisson's rate of these very rows, where the totals of the fit do not give one."""
    from scipy.optimize import brentq

    def excess(log_rate: float) -> float:
        forecast = _poisson_claims(found, math.exp(log_rate), is_truncated)
        return float(found.weights @ (forecast - found.claims))

    low, high = _LOG_RATES
    return math.exp(brentq(excess, low, high) if excess(low) < 0 else low)
