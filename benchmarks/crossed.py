"""Time a fit of two crossed random effects, of 10,000 and 2,000 levels on 300,000 rows.

    python -m benchmarks.crossed [--beside FOLDER]

FOLDER holds another version's package. Each version runs in a fresh process, on one thread.
"""

from __future__ import annotations

import argparse
import os
import resource
import subprocess
import sys
import time

import numpy as np

import claimcounts as cc

_ROWS, _TOWNS, _MODELS = 300_000, 10_000, 2_000


def measure() -> tuple[float, float, float]:
    """Return the fit's processor time, the process's peak megabytes, and the log-likelihood."""
    rng = np.random.default_rng(0)
    town, model = rng.integers(_TOWNS, size=_ROWS), rng.integers(_MODELS, size=_ROWS)
    x, risk = rng.normal(size=_ROWS), rng.gamma(2, 0.5, _ROWS)
    logs = 0.2 * x + rng.normal(0, 0.3, _TOWNS)[town] + rng.normal(0, 0.2, _MODELS)[model]
    claims = rng.poisson(0.15 * risk * np.exp(logs))
    rows = {"claims": claims, "x": x, "town": town, "model": model}
    start = time.process_time()
    tariff = cc.regress("claims ~ x + credible(town) + credible(model)", rows, workers=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3  # Linux counts in kB
    return time.process_time() - start, peak, tariff.loglik


def timed(folder: str) -> float:
    """Print what `measure` finds for the package in a folder, and return its time."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([folder, os.getcwd()])}
    job = "from benchmarks.crossed import measure; print(*measure())"
    output = subprocess.check_output([sys.executable, "-P", "-c", job], env=environment)
    seconds, peak, loglik = map(float, output.split())
    print(f"{folder}: {seconds:.1f} s, {peak:.0f} MB, log-likelihood {loglik:.4f}", flush=True)
    return seconds


def main() -> None:
    """Print a line for each version, and the ratio of their times."""
    parser = argparse.ArgumentParser(description="Time two crossed random effects.")
    parser.add_argument("--beside", metavar="FOLDER", help="another version's package")
    beside = parser.parse_args().beside
    ours = timed(os.path.dirname(cc.__path__[0]))
    if beside:
        print(f"{timed(os.path.abspath(beside)) / ours:.1f} times as fast")


if __name__ == "__main__":
    main()
