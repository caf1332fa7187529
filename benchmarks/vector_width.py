"""Show which of the kernels' loops are vectorised, and what other vector widths would gain.

Usage: python -m benchmarks.vector_width    (x86-64 with AVX2)
"""

from __future__ import annotations

import ctypes
import re
import statistics
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed import PORTFOLIOS, resamples, seconds

_KERNELS = Path(__file__).parents[1] / "fortran" / "kernels"
_FLAGS = "-O3 -ffp-contract=off -frecursive -fno-trapping-math -fno-semantic-interposition"
_BUILDS = {"shipped": [], "no vectors": ["-fno-tree-vectorize"], "AVX2": ["-mavx2"]}


def _build(extra: list[str]) -> tuple[Any, str]:
    names = re.findall(r"'(\w+\.f90)'", (_KERNELS / "meson.build").read_text())
    command = ["gfortran", *_FLAGS.split(), *extra, "-shared", "-fPIC", "-fopt-info-vec-optimized"]
    with tempfile.TemporaryDirectory() as folder:
        command += [*(str(_KERNELS / name) for name in names), "-o", "kernels.so"]
        done = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
        return ctypes.CDLL(str(Path(folder, "kernels.so"))).fit_tables, done.stderr


def _run(routine: Any, tables: Any, delaporte: int) -> None:
    count, classes = tables.shape
    sizes = [ctypes.byref(ctypes.c_int(value)) for value in (classes, count, delaporte)]
    claims, results, status = np.arange(classes), np.empty((count, 4)), np.empty(count, np.int32)
    routine(*sizes[:2], claims.ctypes, tables.ctypes, sizes[2], results.ctypes, status.ctypes)


def main() -> None:
    """Print the compiler's report on the loops over lanes, then the speed of each build."""
    builds = {name: _build(flags) for name, flags in _BUILDS.items()}
    for name in ("negbin_solver.f90", "delaporte_score.f90"):
        line = (_KERNELS / name).read_text().split("!GCC$ unroll 1")[0].count("\n") + 2
        found = re.search(rf"{name}:{line}:.*", builds["shipped"][1])
        print(found[0] if found else f"{name}:{line}: NOT vectorised")
    portfolios = [resamples(name, 5000).astype(np.float64) for name in PORTFOLIOS]
    for delaporte, model in enumerate(("negbin", "delaporte")):
        for name in list(builds)[1:]:
            ratios = [
                seconds(partial(_run, builds["shipped"][0], tables, delaporte))
                / seconds(partial(_run, builds[name][0], tables, delaporte))
                for tables in portfolios * 30
            ]
            print(f"{model}, {name}: {statistics.median(ratios):.2f} times the shipped speed")


if __name__ == "__main__":
    main()
