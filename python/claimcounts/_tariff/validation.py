"""Scores of forecasts: deviance, Gini index and lift, each with its confidence interval.

Each score is a smooth function of sums over independent units. To first order it is itself a sum,
of each unit's influence, and its variance is the sum of their squares. For the Gini index see
Frees, Meyers and Cummings, "Summarizing insurance scores using a Gini index". The forecasts count
as given, so an interval allows for chance in the scored rows, and not in the fit.

Cross-validation needs two corrections, since each fold's claims enter the fits of the others.
A fold with few claims is priced higher, so rates are ranked only within their fold. And the gains
of the folds are correlated, so the variance of their sum has a second part.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from .._base.design import Design, Shards, distinct
from .._base.errors import InputError
from .._base.expressions import number_text
from .._base.threads import count_workers
from .._base.validate import Flags, Floats, Integers, as_fraction
from .._base.words import Words, listed, rows
from .._formula.sample import totals_of
from .._formula.spec import ModelSpec
from .._formula.values import Variables
from .._glm.deviance import deviance as glm_deviance
from .._glm.deviance import intercept_only, loglik
from .._glm.estimates import Estimate, is_inestimable, means
from .._glm.model_matrix import local_shards
from .._reading import Labels
from .._typeset.table import Table
from .effects import quantile_groups
from .forecasts import NULL, RIVAL, TARIFF, Folds, Forecasts, count_rows, known_rows, refit
from .model import FittedModel
from .prices import coded, past_rows

_GROUPS = 10  # of about equal exposure, in a table along a number
_FEW_VALUES = 20  # a number with no more gets a row for each
_MISSING = "(missing)"
_SAME = 1e-9  # forecasts that are relatively this close differ only by the solver's tolerance


def deviance(fitted_model: FittedModel, data: Any, options: Mapping[str, Any]) -> float:
    """Return the deviance of other rows, or of the fitted ones if `data` is None."""
    fit = fitted_model.estimate
    if data is None:
        return glm_deviance(fit, fitted_model.require_source("the deviance").shards)
    return glm_deviance(fit, new_shards(fitted_model, data, options))


def held_out(
    fitted_model: FittedModel, data: Any, seed: int | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Return scores of other rows, or of a random share of the fitted rows after a refit."""
    source = fitted_model.require_source("a score against the intercept-only model")
    fit, training, unknown = fitted_model.estimate, source.shards, 0.0
    warnings: list[str] = []
    if isinstance(data, Real):
        share = as_fraction(data, "the held-out share")
        assert source.sample.rows
        kept, drawn = Folds.draw((share, 1 - share), seed).split(source.sample.rows, 0)
        if not count_rows(kept):
            raise InputError("every row was drawn, and none is left to fit. Hold out fewer.")
        pricer, training = refit(fitted_model, kept, count_workers(source.workers))
        fit = pricer.estimate
        known = drawn.parts.map(partial(_known_policies, pricer.spec))
        scored, unknown = known.map(itemgetter(0)), sum(known.gather(itemgetter(1)))
    else:
        records = past_rows(fitted_model, data, options)
        warnings += fitted_model.spec.pricing_warnings(Variables(records))
        scored = local_shards(coded(fitted_model, records))
    scored, notes = _scorable(fit, scored, unknown)
    notes = [*warnings, *notes]
    if not (size := _weight(scored)):
        raise InputError(
            " ".join(["no row is held out that a fit of the rest could price.", *notes])
        )
    own = glm_deviance(fit, scored)
    null_deviance = glm_deviance(
        intercept_only(fit, training), scored.map(partial(replace, offset=None))
    )
    scores = {"rows": size, "deviance": own, "null_deviance": null_deviance}
    return scores | {"loglik": loglik(fit, scored)} | ({"notes": notes} if notes else {})


def new_shards(fitted_model: FittedModel, data: Any, options: Mapping[str, Any]) -> Shards:
    """Return other rows with their claims, read and coded as a fit would."""
    return local_shards(coded(fitted_model, past_rows(fitted_model, data, options)))


def _known_policies(spec: ModelSpec, variables: Variables) -> tuple[Design, float]:
    """Return the policies whose levels the fit has all seen, and the count of other rows."""
    records, known = variables.records, known_rows(spec, variables)
    design = known.design
    if records.policy is not None and design.policy is not None:
        lacking = np.delete(records.policy.codes, known.places)
        design = design.take(np.flatnonzero(~np.isin(design.policy, lacking)))
    return design, max(0.0, totals_of(records).rows - _part_weight(design))


def _scorable(fit: Estimate, scored: Shards, unknown: float) -> tuple[Shards, list[str]]:
    """Return the rows that have a price and a finite score, and notes about the others."""
    notes = []
    inestimable = scored.map(partial(_policies, fit=fit, mark=is_inestimable, marked=True))
    if count := unknown + _weight(inestimable):
        scored = scored.map(partial(_policies, fit=fit, mark=is_inestimable, marked=False))
        notes.append(f"The score leaves out {rows(count)} with levels that the fit never saw.")
    if any(scored.gather(partial(_is_impossible, fit=fit))):
        # Those without claims go too, or the rows that are scored would be chosen by their claims.
        gone = scored.map(partial(_policies, fit=fit, mark=_is_at_limit, marked=True))
        scored = scored.map(partial(_policies, fit=fit, mark=_is_at_limit, marked=False))
        levels = sum(gone.gather(partial(_rows_by_limit, fit=fit)), Counter[str]())
        named = listed((f"{name} ({rows(count)})" for name, count in levels.items()), 6)
        notes.append(
            f"The score leaves out {rows(_weight(gone))} whose fitted rate is at a limit, as for a "
            f"level that had no claims in the fit: {named or listed(fit.limits, 6)}. With them it "
            "would be infinite. Join such levels to others."
        )
    return scored, notes


def _is_at_limit(fit: Estimate, design: Design) -> Flags:
    return np.isin(means(fit, design), (0, math.inf))


def _is_impossible(design: Design, fit: Estimate) -> bool:
    """Return whether any row has claims that its rate rules out."""
    assert design.claims is not None
    mean = means(fit, design)
    # At a rate of 0, a row that truncation did not hide has one claim.
    allowed = int(fit.zeros == "truncated" and design.policy is None)
    return bool(((mean == 0) & (design.claims > allowed)).any() or np.isinf(mean).any())


def _policies(design: Design, fit: Estimate, mark: Any, marked: bool) -> Design:
    """Return the units that have a row with some `mark`; or, if not `marked`, those with none."""
    units = design.by_unit()
    return design.take(np.flatnonzero(units.to_rows(units.any(mark(fit, design))) == marked))


def _rows_by_limit(design: Design, fit: Estimate) -> Counter[str]:
    """Return the number of rows in each level whose coefficient is infinite."""
    limits, counts = set(fit.limits), Counter[str]()
    for block in design.blocks:
        if block.codes is not None:
            sizes = np.bincount(block.codes, design.weights, len(block.columns)).tolist()
            counts.update({n: s for n, s in zip(block.columns, sizes, strict=True) if n in limits})
    return counts


def _weight(designs: Shards) -> float:
    return sum(designs.gather(_part_weight))


def _part_weight(design: Design) -> float:
    return float(design.size if design.weights is None else design.weights.sum())


class Measure(NamedTuple):
    """A score and its confidence interval."""

    value: float
    low: float
    high: float


class ValidationScores(NamedTuple):
    """The scores and tables of a validation."""

    measures: dict[str, Measure]
    lift: Table
    double_lift: Table | None
    by: dict[str, Table]
    outliers: dict[str, int]  # the row of each `by` table that is off by more than chance explains
    rows: float
    level: float
    folds: int | None  # None for new rows
    nouns: tuple[str, str]  # for what is judged, and for its rival
    against: str | None  # the rival, in words
    # A rival column's deviance, and the gain over it, when both forecasts are scaled to the claims.
    scaled: tuple[Measure, Measure] | None
    least_gain: float  # a verdict needs an interval that lies wholly beyond this
    words: Words
    has_exposure: bool
    notes: Sequence[str]


def measures(found: Forecasts, level: float) -> dict[str, Measure]:
    """Return the scores of the tariff and of any rival."""
    own, null, *rival = (_deviances(found.claims, each) for each in found.expected)

    def whole_ratio(row: int) -> Measure:
        ratio = _ratios(found, np.zeros(len(own), np.intp), found.expected[row])
        return Measure(*(float(each[0]) for each in (ratio.value, *ratio.ends(level))))

    figures = {
        "deviance": _total(found, own, level),
        "null_deviance": _total(found, null, level),
        "gain": _gain(found, null - own, NULL, level),
        "ratio": whole_ratio(TARIFF),
        "gini": _gini(found, TARIFF, level),
    }
    if rival:
        figures |= {
            "against_deviance": _total(found, rival[0], level),
            "against_gain": _gain(found, rival[0] - own, RIVAL, level),
            "against_ratio": whole_ratio(RIVAL),
            "against_gini": _gini(found, RIVAL, level),
        }
    return figures


def scaled_to_claims(found: Forecasts, level: float) -> tuple[Measure, Measure]:
    """Return the rival's deviance and the gain over it, with neither forecast's level counted."""
    factors = found.weights @ found.claims / (found.expected @ found.weights)
    found = found._replace(expected=found.expected * factors[:, None])
    own, rival = (_deviances(found.claims, found.expected[row]) for row in (TARIFF, RIVAL))
    return _total(found, rival, level), _gain(found, rival - own, RIVAL, level)


def least_gain(found: Forecasts, level: float) -> float:
    """Return the difference in deviance below which a gain or a loss is a trifle.

    A gain is twice the logarithm of a likelihood ratio. If the other forecast is right, that ratio
    passes 1 / a with a probability below a (Markov's inequality), however few the claims are.
    Two fits that are equally good also differ by about so much, through the luck of their own rows.
    """
    whole = _ratios(found, np.zeros(len(found.claims), np.intp), found.expected[TARIFF])
    return -2 * math.log(1 - level) * float(whole.dispersion[0])


def _gain(found: Forecasts, gains: Floats, row: int, level: float) -> Measure:
    """Return the tariff's gain in deviance over the forecasts in `row`, from that of each row.

    In K folds, the product of two units' residuals enters the gain twice: each unit is scored by
    a fit of the other. The units' own squares count one of these. The other adds the variance of
    2 * residual * (the fit's error in the log ratio of the two forecasts). That error has K times
    the variance of the `shift` from the whole fit to a fold's.
    """
    is_same = np.isclose(found.expected[TARIFF], found.expected[row], _SAME, 0)
    gains, between_folds = np.where(is_same, 0.0, gains), 0.0
    if found.fold is not None and found.shift is not None:
        residuals, units = found.claims - found.expected[TARIFF], found.by_unit()
        noise = units.sum(2 * residuals * (found.shift[TARIFF] - found.shift[row]))
        between_folds = (found.fold.max() + 1) * (units.weights @ noise**2)
    return _with_interval(found, float(found.weights @ gains), gains, level, between_folds)


def _deviances(claims: Floats, mean: Floats) -> Floats:
    """Return each row's Poisson deviance, 2 (y log(y / m) - y + m)."""
    terms, some = mean - claims, np.flatnonzero(claims)
    terms[some] += claims[some] * np.log(claims[some] / mean[some])
    return 2 * terms


def _total(found: Forecasts, values: Floats, level: float) -> Measure:
    return _with_interval(found, float(found.weights @ values), values, level)


def _with_interval(
    found: Forecasts, value: float, influence: Floats, level: float, between_folds: float = 0.0
) -> Measure:
    """Return a score with Student's interval, from each row's influence on it."""
    from scipy.special import stdtrit

    units = found.by_unit()
    influence, copies = units.sum(influence), units.weights
    count = copies.sum()
    if count <= 1:
        return Measure(value, math.nan, math.nan)
    squares = copies @ (influence - copies @ influence / count) ** 2
    squares += min(between_folds, squares)  # it repeats a part of the squares
    half_width = float(stdtrit(count - 1, 0.5 + level / 2)) * math.sqrt(
        squares * count / (count - 1)
    )
    return Measure(value, value - half_width, value + half_width)


def _gini(found: Forecasts, row: int, level: float) -> Measure:
    """Return one less twice the area under the Lorenz curve of claims against exposure.

    That is the sum over pairs of rows of y[i] e[j] sign(rate[i] - rate[j]), over Y E: y are the
    claims, e the exposures, and Y and E their totals. Equal rates add nothing. In cross-validation
    the pairs within a fold serve as a random sample of all the pairs.
    """
    claims, exposure, influence = found.claims, found.exposure, np.zeros(len(found.claims))
    folds, totals, ordered = _ranked_folds(found, found.rate[row], [row]), [], 0.0
    for inside, place in folds:
        y, e = (found.weights[inside] * each[inside] for each in (claims, exposure))
        by_claims, by_exposure = (_below_less_above(place, each) for each in (y, e))
        influence[inside] = claims[inside] * by_exposure - exposure[inside] * by_claims
        ordered += float(y @ by_exposure)
        totals.append((y.sum(), e.sum()))
    pairs = compared = sum(y * e for y, e in totals)
    if len(folds) > 1 and pairs:  # a unit is always in its own fold, and another one only by chance
        units = found.by_unit()
        own = units.weights @ (units.sum(claims) * units.sum(exposure))
        pairs = (compared - own) / (1 - own / np.sum(totals, axis=0).prod())
    if not pairs > _SAME * compared:
        return Measure(math.nan, math.nan, math.nan)
    gini = float(np.clip(ordered / pairs, -1, 1))
    for (inside, _), (y, e) in zip(folds, totals, strict=True):
        influence[inside] -= gini * (claims[inside] * e + exposure[inside] * y)
    wide = _with_interval(found, gini, influence / pairs, level)
    return Measure(gini, float(np.maximum(wide.low, -1)), float(np.minimum(wide.high, 1)))


def _below_less_above(place: Integers, values: Floats) -> Floats:
    """Return for each row the sum of the values in lower places, less that in higher ones."""
    sums = np.bincount(place, values)
    return np.asarray(2 * sums.cumsum() - sums - sums.sum())[place]


def _ranked_folds(found: Forecasts, rate: Floats, rows: list[int]) -> list[tuple[Any, Integers]]:
    """Return the rows of each fold, with their ranks in it by a `rate` from these forecast `rows`.

    Forecasts that were not fitted in the folds are ranked all together.
    """
    if found.fold is None or found.shift is None or not found.shift[rows].any():
        return [(slice(None), _ranks(rate))]
    folds = (np.flatnonzero(found.fold == fold) for fold in distinct(found.fold)[0])
    return [(inside, _ranks(rate[inside])) for inside in folds]


def _ranks(rate: Floats) -> Integers:
    """Return each row's rank among the distinct rates. Those equal but for rounding share one."""
    values, place = np.unique(rate, return_inverse=True)
    is_new = np.append(True, values[1:] > values[:-1] * (1 + _SAME))
    return np.asarray((is_new.cumsum() - 1)[place])


class _Ratios(NamedTuple):
    """Each group's actual and expected claims, and the variance of its claims over their mean."""

    claims: Floats
    expected: Floats
    dispersion: Floats

    @property
    def value(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.claims / self.expected

    def ends(self, level: Any) -> tuple[Floats, Floats]:
        """Return the exact Poisson interval of each ratio, for claims over the dispersion."""
        from scipy.special import gammaincinv

        count, tail = self.claims / self.dispersion, (1 - level) / 2
        low = np.where(count > 0, gammaincinv(count, tail), 0.0)
        with np.errstate(all="ignore"):
            scale = self.dispersion / self.expected
            return low * scale, gammaincinv(count + 1, 1 - tail) * scale


def _ratios(found: Forecasts, group: Integers, expected: Floats) -> _Ratios:
    """Return the sums by group. The dispersion is at least 1, as few claims cannot show less."""
    weights = found.weights
    claims, forecast = (
        np.bincount(group, weights * x).astype(float) for x in (found.claims, expected)
    )
    errors = found.claims - (claims / np.where(forecast > 0, forecast, 1))[group] * expected
    squares = found.by_unit().sums_of_squares(errors, group, len(claims))
    return _Ratios(claims, forecast, np.maximum(squares / np.where(claims > 0, claims, 1), 1))


def lift(found: Forecasts, level: float) -> Table:
    """Return actual and expected claims by decile of the tariff's rate."""
    return _by_decile(found, _ranked_folds(found, found.rate[TARIFF], [TARIFF]), level)


def double_lift(found: Forecasts, level: float) -> Table | None:
    """Return actual and expected claims by decile of the tariff's rate over the rival's."""
    if len(found.rate) <= RIVAL:
        return None
    rate = np.maximum(found.rate, np.finfo(float).tiny ** 0.25)  # so that 0 / 0 is 1
    folds = _ranked_folds(found, rate[TARIFF] / rate[RIVAL], [TARIFF, RIVAL])
    return _by_decile(found, folds, level)


def _by_decile(found: Forecasts, folds: list[tuple[Any, Integers]], level: float) -> Table:
    """Return the table of each fold's deciles, joined. With few rates, each is a group."""
    group, exposure = np.empty(len(found.claims), np.intp), found.weights * found.exposure
    count = 1 + max(place.max() for _, place in folds)
    for inside, place in folds:
        sums = np.bincount(place, exposure[inside])
        middle = (sums.cumsum() - sums / 2) / sums.sum()
        if len(sums) == count <= _GROUPS:
            group[inside] = place
        else:  # also if this fold lacks one of the few rates, so that its ranks say nothing
            groups = min(count, _GROUPS)
            group[inside] = np.minimum(groups * middle // 1, groups - 1)[place]
    used, group = distinct(group)
    return _table(found, group, {"group": np.arange(1, len(used) + 1)}, level)[0]


def by_column(found: Forecasts, name: str, level: float) -> tuple[Table, int | None]:
    """Return actual and expected claims by a column, and the row of any clear outlier."""
    group, names = level_groups(found.columns[name], found.weights * found.exposure)
    table, ratios = _table(found, group, {"level": names}, level)
    # Against the overall ratio, and with Bonferroni's allowance for having looked at every group.
    overall = ratios.claims.sum() / ratios.expected.sum()
    low, high = ratios.ends(1 - (1 - level) / len(names))
    is_off = (low > overall) | (high < overall)
    if not is_off.any():
        return table, None
    misses = np.abs(ratios.claims - overall * ratios.expected) * is_off
    return table, int(np.argmax(misses / np.sqrt(ratios.dispersion * (1 + ratios.expected))))


def level_groups(column: Floats | Labels, exposure: Floats) -> tuple[Integers, list[str]]:
    """Return each row's level of a factor or band of a number, and the names of those groups."""
    codes, levels = (
        (column.codes, column.levels) if isinstance(column, Labels) else _bands(exposure, column)
    )
    used, group = distinct(np.where(codes < 0, len(levels), codes))
    return group, [levels[code] if code < len(levels) else _MISSING for code in map(int, used)]


def _bands(exposure: Floats, numbers: Floats) -> tuple[Integers, list[str]]:
    """Return each row's band of a number, or -1 if it is missing, and the names of the bands."""
    codes, some = np.full(len(numbers), -1), np.flatnonzero(~np.isnan(numbers))
    if not len(some):
        return codes, []
    values, place = distinct(numbers[some])
    sums = np.bincount(place, exposure[some])
    group = np.arange(len(sums)) if len(sums) <= _FEW_VALUES else quantile_groups(sums, _GROUPS)
    codes[some] = group[place]
    bands = np.split(values, np.flatnonzero(np.diff(group)) + 1)
    ends = ([_short(band[0]), _short(band[-1])] for band in bands)
    return codes, [" to ".join(dict.fromkeys(pair)) for pair in ends]


def _short(value: float) -> str:
    return number_text(float(value) if value % 1 == 0 else float(f"{value:.6g}"))


def _table(
    found: Forecasts, group: Integers, first: dict[str, Any], level: float
) -> tuple[Table, _Ratios]:
    ratios = _ratios(found, group, found.expected[TARIFF])
    exposure = np.bincount(group, found.weights * found.exposure)
    columns = first | {"exposure": exposure, "claims": ratios.claims, "expected": ratios.expected}
    if len(found.expected) > RIVAL:
        columns["against"] = np.bincount(group, found.weights * found.expected[RIVAL])
    low, high = ratios.ends(level)
    return Table(columns | {"ratio": ratios.value, "low": low, "high": high}), ratios
