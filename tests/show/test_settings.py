"""Our pictures leave Matplotlib's settings, and the user's own mathematics, as they were."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import matplotlib
import pytest
from matplotlib.figure import Figure

import claimcounts as cc
from claimcounts._show.figures import Picture, as_file

ROWS = {"$a$": ["$0-$5", "$6_$9"] * 4, "claims": [1, 2, 0, 3, 1, 2, 0, 1]}


def test_two_threads_leave_the_settings_alone():
    first_in, second_in, first_out = Event(), Event(), Event()

    def first():  # it would start before the second, and end before it
        as_file([Picture("", lambda ax: (first_in.set(), second_in.wait(0.3)))], "svg", 30)
        first_out.set()

    def second():
        first_in.wait(10)
        as_file([Picture("", lambda ax: (second_in.set(), first_out.wait(10)))], "svg", 30)

    with matplotlib.rc_context({"font.size": 23}), ThreadPoolExecutor(2) as pool:
        before = dict(matplotlib.rcParams)
        for future in [pool.submit(first), pool.submit(second)]:
            future.result()
        assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize("formula", [None, "claims ~ `$a$`"])
def test_the_user_may_write_mathematics_on_our_plot(formula):
    result = cc.regress(formula, ROWS) if formula else cc.fit(cc.Counts([70, 20, 8]), "poisson")
    figure = Figure()
    ax = figure.add_subplot()
    earlier = ax.set_title(r"$\mu$", loc="right")
    result.plot(ax=ax)
    later = [ax.set_title(r"$\lambda$"), ax.set_xlabel(r"$\lambda$"), ax.set_ylabel(r"$\lambda$")]
    figure.draw_without_rendering()
    assert earlier.get_text() == r"$\mu$"
    for text in earlier, *later:
        box = text.get_window_extent()
        assert max(box.width, box.height) < 25  # pixels: one letter, and not its source
