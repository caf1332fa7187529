"""A saved tariff: strict JSON with a format number and a checksum.

docs/reference/file-formats.md has the fields.

Users keep these files, so a key in quotes never changes. A key may be added to the tariff or to its
"recipe", where every release ignores what it does not know. A reader of format 1 refuses a new key
in "estimate", "totals" or "words".
"""

from __future__ import annotations

import os
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._base.errors import InputError
from .._base.expressions import Node, parse
from .._base.validate import Floats
from .._base.words import Words
from .._base.writing import check_targets, save
from .._families import rate_families
from .._formula.factors import RandomEffect
from .._formula.parser import Formula, parse_formula, terms_of
from .._formula.sample import DataSummary, Totals
from .._formula.smooth import PenalisedSpline
from .._formula.spec import ModelSpec
from .._glm.covariance import MOST_SAVED
from .._glm.estimates import Estimate, Overdispersion, Shrinkage
from .._glm.linalg import InverseRoot
from .._glm.parameters import ZEROS
from .._plan.file import (
    PLAN,
    FileKind,
    checked_path,
    holds_tables,
    note_fields,
    notes_from,
    opened,
    plan_fields,
    plan_from,
    sealed,
)
from .._plan.offset import OffsetPlan
from .._plan.plan import Plan
from .fixed import with_fixed
from .model import USUAL_LEVEL, FittedModel, RowSums
from .sums import complete_sums, term_std_devs, upper_bounds

Fields = dict[str, Any]
Record = TypeVar("Record")

LATEST_FORMAT = 3
_LONGEST_YEARS = 100  # a longer difference of two dates is not in years
_LARGEST_COVARIANCE = 500  # coefficients; the matrix then takes about 6 MB

# All that a reader of format 1 knows. These lists are closed: what is new belongs to format 2.
_FORMAT_1_MODELS = {"poisson", "geometric", "negbin", "pig", "delaporte"}
_FORMAT_1_ZEROS = {"observed", "truncated", "inflated"}
_FORMAT_1_FUNCTIONS = {"C", "I", "bands", "clip", "log", "spline", "sqrt"}
_FORMAT_1_ROLES = {"claims", "exposure", "weights", "policy"}


def _floats(values: Any) -> Floats:
    """Return an array of numbers, among which "inf", "-inf" and "nan" stand as text."""
    return np.array(values, float)


def _texts(values: Any) -> tuple[str, ...]:
    return tuple(map(str, values))


def _optional(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: None if value is None else convert(value)


def _by_name(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda values: {name: convert(value) for name, value in values.items()}


# The saved keys of each record, with the function that reads each value back.
_KEYS: dict[type, dict[str, Callable[[Any], Any]]] = {
    Estimate: {
        "model": str,
        "zeros": str,
        "names": _texts,
        "finite": _floats,
        "escape": _floats,
        "blind": _floats,
        "share": float,
        "dispersion": float,
        "inflation": float,
        "loglik": float,
        "boundary": _optional(str),
        "dropped": _texts,
        "n": float,
        "notes": _texts,
        "cov": _optional(_floats),
    },
    Overdispersion: {
        "names": _texts,
        "slopes": _floats,
        "shift": float,
        "dropped": _texts,
        "limits": _texts,
    },
    Shrinkage: {
        "variances": _by_name(_floats),
        "df": _by_name(float),
        "spared": float,
        "penalty": float,
        "information": _by_name(_floats),
    },
    Totals: {
        "rows": float,
        "claims": float,
        "exposure": float,
        "squares": float,
        "moment": float,
        "policies": int,
        "gaps": int,
    },
    Words: {"claim": str, "claims": str, "policy": str, "policies": str, "unit": _optional(str)},
}
# Further keys of a `Shrinkage`, which a file may lack.
_LATER_SHRINKAGE: dict[str, Callable[[Any], Any]] = {
    "unseen": _by_name(float),
    "marginal_loss": float,
    "extra_params": float,
    "likely_variances": _by_name(_floats),
}
# The attribute behind each key whose name differs. To rename an attribute, add it here.
_ATTRIBUTES = {
    "escape": "separation_direction",
    "blind": "null_direction",
    "df": "edf",
    "spared": "edf_reduction",
}


def _fields(record: Any) -> Fields:
    """Return the saved form of one of the records in `_KEYS`."""
    return {key: getattr(record, _ATTRIBUTES.get(key, key)) for key in _KEYS[type(record)]}


def _record(kind: type[Record], saved: Fields) -> Record:
    """Return the record that `_fields` saved."""
    readers = _KEYS[kind].items()
    return kind(**{_ATTRIBUTES.get(key, key): convert(saved[key]) for key, convert in readers})


def write(fitted_model: FittedModel, path: str | os.PathLike[str]) -> None:
    """Save a tariff."""
    check_name(path := checked_path(path))
    check_targets("", [path])
    save({path: content(fitted_model)})


def check_name(path: str) -> None:
    """Refuse to put a tariff in the place of a file that is plainly something else."""
    if os.path.isfile(path) and Path(path).suffix.lower() not in (".json", ""):
        raise InputError(f"cannot save a tariff over {path}: choose a name that ends in .json")


def content(fitted_model: FittedModel) -> bytes:
    """Return the bytes of a tariff's file."""
    complete_sums(fitted_model)
    return sealed("tariff", _format_of(fitted_model), _model_fields(fitted_model))


def read(path: str | os.PathLike[str]) -> FittedModel:
    """Return the tariff in a file, or raise an error that says what is wrong with the file."""
    found: FittedModel = opened(path, FileKind("tariff", LATEST_FORMAT, _model_from))
    return found


def read_tariff_or_plan(path: str | os.PathLike[str]) -> FittedModel | Plan:
    """Return the tariff or the rating plan in a file. A plan may be a workbook or a table."""
    if holds_tables(path := checked_path(path)):
        from .._plan.export.loading import load_tables

        return load_tables(path)
    found: FittedModel | Plan = opened(path, FileKind("tariff", LATEST_FORMAT, _model_from), PLAN)
    return found


def _format_of(fitted_model: FittedModel) -> int:
    """Return the lowest format whose readers price this tariff correctly."""
    fit, data_summary = fitted_model.estimate, fitted_model.data_summary
    if fit.shrinkage.unseen:  # a reader of format 2 would give a new level the relativity 1
        return 3
    if "rounded_cuts" in _spec_fields(data_summary.spec):  # which format 2 compares exactly
        return 3
    if data_summary.spec.formula.offset or _has_terms_of_format_3(data_summary.spec):
        return 3
    variables = data_summary.spec.formula.variables
    fits_format_1 = (
        fit.model in _FORMAT_1_MODELS
        and fit.zeros in _FORMAT_1_ZEROS
        and {name for node in variables for name in _functions(node)} <= _FORMAT_1_FUNCTIONS
        and data_summary.roles.keys() <= _FORMAT_1_ROLES
        and not data_summary.computes_exposure
        and fit.overdispersion is None
        and not fitted_model.fixed  # a reader of format 1 would count them as estimated
    )
    return 1 if fits_format_1 else 2


def _has_terms_of_format_3(spec: ModelSpec) -> bool:
    """Return whether a model has missing levels, prefixes, dates, ordered codes or nesting."""
    splines = (term for term in spec.terms if isinstance(term, PenalisedSpline))
    has_ordered_codes = any(term.levels_by_variable() for term in splines)
    return bool(spec.missing_levels or spec.formula.formats or has_ordered_codes or _nests(spec))


def _nests(spec: ModelSpec) -> bool:
    """Return whether a model has credible(a:b). In any other, credible(a/b) is of a quotient."""
    return any(node.parts[0].kind == ":" for node in spec.formula.calls(RandomEffect.function))


def _functions(node: Node) -> Iterator[str]:
    if node.kind == "call":
        yield node.value
    for part in node.parts:
        yield from _functions(part)


def _model_fields(fitted_model: FittedModel) -> Fields:
    """Return all that is saved of a tariff, whose sums must be complete."""
    fit, data_summary = fitted_model.estimate, fitted_model.data_summary
    return {
        "recipe": _spec_fields(data_summary.spec),
        "columns": data_summary.roles,
        "exposure_declined": data_summary.declines_exposure,
        "time_unit": data_summary.time_unit,
        "exposure_computed": data_summary.computes_exposure,
        "estimate": _fields(fit) | ({"cov": None} if len(fit.names) > _LARGEST_COVARIANCE else {}),
        "overdispersion": fit.overdispersion and _fields(fit.overdispersion),
        "fixed": fitted_model.fixed,
        "balanced_scale": fit.scale,
        **_shrinkage_fields(fit),
        "errors": fitted_model.errors,
        "stderr": fitted_model.stderr,
        "margins": fitted_model.sums.margins,
        "fitted_claims": fitted_model.sums.fitted_claims,
        "spreads": term_std_devs(fitted_model),
        "upper_bounds": upper_bounds(fitted_model, USUAL_LEVEL),
        "calibration_shift": fitted_model.sums.calibration_shift,
        "totals": _fields(data_summary.totals),
        "words": _fields(data_summary.words),
        **note_fields(data_summary.notes),
        "code_lengths": data_summary.code_lengths,
    }


def _evident_time_unit(saved: Fields) -> str | None:
    """Return the unit of an exposure such as "End - Start", for a file that does not state it."""
    if not saved.get("exposure_computed") or parse(saved["columns"]["exposure"]).kind != "sum":
        return None
    is_long = (saved["recipe"].get("longest_exposure") or 0) > _LONGEST_YEARS
    if saved["words"]["unit"] == "year":
        return None if is_long else "year"
    return "day" if is_long and saved["words"]["unit"] is None else None


def _model_from(saved: Fields) -> FittedModel:
    """Return the model that was saved. A missing or wrong field raises Python's own error."""
    data_summary = DataSummary(
        spec=_spec_from(saved["recipe"]),
        roles=dict(saved["columns"]),
        words=_record(Words, saved["words"]),
        notes=notes_from(saved),
        code_lengths={n: (a, b) for n, (a, b) in saved.get("code_lengths", {}).items()},
        totals=_record(Totals, saved["totals"]),
        declines_exposure=bool(saved["exposure_declined"]),
        computes_exposure=bool(saved.get("exposure_computed")),
        time_unit=saved["time_unit"] if "time_unit" in saved else _evident_time_unit(saved),
    )
    fit = _record(Estimate, saved["estimate"])
    fit = replace(fit, scale=_optional(float)(saved.get("balanced_scale")))
    if terms := saved.get("overdispersion"):
        fit = replace(fit, overdispersion=_record(Overdispersion, terms))
    fit = _with_shrinkage(fit, saved)
    fixed = _by_name(float)(saved.get("fixed", {}))
    if fixed:
        constraints = with_fixed(fixed, data_summary.spec, fit.law, fit.constraints)
        fit = replace(fit, constraints=constraints)
    fitted_model = FittedModel(
        estimate=fit,
        fixed=fixed,
        data_summary=data_summary,
        errors=saved["errors"],
        stderr=_floats(saved["stderr"]),
        sums=RowSums(
            margins=_by_name(_floats)(saved["margins"] or {}),
            fitted_claims=_optional(float)(saved.get("fitted_claims")),
            upper_bounds={USUAL_LEVEL: _by_name(float)(saved["upper_bounds"])},
            term_std_devs=_by_name(float)(saved.get("spreads", {})),
            calibration_shift=float(saved.get("calibration_shift", 0)),
        ),
    )
    _require_consistent(fitted_model)
    return fitted_model


def _require_consistent(fitted_model: FittedModel) -> None:
    fit, log_k = fitted_model.estimate, fitted_model.spec.overdispersion
    by_coefficient = fit.finite, fit.separation_direction, fit.null_direction
    parameters = len(fit.names) + len(fit.shape_names) + len(fit.log_k_names)
    terms = fit.overdispersion
    if not (
        fit.model in rate_families()
        and fit.zeros in ZEROS
        and fit.names == fitted_model.spec.coefficients
        and all(values.shape == (len(fit.names),) for values in by_coefficient)
        and fitted_model.stderr.shape == (parameters,)
        and fit.log_k_names in ((), log_k and log_k.coefficients)
        and (terms is None or terms.slopes.shape == (len(terms.names),))
    ):
        raise ValueError("its estimate does not go with its formula")


def _spec_fields(spec: ModelSpec) -> Fields:
    """Return each term's levels and knots. Format 1 needs its sections even if they are empty."""
    sections: Fields = {"cells": {}, "bases": {}, "knots": {}}
    for term in spec.learned.values():
        for section, entries in term.saved().items():
            sections.setdefault(section, {}).update(entries)
    if formats := spec.formula.formats:
        sections["formats"] = formats
    if isinstance(offset := spec.formula.offset, OffsetPlan):
        sections["offset_plan"] = plan_fields(offset.plan)
    if _nests(spec):
        sections["nested"] = True
    if spec.overdispersion:
        sections["overdispersion"] = _spec_fields(spec.overdispersion)
    return {"formula": spec.formula.text, **sections, "longest_exposure": spec.longest_exposure}


def _spec_from(saved: Fields) -> ModelSpec:
    log_k = saved.get("overdispersion")
    formula = parse_formula(saved["formula"], log_k and log_k["formula"], "nested" in saved)
    formula = formula.with_formats(saved.get("formats", {}))
    if "offset_plan" in saved:
        formula = formula._replace(offset=OffsetPlan(plan_from(saved["offset_plan"])))
    spec = _restored(formula, saved)
    if formula.overdispersion and log_k:
        return spec.with_overdispersion(_restored(formula.overdispersion, log_k))
    return spec


def _restored(formula: Formula, saved: Fields) -> ModelSpec:
    with_levels = {node for node in formula.variables if str(node) in saved["bases"]}
    terms = terms_of(formula.terms, with_levels)
    for term in terms.values():
        term.restore(saved)
    longest = saved.get("longest_exposure")
    return ModelSpec.of(formula, terms, None if longest is None else float(longest))


def _shrinkage_fields(fit: Estimate) -> Fields:
    """Return what only a penalised fit has. Its covariance is large, so it is packed."""
    if not fit.shrinkage.variances:
        return {}
    packed = root = None
    if fit.cov is not None and _LARGEST_COVARIANCE < len(fit.names) <= MOST_SAVED:
        packed = _packed(fit.cov[np.tril_indices(len(fit.cov))])
    if fit.cov_root is not None and fit.cov_root.root.size <= MOST_SAVED**2 / 2:
        root = _packed(np.column_stack(fit.cov_root))
    later = {key: getattr(fit.shrinkage, key) for key in _LATER_SHRINKAGE}
    return {
        "shrinkage": _fields(fit.shrinkage) | later | {"packed_cov": packed, "packed_root": root}
    }


def _packed(values: Floats) -> str:
    return b64encode(values.astype("<f8").tobytes()).decode()


def _unpacked(text: str) -> Floats:
    return np.frombuffer(b64decode(text), "<f8")


def _with_shrinkage(fit: Estimate, whole: Fields) -> Estimate:
    if (saved := whole.get("shrinkage")) is None:
        return fit
    if saved["packed_cov"] is not None:
        cov = np.empty((len(whole["stderr"]),) * 2)
        lower = np.tril_indices(len(cov))
        cov[lower] = cov.T[lower] = _unpacked(saved["packed_cov"])
        fit = replace(fit, cov=cov)
    if saved.get("packed_root") is not None:
        table = _unpacked(saved["packed_root"]).reshape(len(whole["stderr"]), -1)
        fit = replace(fit, cov_root=InverseRoot(table[:, 0].copy(), table[:, 1:].copy()))
    later = {key: convert(saved[key]) for key, convert in _LATER_SHRINKAGE.items() if key in saved}
    return replace(fit, shrinkage=_record(Shrinkage, saved)._replace(**later))
