"""The summary and the tables of a regression, or of a comparison of regressions."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._base.words import counted, prefixed
from .._formula.effects import Curve, Slope
from .._formula.values import MISSING
from .._tariff.effects import OrderedTotals, deciles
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
from .findings import quantile_places, rounded
from .models import (
    Namer,
    criteria,
    criteria_line,
    estimates,
    in_a_line,
    labels,
    preference,
    qualifier,
    rate_unit,
    title,
)
from .summaries import describe, rows_of_table
from .tariff_record import TariffRecord

_TOP = 10  # the policies of a ranking that a terminal shows
LONGEST_WHOLE = 30  # levels of a factor that is not summed up by its extremes
_EXTREMES = 6  # levels at each end of a long factor
_SHARES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)  # of the exposure, at which a curve is tabulated


def summary(tariffs: Sequence[TariffRecord]) -> list[Block]:
    """Return the summary of one tariff, or of several with the best AIC first."""
    best, several = tariffs[0], len(tariffs) > 1
    heading = f"{capital(title(best.model))} regression"
    blocks: list[Block] = [
        Heading(f"{'Regressions' if several else heading}: {subject(best)}"),
        best.formula,
        *price_level(tariffs),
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
        blocks += [*_objections(best), criteria_line(best)]
    return [*blocks, *held_out(tariffs), *policy_ranking(best, _TOP)]


def price_level(tariffs: Sequence[TariffRecord]) -> list[str]:
    """Return a sentence with each tariff's fitted over actual claims, where that is known."""
    ratios = [
        f"{one.fitted_over_actual:.3f}" + (f" ({label})" if tariffs[1:] else "")
        for label, one in zip(labels(tariffs), tariffs, strict=True)
        if one.fitted_over_actual is not None
    ]
    claims = tariffs[0].portfolio.words.claims
    return [f"Fitted over actual {claims}: {', '.join(ratios)}."] if ratios else []


def _levels(tariff: TariffRecord, levels: Table) -> list[Block]:
    """Return one table for the short factors, and a brief one for each spline and long factor."""
    apart: list[Block] = []
    is_short, is_long = np.ones(len(levels), bool), len(levels) > MOST_ROWS
    for effect in tariff.partial_effects:
        is_own = levels["factor"] == effect.title
        is_penalised = effect.title in tariff.penalised
        if isinstance(effect, Curve) and is_penalised:
            apart += [f"{effect.title}, at some of its knots:", along_curve(effect)]
        elif is_own.sum() > LONGEST_WHOLE and (is_long or is_penalised):
            own = levels.take(is_own & (levels["exposure"] > 0))  # a surface may have none in parts
            apart += [
                f"{effect.title}, its highest and lowest relativities:",
                extremes(own, "Level"),
            ]
        else:
            continue
        is_short &= ~is_own
    if apart:
        apart.append("The full tables are in --json, --report and tariff.relativities().")
    short = levels.take(is_short)
    return [abridged(relativities(short, "Factor", "Level")), *apart] if len(short) else apart


def verdict(tariffs: Sequence[TariffRecord]) -> str:
    """Return sentences on which tariff to prefer, and on any checks that reject it."""
    return " ".join([preferred(tariffs), *_objections(tariffs[0])])


def preferred(tariffs: Sequence[TariffRecord]) -> str:
    """Return sentences on which tariff is best by its AIC, and on any held-out rows."""
    best = tariffs[0]
    sentences = [preference(tariffs)]
    if best.held_out:
        other = max(tariffs, key=lambda one: one.held_out.loglik if one.held_out else -math.inf)
        if other.held_out and other.held_out.loglik > best.held_out.loglik + 1:
            sentences.append(
                f"On the held-out rows the {title(other.model)}{qualifier(other, tariffs)} is best."
            )
    return " ".join(sentences)


def _objections(tariff: TariffRecord) -> list[str]:
    """Return a sentence that lists the checks that reject a tariff, if any does."""
    return checks.objections(tariff.checks, None, tariff.portfolio.words)


def notes(tariffs: Sequence[TariffRecord], left_out: Sequence[str]) -> list[str]:
    """Return the notes of all the tariffs, with those that they share said once."""
    found = [*tariffs[0].portfolio.notes, *left_out]
    for label, tariff in zip(labels(tariffs), tariffs, strict=True):
        for note in tariff.notes:
            is_common = all(note in other.notes for other in tariffs)
            found.append(note if is_common else prefixed(label, note))
    return list(dict.fromkeys(found))


def subject(tariff: TariffRecord) -> str:
    """Return a phrase with the totals of the fitted rows, and any treatment of zeros."""
    data, words = tariff.portfolio, tariff.portfolio.words
    rows = words._replace(policy="row", policies="rows")
    text = describe(data._replace(words=rows))
    if tariff.policies:
        text = f"{counted(tariff.policies, words.policy, words.policies)} in {text}"
    return text if tariff.zeros == "observed" else f"{text}, zeros {tariff.zeros}"


def ranking(tariffs: Sequence[TariffRecord], name: Namer = str) -> Grid:
    """Return a table of each tariff's criteria and dispersion statistic."""
    tests = [one.checks.dispersion if one.checks else None for one in tariffs]
    return checks.with_dispersion(criteria(tariffs, name), tests)


def shape_of(tariff: TariffRecord) -> dict[str, float]:
    """Return the family's own parameters, without its mean of 1."""
    return {name: value for name, value in tariff.params.items() if name != "mu"}


def shapes(tariffs: Sequence[TariffRecord], name: Namer = str) -> list[Block]:
    """Return a table of each family's own parameters, if several tariffs are compared."""
    named = zip(labels(tariffs, name), map(shape_of, tariffs), strict=True)
    rows = [[label, in_a_line(own, 4)] for label, own in named if own]
    return [Grid(["Model", "Parameter at mean 1"], rows, (0, 1))] if rows and tariffs[1:] else []


def coefficients(tariff: TariffRecord) -> Grid:
    """Return a table of the coefficients, without those of the penalised terms."""
    penalised = {name for names in tariff.penalised.values() for name in names}
    shown = {name: value for name, value in tariff.coefficients.items() if name not in penalised}
    return estimates("Coefficient", shown, tariff.stderr, tariff.fixed)


def left_to_relativities(tariff: TariffRecord) -> list[Block]:
    """Return a sentence that names the penalised terms, which `coefficients` leaves out."""
    if not (titles := list(tariff.penalised)):
        return []
    return [f"The effects of {listed(titles)} are shown as relativities, not as coefficients."]


def shape(tariff: TariffRecord) -> list[Block]:
    """Return tables of the family's own parameters, and of any dispersion model."""
    own = shape_of(tariff)
    keys = {name: f"{name} (shape)" if name in tariff.coefficients else name for name in own}
    fixed = [name for name in own if keys[name] in tariff.fixed]
    blocks: list[Block] = (
        [estimates("Parameter at mean 1", own, tariff.param_stderr, fixed)] if own else []
    )
    if log_k := tariff.log_k:
        words, fixed = (
            tariff.portfolio.words,
            [name for name, se in log_k.stderr.items() if se == 0],
        )
        blocks += [
            "These values apply where the terms of log k are 0. The dispersion model is log k ~ "
            f"{log_k.formula}. The variance of {words.claims} is mean + k × mean².",
            abridged(estimates("Coefficient of log k", log_k.coefficients, log_k.stderr, fixed)),
        ]
    return blocks


def base_rate(tariff: TariffRecord) -> list[Block]:
    """Return a paragraph on the base rate, if it is finite and there are relativities."""
    intercept, data = tariff.coefficients.get("Intercept", math.inf), tariff.portfolio
    if abs(intercept) > 700 or not len(tariff.relativities):  # beyond 700, exp() would overflow
        return []
    rate = math.exp(intercept) * (1 - tariff.params.get("inflation", 0))
    text = (
        f"Relativities multiply the base rate of {significant(rate, 4)} {rate_unit(data)}, which "
        f"applies with {listed(tariff.at_base)}."
    )
    if tariff.corrects_plan:
        text = f"The plan's rates are multiplied by {significant(rate, 4)} and these relativities."
    if any(tariff.relativities["level"] != ""):
        text += (
            " Observed and fitted rates are averages over the rows of each level, so they include "
            "the effects of the other terms."
        )
    return [text]


def relativities(table: Table, *names: str) -> Grid:
    """Return a table of relativities. `names` heads the level's column, or the factor's too."""
    rows = []
    for row in rows_of_table(table):
        is_base = row["relativity"] == 1 and not row["low"] < row["high"]
        rows.append(
            [
                *[row["factor"], row["level"]][-len(names) :],
                significant(row["relativity"], 4),
                "base" if is_base else relativity_interval(row["low"], row["high"]),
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
    """Return a table of one factor's levels with the highest and the lowest relativities."""
    order = np.argsort(-table["relativity"], kind="stable")
    if len(table) <= 2 * _EXTREMES:
        return relativities(table.take(order), *names)
    grid = relativities(table.take(np.append(order[:_EXTREMES], order[-_EXTREMES:])), *names)
    gap = [""] * len(grid.header)
    gap[len(names) - 1] = f"... {len(table) - 2 * _EXTREMES:,} more"
    return grid._replace(rows=[*grid.rows[:_EXTREMES], gap, *grid.rows[_EXTREMES:]])


def along_curve(curve: Curve) -> Grid:
    """Return a table of a curve's relativities at a few quantiles of its exposure."""
    rows = []
    for place in quantile_places(curve, _SHARES).tolist():
        value, low, high = curve.relativity[place], curve.low[place], curve.high[place]
        ends = "base" if low == high == 1 else relativity_interval(low, high)
        rows.append([rounded(curve.values[place]), significant(value, 4), ends])
    if curve.missing:
        value, low, high = curve.missing
        rows.append([MISSING, significant(value, 4), relativity_interval(low, high)])
    return Grid([curve.along, "Relativity", "95% interval"], rows)


def relativity_interval(low: float, high: float) -> str:
    """Return the interval of a relativity as text. Only a fixed relativity has no width."""
    return "fixed" if low == high else interval(low, high)


def slopes(found: Sequence[Slope]) -> list[Block]:
    """Return a table of the relativity of a step in each linear term."""
    rows = [
        [
            one.title,
            significant(one.relativity, 4),
            one.step,
            relativity_interval(one.low, one.high),
        ]
        for one in found
    ]
    for one in (one for one in found if one.missing):
        value, low, high = one.missing
        step = "from 0 to a missing value"
        rows.append([one.title, significant(value, 4), step, relativity_interval(low, high)])
    return [Grid(["Term", "Relativity", "Step", "95% interval"], rows, (0, 2))] if rows else []


def terms(tariff: TariffRecord) -> list[Block]:
    """Return a table of the likelihood-ratio test for dropping each term, if they were made."""
    if tariff.terms is None or not len(tariff.terms):
        return []
    idle = {True: "shrunk to no effect", False: "repeats other terms"}
    rows = [
        [
            row["term"],
            decimals(row["statistic"]),
            decimals(row["df"], 1 if row["df"] % 1 else 0),
            probability(row["pvalue"]) if row["df"] else idle[row["term"] in tariff.penalised],
        ]
        for row in rows_of_table(tariff.terms)
    ]
    return [Grid(["Term dropped", "Likelihood ratio", "df", "p-value"], rows)]


def lift(totals: OrderedTotals, claims: str) -> Grid:
    """Return a table of actual against expected claims by decile of the fitted rate."""
    groups = deciles(totals)
    sums = zip(groups.exposure, groups.claims, groups.expected, strict=True)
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
        for place, (years, seen, mean) in enumerate(sums, 1)
    ]
    header = ["Group", "Exposure", capital(claims), "Expected", "Observed rate", "Fitted rate"]
    return Grid([*header, "Actual / expected"], body)


def held_out(tariffs: Sequence[TariffRecord], name: Namer = str) -> list[Block]:
    """Return a table of the tariffs' scores on held-out rows, if there are any."""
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
        "log-likelihood is better. Each family has its own deviance, which is compared with that "
        "of its intercept-only model. So do not use the share explained to compare families.",
        *dict.fromkeys(note for _, score in scores for note in score.notes),
        Grid(["Model", "Log-likelihood", "Deviance", "Null deviance", "Explained"], rows),
    ]


def _explained(deviance: float, null: float) -> str:
    return f"{1 - deviance / null:z.1%}" if null and math.isfinite(deviance + null) else "-"


def policy_ranking(tariff: TariffRecord, count: int) -> list[Block]:
    """Return a table of the policies whose posterior mean claims most exceed the tariff's."""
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
        for row in rows_of_table(top)
    ]
    names = [capital(words.policy), capital(words.claims), "Expected", "Factor", "95% interval"]
    return [
        f"The {len(top)} of {counted(len(tariff.ranking), words.policy, words.policies)} with the "
        f"largest excess. The factor is a {words.policy}'s own risk, given its record, relative "
        f"to similar {words.policies}. The excess is the number of {words.claims} that this adds "
        "to those expected.",
        Grid([*names, "Excess"], rows),
    ]
