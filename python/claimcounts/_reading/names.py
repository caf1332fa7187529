"""What the name of a column suggests about it, and finding the column that a user named."""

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


class OptionalColumn(str):
    """The name of a spare column that is read if the data have it, and else passed over."""


def fold(name: str) -> str:
    """Reduce a name to its letters and digits, without case, accents or a unit in brackets."""
    name = name.partition("(")[0].partition("[")[0] or name
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


@lru_cache(maxsize=4096)
def words_of(name: str) -> str:
    """Reduce a name to its words, in lower case and without accents."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])|(?<=^ID)", " ", name)
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return " ".join(re.findall(r"[a-z]+|[0-9]+|[%#]", plain.lower()))


def has_word(pattern: str, name: str) -> bool:
    """Tell whether a name has one of the words in `pattern`."""
    return bool(re.search(rf"(?<!\S)(?:{pattern})(?!\S)", words_of(name)))


def _number_of(*nouns: str) -> frozenset[str]:
    """Return the folded names for "the number of" each noun. PolicyNb is a key, and not one."""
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
    _number_of("claim", "clm", "accident")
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
    _number_of("policy")
    | _words("policen vertrage anzahlvertrage polices nombredepolices contrats polizas polizze"),
    _number_of("driver", "risk", "insured", "policyholder", "contract")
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
TABLE_POLICIES = _number_of(
    "site", "segment", "section", "intersection", "junction", "location", "vehicle", "car",
    "holder", "person", "worker", "year", "month", "week", "day",
) | _words("people weight weights") | GROUP_SIZES  # fmt: skip

# Patterns for `has_word`. Names that are written as one word need the \w*.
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
TERMS_OF_COVER = (
    r"\w*(?:discount|bonus|credit|rebate|rabatt|forgive|protect|deductible|waiver)\w*|ncd|ncb|ncc"
    r"|free|\w*(?:claims?|accidents?)free\w*|\w*(?:schaden|unfall)frei\w*"
    rf"|(?:without|zero|non|sans|sin|ohne) {EVENT}\w*|no ?claims? ?(?:years?|yrs|period|flag|ind)"
)
_NEVER_COUNT = (
    r"date|type|status|age|delay|lag|hour|level|score|cause|category|grade|limit|duration|seats"
    r"|doors|(?:pol|policy)? ?dur|(?:years?|yrs|months|days|time) (?:since|without|no|to)"
    rf"|{TERMS_OF_COVER}"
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
START = (
    rf"(?:date)?(?:start|begin|beg|inception|incept|effective|eff|entry|issue|from|debut|effet"
    rf"|beginn|von|desde|inicio){_DAY}"
)
END = (
    rf"(?:date)?(?:end|stop|expiry|expiration|expire|exp|exit|cancellation|termination|to|until"
    rf"|thru|fin|echeance|ende|ablauf|bis|hasta){_DAY}"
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
# Words for an exposure, the likeliest first.
_EXPOSURES = (
    r"\w*expos\w*|expo|insured|\w*holders|duration|(?:policy|car|vehicle|person|risk) ?years?"
    r"|(?:exp|pol|cov|earn|risk|insur|dur)\w*(?:days|weeks|months|years)|at risk|in force|policies",
    r"years|(?:n|nb|num)?(?:months|weeks|days)|hours|hrs|earned|length|miles|mileage|kilomet\w+|km|vmt|mvmt?|vkt"
    r"|population|pop|head ?count|employees|vehicles|offset|term|time|service",
    TRAFFIC,
)


def is_amount(name: str) -> bool:
    """Tell whether a name is that of a sum of money."""
    is_count = has_word("n|nb|num|number|count|cnt", name)
    return bool(_MONEY.search(name)) or (has_word(_AMOUNT, name) and not is_count)


def is_identifier(name: str) -> bool:
    """Tell whether a name is that of a key or a row number."""
    return has_word(_IDENTIFIER, name)


def is_flag(name: str) -> bool:
    """Tell whether a name, such as Claim or has_claim, suits a yes or no."""
    return has_word(rf"^{EVENT}y?$|flag|ind|indicator|has|had|is|any|occ|occurred|binary|yn", name)


def event_in(name: str) -> str | None:
    """Return the stem of the word for claims, crashes or the like in a name."""
    found = re.search(rf"(?<!pr){EVENT}", words_of(name))
    return found[0] if found else None


def counts_events(name: str) -> bool:
    """Tell whether a name, such as TPL_Claims, could be that of a number of claims."""
    stem = re.sub(r"(?i)per.*", "", name)
    is_other = is_amount(name) or is_identifier(name) or has_word(_NO_COUNT, stem)
    return bool(event_in(name)) and not is_other


def is_no_count(name: str) -> bool:
    """Tell whether a name, such as "No claims years" or "Vehicle age", speaks against a count."""
    may_count = event_in(name) or has_word("class|group|band", name)
    is_factor = has_word(FACTOR, name) and not may_count
    return is_factor or has_word(_NEVER_COUNT, re.sub(r"(?i)\bper\b.*", "", name))


def is_plain_count(name: str) -> bool:
    """Tell whether a name says "the number of" claims or the like, and nothing else."""
    filler = rf"(?:(?:{_COUNT}|of) ?)*"
    plain = rf"{filler}{EVENT}(?:s|es|y|ies|e|en)? ?{filler}"
    return len(name) < 60 and bool(re.fullmatch(plain, words_of(name)))


def exposure_rank(name: str) -> int | None:
    """Return how likely a name is that of an exposure, 0 being the likeliest; or None."""
    if is_amount(name) or is_identifier(name) or event_in(name) or has_word("age|type", name):
        return None
    is_other_time = has_word("since|late|holidays?|(?:years?|months|days) (?:without|to)", name)
    if is_logarithm(name) or is_share(name) or is_other_time:
        return None
    return next((rank for rank, words in enumerate(_EXPOSURES) if has_word(words, name)), None)


def exposure_rank_of_log(name: str) -> int | None:
    """Return the `exposure_rank` of what a name such as lnExposure is the logarithm of."""
    inner = re.sub(r"\b(?:log|ln)", "", words_of(name))
    return None if has_word(TRAFFIC, inner) else exposure_rank(inner)


def is_logarithm(name: str) -> bool:
    """Tell whether a name is that of a logarithm."""
    return has_word(r"log|ln|(?:log|ln)(?:expo|length|years|days|dur|miles|pop|time)\w*", name)


def is_share(name: str) -> bool:
    """Tell whether a name is that of a share of something other than a year."""
    return has_word(_SHARE, name) and not has_word(r"years?|yr|term|earned|\w*expo\w*", name)


def is_number_of(name: str) -> bool:
    """Tell whether a name, such as Numtppd or nb_sin, says that it counts something."""
    return has_word(r"^(?:num(?!er)|nb|cnt|anz)\w*|n|nr|count|counts|cnt|number of", name)


def is_event_date(name: str) -> bool:
    """Tell whether a date, by its name, is no end of a term of cover."""
    words = r"\w*(?:birth|licen|report|loss|settle|pay|paid|quote|creat|updat|naiss)\w*|dob"
    return bool(event_in(name)) or has_word(words, name)


def names_codes(name: str) -> bool:
    """Tell whether a name, such as postcode but not "postcode density", is that of labels."""
    is_measure = has_word("per|in|to|from|by|of|n|nb|num|count|log|ln", name)
    return has_word(rf"(?:{_CODES})(?: (?:no|nr|number|[0-9]))?$", name) and not is_measure


def is_policy_key(name: str) -> bool:
    """Tell whether a name, such as IDpol or "Site no.", is that of the key of a risk."""
    pattern = rf"id|policy|site|{_RISK} ?{_KEY}|(?:id|num) ?{_RISK}"
    return bool(re.fullmatch(pattern, words_of(name)))


def header_test(*choices: object) -> IsKnown:
    """Return a function that tells whether a cell is a usual name, or one of the `choices`."""
    texts = [choice for choice in choices if isinstance(choice, str)]
    known = _KNOWN | {*map(fold, texts)}
    known -= {"", "none"}
    return lambda name: fold(name) in known or is_plain_count(name)


def describe_columns(names: Sequence[str]) -> str:
    """Return a sentence that lists the columns."""
    if not any(names):
        return f"There is no header; the columns go by position, 1 to {len(names)}."
    shown = (quoted(name) if name else str(index + 1) for index, name in enumerate(names))
    return f"The columns are {listed(shown, 30)}."


def is_declined(choice: object, names: Sequence[str]) -> bool:
    """Tell whether the user asked to do without a column."""
    return choice == "none" and "none" not in names


def find_named(choice: str, names: Sequence[str]) -> list[int]:
    """Return the columns with a name: exactly, or else ignoring case, or else punctuation too."""
    for form in (str, str.strip, lambda name: name.strip().casefold(), fold):
        wanted = form(choice)
        if found := [i for i, name in enumerate(names) if wanted and form(name) == wanted]:
            return found
    return []


def is_absent(name: str, names: Sequence[str]) -> bool:
    """Tell whether a column is optional, and is not among the `names`."""
    return isinstance(name, OptionalColumn) and not find_named(name, names)


def find_chosen(choice: object, names: Sequence[str], role: str) -> int:
    """Return the position from 0 of the column that the user gave by name or by position from 1."""
    if isinstance(choice, tuple):  # a label of pandas with several levels
        choice = " ".join(str(part) for part in choice if part != "")
    if isinstance(choice, bool) or not isinstance(choice, str | Integral):
        raise InputError(f"{role} must be one column's name or position, not {quoted(choice)}")
    text = str(choice).strip()
    is_position = text.isdecimal() and len(text) < 10 and 1 <= int(text) <= len(names)
    if (isinstance(choice, str) or not is_position) and (found := find_named(str(choice), names)):
        return only_column(found, names, role)
    if is_position:
        return int(text) - 1
    code = Code.NO_EXPOSURE_COLUMN if role == "exposure" else None
    message = f"there is no column {quoted(choice)} for {role}. {describe_columns(names)}"
    raise InputError(message, code=code)


def find_usual(
    tiers: Iterable[frozenset[str]], names: Sequence[str], role: str, taken: Iterable[int]
) -> int | None:
    """Return the one column not `taken` that has a name of the earliest tier, or None."""
    free = {i: fold(names[i]) for i in sorted(set(range(len(names))) - set(taken))}
    if role != "exposure":
        free = {i: name for i, name in free.items() if not _MONEY.search(names[i])}
    free = {i: name for i, name in free.items() if not has_word("log|ln", names[i])}
    for tier in tiers:
        if found := [i for i, name in free.items() if name in tier]:
            return only_column(found, names, role)
    return None


def only_column(found: list[int], names: Sequence[str], role: str) -> int:
    """Return the one column that was found, or ask which is meant."""
    if len(found) > 1:
        shown = listed(f"{quoted(names[i])} (position {i + 1})" for i in found)
        raise InputError(
            f"several columns could be the {role}: {shown}. Choose one with {flag(role, 'COLUMN')}."
        )
    return found[0]


_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_PARTS_OF_A_YEAR = r"months?|mths?|weeks?|days?|hours?|hrs?"
_YEARS = re.compile(r"\b(?:in )?(?:years?|yrs?)\b")


def compare_units(fitted: str, found: str, cure: str) -> list[WarningNote]:
    """Refuse a column whose name has another unit than in the fit, or return a warning if it may.

    This is needed because names match without their brackets, as "Age (months)" does "Age".
    """
    old, new = _unit(fitted), _unit(found)
    start = f"tariff was fitted on {quoted(fitted)}, and these rows have {quoted(found)}"
    if old and new and old != new:
        raise InputError(f"the {start}, which is another unit. {cure}")
    if old != new and has_word(_PARTS_OF_A_YEAR, old or new):
        return [WarningNote(f"The {start}, which may be another unit. {cure}")]
    return []


def _unit(name: str) -> str:
    unit = " ".join(words_of(part) or part for part in _BRACKETS.findall(name))
    return _YEARS.sub("years", unit)
