"""Tables and sentences on the checks of fit: dispersion, residuals and the power of exposure.

Unlike the chi-square test, these checks keep their power when exposures differ.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.words import Words, flag
from .._typeset.blocks import (
    Block,
    Grid,
    Notes,
    amount,
    capital,
    decimals,
    listed,
    probability,
    significant,
)
from .records import FitRecord

if TYPE_CHECKING:
    from .._one_rate.inference.goodness import ChiSquare
    from .._statistics.diagnostics import Checks, Dispersion, ExposureTest, Normality

_SIGNIFICANCE = 0.05  # of all the tests together
_SAME_WIDTH = 0.025  # a change in the width of intervals that no reader would act on
_NUMBERS = {2: "Two", 3: "Three", 4: "Four"}
_TRY_OTHER_MODELS = f"Try another model, or {flag('zeros', 'inflated')}."


def needs_checks(fit: FitRecord) -> bool:
    """Return whether the chi-square test is too weak: it pools exposures, or has too few cells."""
    return bool(fit.sample.exposure or fit.chi_square.pvalue is None)


def table(checks: Checks | None, heading: str = "Check of fit") -> list[Block]:
    """Return a table of the checks that could be made, or nothing if there are none."""
    if checks is None:
        return []
    rows = []
    test: Any
    if test := checks.dispersion:
        rows.append(["Dispersion", significant(test.statistic, 3), "1", _pvalue(test)])
    if test := checks.normality:
        rows.append(
            ["Residuals' distance from normal", f"{test.statistic:,.2f}", "small", _pvalue(test)]
        )
    if test := checks.exposure:
        power = f"{test.power:.3f} (s.e. {significant(test.stderr, 2)})"
        rows.append(["Power of exposure", power, "1", _pvalue(test)])
    return [Grid([heading, "Found", "Ideal", "p-value"], rows)] if rows else []


def with_dispersion(grid: Grid, tests: Sequence[Dispersion | None]) -> Grid:
    """Return the grid with a column of each row's dispersion statistic, if any row has one."""
    found = [significant(test.statistic if test else None, 3) for test in tests]
    return grid if set(found) == {"-"} else grid.with_column("Dispersion", found)


def how_to_read(checks: Checks | None, words: Words) -> list[Block]:
    """Return a paragraph that explains the rows of `table`."""
    sentences = (
        f"The dispersion is the variance of the {words.claims} divided by the model's variance.",
        "Randomised quantile residuals are normal if the model is right.",
        f"A power of 1 means that twice the exposure brings twice the {words.claims}.",
    )
    made = (checks.dispersion, checks.normality, checks.exposure) if checks else ()
    return [" ".join(compress(sentences, made))] if any(made) else []


class Failure(NamedTuple):
    """A check that a model fails."""

    what: str  # as a clause
    size: str  # how much it matters, as a clause
    remedy: str  # what follows from it, and what to try


def failures(
    checks: Checks | None, pooled: ChiSquare | None, words: Words, robust_ratio: float | None = None
) -> list[Failure]:
    """Return the tests that reject the model, at 5% in all by Bonferroni's correction.

    `pooled` is the chi-square test. `robust_ratio` is the ratio of the robust standard errors to
    those that are shown, if it is known.
    """
    made: list[tuple[Any, Callable[[Any, Words], Failure]]] = [(pooled, _of_classes)]
    if checks:
        made.append((checks.dispersion, partial(_of_dispersion, robust_ratio=robust_ratio)))
        made += [(checks.normality, _of_residuals), (checks.exposure, _of_exposure)]
    made = [(test, word) for test, word in made if test and test.pvalue is not None]
    return [word(test, words) for test, word in made if test.pvalue < _SIGNIFICANCE / len(made)]


def _of_classes(test: ChiSquare, words: Words) -> Failure:
    gaps = test.observed - test.expected
    worst = int((gaps**2 / np.maximum(test.expected, 1)).argmax())
    share = 100 * np.abs(gaps).sum() / 2 / test.observed.sum()
    return Failure(
        f"observed and expected {words.policies} differ (chi-square test)",
        f"the model puts {share:.2g}% of the {words.policies} in the wrong class",
        f"The worst class is {test.cells[worst]}, with {amount(test.observed[worst])} "
        f"{words.policies} where the model expects {decimals(test.expected[worst], 1)}. This "
        "matters for the probability of such a count, but little for the average rate. "
        f"{_TRY_OTHER_MODELS}",
    )


def _of_dispersion(test: Dispersion, words: Words, robust_ratio: float | None) -> Failure:
    # The statistic itself says little of the standard errors: a few tiny exposures can inflate it.
    side = "more" if test.statistic > 1 else "less"
    size = f"the {words.claims} vary {abs(test.statistic - 1):.0%} {side} than the model allows"
    if robust_ratio == 1:
        size += ", which these intervals allow for"
    elif robust_ratio and abs(robust_ratio - 1) < _SAME_WIDTH:
        size += ", though robust intervals are much the same"
    elif robust_ratio:
        size += f", and robust intervals are {abs(robust_ratio - 1):.0%} "
        size += "wider" if robust_ratio > 1 else "narrower"
    robust = (
        f"; a regression gets robust intervals with {flag('robust')}" if robust_ratio != 1 else ""
    )
    return Failure(
        f"the {words.claims} vary {side} than it allows "
        f"(dispersion {significant(test.statistic, 3)})",
        size,
        "This matters for intervals and tests, but little for the rates. Try another model, or "
        f"more rating factors{robust}.",
    )


def _of_residuals(test: Normality, words: Words) -> Failure:
    return Failure(
        "its residuals are not normal",
        f"the probabilities of 0, 1, 2, ... {words.claims} differ from the model's",
        f"This matters for a single {words.policy}'s record, but little for the average rate. "
        + _TRY_OTHER_MODELS,
    )


def _of_exposure(test: ExposureTest, words: Words) -> Failure:
    side = "too few" if test.power < 1 else "too many"
    return Failure(
        f"{words.claims} are not proportional to exposure (they grow as its power "
        f"{test.power:.2f})",
        f"half the exposure brings {0.5 ** max(test.power, -9):.0%} of the {words.claims}, where "
        "the model assumes 50%",
        f"So the model expects {side} {words.claims} where the exposure is small. Check how "
        f"exposure was recorded: a {words.claim} may have cut it short. In a regression, add the "
        "exposure's log() as a term, and see whether the relativities move.",
    )


def objections(checks: Checks | None, pooled: ChiSquare | None, words: Words) -> list[str]:
    """Return a sentence that lists the tests that reject the model, or nothing if none does."""
    failed = [failure.what for failure in failures(checks, pooled, words)]
    return [f"The checks reject this model at the 5% level: {listed(failed)}."] if failed else []


def in_brief(failed: Sequence[Failure], is_tested: bool) -> list[str]:
    """Return a sentence on how much the failed checks matter, or that all checks pass."""
    if not failed:
        return ["The model passes its checks of fit."] if is_tested else []
    count = f"{_NUMBERS[len(failed)]} checks fail" if failed[1:] else "One check fails"
    return [f"{count}: {sizes(failed)}. The checks of fit, below, say what to try."]


def sizes(failed: Sequence[Failure]) -> str:
    """Return one clause that says how much each of the failed checks matters."""
    *others, last = (failure.size for failure in failed)
    return f"{'; '.join(others)}; and {last}" if others else last


def in_full(failed: Sequence[Failure]) -> Notes:
    """Return a note for each failed check: how much it matters, and what to try."""
    return Notes([f"{capital(failure.size)}. {failure.remedy}" for failure in failed])


def fields(checks: Checks | None) -> dict[str, Any] | None:
    """Return the checks for JSON, without the array of residuals."""
    if checks is None:
        return None
    return {name: test for name, test in checks._asdict().items() if name != "residuals"}


def _pvalue(test: Any) -> str:
    return "no valid test" if test.pvalue is None else probability(test.pvalue)
