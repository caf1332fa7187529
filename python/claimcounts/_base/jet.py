"""Forward-mode automatic differentiation to second order, on arrays.

A jet holds a value x with its gradient x' and Hessian x''. By the chain rule, f(x) has the gradient
f' x' and the Hessian f' x'' + f'' x' x'^T. See Griewank and Walther, Evaluating Derivatives. The
likelihoods in Python are written on jets, so that no score is coded by hand.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from .validate import Floats

# The Hessian's lower triangle, row by row, for 0 to 4 variables.
_PAIRS = [[(i, j) for i in range(size) for j in range(i + 1)] for size in range(5)]
_TRIANGLES = [np.array(pairs, np.intp).reshape(-1, 2).T.copy() for pairs in _PAIRS]
_SIZES = {1 + size + len(pairs): size for size, pairs in enumerate(_PAIRS)}
_LOG1P_RATIO = [(-1) ** j / (j + 1) for j in reversed(range(7))]


class Jet:
    """`parts[0]` is the value, then come the gradient and the Hessian's lower triangle.

    `parts` has three axes: the part, the row of the data, and the problem in a batch.
    Plain numbers and arrays mix in as constants.
    """

    __slots__ = ("parts",)
    __array_ufunc__ = None  # so that `array * jet` comes here

    def __init__(self, parts: Floats) -> None:
        self.parts = parts

    @classmethod
    def constant(cls, value: Any, size: int = 0) -> Jet:
        """Return a jet in `size` variables with zero derivatives, from one value a problem."""
        parts = np.zeros((1 + size + len(_PAIRS[size]), 1, np.size(value)))
        parts[0] = value
        return cls(parts)

    @classmethod
    def variable(cls, value: Any, index: int, size: int) -> Jet:
        """Return the independent variable `index` of `size`, at `value`."""
        jet = cls.constant(value, size)
        jet.parts[1 + index] = 1
        return jet

    @property
    def size(self) -> int:
        """The number of variables."""
        return _SIZES[len(self.parts)]

    @property
    def value(self) -> Floats:
        """The value, rows by problems."""
        return self.parts[0]

    @property
    def gradient(self) -> Floats:
        """The first derivatives, along a new first axis."""
        return self.parts[1 : 1 + self.size]

    @property
    def hessian(self) -> Floats:
        """The second derivatives, along two new first axes."""
        size = self.size
        full = np.empty((size, size, *self.parts.shape[1:]))
        for part, (i, j) in zip(self.parts[1 + size :], _PAIRS[size], strict=True):
            full[i, j] = full[j, i] = part
        return full

    def weighted_sum(self, weights: Floats) -> Jet:
        """Return the weighted sum over the rows."""
        return Jet(np.einsum("prb,rb->pb", self.parts, weights)[:, None])

    def through(self, value: Any, derivatives: Callable[[], tuple[Any, Any]]) -> Jet:
        """Return f(x), given its `value` and a function that returns f'(x) and f''(x)."""
        size = self.size
        if not size:
            return Jet(value[None])
        slope, curvature = derivatives()
        parts = self.parts * slope
        parts[0] = value
        _add_outer(parts, self.parts[1 : 1 + size] * curvature, self.parts[1 : 1 + size])
        return Jet(parts)

    def __add__(self, other: Any) -> Jet:
        if isinstance(other, Jet):
            return Jet(self.parts + other.parts)
        value = self.parts[0] + other
        parts = np.empty((len(self.parts), *value.shape))
        parts[0] = value
        parts[1:] = self.parts[1:]
        return Jet(parts)

    __radd__ = __add__

    def __neg__(self) -> Jet:
        return Jet(-self.parts)

    def __sub__(self, other: Any) -> Jet:
        return Jet(self.parts - other.parts) if isinstance(other, Jet) else self + -other

    def __rsub__(self, other: Any) -> Jet:
        return -self + other

    def __mul__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.parts * other)
        a, b, size = self.parts, other.parts, self.size
        parts = a * b[0]
        parts[1:] += b[1:] * a[0]
        _add_outer(parts, a[1 : 1 + size], b[1 : 1 + size])
        _add_outer(parts, b[1 : 1 + size], a[1 : 1 + size])
        return Jet(parts)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Jet:
        return self * (other.reciprocal() if isinstance(other, Jet) else 1 / other)

    def __rtruediv__(self, other: Any) -> Jet:
        return self.reciprocal() * other

    def reciprocal(self) -> Jet:
        """Return 1 / x."""
        inverse = 1 / self.value
        return self.through(inverse, lambda: (-inverse * inverse, 2 * inverse * inverse * inverse))

    def log(self) -> Jet:
        """Return log(x)."""
        return self.through(np.log(self.value), lambda: _log_derivatives(self.value))

    def log1p(self) -> Jet:
        """Return log(1 + x)."""
        return self.through(np.log1p(self.value), lambda: _log_derivatives(1 + self.value))

    def exp(self) -> Jet:
        """Return exp(x)."""
        value = np.exp(self.value)
        return self.through(value, lambda: (value, value))

    def polynomial(self, coefficients: Sequence[float] | Floats) -> Jet:
        """Return a polynomial in x, whose coefficients run from the highest power down."""
        table, x = _with_derivatives(tuple(coefficients))[:, : 3 if self.size else 1], self.value
        total = table[0]
        for row in table[1:]:
            total = total * x + row
        return self.through(total[0], lambda: (total[1], total[2]))


def _add_outer(parts: Floats, left: Floats, right: Floats) -> None:
    """Add the lower triangle of an outer product to the Hessian."""
    size = len(left)
    if parts.size < 1000:  # small arrays: fewer NumPy calls are faster
        rows, columns = _TRIANGLES[size]
        parts[1 + size :] += left.take(rows, axis=0) * right.take(columns, axis=0)
    else:  # large arrays: fewer copies are faster
        for place, (i, j) in enumerate(_PAIRS[size], 1 + size):
            parts[place] += left[i] * right[j]


@cache
def _with_derivatives(coefficients: tuple[float, ...]) -> Floats:
    """Return the coefficients of a polynomial and its two derivatives, for Horner's rule."""
    table = np.zeros((len(coefficients), 3, 1, 1))
    for order in range(3):
        table[order:, order, 0, 0] = np.polyder(coefficients, order)
    return table


def _log_derivatives(x: Floats) -> tuple[Floats, Floats]:
    inverse = 1 / x
    return inverse, -inverse * inverse


def log1p_ratio(x: Jet) -> Jet:
    """Return log(1 + x) / x, which is 1 at 0."""
    v = np.maximum(x.value, 1e-100)
    value = np.log1p(v) / v

    def derivatives() -> tuple[Floats, Floats]:
        inverse = 1 / (1 + v)
        slope = (inverse - value) / v
        return slope, -(inverse * inverse + 2 * slope) / v

    result, small = x.through(value, derivatives), x.value < 2e-3
    if x.size and small.any():  # near 0 those formulas cancel, so use the Taylor series
        series = Jet(x.parts[:, small][:, None]).polynomial(_LOG1P_RATIO)
        result.parts[:, small] = series.parts[:, 0]
    return result


def log_sum(a: Jet, b: Jet) -> Jet:
    """Return log(exp(a) + exp(b))."""
    first = a.value > b.value
    high, low = (Jet(np.where(first, x.parts, y.parts)) for x, y in ((a, b), (b, a)))
    return high + (low - high).exp().log1p()


def compose(outer: Jet, inputs: Sequence[Jet]) -> Jet:
    """Return `outer`, a jet in the variables `inputs`, as a jet in their variables (chain rule)."""
    size = inputs[0].size
    if not size:
        return Jet(outer.parts[:1])
    parts = sum(slope * x.parts for slope, x in zip(outer.gradient, inputs, strict=True))
    assert isinstance(parts, np.ndarray)
    parts[0] = outer.value
    jacobian = np.array(np.broadcast_arrays(*(x.gradient for x in inputs)))
    pulled = np.einsum("ab...,bj...->aj...", outer.hessian, jacobian)
    for place, (i, j) in enumerate(_PAIRS[size], 1 + size):
        parts[place] += (jacobian[:, i] * pulled[:, j]).sum(axis=0)
    return Jet(parts)
