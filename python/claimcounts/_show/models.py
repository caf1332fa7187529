"""What fits and tariffs show alike: the models' names, estimates, criteria and ranking."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .._base.words import Words
from .._families import FAMILIES
from .._typeset.blocks import Grid, decimals, interval, listed, significant
from .records import FitRecord, PortfolioRecord

if TYPE_CHECKING:  # showing a fit does not pay for importing regression
    from .tariff_record import TariffRecord

    Record = FitRecord | TariffRecord

Namer = Callable[[str], str]  # a terminal names the models as --model does, a report in full

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers repeat the cue.
_STYLES = {
    "poisson": ("#E69F00", "v"),
    "geometric": ("#CC79A7", "P"),
    "negbin": ("#0072B2", "o"),
    "pig": ("#009E73", "D"),
    "nb-lindley": ("#56B4E9", "^"),
    "delaporte": ("#D55E00", "s"),
}
CLEAR_LEAD = 10  # in AIC; Burnham and Anderson find no support for a model so far behind
_OTHER_STYLE = ("#000000", "X")
_METHODS = {
    "mle": "maximum likelihood",
    "moments": "moments",
    "zero-class": "the mean, the variance and the zero class",
    "ruohonen": "Ruohonen's routines",
    "simon": "Simon's iteration",
    "zamani-ismail": "Zamani and Ismail's iteration",
}

_ZERO_MEANINGS = {
    "delta": "the zero class is 1 + delta times as large as the other classes imply",
    "inflation": "the share of {policies} that can never have a {claim}",
}


def title(model: str, zeros: str = "observed") -> str:
    """Return the full name of a model, or of a limiting distribution."""
    name = FAMILIES[model].title if model in FAMILIES else model
    return f"zero-inflated {name}" if zeros == "inflated" else name


def style_of(model: str) -> dict[str, Any]:
    """Return a model's colour and marker, which are the same in every picture."""
    colour, marker = _STYLES.get(model, _OTHER_STYLE)
    return {"color": colour, "marker": marker, "markersize": 4}


def method_of(fit: FitRecord) -> str:
    """Return a phrase with the method, the treatment of zeros, and any range of visible counts."""
    parts = [_METHODS[fit.method]]
    if fit.zeros != "observed":
        parts.append(f"zeros {fit.zeros}")
    if fit.within:
        low, high = fit.within
        seen = f"{low} or more" if high is None else f"{low or 0} to {high}"
        parts.append(f"given {seen} {fit.sample.words.claims}")
    return ", ".join(parts)


def per(words: Words, has_exposure: bool) -> str:
    """Return the unit of a rate, such as "per year" or "per policy"."""
    return f"per {(words.unit or 'unit of exposure') if has_exposure else words.policy}"


def rate_unit(data: PortfolioRecord) -> str:
    """Return what the data's rates count, such as "claims per year"."""
    return f"{data.words.claims} {per(data.words, bool(data.exposure))}"


def meanings(
    model: str, names: Iterable[str], words: Words, has_exposure: bool, relative: bool = False
) -> str:
    """Return a line on each parameter's meaning. In a tariff they are `relative` to its rate."""
    nouns = words._asdict() | {
        "each": per(words, has_exposure),
        "over_mu": "" if relative else " / mu",
        "all": f"{words.policies} with the same factors" if relative else words.policies,
    }
    known = {**FAMILIES[model].meanings, **_ZERO_MEANINGS}
    return "\n".join(f"{name}: {known[name]}." for name in names if name in known).format(**nouns)


def qualifier(record: Record, records: Sequence[Record]) -> str:
    """Return a phrase, such as " with zeros inflated", for what varies among the results."""
    others = zip(*map(_traits, records), strict=True)
    return "".join(
        own for own, all_ in zip(_traits(record), others, strict=True) if len({*all_}) > 1
    )


def _traits(record: Record) -> list[str]:
    """Return a phrase for each choice, beyond the family, that went into a result."""
    zeros = f" with zeros {record.zeros}"
    fixed = "".join(f" at {name} = {value:g}" for name, value in record.fixed.items())
    if not isinstance(record, FitRecord):
        log_k = f" with log k ~ {record.log_k.formula}" if record.log_k else ""
        return [f" of {record.formula}", zeros, f" by {record.policy or 'row'}", fixed, log_k]
    return [zeros, f" by {record.method}", fixed]


def labels(records: Sequence[Record], name: Namer = str) -> list[str]:
    """Return a name for each result that distinguishes it from the others."""
    return [name(record.model) + qualifier(record, records) for record in records]


def estimates(
    heading: str,
    values: Mapping[str, float],
    stderr: Mapping[str, float],
    fixed: Container[str] = (),
    intervals: Mapping[str, tuple[float, float]] | None = None,
) -> Grid:
    """Return a table of estimates with their standard errors, and with any intervals."""
    rows = [
        [name, significant(value), "fixed" if name in fixed else significant(stderr.get(name), 3)]
        for name, value in values.items()
    ]
    grid = Grid([heading, "Estimate", "Std. error"], rows)
    if intervals:
        return grid.with_column("95% interval", [interval(*intervals[name]) for name in values])
    return grid


def in_a_line(params: Mapping[str, float], digits: int = 6) -> str:
    """Return parameters with their values, as in "mu 0.21, r 0.7"."""
    return ", ".join(f"{name} {significant(value, digits)}" for name, value in params.items())


def criteria(records: Sequence[Record], name: Namer = str) -> Grid:
    """Return a table of the log-likelihood, AIC and BIC of results that are sorted by AIC."""
    rows = [
        [label, *map(decimals, (one.loglik, one.aic, one.aic - records[0].aic, one.bic))]
        for label, one in zip(labels(records, name), records, strict=True)
    ]
    return Grid(["Model", "Log-likelihood", "AIC", "Above best", "BIC"], rows)


def criteria_line(record: Record) -> str:
    """Return a sentence with the log-likelihood, AIC and BIC of one result."""
    aic, bic = decimals(record.aic), decimals(record.bic)
    return f"Log-likelihood {decimals(record.loglik, 3)}, AIC {aic}, BIC {bic}."


def preference(records: Sequence[Record]) -> str:
    """Return sentences that name the first model, and say how clear its lead in AIC is."""
    best, models = records[0], {(one.model, qualifier(one, records)) for one in records}
    # A fit at a boundary repeats a simpler model, and so does not compete with it.
    others = [one for one in records[1:] if (one.boundary, qualifier(one, records)) not in models]
    names = [f"the {title(one.model, one.zeros)}{qualifier(one, records)}" for one in others]
    text = f"Prefer the {title(best.model, best.zeros)} model{qualifier(best, records)}"
    if not others:
        return text + (": no other improves on it." if records[1:] else ".")
    lead = others[0].aic - best.aic
    if close := names[: sum(one.aic - best.aic < 2 for one in others)]:
        return (
            f"{text}, but only just: {listed(close)} {'lies' if len(close) == 1 else 'lie'} "
            "within 2 of its AIC, which is too close to decide."
        )
    text += f": its AIC is {lead:,.1f} below that of the next, {names[0]}, which is a "
    text += "clear lead." if lead >= CLEAR_LEAD else "moderate lead."
    if others[0] is not records[1]:
        text += " Those listed between them are at a boundary, where they repeat a simpler model."
    return text
