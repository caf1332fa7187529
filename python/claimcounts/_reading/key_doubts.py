"""A policy with several rows, which a regression would take for several policies."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._base.errors import InputError
from .._base.wording import flag
from .._base.words import Doubt
from .._sources.cells import clean, is_missing
from .._sources.source import DATA
from .names import PERIOD, is_identifier, names_policies, says
from .portfolio import Portfolio
from .sample import Preview

_QUICK = 100_000  # rows, of which one more column is read in no noticeable time
_MOST = 5_000_000  # rows, whose keys are still worth the wait and the memory beside a year
_REPEATS = 0.05  # a smaller share of repeated rows moves the errors by a few percent at most
_KINDS = 8  # a column called "policy" with fewer values holds kinds of policy


def check_keys(data: Portfolio, sample: Preview) -> None:
    """Warn if a column that tells policies apart repeats, and no `policy` was given."""
    names, size = sample.names, data.sizes[data.live].sum()
    # Years may lie one below the other, so that the first rows show no key twice.
    has_periods = any(says(PERIOD, name) for name in names)
    may_repeat_later = len(sample.rows) < size <= (_MOST if has_periods else _QUICK)
    free = [i for i, name in enumerate(names) if i not in data.roles.taken and names_policies(name)]
    for index in sorted(free, key=lambda i: names[i].casefold() == "id")[:1]:
        counts = Counter(clean(row[index]) for row in sample.rows if not is_missing(row[index]))
        keys, rows = len(counts), float(counts.total())
        fewest = (
            2
            if is_identifier(names[index]) or says("number|no|nb|nr|num", names[index])
            else _KINDS
        )
        if may_repeat_later and not _repeats(keys, rows, fewest):
            with suppress(InputError):  # a fault in a column that is not used
                keys, rows = _count_keys(data, index)
        if _repeats(keys, rows, fewest):
            name = names[index]
            as_typed = name if name.isidentifier() else f'"{name}"'
            data.notes.append(Doubt(
                f"Values repeat in {data.name(index)}, yet each row counts as a risk of its own. "
                "If rows with one value share their risk, the standard errors are too small: pass "
                f'--policy {as_typed} (policy="{name}"). {flag("policy", "none")} says that they '
                "do not."
            ))  # fmt: skip


def _repeats(keys: int, rows: float, fewest: int) -> bool:
    return fewest <= keys <= (1 - _REPEATS) * rows


def _count_keys(data: Portfolio, index: int) -> tuple[int, float]:
    """Count a column's distinct values in all the data, and the rows that have one."""
    plan = replace(data.plan, numeric=(), spelled=(index,), in_order=False, labels=())
    columns, kinds, sizes, *_ = data.source.scan(plan)
    filled = (kinds == DATA) & ~columns[index].missing()
    column = columns[index].select(filled)
    parts = (part for part in (column.codes, column.numbers) if part is not None)
    return max(len(np.unique(part)) for part in parts), float(sizes[filled].sum())
