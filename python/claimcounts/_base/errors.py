"""The package's exceptions, and the import of optional packages."""

from enum import Enum, auto
from importlib import import_module
from types import ModuleType


class Code(Enum):
    """The errors and notes that other code must recognise. It never reads their English text."""

    NO_EXPOSURE_COLUMN = auto()
    NO_ZERO_CLASS = auto()  # no row has zero claims
    EMPTY_ROWS_LEFT_OUT = auto()
    MISSING_LEVELS = auto()  # missing rating factors were taken as a level
    UNSEEN_LEVELS = auto()  # some rows were priced at levels that the fit never saw
    MODEL_LEFT_OUT = auto()  # one model of a comparison has no fit
    NO_FINITE_MAXIMUM = auto()  # a regression's coefficients diverge
    VALUES_OUT_OF_RANGE = auto()  # a column's squares would overflow or underflow
    REPEATED_KEY = auto()  # rows share a key, and no policy column was given
    AS_FITTED = auto()  # a note on the fitted rates, which an edit may make untrue
    RIVAL_RESCALED = auto()
    COVARIANCE_TOO_LARGE = auto()
    COVARIANCE_NOT_SAVED = auto()


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the place."""

    def __init__(self, *args: object, code: Code | None = None) -> None:
        super().__init__(*args)
        self.code = code


class FitError(RuntimeError):
    """The method has no solution for these data. A maximum at a boundary is not an error."""

    def __init__(self, *args: object, code: Code | None = None) -> None:
        super().__init__(*args)
        self.code = code


class ClaimcountsWarning(UserWarning):
    """Something may make a result wrong. The command line prints the same text as a warning.

    Each warning is issued once, at the caller's line, and is kept in the result's ``notes``. A fit
    of `Counts` does not repeat the warnings that were issued when they were read.
    """


class MissingExtraError(ImportError):
    """An optional package is not installed."""


def require(module: str, purpose: str) -> ModuleType:
    """Import an optional package, or raise with the line that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs the package {package}. Install it with: pip install {package}"
        ) from error
