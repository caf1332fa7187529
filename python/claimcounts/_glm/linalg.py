"""The Cholesky factorisation of the coefficients' information, and what is computed from it.

No two levels of a factor meet in a row, so a large factor's block D of the information is diagonal.
It is eliminated first, and only its Schur complement is factorised:

    [[D, E], [E', F]]  ->  F - E' D^-1 E = L L'

With C the inverse of that, the inverse of the whole is

    [[D^-1 + D^-1 E C E' D^-1, -D^-1 E C], [-C E' D^-1, C]].

REML needs only C and some sums over the rest. Most levels of a very large factor meet few other
coefficients, so that the cross block E is sparse, and those sums need no matrix of its shape.

L is found a panel of columns at a time, so that Ctrl-C never waits for long. This is the block
Cholesky factorisation of Golub and Van Loan, "Matrix Computations". NumPy has no triangular solve,
and importing SciPy's would take longer than most fits, so the diagonal blocks of L are inverted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.builds import runnable
from .._base.threads import progress_bar
from .._base.validate import Floats, Integers

PANEL = 128  # columns: enough for a fast matrix product, and few enough for Ctrl-C
_ALIASED = 1e-11  # the least eigenvalue, at a unit diagonal, that is not taken for rounding error
_INVOLVED = 1e-6  # of a null vector's largest entry: a smaller one is rounding error
_FIRST_RIDGE, _RIDGE_GROWTH = 1e-12, 30
_LAST_RIDGE = 1e30  # a matrix that needs more is not finite
_TINY = 1e-300  # stands for a diagonal entry of 0
_SUSPECT = 10  # only a column whose pivot in L is below 1 / this can be aliased
_SKETCH_ROWS = 256  # a sum of squares from so many has a relative standard error under 9%
# What the progress lines call this work.
_SOLVING, _INVERTING = "estimating the coefficients", "measuring the coefficients' uncertainty"


class CrossBlock:
    """The block E of an information, with a row for each level of the diagonal block."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
        self._last_gram: tuple[Floats, Floats] | None = None

    def times(self, right: Floats) -> Floats:
        """Return E times some columns."""
        return np.asarray(self.matrix @ right)

    def transposed_times(self, right: Any) -> Floats:
        """Return E' times some columns."""
        return np.asarray(self.matrix.T @ right)

    def gram(self, scale: Floats) -> Floats:
        """Return E' diag(scale)**2 E. The last is kept, as it serves for any other variances."""
        last = self._last_gram
        if last is None or not np.array_equal(last[0], scale):
            self._last_gram = last = scale, self._gram(scale)
        return last[1]

    def _gram(self, scale: Floats) -> Floats:
        scaled, size = self.matrix * scale[:, None], self.matrix.shape[1]
        gram = np.empty((size, size))
        for panel in _panels(size, _SOLVING):
            gram[panel, : panel.stop] = scaled[:, panel].T @ scaled[:, : panel.stop]
            gram[: panel.start, panel] = gram[panel, : panel.start].T
        return gram

    def sampled(self, symmetric: Floats) -> Any:
        """Return E times a symmetric matrix, in the form that `row_products` takes."""
        return self.times(symmetric)

    def row_products(self, sampled: Any) -> Floats:
        """Return the product of each row of E with that row of a `sampled` product."""
        return np.asarray(np.einsum("ij,ij->i", self.matrix, sampled))

    def column_squares(self, symmetric: Floats, sampled: Any, scale: Floats) -> Floats:
        """Return each column's sum of squares, in diag(scale) E times a symmetric matrix."""
        return np.asarray(scale**2 @ sampled**2)


class SparseCrossBlock(CrossBlock):
    """A cross block E = matrix @ Z. The matrix is sparse in the splines' knots, but E is not.

    `to_knots` multiplies by the penalty basis Z, and `from_knots` by Z'. Both work in place.
    """

    def __init__(
        self,
        matrix: Any,
        to_knots: Callable[[Floats], Floats],
        from_knots: Callable[[Floats], Floats],
    ) -> None:
        super().__init__(matrix)
        self._to_knots, self._from_knots = to_knots, from_knots
        self._rows = matrix.indptr, matrix.indices, matrix.data  # as cross_block.f90 takes them

    def times(self, right: Floats) -> Floats:
        """Return E times some columns."""
        return super().times(self._to_knots(right.copy()))

    def transposed_times(self, right: Any) -> Floats:
        """Return E' times some columns."""
        return self._from_knots(super().transposed_times(right))

    def _gram(self, scale: Floats) -> Floats:
        gram_panel, size = runnable("_regression")[-1].gram_panel, self.matrix.shape[1]
        gram = np.zeros((size, size))
        for panel in _panels(size, _SOLVING):
            above = slice(0, panel.stop)
            gram[panel, above] = gram_panel(*self._rows, scale, panel.start, panel.stop - 1).T
            gram[: panel.start, panel] = gram[panel, : panel.start].T
            gram[panel, panel] += np.tril(gram[panel, panel], -1).T
        return self._from_knots(self._from_knots(gram).T).T

    def sampled(self, symmetric: Floats) -> Any:
        """Return E symmetric Z', only at the places where the sparse matrix has an entry."""
        sampled_panel, sampled = runnable("_regression")[-1].sampled_panel, self.matrix.copy()
        in_knots = self._to_knots(self._to_knots(symmetric.copy()).T)
        for panel in _panels(len(symmetric), _INVERTING):
            sampled_panel(
                *self._rows, panel.start, panel.stop - 1, in_knots[:, panel], sampled.data
            )
        return sampled

    def row_products(self, sampled: Any) -> Floats:
        """Return the product of each row of E with that row of a `sampled` product."""
        return np.asarray(self.matrix.multiply(sampled).sum(axis=1))

    def column_squares(self, symmetric: Floats, sampled: Any, scale: Floats) -> Floats:
        """Estimate each column's sum of squares, in diag(scale) E times a symmetric matrix.

        The rows are first added up into a few, with random signs. This is the sketch of Clarkson
        and Woodruff, "Low rank approximation and regression in input sparsity time".
        """
        from scipy.sparse import csr_array

        levels = np.arange(len(scale), dtype=np.int32)
        signs = np.random.default_rng(0).choice([-1, 1], len(scale))
        sketch = csr_array((signs * scale, (levels % _SKETCH_ROWS, levels))) @ self.matrix
        return np.asarray(np.square(symmetric @ self._from_knots(sketch.toarray().T)).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Information:
    """A symmetric matrix [[D, E], [E', F]], in any order of rows, whose block D is diagonal."""

    diagonal_block: Integers  # the places of D
    dense_block: Integers  # the places of F
    diagonal: Floats  # of the whole matrix
    cross: CrossBlock  # E
    off_diagonal: Floats  # F, with zeros on its diagonal
    added: Floats | None = None  # the part of `diagonal` that came from `plus`
    # The last factor of a sum with a diagonal. REML and then Newton's method ask for the same one.
    factors: dict[bytes, Cholesky] = field(default_factory=dict)

    def times(self, right: Floats) -> Floats:
        """Return the matrix times a few columns."""
        levels, dense = self.diagonal_block, self.dense_block
        product = self.diagonal[:, None] * right
        product[dense] += self.off_diagonal @ right[dense]
        if len(levels):
            product[levels] += self.cross.times(right[dense])
            product[dense] += self.cross.transposed_times(right[levels])
        return product

    def plus(self, diagonal: Floats) -> Information:
        """Return the sum with a diagonal matrix."""
        added = diagonal if self.added is None else self.added + diagonal
        return replace(self, diagonal=self.diagonal + diagonal, added=added)

    def plus_squares(self, root: Floats) -> Information:
        """Return the sum with root' root, where root is 0 at the places of D."""
        dense = root[:, self.dense_block]
        off_diagonal = self.off_diagonal + dense.T @ dense
        np.fill_diagonal(off_diagonal, 0)
        diagonal = self.diagonal + (root**2).sum(axis=0)
        return replace(self, diagonal=diagonal, off_diagonal=off_diagonal, factors={})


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
    panels = _panels(max(1, matrix.shape[1]), _INVERTING)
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
        pivots = np.sign(information.diagonal[levels]) + ridge
        if (pivots <= 0).any():
            raise np.linalg.LinAlgError
        self._cross = information.cross
        self._level_scale = scale[levels] / np.sqrt(pivots)  # D^-1/2
        self._gram = None  # E' D^-1 E
        if len(levels):
            # A level whose penalty swamps its information, at a variance of 0, changes no digit.
            added = information.added
            matters = True if added is None else (information.diagonal != added)[levels]
            self._gram = self._cross.gram(self._level_scale * matters)
        square = information.off_diagonal - (0.0 if self._gram is None else self._gram)
        square.flat[:: len(dense) + 1] += information.diagonal[dense]
        square *= scale[dense, None]
        square *= scale[dense]
        square.flat[:: len(dense) + 1] += ridge
        self._inverses = []  # each panel, with the inverse of its diagonal block of L
        for panel in _panels(len(dense), _SOLVING):
            first, below = panel.start, slice(panel.stop, None)
            if first:
                square[first:, panel] -= square[first:, :first] @ square[panel, :first].T
            inverse = np.linalg.inv(np.linalg.cholesky(square[panel, panel]))
            square[below, panel] = square[below, panel] @ inverse.T
            self._inverses.append((panel, inverse))
        self._lower = square  # only its blocks below the diagonal are those of L

    def solve(self, right: Floats) -> Floats:
        """Return the inverse of the information times a few columns."""
        dense, of_levels = right[self._dense], self._over_pivots(right[self._levels])
        if len(self._levels):
            dense -= self._cross.transposed_times(of_levels)
        dense *= self._scale[self._dense, None]
        for panel, inverse in self._inverses:  # forward substitution
            earlier = self._lower[panel, : panel.start] @ dense[: panel.start]
            dense[panel] = inverse @ (dense[panel] - earlier)
        result = self._back_substitute(dense)
        result[self._levels] += of_levels
        return result

    @property
    def log_determinant(self) -> float:
        """The logarithm of the matrix's determinant, if it needed no ridge."""
        pivots = sum(np.log(inverse.diagonal()).sum() for _, inverse in self._inverses)
        return float(-2 * (pivots + np.log(self._scale).sum()))

    def inverse_root(self, out: Floats | None = None) -> InverseRoot:
        """Return the inverse of the information. Its root is L'^-1, extended by -D^-1 E L'^-1."""
        upper = np.zeros((len(self._dense),) * 2)
        for panel, inverse in reversed(self._inverses):
            later = slice(panel.stop, None)
            upper[panel, panel] = inverse.T
            upper[panel, later] = -inverse.T @ (self._lower[later, panel].T @ upper[later, later])
        upper *= self._scale[self._dense, None]
        diagonal_part = np.zeros(len(self._scale))
        root = np.empty((len(self._scale), len(upper))) if out is None else out
        diagonal_part[self._levels], root[self._dense] = self._level_scale**2, upper
        for panel in _panels(len(upper), _INVERTING):
            root[self._levels, panel] = -self._over_pivots(self._cross.times(upper[:, panel]))
        return InverseRoot(diagonal_part, root)

    @cached_property
    def dense_inverse(self) -> Floats:
        """C, the inverse's block at the dense places. It is solved from L' C = L^-1, backwards."""
        square = np.empty((len(self._dense),) * 2)
        for panel, inverse in reversed(self._inverses):
            later = slice(panel.stop, None)
            multipliers = -(self._lower[later, panel] @ inverse).T
            square[panel, later] = multipliers @ square[later, later]
            square[later, panel] = square[panel, later].T
            square[panel, panel] = inverse.T @ inverse + multipliers @ square[later, panel]
        square *= self._scale[self._dense, None]
        square *= self._scale[self._dense]
        return square

    @cached_property
    def _sampled(self) -> Any:
        """E C, in the form that the cross block keeps it."""
        return self._cross.sampled(self.dense_inverse)

    @cached_property
    def _level_forms(self) -> Floats:
        """The diagonal of E C E'."""
        return self._cross.row_products(self._sampled)

    def inverse_diagonal(self) -> Floats:
        """Return the diagonal of the inverse."""
        diagonal, reciprocals = np.empty(len(self._scale)), self._level_scale**2
        diagonal[self._dense] = self.dense_inverse.diagonal()
        diagonal[self._levels] = reciprocals * (1 + reciprocals * self._level_forms)
        return diagonal

    def diagonal_of_product(self, unpenalised: Information) -> Floats:
        """Return the diagonal of the inverse times a matrix that differs only on its diagonal."""
        diagonal = self.inverse_diagonal() * unpenalised.diagonal
        diagonal[self._levels] -= self._level_scale**2 * self._level_forms
        diagonal[self._dense] += np.einsum("ij,ij->i", self.dense_inverse, unpenalised.off_diagonal)
        if self._gram is not None:
            diagonal[self._dense] -= np.einsum("ij,ij->i", self.dense_inverse, self._gram)
        return diagonal

    def dense_product(self, unpenalised: Information, right: Floats) -> Floats:
        """Return the dense block of the product in `diagonal_of_product`, times some columns."""
        product = unpenalised.off_diagonal @ right + unpenalised.diagonal[self._dense, None] * right
        return self.dense_inverse @ (
            product if self._gram is None else product - self._gram @ right
        )

    def trace_with(self, other: Information) -> float:
        """Return the trace of the inverse times another information of the same rows."""
        crossed = self._level_scale**2 @ other.cross.row_products(self._sampled)
        dense = np.vdot(self.dense_inverse, other.off_diagonal)
        return float(self.inverse_diagonal() @ other.diagonal + dense - 2 * crossed)

    def cross_squares(self, scale: Floats) -> Floats:
        """Return each column's sum of squares, in diag(scale) times the inverse's block -D^-1 E C.

        If E is sparse, they are only estimates.
        """
        scale = scale * self._level_scale**2
        return self._cross.column_squares(self.dense_inverse, self._sampled, scale)

    def add_inverse_to(self, matrix: Floats) -> None:
        """Add the whole inverse to a square matrix."""
        size = len(self._scale)
        for panel in _panels(size, _INVERTING):
            matrix[panel] += self.solve(np.eye(size, panel.stop - panel.start, -panel.start)).T

    def _over_pivots(self, right: Floats) -> Floats:
        """Return D^-1 times some columns. It goes in two steps, as D^-1 itself may overflow."""
        return self._level_scale[:, None] * right * self._level_scale[:, None]

    def _back_substitute(self, dense: Floats) -> Floats:
        """Solve L' x = dense in place. Return x unscaled, and extended to D by -D^-1 E x."""
        for panel, inverse in reversed(self._inverses):
            later = self._lower[panel.stop :, panel].T @ dense[panel.stop :]
            dense[panel] = inverse.T @ (dense[panel] - later)
        dense *= self._scale[self._dense, None]
        result = np.empty((len(self._scale), dense.shape[1]))
        result[self._dense] = dense
        if len(self._levels):
            result[self._levels] = -self._over_pivots(self._cross.times(dense))
        return result

    def null_vectors(self) -> Floats:
        """Return the directions, at a unit diagonal, in which most curvature is the ridge's."""
        scale = self._scale[:, None]

        def null_among(part: Floats) -> Floats:
            directions = self._back_substitute(part.copy()) / scale  # each has a curvature of 1
            flat = directions[:, self.ridge * (directions**2).sum(axis=0) > 0.5]
            return self.solve(flat / scale) / scale  # a step of inverse iteration cleans them

        # Only a small pivot can give a long direction.
        is_small = np.concatenate([[], *(i.diagonal() for _, i in self._inverses)]) > _SUSPECT
        return by_panels(null_among, np.eye(len(self._dense))[:, is_small])


def factorise(information: Information) -> Cholesky:
    """Return the Cholesky factor, with the least ridge that makes the matrix positive definite."""
    key, ridge = information.diagonal.tobytes(), 0.0
    factor = information.factors.get(key)
    while factor is None:
        try:
            factor = Cholesky(information, ridge)
        except np.linalg.LinAlgError:
            if ridge > _LAST_RIDGE:
                raise
            ridge = _RIDGE_GROWTH * ridge or _FIRST_RIDGE
    if information.added is not None:
        information.factors.clear()
        information.factors[key] = factor
    return factor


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
