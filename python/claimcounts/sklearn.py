"""A tariff as a scikit-learn estimator. It needs the extra ``claimcounts[sklearn]``."""

from __future__ import annotations

from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np

from ._base.errors import InputError, MissingExtraError
from ._base.validate import Floats, as_weights
from ._results.auto import auto
from ._results.regress import regress

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.metrics import d2_tweedie_score
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise MissingExtraError(
        'TariffRegressor needs scikit-learn. Install it with: pip install "scikit-learn>=1.6"'
    ) from error

__all__ = ["TariffRegressor"]

_ROUNDING = 1e-3  # the relative error of a rate and an exposure that have about four digits


class TariffRegressor(RegressorMixin, BaseEstimator):
    """Count regression for pipelines, cross-validation and the other tools of scikit-learn.

    As for ``PoissonRegressor``, y is the claim frequency and the sample weight is the exposure.
    The columns of a plain array are called ``x0``, ``x1`` and so on.

    Parameters
    ----------
    formula : str, optional
        The right-hand side of a formula of `regress`, such as ``"zone + smooth(age)"``. Without
        one, `fit` chooses the terms among all the columns, as `auto` does.
    model : str
        The family, as for `regress`.

    Attributes
    ----------
    tariff_ : Tariff
        The fitted tariff.

    Examples
    --------
    >>> from claimcounts.sklearn import TariffRegressor
    >>> model = TariffRegressor("x0", "poisson").fit([[0], [1]], [0.1, 0.2], [100, 50])
    >>> model.predict([[2]]).round(2)
    array([0.4])
    """

    def __init__(self, formula: str | None = None, model: str = "negbin") -> None:
        self.formula = formula
        self.model = model

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the tariff.

        Parameters
        ----------
        X : data frame or array_like
            The rating factors.
        y : array_like
            Each row's claims, divided by its exposure.
        sample_weight : array_like, optional
            The exposures; 1 by default. Their products with `y` must be whole, up to rounding.

        Returns
        -------
        TariffRegressor
        """
        if not isinstance(self.formula, str | None) or "~" in (self.formula or ""):
            raise InputError(f'give only the terms, as in "zone + age"; not {self.formula!r}')
        if not isinstance(self.model, str):
            raise InputError(f"model is the name of one family, not {self.model!r}")
        factors = self._factors(X, reset=True)
        names = list(factors)
        claims, exposure = _unused("claims", names), _unused("exposure", names)
        size = len(factors[names[0]])
        rows = factors | dict(zip((claims, exposure), _counts(y, sample_weight, size), strict=True))
        roles: Any = {"exposure": exposure, "weights": "none", "policy": "none"}
        if self.formula is None:
            self.tariff_ = auto(rows, names, claims, model=self.model, **roles)
        else:
            self.tariff_ = regress(f"{claims} ~ {self.formula}", rows, self.model, **roles)
        return self

    def predict(self, X: Any) -> Floats:
        """Return each row's claim frequency. A new level gets its factor's mean, with a warning."""
        check_is_fitted(self, "tariff_")
        return self.tariff_.rate(self._factors(X, reset=False), unseen="average")

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return D², the share of the Poisson deviance that the tariff explains."""
        rates = np.maximum(self.predict(X), np.finfo(float).tiny)  # a rate of 0 would be refused
        return d2_tweedie_score(y, rates, sample_weight=sample_weight, power=1)

    def _factors(self, X: Any, reset: bool) -> dict[str, Any]:
        """Return the columns by name, after checking them against those of the fit."""
        if nw.dependencies.is_into_dataframe(X):
            validate_data(self, X, reset=reset, skip_check_array=True)
            columns = [column.to_native() for column in nw.from_native(X).iter_columns()]
        else:
            finite = "allow-nan" if self.formula is None else True
            columns = list(
                validate_data(self, X, reset=reset, dtype=None, ensure_all_finite=finite).T
            )
        names = getattr(self, "feature_names_in_", [f"x{i}" for i in range(len(columns))])
        return dict(zip(names, columns, strict=True))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = tags.input_tags.string = True
        tags.input_tags.allow_nan = self.formula is None
        return tags


def _unused(name: str, taken: list[str]) -> str:
    """Return the name, with as many underscores after it as make it new."""
    return _unused(f"{name}_", taken) if name in taken else name


def _counts(y: Any, sample_weight: Any, size: int) -> tuple[Floats, Floats]:
    """Return the claims and the exposure of `size` rows."""
    rates = as_weights(column_or_1d(y, warn=True), "y")
    exposure = as_weights(
        np.ones(size) if sample_weight is None else sample_weight, "sample_weight"
    )
    if not size == len(rates) == len(exposure):
        raise InputError(f"X has {size:,} rows, so y and sample_weight need as many values")
    if not exposure.any():
        raise InputError("every sample weight is zero, so there is no exposure")
    claims = rates * exposure
    if (broken := np.flatnonzero(abs(claims - claims.round()) > _ROUNDING * claims)).size:
        raise InputError(
            f"y times sample_weight is {claims[broken[0]]:.6g} at index {broken[0]}, which is not "
            "a number of claims. Give claims / exposure as y, and the exposure as sample_weight."
        )
    return claims.round(), exposure
