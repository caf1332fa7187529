"""Each kind of term in a picture and on the page."""

import html
import re

import numpy as np
import pytest
from matplotlib import pyplot
from support import close

import claimcounts as cc

rng = np.random.default_rng(11)
POWER, JOB = rng.uniform(20, 200, 600), rng.choice(["A", "B"], 600)
CARS = {"power": POWER, "job": JOB, "claims": rng.poisson(np.exp(np.sin(POWER / 40)))}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def page_text(tariff):
    page = cc.report(tariff)
    return page, " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def reloaded(tariff, folder):
    tariff.save(folder / "tariff.json")
    return cc.load(folder / "tariff.json")


def test_a_spline_is_drawn_as_the_curve_that_prices(tmp_path):
    tariff = cc.regress("claims ~ spline(power, 4)", CARS, "poisson")
    for one in (tariff, reloaded(tariff, tmp_path)):
        (ax,) = one.plot(kind="relativities", column="power").axes
        x, y = ax.lines[-1].get_data()
        rates = tariff.rate({"power": x})
        assert (x[0], x[-1]) == (POWER.min(), POWER.max())
        assert y == close(rates / rates[0])
        # At the last knot the band is the interval of the last coefficient.
        corners, table = ax.collections[0].get_paths()[0].vertices, tariff.relativities()
        ends = corners[corners[:, 0] == x[-1], 1]
        assert [ends.min(), ends.max()] == close([table["low"][-1], table["high"][-1]])
    page, text = page_text(reloaded(tariff, tmp_path))
    assert "The relativity of spline(power, 4) along power" in page
    assert "per unit" not in text and "every spline at the lowest value of its variable" in text


def test_a_spline_by_level_has_a_curve_for_each():
    tariff = cc.regress("claims ~ job + job:spline(power, 3)", CARS, "poisson")
    axes = tariff.plot(kind="relativities", column="power").axes
    assert [ax.get_title() for ax in axes] == [f"job[{job}]:spline(power, 3)" for job in "AB"]
    x, y = axes[1].lines[-1].get_data()
    rates = tariff.rate({"power": x, "job": ["B"] * len(x)})
    assert y / y[0] == close(rates / rates[0])


def test_a_column_whose_name_ends_in_spline_is_no_spline():
    rows = {"my spline(1)": POWER, "job": JOB, "claims": CARS["claims"]}
    assert "the lowest value of" not in str(
        cc.regress("claims ~ job + `my spline(1)`", rows, "poisson")
    )


@pytest.mark.parametrize(
    ("term", "unit", "shown"),
    [  # The rate rises fourfold from 1 unit to 9.
        ("value", 1e5, "value 1.189 per 100,000"),
        ("value", 1e-4, "value 1.189 per 0.0001"),
        ("value", 1, "value 1.189 per unit"),
        ("log(value)", 1e5, "log(value) 1.549 per doubling"),  # 4 ** (log 2 / log 9)
    ],
)
def test_a_slope_is_shown_at_a_useful_step(term, unit, shown, tmp_path):
    rows = {"value": np.array([1, 1, 9, 9]) * unit, "claims": [9, 11, 38, 42]}
    tariff = reloaded(cc.regress(f"claims ~ {term}", rows, "poisson"), tmp_path)
    assert shown in page_text(tariff)[1]


@pytest.mark.parametrize("kind", ["relativities", "actual", "cure"])
def test_dollars_stay_text(kind):
    rows = {"$a_$": np.where(JOB == "A", "$0-$500", "$0_$500"), "$b_$": POWER}
    tariff = cc.regress("claims ~ `$a_$` + spline(`$b_$`, 2)", rows | CARS, "poisson")
    figure = tariff.plot(kind=kind)
    figure.canvas.draw()  # a name that is set as mathematics raises here
    texts = [t for t in figure.findobj(pyplot.Text) if "$" in t.get_text()]
    parsed = [text.get_text() for text in texts if text.get_parse_math()]
    assert texts and not any("$" in text.replace(r"\$", "") for text in parsed)
