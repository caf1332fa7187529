"""Models in words and tables: their names, estimates and criteria, and which to prefer."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any

from .._base.words import Words
from .._families import FAMILIES
from .._typeset.blocks import Grid, decimals, interval, listed, significant
from .records import FitRecord, TariffRecord

# The models, their methods and their parameters, in words.

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers repeat the cue.
_LOOKS = {
    "poisson": ("#E69F00", "v"),
    "geometric": ("#CC79A7", "P"),
    "negbin": ("#0072B2", "o"),
    "pig": ("#009E73", "D"),
    "nb-lindley": ("#56B4E9", "^"),
    "delaporte": ("#D55E00", "s"),
}
_OTHER_LOOK = ("#000000", "X")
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
    """Name a model or a limiting law in full."""
    name = FAMILIES[model].title if model in FAMILIES else model
    return f"zero-inflated {name}" if zeros == "inflated" else name


def look(model: str) -> dict[str, Any]:
    """Give a model the same colour and marker in every picture."""
    colour, marker = _LOOKS.get(model, _OTHER_LOOK)
    return {"color": colour, "marker": marker, "markersize": 4}


def how(fit: FitRecord) -> str:
    """Name the method, the treatment of zeros, and the counts that could be seen."""
    parts = [_METHODS[fit.method]]
    if fit.zeros != "observed":
        parts.append(f"zeros {fit.zeros}")
    if fit.within:
        low, high = fit.within
        seen = f"{low} or more" if high is None else f"{low or 0} to {high}"
        parts.append(f"given {seen} {fit.sample.words.claims}")
    return ", ".join(parts)


def per(words: Words, has_exposure: bool) -> str:
    """Say what a rate is for."""
    return f"per {(words.unit or 'unit of exposure') if has_exposure else words.policy}"


def meanings(
    model: str, names: Iterable[str], words: Words, has_exposure: bool, relative: bool = False
) -> str:
    """Say in a line what each parameter means; in a tariff they are `relative` to its rate."""
    nouns = words._asdict() | {
        "each": per(words, has_exposure),
        "over_mu": "" if relative else " / mu",
        "all": f"{words.policies} with the same factors" if relative else words.policies,
    }
    known = {**FAMILIES[model].meanings, **_ZERO_MEANINGS}
    return "\n".join(f"{name}: {known[name]}." for name in names if name in known).format(**nouns)


# What fits and tariffs show alike: their estimates, their criteria, and which to prefer.

Record = FitRecord | TariffRecord
Namer = Callable[[str], str]  # a terminal names the models as --model does, a page in full


def which(record: Record, records: Sequence[Record]) -> str:
    """Tell a result from the others by more than its family, where they differ in more."""
    others = zip(*map(_traits, records), strict=True)
    return "".join(
        own for own, all_ in zip(_traits(record), others, strict=True) if len({*all_}) > 1
    )


def _traits(record: Record) -> list[str]:
    zeros = f" with zeros {record.zeros}"
    held = "".join(f" at {name} = {value:g}" for name, value in record.fixed.items())
    if isinstance(record, TariffRecord):
        log_k = f" with log k ~ {record.log_k.formula}" if record.log_k else ""
        return [f" of {record.formula}", zeros, f" by {record.policy or 'row'}", held, log_k]
    return [zeros, f" by {record.method}", held]


def labels(records: Sequence[Record], name: Namer = str) -> list[str]:
    """Name each result so that it differs from the others."""
    return [name(record.model) + which(record, records) for record in records]


def estimates(
    heading: str,
    values: Mapping[str, float],
    errors: Mapping[str, float],
    fixed: Container[str] = (),
    intervals: Mapping[str, tuple[float, float]] | None = None,
) -> Grid:
    """Tabulate parameters with their errors."""
    rows = [
        [name, significant(value), "fixed" if name in fixed else significant(errors.get(name), 3)]
        for name, value in values.items()
    ]
    grid = Grid([heading, "Estimate", "Std. error"], rows)
    if intervals:
        return grid.with_column("95% interval", [interval(*intervals[name]) for name in values])
    return grid


def in_a_line(params: Mapping[str, float], digits: int = 6) -> str:
    """List parameters with their values."""
    return ", ".join(f"{name} {significant(value, digits)}" for name, value in params.items())


def criteria(records: Sequence[Record], name: Namer = str) -> Grid:
    """Tabulate the criteria of results that are sorted by AIC."""
    rows = [
        [label, *map(decimals, (one.loglik, one.aic, one.aic - records[0].aic, one.bic))]
        for label, one in zip(labels(records, name), records, strict=True)
    ]
    return Grid(["Model", "Log-likelihood", "AIC", "Above best", "BIC"], rows)


def criteria_line(record: Record) -> str:
    """State the criteria of one result."""
    aic, bic = decimals(record.aic), decimals(record.bic)
    return f"Log-likelihood {decimals(record.loglik, 3)}, AIC {aic}, BIC {bic}."


def preference(records: Sequence[Record]) -> str:
    """Name the first model, and say how clear its lead in AIC is."""
    best, models = records[0], {(one.model, which(one, records)) for one in records}
    # A fit at a boundary repeats a simpler model, and is no rival to it.
    rivals = [one for one in records[1:] if (one.boundary, which(one, records)) not in models]
    names = [f"the {title(one.model, one.zeros)}{which(one, records)}" for one in rivals]
    text = f"Prefer the {title(best.model, best.zeros)} model{which(best, records)}"
    if not rivals:
        return text + (": no other improves on it." if records[1:] else ".")
    lead = rivals[0].aic - best.aic
    if close := names[: sum(one.aic - best.aic < 2 for one in rivals)]:
        return (
            f"{text}, but only just: {listed(close)} {'lies' if len(close) == 1 else 'lie'} "
            "within 2 of its AIC, which is too close to call."
        )
    text += f": its AIC is {lead:,.1f} below that of the next, {names[0]}, which is a "
    text += "clear lead." if lead >= 10 else "moderate lead."
    if rivals[0] is not records[1]:
        text += " Those listed between them are at a boundary, where they repeat a simpler model."
    return text
