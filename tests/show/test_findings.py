"""The pages, read as a manager would."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import THYRION

import claimcounts as cc

rng = np.random.default_rng(8)
CARS = pd.DataFrame(
    {
        "sex": rng.choice(["f", "m"], 3001),
        "fleet": (rng.random(3001) < 0.3).astype(int),
        "age": rng.integers(18, 80, 3001),
        "bonus": rng.integers(0, 20, 3001),
    }
)
BOWL = ((CARS.age - 48.5) / 30) ** 2
CARS["claims"] = rng.poisson(np.exp(0.1 * CARS.bonus + 0.4 * CARS.fleet + 0.7 * BOWL - 1.5))


def words_of(page):
    return " ".join(html.unescape(re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", page)).split())


def opening(page):
    return words_of(re.search(r'(?s)<div class="finding">.*?</div>', page)[0])


@pytest.fixture(scope="module")
def tariff():
    return cc.regress("claims ~ sex + fleet + age + bonus", CARS, "poisson")


@pytest.fixture(scope="module")
def page(tariff):
    return cc.report(tariff)


def test_a_tariff_opens_with_what_drives_the_claims(tariff, page):
    text = opening(page)
    assert text.startswith(f"The data have {CARS.claims.mean():#.3g} claims per policy.")
    assert re.search("depend most on bonus(,| and) fleet", text) and "AIC" not in text
    assert f"bonus multiplies claims by {np.exp(tariff.coefficients['bonus']):.2f}" in text
    assert "The effect of age is nonlinear" in text
    assert re.findall("<h3>(.*?)</h3>", page)[:2] == ["bonus", "fleet"]
    assert page.index("<h2>Relativities") < page.index(", AIC ")
    sections = page[: page.index("<h2>The Poisson")].split("<h3>")[1:]
    assert [section.count("<img") for section in sections] == [1, 1, 1, 1]


def test_the_typical_policy_is_described_and_priced(tariff, page):
    usual = {"sex": CARS.sex.mode()[0], "fleet": 0}
    usual |= {name: int(CARS[name].median()) for name in ("age", "bonus")}
    rate = tariff.rate({name: [value] for name, value in usual.items()})[0]
    described = "sex {sex}, fleet 0, age {age} and bonus {bonus}".format(**usual)
    assert f"{described}. It expects {rate:#.4g} claims" in words_of(page)


def test_a_flag_has_two_levels(tariff, page):
    low, high = np.exp(tariff.confint()["fleet"])
    ones = f"{np.exp(tariff.coefficients['fleet']):.3f} {low:.3f} to {high:.3f}"
    assert f" 1 {ones} {CARS.fleet.sum():.1f} " in words_of(page)
    assert "more of fleet" not in page


def test_a_failed_check_says_how_much_it_matters_and_what_to_try():
    rows = CARS.assign(claims=CARS.claims * 3)
    plain, robust = (cc.regress("claims ~ 1", rows, "poisson", robust=r) for r in (False, True))
    wider = rows.claims.std(ddof=0) / rows.claims.mean() ** 0.5 - 1
    page = cc.report(plain)
    assert f"robust intervals are {wider:.0%} wider" in opening(page) and "--robust" in page
    assert "these intervals allow for" in opening(cc.report(robust))


def test_factors_point_to_auto_only_if_it_would_help(cli):
    CARS.assign(make=["rare", *rng.choice(["A", "B"], 3000)]).to_csv("cars.csv", index=False)

    def notes(*flags):
        out = cli("regress", "cars.csv", "--model", "poisson", "--json", *flags)[1]
        return " ".join(out["notes"])

    assert re.search("age is nonlinear.*--auto", notes("--factors", "bonus", "age"))
    assert re.search("In make, 1 level had fewer.*--auto", notes("--factors", "make"))
    assert "--auto" not in notes("--factors", "sex", "fleet", "bonus")
    assert "--auto" not in notes("--formula", "claims ~ age + make")


def test_a_portfolio_opens_with_its_rate_and_its_axis_ends_near_its_size():
    fits = cc.compare(THYRION, ["poisson", "geometric", "negbin", "pig", "delaporte"])
    text = opening(cc.report(fits))
    assert text.startswith("The data have 0.214 claims per policy.") and "AIC" not in text
    (ax,) = fits.plot(kind="log").axes
    pyplot.close("all")
    assert max(ax.get_yticks()) == 10_000  # for 7,840 claim-free policies


def test_segments_name_the_highest_and_the_lowest():
    tables = {"mid": {0: 80, 1: 20}, "top": {0: 60, 1: 40}, "low": {0: 90, 1: 10}}
    page = cc.report({name: cc.fit(cc.Counts(table), "poisson") for name, table in tables.items()})
    assert re.match("The highest .* of top, with 0.400 .* of low, with 0.100", opening(page))
    assert "ispersion" not in page[: page.index("<details")]


@pytest.fixture(scope="module")
def penalised():
    rows = CARS.assign(town=[f"t{n % 90}" for n in range(3001)], lat=CARS.index % 7)
    rows["claims"] += 2 * (rows.town == "t5")
    rows = rows[(rows.lat < 5) | (rows.bonus < 12)]
    formula = "claims ~ fleet + smooth(age) + credible(town) + smooth(bonus, lat)"
    return cc.regress(formula, rows, "poisson")


def test_a_summary_of_splines_and_many_levels_stays_short(penalised):
    text, table = str(penalised), penalised.relativities().to_frame().set_index("level")
    assert len(text.splitlines()) < 90 and "town[t5]" not in text
    top = table.loc["t5"]
    row = rf"\nt5 +{top.relativity:.3f} .* {top.exposure:.1f} +{top.credibility:.0%} "
    assert re.search(row, text)


def test_the_page_draws_a_curve_a_surface_and_many_levels(penalised):
    page = cc.report(penalised)
    drawn = re.findall('<img alt="(.*?)"', page)
    assert {"town: 90 levels", "The relativity of smooth(age) along age"} < set(drawn)
    assert "The relativity of smooth(bonus, lat) over bonus and lat" in drawn
    age = re.search(r"fleet 0, age (\d+) and the average effect of town, bonus, lat", page)[1]
    table = penalised.relativities().to_frame().query("factor == 'smooth(age)'")
    log_relativity = np.interp(float(age), table.level.astype(float), np.log(table.relativity))
    assert f"expects {np.exp(penalised.coefficients['Intercept'] + log_relativity):#.4g} " in page


def test_a_heat_map_has_the_surface_and_is_blank_without_exposure(penalised):
    (ax,) = penalised.plot(kind="relativities", column="smooth(bonus, lat)").axes
    colours = ax.collections[0].get_array().T.ravel()
    pyplot.close("all")
    table = penalised.relativities().to_frame().query("factor == 'smooth(bonus, lat)'")
    assert colours.mask.any() and (colours.mask == (table.exposure == 0)).all()
    assert np.exp(colours.compressed()) == pytest.approx(table.relativity[table.exposure > 0])
