"""Time `read` on a large policy file against DuckDB's own group-by, and find its peak memory.

Run as ``python -m benchmarks.reading``. Each run is a fresh process, timed without its imports.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb

# Exposures are whole days. A file with far more distinct exposures gives a larger `Counts`.
_PORTFOLIO = """
    SELECT i AS IDpol, (hash(i) % 20 = 0)::INT + (hash(i, 1) % 100 = 0)::INT AS ClaimNb,
           round((1 + hash(i, 2) % {levels}) / {levels}, 9) AS Exposure,
           'R' || (hash(i, 3) % 20) AS Region, 18 + i % 60 AS Age
    FROM range({rows}) AS t(i)
"""
_TIMED = """
import resource, sys, time
import claimcounts as cc, duckdb
read, path = cc.read, sys.argv[1]
start = time.perf_counter()
{statement}
seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(seconds, peak / 1e6 * (1 if sys.platform == "darwin" else 1024))
"""
_ENGINE = """
connection = duckdb.connect().execute("SET enable_progress_bar = false")
connection.execute(f"SELECT {keys}, count(*) FROM '{{path}}' GROUP BY ALL").fetchnumpy()
"""
_WRITE = "import duckdb, sys; duckdb.execute(sys.argv[1])"


def _run(statement: str, path: Path) -> tuple[float, float]:
    command = [sys.executable, "-c", _TIMED.format(statement=statement), str(path)]
    seconds, megabytes = subprocess.check_output(command, text=True).split()
    return float(seconds), float(megabytes)


def main() -> None:
    """Print one line a case: the best times of several runs, and the largest peak."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--levels", type=int, default=365, help="distinct exposures")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    print(f"{args.rows:,} rows, {args.levels:,} exposures, DuckDB {duckdb.__version__}")
    print(f"{'case':<20}{'read, s':>9}{'DuckDB, s':>11}{'ratio':>7}{'peak, MB':>10}")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("csv", "parquet"):
            path = Path(folder, f"policies.{suffix}")
            query = _PORTFOLIO.format(rows=args.rows, levels=args.levels)
            # In a process of its own: on Linux a child starts with its parent's peak memory.
            write = [sys.executable, "-c", _WRITE, f"COPY ({query}) TO '{path}'"]
            subprocess.run(write, check=True, stdout=subprocess.DEVNULL)
            for by in (None, "Region"):
                engine = _ENGINE.format(keys="ClaimNb, Exposure" + (f", {by}" if by else ""))
                runs = [
                    (*_run(f"read(path, by={by!r}, progress=False)", path), _run(engine, path)[0])
                    for _ in range(args.repeats)
                ]
                ours, peaks, theirs = zip(*runs, strict=True)
                print(
                    f"{suffix + (' by segment' if by else ''):<20}{min(ours):9.2f}"
                    f"{min(theirs):11.2f}{min(ours) / min(theirs):7.2f}{max(peaks):10.0f}"
                )


if __name__ == "__main__":
    main()
