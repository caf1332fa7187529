"""The speed of `regress`: against its yardstick, beside other tools, and as the rows grow.

Usage: python -m benchmarks.regression [--ratios-only] [FILE [--claims COL --exposure COL ...]]

Without a file the portfolio is simulated, in the size and shape of the French motor file
(`freMTPL2freq` in R's CASdatasets). That file needs no flags. A missing peer is skipped.
"""

from __future__ import annotations

import argparse
import shutil
import statistics
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import claimcounts as cc

MODELS = ("poisson", "negbin", "pig", "delaporte")
BANDS = {"VehPower": [5, 6, 7, 8, 9], "VehAge": [1, 11], "DrivAge": [21, 26, 31, 41, 51, 71]}
Clock = Callable[[], float]


def simulated(size: int, levels: tuple[int, ...], rate: float, years: int = 1) -> pd.DataFrame:
    """Draw factors with some rare levels, two numbers, and Delaporte claims."""
    rng, columns, logs = np.random.default_rng(1983), dict[str, Any](), np.zeros(size)
    for place, count in enumerate(levels):
        shares = np.geomspace(1, 1 / (3 * count), count)
        codes = rng.choice(count, size, p=shares / shares.sum())
        columns[f"factor{place}"] = pd.Categorical.from_codes(codes, list(map(str, range(count))))
        logs += rng.normal(0, 0.15, count)[codes]
    columns["bonus"], columns["density"] = 50 + rng.exponential(10, size), rng.normal(6, 2, size)
    rates = np.exp(logs + 0.02 * columns["bonus"] + 0.04 * columns["density"])
    exposure = rng.uniform(0.01, 1, size)
    risk = 0.6 + rng.gamma(0.16, 2.5, size)[np.arange(size) // years]
    claims = rng.poisson(rate * exposure * risk * rates / rates.mean())
    return pd.DataFrame({"claims": claims, "exposure": exposure, **columns})


def loaded(options: argparse.Namespace) -> pd.DataFrame:
    """Read a file into claims, exposure, categorical factors and numbers."""
    rows, factors, numbers = pd.read_csv(options.file), options.factors, options.numbers
    if not factors + numbers:
        for name, cuts in BANDS.items():
            rows[name] = np.searchsorted(cuts, rows[name], side="right")
        rows["Density"] = np.log(rows["Density"])
        factors = [*BANDS, "VehBrand", "VehGas", "Region", "Area"]
        numbers = ["BonusMalus", "Density"]
    roles = {"claims": rows[options.claims], "exposure": rows[options.exposure]}
    parts = pd.DataFrame(roles), rows[factors].astype("category"), rows[numbers].astype(float)
    return pd.concat(parts, axis=1)


def ours(rows: pd.DataFrame, model: str, workers: int = 1, policy: str | None = None) -> float:
    """Fit from the frame, standard errors included."""
    formula = "claims ~ " + " + ".join(f"`{name}`" for name in rows.columns[2:] if name != "id")
    tariff = cc.regress(formula, rows, model, exposure="exposure", policy=policy, workers=workers)
    assert tariff.stderr
    return tariff.loglik


def glum(rows: pd.DataFrame) -> Any:
    """Fit the yardstick: glum's unpenalised Poisson."""
    from glum import GeneralizedLinearRegressor

    fit = GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True, gradient_tol=1e-8)
    return fit.fit(rows.iloc[:, 2:], rows["claims"], offset=np.log(rows["exposure"]))


def timed(call: Callable[[], Any], clock: Clock = time.perf_counter) -> tuple[float, Any]:
    """Give a call's seconds and its result."""
    start, result = clock(), call()
    return clock() - start, result


def ratios(rows: pd.DataFrame, panel: pd.DataFrame, rounds: int, clock: Clock) -> None:
    """Print the median ratios. All take turns, so that a busy spell falls on both sides."""
    calls = {model: partial(ours, rows, model) for model in MODELS}
    calls |= {f"{model} on 2": partial(ours, rows, model, 2) for model in ("poisson", "negbin")}
    calls |= {"rows": partial(ours, panel, "negbin"), "id": partial(ours, panel, "negbin", 1, "id")}
    with suppress(ImportError):
        glum(rows)
        calls["glum"] = partial(glum, rows)
    for model in MODELS:
        ours(rows[:2000], model)
    turns = [{name: timed(call, clock)[0] for name, call in calls.items()} for _ in range(rounds)]

    def line(label: str, over: str, under: str, shown: str) -> None:
        known = over in calls
        ratio = (
            f"{statistics.median(t[over] / t[under] for t in turns):.2f}" if known else "no glum"
        )
        print(f"| {label} | {ratio} | {statistics.median(t[shown] for t in turns):.3f} |")

    print(f"{len(rows):,} rows\n\n| Fit | Ratio | Seconds |\n|---|--:|--:|")
    if "glum" in calls:
        line("glum's Poisson, the yardstick", "glum", "glum", "glum")
    for model in MODELS:
        line(f"`{model}`, times its speed", "glum", model, model)
    for model in ("poisson", "negbin"):
        line(f"`{model}`, two threads against one", model, f"{model} on 2", f"{model} on 2")
    line("`negbin`, time with `policy` over time without", "id", "rows", "id")


def _glum_peer(rows: pd.DataFrame) -> tuple[float, float]:
    from scipy.stats import poisson

    seconds, fit = timed(partial(glum, rows))
    mean = fit.predict(rows.iloc[:, 2:]) * rows["exposure"]
    return seconds, poisson.logpmf(rows["claims"], mean).sum()


def _statsmodels_peer(rows: pd.DataFrame, model: str) -> tuple[float, float]:
    import statsmodels.api as sm

    def fit() -> float:
        matrix = sm.add_constant(pd.get_dummies(rows.iloc[:, 2:], drop_first=True, dtype=float))
        family = sm.Poisson if model == "poisson" else sm.NegativeBinomial
        method = "newton" if model == "poisson" else "bfgs"
        problem = family(rows["claims"], matrix, exposure=rows["exposure"])
        return float(problem.fit(method=method, maxiter=500, disp=0).llf)

    with warnings.catch_warnings(action="ignore"):  # a failure shows as a gap of NaN
        return timed(fit)


def _r_peer(rows: pd.DataFrame, name: str) -> tuple[float, float]:
    if not shutil.which("Rscript"):
        raise ImportError(name)
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(path := f"{folder}/rows.csv", index=False)
        script, factors = Path(__file__).with_suffix(".R"), rows.select_dtypes("category").columns
        command = ["Rscript", str(script), name, path, *factors]
        answer = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    return float(answer[0]), float(answer[1])


def peers(rows: pd.DataFrame) -> None:
    """Print each tool's time for one fit, and how far below our maximum it stops."""
    print(f"\n{len(rows):,} rows\n\n| Tool | Model | Seconds | Times ours | Log-likelihood gap |")
    print("|---|---|--:|--:|--:|")
    tools: list[tuple[str, str, Callable[[pd.DataFrame], tuple[float, float]]]] = [
        ("glum", "poisson", _glum_peer),
        ("statsmodels", "poisson", partial(_statsmodels_peer, model="poisson")),
        ("statsmodels", "negbin", partial(_statsmodels_peer, model="negbin")),
        ("glm.nb", "negbin", partial(_r_peer, name="glm.nb")),
        ("glmmTMB", "negbin", partial(_r_peer, name="glmmTMB")),
    ]
    for name, model, peer in tools:
        own, best = sorted(timed(partial(ours, rows, model)) for _ in range(3))[1]
        try:
            seconds, loglik = peer(rows)
        except (ImportError, subprocess.CalledProcessError):
            print(f"| {name} | `{model}` | missing, or failed | | |")
        else:
            gap = best - loglik
            print(f"| {name} | `{model}` | {seconds:.2f} | {seconds / own:.1f} | {gap:.0e} |")


def growth(rows: pd.DataFrame, clock: Clock) -> None:
    """Print the negative binomial's time, and the most that it allocates beyond its input."""
    print("\n| Rows | Coefficients added | Seconds | MB |\n|--:|--:|--:|--:|")
    places = pd.Categorical(np.random.default_rng(0).integers(5000, size=len(rows)))
    for copies, extra in ((1, {}), (10, {}), (1, {"place": places})):
        frame = pd.concat([rows.assign(**extra)] * copies, ignore_index=True)
        seconds = timed(partial(ours, frame, "negbin"), clock)[0]
        tracemalloc.start()
        ours(frame, "negbin")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {len(frame):,} | {4999 * len(extra):,} | {seconds:.2f} | {peak / 1e6:.0f} |")


def use_one_thread() -> None:
    """Keep the libraries of linear algebra, and glum, to one thread."""
    with suppress(ImportError):
        import glum as _  # noqa: F401  (its OpenMP must be loaded before it can be limited)
    with suppress(ImportError):
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="a CSV file of policies")
    parser.add_argument("--claims", default="ClaimNb")
    parser.add_argument("--exposure", default="Exposure")
    parser.add_argument("--factors", nargs="+", default=[])
    parser.add_argument("--numbers", nargs="+", default=[])
    parser.add_argument("--years", help="the CSV of fremotor2freq9907b, for the fit with `policy`")
    parser.add_argument("--ratios-only", action="store_true")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--peer-rows", type=int, default=50_000, help="the slow peers' sample")
    parser.add_argument("--cpu", action="store_true", help="count processor time, on a busy host")
    options = parser.parse_args()
    use_one_thread()
    rows = loaded(options) if options.file else simulated(678_013, (6, 3, 7, 11, 2, 22, 6), 0.1)
    if options.years:
        years = pd.read_csv(options.years)
        panel = years[["NbClaim", "Expo", "IDpol"]].set_axis(["claims", "exposure", "id"], axis=1)
        panel = panel.join(years[["Usage", "VehType", "VehPower"]].astype("category"))
    else:
        panel = simulated(366_354, (18, 15, 8), 0.4, 5).assign(id=np.arange(366_354) // 5)
    clock = time.process_time if options.cpu else time.perf_counter
    ratios(rows, panel, options.rounds, clock)
    if not options.ratios_only:
        growth(rows, clock)
        peers(rows.sample(min(options.peer_rows, len(rows)), random_state=0))


if __name__ == "__main__":
    main()
