"""Several tariffs of the same rows, ranked."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .._tariff.nesting import require_same_rows
from .base import Ranked, Wanted
from .tariff import Tariff, fitted_model_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._base.words import Words
    from .._show.view import View


class Tariffs(Ranked[Tariff]):
    """Tariffs of the same rows, best AIC first. Index it by rank, or by a model's name."""

    def __init__(self, fits: Iterable[Tariff], left_out: Iterable[str] = ()) -> None:
        fits = list(fits)
        require_same_rows(list(map(fitted_model_of, fits)))
        super().__init__(fits, left_out)

    @property
    def verdict(self) -> str:
        """str: Which to prefer, and how clear that is."""
        return self._view(Wanted()).fields()["verdict"]

    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        kind: str | None = None,
        column: str | None = None,
    ) -> Figure:
        """Draw the best as `Tariff.plot` does, with the others in its rootogram."""
        from . import tariff_views

        return tariff_views.plot(list(map(fitted_model_of, self)), ax, kind, column)

    def _view(self, wanted: Wanted) -> View:
        return view_of_tariffs(self, wanted)


def view_of_tariffs(
    result: Tariffs,
    wanted: Wanted,
    words: Words | None = None,
    scores: Sequence[Mapping[str, Any]] = (),
) -> View:
    """Show tariffs in other `words`, if given, and with any held-out `scores`."""
    from . import tariff_views

    fitted_models = list(map(fitted_model_of, result))
    return tariff_views.view(result, fitted_models, wanted, result._left_out, words, scores)
