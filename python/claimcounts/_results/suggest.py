"""The entry to choosing a formula."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from typing import Any

from .._base.errors import InputError
from .._base.expressions import backticked
from .._base.validate import one_of
from .._base.wording import flag, quoted
from .._reading.names import CLAIMS, fold
from .._tariffs.formula.sample import usable_rows
from .._tariffs.formula.terms import parse_formula
from .._tariffs.solver.law import ZEROS
from .._tariffs.suggestion import suggested_formula
from .regress import regress, row_options


def suggest(data: Any, columns: Iterable[str], claims: str | None = None, **options: Any) -> str:
    """Choose a formula for some rating factors.

    Each column gets a plain, credible or smooth term. Then up to eight pairs of columns get a
    surface, if each raises the marginal likelihood by more than chance would.

    Parameters
    ----------
    data : path, data frame or dict of columns
    columns : list of str
        The rating factors.
    claims : str, optional
        The column of claims, which is sought as in `read` if it is not given.
    **options
        As for `regress`. The choice always allows for overdispersion, so ``model``, ``fixed``,
        ``overdispersion`` and ``robust`` do not change it.

    Returns
    -------
    str
        A formula to read, edit and pass to `regress`.

    Raises
    ------
    InputError
        If the columns or the data cannot be used.
    """
    is_list = isinstance(columns, Iterable) and not isinstance(columns, str)
    names: list[Any] = list(columns) if is_list else [columns]
    if not names or not all(isinstance(name, str) for name in [*names, claims or ""]):
        raise InputError(
            f'suggest takes names of columns, as in ["age", "zone"], claims="n"; not {columns!r}'
        )
    names = list(dict.fromkeys(names))
    left = "" if claims is None else backticked(claims)
    formula = parse_formula(f"{left} ~ {' + '.join(map(backticked, names))}")
    for name in options.keys() - inspect.signature(regress).parameters.keys():
        raise TypeError(f"suggest() got an unexpected keyword argument {name!r}")
    zeros = one_of(options.get("zeros", "observed"), ZEROS, "treatment of zeros")
    chosen = row_options(formula.response, **options)
    rows = usable_rows(formula, data, chosen)
    if claims is None:
        _refuse_listed_claims(names, rows.whole.roles["claims"])
    return suggested_formula(names, rows, zeros, chosen)


def _refuse_listed_claims(names: list[str], found: str) -> None:
    """Refuse a list of all the columns, which leaves the role of claims to a poorer name."""
    if fold(found) not in CLAIMS[0] and (listed := [n for n in names if fold(n) in CLAIMS[0]]):
        raise InputError(
            f"{quoted(listed[0])} is among the rating factors, and seems to hold the claims. Leave "
            f"it out, or name the claims with {flag('claims', 'COLUMN')}."
        )
