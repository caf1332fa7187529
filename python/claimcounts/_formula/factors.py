"""Terms with levels: a factor C(x), a banded number bands(x, cuts), and a random effect."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from .._base.design import MAX_COEFFICIENTS, MAX_LEVELS, Block, Codes, Penalty, is_constant
from .._base.errors import Code, InputError
from .._base.expressions import Node, backticked, number_text
from .._base.words import WarningNote, flag, rows
from .._reading.labels import in_order
from .codes import PREFIX
from .effects import Effects, LevelEffects, PartialEffect, Relativity, columns_of
from .numbers import FEW_VALUES
from .schedule import UNSEEN, CategoricalAxis, Schedule
from .term import Names, Saved, Term, TrainingRows
from .values import (
    CHUNK,
    FLAT_EXTRAPOLATION,
    MISSING,
    Cell,
    Cells,
    UnseenLevelError,
    Variables,
    far_value_warning,
    is_far,
    is_numeral,
    joined_ranges,
    matches,
    numeric_columns,
    range_of,
    require_some,
)

_TIE = 1e-9  # exposures this close count as equal, as the order of the rows rounds their sums
_MAX_LISTED = 12  # levels, in a message
_MAX_SPELLED = 3  # coefficients, in an equation
_FEW_CUTS = 32  # up to here, one comparison a cut is faster than a binary search
_LONGEST_CODE = 1000  # characters
_NO_CELL = -1


class Grouping(Term):
    """A term with a relativity for each cell: each level, or combination of levels, with rows."""

    has_cell_totals = True
    cells: list[Cell]

    def unseen(self, variables: Variables, cell: Cell, which: Any) -> int:
        """Return the code for the rows `which`, whose cells the fit never saw; by default, raise.

        `cell` is that of the first such row. A code beyond `cells` needs its own column in the
        basis.
        """
        error = UnseenLevelError(
            f"{variables.records.place(int(which.argmax()))}: the fit never saw "
            f"{self.describe_unseen(cell)} The tariff has no price for {rows(int(which.sum()))}."
        )
        error.term, error.which = self.title, which
        raise error

    def describe_unseen(self, cell: Cell) -> str:
        """Return the end of the sentence "The fit never saw ..."."""
        raise NotImplementedError

    def codes(self, variables: Variables) -> Codes:
        """Return each row's index into `cells`, however the rows spell their levels."""
        codes, found = self.cells_in(variables)
        if found == self.cells:
            return codes
        spellings = [
            matches(list({cell[place] for cell in found}), known)
            for place, known in enumerate(self.levels())
        ]
        places: dict[Any, int] = {cell: place for place, cell in enumerate(self.cells)}
        lookup = [places.get(tuple(map(dict.get, spellings, cell)), _NO_CELL) for cell in found]
        placed: Codes = np.array(lookup, np.min_scalar_type(-len(self.cells) - 1))[codes]
        if placed.min(initial=0) == _NO_CELL:
            which = placed == _NO_CELL
            placed[which] = self.unseen(variables, found[codes[which.argmax()]], which)
        return placed

    def table(self, effects: Effects) -> list[Relativity]:
        return effects.rows_of_cells(self.title, self.cells, self.names[0])

    def partial_effects(self, effects: Effects) -> list[PartialEffect]:
        return [LevelEffects(self.title, self.columns, columns_of(self.table(effects)))]


class Factor(Grouping):
    """A column of text, or C(x), in treatment contrasts: the base level has no coefficient."""

    function = "C"
    parameters: ClassVar[tuple[str, ...]] = ("x", "base")
    usage = 'C(x) or C(x, base="level")'
    at_base = "every factor at its base"
    spans_main_effect = True
    takes_prefixes = True

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.factors = (node,)
        self.argument = node.parts[0] if node.parts else node
        self.title = str(self.argument)
        self.base = ""

    @classmethod
    def settings(cls, given: list[Node]) -> list[Node] | None:
        if not given:
            return given
        (base,) = given
        if base.kind not in ("text", "number", "column"):  # a bare word, such as R82, is a level
            return None
        level = base.value if base.kind == "text" else str(base)
        return [Node("keyword", "base", (Node("text", level),))]

    @property
    def numeric_columns(self) -> list[str]:
        return []

    def cells_in(self, variables: Variables) -> Cells:
        return variables.levels(self.argument)

    def tally(self, training: TrainingRows) -> Any:
        """Return the levels in the column's own order, and the set of those with claims."""
        codes, cells = self.cells_in(training.variables)
        claimed = np.flatnonzero(np.bincount(codes[training.with_claims]))
        return cells, {cells[place] for place in claimed}

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        orders, with_claims = zip(*tallies, strict=True)
        if all(order == orders[0] for order in orders):
            self.cells = [cell for cell in orders[0] if cell in exposure]
        else:
            self.cells = _sorted_cells(exposure)
        self.takes_missing = self.cells[-1] == (MISSING,)
        claimed = set().union(*with_claims)
        self.base = self._asked_base(claimed) or self._default_base(exposure, claimed)

    def _asked_base(self, claimed: set[Cell]) -> str | None:
        """Return the level that the formula names with base=, or None if it names none."""
        settings = self.nodes[0].parts[1:]
        if not settings or settings[0].kind != "keyword":
            return None
        asked = settings[0].parts[0].value
        base = matches([asked], self.levels()[0]).get(asked)
        if base is None:
            raise InputError(f"{self.key}: no row has the level {asked!r}. {self._nearest(asked)}")
        if claimed and (base,) not in claimed:
            raise InputError(
                f"{self.key}: that level's rate is 0, so nothing can be relative to it"
            )
        return base

    def _default_base(self, exposure: Mapping[Cell, float], claimed: set[Cell]) -> str:
        """Return the first level with the most exposure, among the known ones with claims."""
        candidates = [cell for cell in self.cells if cell in claimed] or self.cells
        candidates = [cell for cell in candidates if cell != (MISSING,)] or candidates
        most = max(exposure[cell] for cell in candidates) * (1 - _TIE)
        return next(cell[0] for cell in candidates if exposure[cell] >= most)

    def notes(self, others: Sequence[Term]) -> Iterator[str]:
        levels = [":".join(cell) for cell in self.cells]
        if self.nodes[0].kind == "column" and len(levels) > FEW_VALUES:
            words = [level for level in levels if not is_numeral(level) and level != MISSING]
            if 0 < len(words) < len(levels) / 5:
                yield WarningNote(
                    f"{self.key} is taken as a factor with {len(levels):,} levels, because it has "
                    f"text such as {words[0]!r} among its numbers. Correct those cells if it is a "
                    "number."
                )
        if len(levels) == 1:
            yield f"{self.key} has only the level {levels[0]!r}, so it explains nothing."

    def saved(self) -> Saved:
        return {"cells": {self.key: self.cells}, "bases": {self.key: self.base}, **super().saved()}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.cells, self.base = list(map(tuple, saved["cells"][self.key])), saved["bases"][self.key]
        self.takes_missing = self.cells[-1] == (MISSING,)

    def levels(self) -> list[list[str]]:
        return [[level for (level,) in self.cells]]

    def names_after(self, earlier: Sequence[Term]) -> Names:
        (levels,) = self.levels()
        names = {level: f"{self.title}[{level}]" for level in levels}
        shared = {MISSING: self.missing_name(earlier)} if self.takes_missing else {}
        return [tuple((names | shared | {self.base: None}).values())]

    def why_no_coefficient(self, name: str) -> str | None:
        if name != f"{self.title}[{self.base}]":
            return super().why_no_coefficient(name)
        column = backticked(self.title) if self.title in self.columns else self.title
        return (
            f"that level is the base of {self.title}, with a relativity of 1. Choose the level "
            f'that the fixed value is relative to, with C({column}, base="level").'
        )

    def basis(self, variables: Variables) -> list[Block]:
        return [Block(self.title, self.names[0], self.codes(variables))]

    def multiplier_text(self, coefficients: Mapping[str, float]) -> str:
        if len(self.coefficients) > _MAX_SPELLED:
            return super().multiplier_text(coefficients)
        cases = [
            f"{np.exp(coefficients[name]):#.4g} if {self.title} is {cell[0]}"
            for cell, name in zip(self.cells, self.names[0], strict=False)
            if name and name in coefficients
        ]
        return f"({', '.join(cases)})" if cases else ""

    def axis(self) -> CategoricalAxis:
        """Return the levels as an axis of a `Schedule`."""
        return CategoricalAxis(self.argument, self.levels()[0])

    def schedule(self) -> Schedule:
        axis = self.axis()
        places = {label: place for place, label in enumerate(axis.labels)}
        named = zip(self.cells, self.names[0], strict=True)
        return Schedule([axis], [((places[level],), name) for (level,), name in named])

    def describe_unseen(self, cell: Cell) -> str:
        option = flag("unseen", "average")
        cure = f" In predict and validate, {option} gives a new level the factor's mean relativity."
        found = f"the level {cell[0]!r} of {self.key}. {self._nearest(cell[0])}"
        return found if self.axis().cuts else found + cure

    def _nearest(self, level: str) -> str:
        """Return a sentence that lists the levels, or those most like the unknown `level`."""
        (levels,) = self.levels()
        if len(levels) <= _MAX_LISTED:
            return f"Its levels are {', '.join(map(repr, levels))}."
        near = get_close_matches(level, levels) or levels[:3]
        return f"Among its {len(levels):,} levels are {', '.join(map(repr, near))}."


def _sorted_cells(cells: Collection[Cell]) -> list[Cell]:
    """Return cells in the natural order of their levels, with missing values last."""
    ranks = [
        {level: rank for rank, level in enumerate([*in_order({*levels} - {MISSING}), MISSING])}
        for levels in zip(*cells, strict=True)
    ]
    return sorted(cells, key=lambda cell: list(map(dict.__getitem__, ranks, cell)))


class Prefix(Factor):
    """left(x, n): a factor whose levels are the first n characters of a code."""

    function = PREFIX
    parameters = ("x", "n")
    keywords = ("width",)
    usage = "left(x, n), with a column of codes and a whole number from 1"
    reads_text = True

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.argument, self.title = node, self.key

    @classmethod
    def settings(cls, given: list[Node]) -> list[Node] | None:
        if [node.kind for node in given] not in (["number"], ["number", "keyword"]):
            return None
        count, *widths = given
        sizes = [count, *(width.parts[0] for width in widths)]
        are_whole = all(n.kind == "number" and n.value in range(1, _LONGEST_CODE) for n in sizes)
        return [count, *(width._replace(kind="format") for width in widths)] if are_whole else None


class Bands(Factor):
    """bands(x, [cuts]): a factor whose levels are ranges, each including its lower end."""

    function = "bands"
    parameters = ("x", "cuts")
    usage = "bands(x, [cuts]), with numbers in rising order"
    spans_main_effect = False
    takes_prefixes = False
    has_exact_cuts = False  # see `CategoricalAxis.edges`

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.cuts: list[float] = [cut.value for cut in node.parts[1].parts]

    @classmethod
    def settings(cls, given: list[Node]) -> list[Node] | None:
        cuts = given[0].parts if given and given[0].kind == "list" else ()
        if len(cuts) >= MAX_COEFFICIENTS:
            raise InputError(
                f"bands has {len(cuts):,} cuts, which make {len(cuts) + 1:,} levels, and the "
                f"limit is {MAX_COEFFICIENTS:,}. Use fewer cuts, or spline(x, df)."
            )
        are_numbers = cuts and all(cut.kind == "number" for cut in cuts)
        return given if are_numbers and all(a.value < b.value for a, b in pairwise(cuts)) else None

    @property
    def numeric_columns(self) -> list[str]:
        return numeric_columns(self.argument)

    def cells_in(self, variables: Variables) -> Cells:
        return variables.cached_cells(self.factors, partial(self._banded, variables))

    def axis(self) -> CategoricalAxis:
        """Return an axis with every band, even one in which the fit saw no row."""
        labels = self._labels(self.takes_missing)
        return CategoricalAxis(self.argument, labels, self.cuts, False, self.has_exact_cuts)

    def saved(self) -> Saved:
        is_rounded = self.axis().edges != self.cuts
        return {**super().saved(), **({"rounded_cuts": {self.key: True}} if is_rounded else {})}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        is_computed = self.argument.kind != "column"
        self.has_exact_cuts = is_computed and self.key not in saved.get("rounded_cuts", {})

    def _labels(self, with_missing: bool) -> list[str]:
        ends = list(map(number_text, self.cuts))
        inner = (f"{low} to <{high}" for low, high in pairwise(ends))
        return [f"<{ends[0]}", *inner, f"{ends[-1]}+", *([MISSING] if with_missing else [])]

    def _banded(self, variables: Variables) -> Cells:
        """Return each row's band, which is the number of cuts at or below its value."""
        values, edges = variables.as_stored(self.argument), self.axis().edges
        if len(edges) > _FEW_CUTS:
            codes = np.searchsorted(edges, values, side="right").astype(np.int16)
        else:
            codes = np.zeros(len(values), np.int8)
            cuts = edges if values.dtype.kind == "f" else list(map(math.ceil, edges))
            for start in range(0, len(values), CHUNK):
                part = slice(start, start + CHUNK)
                for cut in cuts:
                    codes[part] += (values[part] >= cut).view(np.int8)
        if (gap := variables.is_missing(self.argument)) is not None:
            codes[gap] = len(self.cuts) + 1
        labels = self._labels(variables.may_be_missing(self.argument))
        return Cells(codes, [(level,) for level in labels])

    def tally(self, training: TrainingRows) -> Any:
        return super().tally(training), range_of(training.variables.as_stored(self.argument))

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        of_levels, ranges = zip(*tallies, strict=True)
        super().learn(of_levels, exposure)
        self.range = joined_ranges(ranges)
        require_some(self.argument, self.range[0] <= self.range[1])

    def pricing_warnings(self, variables: Variables) -> Iterator[WarningNote]:
        values = variables.as_stored(self.argument)
        if self.range and (far := is_far(values, *self.range, FLAT_EXTRAPOLATION)).any():
            yield far_value_warning(variables.records, self.argument, values, far, self.range)


class RandomEffect(Factor):
    """credible(x): a random intercept for each level, which gives credibility estimates.

    The log relativities are independent and normal with mean 0, and the fit estimates their
    variance by REML. That is a ridge penalty. There is no base level, and a level that the fit
    never saw gets the mean of the levels' relativities, which the estimate holds.

    In credible(a:b) a level is a combination of the levels of a and b.
    """

    function = "credible"
    parameters = ("x",)
    usage = "credible(x)"
    at_base = "every random effect at its average"
    can_cross = False
    max_levels = MAX_LEVELS
    repeats_policy = False  # whether each level is one policy

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.crossed = _crossed_variables(self.argument)

    @property
    def required_columns(self) -> list[str]:
        complete = (node for node, own in self.levels_by_variable() if MISSING not in own)
        return [name for node in complete for name in node.columns()]

    def levels(self) -> list[list[str]]:
        return [list(dict.fromkeys(levels)) for levels in zip(*self.cells, strict=True)] or [[]]

    def levels_by_variable(self) -> Iterable[tuple[Node, list[str]]]:
        # A missing value comes last among the levels of each variable.
        in_turn = (sorted(levels, key=MISSING.__eq__) for levels in self.levels())
        return zip(self.crossed, in_turn, strict=True)

    def tally(self, training: TrainingRows) -> Any:
        """Return the factor's tally, and the number of policies (NaN if one changes level)."""
        policy, policies = training.variables.records.policy, np.nan
        codes = self.cells_in(training.variables).codes
        if policy is not None and is_constant(codes, policy.codes):
            policies = float(np.count_nonzero(np.bincount(policy.codes)))
        return super().tally(training), policies

    def learn(self, tallies: Sequence[Any], exposure: Mapping[Cell, float]) -> None:
        of_levels, policies = zip(*tallies, strict=True)
        super().learn(of_levels, exposure)
        self.repeats_policy = sum(policies) == len(self.cells)

    def notes(self, others: Sequence[Term]) -> Iterator[str]:
        yield from super().notes(others)
        if self.repeats_policy:
            yield WarningNote(
                f"{self.key} repeats the policy column: each of its levels is one policy. The "
                "family's mixing distribution already gives each policy its own rate, and the two "
                "cannot be told apart. Leave out one of them."
            )

    def names_after(self, earlier: Sequence[Term]) -> Names:
        return [tuple(f"{self.title}[{':'.join(cell)}]" for cell in self.cells)]

    def unseen(self, variables: Variables, cell: Cell, which: Any) -> int:
        return len(self.cells)

    def basis(self, variables: Variables) -> list[Block]:
        return [Block(self.title, (*self.names[0], None), self.codes(variables))]

    def axis(self) -> CategoricalAxis:
        return super().axis()._replace(takes_unseen=True)

    def schedule(self) -> Schedule:
        """Return the table. Its last entry prices every level or combination that it lacks."""
        axes = [
            CategoricalAxis(node, [*levels, UNSEEN], takes_unseen=True)
            for node, levels in self.levels_by_variable()
        ]
        places = [{label: place for place, label in enumerate(axis.labels)} for axis in axes]
        points = [tuple(map(dict.__getitem__, places, cell)) for cell in self.cells]
        last = tuple(len(axis.labels) - 1 for axis in axes), UNSEEN
        return Schedule(axes, [*zip(points, self.names[0], strict=True), last])

    def penalties(self, others: Sequence[Term]) -> list[Penalty]:
        return [Penalty(self.title, tuple(self.coefficients), np.ones((1, len(self.cells))))]

    def pricing_warnings(self, variables: Variables) -> Iterator[WarningNote]:
        is_new = self.codes(variables) == len(self.cells)
        if is_new.any():
            codes, cells = self.cells_in(variables)
            example = ":".join(cells[codes[is_new.argmax()]])
            yield WarningNote(
                f"In {rows(int(is_new.sum()))} of {len(is_new):,}, {self.argument} has a level "
                f"that the fit never saw, such as {example!r}. Each gets "
                "the price of a new level, which is an average one. Check that the column is "
                "written as it was in the fit.",
                Code.UNSEEN_LEVELS,
            )

    def table(self, effects: Effects) -> list[Relativity]:
        weights = effects.credibility(self.title, self.coefficients)
        levels = zip(super().table(effects), weights.tolist(), strict=True)
        return [row._replace(credibility=weight) for row, weight in levels]


def _crossed_variables(node: Node) -> list[Node]:
    """Return a, b and c for a:b:c, and any other variable alone."""
    return [*_crossed_variables(node.parts[0]), node.parts[1]] if node.kind == ":" else [node]
