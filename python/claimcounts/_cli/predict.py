"""`claimcounts predict` and `claimcounts experience`: a saved tariff applied to a file."""

from __future__ import annotations

import argparse
from typing import Any

from .._base.errors import InputError
from .._base.validate import as_fraction
from .._show.plain import document
from .._typeset.table import blocks_of
from . import output
from .options import add_command, add_row_options, add_unseen, row_options

_PREDICT_EXAMPLES = """\
  claimcounts predict tariff.json renewals.csv --out priced.csv
  claimcounts predict tariff.json quotes.xlsx --rate                  no exposure is needed
  claimcounts predict tariff.json fleets.csv --interval               with confidence intervals
  claimcounts predict tariff.json renewals.csv --history years.csv    with each policy's record"""
_EXPERIENCE_EXAMPLES = """\
  claimcounts experience tariff.json years.csv --out factors.csv
  claimcounts experience roads.json roads.csv --sort excess --top 20  the sites to look at first"""


def add_to(commands: Any) -> None:
    """Describe the commands."""
    parser = _add_with_shared_options(commands, "predict", predict, _PREDICT_EXAMPLES)
    meaning = "add only the rate for one unit of exposure"
    parser.add_argument("--rate", action="store_true", help=meaning)
    meaning = "add intervals for the expected claims and for the count"
    parser.add_argument("--interval", action="store_true", help=meaning)
    meaning = "confidence level of those intervals (default: 0.95)"
    parser.add_argument("--level", type=float, help=meaning)
    parser.add_argument("--history", metavar="FILE", help="earlier rows, for experience rating")
    meaning = "leave the price empty in a row with a missing value"
    parser.add_argument("--drop-missing", action="store_true", help=meaning)
    add_unseen(parser)
    parser = _add_with_shared_options(commands, "experience", experience, _EXPERIENCE_EXAMPLES)
    parser.add_argument("--sort", metavar="COL", help="sort by this column, largest first")
    parser.add_argument("--top", type=int, metavar="N", help="keep the first N policies")
    meaning = "confidence level (default: 0.95)"
    parser.add_argument("--level", type=float, default=0.95, help=meaning)


def _add_with_shared_options(commands: Any, *description: Any) -> argparse.ArgumentParser:
    parser = add_command(commands, *description)
    meaning = "a tariff saved by regress --save; predict also takes a rating plan"
    parser.add_argument("tariff", metavar="TARIFF.json", help=meaning)
    parser.add_argument("data", metavar="FILE", help="a file, or - for standard input")
    target = parser.add_mutually_exclusive_group()
    target.add_argument("--out", metavar="OUT.csv", help="save the rows as csv, tsv or parquet")
    target.add_argument("--json", action="store_true", help="print the new columns as JSON")
    add_row_options(parser, as_fitted=True)
    return parser


def predict(options: argparse.Namespace) -> int:
    """Add each row's rate and expected claims to a file."""
    from .._plan import pricing
    from .._plan.plan import Plan
    from .._sources.opening import KeptOpenPath
    from .._tariff import prices
    from .._tariff.file import read_tariff_or_plan
    from . import sheets

    reading = _reading(options, options.history)
    model = read_tariff_or_plan(options.tariff)
    if isinstance(model, Plan) and (options.interval or options.history):
        raise InputError("--interval and --history need a fitted tariff, and this is a rating plan")
    roles = prices.priced_roles(not options.rate, options.history)
    level = _confidence_level(options)
    with KeptOpenPath(options.data) as file:
        notes: list[str] = []
        asked = reading | {"drop_missing": options.drop_missing, "unseen": options.unseen}
        if isinstance(model, Plan):
            rows = pricing.read(pricing.format_of(model), file, roles, reading)
            columns = pricing.prices(model, rows, not options.rate, asked, notes.append)
        else:
            rows = prices.read(model, file, roles, reading, with_k=options.interval)
            columns = prices.prices(
                model, rows, not options.rate, options.history, asked, notes.append, level
            )
        if options.json:
            output.show_json(document(**columns), notes)
        else:
            sheets.write(options.out, columns, rows, file.source)
            output.warn(notes)
    return 0


def _confidence_level(options: argparse.Namespace) -> float | None:
    """Return the confidence level of --interval, or None if no interval is wanted."""
    if not options.interval:
        if options.level is not None:
            raise InputError("--level belongs to --interval")
        return None
    if options.history:
        raise InputError(
            "--interval is for policies with no known record, so it does not go with --history. "
            "`claimcounts experience` gives the interval of each policy's factor."
        )
    return as_fraction(0.95 if options.level is None else options.level, "--level")


def experience(options: argparse.Namespace) -> int:
    """Rate each policy on its own record (experience rating), and rank the policies."""
    from .._tariff import file as tariff_file
    from .._tariff import prices
    from . import sheets

    reading, fitted_model = _reading(options), tariff_file.read(options.tariff)
    rows = prices.read(fitted_model, options.data, prices.PAST, reading)
    notes: list[str] = []
    table = prices.experience(fitted_model, rows, options.level, {}, on_note=notes.append)
    table = table if options.sort is None else table.sort(options.sort, options.sort != "policy")
    table = table if options.top is None else table.head(options.top)
    if options.json:
        output.show_json(document(**table.to_dict()))
    elif options.out is None:
        output.show(blocks_of(table))
    else:
        sheets.write(options.out, {name: table[name] for name in table.columns}, rows)
    alone = "No --policy column is named, so each row is a policy, and is named by its row number."
    output.warn([*notes, alone] if rows.policy is None else notes)
    return 0


def _reading(options: argparse.Namespace, *inputs: str | None) -> dict[str, Any]:
    """Check --out before any work, and return the options for reading a file."""
    from . import sheets

    output.check_paths(options, options.data, *inputs, options.tariff)
    sheets.check_name(options.out)
    return row_options(options, "claims")
