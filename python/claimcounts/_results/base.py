"""What every result can do: print, display in Jupyter, give JSON and a report, and be ranked.

The results import `_show` on first use, so that a fit alone does not pay for importing it.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, overload

from .._base.errors import ClaimcountsWarning, Code, InputError
from .._base.words import Note

if TYPE_CHECKING:
    from .._show.view import View
    from .._tariff.forecasts import Rival


class Shown:
    """A result. All the ways to show it follow from `_view`."""

    def _view(self) -> View:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data for strict JSON, with None for infinity and NaN."""
        return self._view().to_dict()

    def __str__(self) -> str:
        from .._typeset import text

        return text.render(self._view().summary())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        from .._typeset import html

        return html.render(self._view().summary())


def view_of(result: Shown) -> View:
    """Return the view from which a result is shown."""
    return result._view()


class Pricing(Shown):
    """A result that prices rows: a tariff or a rating plan."""

    def _as_rival(self) -> Rival:
        raise NotImplementedError


def rival_of(against: Pricing | str | None) -> Rival:
    """Return the private form of a validation's rival."""
    if not isinstance(against, Pricing | str | None):
        kind = type(against).__name__
        raise InputError(f"against is a tariff, a plan or the name of a column, not a {kind}")
    return against._as_rival() if isinstance(against, Pricing) else against


class _Scored(Protocol):
    @property
    def model(self) -> str: ...
    @property
    def aic(self) -> float: ...


Result = TypeVar("Result", bound=_Scored)


class Ranked(Shown, Sequence[Result]):
    """Results, best first, with the reason for each model that is left out."""

    def __init__(self, fits: Iterable[Result], left_out: Iterable[str] = ()) -> None:
        # Rounded, so that of two fits of the same distribution the simpler model comes first.
        self._fits = sorted(fits, key=lambda fit: round(fit.aic, 7))
        self._left_out = list(left_out)

    @overload
    def __getitem__(self, index: int | str) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | str | slice) -> Result | list[Result]:
        if not isinstance(index, str):
            return self._fits[index]
        models = [fit.model for fit in self._fits]
        if index not in models:
            raise KeyError(f"no fit of {index!r} here; there are {', '.join(models)}")
        if models.count(index) > 1:
            warnings.warn(
                f"{models.count(index)} of these results are of {index!r}; this is the one with "
                "the lowest AIC. select() gives them all, or picks by formula or zeros.",
                ClaimcountsWarning,
                stacklevel=2,
            )
        return self._fits[models.index(index)]

    def select(self, **attributes: Any) -> list[Result]:
        """List the results that have these attributes, best first.

        Parameters
        ----------
        **attributes
            Such as ``model="negbin"``, ``zeros="inflated"``, or a tariff's ``formula``.

        Returns
        -------
        list
        """
        return [fit for fit in self if all(getattr(fit, k) == v for k, v in attributes.items())]

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def best(self) -> Result:
        """The result with the lowest AIC."""
        return self._fits[0]

    @property
    def notes(self) -> list[str]:
        """The notes on the data, on the models that were left out, and on each fit."""
        return list(self._view().notes)


def try_each(
    models: Iterable[str],
    fit: Callable[[str], Result],
    excused: tuple[type[Exception], ...],
    blamed: str | None = None,
) -> tuple[list[Result], list[str]]:
    """Return the fits of the models, and a note with the reason for each model that has none.

    An `excused` error leaves its model out. If that leaves no fit, the error of the `blamed`
    model is raised, or else that of the first.
    """
    fits, failures = [], {}
    for name in models:
        try:
            fits.append(fit(name))
        except excused as error:
            failures[name] = error
    if failures and not fits:
        raise failures[blamed or next(iter(failures))]
    reasons = {name: f"{str(error).rstrip('.')}." for name, error in failures.items()}
    return fits, [
        Note(f"{name} is left out: {why}", Code.MODEL_LEFT_OUT, name, why)
        for name, why in reasons.items()
    ]
