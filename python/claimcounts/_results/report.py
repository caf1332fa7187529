"""A page that can be sent."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from .._errors import InputError
from .._show import page
from .._show.records import Study
from . import views
from .comparison import Comparison, study_of
from .fit import Fit


def report(
    result: Fit | Comparison | Mapping[Any, Fit | Comparison],
    title: str = "Claim counts",
    notes: Iterable[str] = (),
) -> str:
    """Write a page with the data, the comparison, the estimates, the plots and the premiums.

    Parameters
    ----------
    result : Fit, Comparison, or a mapping of them
        A mapping gives one section a segment.
    title : str
        The page's heading. Like every name, it stays plain text.
    notes : iterable of str
        Remarks to put below the heading.

    Returns
    -------
    str
        HTML that needs no other file and runs no script. Save it as UTF-8.
    """
    if isinstance(result, Mapping):
        studies = {key: _study(segment) for key, segment in result.items()}
        return page.of_segments(studies, title, list(notes))
    return page.of_study(_study(result), title, list(notes))


def _study(result: Fit | Comparison) -> Study:
    if not isinstance(result, Fit | Comparison):
        raise InputError(f"a report needs a Fit or a Comparison, not {type(result).__name__}")
    return views.for_page(study_of(result), [result] if isinstance(result, Fit) else result)
