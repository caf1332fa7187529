"""`claimcounts plan`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._base.errors import InputError
from . import output
from .options import DROPS, add_command, add_drops, add_row_options, assignments, row_options

if TYPE_CHECKING:
    from .._plan.plan import Plan
    from .._reading import Records

_EXAMPLES = """\
  claimcounts plan tariff.json motor.csv --bands 8 --round 2 --balance --out plan.json
  claimcounts plan tariff.json motor.csv --drop Gender Year=2024 --cap Zone=:1.5 --out rates.xlsx
  claimcounts plan rates.xlsx motor.csv --balance --out plan.json --report plan.html

The edits are made in this order: --drop, --bands, --groups, --cap, --round, --balance.
To set a relativity, type over it in the workbook, and give that as the TARIFF."""


def add_to(commands: Any) -> None:
    """Describe the command."""
    parser = add_command(commands, "plan", run, _EXAMPLES)
    add = parser.add_argument
    add("tariff", metavar="TARIFF", help="a saved tariff or rating plan")
    add("data", metavar="FILE", help="the rows to average over, or - for standard input")
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    meaning = "remove this column from the price by averaging, or fix its value with COL=VALUE"
    add("--drop", metavar="COL", help=meaning, **several)
    add("--bands", type=int, metavar="N", help="cut every spline and slope into at most N bands")
    add("--groups", metavar="COL=N", help="join this factor's levels into N groups", **several)
    meaning = "keep this table's relativities within limits, of which one may be empty"
    add("--cap", metavar="COL=LOW:HIGH", help=meaning, **several)
    add("--round", type=int, metavar="N", help="round the relativities to N decimals")
    add("--balance", action="store_true", help="move the base rate to match the claims in FILE")
    add("--out", metavar="OUT", help="save the plan as .json, .xlsx, .csv or .sql")
    meaning = "the table that SQL reads (default: policies)"
    add("--table", default="policies", metavar="NAME", help=meaning)
    add("--report", metavar="OUT.html", help="save an HTML report of the edits")
    add("--title", metavar="TEXT", help="the heading of that report")
    output.add_options(parser, pictures=False)
    add_drops(add_row_options(parser, as_fitted=True))


def run(options: argparse.Namespace) -> int:
    """Band, round and balance a tariff into a rating plan."""
    from .._plan import export, file, pricing
    from .._plan.edits import rows_to_review
    from .._plan.mix import rows_of
    from .._plan.plan import Plan
    from .._results.base import view_of
    from .._results.plan import RatingPlan
    from .._sources.opening import KeptOpenPath
    from .._tariff import sums
    from .._tariff.file import read_tariff_or_plan

    output.check_paths(options, options.tariff, options.data)
    suffix = ".json" if options.out is None else Path(options.out).suffix.lower()
    if suffix not in (".json", ".xlsx", ".csv", ".sql"):
        raise InputError(f"--out must end in .json, .xlsx, .csv or .sql, unlike {options.out}")
    found = read_tariff_or_plan(options.tariff)
    plan = (found if isinstance(found, Plan) else sums.rating_plan(found)).unscaled()
    reading = row_options(options, "claims", *DROPS)
    if options.balance:
        pricing.require_claims(plan, "--balance")
    with KeptOpenPath(options.data) as source:
        try:
            rows = rows_to_review(plan, source, reading)
        except InputError:  # only --balance and the costs need claims
            if options.balance or options.claims or options.data == "-":
                raise
            rows = rows_of(plan, source, reading, with_claims=False)
    plan = _edited(plan, rows, options)
    files = {}
    if suffix != ".json":
        files[options.out] = export.content(plan, options.out, options.table)
    elif options.out is not None:
        files[options.out] = file.content(plan)
    reviewed = RatingPlan(plan, None if rows.claims is None else (rows, {}))
    output.present(view_of(reviewed), options, files)
    output.warn(note for note in rows.notes if note not in plan.notes)
    return 0


def _edited(plan: Plan, rows: Records, options: argparse.Namespace) -> Plan:
    """Return the plan after the edits that the options ask for."""
    from .._plan import banding, edits
    from .._plan.mix import mix_of

    for word in options.drop:
        name, _, at = (word, "", "") if word in plan.columns else word.partition("=")
        plan = edits.drop(plan, name, None if at else mix_of(plan, rows, {}), at)
    if options.bands is not None:
        plan = banding.band_all(plan, rows, options.bands)
    for name, count in (assignments(options.groups, "--groups") or {}).items():
        plan = banding.band(plan, name, mix_of(plan, rows, {}), None, count)
    for word in options.cap:
        try:
            name, limits = word.rsplit("=", 1)
            low, high = (float(end) if end.strip() else None for end in limits.split(":"))
            plan = edits.cap(plan, name, low, high)
        except InputError as error:
            raise InputError(f"--cap {word}: {error}") from None
        except ValueError:
            raise InputError(f"--cap takes COL=LOW:HIGH, such as age=:2, not {word!r}") from None
    if options.round is not None:
        plan = edits.round_relativities(plan, options.round)
    if options.balance:
        plan = edits.balance(plan, mix_of(plan, rows, {}), None)
    return plan
