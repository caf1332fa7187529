import pickle

import numpy as np
import pytest

import claimcounts as cc

pytest.importorskip("sklearn")
pd = pytest.importorskip("pandas")

from sklearn.base import clone  # noqa: E402
from sklearn.inspection import permutation_importance  # noqa: E402
from sklearn.linear_model import PoissonRegressor  # noqa: E402
from sklearn.model_selection import cross_val_score  # noqa: E402
from sklearn.pipeline import make_pipeline  # noqa: E402
from sklearn.preprocessing import StandardScaler  # noqa: E402
from sklearn.utils.estimator_checks import check_estimator  # noqa: E402

from claimcounts.sklearn import TariffRegressor  # noqa: E402

MOTOR = pd.DataFrame(cc.datasets.motor(4000))
RATES, EXPOSURE = MOTOR.claims / MOTOR.exposure, MOTOR.exposure


class OnWholeNumbers(TariffRegressor):
    """The checks draw a continuous y, which is no count and is refused. This rounds it up."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(
            X, y if y is None else np.ceil(np.asarray(y).real.astype(float)), sample_weight
        )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("formula", [None, "x0"])
def test_the_estimator_checks(formula):
    excused = {"check_regressors_train": "it wants a good score, and x0 is noise in its data"}
    check_estimator(OnWholeNumbers(formula), expected_failed_checks=excused if formula else {})


def test_a_pipeline_of_arrays_agrees_with_poisson_regressor():
    X = MOTOR[["age", "power"]].to_numpy()
    ours = make_pipeline(StandardScaler(), TariffRegressor("x0 + x1", "poisson"))
    theirs = make_pipeline(StandardScaler(), PoissonRegressor(alpha=0, tol=1e-12))
    ours.fit(X, RATES, tariffregressor__sample_weight=EXPOSURE)
    theirs.fit(X, RATES, poissonregressor__sample_weight=EXPOSURE)
    assert ours.predict(X) == pytest.approx(theirs.predict(X), rel=1e-6)
    assert ours.score(X, RATES, EXPOSURE) == pytest.approx(theirs.score(X, RATES, EXPOSURE))


@pytest.mark.filterwarnings("ignore:X does not have valid")  # it permutes Polars as an array
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames_in_the_tools_and_a_pickle(library):
    columns = {name: MOTOR[name].tolist() for name in ("zone", "age", "gender")}
    X = pytest.importorskip(library).DataFrame(columns)
    model = clone(TariffRegressor("zone + smooth(age)"))
    assert cross_val_score(model, X, RATES, cv=3, params={"sample_weight": EXPOSURE}).mean() > 0
    model = pickle.loads(pickle.dumps(model.fit(X, RATES, EXPOSURE)))
    tariff = cc.regress("claims ~ zone + smooth(age)", MOTOR)
    assert model.predict(X) == pytest.approx(tariff.rate(MOTOR))
    found = permutation_importance(model, X, RATES, sample_weight=EXPOSURE, random_state=0)
    assert min(found.importances_mean[:2]) > 0 == found.importances_mean[2]


def test_without_a_formula_the_terms_are_suggested():
    model = TariffRegressor().fit(MOTOR[["zone", "age"]], RATES, EXPOSURE)
    assert model.tariff_.formula == cc.suggest(MOTOR, ["zone", "age"], "claims")


def test_a_column_with_the_name_of_a_role_stays_a_factor():
    X = MOTOR[["age", "power"]].set_axis(["claims", "exposure"], axis=1)
    model = TariffRegressor("claims + exposure").fit(X, RATES, EXPOSURE)
    assert model.predict(X) == pytest.approx(cc.regress("claims ~ age + power", MOTOR).rate(MOTOR))


@pytest.mark.parametrize(
    ("formula", "y", "message"),
    [("zone", MOTOR.claims, "not a number of claims"), ("claims ~ zone", RATES, "only the terms")],
)
def test_refusals(formula, y, message):
    with pytest.raises(cc.InputError, match=message):
        TariffRegressor(formula).fit(MOTOR[["zone"]], y, EXPOSURE)
