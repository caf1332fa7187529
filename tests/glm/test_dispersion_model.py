"""A formula for log k, against glmmTMB and against a likelihood that is written out here."""

import json

import numpy as np
import pandas as pd
import pytest
from highway import ROADS, SPF
from scipy import stats
from support import close

import claimcounts as cc

TERMS = "log(Length) + Area"


def fit(model="negbin", terms=TERMS, rows=ROADS, formula=SPF, **options):
    options = {"exposure": "Length", "policy": "none"} | options
    return cc.regress(formula, rows, model, overdispersion=terms, **options)


# glmmTMB(Crashes ~ log(AADT) + offset(log(Length)), family = nbinom2 or truncated_nbinom2,
#         dispformula = ~ log(Length) + Area, or ~ offset(log(Length))), which models -log k.
@pytest.mark.parametrize(
    ("terms", "zeros", "loglik", "log_k", "errors"),
    [
        (TERMS, "observed", -972.6909972, [-0.48275, -1.25008, 0.69387],
         [0.061624, 0.17594, 0.18521, 0.24488]),
        (TERMS, "truncated", -775.0412024, [-0.17912, -1.27306, 0.41335],
         [0.075435, 0.22891, 0.24480, 0.31988]),
        ("offset(-log(Length))", "observed", -977.3230701, [-0.28750], [0.062012, 0.12129]),
    ],
)  # fmt: skip
def test_it_agrees_with_glmmtmb(terms, zeros, loglik, log_k, errors):
    found = fit(terms=terms, zeros=zeros)
    assert found.loglik == close(loglik)
    assert [*found.overdispersion_coefficients.values()] == pytest.approx(log_k, abs=2e-5)
    assert [found.stderr["log(AADT)"], *found.overdispersion_stderr.values()] == close(errors, 2e-4)
    assert found.aic == close(2 * (2 + len(log_k)) - 2 * loglik)
    assert found.params["r"] == close(np.exp(-log_k[0]), 1e-4)


def log_probabilities(model, claims, mean, k, gamma):
    if model == "negbin":
        return stats.nbinom.logpmf(claims, 1 / k, 1 / (1 + k * mean))
    if model == "pig":  # Willmot's closed form
        from scipy.special import gammaln, kve

        z = np.sqrt(1 + 2 * k * mean) / k
        logs = claims * np.log(mean) - gammaln(claims + 1) + 1 / k - z + np.log(2 / np.pi / k) / 2
        return logs - (claims - 0.5) * np.log(k * z) + np.log(kve(claims - 0.5, z))
    j, alpha = np.arange(claims.max() + 1)[:, None], (1 - gamma) ** 2 / k
    varying = stats.nbinom.pmf(j, alpha, alpha / (alpha + (1 - gamma) * mean))
    return np.log((varying * stats.poisson.pmf(claims - j, gamma * mean)).sum(axis=0))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("negbin", {"zeros": "inflated", "weights": "copies"}),
        ("negbin", {"policy": "Site", "weights": "copies"}),
        ("pig", {"zeros": "truncated"}),
        ("delaporte", {"policy": "Site"}),
        ("delaporte", {"zeros": "inflated"}),
    ],
)
def test_the_maximum_and_three_kinds_of_error(model, options):
    rows, zeros = (
        ROADS.assign(copies=1 + ROADS.Site % 2, County=ROADS.Site // 5),
        options.get("zeros"),
    )
    if zeros:
        rows = rows.assign(Crashes=rows.Crashes * (rows.Site % 4 > 0))
        rows = rows[rows.Crashes > 0] if zeros == "truncated" else rows
    copies = rows.copies.to_numpy() if "weights" in options else np.ones(len(rows))
    unit = pd.factorize(rows.Site)[0] if "policy" in options else np.arange(len(rows))
    first = np.unique(unit, return_index=True)[1]
    within, times = (copies, np.ones(len(first))) if "policy" in options else (1, copies)
    y, length, traffic = (rows[name].to_numpy() for name in ("Crashes", "Length", "AADT"))
    found = fit(model, "log(Length)", rows, **options)
    shapes = [name for name in ("gamma", "inflation") if name in found.params]

    def by_unit(point):
        own = dict(zip(shapes, point[4:], strict=True))
        mean = length * np.exp(point[0]) * traffic ** point[1]
        claims, total = np.bincount(unit, within * y), np.bincount(unit, within * mean)
        law = total, (np.exp(point[2]) * length ** point[3])[first], own.get("gamma")
        logs = log_probabilities(model, claims, *law)
        if zeros == "truncated":
            logs -= np.log(-np.expm1(log_probabilities(model, 0 * claims, *law)))
        if zeros == "inflated":
            logs = np.log((1 - own["inflation"]) * np.exp(logs) + own["inflation"] * (claims == 0))
        logs += np.bincount(unit, within * stats.poisson.logpmf(y, mean))  # the multinomial
        return logs - stats.poisson.logpmf(claims, total)

    def errors(tariff):
        shape = (tariff.param_stderr[name] for name in shapes)
        return [*tariff.stderr.values(), *tariff.overdispersion_stderr.values(), *shape]

    at = [*found.coefficients.values(), *found.overdispersion_coefficients.values()]
    at, steps = (
        np.array(at + [found.params[name] for name in shapes]),
        1e-4 * np.eye(4 + len(shapes)),
    )

    def scores(point):
        return np.array([by_unit(point + step) - by_unit(point - step) for step in steps]) / 2e-4

    assert times @ by_unit(at) == close(found.loglik)
    own = scores(at)
    cov = np.linalg.inv([(scores(at - step) - scores(at + step)) @ times / 2e-4 for step in steps])
    assert np.abs(cov @ own @ times).max() < 1e-4
    assert errors(found) == close(np.sqrt(cov.diagonal()), 2e-3)
    robust = cov @ (own * times) @ own.T @ cov
    assert errors(fit(model, "log(Length)", rows, robust=True, **options)) == close(
        np.sqrt(robust.diagonal()), 2e-3
    )
    sums = pd.DataFrame((own * times).T).groupby(rows.County.to_numpy()[first]).sum().to_numpy()
    clustered = cov @ sums.T @ sums @ cov * len(sums) / (len(sums) - 1)
    assert errors(fit(model, "log(Length)", rows, cluster="County", **options)) == close(
        np.sqrt(clustered.diagonal()), 2e-3
    )


def test_one_k_for_all_is_the_plain_fit(tmp_path):
    plain, same = fit(terms=None), fit(terms="1")
    assert same.to_dict() == plain.to_dict()
    r, error = plain.params["r"], plain.param_stderr["r"]
    assert same.overdispersion_coefficients == {"Intercept": close(-np.log(r))}
    assert same.overdispersion_stderr == {"Intercept": close(error / r)}
    assert same.overdispersion(ROADS[:2]) == close([1 / r] * 2)
    same.save(tmp_path / "same.json")
    assert json.loads((tmp_path / "same.json").read_bytes())["format"] == 1


def test_all_that_follows_uses_each_sites_own_k(tmp_path):
    found = fit(terms="offset(-log(Length))", policy="Site", fixed={"r": 2})
    found.save(tmp_path / "spf.json")
    loaded = cc.load(tmp_path / "spf.json")
    assert loaded.to_dict() == found.to_dict()
    sites = ROADS.assign(mean=loaded.predict(ROADS)).groupby("Site")
    y, mean, k = sites.Crashes.sum(), sites["mean"].sum(), 0.5 / sites.Length.first()
    assert loaded.overdispersion({"Length": [0.5, 2]}) == close([1, 0.25])
    table = loaded.experience(ROADS)
    assert table["factor"] == close((1 + k * y) / (1 + k * mean))
    assert table["high"] == close(stats.gamma.ppf(0.975, 1 / k + y) / (1 / k + mean))
    assert found.dispersion().statistic == close(
        ((y - mean) ** 2 / (mean + k * mean**2)).sum() / 248
    )
    share, law = stats.norm.cdf(found.residuals()), stats.nbinom(1 / k, 1 / (1 + k * mean))
    assert ((law.cdf(y - 1) - 1e-9 <= share) & (share <= law.cdf(y) + 1e-9)).all()
    assert found.held_out(ROADS)["loglik"] == close(found.loglik)
    risk = {"AADT": 5000, "Length": 0.5}
    assert loaded.bonus_malus(risk, [1], [0]).factors[0] == close(1 / (1 + loaded.rate(risk)))
    with pytest.raises(cc.InputError, match="give its row"):
        loaded.bonus_malus(0.3)


def test_the_deviance_and_a_price_which_needs_no_k():
    found = fit()
    y, k = ROADS.Crashes, found.overdispersion(ROADS)
    best = log_probabilities("negbin", y, np.maximum(y, 1e-300), k, None).sum()
    assert found.deviance() == close(2 * (best - found.loglik))
    assert found.rate({"AADT": ROADS.AADT}) == close(found.predict(ROADS) / ROADS.Length)
    null = fit(formula="Crashes ~ 1")
    assert found.term_tests()["statistic"] == close([2 * (found.loglik - null.loglik)])


def test_nesting_looks_at_k():
    plain, manual, power = (fit(terms=k) for k in (None, "offset(-log(Length))", "log(Length)"))
    pinned = fit(terms="log(Length)", fixed={"log(Length) (overdispersion)": -1})
    assert pinned.aic == close(manual.aic)
    for null, larger, df in [(plain, power, 1), (manual, power, 1), (pinned, fit(), 2)]:
        pvalue = stats.chi2.sf(2 * (larger.loglik - null.loglik), df)
        assert cc.lr_test(null, larger).pvalue == close(pvalue, 1e-5)
    assert "simulations" in cc.lr_test(fit("poisson", None), power, replicates=3).null_law
    for null, larger in [
        (plain, manual),
        (manual, fit(terms="Area")),
        (fit(terms="Area"), fit(terms="Length + Year")),
    ]:
        with pytest.raises(cc.InputError, match="nested in"):
            cc.lr_test(null, larger)


def test_limits_and_repeats_are_named():
    rows = {"claims": [1, 2, 1, 2, 1, 2, 0, 0, 9, 1, 0, 5], "area": [*"aaaaaabbbbbb"]}
    found = cc.regress("claims ~ area", rows, overdispersion="area")
    apart = (
        cc.fit(cc.Counts({1: 3, 2: 3}), "poisson"),
        cc.fit(cc.Counts({0: 3, 1: 1, 5: 1, 9: 1}), "negbin"),
    )
    assert found.loglik == close(apart[0].loglik + apart[1].loglik, 1e-7)
    assert found.overdispersion({"area": ["a", "b"]}) == pytest.approx(
        [0, 1 / apart[1].params["r"]], abs=1e-5
    )
    assert np.isnan([*found.overdispersion_stderr.values()]).all()
    assert "stand for a limit" in str(found)
    calm = cc.regress("claims ~ 1", rows | {"claims": [1, 2] * 6}, overdispersion="area")
    assert (calm.boundary, calm.overdispersion_coefficients["Intercept"]) == ("poisson", -np.inf)
    twice = fit(terms=f"{TERMS} + I(2 * log(Length))")
    assert twice.aic == close(fit().aic)
    assert "Dropped from the overdispersion" in str(twice)


def test_a_far_origin_changes_only_the_intercept():
    near, far = fit(terms="Year"), fit(terms="I(Year + 20000)")
    assert far.overdispersion(ROADS) == close(near.overdispersion(ROADS), 1e-6)


@pytest.mark.parametrize(
    ("model", "terms", "options", "words"),
    [
        (
            "negbin",
            "C(Year)",
            {"policy": "Site"},
            r"Year.* differs between the rows of site '100'",
        ),
        ("poisson", "Area", {}, "needs a model with a k"),
        ("negbin", "k ~ Area", {}, "the right side of a formula"),
        ("negbin", "Width", {}, "Width"),
        ("negbin", "Crashes", {}, "on both sides"),
        ("negbin", "log(Year)", {}, r"overdispersion: log\(Year\) is not a finite number"),
        ("negbin", "C(Site)", {}, "the limit is 100"),
        ("negbin", "credible(Area)", {}, "for the rate alone"),
    ],
)
def test_bad_input_is_named(model, terms, options, words):
    with pytest.raises(cc.InputError, match=words):
        fit(model, terms, **options)


def test_the_command_compares_families_with_and_without_a_k(cli):
    ROADS.to_csv("roads.csv", index=False)
    flags = "--exposure", "Length", "--policy", "none", "--overdispersion", TERMS, "--json"
    fits = cli("regress", "roads.csv", "--formula", SPF, *flags)[1]["fits"]
    by_model = {one["model"]: one for one in fits}
    assert by_model["negbin"]["loglik"] == close(-972.6909972)
    assert (
        by_model["pig"]["overdispersion"]["formula"],
        by_model["poisson"]["overdispersion"],
    ) == (TERMS, None)


def test_a_start_from_a_sample_reaches_the_maximum_of_the_grouped_rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({name: rng.integers(0, 3, 60_000) for name in ("a", "b")})
    k = np.exp(rows.b - 0.5)
    rows["claims"] = rng.poisson(0.1 * np.exp(0.3 * rows.a) * rng.gamma(1 / k, k))
    grouped = rows.value_counts().rename("copies").reset_index()
    found = cc.regress("claims ~ C(a) + b", rows, overdispersion="C(b)")
    wanted = cc.regress("claims ~ C(a) + b", grouped, overdispersion="C(b)", weights="copies")
    assert found.overdispersion_coefficients == close(wanted.overdispersion_coefficients, 1e-6)
    assert found.term_tests()["statistic"] == close(wanted.term_tests()["statistic"], 1e-4)


def test_it_goes_with_credible_and_smooth_terms():
    rows = ROADS.assign(County=ROADS.Site % 10)
    rows["Crashes"] = np.random.default_rng(0).binomial(rows.Crashes, 1 - rows.County / 15)
    formula = "Crashes ~ smooth(AADT) + credible(County)"
    found = fit(terms="log(Length)", rows=rows, formula=formula)
    y, mean, k = rows.Crashes, found.predict(rows), found.overdispersion(rows)
    assert found.loglik == close(log_probabilities("negbin", y, mean, k, None).sum())
    known = fit(
        terms="log(Length)", rows=rows.assign(mean=mean), formula="Crashes ~ 1", exposure="mean"
    )
    # The Cox-Reid adjustment raises k above its plain maximum at these means, but only a little.
    assert (k > known.overdispersion(rows)).mean() > 0.9
    assert 0 < known.loglik - found.loglik < 0.5
    assert found.terms()["df"].min() > 1
