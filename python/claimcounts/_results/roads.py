"""The result of a before-after study."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

from .base import Shown

if TYPE_CHECKING:
    from .._show.view import View
    from .._tariff.before_after import BeforeAfterStudy
    from .._typeset.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class BeforeAfter(Shown):
    """The effect of a treatment. `Tariff.before_after` makes it, and `report` gives its page.

    Attributes
    ----------
    observed : float
        The claims at the treated sites afterwards.
    expected, variance : float
        Those that they would have had untreated, and the variance of that estimate.
    cmf, stderr : float
        Hauer's estimate of what the treatment multiplies claims by, and its standard error.
    low, high : float
        The ends of its interval, which also allows for the errors of the tariff's estimates.
    naive : float
        What a simple comparison gives: the claims afterwards, over those before at that exposure.
    sites : Table
        A row a ``policy``: its claims ``before``, with ``predicted_before`` by the tariff and the
        empirical Bayes ``expected_before``; then its ``expected``, ``variance`` and ``observed``.
    notes : list of str
    """

    observed: float
    expected: float
    variance: float
    cmf: float
    stderr: float
    low: float
    high: float
    naive: float
    sites: Table
    notes: list[str]
    _study: BeforeAfterStudy

    def _view(self) -> View:
        from .._show.roads import view

        return view(self._study)


def before_after_of(study: BeforeAfterStudy) -> BeforeAfter:
    """Return the public result of a study."""
    public = {f.name: getattr(study, f.name) for f in fields(BeforeAfter) if f.name != "_study"}
    return BeforeAfter(**public, _study=study)
