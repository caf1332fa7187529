"""`claimcounts regress`."""

from __future__ import annotations

import argparse
import os
import shlex
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .._base.errors import InputError
from .._base.validate import as_fraction, as_integer, one_of
from .._families import rate_families
from .._typeset.text import printable
from . import output
from .options import (
    DROPS,
    add_command,
    add_drops,
    add_row_options,
    add_validation_options,
    add_wording,
    assignments,
    chosen_words,
    load_competitor,
    row_options,
    values_of,
)

if TYPE_CHECKING:
    from .._reading import Records
    from .._results.tariffs import Tariffs
    from .._tariff.forecasts import Rival
    from .._tariff.model import FittedModel

_EXAMPLES = """\
  claimcounts regress motor.csv --factors Zone Bonus Make      compare all models
  claimcounts regress motor.csv --model negbin --save tariff.json --report tariff.html \\
      --formula "Claims ~ C(Zone) + bands(Age, [25, 65]) + log(Power)"
  claimcounts regress motor.csv --auto Age Zone Postcode       choose the terms
  claimcounts regress roads.csv --formula "Crashes ~ log(AADT)" --exposure "Length * Years"
  claimcounts regress motor.csv --factors Zone Make --folds 5  5-fold cross-validation
  claimcounts regress years.csv --factors Usage --policy ID    several rows for each policy

formulas: a + b, a:b for an interaction, a*b for all three, `awkward name`, and the functions
C(x), C(x, base="A"), log(x), sqrt(x), clip(x, low, high), bands(x, [cuts]), spline(x, df), I(x),
exp(x), offset(x), credible(x), credible(a:b), credible(a/b), left(code, n), years(date), smooth(x),
smooth(x, shape="increasing"), smooth(x, y). credible is a random effect, and smooth is a
penalised spline, which shape makes monotone."""


def add_to(commands: Any) -> None:
    """Describe the command."""
    parser = add_command(commands, "regress", run, _EXAMPLES)
    add = parser.add_argument
    add("data", metavar="FILE", help="a file, or - for standard input")
    terms = parser.add_mutually_exclusive_group(required=True)
    terms.add_argument("--formula", metavar="F", help='such as "claims ~ zone + log(power)"')
    for flag, meaning in {
        "--factors": "fit main effects; a column of text, or of few whole numbers, is categorical",
        "--auto": "choose the terms from these columns; without --model, the tariff is balanced",
    }.items():
        terms.add_argument(flag, action="extend", nargs="+", metavar="COL", help=meaning)
    add(
        "--model",
        action="append",
        metavar="M",
        help=f"one of {', '.join(rate_families())}. Repeat it to compare some; leave it out to "
        "compare all",
    )
    meaning = "fit a zero-truncated or a zero-inflated model"
    add("--zeros", choices=["observed", "truncated", "inflated"], default="observed", help=meaning)
    meaning = "fix a coefficient or a parameter, such as 'zone[city]=0.4' or r=2; may be repeated"
    add("--fixed", action="append", metavar="NAME=VALUE", help=meaning)
    meaning = 'the terms of a model for the log of the overdispersion k, such as "log(Length)"'
    add("--overdispersion", metavar="TERMS", help=meaning)
    meaning = "a plan or a tariff for the terms to correct; or a column to add to the log rate"
    add("--offset", metavar="FILE|COL", help=meaning)
    meaning = "use the Poisson fit's means in every model, so that they match the total claims"
    add("--balance", action="store_true", default=None, help=meaning)
    add("--robust", action="store_true", help="use robust (sandwich) standard errors")
    add("--cluster", metavar="COL", help="use standard errors clustered by this column")
    add("--tests", action="store_true", help="test each term; --report does so too")
    add("--held-out", metavar="FILE|SHARE", help="score a test file, or a share such as 0.2")
    add("--workers", type=int, metavar="N", help="threads (default: one per processor)")
    output.add_options(parser)
    add("--save", metavar="OUT.json", help="save the best tariff, for predict, export and more")
    group = parser.add_argument_group("validation", "Validate the best tariff out of sample.")
    meaning = "run N-fold cross-validation, with all the rows of a policy in the same fold"
    group.add_argument("--folds", type=int, metavar="N", help=meaning)
    group.add_argument("--seed", type=int, default=0, help="the seed of the folds (default: 0)")
    add_validation_options(group)
    add_drops(group := add_row_options(parser))
    meaning = "refuse a missing rating factor, or make it a level (the default with --auto)"
    group.add_argument("--missing", choices=["refuse", "level"], help=meaning)
    add_wording(parser)


def run(options: argparse.Namespace) -> int:
    """Fit a tariff: a claim frequency GLM, GAM or mixed model of rating factors."""
    from .._formula.spec import formula_of_factors
    from .._results.auto import auto_tariffs
    from .._results.regress import regress, with_inputs
    from .._results.tariff import fitted_model_of
    from .._results.tariffs import view_of_tariffs
    from .._tariff import file as tariff_file

    output.check_paths(options, options.data, options.held_out, options.offset)
    if options.save is not None:
        tariff_file.check_name(options.save)
    known = rate_families()
    models = [one_of(model, known, "model") for model in options.model or known]
    held_out, fixed = _held_out(options.held_out), assignments(options.fixed, "--fixed")
    against = load_competitor(options)
    offset = with_inputs(None, values_of(options, "offset"))[1]["offset"]
    rows = _read(options, _validated_columns(options, against), offset)
    words = chosen_words(options, rows.words)
    passed = values_of(
        options, "zeros", "missing", *DROPS, "workers", "robust", "cluster", "balance"
    )
    passed |= {"fixed": fixed, "overdispersion": options.overdispersion, "offset": offset}
    if options.auto:
        claims = options.claims and rows.roles["claims"]
        fits = auto_tariffs(rows, options.auto, claims, passed | {"model": options.model})
    else:
        given = {name: value for name, value in passed.items() if value is not None}
        fits = regress(
            options.formula or formula_of_factors(rows, options.factors), rows, models, **given
        )
    scores = [] if held_out is None else _held_out_scores(fits, held_out, options)
    saved = {options.save: tariff_file.content(fitted_model_of(fits.best))} if options.save else {}
    view = view_of_tariffs(
        fits,
        words=words,
        scores=scores,
        thorough=True,
        term_tests=options.tests or bool(options.report),
        advice=bool(options.factors),
    )
    if options.folds is not None:
        from .._results.validation import findings_of
        from .._show.validation import after

        best, draw = fitted_model_of(fits.best), (options.folds, options.seed)
        found = findings_of(best, None, against, options.by, options.level, {}, *draw)
        view = after(view, found._replace(words=words))
    if options.auto:
        command, fields = _command_for(fitted_model_of(fits.best), options), view.fields
        view = replace(view, fields=lambda: {**fields(), "command": command})
    output.present(view, options, saved)
    if options.auto and not options.json:
        print(f"\nThis command fits the same tariff, and can be edited:\n{printable(command)}")
    return 0


def _command_for(best: FittedModel, options: argparse.Namespace) -> str:
    """Return the call with --formula that reproduces a tariff of --auto."""
    from .._reading.names import POLICIES, exposure_rank, fold

    fit, formula, roles = best.estimate, best.spec.formula, best.data_summary.roles
    flags = {"formula": formula.text, "model": fit.model, "balance": fit.scale is not None}
    flags |= row_options(options, *DROPS, "robust", "cluster", "offset")
    flags["zeros"] = fit.zeros != "observed" and fit.zeros
    flags["missing"] = bool(best.spec.missing_levels) and "level"
    flags["overdispersion"] = fit.overdispersion and options.overdispersion
    for name in set(options.auto) - set(formula.columns):  # it must not be taken for a role now
        if exposure_rank(name) is not None:
            flags["exposure"] = options.exposure or roles.get("exposure", "none")
        if any(fold(name) in names for names in POLICIES):
            flags["weights"] = options.weights or roles.get("weights", "none")
    words = ["claimcounts", "regress", options.data]
    for name, value in [*flags.items(), *(("fixed", f"{n}={v!r}") for n, v in best.fixed.items())]:
        if value:
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    return shlex.join(words)


def _validated_columns(options: argparse.Namespace, against: Rival) -> list[str]:
    """Check the flags of a cross-validation, and return the other columns that it needs."""
    if options.folds is None:
        if options.by or against:
            raise InputError("--by and --against belong to a validation: add --folds 5")
        return []
    from .._tariff.forecasts import other_columns

    as_integer(options.folds, "--folds", 2)
    as_fraction(options.level, "--level")
    return other_columns(options.by, against)


def _read(options: argparse.Namespace, spare: list[str], offset: Any) -> Records:
    """Return the columns that the flags name, and the `spare` ones too."""
    from .._formula.parser import parse_formula
    from .._reading import read_records
    from .._results.regress import with_offset

    columns, claims = options.factors or options.auto, options.claims
    if options.formula is not None:
        formula = parse_formula(options.formula)
        if formula.response and claims not in (None, formula.response):
            raise InputError(f"the formula counts {formula.response}, and --claims says {claims}")
        columns, claims = formula.columns, formula.response or claims
    columns = [*columns, *with_offset(parse_formula("~ 1"), offset).columns]
    log_k = parse_formula("~ 1", options.overdispersion).columns
    wanted = list(dict.fromkeys([*columns, *log_k, *filter(None, [options.cluster])]))
    reading = row_options(options)
    if options.cluster is not None and options.policy is None:
        reading["policy"] = "none"  # the clustered standard errors allow for dependent rows
    reading["may_be_exposure"] = set(log_k) - set(columns)
    return read_records(options.data, wanted, spare=spare, claims=claims, **reading)


def _held_out(choice: str | None) -> str | float | None:
    """Return what --held-out names: a file, or a share of the rows."""
    if choice is None or os.path.exists(choice):
        return choice
    try:
        return float(choice)
    except ValueError:
        raise InputError(f"--held-out takes a share or a file; there is no file {choice}") from None


def _held_out_scores(
    fits: Tariffs, held_out: str | float, options: argparse.Namespace
) -> list[Any]:
    reading = values_of(options, *DROPS, "decimal", "encoding")
    try:
        return [fit.held_out(held_out, **reading) for fit in fits]
    except InputError as error:
        raise InputError(f"--held-out: {error}") from None
