"""Compare another implementation's estimates or probabilities with the maximum likelihood fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._base.counts import Counts
from .._base.errors import FitError, InputError
from .._base.keywords import ModelOptions
from .._base.validate import MAX_CLAIMS, as_number, as_vector, as_whole, one_of
from .._base.warning import warns_of_notes
from .._laws import LAWS
from .._laws.parameters import convention_of
from .._one_rate.estimation.request import ZERO_PARAMETER
from .._results.fit import Fit, estimate_of
from .._results.fitting import fit as fit_counts
from .result import Agreement, Check, best_explanation
from .slips import fitted_wrongly, implied_r, written_wrongly

Probabilities = Sequence[float] | Mapping[int, float] | Callable[[int], float]


@warns_of_notes
def check(
    counts: Any,
    model: str,
    estimates: Mapping[str, float] | None = None,
    *,
    convention: str = "claimcounts",
    probabilities: Probabilities | None = None,
    zeros: str = "observed",
    within: tuple[int | None, int | None] | None = None,
    digits: float = 6,
    max_loglik_lost: float | None = None,
    formula: str | None = None,
    means: ArrayLike | str | None = None,
    **options: Unpack[ModelOptions],
) -> Check:
    """Check another implementation's maximum-likelihood fit, or its regression.

    Parameters
    ----------
    counts, model, zeros, within
        As for `fit`. With a `formula`, `counts` is the data of `regress`.
    estimates : mapping, optional
        The other tool's parameters by name, with ``delta`` or ``inflation`` if the fit has it. For
        a regression, give the family's parameters at a mean of 1, such as ``{"r": 1.1}``.
    convention : str
        The tool's parametrisation; see `Law.parameters`.
    probabilities : sequence, mapping or function, optional
        The tool's probabilities of 0, 1, 2, ... claims, for every class of the table at least. A
        function is called with one class at a time. If `estimates` are given too, the probabilities
        are checked against the distribution at those estimates.
    digits : float
        The significant digits that must agree.
    max_loglik_lost : float, optional
        Also pass a fit whose log-likelihood is within this distance of the maximum, whatever its
        digits. This suits a flat likelihood, on which a search may rightly stop early.
    formula : str, optional
        The tool's regression, as for `regress`.
    means : array_like or str, optional
        Its expected claims for each row, at the row's exposure; or the column that holds them.
    **options
        The keywords of `regress`, such as `exposure`.
    """
    required = as_number(digits, "digits", inclusive=True)
    if max_loglik_lost is not None:
        max_loglik_lost = as_number(max_loglik_lost, "max_loglik_lost", inclusive=True)
    if not isinstance(estimates, Mapping | None):
        raise InputError("estimates must map parameter names to values")
    convention = convention_of(LAWS[one_of(model, LAWS, "model")], convention, estimates or ())
    if formula is not None or means is not None or options:
        from .regression import check_regression

        if formula is None or means is None or probabilities is not None:
            extra = f"{min(options)} is for regressions, and " if options else ""
            raise InputError(f"{extra}a regression is checked by its formula and its means")
        if within is not None:
            raise InputError("within is only for fit(); a regression has no range")
        passed = {**options, "zeros": zeros}
        result = check_regression(
            counts, model, estimates or {}, convention, formula, means, required, passed
        )
    elif estimates is None and probabilities is None:
        raise InputError("there is nothing to check: give estimates, probabilities or both")
    else:
        best = fit_counts(counts, model, zeros=zeros, within=within)
        result = _check_fit(best, estimates, convention, probabilities, required)
    result = replace(result, max_loglik_lost=max_loglik_lost)
    return replace(result, slip=None) if result.passed else result


def _check_fit(
    best: Fit,
    estimates: Mapping[str, float] | None,
    convention: str,
    probabilities: Probabilities | None,
    required: float,
) -> Check:
    """Compare the probabilities, or else the estimates, with the maximum likelihood fit."""
    counts, request = best.counts, estimate_of(best).request
    seen = range(request.low, min(request.high, MAX_CLAIMS) + 1)
    notes = list(counts.notes)
    claimed = None if estimates is None else _at(best, convention, estimates)
    if probabilities is not None:
        given = _tabulate(probabilities, counts, seen)
        lost = best.loglik - _loglik(given, best)
        theirs = {f"P({k})": p for k, p in given.items()}
        reference, classes = claimed or best, list(given)
        if (total := math.fsum(p for p in given.values() if p > 0)) > 1.001:
            notes.append(f"Their probabilities add up to {total:.6g}.")
    else:
        assert claimed is not None and estimates is not None
        lost, reference, classes = best.loglik - claimed.loglik, best, None
        theirs = {name.rstrip("_"): float(value) for name, value in estimates.items()}
        if best.boundary is not None:
            notes.append(
                f"The maximum lies at the {best.boundary} boundary, where parameters are 0 or "
                "infinite, so the probabilities of the two distributions are compared."
            )
            classes = [k for k in counts.claims.tolist() if k in seen]
            theirs = _values(claimed, convention, classes)

    ours = _values(reference, convention, classes)
    values = {name: Agreement(value, ours[name]) for name, value in theirs.items()}
    reached, slip = _least_digits(theirs, ours), None
    if reached < required:
        their_r = claimed.params.get("r", math.nan) if claimed else implied_r(given)
        refits = fitted_wrongly(best, their_r) if reference is best else ()
        candidates = _mistakes(reference, convention, classes, refits)
        scores = [(_least_digits(theirs, mistaken), text) for text, mistaken in candidates]
        slip = best_explanation(scores, reached, every_tie=classes is not None)
    return Check(values, required, 0.0 if abs(lost) < 1e-14 * -best.loglik else lost, slip, notes)


def _least_digits(theirs: dict[str, float], ours: dict[str, float]) -> float:
    return min(Agreement(value, ours.get(name, math.nan)).digits for name, value in theirs.items())


def _at(best: Fit, convention: str, values: Mapping[str, float]) -> Fit:
    """Return the fit with every parameter fixed at the given values."""
    values = dict(values)
    name = ZERO_PARAMETER.get(best.zeros)
    if name and name not in values:
        raise InputError(f"with {best.zeros} zeros the estimates need {name} too")
    delta = {name: values.pop(name)} if name else {}
    fixed = LAWS[best.model].from_parameters(convention, **values).parameters() | delta
    try:
        return fit_counts(
            best.counts, best.model, zeros=best.zeros, fixed=fixed, within=best.within
        )
    except FitError:
        raise InputError("at these estimates the data have no probability at all") from None


def _values(fit: Fit, convention: str, classes: list[int] | None) -> dict[str, float]:
    """Return a fit's probabilities of some classes, or else its parameters."""
    if classes is not None:
        return {f"P({k})": float(p) for k, p in zip(classes, fit.dist.pmf(classes), strict=True)}
    params = fit.params
    delta = {name: params.pop(name) for name in ZERO_PARAMETER.values() if name in params}
    return LAWS[fit.model](**params).parameters(convention) | delta


def _mistakes(
    right: Fit, convention: str, classes: list[int] | None, refits: Iterable[tuple[str, Fit]]
) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield a description of each common mistake, and the values that it would give."""
    for description, wrong in refits:
        with suppress(InputError):
            yield description, _values(wrong, convention, classes)
    if classes is not None:
        shifted = _values(right, convention, [k - 1 for k in classes]).values()
        names = [f"P({k})" for k in classes]
        yield "the classes are counted from 1", dict(zip(names, shifted, strict=True))
    if right.boundary is not None:
        return
    for written_in in [convention, *LAWS[right.model].conventions]:
        values = _values(right, written_in, None)
        if classes is None and written_in != convention:
            renamed = dict(zip(_values(right, convention, None), values.values(), strict=True))
            yield f"these are {', '.join(values)} of the convention {written_in}", renamed
            continue
        for description, mistaken in written_wrongly(values):
            with suppress(InputError):
                if classes is not None:
                    mistaken = _values(_at(right, written_in, mistaken), written_in, classes)
                yield description, mistaken


def _tabulate(probabilities: Any, counts: Counts, seen: range) -> dict[int, float]:
    """Return the given probabilities by count; refuse them unless they cover the table."""
    if counts.has_exposure:
        raise InputError("one list of probabilities cannot cover exposures; check the estimates")
    if counts.has_bands:
        raise InputError("probabilities are checked on single counts; with bands, check estimates")
    end = int(counts.claims[counts.is_open][0]) if counts.open_last else len(counts.table)
    if callable(probabilities):
        probabilities = {k: np.asarray(probabilities(k)).item() for k in range(end) if k in seen}
    if not isinstance(probabilities, Mapping):
        probabilities = dict(enumerate(as_vector(probabilities, "probabilities")))
    classes = as_whole(list(probabilities), "claims", MAX_CLAIMS).astype(np.int64).tolist()
    values = as_vector(list(probabilities.values()), "probabilities").tolist()
    given = dict(sorted(zip(classes, values, strict=True)))
    needed = range(end) if counts.open_last else counts.claims.tolist()
    for k in needed:
        if k in seen and k not in given:
            raise InputError(f"the probability of {k} claims is missing")
    # Whether the value for an open class is its own or the whole tail's cannot be told.
    return {k: p for k, p in given.items() if k in seen and not (counts.open_last and k >= end)}


def _loglik(given: dict[int, float], best: Fit) -> float:
    starts, policies, _ = best.cells
    observed = np.bincount(starts, policies)
    has_tail = best.counts.open_last and len(observed) - 1 not in given
    cells = given | ({len(observed) - 1: 1 - sum(given.values())} if has_tail else {})
    occupied = [(observed[k], cells[k]) for k in np.flatnonzero(observed).tolist()]
    return float(sum(n * math.log(p) if 0 < p <= 1 else -math.inf for n, p in occupied))
