"""Results in order of their AIC."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol, TypeVar, overload

from .shown import Shown, Wanted


class _Scored(Protocol):
    @property
    def model(self) -> str: ...
    @property
    def aic(self) -> float: ...


Result = TypeVar("Result", bound=_Scored)


class Ranked(Shown, Sequence[Result]):
    """Results, best first, with the reason for each model that is left out."""

    def __init__(self, fits: Iterable[Result], left_out: Iterable[str] = ()) -> None:
        # Rounded, so that of two fits of the same law the simpler model comes first.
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
        return self._fits[models.index(index)]

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def best(self) -> Result:
        """The result with the lowest AIC."""
        return self._fits[0]

    @property
    def notes(self) -> list[str]:
        """List of str: The notes on the data, the models left out, and each fit's own."""
        return list(self._view(Wanted()).notes)


def reasons(failures: Mapping[str, Exception]) -> list[str]:
    """Say why each model is left out."""
    return [f"{name} is left out: {str(error).rstrip('.')}." for name, error in failures.items()]
