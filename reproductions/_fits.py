"""Fitted columns and their chi-square, and a guard on the fits that they come from."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtrc

from claimcounts import Fit, Law, ZeroTruncated

Floats = NDArray[np.float64]


class InconsistentFitError(Exception):
    """A result of a fit does not follow from its parameters."""


def column(fit: Fit, cells: int) -> Floats:
    """Give the expected policies from class 0 on, with the whole tail in the last cell."""
    head = fit.expected[: cells - 1]
    return np.append(head, fit.n - head.sum())


def rounded_column(n: int, law: Law, classes: range) -> Floats:
    """Give the frequencies to one decimal, and after them what they leave of the total."""
    head = np.round(n * law.pmf(classes), 1)
    return np.append(head, n - head.sum())


def joined(values: ArrayLike, cells: int) -> Floats:
    """Add the last values up, so that this many cells remain."""
    return np.add.reduceat(np.asarray(values, dtype=np.float64), np.arange(cells))


def pearson(observed: Floats, expected: ArrayLike) -> float:
    """Give chi-square, with `expected` joined to the cells of `observed`."""
    cells = joined(expected, len(observed))
    return float(((observed - cells) ** 2 / cells).sum())


def verified(fit: Fit) -> Fit:
    """Return a fit whose results follow from its law, and whose maximum is one.

    An explanation accounts for the printed side of a difference only. Without this check, a wrong
    result of ours would pass in every explained cell.
    """
    first = int(fit.zeros == "truncated")
    table = fit.counts.table[first:]
    claims = np.arange(first, first + len(table))
    parent = type(fit.dist.law if isinstance(fit.dist, ZeroTruncated) else fit.dist)

    def law(**changes: float) -> Law:
        whole = parent(**{**fit.params, **changes})
        return ZeroTruncated(whole) if first else whole

    def confirm(what: str, ours: ArrayLike, direct: ArrayLike, margin: float = 1e-9) -> None:
        if not np.allclose(ours, direct, rtol=1e-10, atol=margin):
            raise InconsistentFitError(
                f"{fit.model} by {fit.method}: {what} {ours!s}, not {direct!s}"
            )

    expected, test = table.sum() * law().pmf(claims), fit.chi_square()
    confirm("the log-likelihood is", fit.loglik, table @ law().logpmf(claims))
    confirm("the frequencies are", fit.expected[first:], expected)
    whole = np.append(expected, table.sum() * law().sf(claims[-1]))
    confirm("chi-square is", test.statistic, pearson(joined(table, len(test.cells)), whole))
    confirm("the p-value is", test.pvalue or 0.0, chdtrc(test.df, test.statistic))
    if fit.method != "moments":
        step = 1e-5  # relative; rounding then leaves under 1e-5 in a slope
        for name, value in fit.params.items():
            up, down = (law(**{name: value * (1 + h)}).logpmf(claims) for h in (step, -step))
            confirm(f"the score in {name} is", table @ (up - down) / (2 * step), 0, margin=1e-4)
    return fit
