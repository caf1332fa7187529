"""A before-after study, in an engineer's words."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.words import counted
from .._tariffs.roads.before_after import Treatment
from .._typeset.blocks import (
    Block,
    Grid,
    Heading,
    abridged,
    amount,
    capital,
    decimals,
    interval,
    significant,
)
from . import plots
from .figures import Picture
from .models import title
from .page import Finding, Part, Pictures, Section, with_notes
from .view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_OPEN = 30  # sites; a longer table is folded away


def view(study: Treatment) -> View:
    """Give all the ways to show a study."""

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


def _subject(study: Treatment) -> str:
    return counted(
        len(study.sites), f"treated {study.words.policy}", f"treated {study.words.policies}"
    )


def _finding(study: Treatment) -> list[str]:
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
            f"changes in the {words.policies}' factors, and that a bad record is partly luck, "
            "which passes by itself."
        )
    return lines


def _change(ratio: float) -> str:
    size = f"{abs(ratio - 1):.0%}"
    return "no change" if size == "0%" else f"{'a fall' if ratio < 1 else 'a rise'} of {size}"


def _totals(study: Treatment) -> Grid:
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


def _sites(study: Treatment) -> Grid:
    sites = study.sites
    columns = {
        capital(study.words.policy): map(str, sites["policy"]),
        "Observed before": map(amount, sites["before"]),
        "Predicted before": map(decimals, sites["predicted_before"]),
        "Expected before": map(decimals, sites["expected_before"]),
        "Expected after, untreated": map(decimals, sites["expected"]),
        "Observed after": map(amount, sites["observed"]),
    }
    return abridged(Grid(list(columns), list(map(list, zip(*columns.values(), strict=True)))))


def _page(study: Treatment) -> list[Part]:
    words = study.words
    method = (
        f"This is Hauer's empirical Bayes study, with a {title(study.model)} function. Each "
        f"{words.policy}'s record before the treatment is weighed against the function's "
        "prediction, and carried forward in proportion to the prediction for the time after.\n"
        "The interval allows for the errors of the function's estimates. Whatever else changed at "
        f"these {words.policies}, and is not in the function, counts as the treatment's effect."
    )
    return [
        Finding("\n".join(_finding(study))),
        Section("From before to after", [Pictures(_pictures(study), [_totals(study)])]),
        Section("Method and limits", [method]),
        Section(f"Each {words.policy}", [_sites(study)], folded=len(study.sites) > _LONGEST_OPEN),
    ]


def _pictures(study: Treatment) -> list[Picture]:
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
