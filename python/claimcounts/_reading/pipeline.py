"""The steps that every file and frame goes through, which the package's docstring lists.

A source only supplies cells, in order or grouped. Each step runs once, for the whole data.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import Code, InputError
from .._base.validate import Integers
from .._base.words import Words, flag, has_note, quoted
from .._sources.cells import IsKnown, clean, is_filled, is_number, is_total
from .._sources.header import find_header, label
from .._sources.source import DATA, EMPTY, LABELLED, MemorySource, ScanSpec, Source
from .._sources.typed import total_columns
from . import names as vocabulary
from .exposure import find_expression
from .layout import check_claims, check_layout
from .names import describe_columns, find_chosen, fold, is_declined
from .portfolio import AsFitted, Portfolio
from .roles import (
    Roles,
    assign_by_name,
    assign_single_column,
    choose_words,
    infer_claims,
    infer_policies,
)
from .sample import Preview
from .segments import number_segments
from .totals import remove_totals


@dataclass(frozen=True)
class Request:
    """What the caller asks for. A role is a column, None to look for one, or "none"."""

    claims: Any = None
    policies: Any = None  # a tariff's weights
    exposure: Any = None
    decimal: str | None = None
    allow_missing: bool = False
    # For counts.
    by: Any = None
    layout: str | None = None
    explains_zeros: bool = False  # the user has said what a lack of zeros means
    # For a tariff.
    columns: Sequence[str] | None = None
    spare: Sequence[str] = ()  # more columns, which affect neither the roles nor the rows kept
    may_be_exposure: Collection[str] = ()  # of the `columns`: those that do not enter the rate
    policy: Any = None
    in_order: bool = False
    # For a tariff's prices: the fit's columns of numbers that are not needed now, by role. If
    # they are present, they are read only to recognise a total row by its sums.
    summed_columns: Mapping[str, str] = field(default_factory=dict)
    fitted: AsFitted | None = None

    @property
    def known_levels(self) -> Mapping[str, Collection[str]]:
        """The levels of the tariff that reads the rows, by column; none in a new fit."""
        return self.fitted.levels if self.fitted else {}

    @property
    def is_known(self) -> IsKnown:
        """The test by which a header is recognised."""
        by = self.by if isinstance(self.by, list | tuple) else [self.by]
        roles = self.claims, self.policies, self.exposure, self.policy
        operands = re.split(r"[-+*/^`(),]", self.exposure) if isinstance(self.exposure, str) else []
        return vocabulary.header_test(*roles, *operands, *by, *(self.columns or ()))


class Reading(NamedTuple):
    """The checked data, with the positions of its columns and the notes on how it was read."""

    data: Portfolio
    wanted: dict[str, int]  # the position of each of the request's `columns`
    keys: list[Any]  # of the segments
    segment: Integers | None  # each row's index into the keys; None for a tariff
    words: Words
    notes: list[str]  # on the header and the roles
    is_numbered: bool  # the only column held policies, and was given the classes 0, 1, 2, ...
    spare: dict[str, int]  # the position of each of the request's `spare` columns


def frame_source(data: Any) -> Source:
    """Return the source for a frame or a mapping."""
    # Narwhals is slow to import, and files do not need it.
    from .._sources.frame import FrameSource, MappingSource
    from .cluster import ClusterFrame, dask_frame

    if (frame := dask_frame(data)) is not None:
        return ClusterFrame(frame)
    return MappingSource(data) if isinstance(data, Mapping) else FrameSource(data)


def read_source(source: Source, request: Request) -> Reading:
    """Return a source's checked data. A fit, a tariff and its prices all read by these steps."""
    for_counts = request.columns is None
    if for_counts:
        _refuse_sideways(source)
    names, start, notes = find_header(source, request.is_known, request.known_levels.values())
    decimal = "." if source.is_frame else request.decimal
    preview = Preview(names, source.head[start:], decimal)
    wanted = {name: _position(name, names) for name in request.columns or ()}
    roles = _segment_roles(request, names) if for_counts else _row_roles(request, names, wanted)
    request = _with_exposure_among_terms(request, roles, names, wanted)
    _choose_roles(preview, roles, request, source.is_frame)
    spare = {
        name: _position(name, names)
        for name in request.spare
        if name not in wanted and not vocabulary.is_absent(name, names)
    }
    roles.by = (*spare.values(), *roles.by)
    only_for_totals = _add_summed_columns(roles, request.summed_columns, names)

    origin, is_numbered = source, for_counts and roles.claims is None
    if is_numbered:
        source = _number_classes(source, ScanSpec(names, start, roles.numeric))
        roles.claims, names = len(names), [*names, ""]
        preview = Preview(names, source.head[start:], decimal)
    known = request.known_levels
    exempt = {i for name, i in wanted.items() if any(map(is_total, known.get(name, ())))}
    labels = tuple(i for i in total_columns(source, start, len(names)) if i not in exempt)
    spec = ScanSpec(names, start, roles.numeric, roles.by, request.in_order, labels, decimal)
    data = Portfolio(source, spec, roles, for_counts, request.fitted)
    if not for_counts:
        _mark_rows(data, {*wanted.values()} - exempt)
    remove_totals(data, is_numbered, None if for_counts else [*wanted.values()], exempt)
    data.forget(only_for_totals)
    keys, segment = _check_rows(data, preview, request)
    words = choose_words(preview, roles, source.durations)
    if data.expression:
        words = words._replace(unit=data.expression.unit(names, words.unit))
    notes = [*notes, *roles.notes, *origin.notes]
    return Reading(data, wanted, keys, segment, words, notes, is_numbered, spare)


def _with_exposure_among_terms(
    request: Request, roles: Roles, names: list[str], wanted: dict[str, int]
) -> Request:
    """Return the request with its exposure chosen, if a column of the formula is named as one."""
    if request.exposure is None and request.may_be_exposure:
        others = {*roles.by} - {wanted[name] for name in request.may_be_exposure}
        index = vocabulary.find_usual(vocabulary.EXPOSURE, names, "exposure", others)
        if index is not None and index in roles.by:
            return replace(request, exposure=names[index])
    return request


def _check_rows(
    data: Portfolio, preview: Preview, request: Request
) -> tuple[list[Any], Integers | None]:
    """Check the cells and the layout. Return the segments' keys, and each row's index into them."""
    for_counts = request.columns is None
    if for_counts and not data.is_data.any():
        raise InputError("there are no rows of data")
    data.check_cells(request.allow_missing)
    keys, segment = number_segments(data) if for_counts else ([], None)
    if data.roles.claims is not None and data.is_data.any():
        check_claims(data, preview, bool(request.layout or request.explains_zeros))
        check_layout(data, preview, segment, request.layout is not None)
    return keys, segment


def list_roles(data: Portfolio, words: Words, others: Mapping[str, Sequence[int]]) -> str:
    """Return a phrase such as "claims from column 'N', exposure from column 'Years'"."""
    names, roles = data.spec.names, data.roles
    counted = words.policies if roles.option == "policies" else roles.option
    exposure = "exposure" if roles.policies is None else f"each {words.policy}'s exposure"
    used = {
        words.claims: None if roles.claims is None else label(names, roles.claims),
        counted: None if roles.policies is None else label(names, roles.policies),
        exposure: data.describe_exposure(),
    } | {role: " and ".join(label(names, i) for i in columns) for role, columns in others.items()}
    return ", ".join(f"{role} from {column}" for role, column in used.items() if column)


def lists_columns(by: Any, names: Sequence[str]) -> bool:
    """Tell whether `by` is a list of columns. A tuple may also be one label of pandas."""
    is_label = isinstance(by, tuple) and len(by) > 1 and " ".join(map(str, by)).strip() in names
    return isinstance(by, list | tuple) and not is_label


def _segment_roles(request: Request, names: list[str]) -> Roles:
    by, is_several = request.by, lists_columns(request.by, names)
    columns = by if is_several else [] if by is None else [by]
    roles = Roles(by=tuple(find_chosen(column, names, "by") for column in columns))
    if len(set(roles.by)) < max(len(columns), is_several):
        raise InputError("by must list one or more columns, each once")
    if request.layout == "policies":
        if request.policies not in (None, "none"):
            raise InputError(f"{flag('layout', 'policies')} has no use for a column of policies")
        roles.given.add("policies")
    return roles


def _row_roles(request: Request, names: list[str], wanted: dict[str, int]) -> Roles:
    roles = Roles(by=(*wanted.values(),), option="weights")
    if request.policy is not None:
        roles.given.add("policy")
        if not is_declined(request.policy, names):
            roles.key = find_chosen(request.policy, names, "policy")
            roles.by += (roles.key,)
    return roles


def _choose_roles(preview: Preview, roles: Roles, request: Request, is_frame: bool) -> None:
    """Fill in the columns of numbers: by the user's choice, by name, and then by their values."""
    if expression := find_expression(request.exposure, preview.names):
        roles.expression, roles.exposure = expression, expression.columns
    exposure = "none" if expression else request.exposure
    assign_by_name(preview, roles, request.claims, request.policies, exposure)
    for role, index in (("claims", roles.claims), (roles.option, roles.policies)):
        if index in roles.exposure:
            raise InputError(f"{preview.label(index)} is given for both {role} and exposure")
    if request.columns is None:
        is_complete = assign_single_column(preview, roles, request.layout, is_frame)
    else:
        is_complete = is_declined(request.claims, preview.names)
    if not is_complete:
        infer_claims(preview, roles, request.layout)
        infer_policies(preview, roles, request.layout)
    if roles.key in roles.numeric:
        raise InputError(f"{preview.label(roles.key)} is given for two purposes")


def _add_summed_columns(roles: Roles, columns: Mapping[str, str], names: list[str]) -> list[str]:
    """Assign the `columns` that are present and free to their roles, and return those roles."""
    added = []
    for role, name in columns.items():
        if names.count(name) == 1 and (index := names.index(name)) not in roles.taken:
            added.append("policies" if role == "weights" else role)
            setattr(roles, added[-1], (index,) if role == "exposure" else index)
    return added


def _mark_rows(data: Portfolio, factors: Collection[int]) -> None:
    """Count empty rows as a tariff's data, and mark the rows with "Total" in any factor."""
    if data.source.names is not None:  # a row of nulls is a row
        data.is_data |= data.kinds == EMPTY
        data.notes = [note for note in data.notes if not has_note([note], Code.EMPTY_ROWS_LEFT_OUT)]
    elif len(data.spec.names) == 1:  # and so is an empty line between values
        data.is_data |= (data.kinds == EMPTY) & np.logical_or.accumulate(data.is_data[::-1])[::-1]
    for index in factors:
        if any(map(is_total, data.columns[index].texts)):
            is_labelled = data.where(index, is_total) & (data.kinds == DATA)
            data.kinds = np.where(is_labelled, LABELLED, data.kinds)


def _position(name: str, names: list[str]) -> int:
    if not (found := vocabulary.find_named(name, names)):
        raise InputError(f"there is no column {quoted(name)}. {describe_columns(names)}")
    if len(found) > 1:
        raise InputError(f"several columns are named {quoted(name)}. Rename all but one.")
    return found[0]


def _number_classes(source: Source, spec: ScanSpec) -> Source:
    """Return a source with the classes 0, 1, 2, ... beside a single column of policies."""
    body = [row[: len(spec.names)] for row in source.body(spec)]
    filled = [index for index, row in enumerate(body) if is_filled(row)]
    if not filled:
        raise InputError("a single column of policies needs rows in a known order")
    body = [[*row, ""] for row in body]
    # An empty row between others gets a number too, and is refused: it may be an empty class.
    for claims, index in enumerate(range(filled[0], filled[-1] + 1)):
        body[index] = [*body[index][:-1], float(claims)]
    grid = MemorySource([*source.head[: spec.start], *body])
    grid.separator, grid.merged = source.separator, source.merged
    return grid


def _refuse_sideways(source: Source) -> None:
    if source.names is not None:
        return
    filled = [row for row in source.head if is_filled(row)]
    is_sideways = len(filled) == 1 and len(filled[0]) > 2 and all(map(is_number, filled[0]))
    for upper, lower in pairwise(filled[:6]):
        first, second = clean(upper[0]), fold(clean(lower[0]))
        is_named = fold(first) in vocabulary.CLAIMS[0] or vocabulary.is_plain_count(first)
        tiers = (*vocabulary.POLICIES, vocabulary.TABLE_POLICIES)
        is_named &= not second.isdigit() and any(second in tier for tier in tiers)
        is_sideways |= is_named and sum(map(is_number, upper)) > 1
    if is_sideways:
        raise InputError(
            "the table runs from left to right. Transpose it, so that each class is a row."
        )
