"""From the cells of a file or a data frame to checked `Counts` or `Records`.

`pipeline.read_source` takes every source through these steps, in this order:

1. Find the header, and keep the first rows as a `Preview` (`sample`).
2. Choose the columns of claims, policies and exposure (`roles`, `names`, `exposure`).
3. Read those columns of the whole data as numbers (`portfolio`, `dates`).
4. Leave out the total rows, after checking their sums (`totals`).
5. Refuse any cell that is not a count, a weight or an exposure (`portfolio`).
6. Refuse, or warn of, data that could be read in two ways (`layout`, `column_checks`).

`api` then makes the `Counts` of each segment (`segments`). For a regression, `rows` makes `Records`
(`records`, `labels`), which stay on the workers if the frame is Dask's (`cluster`). `series` is a
shorter path, for a few columns of numbers that are not a portfolio.
"""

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
