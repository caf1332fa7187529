"""The view and the HTML report of the distributions fitted to a portfolio, or to its segments."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import FitError, InputError
from .._base.threads import progress_bar
from .._base.validate import MAX_CLAIMS
from .._base.words import Words, counted
from .._statistics.premiums import PremiumTable
from .._typeset.blocks import Block, Grid, Heading, amount, capital, plural, significant
from . import checks, notes, plain, plots, segments, summaries
from .models import labels, meanings, per, rate_unit, title
from .notes import failures, verdict
from .page import Finding, Part, Pictures, Section, full_name, with_notes
from .records import FitRecord, Overview, PortfolioRecord, Study
from .view import View

_PERIODS = ("year", "quarter", "month", "week", "day", "period")


class _Premiums(NamedTuple):
    model: str
    table: PremiumTable


def view(study: Study, with_intervals: bool = False) -> View:
    """Return the view of one fit or a comparison. `with_intervals` adds them to its summary."""
    return View(
        partial(summaries.results, study, with_intervals),
        partial(plain.of_study, study),
        notes.of_study(study),
        partial(plots.of_fits, study.fits),
        partial(_report, study),
        study.fits[0].sample.words,
    )


def _report(study: Study, remarks: Sequence[str]) -> list[Part]:
    """Return the parts of the report on one portfolio."""
    return with_notes(_parts(study, 2), [*remarks, *notes.of_study(study)])


def of_overview(overview: Overview, remarks: Sequence[str]) -> Iterator[Part]:
    """Yield the parts of the report that compares segments, with a folded section for each."""
    overview = overview._replace(notes=[*remarks, *overview.notes])
    said = segments.all_notes(overview, own=False)
    pictures = int(len(overview.segments) <= segments.MOST_DRAWN)
    yield from with_notes(
        [
            f"{segments.heading(overview)}.",
            Finding("\n".join(segments.difference(overview))),
            segments.table(overview, full_name),
            Pictures([segments.picture(overview)]),
            segments.how_to_read(overview),
        ],
        said,
    )
    yield Section("Details", ["Open a segment for its models, estimates and checks."])
    label = " / ".join(overview.by) or "Segment"
    with progress_bar("writing the report", len(overview.rows)) as show:
        for done, segment in enumerate(overview.rows):
            own = [note for note in notes.of_study(segment.study) if note not in said]
            name = segment.name if segment is overview.total else f"{label}: {segment.name}"
            yield Section(name, with_notes(_parts(segment.study, pictures), own), folded=True)
            show(done)


def _parts(study: Study, pictures: int) -> list[Part]:
    """Return the parts on one portfolio, with no picture (0), the rootogram (1) or all (2)."""
    fits, best = study.fits, study.fits[0]
    words = best.sample.words
    method = f"Fitted by {summaries.methods(fits)}."
    reading = f"{method} A lower AIC is better; a small p-value rejects the model."
    if best.sample.exposure:
        reading += " The chi-square pools all exposures, so it can miss a poor fit."
    comparison: list[Part] = [verdict(fits)] if study.compared else []
    comparison += [reading, summaries.ranking(fits, full_name)]
    if tests := summaries.nested_tests(study, full_name):
        comparison += ["For nested models, a small p-value favours the larger one.", *tests]
    cells: list[Part] = [summaries.frequencies(fits, full_name)]
    if pictures:
        cells += [Pictures(plots.of_fits(fits)[:pictures]), plots.how_to_read_rootogram(words)]
    checked: list[Part] = [checks.in_full(failures(best)), *checks.table(best.checks)]
    checked += checks.how_to_read(best.checks, words)
    if pictures > 1:
        checked.append(Pictures(plots.residuals(best.model, best.checks)))
    estimates = [*_estimates(best), *notes.why_rate_differs(best)]
    named = zip(labels(fits, full_name)[1:], fits[1:], strict=True)
    if others := [Section(label, _estimates(fit)) for label, fit in named]:
        estimates.append(Section("Estimates of the other models", others, folded=True))
    totals, premiums = _totals(best.portfolio), _premium_table(fits)
    return [
        Finding(_opening(study, premiums)),
        Section("Data", [method, totals] if best.within else [totals]),
        Section(f"Estimates of the {title(best.model, best.zeros)} model", estimates),
        *(_mixing(fits) if pictures > 1 else []),
        *_premiums(premiums, best.sample),
        Section("Comparison of models" if fits[1:] else "Goodness of fit", comparison),
        Section(f"Observed and expected {words.policies}", cells),
        Section(f"Checks of the {title(best.model, best.zeros)} model", checked),
    ]


def _opening(study: Study, premiums: _Premiums | None) -> str:
    """Return lines on the claim rate, on experience rating, and on how well the best model fits."""
    best, data = study.fits[0], study.fits[0].sample
    words, floor = data.words, "at least " if data.at_least else ""
    rate = f"{floor}{significant(data.rate, 3)} {rate_unit(data)}"
    lines = [f"The data have {rate}."]
    if data.policies < best.portfolio.policies or best.zeros == "truncated" or best.within:
        lines = [f"The {words.policies} that the fit counts have {rate}."]
        lines[0] = " ".join([lines[0], *map(str, summaries.zeros_line(best))])
    if notes.is_degenerate(best):
        return lines[0]
    if premiums and premiums.model == best.model:
        lines.append(_experience(premiums.table, data))
    model = f"{title(best.model, best.zeros)} model"
    trust = [f"The {model} fits best." if study.compared else f"This is the {model}."]
    if moment := notes.infinite_moment(best.mean, best.variance):
        trust.append(f"But its fitted distribution has an infinite {moment}.")
    is_tested = best.chi_square.pvalue is not None
    trust += checks.in_brief(failures(best), is_tested or bool(checks.table(best.checks)))
    return "\n".join([*filter(None, lines), " ".join(trust)])


def _experience(table: PremiumTable, data: PortfolioRecord) -> str:
    """Return a sentence that compares the premium factors of the two best claim records."""
    words, factors = data.words, table.factors[0, :2].tolist()
    low, high = factors[0], factors[-1]
    if math.isclose(low, high):
        return ""
    few, more = (counted(k, words.claim, words.claims) for k in table.claims[:2])
    length = f"an exposure of {table.years[0]:,.12g}" if data.exposure else "one period"
    if words.unit and data.exposure:
        length = counted(table.years[0], words.unit, plural(words.unit))
    return (
        f"{capital(words.policies)} differ in their risk. One with {few} in {length} can be "
        f"expected to have {low:.2f} times the average rate, and one with {more} {high:.2f} times."
    )


def _totals(data: PortfolioRecord) -> Grid:
    words, floor, exposure = data.words, "at least " if data.at_least else "", data.exposure
    rows = [[words.policies, amount(data.policies)], [words.claims, floor + amount(data.claims)]]
    if exposure:
        name = f"exposure in {plural(words.unit)}" if words.unit else "exposure"
        rows.append([name, amount(exposure)])
    rows.append([f"{words.claims} {per(words, bool(exposure))}", floor + significant(data.rate, 4)])
    if not (exposure or data.at_least):
        rows.append(["variance", significant(data.variance, 4)])
    return Grid(["", "Value"], [[capital(name), value] for name, value in rows])


def _estimates(fit: FitRecord) -> list[Part]:
    lines = meanings(fit.model, fit.params, fit.sample.words, bool(fit.sample.exposure))
    if fit.zeros != "observed" or fit.within:
        change = f"zeros are {fit.zeros}" if fit.zeros != "observed" else "range is cut"
        lines += f"\nThe parameters describe the distribution before its {change}."
    caveat = " Models that fit about as well can imply very different numbers."
    return [
        summaries.parameters(fit, with_intervals=True),
        lines,
        *(f"{line}{caveat}" for line in summaries.zeros_line(fit)),
    ]


def _mixing(fits: Sequence[FitRecord]) -> list[Part]:
    """Return a section on how the rates differ between policies, if they do in any model."""
    if not (varied := plots.with_varied_rates(fits)):
        return []
    words, rates = fits[0].sample.words, varied[0].mixing
    text = (
        f"The mixing distribution is that of the underlying {words.claim} rates. In the "
        f"{title(varied[0].model, varied[0].zeros)} model, {rates.sf(2 * rates.mean()):.1%} of all "
        f"{words.policies} have more than twice the average rate, and "
        f"{rates.cdf(rates.mean() / 2):.1%} have at most half of it. Models that fit about as well "
        "can give quite different shares."
    )
    if varied[0] is not fits[0]:
        text += " The best model has no such distribution to draw."
    if at_zero := rates.cdf(0):
        text += f" A share of {at_zero:.1%} has the rate 0, which a density cannot show."
    return [
        Section(
            f"How the risk differs between {words.policies}", [text, Pictures(plots.mixing(fits))]
        )
    ]


def with_premiums(shown: View, studies: Mapping[str | None, Study]) -> View:
    """Return the view with a bonus-malus table of each segment, or of the whole under None."""
    tables = {name: found for name, one in studies.items() if (found := _premium_table(one.fits))}
    if not tables:
        next(iter(studies.values())).fits[0].bonus_malus()  # raises the model's own reason, if any
        raise InputError("the rows are periods, and a period has no record for a bonus-malus table")

    def blocks() -> Iterator[Block]:
        yield from shown.blocks()
        for name, premiums in tables.items():
            yield Heading("Bonus-malus" if name is None else f"Bonus-malus: {name}")
            yield from _premium_blocks(premiums, studies[name].fits[0].sample)

    def fields() -> dict[str, Any]:
        whole = dict(shown.fields())
        for name, (model, table) in tables.items():
            part = whole if name is None else whole["segments"][name]
            part["bonus_malus"] = {"model": model, **vars(table)}
        return whole

    return replace(shown, blocks=lambda: list(blocks()), fields=fields)


def _premium_table(fits: Sequence[FitRecord]) -> _Premiums | None:
    """Return premium factors for records of a usual length, by the best model that gives any."""
    counts = fits[0].counts
    if counts.words.policy in _PERIODS:  # a period has no future of its own
        return None
    usual = counts.total_exposure / counts.n
    in_years = 0.02 < usual < 4 and (counts.words.unit == "year" or counts.words == Words())
    years = (1.0 if in_years else float(f"{usual:.1g}")) * np.arange(1, 6)
    claims: Any = 4
    if counts.mean * years[0] > 3:  # records of 0 to 4 claims would be out of the question
        claims = np.unique(np.minimum(np.round(counts.mean * years), MAX_CLAIMS))
    for fit in fits:
        with suppress(FitError, InputError):
            return _Premiums(fit.model, fit.bonus_malus(years, claims))
    return None


def _premiums(premiums: _Premiums | None, data: PortfolioRecord) -> list[Part]:
    if premiums is None:
        return []
    words = data.words
    heading = "Bonus-malus" if words.claim == "claim" else f"What a {words.policy}'s record says"
    return [Section(heading, _premium_blocks(premiums, data))]


def _premium_blocks(premiums: _Premiums, data: PortfolioRecord) -> list[Block]:
    table, words = premiums.table, data.words
    unit = "periods" if not data.exposure else plural(words.unit) if words.unit else "exposure"
    rate = f"{significant(table.rate, 4)} {rate_unit(data)}"
    caption = (
        f"The table gives the expected rate of a {words.policy} with a given record, as a "
        f"multiple of the average of {rate}. It uses the {title(premiums.model)} model."
    )
    if not data.exposure:
        caption += " One period is the time that the data cover."
    return [caption, summaries.premiums(table, capital(unit), words)]
