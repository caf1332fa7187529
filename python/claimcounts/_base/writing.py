"""Files written whole or not at all."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from .errors import InputError


def check_targets(source: str, targets: Iterable[str | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace something."""
    paths = [Path(target) for target in targets if target is not None]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("two outputs have the same path")
    for path in paths:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        if path.exists() and os.path.exists(source) and path.samefile(source):
            raise InputError(f"cannot write {path}: it is the input file")
        if not path.resolve().parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")


def save(files: Mapping[str, bytes]) -> None:
    """Write all files beside their targets first, and only then move them into place."""
    staged: dict[Path, Path] = {}
    name = ""
    try:
        for name, content in files.items():
            target = Path(name).resolve()
            draft = target.with_name(f".claimcounts-{os.urandom(8).hex()}")
            staged[draft] = target
            draft.write_bytes(content)
            if target.exists():
                draft.chmod(target.stat().st_mode)
        for draft, target in staged.items():
            draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}") from None
    finally:
        for draft in staged:
            with suppress(OSError):
                draft.unlink()
