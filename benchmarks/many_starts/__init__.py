"""A yardstick for the package's maxima that shares no code with it.

It is a simplex search from many starts, on textbook recursions in extended precision.
"""

from __future__ import annotations

import ctypes
import math
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.random_portfolios import OR_MORE, Portfolio, Regression

MODELS = ("poisson", "geometric", "negbin", "pig", "nb-lindley", "delaporte")  # as in textbook.f90
_PARAMETERS = (1, 1, 2, 2, 2, 3)
_STARTS = (2, 2, 5, 5, 6, 16)
_STARTS_AT_THE_MEAN = {"negbin": 2, "delaporte": 10}
_SOURCES = ("textbook", "simplex", "one_rate", "regression")  # each after those that it uses


@cache
def library() -> ctypes.CDLL:
    """Compile and load the search."""
    with tempfile.TemporaryDirectory() as folder:
        sources = [str(Path(__file__).with_name(f"{name}.f90")) for name in _SOURCES]
        flags = ["-O2", "-fstack-arrays", "-fno-semantic-interposition", "-shared", "-fPIC"]
        subprocess.run(["gfortran", *flags, *sources, "-o", "search.so"], cwd=folder, check=True)
        return ctypes.CDLL(str(Path(folder, "search.so")))


@cache
def _scatter(count: int) -> NDArray[np.float64]:
    """Give starts: a change to the log mean, a step of 0 to 1 in the spread, and two log odds."""
    starts = np.random.default_rng(count).normal([-0.5, 0, -1, 0], [1, 1, 2, 1.5], (count, 4))
    starts[:, 1] = np.linspace(0, 1, count)
    return starts


def search_one_rate(data: Portfolio, model: str) -> tuple[float, NDArray[np.float64]]:
    """Give the highest log-likelihood that the simplex finds, and its point."""
    code = MODELS.index(model)
    zeros = {"distorted": 1, "inflated": 2}.get(data.zeros, 0)
    within = (1, OR_MORE) if data.zeros == "truncated" else data.within
    mean = max(float(data.policies @ data.low / (data.policies @ data.exposure)), 1e-17)
    # On a plain table these families' maxima have the sample's mean. Only the last climb frees it.
    is_plain = not zeros and within == (0, OR_MORE) and np.array_equal(data.low, data.high)
    held = int(is_plain and model in _STARTS_AT_THE_MEAN and (data.exposure == 1).all())
    count = _STARTS_AT_THE_MEAN[model] if held else _STARTS[code]

    bottom, top = 0.02 * min(mean, 1), 5 * (data.low.max() + 1) / data.exposure.mean()
    starts = _scatter(count) * [1 - held, math.log(top / bottom), 1, 1]
    starts += [math.log(mean), math.log(bottom), 0, 0]
    coordinates = [*range(_PARAMETERS[code]), *([3] if zeros else [])]
    starts = np.ascontiguousarray(starts[:, coordinates])
    rows, point, best = np.array(data[:4]), np.empty(starts.shape[1]), ctypes.c_double()
    problem = (code, zeros, (ctypes.c_int * 2)(*within), len(data.low), rows.ctypes)
    climbs = (len(point), held, len(starts), starts.ctypes)
    library().best_loglik(*problem, *climbs, point.ctypes, ctypes.byref(best))
    return best.value, point


def _coded(column: NDArray[Any] | None) -> list[NDArray[Any]]:
    """Give a number as it is, and a factor as the indicators of all its levels but the first."""
    if column is None:
        return []
    return [column] if column.dtype.kind == "f" else [column == x for x in np.unique(column)[1:]]


def search_regression(data: Regression) -> tuple[float, NDArray[np.float64]]:
    """Give the highest log-likelihood that the simplex finds, and its point."""
    code, zeros = MODELS.index(data.model), ("observed", "truncated", "inflated").index(data.zeros)
    columns, length = data.columns, len(data.columns["claims"])
    matrix = [np.ones(length), *_coded(columns.get("zone")), *_coded(columns.get("x"))]
    k_matrix = np.array(_coded(columns.get("z")), float)
    claims, exposure = columns["claims"], columns["exposure"]
    weights, unit = columns.get("weight", np.ones(length)), columns.get("policy", np.arange(length))

    # The starts scatter ever more widely about one rate for all, and then over the shapes.
    shapes = _PARAMETERS[code] - 1 + (data.zeros == "inflated") + len(k_matrix)
    count, rng = 4 + 8 * shapes, np.random.default_rng(0)
    starts = rng.normal(size=(count, len(matrix) + shapes))
    starts *= np.geomspace(0.5, 4, count)[:, None]
    starts[:, 0] += math.log(weights @ claims / (weights @ exposure))

    rows, transposed = np.array([claims, exposure, weights, unit], float), np.array(matrix, float)
    point, best = np.empty(starts.shape[1]), ctypes.c_double()
    problem = (code, zeros, length, rows.ctypes, len(matrix), transposed.ctypes)
    climbs = (len(k_matrix), k_matrix.ctypes, len(point), count, starts.ctypes)
    library().best_regression(*problem, *climbs, point.ctypes, ctypes.byref(best))
    return best.value, point
