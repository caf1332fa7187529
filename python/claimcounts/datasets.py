"""The portfolios of the papers that the package reproduces, and a simulated motor portfolio."""

from __future__ import annotations

import json
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._base.counts import Counts
from ._base.validate import as_integer, one_of

__all__ = ["load", "motor", "names", "source"]

_ZONES = {"city": 1.4, "town": 1.0, "country": 0.75}  # the true relativities
_REGIONS, _POSTCODES_IN_A_REGION = 10, 20


@cache
def _catalogue() -> dict[str, dict[str, Any]]:
    text = resources.files("claimcounts").joinpath("_data/datasets.json").read_text("utf-8")
    return json.loads(text)["datasets"]


def _entry(name: str) -> dict[str, Any]:
    return _catalogue()[one_of(name, _catalogue(), "data set")]


def names() -> list[str]:
    """Return the names of the papers' data sets, which `load` takes."""
    return list(_catalogue())


def load(name: str) -> Counts:
    """Return the data set with this `name`, which is one of `names`."""
    entry = _entry(name)
    return Counts(entry["table"], open_last=entry.get("open_last", False))


def source(name: str) -> str:
    """Return a description of the data set with this `name`, and where it was published."""
    return _entry(name)["source"]


def motor(n: int = 20_000, seed: int = 0, *, years: int = 1) -> dict[str, NDArray[Any]]:
    """Simulate the motor portfolio that the manual uses.

    The claims are negative binomial with r = 2. The claim frequency is higher for young drivers,
    above all young men, and in cities, for diesel cars and for powerful cars. Regions, and
    postcodes within them, have random effects. The age of the vehicle has no effect.

    Parameters
    ----------
    n : int
        The number of policies.
    seed : int
        Each seed gives other policies, with the same true relativities.
    years : int
        The number of rows of each policy. A policy keeps its unobserved risk from year to year.

    Returns
    -------
    dict of numpy.ndarray
        The columns `policy`, `year`, `age`, `gender`, `zone`, `postcode`, `fuel`, `power`,
        `vehicle_age`, `exposure` and `claims`. The first two digits of a postcode are its region.

    Examples
    --------
    >>> motor = cc.datasets.motor(1000)
    >>> len(motor["claims"]), sorted(set(motor["zone"].tolist()))
    (1000, ['city', 'country', 'town'])
    """
    n, years = as_integer(n, "n", 1), as_integer(years, "years", 1)
    # Unlike a Generator, a RandomState gives the same numbers in every version of NumPy.
    rng = np.random.RandomState(as_integer(seed, "seed", 0) % 2**32)
    postcodes, postcode_effects = _postcodes()
    place = rng.choice(len(postcodes), n, p=_postcode_shares(len(postcodes)))
    zone = rng.choice(len(_ZONES), n, p=[0.3, 0.45, 0.25])
    policies = {
        "policy": np.arange(1, n + 1),
        "year": np.full(n, 2022),
        "age": 18 + (65 * rng.beta(1.4, 2.0, n)).astype(int),
        "gender": rng.choice(["female", "male"], n),
        "zone": np.array(list(_ZONES))[zone],
        "postcode": postcodes[place],
        "fuel": rng.choice(["diesel", "petrol"], n, p=[0.4, 0.6]),
        "power": np.round(rng.lognormal(np.log(75), 0.3, n)).astype(int),
        "vehicle_age": rng.poisson(6, n),
    }
    risk = np.array(list(_ZONES.values()))[zone] * np.exp(postcode_effects[place])
    risk *= rng.gamma(2, 1 / 2, n)

    rows = {name: np.repeat(values, years) for name, values in policies.items()}
    for name in ("year", "age", "vehicle_age"):
        rows[name] += np.tile(np.arange(years), n)
    youth = np.exp((18 - rows["age"]) / 8) * np.where(rows["gender"] == "male", 1.4, 0.8)
    rate = 0.14 * np.exp(youth) * np.sqrt(rows["power"] / 75) * np.repeat(risk, years)
    rate *= np.where(rows["fuel"] == "diesel", 1.2, 1.0)
    rows["exposure"] = np.minimum(1, rng.uniform(0.05, 2.5, n * years)).round(2)
    rows["claims"] = rng.poisson(rate * rows["exposure"])
    return rows


def _postcodes() -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the postcodes of `motor`, and their true log relativities, which no seed changes."""
    rng = np.random.RandomState(1983)
    region, number = np.divmod(np.arange(_REGIONS * _POSTCODES_IN_A_REGION), _POSTCODES_IN_A_REGION)
    effects = rng.normal(0, 0.2, _REGIONS)[region] + rng.normal(0, 0.25, len(region))
    return (1000 + 100 * region + number).astype(str), effects


def _postcode_shares(count: int) -> NDArray[Any]:
    """Return each postcode's share of the policies. The first of a region is its largest."""
    sizes = 1 / (1 + np.arange(count) % _POSTCODES_IN_A_REGION)
    return sizes / sizes.sum()
