"""Time whole commands, from the start of Python to its exit.

    python -m benchmarks.commands [FILE] [--beside PATH]

FILE is the French motor file freMTPL2freq as CSV, or another with `--formula`. Without it, a
portfolio with the same columns is simulated. PATH is another installation: its Python, or the
folder that holds its package. The two take turns, and the best of the repeats counts.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from claimcounts._base.writing import Delimited

FORMULA = (
    "ClaimNb ~ bands(VehPower, [5, 6, 7, 8, 9]) + bands(VehAge, [1, 11])"
    " + bands(DrivAge, [21, 26, 31, 41, 51, 71]) + VehBrand + VehGas + Region + Area"
    " + BonusMalus + log(Density)"
)


class Seconds(NamedTuple):
    """The time that a command took: on the clock, and on all processors together."""

    wall: float
    cpu: float


def simulate(path: Path, size: int) -> None:
    """Write a negative binomial portfolio with the French file's columns."""
    rng = np.random.default_rng(1)

    def levels(prefix: str, count: int) -> list[str]:
        return [f"{prefix}{level}" for level in rng.integers(count, size=size)]

    exposure, bonus = rng.integers(1, 101, size) / 100, 49 + rng.geometric(0.1, size)
    mean = 0.1 * exposure * np.exp(0.02 * (bonus - 60))
    columns = {
        "IDpol": np.arange(1, size + 1),
        "ClaimNb": rng.poisson(mean * rng.gamma(1, 1, size)),
        "Exposure": exposure,
        "Area": levels("A", 6),
        "VehPower": rng.integers(4, 16, size),
        "VehAge": rng.integers(20, size=size),
        "DrivAge": rng.integers(18, 90, size),
        "BonusMalus": bonus,
        "VehBrand": levels("B", 11),
        "VehGas": levels("Fuel", 2),
        "Density": np.exp(rng.integers(2000, size=size) / 200).astype(int),
        "Region": levels("R", 22),
    }
    path.write_text(Delimited().table(columns))


def run(installation: str, words: list[str], folder: Path) -> Seconds:
    """Run one command in a folder."""
    python, environment = installation, dict(os.environ)
    if os.path.isdir(installation):
        python, environment["PYTHONPATH"] = sys.executable, installation
    # An installed package has its byte code, so neither side may pay for compiling it.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    environment["PYTHONPYCACHEPREFIX"] = str(folder.parent / "bytecode")
    before, start = os.times(), time.perf_counter()
    done = subprocess.run(
        [python, "-m", "claimcounts", *words], cwd=folder, env=environment, capture_output=True
    )
    wall, after = time.perf_counter() - start, os.times()
    if done.returncode:
        raise SystemExit(done.stderr.decode())
    user = after.children_user - before.children_user
    return Seconds(wall, user + after.children_system - before.children_system)


def main() -> None:
    """Print a line for each command."""
    parser = argparse.ArgumentParser(description="Time whole commands.")
    parser.add_argument("file", nargs="?", type=Path)
    parser.add_argument("--formula", default=FORMULA)
    parser.add_argument("--beside", metavar="PATH", help="another installation")
    parser.add_argument("--rows", type=int, default=678_013, help="to simulate")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-report", action="store_true", help="leave out the slowest command")
    options = parser.parse_args()
    sides = (
        [sys.executable, os.path.abspath(options.beside)] if options.beside else [sys.executable]
    )
    with tempfile.TemporaryDirectory() as scratch:
        data = Path(scratch, "policies.csv") if options.file is None else options.file.resolve()
        if options.file is None:
            simulate(data, options.rows)
        regress = ["regress", str(data), "--formula", options.formula, "--model", "negbin"]
        commands = {
            "regress --save": [*regress, "--save", "tariff.json"],
            "predict --out": ["predict", "tariff.json", str(data), "--out", "priced.csv"],
        }
        if not options.no_report:
            commands["regress --report"] = [*regress, "--report", "tariff.html"]
        folders = [Path(tempfile.mkdtemp(dir=scratch)) for _ in sides]
        for name, words in commands.items():
            turns = [
                [run(side, words, folder) for side, folder in zip(sides, folders, strict=True)]
                for _ in range(options.repeats + 1)
            ]
            ours, *other = (Seconds(*best) for best in np.min(turns[1:], axis=0))  # once warm
            line = f"{name:17} {ours.wall:6.2f} s, {ours.cpu:6.2f} s of CPU"
            for theirs in other:
                line += (
                    f"; beside {theirs.wall:6.2f} s, {theirs.cpu:6.2f} s of CPU; "
                    f"{theirs.wall / ours.wall:.1f} and {theirs.cpu / ours.cpu:.1f} times as fast"
                )
            print(line, flush=True)


if __name__ == "__main__":
    main()
