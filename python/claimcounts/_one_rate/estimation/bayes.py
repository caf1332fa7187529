"""Duvall's Bayes estimator of the negative binomial, for a few periods of claim totals."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base.errors import FitError, InputError
from ..._base.validate import Floats, as_fraction, as_number, as_vector

_ROUNDING = 1e-12  # a variance must pass the mean by this share to count as above it
_LARGEST = 1e100  # so that squares and products stay finite


class BetaPosterior(NamedTuple):
    """The beta posterior of the negative binomial's p. `BayesFit` describes the fields."""

    p: float
    mean: float
    prior_p: float
    prior_weight: float
    sample_p: float
    sample_variance: float
    adjusted_claims: Floats
    notes: list[str]
    shapes: tuple[float, float]


def estimate(
    claims: ArrayLike,
    exposure: ArrayLike | None,
    forecast_exposure: float | None,
    prior_p: float | None,
    equal_weight_periods: float | None,
    prior: tuple[float, float] | None,
) -> BetaPosterior:
    """Return the posterior, whose mean averages the prior's p and the sample's mean / variance.

    The equation numbers are Duvall's.
    """
    counts = _positive(claims, "claims", inclusive=True)
    periods = len(counts)
    if periods < 2:
        raise InputError("a variance needs the claims of two periods or more")
    if not counts.any():
        raise FitError("there are no claims, so there is no variance to estimate")
    years, forecast, notes = _exposures(exposure, forecast_exposure, periods)
    adjusted = counts * forecast / years
    mean = float(counts.sum() / years.sum() * forecast)
    variance = float(((adjusted - mean) ** 2).sum() / (periods - 1))
    overdispersed = variance > mean * (1 + _ROUNDING)
    sample_p = mean / variance if overdispersed else 1.0

    if prior is None:
        centre = as_fraction(0.5 if prior_p is None else prior_p, "prior_p")
        worth = as_number(
            4 if equal_weight_periods is None else equal_weight_periods, "equal_weight_periods"
        )
        if prior_p is None or equal_weight_periods is None:
            notes.append(f"A default completes the prior: p = {centre:g}, worth {worth:g} periods.")
    elif prior_p is not None or equal_weight_periods is not None:
        raise InputError("give either prior=(b, c), or prior_p and equal_weight_periods")
    else:
        shapes = _positive(prior, "prior")
        if len(shapes) != 2:
            raise InputError("prior must be the two shapes (b, c) of a beta distribution")
        centre = float(shapes[0] / shapes.sum())
        worth = float(shapes.sum()) * (1 - (sample_p if overdispersed else centre)) / mean  # (11)

    weight = worth / (worth + periods)  # (12)
    p = weight * centre + (1 - weight) * sample_p  # (13)
    if not p < 1:
        raise FitError("the estimate is the Poisson distribution, p = 1: the prior has no weight")
    # The two shapes of (8a) add up to this, and their mean is p.
    total = mean * (worth + periods) / (1 - (sample_p if overdispersed else p))
    if not overdispersed:
        notes.append(
            f"The sample variance ({variance:.6g}) is not above the mean ({mean:.6g}). The data "
            "count as Poisson (p = 1), so any overdispersion comes from the prior."
        )
    shapes_after = (p * total, (1 - p) * total)
    return BetaPosterior(p, mean, centre, weight, sample_p, variance, adjusted, notes, shapes_after)


def _positive(values: Any, what: str, inclusive: bool = False) -> Floats:
    vector = as_vector(values, what)
    for index, value in enumerate(vector.tolist()):
        if as_number(value, f"{what} at index {index}", inclusive=inclusive) > _LARGEST:
            raise InputError(f"{what} at index {index} is too large")
    return vector


def _exposures(
    exposure: ArrayLike | None, forecast: float | None, periods: int
) -> tuple[Floats, float, list[str]]:
    if exposure is None:
        if forecast is not None:
            raise InputError("a forecast exposure needs the exposure of each past period")
        return np.ones(periods), 1.0, []
    years = _positive(exposure, "exposure")
    if len(years) != periods:
        raise InputError(f"exposure has {len(years)} values, but claims has {periods}")
    if forecast is None:
        note = f"The forecast is for the exposure listed last, {years[-1]:g}."
        return years, float(years[-1]), [note]
    return years, as_number(forecast, "forecast_exposure"), []
