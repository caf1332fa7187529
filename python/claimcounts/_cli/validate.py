"""`claimcounts validate`."""

from __future__ import annotations

import argparse
from typing import Any

from .._base.writing import check_targets
from . import output
from .options import add_command, add_validation_options, add_wording, chosen_words, rival
from .regress import add_drops, add_row_options, row_options

_EXAMPLES = """\
  claimcounts validate tariff.json next-year.csv --report check.html
  claimcounts validate tariff.json next-year.csv --by Zone Age        by any columns
  claimcounts validate new.json next-year.csv --against old.json      or a column of rates

With no other rows to score, use: claimcounts regress FILE ... --folds 5"""


def add_to(commands: Any) -> None:
    """Describe the command."""
    parser = add_command(commands, "validate", run, _EXAMPLES)
    parser.add_argument("tariff", metavar="TARIFF.json", help="from regress --save")
    parser.add_argument(
        "data", metavar="FILE", help="rows with their claims, or - for standard input"
    )
    add_validation_options(parser)
    output.add_options(parser)
    group = add_row_options(parser)
    group.description = "Columns go by the names that they had in the fit."
    add_drops(group)
    add_wording(parser)


def run(options: argparse.Namespace) -> int:
    """Score a saved tariff on rows that it has not seen."""
    from .._results.validation import findings_of
    from .._show.validation import view
    from .._tariff import file as tariff_file

    targets = [options.plot, options.report]
    for source in (options.tariff, options.data):
        check_targets(source, targets)
    output.check_picture(options.plot)
    fitted_model, against = tariff_file.read(options.tariff), rival(options.against, targets)
    reading = row_options(options) | {"claims": options.claims}
    reading |= {name: getattr(options, name) for name in ("drop_zero_exposure", "drop_missing")}
    found = findings_of(fitted_model, options.data, against, options.by, options.level, reading)
    output.present(view(found._replace(words=chosen_words(options, found.words))), options)
    return 0
