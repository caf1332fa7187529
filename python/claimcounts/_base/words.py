"""What travels with the data besides numbers: their nouns, and doubts about them."""

from __future__ import annotations

from typing import NamedTuple


class Doubt(str):
    """A note on something that changes the answer. It is shown before the results."""

    __slots__ = ()


class Words(NamedTuple):
    """The nouns for what is counted, for what it is counted on, and for a unit of exposure."""

    claim: str = "claim"
    claims: str = "claims"
    policy: str = "policy"
    policies: str = "policies"
    unit: str | None = None  # singular, such as "year" or "mile"; None if unknown


def counted(number: float, singular: str, plural: str) -> str:
    """Write a number with its noun."""
    digits = f"{number:,.0f}" if number == int(number) else f"{number:,.2f}"
    return f"{digits} {singular if number == 1 else plural}"
