"""Ctrl-C must end work that would take minutes, and leave no thread computing."""

import _thread
import threading

import numpy as np
import pytest

import claimcounts as cc

YEARS = np.exp(np.linspace(-3, 3, 20_000))
LONG = {
    "open": lambda: cc.fit(
        cc.Counts.from_observations(90_000 * (YEARS > 0.1), YEARS, open_last=True), "delaporte"
    ),
    "inflated": lambda: cc.fit(
        cc.Counts.from_observations(np.round(1e5 * YEARS) * (YEARS > 0.1), YEARS[::-1]),
        "delaporte",
        zeros="inflated",
    ),
    "bootstrap": lambda: cc.fit(cc.Counts({9000: 3, 9500: 4, 12000: 2}), "delaporte").bootstrap(
        10**6, workers=2
    ),
}


@pytest.mark.timeout(60)
@pytest.mark.parametrize("name", LONG)
def test_ctrl_c(name):
    before = set(threading.enumerate())
    threading.Timer(0.4, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        LONG[name]()
    for thread in set(threading.enumerate()) - before:
        thread.join()
