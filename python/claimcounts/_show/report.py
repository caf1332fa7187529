"""One self-contained page on a portfolio, or on each of its segments."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Mapping
from html import escape
from importlib import resources
from typing import Any

import numpy as np

from .. import __version__
from .._errors import InputError
from .._fit import Fit
from .._inference.comparison import Comparison
from .._inference.information import LIKELIHOOD_METHODS
from .._threads import run_chunks
from .._validate import MAX_CLAIMS
from . import html, summaries
from .blocks import Block, Heading, Notes, Table, decimals, significant
from .plots import new_figure, plot_fits

_PICTURES = {"rootogram": "Hanging rootogram", "log": "Observed and fitted policies, log scale"}
_MOST_STEPS = 10_000  # of a recursion, roughly, in one likelihood
_READING = (
    "A bar that ends below the zero line has more policies than the model expects; one that ends "
    "above it has fewer."
)


def report(
    result: Fit | Comparison | Mapping[Any, Fit | Comparison],
    title: str = "Claim counts",
    notes: Iterable[str] = (),
) -> str:
    """Write a page with the data, the comparison, the estimates, the plots and the premiums.

    Parameters
    ----------
    result : Fit, Comparison, or a mapping of them
        A mapping gives one section a segment.
    title : str
        The page's heading. Like every name, it stays plain text.
    notes : iterable of str
        Remarks to put below the heading.

    Returns
    -------
    str
        HTML that needs no other file and runs no script. Save it as UTF-8.
    """
    body = [html.render([Heading(title), Notes(list(notes))], 1)]
    if isinstance(result, Mapping):
        segments = list(result.items())

        def add(chunk: slice) -> None:
            key, segment = segments[chunk.start]
            body.extend([html.render([Heading(f"Segment {key}")], 2), _section(segment, 3)])

        run_chunks(add, len(segments), 1, 1, "report")
    else:
        body.append(_section(result, 2))
    style = resources.files("claimcounts").joinpath("_data/report.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n"
        + "\n".join(body)
        + f"\n<footer>Made with claimcounts {__version__}</footer>\n</body>\n</html>\n"
    )


def _section(result: Fit | Comparison, level: int) -> str:
    if not isinstance(result, Fit | Comparison):
        raise InputError(f"a report needs a Fit or a Comparison, not {type(result).__name__}")
    fits = [result] if isinstance(result, Fit) else list(result)
    before: list[Block] = [result.verdict] if isinstance(result, Comparison) else []
    before += [
        Heading("Data"),
        _data(fits[0]),
        Heading("Comparison" if len(fits) > 1 else "Goodness of fit"),
        f"Fitted by {summaries.how(fits[0])}. A lower AIC is better; a small p-value rejects.",
        summaries.ranking(fits),
        Heading("Observed and expected policies"),
        summaries.frequencies(fits),
    ]
    parts = [html.render(before, level), _pictures(fits)]
    parts.append(html.render([_READING, Heading("Estimates")], level))
    parts += [html.render(_estimates(fit), level + 1) for fit in fits]
    after = _premiums(fits)
    if notes := result.notes:
        after += [Heading("Notes"), Notes(notes)]
    return "\n".join([*parts, html.render(after, level)])


def _data(fit: Fit) -> Table:
    counts = fit.counts
    floor = "at least " * counts.open_last
    rows = [["Policies", f"{counts.n:,}"], ["Claims", f"{floor}{counts.total_claims:,}"]]
    if counts.has_exposure:
        rows.append(["Exposure", decimals(counts.total_exposure)])
        rows.append(["Claims a unit of exposure", floor + significant(counts.mean, 4)])
    else:
        rows.append(["Mean", floor + significant(counts.mean, 4)])
        rows.append(["Variance", floor + significant(counts.variance, 4)])
    return Table(["Portfolio", "Value"], rows)


def _estimates(fit: Fit) -> list[Block]:
    claims = fit.counts._claims
    steps = claims[-10:].sum() if fit.counts.has_exposure else claims[-1]
    slow = fit._family.recursive and int(steps) > _MOST_STEPS
    wanted = fit.method in LIKELIHOOD_METHODS and not slow
    table = summaries.estimates(fit, fit.confint() if wanted else None)
    excuse = ["Intervals are slow at counts this large, and are left out; confint() gives them."]
    return [Heading(summaries.title(fit)), table, *excuse * slow, *summaries.zeros_line(fit)]


def _premiums(fits: list[Fit]) -> list[Block]:
    rated = [fit for fit in fits if fit._family.scales_with_exposure and fit._working[0]]
    if not rated:
        return [Heading("Bonus-malus"), "This fit has no claim rate from which to make a table."]
    fit, counts = rated[0], rated[0].counts
    usual = counts.total_exposure / counts.n
    in_years = 0.02 < usual < 4  # otherwise days, say, or whole portfolios
    rows = (1.0 if in_years else float(f"{usual:.2g}")) * np.arange(1, 6)
    columns: Any = 4
    if counts.mean * rows[0] > 3:  # records of 0 to 4 claims would be out of the question
        columns = np.unique(np.minimum(np.round(counts.mean * rows), MAX_CLAIMS))
    unit = "A year is one unit of exposure." if in_years else "Exposure is in the file's own unit."
    table = summaries.of_bonus_malus(
        fit.bonus_malus(rows, columns), "Years" if in_years else "Exposure"
    )
    return [Heading("Bonus-malus"), f"From the {fit._family.title} model. {unit}", *table]


def _pictures(fits: list[Fit]) -> str:
    images = []
    for kind, description in _PICTURES.items():
        figure, buffer = new_figure(1, 1), io.BytesIO()
        plot_fits(fits, figure.add_subplot(), kind)
        figure.savefig(buffer, format="png", dpi=170, metadata={"Software": None})
        data = base64.b64encode(buffer.getvalue()).decode()
        images.append(f'<img alt="{description}" src="data:image/png;base64,{data}">')
    return f'<div class="pictures">{"".join(images)}</div>'
