"""The segments that `by` asks for: their keys, and one `Counts` for each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any
from unicodedata import normalize

import numpy as np

from .._base.counts import Counts, make_counts, with_notes
from .._base.errors import Code, InputError
from .._base.validate import Integers
from .._base.words import Words, counted, has_note, listed, quoted, rows
from .._sources.cells import clean, natural
from .labels import single_spaced
from .portfolio import Portfolio

_BLANK = "(blank)"


class Segments(dict[Any, Counts]):
    """A dict from each segment's key to its `Counts`, in order of the keys.

    Attributes
    ----------
    by : tuple of str
        The names of the columns that split the rows.
    skipped : dict
        The segments that have no usable rows, each with the reason.
    notes : tuple of str
        The notes on the whole file. Each segment's own notes start with them.
    """

    by: tuple[str, ...] = ()
    skipped: dict[Any, str]
    notes: tuple[str, ...]


def number_segments(data: Portfolio) -> tuple[list[tuple[Any, ...]], Integers]:
    """Return the segments' keys in order, and each group's index into them."""
    keys: list[tuple[Any, ...]] = [()]
    segment = np.zeros(len(data.sizes), np.int64)
    for index in data.roles.by:
        levels, level = (_native_keys if data.source.is_frame else _spelled_keys)(data, index)
        used, segment = np.unique(segment * len(levels) + level, return_inverse=True)
        keys = [(*keys[key // len(levels)], levels[key % len(levels)]) for key in used.tolist()]
    return keys, segment


def _native_keys(data: Portfolio, index: int) -> tuple[list[Any], Integers]:
    """Return a frame's distinct values, with None last for any null, and each group's index."""
    column = data.columns[index]
    if column.values is None:
        distinct, codes = np.unique(column.numbers, return_inverse=True)
        values = [None if value != value else value for value in distinct.tolist()]
    else:
        values, codes = [*column.values, None], column.codes
    present: set[Any] = set(values) - {None}
    try:
        keys = sorted(present, key=lambda key: natural(key) if isinstance(key, str) else key)
    except TypeError:  # keys of several types
        keys = sorted(present, key=lambda key: natural(str(key)))
    place = {key: i for i, key in enumerate([*keys, None])}
    return list(place), np.array([place[value] for value in values])[codes]


def _spelled_keys(data: Portfolio, index: int) -> tuple[list[Any], Integers]:
    column = data.columns[index]
    if column.numbers is not None and (column.codes is None or (column.codes < 0).any()):
        column = column.of(clean(column.cell(group)) for group in range(len(data.sizes)))
    spelled = [normalize("NFC", clean(text)) or _BLANK for text in column.texts]
    place = {key: i for i, key in enumerate(sorted(set(spelled), key=natural))}
    keys, level = list(place), column.per_cell((place[key] for key in spelled), 0)
    present = [keys[i] for i in np.unique(level[data.is_data])]
    if _BLANK in present and len(present) > 1:
        _refuse_pivot_table(data, index, level == place[_BLANK], len(present) - 1)
    forms = {key: single_spaced(normalize("NFKC", key)).casefold().rstrip(".") for key in present}
    alike = Counter(forms.values())
    if twins := [quoted(key) for key in present if alike[forms[key]] > 1]:
        data.notes.append(f"These segments are spelled alike but kept apart: {listed(twins)}.")
    return keys, level


def _refuse_pivot_table(data: Portfolio, index: int, is_blank: Any, segments: int) -> None:
    """Refuse names that stand only on the first row of their segment."""
    assert data.claims is not None
    named, blank = data.is_data & ~is_blank, data.is_data & is_blank
    is_once = segments == data.sizes[named].sum() < data.sizes[blank].sum()
    is_first = data.policies is not None and data.claims[named].max() < data.claims[blank].min()
    if is_once or is_first:
        raise InputError(
            f"{data.name(index)} names each segment once and is empty below, as in a pivot "
            "table. Repeat the name on every row."
        )


def split(
    data: Portfolio, keys: list[Any], segment: Integers, notes: Sequence[str], words: Words
) -> Segments:
    """Return the `Counts` of each segment. Those without usable rows are listed in `skipped`."""
    order = np.flatnonzero(data.is_data)
    order = order[np.argsort(segment[order], kind="stable")]
    made, skipped = {}, {}
    for groups in np.split(order, np.flatnonzero(np.diff(segment[order])) + 1):
        key = keys[segment[groups[0]]]
        try:
            made[key] = _counts(data, groups, words)
        except InputError as error:
            if not data.roles.by:
                raise
            skipped[key] = str(error)
    if not made:
        raise InputError(f"no segment can be used: {next(iter(skipped.values()))}")
    if skipped:
        shown = listed(f"{quoted(key)}: {why}" for key, why in skipped.items())
        notes = [*notes, f"Left out the segments without usable rows: {shown}."]
    result = Segments({key: with_notes(c, [*notes, *c.notes]) for key, c in made.items()})
    result.by = tuple(data.spec.names[i] or f"column {i + 1}" for i in data.roles.by)
    result.skipped, result.notes = skipped, tuple(notes)
    return result


def _counts(data: Portfolio, groups: Integers, words: Words) -> Counts:
    assert data.claims is not None
    claims = np.nan_to_num(data.claims[groups]).astype(np.int64)  # unknown only without exposure
    exposure = None if data.exposure is None else data.exposure[groups]
    policies = data.sizes[groups] * (1.0 if data.policies is None else data.policies[groups])
    policies, notes = np.nan_to_num(policies), []
    if exposure is not None and (left := policies * (exposure == 0)).any():
        if (left == policies).all():
            raise InputError("every policy has zero exposure")
        what = rows(left.sum())
        if data.policies is not None:
            what = counted(left.sum(), words.policy, words.policies)
        claimed = left[claims > 0].sum()
        ending = f", {claimed:,.0f} of them with claims." if claimed else "."
        notes.append(f"Left out {what} with zero exposure{ending}")
        policies = policies - left
    if 0 < claims.min() <= 3 and not has_note(data.notes, Code.NO_ZERO_CLASS):
        notes.append("No row has zero claims.")
    highest = None if data.highest is None else np.maximum(data.highest[groups], claims)
    return make_counts(claims, policies, exposure, highest, notes, words)
