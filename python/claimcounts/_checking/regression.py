"""Compare another implementation's regression with ours, by its fitted means and dispersion."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.design import INTERCEPT, Block, Design
from .._base.errors import FitError, InputError
from .._base.validate import Floats, as_number, as_vector
from .._glm.deviance import loglik
from .._glm.estimates import Estimate, expected
from .._glm.fit import estimate
from .._glm.model_matrix import local_shards
from .._laws import LAWS
from .._reading import Records, read_records
from .._results.regress import regress
from .._results.tariff import fitted_model_of
from .result import Agreement, Check, best_explanation, least_digits
from .slips import written_wrongly


def check_regression(
    data: Any,
    model: str,
    estimates: Mapping[str, float],
    convention: str,
    formula: str,
    means: Any,
    required: float,
    options: dict[str, Any],
) -> Check:
    """Fit the regression; compare the mean that agrees least, and the dispersion parameters."""
    tariff = regress(formula, data, model, **options)
    fitted_model = fitted_model_of(tariff)
    fit = fitted_model.estimate
    design, records = fitted_model.require_in_memory("a check of means", in_order=True)
    if isinstance(means, str):
        reading: Any = {name: options.get(name) for name in ("decimal", "encoding", "sheet")}
        means = read_records(data, [means], exposure="none", **reading).numbers(means)
    given = _aligned(as_vector(means, "means"), records)
    theirs = {
        name.rstrip("_"): as_number(v, name, inclusive=True, infinite=True)
        for name, v in estimates.items()
    }
    claimed, notes = _with_shape(fit, theirs, convention), [*tariff.notes]
    lost = fit.loglik - _loglik(claimed, design, given)
    if lost < -1e-6:
        notes.append("Their likelihood is above the maximum, so their model has other terms.")

    def compare(mean: Floats, shape: Mapping[str, float]) -> dict[str, Agreement]:
        # A row at a rate of 0 is a limit, which a search only comes near.
        assert design.claims is not None
        scale = np.where(mean > 0, np.abs(mean), design.claims.mean())
        row = int(np.argmax(np.abs(given - mean) / scale))
        name = f"{'mean' if mean[row] else 'mean + average'} of {records.place(row)}"
        shift = 0.0 if mean[row] else scale[row]
        found = {name: Agreement(float(given[row] + shift), float(mean[row] + shift))}
        return found | {key: Agreement(theirs[key], shape[key]) for key in theirs if key in shape}

    ours, shape = expected(fit, design), _shape(fit, convention)
    values = compare(ours, shape)
    if fit.boundary is not None:
        notes.append(
            f"At the {fit.boundary} boundary parameters are 0 or infinite, so the variances at "
            "the largest mean are compared."
        )
        top = float(ours.max())
        values["variance"] = Agreement(*(_variance(each, top) for each in (claimed, fit)))
    reached, slip = least_digits(values), None
    if reached < required:
        with np.errstate(all="ignore"):
            scores = [
                (least_digits(compare(m, s)), text)
                for text, m, s in _mistakes(fit, design, convention, theirs)
            ]
        slip = best_explanation(scores, reached, every_tie=False)
    return Check(values, required, 0.0 if abs(lost) < 1e-13 * -fit.loglik else lost, slip, notes)


def _aligned(means: Floats, records: Records) -> Floats:
    """Keep the means of the rows that were fitted."""
    whole = records.size + round(sum(records.left_out.values()))
    if len(means) not in (records.size, whole):
        fitted = f", of which {records.size:,} were fitted" if whole > records.size else ""
        raise InputError(f"there are {len(means):,} means for {whole:,} rows{fitted}")
    means = means if len(means) == records.size else means[records.positions]
    if not np.isfinite(means).all():
        place = records.place(int(np.isfinite(means).argmin()))
        raise InputError(f"the mean of {place} is missing or infinite")
    return means


def _shape(fit: Estimate, convention: str) -> dict[str, float]:
    """Return the parameters at a mean of 1 in a convention; none at a boundary."""
    if fit.boundary is not None:
        return {}
    params = fit.params
    zeros = {"inflation": params.pop("inflation")} if fit.zeros == "inflated" else {}
    return LAWS[fit.model](**params).parameters(convention) | zeros


def _with_shape(fit: Estimate, theirs: Mapping[str, float], convention: str) -> Estimate:
    """Return the fit with the given dispersion parameters in place of its own."""
    law = LAWS[fit.model]
    names = list(law(*[1] * len(law.parameter_names)).parameters(convention))
    family = fit.law.family
    needed = [names[family.names.index(name)] for name in family.shape_names]
    if family.has_share:  # the mean of 1 ties the middle parameter to the other two
        del needed[1]
    elif needed and convention == "statsmodels":  # which gives the dispersion itself
        needed = ["alpha"]
    if fit.zeros == "inflated":
        needed.append("inflation")
    if not set(needed) <= theirs.keys() <= {*names, *needed}:
        raise InputError(
            f"the estimates of a {fit.model} regression in the convention {convention!r} are "
            f"{', '.join(needed) or 'none'}, at a mean of 1; got {', '.join(theirs) or 'nothing'}"
        )
    share, dispersion = 1.0, fit.dispersion
    if family.has_share:
        share = 1 - theirs[needed[1]]
        dispersion = share / as_number(theirs[needed[0]], needed[0], infinite=True)
    elif family.shape_names and convention == "statsmodels":
        dispersion = theirs["alpha"]
    elif family.shape_names:
        value = theirs[needed[0]]
        if needed[0] == "shape":  # of actuar's inverse Gaussian, which is 1 / beta at a mean of 1
            value = 1 / as_number(value, "shape", infinite=True)
        params = fit.params | {family.shape_names[0]: value}
        params.pop("inflation", None)
        law(**params)  # which checks the range
        dispersion = family.shape_of(params)[1]
    inflation = theirs.get("inflation", 0.0)
    if share < 0 or inflation >= 1 or dispersion == math.inf:
        raise InputError(f"no {fit.model} distribution with a mean of 1 has these estimates")
    return replace(fit, share=share, dispersion=dispersion, inflation=inflation)


def _variance(fit: Estimate, mean: float) -> float:
    excess = (fit.share * fit.dispersion + fit.inflation) / (1 - fit.inflation)
    return mean + excess * mean**2


def _loglik(fit: Estimate, design: Design, means: Floats) -> float:
    """Return the log-likelihood at the given means, entered as exposures at a rate of 1."""
    if (means < 0).any():
        return -math.inf
    plain = replace(fit, names=(INTERCEPT,), finite=np.zeros(1), separation_direction=np.zeros(1))
    rows = replace(
        design, blocks=(Block(INTERCEPT, (INTERCEPT,)),), exposure=means / (1 - fit.inflation)
    )
    return loglik(plain, local_shards(rows))


def _mistakes(
    fit: Estimate, design: Design, convention: str, theirs: Mapping[str, float]
) -> Iterator[tuple[str, Floats, dict[str, float]]]:
    """Yield a description of each common mistake, and the means and shape that it would give."""
    right, shape = expected(fit, design), _shape(fit, convention)
    yield "these are the logarithms of the means", np.log(right), shape
    for text, mistaken in written_wrongly({name: shape[name] for name in theirs if name in shape}):
        yield text, right, mistaken
    if design.exposure is not None:
        yield "these are rates: multiply them by the exposures", right / design.exposure, shape
    for text, rows, model, zeros in _wrong_models(fit, design):
        with suppress(FitError, InputError):
            wrong = estimate(local_shards(rows), model, zeros, errors=False)
            own_shape = _shape(wrong, convention) if model == fit.model else {}
            yield text, expected(wrong, rows), own_shape
    if fit.law.family.contains.get("geometric") == 0:  # it is an inner point of the family
        with suppress(FitError):
            wrong = estimate(local_shards(design), "geometric", fit.zeros, errors=False)
            yield "r was fixed at 1", expected(wrong, design), {}


def _wrong_models(fit: Estimate, design: Design) -> Iterator[tuple[str, Design, str, str]]:
    """Yield each mistake in setting up the regression, with the design, model and zeros it fits."""
    model, zeros = fit.model, fit.zeros
    yield "these are the Poisson regression's means", design, "poisson", zeros
    if design.exposure is not None:
        yield "the exposures were ignored", replace(design, exposure=None), model, zeros
        unlogged = replace(design, exposure=np.exp(design.exposure.clip(max=100)))
        yield "the offset is the exposure, not its logarithm", unlogged, model, zeros
    if design.weights is not None:
        yield "the weights were ignored", replace(design, weights=None), model, zeros
    if zeros != "observed":
        yield "the zeros were taken as observed", design, model, "observed"
    if design.policy is not None:
        yield "each row was taken as a policy", replace(design, policy=None), model, zeros
