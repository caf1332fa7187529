"""The Loss Models note: its two examples, and the formulas that it states."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

if not __package__:  # run as a file
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import claimcounts as cc
from reproductions import Table, agree, compare, main


def reproduce(data: dict[str, Any]) -> Iterator[Table]:
    """Yield the note's examples, and the checks of its formulas."""
    yield _moments(data["moments"])
    yield _no_claims(data["no_claims"])
    yield _formulas(float(data["no_claims"]["r"]), float(data["no_claims"]["beta"]))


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


if __name__ == "__main__":
    raise SystemExit(main(__file__))
