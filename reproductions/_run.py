"""Find the sources, run them and report."""

from __future__ import annotations

import argparse
import io
import json
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

from . import _corrections, _expected, _files, _output
from ._cells import Source, Table

_HOME = Path(__file__).parent
_FORMAT = 1
_NEEDS_MATPLOTLIB = "Matplotlib. Install it with: pip install matplotlib"


def load(name: str) -> dict[str, Any]:
    """Read the printed values of a source, or as ``expected/name`` its expected statuses."""
    try:
        data = json.loads((_HOME / f"{name}.json").read_text("utf-8"))
    except (OSError, ValueError) as error:
        raise SystemExit(f"cannot read {name}.json: {error}") from None
    if data.get("format") != _FORMAT:
        raise SystemExit(f"{name}.json has format {data.get('format')}, not {_FORMAT}")
    return data


def tables(name: str, data: dict[str, Any]) -> Iterator[Table]:
    """Run the script of a source, and hold its cells to their expected statuses."""
    return _expected.judged(_computed(name, data), load(f"expected/{name}")["rows"])


def _computed(name: str, data: dict[str, Any]) -> Iterator[Table]:
    try:
        found = import_module(f"{__package__}.{name}").reproduce(data)
        yield from _corrections.marked(found, data.get("corrections", {}))
    except Exception as error:  # from a damaged data file, or an estimator that gives up or errs
        cell = _expected.failure(f"{type(error).__name__}: {error}")
        yield Table("Remaining tables", [""], {"run": [cell]}, "The remaining tables")


def _accept(names: Sequence[str]) -> None:
    texts = {name: _expected.as_text(_computed(name, load(name)), _FORMAT) for name in names}
    for name, text in texts.items():
        (_HOME / "expected" / f"{name}.json").write_text(text, "utf-8")


def _source(name: str) -> Source:
    data = load(name)
    return Source(data["source"], data["title"], list(tables(name, data)))


def _panels(name: str) -> dict[str, Sequence[float]]:
    module = import_module(f"{__package__}.{name}")
    return module.figures(load(name)) if hasattr(module, "figures") else {}


def _draw(names: Sequence[str], target: str | BinaryIO) -> None:
    from ._figures import draw

    panels = {caption: heights for name in names for caption, heights in _panels(name).items()}
    if not panels:
        raise ValueError("this source has none")
    draw(panels, target)


def _with_figures(name: str, source: Source) -> Source:
    if not _panels(name):
        return source
    try:
        _draw([name], picture := io.BytesIO())
    except ImportError:
        print(f"The figures are left out. They need {_NEEDS_MATPLOTLIB}", file=sys.stderr)
        return source
    return source._replace(figures=picture.getvalue())


def _parser(names: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m reproductions", description="Recompute the sources' printed numbers."
    )
    add = parser.add_argument
    add("sources", nargs="*", metavar="SOURCE", help=f"{_listed(names)}; all by default")
    add("--out", metavar="DIR", help="also write each table as CSV, the figures and one page")
    add("--json", action="store_true", help="print a record for each compared number")
    add("--figures", metavar="PNG", help="also draw the figures to this file")
    add("--accept", action="store_true", help="expect today's statuses from now on")
    return parser


def _listed(names: Sequence[str]) -> str:
    return ", ".join(name.replace("_", "-") for name in names)


def main(script: str | None = None, argv: Sequence[str] | None = None) -> int:
    """Run the source whose script has the given path, those named, or all; give the exit status."""
    paths = [Path(script)] if script else [*_HOME.glob("*.json"), *_HOME.glob("expected/*.json")]
    known = sorted({path.stem for path in paths})
    parser = _parser(known)
    options = parser.parse_intermixed_args(argv)
    named = {word.lower().replace("-", "_"): word for word in options.sources}
    for name, word in named.items():
        if name not in known:
            parser.error(f"there is no source {word!r} here; choose from {_listed(known)}")
    names = list(named) or known
    if options.accept:
        _accept(names)
    if options.figures:
        try:
            _draw(names, options.figures)
        except ImportError:
            parser.error(f"--figures needs {_NEEDS_MATPLOTLIB}")
        except (OSError, ValueError) as error:
            parser.error(f"cannot draw the figures: {error}")

    sources = [_source(name) for name in names]
    if options.out is not None:
        try:
            page = _files.write(list(map(_with_figures, names, sources)), options.out)
        except OSError as error:
            parser.error(f"cannot write {error.filename or options.out}: {error.strerror}")
        print(f"The tables are in {page}, and as CSV beside it.", file=sys.stderr)

    records = [record for source in sources for record in _output.all_records(source)]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # the formulas have Greek letters
    print(
        json.dumps(records, indent=1, allow_nan=False) if options.json else _output.report(sources)
    )
    return int(any(record["status"] == "mismatch" for record in records))
