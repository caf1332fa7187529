"""Ruohonen's three main programs, as text."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from .._base.counts import Counts
from .._base.validate import Floats, one_of
from . import routines


def _e_format(value: float) -> str:
    """Write ten digits behind "0.", as Fortran does, for comparison with the report."""
    digits, exponent = f"{abs(value):.9e}".split("e")
    power = int(exponent) + 1 if value else 0
    return f"{'-' if value < 0 else ''}0.{digits.replace('.', '')}E{power:+03d}"


def _line(label: str, value: float) -> str:
    return f"{label:<24}{_e_format(value):>18}"


def _statistics(counts: Counts) -> Iterator[str]:
    statistics = routines.statm(counts)
    labels = ("MEAN", "VARIANCE", "3. CENTRAL MOMENT", "ZERO CLASS PROBABILITY")
    yield from map(_line, labels, statistics)
    yield f"{'NUMBER OF OBSERVATIONS':<24}{counts.n:>18}"
    yield ""


def _classes(counts: Counts, models: dict[str, Floats]) -> Iterator[str]:
    n = counts.n
    titles = [f"{name} {kind}" for kind in ("PROB", "FREQ") for name in models]
    yield ""
    yield "CLAIMS" + "".join(f"{title:>18}" for title in [*titles, "OBSERVED"])
    for claims, observed in enumerate(counts.table):
        row = [column[claims] for column in models.values()]
        cells = [*map(_e_format, row), *(f"{n * p:.2f}" for p in row), f"{observed:.2f}"]
        yield f"{claims:>6}" + "".join(f" {cell:>17}" for cell in cells)
    yield ""


def _chi_square(counts: Counts, probabilities: Floats, estimated: int) -> str:
    statistic, df = routines.chi_square(counts, probabilities, estimated)
    if df == 0:
        return "NO DEGREES OF FREEDOM ARE LEFT FOR CHI SQUARE"
    return f"CHI SQUARE IS {statistic:.4f} DEGREES OF FREEDOM ARE {df}"


def _fitnm2(counts: Counts) -> Iterator[str]:
    estimate = routines.param(counts)
    probabilities = routines.probb(*estimate, len(counts.table))
    yield from map(_line, ("ALFA", "BETA"), estimate)
    yield from _classes(counts, {"NB": probabilities})
    yield _chi_square(counts, probabilities, len(estimate))


def _fiponb(counts: Counts) -> Iterator[str]:
    estimate = routines.maxb(counts)
    probabilities = routines.prob(*estimate, len(counts.table))
    yield from map(_line, ("ALFA", "BETA", "GAMMA"), estimate)
    yield from _classes(counts, {"PO-NB": probabilities})
    yield _chi_square(counts, probabilities, len(estimate))


def _lrati(counts: Counts) -> Iterator[str]:
    test = routines.suhdem(counts)
    yield from map(_line, ("ALFA", "BETA", "GAMMA"), test.convolution)
    yield from map(_line, ("ALFA FOR NB", "BETA FOR NB"), test.negbin)
    yield from _classes(
        counts, {"PO-NB": test.convolution_probabilities, "NB": test.negbin_probabilities}
    )
    yield _line("LOG-LIKELIHOOD", test.statistic)  # his label for the ratio statistic
    yield _line("P-VALUE, CHI SQUARE", test.pvalue_chi2)
    yield _line("P-VALUE, GAMMA >= 0", test.pvalue)
    if test.statistic < 0:
        yield "\nA negative ratio means 0: the maximum is at gamma = 0. See claimcounts.lr_test."


_PROGRAMS: dict[str, Callable[[Counts], Iterator[str]]] = {
    "fitnm2": _fitnm2,
    "fiponb": _fiponb,
    "lrati": _lrati,
}
PROGRAMS = tuple(_PROGRAMS)


def listing(program: str, counts: Counts) -> str:
    """Run one of `PROGRAMS` on a plain table and return its output, with no final newline."""
    body = _PROGRAMS[one_of(program, PROGRAMS, "program")]
    return "\n".join([*_statistics(counts), *body(counts)])
