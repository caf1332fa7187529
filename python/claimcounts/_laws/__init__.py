"""The public laws, and the ways to reach them from a model's name."""

from .base import Law
from .models import LAWS, cluster_law, law_at, match
from .truncated import Truncated, ZeroTruncated
from .zeros import ZeroDistorted, ZeroInflated

__all__ = [
    "LAWS",
    "Law",
    "Truncated",
    "ZeroDistorted",
    "ZeroInflated",
    "ZeroTruncated",
    "cluster_law",
    "law_at",
    "match",
]
