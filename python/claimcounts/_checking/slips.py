"""Common mistakes, each made on purpose, to see whether it gives someone else's numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.counts import make_counts, rows_of
from .._base.errors import FitError, InputError
from .._base.rows import OPEN
from .._results.fit import Fit
from .._results.fitting import fit as fit_counts


class Slip(NamedTuple):
    """A mistake, and the parameters that it leads to in some convention."""

    description: str
    values: dict[str, float]


def written_wrongly(values: dict[str, float]) -> Iterator[Slip]:
    """Yield the slips in writing right parameters down."""
    for name, value in values.items():
        if value and math.isfinite(value):
            rate = "a rate was taken for a scale, or a scale for a rate: " if name == "beta" else ""
            yield Slip(
                f"{rate}{name} is the reciprocal of the right value", {**values, name: 1 / value}
            )
    if "p" in values:
        yield Slip("p was taken for 1 - p", {**values, "p": 1 - values["p"]})
    if "q" in values:
        yield Slip("q is Simon's p, which is q - 1", {**values, "q": values["q"] - 1})
    if len(values) == 2:
        swapped = dict(zip(values, reversed(values.values()), strict=True))
        yield Slip("the two parameters are swapped", swapped)
    shape = next(iter(values), "mu")
    if shape != "mu" and len(values) > 1 and math.isfinite(values[shape]):
        for whole in _whole_numbers(values[shape]):
            yield Slip(f"{shape} was cut to a whole number", {**values, shape: whole})


def fitted_wrongly(best: Fit, their_r: float) -> Iterator[tuple[str, Fit]]:
    """Yield the fits of the wrong likelihood, or by another method. `their_r` may be NaN."""
    counts, zeros = best.counts, best.zeros
    refit = partial(fit_counts, model=best.model, zeros=zeros, within=best.within)
    low, high, exposure, policies, _ = rows_of(counts)
    attempts: list[tuple[str, Callable[[], Fit]]] = []
    if counts.open_last:
        exact = make_counts(low, policies, exposure, np.where(counts.is_open, low, high))
        attempts.append(("the open last class was read as exact", partial(refit, exact)))
    elif low[-1]:
        opened = make_counts(low, policies, exposure, np.where(low == low[-1], OPEN, high))
        attempts.append(("the last class was read as open", partial(refit, opened)))
    if counts.has_exposure:
        pooled = make_counts(low, policies, None, high)
        attempts.append(("the exposures were ignored", partial(refit, pooled)))
    if zeros != "observed":
        attempts.append(
            ("the zeros were taken as observed", partial(refit, counts, zeros="observed"))
        )
    if best.within:
        attempts.append(("the range was ignored", partial(refit, counts, within=None)))
    attempts.append(("these are the moment estimates", partial(refit, counts, method="moments")))
    if math.isfinite(r := best.params.get("r", math.inf)):
        for whole in _whole_rs_to_try(r, their_r):
            attempts.append(
                ("r was cut to a whole number", partial(refit, counts, fixed={"r": whole}))
            )
    for description, attempt in attempts:
        with suppress(FitError, InputError):
            yield description, attempt()


def implied_r(probabilities: dict[int, float]) -> float:
    """Read a negative binomial's r off three neighbouring probabilities, or give NaN."""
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
