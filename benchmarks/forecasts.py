"""Forecasts of held-out policies, and the time of each fit, beside other tools on one thread.

Usage: python -m benchmarks.forecasts [--belgium FILE] [--france FILE] [--communes FILE]
       [--mines FILE] [--gaps FILE] [--fifth N] [--no-peers]

The files are CSV copies of data sets in R's CASdatasets. Without any, the portfolio is simulated.
The held-out rows are scored by their Poisson deviance. A missing peer is skipped.

--belgium, --france  `beMTPL97` and `freMTPL2freq`. Every fifth row is held out.
--communes           `pg17trainpol`, with the claims of `pg17trainclaim`
--mines              `usMSHA1316`
--gaps               `fremotor1prem0304a`, with the TPL claims of `fremotor1freq0304a`

The last three have the columns `claims`, any `exposure` and `policy`, the rating factors, and
`held_out`, which is 1 for a fifth of the policies.

The French split favours a flexible model. 37% of its held-out rows have a twin among the fitted
rows, with the same nine factors, and probably of the same policy.
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import xlogy

import claimcounts as cc

from . import regression

Forecast = tuple[float, Any]  # the seconds of a fit, and the held-out rows' expected claims
_MGCV_KNOTS = 20


_TWINS = (
    "{:.0%} of the held-out rows have a fitted twin, with the same factors and probably of the "
    "same policy. That favours a model which can remember single rows."
)


class Book(NamedTuple):
    """A portfolio with the columns claims and exposure, and how its others are used."""

    name: str
    rows: pd.DataFrame
    curves: list[str]
    factors: list[str]
    credible: list[str]
    place: list[str]  # the two columns of a map, if there is one

    @property
    def columns(self) -> list[str]:
        """All the rating factors."""
        return [*self.curves, *self.factors, *self.credible, *self.place]


def belgium(path: str) -> Book:
    """Read the Belgian motor file."""
    rows = pd.read_csv(path).rename(columns={"nclaims": "claims", "expo": "exposure"})
    curves, factors = ["ageph", "bm", "power", "agec"], ["coverage", "sex", "fuel", "use", "fleet"]
    return Book("Belgium", rows, curves, factors, ["postcode"], ["long", "lat"])


def france(path: str) -> Book:
    """Read the French motor file."""
    rows = pd.read_csv(path).rename(columns={"ClaimNb": "claims", "Exposure": "exposure"})
    curves = ["VehPower", "VehAge", "DrivAge", "BonusMalus", "Density"]
    return Book("France", rows, curves, ["VehBrand", "VehGas", "Area", "Region"], [], [])


def as_it_comes(name: str, path: str) -> Book:
    """Read a file whose every other column is a rating factor, with its gaps and its codes."""
    rows = pd.read_csv(path, low_memory=False).drop(columns="policy", errors="ignore")
    others = rows.drop(columns=["claims", "exposure", "held_out"], errors="ignore")
    numbers = [*others.select_dtypes("number")]
    rows = rows if "exposure" in rows else rows.assign(exposure=1.0)
    return Book(name, rows, numbers, [x for x in others if x not in numbers], [], [])


def simulated(size: int = 150_000) -> Book:
    """Draw two curves, a factor that changes one of them, and 500 thin districts."""
    rng = np.random.default_rng(1983)
    age, power = rng.integers(18, 90, size), rng.lognormal(4, 0.4, size).round()
    use, district = rng.integers(4, size=size), rng.integers(500, size=size)
    young, exposure = np.exp((18 - age) / 8), rng.uniform(0.2, 1, size)
    logs = young * (0.5 + 0.3 * use) + 0.3 * np.log(power) + rng.normal(0, 0.2, 500)[district]
    claims = rng.poisson(exposure * np.exp(logs - 3.3) * rng.gamma(2, 0.5, size))
    columns = {"age": age, "power": power, "use": use, "district": district}
    rows = pd.DataFrame({"claims": claims, "exposure": exposure, **columns})
    return Book("Simulated", rows, ["age", "power"], ["use"], ["district"], [])


def _ours(formula: str | list[str], fitted: pd.DataFrame, unseen: pd.DataFrame) -> Forecast:
    """Fit a formula; or choose one for a list of columns, which counts in the time."""
    named: dict[str, Any] = {"exposure": "exposure", "workers": 1}

    def fit() -> cc.Tariff:
        if isinstance(formula, str):
            return cc.regress(f"claims ~ {formula}", fitted, "poisson", **named)
        return cc.auto(fitted, formula, "claims", **named)

    turns = sorted(
        (regression.timed(fit, time.process_time) for _ in range(3)), key=lambda turn: turn[0]
    )
    return turns[1][0], turns[1][1].predict(unseen)


def _mgcv(book: Book, has_map: bool, fitted: pd.DataFrame, unseen: pd.DataFrame) -> Forecast:
    if not shutil.which("Rscript"):
        raise ImportError("Rscript")
    terms = [f"s({x}, k={min(_MGCV_KNOTS, fitted[x].nunique())}, bs='cr')" for x in book.curves]
    terms += [*book.factors, *(f"s({x}, bs='re')" for x in book.credible)]
    terms += [f"te({', '.join(book.place)}, k=12)"] if has_map else []
    with tempfile.TemporaryDirectory() as folder:
        rows = pd.concat([fitted.assign(held_out=0), unseen.assign(held_out=1)])
        rows.to_csv(path := f"{folder}/rows.csv", index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), path, " + ".join(terms)]
        done = subprocess.run(
            [*command, *book.factors, *book.credible], capture_output=True, check=True
        )
    seconds, *expected = map(float, done.stdout.split())
    return seconds, np.array(expected)


def _superglm(book: Book, fitted: pd.DataFrame, unseen: pd.DataFrame) -> Forecast:
    import superglm

    # Its older releases have no random effect, and so go without the credible factors.
    random = book.credible if hasattr(superglm, "RandomEffect") else []
    spline = partial(superglm.Spline, kind="cr", knot_strategy="quantile")
    features = {x: spline(k=min(_MGCV_KNOTS, fitted[x].nunique())) for x in book.curves}
    features |= {x: superglm.Categorical() for x in book.factors}
    features |= {x: superglm.RandomEffect() for x in random}

    def fit(rows: pd.DataFrame) -> Any:
        model = superglm.SuperGLM("poisson", selection_penalty=0, discrete=True, features=features)
        rates, exposure = (
            (rows["claims"] / rows["exposure"]).to_numpy(),
            rows["exposure"].to_numpy(),
        )
        return model.fit_reml(rows[[*features]], rates, sample_weight=exposure)

    fit(fitted[:20_000])  # compiles its kernels
    seconds, model = regression.timed(partial(fit, fitted))
    return seconds, model.predict(unseen[[*features]]) * unseen["exposure"]


def boosted(book: Book, fitted: pd.DataFrame, unseen: pd.DataFrame, **others: Any) -> Forecast:
    """Boost until a fifth of the fitted rows stops gaining. A map stands for credible factors."""
    import lightgbm

    columns = [x for x in book.columns if not (book.place and x in book.credible)]
    base = fitted["claims"].sum() / fitted["exposure"].sum()
    settings = {"objective": "poisson", "learning_rate": 0.05, "min_data_in_leaf": 100}
    settings |= {"num_threads": 1, "verbose": -1, "early_stopping_round": 50} | others

    def fit() -> Any:
        is_check = np.arange(len(fitted)) % 5 == 0
        train, check = (
            lightgbm.Dataset(
                rows[columns], rows["claims"], init_score=np.log(base * rows["exposure"])
            )
            for rows in (fitted[~is_check], fitted[is_check])
        )
        return lightgbm.train(settings, train, 2000, [check])

    seconds, model = regression.timed(fit, time.process_time)
    return seconds, base * unseen["exposure"] * model.predict(unseen[columns], num_threads=1)


def _explainable(book: Book, fitted: pd.DataFrame, unseen: pd.DataFrame) -> Forecast:
    """Fit InterpretML's explainable boosting, with ten pairs and one bag."""
    from interpret.glassbox import ExplainableBoostingRegressor

    model = ExplainableBoostingRegressor(
        objective="poisson_deviance", interactions=10, outer_bags=1, n_jobs=1
    )
    rates, exposure = fitted["claims"] / fitted["exposure"], fitted["exposure"]
    fit = partial(model.fit, fitted[book.columns], rates, sample_weight=exposure)
    seconds, _ = regression.timed(fit, time.process_time)
    return seconds, model.predict(unseen[book.columns]) * unseen["exposure"]


def compare(book: Book, fifth: int, with_peers: bool) -> None:
    """Print each tool's held-out deviance and seconds."""
    rows = book.rows.astype(dict.fromkeys([*book.factors, *book.credible], "category"))
    is_unseen, is_marked = np.arange(1, len(rows) + 1) % 5 == fifth % 5, "held_out" in rows
    is_unseen = rows["held_out"].to_numpy() == 1 if is_marked else is_unseen
    fitted, unseen = (rows[side].reset_index(drop=True) for side in (~is_unseen, is_unseen))
    terms = [f"smooth({x})" for x in book.curves] + [f"C({x})" for x in book.factors]
    mains = " + ".join(terms + [f"credible({x})" for x in book.credible])
    fits: dict[str, Callable[..., Forecast]] = {"Intercept-only model": partial(_ours, "1")}
    if not is_marked:  # those files have gaps and huge factors, which only some tools take
        fits["Ours: main effects"] = partial(_ours, mains)
    if book.place:
        fits["Ours: with the map"] = partial(_ours, f"{mains} + smooth({', '.join(book.place)})")
    fits["Ours: `--auto`"] = partial(_ours, book.columns)
    if with_peers and not is_marked:
        fits["mgcv `bam`: main effects"] = partial(_mgcv, book, False)
        if book.place:
            fits["mgcv `bam`: with the map"] = partial(_mgcv, book, True)
        fits["superglm"] = partial(_superglm, book)
        fits["Explainable boosting"] = partial(_explainable, book)
    if with_peers:
        fits["LightGBM"] = partial(boosted, book)
    print(f"\n{book.name}, {len(rows):,} rows\n\n| Fit | Deviance | Seconds |\n|---|--:|--:|")
    claims = unseen["claims"].to_numpy()
    for name, fit in fits.items():
        try:
            with warnings.catch_warnings(action="ignore"):
                seconds, expected = fit(fitted, unseen)
        except (ImportError, subprocess.CalledProcessError):
            print(f"| {name} | missing, or failed | |")
        else:
            deviance = 2 * np.sum(xlogy(claims, claims / expected) - claims + expected)
            print(f"| {name} | {deviance:,.0f} | {seconds:.2f} |", flush=True)
    if book.name == "France":
        keys = (pd.MultiIndex.from_frame(side[book.columns]) for side in (unseen, fitted))
        print(f"\n{_TWINS.format(next(keys).isin(next(keys)).mean())}\n")


def yardstick(path: str, fifth: int) -> None:
    """Print the time of glum's plain Poisson fit of the same French rows, in bands."""
    named = {"claims": "ClaimNb", "exposure": "Exposure", "factors": [], "numbers": []}
    rows = regression.loaded(argparse.Namespace(file=path, **named))
    fit = partial(regression.glum, rows[np.arange(1, len(rows) + 1) % 5 != fifth % 5])
    seconds = sorted(regression.timed(fit)[0] for _ in range(3))[1]
    print(f"glum's plain Poisson fit of those rows, in bands, takes {seconds:.2f} s.")


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    marked = {name: partial(as_it_comes, name.title()) for name in ("communes", "mines", "gaps")}
    readers: dict[str, Callable[[str], Book]] = {"belgium": belgium, **marked, "france": france}
    for name in readers:
        parser.add_argument(f"--{name}", metavar="FILE")
    parser.add_argument("--fifth", type=int, default=5, help="hold out the rows N, N + 5, ...")
    parser.add_argument("--no-peers", action="store_true")
    options = parser.parse_args()
    regression.use_one_thread()
    files = {read: getattr(options, name) for name, read in readers.items()}
    for book in [read(path) for read, path in files.items() if path] or [simulated()]:
        compare(book, options.fifth, not options.no_peers)
    if options.france:
        with suppress(ImportError):
            yardstick(options.france, options.fifth)


if __name__ == "__main__":
    main()
