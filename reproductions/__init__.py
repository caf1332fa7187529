"""Recompute the numbers printed in the package's sources.

A source is a data file ``name.json``, a script ``name.py`` and the expected statuses of its cells,
``expected/name.json``, which ``--accept`` writes. The data file holds ``format``, ``source``,
``title`` and the printed numbers as strings, so that they keep their precision. Where one is not
what the scan has, ``corrections`` names its cell and gives the scan's value and the reason.
The script's ``reproduce(data)`` yields `Table`s, computed with the public API.
If the source has figures, ``figures(data)`` gives the probabilities of each by its caption.
"""

from ._cells import (
    Cell,
    Explanation,
    Route,
    Table,
    Unexplained,
    agree,
    compare,
    cut,
    given,
    holds,
    rounds_to,
    unprinted,
)
from ._run import main

__all__ = [
    "Cell",
    "Explanation",
    "Route",
    "Table",
    "Unexplained",
    "agree",
    "compare",
    "cut",
    "given",
    "holds",
    "main",
    "rounds_to",
    "unprinted",
]
