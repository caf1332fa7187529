"""`claimcounts impact`."""

from __future__ import annotations

import argparse
from typing import Any

from . import output
from .options import add_command, add_row_options, add_unseen, row_options

_EXAMPLES = """\
  claimcounts impact old.json rates.xlsx motor.csv --report impact.html
  claimcounts impact old.json new.json motor.csv --by Zone Age
  claimcounts impact Premium plan.json motor.csv                a column of rates"""


def add_to(commands: Any) -> None:
    """Describe the command."""
    parser = add_command(commands, "impact", run, _EXAMPLES)
    add = parser.add_argument
    for name in ("old", "new"):
        add(name, metavar=name.upper(), help=f"the {name} rates: a tariff, a plan, or a column")
    add("data", metavar="FILE", help="the rows, which need no claims; or - for standard input")
    meaning = "show the change by these columns; a report uses every rating factor by default"
    add("--by", action="extend", nargs="+", default=[], metavar="COL", help=meaning)
    add("--title", metavar="TEXT", help="the heading of the HTML report")
    add_unseen(parser)
    output.add_options(parser)
    add = add_row_options(parser, as_fitted=True).add_argument
    add("--drop-missing", action="store_true", help="leave out rows with missing values")


def run(options: argparse.Namespace) -> int:
    """Show who pays more and who pays less under new rates (dislocation analysis)."""
    from .._results.impact import plan_or_column
    from .._show.impact import view
    from .._tariff.impact import dislocation

    old, new = (plan_or_column(getattr(options, name), name) for name in ("old", "new"))
    output.check_paths(options, options.old, options.new, options.data)
    factors = [name for side in (new, old) if not isinstance(side, str) for name in side.columns]
    by = options.by or (list(dict.fromkeys(factors)) if options.report else [])
    reading = row_options(options, "unseen", "drop_missing")
    output.present(view(dislocation(old, new, options.data, by, reading)), options)
    return 0
