"""The data behind a `Tariff`: its estimate, the rows that were fitted, and sums over them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from .._base.design import Design, Shards
from .._base.errors import InputError
from .._base.validate import Floats
from .._base.words import WarningNote
from .._formula.parser import Formula
from .._formula.sample import DataSummary, Options, Sample
from .._formula.spec import ModelSpec
from .._formula.values import Variables
from .._glm.balance import BalancedMeans
from .._glm.estimates import Estimate
from .._glm.fit import estimate
from .._glm.model_matrix import local_shards
from .._glm.newton import EXACT, Tolerance
from .._glm.parameters import Constraints, RowLaw
from .._glm.separation import prepare
from .._glm.standard_errors import covariance
from .._plan.offset import OffsetPlan
from .._plan.plan import Plan
from .._plan.pricing import pricing_warnings
from .._reading import Records
from .fixed import with_fixed
from .notes import adding_advice
from .plan import plan_of

USUAL_LEVEL = 0.95  # of confidence, wherever the user gives none


@dataclass(eq=False)
class FitSource:
    """The coded rows to which one or several families are fitted."""

    sample: Sample
    workers: int | None
    origin: tuple[Any, Options] | None = None  # the user's data, in which to find other columns
    is_balanced: bool = False  # whether every family gets the Poisson's means
    candidates: Formula | None = None  # lists the columns, if the formula was chosen from them
    _means: BalancedMeans | None = None

    @cached_property
    def shards(self) -> Shards:
        """The rows, split for threads or left on a cluster. They are packed only once."""
        design = self.sample.design
        if design is not None:
            return prepare(local_shards(design, self.workers))
        assert self.sample.remote
        return prepare(self.sample.remote)

    @cached_property
    def constraints(self) -> Constraints:
        """The penalties and monotone constraints of the formula's terms."""
        spec = self.sample.data_summary.spec
        return Constraints(penalties=spec.penalties, orderings=spec.orderings)

    def fitted(
        self,
        model: str,
        zeros: str,
        fixed: dict[str, float],
        errors: str | None,
        tolerance: Tolerance = EXACT,
        start: Estimate | None = None,
    ) -> Estimate:
        """Fit one family, with a covariance of the kind `errors`, if any.

        `fixed` has only names that the family knows, and the same coefficients in every call.
        """
        spec = self.sample.data_summary.spec
        constraints = with_fixed(fixed, spec, RowLaw(model, zeros), self.constraints)
        with adding_advice():
            if self.is_balanced:
                self._means = self._means or BalancedMeans(self.shards, constraints, tolerance)
                return self._means.with_shape(model, zeros, constraints, errors)
            is_observed = errors == "observed"
            fit = estimate(self.shards, model, zeros, is_observed, constraints, tolerance, start)
            if errors is None or is_observed:
                return fit
            return replace(fit, cov=covariance(fit, self.shards, errors))

    def __getstate__(self) -> dict[str, Any]:
        """Leave the user's data and the packed rows out of a pickle."""
        return {n: getattr(self, n) for n in ("sample", "workers", "is_balanced", "candidates")}


@dataclass
class RowSums:
    """Results that take a pass over the fitted rows. `sums.py` computes each once, on demand.

    A saved tariff keeps them, since it does not keep the rows.
    """

    margins: dict[str, Floats] | None = None  # by term
    fitted_claims: float | None = None  # their total
    upper_bounds: dict[float, dict[str, float]] = field(default_factory=dict)  # by confidence level
    term_std_devs: dict[str, float] = field(default_factory=dict)
    calibration_shift: float = 0.0  # of the intercept


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The estimate of a regression, with a summary of its data."""

    estimate: Estimate
    data_summary: DataSummary
    errors: str  # the kind of covariance
    stderr: Floats  # over the estimate's `names`, `shape_names` and `log_k_names`, in that order
    source: FitSource | None = None  # None in a tariff that was loaded from a file
    fixed: dict[str, float] = field(default_factory=dict)  # by their public names
    sums: RowSums = field(default_factory=RowSums)

    @property
    def spec(self) -> ModelSpec:
        """The formula, with the levels and knots that were learnt from the rows."""
        return self.data_summary.spec

    @cached_property
    def plan(self) -> Plan:
        """The base rate and the tables, by which every row is priced."""
        return self.with_offset(plan_of(self.estimate, self.data_summary))

    def with_offset(self, own: Plan) -> Plan:
        """Return the plan of the formula's terms, times any plan that was the offset."""
        offset = self.spec.formula.offset
        return offset.times(own) if isinstance(offset, OffsetPlan) else own

    def pricing_warnings(self, variables: Variables) -> list[WarningNote]:
        """Return warnings of rows that have a price, but lie outside the known ones."""
        if self.spec.formula.offset:
            return pricing_warnings(self.plan, variables)
        return self.spec.pricing_warnings(variables)

    def require_source(self, purpose: str) -> FitSource:
        """Return the fitted rows; if they are gone, raise an error that names the `purpose`."""
        if self.source is None:
            raise InputError(f"{purpose} needs the fitted rows, which a saved tariff does not keep")
        return self.source

    def require_in_memory(self, purpose: str, in_order: bool = False) -> tuple[Design, Records]:
        """Return the fitted rows, coded and as read. With `in_order`, they must not be grouped."""
        sample = self.require_source(purpose).sample
        design, records = sample.design, sample.records
        if design is None or records is None or (in_order and records.sizes is not None):
            raise InputError(f"{purpose} needs the rows in memory; collect the lazy frame first")
        return design, records

    def __getstate__(self) -> dict[str, Any]:
        """Leave out rows that lie on a cluster. `regress` has completed the `sums` of such rows."""
        is_remote = self.source is not None and self.source.sample.remote is not None
        state = {name: value for name, value in vars(self).items() if name != "plan"}
        return state | {"source": None} if is_remote else state
