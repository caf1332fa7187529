"""The Loss Models note: its two examples, and the formulas that it states."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scipy.integrate import quad

if not __package__:  # run as a file
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import claimcounts as cc
from reproductions import Table, agree, compare, main

_FORMULAS = {
    "geometric mean": "β",
    "geometric variance": "β(1 + β)",
    "r = 1 is the geometric, at 3 claims": "both distributions have the same P(N = 3)",
    "success probability": "p = 1/(1 + β)",
    "negative binomial variance": "rβ(1 + β)",
    "beta with r known": "the maximum likelihood estimate is the mean over r, here on Simon's data",
}
_IDENTITIES = (
    "a Poisson whose rate has a gamma distribution, of shape r and scale β, is negative binomial",
    "as r grows and rβ stays fixed, the negative binomial tends to the Poisson",
    "for the geometric distribution, this equals P(N = k)",
)


def reproduce(data: dict[str, Any]) -> Iterator[Table]:
    """Yield the note's examples, and the checks of its formulas."""
    yield _moments(data["moments"])
    yield _no_claims(data["no_claims"])
    yield _formulas(float(data["no_claims"]["r"]), float(data["no_claims"]["beta"]))
    yield _identities(float(data["moments"]["r"]), float(data["moments"]["beta"]))


def _law(r: float, beta: float) -> cc.NegativeBinomial:
    return cc.NegativeBinomial.from_parameters("loss-models", r=r, beta=beta)


def _law_call(r: float | str, beta: float | str) -> str:
    return f'nb = cc.NegativeBinomial.from_parameters("loss-models", r={r}, beta={beta})\n'


def _moments(printed: dict[str, str]) -> Table:
    law = cc.NegativeBinomial.from_moments(float(printed["mean"]), float(printed["variance"]))
    values = law.parameters("loss-models")
    rows = {name: [compare(printed[name], value)] for name, value in values.items()}
    return Table(
        f"Fit to mean {printed['mean']} and variance {printed['variance']}",
        [""],
        rows,
        "Worked example: overdispersed claim counts",
        f"nb = cc.NegativeBinomial.from_moments({printed['mean']}, {printed['variance']})\n"
        'nb.parameters("loss-models")',
        formulas={"r": "mean/β", "beta": "(variance − mean)/mean"},
    )


def _no_claims(printed: dict[str, str]) -> Table:
    law = _law(float(printed["r"]), float(printed["beta"]))
    rows = {
        "1 + beta": [compare(printed["q"], law.parameters("simon")["q"])],
        "mean": [compare(printed["mean"], law.mean())],
        "negative binomial": [compare(printed["negbin"], law.pmf(0))],
        "Poisson": [compare(printed["poisson"], cc.Poisson(law.mean()).pmf(0))],
    }
    return Table(
        f"Probability of no claim, r {printed['r']} and beta {printed['beta']}",
        [""],
        rows,
        "Worked example: probability of zero claims",
        _law_call(printed["r"], printed["beta"]) + "nb.pmf(0), cc.Poisson(nb.mean()).pmf(0)",
        formulas={"mean": "rβ", "negative binomial": "(1 + β)⁻ʳ", "Poisson": "exp(−rβ)"},
    )


def _formulas(r: float, beta: float) -> Table:
    counts = cc.datasets.load("simon")  # the note has no table of its own
    known_r = cc.fit(counts, "negbin", fixed={"r": r}).dist.parameters("loss-models")
    geometric = cc.Geometric.from_parameters("loss-models", beta=beta)
    sides = {
        "geometric mean": (beta, geometric.mean()),
        "geometric variance": (beta * (1 + beta), geometric.var()),
        "r = 1 is the geometric, at 3 claims": (_law(1, beta).pmf(3), geometric.pmf(3)),
        "success probability": (1 / (1 + beta), _law(r, beta).parameters("scipy")["p"]),
        "negative binomial variance": (r * beta * (1 + beta), _law(r, beta).var()),
        "beta with r known": (counts.mean / r, known_r["beta"]),
    }
    return Table(
        "Formulas",
        [""],
        {label: [agree(*pair)] for label, pair in sides.items()},
        "The moments and the parameters of the two distributions",
        _law_call(r, beta) + 'nb.var(), nb.parameters("scipy")',
        f"The test point is r = {r:g} and β = {beta:g}.",
        _FORMULAS,
    )


def _identities(r: float, beta: float) -> Table:
    """Check what the note says in words, at the fit of its first example."""

    def poisson(k: int, rate: float) -> float:
        return math.exp(-rate) * rate**k / math.factorial(k)

    def mixed(k: int) -> float:
        def weighted(rate: float) -> float:
            return poisson(k, rate) * rate ** (r - 1) * math.exp(-rate / beta)

        return quad(weighted, 0, math.inf)[0] / (math.gamma(r) * beta**r)

    claims, mean = (0, 1, 2, 5), r * beta
    geometric = cc.Geometric.from_parameters("loss-models", beta=beta)
    rows = {
        "Poisson mixed over a gamma rate": [agree(mixed(k), _law(r, beta).pmf(k)) for k in claims],
        "Poisson limit, at r = 1e9": [
            agree(poisson(k, mean), _law(1e9, mean / 1e9).pmf(k)) for k in claims
        ],
        "no memory: P(N = 3 + k, given N >= 3)": [
            agree(geometric.pmf(k), geometric.pmf(3 + k) / geometric.sf(2)) for k in claims
        ],
    }
    return Table(
        "Identities",
        [f"k = {k}" for k in claims],
        rows,
        "The gamma-mixed-Poisson identity, the Poisson limit and the lack of memory",
        _law_call(r, beta) + f"nb.pmf({list(claims)})",
        f"The cells are probabilities of k claims, at r = {r:g} and β = {beta:g}.",
        dict(zip(rows, _IDENTITIES, strict=True)),
    )


if __name__ == "__main__":
    raise SystemExit(main(__file__))
