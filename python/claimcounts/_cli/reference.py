"""The commands that print reference material: `listing`, `vectors` and `datasets`."""

from __future__ import annotations

import argparse
import csv
import sys
from typing import Any

from .. import datasets
from .._base.errors import InputError
from .._checking.vectors import reference_values, vectors
from .._port.listing import PROGRAMS, listing
from .._typeset.blocks import Grid
from . import output
from .check import add_convention
from .options import add_command, add_portfolio, load_whole

_VECTORS_EXAMPLES = """\
  claimcounts vectors > vectors.json
  claimcounts vectors --convention actuar --csv > cases.csv"""


def add_to(commands: Any) -> None:
    """Describe the commands."""
    parser = add_command(commands, "listing", run_listing, "  claimcounts listing lrati thyrion")
    parser.add_argument(
        "program",
        choices=PROGRAMS,
        help="the negative binomial, the convolution, or their likelihood ratio",
    )
    add_portfolio(parser, zeros=["observed"])
    parser = add_command(commands, "vectors", run_vectors, _VECTORS_EXAMPLES)
    add_convention(parser)
    meaning = "print one row for each value of the distributions, for check-vectors"
    parser.add_argument("--csv", action="store_true", help=meaning)
    add_command(commands, "datasets", run_datasets, "  claimcounts datasets")


def run_listing(options: argparse.Namespace) -> int:
    """Run one of Ruohonen's three main programs of 1983."""
    if options.within not in (None, (None, None), (0, None)):
        raise InputError(
            "the programs of 1983 fit only complete tables, so they cannot follow --within. "
            "`claimcounts fit` can."
        )
    counts = load_whole(options)
    output.show_text(listing(options.program, counts), counts.notes)
    return 0


def run_vectors(options: argparse.Namespace) -> int:
    """Print certified reference cases, for testing another implementation."""
    if not options.csv:
        output.show_json(vectors(options.convention))
        return 0
    values = list(reference_values(options.convention))
    params = dict.fromkeys(name for value in values for name in value.params)
    names = ["case", "about", "model", "zeros", *params, "function", "x", "expected"]
    writer = csv.DictWriter(sys.stdout, names, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(value._asdict() | value.params for value in values)
    return 0


def run_datasets(options: argparse.Namespace) -> int:
    """List the built-in data sets."""
    rows = [
        [name, f"{datasets.load(name).n:,}", datasets.source(name)] for name in datasets.names()
    ]
    output.show([Grid(["Name", "Policies", "Source"], rows, words=(0, 2))])
    return 0
