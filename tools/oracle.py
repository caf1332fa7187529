"""The laws and their likelihoods in mpmath, from the textbook definitions.

Nothing here imports the package. Tests, benchmarks and the reference vectors rest on it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import mpmath as mp

DIGITS = 60
Params = Mapping[str, Any]


class Portfolio(NamedTuple):
    """Rows of claims, policies and exposure; with `open_last` the largest class is open."""

    claims: Sequence[int]
    policies: Sequence[int]
    exposure: Sequence[float] | None = None
    open_last: bool = False

    @classmethod
    def of_table(cls, table: Sequence[int], open_last: bool = False) -> Portfolio:
        """Take the policies with 0, 1, 2, ... claims."""
        claims = [k for k, count in enumerate(table) if count]
        return cls(claims, [int(table[k]) for k in claims], None, open_last)


def _poisson(k: int, mu: Any) -> Any:
    return mp.exp(-mu) * mu**k / mp.factorial(k)


def _negbin(k: int, r: Any, mu: Any) -> Any:
    return mp.rf(r, k) / mp.factorial(k) * (r / (r + mu)) ** r * (mu / (r + mu)) ** k


def _delaporte(k: int, alpha: Any, beta: Any, gamma: Any) -> Any:
    """Convolve, as in Ruohonen's (1); Poisson terms beyond 60 deviations add nothing here."""
    tilted = gamma * (1 + beta)
    top = int(min(k, tilted + 60 * mp.sqrt(tilted) + 200))
    return mp.fsum(_poisson(j, gamma) * _negbin(k - j, alpha, alpha / beta) for j in range(top + 1))


def _lindley(k: int, r: Any, theta: Any) -> Any:
    a, front = r + theta, theta**2 / (theta + 1) * mp.rf(r, k) / mp.factorial(k)
    if k > 50:
        return front * mp.beta(a, k + 1) * (1 + mp.digamma(a + k + 1) - mp.digamma(a))
    with mp.extradps(k * int(2 + mp.log10(2 + a))):  # Zamani and Ismail's (7) cancels this many
        terms = (mp.binomial(k, j) * (-1) ** j * (a + j + 1) / (a + j) ** 2 for j in range(k + 1))
        return front * mp.fsum(terms)


def _pig(k: int, mu: Any, beta: Any) -> Any:
    """Use the finite sum for the Bessel function of half an odd order."""
    root = mp.sqrt(1 + 2 * beta)
    x, term, total = beta / (2 * mu * root), mp.mpf(1), mp.mpf(1)
    for j in range(1, k):
        term *= x * (k - 1 + j) * (k - j) / j
        total += term
    return mp.exp(mu / beta * (1 - root)) * (mu / root) ** k / mp.factorial(k) * total


_LAWS: dict[str, Callable[..., Any]] = {
    "poisson": _poisson,
    "geometric": lambda k, mu: _negbin(k, mp.mpf(1), mu),
    "negbin": _negbin,
    "delaporte": _delaporte,
    "nb-lindley": _lindley,
    "pig": _pig,
    "logarithmic": lambda k, p: -(p**k) / (k * mp.log1p(-p)) if k else mp.mpf(0),
}


def pmf(model: str, params: Params, k: int, exposure: float = 1) -> Any:
    """Give the parent law's probability of k claims, to `DIGITS` at least."""
    with mp.workdps(max(mp.mp.dps, DIGITS)):
        values = {name: mp.mpf(value) for name, value in params.items() if name != "delta"}
        for name in values.keys() & {"mu", "gamma", "beta"}:
            is_rate = model == "delaporte" and name == "beta"
            values[name] = values[name] / exposure if is_rate else values[name] * exposure
        return _LAWS[model](int(k), **values)


def table(model: str, params: Params, top: int) -> list[Any]:
    """Give the probabilities of 0 to `top` by recursion, with digits to spare for 1 - cdf."""
    with mp.workdps(400):
        v = {name: mp.mpf(value) for name, value in params.items()}
        r, mu, beta, gamma = (v.get(name, mp.mpf(1)) for name in ("r", "mu", "beta", "gamma"))
        p = [pmf(model, params, 0), pmf(model, params, 1)]
        a = r + v.get("theta", 0)
        harmonic = 1 + 1 / a + 1 / (a + 1)
        for k in range(2, top + 1):
            if model == "poisson":
                p.append(p[-1] * mu / k)
            elif model == "pig":
                p.append(
                    (beta * (2 * k - 3) * p[-1] + mu**2 * p[-2] / (k - 1)) / (k + 2 * k * beta)
                )
            elif model == "nb-lindley":
                p.append(p[-1] * (r + k - 1) / (a + k) * (1 + 1 / ((a + k) * harmonic)))
                harmonic += 1 / (a + k)
            elif model == "delaporte":  # three terms that cancel, unlike the package's recursion
                rise = (v["alpha"] + k - 1 + gamma * (1 + beta)) * p[-1] - gamma * p[-2]
                p.append(rise / (k * (1 + beta)))
            else:
                p.append(p[-1] * (r + k - 1) * mu / (k * (r + mu)))
        return p[: top + 1]


def tails(probabilities: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """Give the cdf and the sf at each class of a `table`."""
    with mp.workdps(400):
        lower = [probabilities[0]]
        for p in probabilities[1:]:
            lower.append(lower[-1] + p)
        return lower, [1 - value for value in lower]


def loglik(model: str, params: Params, data: Portfolio, zeros: str = "observed") -> Any:
    """Give the full log-likelihood, with Simon's (5) for a changed zero class."""
    with mp.workdps(max(mp.mp.dps, DIGITS)):
        delta = {"observed": 0, "truncated": -1}.get(zeros, params.get("delta"))
        total = mp.mpf(0)
        exposures = data.exposure or [1] * len(data.claims)
        for k, count, t in zip(data.claims, data.policies, exposures, strict=True):
            if k == 0 and zeros == "truncated":
                continue
            p = pmf(model, params, k, t) * (1 if k else 1 + mp.mpf(delta))
            if data.open_last and k == max(data.claims):
                p = 1 - mp.fsum(pmf(model, params, j, t) for j in range(k))
            total += count * mp.log(p / (1 + delta * pmf(model, params, 0, t) if delta else 1))
        return total


def at_mean(model: str, shape: Params, mean: Any) -> dict[str, Any]:
    """Give the parameters of a regression's law: its shape is that at a mean of 1."""
    if model == "delaporte":
        alpha, gamma = shape["alpha"], shape["gamma"]
        return {"alpha": alpha, "beta": alpha / (1 - gamma) / mean, "gamma": gamma * mean}
    scaled = {"beta": shape["beta"] * mean} if model == "pig" else {}
    return {**{name: shape[name] for name in shape.keys() & {"r"}}, "mu": mean, **scaled}


def regression_means(values: Params, columns: Mapping[str, Sequence[float]]) -> list[Any]:
    """Give exposure x exp(x beta) for each row; a coefficient has its column's name."""
    slopes = [name for name in values if name in columns]
    return [
        t * mp.exp(values["Intercept"] + mp.fsum(values[s] * columns[s][row] for s in slopes))
        for row, t in enumerate(columns["exposure"])
    ]


def regression_loglik(
    model: str, values: Params, columns: Mapping[str, Sequence[Any]], zeros: str = "observed"
) -> Any:
    """Give the log-likelihood of rows with claims, exposure and weights."""
    rows = zip(
        columns["claims"], columns["weights"], regression_means(values, columns), strict=True
    )
    return mp.fsum(
        loglik(model, at_mean(model, values, mean), Portfolio([k], [w]), zeros)
        for k, w, mean in rows
    )


def maximum(
    model: str, start: Params, data: Portfolio, zeros: str = "observed"
) -> tuple[dict[str, Any], Any, dict[str, Any]]:
    """Find the `peak` of a portfolio's likelihood."""
    return peak(lambda params: loglik(model, params, data, zeros), start)


def peak(
    log_likelihood: Callable[[Params], Any], start: Params
) -> tuple[dict[str, Any], Any, dict[str, Any]]:
    """Solve the likelihood equations by Newton's method from a start near the peak.

    Returns the parameters (to 25 digits, whatever the start), the log-likelihood and the standard
    errors. Raises ArithmeticError unless it reaches a maximum.
    """
    names = list(start)
    with mp.workdps(DIGITS + 20):
        x, h = mp.matrix([mp.mpf(start[name]) for name in names]), mp.mpf(10) ** -20
        unit = [mp.eye(len(names))[:, i] * h * abs(x[i]) for i in range(len(names))]

        def f(point: Any) -> Any:
            return log_likelihood(dict(zip(names, point, strict=True)))

        for _ in range(30):
            centre, up, down = f(x), [f(x + u) for u in unit], [f(x - u) for u in unit]
            information = mp.matrix(len(names))
            for i, u in enumerate(unit):
                information[i, i] = (2 * centre - up[i] - down[i]) / u[i] ** 2
                for j, v in enumerate(unit[:i]):
                    mixed = (up[i] + up[j] - centre - f(x + u + v)) / (u[i] * v[j])
                    information[i, j] = information[j, i] = mixed
            inverse = information**-1
            step = inverse * mp.matrix([(up[i] - down[i]) / (2 * u[i]) for i, u in enumerate(unit)])
            x += step
            if all(abs(s) < 1e-18 * abs(value) for s, value in zip(step, x, strict=True)):
                if min(mp.eigsy(information, eigvals_only=True)) <= 0:
                    break
                errors = {name: mp.sqrt(inverse[i, i]) for i, name in enumerate(names)}
                return dict(zip(names, x, strict=True)), f(x), errors
    raise ArithmeticError(f"no maximum near {start}")
