"""How often each check of fit rejects at the 5% level, with the model right and wrong.

Usage: python -m benchmarks.checks [--replicates N]
"""

from __future__ import annotations

import argparse
from typing import Any, NamedTuple

import numpy as np

import claimcounts as cc


class Setting(NamedTuple):
    """A simulated portfolio, and the model that is fitted to it."""

    model: str
    policies: int
    rate: float
    r: float | None = None  # of the gamma risk factor
    power: float = 1.0  # of exposure
    zeros: str = "observed"
    factor: bool = False  # a regression on a factor that goes with exposure


RIGHT = [
    Setting("poisson", 5000, 0.1),
    Setting("poisson", 50, 3),
    Setting("poisson", 500, 100),
    Setting("poisson", 500, 2, zeros="truncated"),
    Setting("poisson", 500, 2, factor=True),
    Setting("geometric", 500, 2, r=1),
    Setting("negbin", 5000, 0.2, r=1),
    Setting("negbin", 500, 3, r=2, factor=True),
]
WRONG = [
    Setting("poisson", 500, 2, r=4),
    Setting("geometric", 500, 2, r=4),
    Setting("negbin", 500, 2, r=4, power=0.8),
]


def rejections(setting: Setting, replicates: int, seed: int = 0) -> list[float]:
    """Give the shares that the dispersion, the residuals and the test of exposure reject."""
    rng, size, found = np.random.default_rng(seed), setting.policies, []
    for replicate in range(replicates):
        exposure = np.exp(rng.uniform(np.log(0.02), np.log(2), size))
        zone = np.digitize(np.log(exposure) + rng.normal(size=size), [-2.5, -1])
        mean = setting.rate * exposure**setting.power * (1 + zone * setting.factor / 2)
        claims = rng.poisson(mean * (rng.gamma(setting.r, 1 / setting.r, size) if setting.r else 1))
        if setting.factor:
            rows = {"claims": claims, "exposure": exposure, "zone": zone}
            fit: Any = cc.regress("claims ~ C(zone)", rows, setting.model, zeros=setting.zeros)
        else:
            counts = cc.Counts.from_observations(claims, exposure)
            fit = cc.fit(counts, setting.model, zeros=setting.zeros)
        checks = fit.checks(replicate)
        tests = checks.dispersion, checks.normality, checks.exposure
        found.append([test.pvalue < 0.05 for test in tests])
    return np.mean(found, axis=0).tolist()


def main() -> None:
    """Print the shares."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    replicates = parser.parse_args().replicates
    print("dispersion residuals exposure")
    for setting in RIGHT + WRONG:
        shares = "".join(f"{share:10.1%}" for share in rejections(setting, replicates))
        print(shares, "right" if setting in RIGHT else "wrong", setting, flush=True)


if __name__ == "__main__":
    main()
