"""Segments side by side: one table, one picture and one test."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from .._base.words import WarningNote, counted, prefixed
from .._typeset.blocks import (
    Block,
    Grid,
    Heading,
    amount,
    capital,
    decimals,
    interval,
    significant,
)
from . import checks, notes, plots, summaries
from .figures import Picture, named, shortened
from .models import Namer, rate_unit, title
from .notes import failures
from .records import Overview, Segment

MOST_DRAWN = 40  # segments with pictures of their own
_BAR_WIDTH = 50  # characters


def summary(overview: Overview, details: bool, with_intervals: bool) -> list[Block]:
    """Return the summary for a terminal. With `details`, each segment's own results follow it."""
    blocks: list[Block] = [Heading(heading(overview)), table(overview), *_bars(overview)]
    blocks += [*difference(overview), how_to_read(overview)]
    for segment in overview.segments if details else ():
        blocks.append(Heading(f"== Segment {segment.name} =="))
        blocks += summaries.results(segment.study, with_intervals)
    return blocks


def heading(overview: Overview) -> str:
    """Return a line with the number of segments, the columns that define them, and the totals."""
    text = counted(len(overview.segments), "segment", "segments")
    if overview.by:
        text += f" by {' / '.join(overview.by)}"
    if overview.total:
        text += f": {summaries.describe(overview.total.study.fits[0].sample)}"
    return text


def all_notes(overview: Overview, own: bool = True) -> list[str]:
    """Return the notes, with those that hold for every segment said once.

    Unless `own` is set, a note on a single segment is kept only if it is a warning.
    """
    each = {segment.name: notes.of_study(segment.study) for segment in overview.segments}
    times = Counter(note for found in each.values() for note in set(found))
    total = notes.of_study(overview.total.study) if overview.total else []
    # A warning about the whole would otherwise come again for each of its parts.
    warnings = [note for note in total if isinstance(note, WarningNote)]
    said = [*overview.notes, *warnings]
    for name, found in each.items():
        for note in found:
            if note in overview.notes or (warnings and isinstance(note, WarningNote)):
                continue
            if times[note] == len(each) > 1:
                said.append(note)
            elif own or isinstance(note, WarningNote):
                said.append(prefixed(f"Segment {name}", note))
    return list(dict.fromkeys(said))


def table(overview: Overview, name: Namer = str) -> Grid:
    """Return a table with a row for each segment, and one for their total."""
    segments = overview.rows
    columns = _observed_columns(segments)
    columns["Fitted rate"] = [significant(segment.rate, 4) for segment in segments]
    columns["95% interval"] = [interval(segment.low, segment.high) for segment in segments]
    columns["Variance of risk"] = [significant(segment.dispersion, 3) for segment in segments]
    if any(segment.study.compared for segment in segments):
        best = [segment.study.fits[0] for segment in segments]
        columns["Preferred model"] = [
            "cannot tell" if notes.is_degenerate(fit) else name(fit.model) for fit in best
        ]
    rows = zip([segment.name for segment in segments], *columns.values(), strict=True)
    header = [" / ".join(overview.by) or "Segment", *columns]
    flush_left = (0, len(columns)) if "Preferred model" in columns else (0,)
    return Grid(header, list(map(list, rows)), flush_left, total=bool(overview.total))


def _observed_columns(segments: list[Segment]) -> dict[str, list[str]]:
    data = [segment.study.fits[0].sample for segment in segments]
    words = data[0].words
    columns = {
        capital(words.policies): [amount(one.policies) for one in data],
        capital(words.claims): [amount(one.claims) + ("+" if one.at_least else "") for one in data],
    }
    if any(one.exposure for one in data):
        columns["Exposure"] = [decimals(one.exposure or one.policies, 1) for one in data]
    if _rates_differ(segments):
        columns["Observed rate"] = [significant(one.rate, 4) for one in data]
    return columns


def how_to_read(overview: Overview) -> str:
    """Return a paragraph that explains the columns of `table`."""
    data = overview.rows[-1].study.fits[0].sample
    words = data.words
    text = (
        f"Rates are {rate_unit(data)}. So that segments can be compared, the fitted rate and the "
        "variance of risk are the negative binomial's in each. The variance of risk, 1 / r, is "
        f"that of the mixing distribution: it is 0 if all {words.policies} are alike. The "
        f"intervals and the test treat each row as a different {words.policy}, so they overstate "
        "the precision if the same ones appear in several years."
    )
    if _rates_differ(overview.segments):
        fit = overview.rows[-1].study.fits[0]
        text += f" Fitted and observed rates differ because {notes.reason_for_rate(fit)}."
    return text


def difference(overview: Overview) -> list[str]:
    """Return sentences on the highest and the lowest rate, and on the score test of equal rates."""
    if len(overview.segments) < 2:
        return []
    lines = _extremes(overview)
    if overview.test is None:
        return [*lines, "These data allow no test of whether the segments' rates differ."]
    statistic, df, pvalue = overview.test
    finding = (
        "The segments' rates differ by more than chance would explain"
        if pvalue < 0.05
        else "Chance could explain the differences between the segments' rates"
    )
    degrees = f"{counted(df, 'degree', 'degrees')} of freedom"
    size = "below 0.001" if pvalue < 0.001 else f"{pvalue:.3f}"
    lines.append(f"{finding}: p-value {size} (score statistic {decimals(statistic)} on {degrees}).")
    if overview.total and (failed := failures(best := overview.total.study.fits[0])):
        lines.append(
            f"The intervals may be rough, as the {title(best.model, best.zeros)} model does not "
            f"quite fit the total: {checks.sizes(failed)}."
        )
    return lines


def _extremes(overview: Overview) -> list[str]:
    rated = [segment for segment in overview.segments if math.isfinite(segment.rate)]
    if len(rated) < 2:
        return []
    low, high = (pick(rated, key=lambda segment: segment.rate) for pick in (min, max))
    if low.rate == high.rate:
        return []
    unit = rate_unit(high.study.fits[0].sample)
    ratio = f" That is {significant(high.rate / low.rate, 3)} to 1." if low.rate else ""
    return [
        f"The highest rate is that of {high.name}, with {significant(high.rate, 3)} {unit}; the "
        f"lowest is that of {low.name}, with {significant(low.rate, 3)}.{ratio}"
    ]


def picture(overview: Overview) -> Picture:
    """Return a picture of each segment's rate with its interval."""
    label = capital(rate_unit(overview.rows[-1].study.fits[0].sample))
    rate, low, high = np.array([(row.rate, row.low, row.high) for row in overview.rows]).T
    return plots.intervals(
        "Fitted rates, with 95% intervals",
        label,
        [segment.name for segment in overview.rows],
        rate,
        low,
        high,
        overview.total.rate if overview.total else math.nan,
    )


def pictures(overview: Overview) -> list[Picture]:
    """Return the picture across segments, and then the two of each segment if there are few."""
    found = [picture(overview)]
    if len(overview.segments) > MOST_DRAWN:
        return found
    found.append(Picture("", lambda ax: ax.set_axis_off(), 0))  # so that each pair has a row
    for segment in overview.segments:
        found += [
            named(one, f"Segment {segment.name}") for one in plots.of_fits(segment.study.fits)
        ]
    return found


def _rates_differ(segments: list[Segment]) -> bool:
    return any(abs(s.rate - s.study.fits[0].sample.rate) > 0.002 * s.rate for s in segments)


def _bars(overview: Overview) -> list[Block]:
    """Return `picture` drawn in characters, unless the segments are too few or too many."""
    segments = [s for s in overview.rows if math.isfinite(s.rate)]
    if not 2 < len(segments) <= plots.MOST_NAMES + 1:
        return []
    left, right = plots.span(*np.array([(s.rate, s.low, s.high) for s in segments]).T)

    def place(value: float) -> int:
        return round(min(max((value - left) / (right - left), 0), 1) * (_BAR_WIDTH - 1))

    rows = []
    for segment in segments:
        low, high = segment.low, segment.high
        bar = [" "] * _BAR_WIDTH
        if low <= high:
            bar[place(low) : place(high) + 1] = "-" * (place(high) + 1 - place(low))
        bar[-1] = ">" if high > right else bar[-1]
        bar[place(segment.rate)] = "o"
        rows.append([shortened(segment.name), f"|{''.join(bar)}|"])
    axis = significant(left, 3).ljust(_BAR_WIDTH // 2 + 1) + significant(right, 3).rjust(
        _BAR_WIDTH // 2 + 1
    )
    return [Grid(["Fitted rate", axis], rows, (0, 1))]
