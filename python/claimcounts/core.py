"""Ruohonen's (1983) routines, under their own names.

The convolution (the Delaporte distribution) is the sum of a Poisson count with mean `gamma` and a
negative binomial count with shape `alpha` and rate `beta`. The table `y` holds the numbers of
policies with 0, 1, 2, ... claims. It is a sequence of whole numbers, or `Counts` without exposures,
bands or an open class.

An argument that cannot be used raises `InputError`. Where the 1983 method fails, the routine raises
`FitError`. Equation numbers are those of the report.
"""

from ._port.routines import (
    ChiSquare,
    ConvolutionEstimate,
    Gradient,
    LikelihoodRatio,
    NegativeBinomialEstimate,
    Statistics,
    chi_square,
    der,
    derm,
    f,
    fnm,
    functm,
    gab,
    gradam,
    maxb,
    param,
    prob,
    probb,
    statm,
    suhdem,
)

__all__ = [
    "ChiSquare",
    "ConvolutionEstimate",
    "Gradient",
    "LikelihoodRatio",
    "NegativeBinomialEstimate",
    "Statistics",
    "chi_square",
    "der",
    "derm",
    "f",
    "fnm",
    "functm",
    "gab",
    "gradam",
    "maxb",
    "param",
    "prob",
    "probb",
    "statm",
    "suhdem",
]
