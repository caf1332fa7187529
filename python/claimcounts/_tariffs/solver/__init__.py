"""Count regression: from a coded design, in shards, to a frozen estimate."""

from .chart import HeldShape
from .prepared import prepare
from .record import Estimate, expected, is_unknown, law_of, means
from .refit import refit_without
from .restraints import Restraints
from .search import estimate
from .shards import local_shards

__all__ = [
    "Estimate",
    "HeldShape",
    "Restraints",
    "estimate",
    "expected",
    "is_unknown",
    "law_of",
    "local_shards",
    "means",
    "prepare",
    "refit_without",
]
