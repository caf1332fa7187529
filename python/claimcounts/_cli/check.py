"""`claimcounts check` and `claimcounts check-vectors`."""

from __future__ import annotations

import argparse
from typing import Any

from .._base.errors import InputError
from .._families import FAMILIES
from .._laws.parameters import NEGBIN_NAMES
from . import output
from .options import (
    DROPS,
    FORMAT,
    add_command,
    add_format,
    add_portfolio,
    assignments,
    load_whole,
    values_of,
)

_PROBABILITY = ("probability", "probabilities", "prob", "pmf", "p", "density")
_CLAIMS = ("claims", "number of claims", "k", "n", "x")

_EXAMPLES = """\
  claimcounts check thyrion --model negbin --convention r --estimates size=0.7015,mu=0.21435
  claimcounts check thyrion --model delaporte --probabilities theirs.csv --digits 8
  claimcounts check motor.csv --model negbin --formula "Claims ~ Zone" --means fitted \\
      --estimates r=1.09"""
_VECTORS_EXAMPLES = """\
  claimcounts check-vectors results.csv --digits 12
  claimcounts check-vectors results.csv --skip "all but Poisson" --json"""


def add_to(commands: Any) -> None:
    """Describe the commands."""
    parser = add_command(commands, "check", run, _EXAMPLES)
    parser.add_argument(
        "--model", required=True, choices=FAMILIES, metavar="M", help=", ".join(FAMILIES)
    )
    parser.add_argument(
        "--estimates",
        action="extend",
        nargs="+",
        metavar="NAME=VALUE",
        help="the parameters to check",
    )
    add_convention(parser)
    meaning = "the probabilities of 0, 1, 2, ... claims to check"
    parser.add_argument("--probabilities", metavar="FILE", help=meaning)
    meaning = "the digits that must agree (default: 6)"
    parser.add_argument("--digits", type=float, default=6, metavar="N", help=meaning)
    meaning = "also pass a fit whose log-likelihood is this close to the maximum"
    parser.add_argument("--max-loglik-lost", type=float, metavar="X", help=meaning)
    parser.add_argument("--formula", metavar="F", help="the formula of the regression to check")
    parser.add_argument("--means", metavar="COL", help="the column with its fitted means")
    parser.add_argument("--policy", metavar="COL", help="the column that identifies each policy")
    output.add_options(parser, pictures=False)
    add_portfolio(parser)

    parser = add_command(commands, "check-vectors", run_vectors, _VECTORS_EXAMPLES)
    add = parser.add_argument
    add("file", metavar="FILE", help="the table of `vectors --csv`, with a column named result")
    meaning = "the digits that must agree (default: 10)"
    add("--digits", type=float, default=10, metavar="N", help=meaning)
    add("--skip", action="append", default=[], metavar="CASE", help="leave out this case")
    output.add_options(parser, pictures=False)
    add_format(parser)


def add_convention(parser: argparse.ArgumentParser) -> None:
    """Add the flag that says how parameters are written."""
    meaning = f"claimcounts (default), {', '.join(NEGBIN_NAMES)}"
    parser.add_argument("--convention", default="claimcounts", metavar="C", help=meaning)


def run_vectors(options: argparse.Namespace) -> int:
    """Check another library's results for the reference cases."""
    from .._checking.vectors import check_results
    from .._results.base import view_of

    result = check_results(
        options.file, options.digits, options.skip, **values_of(options, *FORMAT)
    )
    output.present(view_of(result), options)
    return 0 if result.passed else 1


def run(options: argparse.Namespace) -> int:
    """Check the estimates, probabilities or regression of another tool."""
    from .._checking.check import check
    from .._results.base import view_of

    reading = {}
    if options.formula or options.means or options.policy:
        if options.claims or options.layout or options.open_last:
            raise InputError("--claims, --layout and --open-last do not go with a regression")
        reading = values_of(options, "formula", "means", "exposure", "policy", *DROPS, *FORMAT)
        reading["weights"] = options.policies
    result = check(
        options.data if reading else load_whole(options),
        options.model,
        assignments(options.estimates, "--estimates"),
        convention=options.convention,
        probabilities=None if options.probabilities is None else _read(options.probabilities),
        zeros=options.zeros or "observed",
        within=options.within,
        digits=options.digits,
        max_loglik_lost=options.max_loglik_lost,
        **reading,
    )
    output.present(view_of(result), options)
    return 0 if result.passed else 1


def _read(path: str) -> Any:
    """Return a file's probabilities: a list from 0 claims up, or a dict by the number of claims."""
    from .._reading import read_columns

    wanted = {"probabilities": (None, _PROBABILITY, True), "claims": (None, _CLAIMS, False)}
    try:
        columns, notes = read_columns(path, wanted)
    except InputError as error:
        raise InputError(
            f"{error} (A file of probabilities has a column named probability and, if it does "
            "not start at 0, one named claims.)"
        ) from None
    output.warn(notes)
    values = columns["probabilities"].tolist()
    if "claims" not in columns:
        return values
    table = dict(zip(columns["claims"].tolist(), values, strict=True))
    if len(table) < len(values):
        raise InputError(f"{path} gives a number of claims twice")
    return table
