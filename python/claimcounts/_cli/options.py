"""The arguments that several commands share, and the data that they name."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from .. import datasets
from .._counts import Counts
from .._errors import InputError
from .._estimators.entry import ZEROS

if TYPE_CHECKING:
    from .._reading import Segments

_FORMAT_OPTIONS = ("decimal", "encoding", "sheet")
_FILE_OPTIONS = ("claims", "policies", "exposure", "by", "layout", "drop_zero_exposure")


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
    parser.set_defaults(run=run)
    return parser


def add_file_options(parser: argparse.ArgumentParser) -> Any:
    """Add the options for any file with claims and exposures, and return their group."""
    group = parser.add_argument_group(
        "reading a file", "Usual column names are found. COL is a name, or a position from 1."
    )
    group.add_argument("--claims", metavar="COL", help="the column of claims")
    group.add_argument("--exposure", metavar="COL", help="the column of exposures, or none")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="decimal mark: . or ,")
    group.add_argument("--encoding", metavar="NAME", help="the code page, such as cp1250")
    group.add_argument("--sheet", help="a workbook's sheet, by name or position")
    return group


def add_portfolio(parser: argparse.ArgumentParser, zeros: Sequence[str] = ZEROS) -> Any:
    """Add the arguments that name a portfolio, and return the group of those on reading."""
    parser.add_argument(
        "data", metavar="FILE|DATASET", help="a file, - for standard input, or a data set"
    )
    parser.add_argument("--zeros", choices=zeros, help="how the claim-free policies count")
    group = add_file_options(parser)
    group.add_argument("--policies", metavar="COL", help="the column of policies, or none")
    group.add_argument("--layout", choices=["table", "policies"], help="what a lone column holds")
    group.add_argument("--open-last", action="store_true", help='the last class means "or more"')
    group.add_argument(
        "--drop-zero-exposure", action="store_true", help="leave out claims that have no exposure"
    )
    return group


def format_options(options: argparse.Namespace) -> dict[str, Any]:
    """Collect the options on how a file is written."""
    return {name: getattr(options, name) for name in _FORMAT_OPTIONS}


def load(options: argparse.Namespace) -> Counts | Segments:
    """Read the portfolio. A file comes before a data set of the same name."""
    given = {name: getattr(options, name, None) for name in (*_FILE_OPTIONS, *_FORMAT_OPTIONS)}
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
    return read(options.data, zeros=options.zeros, open_last=options.open_last, **arguments)


def load_whole(options: argparse.Namespace) -> Counts:
    """Read the portfolio for a command that has no --by."""
    counts = load(options)
    assert isinstance(counts, Counts)
    return counts


def assignments(words: list[str] | None, flag: str) -> dict[str, float] | None:
    """Parse NAME=VALUE words, given apart or joined by commas."""
    values: dict[str, float] = {}
    for word in ",".join(words).split(",") if words else []:
        name, _, value = (part.strip() for part in word.partition("="))
        if name in values:
            raise InputError(f"{flag} gives {name} twice")
        try:
            values[name] = float(value)
        except ValueError:
            raise InputError(f"{flag} takes NAME=VALUE, such as r=0.7, not {word!r}") from None
    return values or None
