"""Every family's row terms, with their gradients and Hessians, against mpmath."""

from functools import cache

import mpmath as mp
import numpy as np
import pytest
from support import close

from claimcounts._base.rows import OPEN, Rows
from claimcounts._families import FAMILIES

PAIRS = [(i, j) for i in range(3) for j in range(i + 1)]  # the order of a jet's Hessian


@cache
def rising(x, k):
    """Give x (x + 1) ... (x + k - 1); a product is quicker than mpmath's gamma functions."""
    return mp.rf(x, k) if k > 300 else rising(x, k - 1) * (x + k - 1) if k else 1


@cache
def harmonic(x, k):
    if k > 300:
        return mp.digamma(x + k) - mp.digamma(x)
    return harmonic(x, k - 1) + 1 / (x + k - 1) if k else 0


def poisson(k, mean, *_):
    return mp.exp(-mean) * mean**k / mp.factorial(k)


def negbin(k, mean, _, spread):
    r = mean / spread
    return rising(r, k) / mp.factorial(k) * spread**k / (1 + spread) ** (r + k)


def scaled_bessel(k, z):
    """Give K(k - 1/2, z) / K(1/2, z)."""
    if k < 300:
        terms = [mp.mpf(1)]
        for j in range(1, k):
            terms.append(terms[-1] * ((k - 1 + j) * (k - j)) / (2 * j * z))
        return mp.fsum(terms)
    # The integral of exp(order t - z cosh t) is a bell, which the trapezoid rule sums to 30 digits.
    order = k - mp.mpf(0.5)
    step = 0.5 / mp.sqrt(mp.hypot(order, z))
    nodes = mp.asinh(order / z) + np.arange(-28, 29) * step
    total = step * mp.fsum(mp.exp(order * t - z * (mp.cosh(t) - 1)) for t in nodes)
    return total * mp.sqrt(z / (2 * mp.pi))


def pig(k, mean, _, spread):
    root = mp.sqrt(1 + 2 * spread)
    front = mp.exp(mean / spread * (1 - root)) * (mean / root) ** k / mp.factorial(k)
    return front * scaled_bessel(k, mean / spread * root)


def delaporte(k, mean, share, spread):
    """Convolve, over the claims j of the Poisson part that count to 25 digits."""
    plain, mixed = mean * (1 - share), mean * share

    def growth(j, decay, mixed, spread):
        return decay * (k - j) / ((j + 1) * (mixed + (k - j - 1) * spread))

    inputs = plain * (1 + spread), mixed, spread
    logs = np.append(0, np.log(growth(np.arange(min(k, 10**4)), *map(float, inputs))).cumsum())
    first, last = np.flatnonzero(logs > logs.max() - 58)[[0, -1]].tolist()
    assert last < 10**4
    terms = [poisson(first, plain) * negbin(k - first, mixed, 1, spread)]
    for j in range(first, min(last + 3, k)):
        terms.append(terms[-1] * growth(j, *inputs))
    return mp.fsum(terms)


def lindley(k, rate, _, spread):
    r, theta = rate / spread, 1 / spread
    a = r + theta
    mixture = (1 + harmonic(a, k + 1)) / rising(a, k + 1)
    return theta**2 / (theta + 1) * rising(r, k) * mixture


LAWS = {
    "poisson": poisson,
    "geometric": lambda k, mean, *_: negbin(k, mean, 1, mean),
    "negbin": negbin,
    "pig": pig,
    "nb-lindley": lindley,
    "delaporte": delaporte,
}


@cache
def probability(model, k, point):
    return LAWS[model](k, *point)


def log_term(model, low, high, point):
    counts = range(low) if high == OPEN else range(low, high + 1)
    total = mp.fsum(probability(model, k, point) for k in counts)
    return mp.log((1 - total if high == OPEN else total) / (point[0] if low else 1))


@mp.workdps(120)
def jet(model, low, high, point, years):
    """Take differences that lead inwards, from a hair's breadth inside any boundary."""
    inwards, h = np.array([1, -1, 1]), mp.mpf(2) ** -78
    places = FAMILIES[model].places

    @cache
    def f(*moved):
        steps = np.bincount([place for place in moved if place in places], minlength=3)
        x = np.array(point, object) + inwards * (steps * h + mp.mpf(2) ** -80)
        return log_term(model, low, high, tuple(x * [years, 1, years]))

    gradient = [(f(i) - f()) / h * inwards[i] for i in range(3)]
    hessian = [(f(i, j) - f(i) - f(j) + f()) / h**2 * inwards[i] * inwards[j] for i, j in PAIRS]
    return np.array([f(), *gradient, *hessian], float)


def rows_of(classes, years=1.0):
    low, high = np.array([c if isinstance(c, tuple) else (c, c) for c in classes]).T.copy()
    return Rows(low, high, np.full(len(low), years), np.ones(len(low)))


def check(model, working, classes, years=1.0, error=1e-14):
    family, rows = FAMILIES[model], rows_of(classes, years)
    point = family.points(*map(float, working))
    found = family.terms(rows, point).parts[:, :, 0].T
    sizes = point[:3, 0] * [1, 1 - point[1, 0], 1]
    sizes[sizes == 0] = 1
    units = np.array([1, *sizes, *(sizes[i] * sizes[j] for i, j in PAIRS)])
    for low, high, parts in zip(rows.low.tolist(), rows.high.tolist(), found, strict=True):
        exact = jet(model, low, high, point[:3, 0].tolist(), years)
        assert parts[0] == pytest.approx(exact[0], rel=1e-12, abs=error), (low, high)
        # In relative changes of the parameters, a derivative is a sum of terms of the count's size.
        slack = 1e-13 * (1 + low) + 1e-16 * abs(exact * units).max()
        assert parts * units == pytest.approx(exact * units, rel=1e-9, abs=slack), (low, high)


# The mean or rate, then any share and any spread.
POINTS = [
    *((model, (mean,)) for model in ("poisson", "geometric") for mean in (0.2, 9)),
    *(
        (model, working)
        for model in ("negbin", "pig", "nb-lindley")
        for working in ((0.2, 0.15), (9, 6), (2, 1e-7), (2, 0), (0, 0.7))
    ),
    *(
        ("delaporte", working)
        for working in ((0.2, 0.6, 0.5), (9, 0.1, 6), (2, 1, 0.5), (2, 0.6, 0), (0, 0.6, 0.7))
    ),
]
each_point = pytest.mark.parametrize(("model", "working"), POINTS, ids=str)


def test_no_family_is_left_out():
    assert LAWS.keys() == FAMILIES.keys() == {model for model, _ in POINTS}


@each_point
def test_single_counts(model, working):
    far = 5000 if working == (2, 0.6, 0) else 3_000_000  # there the reference has too many terms
    check(model, working, [0, 1, 2, 3, 11, 32, 33, 70, 1001, far])  # the methods change at 32


@each_point
def test_bands_and_open_classes(model, working):
    classes = [(0, 2), (0, OPEN), (1, 2), (1, OPEN), (2, OPEN), (3, 5), (12, OPEN), (32, 33)]
    check(model, working, classes if working[0] else classes[2:])  # no fit needs those at rate 0


@pytest.mark.parametrize("model", ["poisson", "geometric"])
def test_one_claim_is_all_that_is_left_at_rate_0(model):
    check(model, (0,), [0, 1, (1, 3), (1, OPEN)])


@pytest.mark.parametrize(
    ("model", "working"),
    [
        ("poisson", (2e6,)),
        ("geometric", (2e6,)),
        ("negbin", (2e6, 3)),
        ("negbin", (2e6, 0)),
        ("pig", (2e6, 3)),
        ("pig", (2e6, 1e6)),
        ("nb-lindley", (2e6, 0.2)),
        ("delaporte", (2e6, 0.9996, 3)),
    ],
    ids=str,
)
def test_millions_of_claims_near_their_mean(model, working):
    # The PIG's term is a sum of two that are as large as the count, and keeps their rounding error.
    check(model, working, [2_001_500], error=2e6 * 2**-52 if model == "pig" else 0)


@pytest.mark.parametrize(
    ("model", "working"),
    [("poisson", (150,)), ("geometric", (40,)), ("negbin", (150, 2)), ("nb-lindley", (9, 0.3))],
    ids=str,
)
def test_wide_classes_in_both_tails(model, working):
    check(model, working, [(0, 60), (61, 110), (61, OPEN), (260, OPEN)])


@pytest.mark.parametrize("model", [name for name in FAMILIES if FAMILIES[name].code])
def test_exposure_scales_the_rate_and_the_spread(model):
    working = np.array([0.8, 0.6, 0.5])[FAMILIES[model].places]
    check(model, working, [0, (0, 1), 2, (3, OPEN), 40], years=2.5)


@each_point
def test_probabilities_and_sums_agree_with_the_terms(model, working):
    family, working, rows = FAMILIES[model], [*map(float, working)], rows_of(range(80))
    point, claimed = family.points(*working), rows.low > 0
    terms = family.terms(rows, point).parts[:, :, 0]
    exact = np.exp(terms[0]) * np.where(claimed, working[0], 1)
    rate = working[0] or 1e-30  # as a truncated fit's limit is tabulated
    table = family.table(79, family.points(rate, *working[1:])[:, 0], np.ones(1), np.zeros(1))
    assert table[0] == close(np.exp(terms[0, 1:]), 1e-12)
    with np.errstate(divide="ignore"):
        assert np.exp(family.log_probabilities(np.arange(80.0), *working)) == close(exact, 1e-12)
    policies = np.linspace(9, 0.5, 80)
    summed = family.summed(rows._replace(policies=policies[None]), point, False)[:, 0]
    assert summed == pytest.approx(terms @ policies, rel=1e-11, abs=1e-10)
