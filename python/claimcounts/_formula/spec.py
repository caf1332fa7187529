"""The model specification: a formula with the levels, knots and ranges that it has learned.

`tally_terms` summarises each partition of the data, and `learn` makes a `ModelSpec` of those
summaries. `ModelSpec.design` then builds the design matrix of any rows, fitted or new.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .._base.design import INTERCEPT, MAX_COEFFICIENTS, Block, Design, Ordering, Penalty, Units
from .._base.errors import Code, InputError
from .._base.expressions import Node, backticked
from .._base.threads import map_on_threads
from .._base.validate import Flags, Floats, Integers
from .._base.words import WarningNote, quoted
from .._reading import Labels, Records
from .._sources.source import CodedColumn
from .numbers import few_codes
from .parser import Formula, naming_overdispersion, nesting_notes, split_name_warnings, terms_of
from .term import Names, Term, TrainingRows, require_room
from .values import CHUNK, Cell, Cells, Product, Variables, key_of, long_exposures, require_few

_MAX_OF_LOG_K = 100  # coefficients; each is a dense column in the pass over the rows
_SAME_VALUE = 1e-9  # of a column's largest value; well above the rounding of a difference
_JOINT_CELLS = 8192  # a table of so many sums stays in the cache


@dataclass(frozen=True)
class ModelSpec:
    """A formula whose terms have learned their levels, knots and ranges.

    `learned` also has the main effects of the variables that the formula has only in interactions.
    """

    formula: Formula
    learned: dict[Product, Term]
    longest_exposure: float | None  # of a fitted row; a file of format 1 may lack it
    overdispersion: ModelSpec | None = None  # the dispersion model, for log k

    @classmethod
    def of(cls, formula: Formula, learned: dict[Product, Term], longest: float | None) -> ModelSpec:
        """Return the specification, after naming each term's coefficients in formula order."""
        spec = cls(formula, learned, longest)
        terms, count, exempt = spec.terms, 1, 0
        for place, term in enumerate(terms):
            term.names = term.names_after(terms[:place])
            count += len(term.coefficients)
            if term.max_levels > MAX_COEFFICIENTS:  # the largest random effect is a diagonal block
                exempt = max(exempt, len(term.coefficients))
            require_room(term, count - exempt)
        _require_distinct(spec.coefficients)
        _require_distinct([INTERCEPT, *(term.title for term in terms)])
        return spec

    def with_overdispersion(self, log_k: ModelSpec) -> ModelSpec:
        """Return a copy with a dispersion model, which may have no penalised term."""
        for term in log_k.terms:
            if term.penalties([term]):
                raise InputError(f"{term.key} is for the rate alone; write C(x) or spline(x, df)")
        if (count := len(log_k.coefficients)) > _MAX_OF_LOG_K:
            raise InputError(f"it has {count:,} coefficients, and the limit is {_MAX_OF_LOG_K}")
        return replace(self, overdispersion=log_k)

    @property
    def terms(self) -> list[Term]:
        """The terms of the formula, without the intercept."""
        return [self.learned[product] for product in self.formula.terms]

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The names of the coefficients."""
        return (INTERCEPT, *(name for term in self.terms for name in term.coefficients))

    @property
    def penalties(self) -> tuple[Penalty, ...]:
        """The penalties of all terms."""
        return tuple(penalty for term in self.terms for penalty in term.penalties(self.terms))

    @property
    def orderings(self) -> tuple[Ordering, ...]:
        """The monotone constraints of all terms."""
        return tuple(each for term in self.terms for each in term.orderings(self.terms))

    @property
    def missing_levels(self) -> set[str]:
        """The columns in which a missing value has a price."""
        specs = filter(None, (self, self.overdispersion))
        terms = [term for spec in specs for term in spec.learned.values()]
        required = self.formula.without_missing_level.union(*(t.required_columns for t in terms))
        return {*self.formula.columns} - required

    def design(self, variables: Variables, with_k: bool = False) -> Design:
        """Return the design matrix of some rows. Each row is coded independently.

        A price does not need k. So the dispersion model is included only if the rows have a column
        of claims, or if `with_k`.
        """
        blocks, known = [Block(INTERCEPT, (INTERCEPT,))], self.formula.offset
        for term in self.terms:
            blocks += known.basis(term, variables) if known else term.basis(variables)
        records = variables.records
        policy = None if records.policy is None else records.policy.codes
        roles = records.claims, records.exposure, records.weights, policy
        offsets = [values for term in self.terms if (values := term.offset(variables)) is not None]
        offsets += [known.logs(variables)] if known else []
        offset = np.sum(offsets, axis=0) if offsets else None
        design = Design(records.size, tuple(blocks), *roles, offset=offset)
        if self.overdispersion and (with_k or records.claims is not None):
            with naming_overdispersion():
                log_k = _dispersion_design(self.overdispersion, variables)
            design = replace(design, overdispersion=log_k)
        return design

    def pricing_warnings(self, variables: Variables) -> list[WarningNote]:
        """Return warnings of rows outside the fitted ones, without repeating any."""
        warnings: dict[str | frozenset[str], WarningNote] = {}
        for term in self.learned.values():
            for warning in term.pricing_warnings(variables):
                # A far age is one finding, though both age and its square are far.
                is_of_level = warning.code is Code.UNSEEN_LEVELS
                warnings.setdefault(warning if is_of_level else frozenset(term.columns), warning)
        of_exposure = long_exposures(variables.records, self.longest_exposure)
        return [*of_exposure, *dict.fromkeys(warnings.values())]

    def levels_by_column(self) -> dict[str, set[str]]:
        """Return the levels that the fit saw in each column, the dispersion model's included."""
        found = self.overdispersion.levels_by_column() if self.overdispersion else {}
        if self.formula.offset:
            found |= self.formula.offset.levels_by_column()
        for term in self.learned.values():
            for variable, levels in term.levels_by_variable():
                for name in variable.columns():
                    found.setdefault(name, set()).update(levels)
        return found

    def terms_containing(self, term: Term) -> set[str]:
        """Return the titles of a term and of the interactions that contain it."""
        return {other.title for other in self.terms if set(term.nodes) <= set(other.nodes)}

    def names_after_dropping(self, dropped: Collection[str]) -> dict[str, Names]:
        """Return the new coefficient names of the terms that change when others are dropped.

        In a:x + b:x, the slope at the base levels belongs to whichever term comes first.
        """
        kept = [term for term in self.terms if term.title not in dropped]
        names = [term.names_after(kept[:place]) for place, term in enumerate(kept)]
        return {term.title: new for term, new in zip(kept, names, strict=True) if new != term.names}


def policy_means(spec: ModelSpec, records: Records) -> dict[str, Floats]:
    """Return each row's policy's mean, for the numeric columns that vary within a policy."""
    if records.policy is None or not records.size:
        return {}
    units, means = Units(records.size, records.policy.codes, records.weights), {}
    sizes = units.sum(np.ones(records.size))
    for name in dict.fromkeys(name for term in spec.terms for name in term.numeric_columns):
        values = records.numbers(name)
        first = units.to_rows(units.first(values))  # the mean of equal values must stay exact
        gaps = np.nan_to_num(values - first)
        if np.abs(gaps).max() > _SAME_VALUE * np.abs(np.nan_to_num(values)).max():
            mean = first + units.to_rows(units.sum(gaps) / np.where(sizes > 0, sizes, 1))
            means[name] = np.where(np.isnan(values), np.nan, mean)
    return means


def _dispersion_design(spec: ModelSpec, variables: Variables) -> Design:
    """Return the design matrix of log k. A policy has one k, at the means of its numbers."""
    design, records = spec.design(variables), variables.records  # a bad row is named here
    if means := policy_means(spec, records):
        cells = {records.wanted[name]: CodedColumn([], None, mean) for name, mean in means.items()}
        variables = Variables(replace(records, cells=records.cells | cells))
        design = spec.design(variables)
    if records.policy is not None and design.size:
        codes, levels = records.policy.codes, records.policy.levels
        first = np.zeros(len(levels), np.intp)
        first[codes[::-1]] = np.arange(design.size)[::-1]
        for term in spec.terms:
            if (differs := _differs(term, variables, first[codes])).any():
                noun, row = records.words.policy, int(differs.argmax())
                raise InputError(
                    f"{term.key} differs between the rows of {noun} "
                    f"{quoted(levels[codes[row]])}, such as {records.place(row)}. A {noun} has "
                    "one k, so give all its rows one level, or leave the term out of the formula "
                    "for the overdispersion."
                )
    return Design(design.size, design.blocks, offset=design.offset)


def _differs(term: Term, variables: Variables, others: Integers) -> Flags:
    """Return which rows differ, in a term's columns, from the rows at the indices `others`."""
    arrays = [array for block in term.basis(variables) for array in (block.codes, block.values)]
    differs = np.zeros(len(others), bool)
    for array in (*arrays, term.offset(variables)):
        if array is not None:
            gaps = np.abs(array[others].astype(float) - array)
            differs |= gaps > _SAME_VALUE * np.abs(array).max()
    return differs


def _require_distinct(names: Sequence[str]) -> None:
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise InputError(f"two parts of the tariff would be called {name}; rename a column")


class TermTallies(NamedTuple):
    """What the terms of a formula need to learn from one partition of the data."""

    with_levels: set[Node]  # the bare columns that hold text
    tallies: dict[Product, Any]  # each term's own
    exposure: dict[Product, dict[Cell, float]]  # of the cells with rows, for each set of factors
    longest_exposure: float
    header: list[str]  # the names of all columns of the data
    overdispersion: TermTallies | None = None


def tally_terms(
    variables: Variables, formula: Formula, with_claims: Integers, is_whole_data: bool, workers: int
) -> TermTallies:
    """Return the tallies of one partition. See `TrainingRows` for the arguments."""
    records, training = variables.records, TrainingRows(variables, with_claims, is_whole_data)
    workers = workers if records.size > CHUNK else 1
    if formula.offset:
        formula.offset.require_rates(variables)
    bare = [node for node in formula.variables if node.kind == "column"]
    with_levels = set(compress(bare, _on_threads(variables.has_levels, bare, workers)))
    terms = terms_of(formula.terms, with_levels)
    tallies = _on_threads(lambda term: term.tally(training), list(terms.values()), workers)
    cells = {term.factors: term.cells_in(variables) for term in terms.values() if term.factors}
    sums, exposure = _exposures(list(cells.values()), records, workers), {}
    for (factors, found), totals in zip(cells.items(), sums, strict=True):
        most = terms[factors].max_levels if factors in terms else MAX_COEFFICIENTS
        require_few(len(used := np.flatnonzero(totals)), key_of(factors), most)
        exposure[factors] = {found.cells[place]: float(totals[place]) for place in used}
    longest = 1.0 if records.exposure is None else float(records.exposure.max())
    by_term = dict(zip(terms, tallies, strict=True))
    with naming_overdispersion():
        log_k = formula.overdispersion
        inner = (
            tally_terms(variables, log_k, with_claims, is_whole_data, workers) if log_k else None
        )
    return TermTallies(with_levels, by_term, exposure, longest, records.names, inner)


def _exposures(factors: list[Cells], records: Records, workers: int) -> list[Floats]:
    """Return each factor's exposure by cell. Small factors share one pass over the rows."""
    groups: list[list[Cells]] = []
    for factor in factors:
        if not groups or math.prod(1 + len(f.cells) for f in (*groups[-1], factor)) > _JOINT_CELLS:
            groups.append([])
        groups[-1].append(factor)
    shapes = [[len(factor.cells) for factor in group] for group in groups]

    def tally(rows: slice) -> list[Floats]:
        given = [each[rows] for each in (records.exposure, records.weights) if each is not None]
        exposure, tables = reduce(np.multiply, given) if given else None, []
        for group, shape in zip(groups, shapes, strict=True):
            # A row's joint cell has its codes as digits. One factor may need more than 16 bits.
            joint = group[0].codes[rows].astype(np.int16 if group[1:] else np.intp)
            for factor in group[1:]:
                joint = joint * len(factor.cells) + factor.codes[rows]
            tables.append(np.bincount(joint, exposure, math.prod(shape)).reshape(shape))
        # Each factor's own sums are a margin of its group's table.
        return [np.einsum(t, range(t.ndim), [axis]) for t in tables for axis in range(t.ndim)]

    step = max([CHUNK, *map(max, shapes)])
    chunks = [slice(start, start + step) for start in range(0, records.size, step)]
    return [np.sum(sums, axis=0) for sums in zip(*_on_threads(tally, chunks, workers), strict=True)]


def _on_threads(function: Callable[[Any], Any], items: Sequence[Any], workers: int) -> list[Any]:
    """Return a function's result for each item, or raise the error of the first that fails."""

    def attempt(item: Any) -> Any:
        try:
            return function(item)
        except InputError as error:
            return error

    results = map_on_threads(attempt, items, workers, "preparing the rating factors")
    for result in results:
        if isinstance(result, InputError):
            raise result
    return results


def formula_of_factors(records: Records, columns: Sequence[str]) -> str:
    """Return the additive formula of some columns, with C() around any that look like codes."""
    terms = []
    for name in dict.fromkeys(columns):
        values = records.column(name)
        codes = None if isinstance(values, Labels) else few_codes(values)
        term = backticked(name)
        terms.append(f"C({term})" if codes and codes != {0, 1} else term)
    return f"~ {' + '.join(terms)}"


def learn(formula: Formula, partitions: Sequence[TermTallies]) -> tuple[ModelSpec, list[str]]:
    """Return the specification learned from all partitions, and the terms' notes on the data."""
    first = partitions[0]
    for other in partitions:
        for column in other.with_levels ^ first.with_levels:
            raise InputError(f"{column} holds numbers in some partitions, and text in others")
    learned = terms_of(formula.terms, first.with_levels)
    for product, term in learned.items():  # the main effects first, as interactions build on them
        exposure = Counter[Cell]()
        for part in partitions:
            exposure.update(part.exposure.get(term.factors, {}))
        require_few(len(exposure), key_of(term.factors), term.max_levels)
        term.learn([part.tallies[product] for part in partitions], exposure)
    main_effects = [learned[node,] for node in formula.variables]
    notes = [note for term in main_effects for note in term.notes(main_effects)]
    spec = ModelSpec.of(formula, learned, max(part.longest_exposure for part in partitions))
    if formula.overdispersion:
        with naming_overdispersion():
            inner = [part.overdispersion for part in partitions if part.overdispersion]
            spec = spec.with_overdispersion(learn(formula.overdispersion, inner)[0])
    if formula.offset:
        notes.append(
            "The offset is a rating plan, so the coefficients and relativities of this fit are "
            "corrections to it. Its prices, its plan and its exports are those of both together."
        )
    return spec, [*split_name_warnings(formula, first.header), *nesting_notes(formula), *notes]
