"""`claimcounts fit`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from .._base.counts import Counts, with_notes
from .._base.errors import FitError, InputError
from .._base.threads import progress_bar
from .._base.writing import check_targets
from .._families import FAMILIES
from .._results.comparison import compare, study_of
from .._results.fit import fit
from .._results.report import full_study
from .._results.segments import Result, name_of, overview
from .._show import fit_page, notes, plain, plots, segments, summaries
from .._show.records import Study
from . import output
from .options import (
    add_command,
    add_portfolio,
    add_wording,
    assignments,
    chosen_words,
    count_range,
    find_data,
    load,
    page_title,
)

if TYPE_CHECKING:
    from .._reading import Segments

_EXAMPLES = """\
  claimcounts fit thyrion                             compare all models
  claimcounts fit thyrion --model delaporte --json    one model, for a program to read
  claimcounts fit simon --model negbin --zeros truncated
  claimcounts fit policies.xlsx --claims ClaimNb --exposure Years --by Region Cover
  claimcounts fit repeaters.csv --within 2:           only two or more were recorded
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
    parser.add_argument(
        "--within",
        type=count_range,
        metavar="LOW:HIGH",
        help="only counts in this range could be seen, such as 2: or :3",
    )
    add_portfolio(parser, by=True)
    parser.add_argument("--brief", action="store_true", help="with --by, print only the overview")
    parser.add_argument("--json", action="store_true", help="print JSON in place of tables")
    parser.add_argument("--plot", metavar="OUT.png", help="save the pictures as png, svg or pdf")
    parser.add_argument("--report", metavar="OUT.html", help="save one page with everything")
    add_wording(parser)


def run(options: argparse.Namespace) -> int:
    """Fit one model to a portfolio, or compare several."""
    find_data(options)
    check_targets(options.data, [options.plot, options.report])
    output.check_picture(options.plot)
    if options.fixed and len(options.model or []) != 1:
        raise InputError("--fixed needs exactly one --model")
    data = load(options)
    if isinstance(data, Counts):
        _whole(data, options)
    else:
        _by_segment(data, options)
    return 0


def _whole(counts: Counts, options: argparse.Namespace) -> None:
    study = _study(_fit(counts, options), options)
    title = page_title(options, options.data, study.fits[0].sample.words)
    output.save_views(
        options, lambda: plots.of_fits(study.fits), lambda: fit_page.of_study(study, title, ())
    )
    if options.json:
        output.show_json(plain.of_study(study), notes.of_study(study))
    else:
        output.show(summaries.of_study(study))


def _by_segment(data: Segments, options: argparse.Namespace) -> None:
    results: dict[Any, Result] = {}
    skipped = {name_of(key): reason for key, reason in data.skipped.items()}
    remarks = list(data.notes)
    with progress_bar("fitting", len(data)) as show:
        for done, (key, counts) in enumerate(data.items()):
            try:
                own = [note for note in counts.notes if note not in data.notes]
                results[key] = _fit(with_notes(counts, own), options)
            except (FitError, InputError) as error:
                skipped[name_of(key)] = str(error)
                remarks.append(f"Segment {name_of(key)} has no fit: {str(error).rstrip('.')}.")
            show(done)
    if not results:
        raise FitError(f"no segment has a fit: {next(iter(skipped.values()))}")
    if len(results) < len(data):
        remarks.append("The total and the test leave out the segments that have no fit.")
    shown = overview(results, lambda result: _study(result, options), options.by, remarks)
    title = page_title(options, options.data, shown.segments[0].study.fits[0].sample.words)
    output.save_views(
        options, lambda: segments.pictures(shown), lambda: fit_page.of_overview(shown, title)
    )
    if options.json:
        output.show_json(plain.of_overview(shown, skipped), segments.all_notes(shown))
    else:
        output.show(segments.summary(shown, not options.brief))


def _study(result: Result, options: argparse.Namespace) -> Study:
    return (full_study if options.report else study_of)(result, every_check=options.json)


def _fit(counts: Counts, options: argparse.Namespace) -> Result:
    counts = with_notes(counts, counts.notes, chosen_words(options, counts.words))
    zeros = options.zeros or "observed"
    if options.model and len(options.model) == 1:
        fixed = assignments(options.fixed, "--fixed")
        return fit(counts, options.model[0], options.method, zeros, fixed, within=options.within)
    return compare(counts, options.model, method=options.method, zeros=zeros, within=options.within)
