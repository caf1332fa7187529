"""Prices for new levels of plain factors, at each factor's mean relativity.

A new level gets the mean of the known levels' relativities r, weighted by their exposure w. In an
interaction it gets the mean with the weights w r, so that the product of the two tables is the mean
of the known levels' products.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.expressions import Node
from .._base.validate import Floats, one_of
from .._formula.schedule import UNSEEN, CategoricalAxis
from .._formula.values import Variables
from .axes import term_along
from .plan import Plan
from .table import RateTable

_TINY = 1e-300  # the weight of a level that has none, in case no other level is beside it


def wants_average(options: dict[str, Any]) -> bool:
    """Take ``unseen`` out of the options, and return whether it is "average"."""
    unseen = options.pop("unseen", "refuse")
    return one_of(unseen, ("refuse", "average"), "treatment of unseen levels") == "average"


def with_averages(plan: Plan) -> Plan:
    """Return the plan with a level "(unseen)" in each factor that lacks one."""
    tables, weights = list(plan.tables), dict[Node, dict[str, float]]()  # log(w r), by level
    for at in sorted(range(len(tables)), key=lambda at: len(tables[at].axes)):
        for place, axis in _plain_factors(table := tables[at]):
            if axis.variable not in weights:
                sizes = np.nan_to_num(table.shown.get("exposure", np.ones(len(table.points))))
                exposure = np.bincount(table.points[:, place], sizes, len(axis.labels))
                with np.errstate(divide="ignore"):
                    weights[axis.variable] = dict(zip(axis.labels, np.log(exposure), strict=True))
            own = weights[axis.variable]
            logs = np.array([own.get(label, -np.inf) for label in axis.labels])
            tables[at] = _with_mean(tables[at], place, logs)
            if len(table.axes) == 1:
                for label, log in zip(table.levels, table.finite, strict=True):
                    own[label] = own.get(label, -np.inf) + log
    return replace(plan, tables=tables)


def _plain_factors(table: RateTable) -> list[tuple[int, CategoricalAxis]]:
    """Return the axes of levels that refuse a new one, each with its index."""
    axes = table.categorical.items()
    return [(place, axis) for place, axis in axes if not (axis.cuts or axis.takes_unseen)]


def _with_mean(table: RateTable, place: int, log_weights: Floats) -> RateTable:
    """Return the table with the weighted mean along one axis as its unseen level.

    Slopes and splines are averaged as logarithms, and all else as relativities.
    """
    axes, axis = list(table.axes), table.categorical[place]
    axes[place] = axis._replace(labels=[*axis.labels, UNSEEN], takes_unseen=True)
    is_new = np.arange(len(axes)) == place
    points = np.where(is_new, len(axis.labels), table.points)
    points, group = np.unique(points, axis=0, return_inverse=True)
    weights = np.exp(log_weights - log_weights.max())[table.points[:, place]].clip(_TINY)
    logs = np.where(table.separation_direction < 0, -np.inf, table.finite)
    values = table.finite if table.numeric else np.exp(logs)
    means = np.bincount(group.ravel(), weights * values) / np.bincount(group.ravel(), weights)
    longer = table.extended(axes, points, np.ones(len(means)) if table.numeric else means)
    return replace(longer, finite=np.append(table.finite, means)) if table.numeric else longer


def require_known_combinations(plan: Plan, variables: Variables) -> None:
    """Refuse a new combination of known levels, which `with_averages` would take for new levels."""
    for table in plan.tables:
        if len(factors := _plain_factors(table)) > 1:
            is_known = np.ones(variables.records.size, bool)
            for _, axis in factors:
                factor: Any = term_along(axis._replace(takes_unseen=True))
                is_known &= factor.codes(variables) < len(axis.labels)
            table.cells_of(Variables(variables.records.select(np.flatnonzero(is_known))))
