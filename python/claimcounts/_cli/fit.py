"""`claimcounts fit`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from .._base.counts import Counts, with_notes
from .._base.errors import InputError
from .._families import FAMILIES
from . import output
from .options import (
    add_command,
    add_portfolio,
    add_wording,
    assignments,
    chosen_words,
    find_data,
    load,
)

if TYPE_CHECKING:
    from .._results.segments import Result
    from .._show.records import Study

_EXAMPLES = """\
  claimcounts fit thyrion                             compare all models
  claimcounts fit thyrion --model delaporte --json    one model, for a program to read
  claimcounts fit thyrion --model negbin --method mle --method moments --bonus-malus
  claimcounts fit simon --model negbin --zeros truncated
  claimcounts fit policies.xlsx --claims ClaimNb --exposure Years --by Region Cover
  claimcounts fit repeaters.csv --within 2:           only two or more were recorded
  claimcounts fit motor.csv --plot motor.png --report motor.html"""


class _AddMethod(argparse.Action):
    """Keep one method as a name, and several as a list, as `fit` takes them."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        namespace.methods = methods = list(
            dict.fromkeys([*getattr(namespace, "methods", []), values])
        )
        namespace.method = methods if methods[1:] else values


def add_to(commands: Any) -> None:
    """Describe the command."""
    parser = add_command(commands, "fit", run, _EXAMPLES)
    models = ", ".join(FAMILIES)
    parser.add_argument(
        "--model",
        action="append",
        choices=FAMILIES,
        metavar="M",
        help=f"one of {models}. Repeat it to compare some; leave it out to compare all",
    )
    meaning = "mle (default), moments, zero-class, ruohonen, simon or zamani-ismail; repeatable"
    parser.add_argument("--method", action=_AddMethod, default="mle", metavar="M", help=meaning)
    meaning = "fix a parameter; needs exactly one --model"
    parser.add_argument("--fixed", action="append", metavar="NAME=VALUE", help=meaning)
    add_portfolio(parser, by=True)
    parser.add_argument("--brief", action="store_true", help="with --by, print only the overview")
    meaning = "also print a bonus-malus table of premium factors"
    parser.add_argument("--bonus-malus", action="store_true", help=meaning)
    output.add_options(parser)
    add_wording(parser)


def run(options: argparse.Namespace) -> int:
    """Fit a claim count distribution to a portfolio, or compare several."""
    from .._results.fit import study_of
    from .._results.segments import fit_each, name_of, view_of_segments
    from .._show import fit_page

    find_data(options)
    output.check_paths(options, options.data)
    if options.fixed and len(options.model or []) != 1:
        raise InputError("--fixed needs exactly one --model")
    data = load(options)
    with_intervals = bool(options.report)  # the report has computed them, so the text has them too
    studies: dict[str | None, Study]
    if isinstance(data, Counts):
        studies = {None: study_of(_fit(data, options))}
        view = fit_page.view(studies[None], with_intervals)
    else:
        results, skipped, notes = fit_each(data, lambda counts: _fit(counts, options))
        brief = options.brief and not options.json
        view = view_of_segments(results, options.by, notes, skipped, brief, with_intervals)
        studies = {name_of(key): study_of(result) for key, result in results.items()}
    if options.bonus_malus:
        view = fit_page.with_premiums(view, studies)
    output.present(view, options)
    return 0


def _fit(counts: Counts, options: argparse.Namespace) -> Result:
    from .._results.fitting import compare, fit

    counts = with_notes(counts, counts.notes, chosen_words(options, counts.words))
    zeros = options.zeros or "observed"
    if options.model and len(options.model) == 1:
        fixed = assignments(options.fixed, "--fixed")
        return fit(counts, options.model[0], options.method, zeros, fixed, within=options.within)
    return compare(counts, options.model, method=options.method, zeros=zeros, within=options.within)
