"""What a validation needs of a tariff or a rating plan, whether it is judged or is the rival."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.validate import Floats
from .._base.words import Words, flag
from .._formula.sample import Totals
from .._formula.values import Variables
from .._plan import pricing
from .._plan.axes import has_levels
from .._plan.plan import Plan
from .._plan.pricing import AveragedPlan
from .._reading import Labels, Records, read_records
from .._reading.exposure import columns_in
from .._reading.names import EXPOSURE, OptionalColumn, compare_units, fold
from .model import FittedModel
from .prices import past_rows, rates
from .sums import rating_plan


class RowRoles(NamedTuple):
    """The exposure and the policy column by which a forecaster's own `predict` reads rows."""

    exposure: str | None
    policy: str | None = None
    declines_exposure: bool = False  # these two are as in a `DataSummary`
    computes_exposure: bool = False
    missing_levels: Collection[str] = ()  # the columns in which it prices a missing value

    def columns_beside(self, tariff: RowRoles) -> list[str]:
        """Return the columns that a rival needs for the roles in which it differs from `tariff`."""
        names = self._exposure_columns if self.exposure != tariff.exposure else []
        names += [self.policy] if self.policy and self.policy != tariff.policy else []
        return list(map(OptionalColumn, names))

    @property
    def _exposure_columns(self) -> list[str]:
        return columns_in(self.exposure, self.computes_exposure) if self.exposure else []

    def notes_beside(self, tariff: RowRoles, records: Records) -> list[str]:
        """Return what must be said of a rival's exposure, in rows that were read for `tariff`."""
        if not self.exposure or self.exposure == tariff.exposure or self._is_in(records):
            return []
        cure = "Rates can be compared only in one unit."
        return [
            f"The data lack the exposure of the other rates, {self.exposure}, so both use the "
            "same exposure column.",
            *(compare_units(self.exposure, tariff.exposure, cure) if tariff.exposure else ()),
        ]

    def reread(self, tariff: RowRoles, variables: Variables) -> Variables:
        """Return rows that were read for `tariff`, with this rival's own exposure and policies."""
        if self == tariff:
            return variables
        records = replace(variables.records, missing_levels={*self.missing_levels})
        if self.exposure is None:
            # As in `predict`, a column that is called "exposure" counts, unless it was declined.
            is_found = tariff.exposure is None or fold(tariff.exposure) in EXPOSURE[0]
            if self.declines_exposure or not is_found:
                records = replace(records, exposure=None)
        elif self.exposure != tariff.exposure and self._is_in(records):
            records = replace(records, exposure=self._exposure(records))
        if self.policy is None:
            records = replace(records, policy=None)
        elif self.policy != tariff.policy and self.policy in records.wanted:
            records = replace(records, policy=records.labels(self.policy))
        roles = {role: n for role, n in records.roles.items() if getattr(records, role) is not None}
        return Variables(replace(records, roles=roles))

    def _is_in(self, records: Records) -> bool:
        return all(name in records.wanted for name in self._exposure_columns)

    def _exposure(self, records: Records) -> Floats | None:
        columns: dict[str, Any] = {name: records.column(name) for name in self._exposure_columns}
        for name, column in columns.items():
            if isinstance(column, Labels):  # dates
                columns[name] = np.array([*column.levels, ""])[column.codes]
        found = read_records(columns, exposure=self.exposure).exposure if records.size else None
        if found is not None and np.isnan(found).any():
            place = records.place(int(np.isnan(found).argmax()))
            raise InputError(f"against: the exposure, {self.exposure}, is missing in {place}")
        return found


class Forecaster(NamedTuple):
    """Anything that gives rows a claim rate."""

    read: Callable[[Any, Mapping[str, Any], Sequence[str]], Records]  # as `past_rows` does
    rates: Callable[[Variables], Floats]  # it refuses the rows that `predict` refuses
    warnings: Callable[[Variables], Sequence[str]]
    columns: Sequence[str]  # that `rates` reads
    factors: Collection[str]  # those of them whose numbers are levels
    roles: RowRoles
    words: Words
    totals: Totals | None = None  # of the fitted rows; without them the scored rows give the null
    fitted_model: FittedModel | None = None  # only a fit can be repeated in folds
    noun: str = "tariff"  # what a message calls it

    @property
    def is_truncated(self) -> bool:
        """Whether it was fitted to rows whose zeros are truncated."""
        return self.fitted_model is not None and self.fitted_model.estimate.zeros == "truncated"


def _of_plan(plan: Plan) -> Forecaster:
    """Return what a validation needs of a plan."""
    pricing.require_claims(plan, "a validation")
    numbers = {
        name for axis in plan.axes if not has_levels(axis) for name in axis.variable.columns()
    }
    exposure, policy = plan.roles.get("exposure"), plan.roles.get("policy")
    return Forecaster(
        read=partial(pricing.past_rows, pricing.format_of(plan)),
        rates=partial(pricing.rates, plan),
        warnings=partial(pricing.pricing_warnings, plan),
        columns=plan.columns,
        factors={*plan.columns} - numbers,
        roles=RowRoles(
            exposure, policy, plan.declines_exposure, plan.computes_exposure, plan.missing_levels
        ),
        words=plan.words,
        totals=plan.totals,
        noun="plan",
    )


def as_forecaster(model: FittedModel | Plan | Forecaster) -> Forecaster:
    """Return the forecaster of a fit or of a rating plan."""
    if not isinstance(model, FittedModel):
        return _of_plan(model) if isinstance(model, Plan) else model
    spec, summary = model.spec, model.data_summary
    numbers = {name for term in spec.learned.values() for name in term.numeric_columns}
    exposure, policy = summary.roles.get("exposure"), summary.roles.get("policy")
    return Forecaster(
        read=partial(past_rows, model),
        rates=partial(rates, model),
        warnings=model.pricing_warnings,
        columns=spec.formula.columns,
        factors={name for term in spec.learned.values() for name in term.columns} - numbers,
        roles=RowRoles(
            exposure,
            policy,
            summary.declines_exposure,
            summary.computes_exposure,
            spec.missing_levels,
        ),
        words=summary.words,
        totals=summary.totals,
        fitted_model=model,
    )


def with_average_levels(model: FittedModel | Plan) -> Forecaster:
    """Return a forecaster that gives a new level its factor's mean relativity."""
    if (forecaster := as_forecaster(model)).is_truncated:
        raise InputError(f"{flag('unseen', 'average')} cannot score a fit with truncated zeros")
    plan = AveragedPlan(model if isinstance(model, Plan) else rating_plan(model))
    return forecaster._replace(rates=plan.rates, warnings=plan.warnings, fitted_model=None)
