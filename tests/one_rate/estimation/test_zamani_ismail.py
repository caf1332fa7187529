"""Zamani and Ismail's iteration, against their own formulas in mpmath."""

import mpmath as mp
import numpy as np
import pytest
from support import SIMON, THYRION, close

import claimcounts as cc


def fit(counts, **options):
    return cc.fit(counts, "nb-lindley", "zamani-ismail", **options)


def root_of_23(counts, start):
    """Solve the corrected (22) and (23) with their alternating sums."""
    rows = list(zip(counts.claims.tolist(), counts.policies.tolist(), strict=True))

    def b_and_theta(r):
        b = mp.fsum(n * (mp.digamma(r + x) - mp.digamma(r)) for x, n in rows)
        return b, (counts.n - b + mp.sqrt((counts.n + b) ** 2 + 4 * counts.n * b)) / (2 * b)

    def alternating(x, a, shift, power):
        terms = (
            (-1) ** j * mp.binomial(x, j) * (a + j + shift) / (a + j) ** power for j in range(x + 1)
        )
        return mp.fsum(terms)

    def h(r):
        b, theta = b_and_theta(r)
        a = r + theta
        return b - mp.fsum(n * alternating(x, a, 2, 3) / alternating(x, a, 1, 2) for x, n in rows)

    with mp.workdps(60):
        r = mp.findroot(h, (0.95 * start, 1.05 * start), solver="anderson")
        return {"r": float(r), "theta": float(b_and_theta(r)[1])}


@pytest.mark.parametrize(
    ("table", "start", "rel"),
    [
        (THYRION.table, 4.63, 1e-11),
        ([81714, 11306, 1618, 250, 40, 7], 19.2, 1e-10),
        (cc.datasets.load("buehlmann").table, 557, 1e-7),  # close to the geometric
        ({0: 3, 1: 4, 2: 3, 5: 5, 9: 4, 20: 4, 60: 3}, 2, 1e-11),  # (22)'s other form
    ],
)
def test_it_finds_the_root_of_their_equations(table, start, rel):
    counts = cc.Counts(table)
    assert fit(counts).params == close(root_of_23(counts, start), rel)


@pytest.mark.parametrize("seed", range(12))
def test_it_finds_the_maximum_of_heavy_tails_and_large_counts(seed):
    rng = np.random.default_rng(seed)
    law = cc.NegativeBinomialLindley(10 ** rng.uniform(-1, 3), rng.uniform(1.5, 4))
    counts = cc.Counts.from_observations([*law.rvs(500, rng), 10 ** (2 + seed % 4)])
    theirs, ours = fit(counts), cc.fit(counts, "nb-lindley")
    assert theirs.params == close(ours.params, 1e-7)
    assert theirs.stderr == close(ours.stderr, 1e-5)


@pytest.mark.parametrize("table", [SIMON.table, [30, 50, 20], [39, 6, 4], [9], [0, 1]])
def test_no_maximum_is_an_error(table):
    with pytest.raises(cc.FitError, match="does not converge"):
        fit(cc.Counts(table))


def test_it_needs_a_plain_table_with_its_zeros():
    with pytest.raises(cc.InputError, match="zeros as observed"):
        fit(THYRION, zeros="truncated")
    with pytest.raises(cc.InputError, match="open class"):
        fit(cc.datasets.load("dropkin"))
