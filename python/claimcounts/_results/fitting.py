"""`fit` and `compare`, which fit distributions to a portfolio without rating factors."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack, overload

from .. import datasets
from .._base.counts import Counts, require_counts
from .._base.errors import FitError, InputError
from .._base.keywords import FileOptions, FitOptions
from .._base.validate import one_of
from .._base.warning import warn
from .._families import FAMILIES
from .._one_rate.estimation.entry import estimate, methods_of
from .._one_rate.estimation.request import ZEROS, check_request
from .._one_rate.inference.goodness import may_be_cut
from .base import try_each
from .fit import Comparison, Fit, estimate_of

if TYPE_CHECKING:
    from .tariff import Tariff
    from .tariffs import Tariffs

Range = tuple[int | None, int | None]
Names = list[str] | tuple[str, ...]
_FILE_OPTIONS = {*FileOptions.__optional_keys__, "progress"}


@overload
def fit(
    counts: Any,
    model: str,
    method: str = ...,
    zeros: str = ...,
    fixed: Mapping[str, float] | None = ...,
    *,
    within: Range | None = ...,
    **options: Unpack[FitOptions],
) -> Fit: ...
@overload
def fit(
    counts: Any,
    model: Names,
    method: str | Names = ...,
    zeros: str = ...,
    *,
    within: Range | None = ...,
    **options: Unpack[FitOptions],
) -> Comparison: ...
@overload
def fit(
    counts: Any,
    model: str,
    method: Names,
    zeros: str = ...,
    *,
    within: Range | None = ...,
    **options: Unpack[FitOptions],
) -> Comparison: ...
def fit(
    counts: Any,
    model: str | Names,
    method: str | Names = "mle",
    zeros: str = "observed",
    fixed: Mapping[str, float] | None = None,
    *,
    within: Range | None = None,
    **options: Unpack[FitOptions],
) -> Fit | Comparison:
    """Fit a claim count distribution to a portfolio.

    Parameters
    ----------
    counts : Counts, path, data frame or dict of columns
        The portfolio, or the name of one of the `datasets` if no file has that name. With
        exposures, the parameters are for one unit of exposure.
    model : str or list of str
        ``"poisson"``, ``"geometric"``, ``"negbin"``, ``"pig"``, ``"nb-lindley"`` or
        ``"delaporte"``. A list gives what `compare` does.
    method : str or list of str
        ``"mle"`` or ``"moments"``. The negative binomial also has ``"ruohonen"`` and ``"simon"``,
        the Delaporte ``"ruohonen"`` and ``"zero-class"``, and the negative binomial-Lindley
        ``"zamani-ismail"``. Only ``"mle"`` takes exposures, bands, an open class, a range,
        inflated zeros or fixed parameters. A list compares the methods.
    zeros : str
        ``"observed"`` uses all policies. ``"truncated"`` fits a zero-truncated model, without the
        claim-free policies. ``"distorted"`` gives their class its own weight, 1 + ``delta``.
        ``"inflated"`` fits a zero-inflated model, in which the share ``inflation`` never claims.
    fixed : mapping, optional
        The parameters to fix, such as ``{"r": 2}``.
    within : (int, int), optional
        Only counts in this closed range could be observed. None leaves an end open. Policies
        outside the range are set aside, with a note.
    **options
        For a path or a frame, the keywords of `read`, such as `claims` and `exposure`. As in
        `regress`, the column of `policies` may be given as `weights`.

    Returns
    -------
    Fit or Comparison
        A list of models or of methods gives a `Comparison`.

    Raises
    ------
    InputError
        If an argument cannot be used.
    FitError
        If the method has no solution. A maximum at a boundary is not an error.

    Examples
    --------
    >>> fit = cc.fit(cc.Counts([7840, 1317, 239, 42, 14, 4, 4, 1]), "negbin")
    >>> round(fit.params["r"], 3), round(fit.params["mu"], 3)
    (0.702, 0.214)
    """
    if isinstance(model, list | tuple) or isinstance(method, list | tuple):
        if fixed:
            raise InputError("fixed needs one model and one method; compare() ranks separate fits")
        portfolio = _portfolio(counts, zeros, within, options)
        return compare(portfolio, model, method=method, zeros=zeros, within=within)
    request = check_request(model, zeros, fixed, within)
    if options or not isinstance(counts, Counts):
        counts = _portfolio(counts, zeros, within, options)
    found = estimate(counts, request, method)
    result = Fit(counts, found, zeros, within)
    if within or may_be_cut(found):  # no other fit has a warning, and notes take far longer than it
        warn(*(note for note in result.notes if note not in counts.notes))
    return result


@overload
def compare(counts: Sequence[Tariff], models: Iterable[str] | None = None) -> Tariffs: ...
@overload
def compare(
    counts: Any,
    models: Iterable[str] | None = None,
    *,
    method: str | Names = "mle",
    zeros: str = "observed",
    within: Range | None = None,
    **options: Unpack[FitOptions],
) -> Comparison: ...
def compare(
    counts: Any,
    models: Iterable[str] | None = None,
    *,
    method: str | Names = "mle",
    zeros: str = "observed",
    within: Range | None = None,
    **options: Unpack[FitOptions],
) -> Comparison | Tariffs:
    """Fit several models, and rank them by AIC.

    Parameters
    ----------
    counts : Counts, path or data frame; or list of Fit, or of Tariff
        The portfolio, as for `fit`. A list of results for the same data is only ranked.
    models : iterable of str, optional
        The models' names; all by default. A model that cannot take these data is left out, with a
        note. From a list of results, only those of these models are kept.
    method, zeros, within, **options
        As for `fit`. Results are not fitted again, so they must agree with any that is given.

    Returns
    -------
    Comparison or Tariffs

    Examples
    --------
    >>> [fit.model for fit in cc.compare("thyrion", ["poisson", "negbin", "pig"])]
    ['pig', 'negbin', 'poisson']
    """
    one_of(zeros, ZEROS, "treatment of zeros")
    chosen = FAMILIES if models is None else [models] if isinstance(models, str) else models
    names = list(dict.fromkeys(one_of(name, FAMILIES, "model") for name in chosen))
    if not names:
        raise InputError("there is no model to compare")
    if isinstance(counts, Sequence) and any(hasattr(one, "aic") for one in counts):
        asked = {"method": (method, "mle"), "zeros": (zeros, "observed"), "within": (within, None)}
        given = {name: value for name, (value, usual) in asked.items() if value != usual}
        return _ranked(counts, None if models is None else names, given | options)
    wanted = _wanted_fits(names, method if isinstance(method, list | tuple) else [method])
    counts = _portfolio(counts, zeros, within, options)

    def fit_one(label: str) -> Fit:
        name, how = wanted[label]
        found = estimate(counts, check_request(name, zeros, None, within), how)
        return Fit(counts, found, zeros, within)

    # If no model has a fit, the reason should come from one that has the method.
    able = next(label for label, (name, how) in wanted.items() if how in methods_of(name))
    result = Comparison(*try_each(wanted, fit_one, (FitError, InputError), able))
    if within or may_be_cut(estimate_of(result.best)):
        warn(*(note for note in result.notes if note not in counts.notes))
    return result


def _wanted_fits(models: list[str], methods: Names) -> dict[str, tuple[str, str]]:
    """Return each model with those of the methods that it has, by a label for the notes."""
    known = dict.fromkeys(method for model in models for method in methods_of(model))
    asked = list(dict.fromkeys(one_of(method, known, "method") for method in methods))
    if not asked:
        raise InputError("there is no method to compare")
    wanted = {}
    for model in models:
        # A model that has none of them is tried all the same, to be left out with the reason.
        for method in [each for each in asked if each in methods_of(model)] or asked[:1]:
            wanted[f"{model} by {method}" if asked[1:] else model] = model, method
    return wanted


def _ranked(
    results: Sequence[Any], models: list[str] | None, given: Mapping[str, Any]
) -> Comparison | Tariffs:
    """Return the ranking of fitted results, if they agree with the `given` options."""
    kind: Any = Comparison
    if not all(isinstance(one, Fit) for one in results):
        from .tariffs import Tariff, Tariffs  # a fit alone does not pay for importing regression

        if not all(isinstance(one, Tariff) for one in results):
            kinds = " and ".join(sorted({type(one).__name__ for one in results}))
            raise InputError(f"compare takes results of fit(), or of regress(); not {kinds}")
        kind = Tariffs
    if models is not None:
        present = dict.fromkeys(one.model for one in results)
        for name in models:
            if name not in present:
                raise InputError(f"there is no {name} among these results: {', '.join(present)}")
        results = [one for one in results if one.model in models]
    for name, value in given.items():
        wanted = (
            check_request("poisson", "observed", None, value).within if name == "within" else value
        )
        if any(getattr(one, name, None) != wanted for one in results):
            raise InputError(
                f"these results were not all fitted with {name}={value!r}, and compare only ranks "
                "them. Give it to fit() or regress() instead."
            )
    return kind(results)


def _portfolio(data: Any, zeros: str, within: Range | None, options: FitOptions) -> Counts:
    """Return the data as Counts: read from a file, grouped from a frame's rows, or as they are."""
    for name in options.keys() - FitOptions.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {name!r}")
    if isinstance(data, str) and data in datasets.names() and not os.path.isfile(data):
        for name in sorted(options.keys() - {"open_last"}):
            raise InputError(f"{name} is for a file or a frame; {data} is a data set")
        counts = datasets.load(data)
        return Counts(counts.table, open_last=True) if options.get("open_last") else counts
    is_path = isinstance(data, str | os.PathLike)
    # The values of a table such as {"0": 90, "1+": 10} have no length.
    is_columns = isinstance(data, Mapping) and any(hasattr(v, "__len__") for v in data.values())
    if not (is_path or is_columns or hasattr(type(data), "columns")):
        if options and isinstance(data, Counts):
            raise InputError(f"{min(options)} is for a file or a frame; Counts have been read")
        return require_counts(data)
    from .._reading import read, tabulate

    if "weights" in options:
        if "policies" in options:
            raise InputError("weights and policies name the same column; give one of them")
        options["policies"] = options.pop("weights")
    if not is_path:
        for name in options.keys() & _FILE_OPTIONS:
            raise InputError(f"{name} is for a file, not for a frame")
    reader: Any = read if is_path else tabulate
    # The default says nothing of the zeros, so the reader still warns of a table that lacks them.
    return reader(data, zeros=None if zeros == "observed" else zeros, within=within, **options)
