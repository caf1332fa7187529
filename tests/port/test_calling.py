"""The manual's commands for calling the routines from Fortran and from C."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from reproductions._run import load

ROOT = Path(__file__).parents[2]


@pytest.mark.skipif(
    sys.platform == "win32" or not all(map(shutil.which, ["gfortran", "gcc"])),
    reason="needs gfortran, gcc and a POSIX shell",
)
def test_both_programs_print_the_estimates_of_the_report(tmp_path):
    section = (ROOT / "docs/reference/ruohonen.md").read_text("utf-8").partition("## Calling")[2]
    commands = re.search(r"```sh\n(.*?)```", section, re.DOTALL)[1]
    (tmp_path / "fortran").symlink_to(ROOT / "fortran")
    run = subprocess.run(["sh", "-ec", commands], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    from_fortran, from_c = (line.split() for line in run.stdout.splitlines())
    printed = load("ruohonen")["portfolios"]["thyrion"]["convolution"]
    assert from_fortran == printed
    assert list(map(float, from_c)) == list(map(float, printed))
