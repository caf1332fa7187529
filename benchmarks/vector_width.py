"""Show which of the table solvers' loops are vectorised, and what each vector width gains.

Usage: python -m benchmarks.vector_width    (x86-64, with gfortran)
"""

from __future__ import annotations

import ctypes
import re
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy._core._multiarray_umath import __cpu_features__

from benchmarks.speed import PORTFOLIOS, resamples

_FOLDER = Path(__file__).parents[1] / "fortran" / "tables"
_RECIPE = (_FOLDER / "meson.build").read_text()
_SOURCES = [_FOLDER / name for name in re.findall(r"'(\w+\.f90)'", _RECIPE)]
_FLAGS = "-O3 -ffp-contract=off -frecursive -fno-trapping-math -fno-semantic-interposition"
_BUILDS = {  # the feature that each needs, and its flags
    "No vectors": ("SSE2", "-fno-tree-vectorize"),
    "SSE2": ("SSE2", ""),
    "AVX2": ("AVX2", "-mavx2"),
    "AVX-512": ("AVX512_SKX", "-mavx512f -mavx512dq -mavx512vl -mprefer-vector-width=512"),
}


def _build(extra: str) -> tuple[Any, list[str]]:
    """Give the compiled routine, and the loops over lanes that were left scalar."""
    flags = [*_FLAGS.split(), *re.findall(r"'(-fno-[\w-]+)'", _RECIPE), *extra.split()]
    command = ["gfortran", *flags, "-shared", "-fPIC", "-fopt-info-vec-optimized", "-o", "t.so"]
    with tempfile.TemporaryDirectory() as folder:
        report = subprocess.run(
            [*command, *map(str, _SOURCES)], cwd=folder, check=True, capture_output=True, text=True
        ).stderr
        routine = ctypes.CDLL(str(Path(folder, "t.so"))).fit_tables
    loops = [
        f"{source.name}:{number}"
        for source in _SOURCES
        for number, line in enumerate(source.read_text().splitlines(), 1)
        if re.search(r"do i = 1, (g%)?used", line)
    ]
    return routine, [loop for loop in loops if not re.search(rf"{loop}:.*loop vectorized", report)]


def _run(routine: Any, tables: Any, delaporte: int) -> tuple[float, bytes]:
    count, classes = tables.shape
    sizes = [ctypes.byref(ctypes.c_int(value)) for value in (classes, count, delaporte)]
    claims, results, status = np.arange(classes), np.empty((4, count)), np.empty(count, np.int32)
    start = time.process_time()
    routine(*sizes[:2], claims.ctypes, tables.ctypes, sizes[2], results.ctypes, status.ctypes)
    return time.process_time() - start, results.tobytes()


def main() -> None:
    """Print the loops that the compiler left scalar, then the speed of each build."""
    routines = {}
    for name, (feature, flags) in _BUILDS.items():
        if __cpu_features__[feature]:
            routines[name], scalar = _build(flags)
            if name != "No vectors":
                print(f"{name}: loops over lanes left scalar: {', '.join(scalar) or 'none'}")
    print("\n| Speed, SSE2 = 1 |", " | ".join(routines), "| Same bits |")
    print("|---" + "|--:" * len(routines) + "|---|")
    portfolios = [resamples(name, 4096).astype(np.float64) for name in PORTFOLIOS]
    for delaporte, model in enumerate(("Negative binomial", "Delaporte")):
        ratios, same = [], True
        for tables in portfolios * 20:
            times, bits = zip(*(_run(r, tables, delaporte) for r in routines.values()), strict=True)
            ratios.append([times[1] / time_taken for time_taken in times])
            same = same and len(set(bits)) == 1
        medians = [f"{statistics.median(column):.2f}" for column in zip(*ratios, strict=True)]
        print(f"| {model} |", " | ".join(medians), "| yes |" if same else "| NO |")


if __name__ == "__main__":
    main()
