"""The result of a validation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

from .._base.errors import Code, InputError
from .._base.validate import as_fraction, as_integer
from .._base.words import flag, has_note, quoted
from .._plan.averages import wants_average
from .._plan.plan import Plan
from .._tariff import forecasts, validation
from .._tariff.forecaster import as_forecaster, with_average_levels
from .._tariff.model import FittedModel
from .base import Shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._show.view import View
    from .._typeset.table import Table


class Validation(Shown):
    """The out-of-sample scores of a tariff or a plan, from `Tariff.validate`.

    Its tables have each group's ``exposure``, ``claims`` and ``expected`` claims. ``ratio`` is
    actual over expected, with the interval from ``low`` to ``high``. ``against`` is the competing
    forecast, if there is one.
    """

    def __init__(self, scores: validation.ValidationScores) -> None:
        self._scores = scores

    @property
    def deviance(self) -> float:
        """The Poisson deviance of the forecasts, whatever the family. Lower is better."""
        return self._scores.measures["deviance"].value

    @property
    def null_deviance(self) -> float:
        """The Poisson deviance of the intercept-only model, which has no offset."""
        return self._scores.measures["null_deviance"].value

    @property
    def gain(self) -> float:
        """The gain over the intercept-only model, which is `null_deviance` less `deviance`."""
        return self._scores.measures["gain"].value

    @property
    def ratio(self) -> float:
        """The actual claims divided by the expected claims."""
        return self._scores.measures["ratio"].value

    @property
    def gini(self) -> float:
        """The Gini index: one less twice the area under the Lorenz curve of claims by exposure."""
        return self._scores.measures["gini"].value

    @property
    def against(self) -> dict[str, float] | None:
        """The competitor's ``deviance``, ``ratio`` and ``gini``, and the ``gain`` over it."""
        measures = self._scores.measures.items()
        found = {name.partition("against_")[2]: each.value for name, each in measures}
        return {name: value for name, value in found.items() if name} or None

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The confidence interval of each score. The competitor's keys start with ``against_``."""
        return {name: (each.low, each.high) for name, each in self._scores.measures.items()}

    @property
    def rows(self) -> float:
        """The number of scored rows, counted by their weights."""
        return self._scores.rows

    @property
    def lift(self) -> Table:
        """The lift table: up to ten groups of about equal exposure, in order of their rates."""
        return self._scores.lift

    @property
    def double_lift(self) -> Table | None:
        """The double lift table, in order of the tariff's rate over the competitor's; or None."""
        return self._scores.double_lift

    @property
    def by(self) -> dict[str, Table]:
        """A table by ``level`` for each column that was asked for."""
        return dict(self._scores.by)

    @property
    def verdict(self) -> str:
        """A statement of what the scores mean."""
        return self._view().fields()["verdict"]

    @property
    def notes(self) -> list[str]:
        """The notes and warnings on the validation."""
        return list(self._scores.notes)

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Draw the lift chart, any double lift chart, and actual against expected claims.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._show.figures import on_axes

        return on_axes(self._view().pictures(), ax)

    def _view(self) -> View:
        from .._show.validation import view

        return view(self._scores)


def findings_of(
    model: FittedModel | Plan,
    data: Any,
    against: forecasts.Rival,
    by: str | Sequence[str],
    level: float,
    options: Mapping[str, Any],
    folds: int = 5,
    seed: int | None = 0,
) -> validation.ValidationScores:
    """Check the arguments of `Tariff.validate`, and return the scores of the forecasts."""
    level, names = as_fraction(level, "level"), names_in(by)
    if isinstance(data, Real):
        raise InputError(
            f"data are other rows, not {data}. To score the fitted ones, give folds=5."
        )
    tariff, options = as_forecaster(model), dict(options)
    if wants_average(options):
        if data is None:
            raise InputError(f"{flag('unseen', 'average')} is for other rows, and none are given")
        tariff = with_average_levels(model)
        if isinstance(against, FittedModel | Plan):
            against = with_average_levels(against)
    if data is not None:
        found, notes = forecasts.on_new_rows(tariff, data, against, names, options)
    elif options:
        raise InputError(f"{', '.join(options)} says how to read data, and none are given")
    else:
        folds = as_integer(folds, "folds", 2)
        found, notes = forecasts.out_of_fold(tariff, folds, seed, against, names)
    if tariff.fitted_model and tariff.fitted_model.errors == "cluster":
        notes.append("The folds and intervals here take policies as independent, not clusters.")
    tables = {name: validation.by_column(found, name, level) for name in names}
    nouns = forecasts.nouns_of(tariff, against)
    rival = f"the rates in {against}" if isinstance(against, str) else f"the {nouns[1]}"
    measures = validation.measures(found, level)
    is_scaled = isinstance(against, str) and _has_another_level(measures, notes)
    return validation.ValidationScores(
        measures=measures,
        lift=validation.lift(found, level),
        double_lift=validation.double_lift(found, level),
        by={name: table for name, (table, _) in tables.items()},
        outliers={name: row for name, (_, row) in tables.items() if row is not None},
        rows=float(found.weights.sum()),
        level=level,
        folds=folds if data is None else None,
        nouns=nouns,
        against=None if against is None else rival,
        scaled=validation.scaled_to_claims(found, level) if is_scaled else None,
        least_gain=validation.least_gain(found, level),
        words=tariff.words,
        has_exposure=bool(tariff.roles.exposure or (found.exposure != 1).any()),
        notes=notes,
    )


def names_in(by: str | Sequence[str]) -> Sequence[str]:
    """Return the columns that the argument `by` names."""
    names = [by] if isinstance(by, str) else by
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f"by is the name of a column, or a list of names; not {quoted(by)}")
    return names


def _has_another_level(measures: Mapping[str, validation.Measure], notes: Sequence[str]) -> bool:
    """Return whether a rival column is off the claims. It may hold premiums, with any loading."""
    ratio = measures["against_ratio"]
    is_off = has_note(notes, Code.RIVAL_RESCALED) or not ratio.low <= 1 <= ratio.high
    return is_off and ratio.value > 0
