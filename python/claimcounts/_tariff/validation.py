"""How good forecasts are: deviance, Gini and lift, each with its interval."""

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

from .._base.design import Design, Shards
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
from .effects import distinct, quantile_groups
from .forecasts import Folds, Forecasts, known_rows, refit, size_of
from .model import FittedModel
from .prices import coded, past_rows

# How well a tariff forecasts rows, above all those that it has not seen.


def deviance(fitted_model: FittedModel, data: Any, options: Mapping[str, Any]) -> float:
    """Give the deviance of other rows, or of the fitted ones."""
    scored = (
        fitted_model.require_source("the deviance").shards
        if data is None
        else new_shards(fitted_model, data, options)
    )
    return glm_deviance(fitted_model.estimate, scored)


def held_out(
    fitted_model: FittedModel, data: Any, seed: int | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Score other rows; or score a random share of the fitted ones, by a fit of the rest."""
    fit, source = (
        fitted_model.estimate,
        fitted_model.require_source("a score against one rate for all"),
    )
    seen, unknown = source.shards, 0.0
    if isinstance(data, Real):
        share = as_fraction(data, "the held-out share")
        assert source.sample.rows
        kept, drawn = Folds.draw((share, 1 - share), seed).split(source.sample.rows, 0)
        if not size_of(kept):
            raise InputError("every row was drawn, and none is left to fit. Hold out fewer.")
        fit, spec, seen = refit(fitted_model, kept, count_workers(source.workers))
        known = drawn.parts.map(partial(_known_policies, spec))
        unseen, unknown = known.map(itemgetter(0)), sum(known.gather(itemgetter(1)))
    else:
        unseen = new_shards(fitted_model, data, options)
    unseen, notes = _scorable(fit, unseen, unknown)
    if not (size := _size(unseen)):
        raise InputError(
            " ".join(["no row is held out that a fit of the rest could price.", *notes])
        )
    own = glm_deviance(fit, unseen)
    flat = glm_deviance(intercept_only(fit, seen), unseen.map(partial(replace, offset=None)))
    scores = {"rows": size, "deviance": own, "null_deviance": flat}
    return scores | {"loglik": loglik(fit, unseen)} | ({"notes": notes} if notes else {})


def new_shards(fitted_model: FittedModel, data: Any, options: Mapping[str, Any]) -> Shards:
    """Read and code other rows with their claims, as a fit would."""
    return local_shards(coded(fitted_model, past_rows(fitted_model, data, options)))


def _known_policies(spec: ModelSpec, variables: Variables) -> tuple[Design, float]:
    """Code the policies in whose rows the fit has seen every level, and count the other rows."""
    records, (design, places, _) = variables.records, known_rows(spec, variables)
    if records.policy is not None and design.policy is not None:
        lacking = np.delete(records.policy.codes, places)
        design = design.take(np.flatnonzero(~np.isin(design.policy, lacking)))
    return design, max(0.0, totals_of(records).rows - _part_size(design))


def _scorable(fit: Estimate, unseen: Shards, unknown: float) -> tuple[Shards, list[str]]:
    """Leave out the rows that have no price, or that would make the score infinite; say which."""
    notes = []
    repeating = unseen.map(partial(_policies, fit=fit, mark=is_inestimable, marked=True))
    if count := unknown + _size(repeating):
        unseen = unseen.map(partial(_policies, fit=fit, mark=is_inestimable, marked=False))
        notes.append(f"The score leaves out {rows(count)} with levels that the fit never saw.")
    if any(unseen.gather(partial(_is_impossible, fit=fit))):
        # Those without claims go too, or the rows that are scored would be chosen by their claims.
        gone = unseen.map(partial(_policies, fit=fit, mark=_is_at_limit, marked=True))
        unseen = unseen.map(partial(_policies, fit=fit, mark=_is_at_limit, marked=False))
        levels = sum(gone.gather(partial(_rows_by_limit, fit=fit)), Counter[str]())
        named = listed((f"{name} ({rows(count)})" for name, count in levels.items()), 6)
        notes.append(
            f"The score leaves out {rows(_size(gone))} whose fitted rate is at a limit, as for a "
            f"level that had no claims in the fit: {named or listed(fit.limits, 6)}. With them it "
            "would be infinite. Join such levels to others."
        )
    return unseen, notes


def _is_at_limit(fit: Estimate, design: Design) -> Flags:
    mean = means(fit, design)
    at_limit: Flags = (mean == 0) | np.isinf(mean)
    return at_limit


def _is_impossible(design: Design, fit: Estimate) -> bool:
    """Tell whether a row has claims that its rate rules out."""
    assert design.claims is not None
    mean = means(fit, design)
    # At a rate of 0, a row that truncation did not hide has one claim.
    allowed = int(fit.zeros == "truncated" and design.policy is None)
    return bool(((mean == 0) & (design.claims > allowed)).any() or np.isinf(mean).any())


def _policies(design: Design, fit: Estimate, mark: Any, marked: bool) -> Design:
    """Keep the whole policies that have a row with some mark, or those that have none."""
    found = mark(fit, design)
    if design.policy is not None:
        found = np.isin(design.policy, design.policy[found])
    return design.take(np.flatnonzero(found == marked))


def _rows_by_limit(design: Design, fit: Estimate) -> Counter[str]:
    limits, found = set(fit.limits), Counter[str]()
    for block in design.blocks:
        if block.codes is not None:
            sizes = np.bincount(block.codes, design.weights, len(block.columns)).tolist()
            found.update({n: s for n, s in zip(block.columns, sizes, strict=True) if n in limits})
    return found


def _size(designs: Shards) -> float:
    return sum(designs.gather(_part_size))


def _part_size(design: Design) -> float:
    return float(design.size if design.weights is None else design.weights.sum())


# How good some forecasts are: each figure with its interval, and tables of actual and expected.
#
# Each figure is a smooth function of sums over independent policies. To first order it is itself a
# sum, of each policy's *influence*, and its variance is the sum of their squares. For the Gini
# index see Frees, Meyers and Cummings, "Summarizing insurance scores using a Gini index". The
# forecasts count as given, so an interval tells how far these rows could mislead about this tariff.

_GROUPS = 10  # of about equal exposure, in a table along a number
_FEW_VALUES = 20  # a number with no more gets a row for each
_MISSING = "(missing)"
_SAME = 1e-9  # forecasts that are relatively this close differ only by the solver's tolerance


class Measure(NamedTuple):
    """A figure and its interval."""

    value: float
    low: float
    high: float


class Findings(NamedTuple):
    """All that a validation has found."""

    measures: dict[str, Measure]
    lift: Table
    double_lift: Table | None
    by: dict[str, Table]
    strays: dict[str, int]  # the row of each `by` table that is off by more than chance explains
    rows: float
    level: float
    folds: int | None  # None for new rows
    against: str | None  # the rival, in words
    words: Words
    has_exposure: bool
    notes: Sequence[str]


def measures(found: Forecasts, rank: Integers, level: float) -> dict[str, Measure]:
    """Score the tariff, whose rates have that `rank`, and any rival. A gain is in deviance."""
    own, null, *rival = (_deviances(found.claims, each) for each in found.expected)

    def gain(other: Floats, row: int) -> Measure:
        is_same = np.isclose(found.expected[0], found.expected[row], _SAME, 0)
        return _total(found, np.where(is_same, 0.0, other - own), level)

    def whole_ratio(row: int) -> Measure:
        ratio = _ratios(found, np.zeros(len(own), np.intp), found.expected[row])
        return Measure(*(float(each[0]) for each in (ratio.value, *ratio.ends(level))))

    figures = {
        "deviance": _total(found, own, level),
        "null_deviance": _total(found, null, level),
        "gain": gain(null, 1),
        "ratio": whole_ratio(0),
        "gini": _gini(found, rank, level),
    }
    if rival:
        figures |= {
            "against_deviance": _total(found, rival[0], level),
            "against_gain": gain(rival[0], 2),
            "against_ratio": whole_ratio(2),
            "against_gini": _gini(found, ranks(found.rate[2]), level),
        }
    return figures


def _deviances(claims: Floats, mean: Floats) -> Floats:
    """Give each row's Poisson deviance, 2 (y log(y / m) - y + m)."""
    terms, some = mean - claims, np.flatnonzero(claims)
    terms[some] += claims[some] * np.log(claims[some] / mean[some])
    return 2 * terms


def _total(found: Forecasts, values: Floats, level: float) -> Measure:
    return _with_interval(found, float(found.weights @ values), values, level)


def _with_interval(found: Forecasts, value: float, influence: Floats, level: float) -> Measure:
    """Give Student's interval about a figure, from each row's influence on it."""
    from scipy.special import stdtrit

    copies = found.weights
    if found.policy is not None:
        is_used = np.bincount(found.policy) > 0
        influence = np.bincount(found.policy, copies * influence).astype(float)[is_used]
        copies = np.ones(len(influence))
    count = copies.sum()
    if count <= 1:
        return Measure(value, math.nan, math.nan)
    squares = copies @ (influence - copies @ influence / count) ** 2
    reach = float(stdtrit(count - 1, 0.5 + level / 2)) * math.sqrt(squares * count / (count - 1))
    return Measure(value, value - reach, value + reach)


def _gini(found: Forecasts, place: Integers, level: float) -> Measure:
    """Give one less twice the area under the Lorenz curve of claims against exposure.

    That is the sum over pairs of rows of y[i] e[j] sign(rate[i] - rate[j]), over Y E: y are the
    claims, e the exposures, and Y and E their totals. Equal rates add nothing.
    """
    claims, exposure = found.weights @ found.claims, found.weights @ found.exposure
    if not claims:
        return Measure(math.nan, math.nan, math.nan)

    def below_less_above(values: Floats) -> Floats:
        sums = np.bincount(place, found.weights * values)
        return np.asarray((2 * sums.cumsum() - sums) / sums.sum() - 1)[place]

    by_exposure, by_claims = below_less_above(found.exposure), below_less_above(found.claims)
    gini = float((found.weights * found.claims) @ by_exposure / claims)
    influence = found.claims / claims * (by_exposure - gini)
    influence -= found.exposure / exposure * (by_claims + gini)
    value, low, high = _with_interval(found, gini, influence, level)
    return Measure(value, float(np.maximum(low, -1)), float(np.minimum(high, 1)))


def ranks(rate: Floats) -> Integers:
    """Give each row's place among the distinct rates. Those equal but for rounding count as one."""
    values, place = np.unique(rate, return_inverse=True)
    is_new = np.append(True, values[1:] > values[:-1] * (1 + _SAME))
    return np.asarray((is_new.cumsum() - 1)[place])


class _Ratios(NamedTuple):
    """Each group's claims and those expected, and the variance of its claims over their mean."""

    claims: Floats
    expected: Floats
    spread: Floats

    @property
    def value(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.claims / self.expected

    def ends(self, level: Any) -> tuple[Floats, Floats]:
        """Give the exact interval of a Poisson count, for the claims in units of the spread."""
        from scipy.special import gammaincinv

        count, tail = self.claims / self.spread, (1 - level) / 2
        low = np.where(count > 0, gammaincinv(count, tail), 0.0)
        with np.errstate(all="ignore"):
            scale = self.spread / self.expected
            return low * scale, gammaincinv(count + 1, 1 - tail) * scale


def _ratios(found: Forecasts, group: Integers, expected: Floats) -> _Ratios:
    """Sum by group. The spread is at least the Poisson's, as few claims cannot show it."""
    weights = found.weights
    claims, forecast = (
        np.bincount(group, weights * x).astype(float) for x in (found.claims, expected)
    )
    errors = found.claims - (claims / np.where(forecast > 0, forecast, 1))[group] * expected
    if found.policy is None:
        squares = np.bincount(group, weights * errors**2)
    else:  # a policy's rows err together
        pairs = found.policy.astype(np.int64) * len(claims) + group
        cells, place = np.unique(pairs, return_inverse=True)
        squares = np.bincount(cells % len(claims), np.bincount(place, weights * errors) ** 2)
    return _Ratios(claims, forecast, np.maximum(squares / np.where(claims > 0, claims, 1), 1))


def lift(found: Forecasts, rank: Integers, level: float) -> Table:
    """Group the rows by a rank, in rising order."""
    group = _tenths(found, rank)[rank]
    return _table(found, group, {"group": np.arange(1, group.max() + 2)}, level)[0]


def double_lift(found: Forecasts, level: float) -> Table | None:
    """Group the rows by the tariff's rate over the rival's, in rising order."""
    if len(found.rate) < 3:
        return None
    own, _, other = np.maximum(found.rate, np.finfo(float).tiny ** 0.25)  # so that 0 / 0 is 1
    return lift(found, ranks(own / other), level)


def _tenths(found: Forecasts, place: Integers, few: int = _GROUPS) -> Integers:
    """Give each distinct value its group, by the middle of its share of the exposure."""
    sums = np.bincount(place, found.weights * found.exposure)
    return np.arange(len(sums)) if len(sums) <= few else quantile_groups(sums, _GROUPS)


def by_column(found: Forecasts, name: str, level: float) -> tuple[Table, int | None]:
    """Group the rows by a column; and give the group that is furthest off, if not by chance."""
    column = found.columns[name]
    codes, levels = column[:2] if isinstance(column, Labels) else _bands(found, column)
    codes = np.where(codes < 0, len(levels), codes)
    is_used = np.bincount(codes) > 0
    names = [text for text, used in zip([*levels, _MISSING], is_used, strict=False) if used]
    table, ratios = _table(found, (is_used.cumsum() - 1)[codes], {"level": names}, level)
    # Against the level of all, and with Bonferroni's allowance for having looked at every group.
    overall = ratios.claims.sum() / ratios.expected.sum()
    low, high = ratios.ends(1 - (1 - level) / len(names))
    is_off = (low > overall) | (high < overall)
    if not is_off.any():
        return table, None
    misses = np.abs(ratios.claims - overall * ratios.expected) * is_off
    return table, int(np.argmax(misses / np.sqrt(ratios.spread * (1 + ratios.expected))))


def _bands(found: Forecasts, numbers: Floats) -> tuple[Integers, list[str]]:
    codes, some = np.full(len(numbers), -1), np.flatnonzero(~np.isnan(numbers))
    if not len(some):
        return codes, []
    values, place = distinct(numbers[some])
    present = found._replace(weights=found.weights[some], exposure=found.exposure[some])
    group = _tenths(present, place, _FEW_VALUES)
    codes[some] = group[place]
    bands = np.split(values, np.flatnonzero(np.diff(group)) + 1)
    ends = ([_short(band[0]), _short(band[-1])] for band in bands)
    return codes, [" to ".join(dict.fromkeys(pair)) for pair in ends]


def _short(value: float) -> str:
    return number_text(float(value) if value % 1 == 0 else float(f"{value:.6g}"))


def _table(
    found: Forecasts, group: Integers, first: dict[str, Any], level: float
) -> tuple[Table, _Ratios]:
    ratios = _ratios(found, group, found.expected[0])
    exposure = np.bincount(group, found.weights * found.exposure)
    columns = first | {"exposure": exposure, "claims": ratios.claims, "expected": ratios.expected}
    if len(found.expected) > 2:
        columns["against"] = np.bincount(group, found.weights * found.expected[2])
    low, high = ratios.ends(level)
    return Table(columns | {"ratio": ratios.value, "low": low, "high": high}), ratios
