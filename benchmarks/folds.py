"""Time five folds beside one fit of the same rows, in processor seconds on one thread.

Usage: python -m benchmarks.folds [--rows N]
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import claimcounts as cc

FITS = (
    ("poisson", "claims ~ zone + make + bands(age, [25, 35, 50, 70]) + log(power)"),
    ("negbin", "claims ~ zone + make + bands(age, [25, 35, 50, 70]) + log(power)"),
    ("negbin", "claims ~ credible(zone) + make + smooth(age) + smooth(power)"),
)


def portfolio(size: int) -> dict[str, Any]:
    """Draw motor policies."""
    rng = np.random.default_rng(5)
    zone, make = rng.integers(40, size=size), rng.integers(12, size=size)
    age, power = rng.integers(18, 90, size), rng.integers(40, 200, size)
    exposure = rng.uniform(0.1, 1, size)
    rate = np.exp(rng.normal(-2.5, 0.2, 40)[zone] + 0.03 * make + 10 / age + power / 500)
    claims = rng.poisson(rate * exposure * rng.gamma(2, 0.5, size))
    levels = {
        "zone": np.char.add("z", zone.astype(str)),
        "make": np.char.add("m", make.astype(str)),
    }
    return levels | {"age": age, "power": power, "exposure": exposure, "claims": claims}


def least_time(work: Callable[[], Any]) -> float:
    """Give the least of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    """Print the table."""
    import pandas as pd

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=500_000)
    rows = pd.DataFrame(portfolio(parser.parse_args().rows))
    print("| Model | Formula | One fit | Five folds, with their figures | Ratio |")
    print("|---|---|--:|--:|--:|")
    for model, formula in FITS:
        fit = partial(cc.regress, formula, rows, model, workers=1)
        one, five = least_time(fit), least_time(fit().validate)
        print(f"| {model} | `{formula}` | {one:.2f} s | {five:.2f} s | {five / one:.1f} |")


if __name__ == "__main__":
    main()
