"""Find the sources, run them and report."""

from __future__ import annotations

import argparse
import json
import math
from collections import Counter
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from claimcounts import FitError, InputError

from . import _output
from ._cells import Cell, Table
from ._fits import InconsistentFitError

_HOME = Path(__file__).parent
_FORMAT = 1


def load(name: str) -> dict[str, Any]:
    """Read the printed values of a source."""
    data = json.loads((_HOME / f"{name}.json").read_text("utf-8"))
    if data.get("format") != _FORMAT:
        raise SystemExit(f"{name}.json has format {data.get('format')}, not {_FORMAT}")
    return data


def tables(name: str, data: dict[str, Any]) -> list[Table]:
    """Run the script of a source. An estimator that gives up or errs is a mismatch."""
    done: list[Table] = []
    try:
        done.extend(import_module(f"{__package__}.{name}").reproduce(data))
    except (FitError, InputError, InconsistentFitError) as error:
        cell = Cell("nan", math.nan, "failed", "mismatch", str(error))
        done.append(Table("Remaining tables", [""], {"run": [cell]}))
    return done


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
    options = parser.parse_args(argv)
    paths = [Path(script)] if script else sorted(_HOME.glob("*.json"))
    if options.figures:
        try:
            _draw([path.stem for path in paths], options.figures)
        except ImportError:
            parser.error("--figures needs Matplotlib: pip install 'claimcounts[plot]'")
        except (OSError, ValueError) as error:
            parser.error(f"cannot draw the figures: {error}")

    records: list[dict[str, Any]] = []
    blocks = [_output.LEGEND]
    for path in paths:
        data = load(path.stem)
        blocks.append(f"{data['title']}\n{'=' * len(data['title'])}")
        for table in tables(path.stem, data):
            records += _output.records(data["source"], table)
            blocks.append(_output.text(table))

    tally = Counter(record["status"] for record in records)
    statuses = ("match", "explained", "unexplained", "mismatch")
    blocks.append(f"{len(records)} numbers: " + ", ".join(f"{tally[s]} {s}" for s in statuses))
    print(json.dumps(records, indent=1, allow_nan=False) if options.json else "\n\n".join(blocks))
    return 1 if tally["mismatch"] else 0
