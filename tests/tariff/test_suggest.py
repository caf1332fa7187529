"""From a list of columns to a formula."""

import dask.dataframe as dd
import numpy as np
import pytest
from districts import districts

import claimcounts as cc
from claimcounts._cli.main import main

COLUMNS = ["age", "power", "use", "district"]
MAINS = "claims ~ smooth(age) + power + use + credible(district)"
PAIRED = districts(size=12_000, levels=30, k=0.3, pair=0.5)


@pytest.mark.parametrize(
    "options", [{}, {"policy": "key"}, {"zeros": "truncated"}, {"zeros": "inflated"}]
)
def test_each_column_gets_its_kind_and_a_true_pair_is_found(options):
    options = {"policy": "none"} | options
    assert cc.suggest(districts(size=12_000, levels=30, k=0.3), COLUMNS, **options) == MAINS
    assert cc.suggest(PAIRED, COLUMNS, **options).endswith("(district) + smooth(age, power)")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("policy", ["none", "key"])
def test_no_pair_is_added_on_noise_however_overdispersed(seed, policy):
    rng, rows = np.random.default_rng(seed), districts(seed, 3000, 12)
    risk = rng.gamma(1, 1, len(rows))
    rows["claims"] = rng.poisson(
        8 * rows["exposure"] * (risk[rows["key"]] if policy == "key" else risk)
    )
    assert "," not in cc.suggest(rows, COLUMNS, policy=policy)


def test_the_same_rows_give_the_same_formula(tmp_path):
    rows = PAIRED.drop(columns=["key", "truth"]).assign(power=PAIRED["power"].round(1), exposure=1)
    rows.to_csv(tmp_path / "rows.csv", index=False)
    grouped = rows.groupby([*rows]).size().rename("copies").reset_index()
    found = cc.suggest(rows, COLUMNS)
    assert "smooth(age, power)" in found
    assert cc.suggest(tmp_path / "rows.csv", COLUMNS) == found
    assert cc.suggest(dd.from_pandas(rows, npartitions=3), COLUMNS) == found
    assert cc.suggest(grouped, COLUMNS, weights="copies") == found


def test_codes_constants_and_awkward_names():
    code = PAIRED["district"].str[1:].astype(int)
    rows = PAIRED.assign(**{"postcode": 1000 + 7 * code, "the area": code, "one": 1})
    assert cc.suggest(rows, ["postcode"], policy="none") == "claims ~ credible(postcode)"
    found = cc.suggest(rows, ["the area", "one"], policy="none")
    assert found == "claims ~ credible(`the area`)"


@pytest.mark.parametrize(
    ("columns", "message"), [([], "names of columns"), (["agee"], "agee"), (["claims"], "claims")]
)
def test_bad_columns_are_named(columns, message):
    with pytest.raises(cc.InputError, match=message):
        cc.suggest(PAIRED, columns)


def test_the_command_prints_the_formula_that_it_chose(tmp_path, capsys):
    PAIRED.drop(columns="key").to_csv(path := tmp_path / "rows.csv", index=False)
    assert main(["regress", str(path), "--auto", *COLUMNS, "--model", "negbin"]) == 0
    assert "+ credible(district) + smooth(age, power)" in capsys.readouterr().out


def test_a_pair_of_awkward_names_can_be_fitted():
    rows = PAIRED.rename(columns={"age": "driver's age", "power": "kW/`t`"})
    found = cc.suggest(rows, ["driver's age", "kW/`t`"], policy="none")
    assert found.endswith("smooth(`driver's age`, `kW/``t```)")
    assert len(cc.regress(found, rows, "poisson").terms()) == 3


def test_nonlinearity_counts_though_the_trial_gives_it_to_a_factor():
    steps = np.arange(12)
    wiggle = 0.05 * np.array([-1, 0, 2, 0, -1, 1, 0, -2, 1, 1, -1, 0])
    rows = {"step": np.repeat(steps, 30)}
    rows["claims"] = np.random.default_rng(0).poisson(100 * np.exp(steps / 10 + wiggle).repeat(30))
    assert cc.suggest(rows, ["step"]) != "claims ~ step"


def test_the_claims_among_the_columns_do_not_pass_their_role_on():
    rows = PAIRED.assign(x=PAIRED["age"].round() % 3)
    with pytest.raises(cc.InputError, match="'claims' is among the rating factors"):
        cc.suggest(rows, ["age", "claims"])
