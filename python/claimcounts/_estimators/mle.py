"""Maximum likelihood for a batch of tables. A single fit is a batch of one."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .. import _kernels
from .._errors import InputError
from .._families.family import Family
from .._numerics.jet import Jet
from .._numerics.newton import maximise
from .._validate import MAX_POLICIES, Floats, Integers, is_whole
from .charts import Chart, sketch_tables
from .condense import condense
from .likelihood import Rows, has_policies, log_likelihood
from .limits import settle_lone_class, snap_to_limits
from .solution import BAD_TABLE, FITTED, NO_CLAIMS, NO_MAXIMUM, NOT_CONVERGED, Solution, tolerance

MAX_OPEN_CLASS = 100_000
_ESCAPED = 25.0  # a parameter e**25 times its natural size is on its way to infinity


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


def _screen(rows: Rows, policies: Floats, zeros: str) -> Integers:
    """Flag the tables that no search could fit."""
    counted = np.ones(len(rows.claims), bool) if zeros == "observed" else rows.claims > 0
    exact = counted if rows.is_open is None else counted & ~rows.is_open
    valid = is_whole(policies, MAX_POLICIES).all(axis=0) & policies.any(axis=0)
    status = np.where(has_policies(policies, exact), FITTED, NO_MAXIMUM)
    status[~has_policies(policies, counted)] = NO_CLAIMS
    status[~valid] = BAD_TABLE
    return status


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
    heights[used] = np.where(converged, values, values - 1000 * tolerance(values))
    tables = np.arange(count)
    best = np.searchsorted(used, heights.reshape(-1, count).argmax(axis=0) * count + tables)
    working, weight = chart.at(x[:, best], tables, 0)
    far_out = (x[: len(chart.axes), best] > _ESCAPED).any(axis=0)
    if chart.pinned:  # there a public parameter may grow towards a proper limit
        far_out = np.log(working[0].value[0] / sketch.level) > _ESCAPED
    escaped = (far_out | ~converged[best]) & (rows.is_open is not None)
    solution = Solution(
        np.array([jet.value[0] for jet in working]),
        values[best],
        np.where(escaped, NO_MAXIMUM, np.where(converged[best], FITTED, NOT_CONVERGED)),
        None if zeros != "distorted" else np.full(count, -np.inf),
    )
    if isinstance(weight, Jet) and solution.log_weight is not None:
        solution.log_weight[:] = np.where(
            chart.distorts & (zero_count == 0), -np.inf, weight.value[0]
        )

    if chart.pinned:
        snap_to_limits(family, rows, policies, zeros, fixed, solution)
    elif simpler is not None:
        better = solution.loglik > simpler.loglik + tolerance(simpler.loglik)
        solution.overwrite(~better, simpler.take(~better))
    settle_lone_class(family, rows, policies, chart, solution)
    return solution
