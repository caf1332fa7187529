import math
from pathlib import Path

import numpy as np
import pytest

import claimcounts as cc
from claimcounts._base.words import WarningNote

NO_ZEROS = {1: 2900, 2: 1800, 3: 700, 4: 150, 5: 30}
HEAVY = {0: 40, 1: 15, 2: 8, 3: 5, 5: 5, 9: 4, 20: 4, 60: 3, 400: 2, 3000: 1}
FROM_TWO = {2: 180, 3: 70, 4: 30, 5: 12, 6: 8, 9: 2}


def warnings_of(result):
    return [note for note in result.notes if isinstance(note, WarningNote)]


@pytest.mark.parametrize(
    ("table", "zeros", "remedy"),
    [
        (NO_ZEROS, "observed", 'zeros="truncated"'),
        (FROM_TWO, "observed", "within=(2, None)"),
        (FROM_TWO, "truncated", "within=(2, None)"),
        (FROM_TWO, "distorted", "within=(2, None)"),
        ([60, 140, 210, 230], "observed", "within=(None, 3)"),
        ([60_000, 4000], "observed", "open_last=True"),  # a flag, not a count
    ],
)
def test_empty_classes_that_the_fit_expects_get_the_first_warning(table, zeros, remedy):
    fits = cc.compare(cc.Counts(table), ["poisson", "negbin"], zeros=zeros)
    for result in (fits, fits["poisson"]):
        assert any(remedy in doubt for doubt in warnings_of(result))
        assert str(result).startswith("Warning: No policy")
        assert result._repr_html_().startswith('<p class="doubt">')
    assert "holds only if" in fits.verdict


def test_the_warning_counts_the_zeros_that_the_fit_expects():
    expected = 5580 * math.exp(-9350 / 5580)
    assert f"expects {expected:,.0f} such" in warnings_of(cc.fit(cc.Counts(NO_ZEROS), "poisson"))[0]


@pytest.mark.parametrize("model", ["poisson", "geometric", "negbin"])
def test_no_warning_where_nothing_is_missing(model):
    totals = cc.Counts.from_observations([204, 226, 219, 226, 214, 240, 199, 251])
    assert not warnings_of(cc.fit(totals, model))
    assert not warnings_of(cc.fit(cc.datasets.load("thyrion"), model))
    assert not warnings_of(cc.fit(cc.Counts(NO_ZEROS), model, zeros="truncated"))


@pytest.mark.parametrize("zeros", ["observed", "truncated"])
def test_an_infinite_mean_is_noted_and_in_the_verdict(zeros):
    fits = cc.compare(cc.Counts(HEAVY), ["negbin", "nb-lindley"], zeros=zeros)
    assert fits.best.dist.mean() == math.inf
    assert any("infinite mean" in note for note in fits.best.notes)
    assert any(note.startswith("nb-lindley") and "infinite mean" in note for note in fits.notes)
    assert "infinite mean; the best with a finite one is the negative binomial" in fits.verdict


def test_an_infinite_variance_is_noted():
    fit = cc.fit(cc.datasets.load("thyrion"), "nb-lindley", fixed={"theta": 1.5})
    assert any("infinite variance" in note for note in fit.notes)


def test_why_the_rate_is_not_claims_over_exposure():
    counts = cc.Counts.from_observations([0, 9, 1, 0, 4], [1, 0.5, 20, 2, 1])
    text = " ".join(str(cc.fit(counts, "negbin")).split())
    assert f"claims over exposure, {14 / 24.5:.4f}, because the fit allows for differences" in text
    assert "differs" not in str(cc.fit(counts, "poisson"))


def test_an_empty_p_value_has_its_reason():
    assert "too few classes" in str(cc.compare(cc.Counts([70, 20, 10]), ["poisson", "negbin"]))
    assert "too few policies" in str(cc.compare(cc.Counts([3, 2, 1]), ["poisson", "negbin"]))


def test_the_verdict_sees_what_the_pooled_chi_square_misses():
    rng = np.random.default_rng(0)
    years = rng.lognormal(3, 2, 150)
    counts = cc.Counts.from_observations(rng.poisson(years * rng.gamma(20, 0.05, 150)), years)
    fits = cc.compare(counts, ["poisson"])
    assert fits.best.chi_square().pvalue > 0.05
    assert "claims vary more than it allows" in fits.verdict
    claims, mean = counts.claims, counts.exposure * counts.mean
    pearson = ((claims - mean) ** 2 / mean).sum() / 149
    assert fits.to_dict()["fits"][0]["checks"]["dispersion"]["statistic"] == pytest.approx(pearson)
    assert "reject" not in cc.compare(counts, ["poisson", "negbin"]).verdict
    assert fits.plot(kind="residuals").axes[0].get_ylabel() == "Randomised quantile residual"


def test_bands_ranges_and_broken_weights_are_shown_as_they_are(cli):
    bands = cc.Counts({0: 500.5, 1: 210, 2: 90, "3-5": 70, "6-10": 14, "11+": 3})
    text = str(cc.fit(bands, "negbin"))
    assert all(part in text for part in ("887.50 policies", "\n3-5 ", "\n11+ ", " 500.5 "))
    Path("t.csv").write_text(
        "claims,policies\n" + "".join(f"{k},{n}\n" for k, n in FROM_TWO.items())
    )
    (fit,) = cli("fit", "t.csv", "--model", "negbin", "--within", "2:", "--json")[1]["fits"]
    assert (fit["within"], fit["chi_square"]["cells"][0]) == ([2, None], "2")
    assert fit["params"] == pytest.approx({"r": 0.612389, "mu": 0.514651}, rel=1e-5)
    _, out, err = cli("fit", "t.csv", "--model", "poisson", "--within", "2:5")
    assert err.startswith("Warning: The 10 policies outside the range")
    assert ("\n5 " in out, "5+" in out) == (True, False)
    assert "no range of counts" in cli("fit", "t.csv", "--within", "2")[2]
