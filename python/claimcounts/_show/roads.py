"""A tariff in the words of road safety: its function, k, the sites to look at, and its verdict."""

from __future__ import annotations

from .._base.expressions import backticked
from .._base.words import Words, counted
from .._tariffs.roads.calibration import Calibration
from .._tariffs.roads.cure import FITTED
from .._typeset.blocks import (
    Block,
    Grid,
    amount,
    capital,
    decimals,
    interval,
    listed,
    probability,
    significant,
)
from .._typeset.table import Table
from .checks import Failure
from .records import TariffRecord

_LEVEL = 0.05  # shared among the curves
_NAMED, _RANKED = 3, 20  # sites in the summary, and in the table


def opening(tariff: TariffRecord) -> list[str]:
    """Give the function, k and the sites to look at first, a line for each."""
    if not (road := tariff.road):
        return []
    words = tariff.portfolio.words
    lines = [f"Predicted {words.claims} = {' × '.join(road.factors)}"]
    for line in calibrated(tariff.calibration, words):
        own = " The equation's first factor is the model's own estimate of it."
        lines.append(line if "Intercept" in tariff.fixed else line + own)
    lines.append(_overdispersion(tariff))
    if top := _top(tariff, _NAMED):
        noun = words.policies if tariff.policy else "rows"
        first = {name: top[name][0] for name in top.columns}
        lines.append(
            f"Look first at {noun} {listed([str(key) for key in top['policy']])}. The first had "
            f"{counted(first['claims'], words.claim, words.claims)} where the function predicts "
            f"{decimals(first['expected'], 1)}; allowing for luck, its empirical Bayes estimate is "
            f"{decimals(first['expected'] * first['factor'], 1)}."
        )
    return lines


def calibrated(found: Calibration | None, words: Words) -> list[str]:
    """State the calibration factor of a function that was given."""
    if found is None:
        return []
    return [
        f"Calibration factor {significant(found.factor, 4)} (standard error "
        f"{significant(found.stderr, 2)}; 95% interval {interval(found.low, found.high, 3)}): "
        f"the data have {counted(found.observed, words.claim, words.claims)}, and the function as "
        f"it was given predicts {decimals(found.predicted, 1)}."
    ]


def _overdispersion(tariff: TariffRecord) -> str:
    assert tariff.road
    words, spread = tariff.portfolio.words, tariff.road.k_range
    if not tariff.road.k_factors:
        return f"Overdispersion k = 0: {words.policies} with the same factors count as alike."
    text = f"Overdispersion k = {' × '.join(tariff.road.k_factors)}"
    if spread and spread[0] < spread[2]:
        low, middle, high = (significant(k, 2) for k in spread)
        text += f", which runs from {low} to {high}, with a median of {middle}"
    return f"{text}. The variance of {words.claims} is mean + k × mean²."


def _top(tariff: TariffRecord, count: int) -> Table | None:
    ranking = tariff.road.ranking if tariff.road else None
    if ranking is None or not (ranking["excess"] > 0).any():
        return None
    return ranking.take(ranking["excess"] > 0).sort("excess", descending=True).head(count)


def ranking(tariff: TariffRecord) -> list[Block]:
    """Tabulate the sites with the most claims beyond their like, allowing for luck."""
    if not (top := _top(tariff, _RANKED)):
        return []
    words, predicted = tariff.portfolio.words, top["expected"]
    ends = zip(predicted * top["low"], predicted * top["high"], strict=True)
    columns = {
        capital(words.policy) if tariff.policy else "Row": map(str, top["policy"]),
        "Observed": map(amount, top["claims"]),
        "Predicted": map(decimals, predicted),
        "Weight on predicted": map(decimals, 1 - top["credibility"]),
        "Expected (empirical Bayes)": map(decimals, predicted * top["factor"]),
        "95% interval": (interval(low, high, 3) for low, high in ends),
        "Excess": map(decimals, top["excess"]),
    }
    return [
        f"A high count is partly luck. The expected {words.claims} weigh a {words.policy}'s own "
        f"record against the function's prediction, over all its time in the data. The excess is "
        f"expected less predicted: what bringing it down to its like would save.",
        Grid(list(columns), list(map(list, zip(*columns.values(), strict=True)))),
    ]


def cure_table(tariff: TariffRecord) -> list[Block]:
    """Tabulate how much of each CURE curve is outside its band, and how much chance allows."""
    if not (tariff.road and (tests := tariff.road.cures)):
        return []
    rows = [
        [along, f"{outside:.0%}", f"{usual:.0%}", probability(pvalue)]
        for along, outside, usual, pvalue in _rows(tests)
    ]
    return [
        Grid(["Curve along", "Outside the band", "Chance gives up to", "p-value"], rows),
        "If the function is right, one curve in twenty is outside for longer than that.",
    ]


def cure_failures(tariff: TariffRecord) -> list[Failure]:
    """Name the CURE curves that leave their bands by more than chance would, as one failure."""
    if not (tariff.road and (tests := tariff.road.cures)):
        return []
    if not (failed := tests.take(tests["pvalue"] < _LEVEL / len(tests))):
        return []
    named = [name for name in failed["along"] if name != FITTED]
    worst = failed.take(failed["along"] != FITTED) if named else failed
    along, outside, usual, _ = _rows(worst.sort("pvalue"))[0]
    cure = f"smooth({backticked(along)})" if named else "another term, or an interaction"
    return [
        Failure(
            f"the CURE curve along {listed(list(failed['along']))} leaves its band",
            f"{outside:.0%} of the CURE curve along {along if named else 'the fitted rate'} is "
            f"outside its band, where chance gives up to {usual:.0%}",
            f"So the function is too high in one range and too low in another, which tilts the "
            f"ranking of {tariff.portfolio.words.policies}. Try {cure}.",
        )
    ]


def _rows(tests: Table) -> list[tuple[str, float, float, float]]:
    return list(zip(*(tests[name] for name in tests.columns), strict=True))
