"""The checks of fit that keep their power when exposures differ, for fits and tariffs alike."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any

from .._base.words import Words
from .._typeset.blocks import Block, Grid, listed, probability, significant
from .records import FitRecord

if TYPE_CHECKING:
    from .._one_rate.inference.goodness import ChiSquare
    from .._statistics.diagnostics import Checks

_LEVEL = 0.05


def needs_checks(fit: FitRecord) -> bool:
    """Tell whether the chi-square test is blind: pooled over exposures, or with too few cells."""
    return bool(fit.sample.exposure or (fit.chi_square and fit.chi_square.pvalue is None))


def table(checks: Checks | None, heading: str = "Check of fit") -> list[Block]:
    """Tabulate the checks that could be made."""
    if checks is None:
        return []
    rows = []
    test: Any
    if test := checks.dispersion:
        rows.append(["Dispersion", significant(test.statistic, 3), "1", _pvalue(test)])
    if test := checks.normality:
        rows.append(["Residuals' distance from normal", f"{test.statistic:,.2f}", "small"])
        rows[-1].append(_pvalue(test))
    if test := checks.exposure:
        power = f"{test.power:.3f} (s.e. {significant(test.stderr, 2)})"
        rows.append(["Power of exposure", power, "1", _pvalue(test)])
    return [Grid([heading, "Found", "Ideal", "p-value"], rows)] if rows else []


def with_dispersion(grid: Grid, checks: Sequence[Checks | None]) -> Grid:
    """Add a column with each row's dispersion statistic, if there is any."""
    found = [significant(one and one.dispersion and one.dispersion.statistic, 3) for one in checks]
    return grid if set(found) == {"-"} else grid.with_column("Dispersion", found)


def reading(checks: Checks | None, words: Words) -> list[Block]:
    """Say how to read the table."""
    sentences = (
        f"The dispersion is the spread of the {words.claims} over that which the model allows.",
        "Randomised quantile residuals are normal if the model is right.",
        f"A power of 1 means that twice the exposure brings twice the {words.claims}.",
    )
    made = (checks.dispersion, checks.normality, checks.exposure) if checks else ()
    return [" ".join(compress(sentences, made))] if any(made) else []


def objections(checks: Checks | None, pooled: ChiSquare | None, words: Words) -> list[str]:
    """Say which tests reject the model. They share the level, so that many do not add alarms."""
    found = {}
    test: Any
    if pooled:
        found[f"observed and expected {words.policies} differ (chi-square test)"] = pooled.pvalue
    if checks and (test := checks.dispersion):
        side = "more" if test.statistic > 1 else "less"
        ratio = significant(test.statistic, 3)
        found[f"the {words.claims} vary {side} than it allows (dispersion {ratio})"] = test.pvalue
    if checks and (test := checks.normality):
        found["its residuals are not normal"] = test.pvalue
    if checks and (test := checks.exposure):
        found[
            f"{words.claims} are not proportional to exposure (they grow as its power "
            f"{test.power:.2f})"
        ] = test.pvalue
    made = {what: pvalue for what, pvalue in found.items() if pvalue is not None}
    failed = [what for what, pvalue in made.items() if pvalue < _LEVEL / len(made)]
    return [f"The checks reject this model at the 5% level: {listed(failed)}."] if failed else []


def fields(checks: Checks | None) -> dict[str, Any] | None:
    """Give the tests for JSON, without the residuals themselves."""
    if checks is None:
        return None
    return {name: test for name, test in checks._asdict().items() if name != "residuals"}


def _pvalue(test: Any) -> str:
    return "none: the tail is too heavy" if test.pvalue is None else probability(test.pvalue)
