"""One self-contained page, on a portfolio or on its segments."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources

from .. import __version__
from .._threads import progress_bar
from . import html, notes, plots, summaries
from .blocks import Block, Grid, Heading, Notes, amount, capital, noted, plural, significant
from .figures import Picture, as_file
from .models import TITLES, how, meaning, per, title
from .records import FitRecord, Portfolio, Study
from .verdict import verdict

_MEDIA = {"png": "image/png", "svg": "image/svg+xml"}


def of_study(study: Study, heading: str, remarks: Sequence[str] = ()) -> str:
    """Write the page of one portfolio."""
    return whole(heading, [_section(study, 2)], remarks)


def of_segments(studies: Mapping[str, Study], heading: str, remarks: Sequence[str] = ()) -> str:
    """Write the page of several segments."""
    body = []
    with progress_bar("report", len(studies)) as show:
        for done, (key, study) in enumerate(studies.items()):
            body += [html.render([Heading(f"Segment {key}")], 2), _section(study, 3)]
            show(done)
    return whole(heading, body, remarks)


def whole(heading: str, body: Iterable[str], remarks: Sequence[str]) -> str:
    """Put a heading and its remarks above the body."""
    style = resources.files("claimcounts").joinpath("_data/report.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{html.plain(heading)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n"
        + "\n".join([html.render([Heading(heading), Notes(remarks)], 1), *body])
        + f"\n<footer>Made with claimcounts {__version__}</footer>\n</body>\n</html>\n"
    )


def images(pictures: Iterable[Picture]) -> str:
    """Embed pictures, side by side where there is room."""
    tags = []
    for picture in pictures:
        kind, content = as_file([picture], None, 170)
        source = f"data:{_MEDIA[kind]};base64,{base64.b64encode(content).decode()}"
        tags.append(f'<img alt="{html.plain(picture.description)}" src="{source}">')
    return f'<div class="pictures">{"".join(tags)}</div>'


def full_name(model: str) -> str:
    """Name a model, to open a line."""
    return capital(title(model))


def in_full(note: str) -> str:
    """Spell out the short name of a model that opens a note."""
    pattern = f"^({'|'.join(TITLES)})(?=:| is left out)"
    return type(note)(re.sub(pattern, lambda found: full_name(found[0]), note))


def totals(portfolio: Portfolio) -> Grid:
    """Tabulate the data."""
    words, floor, exposure = portfolio.words, "at least " * portfolio.at_least, portfolio.exposure
    rows = {words.policies: amount(portfolio.policies)}
    rows[words.claims] = floor + amount(portfolio.claims)
    if exposure:
        rows["exposure" + (f", {plural(words.unit)}" if words.unit else "")] = amount(exposure)
    rows[f"{words.claims} {per(words, bool(exposure))}"] = floor + significant(portfolio.rate, 4)
    if not (exposure or portfolio.at_least) and portfolio.variance >= 0:
        rows["their variance"] = significant(portfolio.variance, 4)
    return Grid(["Data", "Value"], [[capital(name), value] for name, value in rows.items()])


def _section(study: Study, level: int) -> str:
    fits, best = study.fits, study.fits[0]
    words = best.sample.words
    doubts, remarks = noted([], list(map(in_full, notes.of_study(study))))
    before: list[Block] = [
        doubts,
        *[verdict(fits)] * study.compared,
        Heading("Data"),
        totals(best.portfolio),
        Heading("Comparison" if len(fits) > 1 else "Goodness of fit"),
        f"Fitted by {how(best)}. A lower AIC is better; a small p-value rejects.",
        summaries.ranking(fits, full_name),
        Heading(f"Observed and expected {words.policies}"),
        summaries.frequencies({fit.model: fit.cells for fit in fits}, words, full_name),
    ]
    reading = (
        f"A bar that ends below the zero line has more {words.policies} than the model expects; "
        "one that ends above it has fewer."
    )
    parts = [html.render(before, level), images(plots.of_fits(fits))]
    parts.append(html.render([reading, Heading("Estimates"), *notes.why_rate_differs(best)], level))
    parts += [html.render(_estimates(fit), level + 1) for fit in fits]
    after = [*_premiums(study), *[Heading("Notes"), remarks] * (remarks != Notes([]))]
    return "\n".join([*parts, html.render(after, level)])


def _estimates(fit: FitRecord) -> list[Block]:
    header, rows, _ = summaries.estimates(fit)
    for row in rows:
        row.append(meaning(fit.model, row[0], fit.sample.words, bool(fit.sample.exposure)))
    table = Grid([*header, "Meaning"], rows, (0, len(header)))
    return [Heading(full_name(fit.model)), table, *summaries.zeros_line(fit)]


def _premiums(study: Study) -> list[Block]:
    if study.premiums is None:
        return []
    (model, table), sample = study.premiums, study.fits[0].sample
    words = sample.words
    unit = plural(words.unit) if words.unit else "exposure" if sample.exposure else "periods"
    rate = f"{significant(table.rate, 4)} {words.claims} {per(words, bool(sample.exposure))}"
    return [
        Heading(
            "Bonus-malus" if words.claim == "claim" else f"What a {words.policy}'s record says"
        ),
        f"The rate to expect of a {words.policy} with a given record, as a multiple of the average "
        f"of {rate}. From the {title(model)} model."
        + " A period is the time that the data cover."
        * (unit == "periods"),
        summaries.premiums(table, capital(unit), words),
    ]
