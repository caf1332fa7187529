"""The arguments that several commands share, and the data that they name."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from .. import datasets
from .._base.counts import Counts
from .._base.errors import InputError
from .._base.words import Words
from .._one_rate.estimation.request import ZEROS
from .._typeset.blocks import plural, singular
from .output import check_paths

if TYPE_CHECKING:
    from .._reading import Segments
    from .._tariff.forecasts import Rival

FORMAT = ("decimal", "encoding", "sheet")  # how a file is written
DROPS = ("drop_zero_exposure", "drop_missing")
_FILE_OPTIONS = ("claims", "policies", "exposure", "by", "layout", *DROPS)


class _StoreOnce(argparse.Action):
    """Store a flag's value, and refuse a second one, which would silently replace the first."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        given = vars(namespace).setdefault("given", {})
        if given.setdefault(self.dest, values) != values:
            hint = ' For a product, write --exposure "A * B".' if flag == "--exposure" else ""
            parser.error(f"{flag} is given twice, as {given[self.dest]!r} and as {values!r}.{hint}")
        setattr(namespace, self.dest, values)


def add_command(
    commands: Any, name: str, run: Callable[[argparse.Namespace], int], examples: str
) -> argparse.ArgumentParser:
    """Add a command, described by the docstring of the function that runs it."""
    summary = run.__doc__ or ""
    parser = commands.add_parser(
        name,
        help=summary[:1].lower() + summary[1:-1],
        description=summary,
        epilog=f"examples:\n{examples}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # an abbreviation would stop working when a flag is added
    )
    for action in (None, "store"):
        parser.register("action", action, _StoreOnce)
    parser.set_defaults(run=run)
    return parser


def add_file_options(parser: argparse.ArgumentParser) -> Any:
    """Add the options for any file with claims and exposures, and return their group."""
    group = parser.add_argument_group(
        "reading a file",
        "Common names are recognised. COL is a name, or a position from 1.",
    )
    group.add_argument("--claims", metavar="COL", help="the column of claims")
    meaning = 'a column, arithmetic such as "Days / 365" or "End - Start", or none'
    group.add_argument("--exposure", metavar="COL", help=meaning)
    add_format(group)
    return group


def add_format(group: Any) -> None:
    """Add the options that say how a file is written."""
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="decimal mark: . or ,")
    group.add_argument("--encoding", metavar="NAME", help="the code page, such as cp1250")
    group.add_argument("--sheet", help="a workbook's sheet, by name or position")


def add_portfolio(
    parser: argparse.ArgumentParser, zeros: Sequence[str] = ZEROS, by: bool = False
) -> None:
    """Add the arguments that name a portfolio, or with `by` its segments."""
    data = parser.add_argument(
        "data", metavar="FILE|DATASET", help="a file, - for standard input, or a data set"
    )
    data.required = not by  # --by takes any number of words, and so may take this one too
    meaning = "fit a zero-truncated or otherwise zero-modified model"
    parser.add_argument("--zeros", choices=zeros, help=meaning)
    meaning = "only counts in this range could be observed, such as 2: or :3"
    parser.add_argument("--within", type=_count_range, metavar="LOW:HIGH", help=meaning)
    group = add_file_options(parser)
    meaning = "the column with the number of policies in each row, or none"
    group.add_argument("--policies", "--weights", metavar="COL", help=meaning)
    group.add_argument("--layout", choices=["table", "policies"], help="what a single column holds")
    group.add_argument("--open-last", action="store_true", help='the last class means "or more"')
    add_drops(group)
    if by:
        meaning = "fit each value of this column, or each combination of several, and compare them"
        group.add_argument("--by", action="extend", nargs="+", metavar="COL", help=meaning)


def add_drops(group: Any) -> None:
    """Add the flags that leave out rows which would be refused."""
    add = partial(group.add_argument, action="store_true")
    add("--drop-zero-exposure", help="leave out rows with claims but no exposure")
    add("--drop-missing", help="leave out rows with missing values")


def add_unseen(parser: argparse.ArgumentParser) -> None:
    """Add the flag that prices new levels."""
    meaning = "refuse a new level of a factor (default), or give it the average relativity"
    parser.add_argument("--unseen", choices=["refuse", "average"], default="refuse", help=meaning)


def add_row_options(parser: argparse.ArgumentParser, as_fitted: bool = False) -> Any:
    """Add the options that name a regression's columns, and return their group."""
    group = add_file_options(parser)
    if as_fitted:
        group.description = "By default, the columns have the same names as in the fit."
    meaning = "the column of frequency weights, or none"
    group.add_argument("--weights", "--policies", metavar="COL", help=meaning)
    group.add_argument("--policy", metavar="COL", help="the column that identifies each policy")
    return group


def find_data(options: argparse.Namespace) -> None:
    """Set `options.data` where --by has taken the file's name, as in `--by zone motor.csv`."""
    if options.data is None:
        if len(options.by or ()) < 2:
            raise InputError("name a FILE or a DATASET to fit")
        options.data = next(filter(os.path.isfile, reversed(options.by)), options.by[-1])
        options.by.remove(options.data)


def add_validation_options(parser: Any) -> None:
    """Add --against, --by and --level."""
    add = parser.add_argument
    meaning = "compare with another tariff, a rating plan, or a column of rates"
    add("--against", metavar="TARIFF.json|COL", help=meaning)
    meaning = "compare actual with expected claims by these columns, which may be any in the file"
    add("--by", action="extend", nargs="+", default=[], metavar="COL", help=meaning)
    add("--level", type=float, default=0.95, help="the confidence level (default: 0.95)")


def load_competitor(options: argparse.Namespace) -> Rival:
    """Return the tariff or plan whose file --against names, or else a column's name."""
    from .._results.impact import PLAN_SUFFIXES
    from .._tariff import file as tariff_file

    choice = options.against
    if choice is None or not choice.lower().endswith(PLAN_SUFFIXES):
        return choice
    if not os.path.exists(choice):
        raise InputError(f"--against takes a saved tariff or a column; there is no file {choice}")
    check_paths(options, choice)
    return tariff_file.read_tariff_or_plan(choice)


def add_wording(parser: argparse.ArgumentParser) -> None:
    """Add the options that name things in the tables and in the HTML report."""
    group = parser.add_argument_group("wording", "By default the words follow the columns' names.")
    group.add_argument("--title", metavar="TEXT", help="the heading of the HTML report")
    meaning = "the words for claim and policy, such as: crash site, or: fall child/children"
    group.add_argument("--words", nargs=2, metavar=("CLAIM", "POLICY"), help=meaning)
    group.add_argument("--unit", metavar="NOUN", help="one unit of exposure, such as mile-year")


def chosen_words(options: argparse.Namespace, found: Words) -> Words:
    """Return the words `found` in the data, replaced by any that --words and --unit give."""
    if options.words:
        (claim, claims), (policy, policies) = (_both_forms(w, "--words") for w in options.words)
        found = Words(claim, claims, policy, policies, found.unit)
    if options.unit is not None:
        found = found._replace(unit=_both_forms(options.unit, "--unit")[0])
    return found


def _both_forms(noun: str, flag: str) -> list[str]:
    """Return the singular and the plural of a noun, whichever was written."""
    forms = [form.strip() for form in (noun.split("/") if flag == "--words" else [noun])]
    if len(forms) > 2 or not all(forms):
        raise InputError(f"{flag} takes a noun, not {noun!r}")
    return forms if forms[1:] else [singular(forms[0]), plural(singular(forms[0]))]


def values_of(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the named options as keyword arguments."""
    return {name: getattr(options, name) for name in names}


def row_options(options: argparse.Namespace, *others: str) -> dict[str, Any]:
    """Return the options of `add_row_options` except --claims, and any `others`."""
    return values_of(options, "exposure", "weights", "policy", *FORMAT, *others)


def load(options: argparse.Namespace) -> Counts | Segments:
    """Return the portfolio, or its segments. A file comes before a data set of the same name."""
    given = {name: getattr(options, name, None) for name in (*_FILE_OPTIONS, *FORMAT)}
    if options.data in datasets.names() and not os.path.isfile(options.data):
        for name, value in given.items():
            if value:
                raise InputError(
                    f"--{name.replace('_', '-')} is for files; {options.data} is a data set"
                )
        counts = datasets.load(options.data)
        return Counts(counts.table, open_last=True) if options.open_last else counts
    if options.data != "-" and not os.path.exists(options.data):
        raise InputError(
            f"there is no file {options.data}, and no such data set ({', '.join(datasets.names())})"
        )
    from .._reading import read

    arguments: dict[str, Any] = {name: value for name, value in given.items() if value}
    if len(arguments.get("by", ())) == 1:  # its keys are then names, not tuples
        (arguments["by"],) = arguments["by"]
    arguments["within"] = options.within
    return read(options.data, zeros=options.zeros, open_last=options.open_last, **arguments)


def load_whole(options: argparse.Namespace) -> Counts:
    """Read the portfolio for a command that has no --by."""
    counts = load(options)
    assert isinstance(counts, Counts)
    return counts


def _count_range(text: str) -> tuple[int | None, int | None]:
    """Parse LOW:HIGH, either of which may be left out."""
    if not (found := re.fullmatch(r"([0-9]{1,15})?:([0-9]{1,15})?", text.replace(" ", ""))):
        raise argparse.ArgumentTypeError(f"{text!r} is no range of counts, such as 2:, :3 or 1:5")
    low, high = (None if end is None else int(end) for end in found.groups())
    return low, high


def _split_at_commas(words: list[str]) -> list[str]:
    """Split words at their commas, but not inside the brackets of a name like spline(x, 3)[2]."""
    found: list[str] = []
    for word in words:
        first, *pieces = word.split(",")
        found.append(first)
        for piece in pieces:
            if sum(map(found[-1].count, "([")) > sum(map(found[-1].count, ")]")):
                found[-1] += f",{piece}"
            else:
                found.append(piece)
    return found


def assignments(words: list[str] | None, flag: str) -> dict[str, float] | None:
    """Parse NAME=VALUE words, given apart or joined by commas."""
    values: dict[str, float] = {}
    for word in _split_at_commas(words or []):
        name, _, value = (part.strip() for part in word.rpartition("="))
        if name in values:
            raise InputError(f"{flag} gives {name} twice")
        try:
            values[name] = float(value if name else "")
        except ValueError:
            raise InputError(f"{flag} takes NAME=VALUE, such as r=0.7, not {word!r}") from None
    return values or None
