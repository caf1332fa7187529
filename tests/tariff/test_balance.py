"""balance=True: the Poisson's means, and each family's shape at those means."""

from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from districts import districts
from scipy import optimize, stats

import claimcounts as cc
from claimcounts._cli.main import main
from claimcounts._glm import balance

MODELS = ["poisson", "geometric", "negbin", "pig", "delaporte"]
PLAIN, PENALISED = "claims ~ power + use", "claims ~ smooth(age) + power + credible(district)"
ROWS = districts(size=1500, levels=90, k=0.6, rate=2)
MATRIX = np.column_stack([np.ones(len(ROWS)), ROWS["power"], ROWS["use"] == "work"])


@pytest.mark.parametrize("formula", [PLAIN, PENALISED])
@pytest.mark.parametrize(
    "options",
    [{}, {"policy": "key"}, {"zeros": "inflated"}, {"overdispersion": "use"}, {"cluster": "key"}],
)
def test_every_family_expects_the_claims_of_its_rows(formula, options):
    fits = cc.regress(formula, ROWS, MODELS, balance=True, **{"policy": "none"} | options)
    for fit in fits:
        assert fit.predict(ROWS).sum() == pytest.approx(ROWS["claims"].sum(), rel=1e-7)
        assert fit.predict(ROWS) == pytest.approx(fits["poisson"].predict(ROWS), rel=1e-12)
        assert fit.stderr["power"] > 0


@pytest.mark.parametrize("policy", ["none", "key"])
def test_the_shape_and_the_sandwich_are_those_of_the_formulas(policy):
    fit = cc.regress(PLAIN, ROWS, balance=True, policy=policy)
    mean = cc.regress(PLAIN, ROWS, "poisson", policy=policy).predict(ROWS)
    unit = ROWS["key"] if policy == "key" else ROWS.index
    totals = pd.DataFrame(np.c_[ROWS["claims"], mean[:, None] * MATRIX]).groupby(unit).sum().values
    claims, u = totals[:, 0], totals[:, 1:]
    best = optimize.minimize_scalar(
        lambda r: -stats.nbinom.logpmf(claims, r, r / (r + u[:, 0])).sum(), bounds=(0.1, 20)
    )
    assert fit.params["r"] == pytest.approx(best.x, rel=1e-4)
    bread = np.linalg.inv(MATRIX.T * mean @ MATRIX)
    errors = np.sqrt((bread + bread @ u.T @ u @ bread / best.x).diagonal())
    assert fit.stderr["power"] == pytest.approx(errors[1], rel=1e-4)
    assert fit.term_tests()["statistic"][0] == pytest.approx(
        (fit.coefficients["power"] / errors[1]) ** 2, rel=1e-3
    )


def test_a_penalised_sandwich_is_the_quasi_poissons_covariance_if_the_means_are_alike(monkeypatch):
    # Then m + k m**2 is a multiple of m, and the observed variance is the family's too.
    rng, level = np.random.default_rng(0), np.arange(20_000) % 100
    risk = np.where(level % 2, 0.93, 1.07) * rng.gamma(2, 0.5, len(level))
    rows = {"claims": rng.poisson(2 * risk), "level": level, "x": rng.normal(size=len(level))}
    fit = partial(cc.regress, "claims ~ x + credible(level)", rows, balance=True)
    whole, robust = fit(), fit(robust=True)
    monkeypatch.setattr(balance, "MOST_SAVED", 10)
    assert fit().stderr == pytest.approx(whole.stderr, rel=0.04)  # as 1 + k m varies by that much
    assert robust.stderr["x"] == pytest.approx(whole.stderr["x"], rel=0.05)
    assert whole.stderr["x"] == pytest.approx(len(level) ** -0.5, rel=0.05)  # as 1 / m + k = 1


def test_overdispersion_is_not_taken_for_detail():
    rows = districts(size=3000, levels=90, between=0, k=1, rate=10)
    plain, balanced = (
        cc.regress(PENALISED, rows, "poisson", policy="key", balance=each).terms()["df"][-1]
        for each in (False, True)
    )
    assert balanced < 15 < 70 < plain


@pytest.mark.parametrize("k", [0, 0.5])
def test_thin_levels_do_not_take_up_the_overdispersion(k):
    rng, level = np.random.default_rng(0), np.arange(40_000) // 5  # one claim a level
    risk = rng.lognormal(0, 0.5, 8000)[level] * (rng.gamma(1 / k, k, len(level)) if k else 1)
    rows = {"claims": rng.poisson(0.2 * risk), "level": level}
    fit = cc.regress("claims ~ credible(level)", rows, balance=True)
    assert 1 / fit.params["r"] == pytest.approx(k, abs=0.1)


def test_weights_partitions_fixed_values_files_and_folds(tmp_path):
    named = {"balance": True, "policy": "none", "fixed": {"power": 0.3, "r": 2}}
    twice = pd.concat([ROWS, ROWS])
    fit = cc.regress(PENALISED, twice, **named)
    assert (fit.coefficients["power"], fit.params["r"], fit.stderr["power"]) == (0.3, 2, 0)
    for same in (
        cc.regress(PENALISED, ROWS.assign(copies=2), weights="copies", **named),
        cc.regress(PENALISED, dd.from_pandas(twice, npartitions=2), **named),
    ):
        assert same.stderr == pytest.approx(fit.stderr, rel=1e-3)
        assert same.loglik == pytest.approx(fit.loglik)
    fit.save(tmp_path / "tariff.json")
    loaded = cc.load(tmp_path / "tariff.json")
    assert np.array_equal(loaded.predict(ROWS), fit.predict(ROWS))
    assert loaded.to_dict()["balanced"]
    scores = [
        cc.regress(PLAIN, ROWS, m, balance=True, policy="none").validate() for m in MODELS[:3]
    ]
    assert len({each.to_dict()["gini"] for each in scores}) == 1  # the folds are balanced too


def test_what_has_no_meaning_is_refused(tmp_path, capsys):
    ROWS.to_csv(path := tmp_path / "rows.csv", index=False)
    assert (
        main(["regress", str(path), "--formula", PLAIN, "--balance", "--zeros", "truncated"]) == 2
    )
    assert "cannot be balanced" in capsys.readouterr().err
    fits = cc.regress(PLAIN, ROWS, ["poisson", "negbin"], balance=True, policy="none")
    with pytest.raises(cc.InputError, match="not a maximum likelihood fit"):
        cc.lr_test(fits["poisson"], fits["negbin"])
