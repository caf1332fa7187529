"""The values that a fit has seen, and doubts about new rows that lie far outside them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..._base.expressions import Node
from ..._base.validate import Flags
from ..._base.wording import flag, rows
from ..._base.words import Doubt
from ..._reading import Records

Range = tuple[float, float]  # the least and the greatest value

# A year given in months is 12 times too long, while a forecast seldom passes ten periods.
_LONG_EXPOSURE = 10

# An outer band or the end of a curve gives one price however far it is followed, and sums insured
# have long tails. So only a value of another kind is doubted, such as a year of birth among ages.
FLAT_REACH = 10.0


def range_of(values: Any) -> Range:
    """Give the ends of some values."""
    return float(values.min()), float(values.max())


def joined(ranges: Iterable[Range]) -> Range:
    """Give the range that covers several."""
    lows, highs = zip(*ranges, strict=True)
    return min(lows), max(highs)


def is_far(values: Any, low: Any, high: Any, widths: float) -> Flags:
    """Mark the values that lie beyond a range by more than so many of its own widths."""
    with np.errstate(over="ignore"):
        margin = widths * (high - low)
        return (values < low - margin) | (values > high + margin)


def far_value(
    records: Records, node: Node, values: Any, far: Flags, seen: Range, among: str = ""
) -> Doubt:
    """Name the first of the rows that are `far`. `among` says which fitted rows are meant."""
    row = int(far.argmax())
    sources = [name for name in dict.fromkeys(node.columns()) if name != str(node)]
    causes = "".join(f", as {name} is {records.numbers(name)[row]:.7g}" for name in sources)
    return Doubt(
        f"In {records.place(row)}, {node} is {values[row]:.7g}{causes}. That is far outside the "
        f"fitted rows{among}, where it ran from {seen[0]:.7g} to {seen[1]:.7g}. Check the unit "
        f"and the meaning of such values: the data do not support the price of "
        f"{rows(int(far.sum()))}."
    )


def long_exposures(records: Records, longest: float | None) -> Iterator[Doubt]:
    """Doubt exposures that seem to be in another unit than the fit's."""
    if longest is None or records.exposure is None:
        return
    if (far := records.exposure > _LONG_EXPOSURE * longest).any():
        row, name = int(far.argmax()), records.roles["exposure"]
        yield Doubt(
            f"In {records.place(row)} the exposure is {records.exposure[row]:,.7g}, and no fitted "
            f"row had more than {longest:,.7g}. That is far outside the fit, in "
            f"{rows(int(far.sum()))}. If the unit differs, convert it, as in "
            f"{flag('exposure', f'{name} / 365')}."
        )
