"""Speed and digits beside other fitters, on a portfolio with exposures.

Usage: python -m benchmarks.exposures [FILE]

Without a file, the portfolio is 7,500 simulated policies with up to a year of whole days.
"""

from __future__ import annotations

import argparse
import math
import shutil
import statistics
import subprocess
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import claimcounts as cc
from benchmarks.peers import MissingPeerError
from benchmarks.speed import digits
from tools import oracle

Result = tuple[float, Sequence[float]]  # seconds, and r and mu
_GLM_NB = """
d <- read.table(file("stdin"), col.names = c("k", "t", "w"))
run <- function() MASS::glm.nb(k ~ offset(log(t)), d, weights = w)
f <- run()
cat(sprintf("%.17g", c(system.time(for (i in 1:20) run())[[3]] / 20, f$theta, exp(coef(f)))))
"""


def simulated() -> cc.Counts:
    """Draw motor policies from a Delaporte law."""
    rng = np.random.default_rng(1983)
    years = rng.integers(1, 366, 7500) / 365
    return cc.Counts.from_observations(
        rng.poisson(years * (0.1 + rng.gamma(0.3, 0.5, 7500))), years
    )


def _timed(call: Callable[[], Any], rounds: int = 9) -> tuple[float, Any]:
    times, result = [], call()
    for _ in range(rounds):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def _glm_nb(counts: cc.Counts) -> Result:
    if not shutil.which("Rscript"):
        raise MissingPeerError
    rows = zip(counts.claims, counts.exposure, counts.policies, strict=True)
    text = "".join(f"{k} {t:.17g} {w}\n" for k, t, w in rows)
    done = subprocess.run(["Rscript", "-e", _GLM_NB], input=text, capture_output=True, text=True)
    if done.returncode:
        raise MissingPeerError
    seconds, *estimates = map(float, done.stdout.split())
    return seconds, estimates


def _statsmodels(counts: cc.Counts) -> Result:
    from statsmodels.discrete.discrete_model import NegativeBinomial

    k, t = (np.repeat(column, counts.policies) for column in (counts.claims, counts.exposure))
    start, ones = [math.log(counts.mean), 1.0], np.ones((len(k), 1))
    seconds, found = _timed(
        lambda: NegativeBinomial(k, ones, exposure=t).fit(start, disp=0, skip_hessian=True).params
    )
    return seconds, (1 / found[1], math.exp(found[0]))


def _scipy(counts: cc.Counts) -> Result:
    from scipy import optimize, stats

    k, t, w = counts.claims, counts.exposure, counts.policies

    def cost(x: Any) -> float:
        r, mean = np.exp(x)
        return -w @ stats.nbinom.logpmf(k, r, r / (r + mean * t))

    return _timed(lambda: np.exp(optimize.minimize(cost, [0, math.log(counts.mean)]).x))


PEERS = {
    "R MASS::glm.nb, weights": _glm_nb,
    "SciPy minimize, weighted logpmf": _scipy,
    "statsmodels NegativeBinomial": _statsmodels,
}


def main() -> None:
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?")
    path = parser.parse_args().file
    counts = cc.read(path) if path else simulated()
    columns = (counts.claims, counts.policies, counts.exposure)
    data = oracle.Portfolio(*(column.tolist() for column in columns))
    exact = oracle.maximum("negbin", cc.fit(counts, "negbin").params, data)[0]
    truth = [float(value) for value in exact.values()]
    base, ours = _timed(lambda: list(cc.fit(counts, "negbin").params.values()), 99)

    def show(work: str, tool: str, seconds: float, estimates: Sequence[float] = ()) -> None:
        agreement = f"{digits(estimates, truth):.1f}" if len(estimates) else ""
        print(
            f"| {work} | {tool} | {seconds * 1e3:,.2f} ms | {seconds / base:,.1f} | {agreement} |"
        )

    print("| Work | Tool | Time | Over our negbin's | Digits |\n|---|---|--:|--:|--:|")
    show("negbin", "claimcounts", base, ours)
    warnings.simplefilter("ignore")
    for tool, peer in PEERS.items():
        try:
            show("negbin", tool, *peer(counts))
        except (MissingPeerError, ImportError):
            print(f"| negbin | {tool} | missing | | |")
    fit, null = cc.fit(counts, "delaporte"), cc.fit(counts, "poisson")
    works: dict[str, Callable[[], Any]] = {
        "pig": lambda: cc.fit(counts, "pig"),
        "delaporte": lambda: cc.fit(counts, "delaporte"),
        "delaporte, intervals": fit.confint,
        "delaporte, 200 resamples": lambda: fit.bootstrap(200, 1, workers=1),
        "delaporte, 200 simulated tests": lambda: cc.lr_test(null, fit, replicates=200, workers=1),
    }
    for work, call in works.items():
        show(work, "claimcounts", _timed(call, 3)[0])


if __name__ == "__main__":
    main()
