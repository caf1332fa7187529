"""Which tariffs lie inside which, whatever holds their rows."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import claimcounts as cc

dd = pytest.importorskip("dask.dataframe")
RNG = np.random.default_rng(5)
ROWS = pd.DataFrame(
    {"x": RNG.integers(0, 40, 400) / 10, "z": RNG.normal(size=400), "zone": list("ABCD") * 100}
)
ROWS["claims"] = RNG.poisson(np.exp(0.3 * ROWS.x - 0.5))
HOLDERS = {
    "pandas": lambda rows: rows,
    "shuffled": lambda rows: rows.sample(frac=1, random_state=1),
    "lazy": lambda rows: pl.from_dict(rows.to_dict("list")).lazy(),
    "dask": lambda rows: dd.from_pandas(rows, npartitions=2),
}


def tariff(right, data=ROWS, **options):
    return cc.regress(f"claims ~ {right}", data, "poisson", **options)


def peers_pvalue(small, large):
    null, larger = (smf.poisson(f"claims ~ {right}", ROWS).fit(disp=0) for right in (small, large))
    return stats.chi2.sf(2 * (larger.llf - null.llf), larger.df_model - null.df_model)


@pytest.mark.parametrize(
    ("first", "second"), [("dask", "dask"), ("lazy", "lazy"), ("dask", "shuffled")]
)
def test_a_slope_lies_inside_a_spline(first, second):
    in_memory = cc.lr_test(tariff("x"), tariff("spline(x, 4)"))
    small, large = tariff("x", HOLDERS[first](ROWS)), tariff("spline(x, 4)", HOLDERS[second](ROWS))
    found = cc.lr_test(small, large)
    assert (found.df, found.pvalue) == (3, pytest.approx(in_memory.pvalue, rel=1e-7))


@pytest.mark.parametrize("holder", ["lazy", "dask"])
def test_wide_bands_lie_inside_narrow_ones_and_others_do_not(holder):
    narrow = tariff("bands(x, [1, 2, 3])", HOLDERS[holder](ROWS))
    wanted = peers_pvalue("I(x >= 2)", "I(x >= 1) + I(x >= 2) + I(x >= 3)")
    assert cc.lr_test(tariff("bands(x, [2])"), narrow).pvalue == pytest.approx(wanted, rel=1e-6)
    with pytest.raises(cc.InputError, match="is not nested in"):
        cc.lr_test(tariff("bands(x, [2.5])"), narrow)


@pytest.mark.parametrize("holder", ["pandas", "dask"])
def test_a_column_that_changed_is_refused_whichever_fit_is_better(holder):
    noise = ROWS.assign(x=ROWS.x.to_numpy()[::-1])
    for before, after in ((ROWS, noise), (noise, ROWS)):
        with pytest.raises(cc.InputError, match="Was a column changed"):
            cc.lr_test(tariff("x", before), tariff("x + z", HOLDERS[holder](after)))


def test_a_column_in_other_units_still_nests():
    found = cc.lr_test(tariff("x", ROWS.assign(x=12 * ROWS.x + 5)), tariff("x + z"))
    assert found.pvalue == pytest.approx(peers_pvalue("x", "x + z"), rel=1e-6)


def test_saved_tariffs(tmp_path):
    def saved(one):
        one.save(tmp_path / "t.json")
        return cc.load(tmp_path / "t.json")

    small = saved(tariff("x"))
    assert cc.lr_test(small, tariff("spline(x, 4)")).df == 3
    worse = saved(tariff("x + z", ROWS.assign(x=ROWS.x.to_numpy()[::-1])))
    with pytest.raises(cc.InputError, match="below the first's"):
        cc.lr_test(small, worse)


def test_the_same_gaps_compare_in_memory_and_on_dask():
    rows = ROWS.assign(x=ROWS.x.mask(ROWS.index % 37 == 3))
    fits = [tariff("x", rows, drop_missing=True)]
    fits.append(tariff("x + zone", HOLDERS["dask"](rows), drop_missing=True))
    assert [one.n for one in cc.compare(fits)] == [389, 389]
    assert cc.lr_test(*fits).df == 3
    with pytest.raises(cc.InputError, match="different rows"):
        cc.compare([fits[1], tariff("x")])
