"""The papers' estimators and routines in mpmath, and the parameters of other authors.

Each value comes from its definition: a derivative by numerical differentiation, and an estimate
by solving its equations. Nothing here imports the package.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import mpmath as mp

from tools import oracle
from tools.oracle import Params, Portfolio

# A convention's names for the parameters, the map from ours to them, and the map back.
Spelling = tuple[str, Callable[..., Any], Callable[..., Any]]


def _same(*values: Any) -> Any:
    return values


def _invert_beta(*values: Any) -> Any:
    alpha, beta, gamma = values
    return alpha, 1 / beta, gamma


def _with_p(names: str) -> Spelling:
    return names, lambda r, mu: (r, r / (r + mu)), lambda r, p: (r, r * (1 - p) / p)


_SPELLINGS: dict[str, dict[str, Spelling]] = {
    "poisson": {
        "ruohonen": ("gamma", _same, _same),
        **dict.fromkeys(["loss-models", "r", "actuar"], ("lambda", _same, _same)),
        **dict.fromkeys(["scipy", "statsmodels"], ("mu", _same, _same)),
    },
    "negbin": {
        "ruohonen": ("alpha beta", lambda r, mu: (r, r / mu), lambda a, b: (a, a / b)),
        "simon": ("r q", lambda r, mu: (r, 1 + mu / r), lambda r, q: (r, r * (q - 1))),
        "duvall": _with_p("k p"),
        "loss-models": ("r beta", lambda r, mu: (r, mu / r), lambda r, b: (r, r * b)),
        "scipy": _with_p("n p"),
        "statsmodels": ("mu alpha", lambda r, mu: (mu, 1 / r), lambda mu, a: (1 / a, mu)),
        "r": ("size mu", _same, _same),
        "actuar": _with_p("size prob"),
    },
    "delaporte": {
        "ruohonen": ("alpha beta gamma", _same, _same),
        "r": ("alpha beta lambda", _invert_beta, _invert_beta),
    },
    "pig": {
        "loss-models": ("mu beta", _same, _same),
        "r": ("mean shape", lambda mu, b: (mu, mu**2 / b), lambda mu, s: (mu, mu**2 / s)),
        "actuar": ("mean dispersion", lambda mu, b: (mu, b / mu**2), lambda mu, d: (mu, d * mu**2)),
    },
}
CONVENTIONS = list(_SPELLINGS["negbin"])


def in_convention(
    convention: str, model: str, params: Params
) -> tuple[dict[str, float], dict[str, Any]] | None:
    """Return a convention's parameters as doubles, and ours that equal those doubles exactly.

    None if the convention lacks the model. A geometric is a negative binomial with a shape of 1.
    """
    if convention == "claimcounts":
        return {name: float(value) for name, value in params.items()}, dict(params)
    ours = {name: mp.mpf(value) for name, value in params.items() if name != "delta"}
    delta = {"delta": float(params["delta"])} if "delta" in params else {}
    family, shape = ("negbin", [mp.mpf(1)]) if model == "geometric" else (model, [])
    if convention not in _SPELLINGS.get(family, {}):
        return None
    names, write, read = _SPELLINGS[family][convention]
    rounded = [float(value) for value in write(*shape, *ours.values())]
    exact = read(*map(mp.mpf, rounded))[len(shape) :]
    theirs = dict(zip(names.split(), rounded, strict=True))
    return theirs | delta, dict(zip(ours, exact, strict=True)) | delta


def _factorial_moment(model: str, v: Params, order: int) -> Any:
    """Return E[N (N - 1) ... (N - order + 1)], which is that moment of the Poisson rate."""
    if model == "negbin":
        return mp.rf(v["r"], order) * (v["mu"] / v["r"]) ** order
    if model == "pig":
        mu, beta = v["mu"], v["beta"]
        return mp.diff(lambda t: mp.exp(mu / beta * (1 - mp.sqrt(1 - 2 * beta * t))), 0, order)
    if model == "delaporte":
        alpha, beta, gamma = v["alpha"], v["beta"], v["gamma"]
        return mp.diff(lambda t: mp.exp(gamma * t) * (1 - t / beta) ** -alpha, 0, order)
    theta = v["theta"]  # the NB-Lindley, by the Lindley's moment generating function
    terms = (
        mp.binomial(order, j) * (-1) ** (order - j) * (theta - j + 1) / (theta - j) ** 2
        for j in range(order + 1)
    )
    return mp.rf(v["r"], order) * theta**2 / (theta + 1) * mp.fsum(terms)


def moment_estimates(model: str, start: Params, data: Portfolio, zeros: str) -> dict[str, Any]:
    """Match the factorial moments; with truncated zeros, their ratios, as Simon does."""
    rows = list(zip(data.claims, data.policies, strict=True))
    sample = [mp.fsum(n * mp.ff(k, order) for k, n in rows) for order in range(len(start) + 2)]
    first = int(zeros == "truncated")

    def gaps(*values: Any) -> list[Any]:
        params = dict(zip(start, values, strict=True))
        return [
            _factorial_moment(model, params, order + 1) / _factorial_moment(model, params, order)
            - sample[order + 1] / sample[order]
            for order in range(first, first + len(start))
        ]

    return dict(zip(start, mp.findroot(gaps, list(start.values())), strict=True))


def bayes(
    claims: Sequence[float],
    exposure: Sequence[float],
    forecast_exposure: float,
    prior: Sequence[float] | None = None,
    prior_p: float | None = None,
    equal_weight_periods: float | None = None,
) -> dict[str, Any]:
    """Return Duvall's estimate, as the mean (9) of his beta posterior (8a)."""
    periods, forecast = len(claims), mp.mpf(forecast_exposure)
    mean = forecast * mp.fsum(claims) / mp.fsum(exposure)
    adjusted = [n * forecast / years for n, years in zip(claims, exposure, strict=True)]
    variance = mp.fsum((n - mean) ** 2 for n in adjusted) / (periods - 1)
    k = mean**2 / (variance - mean)
    if prior is None:  # each period adds k + mean to the sum of the beta's shapes
        total = equal_weight_periods * (k + mean)
        prior = [prior_p * total, (1 - mp.mpf(prior_p)) * total]
    b, c = prior[0] + k * periods, prior[1] + mean * periods
    return {
        "p": b / (b + c),
        "k": mean * b / c,
        "mean": mean,
        "variance": mean * (b + c) / b,
        "sample_p": mean / variance,
        "sample_variance": variance,
        "prior_weight": mp.fsum(prior) / (b + c),
    }


def routines(y: list[int]) -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    """Yield each of Ruohonen's routines with arguments that suit a table, and its true result."""
    data, n, classes = Portfolio.of_table(y), mp.fsum(y), len(y)
    mean, second, third = (mp.fsum(w * k**j for k, w in enumerate(y)) / n for j in (1, 2, 3))
    variance = (second - mean**2) * n / (n - 1)
    sample = {"mean": mean, "variance": variance, "p0": y[0] / n}
    third_moment = third - 3 * variance * mean - mean**3
    yield "statm", {"y": y}, sample | {"third_moment": third_moment, "n": n}

    def score(beta: Any) -> Any:
        """Return the left side of (6): the negative binomial's score in its shape."""
        return mp.diff(
            lambda r: oracle.loglik("negbin", {"r": r, "mu": r / beta}, data), beta * mean
        )

    yield "fnm", {"y": y, "beta": 2.5}, {"value": score(mp.mpf(2.5))}
    yield "derm", {"y": y, "beta": 2.5}, {"value": mp.diff(score, 2.5)}
    start = {"r": mean**2 / (variance - mean), "mu": mean}
    negbin, null_loglik, _ = oracle.maximum("negbin", start, data)
    yield "param", {"y": y}, {"alpha": negbin["r"], "beta": negbin["r"] / negbin["mu"]}

    def loglik(alpha: Any, beta: Any, gamma: Any) -> Any:
        return oracle.loglik("delaporte", {"alpha": alpha, "beta": beta, "gamma": gamma}, data)

    def in_eta(alpha: Any, eta: Any) -> Any:
        return loglik(alpha, eta / gamma - 1, gamma)

    # A point away from the maximum, whose numbers are exact in binary.
    alpha, beta, gamma, eta = mp.mpf(classes) / 32, mp.mpf(2.5), mp.mpf(0.0625), mp.mpf(0.25)
    for routine, law in [("probb", {}), ("prob", {"gamma": gamma})]:
        point = {"alpha": alpha, "beta": beta} | law
        values = [oracle.pmf("delaporte", {"gamma": 0} | point, k) for k in range(classes)]
        yield routine, point | {"classes": classes}, {"value": values}
    at_mean = loglik(beta * (mean - gamma), beta, gamma)
    yield "functm", {"y": y, "beta": beta, "gamma": gamma}, {"value": at_mean}
    slopes = {"d_alpha": (1, 0), "d_eta": (0, 1)}
    gradient = {name: mp.diff(in_eta, (alpha, eta), orders) for name, orders in slopes.items()}
    yield "gradam", {"y": y, "alpha": alpha, "eta": eta, "gamma": gamma}, gradient

    given = {name: mp.mpf(float(value)) for name, value in sample.items()}

    def with_moments(gamma: Any) -> dict[str, Any]:
        rate = (given["mean"] - gamma) / (given["variance"] - given["mean"])
        return {"alpha": rate * (given["mean"] - gamma), "beta": rate, "gamma": gamma}

    def zero_class_gap(gamma: Any) -> Any:
        return mp.log(given["p0"] / oracle.pmf("delaporte", with_moments(gamma), 0))

    yield "f", {"gamma": gamma} | given, {"value": zero_class_gap(gamma)}
    yield "der", {"gamma": gamma} | given, {"value": mp.diff(zero_class_gap, gamma)}
    matched = with_moments(mp.findroot(zero_class_gap, (mean / 2, mean / 3)))
    yield "gab", given, matched
    best, best_loglik, _ = oracle.maximum("delaporte", matched, data)
    yield "maxb", {"y": y}, best
    yield "suhdem", {"y": y}, {"statistic": 2 * (best_loglik - null_loglik)}
