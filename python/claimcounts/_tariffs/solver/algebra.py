"""Linear algebra on the coefficients' information, in steps short enough to be interrupted."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.validate import Floats, Integers

_PANEL = 128
_ALIASED = 1e-11  # the least eigenvalue, at a unit diagonal, that is not taken for rounding error


class Information(NamedTuple):
    """A symmetric matrix, whose block on the places `lone` is diagonal and is not stored."""

    lone: Integers
    rest: Integers
    diagonal: Floats
    columns: Floats  # the whole columns at the places `rest`


def by_panels(function: Callable[[Floats], Floats], matrix: Floats) -> Floats:
    """Apply a function of columns to a few at a time."""
    starts = range(0, max(1, matrix.shape[1]), _PANEL)
    return np.hstack([function(matrix[:, first : first + _PANEL]) for first in starts])


class Cholesky:
    """The factor of an information matrix with `ridge` times its diagonal's size added.

    Raises `LinAlgError` if that is not positive definite.
    """

    def __init__(self, information: Information, ridge: float = 0.0) -> None:
        self._lone, self._rest = lone, rest = information.lone, information.rest
        self._scale = scale = 1 / np.sqrt(np.maximum(np.abs(information.diagonal), 1e-300))
        self._pivots = np.sign(information.diagonal[lone, None]) + ridge
        if (self._pivots <= 0).any():
            raise np.linalg.LinAlgError
        columns = information.columns * scale[:, None] * scale[rest]
        self._cross, square = columns[lone] / self._pivots, columns[rest]
        if len(lone):
            square -= by_panels(lambda part: self._cross.T @ part, columns[lone])
        square.flat[:: len(rest) + 1] += ridge
        self._inverses = []  # of the factor's diagonal blocks
        for first in range(0, len(rest), _PANEL):
            here, below = slice(first, first + _PANEL), slice(first + _PANEL, None)
            square[first:, here] -= square[first:, :first] @ square[here, :first].T
            self._inverses.append((here, np.linalg.inv(np.linalg.cholesky(square[here, here]))))
            square[below, here] = square[below, here] @ self._inverses[-1][1].T
        self._lower = square  # only its blocks below the diagonal

    def solve(self, right: Floats) -> Floats:
        """Multiply a few columns by the matrix's inverse."""
        return self._scale[:, None] * self._solve_scaled(self._scale[:, None] * right)

    def _solve_scaled(self, right: Floats) -> Floats:
        rest = right[self._rest] - self._cross.T @ right[self._lone]
        for here, inverse in self._inverses:
            rest[here] = inverse @ (
                rest[here] - self._lower[here, : here.start] @ rest[: here.start]
            )
        result = self._back(rest)
        result[self._lone] += right[self._lone] / self._pivots
        return result

    def _back(self, rest: Floats) -> Floats:
        for here, inverse in reversed(self._inverses):
            later = self._lower[here.stop :, here].T @ rest[here.stop :]
            rest[here] = inverse.T @ (rest[here] - later)
        result = np.empty((len(self._scale), rest.shape[1]))
        result[self._rest], result[self._lone] = rest, -self._cross @ rest
        return result

    def null_vectors(self, ridge: float) -> Floats:
        """Give the directions, at a unit diagonal, in which most of the curvature is the ridge."""

        def among(part: Floats) -> Floats:
            directions = self._back(part.copy())  # each has a curvature of 1
            flat = directions[:, ridge * (directions**2).sum(axis=0) > 0.5]
            return self._solve_scaled(flat)  # a step of inverse iteration cleans them

        return by_panels(among, np.eye(len(self._rest)))


def aliased(information: Information) -> tuple[list[int], Floats]:
    """Find the columns that repeat those before them, and directions that move no row's mean."""
    flat = Cholesky(information, _ALIASED).null_vectors(_ALIASED)
    vectors, found = flat.T.copy(), []
    for place, vector in enumerate(vectors):
        last = int(np.flatnonzero(np.abs(vector) > 1e-6 * np.abs(vector).max())[-1])
        found.append(last)
        later = place + 1 + np.flatnonzero(vectors[place + 1 :, last])
        vectors[later] -= np.outer(vectors[later, last] / vector[last], vector)
    return sorted(found), flat / np.abs(flat).max(axis=0) / np.sqrt(information.diagonal)[:, None]
