"""A tariff in plain words: what drives the claims, by how much, and whether to trust it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np

from .._base.validate import Integers
from .._base.words import Words, counted
from .._formula.effects import Curve, HeatMap, LevelEffects, Slope
from .._tariff.effects import TermSummary
from .._typeset.blocks import Block, Grid, capital, listed, significant
from . import checks, roads
from .models import per, rate_unit
from .tariff_record import TariffRecord

_NAMED = 3  # terms in the opening lines
_WEAKEST = 0.01  # the least standard deviation of a log relativity that is worth naming there
_CLEAR, _LIKELY = 0.001, 0.05  # the p-values below which evidence is called so
_FEW_CLAIMS = 10  # with fewer, a level's 95% interval spans a factor of more than 3
_SPARSE = 0.1  # of the mean exposure at a surface's points: one with less is no fair example
_TAIL = 0.01  # of the exposure: so little, at a curve's end or in a level, is no fair example


def opening(tariff: TariffRecord) -> str:
    """Return the report's opening lines: the rates, the strongest terms, and the weak points."""
    first = roads.opening(tariff) or [
        _rates(tariff),
        *roads.calibrated(tariff.calibration, tariff.portfolio.words),
    ]
    strongest = "" if tariff.calibration else _strongest(tariff)  # a given function finds nothing
    return "\n".join(filter(None, [*first, strongest, _trust(tariff)]))


def _rates(tariff: TariffRecord) -> str:
    """Return sentences on the claim rate of the data, and on that of a typical policy."""
    data, typical = tariff.portfolio, tariff.ranked_terms.typical
    words = data.words
    unit = per(words._replace(policy="row") if tariff.policy else words, bool(data.exposure))
    text = f"The data have {significant(data.rate, 3)} {words.claims} {unit}."
    if not typical:
        return text
    rate = significant(typical.rate, 3)
    return f"{text} A typical {words.policy}, described below, expects {rate}."


def typical_policy(tariff: TariffRecord) -> list[Block]:
    """Return a paragraph on the policy with the median of each number and the commonest levels."""
    if not (typical := tariff.ranked_terms.typical):
        return []
    data, words = tariff.portfolio, tariff.portfolio.words
    values = [f"{name} {_value(value)}" for name, value in typical.values.items()]
    if typical.averaged:
        values.append(f"the average effect of {', '.join(typical.averaged)}")
    how = "the median of each number and the most common level of each factor: "
    return [
        f"A typical {words.policy} has {how if typical.values else ''}{listed(values)}. It expects "
        f"{significant(typical.rate, 4)} {rate_unit(data)}."
    ]


def _strongest(tariff: TariffRecord) -> str:
    """Return sentences on the strongest of the significant terms, and on what each does."""
    words, pvalues = tariff.portfolio.words, _pvalues(tariff)
    ranked = [one for one in tariff.ranked_terms.terms if not math.isnan(one.std_dev)]
    strong = [one for one in ranked if not pvalues.get(one.title, 0) >= _LIKELY]
    if not strong:
        return "Chance could explain what any one term adds to the others." if ranked else ""
    if not (strong := [one for one in strong if one.std_dev >= _WEAKEST or _is_at_limit(one)]):
        return f"No term is shown to change the typical rate by as much as {_WEAKEST:.0%}."
    strong = strong[:_NAMED]
    most = "most " if len(ranked) > len(strong) else ""
    names = list(dict.fromkeys(" by ".join(term.columns) for term in strong))
    sentences = [f"{capital(words.claims)} depend {most}on {listed(names)}."]
    return " ".join([*sentences, *(f"{text}." for d in strong if (text := _effect(d, words)))])


def _is_at_limit(term: TermSummary) -> bool:
    """Return whether a term has a relativity of 0 or infinity, which its strength leaves out."""
    own = [one.table["relativity"] for one in term.partial_effects if isinstance(one, LevelEffects)]
    own += [one.relativity for one in term.partial_effects if isinstance(one, Slope)]
    return any(np.isin(relativity, (0, math.inf)).any() for relativity in own)


def _trust(tariff: TariffRecord) -> str:
    """Return sentences on nonlinear effects, levels with few claims, and failed checks."""
    words, sentences = tariff.portfolio.words, []
    if nonlinear := [one.title for one in tariff.ranked_terms.terms if one.nonlinearity]:
        verb = "are nonlinear" if nonlinear[1:] else "is nonlinear"
        sentences.append(
            f"The effect{'s' if nonlinear[1:] else ''} of {listed(nonlinear)} {verb}, so one "
            f"slope misprices some {words.policies}."
        )
    if thin := [one.title for one in tariff.ranked_terms.terms if _thin_levels(one)]:
        sentences.append(f"Some levels of {listed(thin)} have too few {words.claims} to trust.")
    failed = checks.failures(tariff.checks, None, words, tariff.robust_ratio)
    failed += roads.cure_failures(tariff)
    sentences += checks.in_brief(failed, bool(checks.table(tariff.checks)))
    return " ".join(sentences) and f"Can it be trusted? {' '.join(sentences)}"


def overview(tariff: TariffRecord) -> list[Block]:
    """Return a table of each term's effect, its strength and its significance."""
    words, pvalues, terms = tariff.portfolio.words, _pvalues(tariff), tariff.ranked_terms.terms
    if not terms:
        return []
    rows = [[one.title, _effect(one, words) or "-"] for one in terms]
    grid, reading = Grid(["Term", "What it does"], rows, (0, 1, 3)), []
    if not math.isnan(terms[0].std_dev):
        grid = grid.with_column("Strength", [f"×{math.exp(min(d.std_dev, 9)):,.2f}" for d in terms])
        reading.append("Strength is the typical factor by which a term raises or lowers the rate.")
    if pvalues:
        evidence = [_evidence(one, pvalues.get(one.title, math.nan)) for one in terms]
        grid = grid.with_column("Evidence", evidence)
    return [grid, " ".join([*reading, "Each effect is shown with all other terms fixed."])]


def _pvalues(tariff: TariffRecord) -> dict[str, float]:
    """Return each term's p-value: of the likelihood-ratio test if there is one, or else Wald's."""
    tests = tariff.terms
    own = {one.title: one.pvalue for one in tariff.ranked_terms.terms if one.pvalue is not None}
    return own | (dict(zip(tests["term"], tests["pvalue"], strict=True)) if tests else {})


def _evidence(term: TermSummary, pvalue: float) -> str:
    if term.nonlinearity:
        return "nonlinear"
    if math.isnan(pvalue):
        return "not tested"
    return "clear" if pvalue < _CLEAR else "likely" if pvalue < _LIKELY else "not significant"


def step(slope: Slope | None, words: Words) -> str:
    """Return a sentence, without its full stop, on what one step in a number does to the claims."""
    if not (slope and 0 < slope.relativity < math.inf):
        return ""
    return f"{slope.change} multiplies {words.claims} by {_multiplier(slope.relativity)}"


def _effect(term: TermSummary, words: Words) -> str:
    """Return a sentence, without its full stop, on what a whole term does to the claims."""
    if len(term.partial_effects) != 1:
        return "Each level has its own slope or spline" if term.partial_effects else ""
    match term.partial_effects[0]:
        case Slope() as slope:
            text = step(slope, words)
        case Curve() as curve if term.slope and not term.is_shared:
            first, last = quantile_places(curve, [_TAIL, 1 - _TAIL])[[0, -1]]
            ends = " to ".join(map(rounded, curve.values[[first, last]]))
            ratio = _multiplier(curve.relativity[last] / curve.relativity[first])
            whole = f", which comes to {ratio} from {ends}" if first < last else ""
            text = step(term.slope, words) and step(term.slope, words) + whole
        case Curve() if term.slope:
            text = step(term.slope, words)
        case LevelEffects() as levels:
            text = _factor_effect(levels, words)
        case Curve() as curve:
            text = _curve_effect(curve, words)
        case HeatMap() as surface:
            text = _surface_effect(surface, words)
    return f"{text} (other terms add to this)" if text and term.is_shared else text


def _factor_effect(levels: LevelEffects, words: Words) -> str:
    """Compare the highest and the lowest relativity, among the levels with enough exposure."""
    relativity, exposure = levels.table["relativity"], levels.table["exposure"]
    is_finite = (relativity > 0) & (relativity < math.inf)
    is_large = is_finite & (exposure >= min(_TAIL * exposure.sum(), exposure.mean()))
    usable = np.flatnonzero(is_large if is_large.sum() > 1 else is_finite)
    at_zero = levels.table["level"][relativity == 0]
    if len(at_zero) and len({*relativity[usable]}) < 2:
        return f"Where {levels.title} is {at_zero[0]}, {words.claims} are priced at 0"
    if len(usable) < 2:
        return ""
    high, low = usable[relativity[usable].argmax()], usable[relativity[usable].argmin()]
    if high == low:
        return f"All levels of {levels.title} are priced alike"
    names, ratio = levels.table["level"], _multiplier(relativity[high] / relativity[low])
    where = f"Where {levels.title} is {names[high]}"
    return f"{where}, {words.claims} are {ratio} times those where it is {names[low]}"


def _curve_effect(curve: Curve, words: Words) -> str:
    first, last = quantile_places(curve, [_TAIL, 1 - _TAIL])[[0, -1]]
    values, relativity = curve.values[first : last + 1], curve.relativity[first : last + 1]
    high, low = relativity.argmax(), relativity.argmin()
    if not 0 < relativity[low] < relativity[high] < math.inf:
        return ""
    return (
        f"At {curve.along} {rounded(values[high])}, {words.claims} are "
        f"{_multiplier(relativity[high] / relativity[low])} times those at {rounded(values[low])}"
    )


def _surface_effect(surface: HeatMap, words: Words) -> str:
    seen, exposure = surface.relativity, surface.exposure
    if exposure is not None:
        seen = seen[exposure >= _SPARSE * exposure.mean()]
    low, high = _multiplier(seen.min()), _multiplier(seen.max())
    return f"Together, {listed(surface.along)} multiply {words.claims} by {low} to {high}"


def quantile_places(curve: Curve, shares: Sequence[float]) -> Integers:
    """Return the indices of a curve's points at quantiles of its exposure, or else of its range."""
    last = len(curve.values) - 1
    if curve.exposure is None:
        return np.unique(np.rint(np.multiply(shares, last)).astype(int))
    values, total = curve.exposure[0], np.cumsum(curve.exposure[1])
    wanted = values[np.searchsorted(total, np.multiply(shares, total[-1]))]
    return np.unique(np.abs(curve.values - wanted[:, None]).argmin(axis=1))


def bending(term: TermSummary, words: Words) -> list[str]:
    """Return a sentence on where the claims depart from a linear term, if they clearly do."""
    if not (term.slope and (test := term.nonlinearity)):
        return []
    (column,) = term.slope.columns
    ends = " to ".join(dict.fromkeys(map(rounded, (test.low, test.high))))
    side = "more" if test.ratio > 1 else "fewer"
    return [
        f"The effect of {column} is nonlinear: at {ends} there are {abs(test.ratio - 1):.0%} "
        f"{side} {words.claims} than {'its' if column == term.title else f'the {term.title}'} "
        "slope gives."
    ]


def _thin_levels(term: TermSummary) -> int:
    """Return how many levels have few claims and no shrinkage; 0 if the factor has under three."""
    tables = [one.table for one in term.partial_effects if isinstance(one, LevelEffects)]
    if term.is_penalised or not tables or len(tables[0]["level"]) < 3:
        return 0
    return int((np.rint(tables[0]["observed"] * tables[0]["exposure"]) < _FEW_CLAIMS).sum())


def thinness(term: TermSummary, words: Words) -> list[str]:
    """Return a sentence on how many of a factor's levels have few claims, if any has."""
    if not (count := _thin_levels(term)):
        return []
    levels = counted(count, "level", "levels")
    return [f"In {term.title}, {levels} had fewer than {_FEW_CLAIMS} {words.claims}."]


def advice(tariff: TariffRecord) -> list[str]:
    """Return a note that recommends --auto, if an effect is nonlinear or levels have few claims."""
    words = tariff.portfolio.words
    found = [say(one, words) for one in tariff.ranked_terms.terms for say in (bending, thinness)]
    remedy = (
        "Try --auto in place of --factors: it fits a spline to a nonlinear effect, and uses "
        "credibility to shrink levels with few data towards the average."
    )
    return [" ".join([*chain(*found), remedy])] if any(found) else []


def _multiplier(ratio: float) -> str:
    """Return a multiplier in three digits, or in as many more as distinguish it from 1."""
    gap = abs(ratio - 1)
    digits = 2 - math.floor(math.log10(gap)) if 0 < gap < 0.1 else 3
    return significant(ratio, min(digits, 6) - (gap < 0.1 and ratio < 1))


def rounded(value: float) -> str:
    """Return a value of a column in four digits, or as a whole number from 1,000 on."""
    return f"{value:z,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"


def _value(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:z.10g}"
