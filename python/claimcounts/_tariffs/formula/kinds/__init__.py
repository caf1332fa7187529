"""The kinds of term. A new one is a subclass of `Term` in a file here, and an entry in `KINDS`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence

from ...._base.expressions import Node
from ..variables import Product
from .bands import Bands
from .credible import Credible
from .factor import Factor
from .interaction import Interaction
from .number import Clipped, Exponential, Logarithm, Number, Root
from .offset import Offset
from .smooth import Smooth
from .spline import Spline
from .term import Term

KINDS: dict[str, type[Term]] = {
    kind.function: kind
    for kind in (
        Factor,
        Logarithm,
        Exponential,
        Root,
        Clipped,
        Bands,
        Spline,
        Credible,
        Smooth,
        Number,
        Offset,
    )
}


def main_effect(node: Node, has_levels: bool) -> Term:
    """Make the term of one variable. Only for a bare column does `has_levels` decide its kind."""
    if node.kind == "call":
        return KINDS[node.value].of(node)
    return Factor(node) if has_levels else Number(node)


def terms_of(products: Sequence[Product], with_levels: Collection[Node]) -> dict[Product, Term]:
    """Make a term for each variable in some products, and then one for each interaction."""
    nodes = dict.fromkeys(node for product in products for node in product)
    terms: dict[Product, Term] = {(node,): main_effect(node, node in with_levels) for node in nodes}
    times = Counter(term.title for term in terms.values())
    for term in terms.values():
        if times[term.title] > 1:  # bands(age, ...) is called age, unless age is there too
            term.title = term.key
    for product in products:
        if len(product) > 1:
            terms[product] = Interaction([terms[node,] for node in product])
    return terms
