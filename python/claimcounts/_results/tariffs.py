"""Several tariffs of the same rows, ranked."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from .._tariff.nesting import require_same_rows
from .base import Ranked
from .tariff import Tariff, fitted_model_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._show.view import View


class Tariffs(Ranked[Tariff]):
    """Tariffs of the same rows, with the lowest AIC first. It is indexed as a `Comparison` is."""

    def __init__(self, fits: Iterable[Tariff], left_out: Iterable[str] = ()) -> None:
        fits = list(fits)
        require_same_rows(list(map(fitted_model_of, fits)))
        super().__init__(fits, left_out)

    @property
    def verdict(self) -> str:
        """A statement of which tariff to prefer, and how clear that choice is."""
        return self._view().fields()["verdict"]

    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        kind: str | None = None,
        column: str | None = None,
    ) -> Figure:
        """Draw the best tariff as `Tariff.plot` does, with the others in its rootogram."""
        from .._show import tariff_plots

        return tariff_plots.plot(list(map(fitted_model_of, self)), ax, kind, column)

    def _view(self) -> View:
        return view_of_tariffs(self)


def view_of_tariffs(result: Tariffs, **options: Any) -> View:
    """Return the view of a comparison, with the `options` of `tariff_page.view`."""
    from .._show import tariff_page

    return tariff_page.view(result, list(map(fitted_model_of, result)), result._left_out, **options)
