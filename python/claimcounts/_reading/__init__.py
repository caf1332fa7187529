"""From a file or a data frame to `Counts`.

A `Source` only groups rows by their raw cells. Every rule about what the cells mean acts on
those groups afterwards, so all formats and engines give the same results and the same errors.
"""

from .api import read, tabulate
from .ordered import read_columns
from .segments import Segments

__all__ = ["Segments", "read", "read_columns", "tabulate"]
