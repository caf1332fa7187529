"""The result of a check, and the choice of the mistake that explains it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from .._results.base import Shown

if TYPE_CHECKING:
    from .._show.view import View

_MOST_DIGITS = 15.0


class Agreement(NamedTuple):
    """One value of theirs beside ours."""

    theirs: float
    ours: float

    @property
    def digits(self) -> float:
        """-log10 of the relative error, from 0 to 15."""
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
        The notes and warnings.
    max_loglik_lost : float or None
        The loss of log-likelihood that passes too, if one was given.
    """

    values: dict[str, Agreement]
    required: float
    loglik_lost: float
    slip: str | None
    notes: list[str]
    max_loglik_lost: float | None = None

    @property
    def digits(self) -> float:
        """The digits of the value that agrees least."""
        return least_digits(self.values)

    @property
    def passed(self) -> bool:
        """Whether `digits` reaches `required`, or the loss is within `max_loglik_lost`."""
        # A likelihood above the maximum belongs to another model, so the distance counts.
        is_near = self.max_loglik_lost is not None and abs(self.loglik_lost) <= self.max_loglik_lost
        return is_near or self.digits >= self.required

    def _view(self) -> View:
        from .._show import summaries, view

        names = ("passed", "digits", "required", "loglik_lost", "max_loglik_lost", "slip", "notes")
        fields = {name: getattr(self, name) for name in names}
        fields["values"] = {k: {**v._asdict(), "digits": v.digits} for k, v in self.values.items()}
        return view.View(lambda: summaries.of_check(fields), lambda: fields, self.notes)


def least_digits(values: Mapping[str, Agreement]) -> float:
    """Return the digits of the value that agrees least."""
    return min(value.digits for value in values.values())


def best_explanation(
    scores: list[tuple[float, str]], reached: float, every_tie: bool
) -> str | None:
    """Return the mistake that reproduces most digits, if clearly more than the `reached` ones.

    `every_tie` names all that do about as well, since probabilities cannot tell them apart.
    """
    least = max(2.0, reached + 1, max((score for score, _ in scores), default=0.0) - 0.5)
    tied = list(dict.fromkeys(text for score, text in scores if score >= least))
    return "; or ".join(tied if every_tie else tied[:1]) or None
