"""Forecasts for rows that a fit has not seen: new rows, or those of k-fold cross-validation."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import numpy as np

from .._base.design import LARGEST_OFFSET, Design, Shards, Units
from .._base.errors import Code, FitError, InputError
from .._base.threads import count_workers, progress_bar
from .._base.validate import Floats, Integers, as_generator
from .._base.words import WarningNote, has_note, listed, quoted, rows
from .._formula.parser import Formula, parse_formula
from .._formula.sample import (
    Options,
    ReadRows,
    Totals,
    encode_with,
    learn_and_encode,
    totals_of,
    usable_rows,
)
from .._formula.spec import ModelSpec
from .._formula.values import UnseenLevelError, Variables
from .._glm.deviance import loglik
from .._glm.estimates import Estimate, expected, is_inestimable
from .._glm.newton import EXACT, Tolerance
from .._plan.plan import Plan
from .._reading import Labels, Records
from .._reading.labels import ColumnType, in_order
from .._reading.names import is_absent
from .forecaster import Forecaster, RowRoles, as_forecaster
from .model import FitSource, FittedModel
from .suggest.choice import choose

# After a last step this short a rate is right to about 1e-4. That saves a pass over the rows, which
# is worth having only if they are many.
_SHORT_CUT, _MANY_ROWS = Tolerance(step=3e-3, gain=1e-12), 50_000
_SAME_ROWS = 1e-9  # the relative difference of two log-likelihoods that are sums in other orders
_LOG_RATES = (-60.0, 60.0)  # a bracket for the rate of an intercept-only model
_ROUNDED = 0.01  # the relative error of rates that were written with three digits
FAR_OFF = 3  # a rival whose level is off by this factor hardly holds claim rates

Rival = FittedModel | Plan | Forecaster | str | None  # a text is the name of a column of rates
TARIFF, NULL, RIVAL = range(3)  # the rows of `Forecasts.rate` and `Forecasts.expected`


@dataclass(frozen=True)
class Folds:
    """A random split in which each policy falls in fold k with probability `shares[k]`.

    The rows of a `policy` stay together. Without that column, a row of weight 7 is seven
    policies, which are drawn one by one. Grouping equal rows then leaves the split's distribution
    as it was. Drawing whole groups would not, as the claim-free groups are by far the largest.
    """

    shares: tuple[float, ...]
    key: int

    @classmethod
    def draw(cls, shares: Sequence[float], seed: Any) -> Folds:
        """Return a split that every worker makes alike. The shares add up to 1."""
        return cls(tuple(shares), int(as_generator(seed).integers(2**63)))

    def split(self, rows: ReadRows, fold: int) -> tuple[ReadRows, ReadRows]:
        """Return the rows outside a fold, and those inside it."""
        pairs = rows.parts.map(partial(self._pair, fold=fold))
        outside, inside = (rows._replace(parts=pairs.map(itemgetter(side))) for side in (0, 1))
        return outside, inside

    def weights(self, records: Records, fold: int) -> tuple[Any, Any]:
        """Return each row's weight outside a fold and inside it; flags, if there are no weights."""
        rng = np.random.default_rng([self.key, records.part])
        drawn, ends = rng.random(records.size), np.cumsum([0, *self.shares[:-1], np.inf])
        is_inside, given = (ends[fold] <= drawn) & (drawn < ends[fold + 1]), records.weights
        if records.policy is not None:
            is_inside = Units(records.size, records.policy.codes, None).to_rows(is_inside)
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


class Pricer(NamedTuple):
    """The part of a fit that prices rows. It is small enough to send to a cluster."""

    estimate: Estimate
    spec: ModelSpec


def refit(fitted_model: FittedModel, rows: ReadRows, workers: int) -> tuple[Pricer, Shards]:
    """Return a fit of the same formula to other rows, and those rows as they were coded.

    They get their own levels and knots, unless the tariff has fixed coefficients, which depend on
    its own; or unless they lack some, such as a base level that the formula names. A formula
    that was chosen from the data is chosen again.
    """
    spec, fit = fitted_model.spec, fitted_model.estimate
    options = Options({}, truncated=fit.zeros == "truncated", workers=workers)
    formula, has_fixed = spec.formula, fit.constraints.fixed or fit.constraints.overdispersion
    if candidates := _candidates(fitted_model):
        chosen = parse_formula(choose(candidates, rows, fit.zeros, options).formula)
        formula = chosen._replace(overdispersion=formula.overdispersion, offset=formula.offset)
    try:
        sample = None if has_fixed else learn_and_encode(formula, rows, options)
    except InputError:
        sample = None
    sample = sample or encode_with(fitted_model.data_summary, rows)
    source = FitSource(sample, workers, is_balanced=fit.scale is not None)
    tolerance = _SHORT_CUT if count_rows(rows) > _MANY_ROWS else EXACT
    found = source.fitted(fit.model, fit.zeros, fitted_model.fixed, None, tolerance)
    return Pricer(found, source.sample.data_summary.spec), source.shards


def _candidates(fitted_model: FittedModel | None) -> Formula | None:
    """Return the columns from which a refit chooses its formula, if it does."""
    if fitted_model is None or fitted_model.source is None:
        return None
    constraints = fitted_model.estimate.constraints
    return (
        None if constraints.fixed or constraints.overdispersion else fitted_model.source.candidates
    )


class KnownRows(NamedTuple):
    """The rows whose levels a fit has seen, and a count of the others."""

    design: Design
    places: Integers
    unseen: Counter[str]  # rows, by the first term that has not seen theirs


def known_rows(spec: ModelSpec, variables: Variables) -> KnownRows:
    """Return the design and the places of the rows in which `spec` has seen every level."""
    places, unseen = np.arange(variables.records.size), Counter[str]()
    while True:
        try:
            return KnownRows(spec.design(variables), places, unseen)
        except UnseenLevelError as error:
            records, kept = variables.records, np.flatnonzero(~error.which)
            weights = np.ones(records.size) if records.weights is None else records.weights
            unseen[error.term] += weights[error.which].sum()
            variables, places = Variables(records.select(kept)), places[kept]


def count_rows(rows: ReadRows) -> int:
    """Return the number of rows, whatever their weights."""
    return sum(rows.parts.gather(attrgetter("records.size")))


class Forecasts(NamedTuple):
    """Rows with their claims, and what was forecast. A rate is NaN if there was no price."""

    claims: Floats
    exposure: Floats
    weights: Floats
    policy: Integers | None
    # These have the rows TARIFF, NULL (the intercept-only model) and, if there is one, RIVAL.
    rate: Floats
    expected: Floats
    columns: dict[str, Floats | Labels]
    unseen: Counter[str]  # the rows with a level that a fit has not seen, by term
    # These two are None on new rows. The shift is log(expected / what the whole fit expects).
    fold: Integers | None = None
    shift: Floats | None = None

    def by_unit(self) -> Units:
        """Return the units of observation: the policies if there are any, or else the rows."""
        return Units(len(self.claims), self.policy, self.weights)


class _Prices(NamedTuple):
    """One model's row of `Forecasts.rate` and of `Forecasts.expected`, and its `unseen` rows."""

    rate: Floats
    expected: Floats
    unseen: Counter[str]


_Pricing = Pricer | Callable[[Variables], Floats]  # a fit, or the rates of something that has none


class _Request(NamedTuple):
    """What is wanted of each row, beside the tariff's forecast."""

    by: Sequence[str]
    factors: Collection[str]  # the columns whose numbers the tariff takes as levels
    rate_column: str | None
    is_truncated: bool
    nouns: tuple[str, str]
    for_rival: Callable[[Variables], Variables]  # gives the rows as the rival's `predict` has them


def nouns_of(tariff: Forecaster, against: Rival) -> tuple[str, str]:
    """Return the words for what is judged and for its rival, such as "plan" and "other plan"."""
    rival = "column" if isinstance(against, str | None) else as_forecaster(against).noun
    return tariff.noun, f"other {rival}" if rival == tariff.noun else rival


def on_new_rows(
    tariff: Forecaster, data: Any, against: Rival, by: Sequence[str], options: Mapping[str, Any]
) -> tuple[Forecasts, list[str]]:
    """Return the forecasts for other rows, and notes. Refuse what `predict` refuses."""
    request, rivals = _request(tariff, against, by)
    records = tariff.read(data, options, other_columns(by, against, tariff.roles)).with_spare()
    if not records.size:
        raise InputError(" ".join(["there are no rows to score.", *records.notes]))
    variables, notes = Variables(records), list(records.notes)
    for each, name in zip([tariff, *rivals], ["", "against: "], strict=False):
        own = request.for_rival(variables) if name else variables
        try:
            each.rates(own)
        except InputError as error:
            raise InputError(f"{name}{error}") from None
        notes += [WarningNote(f"{name}{note}") for note in each.warnings(own)]
        notes += each.roles.notes_beside(tariff.roles, records)
        if each.totals and each.totals.agree(totals_of(own.records)):
            notes.append(WarningNote(
                f"These seem to be the rows to which the {request.nouns[bool(name)]} was "
                "fitted, so its scores are too optimistic. Use cross-validation, or other rows."
            ))  # fmt: skip
    totals, pricers = tariff.totals or totals_of(records), [*map(_pricing, (tariff, *rivals))]
    part = _forecast(pricers, totals.claims / totals.exposure, request, variables)
    return _completed(part, request, notes)


def out_of_fold(
    tariff: Forecaster, count: int, seed: Any, against: Rival, by: Sequence[str]
) -> tuple[Forecasts, list[str]]:
    """Return the forecasts of `count`-fold cross-validation, and notes.

    A rival tariff of the same rows is refitted in each fold too.
    """
    if (fitted_model := tariff.fitted_model) is None:
        raise InputError("a rating plan cannot be fitted again in folds, so give data to score")
    request, rivals = _request(tariff, against, by)
    source = fitted_model.require_source("cross-validation")
    all_rows = _with_columns(fitted_model, source, other_columns(by, against, tariff.roles))
    totals, workers = fitted_model.data_summary.totals, count_workers(source.workers)
    if count > (units := totals.policies or math.ceil(totals.rows)):
        raise InputError(f"{count:,} folds need as many policies, and there are {units:,}")
    refitted_rival, notes = None, list[str]()
    for rival in rivals:
        notes += rival.roles.notes_beside(tariff.roles, all_rows.whole.with_spare())
        own_totals = _totals(_rival_rows(all_rows, request))._replace(gaps=totals.gaps)
        if rival.totals and rival.totals.agree(own_totals):
            refitted_rival = rival.fitted_model
            notes.append(
                "The other tariff was fitted to the same rows, so it too was refitted in each fold."
                if refitted_rival
                else WarningNote("The plan was made from these rows, which favours it.")
            )
    of_rival, own = _candidates(refitted_rival), source.candidates or fitted_model.spec.formula
    if refitted_rival and of_rival and not {*of_rival.columns} <= {*own.columns}:
        refitted_rival = replace(refitted_rival, source=None)  # these rows lack its candidates
        notes.append("Its formula was chosen from all the rows, which favours it a little.")
    if _candidates(fitted_model):
        notes.append("The formula was chosen again in each fold, from its training rows alone.")
    whole_fits = [*map(_pricing, (tariff, *rivals))]
    in_sample = partial(_forecast, whole_fits, totals.claims / totals.exposure, request)
    draw, parts = Folds.draw([1 / count] * count, seed), list[Forecasts]()
    with progress_bar("cross-validating", count) as show:
        for fold in range(count):
            show(fold)
            training, held_out = draw.split(all_rows, fold)
            if not count_rows(held_out):
                continue
            which = f"without fold {fold + 1} of {count}"
            pricers = [_refitted(fitted_model, training, workers, which), *whole_fits[1:]]
            if refitted_rival:
                own_rows = _rival_rows(training, request)
                pricers[1] = _refitted(refitted_rival, own_rows, workers, "against")
            seen = _totals(training)
            forecast = partial(_forecast, pricers, seen.claims / seen.exposure, request)
            parts += held_out.parts.gather(partial(_in_fold, fold, forecast, in_sample))
    found, notes = _completed(_joined(parts), request, notes)
    return found, notes + [n for n in all_rows.whole.notes if has_note([n], Code.REPEATED_KEY)]


def _in_fold(
    fold: int,
    forecast: Callable[[Variables], Forecasts],
    in_sample: Callable[[Variables], Forecasts],
    variables: Variables,
) -> Forecasts:
    found = forecast(variables)
    with np.errstate(all="ignore"):
        shift = np.log(found.rate / in_sample(variables).rate)
    shift[~np.isfinite(shift)] = 0
    return found._replace(fold=np.full(len(found.claims), fold), shift=shift)


def _refitted(fitted_model: FittedModel, training: ReadRows, workers: int, which: str) -> Pricer:
    try:
        if not count_rows(training):
            raise InputError("no row is left to fit")
        return refit(fitted_model, training, workers)[0]
    except (InputError, FitError) as error:
        raise type(error)(f"{which}: {error}") from None


def _totals(rows: ReadRows) -> Totals:
    parts = rows.parts.map(attrgetter("records")).gather(totals_of)
    return Totals(*map(sum, zip(*parts, strict=True)))


def _rival_rows(rows: ReadRows, request: _Request) -> ReadRows:
    return rows._replace(parts=rows.parts.map(request.for_rival).map(_exposed))


def _exposed(variables: Variables) -> Variables:
    records = variables.records
    if records.exposure is None or records.exposure.all():
        return variables
    return Variables(records.select(np.flatnonzero(records.exposure)))


def _request(
    tariff: Forecaster, against: Rival, by: Sequence[str]
) -> tuple[_Request, list[Forecaster]]:
    """Return the request, and a list of the rival unless there is none or it is a column."""
    rivals = [] if isinstance(against, str | None) else [as_forecaster(against)]
    if tariff.is_truncated and any(each.fitted_model and not each.is_truncated for each in rivals):
        raise InputError("against: these rows have truncated zeros, so the other tariff must too")
    column = against if isinstance(against, str) else None
    for_rival = partial((rivals[0] if rivals else tariff).roles.reread, tariff.roles)
    nouns = nouns_of(tariff, against)
    return _Request(by, tariff.factors, column, tariff.is_truncated, nouns, for_rival), rivals


def _pricing(forecaster: Forecaster) -> _Pricing:
    model = forecaster.fitted_model
    return forecaster.rates if model is None else Pricer(model.estimate, model.spec)


def other_columns(by: Sequence[str], against: Rival, roles: RowRoles | None = None) -> list[str]:
    """Return the columns that a validation reads beside those of a tariff with these `roles`."""
    if isinstance(against, str | None):
        return [*by] if against is None else [*by, against]
    rival = as_forecaster(against)
    return [*by, *rival.columns, *rival.roles.columns_beside(roles or RowRoles(None))]


def _with_columns(fitted_model: FittedModel, source: FitSource, names: Sequence[str]) -> ReadRows:
    """Return the fitted rows with some more columns, reading the data again if need be."""
    found = source.sample.rows
    assert found
    whole = found.whole.with_spare()
    if lacking := [n for n in names if n not in whole.wanted and not is_absent(n, whole.names)]:
        if source.origin is None:
            raise InputError(
                f"this tariff has kept only its formula's columns, and not {listed(lacking)}. "
                "Fit it again, or validate it on data."
            )
        data, options = source.origin
        found = usable_rows(source.candidates or fitted_model.spec.formula, data, options, names)
        if not _are_the_same(fitted_model, source, found):
            raise InputError(
                f"the data had to be read again for {listed(lacking)}, and have changed since "
                "the fit. Fit the tariff again."
            )
    if not found.whole.spare:
        return found
    column_types = found.whole.with_spare().with_column_types(()).column_types
    return found._replace(parts=found.parts.map(partial(_using_spare, column_types)))


def _using_spare(column_types: dict[int, ColumnType], variables: Variables) -> Variables:
    return Variables(replace(variables.records.with_spare(), column_types=column_types))


def _are_the_same(fitted_model: FittedModel, source: FitSource, again: ReadRows) -> bool:
    """Return whether rows that were read again have the log-likelihood of the fitted rows."""
    try:
        shards = FitSource(encode_with(fitted_model.data_summary, again), source.workers).shards
    except InputError:
        return False
    logliks = (loglik(fitted_model.estimate, each) for each in (shards, source.shards))
    return math.isclose(*logliks, rel_tol=_SAME_ROWS)


def _forecast(
    pricers: Sequence[_Pricing], null_rate: float, request: _Request, variables: Variables
) -> Forecasts:
    records, ones = variables.records, np.ones(variables.records.size)
    assert records.claims is not None
    exposure = ones if records.exposure is None else records.exposure
    own, others = _priced(pricers[0], variables, request.is_truncated), []
    for pricer in pricers[1:]:
        its_rows = request.for_rival(variables)
        rival = _priced(pricer, its_rows, request.is_truncated)
        if (its_exposure := its_rows.records.exposure) is not records.exposure:
            per_unit = (ones if its_exposure is None else its_exposure) / exposure
            rival = rival._replace(rate=rival.rate * per_unit)  # for the tariff's unit of exposure
        others.append(rival)
    given = [null_rate * ones]
    if request.rate_column is not None:
        given.append(given_rates(records, request.rate_column, "against: "))
    prices = [own, *(_Prices(rate, rate * exposure, Counter()) for rate in given), *others]
    return Forecasts(
        claims=records.claims,
        exposure=exposure,
        weights=ones if records.weights is None else records.weights,
        policy=None if records.policy is None else records.policy.codes,
        rate=np.array([each.rate for each in prices]),
        expected=np.array([each.expected for each in prices]),
        columns={
            name: records.labels(name) if name in request.factors else records.column(name)
            for name in request.by
        },
        unseen=own.unseen,
    )


def _priced(pricer: _Pricing, variables: Variables, is_truncated: bool) -> _Prices:
    """Return the rows' rates and expected claims, with NaN where the model has no price."""
    records = variables.records
    rate, claims = np.full((2, records.size), np.nan)
    exposure = 1 if records.exposure is None else records.exposure
    if not records.size:
        return _Prices(rate, claims, Counter())
    if not isinstance(pricer, Pricer):
        rate = pricer(variables)
        units = Units(records.size, records.policy and records.policy.codes, records.weights)
        return _Prices(rate, _poisson_claims(rate * exposure, units, is_truncated), Counter())
    fit, (design, places, unseen) = pricer.estimate, known_rows(pricer.spec, variables)
    own = expected(fit, replace(design, exposure=None))
    if design.offset is not None:
        own[design.offset <= -LARGEST_OFFSET] = 0  # where a plan has the rate 0
    is_priced = ~is_inestimable(fit, design) & np.isfinite(own)
    if not is_priced.all():
        copies = np.ones(design.size) if design.weights is None else design.weights
        unseen["a combination of values"] += copies[~is_priced].sum()
    rate[places[is_priced]] = own[is_priced]
    if is_truncated:
        claims[places[is_priced]] = expected(fit, design, seen=True)[is_priced]
    else:
        claims = rate * exposure
    return _Prices(rate, claims, unseen)


def given_rates(records: Records, name: str, prefix: str = "") -> Floats:
    """Return a column of rates. A missing or negative one is an error, with this `prefix`."""
    values = records.numbers(name)
    if (bad := ~(values >= 0)).any():
        raise InputError(
            f"{prefix}the column {quoted(name)} must hold claim rates, and is missing or negative "
            f"in {rows(records.count(bad))}; the first is {records.place(int(bad.argmax()))}"
        )
    return values


def _joined(parts: Sequence[Forecasts]) -> Forecasts:
    parts = [part for part in parts if len(part.claims)]
    whole = Forecasts._make(zip(*parts, strict=True))
    arrays = ("claims", "exposure", "weights", "rate", "expected", "fold", "shift")
    policy, first = [], 0
    for part in parts:  # the codes of two parts may be the same, but never their policies
        if part.policy is not None:
            policy.append(first + part.by_unit().index)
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


def _completed(
    found: Forecasts, request: _Request, notes: list[str]
) -> tuple[Forecasts, list[str]]:
    """Return the forecasts with the rival's in claims, and with a price in every row."""
    own, rival = request.nouns
    if request.is_truncated or not found.rate[NULL].all():
        _set_rate(found, NULL, _balanced(found, 1.0, request.is_truncated), request.is_truncated)
    if request.rate_column:
        notes += _column_as_rates(found, request.rate_column, request.is_truncated, own)
    _fill_gaps(found, request.nouns, notes)
    if len(found.rate) > RIVAL and (scale := _far_off(found)) and not request.rate_column:
        notes.append(WarningNote(
            f"The {rival} expects {scale:,.3g} times this {own}'s claims. Check that its "
            "exposure has the same unit in these rows as in its own."
        ))  # fmt: skip
    return found, notes


def _far_off(found: Forecasts) -> float | None:
    """Return the rival's expected claims over the tariff's, if that is far from 1."""
    totals = np.nan_to_num(found.expected) @ found.weights
    scale = float(totals[RIVAL] / totals[TARIFF]) if totals[TARIFF] else 1.0
    return None if 1 / FAR_OFF < scale < FAR_OFF else scale


def _column_as_rates(found: Forecasts, name: str, is_truncated: bool, noun: str) -> list[str]:
    """Turn a rival column into claim rates, if it holds money or each row's amount. Say so."""
    notes: list[str] = []
    if _follows_exposure(found):
        found.rate[RIVAL] /= found.exposure
        found.expected[RIVAL] /= found.exposure
        notes.append(WarningNote(
            f"The column {name} rises with the exposure, so it holds each row's own amount, and "
            "not a rate. It was divided by the exposure."
        ))  # fmt: skip
    if found.shift is not None and _is_multiple(found.rate, found.shift[TARIFF]):
        found.rate[RIVAL] *= np.exp(found.shift[TARIFF])
        found.shift[RIVAL] = found.shift[TARIFF]
        notes.append(f"{name} holds this tariff's own rates, so it was fitted in each fold too.")
    given = rate = found.rate[RIVAL].copy()
    if scale := _far_off(found):
        rate = (
            _balanced(found, given / scale, is_truncated) if found.claims.any() else given / scale
        )
        notes.append(WarningNote(
            f"The column {name} is {scale:,.4g} times the {noun}'s claim rates, as if it held "
            "premiums. It was rescaled to the claims, so only its relativities are judged.",
            Code.RIVAL_RESCALED,
        ))  # fmt: skip
    _set_rate(found, RIVAL, rate, is_truncated)
    return notes


def _is_multiple(rate: Floats, shift: Floats) -> bool:
    """Return whether the rival's rates vary, and are a multiple of those of the whole fit."""
    with np.errstate(all="ignore"):
        ratio = np.log(rate[RIVAL] / rate[TARIFF]) + shift
        return bool(np.ptp(ratio) < _ROUNDED < np.ptp(np.log(rate[RIVAL])))


def _follows_exposure(found: Forecasts) -> bool:
    """Return whether the rival's rate over the tariff's is about proportional to the exposure.

    Between the logarithms, the slope is near 0 for a rate and near 1 for an amount.
    """
    some = (found.rate[RIVAL] > 0) & (found.rate[TARIFF] > 0)
    x, weights = np.log(found.exposure[some]), found.weights[some]
    if weights.sum() <= 2 or len(x) <= 2 or np.ptp(x) < _SAME_ROWS:
        return False
    y = np.log(found.rate[RIVAL, some] / found.rate[TARIFF, some])
    (xx, xy), (_, yy) = np.cov(x, y, aweights=weights, ddof=0)
    stderr = math.sqrt(max(yy / xx - (xy / xx) ** 2, 0) / (weights.sum() - 2))
    return bool(xy / xx - 2 * stderr > 0.5)


def _fill_gaps(found: Forecasts, nouns: Sequence[str], notes: list[str]) -> None:
    """Use the intercept-only forecast where one is missing, or gives an infinite deviance."""
    for row, noun in zip([TARIFF, *range(RIVAL, len(found.rate))], nouns, strict=False):
        is_unpriced, is_free = np.isnan(found.rate[row]), found.expected[row] == 0
        if is_unpriced.any():
            counts = (f"{term} ({rows(count)})" for term, count in found.unseen.items())
            terms = f": {listed(counts, 6)}" if row == TARIFF else ""
            notes.append(
                f"The {noun} had no price for {rows(found.weights[is_unpriced].sum())}, as its "
                f"fit never saw their levels{terms}. They are scored at the intercept-only model's "
                "rate."
            )
        # Those without claims are priced anew too, or the price would depend on the claims.
        if claims := (found.weights * found.claims)[is_free].sum():
            is_unpriced |= is_free
            notes.append(WarningNote(
                f"The {noun} gave a rate of 0 to {rows(found.weights[is_free].sum())}, whose "
                f"claims then came to {claims:,.10g}. They are scored at the intercept-only "
                "model's rate, which is too optimistic: its true deviance is infinite. Join the "
                "levels that had no claims in the fit to others, or use credible()."
            ))  # fmt: skip
        for values in (found.rate, found.expected):
            values[row, is_unpriced] = values[NULL, is_unpriced]


def _set_rate(found: Forecasts, row: int, rate: Floats | float, is_truncated: bool) -> None:
    found.rate[row] = rate
    found.expected[row] = _poisson_claims(rate * found.exposure, found.by_unit(), is_truncated)


def _poisson_claims(mean: Floats, units: Units, is_truncated: bool) -> Floats:
    """Return the Poisson's expected claims; if truncated, given that the unit has a claim."""
    if not is_truncated:
        return mean
    mean = np.maximum(mean, np.finfo(float).tiny)
    return np.asarray(mean / -np.expm1(-units.to_rows(units.sum(mean))))


def _balanced(found: Forecasts, rate: Floats | float, is_truncated: bool) -> Floats | float:
    """Return the multiple of a Poisson rate at which the expected claims equal the actual ones."""
    from scipy.optimize import brentq

    mean, units = rate * found.exposure, found.by_unit()

    def excess(log_factor: float) -> float:
        forecast = _poisson_claims(math.exp(log_factor) * mean, units, is_truncated)
        return float(found.weights @ (forecast - found.claims))

    low, high = _LOG_RATES
    return rate * math.exp(brentq(excess, low, high) if excess(low) < 0 else low)
