"""The entries that choose a formula: `suggest` and `auto`."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any, Unpack

from .._base.errors import Code, InputError
from .._base.expressions import backticked
from .._base.keywords import AutoOptions
from .._base.validate import one_of
from .._base.warning import warn, warns_of_notes
from .._base.words import WarningNote, flag, has_note, listed, quoted
from .._base.words import rows as count_of_rows
from .._families import rate_families
from .._formula.parser import Formula, parse_formula
from .._formula.sample import Options, ReadRows, usable_rows
from .._glm.parameters import ZEROS
from .._reading import Records
from .._reading.names import CLAIMS, fold
from .._reading.records import MISSING
from .._tariff.suggest.choice import Choice, choose
from .regress import regress, row_options, with_inputs, with_offset
from .tariff import Tariff, fitted_model_of
from .tariffs import Tariffs

_NO_EFFECT = 0.05  # effective degrees of freedom


def suggest(
    data: Any, columns: Iterable[str], claims: str | None = None, **options: Unpack[AutoOptions]
) -> str:
    """Choose a formula for some rating factors.

    A column gets a slope, a plain factor, a penalised spline or a random effect, or is left out if
    it does not raise the marginal likelihood. Up to eight pairs of columns then get a term of their
    own, if each raises it by more than chance would. `auto` fits the formula too, and explains it.

    Parameters
    ----------
    data : path, data frame or dict of columns
        The rows, as for `regress`.
    columns : list of str
        The rating factors.
    claims : str, optional
        The column of claims. By default it is found as in `read`.
    **options
        As for `regress`. The choice always allows for overdispersion, so ``model``, ``fixed``,
        ``overdispersion``, ``balance`` and ``robust`` do not change it.

    Returns
    -------
    str
        A formula to read, edit and pass to `regress`.

    Raises
    ------
    InputError
        If the columns or the data cannot be used.
    """
    data, given = with_inputs(data, options)
    listing = with_offset(_listing(columns, claims, None), given["offset"])
    choice, rows, _ = _chosen(data, listing, given)
    warn(*rows.whole.notes, *choice.notes)
    return choice.formula


@warns_of_notes
def auto(
    data: Any, columns: Iterable[str], claims: str | None = None, **options: Unpack[AutoOptions]
) -> Tariff:
    """Choose a formula for some rating factors, and fit it: the tariff that ``--auto`` saves.

    Parameters
    ----------
    data, columns, claims
        As for `suggest`.
    **options
        As for `regress`, with other defaults. Without a ``model``, the tariff is balanced, and
        has the family with the lowest AIC. Unless ``drop_missing`` is given, a missing rating
        factor is a level of its own.

    Returns
    -------
    Tariff
        Its notes name the columns that were left out. Its cross-validation chooses the formula
        again in each fold.

    Raises
    ------
    InputError
        If the columns or the data cannot be used.

    Examples
    --------
    >>> cc.auto(cc.datasets.motor(3000), ["zone", "vehicle_age"]).formula
    'claims ~ zone'
    """
    return auto_tariffs(data, columns, claims, options).best


def auto_tariffs(
    data: Any, columns: Iterable[str], claims: str | None, given: Mapping[str, Any]
) -> Tariffs:
    """Return the tariffs of the chosen formula, in every family that `auto` compares."""
    data, given = with_inputs(data, given)
    options = {name: value for name, value in given.items() if value is not None}
    options.setdefault("missing", "refuse" if options.get("drop_missing") else "level")
    options.setdefault("balance", "model" not in options and options.get("zeros") != "truncated")
    model = options.pop("model", list(rate_families()))
    models = list(model) if isinstance(model, list | tuple) else [model]
    listing = with_offset(_listing(columns, claims, options.get("overdispersion")), given["offset"])
    choice, rows, reading = _chosen(data, listing, options)
    while True:
        if gap := rows.whole.omitted.get(MISSING):  # a column that is left out must cost no rows
            listing = parse_formula(choice.formula, options.get("overdispersion"))
            listing = with_offset(listing, given["offset"])
            needed = {*listing.columns, reading.cluster}
            rows = usable_rows(listing, _with_spare(data, needed), reading)
            if gap != rows.whole.omitted.get(MISSING):
                choice.notes.append(WarningNote(
                    f"Because of missing values, {count_of_rows(gap.rows)} were left out of the "
                    "choice of the formula. Its fit has all the rows that are complete in its own "
                    "columns."
                ))  # fmt: skip
        fits: Tariffs = regress(choice.formula, _with_notes(rows, choice), models, **options)
        # This fit weighs the rows otherwise than the trial did, and may shrink a term to nothing.
        best = fitted_model_of(fits.best)
        edf = [best.estimate.shrinkage.edf.get(term.title, 1) for term in best.spec.terms]
        if min(edf, default=1) >= _NO_EFFECT or best.fixed:
            break
        choice = choice._replace(terms=[*compress(choice.terms, [df >= _NO_EFFECT for df in edf])])
    source = best.require_source("the choice")
    source.origin, source.candidates = (data, reading), listing
    return fits


def _with_notes(rows: ReadRows, choice: Choice) -> ReadRows:
    """Return the rows with notes on the choice, and a warning in place of the note on gaps."""
    notes = [note for note in rows.whole.notes if not has_note([note], Code.MISSING_LEVELS)]
    notes += choice.notes
    used = parse_formula(choice.formula).columns
    if unused := [name for name in choice.tried if name not in used]:
        notes.append(
            "Left out these columns, as they do not raise the marginal likelihood: "
            f"{listed(unused, len(unused))}."
        )
    if gaps := [f"{name} ({count_of_rows(count)})" for name, count in rows.missing.items()]:
        notes.append(WarningNote(
            f"Values are missing in {listed(gaps, len(gaps))}. Such rows were kept, with missing "
            f"as a level of its own. To leave them out, pass {flag('drop_missing')}."
        ))  # fmt: skip
    return rows._replace(whole=replace(rows.whole, notes=tuple(notes)))


def _listing(columns: Iterable[str], claims: str | None, overdispersion: str | None) -> Formula:
    """Return a formula that reads the columns, and assumes nothing of what they hold."""
    is_list = isinstance(columns, Iterable) and not isinstance(columns, str)
    names: list[Any] = list(columns) if is_list else [columns]
    if not names or not all(isinstance(name, str) for name in [*names, claims or ""]):
        raise InputError(
            f'give the names of columns, as in ["age", "zone"], claims="n"; not {columns!r}'
        )
    terms = " + ".join(f"C({backticked(name)})" for name in dict.fromkeys(names))
    return parse_formula(
        f"{'' if claims is None else backticked(claims)} ~ {terms}", overdispersion
    )


def _chosen(
    data: Any, listing: Formula, given: Mapping[str, Any]
) -> tuple[Choice, ReadRows, Options]:
    """Return the choice among the columns of a `_listing`, with their rows as they were read."""
    for name in given.keys() - inspect.signature(regress).parameters.keys():
        raise TypeError(f"got an unexpected keyword argument {name!r}")
    zeros = one_of(given.get("zeros", "observed"), ZEROS, "treatment of zeros")
    options = row_options(listing.response, **given)
    rows = usable_rows(listing, data, options)
    # A list of all the columns leaves the role of the claims to a poorer name.
    if not listing.response and fold(rows.whole.roles["claims"]) not in CLAIMS[0]:
        for name in (name for name in listing.columns if fold(name) in CLAIMS[0]):
            raise InputError(
                f"{quoted(name)} is among the rating factors, and seems to hold the claims. Leave "
                f"it out, or name the claims with {flag('claims', 'COLUMN')}."
            )
    return choose(listing, rows, zeros, options), rows, options


def _with_spare(data: Any, needed: set[str | None]) -> Any:
    """Return rows that have been read, with all but the `needed` columns only carried along."""
    if not isinstance(data, Records):
        return data
    others = {name: place for name, place in data.wanted.items() if name not in needed}
    wanted = {name: place for name, place in data.wanted.items() if name in needed}
    return replace(data, wanted=wanted, spare=data.spare | others)
