"""Count regression: from a coded design, in shards, to a frozen estimate."""

from .record import Estimate, expected, means
from .search import estimate
from .shards import local_shards

__all__ = ["Estimate", "estimate", "expected", "local_shards", "means"]
