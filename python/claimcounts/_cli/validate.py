"""`claimcounts validate`."""

from __future__ import annotations

import argparse
from typing import Any

from . import output
from .options import (
    DROPS,
    add_command,
    add_drops,
    add_row_options,
    add_unseen,
    add_validation_options,
    add_wording,
    chosen_words,
    load_competitor,
    row_options,
)

_EXAMPLES = """\
  claimcounts validate tariff.json next-year.csv --report check.html
  claimcounts validate tariff.json next-year.csv --by Zone Age        by any columns
  claimcounts validate new.json next-year.csv --against old.json      or a column of rates

With no other rows to score, use: claimcounts regress FILE ... --folds 5"""


def add_to(commands: Any) -> None:
    """Describe the command."""
    parser = add_command(commands, "validate", run, _EXAMPLES)
    parser.add_argument("tariff", metavar="TARIFF.json", help="a saved tariff or rating plan")
    meaning = "rows with their claims, or - for standard input"
    parser.add_argument("data", metavar="FILE", help=meaning)
    add_validation_options(parser)
    add_unseen(parser)
    output.add_options(parser)
    add_drops(add_row_options(parser, as_fitted=True))
    add_wording(parser)


def run(options: argparse.Namespace) -> int:
    """Validate a saved tariff or plan on new rows: deviance, Gini index and lift."""
    from .._results.validation import findings_of
    from .._show.validation import view
    from .._tariff.file import read_tariff_or_plan

    output.check_paths(options, options.tariff, options.data)
    model, against = read_tariff_or_plan(options.tariff), load_competitor(options)
    reading = row_options(options, "claims", "unseen", *DROPS)
    found = findings_of(model, options.data, against, options.by, options.level, reading)
    output.present(view(found._replace(words=chosen_words(options, found.words))), options)
    return 0
