"""Set someone else's estimates or probabilities beside ours."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._counts import Counts
from .._errors import FitError, InputError
from .._laws import LAWS
from .._results.fit import Fit
from .._results.fit import fit as fit_counts
from .._results.shown import Shown
from .._show.blocks import Block
from .._show.plain import document
from .._show.summaries import of_check
from .._validate import MAX_CLAIMS, as_number, as_vector, as_whole
from .slips import fitted_wrongly, implied_r, written_wrongly

Probabilities = Sequence[float] | Mapping[int, float] | Callable[[int], float]
_MOST_DIGITS = 15.0


class Agreement(NamedTuple):
    """One value of theirs beside ours."""

    theirs: float
    ours: float

    @property
    def digits(self) -> float:
        """float: -log10 of the relative error, from 0 to 15."""
        if self.theirs == self.ours or 0 <= self.theirs < 1e-300 > self.ours >= 0:
            return _MOST_DIGITS
        error = abs(self.theirs - self.ours) / abs(self.ours) if self.ours else math.inf
        return min(-math.log10(error), _MOST_DIGITS) if error < 1 else 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Check(Shown):
    """The result of `check`.

    Attributes
    ----------
    values : dict
        For each parameter or probability: ``theirs``, ``ours`` and ``digits``.
    required : float
        The digits needed to pass.
    loglik_lost : float
        How far their log-likelihood lies below the maximum.
    slip : str or None
        A common mistake that gives their numbers, if the check failed and one does.
    notes : list of str
    """

    values: dict[str, Agreement]
    required: float
    loglik_lost: float
    slip: str | None
    notes: list[str]

    @property
    def digits(self) -> float:
        """float: The digits of the value that agrees least."""
        return min(value.digits for value in self.values.values())

    @property
    def passed(self) -> bool:
        """bool: Whether `digits` reaches `required`."""
        return self.digits >= self.required

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data for strict JSON."""
        return document(**fields_of(self))

    def _summary(self) -> list[Block]:
        return of_check(fields_of(self))


def fields_of(result: Check) -> dict[str, Any]:
    """Give a check as plain values, from which it is shown."""
    values = {name: {**v._asdict(), "digits": v.digits} for name, v in result.values.items()}
    names = ("passed", "digits", "required", "loglik_lost", "slip", "notes")
    return {**{name: getattr(result, name) for name in names}, "values": values}


def check(
    counts: Counts,
    model: str,
    estimates: Mapping[str, float] | None = None,
    *,
    convention: str = "claimcounts",
    probabilities: Probabilities | None = None,
    zeros: str = "observed",
    digits: float = 6,
) -> Check:
    """Check another implementation's maximum-likelihood fit.

    Parameters
    ----------
    counts, model, zeros
        As for `fit`.
    estimates : mapping, optional
        Their parameters by name, with ``delta`` too for a distorted fit.
    convention : str
        How they write the parameters; see `Law.parameters`.
    probabilities : sequence, mapping or function, optional
        Their probabilities of 0, 1, 2, ... claims, for every class of the table at least. A
        function is called with one class at a time. Given together with `estimates`, they are
        checked against the law at those estimates, and not against the maximum.
    digits : float
        The significant digits that must agree.

    Returns
    -------
    Check
    """
    required = as_number(digits, "digits", inclusive=True)
    if estimates is None and probabilities is None:
        raise InputError("there is nothing to check: give estimates, probabilities or both")
    best = fit_counts(counts, model, zeros=zeros)
    notes = list(counts.notes)
    claimed = None if estimates is None else _at(best, convention, estimates)
    if probabilities is not None:
        given = _tabulate(probabilities, counts, zeros)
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
                "infinite, so the probabilities of the two laws are compared."
            )
            classes = [k for k in counts.claims.tolist() if k or zeros != "truncated"]
            theirs = _values(claimed, convention, classes)

    ours = _values(reference, convention, classes)
    values = {name: Agreement(value, ours[name]) for name, value in theirs.items()}
    reached, slip = _least_digits(theirs, ours), None
    if reached < required:
        their_r = claimed.params.get("r", math.nan) if claimed else implied_r(given)
        refits = fitted_wrongly(best, their_r) if reference is best else ()
        candidates = _slips(reference, convention, classes, refits)
        scores = [(_least_digits(theirs, slipped), text) for text, slipped in candidates]
        slip = _likeliest(scores, max(2.0, reached + 1), every_tie=classes is not None)
    return Check(values, required, 0.0 if abs(lost) < 1e-14 * -best.loglik else lost, slip, notes)


def _likeliest(scores: list[tuple[float, str]], least: float, every_tie: bool) -> str | None:
    """Pick the slip that gives most digits. Probabilities do not show which of equals it was."""
    top = max((score for score, _ in scores), default=0.0)
    tied = list(dict.fromkeys(text for score, text in scores if score >= max(top - 0.5, least)))
    return "; or ".join(tied if every_tie else tied[:1]) or None


def _least_digits(theirs: dict[str, float], ours: dict[str, float]) -> float:
    return min(Agreement(value, ours.get(name, math.nan)).digits for name, value in theirs.items())


def _at(best: Fit, convention: str, values: Mapping[str, float]) -> Fit:
    """Hold every parameter at the given values."""
    if not isinstance(values, Mapping):
        raise InputError("estimates must map parameter names to values")
    values = dict(values)
    if best.zeros == "distorted" and "delta" not in values:
        raise InputError("the estimates of a distorted fit need delta too")
    delta = {"delta": values.pop("delta")} if best.zeros == "distorted" else {}
    fixed = LAWS[best.model].from_parameters(convention, **values).parameters() | delta
    try:
        return fit_counts(best.counts, best.model, zeros=best.zeros, fixed=fixed)
    except FitError:
        raise InputError("at these estimates the data have no probability at all") from None


def _values(fit: Fit, convention: str, classes: list[int] | None) -> dict[str, float]:
    """Give a fit's probabilities of some classes, or else its parameters."""
    if classes is not None:
        return {f"P({k})": float(p) for k, p in zip(classes, fit.dist.pmf(classes), strict=True)}
    params = fit.params
    delta = {"delta": params.pop("delta")} if "delta" in params else {}
    return LAWS[fit.model](**params).parameters(convention) | delta


def _slips(
    right: Fit, convention: str, classes: list[int] | None, refits: Iterable[tuple[str, Fit]]
) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield each slip with the values that it would give."""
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
        for description, slipped in written_wrongly(values):
            with suppress(InputError):
                if classes is not None:
                    slipped = _values(_at(right, written_in, slipped), written_in, classes)
                yield description, slipped


def _tabulate(probabilities: Any, counts: Counts, zeros: str) -> dict[int, float]:
    """Bring their probabilities into a mapping that covers the table's exact classes."""
    if counts.has_exposure:
        raise InputError("one list of probabilities cannot cover exposures; check the estimates")
    if counts.has_bands:
        raise InputError("probabilities are checked on single counts; with bands, check estimates")
    first = int(zeros == "truncated")
    end = int(counts.claims[counts.is_open][0]) if counts.open_last else len(counts.table)
    if callable(probabilities):
        probabilities = {k: np.asarray(probabilities(k)).item() for k in range(first, end)}
    if not isinstance(probabilities, Mapping):
        probabilities = dict(enumerate(as_vector(probabilities, "probabilities")))
    classes = as_whole(list(probabilities), "claims", MAX_CLAIMS).astype(np.int64).tolist()
    values = as_vector(list(probabilities.values()), "probabilities").tolist()
    given = dict(sorted(zip(classes, values, strict=True)))
    needed = range(first, end) if counts.open_last else counts.claims.tolist()
    for k in needed:
        if k >= first and k not in given:
            raise InputError(f"the probability of {k} claims is missing")
    # Whether the value for an open class is its own or the whole tail's cannot be told.
    return {k: p for k, p in given.items() if k >= first and not (counts.open_last and k >= end)}


def _loglik(given: dict[int, float], best: Fit) -> float:
    observed = np.bincount(*best.cells[:2])
    cells = given | ({len(observed) - 1: 1 - sum(given.values())} if best.counts.open_last else {})
    held = [(observed[k], cells[k]) for k in np.flatnonzero(observed).tolist()]
    return float(sum(n * math.log(p) if 0 < p <= 1 else -math.inf for n, p in held))
