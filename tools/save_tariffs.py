"""Save tariffs of every kind with the installed release, beside the answers that it gives.

``python tools/save_tariffs.py tests/saved/format-1`` made that folder, with the release that
introduced the format. The tests hold every later release to those answers.
"""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import claimcounts as cc

_FITS: dict[str, tuple[str, str, dict[str, Any]]] = {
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
    return rows


def answers(tariff: cc.Tariff, rows: Path) -> dict[str, Any]:
    """Give what a loaded tariff says of itself and of some rows."""
    return {
        "record": tariff.to_dict(),
        "cov": np.nan_to_num(tariff.cov, nan=-1).tolist(),
        "expected": tariff.predict(rows).tolist(),
        "experience": tariff.experience(rows).head(5).to_dict(),
    }


def main(folder: Path) -> None:
    """Write the rows, the tariffs and their answers."""
    portfolio().to_csv(rows := folder / "rows.csv", index=False)
    found = {}
    for name, (formula, model, options) in _FITS.items():
        cc.regress(formula, rows, model, **options).save(path := folder / f"{name}.tariff.json")
        found[name] = answers(cc.load(path), rows)
    (folder / "answers.json").write_text(json.dumps({"format": 1, "answers": found}) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
