"""Several models on one portfolio, ranked."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

from .._one_rate.inference.tests import nested_tests, require_same_policies
from .base import Ranked
from .fit import Fit, estimate_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._show.records import Study
    from .._show.view import View


class Comparison(Ranked[Fit]):
    """Fits of one portfolio, best AIC first. Index it by rank, or by a model's name."""

    def __init__(self, fits: Iterable[Fit], left_out: Iterable[str] = ()) -> None:
        super().__init__(fits, left_out)
        for other in self[1:]:
            require_same_policies(estimate_of(self.best), estimate_of(other))

    @cached_property
    def _study(self) -> Study:
        from .._show.records import FitRecord, Study

        tests = partial(nested_tests, list(map(estimate_of, self)))
        return Study(list(map(FitRecord, self)), True, self._left_out, tests)

    @property
    def verdict(self) -> str:
        """str: Which model to prefer, and how clear that is."""
        from .._show.notes import verdict

        return verdict(self._study.fits)

    def plot(self, ax: Axes | Sequence[Axes] | None = None, *, kind: str | None = None) -> Figure:
        """Draw all models together, as `Fit.plot` does one; the bars hang from the best."""
        from .._show import figures, plots

        return figures.on_axes(plots.of_fits(self._study.fits, kind), ax)

    def _view(self) -> View:
        from .._show import fit_page

        return fit_page.view(self._study)


def fits_of(result: Fit | Comparison) -> Sequence[Fit]:
    """Return the fits of a result, the best first."""
    return result if isinstance(result, Comparison) else [result]


def study_of(result: Fit | Comparison) -> Study:
    """Return the record from which a result is shown."""
    from .._show.records import FitRecord, Study

    return result._study if isinstance(result, Comparison) else Study([FitRecord(result)])
