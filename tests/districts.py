"""A simulated portfolio with thin districts, a curve and a pair, for tests of credibility."""

import numpy as np
import pandas as pd


def age_effect(age):
    return 0.8 * np.exp((18 - age) / 10) + 0.2 * np.sin(age / 9)


def districts(seed=0, size=6000, levels=60, between=0.3, k=0.0, pair=0.0, rate=0.5):
    """Draw rows, with the true log rate in `truth`. Each three rows are one policy."""
    rng = np.random.default_rng(seed)
    policy = np.arange(size) // 3
    district = (levels * rng.random(size) ** 1.5).astype(int)[policy]
    age, power, use = (
        rng.integers(18, 81, size),
        rng.uniform(0, 2, size),
        rng.integers(2, size=size),
    )
    truth = np.log(rate) + rng.normal(0, between, levels)[district] + age_effect(age) + 0.3 * power
    truth += 0.2 * use + pair * (power - 1) * np.cos(age / 20)
    risk = rng.gamma(1 / k, k, size)[policy] if k else 1
    exposure = rng.uniform(0.3, 1, size).round(2)
    return pd.DataFrame(
        {
            "claims": rng.poisson(exposure * np.exp(truth) * risk),
            "exposure": exposure,
            "key": policy,
            "district": [f"D{code}" for code in district],
            "age": age,
            "power": power,
            "use": np.array(["private", "work"])[use],
            "truth": truth,
        }
    )
