"""Duvall's Bayes estimator of the negative binomial, for a few periods of claim totals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import FitError, InputError
from .._laws.negbin import NegativeBinomial
from .._validate import Floats, as_fraction, as_number, as_vector

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False, repr=False)
class BayesFit:
    """The negative binomial for next period's claims, in Duvall's (k, p).

    Attributes
    ----------
    p : float
        The Bayes estimate of mean / variance: the posterior mean.
    mean : float
        The forecast of the number of claims.
    prior_p, prior_weight : float
        The prior mean of p, and its weight in `p`.
    sample_p, sample_variance : float
        What the data alone give. `sample_p` is 1 at most.
    adjusted_claims : numpy.ndarray
        Each period's claims at the forecast exposure.
    notes : list of str
    """

    p: float
    mean: float
    prior_p: float
    prior_weight: float
    sample_p: float
    sample_variance: float
    adjusted_claims: Floats
    notes: list[str]
    _shapes: tuple[float, float]

    @property
    def k(self) -> float:
        """float: The shape that gives the law the forecast mean."""
        return self.p * self.mean / (1 - self.p)

    @property
    def variance(self) -> float:
        """float: The variance of next period's number of claims."""
        return self.mean / self.p

    @property
    def dist(self) -> NegativeBinomial:
        """NegativeBinomial: The fitted law."""
        return NegativeBinomial(self.k, self.mean)

    @property
    def posterior(self) -> Any:
        """scipy.stats frozen distribution: The beta posterior of p, Duvall's (8a)."""
        from scipy.stats import beta

        return beta(*self._shapes)

    def credible_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Give the central credible interval of p.

        As in the paper, k is taken as known, so the interval leaves out its uncertainty.

        Parameters
        ----------
        level : float
            The posterior probability inside the interval.

        Returns
        -------
        tuple of float
        """
        from scipy.special import betaincinv

        tail = (1 - as_fraction(level, "level")) / 2
        return float(betaincinv(*self._shapes, tail)), float(betaincinv(*self._shapes, 1 - tail))

    def aggregate_loss(self, severity_mean: float, severity_variance: float) -> tuple[float, float]:
        """Give the mean and the variance of next period's total loss, by Duvall's (2).

        Parameters
        ----------
        severity_mean, severity_variance : float
            The moments of one claim's size, which is independent of the number of claims.

        Returns
        -------
        tuple of float
        """
        size = as_number(severity_mean, "severity_mean", inclusive=True)
        spread = as_number(severity_variance, "severity_variance", inclusive=True)
        return self.mean * size, self.mean * spread + size * size * self.variance

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data for strict JSON."""
        from .._show.records import bayes_record

        return bayes_record(self)

    def __repr__(self) -> str:
        from .._show import summaries, text

        return text.render(summaries.of_bayes(self))

    def _repr_html_(self) -> str:
        from .._show import html, summaries

        return html.render(summaries.of_bayes(self))


def bayes(
    claims: ArrayLike,
    exposure: ArrayLike | None = None,
    forecast_exposure: float | None = None,
    prior_p: float | None = None,
    equal_weight_periods: float | None = None,
    prior: tuple[float, float] | None = None,
) -> BayesFit:
    """Estimate the law of next period's number of claims, by Duvall's method.

    Parameters
    ----------
    claims : array_like
        The claims of each period, two or more. Estimated ultimate counts may have decimals.
    exposure : array_like, optional
        The exposure of each period; equal by default.
    forecast_exposure : float, optional
        Next period's exposure; the one listed last by default, with a note.
    prior_p : float, optional
        The prior mean of p, the ratio of mean to variance; 0.5 by default.
    equal_weight_periods : float, optional
        The periods of data that weigh as much as the prior; 4 by default.
    prior : (float, float), optional
        The beta prior's (b, c), in place of the two above.

    Returns
    -------
    BayesFit

    Notes
    -----
    A sample variance at or below the mean counts as Poisson evidence, a `sample_p` of 1. The
    sample's k is then infinite, which would leave the prior no weight in (11) and the posterior
    no spread in (8a). So (11) is taken at the prior's p, and (8a) at the estimated k.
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
    overdispersed = variance > mean * (1 + 1e-12)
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
            raise InputError("prior must be the two shapes (b, c) of a beta law")
        centre = float(shapes[0] / shapes.sum())
        worth = float(shapes.sum()) * (1 - (sample_p if overdispersed else centre)) / mean  # (11)

    weight = worth / (worth + periods)  # (12)
    p = weight * centre + (1 - weight) * sample_p  # (13)
    if not p < 1:
        raise FitError("the estimate is the Poisson law, p = 1: the prior has no weight")
    # The two shapes of (8a) add up to this, and their mean is p.
    total = mean * (worth + periods) / (1 - (sample_p if overdispersed else p))
    if not overdispersed:
        notes.append(
            f"The sample variance ({variance:.6g}) is not above the mean ({mean:.6g}). The data "
            "count as Poisson (p = 1), so all spread beyond that comes from the prior."
        )
    shapes_after = (p * total, (1 - p) * total)
    return BayesFit(p, mean, centre, weight, sample_p, variance, adjusted, notes, shapes_after)


def _positive(values: Any, what: str, inclusive: bool = False) -> Floats:
    vector = as_vector(values, what)
    for index, value in enumerate(vector.tolist()):
        if as_number(value, f"{what} at index {index}", inclusive=inclusive) > 1e100:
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
        return (
            years,
            float(years[-1]),
            [f"The forecast is for the exposure listed last, {years[-1]:g}."],
        )
    return years, as_number(forecast, "forecast_exposure"), []
