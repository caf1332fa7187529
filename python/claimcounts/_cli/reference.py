"""The commands that print reference material: `listing`, `vectors` and `datasets`."""

from __future__ import annotations

import argparse
from typing import Any

from .. import datasets
from .._checking.vectors import vectors
from .._port.listing import PROGRAMS, listing
from .._typeset.blocks import Grid
from . import output
from .options import add_command, add_portfolio, load_whole


def add_to(commands: Any) -> None:
    """Describe the commands."""
    parser = add_command(commands, "listing", run_listing, "  claimcounts listing lrati thyrion")
    parser.add_argument(
        "program",
        choices=PROGRAMS,
        help="the negative binomial, the convolution, or their likelihood ratio",
    )
    add_portfolio(parser, zeros=["observed"])
    add_command(commands, "vectors", run_vectors, "  claimcounts vectors > vectors.json")
    add_command(commands, "datasets", run_datasets, "  claimcounts datasets")


def run_listing(options: argparse.Namespace) -> int:
    """Run one of Ruohonen's three main programs of 1983."""
    counts = load_whole(options)
    output.show_text(listing(options.program, counts), counts.notes)
    return 0


def run_vectors(options: argparse.Namespace) -> int:
    """Print certified reference cases as JSON, for testing another implementation."""
    output.show_json(vectors())
    return 0


def run_datasets(options: argparse.Namespace) -> int:
    """List the built-in data sets."""
    rows = [
        [name, f"{datasets.load(name).n:,}", datasets.source(name)] for name in datasets.names()
    ]
    output.show([Grid(["Name", "Policies", "Source"], rows, words=(0, 2))])
    return 0
