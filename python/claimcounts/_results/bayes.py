"""`bayes` and its result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._base.validate import Floats, as_fraction, as_number
from .._base.warning import warns_of_notes
from .._laws.negbin import NegativeBinomial
from .._one_rate.estimation.bayes import estimate
from .base import Shown

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._show.view import View


@dataclass(frozen=True, eq=False, repr=False)
class BayesFit(Shown):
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
        The estimates from the data alone. `sample_p` is 1 at most.
    adjusted_claims : numpy.ndarray
        Each period's claims at the forecast exposure.
    notes : list of str
        The notes and warnings.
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
        """The shape that gives the distribution the forecast mean."""
        return self.p * self.mean / (1 - self.p)

    @property
    def variance(self) -> float:
        """The variance of next period's number of claims."""
        return self.mean / self.p

    @property
    def dist(self) -> NegativeBinomial:
        """The fitted negative binomial distribution."""
        return NegativeBinomial(self.k, self.mean)

    @property
    def posterior(self) -> Any:
        """The beta posterior of p, Duvall's (8a), as a frozen distribution of ``scipy.stats``."""
        from scipy.stats import beta

        return beta(*self._shapes)

    def credible_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return the central credible interval of p.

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
        """Return the mean and the variance of next period's total loss, by Duvall's (2).

        Parameters
        ----------
        severity_mean, severity_variance : float
            The moments of one claim's size, which is independent of the number of claims.

        Returns
        -------
        tuple of float
        """
        size = as_number(severity_mean, "severity_mean", inclusive=True)
        size_variance = as_number(severity_variance, "severity_variance", inclusive=True)
        return self.mean * size, self.mean * size_variance + size * size * self.variance

    def _view(self, severity: tuple[float, float] | None = None) -> View:
        from .._show import summaries, view

        sources = ("prior_p", "prior_weight", "sample_p", "sample_variance")
        fields = {name: getattr(self, name) for name in ("p", "k", "mean", "variance", *sources)}
        fields["posterior"] = dict(zip("bc", self._shapes, strict=True))
        fields["credible_interval"] = self.credible_interval()
        fields |= {"adjusted_claims": self.adjusted_claims, "notes": self.notes}
        if severity:
            mean, variance = self.aggregate_loss(*severity)
            fields["aggregate_loss"] = {"mean": mean, "variance": variance}
        return view.View(lambda: summaries.of_bayes(fields), lambda: fields, self.notes)


def view_with_loss(fit: BayesFit, severity: tuple[float, float] | None) -> View:
    """Show an estimate with the aggregate loss at a claim size's mean and variance."""
    return fit._view(severity)


@warns_of_notes
def bayes(
    claims: ArrayLike,
    exposure: ArrayLike | None = None,
    forecast_exposure: float | None = None,
    prior_p: float | None = None,
    equal_weight_periods: float | None = None,
    prior: tuple[float, float] | None = None,
) -> BayesFit:
    """Estimate the distribution of next period's number of claims, by Duvall's Bayes method.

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

    Notes
    -----
    A sample variance at or below the mean counts as Poisson evidence, a `sample_p` of 1. The
    sample's k is then infinite, which would leave the prior no weight in (11) and the posterior
    no spread in (8a). So (11) is taken at the prior's p, and (8a) at the estimated k.

    Examples
    --------
    >>> cc.bayes([90, 120, 105, 85], exposure=[1000] * 4, forecast_exposure=1500).mean
    150.0
    """
    return BayesFit(
        *estimate(claims, exposure, forecast_exposure, prior_p, equal_weight_periods, prior)
    )
