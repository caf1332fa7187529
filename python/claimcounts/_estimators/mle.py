"""Maximum likelihood for a batch of tables. A single fit is a batch of one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _kernels
from .._errors import InputError
from .._families.family import Family
from .._numerics.jet import Jet
from .._numerics.newton import maximise
from .._validate import MAX_POLICIES, Floats, Integers, is_whole
from .charts import Chart, fixed_weight, sketch_tables
from .condense import condense
from .likelihood import Rows, log_likelihood

MAX_OPEN_CLASS = 100_000
_ESCAPED = 25.0  # a parameter e**25 times its natural size is on its way to infinity

# The first three are the kernels' codes.
FITTED, BAD_TABLE, NOT_CONVERGED, NO_CLAIMS, NO_MAXIMUM = range(5)
FAILURES = {
    BAD_TABLE: "the table is empty, or holds a value that is not a count",
    NOT_CONVERGED: "the search found no parameters at which the likelihood peaks",
    NO_CLAIMS: "no policy has a claim, so nothing is left once the zeros are set aside",
    NO_MAXIMUM: (
        "the likelihood has no finite maximum: it keeps rising as the policies in the open class "
        "are given ever more claims. Exact counts for that class would settle it"
    ),
}


class Solution(NamedTuple):
    """The maxima; the last axis of each array runs over the tables."""

    working: Floats
    loglik: Floats
    status: NDArray[np.integer]
    log_weight: Floats | None = None  # for a distorted zero class

    def take(self, tables: Any) -> Solution:
        """Select some tables."""
        weight = None if self.log_weight is None else self.log_weight[tables]
        return Solution(self.working[:, tables], self.loglik[tables], self.status[tables], weight)

    def overwrite(self, tables: Any, other: Solution) -> None:
        """Replace the results of some tables."""
        self.working[:, tables] = other.working
        self.loglik[tables] = other.loglik
        self.status[tables] = other.status
        if self.log_weight is not None:
            self.log_weight[tables] = other.log_weight


def uses_kernel(family: Family, rows: Rows, zeros: str, fixed: Mapping[str, float]) -> bool:
    """Say whether the Fortran kernels solve this problem whole."""
    plain = rows.exposure is None and rows.is_open is None and zeros == "observed" and not fixed
    return plain and family.kernel is not None


def solve(
    family: Family,
    rows: Rows,
    policies: Floats,
    zeros: str,
    fixed: Mapping[str, float],
    near: Floats | None = None,
) -> Solution:
    """Fit each column of `policies`. A table that fails is flagged, and holds no results.

    With `near`, the search starts from those working parameters alone, and may miss a higher peak.
    """
    if uses_kernel(family, rows, zeros, fixed):
        assert family.kernel is not None
        results, codes = _kernels.fit_tables(rows.claims, policies, family.kernel)
        return Solution(results[list(family.kernel_rows)], results[3], codes)
    if rows.is_open is not None and rows.claims[rows.is_open].max(initial=0) > MAX_OPEN_CLASS:
        raise InputError(f"an open class may start at {MAX_OPEN_CLASS:,} claims at most")

    policies = np.ascontiguousarray(policies)
    with np.errstate(all="ignore"):
        status = _screen(rows, policies, zeros)
        count = len(status)
        solution = Solution(
            np.zeros((len(family.names), count)),
            np.zeros(count),
            status,
            np.zeros(count) if zeros == "distorted" else None,
        )
        if zeros == "truncated" or (
            fixed.get("delta") == -1 and not policies[rows.claims == 0].any()
        ):
            rows, policies = rows.select(rows.claims > 0), policies[rows.claims > 0]
        good = np.flatnonzero(status == FITTED)
        if len(good):
            found = _search(family, rows, policies.take(good, axis=1), zeros, fixed, near)
            solution.overwrite(good, found)
    return solution


def _has(policies: Floats, rows: np.ndarray) -> np.ndarray:
    return policies[rows].sum(axis=0) > 0


def _screen(rows: Rows, policies: Floats, zeros: str) -> Integers:
    """Flag the tables that no search could fit."""
    counted = np.ones(len(rows.claims), bool) if zeros == "observed" else rows.claims > 0
    exact = counted if rows.is_open is None else counted & ~rows.is_open
    valid = is_whole(policies, MAX_POLICIES).all(axis=0) & policies.any(axis=0)
    return np.select(
        [~valid, ~_has(policies, counted), ~_has(policies, exact)],
        [BAD_TABLE, NO_CLAIMS, NO_MAXIMUM],
        FITTED,
    )


def _tolerance(loglik: Floats) -> Floats:
    """Give the gain in log-likelihood below which the simpler law stays."""
    return 1e-10 + 2e-14 * np.abs(loglik)


def _search(
    family: Family,
    rows: Rows,
    policies: Floats,
    zeros: str,
    fixed: Mapping[str, float],
    near: Floats | None,
) -> Solution:
    """Climb from every start, keep the highest peak, and settle the boundaries."""
    count = policies.shape[1]
    irregular = bool(fixed) or rows.exposure is not None or rows.is_open is not None
    sketch = sketch_tables(rows, policies, zeros == "observed", irregular)
    simpler = None
    if (inner := family.inner()) and not fixed.keys() & family.names:
        simpler = solve(inner[0], rows, policies, zeros, fixed)
        simpler = simpler._replace(working=np.array(inner[1](*simpler.working)))
        usable = (simpler.status == FITTED) & (simpler.working[0] > 0)
        level, spread = np.where(usable, simpler.working[[0, -1]], [sketch.level, sketch.spread])
        sketch = sketch._replace(level=level, spread=spread)
    chart = Chart(family, sketch, zeros, fixed, near)
    zero_count = policies[rows.claims == 0].sum(axis=0)
    start, low, high = chart.box(zero_count / (policies.sum(axis=0) - zero_count))

    used = np.flatnonzero(~np.isnan(start).any(axis=0))
    nodes, node_weights = (rows, policies) if zeros == "distorted" else condense(rows, policies)

    def objective(x: Floats, problems: Integers) -> Jet:
        tables = used[problems] % count
        weights = node_weights.take(tables, axis=1)
        return log_likelihood(family, nodes, weights, *chart.at(x, tables, chart.size))

    x, values, converged = maximise(objective, start.take(used, axis=1), low, high)
    heights = np.full(start.shape[1], -np.inf)
    # A search that never settled counts if it got clearly higher than those that did.
    heights[used] = np.where(converged, values, values - 1000 * _tolerance(values))
    tables = np.arange(count)
    best = np.searchsorted(used, heights.reshape(-1, count).argmax(axis=0) * count + tables)
    working, weight = chart.at(x[:, best], tables, 0)
    can_escape = rows.is_open is not None and not chart.pinned
    escaped = ((x[: len(chart.axes), best] > _ESCAPED).any(axis=0) | ~converged[best]) & can_escape
    solution = Solution(
        np.array([jet.value[0] for jet in working]),
        values[best],
        np.select([escaped, ~converged[best]], [NO_MAXIMUM, NOT_CONVERGED], FITTED),
        None if zeros != "distorted" else np.full(count, -np.inf),
    )
    if isinstance(weight, Jet) and solution.log_weight is not None:
        solution.log_weight[:] = np.where(
            chart.distorts & (zero_count == 0), -np.inf, weight.value[0]
        )

    if chart.pinned:
        _snap_to_limits(family, rows, policies, zeros, fixed, solution)
    elif simpler is not None:
        better = solution.loglik > simpler.loglik + _tolerance(simpler.loglik)
        solution.overwrite(~better, simpler.take(~better))
    _settle_lone_class(family, rows, policies, chart, solution)
    return solution


def _at_limit(working: Floats, values: Mapping[int, float]) -> Floats:
    moved = working.copy()
    for place, value in values.items():
        moved[place] = value
    return moved


def _evaluate(
    family: Family,
    rows: Rows,
    policies: Floats,
    zeros: str,
    fixed: Mapping[str, float],
    solution: Solution,
) -> Floats:
    working: Sequence[Jet] = [Jet.constant(value) for value in solution.working]
    weight = fixed_weight(zeros, fixed.get("delta"), working[0])
    if solution.log_weight is not None and "delta" not in fixed:
        weight = Jet.constant(np.maximum(solution.log_weight, -1e300))
    return log_likelihood(family, rows, policies, working, weight).value[0]


def _snap_to_limits(
    family: Family,
    rows: Rows,
    policies: Floats,
    zeros: str,
    fixed: Mapping[str, float],
    solution: Solution,
) -> None:
    """Finish a search in logarithms, which can only approach a limit."""
    for limit in family.limits:
        if any(name in fixed for name in limit.moves):
            continue
        moved = solution._replace(working=_at_limit(solution.working, limit.values))
        moved = moved._replace(loglik=_evaluate(family, rows, policies, zeros, fixed, moved))
        same = np.abs(moved.loglik - solution.loglik) < 10 * _tolerance(solution.loglik)
        solution.overwrite(same, moved.take(same))


def _settle_lone_class(
    family: Family, rows: Rows, policies: Floats, chart: Chart, solution: Solution
) -> None:
    """Put all mass on the least class where no policy lies above it: a level of exactly 0."""
    least = int(chart.zeros == "truncated" or chart.distorts)
    above = rows.claims > least if rows.is_open is None else (rows.claims > least) | rows.is_open
    lone = ~_has(policies, above)
    if not lone.any():
        return
    values = {0: 0.0, **(family.limits[0].values if family.limits else {})}
    zero_count = policies[rows.claims == 0].sum(axis=0)
    odds = zero_count / policies[rows.claims > 0].sum(axis=0)
    near = solution._replace(working=_at_limit(solution.working, {**values, 0: 1e-30}))
    if solution.log_weight is not None and rows.exposure is None:
        near = near._replace(log_weight=np.log(odds))
    loglik = _evaluate(family, rows, policies, chart.zeros, chart.fixed, near)
    if chart.pinned:  # the fixed values may keep the law away from there
        lone &= np.abs(loglik - solution.loglik) < 1e-8
    loglik = np.where(np.abs(loglik) < 1e-10, 0.0, loglik)
    settled = Solution(_at_limit(near.working, values), loglik, 0 * near.status, near.log_weight)
    solution.overwrite(lone, settled.take(lone))
