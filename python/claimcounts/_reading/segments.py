"""Splitting checked groups into one `Counts` a segment."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._counts import Counts
from .._errors import InputError
from .._validate import Integers
from .cells import clean
from .parsed import Parsed
from .wording import flag, listed, quoted, rows

BLANK = "(blank)"


class Segments(dict[Any, Counts]):
    """A dict from each segment's key to its `Counts`, in order of the keys.

    Attributes
    ----------
    skipped : dict
        The segments that have no usable rows, each with the reason.
    notes : tuple of str
        The notes on the whole file. Each segment's own notes start with them.
    """

    skipped: dict[Any, str]
    notes: tuple[str, ...]


def number_segments(parsed: Parsed) -> tuple[list[Any], Integers]:
    """Return the segments' keys in order, and each group's index into them."""
    if "by" not in parsed.columns:
        return [None], np.zeros(len(parsed.sizes), np.int64)
    column = parsed.columns["by"]
    if (native := parsed.source.keys) is not None:
        return native, column.numbers.astype(np.int64)
    if (column.codes < 0).any():  # a workbook's numbers
        column = column.of([clean(column.cell(group)) for group in range(len(column.codes))])
    spelled = [unicodedata.normalize("NFC", clean(text)) or BLANK for text in column.texts]
    keys = sorted(set(spelled), key=natural)
    index = {key: i for i, key in enumerate(keys)}
    segment = column.spread((index[key] for key in spelled), 0)
    present = [keys[i] for i in np.unique(segment[parsed.live])]
    sizes = np.bincount(segment[parsed.live], parsed.sizes[parsed.live])
    if (
        BLANK in present
        and 1 < len(present) == sizes.sum() - sizes[index[BLANK]] + 1 <= sizes[index[BLANK]]
    ):
        raise InputError(
            f"{parsed.name('by')} names each segment once and is empty below, as in a pivot "
            "table. Repeat the name on every row."
        )
    alike = Counter(map(_loosely, present))
    if twins := [quoted(key) for key in present if alike[_loosely(key)] > 1]:
        parsed.notes.append(f"These segments are spelled alike but kept apart: {listed(twins)}.")
    return keys, segment


def natural(key: str) -> tuple[list[str | tuple[int, str]], str]:
    """Sort "zone 2" before "zone 10"."""
    parts = re.split(r"([0-9]+)", key.casefold())
    return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else p for i, p in enumerate(parts)], key


def check_zero_exposure(parsed: Parsed, drop: bool) -> None:
    """Refuse claims on no exposure, which no model allows."""
    if drop or "exposure" not in parsed.values:
        return
    claimed = parsed.live & (parsed.values["exposure"] == 0) & (parsed.values["claims"] > 0)
    if "policies" in parsed.values:
        claimed &= parsed.values["policies"] > 0
    if claimed.any():
        raise InputError(
            f"{parsed.first(claimed)[0]}, {parsed.name('exposure')}: claims with zero exposure "
            f"({rows(parsed.sizes[claimed].sum())} in all). Correct the data, or leave such rows "
            f"out with {flag('drop_zero_exposure')}."
        )


def split(parsed: Parsed, keys: list[Any], segment: Integers, notes: Sequence[str]) -> Segments:
    """Make the `Counts` of each segment, and set aside those that have none."""
    order = np.flatnonzero(parsed.live)
    order = order[np.argsort(segment[order], kind="stable")]
    made, skipped = {}, {}
    for groups in np.split(order, np.flatnonzero(np.diff(segment[order])) + 1):
        key = keys[segment[groups[0]]]
        try:
            made[key] = _counts(parsed, groups)
        except InputError as error:
            if "by" not in parsed.columns:
                raise
            skipped[key] = str(error)
    if not made:
        raise InputError(f"no segment can be used: {next(iter(skipped.values()))}")
    if skipped:
        shown = listed(f"{quoted(key)}: {why}" for key, why in skipped.items())
        notes = [*notes, f"Left out the segments without usable rows: {shown}."]
    result = Segments({key: counts._with_notes(notes) for key, counts in made.items()})
    result.skipped, result.notes = skipped, tuple(notes)
    return result


def _counts(parsed: Parsed, groups: Integers) -> Counts:
    values = {role: column[groups] for role, column in parsed.values.items()}
    claims, exposure = values["claims"], values.get("exposure")
    policies = parsed.sizes[groups] * values.get("policies", 1.0)
    notes = []
    if exposure is not None and (left := policies * (exposure == 0)).any():
        if left.sum() == policies.sum():
            raise InputError("every policy has zero exposure")
        what = f"{left.sum():,.0f} policies" if "policies" in values else rows(left.sum())
        claimed = left[claims > 0].sum()
        ending = f", {claimed:,.0f} of them with claims." if claimed else "."
        notes.append(f"Left out {what} with zero exposure{ending}")
        policies = policies - left
    if claims.min() > 0:
        notes.append("No row has zero claims.")
    return Counts._from_rows(claims, policies, exposure, parsed.is_open[groups], notes)


def _loosely(key: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", key).casefold().split()).rstrip(".")
