"""Files written whole or not at all, and never over an input."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from .errors import InputError


def check_targets(source: str, targets: Iterable[str | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would change the `source`.

    The source is a file, a folder of files, or "-" for standard input.
    """
    paths = [_expanded(target) for target in targets if target is not None]
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise InputError("two outputs have the same path")
    for path in paths:
        folder = Path(os.path.realpath(path)).parent
        if not folder.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if path.exists():
            if not path.is_file():
                raise InputError(f"cannot write {path}: it is not a regular file")
            if any(os.path.samestat(path.stat(), each) for each in _files_of(source)):
                raise InputError(f"cannot write {path}: it is an input file")
            if not os.access(path, os.W_OK):
                raise InputError(f"cannot write {path}: it is read-only")
            _check_closed(path, str(path))
        elif source and path.suffix.lower() == ".parquet" and _holds(source, folder):
            raise InputError(
                f"cannot write {path}: it would become a part of the input folder {source}"
            )


def save(files: Mapping[str, bytes | Iterable[bytes]]) -> None:
    """Write all files beside their targets first, and only then move them into place."""
    targets = {name: Path(os.path.realpath(_expanded(name))) for name in files}
    drafts: dict[str, Path] = {}
    try:
        for name, target in targets.items():
            drafts[name] = target.with_name(f".claimcounts-{os.urandom(8).hex()}")
            content = files[name]
            with drafts[name].open("wb") as draft:
                draft.writelines([content] if isinstance(content, bytes) else content)
            if target.exists():
                _check_closed(target, name)
                drafts[name].chmod(target.stat().st_mode)
        for name, target in targets.items():
            drafts[name].replace(target)
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}") from None
    finally:
        for left in drafts.values():
            with suppress(OSError):
                left.unlink()


def _check_closed(path: Path, name: str) -> None:
    """Windows replaces no file that is open. A rename onto itself tells, and changes nothing."""
    if sys.platform == "win32":
        try:
            path.rename(path)
        except PermissionError:
            raise InputError(
                f"cannot write {name}: it is open in another program, or protected"
            ) from None


def _expanded(name: str) -> Path:
    """Read a leading ~ as the readers do: Windows' shells leave it in place."""
    return Path(os.path.expanduser(name))


def _holds(source: str, folder: Path) -> bool:
    return folder.is_relative_to(os.path.realpath(_expanded(source)))


def _files_of(source: str) -> Iterator[os.stat_result]:
    """Identify the files of a source, so that a link or another spelling is known for the same."""
    if source == "-":
        with suppress(OSError, ValueError, AttributeError):  # it may be closed, or no real file
            yield os.fstat(sys.stdin.fileno())
    elif source:
        root = _expanded(source)
        parts = (
            Path(parent, name)
            for parent, _, names in os.walk(root, followlinks=True)
            for name in names
        )
        for file in (root, Path(source), *parts):
            with suppress(OSError, ValueError):
                yield file.stat()
