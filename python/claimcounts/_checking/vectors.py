"""Reference cases for other implementations, and the check of their results against them."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.validate import as_number, one_of
from .._base.words import WarningNote, quoted
from .._results.base import Shown
from .._sources.cells import clean
from .._sources.header import find_header
from .._sources.opening import open_source
from .._sources.source import ScanSpec
from .._sources.typed import ParsedColumns, not_a_number
from .._typeset.table import Table
from .result import Agreement

if TYPE_CHECKING:
    from .._show.view import View

FUNCTIONS = ("pmf", "logpmf", "cdf", "sf", "ppf")
LISTS = {"observed": "probabilities", "truncated": "truncated", "distorted": "distorted"}
_COLUMNS = ("case", "function", "x", "result")  # that a file of results needs
# How R, Julia, Python and spreadsheets write that a function gave no finite number.
_NO_RESULT = re.compile(r"|n/?a|missing|none|null|[-+]?(nan|inf|infinity)|#.+", re.IGNORECASE)


def vectors(convention: str = "claimcounts") -> dict[str, Any]:
    """Return reference cases that were computed independently, in 60-digit arithmetic.

    Parameters
    ----------
    convention : str
        The parametrisation; see `Law.parameters`. The values were computed at exactly those
        parameters, so no digit is lost in a conversion.

    Returns
    -------
    dict
        Plain data for JSON. ``probabilities``, ``truncated`` and ``distorted`` list distributions
        with their values and quantiles; ``estimates`` and ``moments`` list fits. The default
        convention also has ``regressions``, ``bayes``, ``routines``, and all other
        ``conventions``. Each number is the double nearest to the true value.
    """
    text = resources.files("claimcounts").joinpath("_data/vectors.json").read_text("utf-8")
    whole = json.loads(text)
    if one_of(convention, ["claimcounts", *whole["conventions"]], "convention") == "claimcounts":
        return whole
    heading = {"format": whole["format"], "about": whole["about"], "convention": convention}
    return heading | whole["conventions"][convention]


class ReferenceValue(NamedTuple):
    """One true value of a function, at `x`: a number of claims, or a probability for ppf."""

    case: str
    about: str
    model: str
    zeros: str
    params: dict[str, float]
    function: str
    x: float
    expected: float


def reference_values(convention: str) -> Iterator[ReferenceValue]:
    """Yield every value of the distributions' cases in a convention."""
    lists = vectors(convention)
    for zeros, key in LISTS.items():
        for case in lists[key]:
            about = case["id"], case["about"], case["model"], zeros, case["params"]
            for function in FUNCTIONS:
                points = case["levels" if function == "ppf" else "claims"]
                for x, expected in zip(points, case[function], strict=True):
                    yield ReferenceValue(*about, function, x, expected)


@dataclass(frozen=True, eq=False, repr=False)
class VectorCheck(Shown):
    """The result of `check_vectors`.

    Attributes
    ----------
    table : Table
        A row for each ``case`` and ``function``, with the value that agrees least: its ``x``,
        ``theirs``, ``expected`` and ``digits``, and whether it ``passed``.
    required : float
        The digits needed to pass.
    notes : list of str
        The notes and warnings.
    """

    table: Table
    required: float
    notes: list[str]

    @property
    def digits(self) -> float:
        """The digits of the value that agrees least, from 0 to 15."""
        return float(self.table["digits"].min())

    @property
    def passed(self) -> bool:
        """Whether `digits` reaches `required`."""
        return self.digits >= self.required

    def _view(self) -> View:
        from .._show import summaries, view

        fields = {name: getattr(self, name) for name in ("passed", "digits", "required", "notes")}
        fields["results"] = summaries.rows_of_table(self.table)
        return view.View(lambda: summaries.of_vector_check(fields), lambda: fields, self.notes)


def check_vectors(
    model: str,
    functions: Mapping[str, Callable[..., Any]],
    convention: str = "claimcounts",
    digits: float = 10,
    *,
    zeros: str = "observed",
    skip: Collection[str] = (),
) -> VectorCheck:
    """Check another library's distribution functions on the reference cases of one model.

    Parameters
    ----------
    model : str
        As for `fit`.
    functions : mapping
        Any of ``"pmf"``, ``"logpmf"``, ``"cdf"``, ``"sf"`` and ``"ppf"``. Each is called as
        ``f(k, **params)``, with one number of claims at a time; ``ppf`` gets a probability.
        An exception counts as no correct digit, and so does a quantile that is not exact.
    convention : str
        The library's parametrisation; see `Law.parameters`.
    digits : float
        The significant digits that must agree.
    zeros : {"observed", "truncated", "distorted"}
        Which cases to run. The distorted cases also pass ``delta``.
    skip : collection of str
        Cases to leave out, by their ``id`` or their ``about``.

    Examples
    --------
    >>> from scipy.stats import poisson
    >>> cc.check_vectors("poisson", {"pmf": poisson.pmf}, convention="scipy", digits=6).passed
    True
    """
    if not (
        isinstance(functions, Mapping) and functions and all(map(callable, functions.values()))
    ):
        raise InputError('functions must map names to functions, as in {"pmf": f, "sf": g}')
    for name in functions:
        one_of(name, FUNCTIONS, "function")
    one_of(zeros, LISTS, "treatment of zeros")
    known = list(reference_values(convention))
    one_of(model, dict.fromkeys(v.model for v in known), f"model in the convention {convention}")
    asked = [v for v in known if (v.model, v.zeros) == (model, zeros) and v.function in functions]
    results, errors = [], dict[str, str]()
    for value in _without(skip, asked):
        try:
            theirs = float(np.asarray(functions[value.function](value.x, **value.params)).item())
        except Exception as error:  # whatever goes wrong in their code is a finding
            theirs = math.nan
            call = f"{value.function} failed at {value.x} with {value.params}"
            errors.setdefault(value.function, f"Their {call}: {error!r}.")
        results.append((value, theirs))
    return _compare(results, digits, list(errors.values()))


def check_results(path: str, digits: float, skip: Collection[str], **reading: Any) -> VectorCheck:
    """Check a file of results. A function that it has for a model must have all of its values."""
    given, notes = _read_results(path, reading)
    # So that a program which stopped halfway does not pass.
    begun = {(case.rpartition("/")[0], function) for case, function, _ in given}
    asked = [v for v in _all_values() if (v.case.rpartition("/")[0], v.function) in begun]
    asked = _without(skip, asked)
    if missing := [v for v in asked if _key(v) not in given]:
        first = "{}, {} at {}".format(*_key(missing[0]))
        text = f"The file lacks {len(missing):,} of the values, which count as failures."
        notes.append(WarningNote(f"{text} The first is {first}. --skip leaves out a case."))
    return _compare([(v, given.get(_key(v), math.nan)) for v in asked], digits, notes)


def _all_values() -> list[ReferenceValue]:
    conventions = ["claimcounts", *vectors()["conventions"]]
    return [value for name in conventions for value in reference_values(name)]


def _key(value: ReferenceValue) -> tuple[str, str, float]:
    return value.case, value.function, value.x


def _read_results(path: str, reading: Any) -> tuple[dict[tuple[str, str, float], float], list[str]]:
    """Return a file's results by case, function and x, and the notes. NA and Inf become NaN."""

    def is_known(name: str) -> bool:
        return name.lower() in _COLUMNS

    with open_source(path, is_known, progress=False, **reading) as source:
        names, start, notes = find_header(source, is_known)
        lower = [name.lower() for name in names]
        for name in _COLUMNS:
            if lower.count(name) != 1:
                raise InputError(
                    f"there must be one column named {name}, and there are {lower.count(name)}. "
                    "Add a column named result to the table of `claimcounts vectors --csv`."
                )
        case, function, x, result = map(lower.index, _COLUMNS)
        spec = ScanSpec(names, start, (x, result), (case, function), True, (), reading["decimal"])
        data = ParsedColumns(source, spec)
        is_text = data.where(result, lambda text: not _NO_RESULT.fullmatch(clean(text)))
        bad = {x: np.isnan(data.values[x]), result: is_text & np.isnan(data.values[result])}
        bad = {index: cells & data.is_data for index, cells in bad.items()}
        data.refuse(bad, lambda _, cell: not_a_number(cell, data.mark))
        known, given = set(map(_key, _all_values())), {}
        for row in np.flatnonzero(data.is_data).tolist():
            name, called = (clean(data.columns[i].cell(row)).lower() for i in (case, function))
            key = name, called, float(data.values[x][row])
            if key not in known or key in given:
                fault = "is given twice" if key in given else "is not among the reference values"
                what = f"{quoted(name)}, {quoted(called)} at {key[2]:g}"
                raise InputError(f"{data.place(row)}: {what} {fault}.")
            given[key] = float(data.values[result][row])
        if not given:
            raise InputError("there are no rows of results")
        return given, [*notes, *source.notes, *data.notes]


def _without(skip: Collection[str], values: Sequence[ReferenceValue]) -> list[ReferenceValue]:
    """Return the values of the cases that are not skipped."""
    names = dict.fromkeys(name for value in values for name in (value.case, value.about))
    skipped = {one_of(name, names, "case") for name in ([skip] if isinstance(skip, str) else skip)}
    if not (kept := [value for value in values if not {value.case, value.about} & skipped]):
        raise InputError("every case is skipped, so there is nothing to check")
    return kept


def _compare(
    results: Iterable[tuple[ReferenceValue, float]], digits: float, notes: list[str]
) -> VectorCheck:
    """Return the check, with the value that agrees least for each case and function."""
    required, worst = as_number(digits, "digits", inclusive=True), dict[Any, dict[str, Any]]()
    for value, theirs in results:
        is_wrong_quantile = value.function == "ppf" and theirs != value.expected
        reached = 0.0 if is_wrong_quantile else Agreement(theirs, value.expected).digits
        key = value.case, value.function
        if key not in worst or reached < worst[key]["digits"]:
            row = {name: getattr(value, name) for name in ("case", "about", "function", "x")}
            row |= {"theirs": theirs, "expected": value.expected}
            worst[key] = row | {"digits": reached, "passed": reached >= required}
    rows = list(worst.values())
    return VectorCheck(Table({name: [r[name] for r in rows] for name in rows[0]}), required, notes)
