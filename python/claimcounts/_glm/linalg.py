"""Linear algebra on the coefficients' information, in steps short enough to be interrupted.

No two levels of a factor meet in a row, so a large factor's block D of the information is diagonal.
It is eliminated first, and only the Schur complement is factorised:

    [[D, E], [E', F]]  ->  F - E' D^-1 E = L L'

L is found a panel of columns at a time: the block Cholesky factorisation of Golub and Van Loan,
"Matrix Computations". NumPy has no triangular solve, and importing SciPy's would take longer than
most fits, so the small diagonal blocks of L are inverted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._base.threads import progress_bar
from .._base.validate import Floats, Integers

PANEL = 128  # columns: enough for a fast matrix product, and few enough for Ctrl-C
_ALIASED = 1e-11  # the least eigenvalue, at a unit diagonal, that is not taken for rounding error
_INVOLVED = 1e-6  # of a null vector's largest entry: a smaller one is rounding error
_FIRST_RIDGE, _RIDGE_GROWTH = 1e-12, 30
_LAST_RIDGE = 1e30  # a matrix that this does not mend is not finite
_TINY = 1e-300  # stands for a diagonal entry of 0


class Information(NamedTuple):
    """A symmetric matrix, whose block on the places `lone` is diagonal and is not stored."""

    lone: Integers
    rest: Integers
    diagonal: Floats
    columns: Floats  # the whole columns at the places `rest`

    def times(self, right: Floats) -> Floats:
        """Multiply a few columns by the matrix."""
        lone, rest = self.lone, self.rest
        product = self.columns @ right[rest]
        product[lone] += self.diagonal[lone, None] * right[lone]
        product[rest] += self.columns[lone].T @ right[lone]
        return product

    def plus(self, diagonal: Floats) -> Information:
        """Add a diagonal matrix."""
        columns = self.columns.copy()
        columns[self.rest, range(len(self.rest))] += diagonal[self.rest]
        return self._replace(diagonal=self.diagonal + diagonal, columns=columns)


class InverseRoot(NamedTuple):
    """The inverse of an information, as diag(own) + root root'. It takes no more room than that."""

    diagonal_part: Floats
    root: Floats

    def diagonal(self) -> Floats:
        """Give the diagonal."""
        return np.asarray(self.diagonal_part + np.einsum("ij,ij->i", self.root, self.root))

    def block(self, places: Integers) -> Floats:
        """Give some rows and the same columns."""
        root = self.root[places]
        block = root @ root.T
        block.flat[:: len(places) + 1] += self.diagonal_part[places]
        return block

    def times(self, right: Floats) -> Floats:
        """Multiply a few columns by the matrix."""
        return self.diagonal_part[:, None] * right + self.root @ (self.root.T @ right)


def by_panels(function: Callable[[Floats], Floats], matrix: Floats) -> Floats:
    """Apply a function of columns to a few at a time."""
    panels = _panels(max(1, matrix.shape[1]), "multiplying")
    return np.hstack([function(matrix[:, panel]) for panel in panels])


def _panels(size: int, label: str) -> Iterator[slice]:
    """Cut a range into panels, and show the progress through them if it is slow."""
    if size <= PANEL:
        yield slice(0, size)
        return
    with progress_bar(label, size) as show:
        for first in range(0, size, PANEL):
            show(first)
            yield slice(first, min(first + PANEL, size))


class Cholesky:
    """The factor of an information matrix that is scaled to a unit diagonal, plus `ridge` times I.

    Raises `LinAlgError` if that is not positive definite.
    """

    def __init__(self, information: Information, ridge: float = 0.0) -> None:
        self.ridge = ridge
        self._lone, self._rest = lone, rest = information.lone, information.rest
        self._scale = scale = 1 / np.sqrt(np.maximum(np.abs(information.diagonal), _TINY))
        self._pivots = np.sign(information.diagonal[lone, None]) + ridge  # D
        if (self._pivots <= 0).any():
            raise np.linalg.LinAlgError
        # Every pivot is now 1 + ridge.
        self._cross, square = information.columns[lone], information.columns[rest]
        self._cross *= scale[lone, None] / self._pivots  # D^-1 E
        self._cross *= scale[rest]
        square *= scale[rest, None]
        square *= scale[rest]
        square.flat[:: len(rest) + 1] += ridge
        self._inverses = []  # each panel, with the inverse of its diagonal block of L
        for panel in _panels(len(rest), "solving"):
            first, below = panel.start, slice(panel.stop, None)
            if len(lone):
                square[first:, panel] -= (1 + ridge) * (
                    self._cross[:, first:].T @ self._cross[:, panel]
                )
            if first:
                square[first:, panel] -= square[first:, :first] @ square[panel, :first].T
            inverse = np.linalg.inv(np.linalg.cholesky(square[panel, panel]))
            square[below, panel] = square[below, panel] @ inverse.T
            self._inverses.append((panel, inverse))
        self._lower = square  # only its blocks below the diagonal are those of L

    def solve(self, right: Floats) -> Floats:
        """Multiply a few columns by the matrix's inverse."""
        return self._scale[:, None] * self._solve_scaled(self._scale[:, None] * right)

    @property
    def log_determinant(self) -> float:
        """The logarithm of the matrix's determinant, if it needed no ridge."""
        pivots = sum(np.log(inverse.diagonal()).sum() for _, inverse in self._inverses)
        return float(-2 * (pivots + np.log(self._scale).sum()))

    def inverse_root(self) -> InverseRoot:
        """Give the inverse, of which L'^-1 is the root. Its zeros are not worked out."""
        upper = np.zeros((len(self._rest),) * 2)
        for panel, inverse in reversed(self._inverses):
            later = slice(panel.stop, None)
            upper[panel, panel] = inverse.T
            upper[panel, later] = -inverse.T @ (self._lower[later, panel].T @ upper[later, later])
        own, root = np.zeros(len(self._scale)), np.empty((len(self._scale), len(upper)))
        own[self._lone] = self._scale[self._lone] ** 2 / self._pivots[:, 0]
        root[self._rest], root[self._lone] = upper, -(self._cross @ upper)
        root *= self._scale[:, None]
        return InverseRoot(own, root)

    def inverse_columns(self, inverse: InverseRoot) -> Floats:
        """Write out the columns of the `inverse_root` that the information has too."""
        lone, rest = self._lone, self._rest
        upper, square = inverse.root[rest], np.empty((len(rest),) * 2)
        for panel, _ in self._inverses:
            later, above = slice(panel.start, None), slice(0, panel.stop)
            square[panel, above] = upper[panel, later] @ upper[above, later].T
            square[above, panel] = square[panel, above].T
        if not len(lone):
            return square
        columns = np.empty((len(self._scale), len(rest)))
        columns[rest], columns[lone] = square, inverse.root[lone] @ upper.T
        return columns

    def add_inverse_to(self, matrix: Floats) -> None:
        """Add the whole inverse to a square matrix."""
        size = len(self._scale)
        for panel in _panels(size, "inverting"):
            matrix[panel] += self.solve(np.eye(size, panel.stop - panel.start, -panel.start)).T

    def _solve_scaled(self, right: Floats) -> Floats:
        rest = right[self._rest] - self._cross.T @ right[self._lone]
        for panel, inverse in self._inverses:  # forward substitution
            earlier = self._lower[panel, : panel.start] @ rest[: panel.start]
            rest[panel] = inverse @ (rest[panel] - earlier)
        result = self._back(rest)
        result[self._lone] += right[self._lone] / self._pivots
        return result

    def _back(self, rest: Floats) -> Floats:
        """Solve L' x = rest, in place, and extend x to the lone places by -D^-1 E x."""
        for panel, inverse in reversed(self._inverses):
            later = self._lower[panel.stop :, panel].T @ rest[panel.stop :]
            rest[panel] = inverse.T @ (rest[panel] - later)
        result = np.empty((len(self._scale), rest.shape[1]))
        result[self._rest], result[self._lone] = rest, -(self._cross @ rest)
        return result

    def null_vectors(self, ridge: float) -> Floats:
        """Give the directions, at a unit diagonal, in which most of the curvature is the ridge."""

        def among(part: Floats) -> Floats:
            directions = self._back(part.copy())  # each has a curvature of 1
            flat = directions[:, ridge * (directions**2).sum(axis=0) > 0.5]
            return self._solve_scaled(flat)  # a step of inverse iteration cleans them

        return by_panels(among, np.eye(len(self._rest)))


def factorise(information: Information) -> Cholesky:
    """Factorise with the least ridge that makes the information positive definite."""
    ridge = 0.0
    while True:
        try:
            return Cholesky(information, ridge)
        except np.linalg.LinAlgError:
            if ridge > _LAST_RIDGE:
                raise
            ridge = _RIDGE_GROWTH * ridge or _FIRST_RIDGE


def aliased(information: Information) -> tuple[list[int], Floats]:
    """Find the columns that repeat those before them, and directions that move no row's mean.

    Each null vector blames the last column that it involves, which is then eliminated from the
    later vectors, so that none is blamed twice.
    """
    flat = Cholesky(information, _ALIASED).null_vectors(_ALIASED)
    vectors, found = flat.T.copy(), []
    for place, vector in enumerate(vectors):
        last = int(np.flatnonzero(np.abs(vector) > _INVOLVED * np.abs(vector).max())[-1])
        found.append(last)
        later = place + 1 + np.flatnonzero(vectors[place + 1 :, last])
        vectors[later] -= np.outer(vectors[later, last] / vector[last], vector)
    largest = np.abs(flat).max(axis=0, initial=0)
    return sorted(found), flat / largest / np.sqrt(information.diagonal)[:, None]
