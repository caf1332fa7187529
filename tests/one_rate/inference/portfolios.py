"""One drawn portfolio for each kind of data, with the package's fit and the textbook's."""

from functools import cached_property

import numpy as np
from one_rate.inference.textbook import Likelihood

import claimcounts as cc
from claimcounts._base.counts import make_counts
from claimcounts._base.rows import OPEN

BANDS, YEARS = (0, 1, 2, 3, 5, 8), (0.4, 1.0, 2.5)
NEGBIN, PIG = {"r": 1.5, "mu": 1.2}, {"mu": 1.1, "beta": 0.9}
DELAPORTE, LINDLEY = {"alpha": 0.5, "beta": 0.6, "gamma": 0.7}, {"r": 4.0, "theta": 5.0}


def counts_of(likelihood):
    starts, years = np.array(likelihood.starts), list(likelihood.tables)
    ends = np.append(starts[1:] - 1, likelihood.end or OPEN)
    policies = np.ravel(list(likelihood.tables.values())).astype(float)
    exposure = None if years == [1] else np.repeat(years, len(starts)).astype(float)
    return make_counts(np.tile(starts, len(years)), policies, exposure, np.tile(ends, len(years)))


class Case:
    def __init__(self, model, truth, starts=range(8), years=(1,), end=None, fixed=(), weight=1):
        self.truth, self.fixed = truth, {name: truth[name] for name in fixed}
        self.free = [name for name in truth if name not in fixed]
        self.likelihood, rng = Likelihood(model, tuple(starts), {}, end), np.random.default_rng(1)
        for place, t in enumerate(years):
            drawn = rng.multinomial(3000 + 500 * place, self.likelihood.shares(truth, t))
            self.likelihood.tables[t] = weight * drawn

    @cached_property
    def fit(self):
        model, (low, *_), _, end = self.likelihood
        changed = {"delta": "distorted", "inflation": "inflated"}
        zeros = changed.get(list(self.truth)[-1], "truncated" if low == 1 else "observed")
        within = (low, end) if low > 1 or end else None
        return cc.fit(
            counts_of(self.likelihood), model, "mle", zeros, self.fixed or None, within=within
        )

    @cached_property
    def reference(self):
        return self.likelihood.maximum(self.truth, self.fixed)


CASES = {
    "open": Case("delaporte", DELAPORTE),
    "bands": Case("negbin", NEGBIN, BANDS),
    "bands-lindley": Case("nb-lindley", LINDLEY, BANDS),
    "bands-exposed": Case("pig", PIG, BANDS, YEARS),
    "first-class-a-band": Case("geometric", {"mu": 2.0}, (0, 2, 3, 6), YEARS),
    "broken-weights": Case("negbin", NEGBIN, years=YEARS, weight=0.37),
    "truncated": Case("nb-lindley", LINDLEY, range(1, 9)),
    "truncated-exposed": Case("negbin", NEGBIN, range(1, 9), YEARS),
    "two-or-more": Case("pig", PIG, range(2, 9), YEARS),
    "up-to-three": Case("poisson", {"mu": 2.0}, range(4), YEARS, end=3),
    "two-to-nine": Case("negbin", {"r": 3.0, "mu": 3.0}, (2, 3, 4, 6, 7), end=9),
    "distorted": Case("negbin", NEGBIN | {"delta": 0.6}),
    "distorted-exposed": Case("pig", PIG | {"delta": -0.4}, years=YEARS),
    "distorted-up-to-five": Case("poisson", {"mu": 2.0, "delta": 1.5}, range(6), end=5),
    "distorted-in-a-band": Case("poisson", {"mu": 2.0, "delta": 1.5}, (0, 2, 3, 4, 5)),
    "inflated": Case("nb-lindley", LINDLEY | {"inflation": 0.4}, range(12)),
    "inflated-exposed": Case("negbin", NEGBIN | {"inflation": 0.3}, BANDS, YEARS),
    "inflated-up-to-four": Case("poisson", {"mu": 2.0, "inflation": 0.2}, range(5), YEARS, end=4),
    "fixed-r": Case("negbin", NEGBIN, years=YEARS, fixed=["r"]),
    "fixed-mu": Case("pig", PIG, fixed=["mu"]),
    "fixed-theta": Case("nb-lindley", LINDLEY, fixed=["theta"]),
    "fixed-alpha": Case("delaporte", DELAPORTE, years=YEARS, fixed=["alpha"]),
    "fixed-beta": Case("delaporte", DELAPORTE, range(1, 9), fixed=["beta"]),
    "fixed-gamma": Case("delaporte", DELAPORTE | {"inflation": 0.3}, years=YEARS, fixed=["gamma"]),
    "fixed-delta": Case("negbin", NEGBIN | {"delta": 0.6}, years=YEARS, fixed=["delta"]),
    "fixed-inflation": Case("pig", PIG | {"inflation": 0.3}, fixed=["inflation"]),
}
