"""Forecast the last year of the French policy years, with and without each policy's own record.

The file is fremotor2freq9907b of the R package CASdatasets, as CSV.
"""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd
from scipy.special import xlogy

import claimcounts as cc


def main(path: str) -> None:
    """Print the held-out Poisson deviance of both forecasts."""
    rows = pd.read_csv(path)
    is_last = rows["Year"] == rows["Year"].max()
    past, later = rows[~is_last], rows[is_last]
    formula = "NbClaim ~ Usage + VehType + VehPower"
    tariff = cc.regress(formula, past, "negbin", exposure="Expo", policy="IDpol")
    share = later["IDpol"].isin(past["IDpol"]).mean()
    print(f"{len(later):,} policies in {later['Year'].max()}, {share:.0%} with an earlier record")
    claims = later["NbClaim"].to_numpy()
    for name, history in (("without", None), ("with", past)):
        expected = tariff.predict(later, history=history)
        deviance = 2 * np.sum(xlogy(claims, claims / expected) - claims + expected)
        print(f"Deviance {name} the record: {deviance:,.0f}")


if __name__ == "__main__":
    main(sys.argv[1])
