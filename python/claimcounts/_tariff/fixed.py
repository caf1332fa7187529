"""Turn the values that a user fixes, by their public names, into constraints for the solver."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._base.design import INTERCEPT
from .._base.errors import InputError
from .._base.validate import as_number
from .._base.words import listed
from .._families.family import FREE, Family
from .._formula.factors import Factor
from .._formula.spec import ModelSpec
from .._glm.parameters import DISPERSION, Constraints, FixedShape, RowLaw
from .._glm.standard_errors import LOG_K

_SHAPE = " (shape)"  # ends the name of a family's parameter, if a coefficient has that name too
_SAME = 1e-6  # parameters that a mean of 1 ties together may be this far off, as printed ones are


def checked_fixed(fixed: Any, spec: ModelSpec, laws: Sequence[RowLaw]) -> dict[str, float]:
    """Return `fixed` as numbers. Each must name a coefficient, or a parameter of `laws`."""
    if fixed is None:
        return {}
    if not hasattr(fixed, "items"):
        raise InputError(f'fixed maps names to values, as in {{"r": 2}}; not {fixed!r}')
    coefficients = {*spec.coefficients, *_slope_keys(spec)}
    shapes = [key for law in laws for key in _shape_keys(law, coefficients)]
    checked = {}
    for name, value in fixed.items():
        if name not in coefficients and name not in shapes:
            raise InputError(_unknown(name, spec, shapes))
        is_shape = name not in coefficients
        low = 0.0 if is_shape else -math.inf
        checked[name] = as_number(
            value, f"fixed {name}", low, inclusive=is_shape, infinite=is_shape
        )
    return checked


def _unknown(name: Any, spec: ModelSpec, shapes: Sequence[str]) -> str:
    """Return the message for a name that cannot be fixed."""
    start = f"fixed has {name!r}, which is not a coefficient"
    for term in spec.terms:
        if why := term.why_no_coefficient(str(name)):
            return f"{start}: {why}"
    known = list(dict.fromkeys([*spec.coefficients, *shapes, *_slope_keys(spec)]))
    near = get_close_matches(str(name), known, 4) if len(known) > 12 else []
    if near:
        return f"{start} or a parameter of the model. The nearest are {listed(near)}."
    return f"{start} or a parameter of the model. There are {listed(known)}."


def _shape_keys(law: RowLaw, coefficients: Collection[str]) -> dict[str, str]:
    """Map the name under which a user fixes each parameter of a distribution to its own name."""
    return {name + _SHAPE if name in coefficients else name: name for name in law.params}


def _slope_keys(spec: ModelSpec) -> dict[str, str]:
    """Map the name under which a user fixes each slope of log k to its own name.

    The intercept of log k is fixed through the parameters of the distribution.
    """
    names = spec.overdispersion.coefficients[1:] if spec.overdispersion else ()
    return {LOG_K.format(name): name for name in names}


def fixed_notes(fixed: Mapping[str, float], spec: ModelSpec) -> Iterator[str]:
    """Yield what the fixed coefficients mean, and the base levels on which that depends."""
    if not (names := [name for name in spec.coefficients if name in fixed]):
        return
    with np.errstate(over="ignore"):
        meanings = [f"{name} = {fixed[name]:g} means {np.exp(fixed[name]):.4g}" for name in names]
    yield f"Fixed coefficients are logarithms of multipliers of the rate: {listed(meanings, 6)}."
    terms = [
        t for t in spec.terms if INTERCEPT in fixed or not fixed.keys().isdisjoint(t.coefficients)
    ]
    plain = (node for term in terms if not term.penalties(spec.terms) for node in term.factors)
    factors = [spec.learned[node,] for node in dict.fromkeys(plain)]
    if bases := [f"{t.base!r} for {t.title}" for t in factors if isinstance(t, Factor)]:
        yield (
            f"Fixed coefficients are relative to the base level: {listed(bases, 6)}. Unless "
            "C(x, base=...) chooses it, that is the level with the most exposure, which may differ "
            "in other data."
        )


def own_fixed(fixed: Mapping[str, float], spec: ModelSpec, law: RowLaw) -> dict[str, float]:
    """Return `fixed` without the parameters of the other distributions in a comparison."""
    names = spec.coefficients
    own = *names, *_shape_keys(law, names), *(_slope_keys(spec) if DISPERSION in law.parts else ())
    return {name: fixed[name] for name in own if name in fixed}


def with_fixed(
    fixed: Mapping[str, float], spec: ModelSpec, law: RowLaw, constraints: Constraints
) -> Constraints:
    """Return `constraints` with the fixed coefficients, shape and slopes of log k added."""
    keys = _shape_keys(law, spec.coefficients)
    shape = _fixed_shape(law, {name: fixed[key] for key, name in keys.items() if key in fixed})
    coefficients = {name: fixed[name] for name in spec.coefficients if name in fixed}
    slopes = {name: fixed[key] for key, name in _slope_keys(spec).items() if key in fixed}
    return replace(constraints, fixed=coefficients, shape=shape, overdispersion=slopes)


def _fixed_shape(law: RowLaw, given: Mapping[str, float]) -> FixedShape:
    """Return the parts of the shape that some public parameters fix, at a mean of 1."""
    family, inflation = law.family, given.get("inflation")
    if inflation is not None and inflation >= 1:
        raise InputError(f"fixed inflation must be below 1, not {inflation:g}")
    for name in given.keys() - {*family.shape_names, "inflation"}:
        if given[name] != 1:
            raise InputError(
                f"in a tariff {name} is 1, and cannot be fixed at {given[name]:g}. Fix the "
                "Intercept, which is the logarithm of the base rate."
            )
    own = {name: given[name] for name in family.shape_names if name in given}
    return _shape_parts(family, own, inflation) if own else FixedShape(inflation=inflation)


def _shape_parts(family: Family, own: dict[str, float], inflation: float | None) -> FixedShape:
    """Return the share, dispersion and alpha that a family's `own` parameters imply."""
    spelled = ", ".join(f"{name} = {value:g}" for name, value in own.items())
    impossible = InputError(
        f"no {family.title} distribution with a mean of 1 has the fixed {spelled}"
    )
    try:
        parts = family.fixed_parts(own)
    except ZeroDivisionError:
        raise impossible from None
    mixed, dispersion, alpha = parts.mixed, parts.spread, parts.shape
    if dispersion == 0:  # the Poisson, at which the share means nothing
        return FixedShape(1.0, 0.0, inflation)
    implied = (1 - parts.poisson, parts.poisson), (mixed, mixed)
    shares = [share for share, part in implied if part != FREE]
    is_possible = all(
        0 < share <= 1 + _SAME and abs(share - shares[0]) <= _SAME for share in shares
    )
    if not is_possible or dispersion == math.inf or alpha in (0, math.inf):
        raise impossible
    return FixedShape(
        share=min(shares[-1], 1.0) if shares else None,
        dispersion=None if dispersion == FREE else dispersion,
        inflation=inflation,
        alpha=None if alpha == FREE else alpha,
    )
