"""What the 1983 routines return."""

import math
from typing import NamedTuple

from .._base.validate import Floats


class Statistics(NamedTuple):
    """The result of `statm`."""

    mean: float
    variance: float
    third_moment: float
    p0: float
    n: float


class NegativeBinomialEstimate(NamedTuple):
    """The shape and the rate of a negative binomial."""

    alpha: float
    beta: float


class ConvolutionEstimate(NamedTuple):
    """The shape, the rate and the Poisson mean of a convolution."""

    alpha: float
    beta: float
    gamma: float


class Gradient(NamedTuple):
    """The result of `gradam`."""

    d_alpha: float
    d_eta: float


class ChiSquare(NamedTuple):
    """The result of `chi_square`; `df` is 0 where no degrees of freedom are left."""

    statistic: float
    df: int


class LikelihoodRatio(NamedTuple):
    """The result of `suhdem`: the statistic, both fits and both sets of probabilities."""

    statistic: float
    convolution: ConvolutionEstimate
    negbin: NegativeBinomialEstimate
    convolution_probabilities: Floats
    negbin_probabilities: Floats

    @property
    def pvalue_chi2(self) -> float:
        """float: The p-value from chi-square on one degree of freedom, as the report argues."""
        return math.erfc(math.sqrt(max(self.statistic, 0.0) / 2))

    @property
    def pvalue(self) -> float:
        """float: The p-value for a `gamma` kept positive, whose statistic is 0 half the time."""
        return self.pvalue_chi2 / 2 if self.statistic > 0 else 1.0
