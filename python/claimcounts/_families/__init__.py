"""The families: their row terms, their limits, and the table that names them."""

from __future__ import annotations

from .compiled import DELAPORTE, GEOMETRIC, NEGBIN, PIG, POISSON
from .family import Family
from .nb_lindley import NB_LINDLEY

# Simplest first: that order breaks ties in a comparison.
FAMILIES: dict[str, Family] = {
    family.name: family for family in (POISSON, GEOMETRIC, NEGBIN, PIG, NB_LINDLEY, DELAPORTE)
}
