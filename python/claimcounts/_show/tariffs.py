"""What a regression, or a comparison of them, shows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.words import counted, prefixed
from .._formula.effects import Curve, Slope
from .._tariff.effects import Along, tenths
from .._typeset.blocks import (
    MOST_ROWS,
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
from . import checks, roads
from .findings import rounded, spots
from .models import (
    Namer,
    criteria,
    criteria_line,
    estimates,
    in_a_line,
    labels,
    per,
    preference,
    title,
    which,
)
from .records import TariffRecord
from .summaries import describe

TOP = 10  # the policies of a ranking that a terminal shows
LONGEST_WHOLE = 30  # levels of a factor that is not summed up by its extremes
_EXTREMES = 6  # levels at each end of a long factor
_SHARES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)  # of the exposure, at which a curve is tabulated


def summary(tariffs: Sequence[TariffRecord]) -> list[Block]:
    """Sum up one tariff, or several with the best AIC first."""
    best, several = tariffs[0], len(tariffs) > 1
    heading = f"{capital(title(best.model))} regression"
    blocks: list[Block] = [
        Heading(f"{'Regressions' if several else heading}: {subject(best)}"),
        best.formula,
    ]
    if several:
        blocks += [ranking(tariffs), *shapes(tariffs), verdict(tariffs), Heading(heading)]
    blocks += [abridged(coefficients(best)), *left_to_relativities(best), *shape(best)]
    blocks += roads.calibrated(best.calibration, best.portfolio.words)
    levels = best.relativities.take(best.relativities["level"] != "")
    if len(levels):
        blocks += [*base_rate(best), *_levels(best, levels)]
    blocks += [*terms(best), *checks.table(best.checks)]
    if not several:
        blocks += [*objections(best), criteria_line(best)]
    return [*blocks, *held_out(tariffs), *worst(best, TOP)]


def _levels(tariff: TariffRecord, levels: Table) -> list[Block]:
    """Tabulate short factors together, then sum up each curve, surface and long factor."""
    apart: list[Block] = []
    is_short, is_long = np.ones(len(levels), bool), len(levels) > MOST_ROWS
    for partial_effect in tariff.partial_effects:
        is_own, is_weighed = (
            levels["factor"] == partial_effect.title,
            partial_effect.title in tariff.weighed,
        )
        if isinstance(partial_effect, Curve) and is_weighed:
            apart += [f"{partial_effect.title}, at some of its knots:", along_curve(partial_effect)]
        elif is_own.sum() > LONGEST_WHOLE and (is_long or is_weighed):
            own = levels.take(is_own & (levels["exposure"] > 0))  # a surface may have none in parts
            apart += [
                f"{partial_effect.title}, where it is highest and lowest:",
                extremes(own, "Level"),
            ]
        else:
            continue
        is_short &= ~is_own
    if apart:
        apart.append("--json, tariff.relativities() and the page have more rows.")
    short = levels.take(is_short)
    return [abridged(relativities(short, "Factor", "Level")), *apart] if len(short) else apart


def verdict(tariffs: Sequence[TariffRecord]) -> str:
    """Say which tariff to prefer, and what speaks against it."""
    return " ".join([preferred(tariffs), *objections(tariffs[0])])


def preferred(tariffs: Sequence[TariffRecord]) -> str:
    """Say which tariff is best by its AIC, and on any held-out rows."""
    best = tariffs[0]
    sentences = [preference(tariffs)]
    if best.held_out:
        other = max(tariffs, key=lambda one: one.held_out.loglik if one.held_out else -math.inf)
        if other.held_out and other.held_out.loglik > best.held_out.loglik + 1:
            sentences.append(
                f"On the held-out rows the {title(other.model)}{which(other, tariffs)} is best."
            )
    return " ".join(sentences)


def objections(tariff: TariffRecord) -> list[str]:
    """Say which checks reject a tariff."""
    return checks.objections(tariff.checks, None, tariff.portfolio.words)


def notes(tariffs: Sequence[TariffRecord]) -> list[str]:
    """Gather the notes; what holds for all is said once."""
    found = list(tariffs[0].portfolio.notes)
    for label, tariff in zip(labels(tariffs), tariffs, strict=True):
        for note in tariff.notes:
            is_common = all(note in other.notes for other in tariffs)
            found.append(note if is_common else prefixed(label, note))
    return list(dict.fromkeys(found))


def subject(tariff: TariffRecord) -> str:
    """Say what was fitted."""
    data, words = tariff.portfolio, tariff.portfolio.words
    rows = words._replace(policy="row", policies="rows")
    text = describe(data._replace(words=rows))
    if tariff.policies:
        text = f"{counted(tariff.policies, words.policy, words.policies)} in {text}"
    return text if tariff.zeros == "observed" else f"{text}, zeros {tariff.zeros}"


def ranking(tariffs: Sequence[TariffRecord], name: Namer = str) -> Grid:
    """Tabulate the criteria."""
    return checks.with_dispersion(criteria(tariffs, name), [one.checks for one in tariffs])


def shape_of(tariff: TariffRecord) -> dict[str, float]:
    """Give the family's own parameters, without its mean of 1."""
    return {name: value for name, value in tariff.params.items() if name != "mu"}


def shapes(tariffs: Sequence[TariffRecord], name: Namer = str) -> list[Block]:
    """List each family's own parameters, if several tariffs are compared."""
    named = zip(labels(tariffs, name), map(shape_of, tariffs), strict=True)
    rows = [[label, in_a_line(own, 4)] for label, own in named if own]
    return [Grid(["Model", "At a mean of 1"], rows, (0, 1))] if rows and tariffs[1:] else []


def coefficients(tariff: TariffRecord) -> Grid:
    """Tabulate the coefficients, which act on the logarithm of the rate."""
    weighed = {name for names in tariff.weighed.values() for name in names}
    shown = {name: value for name, value in tariff.coefficients.items() if name not in weighed}
    return estimates("Coefficient", shown, tariff.stderr, tariff.fixed)


def left_to_relativities(tariff: TariffRecord) -> list[Block]:
    """Say which terms that table leaves out: their coefficients are their log relativities."""
    titles = list(tariff.weighed)
    return [f"Those of {listed(titles)} are shown as relativities."] if titles else []


def shape(tariff: TariffRecord) -> list[Block]:
    """Tabulate the family's own parameters, if it has any."""
    own = shape_of(tariff)
    keys = {name: f"{name} (shape)" if name in tariff.coefficients else name for name in own}
    held = [name for name in own if keys[name] in tariff.fixed]
    blocks: list[Block] = (
        [estimates("At a mean of 1", own, tariff.param_stderr, held)] if own else []
    )
    if tariff.log_k:
        formula, values, errors = tariff.log_k
        words, held = tariff.portfolio.words, [name for name in errors if errors[name] == 0]
        blocks += [
            f"That is where the terms of log k are 0: log k ~ {formula}. The variance of "
            f"{words.claims} is mean + k × mean².",
            abridged(estimates("In log k", values, errors, held)),
        ]
    return blocks


def base_rate(tariff: TariffRecord) -> list[Block]:
    """State what the relativities multiply."""
    intercept, data = tariff.coefficients.get("Intercept", math.inf), tariff.portfolio
    if abs(intercept) > 700 or not len(tariff.relativities):
        return []
    rate = math.exp(intercept) * (1 - tariff.params.get("inflation", 0))
    text = (
        f"Relativities multiply the base rate of {significant(rate, 4)} {data.words.claims} "
        f"{per(data.words, bool(data.exposure))}, which holds with {listed(tariff.at_base)}."
    )
    if any(tariff.relativities["level"] != ""):
        text += " Observed and fitted rates average over each level's own mix of risks."
    return [text]


def relativities(table: Table, *names: str) -> Grid:
    """Tabulate levels under the last one or two of the columns factor and level."""
    rows = []
    for row in _rows(table):
        is_base = row["relativity"] == 1 and not row["low"] < row["high"]
        rows.append(
            [
                *[row["factor"], row["level"]][-len(names) :],
                significant(row["relativity"], 4),
                "base" if is_base else reach(row["low"], row["high"]),
                decimals(row["exposure"], 1),
                significant(row["observed"], 4),
                significant(row["fitted"], 4),
            ]
        )
    header = [*names, "Relativity", "95% interval", "Exposure", "Observed rate", "Fitted rate"]
    grid = Grid(header, rows, range(len(names)))
    if "credibility" not in table or np.isnan(table["credibility"]).all():
        return grid
    shares = ["" if math.isnan(share) else f"{share:.0%}" for share in table["credibility"]]
    return grid.with_column("Credibility", shares, header.index("Exposure") + 1)


def extremes(table: Table, *names: str) -> Grid:
    """Tabulate the levels of one factor that have the highest and the lowest relativities."""
    order = np.argsort(-table["relativity"], kind="stable")
    if len(table) <= 2 * _EXTREMES:
        return relativities(table.take(order), *names)
    grid = relativities(table.take(np.append(order[:_EXTREMES], order[-_EXTREMES:])), *names)
    gap = [""] * len(grid.header)
    gap[len(names) - 1] = f"... {len(table) - 2 * _EXTREMES:,} more"
    return grid._replace(rows=[*grid.rows[:_EXTREMES], gap, *grid.rows[_EXTREMES:]])


def along_curve(curve: Curve) -> Grid:
    """Tabulate a curve at a few values that span its exposure."""
    rows = []
    for place in spots(curve, _SHARES).tolist():
        value, low, high = curve.relativity[place], curve.low[place], curve.high[place]
        ends = "base" if low == high == 1 else reach(low, high)
        rows.append([rounded(curve.values[place]), significant(value, 4), ends])
    return Grid([curve.along, "Relativity", "95% interval"], rows)


def reach(low: float, high: float) -> str:
    """Spell the interval of a relativity. Only one that was held has no width."""
    return "fixed" if low == high else interval(low, high)


def slopes(found: Sequence[Slope]) -> list[Block]:
    """Tabulate the relativities of steps in the numeric terms."""
    rows = [
        [one.title, significant(one.relativity, 4), one.step, reach(one.low, one.high)]
        for one in found
    ]
    return [Grid(["Term", "Relativity", "Step", "95% interval"], rows, (0, 2))] if rows else []


def terms(tariff: TariffRecord) -> list[Block]:
    """Tabulate the likelihood-ratio test for dropping each term."""
    if tariff.terms is None or not len(tariff.terms):
        return []
    idle = {True: "shrunk to nothing", False: "repeats other terms"}
    rows = [
        [
            row["term"],
            decimals(row["statistic"]),
            decimals(row["df"], 1 if row["df"] % 1 else 0),
            probability(row["pvalue"]) if row["df"] else idle[row["term"] in tariff.weighed],
        ]
        for row in _rows(tariff.terms)
    ]
    return [Grid(["Term dropped", "Likelihood ratio", "df", "p-value"], rows)]


def lift(totals: Along, claims: str) -> Grid:
    """Tabulate actual against expected claims by tenth of the fitted rate."""
    _, exposure, actual, expected, _ = tenths(totals)
    body = [
        [
            str(place),
            decimals(years, 1),
            amount(seen),
            decimals(mean, 1),
            significant(seen / years, 4),
            significant(mean / years, 4),
            decimals(seen / mean) if mean else "-",
        ]
        for place, (years, seen, mean) in enumerate(zip(exposure, actual, expected, strict=True), 1)
    ]
    header = ["Group", "Exposure", capital(claims), "Expected", "Observed rate", "Fitted rate"]
    return Grid([*header, "Actual / expected"], body)


def held_out(tariffs: Sequence[TariffRecord], name: Namer = str) -> list[Block]:
    """Tabulate how the tariffs do on rows that they did not see."""
    named = zip(labels(tariffs, name), tariffs, strict=True)
    scores = [(label, t.held_out) for label, t in named if t.held_out]
    rows = [
        [
            model,
            *map(decimals, (score.loglik, score.deviance, score.null_deviance)),
            _explained(score.deviance, score.null_deviance),
        ]
        for model, score in scores
    ]
    if not rows:
        return []
    return [
        f"On {counted(scores[0][1].rows, 'held-out row', 'held-out rows')}, a higher "
        "log-likelihood is better. Each family has its own deviance, which is set against that "
        "of one rate for all, so the share explained does not compare families.",
        *dict.fromkeys(note for _, score in scores for note in score.notes),
        Grid(["Model", "Log-likelihood", "Deviance", "With one rate", "Explained"], rows),
    ]


def _explained(deviance: float, null: float) -> str:
    return f"{1 - deviance / null:z.1%}" if null and math.isfinite(deviance + null) else "-"


def worst(tariff: TariffRecord, count: int) -> list[Block]:
    """Rank the policies by the claims that they can be expected to have beyond their like."""
    if tariff.ranking is None or not tariff.ranking["excess"].any():
        return []
    words, top = tariff.portfolio.words, tariff.ranking.sort("excess", descending=True).head(count)
    rows = [
        [
            str(row["policy"]),
            amount(row["claims"]),
            decimals(row["expected"]),
            significant(row["factor"], 3),
            interval(row["low"], row["high"], 3),
            decimals(row["excess"]),
        ]
        for row in _rows(top)
    ]
    names = [capital(words.policy), capital(words.claims), "Expected", "Factor", "95% interval"]
    return [
        f"The {len(top)} of {counted(len(tariff.ranking), words.policy, words.policies)} with the "
        f"largest excess. The factor is a {words.policy}'s own risk over that of its like, given "
        f"its record; the excess is the {words.claims} that this adds to those expected.",
        Grid([*names, "Excess"], rows),
    ]


def _rows(table: Table) -> list[dict[str, Any]]:
    columns = table.to_dict()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
