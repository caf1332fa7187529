"""Simulations of a random effect: a new level's price, the dispersion, AIC and coverage.

A portfolio has 1,000 claims at 0.3 a row, k = 0.5, and a standard deviation of 0.5 between levels.
With `policy`, each two rows are one policy, which lies in one level. Each figure is a mean over the
draws, with its standard error.

Usage: python -m benchmarks.price_level [DRAWS]
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

import claimcounts as cc

_CLAIMS, _RATE, _K, _BETWEEN, _POLICY_ROWS = 1000, 0.3, 0.5, 0.5, 2
_FORMULA = "claims ~ credible(group)"
_QUICK = 5  # times as many draws are made of the quick simulations
# Each family's mixing variable, with mean 1 and variance k. Half of the Delaporte's mean is fixed.
_MIXING = {
    "negbin": lambda rng, size: rng.gamma(1 / _K, _K, size),
    "pig": lambda rng, size: rng.wald(1, 1 / _K, size),
    "delaporte": lambda rng, size: 0.5 + rng.gamma(0.25 / _K, 2 * _K, size),
}
_NOISE = ["credible(few)", "credible(many)", "smooth(x)", "smooth(x, y)"]


def draw(
    seed: int, levels: int, model: str = "negbin", rows: int = 1, between: float = _BETWEEN
) -> tuple[pd.DataFrame, np.ndarray]:
    """Draw policies of so many `rows`, and give each level's true rate too."""
    rng, policies = np.random.default_rng(seed), round(_CLAIMS / _RATE / rows)
    rates = _RATE * np.exp(rng.normal(-(between**2) / 2, between, levels))
    group, key = rng.integers(levels, size=policies), np.arange(policies).repeat(rows)
    means = rates[group] * _MIXING[model](rng, policies)
    return pd.DataFrame({"claims": rng.poisson(means[key]), "group": group[key], "key": key}), rates


def coverage(tariff: cc.Tariff, rates: np.ndarray, between: float) -> dict[str, float]:
    """Return the shares of the levels whose relativity, and whose rate, lie in their interval."""
    table = tariff.relativities()
    table = table.take(table["factor"] == "group")
    levels = table["level"].astype(int)
    relativities = rates[levels] / (_RATE * np.exp(-(between**2) / 2))
    found = tariff.interval({"group": levels})
    return {
        f"95% intervals cover: {name}": np.mean((ends["low"] <= true) & (true <= ends["high"]))
        for name, ends, true in (
            ("relativities", table, relativities),
            ("rates", found, rates[levels]),
        )
    }


def outcomes(seed: int, levels: int) -> dict[str, float]:
    """Fit every family to a draw of its own, with and without `policy`."""
    rows, rates = draw(seed, levels)
    tariff, poisson = (cc.regress(_FORMULA, rows, m, policy="none") for m in ("negbin", "poisson"))
    found = {
        "A new level's price, over the true mean": tariff.rate({"group": [-1]})[0] / rates.mean(),
        "AIC prefers the negative binomial": tariff.aic < poisson.aic,
        **coverage(tariff, rates, _BETWEEN),
    }
    for model in _MIXING:
        for policy, size, label in (("none", 1, ""), ("key", _POLICY_ROWS, ", with `policy`")):
            own = draw(seed, levels, model, size)[0]
            fitted = (
                tariff
                if (model, size) == ("negbin", 1)
                else cc.regress(_FORMULA, own, model, policy=policy)
            )
            found[f"k: {model}{label}"] = fitted.overdispersion(own.head(1))[0]
    return found


def few_levels(seed: int, levels: int, between: float) -> dict[str, float]:
    """Return the coverage of intervals, where few levels leave their variance uncertain."""
    rows, rates = draw(seed, levels, between=between)
    return coverage(cc.regress(_FORMULA, rows, policy="none"), rates, between)


def noise(seed: int, term: str) -> dict[str, float]:
    """Return whether AIC prefers a term of pure noise to the intercept alone."""
    rows, rng = draw(seed, 1)[0], np.random.default_rng([seed, 1])
    few, many, x, y = rng.integers([10, 300, 40, 6], size=(len(rows), 4)).T
    rows = rows.assign(few=few, many=many, x=x, y=y)
    aic, without = (cc.regress(f"claims ~ {t}", rows, policy="none").aic for t in (term, "1"))
    return {"AIC prefers noise": aic < without}


def show(
    heading: str, simulate: Callable[..., dict[str, float]], cases: Mapping[str, tuple], draws: int
) -> None:
    """Print a table with a column for each case."""
    cells = {}
    for name, case in cases.items():
        found = pd.DataFrame([simulate(seed, *case) for seed in range(draws)]).astype(float)
        cells[name] = found.apply(lambda column: f"{column.mean():.3f} ± {column.sem():.3f}")
    print(f"| {heading} ({draws} draws) | {' | '.join(cases)} |\n|---|{'--:|' * len(cases)}")
    for label, row in pd.DataFrame(cells).iterrows():
        print(f"| {label} | {' | '.join(row)} |")
    print(flush=True)


def main() -> None:
    """Run the simulations."""
    warnings.simplefilter("ignore", UserWarning)
    draws = int(sys.argv[1]) if sys.argv[1:] else 40
    few = {f"{m}, {between}": (m, between) for m in (8, 33) for between in (0.15, _BETWEEN)}
    show("Levels, standard deviation", few_levels, few, _QUICK * draws)
    show("Term", noise, {f"`{term}`": (term,) for term in _NOISE}, _QUICK * draws)
    sizes = {str(claims): (round(_CLAIMS / claims),) for claims in (0.2, 1, 3, 30)}
    show("Claims a level", outcomes, sizes, draws)


if __name__ == "__main__":
    main()
