"""Sums by unit of observation, against values worked out by hand."""

import numpy as np

from claimcounts._base.design import Units

WEIGHTS, VALUES = np.array([1.0, 2, 1, 3]), np.array([5.0, -1, 2, 4])
GROUP = np.array([0, 0, 0, 1])


def test_a_weight_repeats_a_row_inside_its_policy():
    units = Units(4, np.array([7, 2, 7, 2]), WEIGHTS)
    assert units.weights.tolist() == [1, 1]
    assert units.sum(VALUES).tolist() == [10, 7]
    assert units.to_rows(units.max(VALUES)).tolist() == [5, 4, 5, 4]
    assert units.first(VALUES).tolist() == [-1, 5]
    assert units.any(VALUES < 0).tolist() == [True, False]
    assert units.sums_of_squares(VALUES, GROUP, 2).tolist() == [7**2 + 2**2, 12**2]


def test_without_policies_a_weight_counts_like_rows():
    units = Units(4, None, WEIGHTS)
    assert units.weights.tolist() == WEIGHTS.tolist()
    assert units.to_rows(units.sum(VALUES)).tolist() == VALUES.tolist()
    assert units.any(VALUES < 0).tolist() == [False, True, False, False]
    assert units.sums_of_squares(VALUES, GROUP, 2).tolist() == [25 + 2 + 4, 3 * 16]
