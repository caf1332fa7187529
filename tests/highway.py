"""Simulated road segments, whose k falls with their length, for the tests of road safety."""

import numpy as np
import pandas as pd


def roads(size=250, years=2, seed=1):
    rng = np.random.RandomState(seed)
    sites = pd.DataFrame(
        {"Site": np.arange(size) + 100, "Length": rng.uniform(0.2, 3, size).round(2)}
    )
    sites["Area"] = rng.choice(["rural", "urban"], size, p=[0.6, 0.4])
    k = 0.5 / sites.Length * np.where(sites.Area == "urban", 2, 1)
    traffic, risk = rng.lognormal(8.3, 0.7, size), 0.3 + rng.gamma(0.49 / k, k / 0.7)
    periods = []
    for year in range(years):
        rows = sites.assign(Year=year, AADT=(traffic * 1.05**year).round())
        periods.append(
            rows.assign(Crashes=rng.poisson(0.002 * rows.AADT**0.8 * risk * rows.Length))
        )
    return pd.concat(periods, ignore_index=True)


ROADS = roads()
SPF = "Crashes ~ log(AADT)"
