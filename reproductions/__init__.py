"""Recompute the numbers printed in the package's sources.

A source is a data file ``name.json`` and a script ``name.py``; nothing else registers it. The
file holds ``format``, ``source``, ``title`` and the printed numbers as strings, so that they keep
their precision. The script's ``reproduce(data)`` yields `Table`s, computed with the public API.
"""

from ._cells import Cell, Explanation, Table, Unexplained, agree, compare, holds, rounds_to
from ._run import main

__all__ = [
    "Cell",
    "Explanation",
    "Table",
    "Unexplained",
    "agree",
    "compare",
    "holds",
    "main",
    "rounds_to",
]
