"""Find the sources, run them and report."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from . import _expected, _output
from ._cells import Table

_HOME = Path(__file__).parent
_FORMAT = 1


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
        for table in import_module(f"{__package__}.{name}").reproduce(data):
            if any(len(row) != len(table.columns) for row in table.rows.values()):
                raise ValueError(f"a row of {table.title} has too few or too many cells")
            yield table
    except Exception as error:  # from a damaged data file, or an estimator that gives up or errs
        cell = _expected.failure(f"{type(error).__name__}: {error}")
        yield Table("Remaining tables", [""], {"run": [cell]})


def _accept(names: Sequence[str]) -> None:
    texts = {name: _expected.as_text(_computed(name, load(name)), _FORMAT) for name in names}
    for name, text in texts.items():
        (_HOME / "expected" / f"{name}.json").write_text(text, "utf-8")


def _draw(names: Sequence[str], path: str) -> None:
    from ._figures import draw

    panels = {}
    for name in names:
        module = import_module(f"{__package__}.{name}")
        if hasattr(module, "figures"):
            panels.update(module.figures(load(name)))
    if not panels:
        raise ValueError("this source has none")
    draw(panels, path)


def main(script: str | None = None, argv: Sequence[str] | None = None) -> int:
    """Run the source whose script has the given path, or all, and return the exit status."""
    parser = argparse.ArgumentParser(description="Recompute the sources' printed numbers.")
    parser.add_argument("--json", action="store_true", help="print a record for each number")
    parser.add_argument("--figures", metavar="PNG", help="also draw the figures to this file")
    parser.add_argument("--accept", action="store_true", help="expect today's statuses from now on")
    options = parser.parse_args(argv)
    paths = [Path(script)] if script else [*_HOME.glob("*.json"), *_HOME.glob("expected/*.json")]
    names = sorted({path.stem for path in paths})
    if options.accept:
        _accept(names)
    if options.figures:
        try:
            _draw(names, options.figures)
        except ImportError:
            parser.error("--figures needs Matplotlib: pip install 'claimcounts[plot]'")
        except (OSError, ValueError) as error:
            parser.error(f"cannot draw the figures: {error}")

    records: list[dict[str, Any]] = []
    blocks = [_output.LEGEND]
    for name in names:
        data = load(name)
        blocks.append(f"{data['title']}\n{'=' * len(data['title'])}")
        for table in tables(name, data):
            records += _output.records(data["source"], table)
            blocks.append(_output.text(table))

    blocks.append(_output.summary(records))
    print(json.dumps(records, indent=1, allow_nan=False) if options.json else "\n\n".join(blocks))
    return int(any(record["status"] == "mismatch" for record in records))
