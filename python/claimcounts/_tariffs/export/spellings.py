"""The ways in which a database or a sheet may spell a level that `predict` would know."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation

from ..formula.levels import matches

_TRUTHS = ({"0", "0.0", "0.00", "false"}, {"1", "1.0", "1.00", "true"})


def ignores_case(levels: Sequence[str]) -> bool:
    """Tell whether each level is known in upper and in lower case, as all but short codes are."""
    cased = [(spelling, level) for level in levels for spelling in (level.upper(), level.lower())]
    known = matches([*{spelling for spelling, _ in cased}], levels)
    is_cased = any(spelling != level for spelling, level in cased)
    return is_cased and all(known.get(spelling) == level for spelling, level in cased)


def spellings(levels: Sequence[str]) -> dict[str, list[str]]:
    """List each level's usual spellings, its own first, where they can mean no other level."""
    guesses = {level: list(dict.fromkeys(_guesses(level))) for level in levels}
    known = matches([*{guess for own in guesses.values() for guess in own}], levels)
    return {level: [g for g in own if known.get(g) == level] for level, own in guesses.items()}


def _guesses(level: str) -> Iterator[str]:
    """Yield what a level may come as: in another case, or cast from another type."""
    yield from (level, " ".join(level.split()), level.lower(), level.upper(), level.title())
    yield from (level.removesuffix(" 00:00:00"), f"{level} 00:00:00")
    plain = level.lower()
    with suppress(InvalidOperation):
        if (number := Decimal(level.replace(",", "."))).is_finite() and abs(number.adjusted()) < 40:
            plain = f"{number.normalize():f}"
            yield from (plain, f"{number:.1f}", f"{number:.2f}")
    for truth in _TRUTHS:
        if plain in truth:
            yield from sorted(truth)
