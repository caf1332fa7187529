"""Parse the command line, run a command, and turn errors into an exit status."""

from __future__ import annotations

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

from .. import __version__
from .._base.errors import FitError, InputError, MissingExtraError
from .._base.threads import print_stages
from .._typeset.text import printable
from . import bayes, before_after, check, export, fit, predict, reference, regress, validate

_OBJECTS_TO_A_COLLECTION = 100_000

_EXAMPLES = """examples:
  claimcounts fit thyrion                        compare all models on a built-in data set
  claimcounts fit motor.csv --report motor.html  the same for your file, with a page to send
  claimcounts regress motor.csv --auto Age Zone  a tariff from rating factors
  claimcounts fit --help                         more examples; each command has its own

exit status: 0 for success, 1 for a failed check, 2 for input that cannot be used"""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="claimcounts",
        description="Fit claim-count distributions.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"claimcounts {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (fit, regress, validate, predict, export, before_after, bayes, check, reference):
        module.add_to(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if argv is None:  # run as a program, and not called from Python
        # Importing and drawing make objects by the hundred thousand, and little garbage. Looking
        # for it less often, and not at all at the exit, makes an HTML report faster.
        gc.set_threshold(_OBJECTS_TO_A_COLLECTION)
        atexit.register(gc.freeze)
        print_stages()
    options = _parser().parse_args(argv)
    try:
        status = options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, FitError, MissingExtraError, OSError, MemoryError) as error:
        print(f"claimcounts: {printable(str(error) or 'out of memory')}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return status
