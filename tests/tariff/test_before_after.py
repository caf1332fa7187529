"""Calibration, CURE tests, before-after studies, and the page of a safety performance function."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from highway import ROADS, SPF, roads
from scipy import integrate, stats
from support import close

import claimcounts as cc

BEFORE = {"site": [1, 2], "crashes": [9, 5], "exposure": [3, 3]}
AFTER = {"site": [2, 1], "crashes": [3, 2], "exposure": [2, 2]}
BY_SITE = {"exposure": "Length", "policy": "Site"}


def given(model="negbin", policy="site", zeros="observed", **shape):
    fixed = {"Intercept": 0, **(shape or {"r": 2})}
    return cc.regress("crashes ~ 1", BEFORE, model, policy=policy, zeros=zeros, fixed=fixed)


def words_of(page):
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.S))


def test_hauers_estimator_by_hand():
    # The weights are 0.4, so the sites expect 6.6 and 4.2 before, and two thirds of that after.
    study = given().before_after(BEFORE, AFTER)
    assert (study.observed, study.expected, study.variance) == close((5, 7.2, 2.88))
    assert (study.cmf, study.stderr) == close((0.657895, 0.31508), 1e-5)
    assert study.naive == close(5 / (14 * 2 / 3))
    assert (*study.sites["expected_before"], *study.sites["observed"]) == close((6.6, 4.2, 2, 3))
    assert (study.low, study.high) == close(stats.f.ppf([0.025, 0.975], 11, 36) * 5.5 / 7.2)


@pytest.mark.parametrize(
    ("model", "shape", "prior"),
    [
        ("pig", {"beta": 0.5}, stats.invgauss(0.5, scale=2)),
        ("delaporte", {"gamma": 0.4, "alpha": 1.5}, stats.gamma(1.5, 0.4, 0.4)),
        ("negbin", {"r": 2, "inflation": 0.3}, stats.gamma(2, scale=0.5)),
    ],
)
def test_each_family_uses_its_own_posterior(model, shape, prior):
    idle = shape.get("inflation", 0)

    def moment(claims, power):
        def weighted(z):
            return z ** (claims + power) * np.exp(-3 * z) * prior.pdf(z)

        return (1 - idle) * integrate.quad(weighted, prior.support()[0], 40)[0] + idle * (
            claims + power == 0
        )

    first, second = (np.array([moment(k, n) / moment(k, 0) for k in (9, 0)]) for n in (1, 2))
    tariff = given(model, zeros="inflated" if idle else "observed", **shape)
    study = tariff.before_after(BEFORE | {"crashes": [9, 0]}, AFTER)
    assert (study.expected, study.variance) == close(
        (2 * first.sum(), 4 * (second - first**2).sum()), 1e-6
    )


def test_a_study_follows_traffic_weights_and_each_sites_k():
    spf = cc.regress(SPF, ROADS, overdispersion="offset(-log(Length))", **BY_SITE)
    before, after = ROADS[:30], ROADS[250:280].sample(frac=1, random_state=0)
    k, mean = spf.overdispersion(before), spf.predict(before)
    weight, ratio = 1 / (1 + k * mean), 2 * spf.predict(after.sort_index()) / mean
    expected = weight * mean + (1 - weight) * before.Crashes
    study = spf.before_after(before.assign(n=1), after.assign(n=2), weights="n")
    assert study.expected == close(expected @ ratio)
    assert study.variance == close(ratio**2 * (1 - weight) @ expected)
    assert study.observed == 2 * after.Crashes.sum()


def test_no_crashes_afterwards_and_no_overdispersion():
    study = given(r=np.inf).before_after(BEFORE, AFTER | {"crashes": [0, 0]})
    assert (study.cmf, study.low, study.expected) == (0, 0, close(4))
    assert study.high == close(stats.chi2.ppf(0.975, 1) / 8)
    assert "no weight to a site's own record" in str(study).replace("\n         ", " ")


def test_a_site_in_one_period_is_named():
    after = AFTER | {"site": ["1.0", "7"]}
    with pytest.raises(cc.InputError, match=r"only before: '2'; 1 site has rows only after: '7'"):
        given().before_after(BEFORE, after)
    study = given().before_after(BEFORE, after, drop_unmatched=True)
    assert (study.observed, study.expected) == close((3, 4.4))
    assert "only before: '2'" in study.notes[0]
    for tariff, after, words in [
        (given(policy=None), AFTER, "matched by a key"),
        (given(), AFTER | {"site": [8, 9]}, "no site is in both"),
        (given(), AFTER | {"exposure": [2, 0]}, "after: .* has claims but no exposure"),
        (given(), {"site": [1, 2], "crashes": [0, 0]}, "after: .*exposure"),
    ]:
        with pytest.raises(cc.InputError, match=words):
            tariff.before_after(BEFORE, after)
    assert given(policy=None).before_after(BEFORE, AFTER, policy="site").expected == close(7.2)


def test_the_command_and_its_report(cli):
    given().save("spf.json")
    for name, rows in (("before.csv", BEFORE), ("after.csv", AFTER)):
        pd.DataFrame(rows).replace({"site": {1: "<b>x"}}).to_csv(name, index=False)
    files = "before-after", "spf.json", "before.csv", "after.csv"
    assert cli(*files, "--json", "--report", "study.html")[1]["cmf"] == close(0.657895, 1e-6)
    with open("study.html", encoding="utf-8") as file:
        page = file.read()
    assert "<b>x" not in page
    assert re.search("cannot tell whether.*a fall of 34%.*about 7.2", words_of(page), re.S)
    assert cli(*files, "--report", "before.csv")[0] == 2


def test_calibration_is_observed_over_predicted():
    predicted = ROADS.AADT * ROADS.Length * 365e-6 * np.exp(-0.312)
    factor, sites = ROADS.Crashes.sum() / predicted.sum(), ROADS.Site
    misses = (ROADS.Crashes - factor * predicted).groupby(sites).sum()
    typed = "Crashes ~ offset(log(AADT * 365e-6)) + offset(-0.312)"
    held = {"Intercept": np.log(365e-6) - 0.312, "log(AADT)": 1, "r": 1e3}
    for tariff in (
        cc.regress(typed, ROADS, "poisson", **BY_SITE),
        cc.regress(SPF, ROADS, fixed=held, **BY_SITE),
    ):
        found = tariff.calibration()
        assert (found.factor, found.stderr) == close(
            (factor, np.sqrt(misses @ misses) / predicted.sum())
        )
        assert f"Calibration factor {factor:.3f}" in str(tariff)
        assert tariff.calibration(ROADS[:250]).predicted == close(predicted[:250].sum())
    wide = cc.regress(SPF, ROADS, fixed=held | {"r": 0.1}, **BY_SITE).calibration()
    means = factor * predicted.groupby(sites).sum()
    assert wide.stderr == close(np.sqrt((means + 10 * means**2).sum()) / predicted.sum())


def test_the_cure_test_holds_its_size_and_matches_the_picture():
    tests = [cc.regress(SPF, roads(150, 3, seed), **BY_SITE).cure_tests() for seed in range(20)]
    assert sum(table["pvalue"][1] < 0.05 for table in tests) <= 3
    straight = cc.regress("Crashes ~ AADT", ROADS[:90], **BY_SITE)
    residuals = (ROADS.Crashes[:90] - straight.predict(ROADS[:90])).groupby(ROADS.AADT)
    variance = residuals.apply(lambda r: r @ r).cumsum()
    band = 2 * np.sqrt(variance * (1 - variance / variance.iloc[-1]))
    outside = np.average(
        (residuals.sum().cumsum().abs() > band)[:-1], weights=residuals.size()[:-1]
    )
    assert outside > 0
    assert straight.cure_tests()["outside"][1] == close(outside)


def test_the_report_opens_with_the_function_k_the_sites_and_the_verdict():
    formula = "Crashes ~ log(AADT) + Area + I(Year + 2016)"
    spf = cc.regress(formula, ROADS, overdispersion="offset(-log(Length))", **BY_SITE)
    opening = words_of(re.search('<div class="finding">.*?</div>', cc.report(spf), re.S)[0])
    equation = re.search("Predicted crashes = (.*)", opening)[1]
    for old, new in ("×", "*"), ("^", "**"), (" if Area is urban", " ** (Area == 'urban')"):
        equation = equation.replace(old, new)
    assert eval(equation, {"exp": np.exp, **ROADS}).to_numpy() == close(spf.predict(ROADS), 0.01)
    assert f"k = {1 / spf.params['r']:.3f} × (1 / Length)" in opening
    worst = spf.experience(ROADS).sort("excess", descending=True)
    assert f"Look first at sites {worst['policy'][0]}, " in opening
    assert f"estimate is {worst['expected'][0] * worst['factor'][0]:.1f}" in opening
    assert "CURE" not in opening
    wrong = cc.regress("Crashes ~ offset(2 * log(AADT))", ROADS, **BY_SITE)
    assert "of the CURE plot by AADT is outside its band" in cc.report(wrong)


@pytest.mark.parametrize("terms", [None, "offset(-log(Length))"])
def test_the_interval_adds_the_standard_errors_of_the_function(terms):
    spf = cc.regress(SPF, ROADS, overdispersion=terms, **BY_SITE)
    before = ROADS[:250].nlargest(20, "Crashes")
    after = ROADS[250:][ROADS.Site[250:].isin(before.Site)].set_index("Site").loc[before.Site]
    study = spf.before_after(before, after.reset_index())

    def expected(intercept, power, log_k):
        k = np.exp(log_k) / (before.Length if terms else 1)
        past, later = (np.exp(intercept) * r.AADT**power * r.Length for r in (before, after))
        return later.to_numpy() @ ((1 + k * before.Crashes) / (1 + k * past))

    at = np.array([*spf.coefficients.values(), *spf.overdispersion_coefficients.values()])
    *rate, k = ((expected(*at + step) - expected(*at - step)) / 2e-6 for step in 1e-6 * np.eye(3))
    variance = (
        study.variance + rate @ spf.cov @ rate + (k * spf.overdispersion_stderr["Intercept"]) ** 2
    )
    ratio = stats.f(2 * study.observed + 1, 2 * study.expected**2 / variance)
    wanted = ratio.ppf([0.025, 0.975]) * (study.observed + 0.5) / study.expected
    assert (study.low, study.high) == close(wanted, 1e-5)


def network(seed, shock=0.0, size=600, rate=1.0):
    """Return three years of sites, and the worst tenth of them in those years and three more."""
    rng = np.random.default_rng(seed)
    sites = pd.DataFrame({"Site": range(size), "Length": rng.uniform(0.5, 2, size)})
    sites["Shoulder"] = rng.choice(["narrow", "wide"], size)
    sites["mean"] = rate * sites.Length * rng.gamma(2.5, 0.4, size)
    sites["mean"] *= np.where(sites.Shoulder == "wide", 0.7, 1)
    rows = sites.merge(pd.DataFrame({"Year": range(6)}), how="cross")
    rows["AADT"] = 5000 * 1.02**rows.Year * rng.uniform(0.9, 1.1, size)[rows.Site]
    shocks = rng.gamma(1 / shock, shock, len(rows)) if shock else 1
    rows["Crashes"] = rng.poisson(rows["mean"] * shocks)
    past = rows[rows.Year < 3]
    treated = rows[rows.Site.isin(past.groupby("Site").Crashes.sum().nlargest(size // 10).index)]
    return past, treated[treated.Year < 3], treated[treated.Year >= 3]


@pytest.mark.parametrize("values", [("narrow", "wide"), (0, 1), (0.5, 2.5)])
@pytest.mark.parametrize("years", [1, 3])
def test_a_treatment_that_is_a_column_is_named(values, years):
    past, before, after = (
        rows.assign(Shoulder=np.where(rows.Shoulder == "narrow", *values)) for rows in network(0)
    )
    spf = cc.regress("Crashes ~ log(AADT) + Shoulder + Year", past, **BY_SITE)
    before, after = (rows[rows.Year % 3 < years] for rows in (before, after[::-1]))
    with_old_values = spf.before_after(before, after)
    assert not any("changes from before" in note for note in with_old_values.notes)
    note = spf.before_after(before, after.assign(Shoulder=values[1])).notes[-1]
    assert (
        f"after: Shoulder at {before[before.Shoulder == values[0]].Site.nunique()} sites." in note
    )
    assert f"the CMF is {with_old_values.cmf:.3f}." in note


def warns_of_shocks(tariff, before, after):
    return any("year to year" in note for note in tariff.before_after(before, after).notes)


def test_yearly_shocks_are_found_and_seldom_imagined(tmp_path):
    found = {0.0: 0, 0.3: 0}
    for shock in found:
        for seed in range(12):
            past, before, after = network(seed, shock)
            spf = cc.regress("Crashes ~ Shoulder", past, **BY_SITE)
            found[shock] += warns_of_shocks(spf, before, after)
    assert found[0.0] <= 2
    assert found[0.3] == 12
    totals = [
        rows.groupby(["Site", "Shoulder"], as_index=False)[["Crashes", "Length"]].sum()
        for rows in (before, after)
    ]
    assert warns_of_shocks(spf, *totals)  # from the fitted rows
    spf.save(tmp_path / "spf.json")
    assert warns_of_shocks(cc.load(tmp_path / "spf.json"), before, after)  # from the study's


def test_the_test_for_shocks_has_the_multinomials_moments():
    # Every way to deal a site's 4 crashes to years whose chances are 0.1, 0.3 and 0.6.
    chances = np.array([0.1, 0.3, 0.6])
    ways = np.array([(a, b, 4 - a - b) for a in range(5) for b in range(5 - a)])
    pearson = ((ways - 4 * chances) ** 2 / (4 * chances)).sum(axis=1)
    weights = stats.multinomial.pmf(ways, 4, chances)
    mean, variance = weights @ pearson, np.cov(pearson, aweights=weights, ddof=0)
    wanted = stats.gamma.sf(8 * pearson[3], 8 * mean**2 / variance, scale=variance / mean)
    before = {"site": np.repeat(range(8), 3), "crashes": [*ways[3]] * 8, "exposure": [*chances] * 8}
    after = {"site": range(8), "crashes": [2] * 8, "exposure": [1] * 8}
    assert wanted < 0.025
    assert f"a p-value of {wanted:.3f}" in given().before_after(before, after).notes[-1]


def test_the_empirical_bayes_estimate_has_its_own_name():
    table = given().experience(BEFORE)
    assert (*table["expected"], *table["empirical_bayes"]) == close((3, 3, 6.6, 4.2))
    page = words_of(cc.report(cc.regress(SPF, ROADS, **BY_SITE)))
    assert "Empirical Bayes estimate" in page
    assert "Expected (empirical Bayes)" not in page


@pytest.mark.parametrize(
    "options", [{"fixed": {"r": 1 / 0.236}}, {"model": "pig"}, {"zeros": "inflated"}]
)
def test_sites_are_ranked_by_the_calibration_that_is_announced(options, tmp_path):
    typed = "Crashes ~ offset(log(AADT * 365e-6) - 0.312)"
    spf = cc.regress(typed, ROADS, overdispersion="offset(-log(Length))", **options, **BY_SITE)
    published = (ROADS.AADT * ROADS.Length * 365e-6 * np.exp(-0.312)).groupby(ROADS.Site).sum()
    wanted = (published * ROADS.Crashes.sum() / published.sum()).to_numpy()
    assert spf.predict(ROADS).sum() != close(wanted.sum(), 1e-3)  # maximum likelihood stays
    spf.save(tmp_path / "spf.json")
    for each in (spf, cc.load(tmp_path / "spf.json")):
        assert each.experience(ROADS)["expected"] == close(wanted)
        assert each.before_after(ROADS, ROADS).sites["predicted_before"] == close(wanted)
    worst = wanted[spf.experience(ROADS)["excess"].argmax()]
    assert f"where the function predicts {worst:.1f}" in words_of(cc.report(spf))


@pytest.mark.parametrize(
    "terms", ["offset(-log({}))", "log({}) + Area", "Area:{}", "bands({}, [1])"]
)
def test_a_site_whose_length_changes_has_the_k_of_its_mean_length(terms):
    rows = ROADS.assign(Length=ROADS.Length * (1 + 0.3 * ROADS.Year * (ROADS.Site % 5 == 0)))
    rows["Mean"] = rows.groupby("Site").Length.transform("mean")
    found, wanted = (
        cc.regress(SPF, rows, overdispersion=terms.format(name), **BY_SITE)
        for name in ("Length", "Mean")
    )
    assert found.loglik == close(wanted.loglik)
    assert found.experience(rows)["factor"] == close(wanted.experience(rows)["factor"], 1e-6)
    assert "Length changes between the rows of a site" in " ".join(found.notes)
    assert "changes between" not in " ".join(wanted.notes)
