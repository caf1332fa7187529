"""`report`: a result as a self-contained HTML report."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from .._base.errors import InputError
from .._base.warning import silenced
from .base import Shown, view_of

_USUAL_TITLE = "Claim counts"


@silenced()  # the segments' total is fitted here
def report(
    result: Shown | Mapping[Any, Any],
    title: str = _USUAL_TITLE,
    notes: Iterable[str] = (),
) -> str:
    """Return an HTML report of a result, with its findings, tables and pictures.

    Parameters
    ----------
    result : Fit, Comparison, Tariff, Tariffs or another result that prints; or a mapping
        A mapping holds the fits or comparisons of segments. Its report compares the segments, and
        tests whether their claim frequencies differ.
    title : str
        The heading, as plain text. The default follows the data, as in "Crash counts" for crashes.
    notes : iterable of str
        Remarks to add to the report.

    Returns
    -------
    str
        HTML that needs no other file and runs no script. Save it as UTF-8.
    """
    if not isinstance(title, str | None):
        raise InputError(
            f"the title must be text, not {type(title).__name__}. A report is returned as text, "
            "which you can then write to a file."
        )
    remarks = [notes] if isinstance(notes, str) else list(notes)
    if isinstance(result, Mapping):
        from .segments import view_of_segments

        view = view_of_segments(result)
    elif isinstance(result, Shown):
        view = view_of(result)
    else:
        raise InputError(f"a report needs a result, such as a Fit, not {type(result).__name__}")
    return view.to_page(None if title == _USUAL_TITLE else title, remarks)
