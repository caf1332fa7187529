"""The one way in which a `WarningNote` reaches a Python caller."""

from __future__ import annotations

import inspect
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from .errors import ClaimcountsWarning
from .words import WarningNote

Arguments = ParamSpec("Arguments")
Noted = TypeVar("Noted")
_is_silenced = ContextVar("is_silenced", default=False)


def warn(*notes: str) -> None:
    """Issue each distinct warning among the notes, at the line that called the package."""
    found = dict.fromkeys(note for note in notes if isinstance(note, WarningNote))
    if not found or _is_silenced.get():
        return
    frames = [frame for frame, _ in traceback.walk_stack(inspect.currentframe())]
    packages = [str(frame.f_globals.get("__name__")).partition(".")[0] for frame in frames]
    outermost = max(level for level, name in enumerate(packages, 1) if name == "claimcounts")
    for note in found:
        warnings.warn(str(note), ClaimcountsWarning, stacklevel=outermost + 1)


@contextmanager
def silenced() -> Iterator[None]:
    """Issue no warning from a step whose notes are passed on, printed or already known."""
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)


def warns_of_notes(function: Callable[Arguments, Noted]) -> Callable[Arguments, Noted]:
    """Make a function warn of its result's ``notes``, and of nothing that its own steps found."""

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Noted:
        with silenced():
            result: Any = function(*arguments, **keywords)
        if not _is_silenced.get():
            warn(*result.notes)
        return result

    return call
