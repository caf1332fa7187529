import json

import numpy as np
import pytest
from matplotlib import pyplot
from support import THYRION, close

import claimcounts as cc
from benchmarks.robustness import random_table

FITS = cc.compare(THYRION, ["negbin", "delaporte"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_the_rootogram_hangs_from_the_best_fit():
    figure, (left, right) = pyplot.subplots(1, 2)
    assert FITS.plot([left, right]) is figure
    bars = left.patches
    assert [bar.get_height() ** 2 for bar in bars] == close(THYRION.table)
    tops = [(bar.get_y() + bar.get_height()) ** 2 for bar in bars[:3]]
    assert tops == pytest.approx([7837.40, 1326.16, 222.76], abs=0.005)  # as Ruohonen prints them
    assert right.get_yscale() == "log"
    assert [line.get_label() for line in right.lines] == ["Delaporte", "Negative binomial"]


def test_choice_of_axes():
    assert len(FITS[0].plot().axes) == 2
    ax = pyplot.subplots()[1]
    FITS[0].plot(ax, kind="log")
    assert ax.get_yscale() == "log"
    with pytest.raises(cc.InputError, match="Axes"):
        FITS[0].plot("out.png")


def test_jupyter_tables():
    for result in (FITS, FITS[0], FITS[0].bonus_malus(), cc.bayes([3, 19])):
        assert "<table>" in result._repr_html_()


def test_the_report_has_every_part():
    page = cc.report(FITS)
    for part in ("Prefer the Delaporte", "9,461", "95% interval", "Bonus-malus", "data:image/png"):
        assert part in page


@pytest.mark.parametrize(
    "table",
    [[10], [0, 1], [4, 20], {5000: 1, 5100: 2}, {0: 50, 900: 1}, *map(random_table, range(4))],
)
@pytest.mark.parametrize("zeros", ["observed", "truncated", "distorted", "inflated"])
def test_every_fit_can_be_shown(table, zeros):
    counts = cc.Counts(table)
    if zeros in ("truncated", "distorted") and not counts.total_claims:
        with pytest.raises(cc.FitError, match="no policy has a claim"):
            cc.compare(counts, zeros=zeros)
        return
    fits = cc.compare(counts, zeros=zeros)
    json.dumps(fits.to_dict(), allow_nan=False)
    assert len(fits) == 6
    for fit in fits:
        assert "nan" not in f"{fit} {fit!r}"
        assert len(str(fit).splitlines()) < 60
        assert fit.chi_square().expected.sum() == close(fit.n)
        assert np.isfinite(fit.cov).all() or "No standard error" in fit.notes[-1]


def test_a_report_on_yearly_totals():
    counts = cc.Counts.from_observations([20400, 22600, 21900, 27000], [12820, 14550, 14551, 19420])
    page = cc.report(cc.compare(counts, ["negbin", "delaporte"]))
    assert (page.count("95% interval"), "Years" in page) == (2, False)


def test_notes_at_a_distorted_boundary():
    fit = cc.fit(cc.Counts([5000, 900, 80, 15, 5, 2, 1, 1]), "negbin", zeros="distorted")
    assert "p = 0.230741" in fit.notes[0]
    assert f"probability {5000 / 6004:.6g}" in fit.notes[1]
    assert "end at a boundary" in repr(fit.bootstrap(20, seed=1))
