"""The package's exceptions, and the import of optional packages."""

from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the place."""


class FitError(RuntimeError):
    """The method has no answer for these data. A maximum at a boundary is an answer."""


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
