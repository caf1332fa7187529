"""Results to standard output, notes to standard error, and views to files."""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._base.errors import InputError
from .._base.words import WarningNote
from .._base.writing import check_targets, save
from .._typeset import text
from .._typeset.blocks import Block, Notes

if TYPE_CHECKING:
    from .._show.view import View

_OUTPUTS = ("plot", "report", "save", "out")  # the flags that name a file to write


def add_options(parser: argparse.ArgumentParser, pictures: bool = True) -> None:
    """Add the flags that `present` follows."""
    add = parser.add_argument
    add("--json", action="store_true", help="print JSON in place of tables")
    if pictures:
        add("--plot", metavar="OUT.png", help="save the pictures as png, svg or pdf")
        add("--report", metavar="OUT.html", help="save an HTML report")
    else:
        parser.set_defaults(plot=None, report=None)


def present(
    view: View, options: argparse.Namespace, others: Mapping[str, bytes] | None = None
) -> None:
    """Save what --plot and --report ask for, with any other files; then print the result."""
    files, notes = dict(others or {}), list[str]()
    if options.plot is not None:
        from .._show.figures import as_file

        drawn = as_file(view.pictures(), Path(options.plot).suffix.lower()[1:], 130)
        files[options.plot] = drawn.content
        if drawn.missing:
            notes.append(
                f"No font here has {drawn.missing[:10]}, so the picture gives their Unicode "
                "numbers. A browser can show them: use --plot with .svg, or --report."
            )
    if options.report is not None:
        path = options.data
        name = "standard input" if path == "-" else os.path.basename(os.path.abspath(path))
        page = view.to_page(options.title or f"{view.title}: {name}")
        files[options.report] = page.encode("utf-8", "replace")
    summary = [] if options.json else view.summary()  # if it fails, nothing is written
    fields = view.to_dict() if options.json else {}
    save(files)
    warn(notes)
    if options.json:
        show_json(fields, view.notes)
    else:
        show(summary)


def show(blocks: Sequence[Block]) -> None:
    """Print a summary."""
    notes = [note for block in blocks if isinstance(block, Notes) for note in block.items]
    show_text(text.render(block for block in blocks if not isinstance(block, Notes)), notes)


def show_json(record: Any, notes: Sequence[str] = ()) -> None:
    """Print strict JSON."""
    show_text(json.dumps(record, indent=2, allow_nan=False), notes)


def show_text(results: str, notes: Sequence[str]) -> None:
    """Print the warnings, then the results, and then the other notes."""
    warn(note for note in notes if isinstance(note, WarningNote))
    print(results, flush=True)
    warn(note for note in notes if not isinstance(note, WarningNote))


def warn(notes: Iterable[str]) -> None:
    """Print notes to standard error."""
    if lines := text.render([Notes(list(notes))]):
        print(lines, file=sys.stderr, flush=True)


def check_paths(options: argparse.Namespace, *inputs: str | None) -> None:
    """Refuse, before any work, an output that cannot be written or would replace an input."""
    for source in inputs:
        if source is not None:
            check_targets(source, [getattr(options, name, None) for name in _OUTPUTS])
    plot = getattr(options, "plot", None)
    if plot is not None and Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot needs a name that ends in .png, .svg or .pdf, not {plot}")
