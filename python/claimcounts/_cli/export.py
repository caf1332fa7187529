"""`claimcounts export`."""

from __future__ import annotations

import argparse
from typing import Any

from .._base.writing import check_targets
from .options import add_command

_EXAMPLES = """\
  claimcounts export tariff.json --out rates.xlsx     an Excel workbook that can price a policy
  claimcounts export tariff.json --out rates.csv      the same tables, one below the other
  claimcounts export tariff.json --out rates.sql --table quotes      a SELECT that adds `rate`"""


def add_to(commands: Any) -> None:
    """Describe the command."""
    parser = add_command(commands, "export", run, _EXAMPLES)
    add = parser.add_argument
    add("tariff", metavar="TARIFF.json", help="a saved tariff or rating plan")
    target = parser.add_mutually_exclusive_group(required=True)
    meaning = "the .xlsx, .csv or .sql file to write"
    target.add_argument("path", nargs="?", metavar="OUT", help=meaning)
    target.add_argument("--out", metavar="OUT", help="another way to name that file")
    meaning = "the table that SQL reads (default: policies)"
    add("--table", default="policies", metavar="NAME", help=meaning)
    add("--column", metavar="NAME", help="the column that SQL adds (default: rate)")
    meaning = "confidence level of the intervals (default: 0.95)"
    add("--level", type=float, default=0.95, help=meaning)


def run(options: argparse.Namespace) -> int:
    """Write a saved tariff or plan as a workbook, a table or SQL."""
    from .._plan.export import export
    from .._plan.plan import Plan
    from .._tariff import file, tables

    path = options.path if options.out is None else options.out
    check_targets(options.tariff, [path])
    found = file.read_tariff_or_plan(options.tariff)
    plan = found if isinstance(found, Plan) else tables.plan_with_intervals(found, options.level)
    export(plan, path, options.table, options.column)
    return 0
