import _thread
import io
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from support import MODELS, close

import claimcounts as cc
from benchmarks.robustness import random_table
from benchmarks.speed import resamples
from claimcounts._base import threads as chunks


def varied_tables():
    tables = [table for table in map(random_table, range(60)) if 1 < len(table) <= 30][:20]
    tables += [[30, 50, 20], [4, 20], [0, 900, 80, 15, 5, 2, 1, 1], *resamples("pesonen", 5)]
    return np.array([np.pad(table, (0, 30 - len(table))) for table in tables])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("zeros", ["observed", "truncated", "distorted"])
def test_a_batch_gives_the_answers_of_single_fits(model, zeros):
    tables = varied_tables()
    fits = cc.fit_many(tables, model, zeros=zeros)
    for row, table in enumerate(tables):
        single = cc.fit(cc.Counts(table), model, zeros=zeros)
        assert fits.boundary[row] == fits[row].boundary == single.boundary
        assert fits.loglik[row] == pytest.approx(single.loglik, rel=1e-12, abs=1e-10)
        assert {name: values[row] for name, values in fits.params.items()} == close(
            single.params, 1e-7
        )


@pytest.mark.parametrize("model", ["negbin", "delaporte"])
def test_the_kernels_agree_to_the_last_bit(model):
    tables = varied_tables()
    singles = [cc.fit(cc.Counts(table), model).params for table in tables]
    assert [fit.params for fit in cc.fit_many(tables, model)] == singles


@pytest.mark.parametrize(("model", "count"), [("delaporte", 50_000), ("nb-lindley", 10_000)])
def test_threads_change_nothing(model, count):
    tables = resamples("thyrion", count)
    one, three = (cc.fit_many(tables, model, workers) for workers in (1, 3))
    assert all(np.array_equal(one.params[name], three.params[name]) for name in one.params)
    assert not one.failed.any()


@pytest.mark.parametrize("model", MODELS)
def test_a_bad_table_does_not_stop_the_rest(model):
    tables = [
        [9, 3, 2],
        [0, 0, 0],
        [9, -1, 2],
        [9, np.nan, 2],
        [9, 0.5, 2],
        [np.inf, 1, 1],
        [9, 3, 2],
    ]
    fits = cc.fit_many(tables, model)
    assert list(fits.errors) == np.flatnonzero(np.isnan(fits.loglik)).tolist() == [1, 2, 3, 4, 5]
    assert fits[-1].loglik == close(cc.fit(cc.Counts([9, 3, 2]), model).loglik)
    with pytest.raises(cc.InputError, match=r"table 2: .*-1 at index 1"):
        fits[2]


def test_open_and_empty_batches():
    fits = cc.fit_many([[60, 20, 8, 12], [60, 0, 0, 12], [60, 20, 8, 0]], "negbin", open_last=True)
    assert fits.params["r"][0] == close(0.485857580151)
    assert fits.failed.tolist() == [False, True, False]
    assert len(cc.fit_many(np.empty((0, 5)), "pig").boundary) == 0
    assert cc.fit_many([[5, 0]], "negbin", zeros="truncated").failed.all()


@pytest.mark.parametrize("tables", [[1, 2], [[1, 2], [3]], [["a"]], [[]]])
def test_refusals(tables):
    with pytest.raises(cc.InputError, match="2-D"):
        cc.fit_many(tables, "negbin")


@pytest.mark.parametrize(
    ("model", "zeros", "tables"),
    [
        ("delaporte", "observed", resamples("thyrion", 300_000)),
        ("delaporte", "truncated", resamples("simon", 600)),
        ("nb-lindley", "observed", np.random.default_rng(0).integers(0, 9, (2000, 80))),
        ("pig", "distorted", np.random.default_rng(0).integers(0, 9, (800, 80))),
    ],
)
def test_working_memory(model, zeros, tables):
    tracemalloc.start()
    fits = cc.fit_many(tables, model, 4, zeros=zeros)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak - kept < 100e6
    assert len(fits) == len(tables)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_abandons_the_remaining_chunks(workers):
    done, tables = [], resamples("thyrion", 2000)

    def task(chunk):
        if chunk.start == 3:
            _thread.interrupt_main()
        done.append(cc.fit_many(tables, "delaporte", 1))

    with pytest.raises(KeyboardInterrupt):
        chunks.run_chunks(task, 2000, 1, workers, "fitting")
    assert len(done) < 1000


def test_an_error_in_any_thread_reaches_the_caller():
    tables = resamples("thyrion", 500)

    def task(chunk):
        if threading.current_thread() is not threading.main_thread():
            raise MemoryError
        cc.fit_many(tables, "delaporte", 1)

    with pytest.raises(MemoryError):
        chunks.run_chunks(task, 5000, 1, 2, "fitting")


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(terminal, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(sys, "stderr", Stream())
    monkeypatch.setattr(chunks, "_QUIET_SECONDS", -1)
    cc.fit(cc.datasets.load("thyrion"), "negbin").bootstrap(100)
    assert ("bootstrap samples:   0%" in sys.stderr.getvalue()) == terminal
