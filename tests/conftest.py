import gc
import json
import os
import signal
import sys

import pytest

from claimcounts._cli.main import main

os.environ["MPLBACKEND"] = "Agg"
if sys.platform == "linux":  # a cluster's workers then share one import of Dask and pandas
    os.environ["DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD"] = "forkserver"
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C


def pytest_collection_finish():
    """Stop looking for garbage among the imported libraries, which took a tenth of the run."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=sys.platform == "win32")
def without_the_independent_search(monkeypatch):
    """The search from many starts is compiled as the tests run, in a way that needs Unix."""
    monkeypatch.setattr("benchmarks.many_starts.library", lambda: pytest.skip("it needs Unix"))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder; give its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        if status != 2 and ("--json" in words or words == ("vectors",)):
            out = json.loads(out, parse_constant=pytest.fail)
        return status, out, " ".join(err.split())

    return run
