"""From the surveys of all parts of the data to one recipe."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from ..._base.errors import InputError
from ..._base.expressions import backticked
from ..._reading import Labels, Records
from .kinds import terms_of
from .kinds.number import few_codes
from .recipe import Recipe
from .survey import TermSurvey
from .terms import Formula, names_read_apart, naming_overdispersion
from .variables import Cell, key_of, require_few


def formula_of_factors(records: Records, columns: Sequence[str]) -> str:
    """Add up some columns, with those that look like the codes of levels in C()."""
    terms = []
    for name in dict.fromkeys(columns):
        values = records.column(name)
        codes = None if isinstance(values, Labels) else few_codes(values)
        term = backticked(name)
        terms.append(f"C({term})" if codes and codes != {0, 1} else term)
    return f"~ {' + '.join(terms)}"


def learn(formula: Formula, surveys: Sequence[TermSurvey]) -> tuple[Recipe, list[str]]:
    """Have each term learn from its tallies; give notes on what the user may not have meant."""
    first = surveys[0]
    for other in surveys:
        for column in other.with_levels ^ first.with_levels:
            raise InputError(f"{column} holds numbers in some partitions, and text in others")
    learned = terms_of(formula.terms, first.with_levels)
    for product, term in learned.items():  # the main effects first, as interactions build on them
        exposure = Counter[Cell]()
        for part in surveys:
            exposure.update(part.exposure.get(term.factors, {}))
        require_few(len(exposure), key_of(term.factors), term.most_levels)
        term.learn([part.tallies[product] for part in surveys], exposure)
    main_effects = [learned[node,] for node in formula.variables]
    notes = [note for term in main_effects for note in term.notes(main_effects)]
    recipe = Recipe.of(formula, learned, max(part.longest_exposure for part in surveys))
    if formula.overdispersion:
        with naming_overdispersion():
            inner = [part.overdispersion for part in surveys if part.overdispersion]
            recipe = recipe.with_overdispersion(learn(formula.overdispersion, inner)[0])
    return recipe, [*names_read_apart(formula, first.header), *notes]
