"""The page of a regression, or of a comparison of them."""

from __future__ import annotations

from collections.abc import Sequence

from . import checks, plots, tariff_plots, tariffs
from .calibration import along
from .models import meanings, title
from .page import Finding, Part, Pictures, Section, full_name, with_notes
from .records import TariffRecord

_RANKED = 20
_LONGEST_OPEN = 30  # rows of a table that is not folded away
_MOST_DRAWN = 24  # factors, and numeric columns


def of_tariffs(records: Sequence[TariffRecord], notes: Sequence[str]) -> list[Part]:
    """Lay out the page of one tariff, or of several with the best AIC first."""
    best = records[0]
    words = best.portfolio.words
    findings = [tariffs.verdict(records)] if records[1:] else tariffs.objections(best)
    coefficients: list[Part] = [
        "A coefficient adds to the logarithm of the rate.",
        tariffs.coefficients(best),
    ]
    model: list[Part] = [*tariffs.shape(best)]
    if own := tariffs.shape_of(best):
        model.append(meanings(best.model, own, words, True, relative=True))
    model += _folded_if_long("Coefficients", coefficients, len(best.coefficients) * 3)
    if tests := tariffs.terms(best):
        model += ["A small p-value means that the model needs the term.", *tests]
    checked: list[Part] = [*checks.table(best.checks), *checks.reading(best.checks, words)]
    pictures = [*tariff_plots.rootogram(records), *plots.residuals(best.model, best.checks)]
    checked.append(Pictures(pictures))
    if best.cells:
        checked.append(plots.how_to_read_rootogram(words._replace(policies="rows")))
    compared: list[Part] = ["A lower AIC is better."] if records[1:] else []
    compared += [tariffs.ranking(records, full_name), *tariffs.shapes(records, full_name)]
    parts: list[Part] = [
        f"{tariffs.subject(best)}.\nFormula: {best.formula}",
        *map(Finding, findings),
        Section("Comparison of models" if records[1:] else "Goodness of fit", compared),
        Section(f"The {title(best.model)} model", model),
        Section("Relativities", _factors(best)),
        Section(f"Ranking of {words.policies}", tariffs.worst(best, _RANKED)),
        *_calibration(best),
        Section("Held-out rows", tariffs.held_out(records, full_name)),
        Section("Checks of fit", checked),
    ]
    return with_notes(parts, [*notes, *tariffs.notes(records)])


def _folded_if_long(heading: str, parts: list[Part], rows: int) -> list[Part]:
    return [Section(heading, parts, folded=True)] if rows > _LONGEST_OPEN else parts


def _factors(tariff: TariffRecord) -> list[Part]:
    parts: list[Part] = [*tariffs.base_rate(tariff)]
    ladders, curves, slopes = tariff_plots.by_shape(tariff.portraits)
    for place, (term, table) in enumerate(ladders.items()):
        pictures = [
            tariff_plots.relativities(term, table),
            tariff_plots.actual(tariff, term, table),
        ]
        grid = tariffs.relativities(table, "Level")
        inside = _folded_if_long(f"All {len(table):,} levels", [grid], len(table))
        parts.append(Section(term, [Pictures(pictures if place < _MOST_DRAWN else []), *inside]))
    drawn = list(map(tariff_plots.curve, curves[:_MOST_DRAWN]))
    return [*parts, Section("Numeric terms", [*tariffs.slopes(slopes), Pictures(drawn)])]


def _calibration(tariff: TariffRecord) -> list[Part]:
    """Set actual against expected along the fitted rate and each numeric column."""
    rows, data = tariff.rows, tariff.portfolio
    if rows is None:
        return []
    totals = {column: along(rows, column) for column in [None, *rows.columns][:_MOST_DRAWN]}
    pairs = {
        column: Pictures(
            [tariff_plots.by_tenths(tariff, one, column)]
            + ([tariff_plots.cure(data, one, column)] if len(one.values) > 2 else [])
        )
        for column, one in totals.items()
        if len(one.values) > 1
    }
    how = (
        f"A CURE plot adds up observed less expected {data.words.claims} from left to right. A "
        "long climb or fall that leaves the grey band marks a range that the formula does not fit."
    )
    if abs(gap := totals[None].claims.sum() - totals[None].expected.sum()) > 0.5:
        how += f" It ends at {gap:,.0f}, not 0, as this model need not reproduce the total."
    if tariff.policy:
        how += f" The rows of one {data.words.policy} err together, so the band is too narrow."
    lift: list[Part] = [
        "Rows are put in order of their fitted rate, and into ten groups of about equal exposure. "
        "The steeper the observed rates rise, the better the model tells risks apart.",
        tariffs.lift(totals[None], data.words.claims),
    ]
    if None in pairs:
        lift += [pairs.pop(None), how]
    return [
        Section("Lift by decile", lift if len(totals[None].values) > 1 else []),
        Section("Along the numeric columns", list(pairs.values())),
    ]
