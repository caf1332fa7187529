"""`claimcounts fit`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .._counts import Counts, with_notes
from .._errors import FitError, InputError
from .._families import FAMILIES
from .._results.comparison import Comparison, compare, study_of
from .._results.fit import Fit, fit
from .._show import figures, notes, plain, plots, summaries
from .._show.blocks import Block, Heading, noted, prefixed
from . import output
from .options import (
    add_command,
    add_portfolio,
    add_wording,
    assignments,
    chosen_words,
    load,
    page_title,
)

Result = Fit | Comparison
_PICTURE_FORMATS = ("png", "svg", "pdf")
_MOST_PLOTTED = 40

_EXAMPLES = """\
  claimcounts fit thyrion                             compare all models
  claimcounts fit thyrion --model delaporte --json    one model, for a program to read
  claimcounts fit simon --model negbin --zeros truncated
  claimcounts fit policies.xlsx --claims ClaimNb --exposure Years --by Region
  claimcounts fit motor.csv --plot motor.png --report motor.html"""


def add_to(commands: Any) -> None:
    """Describe the command."""
    parser = add_command(commands, "fit", run, _EXAMPLES)
    models = ", ".join(FAMILIES)
    parser.add_argument(
        "--model",
        action="append",
        choices=FAMILIES,
        metavar="M",
        help=f"one of {models}. Repeat it to compare some; leave it out to compare all",
    )
    parser.add_argument(
        "--method",
        default="mle",
        metavar="M",
        help="mle (default), moments, zero-class, ruohonen, simon or zamani-ismail",
    )
    parser.add_argument(
        "--fixed", action="append", metavar="NAME=VALUE", help="hold a parameter of the one --model"
    )
    add_portfolio(parser).add_argument("--by", metavar="COL", help="fit each value of this column")
    parser.add_argument("--json", action="store_true", help="print JSON in place of tables")
    parser.add_argument("--plot", metavar="OUT.png", help="save the pictures as png, svg or pdf")
    parser.add_argument("--report", metavar="OUT.html", help="save one page with everything")
    add_wording(parser)


def run(options: argparse.Namespace) -> int:
    """Fit one model to a portfolio, or compare several."""
    output.check_targets(options.data, [options.plot, options.report])
    if options.plot is not None and _format(options.plot) not in _PICTURE_FORMATS:
        raise InputError(f"--plot needs a name that ends in .png, .svg or .pdf, not {options.plot}")
    if options.fixed and len(options.model or []) != 1:
        raise InputError("--fixed needs exactly one --model")
    data = load(options)
    if isinstance(data, Counts):
        result = _fit(data, options)
        study = study_of(result)
        _save(result, [], options)
        if options.json:
            output.show_json(plain.of_study(study), notes.of_study(study))
        else:
            output.show(summaries.of_study(study))
        return 0

    results, skipped = {}, dict(data.skipped)
    remarks = list(data.notes)
    for key, counts in data.items():
        try:
            own = [note for note in counts.notes if note not in data.notes]
            results[key] = _fit(with_notes(counts, own), options)
        except (FitError, InputError) as error:
            skipped[key] = str(error)
            remarks.append(f"Segment {key} has no fit: {str(error).rstrip('.')}.")
    if not results:
        raise FitError(f"no segment has a fit: {next(iter(skipped.values()))}")
    _save(results, remarks, options)
    studies = {key: study_of(result) for key, result in results.items()}
    every = remarks + [
        prefixed(f"Segment {key}", note) for key in studies for note in notes.of_study(studies[key])
    ]
    if options.json:
        segments = {key: plain.of_study(study) for key, study in studies.items()}
        segments |= {key: {"fits": [], "error": reason} for key, reason in skipped.items()}
        output.show_json(plain.document(segments=segments, notes=remarks), every)
        return 0
    blocks: list[Block] = []
    for key, study in studies.items():
        blocks += [Heading(f"== Segment {key} =="), *summaries.results(study)]
    output.show(noted(blocks, every))
    return 0


def _fit(counts: Counts, options: argparse.Namespace) -> Result:
    counts = with_notes(counts, counts.notes, chosen_words(options, counts.words))
    zeros = options.zeros or "observed"
    if options.model and len(options.model) == 1:
        fixed = assignments(options.fixed, "--fixed")
        return fit(counts, options.model[0], options.method, zeros, fixed)
    return compare(counts, options.model, method=options.method, zeros=zeros)


def _format(path: str) -> str:
    return Path(path).suffix.lower().lstrip(".")


def _save(
    result: Result | dict[Any, Result], remarks: list[str], options: argparse.Namespace
) -> None:
    files = {}
    panels = result if isinstance(result, dict) else {None: result}
    studies = (
        [study_of(panel) for panel in panels.values()] if options.plot or options.report else []
    )
    if options.plot is not None:
        if len(panels) > _MOST_PLOTTED:
            raise InputError(f"--plot draws {_MOST_PLOTTED} segments at most; --report takes more")
        pictures = [picture for study in studies for picture in plots.of_fits(study.fits)]
        files[options.plot] = figures.as_file(pictures, _format(options.plot), 130)[1]
    if options.report is not None:
        from .._results.report import report

        title = page_title(options, options.data, studies[0].fits[0].sample.words)
        files[options.report] = report(result, title, remarks).encode("utf-8", "replace")
    output.save(files)
