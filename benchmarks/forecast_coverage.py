"""Simulate the coverage of a tariff's intervals for new rows, and of a validation's intervals.

Usage: python -m benchmarks.forecast_coverage [rows] [validation] [ties] [--portfolios N]
"""

from __future__ import annotations

import argparse
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.special import kl_div

import claimcounts as cc

ZONES, NEW_ROWS, LEVEL = np.array([0.0, 0.3, -0.4, 0.6]), 200, 0.95
POSTCODES, POSTCODE_SD = 60, 0.3
Columns = dict[str, Any]


class Case(NamedTuple):
    """A true law, and how it is fitted."""

    title: str
    model: str = "negbin"
    rate: float = 0.2
    size: int = 2000
    zeros: str = "observed"
    formula: str = "claims ~ zone + x"
    postcodes: int = 0  # in the new rows; those beyond `POSTCODES` were never seen
    bends: bool = False


CASES = (
    Case("Poisson", "poisson"),
    Case("Negative binomial"),
    Case("The same, 200 rows", size=200),
    Case("Poisson, 50 rows of about 100 claims", "poisson", 100, 50),
    Case("Negative binomial, 200 rows of about 20 claims", rate=20, size=200),
    Case("PIG, rows of about 5 claims", "pig", 5, 500),
    Case("Delaporte, rows of about 5 claims", "delaporte", 5, 500),
    Case("Inflated Poisson, rows of about 3 claims", "poisson", 3, 500, "inflated"),
    Case("Truncated negative binomial, the same", rate=3, size=500, zeros="truncated"),
    Case("`smooth(x)`", rate=1, formula="claims ~ zone + smooth(x)", bends=True),
    Case(
        "`credible(postcode)`, a quarter of them new",
        rate=1,
        formula="claims ~ zone + x + credible(postcode)",
        postcodes=80,
    ),
)


def risk_factors(model: str, size: int, rng: np.random.Generator) -> Any:
    """Draw them with a mean of 1, and with no help from the package."""
    if model == "pig":
        return rng.wald(1, 2, size)
    if model == "delaporte":
        return 0.5 + rng.gamma(0.5, 1, size)
    return np.ones(size) if model == "poisson" else rng.gamma(2, 0.5, size)


def draw(case: Case, size: int, effects: Any, rng: np.random.Generator) -> tuple[Columns, Any]:
    """Give rows, and their true expected claims. `effects` are those of the postcodes."""
    zone, x = rng.integers(len(ZONES), size=size), rng.uniform(-1.5, 1.5, size)
    postcode, exposure = rng.integers(len(effects), size=size), rng.uniform(0.3, 1.7, size)
    shape = np.sin(2 * x) if case.bends else x
    mean = case.rate * exposure * np.exp(ZONES[zone] + 0.3 * shape + effects[postcode])
    never = 0.3 if case.zeros == "inflated" else 0.0
    claims = rng.poisson(mean * risk_factors(case.model, size, rng)) * (rng.random(size) >= never)
    rows = {"zone": np.array(list("ABCD"))[zone], "x": x, "postcode": postcode}
    return rows | {"exposure": exposure, "claims": claims}, (1 - never) * mean


def row_coverage(case: Case, portfolios: int) -> str:
    """Fit portfolios, and count the new rows that each interval covers."""
    shares = []
    for seed in range(portfolios):
        rng = np.random.default_rng([19, seed])
        effects = rng.normal(0, POSTCODE_SD, case.postcodes) if case.postcodes else np.zeros(1)
        seen = draw(case, case.size, effects[:POSTCODES], rng)[0]
        new, mean = draw(case, NEW_ROWS, effects, rng)
        found = cc.regress(case.formula, seen, case.model, zeros=case.zeros).interval(new, LEVEL)
        low, high, claims = found["claims_low"], found["claims_high"], new["claims"]
        covers = (found["low"] <= mean) & (mean <= found["high"])
        shares.append(
            np.mean(
                [covers, (low <= claims) & (claims <= high), (low < claims) & (claims < high)], 1
            )
        )
    means, errors = np.mean(shares, 0), np.std(shares, 0, ddof=1) / np.sqrt(portfolios)
    cells = f"{means[0]:.1%} ± {100 * errors[0]:.1f} | {means[1]:.1%} | {means[2]:.1%}"
    return f"| {case.title} | {cells} |"


def true_figures(tariff: cc.Tariff, one_rate: float, rows: Columns, mean: Any) -> dict[str, float]:
    """Give what the figures tend to, from the true means of very many rows; the gain is a row's."""
    expected, exposure = tariff.predict(rows), rows["exposure"]
    order = np.argsort(expected / exposure)
    x, y = (np.append(0, each[order].cumsum()) / each.sum() for each in (exposure, mean))
    return {
        "gain": 2 * np.mean(kl_div(mean, one_rate * exposure) - kl_div(mean, expected)),
        "ratio": mean.sum() / expected.sum(),
        "gini": 1 - np.diff(x) @ (y[1:] + y[:-1]),
    }


def validation_coverage(size: int, years: int, portfolios: int) -> str:
    """Validate one tariff on many sets of new policies, each of which has a row a year."""
    case, rng, none = Case(""), np.random.default_rng(20), np.zeros(1)
    seen = draw(case, case.size, none, rng)[0]
    tariff = cc.regress(case.formula, seen)
    one_rate = seen["claims"].sum() / seen["exposure"].sum()
    truth = true_figures(tariff, one_rate, *draw(case, 1_000_000, none, rng))
    truth["gain"] *= size * years
    hits = []
    for _ in range(portfolios):
        rows, mean = draw(case, size, none, rng)
        rows = {name: cells.repeat(years) for name, cells in rows.items()}
        rows["claims"] = rng.poisson((mean * risk_factors(case.model, size, rng)).repeat(years))
        found = tariff.validate(rows | {"id": np.arange(size).repeat(years)}, policy="id").intervals
        hits.append([found[name][0] <= value <= found[name][1] for name, value in truth.items()])
    cells = " | ".join(f"{share:.1%}" for share in np.mean(hits, 0))
    return f"| {size:,} | {years} | {cells} |"


def verdicts_on_noise(levels: int, portfolios: int) -> str:
    """Validate out of fold a factor that has nothing to do with the claims."""
    found = []
    for seed in range(portfolios):
        rng = np.random.default_rng([21, seed])
        rows = {
            "noise": rng.integers(levels, size=2000),
            "claims": rng.negative_binomial(2, 0.8, 2000),
        }
        checked = cc.regress("claims ~ C(noise)", rows, "poisson").validate()
        said = [
            f"{outcome} the intercept-only model" in checked.verdict
            for outcome in ("loses to", "beats")
        ]
        found.append([checked.gain < 0, *said])
    return f"| {levels} | {' | '.join(f'{share:.1%}' for share in np.mean(found, 0))} |"


class Tie(NamedTuple):
    """A tariff and a rival that are equally good, as the columns a and b are alike."""

    title: str
    formula: str = "claims ~ a"
    rival: str = "claims ~ b"  # a formula, or the name of a column
    effect: float = 0.3  # of a, and of b
    levels: int = 0  # of each; with 0 they are normal
    rate: float = 0.3
    size: int = 1000


TIES = (
    Tie("Two equally strong numbers"),
    Tie("Two equally weak numbers", effect=0.1),
    Tie("Two equally strong numbers, about 20 claims", rate=0.02),
    Tie("Two numbers of pure noise", effect=0),
    Tie("Two factors of pure noise, of 10 levels", "claims ~ C(a)", "claims ~ C(b)", 0, 10),
    Tie("A random effect of noise, and none", "claims ~ credible(a)", "claims ~ 1", 0, 10),
    Tie("An exposure, and a term for it", "claims ~ a + b", "claims ~ a + b + log(exposure)"),
    Tie("The true formula, and the true rate in money", "claims ~ a + b", "premium"),
    Tie("No tie: a strong number, and none", rival="claims ~ 1"),
)  # fmt: skip


def tied_rows(tie: Tie, rng: np.random.Generator) -> Columns:
    """Draw negative binomial claims with k = 0.5."""
    shape = 2, tie.size
    a, b = rng.integers(tie.levels, size=shape) if tie.levels else rng.normal(size=shape)
    rate, exposure = tie.rate * np.exp(tie.effect * (a + b)), rng.uniform(0.3, 1.7, tie.size)
    claims = rng.poisson(rate * exposure * risk_factors("negbin", tie.size, rng))
    return {"a": a, "b": b, "exposure": exposure, "premium": 1000 * rate, "claims": claims}


def false_verdicts(tie: Tie, portfolios: int) -> str:
    """Count the verdicts of "which is significant" in folds, and on new rows."""
    said = []
    for seed in range(portfolios):
        rng = np.random.default_rng([27, seed])
        seen, new = tied_rows(tie, rng), tied_rows(tie, rng)
        tariff, rival = cc.regress(tie.formula, seen, "poisson"), tie.rival
        exposure = "none" if "log(exposure)" in rival else "exposure"
        other = cc.regress(rival, seen, "poisson", exposure=exposure) if "~" in rival else rival
        verdicts = (tariff.validate(rows, against=other).verdict for rows in (None, new))
        said.append(["which is significant" in verdict.split(". ")[1] for verdict in verdicts])
    return f"| {tie.title} | {' | '.join(f'{share:.1%}' for share in np.mean(said, 0))} |"


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["rows", "validation", "ties"])
    parser.add_argument("--portfolios", type=int, default=400)
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # some new rows lie outside a small portfolio
    if "rows" in options.tables:
        print("| Fit | Expected claims | Count | Count, without the ends |\n|---|--:|--:|--:|")
        for case in CASES:
            print(row_coverage(case, options.portfolios), flush=True)
    if "validation" in options.tables:
        print("\n| New policies | Rows each | `gain` | `ratio` | `gini` |\n|--:|--:|--:|--:|--:|")
        for size, years in ((200, 1), (2000, 1), (500, 4)):
            print(validation_coverage(size, years, 5 * options.portfolios), flush=True)
    if "ties" in options.tables:
        print("\n| Tie | Five folds | New rows |\n|---|--:|--:|")
        for tie in TIES:
            print(false_verdicts(tie, options.portfolios), flush=True)
        print('\n| Levels of noise | `gain` below 0 | "Loses" | "Beats" |\n|--:|--:|--:|--:|')
        for levels in (2, 10, 50):
            print(verdicts_on_noise(levels, options.portfolios), flush=True)


if __name__ == "__main__":
    main()
