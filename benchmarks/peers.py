"""Every fitter under one interface: a table in, seconds and estimates out."""

from __future__ import annotations

import math
import shutil
import subprocess
import time
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import claimcounts as cc

Table = NDArray[np.int64]
Call = Callable[[], Sequence[float]]


class Timing(NamedTuple):
    """One fit's mean time, and its estimates in the claimcounts convention; none if it failed."""

    seconds: float
    estimates: Sequence[float]


class MissingPeerError(Exception):
    """The peer is not installed."""


Fitter = Callable[[Table, int], Timing]


def in_python(prepare: Callable[[Table], Call]) -> Fitter:
    """Time the call that `prepare` returns; preparing the input is free."""

    def run(table: Table, repeats: int) -> Timing:
        try:
            with warnings.catch_warnings():
                call = prepare(table)
                warnings.simplefilter("ignore")
                start = time.perf_counter()
                for _ in range(repeats):
                    estimates = call()
                return Timing((time.perf_counter() - start) / repeats, estimates)
        except ImportError as error:
            raise MissingPeerError from error
        except (RuntimeError, ValueError):
            return Timing(math.nan, ())

    return run


@cache
def _r_session() -> tuple[IO[str], IO[str]]:
    if not shutil.which("Rscript"):
        raise MissingPeerError
    script, pipe = Path(__file__).with_suffix(".R"), subprocess.PIPE
    process = subprocess.Popen(["Rscript", script], stdin=pipe, stdout=pipe, text=True)
    assert process.stdin and process.stdout
    return process.stdin, process.stdout


def _in_r(name: str, table: Table, repeats: int) -> Timing:
    requests, replies = _r_session()
    print(name, repeats, *table, file=requests, flush=True)
    words = replies.readline().split()
    if words in ([], ["missing"]):
        raise MissingPeerError
    if words == ["failed"] or "NA" in words:
        return Timing(math.nan, ())
    return Timing(float(words[0]), [float(word) for word in words[1:]])


def ours(model: str, **options: Any) -> Fitter:
    """Time the public API, from a list to the estimates."""

    def prepare(table: Table) -> Call:
        plain = table.tolist()
        return lambda: list(cc.fit(cc.Counts(plain), model, **options).params.values())

    return in_python(prepare)


def _rows(table: Table) -> NDArray[np.int64]:
    return np.repeat(np.arange(len(table)), table)


def _moment_start(table: Table) -> tuple[float, float]:
    counts = cc.Counts(table)
    return counts.mean, max(counts.variance - counts.mean, 0.01 * counts.mean) / counts.mean**2


def _scipy_fit(table: Table) -> Call:
    from scipy import stats

    rows = _rows(table)

    def call() -> Sequence[float]:
        n, p, _ = stats.fit(stats.nbinom, rows, {"n": (1, 20)}).params
        return n, n * (1 - p) / p

    return call


def _scipy_minimize(table: Table) -> Call:
    from scipy import optimize, stats

    claims, (mu, alpha) = np.arange(len(table)), _moment_start(table)

    def cost(x: Any) -> float:
        r, mean = np.exp(x)
        return -table @ stats.nbinom.logpmf(claims, r, r / (r + mean))

    return lambda: np.exp(optimize.minimize(cost, np.log([1 / alpha, mu])).x)


def _statsmodels(table: Table, truncated: bool = False) -> Call:
    from statsmodels.discrete.discrete_model import NegativeBinomial
    from statsmodels.discrete.truncated_model import TruncatedLFNegativeBinomialP

    rows, (mu, alpha) = _rows(table), _moment_start(table)  # these models take no weights
    rows = rows[rows >= truncated].astype(float)
    ones, model = (
        np.ones((len(rows), 1)),
        TruncatedLFNegativeBinomialP if truncated else NegativeBinomial,
    )

    def call() -> Sequence[float]:
        found = model(rows, ones).fit([math.log(mu), alpha], disp=0, skip_hessian=True).params
        return 1 / found[1], math.exp(found[0])

    return call


def _lossmodels(table: Table) -> Call:
    from lossmodels import fit_negbinomial

    rows = _rows(table)

    def call() -> Sequence[float]:
        law = fit_negbinomial(rows)
        return law.r, law.mean()

    return call


# At its default of ten steps it often stops short, and the warning costs more than going on.
YARDSTICK = "R MASS::theta.ml, weights, limit = 100"
STATSMODELS_TRUNCATED = "statsmodels TruncatedLFNegativeBinomialP"

# By model and treatment of zeros.
FITTERS: dict[tuple[str, str], dict[str, Fitter]] = {
    ("negbin", "observed"): {
        "claimcounts": ours("negbin"),
        "1983 port, PARAM": in_python(lambda table: partial(_param, table.astype(float))),
        YARDSTICK: partial(_in_r, "theta.ml.100"),
        "R MASS::theta.ml, weights, default limit": partial(_in_r, "theta.ml"),
        "R fitdistrplus::mledist, weights": partial(_in_r, "fitdistrplus"),
        "R MASS::fitdistr": partial(_in_r, "fitdistr"),
        "lossmodels fit_negbinomial": in_python(_lossmodels),
        "SciPy minimize, weighted logpmf": in_python(_scipy_minimize),
        "SciPy stats.fit": in_python(_scipy_fit),
        "statsmodels NegativeBinomial": in_python(_statsmodels),
    },
    ("delaporte", "observed"): {
        "claimcounts": ours("delaporte"),
        "1983 port, MAXB": in_python(lambda table: partial(cc.core.maxb, table.astype(float))),
    },
    ("negbin", "truncated"): {
        "claimcounts": ours("negbin", zeros="truncated"),
        "R actuar with mledist, weights": partial(_in_r, "actuar.truncated"),
        STATSMODELS_TRUNCATED: in_python(partial(_statsmodels, truncated=True)),
    },
    ("pig", "observed"): {
        "claimcounts": ours("pig"),
        "R actuar with mledist, weights": partial(_in_r, "actuar.pig"),
    },
}


def _param(table: NDArray[np.float64]) -> Sequence[float]:
    alpha, beta = cc.core.param(table)
    return alpha, alpha / beta
