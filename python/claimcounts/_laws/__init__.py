"""The public distributions, and the ways to reach them from a model's name."""

from .base import Law
from .models import LAWS, law_at, law_at_zero_rate, match
from .truncated import Truncated, ZeroTruncated
from .zeros import ZeroDistorted, ZeroInflated

__all__ = [
    "LAWS",
    "Law",
    "Truncated",
    "ZeroDistorted",
    "ZeroInflated",
    "ZeroTruncated",
    "law_at",
    "law_at_zero_rate",
    "match",
]
