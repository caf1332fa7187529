"""The likelihood-ratio test, once it is known that two fits are nested."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._base.errors import InputError
from .._base.validate import as_integer
from .._families.family import Family

TIE = 1e-8  # a statistic below this is rounding error
_TIE_SHARE = 1e-13  # and so is this share of a large log-likelihood
# A search that stops on the way to a limit may fall this far short of the supremum.
_SHORTFALL, _SHORTFALL_SHARE = 1e-3, 1e-9


@dataclass(frozen=True)
class LikelihoodRatio:
    """A likelihood-ratio test.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood.
    df : int
        The parameters that the larger model adds.
    pvalue : float
        The p-value from `null_law`, which allows for a null model on the larger one's boundary.
    pvalue_chi2 : float
        The p-value from the plain chi-square on `df` degrees of freedom, which Ruohonen uses.
    null_law : str
        The distribution of the statistic under the null model, in words.
    """

    statistic: float
    df: int
    pvalue: float
    pvalue_chi2: float
    null_law: str

    def __str__(self) -> str:
        return (
            f"Likelihood ratio {self.statistic:,.3f}, p-value {self.pvalue:.3g} ({self.null_law}); "
            f"a plain chi-square({self.df}) gives {self.pvalue_chi2:.3g}"
        )


def ratio_statistic(null_loglik: float, larger_loglik: float) -> float:
    """Return twice the gain in log-likelihood, or 0 if rounding error could explain it."""
    statistic = 2 * (larger_loglik - null_loglik)
    return statistic if statistic > TIE + _TIE_SHARE * abs(null_loglik) else 0.0


def falls_short(loglik: float, reference: float) -> bool:
    """Return whether `loglik` lies below `reference` by more than the optimiser's error."""
    return reference - loglik > _SHORTFALL + _SHORTFALL_SHARE * abs(reference)


def ratio_test(
    null_loglik: float,
    larger_loglik: float,
    df: int,
    on_boundary: int | None,
    replicates: int,
    simulate: Callable[[float, int], tuple[float, int]],
) -> LikelihoodRatio:
    """Test by theory if at most one of the restrictions lies on a boundary, or else by simulation.

    With one, the null distribution is an even mixture of chi-squares on df - 1 and df degrees of
    freedom (Self and Liang, "Asymptotic properties of maximum likelihood estimators and likelihood
    ratio tests under nonstandard conditions"). If `on_boundary` is None or above 1, `simulate` maps
    the statistic and the replicates to the p-value and the replicates that it used.
    """
    from scipy.special import chdtrc

    if falls_short(larger_loglik, null_loglik):
        raise InputError(
            f"the second fit's log-likelihood is {null_loglik - larger_loglik:.4g} below the "
            "first's, so the first cannot be nested in it. Was a column changed between the fits?"
        )
    statistic = ratio_statistic(null_loglik, larger_loglik)
    plain = float(chdtrc(df, statistic))
    if on_boundary == 0:
        pvalue, law = plain, f"chi-square({df})"
    elif on_boundary == 1 and df == 1:
        pvalue, law = plain / 2 if statistic else 1.0, "half 0, half chi-square(1)"
    elif on_boundary == 1:
        pvalue = (plain + float(chdtrc(df - 1, statistic))) / 2
        law = f"half chi-square({df - 1}), half chi-square({df})"
    else:
        count = as_integer(replicates, "replicates")
        pvalue, used = simulate(statistic, count) if statistic else (1.0, 0)
        law = f"{used or count:,} simulations"
    return LikelihoodRatio(statistic, df, pvalue, plain, law)


def boundary_restrictions(
    null: tuple[Family, str], larger: tuple[Family, str], has_fewer: bool
) -> int | None:
    """Return how many of the null's restrictions lie on a boundary; refuse models not nested.

    A model is a family and its zeros. `has_fewer` tells whether the null's free parameters are a
    proper subset of the larger's. None means that a parameter has no effect under the null.
    """
    (small, zeros), (large, larger_zeros) = null, larger
    inside = {large.name: 0, **large.contains}
    changes_zeros = zeros != larger_zeros
    if not has_fewer or small.name not in inside or (changes_zeros and zeros != "observed"):
        raise not_nested(small.name, large.name)
    count = inside[small.name]
    return None if count is None else count + (changes_zeros and larger_zeros == "inflated")


def not_nested(null_model: str, larger_model: str) -> InputError:
    """Return the error for fits that are not nested."""
    return InputError(
        f"the first fit ({null_model}) is not nested in the second ({larger_model}). Put the "
        "smaller model first; rank models that are not nested by their AIC, with compare()."
    )
