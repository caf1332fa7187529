"""The entry to regression."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Unpack, overload

import numpy as np

from .._base.design import Design
from .._base.errors import FitError, InputError
from .._base.expressions import backticked
from .._base.keywords import RegressOptions
from .._base.threads import count_workers
from .._base.validate import one_of
from .._base.warning import warns_of_notes
from .._base.words import WarningNote, flag
from .._families import rate_families
from .._formula.parser import Formula, parse_formula
from .._formula.sample import Options, ReadRows, learn_and_encode, usable_rows
from .._glm.estimates import Estimate, law_of, means
from .._glm.parameters import DISPERSION, ZEROS, RowLaw
from .._glm.standard_errors import blank_undefined
from .._plan.offset import OffsetPlan
from .._reading.arrays import with_arrays
from .._tariff.fit_checks import price_warnings
from .._tariff.fixed import checked_fixed, fixed_notes, own_fixed
from .._tariff.model import FitSource, FittedModel
from .._tariff.notes import adding_advice, notes_on, range_warnings, sandwich_warnings
from .._tariff.sums import complete_sums
from .base import try_each
from .impact import plan_or_column
from .tariff import Tariff
from .tariffs import Tariffs


@overload
def regress(
    formula: str, data: Any, model: str = ..., **named: Unpack[RegressOptions]
) -> Tariff: ...
@overload
def regress(
    formula: str, data: Any, model: list[str] | tuple[str, ...], **named: Unpack[RegressOptions]
) -> Tariffs: ...
@warns_of_notes
def regress(
    formula: str,
    data: Any,
    model: str | Sequence[str] = "negbin",
    *,
    exposure: Any = None,
    weights: Any = None,
    offset: Any = None,
    policy: str | int | None = None,
    zeros: str = "observed",
    fixed: Mapping[str, float] | None = None,
    overdispersion: str | None = None,
    drop_zero_exposure: bool = False,
    drop_missing: bool = False,
    missing: str = "refuse",
    balance: bool = False,
    workers: int | None = None,
    robust: bool = False,
    cluster: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Tariff | Tariffs:
    """Fit a claim frequency model with a log link: a GLM, a GAM or a mixed model (GLMM).

    Parameters
    ----------
    formula : str
        For example, ``"claims ~ zone + bands(age, [25, 65]) + log(power)"``. Text and categorical
        columns are factors. ``credible`` makes a random effect, and ``smooth`` a penalised spline.
        The other functions are ``C``, ``log``, ``exp``, ``sqrt``, ``clip``, ``bands``, ``spline``,
        ``left``, ``years``, ``I`` and ``offset``.
    data : path, data frame or dict of columns
        The rows of a Dask frame stay on its workers. Another lazy frame groups its rows first.
    model : str or list of str
        "poisson", "geometric", "negbin", "pig" or "delaporte". A list gives a comparison.
    exposure, weights : str, int or array_like, optional
        The columns, as for `read`. A weight of 2 counts the row twice. If the data are in memory,
        either may be an array, or a Series with the frame's index. New rows then need the same
        argument, or a column ``exposure_array`` or ``weights_array``.
    offset : RatingPlan, Tariff, path, str or array_like, optional
        The terms correct the rates of a plan, a tariff or the file of either. Random effects and
        splines shrink towards those rates, and the price is the product. A column or an array
        (``offset_array``) is added to the logarithm of the rate, and must lie within ±200.
    policy : str or int, optional
        The column that identifies each policy. A policy's rows share its unobserved risk.
    zeros : {"observed", "truncated", "inflated"}
        Whether the model is ordinary, zero-truncated or zero-inflated.
    fixed : dict, optional
        The coefficients and family parameters to fix, as in ``{"zone[city]": 0.4, "r": 2}``. In a
        list of models, each uses the parameters that it has.
    overdispersion : str, optional
        The terms of log k, where k is the variance of the mixing distribution, such as
        ``"log(Length)"``. Within a `policy`, a number counts at its mean, and a factor must not
        vary. In a list of models, the Poisson and the geometric are fitted without these terms.
    drop_zero_exposure, drop_missing : bool
        Leave out rows with claims but no exposure, or with missing values, instead of refusing
        them.
    missing : {"refuse", "level"}
        With "level", a missing rating factor is a level of its own, ``(missing)``. A number gets
        that level beside its slope, spline or bands. Its relativity is measured against 0 for a
        slope, against the first knot for ``spline``, and against the average for ``smooth``. An
        expression is missing if any of its columns is.
    balance : bool
        Use the means of the Poisson fit, so that the fitted claims add up to the actual claims. The
        family's shape is estimated at those means. Truncated zeros are refused, and inflated zeros
        need an intercept that is not fixed.
    workers : int, optional
        The number of threads; one for each processor by default. It does not change the results.
    robust : bool
        Use robust (sandwich) standard errors, which are valid even if the family is wrong.
    cluster : str, optional
        Use standard errors that are clustered by this column. Fewer than 20 clusters get a warning.
        A level that lies inside one cluster has no standard error. If it is the base level, neither
        have the intercept and the rest of its factor.
    decimal, encoding, sheet
        How a file is written, as for `read`.

    Returns
    -------
    Tariff or Tariffs
        A list of models gives `Tariffs`.

    Raises
    ------
    InputError
        If the formula or the data cannot be used.
    FitError
        If the likelihood has no maximum. A maximum at a boundary is not an error.

    Notes
    -----
    If some rows show no overdispersion, their k falls to 0. The coefficients of `overdispersion`
    then stop at large values and have no standard errors, with a warning. Where the data say little
    about k, a higher maximum may lie at such a limit.

    A balanced fit smooths all penalised terms with one quasi-Poisson scale. With large policies
    such as fleets, a term that varies inside a policy is therefore smoothed too much. Beside a
    random effect of over 2,500 levels, the standard errors are those of the quasi-Poisson.

    Examples
    --------
    >>> tariff = cc.regress("claims ~ zone + log(power)", cc.datasets.motor(2000))
    >>> list(tariff.coefficients)
    ['Intercept', 'zone[city]', 'zone[country]', 'log(power)']
    """
    data, given = with_inputs(data, {"exposure": exposure, "weights": weights, "offset": offset})
    parsed = with_offset(parse_formula(formula, overdispersion), given["offset"])
    exposure, weights = given["exposure"], given["weights"]
    several = isinstance(model, list | tuple)
    asked = model if several else [model]
    models = dict.fromkeys(one_of(name, rate_families(), "model") for name in asked)
    laws = [RowLaw(name, one_of(zeros, ZEROS, "treatment of zeros")) for name in models]
    if parsed.overdispersion and not any(DISPERSION in law.parts for law in laws):
        able = [name for name in rate_families() if DISPERSION in RowLaw(name).parts]
        raise InputError(f"overdispersion needs a model with a k to estimate: {', '.join(able)}")
    if balance and zeros == "truncated":
        raise InputError(
            "a fit with truncated zeros cannot be balanced: the claim-free policies are not seen, "
            f"so the Poisson fit's means would be too high. Leave out {flag('balance')}."
        )
    options = row_options(
        parsed.response, exposure=exposure, weights=weights, policy=policy, zeros=zeros,
        drop_zero_exposure=drop_zero_exposure, drop_missing=drop_missing, workers=workers,
        missing=missing, cluster=cluster, decimal=decimal, encoding=encoding, sheet=sheet,
    )  # fmt: skip
    rows = data if isinstance(data, ReadRows) else usable_rows(parsed, data, options)
    sample = learn_and_encode(parsed, rows, options)
    source = FitSource(sample, workers, (data, options), bool(balance))
    kind = "cluster" if cluster is not None else "robust" if robust else "observed"
    fixed = checked_fixed(fixed, source.sample.data_summary.spec, laws)
    if not several:
        return _fitted(source, next(iter(models)), zeros, kind, fixed)
    fit = partial(_fitted, source, zeros=zeros, kind=kind, fixed=fixed)
    return Tariffs(*try_each(models, fit, (FitError,)))


def with_inputs(data: Any, options: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return the data with any arrays as columns, and the offset as a column or an `OffsetPlan`."""
    data, options = with_arrays(data, {"offset": None, **options})
    if not isinstance(options["offset"], OffsetPlan | None):
        found = plan_or_column(options["offset"], "offset")
        options["offset"] = found if isinstance(found, str) else OffsetPlan(found)
    return data, options


def with_offset(formula: Formula, offset: OffsetPlan | str | None) -> Formula:
    """Return the formula with a plan as its offset, or with the term offset(x) of a column."""
    if not isinstance(offset, str):
        return formula._replace(offset=offset)
    longer = parse_formula(f"{formula.text} + offset({backticked(offset)})")
    is_new = longer.terms != formula.terms
    return longer._replace(overdispersion=formula.overdispersion) if is_new else formula


def _fitted(
    source: FitSource, model: str, zeros: str, kind: str, fixed: dict[str, float]
) -> Tariff:
    """Return the tariff of one family, with its warnings.

    `kind` is that of the standard errors: "observed" information, "robust" or "cluster".
    """
    fixed = own_fixed(fixed, source.sample.data_summary.spec, RowLaw(model, zeros))
    fit = source.fitted(model, zeros, fixed, kind)
    data_summary, notes = source.sample.data_summary, notes_on(fit)
    warnings: list[str] = []  # they are saved among the notes on the data
    if kind != "observed":
        assert fit.cov is not None
        with adding_advice():
            warnings += sandwich_warnings(blank_undefined(fit, source.shards, fit.cov, kind), kind)
    stderr = np.sqrt(np.maximum(fit.variances, 0))
    # Where three rows without claims are expected, the chance of seeing none is about 5%.
    if zeros != "truncated" and sum(source.shards.gather(partial(_absent_zeros, fit=fit))) > 3:
        warnings.append(WarningNote(
            f"Every row has {data_summary.words.claims}, though the fit expects some to have none. "
            f"If those could not be seen, pass {flag('zeros', 'truncated')}."
        ))  # fmt: skip
    warnings += [note for note in notes if isinstance(note, WarningNote)]
    data_summary = data_summary._replace(
        notes=(*data_summary.notes, *warnings, *range_warnings(fit))
    )
    notes += fixed_notes(fixed, data_summary.spec)
    fit = replace(fit, notes=tuple(note for note in notes if note not in warnings))
    fitted_model = FittedModel(fit, data_summary, kind, stderr, source, fixed=fixed)
    data_summary = data_summary._replace(notes=(*data_summary.notes, *price_warnings(fitted_model)))
    fitted_model = replace(fitted_model, data_summary=data_summary)
    if source.sample.remote is not None:
        complete_sums(fitted_model)  # the cluster may be closed before the tariff is shown
    return Tariff(fitted_model)


def _absent_zeros(design: Design, fit: Estimate) -> float:
    """Return how many claim-free rows a fit expects, or -inf if the data have such a row."""
    assert design.claims is not None
    if not design.claims.all():
        return -math.inf
    logs = law_of(fit, design).scores(
        np.zeros(design.size), means(fit, design).clip(1e-100, 1e100)
    )[0]
    return float((np.exp(logs) * (1 if design.weights is None else design.weights)).sum())


def row_options(claims: str | None, **given: Any) -> Options:
    """Check the arguments of `regress` that say how to read the rows, and return them."""
    named = {role: given.get(role) for role in ("exposure", "weights", "policy")}
    cluster = given.get("cluster")
    for role, name in (named | {"cluster": cluster}).items():
        if not isinstance(name, str | None if role == "cluster" else str | Integral | tuple | None):
            raise InputError(f"{role} is the name of a column, not a {type(name).__name__}")
    reading = named | {"claims": claims}
    if cluster is not None and named["policy"] is None:
        reading["policy"] = "none"  # the clusters answer for rows that belong together
    reading |= {name: given.get(name) for name in ("decimal", "encoding", "sheet")}
    return Options(
        reading,
        cluster,
        given.get("zeros") == "truncated",
        bool(given.get("drop_zero_exposure")),
        bool(given.get("drop_missing")),
        count_workers(given.get("workers")),
        one_of(given.get("missing", "refuse"), ("refuse", "level"), "treatment of missing values"),
    )
