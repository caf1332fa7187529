"""Results to standard output, notes to standard error, and files written whole or not at all."""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._show import text
from .._show.blocks import Block, Notes
from .._show.figures import Picture, as_file
from .._words import Doubt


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


def check_targets(source: str, targets: Iterable[str | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace something."""
    paths = [Path(target) for target in targets if target is not None]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("two outputs have the same path")
    for path in paths:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        if path.exists() and os.path.exists(source) and path.samefile(source):
            raise InputError(f"cannot write {path}: it is the input file")
        if not path.resolve().parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")


def check_picture(path: str | None) -> None:
    """Refuse a picture in a format that is not offered."""
    if path is not None and Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot needs a name that ends in .png, .svg or .pdf, not {path}")


def save_views(
    options: argparse.Namespace, pictures: Callable[[], Sequence[Picture]], page: Callable[[], str]
) -> None:
    """Save what --plot and --report ask for."""
    files, notes = {}, list[str]()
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


def save(files: Mapping[str, bytes]) -> None:
    """Write all files beside their targets first, and only then move them into place."""
    staged: dict[Path, Path] = {}
    name = ""
    try:
        for name, content in files.items():
            target = Path(name).resolve()
            draft = target.with_name(f".claimcounts-{os.urandom(8).hex()}")
            staged[draft] = target
            draft.write_bytes(content)
            if target.exists():
                draft.chmod(target.stat().st_mode)
        for draft, target in staged.items():
            draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}") from None
    finally:
        for draft in staged:
            with suppress(OSError):
                draft.unlink()
