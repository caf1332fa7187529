"""Count regression: from a coded design, in shards, to a frozen estimate."""

from .record import Estimate, expected, is_unknown, means
from .search import estimate
from .shards import local_shards

__all__ = ["Estimate", "estimate", "expected", "is_unknown", "local_shards", "means"]
