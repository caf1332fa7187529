"""Compile Ruohonen's routines with other arithmetic, and see which give MAXB's printed digits.

Rounding decides MAXB's last steps, so its last digits depend on the build. Run this on x86-64 with
``make reproduce-x87``. It needs gfortran, and not the package.
"""

from __future__ import annotations

import argparse
import platform
import shutil
import subprocess
import tempfile
from pathlib import Path

from ._run import load

_FORTRAN = Path(__file__).parents[1] / "fortran"

# The x87 unit keeps intermediate results in 80 bits; real-10 keeps the variables so too.
EVIDENCE = ("-O2 -mfpmath=387", "-O0 -freal-8-real-10")
OTHERS = (
    "-O2 -ffp-contract=off",  # the arithmetic of the package
    "-O0",
    "-O2 -mfma",
    "-O2 -ffast-math",
    "-O0 -mfpmath=387",
    "-O1 -mfpmath=387",
    "-O3 -mfpmath=387",
    "-O2 -mfpmath=387 -ffloat-store",
    "-O2 -freal-8-real-10",
    "-O0 -freal-8-real-16",
)


def can_build() -> bool:
    """Tell whether this machine has gfortran and an x87 unit."""
    return bool(shutil.which("gfortran")) and platform.machine().lower() in ("x86_64", "amd64")


def reproduced(flags: str) -> list[str]:
    """Build with these flags, and name the portfolios whose three estimates are as printed."""
    sources = [_FORTRAN / "examples" / "fit_table.f90", *sorted(_FORTRAN.glob("ruohonen/*.f"))]
    names = []
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder) / "fit_table.exe"
        subprocess.run(["gfortran", *flags.split(), *sources, "-o", program], check=True)
        for name, printed in load("ruohonen")["portfolios"].items():
            observed = [row[-1] for row in printed["classes"]]
            table = f"{len(observed)}\n{' '.join(observed)}\n"
            run = subprocess.run([program], input=table, capture_output=True, text=True, check=True)
            if run.stdout.split() == printed["convolution"]:
                names.append(name)
    return names


def main(argv: list[str] | None = None) -> int:
    """Report the builds. The exit status is 1 unless the first two cover all seven portfolios."""
    parser = argparse.ArgumentParser("python -m reproductions.builds", description=main.__doc__)
    parser.add_argument("--evidence-only", action="store_true", help="make only the first two")
    options = parser.parse_args(argv)
    if not can_build():
        parser.error("these builds need gfortran on an x86-64 processor")
    missing = set(load("ruohonen")["portfolios"])
    print("Portfolios on which MAXB gives all ten printed digits of alpha, beta and gamma:")
    for flags in EVIDENCE if options.evidence_only else EVIDENCE + OTHERS:
        try:
            names = reproduced(flags)
        except subprocess.CalledProcessError as error:  # such as -mfma on an old processor
            print(f"{flags:<32}{Path(error.cmd[0]).name} failed with status {error.returncode}")
            continue
        print(f"{flags:<32}{len(names)}  {', '.join(names)}", flush=True)
        if flags in EVIDENCE:
            missing -= set(names)
    if missing:
        print(f"Neither of the first two builds gives {', '.join(sorted(missing))}.")
    return int(bool(missing))


if __name__ == "__main__":
    raise SystemExit(main())
