"""Recompute the numbers printed in the package's sources.

A source is a data file ``name.json`` and a script ``name.py``; nothing else registers it. The
file holds ``format``, ``source``, ``title`` and the printed numbers as strings, so that they keep
their precision. The script's ``reproduce(data)`` yields `Table`s, computed with the public API.
If the source has figures, ``figures(data)`` gives the probabilities of each by its caption.
"""

from ._cells import (
    Cell,
    Explanation,
    Table,
    Unexplained,
    agree,
    compare,
    cut,
    holds,
    retrace,
    rounds_to,
)
from ._run import main

__all__ = [
    "Cell",
    "Explanation",
    "Table",
    "Unexplained",
    "agree",
    "compare",
    "cut",
    "holds",
    "main",
    "retrace",
    "rounds_to",
]
