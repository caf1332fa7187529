"""What stands around each table: its call, its formulas, and Simon's footnote."""

import ast
import re

import numpy as np
import pytest

import claimcounts as cc
from reproductions import Cell, _run
from reproductions._cells import IMPORTS
from reproductions._simon_formulas import standard_errors_of_p

SOURCES = ["ruohonen", "simon", "zamani_ismail", "duvall", "loss_models"]


def numbers(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [number for part in value for number in numbers(part)]
    return list(np.ravel(value))


def shown_at_the_prompt(call):
    names, shown = {}, []
    for statement in ast.parse(f"{IMPORTS}\n{call}").body:
        if isinstance(statement, ast.Expr):
            shown += numbers(eval(ast.unparse(statement), names))
        else:
            exec(ast.unparse(statement), names)
    return shown


@pytest.mark.parametrize("name", SOURCES)
def test_each_table_has_a_call_that_gives_its_numbers_and_states_its_formulas(name):
    for table in _run.tables(name, _run.load(name)):
        cells = [cell for row in table.rows.values() for cell in row if isinstance(cell, Cell)]
        ours = [cell.computed for cell in cells if cell.computed]
        shown = shown_at_the_prompt(table.call)
        assert np.isclose(np.c_[shown], ours, rtol=1e-5, atol=0).any(), table.name
        assert table.title
        assert set(table.formulas) <= {*table.rows, *table.columns}
        numbered = {label for label in table.rows if re.match(r"\(\d+\w?\)|J\d|line", label)}
        assert numbered <= set(table.formulas)


def test_the_standard_errors_of_the_footnote_agree_with_a_simulation():
    r, p, n = 2.16, 0.88, 50_000
    probabilities = cc.ZeroTruncated(cc.NegativeBinomial(r, r * p)).pmf(range(40))
    tables = np.random.default_rng(0).multinomial(n, probabilities, 300)
    fits = [
        [cc.fit(cc.Counts(table), "negbin", method, "truncated") for method in ("moments", "mle")]
        for table in tables
    ]
    estimates = [[fit.params["mu"] / fit.params["r"] for fit in pair] for pair in fits]
    # A standard deviation from 300 draws has a standard error of 4%.
    assert standard_errors_of_p(r, p, n) == pytest.approx(np.std(estimates, axis=0), rel=0.12)
