"""The Cholesky factorisation of the coefficients' information, and what is computed from it.

No two levels of a factor meet in a row, so a large factor's block D of the information is diagonal.
It is eliminated first, and only its Schur complement is factorised:

    [[D, E], [E', F]]  ->  F - E' D^-1 E = L L'

L is found a panel of columns at a time, so that Ctrl-C never waits for long. This is the block
Cholesky factorisation of Golub and Van Loan, "Matrix Computations". NumPy has no triangular solve,
and importing SciPy's would take longer than most fits, so the diagonal blocks of L are inverted.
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
_LAST_RIDGE = 1e30  # a matrix that needs more is not finite
_TINY = 1e-300  # stands for a diagonal entry of 0


class Information(NamedTuple):
    """A symmetric matrix [[D, E], [E', F]], in any order of rows, whose block D is diagonal."""

    diagonal_block: Integers  # the places of D
    dense_block: Integers  # the places of F
    diagonal: Floats  # of the whole matrix
    columns: Floats  # the whole columns at the places of F

    def times(self, right: Floats) -> Floats:
        """Return the matrix times a few columns."""
        levels, dense = self.diagonal_block, self.dense_block
        product = self.columns @ right[dense]
        product[levels] += self.diagonal[levels, None] * right[levels]
        product[dense] += self.columns[levels].T @ right[levels]
        return product

    def plus(self, diagonal: Floats) -> Information:
        """Return the sum with a diagonal matrix."""
        columns = self.columns.copy()
        columns[self.dense_block, range(len(self.dense_block))] += diagonal[self.dense_block]
        return self._replace(diagonal=self.diagonal + diagonal, columns=columns)


class InverseRoot(NamedTuple):
    """The inverse of an information, stored compactly as diag(diagonal_part) + root root'."""

    diagonal_part: Floats
    root: Floats

    def diagonal(self) -> Floats:
        """Return the diagonal of the matrix."""
        return np.asarray(self.diagonal_part + np.einsum("ij,ij->i", self.root, self.root))

    def block(self, places: Integers) -> Floats:
        """Return the square block at some places."""
        root = self.root[places]
        block = root @ root.T
        block.flat[:: len(places) + 1] += self.diagonal_part[places]
        return block

    def times(self, right: Floats) -> Floats:
        """Return the matrix times a few columns."""
        return self.diagonal_part[:, None] * right + self.root @ (self.root.T @ right)


def by_panels(function: Callable[[Floats], Floats], matrix: Floats) -> Floats:
    """Return function(matrix), for a function that treats each column alone, a panel at a time."""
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
    """The Cholesky factor of an information, scaled to a unit diagonal, plus `ridge` times I.

    Raises `LinAlgError` if that is not positive definite.
    """

    def __init__(self, information: Information, ridge: float = 0.0) -> None:
        self.ridge = ridge
        self._levels = levels = information.diagonal_block
        self._dense = dense = information.dense_block
        self._scale = scale = 1 / np.sqrt(np.maximum(np.abs(information.diagonal), _TINY))
        self._pivots = np.sign(information.diagonal[levels, None]) + ridge  # D
        if (self._pivots <= 0).any():
            raise np.linalg.LinAlgError
        # Every pivot is now 1 + ridge.
        self._cross, square = information.columns[levels], information.columns[dense]
        self._cross *= scale[levels, None] / self._pivots  # D^-1 E
        self._cross *= scale[dense]
        square *= scale[dense, None]
        square *= scale[dense]
        square.flat[:: len(dense) + 1] += ridge
        self._inverses = []  # each panel, with the inverse of its diagonal block of L
        for panel in _panels(len(dense), "solving"):
            first, below = panel.start, slice(panel.stop, None)
            if len(levels):  # these columns of the Schur complement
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
        """Return the inverse of the information times a few columns."""
        return self._scale[:, None] * self._solve_scaled(self._scale[:, None] * right)

    @property
    def log_determinant(self) -> float:
        """The logarithm of the matrix's determinant, if it needed no ridge."""
        pivots = sum(np.log(inverse.diagonal()).sum() for _, inverse in self._inverses)
        return float(-2 * (pivots + np.log(self._scale).sum()))

    def inverse_root(self) -> InverseRoot:
        """Return the inverse of the information. Its root is L'^-1, extended by -D^-1 E L'^-1."""
        upper = np.zeros((len(self._dense),) * 2)
        for panel, inverse in reversed(self._inverses):
            later = slice(panel.stop, None)
            upper[panel, panel] = inverse.T
            upper[panel, later] = -inverse.T @ (self._lower[later, panel].T @ upper[later, later])
        diagonal_part, root = np.zeros(len(self._scale)), np.empty((len(self._scale), len(upper)))
        diagonal_part[self._levels] = self._scale[self._levels] ** 2 / self._pivots[:, 0]
        root[self._dense], root[self._levels] = upper, -(self._cross @ upper)
        root *= self._scale[:, None]
        return InverseRoot(diagonal_part, root)

    def inverse_columns(self, inverse: InverseRoot) -> Floats:
        """Return the dense block's whole columns of the inverse, from its `inverse_root`."""
        levels, dense = self._levels, self._dense
        upper, square = inverse.root[dense], np.empty((len(dense),) * 2)
        for panel, _ in self._inverses:
            later, above = slice(panel.start, None), slice(0, panel.stop)
            square[panel, above] = upper[panel, later] @ upper[above, later].T
            square[above, panel] = square[panel, above].T
        if not len(levels):
            return square
        columns = np.empty((len(self._scale), len(dense)))
        columns[dense], columns[levels] = square, inverse.root[levels] @ upper.T
        return columns

    def add_inverse_to(self, matrix: Floats) -> None:
        """Add the whole inverse to a square matrix."""
        size = len(self._scale)
        for panel in _panels(size, "inverting"):
            matrix[panel] += self.solve(np.eye(size, panel.stop - panel.start, -panel.start)).T

    def _solve_scaled(self, right: Floats) -> Floats:
        dense = right[self._dense] - self._cross.T @ right[self._levels]
        for panel, inverse in self._inverses:  # forward substitution
            earlier = self._lower[panel, : panel.start] @ dense[: panel.start]
            dense[panel] = inverse @ (dense[panel] - earlier)
        result = self._back_substitute(dense)
        result[self._levels] += right[self._levels] / self._pivots
        return result

    def _back_substitute(self, dense: Floats) -> Floats:
        """Solve L' x = dense in place, and return x, extended to D's places by -D^-1 E x."""
        for panel, inverse in reversed(self._inverses):
            later = self._lower[panel.stop :, panel].T @ dense[panel.stop :]
            dense[panel] = inverse.T @ (dense[panel] - later)
        result = np.empty((len(self._scale), dense.shape[1]))
        result[self._dense], result[self._levels] = dense, -(self._cross @ dense)
        return result

    def null_vectors(self) -> Floats:
        """Return the directions, at a unit diagonal, in which most curvature is the ridge's."""

        def null_among(part: Floats) -> Floats:
            directions = self._back_substitute(part.copy())  # each has a curvature of 1
            flat = directions[:, self.ridge * (directions**2).sum(axis=0) > 0.5]
            return self._solve_scaled(flat)  # a step of inverse iteration cleans them

        return by_panels(null_among, np.eye(len(self._dense)))


def factorise(information: Information) -> Cholesky:
    """Return the Cholesky factor, with the least ridge that makes the matrix positive definite."""
    ridge = 0.0
    while True:
        try:
            return Cholesky(information, ridge)
        except np.linalg.LinAlgError:
            if ridge > _LAST_RIDGE:
                raise
            ridge = _RIDGE_GROWTH * ridge or _FIRST_RIDGE


def aliased(information: Information) -> tuple[list[int], Floats]:
    """Return the columns that are linear combinations of earlier ones, and the null vectors.

    Each null vector marks the last column that it involves. That column is then eliminated from the
    later vectors, so that none is marked twice.
    """
    flat = Cholesky(information, _ALIASED).null_vectors()
    vectors, found = flat.T.copy(), []
    for place, vector in enumerate(vectors):
        last = int(np.flatnonzero(np.abs(vector) > _INVOLVED * np.abs(vector).max())[-1])
        found.append(last)
        later = place + 1 + np.flatnonzero(vectors[place + 1 :, last])
        vectors[later] -= np.outer(vectors[later, last] / vector[last], vector)
    largest = np.abs(flat).max(axis=0, initial=0)
    return sorted(found), flat / largest / np.sqrt(information.diagonal)[:, None]
