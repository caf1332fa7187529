"""Duvall: the weights of the prior, the example, and the estimator for a given beta prior."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

if not __package__:  # run as a file
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import claimcounts as cc
from reproductions import (
    Cell,
    Explanation,
    Table,
    Unexplained,
    agree,
    compare,
    given,
    main,
    unprinted,
)
from reproductions._fits import Floats

_DATA = "claims, heads = [204, 226, 219, 226, 214, 240], [1282, 1455, 1455, 1623, 1622, 1942]\n"
_FIT = _DATA + "fit = cc.bayes(claims, heads, 2100, prior_p=0.5, equal_weight_periods=4)\n"
_FORMULAS = {
    "prior mean": "b/(b + c)",
    "sample variance": "s², the sum of the squared differences over T − 1",
    "(9)": "the Bayes estimate of p is (kT + b)/(kT + b + c + Tm), with k = m²/(s² − m)",
    "(9a)": "it is also (b(1 − pₛ) + pₛmT)/((b + c)(1 − pₛ) + Tm), with pₛ = m/s²",
    "(11)": "the weight of the prior is (1 − pₛ)(b + c)/((1 − pₛ)(b + c) + mT)",
    "variance": "k(1 − p)/p², at the Bayes estimates",
}
_DECIMALS = "it fits a count with decimals, but only this cell tells what they were"
_SQUARES = {
    "1992": Unexplained(_DECIMALS, "1319", "1339.3"),
    "1993": Unexplained(_DECIMALS, "805", "818.9"),
    "1994": Unexplained(_DECIMALS, "337", "342.7"),
    "1996": Unexplained(_DECIMALS, "453", "420.4"),
    "1997": Unexplained(_DECIMALS, "1465", "1447.3"),
}


def reproduce(data: dict[str, Any]) -> Iterator[Table]:
    """Yield the paper's tables, and the checks of its formulas."""
    claims, exposure, _, _ = np.array(list(data["years"].values()), dtype=float).T
    sample = claims, exposure, float(data["expected"][1])
    prior = float(data["prior_p"]), float(data["equal_weight_periods"])
    fit = cc.bayes(*sample, *prior)
    yield _weights(data["prior_weights"], claims, *prior)
    yield _years(data, fit)
    yield _estimates(data, fit)
    yield _beta_priors(data["prior_means"], sample)
    yield _aggregate_loss(fit)


def _weights(printed: dict[str, str], claims: Any, prior_p: float, equal_at: float) -> Table:
    # The weights depend on the number of years alone, so any claims will do.
    weights = [
        cc.bayes(
            np.resize(claims, int(years)), prior_p=prior_p, equal_weight_periods=equal_at
        ).prior_weight
        for years in printed
    ]
    return Table(
        "Weights, by years in the sample",
        list(printed),
        {
            "prior": list(map(compare, printed.values(), weights)),
            "sample (blank in the scan)": [unprinted(1 - weight, ".3f") for weight in weights],
        },
        "The weights of the prior and of the sample, by the number of years",
        "cc.bayes([204, 260], prior_p=0.5, equal_weight_periods=4).prior_weight  # for 2 years",
        formulas={"prior": "by (12), Tₑ/(Tₑ + T) for T years, where Tₑ = 4"},
    )


def _years(data: dict[str, Any], fit: cc.BayesFit) -> Table:
    _, exposure, _, squares = np.array(list(data["years"].values()), dtype=float).T
    claims, forecast, centre, variance = data["expected"]
    differences = fit.adjusted_claims - fit.mean
    # The squared differences keep more digits of his counts than the other columns do.
    unrounded = float(centre) + np.sign(differences) * np.sqrt(squares)
    counts = unrounded * exposure / float(forecast)
    reason = "his counts had decimals; those that the squared differences imply give this"

    rows: dict[str, list[Cell | str]] = {}
    for i, (year, (count, heads, inflated, square)) in enumerate(data["years"].items()):
        rows[year] = [
            given(count, counts[i]),
            heads,
            compare(inflated, fit.adjusted_claims[i], Explanation(reason, unrounded[i])),
            compare(square, differences[i] ** 2, _SQUARES.get(year)),
        ]
    reason = "it is the sum of the printed squared differences over T - 1"
    route = Explanation(reason, squares.sum() / (len(squares) - 1))
    rows["expected"] = [
        compare(claims, fit.mean),
        forecast,
        compare(centre, fit.dist.mean()),
        compare(variance, fit.sample_variance, route),
    ]
    return Table(
        "Example",
        ["claims", "exposure", "inflated claims", "squared difference"],
        rows,
        "An example: the claim counts of six years",
        _FIT + "fit.adjusted_claims, fit.mean, fit.sample_variance",
    )


def _estimates(data: dict[str, Any], fit: cc.BayesFit) -> Table:
    printed = data["estimates"]
    mean, _, _, variance = map(float, data["expected"])
    sample_p, p, rest, k = (float(printed[name]) for name in ("sample p", "p", "1 - p", "k"))
    years, equal_at = len(data["years"]), float(data["equal_weight_periods"])
    averaged = (equal_at * float(data["prior_p"]) + years * sample_p) / (equal_at + years)
    ours_and_his = {
        "sample p": (fit.sample_p, mean / variance),
        "p": (fit.p, averaged),
        "1 - p": (1 - fit.dist.parameters("duvall")["p"], 1 - p),
        "k": (fit.k, p * mean / rest),
        "variance": (fit.variance, k * rest / p**2),
    }
    reason = "it follows from the rounded numbers that he prints before it"
    rows = {
        label: [compare(printed[label], ours, Explanation(reason, his))]
        for label, (ours, his) in ours_and_his.items()
    }
    return Table(
        "Example, estimates",
        [""],
        rows,
        "An example: the Bayes estimates",
        _FIT + "fit.sample_p, fit.p, fit.k, fit.variance",
        formulas={
            "sample p": "pₛ, the expected count m over the sample variance",
            "p": "by (13), (Tₑ · 0.5 + T pₛ)/(Tₑ + T)",
            "k": "pm/(1 − p)",
            "variance": "k(1 − p)/p²",
        },
    )


def _beta_priors(priors: list[dict[str, str]], sample: tuple[Any, Any, float]) -> Table:
    """Check the formulas on the example's data, with the two priors that the text names."""
    rows = {}
    for prior in priors:
        b, c = float(prior["b"]), float(prior["c"])
        fit, t = cc.bayes(*sample, prior=(b, c)), len(sample[0])
        m, p = fit.mean, fit.sample_p
        variance = ((fit.adjusted_claims - m) ** 2).sum() / (t - 1)
        k = m * m / (variance - m)
        rows[f"b {b:g}, c {c:g}"] = [
            compare(prior["mean"], fit.prior_p),
            agree(variance, fit.sample_variance),
            agree((k * t + b) / (k * t + b + c + t * m), fit.posterior.mean()),
            agree((b * (1 - p) + p * m * t) / ((b + c) * (1 - p) + t * m), fit.p),
            agree((1 - p) * (b + c) / ((1 - p) * (b + c) + m * t), fit.prior_weight),
            agree(fit.k * (1 - fit.p) / fit.p**2, fit.variance),
        ]
    columns = ["prior mean", "sample variance", "(9)", "(9a)", "(11)", "variance"]
    return Table(
        "Beta priors",
        columns,
        rows,
        "Formulas (9) to (11): the posterior distribution for a beta prior",
        _DATA + "fit = cc.bayes(claims, heads, 2100, prior=(1, 3))\n"
        "fit.p, fit.prior_weight, fit.variance",
        "The data are those of the example, with T years and the expected count m. He gives the "
        "two prior means in words, as one-half and one-fourth.",
        _FORMULAS,
    )


def _aggregate_loss(fit: cc.BayesFit) -> Table:
    """Set (2) beside the variance of the whole law of the total loss, at the example's fit."""
    size = np.array([0, 0.6, 0.3, 0, 0, 0.1])  # any law of one claim's size: here 1, 2 or 5
    total = np.zeros(1)
    # Horner's rule on the generating functions; the count's tail past this range is below 1e-30.
    for probability in fit.dist.pmf(range(3 * round(fit.mean)))[::-1]:
        total = np.convolve(total, size)
        total[0] += probability
    size_mean, size_variance = _mean_and_variance(size)
    formula = fit.mean * size_variance + size_mean**2 * fit.variance
    return Table(
        "Aggregate loss",
        [""],
        {"(2)": [agree(formula, _mean_and_variance(total)[1])]},
        "Formula (2): the variance of the aggregate loss",
        _FIT + f"fit.mean * {size_variance:g} + {size_mean:g}**2 * fit.variance",
        "A claim's size X is 1, 2 or 5, with probabilities 0.6, 0.3 and 0.1. Our value is the "
        "variance of the whole distribution of the loss, which is built by convolution.",
        {"(2)": "Var(loss) = E(N) Var(X) + E(X)² Var(N), where N is the number of claims"},
    )


def _mean_and_variance(probabilities: Floats) -> tuple[float, float]:
    values = np.arange(len(probabilities))
    mean = float(probabilities @ values)
    return mean, float(probabilities @ (values - mean) ** 2)


if __name__ == "__main__":
    raise SystemExit(main(__file__))
