"""What the name of a column says about it, and the matching of a user's choice."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Integral

from .._base.errors import Code, InputError
from .._base.words import WarningNote, flag, listed, quoted
from .._sources.cells import IsKnown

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


@lru_cache(maxsize=4096)
def spaced(name: str) -> str:
    """Reduce a name to its words, in lower case and without accents."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])|(?<=^ID)", " ", name)
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return " ".join(re.findall(r"[a-z]+|[0-9]+|[%#]", plain.lower()))


def says(pattern: str, name: str) -> bool:
    """Tell whether a name has one of the words in `pattern`."""
    return bool(re.search(rf"(?<!\S)(?:{pattern})(?!\S)", spaced(name)))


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
_KNOWN = frozenset().union(*CLAIMS, *POLICIES, *EXPOSURE)
GROUP_SIZES = _words("size len countstar 0")  # as data frames name them
# These count policies in what is plainly a table, and are rating factors elsewhere.
TABLE_POLICIES = _counted(
    "site", "segment", "section", "intersection", "junction", "location", "vehicle", "car",
    "holder", "person", "worker", "year", "month", "week", "day",
) | _words("people weight weights") | GROUP_SIZES  # fmt: skip

# Patterns for `says`. Names that are written as one word need the \w*.
EVENT = (
    r"(?:claim(?!ant)|clm|accident|crash|collision|incident|injur|fatalit|casualt|death|schad"
    r"|schaed|sinist|siniest|unfall|killed|event)"
)
_COUNT = r"n|nb|no|nr|num|number|count|counts|cnt|#|total|tot|all|sum|anzahl|nombre"
_AMOUNT = (
    r"\w*(?:amount|amt|cost|cst|paid|payments?|incurred|severity|premium|kost|betrag|aufwand)\w*"
    r"|value|charges?|montant|cout|reserves?|price|claim ?size|sum ?insured|sum ?assured"
    r"|eur|euros?|usd|gbp|chf|sek|dollars?"
)
_IDENTIFIER = (
    r"ids?|key|code|ref|reference|index|unnamed|row|rownames|obs|serial|id(?:pol|client|claim)\w*"
    r"|(?:pol|policy|claim|client|customer|site|segment|record)id"
)
SERIAL = rf"{EVENT} ?(?:number|no|nb|nr|num)"
NUMBERED = r"(?:policy|pol|contract|client|customer|site|record) ?(?:number|no|nb|nr|num)"
FACTOR = (
    r"\w*age|year|yr|date|month|zone|region|area|state|district|class|group|type|band|power"
    r"|bonus|malus|sex|gender|make|postcode|zip|speed|lanes?|urban|rural|density|male|female"
)
# A reward for a clean record, or a term of the cover, is often named after claims.
_TERMS_OF_COVER = (
    r"\w*(?:discount|bonus|credit|rebate|rabatt|forgive|protect|deductible|waiver)\w*|ncd|ncb|ncc"
    r"|free|\w*(?:claims?|accidents?)free\w*|\w*(?:schaden|unfall)frei\w*"
    rf"|(?:without|zero|non|sans|sin|ohne) {EVENT}\w*|no ?claims? ?(?:years?|yrs|period|flag|ind)"
)
_NEVER_COUNT = (
    r"date|type|status|age|delay|lag|hour|level|score|cause|category|grade|limit|duration|seats"
    r"|doors|(?:pol|policy)? ?dur|(?:years?|yrs|months|days|time) (?:since|without|no|to)"
    rf"|{_TERMS_OF_COVER}"
)
_SHARE = r"%|pct|pc|perc|percent|percentage|share|prop|proportion|ratio|frac|fraction"
_NO_COUNT = (
    r"rate|ratio|freq|frequency|avg|average|mean|share|pct|percent|%|prob|probability|log|ln"
    r"|expected|predicted|fitted|prior|previous|prev|past|last|history|time|day|month|year"
    rf"|{_NEVER_COUNT}"
)
PERIOD = r"(?:(?:policy|calendar|accident|uw) ?)?(?:year|yr|period|wave|quarter|annee|jahr)"
_DAY = r"(?: ?(?:date|dt|datum|day))?"
# The two ends of a term of cover, or of a stretch of road.
TERM = (
    rf"(?:date)?(?:start|begin|beg|inception|incept|effective|eff|entry|issue|from|debut|effet"
    rf"|beginn|von|desde|inicio){_DAY}",
    rf"(?:date)?(?:end|stop|expiry|expiration|expire|exp|exit|cancellation|termination|to|until"
    rf"|thru|fin|echeance|ende|ablauf|bis|hasta){_DAY}",
)
_CODES = (
    r"\w*code|cd|id|zip|plz|fips|naics|nace|sic|region|zone|territory|district|county|state"
    r"|province|municipality|commune|canton|departe?ment|city|town|make|brand|occupation"
    r"|industry|broker|agent|agency|branch|type|category"
)
_RISK = r"(?:policy|pol|contract|contrat|police|client|customer|insured|member|driver|site|segment)"
_KEY = r"(?:id|key|ref|number|no|nb|nr|num)"
RATE_CURE = (
    "If the column is a rate, give the counts as the claims, and what they were divided by as "
    f"{flag('exposure', 'COLUMN')}."
)
TRAFFIC = r"aadt|adt|traffic"
# The likelier first.
_EXPOSURES = (
    r"\w*expos\w*|expo|insured|\w*holders|duration|(?:policy|car|vehicle|person|risk) ?years?"
    r"|(?:exp|pol|cov|earn|risk|insur|dur)\w*(?:days|weeks|months|years)|at risk|in force|policies",
    r"years|(?:n|nb|num)?(?:months|weeks|days)|hours|hrs|earned|length|miles|mileage|kilomet\w+|km|vmt|mvmt?|vkt"
    r"|population|pop|head ?count|employees|vehicles|offset|term|time|service",
    TRAFFIC,
)


def is_amount(name: str) -> bool:
    """Tell whether a name is that of a sum of money."""
    is_count = says("n|nb|num|number|count|cnt", name)
    return bool(_MONEY.search(name)) or (says(_AMOUNT, name) and not is_count)


def is_identifier(name: str) -> bool:
    """Tell whether a name is that of a key or a row number."""
    return says(_IDENTIFIER, name)


def is_flag(name: str) -> bool:
    """Tell whether a name, such as Claim or has_claim, suits a yes or no."""
    return says(rf"^{EVENT}y?$|flag|ind|indicator|has|had|is|any|occ|occurred|binary|yn", name)


def event_in(name: str) -> str | None:
    """Return the stem of the word for claims, crashes or the like in a name."""
    found = re.search(rf"(?<!pr){EVENT}", spaced(name))
    return found[0] if found else None


def counts_events(name: str) -> bool:
    """Tell whether a name, such as TPL_Claims, could be that of a number of claims."""
    is_other = (
        is_amount(name) or is_identifier(name) or says(_NO_COUNT, re.sub(r"(?i)per.*", "", name))
    )
    return bool(event_in(name)) and not is_other


def is_no_count(name: str) -> bool:
    """Tell whether a name, such as "No claims years" or "Vehicle age", speaks against a count."""
    is_factor = says(FACTOR, name) and not event_in(name) and not says("class|group|band", name)
    return is_factor or says(_NEVER_COUNT, re.sub(r"(?i)\bper\b.*", "", name))


def is_plain_count(name: str) -> bool:
    """Tell whether a name says "the number of" claims or the like, and nothing else."""
    filler = rf"(?:(?:{_COUNT}|of) ?)*"
    plain = rf"{filler}{EVENT}(?:s|es|y|ies|e|en)? ?{filler}"
    return len(name) < 60 and bool(re.fullmatch(plain, spaced(name)))


def exposure_rank(name: str) -> int | None:
    """Tell how likely a name is that of an exposure, 0 being the likeliest."""
    if is_amount(name) or is_identifier(name) or event_in(name) or says("age|type", name):
        return None
    if (
        is_logarithm(name)
        or is_share(name)
        or says("since|late|holidays?|(?:years?|months|days) (?:without|to)", name)
    ):
        return None
    return next((rank for rank, words in enumerate(_EXPOSURES) if says(words, name)), None)


def exposure_rank_of_log(name: str) -> int | None:
    """Do the same for what a name such as lnExposure is the logarithm of."""
    inner = re.sub(r"\b(?:log|ln)", "", spaced(name))
    return None if says(TRAFFIC, inner) else exposure_rank(inner)


def is_logarithm(name: str) -> bool:
    """Tell whether a name is that of a logarithm."""
    return says(r"log|ln|(?:log|ln)(?:expo|length|years|days|dur|miles|pop|time)\w*", name)


def is_share(name: str) -> bool:
    """Tell whether a name is that of a share of something other than a year."""
    return says(_SHARE, name) and not says(r"years?|yr|term|earned|\w*expo\w*", name)


def is_term_of_cover(name: str) -> bool:
    """Tell whether a name, such as NoClaimCredit, is that of a discount or an option."""
    return says(_TERMS_OF_COVER, name)


def is_number_of(name: str) -> bool:
    """Tell whether a name, such as Numtppd or nb_sin, says that it counts something."""
    return says(r"^(?:num(?!er)|nb|cnt|anz)\w*|n|nr|count|counts|cnt|number of", name)


def is_event_date(name: str) -> bool:
    """Tell whether a date, by its name, is no end of a term of cover."""
    words = r"\w*(?:birth|licen|report|loss|settle|pay|paid|quote|creat|updat|naiss)\w*|dob"
    return bool(event_in(name)) or says(words, name)


def names_codes(name: str) -> bool:
    """Tell whether a name, such as postcode but not "postcode density", is that of labels."""
    is_measure = says("per|in|to|from|by|of|n|nb|num|count|log|ln", name)
    return says(rf"(?:{_CODES})(?: (?:no|nr|number|[0-9]))?$", name) and not is_measure


def names_policies(name: str) -> bool:
    """Tell whether a name, such as IDpol or "Site no.", is that of the key of a risk."""
    return bool(re.fullmatch(rf"id|policy|site|{_RISK} ?{_KEY}|(?:id|num) ?{_RISK}", spaced(name)))


def recognising(*choices: object) -> IsKnown:
    """Make the test by which a header is recognised: the usual names, and those chosen."""
    texts = [choice for choice in choices if isinstance(choice, str)]
    known = _KNOWN | {*map(fold, texts)}
    known -= {"", "none"}
    return lambda name: fold(name) in known or is_plain_count(name)


def available(names: Sequence[str]) -> str:
    """List the columns for a message."""
    if not any(names):
        return f"There is no header; the columns go by position, 1 to {len(names)}."
    shown = (quoted(name) if name else str(index + 1) for index, name in enumerate(names))
    return f"The columns are {listed(shown, 30)}."


def is_declined(choice: object, names: Sequence[str]) -> bool:
    """Tell whether the user asked to do without a column."""
    return choice == "none" and "none" not in names


def matching(choice: str, names: Sequence[str]) -> list[int]:
    """Find the columns of a name: exactly, or else without case, or else without punctuation."""
    for form in (str, str.strip, lambda name: name.strip().casefold(), fold):
        if found := [
            i for i, name in enumerate(names) if name and form(name) == form(choice) != ""
        ]:
            return found
    return []


def chosen(choice: object, names: Sequence[str], role: str) -> int:
    """Find the column that the user gave by name or by position from 1."""
    if isinstance(choice, tuple):  # a label of pandas with several levels
        choice = " ".join(str(part) for part in choice if part != "")
    if isinstance(choice, bool) or not isinstance(choice, str | Integral):
        raise InputError(f"{role} must be one column's name or position, not {quoted(choice)}")
    text = str(choice).strip()
    is_position = text.isdecimal() and len(text) < 10 and 1 <= int(text) <= len(names)
    if (isinstance(choice, str) or not is_position) and (found := matching(str(choice), names)):
        return only(found, names, role)
    if is_position:
        return int(text) - 1
    code = Code.NO_EXPOSURE_COLUMN if role == "exposure" else None
    message = f"there is no column {quoted(choice)} for {role}. {available(names)}"
    raise InputError(message, code=code)


def usual(
    tiers: Iterable[frozenset[str]], names: Sequence[str], role: str, taken: Iterable[int]
) -> int | None:
    """Find the one free column that has a usual name."""
    free = {i: fold(names[i]) for i in sorted(set(range(len(names))) - set(taken))}
    if role != "exposure":
        free = {i: name for i, name in free.items() if not _MONEY.search(names[i])}
    free = {i: name for i, name in free.items() if not says("log|ln", names[i])}
    for tier in tiers:
        if found := [i for i, name in free.items() if name in tier]:
            return only(found, names, role)
    return None


def only(found: list[int], names: Sequence[str], role: str) -> int:
    """Return the one column that was found, or ask which is meant."""
    if len(found) > 1:
        shown = listed(f"{quoted(names[i])} (position {i + 1})" for i in found)
        raise InputError(
            f"several columns could be the {role}: {shown}. Choose one with {flag(role, 'COLUMN')}."
        )
    return found[0]


# The unit in a column's name. Names match without it, which must not hide another unit.

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_PARTS_OF_A_YEAR = r"months?|mths?|weeks?|days?|hours?|hrs?"
_YEARS = re.compile(r"\b(?:in )?(?:years?|yrs?)\b")


def compare_units(fitted: str, found: str, cure: str) -> list[WarningNote]:
    """Refuse a column that stands in for a fitted one in another unit; doubt one that may."""
    old, new = _unit(fitted), _unit(found)
    start = f"tariff was fitted on {quoted(fitted)}, and these rows have {quoted(found)}"
    if old and new and old != new:
        raise InputError(f"the {start}, which is another unit. {cure}")
    if old != new and says(_PARTS_OF_A_YEAR, old or new):
        return [WarningNote(f"The {start}, which may be another unit. {cure}")]
    return []


def _unit(name: str) -> str:
    unit = " ".join(spaced(part) or part for part in _BRACKETS.findall(name))
    return _YEARS.sub("years", unit)
