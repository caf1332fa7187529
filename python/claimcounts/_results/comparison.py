"""Several models on one portfolio, ranked."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

from .._base.counts import Counts, require_counts
from .._base.errors import FitError, InputError
from .._base.validate import one_of
from .._families import FAMILIES
from .._one_rate.estimation.entry import methods_of
from .._one_rate.estimation.request import ZEROS
from .fit import Fit, fit
from .ranked import Ranked, reasons
from .shown import Wanted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._show.records import Study
    from .._show.view import View
    from .tariffs import Tariff, Tariffs


class Comparison(Ranked[Fit]):
    """Fits of one portfolio, best AIC first. Index it by rank, or by a model's name."""

    @cached_property
    def _study(self) -> Study:
        return study_of(self, Wanted())

    @property
    def verdict(self) -> str:
        """str: Which model to prefer, and how clear that is."""
        from .._show.verdict import verdict

        return verdict(self._study.fits)

    def plot(self, ax: Axes | Sequence[Axes] | None = None, *, kind: str | None = None) -> Figure:
        """Draw all models together, as `Fit.plot` does one; the bars hang from the best."""
        from . import views

        return views.plot(self._fits, ax, kind)

    def _view(self, wanted: Wanted) -> View:
        from . import views

        return views.of_study(study_of(self, wanted) if any(wanted) else self._study)


def fits_of(result: Fit | Comparison) -> Sequence[Fit]:
    """Give the fits of a result, the best first."""
    return result if isinstance(result, Comparison) else [result]


def study_of(result: Fit | Comparison, wanted: Wanted) -> Study:
    """Give the record from which a result is shown."""
    from . import views

    study = views.study(fits_of(result), wanted)
    if isinstance(result, Comparison):
        return study._replace(compared=True, left_out=result._left_out)
    return study


@overload
def compare(counts: Sequence[Tariff]) -> Tariffs: ...
@overload
def compare(
    counts: Counts,
    models: Iterable[str] | None = None,
    *,
    method: str = "mle",
    zeros: str = "observed",
    within: tuple[int | None, int | None] | None = None,
) -> Comparison: ...
def compare(
    counts: Any,
    models: Iterable[str] | None = None,
    *,
    method: str = "mle",
    zeros: str = "observed",
    within: tuple[int | None, int | None] | None = None,
) -> Comparison | Tariffs:
    """Fit several models, and rank them by AIC.

    Parameters
    ----------
    counts : Counts, or list of Tariff
        The portfolio; or tariffs of the same rows, which are only ranked.
    models : iterable of str, optional
        The models' names; all by default. One that cannot take these data is left out, with a
        note.
    method, zeros, within
        As for `fit`.

    Returns
    -------
    Comparison, or Tariffs
    """
    if isinstance(counts, Sequence) and counts and hasattr(counts[0], "coefficients"):
        from .tariffs import Tariffs  # a fit alone does not pay for importing regression

        return Tariffs(counts)
    require_counts(counts)
    one_of(zeros, ZEROS, "treatment of zeros")
    chosen = FAMILIES if models is None else [models] if isinstance(models, str) else models
    names = dict.fromkeys(one_of(name, FAMILIES, "model") for name in chosen)
    if not names:
        raise InputError("there is no model to compare")
    methods = [method for name in names for method in methods_of(name)]
    one_of(method, dict.fromkeys(methods), "method")
    fits, failures = [], {}
    for name in names:
        try:
            fits.append(fit(counts, name, method, zeros, within=within))
        except (FitError, InputError) as error:
            failures[name] = error
    if not fits:
        able = [name for name in failures if method in methods_of(name)]
        raise failures[(able or list(failures))[0]]
    return Comparison(fits, reasons(failures))
