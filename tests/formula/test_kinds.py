"""Terms as objects: a new kind, the tests of terms, and formulas that get a warning."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support import close

import claimcounts as cc
from claimcounts._base.design import Block, Penalty
from claimcounts._base.expressions import parse
from claimcounts._base.words import WarningNote
from claimcounts._formula import parser
from claimcounts._formula.parser import parse_formula
from claimcounts._formula.schedule import ONE, UNSEEN, CategoricalAxis, PolynomialAxis, Schedule

rng = np.random.default_rng(5)
N = 400
ROWS = {name: rng.choice(list("PQR"), N) for name in "abc"} | {"x": rng.uniform(0, 2, N)}
ROWS["claims"] = rng.poisson(np.exp(0.6 * ROWS["x"]))


class Doubled(parser.Term):
    """Adds twice a number to the log rate."""

    function = "doubled"

    def offset(self, variables):
        return 2 * variables.numbers(self.nodes[0].parts[0])

    def schedule(self):
        twice = parse(f"2 * {self.nodes[0].parts[0]}")
        return Schedule([PolynomialAxis.slope(twice, None)], [((0,), ONE)])


class Ridge(parser.Factor):
    """A factor with no base, whose levels are pulled towards their mean."""

    function = "ridge"

    def names_after(self, earlier):
        return [tuple(f"{self.title}[{level}]" for (level,) in self.cells)]

    def unseen(self, variables, cell, which):
        return len(self.cells)

    def basis(self, variables):
        return [Block(self.title, (*self.names[0], None), self.codes(variables))]

    def penalties(self, others):
        return [Penalty(self.title, tuple(self.coefficients), np.ones((1, len(self.cells))))]

    def schedule(self):
        axis = CategoricalAxis(self.argument, [*self.levels()[0], UNSEEN], takes_unseen=True)
        return Schedule([axis], [((i,), name) for i, name in enumerate([*self.names[0], UNSEEN])])


def test_a_new_kind_of_term_is_one_class(monkeypatch, tmp_path):
    for kind in (Doubled, Ridge):
        monkeypatch.setitem(parser.KINDS, kind.function, kind)
    rows = ROWS | {"claims": ROWS["claims"] * np.where(ROWS["a"] == "P", 2, 1)}
    fitted = cc.regress("claims ~ ridge(a) + doubled(x)", rows, "poisson")
    fitted.save(tmp_path / "toy.json")
    assert '"format": 3' in (tmp_path / "toy.json").read_text("utf-8")
    tariff = cc.load(tmp_path / "toy.json")
    b, residuals = tariff.coefficients, rows["claims"] - tariff.predict(ROWS)
    (between,) = tariff.terms()["between"][:1]
    for level in "PQR":  # at the maximum, each level's score balances its penalty
        assert residuals[ROWS["a"] == level].sum() == close(b[f"a[{level}]"] / between**2, 1e-5)
    average = np.mean([np.exp(b[f"a[{level}]"]) for level in "PQR"])
    assert tariff.rate({"a": ["new"], "x": [1]}) == close([average * np.exp(b["Intercept"] + 2)])
    assert list(tariff.relativities()["level"]) == list("PQR")
    with pytest.raises(cc.InputError, match=r"doubled\(x\) is a term of its own"):
        cc.regress("claims ~ a:doubled(x)", ROWS)


def test_a_new_kind_may_take_two_columns_and_an_option(monkeypatch):
    spelling = {"parameters": ("x", "y"), "operands": 2, "keywords": ("shape",)}
    monkeypatch.setitem(parser.KINDS, "pair", type("Pair", (parser.Term,), spelling))
    formula = parse_formula("n ~ pair(y=b, x=log(a)) + pair(c, shape='up')")
    assert list(map(str, formula.variables)) == ["pair(log(a), b)", "pair(c, shape='up')"]
    assert formula.columns == ["a", "b", "c"]
    with pytest.raises(cc.InputError, match="no function open"):
        parse_formula("n ~ pair(a, open(b))")


@pytest.mark.parametrize(
    "right",
    ["a:x + b:x", "C(a, base='R'):x + b:x", "a:b + a:c", "a:spline(x, 2) + b:spline(x, 2)"],
)
def test_a_term_is_tested_against_the_formula_without_it(right):
    tariff = cc.regress(f"claims ~ {right}", ROWS, "poisson")
    table = tariff.term_tests()
    for place, other in enumerate(reversed(right.split(" + "))):
        without = cc.regress(f"claims ~ {other}", ROWS, "poisson")
        assert table["df"][place] == len(tariff.coefficients) - len(without.coefficients)
        assert table["statistic"][place] == close(2 * (tariff.loglik - without.loglik), 1e-6)


@pytest.mark.parametrize(
    ("right", "column", "is_warned"),
    [
        ("age + veh-age", "veh-age", True),
        ("age + veh - age", "Veh-Age", True),
        ("veh/age", "veh/age", True),
        ("I(veh-age)", "veh-age", True),
        ("age + `veh-age`", "veh-age", False),
        ("age + veh - age", "eh-age", False),
        ("age + veh", "veh-age", False),
        ("age + veh", "-", False),
    ],
)
def test_a_name_that_is_read_as_an_operation(right, column, is_warned):
    rows = {name: rng.uniform(1, 9, N) for name in ("age", "veh", column)}
    tariff = cc.regress(f"claims ~ {right}", rows | {"claims": ROWS["claims"]}, "poisson")
    warned = [note for note in tariff.notes if isinstance(note, WarningNote)]
    assert [f"backticks: `{column}`" in note for note in warned] == ([True] if is_warned else [])


def test_too_many_cuts_are_refused_for_that_reason():
    with pytest.raises(cc.InputError, match="10,001 levels, and the limit is 10,000"):
        parse_formula(f"y ~ bands(x, {list(range(10_000))})")
    assert parse_formula(f"y ~ bands(x, {list(range(9_999))})").columns == ["x"]
    with pytest.raises(cc.InputError, match=r"^.{,300}rising order$"):
        parse_formula(f"y ~ bands(x, {[*range(9_000), 0]})")


@pytest.mark.parametrize("pattern", ["({0}^12)^2", "{0}^12:{0}^12", "{0}^6*{0}^6"])
def test_a_short_formula_of_endless_work_is_refused(pattern):
    with pytest.raises(cc.InputError, match="more terms than the limit of 200,000"):
        parse_formula("y ~ " + pattern.format("(a+b+c+d+e+f+g+h+i+j+k+l)"))


def test_a_power_has_all_its_terms():
    assert len(parse_formula("y ~ (a+b+c+d+e+f+g)^3").terms) == 7 + 21 + 35
    assert len(parse_formula("y ~ (a+b+c+d+e+f+g)^99").terms) == 2**7 - 1


@pytest.mark.parametrize("step", [1, 0.37])
def test_a_spline_of_many_rows_is_scipys_and_straight_beyond_its_knots(step):
    term = parser.main_effect(parse_formula("y ~ spline(x, 3)").variables[0], False)
    term.restore({"knots": {"spline(x, 3)": [18, 30, 45, 80]}})
    values = step * rng.integers(0, 250, 20_000).astype(float)
    inside = values.clip(18, 80)
    for column, at_knots in zip(term.basis_functions(values), np.eye(4)[1:], strict=True):
        spline = CubicSpline([18, 30, 45, 80], at_knots, bc_type="natural")
        assert np.array_equal(column, spline(inside) + spline(inside, 1) * (values - inside))
