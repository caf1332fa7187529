"""Save tariffs of every kind with the installed release, beside the answers that it gives.

``python tools/save_tariffs.py tests/saved/format-2`` fills that folder, when it is run with the
release that introduced the format. The tests hold every later release to those answers.
"""

from __future__ import annotations

import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import claimcounts as cc

Fits = dict[str, tuple[str, str, dict[str, Any]]]  # by name: the formula, the model and options

_FORMAT_1: Fits = {
    "bands": ("claims ~ zone + bands(age, [25, 60]) + log(power)", "negbin", {}),
    "policy": ("claims ~ zone + spline(age, 3)", "delaporte", {"policy": "id"}),
    "interactions": ('claims ~ C(zone, base="A")*fuel + zone:age', "pig", {"cluster": "id"}),
    "inflated": ("claims ~ fuel + I(age^2 / 100)", "poisson", {"zeros": "inflated"}),
    "truncated": ("claims ~ sqrt(clip(power, 50, 150))", "negbin", {"zeros": "truncated"}),
    "weights": ("claims ~ zone", "geometric", {"weights": "copies", "robust": True}),
    "product": ("claims ~ fuel", "negbin", {"exposure": "exposure * copies"}),
    "no-exposure": ("claims ~ 1", "poisson", {"exposure": "none"}),
    "limits": ("claims ~ kind + zone + `same zone`", "negbin", {}),
}
_FORMAT_2: Fits = {
    "credible": ("claims ~ fuel + credible(id)", "negbin", {}),
    "quotient": ("claims ~ fuel + credible(id/copies)", "poisson", {}),
    "smooth": ("claims ~ smooth(age) + credible(zone)", "pig", {"policy": "id"}),
    "monotone": ('claims ~ smooth(age, shape="decreasing") + fuel', "poisson", {}),
    "two-way": ("claims ~ zone + smooth(age, zone)", "negbin", {"weights": "copies"}),
    "offset": ("claims ~ zone + offset(0.1 * log(power)) + exp(-age / 20)", "delaporte", {}),
    "fixed": ("claims ~ fuel + age", "negbin", {"fixed": {"age": -0.02, "r": 2}}),
    "overdispersion": ("claims ~ zone + age", "negbin", {"overdispersion": "log(power)"}),
    "computed": ("claims ~ credible(zone)", "poisson", {"exposure": "exposure / 2"}),
    "inflated": ("claims ~ smooth(copies) + credible(zone)", "poisson", {"zeros": "inflated"}),
}
_LAST_YEAR = Path(__file__).parents[1] / "tests/saved/format-1/bands.tariff.json"
_FORMAT_3: Fits = {
    "credible": ("claims ~ fuel + credible(zone)", "negbin", {}),
    "nested": ("claims ~ credible(fuel/zone) + credible(left(id, 1))", "poisson", {}),
    "missing": ("claims ~ job + mileage + years(start)", "negbin", {"missing": "level"}),
    "ordered": ("claims ~ smooth(grade) + bands(power / 100, [1.15])", "pig", {}),
    "balanced": ("claims ~ age + credible(zone)", "negbin", {"balance": True, "policy": "id"}),
    "refit": ("claims ~ fuel + credible(zone)", "negbin", {"offset": _LAST_YEAR}),
}
_FITS = {"format-1": _FORMAT_1, "format-2": _FORMAT_2, "format-3": _FORMAT_3}
_COV_SIZE = 20  # rows and columns of the covariance that are recorded, to keep the file small


def portfolio(size: int = 240) -> pd.DataFrame:
    """Draw policies, with a level that has no claims and a column that repeats another."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"id": rng.permutation(size) % (size // 3)})
    rows["zone"] = rows["same zone"] = rng.choice(["A", "Łódź", "007"], size)
    rows["fuel"] = rng.choice(["diesel", "petrol"], size)
    rows["age"], rows["power"] = rng.integers(18, 80, size), rng.integers(40, 200, size)
    rows["exposure"], rows["copies"] = rng.uniform(0.1, 1, size).round(2), rng.integers(1, 4, size)
    risk = 0.3 + rng.gamma(0.7, 1, size)[rows["id"]]
    rows["claims"] = rng.poisson(np.exp(1.5 - 0.02 * rows["age"]) * risk * rows["exposure"])
    rows["kind"] = np.where((rows["claims"] == 0) & (rows["age"] > 70), "rare", "usual")
    rows["job"] = rng.choice(["clerk", "farmer", ""], size)
    rows["mileage"] = np.where(rng.random(size) < 0.2, np.nan, rng.integers(5, 40, size))
    rows["start"] = np.datetime64("2022-01-01") + rng.integers(0, 1000, size)
    rows["grade"] = [f"P{grade}" for grade in rng.integers(8, 13, size)]
    return rows


def answers(tariff: cc.Tariff, rows: Path) -> dict[str, Any]:
    """Give what a loaded tariff says of itself and of some rows."""
    new_rows = pd.read_csv(rows, dtype={"zone": str, "same zone": str}).head(20)
    new_rows["id"] += 1000  # levels that a random effect has not seen
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        expected_for_new_ids = tariff.predict(new_rows).tolist()
    return {
        "record": tariff.to_dict(),
        "cov": np.nan_to_num(tariff.cov[:_COV_SIZE, :_COV_SIZE], nan=-1).tolist(),
        "expected": tariff.predict(rows).tolist(),
        "expected_for_new_ids": expected_for_new_ids,
        "experience": tariff.experience(rows).head(5).to_dict(),
    }


def main(folder: Path) -> None:
    """Write the rows, the tariffs and their answers."""
    portfolio().to_csv(rows := folder / "rows.csv", index=False)
    found = {}
    for name, (formula, model, options) in _FITS[folder.name].items():
        cc.regress(formula, rows, model, **options).save(path := folder / f"{name}.tariff.json")
        found[name] = answers(cc.load(path), rows)
    (folder / "answers.json").write_text(json.dumps({"format": 1, "answers": found}) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
