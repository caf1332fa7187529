"""`claimcounts before-after`: a treatment, judged by a saved tariff."""

from __future__ import annotations

import argparse
from typing import Any

from .._base.errors import InputError
from .._base.validate import as_fraction
from .._base.writing import is_same_file
from . import output
from .options import add_command, add_row_options, add_wording, chosen_words, row_options

_EXAMPLES = """\
  claimcounts before-after spf.json before.csv after.csv --report study.html
  claimcounts before-after spf.json before.csv after.csv --policy Site    if the fit had none"""


def add_to(commands: Any) -> None:
    """Describe the command."""
    parser = add_command(commands, "before-after", run, _EXAMPLES)
    add = parser.add_argument
    add("tariff", metavar="TARIFF.json", help="a function saved by regress --save")
    add("before", metavar="BEFORE", help="the treated sites' rows before the treatment")
    add("data", metavar="AFTER", help="the same sites' rows after the treatment")
    meaning = "confidence level of the interval (default: 0.95)"
    add("--level", type=float, default=0.95, help=meaning)
    add("--drop-unmatched", action="store_true", help="leave out sites that are in one file only")
    output.add_options(parser)
    add_row_options(parser, as_fitted=True)
    add_wording(parser)


def run(options: argparse.Namespace) -> int:
    """Judge a treatment of sites by an empirical Bayes before-after study."""
    from .._show.roads import view
    from .._tariff import file as tariff_file
    from .._tariff.before_after import study

    if is_same_file(options.before, options.data):
        raise InputError(f"BEFORE and AFTER are both {options.data}")
    output.check_paths(options, options.tariff, options.before, options.data)
    fitted_model, level = tariff_file.read(options.tariff), as_fraction(options.level, "--level")
    reading = row_options(options, "claims")
    found = study(
        fitted_model, options.before, options.data, level, options.drop_unmatched, reading
    )
    output.present(view(found._replace(words=chosen_words(options, found.words))), options)
    return 0
