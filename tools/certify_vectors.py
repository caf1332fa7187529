"""Compute the reference cases of `claimcounts vectors` in mpmath.

Usage: python -m tools.certify_vectors [--write]

Without --write it checks the file that the package ships, and exits with 1 if that differs.
"""

from __future__ import annotations

import argparse
import json
from bisect import bisect_left
from collections import Counter
from functools import cache
from pathlib import Path
from typing import Any

import mpmath as mp

from tools import certify_formulas as formulas
from tools import oracle
from tools.oracle import Portfolio

_DATA = Path(__file__).parents[1] / "python" / "claimcounts" / "_data"
_FEW = [0, 1, 2, 3, 5, 10, 20, 40, 100]
_LEVELS = [1e-6, 0.01, 0.25, 0.5, 0.75, 0.9, 0.99, 0.9999, 0.999999]

_Laws = list[tuple[str, str, dict[str, float], list[int]]]
_OBSERVED: _Laws = [
    ("ordinary", "poisson", {"mu": 0.2}, _FEW),
    ("large mean", "poisson", {"mu": 5000}, [0, 3000, 4900, 5000, 5300, 7500]),
    ("ordinary", "geometric", {"mu": 0.2}, _FEW),
    ("tiny mean", "geometric", {"mu": 1e-12}, [0, 1, 2, 20]),
    ("ordinary", "negbin", {"r": 0.7, "mu": 0.2}, _FEW),
    ("ordinary", "negbin", {"r": 2, "mu": 6}, [*_FEW, 2000]),
    ("all but Poisson", "negbin", {"r": 1e15, "mu": 2}, _FEW),
    ("tiny shape", "negbin", {"r": 1e-8, "mu": 1e-6}, _FEW),
    ("large mean", "negbin", {"r": 400, "mu": 5000}, [0, 2000, 5000, 5500, 12000]),
    ("ordinary", "delaporte", {"alpha": 0.2, "beta": 1.7, "gamma": 0.09}, _FEW),
    ("far upper tail", "delaporte", {"alpha": 1, "beta": 1, "gamma": 2}, [*_FEW, 900]),
    ("P(0) underflows", "delaporte", {"alpha": 2, "beta": 1, "gamma": 800}, [0, 200, 800, 1500]),
    ("ordinary", "nb-lindley", {"r": 19.2, "theta": 119.7}, _FEW),
    ("the printed sum cancels", "nb-lindley", {"r": 2, "theta": 5}, [*_FEW, 10000]),
    ("no mean", "nb-lindley", {"r": 1, "theta": 0.5}, [*_FEW, 10000]),
    ("ordinary", "pig", {"mu": 0.2, "beta": 0.3}, _FEW),
    ("all but Poisson", "pig", {"mu": 2, "beta": 1e-12}, _FEW),
    ("long tail", "pig", {"mu": 3, "beta": 20}, [*_FEW, 5000]),
]
_TRUNCATED: _Laws = [
    ("ordinary", "poisson", {"mu": 1.5}, _FEW[1:]),
    ("1 - P(0) cancels", "poisson", {"mu": 1e-9}, [1, 2, 3, 10]),
    ("ordinary", "geometric", {"mu": 1.5}, _FEW[1:]),
    ("ordinary", "negbin", {"r": 2.2, "mu": 1.9}, _FEW[1:]),
    ("all but logarithmic", "negbin", {"r": 1e-8, "mu": 3e-8}, _FEW[1:]),
    ("ordinary", "delaporte", {"alpha": 0.2, "beta": 1.7, "gamma": 0.09}, _FEW[1:]),
    ("ordinary", "nb-lindley", {"r": 2, "theta": 5}, _FEW[1:]),
    ("ordinary", "pig", {"mu": 0.2, "beta": 0.3}, _FEW[1:]),
]
_DISTORTED: _Laws = [
    ("more zeros", "poisson", {"mu": 1.5, "delta": 2}, _FEW),
    ("fewer zeros", "geometric", {"mu": 1.5, "delta": -0.4}, _FEW),
    ("more zeros", "negbin", {"r": 2.2, "mu": 1.9, "delta": 0.45}, _FEW),
    ("all but truncated", "negbin", {"r": 2.2, "mu": 1.9, "delta": -0.999999}, _FEW),
    ("more zeros", "delaporte", {"alpha": 0.2, "beta": 1.7, "gamma": 0.09, "delta": 0.45}, _FEW),
    ("fewer zeros", "nb-lindley", {"r": 2, "theta": 5, "delta": -0.4}, _FEW),
    ("more zeros", "pig", {"mu": 0.2, "beta": 0.3, "delta": 0.45}, _FEW),
]
_LAWS = {"observed": _OBSERVED, "truncated": _TRUNCATED, "distorted": _DISTORTED}

_MOMENTS: list[tuple[str, str, str, dict[str, float]]] = [
    ("thyrion", "negbin", "observed", {"r": 0.6, "mu": 0.2}),
    ("thyrion", "pig", "observed", {"mu": 0.2, "beta": 0.3}),
    ("thyrion", "delaporte", "observed", {"alpha": 0.2, "beta": 1.7, "gamma": 0.09}),
    ("thyrion", "nb-lindley", "observed", {"r": 3, "theta": 16}),
    ("lemaire", "negbin", "observed", {"r": 1.6, "mu": 0.1}),
    ("simon", "negbin", "observed", {"r": 1.5, "mu": 1.7}),
    ("simon", "negbin", "truncated", {"r": 2.2, "mu": 1.9}),
]

_PERIODS = {
    "claims": [204, 226, 219, 226, 214, 240],
    "exposure": [1282, 1455, 1455, 1623, 1622, 1942],
    "forecast_exposure": 2100,
}
_BAYES: list[dict[str, Any]] = [
    _PERIODS | {"prior_p": 0.5, "equal_weight_periods": 4},
    _PERIODS | {"prior": [900, 900]},
    {"claims": [3, 11.5], "exposure": [1, 1.25], "forecast_exposure": 2, "prior": [2, 5]},
]


def _portfolios() -> dict[str, Portfolio]:
    published = json.loads((_DATA / "datasets.json").read_text("utf-8"))["datasets"]
    return {
        **{
            k: Portfolio.of_table(v["table"], v.get("open_last", False))
            for k, v in published.items()
        },
        "less spread than Poisson": Portfolio.of_table([30, 50, 20]),
        "two peaks": Portfolio([0, 1, 2, 12], [300, 500, 200, 1]),
        "long tail without zeros": Portfolio.of_table([0, 900, 80, 15, 5, 2, 1, 1]),
        "open class": Portfolio.of_table([60, 20, 8, 12], open_last=True),
        "exposures": Portfolio([0, 0, 1, 0, 3, 0, 7, 1], [1] * 8, [0.5, 1, 1, 0.25, 2, 1, 2, 0.5]),
        "yearly totals": Portfolio([4890, 5012, 5111, 5300, 5620], [1] * 5),
    }


# The data, the model, the zeros, the boundary if any, and a start to two digits or so.
_FITS: list[tuple[str, str, str, str | None, dict[str, float]]] = [
    ("thyrion", "poisson", "observed", None, {"mu": 0.2}),
    ("thyrion", "geometric", "observed", None, {"mu": 0.2}),
    ("thyrion", "negbin", "observed", None, {"r": 0.7, "mu": 0.21}),
    ("thyrion", "pig", "observed", None, {"mu": 0.21, "beta": 0.33}),
    ("thyrion", "nb-lindley", "observed", None, {"r": 4.64, "theta": 23.57}),
    ("thyrion", "delaporte", "observed", None, {"alpha": 0.2, "beta": 1.66, "gamma": 0.094}),
    ("lemaire", "negbin", "observed", None, {"r": 1.6, "mu": 0.1}),
    ("lemaire", "nb-lindley", "observed", "geometric", {"mu": 0.1}),
    ("dropkin", "negbin", "observed", None, {"r": 0.9, "mu": 0.16}),
    ("simon", "negbin", "truncated", None, {"r": 2.2, "mu": 1.9}),
    ("simon", "negbin", "distorted", None, {"r": 2.16, "mu": 1.9, "delta": 0.45}),
    ("simon", "delaporte", "observed", "negbin", {"r": 1.5, "mu": 1.7}),
    ("less spread than Poisson", "negbin", "observed", "poisson", {"mu": 1}),
    ("two peaks", "delaporte", "observed", None, {"alpha": 5e-4, "beta": 0.043, "gamma": 0.9}),
    ("long tail without zeros", "negbin", "truncated", "logarithmic", {"p": 0.23}),
    ("open class", "negbin", "observed", None, {"r": 0.49, "mu": 0.9}),
    ("exposures", "negbin", "observed", None, {"r": 2, "mu": 1.3}),
    ("yearly totals", "negbin", "observed", None, {"r": 460, "mu": 5200}),
]


_REGRESSIONS: list[tuple[str, str, str, str | None, dict[str, float]]] = [
    ("policies", "poisson", "observed", None, {"Intercept": -1.1, "age": 0.032, "urban": 0.79}),
    ("policies", "geometric", "observed", None, {"Intercept": -0.87, "age": 0.026, "urban": 0.55}),
    (
        "policies",
        "negbin",
        "observed",
        None,
        {"Intercept": -0.87, "age": 0.026, "urban": 0.55, "r": 1.1},
    ),
    (
        "policies",
        "pig",
        "observed",
        None,
        {"Intercept": -0.89, "age": 0.028, "urban": 0.47, "beta": 0.96},
    ),
    ("policies with claims", "poisson", "truncated", None, {"Intercept": 0.55, "urban": 0.95}),
    ("less spread", "negbin", "observed", "poisson", {"Intercept": -0.054, "urban": 0.75}),
    ("cells", "negbin", "observed", None, {"Intercept": -1.0, "urban": 0.49, "r": 1.1}),
    (
        "cells",
        "delaporte",
        "observed",
        None,
        {"Intercept": -1.01, "urban": 0.49, "alpha": 0.144, "gamma": 0.573},
    ),
]


def _rated_rows() -> dict[str, dict[str, list[Any]]]:
    policies: dict[str, list[Any]] = {
        "claims": [0, 0, 3, 0, 1, 0, 9, 2, 0, 0, 5, 1, 0, 14, 2, 0],
        "age": [19, 23, 25, 28, 31, 34, 36, 39, 42, 44, 47, 51, 55, 58, 63, 70],
        "urban": [0, 1, 1, 0, 0, 1, 1, 0, 1, 0, 0, 1, 0, 1, 0, 1],
        "exposure": [0.5, 1, 1, 0.25, 2, 1, 2, 0.5, 0.75, 1, 1.5, 1, 0.5, 2, 1, 0.25],
        "weights": [1] * 16,
    }
    claimed = [row for row, k in enumerate(policies["claims"]) if k]
    return {
        "policies": policies,
        "policies with claims": {name: [v[row] for row in claimed] for name, v in policies.items()},
        "less spread": {
            "claims": [0, 1, 2, 1, 2, 3],
            "urban": [0, 0, 0, 1, 1, 1],
            "exposure": [0.5, 1, 1.5, 0.5, 1, 1.5],
            "weights": [3, 5, 2, 2, 6, 3],
        },
        "cells": {
            "claims": [0, 1, 2, 3, 4, 6, 0, 1, 2, 3, 4, 5, 7, 11],
            "urban": [0] * 6 + [1] * 8,
            "exposure": [1] * 6 + [1.5] * 8,
            "weights": [730, 209, 43, 11, 4, 3, 500, 306, 112, 39, 17, 12, 10, 4],
        },
    }


@cache
def _parent_table(model: str, params: tuple[tuple[str, Any], ...], ks: tuple[int, ...]) -> Any:
    """Give the probabilities up to the last of `ks` by recursion, checked by the definition."""
    table = oracle.table(model, dict(params), ks[-1])
    for k in ks:
        if abs(oracle.pmf(model, dict(params), k) - table[k]) > 1e-30 * table[k]:
            raise ArithmeticError(f"definition and recursion differ: {model} {params} at {k}")
    return table


@cache
def _values(
    model: str, params: tuple[tuple[str, Any], ...], ks: tuple[int, ...], delta: float
) -> dict[str, Any]:
    """Give the values at the classes `ks`, with the zero class weighted by 1 + `delta`."""
    table = _parent_table(model, params, ks)
    if delta:
        with mp.workdps(400):  # as in the table, so that 1 - cdf keeps its digits
            total = 1 + delta * table[0]
            table = [table[0] * (1 + mp.mpf(delta)) / total, *(p / total for p in table[1:])]
    lower, upper = oracle.tails(table)
    found = {q: bisect_left(lower, q) for q in _LEVELS if q < lower[-1]}
    # Where the cdf all but equals a level, rounding may rightly give either of two quantiles.
    quantiles = {
        q: k
        for q, k in found.items()
        if all(abs(near - q) > 1e-6 * min(q, 1 - q) for near in lower[max(k - 1, 0) : k + 1])
    }
    return {
        "claims": list(ks),
        "pmf": [float(table[k]) for k in ks],
        "logpmf": [float(mp.log(table[k])) for k in ks],
        "cdf": [float(lower[k]) for k in ks],
        "sf": [float(upper[k]) for k in ks],
        "levels": list(quantiles),
        "ppf": list(quantiles.values()),
    }


def _law_cases(convention: str, zeros: str) -> list[dict[str, Any]]:
    """Give the cases of the models that a convention has, at its own rounded parameters."""
    cases, numbers = [], Counter[str]()
    for about, model, params, ks in _LAWS[zeros]:
        numbers[model] += 1
        if written := formulas.in_convention(convention, model, params):
            theirs, exact = written
            delta = exact.pop("delta", -1 if zeros == "truncated" else 0)
            name = f"{convention}/{model}/{zeros}/{numbers[model]}"
            values = _values(model, tuple(exact.items()), tuple(ks), delta)
            cases.append({"id": name, "about": about, "model": model, "params": theirs, **values})
    return cases


def _in_convention(convention: str, fits: dict[str, list[dict[str, Any]]]) -> dict[str, Any]:
    """Give the lists that depend on how the parameters are written."""
    lists = {"probabilities": "observed", "truncated": "truncated", "distorted": "distorted"}
    return {key: _law_cases(convention, zeros) for key, zeros in lists.items()} | {
        key: [case for fit in cases if (case := _rewritten(fit, convention))]
        for key, cases in fits.items()
    }


def _rewritten(case: dict[str, Any], convention: str) -> dict[str, Any] | None:
    """Give a fit with a convention's parameters; its standard errors are of ours alone."""
    written = formulas.in_convention(
        convention, case.get("boundary") or case["model"], case["params"]
    )
    kept = {key: v for key, v in case.items() if key != "stderr" or convention == "claimcounts"}
    return written and kept | {"params": written[0]}


def _moment_case(name: str, model: str, zeros: str, start: dict[str, float]) -> dict[str, Any]:
    data = _portfolios()[name]
    params = formulas.moment_estimates(model, start, data, zeros)
    return {"about": name, "data": data._asdict(), "model": model, "zeros": zeros, "params": params}


def _routine_cases(name: str) -> list[dict[str, Any]]:
    table = list(_portfolios()[name].policies)
    return [
        {"about": name, "routine": routine, "arguments": arguments, "result": result}
        for routine, arguments, result in formulas.routines(table)
    ]


def _just_inside(boundary: str, limit: dict[str, Any]) -> dict[str, Any]:
    """Give parameters of the larger family one small step from its limit."""
    step, r, mu = mp.mpf(10) ** -12, limit.get("r"), limit.get("mu", 0)
    if boundary == "logarithmic":
        return {"r": step, "mu": step * limit["p"] / (1 - limit["p"])}
    if boundary == "negbin":
        return {"alpha": r, "beta": r / mu, "gamma": step}
    return (
        {"r": 1 / step, "mu": mu} if boundary == "poisson" else {"r": mu / step, "theta": 1 / step}
    )


def _fit_case(
    name: str, model: str, zeros: str, boundary: str | None, start: dict[str, float]
) -> dict[str, Any]:
    data = _portfolios()[name]
    params, loglik, errors = oracle.maximum(boundary or model, start, data, zeros)
    if boundary and oracle.loglik(model, _just_inside(boundary, params), data, zeros) >= loglik:
        raise ArithmeticError(f"{name}: the likelihood of {model} rises away from {boundary}")
    return {
        "about": name,
        "data": data._asdict(),
        "model": model,
        "zeros": zeros,
        "boundary": boundary,
        "params": params,
        "stderr": {key: float(value) for key, value in errors.items()},
        "loglik": float(loglik),
    }


def _regression_case(
    name: str, model: str, zeros: str, boundary: str | None, start: dict[str, float]
) -> dict[str, Any]:
    rows = _rated_rows()[name]
    found, loglik, errors = oracle.peak(
        lambda values: oracle.regression_loglik(boundary or model, values, rows, zeros), start
    )
    if (
        boundary
        and oracle.regression_loglik(model, found | {"r": mp.mpf(10) ** 12}, rows) >= loglik
    ):
        raise ArithmeticError(f"{name}: the likelihood of {model} rises away from {boundary}")
    slopes = [key for key in found if key in rows]
    return {
        "about": name,
        "data": rows,
        "formula": "claims ~ " + " + ".join(slopes),
        "model": model,
        "zeros": zeros,
        "boundary": boundary,
        "coefficients": {key: float(found[key]) for key in ["Intercept", *slopes]},
        "params": {key: float(v) for key, v in oracle.at_mean(boundary or model, found, 1).items()},
        "stderr": {key: float(value) for key, value in errors.items()},
        "loglik": float(loglik),
        "means": [float(mean) for mean in oracle.regression_means(found, rows)],
    }


def compute() -> dict[str, Any]:
    """Compute every case."""
    with mp.workdps(oracle.DIGITS):
        fits = {
            "estimates": [_fit_case(*case) for case in _FITS],
            "moments": [_moment_case(*case) for case in _MOMENTS],
        }
        cases = {
            "format": 1,
            "about": (
                "Reference cases from claimcounts, computed with mpmath in 60 digits or more and "
                "rounded to doubles. Parameters are exact in the convention that is named. At a "
                "boundary, params and stderr are those of the limiting family."
            ),
            "convention": "claimcounts",
            **_in_convention("claimcounts", fits),
            "regressions": [_regression_case(*case) for case in _REGRESSIONS],
            "bayes": [{"arguments": case, "result": formulas.bayes(**case)} for case in _BAYES],
            "routines": [*_routine_cases("thyrion"), *_routine_cases("lemaire")],
            "conventions": {name: _in_convention(name, fits) for name in formulas.CONVENTIONS},
        }
    return json.loads(json.dumps(cases, default=float))


def _as_text(value: Any, indent: str = "") -> str:
    """Give JSON with one case on each line, so that a changed case is one changed line."""
    inner = indent + " "
    if isinstance(value, dict):
        lines = [f"{inner}{json.dumps(key)}: {_as_text(v, inner)}" for key, v in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + json.dumps(case) for case in value) + f"\n{indent}]"
    return json.dumps(value)


def main() -> int:
    """Write or check the file."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    path, write = _DATA / "vectors.json", parser.parse_args().write
    cases = compute()
    if write:
        path.write_text(_as_text(cases) + "\n", "utf-8")
    same = json.loads(path.read_text("utf-8")) == cases
    print(f"{path.name} {'is certified' if same else 'differs from what mpmath gives'}")
    return int(not same)


if __name__ == "__main__":
    raise SystemExit(main())
