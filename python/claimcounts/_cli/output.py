"""Results to standard output, notes to standard error, and views to files."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._base.errors import InputError
from .._base.words import Doubt
from .._base.writing import save
from .._show import text
from .._show.blocks import Block, Notes
from .._show.figures import Picture, as_file


def show(blocks: Sequence[Block]) -> None:
    """Print a summary."""
    notes = [note for block in blocks if isinstance(block, Notes) for note in block.items]
    show_text(text.render(block for block in blocks if not isinstance(block, Notes)), notes)


def show_json(record: Any, notes: Sequence[str] = ()) -> None:
    """Print strict JSON."""
    show_text(json.dumps(record, indent=2, allow_nan=False), notes)


def show_text(results: str, notes: Sequence[str]) -> None:
    """Print the doubts, the results, and the other notes."""
    warn(note for note in notes if isinstance(note, Doubt))
    print(results, flush=True)
    warn(note for note in notes if not isinstance(note, Doubt))


def warn(notes: Iterable[str]) -> None:
    """Print notes."""
    if lines := text.render([Notes(list(notes))]):
        print(lines, file=sys.stderr, flush=True)


def check_picture(path: str | None) -> None:
    """Refuse a picture in a format that is not offered."""
    if path is not None and Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot needs a name that ends in .png, .svg or .pdf, not {path}")


def save_views(
    options: argparse.Namespace,
    pictures: Callable[[], Sequence[Picture]],
    page: Callable[[], str],
    others: Mapping[str, bytes] | None = None,
) -> None:
    """Save what --plot and --report ask for, and any other files."""
    files, notes = dict(others or {}), list[str]()
    if options.plot is not None:
        drawn = as_file(pictures(), Path(options.plot).suffix.lower()[1:], 130)
        files[options.plot] = drawn.content
        if drawn.missing:
            notes.append(
                f"No font here has {drawn.missing[:10]}, so the picture gives their Unicode "
                "numbers. A browser can show them: use --plot with .svg, or --report."
            )
    if options.report is not None:
        files[options.report] = page().encode("utf-8", "replace")
    save(files)
    warn(notes)
