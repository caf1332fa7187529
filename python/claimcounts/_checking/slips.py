"""Common mistakes, each made on purpose, to see whether it reproduces a failed check's numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .._base.counts import make_counts, rows_of
from .._base.errors import FitError, InputError
from .._base.rows import OPEN
from .._results.fit import Fit
from .._results.fitting import fit as fit_counts


def written_wrongly(values: dict[str, float]) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield each mistake in reporting correct parameters, and the values that it gives."""
    for name, value in values.items():
        if value and math.isfinite(value):
            rate = "a rate was taken for a scale, or a scale for a rate: " if name == "beta" else ""
            yield f"{rate}{name} is the reciprocal of the right value", {**values, name: 1 / value}
    for p in values.keys() & {"p", "prob"}:
        yield f"{p} was taken for 1 - {p}", {**values, p: 1 - values[p]}
    if "q" in values:
        yield "q is Simon's p, which is q - 1", {**values, "q": values["q"] - 1}
    if len(values) == 2:
        swapped = dict(zip(values, reversed(values.values()), strict=True))
        yield "the two parameters are swapped", swapped
    shape = next(iter(values), "mu")
    if shape != "mu" and len(values) > 1 and math.isfinite(values[shape]):
        for whole in _whole_numbers(values[shape]):
            yield f"{shape} was cut to a whole number", {**values, shape: whole}


def fitted_wrongly(best: Fit, their_r: float) -> Iterator[tuple[str, Fit]]:
    """Yield the fits of the wrong likelihood, or by another method. `their_r` may be NaN."""
    counts, zeros = best.counts, best.zeros
    rows = rows_of(counts)
    low, high, exposure, policies = rows.low, rows.high, rows.exposure, rows.policies
    changes: list[tuple[str, dict[str, Any]]] = []  # in the arguments of `fit`
    if counts.open_last:
        exact = make_counts(low, policies, exposure, np.where(counts.is_open, low, high))
        changes.append(("the open last class was read as exact", {"counts": exact}))
    elif low[-1]:
        opened = make_counts(low, policies, exposure, np.where(low == low[-1], OPEN, high))
        changes.append(("the last class was read as open", {"counts": opened}))
    if counts.has_exposure:
        pooled = make_counts(low, policies, None, high)
        changes.append(("the exposures were ignored", {"counts": pooled}))
    if zeros != "observed":
        changes.append(("the zeros were taken as observed", {"zeros": "observed"}))
    if best.within:
        changes.append(("the range was ignored", {"within": None}))
    changes.append(("these are the moment estimates", {"method": "moments"}))
    if math.isfinite(r := best.params.get("r", math.inf)):
        for whole in _whole_rs_to_try(r, their_r):
            changes.append(("r was cut to a whole number", {"fixed": {"r": whole}}))
    right: Any = {"counts": counts, "model": best.model, "zeros": zeros, "within": best.within}
    for description, change in changes:
        with suppress(FitError, InputError):
            yield description, fit_counts(**(right | change))


def implied_r(probabilities: dict[int, float]) -> float:
    """Return the negative binomial's r that three successive probabilities imply, or NaN."""
    # (k + 1) P(k + 1) / P(k) is proportional to r + k. The zero class may be distorted.
    k = max((k for k in probabilities if k), key=probabilities.__getitem__, default=1)
    with suppress(KeyError, ZeroDivisionError):
        first, second = (j * probabilities[j] / probabilities[j - 1] for j in (k + 1, k + 2))
        return first / (second - first) - k
    return math.nan


def _whole_rs_to_try(r: float, their_r: float) -> set[float]:
    candidates = _whole_numbers(r)
    # A search over whole numbers can stop at any of them, not only next to the right r.
    # A huge whole r is no sign of one: it is a search's bound on its way to the Poisson.
    if 0.5 < their_r < max(100, 10 * r) and abs(their_r - round(their_r)) < 1e-3:
        candidates.add(float(round(their_r)))
    return candidates


def _whole_numbers(value: float) -> set[float]:
    return {float(max(math.floor(value), 1)), float(max(math.ceil(value), 1))}
