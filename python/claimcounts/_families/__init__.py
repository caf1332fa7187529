"""The families, each one object in a file of its own, and the table that names them."""

from __future__ import annotations

from .delaporte import DELAPORTE
from .family import Family
from .geometric import GEOMETRIC
from .nb_lindley import NB_LINDLEY
from .negbin import NEGBIN
from .pig import PIG
from .poisson import POISSON
from .rate_family import DISPERSION, SHARE, RateFamily

__all__ = ["DISPERSION", "FAMILIES", "POISSON", "SHARE", "Family", "RateFamily", "rate_families"]

# Simplest first: that order breaks ties in a comparison.
FAMILIES: dict[str, Family] = {
    family.name: family for family in (POISSON, GEOMETRIC, NEGBIN, PIG, NB_LINDLEY, DELAPORTE)
}


def rate_families() -> dict[str, RateFamily]:
    """Return the families that can take exposures, and so can be a tariff's."""
    return {name: family for name, family in FAMILIES.items() if isinstance(family, RateFamily)}
