"""The view and the HTML report of a regression, or of a comparison of regressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from .._base.expressions import backticked
from .._base.words import Words
from .._formula.effects import Curve, HeatMap, LevelEffects, Slope
from .._tariff.effects import TermSummary, totals_along
from .._tariff.model import FittedModel
from .._typeset.table import Table
from . import checks, findings, plots, roads, tariff_plots, tariffs
from .models import criteria_line, meanings, title
from .page import Finding, Part, Pictures, Section, full_name, with_notes
from .tariff_record import HeldOut, TariffRecord
from .view import View

_RANKED = 20
_MOST_DRAWN = 24  # factors, and numeric columns


def view(
    fits: Sequence[Any],
    fitted_models: Sequence[FittedModel],
    left_out: Sequence[str] = (),
    *,
    words: Words | None = None,
    scores: Sequence[Mapping[str, Any]] = (),
    thorough: bool = False,
    term_tests: bool = False,
    advice: bool = False,
) -> View:
    """Return the view of tariffs, the best first.

    `words` replace those of the data, and `scores` are each tariff's on held-out rows. `thorough`
    and `term_tests` add the best tariff's slow parts (see `TariffRecord`) to the summary and the
    JSON; a report always has them. `advice` adds a note if the formula would gain from --auto.
    """
    held_out = [HeldOut(**scores[i]) if scores else None for i in range(len(fits))]
    best = TariffRecord(fitted_models[0], words, held_out[0], thorough, term_tests)
    others = [TariffRecord(fitted_models[i], words, held_out[i]) for i in range(1, len(fits))]
    records = [best, *others]
    notes = tariffs.notes(records, left_out)
    with_advice = [*notes, *findings.advice(best)] if advice else notes

    def fields() -> dict[str, Any]:
        entries = [fit.to_dict() for fit in fits]
        for entry, record in zip(entries, records, strict=True):
            entry["checks"] = checks.fields(record.checks)
            entry["fitted_over_actual"] = record.fitted_over_actual
            if record.calibration:
                entry["calibration"] = record.calibration._asdict()
            if record.terms:
                entry["terms"] = record.terms.to_dict()
        for entry, score in zip(entries, scores, strict=False):
            entry["held_out"] = score
        return {"fits": entries, "verdict": tariffs.verdict(records), "notes": with_advice}

    def parts(remarks: Sequence[str]) -> list[Part]:
        full = best
        if not (thorough and term_tests):
            full = TariffRecord(
                fitted_models[0], words, held_out[0], thorough=True, term_tests=True
            )
        return _report([full, *others], [*remarks, *notes])

    return View(
        lambda: tariffs.summary(records),
        fields,
        with_advice,
        lambda: tariff_plots.pictures(records),
        parts,
        best.portfolio.words,
    )


def _report(records: Sequence[TariffRecord], notes: Sequence[str]) -> list[Part]:
    """Return the parts of the report on one tariff, or on several with the best AIC first.

    The finding comes first, then the relativities, and last what a statistician would check.
    """
    best = records[0]
    words = best.portfolio.words
    parts: list[Part] = [
        " ".join([f"{tariffs.subject(best)}.", *tariffs.price_level(records)]),
        Finding(findings.opening(best)),
        Section(f"The {words.policies} to look at first", roads.ranking(best)),
        Section(f"What drives the {words.claims}", findings.overview(best)),
        Section("Relativities", _relativities(best)),
        Section(
            f"Ranking of {words.policies}",
            [] if best.road else tariffs.policy_ranking(best, _RANKED),
        ),
        Section("Held-out rows", tariffs.held_out(records, full_name)),
        Section("Comparison of models", _comparison(records) if records[1:] else []),
        Section(f"The {title(best.model)} model", _model(best)),
        Section("Checks of fit", _checks(records)),
        *_calibration(best),
    ]
    return with_notes(parts, notes)


def _comparison(records: Sequence[TariffRecord]) -> list[Part]:
    return [
        f"{tariffs.preferred(records)} A lower AIC is better.",
        tariffs.ranking(records, full_name),
        *tariffs.shapes(records, full_name),
    ]


def _model(tariff: TariffRecord) -> list[Part]:
    parts: list[Part] = [f"Formula: {tariff.formula}\n{criteria_line(tariff)}"]
    if own := tariffs.shape_of(tariff):
        reading = meanings(tariff.model, own, tariff.portfolio.words, True, relative=True)
        parts += [*tariffs.shape(tariff), reading]
    if tests := tariffs.terms(tariff):
        parts += ["A small p-value means that the model needs the term.", *tests]
    coefficients: list[Part] = [
        "A coefficient adds to the logarithm of the rate.",
        *tariffs.base_rate(tariff),
        tariffs.coefficients(tariff),
        *tariffs.left_to_relativities(tariff),
    ]
    return [*parts, Section("Coefficients", coefficients, folded=True)]


def _checks(records: Sequence[TariffRecord]) -> list[Part]:
    best = records[0]
    words = best.portfolio.words
    failed = checks.failures(best.checks, None, words, best.robust_ratio)
    parts: list[Part] = [
        checks.in_full([*failed, *roads.cure_failures(best)]),
        *checks.table(best.checks),
        *checks.how_to_read(best.checks, words),
        Pictures([*tariff_plots.rootogram(records), *plots.residuals(best.model, best.checks)]),
    ]
    if best.cells:
        parts.append(plots.how_to_read_rootogram(words._replace(policies="rows")))
    return parts


def _relativities(tariff: TariffRecord) -> list[Part]:
    """Return a section for each term, the strongest first."""
    terms, words = tariff.ranked_terms.terms, tariff.portfolio.words
    if not terms:
        return []
    parts: list[Part] = [*(findings.typical_policy(tariff) or tariffs.base_rate(tariff))]
    parts.append(
        "A relativity multiplies the rate. Grey bars show where the exposure lies. For a numeric "
        "variable, crosses show the observed relativities."
    )
    room = _MOST_DRAWN
    for term in terms:
        own: list[Part] = [*_remarks(term, words)]
        slopes = [one for one in term.partial_effects if isinstance(one, Slope)]
        if slopes:
            own.append(Pictures(tariff_plots.slopes(slopes), tariffs.slopes(slopes)))
        for partial_effect in term.partial_effects:
            if not isinstance(partial_effect, Slope):
                own += _partial_effect(partial_effect, tariff, is_drawn=room > 0)
                room -= 1
        parts.append(Section(term.title, own))
    return parts


def _remarks(term: TermSummary, words: Words) -> list[str]:
    """Return a paragraph on a term's slope, any nonlinearity, and any levels with few claims."""
    sentences = []
    if (slope := term.slope) and (effect := findings.step(slope, words)):
        sentences.append(
            f"{effect} (95% interval: {tariffs.relativity_interval(slope.low, slope.high)})."
        )
    if term.slope and (bends := findings.bending(term, words)):
        column = backticked(term.slope.columns[0])
        sentences += [*bends, f"Write smooth({column}) for a spline, or let --auto choose."]
    if thin := findings.thinness(term, words):
        sentences += [*thin, "Merge them with others, or use credible() or --auto."]
    return [" ".join(sentences)] if sentences else []


def _partial_effect(
    partial_effect: LevelEffects | Curve | HeatMap, tariff: TariffRecord, is_drawn: bool
) -> list[Part]:
    """Return an effect's picture beside a short table. A long table goes in a folded section."""
    pictures = [tariff_plots.picture_of(partial_effect)] if is_drawn else []
    table = tariff.relativities.take(tariff.relativities["factor"] == partial_effect.title)
    table = Table(partial_effect.table) if isinstance(partial_effect, LevelEffects) else table
    table = table.take(table["exposure"] > 0)  # a slope has none, and a surface may have gaps
    whole = tariffs.relativities(table, "Level")
    noun = "levels" if isinstance(partial_effect, LevelEffects) else "points"
    folded = [Section(f"All {len(table):,} {noun}", [whole], folded=True)] if len(table) else []
    if isinstance(partial_effect, HeatMap):
        how = "This term multiplies the other terms' relativities. Grey cells have no exposure."
        if partial_effect.totals:
            how = (
                "Each line is the product of all the terms in these two variables, relative to "
                "their average. The table shows this term alone."
            )
        return [how, Pictures(pictures), *folded]
    reading = []
    if "Credibility" in whole.header:
        reading.append(
            f"Credibility is the weight of a level's own {tariff.portfolio.words.claims} in its "
            "relativity. The rest of the weight is given to 1, the relativity of a level with no "
            "record."
        )
    if isinstance(partial_effect, Curve):
        return [Pictures(pictures, [tariffs.along_curve(partial_effect)]), *folded]
    if len(table) <= tariffs.LONGEST_WHOLE:
        return [*reading, Pictures(pictures, [whole])]
    return [*reading, Pictures(pictures, [tariffs.extremes(table, "Level")]), *folded]


def _calibration(tariff: TariffRecord) -> list[Part]:
    """Return the sections on lift and on cumulative residuals, if the fitted rows are at hand."""
    rows, data = tariff.rows, tariff.portfolio
    if rows is None:
        return []
    totals = {column: totals_along(rows, column) for column in [None, *rows.columns][:_MOST_DRAWN]}
    cures = {
        column: tariff_plots.cure(data, one, column)
        for column, one in totals.items()
        if len(one.values) > 2
    }
    how = (
        f"A CURE plot adds up observed minus expected {data.words.claims} from left to right. A "
        "long rise or fall that leaves the grey band marks a range that the formula does not fit."
    )
    if abs(gap := totals[None].claims.sum() - totals[None].expected.sum()) > 0.5:
        how += f" It ends at {gap:,.0f}, not 0, as this model need not reproduce the total."
    if tariff.policy:
        how += f" The rows of one {data.words.policy} are correlated, so the band is too narrow."
    tests = roads.cure_table(tariff)
    lift: list[Part] = [
        "The lift chart sorts the rows by their fitted rate into ten groups of about equal "
        "exposure. The more steeply the observed rates rise, the better the model separates the "
        "risks.",
    ]
    lift_table = tariffs.lift(totals[None], data.words.claims)
    lift.append(Pictures([tariff_plots.by_deciles(tariff, totals[None], None)], [lift_table]))
    return [
        Section("Lift by decile", lift if len(totals[None].values) > 1 else []),
        Section(
            "Cumulative residuals", [how, *tests, Pictures(list(cures.values()))] if cures else []
        ),
    ]
