"""`claimcounts bayes`."""

from __future__ import annotations

import argparse
from dataclasses import replace
from functools import partial
from typing import Any

from .._base.errors import InputError
from . import output
from .options import FORMAT, add_command, add_file_options, values_of

_CLAIMS = ("claims", "claim count", "number of claims", "ultimate claims", "claimnb", "count")
_EXPOSURE = ("exposure", "exposures", "head count", "earned exposure", "policy years", "policies")

_EXAMPLES = """\
  claimcounts bayes years.csv --forecast-exposure 2100 --prior-p 0.5 --equal-weight-periods 4
  claimcounts bayes years.csv --prior 900 900 --severity 5000 4e7 --json"""


def add_to(commands: Any) -> None:
    """Describe the command."""
    parser = add_command(commands, "bayes", run, _EXAMPLES)
    parser.add_argument("file", metavar="FILE", help="a file with one row for each period")
    for flag, meaning in {
        "--forecast-exposure": "next period's exposure (default: the last row's)",
        "--prior-p": "the prior ratio of mean to variance (default: 0.5)",
        "--equal-weight-periods": "the prior's weight, as a number of periods (default: 4)",
    }.items():
        parser.add_argument(flag, type=float, metavar="X", help=meaning)
    add_pair = partial(parser.add_argument, type=float, nargs=2)
    meaning = "the beta prior's shapes, in place of the two options above"
    add_pair("--prior", metavar=("B", "C"), help=meaning)
    meaning = "the moments of one claim's size; adds those of the aggregate loss"
    add_pair("--severity", metavar=("MEAN", "VARIANCE"), help=meaning)
    output.add_options(parser, pictures=False)
    add_file_options(parser)


def run(options: argparse.Namespace) -> int:
    """Estimate next period's claims from a few periods, by Duvall's Bayes method."""
    from .._reading import read_columns
    from .._results.bayes import bayes, view_with_loss

    wanted = {"claims": (options.claims, _CLAIMS, True)}
    if options.exposure != "none":
        wanted["exposure"] = (options.exposure, _EXPOSURE, False)
    uses_last, reading = options.forecast_exposure is None, values_of(options, *FORMAT)
    columns, notes = read_columns(options.file, wanted, uses_last=uses_last, **reading)
    claims = columns["claims"].tolist()
    if len(claims) > 2 and claims == list(range(len(claims))) and options.claims is None:
        raise InputError(
            "the claims run 0, 1, 2, ..., as in a frequency table, which `claimcounts fit` takes. "
            "If each row is a period, name the column with --claims"
        )
    if "exposure" not in columns and options.forecast_exposure is not None:
        raise InputError(
            "--forecast-exposure needs each period's exposure: name it with --exposure"
        )
    estimate = bayes(
        columns["claims"],
        columns.get("exposure"),
        options.forecast_exposure,
        options.prior_p,
        options.equal_weight_periods,
        options.prior,
    )
    view = view_with_loss(estimate, options.severity)
    output.present(replace(view, notes=[*notes, *view.notes]), options)
    return 0
