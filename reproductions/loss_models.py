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


def reproduce(data: dict[str, Any]) -> Iterator[Table]:
    """Yield the note's examples, and the checks of its formulas."""
    yield _moments(data["moments"])
    yield _no_claims(data["no_claims"])
    yield _formulas(float(data["no_claims"]["r"]), float(data["no_claims"]["beta"]))
    yield _identities(float(data["moments"]["r"]), float(data["moments"]["beta"]))


def _law(r: float, beta: float) -> cc.NegativeBinomial:
    return cc.NegativeBinomial.from_parameters("loss-models", r=r, beta=beta)


def _moments(printed: dict[str, str]) -> Table:
    law = cc.NegativeBinomial.from_moments(float(printed["mean"]), float(printed["variance"]))
    values = law.parameters("loss-models")
    rows = {name: [compare(printed[name], value)] for name, value in values.items()}
    return Table(f"Fit to mean {printed['mean']} and variance {printed['variance']}", [""], rows)


def _no_claims(printed: dict[str, str]) -> Table:
    law = _law(float(printed["r"]), float(printed["beta"]))
    rows = {
        "1 + beta": [compare(printed["q"], law.parameters("simon")["q"])],
        "mean": [compare(printed["mean"], law.mean())],
        "negative binomial": [compare(printed["negbin"], law.pmf(0))],
        "Poisson": [compare(printed["poisson"], cc.Poisson(law.mean()).pmf(0))],
    }
    return Table(
        f"Probability of no claim, r {printed['r']} and beta {printed['beta']}", [""], rows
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
    return Table("Formulas", [""], {label: [agree(*pair)] for label, pair in sides.items()})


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
    return Table("Identities", [f"k = {k}" for k in claims], rows)


if __name__ == "__main__":
    raise SystemExit(main(__file__))
