"""What several test files share."""

import pytest

import claimcounts as cc
from tools.oracle import Portfolio

MODELS = ["poisson", "geometric", "negbin", "pig", "nb-lindley", "delaporte"]
RATED = [model for model in MODELS if model != "nb-lindley"]
THYRION = cc.datasets.load("thyrion")
SIMON = cc.datasets.load("simon")


def close(expected, rel=1e-9):
    """Compare relatively, with no absolute slack to hide a tiny value in."""
    return pytest.approx(expected, rel=rel, abs=0)


def portfolio(counts):
    exposure = counts.exposure.tolist() if counts.has_exposure else None
    return Portfolio(counts.claims.tolist(), counts.policies.tolist(), exposure, counts.open_last)


def from_portfolio(claims, policies, exposure, open_last):
    return cc.Counts.from_observations(claims, exposure, policies, open_last=open_last)
