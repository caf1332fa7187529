"""The rules that turn a source's columns into data: which column is what, and what is left out."""

from .api import read, tabulate
from .cluster import RemoteRecords
from .labels import Labels
from .records import Records
from .rows import read_records, read_rows
from .segments import Segments
from .series import read_columns

__all__ = [
    "Labels",
    "Records",
    "RemoteRecords",
    "Segments",
    "read",
    "read_columns",
    "read_records",
    "read_rows",
    "tabulate",
]
