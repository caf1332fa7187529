"""Reference cases for the test suites of other implementations."""

from __future__ import annotations

import json
from importlib import resources
from typing import Any


def vectors() -> dict[str, Any]:
    """Load reference cases that were computed in 60-digit arithmetic, not by this package.

    Returns
    -------
    dict
        Plain data for JSON: ``probabilities`` (a law and its values at some classes),
        ``estimates`` (a portfolio and its maximum of the likelihood) and ``regressions`` (rows,
        a formula and its maximum). Each number is the double nearest to the true value.
    """
    text = resources.files("claimcounts").joinpath("_data/vectors.json").read_text("utf-8")
    return json.loads(text)
