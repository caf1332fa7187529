"""The portfolios of the papers that the package reproduces."""

from __future__ import annotations

import json
from functools import cache
from importlib import resources
from typing import Any

from ._base.counts import Counts
from ._base.validate import one_of

__all__ = ["load", "names", "source"]


@cache
def _catalogue() -> dict[str, dict[str, Any]]:
    text = resources.files("claimcounts").joinpath("_data/datasets.json").read_text("utf-8")
    return json.loads(text)["datasets"]


def _entry(name: str) -> dict[str, Any]:
    return _catalogue()[one_of(name, _catalogue(), "data set")]


def names() -> list[str]:
    """List the data sets.

    Returns
    -------
    list of str
        The names that `load` takes.
    """
    return list(_catalogue())


def load(name: str) -> Counts:
    """Load a data set.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    Counts
    """
    entry = _entry(name)
    return Counts(entry["table"], open_last=entry.get("open_last", False))


def source(name: str) -> str:
    """Say what a data set holds and where it is printed.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    str
    """
    return _entry(name)["source"]
