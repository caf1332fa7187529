"""Parse the command line, run a command, and turn errors into an exit status.

The commands, and NumPy with them, are imported only inside `main`, where Ctrl-C is caught.
"""

from __future__ import annotations

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from .. import __version__
from .._base.errors import FitError, InputError, MissingExtraError

_OBJECTS_TO_A_COLLECTION = 100_000

_DESCRIPTION = """\
Model claim frequency or accident counts. Fit count distributions (Poisson, negative binomial
and others), build a tariff with a GLM, a GAM or random effects (credibility), validate it,
and export it as a rating plan. For road safety, fit a safety performance function."""
_EXAMPLES = """examples:
  claimcounts fit thyrion                        compare all models on a built-in data set
  claimcounts fit motor.csv --report motor.html  the same for your file, with an HTML report
  claimcounts regress motor.csv --auto Age Zone  build a tariff from rating factors
  claimcounts fit --help                         more examples; each command has its own

exit status: 0 for success, 1 for a failed check, 2 for input that cannot be used"""


def _parser() -> argparse.ArgumentParser:
    from . import (
        bayes,
        before_after,
        check,
        export,
        fit,
        impact,
        plan,
        predict,
        reference,
        regress,
        validate,
    )

    parser = argparse.ArgumentParser(
        prog="claimcounts",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"claimcounts {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (
        fit,
        regress,
        validate,
        plan,
        impact,
        predict,
        export,
        before_after,
        bayes,
        check,
        reference,
    ):
        module.add_to(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        return _run(argv)
    except KeyboardInterrupt:
        return 130
    except ImportError as error:  # a compiled module reports Ctrl-C as its failure to load
        if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
            return 130
        raise


def _run(argv: Sequence[str] | None) -> int:
    from .._base.threads import default_workers, print_stages
    from .._base.warning import silenced
    from .._typeset.text import printable

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.stderr = sys.stderr or io.StringIO()  # if it is closed, print() would use standard output
    if argv is None:  # run as a program, and not called from Python
        # Importing and drawing make objects by the hundred thousand, and little garbage. Looking
        # for it less often, and not at all at the exit, makes an HTML report faster.
        gc.set_threshold(_OBJECTS_TO_A_COLLECTION)
        atexit.register(gc.freeze)
        print_stages()
    options = _parser().parse_args(argv)
    try:
        if sys.stdout is None and not (vars(options).get("out") or vars(options).get("path")):
            raise InputError("standard output is closed, so the results cannot be printed")
        # A command prints its warnings itself, beside its other notes.
        with default_workers(getattr(options, "workers", None)), silenced():
            status = options.run(options)
        print(end="", flush=True)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        _drop_unwritten_output()
        return 0
    except (InputError, FitError, MissingExtraError, OSError, MemoryError) as error:
        print(f"claimcounts: {printable(str(error) or 'out of memory')}", file=sys.stderr)
        _drop_unwritten_output()
        return 2
    return status


def _drop_unwritten_output() -> None:
    """Keep Python from failing again, at the exit, on output that cannot be written."""
    try:
        print(end="", flush=True)
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
