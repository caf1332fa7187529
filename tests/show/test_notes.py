import math

import pytest

import claimcounts as cc
from claimcounts._words import Doubt

NO_ZEROS = {1: 2900, 2: 1800, 3: 700, 4: 150, 5: 30}
HEAVY = {0: 40, 1: 15, 2: 8, 3: 5, 5: 5, 9: 4, 20: 4, 60: 3, 400: 2, 3000: 1}
FROM_TWO = {2: 180, 3: 70, 4: 30, 5: 12, 6: 8, 9: 2}


def doubts(result):
    return [note for note in result.notes if isinstance(note, Doubt)]


@pytest.mark.parametrize(
    ("table", "zeros", "cure"),
    [
        (NO_ZEROS, "observed", 'zeros="truncated"'),
        (FROM_TWO, "observed", "within=(2, None)"),
        (FROM_TWO, "truncated", "within=(2, None)"),
        (FROM_TWO, "distorted", "within=(2, None)"),
        ([60, 140, 210, 230], "observed", "within=(None, 3)"),
        ([60_000, 4000], "observed", "open_last=True"),  # a flag, not a count
    ],
)
def test_empty_classes_that_the_fit_expects_are_doubted_first(table, zeros, cure):
    fits = cc.compare(cc.Counts(table), ["poisson", "negbin"], zeros=zeros)
    for result in (fits, fits["poisson"]):
        assert any(cure in doubt for doubt in doubts(result))
        assert str(result).startswith("Warning: No policy")
        assert result._repr_html_().startswith('<p class="doubt">')
    assert "holds only if" in fits.verdict


def test_the_doubt_counts_the_zeros_that_the_fit_expects():
    expected = 5580 * math.exp(-9350 / 5580)
    assert f"expects {expected:,.0f} such" in doubts(cc.fit(cc.Counts(NO_ZEROS), "poisson"))[0]


@pytest.mark.parametrize("model", ["poisson", "geometric", "negbin"])
def test_no_doubt_where_nothing_is_missing(model):
    totals = cc.Counts.from_observations([204, 226, 219, 226, 214, 240, 199, 251])
    assert not doubts(cc.fit(totals, model))
    assert not doubts(cc.fit(cc.datasets.load("thyrion"), model))
    assert not doubts(cc.fit(cc.Counts(NO_ZEROS), model, zeros="truncated"))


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
