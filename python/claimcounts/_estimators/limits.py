"""Put a search that could only approach a limit exactly on it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._families.family import VANISHING_LEVEL, Family
from .._numerics.jet import Jet
from .._validate import Floats
from .charts import Chart, fixed_weight
from .likelihood import Rows, has_policies, log_likelihood
from .solution import Solution, tolerance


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


def snap_to_limits(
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
        same = np.abs(moved.loglik - solution.loglik) < 10 * tolerance(solution.loglik)
        solution.overwrite(same, moved.take(same))


def settle_lone_class(
    family: Family, rows: Rows, policies: Floats, chart: Chart, solution: Solution
) -> None:
    """Put all mass on the least class where no policy lies above it: a level of exactly 0."""
    least = int(chart.zeros == "truncated" or chart.distorts)
    above = rows.claims > least if rows.is_open is None else (rows.claims > least) | rows.is_open
    lone = ~has_policies(policies, above)
    if not lone.any():
        return
    values = {0: 0.0, **(family.limits[0].values if family.limits else {})}
    zero_count = policies[rows.claims == 0].sum(axis=0)
    odds = zero_count / policies[rows.claims > 0].sum(axis=0)
    near = solution._replace(working=_at_limit(solution.working, {**values, 0: VANISHING_LEVEL}))
    if solution.log_weight is not None and rows.exposure is None:
        near = near._replace(log_weight=np.log(odds))
    loglik = _evaluate(family, rows, policies, chart.zeros, chart.fixed, near)
    if chart.pinned:  # the fixed values may keep the law away from there
        lone &= np.abs(loglik - solution.loglik) < 1e-8
    loglik = np.where(np.abs(loglik) < 1e-10, 0.0, loglik)
    settled = Solution(_at_limit(near.working, values), loglik, 0 * near.status, near.log_weight)
    solution.overwrite(lone, settled.take(lone))
