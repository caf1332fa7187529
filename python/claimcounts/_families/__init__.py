"""The families, one file each, and the table that names them."""

from __future__ import annotations

from .delaporte import DELAPORTE
from .family import Family
from .geometric import GEOMETRIC
from .nb_lindley import NB_LINDLEY
from .negbin import NEGBIN
from .pig import PIG
from .poisson import POISSON

# Simplest first: that order breaks ties in a comparison.
FAMILIES: dict[str, Family] = {
    family.name: family for family in (POISSON, GEOMETRIC, NEGBIN, PIG, NB_LINDLEY, DELAPORTE)
}
