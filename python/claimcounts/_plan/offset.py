"""A rating plan as the offset of a fit, whose terms then correct it.

    log rate = log of the plan's rate + the terms

A penalty shrinks a term towards 0, and so the rate towards the plan's. A cell that the plan has and
the fitted rows lack is *kept*: the term adds nothing there, so that its relativity stays.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product as combinations

import numpy as np

from .._base.design import LARGEST_OFFSET, Block
from .._base.errors import InputError
from .._base.validate import Flags, Floats
from .._base.words import rows
from .._formula.schedule import UNSEEN, CategoricalAxis
from .._formula.term import Term
from .._formula.values import Cell, Variables, matches
from .axes import in_standard_order
from .plan import Plan
from .pricing import rates, sums
from .product import product
from .table import RateTable


class OffsetPlan:
    """What a formula needs of the plan that it corrects. See `_formula.parser.KnownRates`."""

    def __init__(self, plan: Plan) -> None:
        self.plan = replace(plan, edits=(), notes=())
        self.columns, self.missing_levels = plan.columns, plan.missing_levels
        self.levels_by_column = self.plan.levels_by_column

    def logs(self, variables: Variables) -> Floats:
        """Return the logarithm of each row's rate. A rate of 0 gets the lowest offset there is."""
        return np.log(np.maximum(rates(self.plan, variables), math.exp(-LARGEST_OFFSET)))

    def require_rates(self, variables: Variables) -> None:
        """Refuse rows to fit that have no rate, or that have claims at a rate of 0."""
        records, cure = variables.records, "Give the level a relativity first, with plan.set."
        try:
            is_free = rates(self.plan, variables) == 0
        except InputError as error:
            raise InputError(f"in the offset: {error} {cure}") from None
        if (is_free := is_free & (np.asarray(records.claims) > 0)).any():
            raise InputError(
                f"{records.place(int(is_free.argmax()))} has claims, but the offset gives it a "
                f"rate of 0, which no term can correct ({rows(records.count(is_free))} in all). "
                f"{cure}"
            )

    def basis(self, term: Term, variables: Variables) -> list[Block]:
        """Return a term's columns of the model matrix, which are 0 in the rows of kept cells."""
        axes, entries = term.schedule()
        places = [at for at, axis in enumerate(axes) if isinstance(axis, CategoricalAxis)]
        cells = list({tuple(point[at] for at in places) for point, _ in entries})
        own = RateTable.of(term.title, [axes[at] for at in places], cells, np.ones(len(cells)))
        marked = self._with_kept(own.with_unseen_entries(), math.e)  # its logarithm is the flag
        is_kept = sums([marked], variables)["finite"] > 0
        for name in self.missing_levels.intersection(term.required_columns):
            if (gap := variables.records.missing_in(name)) is not None:
                is_kept |= gap
        if not is_kept.any():
            return term.basis(variables)
        others = Variables(variables.records.select(np.flatnonzero(~is_kept)))
        return [_with_zeros(block, is_kept) for block in term.basis(others)]

    def times(self, correction: Plan) -> Plan:
        """Return the plan of a whole fit, given that of its terms alone."""
        tables = [self._with_kept(table, 1.0) for table in correction.tables]
        whole = product(self.plan, replace(correction, tables=tables), keep_lacking=True)
        about = {name: text for name, text in correction.about.items() if name != "Base"}
        about["Formula"] += ", with a rating plan as the offset"
        return replace(correction, tables=whole.tables, ranges=whole.ranges, scale=1.0, about=about)

    def _with_kept(self, table: RateTable, relativity: float) -> RateTable:
        """Return a term's table with further entries, of this relativity, for the kept cells."""
        if not (kept := sorted(self._kept_cells(table))):
            return table
        for (place, axis), labels in zip(
            table.categorical.items(), zip(*kept, strict=True), strict=True
        ):
            if not axis.cuts:
                table = table.relabelled(place, in_standard_order([*axis.labels, *labels]))
        along = [{label: at for at, label in enumerate(axis.labels)} for axis in table.axes]
        knots = list(combinations(*(axis.labels for axis in table.numeric.values())))
        order = np.argsort([*table.categorical, *table.numeric])
        entries = ((*cell, *knot) for cell in kept for knot in knots)
        points = [[along[i][entry[at]] for i, at in enumerate(order)] for entry in entries]
        return table.extended(table.axes, points, [relativity] * len(points)).with_unseen_last()

    def _kept_cells(self, table: RateTable) -> set[Cell]:
        """Return the cells that the plan lists, and that a term's table lacks."""
        axes, found = [*table.categorical.values()], set[Cell]()
        for old in self.plan.tables if axes else ():
            labels = [_labels_along(old, axis) for axis in axes]
            if all(labels):
                found.update(zip(*labels, strict=True))
            elif not all(axis.takes_unseen for axis in axes):  # a level, beside all of the others
                for at, own in enumerate(labels):
                    choices = [axis.labels for axis in axes]
                    choices[at] = list({*own} - {*choices[at], UNSEEN})
                    found.update(combinations(*choices))
        return found.difference(zip(*(_labels_along(table, axis) for axis in axes), strict=True))


def _labels_along(table: RateTable, wanted: CategoricalAxis) -> list[str]:
    """Return each entry's label along an axis, as that spells it; none if the table lacks it."""
    for place, axis in table.categorical.items():
        if axis.variable == wanted.variable and list(axis.cuts) == list(wanted.cuts):
            spelled = matches(axis.labels, wanted.labels)
            labels = [spelled.get(label, label) for label in axis.labels]
            is_listed = not axis.cuts or {*labels} <= {*wanted.labels}
            return [labels[at] for at in table.points[:, place].tolist() if is_listed]
    return []


def _with_zeros(block: Block, is_kept: Flags) -> Block:
    """Return the block of the other rows, with a row of zeros in the place of each kept one."""
    values, columns, codes = np.zeros(len(is_kept)), block.columns, None
    values[~is_kept] = 1 if block.values is None else block.values
    if block.codes is not None:
        columns = columns if columns[-1] is None else (*columns, None)
        codes = np.full(len(is_kept), len(columns) - 1)
        codes[~is_kept] = block.codes
    return replace(block, columns=columns, codes=codes, values=values)
