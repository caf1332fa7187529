"""A tariff and a before-after study, in the words of road safety.

The tariff is a safety performance function with overdispersion k. Its sites are ranked by
empirical Bayes, and it is checked by cumulative residuals (CURE).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.expressions import backticked
from .._base.words import Words, counted
from .._tariff.before_after import BeforeAfterStudy
from .._tariff.roads import FITTED_RATE, Calibration
from .._typeset.blocks import (
    Block,
    Grid,
    Heading,
    abridged,
    amount,
    capital,
    decimals,
    interval,
    listed,
    probability,
    significant,
)
from .._typeset.table import Table
from . import plots
from .checks import Failure
from .figures import Picture
from .models import title
from .page import Finding, Part, Pictures, Section, with_notes
from .summaries import grid_of, rows_of_table
from .tariff_record import TariffRecord
from .view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_SIGNIFICANCE = 0.05  # shared among the curves
_NAMED, _RANKED = 3, 20  # sites in the summary, and in the table
_LONGEST_OPEN = 30  # sites of a before-after study; a longer table is folded away


def opening(tariff: TariffRecord) -> list[str]:
    """Return lines on the function, on k, and on the sites to look at first."""
    if not (road := tariff.road):
        return []
    words = tariff.portfolio.words
    lines = [f"Predicted {words.claims} = {' × '.join(road.factors)}"]
    for line in calibrated(tariff.calibration, words):
        own = (
            f" The {words.policies} are ranked with this factor. The equation's first factor, "
            "which predict uses, is the model's own estimate of it."
        )
        lines.append(line if "Intercept" in tariff.fixed else line + own)
    lines.append(_overdispersion(tariff))
    if top := _top(tariff, _NAMED):
        noun = words.policies if tariff.policy else "rows"
        first = rows_of_table(top)[0]
        lines.append(
            f"Look first at {noun} {listed([str(key) for key in top['policy']])}. The first had "
            f"{counted(first['claims'], words.claim, words.claims)} where the function predicts "
            f"{decimals(first['expected'], 1)}; allowing for regression to the mean, its "
            f"empirical Bayes estimate is {decimals(first['empirical_bayes'], 1)}."
        )
    return lines


def calibrated(found: Calibration | None, words: Words) -> list[str]:
    """Return a sentence on the calibration factor, if the function was given and not estimated."""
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
    words, k_range = tariff.portfolio.words, tariff.road.k_range
    if not tariff.road.k_factors:
        return f"Overdispersion k = 0: {words.policies} with the same factors count as alike."
    text = f"Overdispersion k = {' × '.join(tariff.road.k_factors)}"
    if k_range and min(k_range) < max(k_range):
        low, middle, high = (significant(k, 2) for k in k_range)
        text += f", which runs from {low} to {high}, with a median of {middle}"
    return f"{text}. The variance of {words.claims} is mean + k × mean²."


def _top(tariff: TariffRecord, count: int) -> Table | None:
    """Return the `count` sites with the largest positive excess, or None if no site has one."""
    ranking = tariff.road.ranking if tariff.road else None
    if ranking is None or not (ranking["excess"] > 0).any():
        return None
    return ranking.take(ranking["excess"] > 0).sort("excess", descending=True).head(count)


def ranking(tariff: TariffRecord) -> list[Block]:
    """Return a table of the sites whose empirical Bayes estimate most exceeds the prediction."""
    if not (top := _top(tariff, _RANKED)):
        return []
    words, predicted = tariff.portfolio.words, top["expected"]
    ends = zip(predicted * top["low"], predicted * top["high"], strict=True)
    columns = {
        capital(words.policy) if tariff.policy else "Row": map(str, top["policy"]),
        "Observed": map(amount, top["claims"]),
        "Predicted": map(decimals, predicted),
        "Weight on predicted": map(decimals, 1 - top["credibility"]),
        "Empirical Bayes estimate": map(decimals, top["empirical_bayes"]),
        "95% interval": (interval(low, high, 3) for low, high in ends),
        "Excess": map(decimals, top["excess"]),
    }
    return [
        "A high count is partly due to chance. The empirical Bayes estimate is a weighted average "
        f"of a {words.policy}'s own record and the function's prediction, over all its time in "
        "the data. The excess is that estimate minus the prediction, which is the potential for "
        "improvement. In the output of experience, the prediction is called expected, and the "
        "estimate empirical_bayes.",
        grid_of(columns),
    ]


def cure_table(tariff: TariffRecord) -> list[Block]:
    """Return a table of the share of each CURE curve outside its band, with its p-value."""
    if not (tariff.road and (tests := tariff.road.cure_tests)):
        return []
    rows = [
        [
            row["along"],
            f"{row['outside']:.0%}",
            f"{row['by_chance']:.0%}",
            probability(row["pvalue"]),
        ]
        for row in rows_of_table(tests)
    ]
    return [
        Grid(["CURE plot by", "Outside the band", "Limit by chance", "p-value"], rows),
        "If the function is right, only one plot in twenty exceeds that limit.",
    ]


def cure_failures(tariff: TariffRecord) -> list[Failure]:
    """Return one failure for all the CURE curves that leave their bands significantly, if any."""
    if not (tariff.road and (tests := tariff.road.cure_tests)):
        return []
    if not (failed := tests.take(tests["pvalue"] < _SIGNIFICANCE / len(tests))):
        return []
    named = [name for name in failed["along"] if name != FITTED_RATE]
    worst = failed.take(failed["along"] != FITTED_RATE) if named else failed
    row = rows_of_table(worst.sort("pvalue"))[0]
    along, outside, usual = row["along"], row["outside"], row["by_chance"]
    remedy = f"smooth({backticked(along)})" if named else "another term, or an interaction"
    return [
        Failure(
            f"the CURE plot by {listed(list(failed['along']))} leaves its band",
            f"{outside:.0%} of the CURE plot by {along if named else 'the fitted rate'} is "
            f"outside its band, where chance gives up to {usual:.0%}",
            "So the function is too high in one range and too low in another, which biases the "
            f"ranking of {tariff.portfolio.words.policies}. Try {remedy}.",
        )
    ]


def view(study: BeforeAfterStudy) -> View:
    """Return the view of a before-after study."""

    def blocks() -> list[Block]:
        return [Heading(f"Before and after: {_subject(study)}"), *_finding(study), _totals(study)]

    def fields() -> dict[str, Any]:
        own = {name: value for name, value in study._asdict().items() if name != "words"}
        return own | {"sites": study.sites.to_dict()}

    def parts(remarks: Sequence[str]) -> list[Part]:
        return with_notes(_page(study), [*remarks, *study.notes])

    return View(
        blocks,
        fields,
        study.notes,
        lambda: _pictures(study),
        parts,
        study.words,
        "counts before and after",
    )


def _subject(study: BeforeAfterStudy) -> str:
    return counted(
        len(study.sites), f"treated {study.words.policy}", f"treated {study.words.policies}"
    )


def _finding(study: BeforeAfterStudy) -> list[str]:
    """Return paragraphs on the treatment's effect, its CMF, and the naive comparison."""
    words, percent = study.words, f"{100 * study.level:g}%"
    ends = sorted(abs(end - 1) for end in (study.low, study.high))
    if study.low <= 1 <= study.high:
        verdict = (
            f"The study cannot tell whether the treatment changed the {words.claims}. Its best "
            f"estimate is {_change(study.cmf)}, but the {percent} interval runs from "
            f"{_change(study.low)} to {_change(study.high)}."
        )
    else:
        verb = "fell" if study.high < 1 else "rose"
        verdict = (
            f"After the treatment, {words.claims} {verb} by {abs(study.cmf - 1):.0%} ({percent} "
            f"interval: {ends[0]:.0%} to {ends[1]:.0%}). That is more than chance would explain."
        )
    lines = [
        verdict,
        f"The {_subject(study)} had {counted(study.observed, words.claim, words.claims)} "
        f"afterwards. Untreated, they would have had about {decimals(study.expected, 1)}. The "
        f"{words.claim} modification factor (CMF) is {significant(study.cmf, 3)}, with a standard "
        f"error of {significant(study.stderr, 2)}.",
    ]
    if not math.isnan(study.naive):
        lines.append(
            f"A simple comparison of before and after gives {_change(study.naive)}. It ignores "
            f"changes in the {words.policies}' factors, and regression to the mean: a bad record "
            "is partly due to chance, and improves without treatment."
        )
    return lines


def _change(ratio: float) -> str:
    """Return a ratio in words, such as "a fall of 12%"."""
    size = f"{abs(ratio - 1):.0%}"
    return "no change" if size == "0%" else f"{'a fall' if ratio < 1 else 'a rise'} of {size}"


def _totals(study: BeforeAfterStudy) -> Grid:
    sums = {name: float(study.sites[name].sum()) for name in study.sites.columns[1:]}
    rows = [
        ["Before: observed", amount(sums["before"])],
        ["Before: predicted by the function", decimals(sums["predicted_before"], 1)],
        ["Before: expected (empirical Bayes)", decimals(sums["expected_before"], 1)],
        ["After: expected without treatment", decimals(study.expected, 1)],
        ["After: observed", amount(study.observed)],
        ["CMF", significant(study.cmf, 3)],
        [f"{100 * study.level:g}% interval", interval(study.low, study.high, 3)],
    ]
    return Grid([capital(study.words.claims), f"All {study.words.policies}"], rows)


def _sites(study: BeforeAfterStudy) -> Grid:
    sites = study.sites
    columns = {
        capital(study.words.policy): map(str, sites["policy"]),
        "Observed before": map(amount, sites["before"]),
        "Predicted before": map(decimals, sites["predicted_before"]),
        "Expected before": map(decimals, sites["expected_before"]),
        "Expected after, untreated": map(decimals, sites["expected"]),
        "Observed after": map(amount, sites["observed"]),
    }
    return abridged(grid_of(columns))


def _page(study: BeforeAfterStudy) -> list[Part]:
    words = study.words
    method = (
        f"This is Hauer's empirical Bayes study, with a {title(study.model)} function. Each "
        f"{words.policy}'s record before the treatment is averaged with the function's "
        "prediction, and carried forward in proportion to the prediction for the time after.\nThe "
        "interval allows for the uncertainty of the function's estimates. Whatever else changed "
        f"at these {words.policies}, and is not in the function, counts as the treatment's effect."
    )
    return [
        Finding("\n".join(_finding(study))),
        Section("From before to after", [Pictures(_pictures(study), [_totals(study)])]),
        Section("Method and limits", [method]),
        Section(f"Each {words.policy}", [_sites(study)], folded=len(study.sites) > _LONGEST_OPEN),
    ]


def _pictures(study: BeforeAfterStudy) -> list[Picture]:
    expected, observed, words = study.sites["expected"], study.sites["observed"], study.words
    heading = f"{capital(words.claims)} after the treatment, by {words.policy}"

    def draw(ax: Axes) -> None:
        ends = np.array([0, 1.05 * expected.max()])
        ax.fill_between(
            ends, study.low * ends, study.high * ends, color=plots.INK, alpha=0.15, lw=0
        )
        ax.plot(ends, ends, "--", color="#69707A", linewidth=0.8, label="No effect")
        ax.plot(ends, study.cmf * ends, color=plots.INK, label=f"CMF {significant(study.cmf, 2)}")
        ax.plot(expected, observed, "x", color="black", markersize=4, clip_on=False)
        ax.set(xlabel="Expected without treatment", ylabel="Observed", xlim=ends, ylim=(0, None))
        ax.set_title(heading, fontsize="medium")
        plots.legend(ax)

    return [Picture(heading, draw)]
