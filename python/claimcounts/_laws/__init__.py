"""The public laws, and the ways to reach them from a model's name."""

from .base import Law
from .models import LAWS, cluster_law, law_at, match
from .zeros import ZeroDistorted, ZeroInflated, ZeroTruncated

__all__ = [
    "LAWS",
    "Law",
    "ZeroDistorted",
    "ZeroInflated",
    "ZeroTruncated",
    "cluster_law",
    "law_at",
    "match",
]
