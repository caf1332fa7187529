"""The usual names of columns, and the matching of a user's choice."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Integral

from .._errors import InputError
from .wording import flag, listed, quoted

Choice = str | int | None
# "Claims (EUR)" holds amounts, not counts.
_MONEY = re.compile(
    r"[$€£¥₹]|[(\[].*(\b[kmt]?(eur|euros?|usd|gbp|chf|sek|nok|dkk|pln|cad|aud|jpy|cny|inr|kr)\b"
    r"|amount|cost|paid|incurred)",
    re.IGNORECASE,
)


def fold(name: str) -> str:
    """Reduce a name to its letters and digits, without case, accents or a unit in brackets."""
    name = name.partition("(")[0].partition("[")[0] or name
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def _counted(*nouns: str) -> frozenset[str]:
    """Spell "the number of" each noun. Not "PolicyNb", which tells one policy from another."""
    before = ("", "n", "nb", "no", "nr", "num", "number", "noof", "nrof", "numof", "numberof")
    plurals = [noun[:-1] + "ies" if noun.endswith("y") else noun + "s" for noun in nouns]
    return frozenset(
        [start + plural for start in before for plural in plurals]
        + [start + noun for start in ("n", "nb") for noun in nouns if noun != "policy"]
        + [noun + end for noun in nouns for end in ("count", "counts", "cnt")]
    )


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Each role has tiers: a later one is tried only when no column has a name of an earlier one.
CLAIMS = (
    _counted("claim", "clm", "accident")
    | _words(
        "claimnb claimnum clmnb numclaim "
        "numberofclaim claimsnumber claimscount claimsperpolicy schaden schaeden schadenzahl "
        "schadenanzahl anzahlschaden sinistres nbsinistres nombredesinistres siniestros sinistri "
        "antskad"
    ),
    _words("claim k"),
    _words("n x"),
)
POLICIES = (
    _counted("policy")
    | _words("policen vertrage anzahlvertrage polices nombredepolices contrats polizas polizze"),
    _counted("driver", "risk", "insured", "policyholder", "contract")
    | _words("frequency frequencies freq count counts observed number anzahl effectif n nk"),
)
EXPOSURE = (
    _words(
        "exposure exposures expo exposition earnedexposure exposureyears policyyears caryears "
        "vehicleyears yearsatrisk timeatrisk expweights jahreseinheiten"
    ),
)
USUAL = {"claims": CLAIMS, "policies": POLICIES, "exposure": EXPOSURE}
KNOWN = frozenset().union(*CLAIMS, *POLICIES, *EXPOSURE)


def label(names: Sequence[str], index: int) -> str:
    """Name a column for a message."""
    named = index < len(names) and names[index]
    return f"column {quoted(names[index]) if named else index + 1}"


def available(names: Sequence[str]) -> str:
    """List the columns for a message."""
    if not any(names):
        return f"There is no header; the columns go by position, 1 to {len(names)}."
    shown = (quoted(name) if name else str(index + 1) for index, name in enumerate(names))
    return f"The columns are {listed(shown, 30)}."


def is_declined(choice: Choice, names: Sequence[str]) -> bool:
    """Tell whether the user asked to do without a column."""
    return choice == "none" and "none" not in names


def chosen(choice: str | int, names: Sequence[str], role: str) -> int:
    """Find the column that the user gave by name or by position from 1."""
    if isinstance(choice, bool) or not isinstance(choice, str | Integral):
        raise InputError(f"{role} must be one column's name or position, not {quoted(choice)}")
    text = str(choice).strip()
    if isinstance(choice, str):
        for form in (str, str.casefold, fold):
            found = [i for i, name in enumerate(names) if name and form(name) == form(text) != ""]
            if found:
                return _only(found, names, role)
    if text.isdecimal() and len(text) < 10 and 1 <= int(text) <= len(names):
        return int(text) - 1
    raise InputError(f"there is no column {quoted(choice)} for {role}. {available(names)}")


def usual(
    tiers: Iterable[frozenset[str]], names: Sequence[str], role: str, taken: Iterable[int]
) -> int | None:
    """Find the one free column that has a usual name."""
    free = {i: fold(names[i]) for i in sorted(set(range(len(names))) - set(taken))}
    if role != "exposure":
        free = {i: name for i, name in free.items() if not _MONEY.search(names[i])}
    for tier in tiers:
        if found := [i for i, name in free.items() if name in tier]:
            return _only(found, names, role)
    return None


def _only(found: list[int], names: Sequence[str], role: str) -> int:
    if len(found) > 1:
        shown = listed(f"{quoted(names[i])} (position {i + 1})" for i in found)
        raise InputError(
            f"several columns could be the {role}: {shown}. Choose one with {flag(role, 'COLUMN')}."
        )
    return found[0]
