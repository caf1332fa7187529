"""A page that can be sent."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from .._base.errors import InputError
from .._show import fit_page
from .._show.blocks import capital
from .._show.records import Study
from . import views
from .comparison import Comparison, fits_of, study_of
from .fit import Fit
from .segments import overview

if TYPE_CHECKING:
    from .tariffs import Tariff, Tariffs


def report(
    result: Fit | Comparison | Mapping[Any, Fit | Comparison] | Tariff | Tariffs,
    title: str = "Claim counts",
    notes: Iterable[str] = (),
) -> str:
    """Write a page with the data, the comparison, the estimates, the plots and the premiums.

    Parameters
    ----------
    result : Fit, Comparison, or a mapping of them; or Tariff, or Tariffs
        A mapping holds segments. Its page opens with a table and a picture across them, their
        total, and a test of whether their rates differ.
    title : str
        The page's heading. Like every name, it stays plain text. The default follows the data's
        words: "Crash counts" for crashes.
    notes : iterable of str
        Remarks to add to the page's own.

    Returns
    -------
    str
        HTML that needs no other file and runs no script. Save it as UTF-8.
    """
    remarks = [notes] if isinstance(notes, str) else list(notes)
    if not isinstance(result, Fit | Comparison | Mapping):
        from .tariffs import Tariff, Tariffs, page_of  # a fit does not pay for importing regression

        if isinstance(result, Tariff | Tariffs):
            return page_of(result, None if title == "Claim counts" else title, remarks)
    results = list(result.values()) if isinstance(result, Mapping) else [result]
    if not results:
        raise InputError("a report needs at least one segment")
    for one in results:
        if not isinstance(one, Fit | Comparison):
            raise InputError(f"a report needs a Fit or a Comparison, not {type(one).__name__}")
    if title == "Claim counts":
        title = f"{capital(fits_of(results[0])[0].counts.words.claim)} counts"
    if isinstance(result, Mapping):
        return fit_page.of_overview(overview(result, full_study, notes=remarks), title)
    return fit_page.of_study(full_study(result), title, remarks)


def full_study(result: Fit | Comparison, every_check: bool = False) -> Study:
    """Give the record from which a page is written."""
    return views.for_page(study_of(result, every_check), fits_of(result))
