"""New levels at their factor's mean relativity, and the picture of a two-way smooth."""

import numpy as np
import pandas as pd
import pytest
from motor import MOTOR
from support import close

import claimcounts as cc
from claimcounts._cli.main import main

NEW = MOTOR.head(6).assign(zone=["new", "other", *MOTOR.zone[2:6]])


def fit(terms, rows=MOTOR):
    return cc.regress(f"claims ~ {terms}", rows, "poisson")


def mean_over_zones(tariff, rows):
    """Return the rows' rates in each known zone, averaged by the zones' exposure."""
    shares = MOTOR.groupby("zone").exposure.sum() / MOTOR.exposure.sum()
    return sum(share * tariff.rate(rows.assign(zone=zone)) for zone, share in shares.items())


@pytest.mark.parametrize(
    ("terms", "tolerance"),
    [
        ("zone + age", 1e-12),
        ("C(zone, base='A') * fuel", 1e-12),
        ("zone * bands(age, [40])", 1e-12),
        ("zone * I(age - 45)", 0.1),  # slopes are averaged as logarithms
    ],
)
def test_a_new_level_gets_the_mean_of_the_known_ones(terms, tolerance, tmp_path):
    tariff = fit(terms)
    tariff.save(tmp_path / "tariff.json")
    expected = [*mean_over_zones(tariff, NEW[:2]), *tariff.rate(NEW[2:])]
    for model in (tariff, cc.load(tmp_path / "tariff.json"), tariff.plan()):
        with pytest.warns(UserWarning, match="In 2 rows of 6, zone .* 'new'"):
            assert model.rate(NEW, unseen="average") == close(expected, tolerance)
    with pytest.raises(cc.InputError, match='unseen="average"'):
        tariff.rate(NEW)


def test_a_new_combination_of_known_levels_is_still_refused():
    rows = MOTOR[(MOTOR.zone != "A") | (MOTOR.fuel != "diesel")]
    with pytest.raises(cc.InputError, match="together with"):
        fit("zone * fuel", rows).rate({"zone": ["A"], "fuel": ["diesel"]}, unseen="average")


def test_validation_scores_those_rows_too():
    tariff, rows = fit("zone"), MOTOR.assign(zone=MOTOR.zone.where(MOTOR.id % 2 == 0, "new"))
    found = tariff.validate(rows, against=fit("zone + fuel"), unseen="average")
    with pytest.warns(UserWarning, match="never saw"):
        assert found.ratio == close(
            rows.claims.sum() / tariff.predict(rows, unseen="average").sum()
        )
    assert "never saw" in " ".join(found.notes)


def test_the_commands(tmp_path, capsys):
    saved, rows, out = (str(tmp_path / name) for name in ("t.json", "rows.csv", "out.csv"))
    fit("zone").save(saved)
    NEW.to_csv(rows, index=False)
    assert main(["predict", saved, rows, "--unseen", "average", "--out", out]) == 0
    assert pd.read_csv(out).rate[0] == close(MOTOR.claims.sum() / MOTOR.exposure.sum(), 1e-7)
    assert "never saw" in capsys.readouterr().err
    assert main(["validate", saved, rows, "--unseen", "average"]) == 0


@pytest.mark.parametrize(
    "right", ["smooth(age) + use + smooth(age, use)", "smooth(use, age) + age"]
)
def test_a_two_way_smooth_is_drawn_as_a_total_curve_for_each_level(right):
    pytest.importorskip("matplotlib")
    rows = MOTOR.assign(claims=MOTOR.claims * (1 + 2 * ((MOTOR.age < 35) & (MOTOR.use == "work"))))
    tariff = fit(f"{right} + fuel", rows)
    title = next(term for term in tariff.terms()["term"] if "," in term)
    (ax,) = tariff.plot(kind="relativities", column=title).axes
    ratios = []
    for line, label in zip(*ax.get_legend_handles_labels(), strict=True):
        policies = {"age": line.get_xdata(), "use": label.removeprefix("use "), "fuel": "diesel"}
        ratios += [*tariff.rate(policies) / line.get_ydata()]
    assert len(ax.get_legend().texts) == rows.use.nunique()
    assert ratios == close(np.full(len(ratios), ratios[0]))
