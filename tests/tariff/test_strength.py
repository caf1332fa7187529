"""The strength of terms, and what the rows say along a number."""

import numpy as np
import pandas as pd
from support import close

import claimcounts as cc
from claimcounts._results.tariff import fitted_model_of
from claimcounts._tariff.effects import linearity_test, profile_of, rank_terms
from claimcounts._tariff.sums import term_std_devs
from claimcounts._tariff.tables import fitted_rows

rng = np.random.default_rng(5)
ROWS = pd.DataFrame(
    {
        "zone": rng.choice(list("ABC"), 4000),
        "age": rng.integers(18, 80, 4000),
        "last": rng.normal(0, 0.3, 4000),
        "exposure": rng.uniform(0.2, 2, 4000),
        "copies": rng.integers(1, 4, 4000),
    }
)
ROWS["claims"] = rng.poisson(ROWS.exposure * np.exp(0.4 * (ROWS.zone == "B") - ROWS.age / 50))


def test_a_terms_std_dev_is_that_of_the_rates_when_only_its_column_varies(tmp_path):
    formula = "claims ~ zone + spline(age, 3) + offset(last)"
    tariff = cc.regress(formula, ROWS, "poisson", exposure="exposure", weights="copies")
    tariff.save(tmp_path / "t.json")
    wanted = {}
    for term, column in (("zone", "zone"), ("spline(age, 3)", "age"), ("offset(last)", "last")):
        constant = ROWS.assign(**{c: ROWS[c][0] for c in ("zone", "age", "last") if c != column})
        logs = np.log(tariff.rate(constant))
        wanted[term] = np.cov(logs, aweights=ROWS.exposure * ROWS.copies, ddof=0) ** 0.5
    for one in (tariff, cc.load(tmp_path / "t.json")):
        assert term_std_devs(fitted_model_of(one)) == close(wanted, 1e-9)


def test_a_level_with_no_claims_leaves_the_std_dev_finite():
    rows = {"zone": list("AABBC"), "claims": [1, 1, 4, 4, 0]}
    std_devs = term_std_devs(fitted_model_of(cc.regress("claims ~ zone", rows, "poisson")))
    assert std_devs == close({"zone": np.log(2)}, 1e-9)


def ranked(formula, rows, model="poisson", **options):
    fitted_model = fitted_model_of(cc.regress(formula, rows, model, **options))
    return rank_terms(fitted_model, fitted_rows(fitted_model))


def test_the_score_test_of_linearity_is_pearsons_statistic():
    # R: sum(residuals(glm(c(30, 60, 50, 90) ~ I(0:3), poisson), "pearson")^2), for totals by x.
    # Every row has its total's share, so the model's variance is the larger, and is the one used.
    rows = {"x": np.repeat(range(4), 10), "claims": np.repeat([3, 6, 5, 9], 10)}
    fitted = fitted_rows(fitted_model_of(cc.regress("claims ~ x", rows, "poisson")))
    found = linearity_test(fitted, profile_of(fitted, "x"), fitted.columns["x"], 0.0, None)
    assert (found.statistic, found.df) == (close(7.36782781, 1e-6), 2)
    assert (found.low, found.high) == (1, 1)


def test_nonlinearity_is_found_where_it_is_and_a_true_line_has_none():
    assert not any(term.nonlinearity for term in ranked("claims ~ zone + age", ROWS).terms)
    bent = ROWS.assign(claims=ROWS.claims + 2 * (ROWS.age == 18))
    (found,) = (
        term.nonlinearity for term in ranked("claims ~ zone + age", bent).terms if term.nonlinearity
    )
    assert (found.low, found.high) == (18, 18) and found.ratio > 1.5


def test_a_polynomial_is_one_curve():
    formula = "claims ~ age + I(age^2)"
    (both,), tariff = ranked(formula, ROWS).terms, cc.regress(formula, ROWS, "poisson")
    (curve,), rates = both.partial_effects, tariff.rate({"age": both.partial_effects[0].values})
    assert curve.relativity / curve.relativity[0] == close(rates / rates[0], 1e-9)
    logs = np.log(tariff.rate(ROWS))
    assert both.std_dev == close(np.cov(logs, aweights=ROWS.exposure, ddof=0) ** 0.5, 1e-9)
    assert both.pvalue < 1e-20


def test_rows_that_err_together_make_no_nonlinearity():
    rng, sites = np.random.default_rng(1), np.repeat(range(150), 30)
    x, risk = rng.uniform(0, 1, 150)[sites], rng.gamma(1, 1, 150)[sites]
    rows = {"site": sites, "x": x, "claims": rng.poisson(risk * np.exp(x))}
    assert ranked("claims ~ x", rows, policy="none").terms[0].nonlinearity
    assert not ranked("claims ~ x", rows, "negbin", policy="site").terms[0].nonlinearity


def test_weights_give_what_copies_give():
    rows = ROWS.assign(claims=ROWS.claims + (ROWS.age > 70))
    copied = ranked("claims ~ age", rows.loc[rows.index.repeat(rows.copies)])
    weighted = ranked("claims ~ age", rows, exposure="exposure", weights="copies")
    assert weighted.typical.values == copied.typical.values
    assert weighted.terms[0].nonlinearity == close(tuple(copied.terms[0].nonlinearity), 1e-6)
