"""What follows from the variances of penalised terms: their tests, and each level's credibility."""

from __future__ import annotations

import math

import numpy as np

from ..._base.design import Shards
from ..._base.validate import Floats
from ..solver import Estimate
from ..solver.weighing import posterior_at
from .restore import restore


def variance_tests(fit: Estimate, designs: Shards) -> dict[str, tuple[float, float, float]]:
    """Test that each penalised term's variances are 0; give its df, statistic and p-value.

    The statistic is twice the fall in the log marginal likelihood, with the other terms' variances
    held. Each of m variances then lies on its bound. If their estimates were independent, the
    statistic would be chi-square on a binomial(m, 1/2) number of degrees (Self and Liang,
    "Asymptotic properties of maximum likelihood estimators and likelihood ratio tests under
    nonstandard conditions"). Their patterns overlap, which makes that p-value err on the high side.
    """
    if not fit.shrinkage.variances:
        return {}
    from scipy.special import chdtrc

    whole, tests = posterior_at(*restore(fit, designs)), {}
    for term, variances in fit.shrinkage.variances.items():
        null = whole.under(np.where(whole.prior.terms == term, 0, whole.prior.variances))
        statistic, count = max(0.0, 2 * (whole.height - null.height)), len(variances)
        tails = (math.comb(count, df) * chdtrc(df, statistic) for df in range(1, count + 1))
        pvalue = float(sum(tails)) / 2**count if statistic else 1.0
        tests[term] = fit.shrinkage.freedom[term], statistic, pvalue
    return tests


def credibility(fit: Estimate, term: str, effects: Floats, fitted: Floats) -> Floats:
    """Give the weight of each level's own record, from its log relativity and its fitted claims.

    It is v / (v + e), where v is the variance between the levels and e that of the record's error
    (Bühlmann and Straub, "Glaubwürdigkeit für Schadensätze"). At the fit, e is 1 over the level's
    information, of which 1 / fitted is the Poisson's part. That part is put back to what it would
    be at a relativity of 1, so that the weight goes by a level's size and not by its luck.
    """
    if term not in fit.shrinkage.variances:  # every level is held
        return np.full(len(effects), math.nan)
    (between,), information = fit.shrinkage.variances[term], fit.shrinkage.information[term]
    with np.errstate(divide="ignore", invalid="ignore"):
        poisson = np.exp(effects) / fitted
        error = np.maximum(1 / np.maximum(information, 0) - 1 / fitted, 0) + poisson
        return np.where(fitted > 0, between / (between + error), 0.0)
