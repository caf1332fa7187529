"""Reference cases for the test suites of other implementations."""

from __future__ import annotations

import json
from collections.abc import Iterator
from importlib import resources
from typing import Any, NamedTuple

from .._base.validate import one_of

FUNCTIONS = ("pmf", "logpmf", "cdf", "sf", "ppf")
LISTS = {"observed": "probabilities", "truncated": "truncated", "distorted": "distorted"}


def vectors(convention: str = "claimcounts") -> dict[str, Any]:
    """Load reference cases that were computed in 60-digit arithmetic, not by this package.

    Parameters
    ----------
    convention : str
        How the parameters are written; see `Law.parameters`. The values were computed at those
        very parameters, so no digit is lost in converting them.

    Returns
    -------
    dict
        Plain data for JSON. ``probabilities``, ``truncated`` and ``distorted`` list distributions
        with their values and quantiles; ``estimates`` and ``moments`` list fits. The default
        convention also has ``regressions``, ``bayes``, ``routines``, and all other
        ``conventions``. Each number is the double nearest to the true value.
    """
    text = resources.files("claimcounts").joinpath("_data/vectors.json").read_text("utf-8")
    whole = json.loads(text)
    if one_of(convention, ["claimcounts", *whole["conventions"]], "convention") == "claimcounts":
        return whole
    heading = {"format": whole["format"], "about": whole["about"], "convention": convention}
    return heading | whole["conventions"][convention]


class ReferenceValue(NamedTuple):
    """One true value of a function, at `x`: a number of claims, or a probability for ppf."""

    case: str
    about: str
    model: str
    zeros: str
    params: dict[str, float]
    function: str
    x: float
    expected: float


def reference_values(convention: str) -> Iterator[ReferenceValue]:
    """Yield every value of the distributions' cases in a convention."""
    lists = vectors(convention)
    for zeros, key in LISTS.items():
        for case in lists[key]:
            about = case["id"], case["about"], case["model"], zeros, case["params"]
            for function in FUNCTIONS:
                points = case["levels" if function == "ppf" else "claims"]
                for x, expected in zip(points, case[function], strict=True):
                    yield ReferenceValue(*about, function, x, expected)
