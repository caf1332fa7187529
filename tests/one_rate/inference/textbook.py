"""Likelihoods of any kind of data in plain NumPy and SciPy, to hold the inference against.

Nothing here imports the package. It has some ten digits, and is far quicker than mpmath.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

TOP = 24  # every class starts below this count
K = np.arange(TOP)
FACTORIALS = special.factorial(K)


def poisson(t, mu):
    return np.exp(-mu * t) * (mu * t) ** K / FACTORIALS


def negbin(t, r, mu):
    p = r / (r + mu * t)
    return special.poch(r, K) / FACTORIALS * p**r * (1 - p) ** K


def pig(t, mu, beta):
    root = math.sqrt(1 + 2 * beta * t)
    bessel = special.kve(K - 0.5, mu / beta * root) / special.kve(0.5, mu / beta * root)
    return math.exp(mu / beta * (1 - root)) * (mu * t / root) ** K / FACTORIALS * bessel


def delaporte(t, alpha, beta, gamma):
    return np.convolve(negbin(t, alpha, alpha / beta), poisson(t, gamma))[:TOP]


def lindley(t, r, theta):
    a = r + theta
    mixed = special.beta(a, K + 1) * (1 + special.digamma(a + K + 1) - special.digamma(a))
    return theta**2 / (theta + 1) * special.poch(r, K) / FACTORIALS * mixed


LAWS = {
    "poisson": poisson,
    "geometric": lambda t, mu: negbin(t, 1, mu),
    "negbin": negbin,
    "pig": pig,
    "delaporte": delaporte,
    "nb-lindley": lindley,
}
# Each parameter to the whole line, and back.
SCALES = {"delta": (np.log1p, np.expm1), "inflation": (special.logit, special.expit)}
LOGARITHM = np.log, np.exp


class Likelihood(NamedTuple):
    """`tables` maps an exposure to the policies in each class; the last class holds the rest."""

    model: str
    starts: tuple
    tables: dict
    end: int | None = None  # the highest count that could be seen

    def parent(self, params, years):
        own = {name: value for name, value in params.items() if name not in SCALES}
        return LAWS[self.model](years, **own)

    def shares(self, params, years, starts=None):
        """Give the probability of each class, among the counts that could be seen."""
        p = self.parent(params, years)
        p = np.append(p, 1 - p.sum())
        p[0] *= 1 + params.get("delta", 0)
        p *= 1 - params.get("inflation", 0)
        p[0] += params.get("inflation", 0)
        masses = np.add.reduceat(
            p if self.end is None else p[: self.end + 1], starts or self.starts
        )
        return masses / masses.sum()

    def __call__(self, params):
        tables = self.tables.items()
        return sum(special.xlogy(table, self.shares(params, t)).sum() for t, table in tables)

    def maximum(self, start, fixed_names=()):
        """Return the estimates, the maximum and the covariance, with some parameters fixed."""
        names = [name for name in start if name not in fixed_names]
        scales = [SCALES.get(name, LOGARITHM) for name in names]

        def params(x):
            return start | {n: back(v) for n, (_, back), v in zip(names, scales, x, strict=True)}

        def cost(x):
            return -self(params(x))

        if not names:
            return start, self(start), np.zeros((0, 0))
        x = np.array([there(start[name]) for name, (there, _) in zip(names, scales, strict=True)])
        for _ in range(40):
            slope, curvature = derivatives(cost, x)
            sizes, axes = np.linalg.eigh(curvature)
            step = axes @ (slope @ axes / abs(sizes))
            x = x - step / max(1, 3 * abs(step).max())
            if abs(step).max() < 1e-7 and sizes.min() > 0:
                stretch = [
                    (back(v + 1e-5) - back(v - 1e-5)) / 2e-5
                    for (_, back), v in zip(scales, x, strict=True)
                ]
                return params(x), -cost(x), np.linalg.inv(curvature) * np.outer(stretch, stretch)
        raise ArithmeticError(f"no maximum of {self.model} near {start}")

    def highest(self, name, **fixed):
        """Give the maximum in one parameter, which may lie at a limit."""
        back = SCALES.get(name, LOGARITHM)[1]
        return -optimize.minimize_scalar(
            lambda x: -self({name: back(x), **fixed}),
            bounds=(-20, 6),
            options={"xatol": 1e-8},
        ).fun


def derivatives(f, x, h=5e-3):
    """Give the gradient and the Hessian by central differences of the fourth order."""
    centre, unit = f(x), np.eye(len(x))

    def along(direction):
        a, b, c, d = (f(x + j * h * direction) for j in (-2, -1, 1, 2))
        return (8 * (c - b) - d + a) / (12 * h), (16 * (b + c) - a - d - 30 * centre) / (12 * h * h)

    slope, diagonal = np.transpose([along(direction) for direction in unit])
    curvature = np.diag(diagonal)
    for i, j in zip(*np.tril_indices(len(x), -1), strict=True):
        mixed = along(unit[i] + unit[j])[1] - diagonal[i] - diagonal[j]
        curvature[i, j] = curvature[j, i] = mixed / 2
    return slope, curvature


def all_tables(policies, shares):
    """List every way to put these policies into the classes, with its multinomial probability."""
    heads = product(range(policies + 1), repeat=len(shares) - 1)
    tables = np.array([(*head, policies - sum(head)) for head in heads if sum(head) <= policies])
    ways = math.factorial(policies) / special.factorial(tables).prod(axis=1)
    return tables, ways * np.prod(np.asarray(shares) ** tables, axis=1)
