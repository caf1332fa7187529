"""`claimcounts fit`."""

from __future__ import annotations

import argparse
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._counts import Counts
from .._errors import FitError, InputError
from .._estimators.entry import fit
from .._families import FAMILIES
from .._fit import Fit
from .._inference.comparison import Comparison, compare
from .._show import summaries, text
from .._show.blocks import Block, Heading, Notes
from .._show.records import record
from . import output
from .options import add_command, add_portfolio, assignments, load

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
        _save(result, [], options)
        if options.json:
            output.show_json(_record(result))
            output.warn(result.notes)
        else:
            output.show(_blocks(result))
        return 0

    results, skipped = {}, dict(data.skipped)
    notes = list(data.notes)
    for key, counts in data.items():
        try:
            own = [note for note in counts.notes if note not in data.notes]
            results[key] = _fit(counts._noted(own), options)
        except (FitError, InputError) as error:
            skipped[key] = str(error)
            notes.append(f"Segment {key} has no fit: {str(error).rstrip('.')}.")
    if not results:
        raise FitError(f"no segment has a fit: {next(iter(skipped.values()))}")
    _save(results, notes, options)
    if options.json:
        segments = {key: _record(result) for key, result in results.items()}
        segments |= {key: {"fits": [], "error": reason} for key, reason in skipped.items()}
        output.show_json(record(segments=segments, notes=notes))
        output.warn([*notes, *_segment_notes(results)])
        return 0
    blocks: list[Block] = []
    for key, result in results.items():
        tables = [block for block in _blocks(result) if not isinstance(block, Notes)]
        blocks += [Heading(f"== Segment {key} =="), *tables]
    output.show([*blocks, Notes([*notes, *_segment_notes(results)])])
    return 0


def _fit(counts: Counts, options: argparse.Namespace) -> Result:
    zeros = options.zeros or "observed"
    if options.model and len(options.model) == 1:
        fixed = assignments(options.fixed, "--fixed")
        return fit(counts, options.model[0], options.method, zeros, fixed)
    return compare(counts, options.model, method=options.method, zeros=zeros)


def _blocks(result: Result) -> list[Block]:
    return summaries.of_fit(result) if isinstance(result, Fit) else summaries.of_comparison(result)


def _record(result: Result) -> dict[str, Any]:
    if isinstance(result, Fit):
        return record(fits=[result.to_dict()], notes=result.notes)
    return result.to_dict()


def _segment_notes(results: dict[Any, Result]) -> Iterator[str]:
    for key, result in results.items():
        yield from (f"Segment {key}: {note}" for note in result.notes)


def _format(path: str) -> str:
    return Path(path).suffix.lower().lstrip(".")


def _save(
    result: Result | dict[Any, Result], notes: list[str], options: argparse.Namespace
) -> None:
    files = {}
    if options.plot is not None:
        files[options.plot] = _picture(result, _format(options.plot))
    if options.report is not None:
        from .._show.report import report

        name = "standard input" if options.data == "-" else Path(options.data).name
        page = report(result, f"Claim counts: {name}", notes)
        files[options.report] = page.encode("utf-8", "replace")
    output.save(files)


def _picture(result: Result | dict[Any, Result], kind: str) -> bytes:
    from .._show.plots import new_figure

    panels = result if isinstance(result, dict) else {None: result}
    if len(panels) > _MOST_PLOTTED:
        raise InputError(f"--plot draws {_MOST_PLOTTED} segments at most; --report takes more")
    figure, buffer = new_figure(len(panels), 2), io.BytesIO()
    rows = figure.subfigures(len(panels), 1, squeeze=False)[:, 0]
    for row, (key, panel) in zip(rows, panels.items(), strict=True):
        panel.plot(row.subplots(1, 2))
        if key is not None:
            row.suptitle(text.printable(f"Segment {key}")[:90], parse_math=False, weight="bold")
    figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()
