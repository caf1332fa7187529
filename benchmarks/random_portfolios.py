"""Seeded random tables, portfolios and regressions, many of them unlike any of the families."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

OR_MORE = -1  # as the upper end of a class
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(3000)])


class Portfolio(NamedTuple):
    """Rows in order of exposure and then of claims, and how they are to be fitted."""

    low: NDArray[np.int64]
    high: NDArray[np.int64]
    exposure: NDArray[np.float64]
    policies: NDArray[np.float64]
    zeros: str = "observed"
    within: tuple[int, int] = (0, OR_MORE)

    @classmethod
    def of_table(cls, table: NDArray[np.int64], zeros: str = "observed") -> Portfolio:
        """Take the policies with 0, 1, 2, ... claims."""
        low = np.flatnonzero(table)
        low = low[low > 0] if zeros == "truncated" else low
        return cls(low, low, np.ones(len(low)), table[low].astype(np.float64), zeros)


class Regression(NamedTuple):
    """Columns of claims and exposure, and any of zone, x, weight and policy; and their model.

    The rows of a policy are adjacent. If there is a column z, the dispersion depends on it.
    """

    columns: dict[str, NDArray[Any]]
    model: str
    zeros: str = "observed"


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def _risks(rng: np.random.Generator) -> tuple[Any, Any]:
    """Draw a law of the risk factor, as its values and their weights."""
    kind, shape, share = rng.integers(7), _log_uniform(rng, 0.2, 100), rng.uniform(0.02, 0.98)
    if kind in (0, 1):  # gamma, and gamma with a shift
        reach = 6 / math.sqrt(shape) + 12 / shape
        logs = np.linspace(-min(reach, 25), math.log1p(reach), 96)
        shift = kind * (1 - share)
        return shift + (1 - shift) * np.exp(logs), np.exp(shape * (1 + logs - np.exp(logs)))
    if kind == 2:  # lognormal
        z = np.linspace(-5, 5, 48)
        return np.exp(share * z - share**2 / 2), np.exp(-z * z / 2)
    if kind == 3:  # some never claim
        return np.array([1e-300, 1 / (0.2 + 0.8 * share)]), np.array([1 - share, 0.25 + share])
    if kind == 4:  # good and bad risks
        return rng.uniform([1, 0.2], [4, 1]), np.array([share, 2 - share])
    # Poisson; or, without weights, binomial with so many spare trials
    return (np.ones(1), np.ones(1)) if kind == 5 else (int(rng.integers(1, 20)), None)


def _draw(rng: np.random.Generator, n: int, mean: float, risks: tuple[Any, Any]) -> Any:
    """Draw a table at once from its probabilities, so that a million policies cost no more."""
    values, weights = risks
    if weights is None:
        trials = math.ceil(mean) + values
        k, p = np.arange(trials + 1), mean / trials
        logs = k * math.log(p / (1 - p)) - _LOG_FACTORIALS[k] - _LOG_FACTORIALS[trials - k]
        chances = np.exp(logs - logs.max())
    else:
        likely = weights * n > 1e-3 * weights.sum()
        rates = mean * values[likely, None]
        k = np.arange(min(int(rates.max() + 7 * math.sqrt(rates.max())) + 6, len(_LOG_FACTORIALS)))
        logs = k * np.log(rates) - rates - _LOG_FACTORIALS[k]
        chances = weights[likely] @ np.exp(np.maximum(logs, -100))
    table = rng.multinomial(n, chances / chances.sum())
    return table[: np.flatnonzero(table)[-1] + 1]


def _with_outliers(rng: np.random.Generator, table: Any) -> Any:
    gap = int(_log_uniform(rng, 1, min(30 * len(table), 500)))
    return np.concatenate([table, np.zeros(gap, np.int64), [rng.integers(1, 3)]])


def random_table(seed: int) -> NDArray[np.int64]:
    """Draw 20 to a million policies with a mean of 0.01 to 50; a quarter get outliers."""
    rng = np.random.default_rng([2026, seed])
    table = _draw(rng, int(_log_uniform(rng, 20, 1e6)), _log_uniform(rng, 0.01, 50), _risks(rng))
    return _with_outliers(rng, table) if rng.random() < 0.25 else table


def random_portfolio(seed: int) -> Portfolio:
    """Draw a portfolio that has exposures, grouped classes or changed zeros; most have several."""
    for attempt in range(100):
        rng = np.random.default_rng([1983, seed, attempt])
        found = _portfolio(rng)
        is_plain = (found.exposure == 1).all() and (found.low == found.high).all()
        is_plain = is_plain and (found.zeros, found.within) == ("observed", (0, OR_MORE))
        if not is_plain and len(np.unique(found.low[found.low > 0])) > 1:
            return found
    raise AssertionError("one draw in two will do")


def _portfolio(rng: np.random.Generator) -> Portfolio:
    n, mean, risks = _log_uniform(rng, 20, 1e6), _log_uniform(rng, 0.02, 20), _risks(rng)
    exposures = np.ones(1)
    if (draw := rng.random()) < 0.5:
        exposures = np.unique(np.exp(rng.uniform(-4, 1.5, rng.integers(2, 6))).round(3))
    elif draw < 0.6:  # a few policies, each with an exposure of its own
        exposures, n = np.unique(np.exp(rng.uniform(-3, 1, rng.integers(8, 30))).round(3)), 0
    sizes = 1 + rng.multinomial(int(n), rng.dirichlet(np.ones(len(exposures))))
    tables = [_draw(rng, size, mean * t, risks) for size, t in zip(sizes, exposures, strict=True)]
    if rng.random() < 0.2:
        chosen = rng.integers(len(tables))
        tables[chosen] = _with_outliers(rng, tables[chosen])

    zeros = str(rng.choice(["observed", "observed", "truncated", "distorted", "inflated"]))
    if zeros != "observed" and n and rng.random() < 0.7:
        factor = _log_uniform(rng, 0.2, 5)
        for table in tables:
            table[0] = rng.poisson(factor * table[0] + max(factor - 1, 0) * table[1:].sum() / 10)
    top = max(map(len, tables)) - 1
    first, last = int(zeros == "truncated"), OR_MORE
    if zeros == "observed" and top > 4 and rng.random() < 0.25:
        first = int(rng.integers(0, 4))
        last = int(rng.integers(first + 2, top + 2)) if rng.random() < 0.4 else OR_MORE

    lows, highs = _classes(rng, first, top, last)
    rows = [
        (low, high, exposure, policies)
        for exposure, table in zip(exposures, tables, strict=True)
        for low, high in zip(lows, highs, strict=True)
        if low < len(table) and (policies := table[low : high + 1 or None].sum())
    ]
    low, high, exposure, policies = np.array(rows, np.float64).reshape(-1, 4).T
    within = (first, last) if zeros == "observed" else (0, OR_MORE)
    return Portfolio(low.astype(np.int64), high.astype(np.int64), exposure, policies, zeros, within)


def _classes(rng: np.random.Generator, first: int, top: int, last: int) -> tuple[Any, Any]:
    """Keep the counts exact, or join them into bands, or open the last; give the classes' ends."""
    end = max(top, first) if last == OR_MORE else last
    lows = np.arange(first, end + 1)
    is_open = last == OR_MORE and top > first + 2 and rng.random() < 0.5
    if is_open:
        lows = lows[: max(int(_log_uniform(rng, 4, len(lows) + 1)), 4)]
    if len(lows) > 6 and rng.random() < 0.3:
        lows = np.concatenate([lows[:3], lows[3:][rng.random(len(lows) - 3) < 0.4]])
    return lows, np.append(lows[1:] - 1, OR_MORE if is_open else end)


def random_regression(seed: int) -> Regression:
    """Draw a small regression on a factor, a number or both, with any family and any zeros."""
    for attempt in range(100):
        rng = np.random.default_rng([1961, seed, attempt])
        found = _regression(rng)
        claims = found.columns["claims"]
        has_zones = "zone" not in found.columns or len(set(found.columns["zone"])) > 1
        if len(claims) > 5 and 1 < claims.max() <= 200 and has_zones:
            return found
    raise AssertionError("one draw in two will do")


def random_dispersion_regression(seed: int) -> Regression:
    """Draw such a regression in a family that has a k, with a factor or a number for log k."""
    rng = np.random.default_rng([1999, seed])
    while True:
        columns, model, zeros = random_regression(int(rng.integers(10**9, 10**10)))
        z = columns[rng.choice([name for name in ("zone", "x") if name in columns])]
        if "policy" in columns:  # a policy has one k
            z = z[np.searchsorted(columns["policy"], columns["policy"])]
        if model in ("negbin", "pig", "delaporte") and len(set(z)) > 1:
            return Regression(columns | {"z": z}, model, zeros)


def _regression(rng: np.random.Generator) -> Regression:
    model = rng.choice(["poisson", "geometric", "negbin", "pig", "delaporte"])
    zeros = rng.choice(["observed", "truncated", "inflated"])
    size, kind = int(_log_uniform(rng, 8, 100)), rng.choice(["rows", "rows", "weights", "policies"])
    zone, x = rng.integers(rng.integers(2, 4), size=size), rng.normal(size=size).round(1)
    exposure = rng.lognormal(0, rng.choice([0.0, 1.0]), size).round(3) + 0.001
    unit = np.sort(rng.integers(size // 2, size=size)) if kind == "policies" else np.arange(size)

    # The risks are a gamma, a lognormal, two humps or equal, but for up to two wild ones.
    spread = _log_uniform(rng, 0.01, 5)
    risk = [
        rng.gamma(1 / spread, spread, size),
        rng.lognormal(0, math.sqrt(spread), size),
        np.where(rng.random(size) < rng.random(), 1, 1 + 5 * spread),
        np.ones(size),
    ][rng.integers(4)]
    risk[: rng.integers(3)] *= _log_uniform(rng, 1, 50)
    if zeros == "inflated":  # often more in one zone than in another, which the model cannot know
        risk *= rng.random(size) > rng.uniform(0, 0.8, 3)[zone * rng.integers(2)]
    means = _log_uniform(rng, 0.2, 10) * exposure * np.exp(0.4 * (zone + x))
    claims = rng.poisson(means * risk[unit])

    columns = {"claims": claims, "exposure": exposure}
    factors = {"zone": np.array(list("ABC"))[zone], "x": x}
    for name in [["zone"], ["x"], ["zone", "x"], ["zone", "x"]][rng.integers(4)]:
        columns[name] = factors[name]
    if kind == "weights":
        columns["weight"] = rng.geometric(0.1, size)
    if kind == "policies":
        columns["policy"] = unit
    seen = (np.bincount(unit, claims)[unit] > 0) | (zeros != "truncated")
    return Regression(
        {name: cells[seen] for name, cells in columns.items()}, str(model), str(zeros)
    )
