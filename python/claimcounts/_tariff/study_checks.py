"""Checks that a before-after study has lasting risks, and a treatment outside the formula."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from .._base.design import Design
from .._base.validate import Floats, Integers
from .._glm.estimates import Estimate, means
from .._reading import Labels, Records
from .._reading.names import PERIOD, exposure_rank, has_word

_SOME_SITES = 0.1  # a column that changes at a smaller share of the sites hardly moves the CMF
_DRIFTING = rf"{PERIOD}|date|month|season|age|trend|\w*aadt\w*|volume|flow"  # with no treatment


def shocks_pvalue(fit: Estimate, designs: Iterable[Design]) -> float:
    """Test whether each site's rows share one risk, against a risk that varies from row to row.

    Given a site's total n, the claims of its k rows are multinomial, with chances p in proportion
    to their means. That holds whatever its risk is, and even if it was picked for its total.
    Pearson's statistic has the mean k - 1, and the variance 2 (k - 1) + (sum of 1 / p - k**2 - 2 k
    + 2) / n (Haldane, "The exact value of the moments of the distribution of chi-square"). The sum
    over the sites is referred to a gamma distribution with these moments, which suits few claims.
    """
    from scipy.special import gammaincc

    statistic = mean = variance = 0.0
    for design in designs:
        assert design.claims is not None
        sites, prior = design.by_unit(), means(fit, design)
        is_used = (prior > 0) & (sites.to_rows(sites.sum(design.claims * (prior > 0))) > 0)
        used = design.take(np.flatnonzero(is_used))
        sites, prior, claims = used.by_unit(), prior[is_used], design.claims[is_used]
        n, k = sites.sum(claims), sites.sum(np.ones(used.size))
        chance = prior / sites.to_rows(sites.sum(prior))
        statistic += float(np.sum(sites.sum(claims**2 / chance) / n - n))
        mean += float(np.sum(k - 1))
        variance += float(np.sum(2 * (k - 1) + (sites.sum(1 / chance) - k**2 - 2 * k + 2) / n))
    if not (mean > 0 and math.sqrt(np.finfo(float).eps) < variance < math.inf):
        return 1.0  # there is one row a site, or the statistic cannot vary
    return float(gammaincc(mean**2 / variance, max(statistic, 0) * mean / variance))


def changed_sites(
    name: str, before: Records, after: Records, rows: tuple[Integers, Integers]
) -> int:
    """Return the number of sites at which a column changed as a treatment would; or 0, if few.

    It then has one value at a site before, and another afterwards. `rows` has one row of each
    site, in each period. Traffic and time change by themselves, and are known by their names.
    """
    if has_word(_DRIFTING, name) or exposure_rank(name) is not None:
        return 0
    past, later = (_values(records, name) for records in (before, after))
    is_changed = past[rows[0]] != later[rows[1]]
    for records, values, first in zip((before, after), (past, later), rows, strict=True):
        assert records.policy is not None
        codes = records.policy.codes
        of_site = np.empty(codes.max() + 1, values.dtype)
        of_site[codes] = values
        is_changed &= np.bincount(codes, values != of_site[codes])[codes[first]] == 0
    return int(is_changed.sum()) if is_changed.mean() >= _SOME_SITES else 0


def _values(records: Records, name: str) -> Floats:
    column = records.column(name)
    if isinstance(column, Labels):
        return np.array([level.casefold() for level in (*column.levels, "")], object)[column.codes]
    return np.nan_to_num(column, nan=-math.inf)
