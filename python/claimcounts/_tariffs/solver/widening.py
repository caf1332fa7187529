"""The coordinates in which the terms of log k are sought, k being the risk factor's variance.

    a unit's dispersion = the law's dispersion * widening
    log widening = (z - centre) . slopes,        slopes = transform @ coordinates + held

z has the columns of the overdispersion's formula, and last its offset, whose slope is held at 1.
The law's dispersion is thus that of a central row, and stays the chart's own coordinate. The
transform makes the columns orthogonal and at most 1 in size, as the layout does for the mean's.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.design import Design, Shards
from ..._base.errors import InputError
from ..._base.validate import Floats
from .layout import Packed

_REPEATS = 1e-10  # a column with less than this share of its square left over repeats others
_CONSTANT = 1e-24  # and one whose variance is this share of its mean's square is only rounded
_LARGEST = 1e140  # and 1 / this the least size of a column, whose squares are added up


class Widening(NamedTuple):
    """How a chart's last coordinates give each row its own dispersion."""

    names: tuple[str, ...]  # of the columns, without the intercept and the offset
    centre: Floats
    held: Floats
    transform: Floats  # a row for each name, and a column for each coordinate
    dropped: tuple[str, ...]  # the columns that repeat others, and so have slopes of 0

    @classmethod
    def of(
        cls, template: Design, packed: Shards, held: Mapping[str, float], is_centred: bool
    ) -> Widening:
        """Survey the columns. A held dispersion belongs to z = 0, which is then the centre."""
        names = template.names[1:]
        for name, size in zip(names, np.max(packed.gather(_sizes), axis=0), strict=False):
            if size and not 1 / _LARGEST < size < _LARGEST:
                raise InputError(
                    f"overdispersion: the values of {name} reach {size:.3g}, and are too "
                    f"{'large' if size > 1 else 'small'} to compute with. Change their unit."
                )
        slopes = [held.get(name, 0.0) for name in names]
        slopes += [] if template.offset is None else [1.0]
        rows, *totals = np.sum(packed.gather(_totals), axis=0)
        centre = np.array(totals) / rows if is_centred else np.zeros(len(slopes))
        products = np.sum(packed.gather(partial(_products, centre=centre)), axis=0) / rows
        free = [place for place, name in enumerate(names) if name not in held]
        transform, repeats = _orthogonal(products, free, _CONSTANT * centre**2)
        task = partial(_largest, centre=centre, transform=transform)
        transform /= np.max(packed.gather(task), axis=0)
        dropped = tuple(names[place] for place in repeats)
        return cls(names, centre, np.array(slopes), transform[: len(names)], dropped)

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return int(self.transform.shape[1])

    def slopes(self, coordinates: Floats) -> Floats:
        """Give the slope of each column, and of the offset."""
        slopes = self.held.copy()
        slopes[: len(self.names)] += self.transform @ coordinates
        return slopes

    def coordinates(self, slopes: Floats) -> Floats:
        """Undo `slopes`. But for held and dropped columns, the transform is a triangle."""
        is_free = self.transform.any(axis=1)
        return np.asarray(np.linalg.solve(self.transform[is_free], slopes[is_free]), float)


NO_WIDENING = Widening((), np.zeros(0), np.zeros(0), np.zeros((0, 0)), ())


def _sizes(part: Packed) -> Floats:
    return np.asarray(np.abs(part.widening).max(axis=0, initial=0))


def _totals(part: Packed) -> Floats:
    return np.append(len(part.claims), part.widening.sum(axis=0))


def _products(part: Packed, centre: Floats) -> Floats:
    centred = part.widening - centre
    return np.asarray(centred.T @ centred)


def _largest(part: Packed, centre: Floats, transform: Floats) -> Floats:
    columns = transform.T @ part.widening.T
    columns -= (centre @ transform)[:, None]
    return np.asarray(np.abs(columns, out=columns).max(axis=1, initial=0))


def _orthogonal(products: Floats, free: list[int], noise: Floats) -> tuple[Floats, list[int]]:
    """Apply Gram and Schmidt's method to the `free` columns; list those that repeat others."""
    basis, repeats = np.zeros((len(products), 0)), []
    for place in free:
        weights = np.eye(len(products))[place] - basis @ (products[place] @ basis)
        left = weights @ products @ weights
        if left > _REPEATS * products[place, place] + noise[place]:
            basis = np.column_stack([basis, weights / np.sqrt(left)])
        else:
            repeats.append(place)
    return basis, repeats
