"""The Parquet files of a folder, and the columns that its subfolders' names stand for."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from .._base.errors import InputError
from .cells import natural
from .spelling import exact_numbers

_NULLS = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")
# Such tables keep the files of removed rows, and only their log says which files count.
_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi"}


def parts_of(root: Path) -> list[Path]:
    """List a folder's Parquet files, without the markers and checksums that writers leave."""
    whole = root.resolve()
    partitions = takewhile(lambda folder: "=" in folder.name, (whole, *whole.parents))
    for partition in partitions:  # the root may be one partition of a table
        _refuse_log(partition.parent)
    parts, seen = [], set()
    for parent, folders, names in os.walk(root, onerror=_raise, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            raise InputError(f"a link leads to the folder {real} a second time")
        seen.add(real)
        _refuse_log(Path(parent))
        shown = (name for name in folders if name[0] not in "._" or re.match("_.+=", name))
        folders[:] = sorted(shown, key=natural)
        for name in sorted((name for name in names if name[0] not in "._"), key=natural):
            if _is_parquet(Path(parent, name)):
                parts.append(Path(parent, name))
            elif not re.match("(?i)readme|licen[cs]e", name):
                raise InputError(f"a directory may hold only Parquet files, and {name!r} is none")
    if not parts:
        raise InputError("this is a directory without Parquet files")
    return parts


def partition_columns(
    parts: Sequence[Path], root: Path, are_text: Collection[str]
) -> dict[str, list[Any]]:
    """Give each part's value for every name such as zone=north below the root."""
    named = []
    for part in parts:
        pairs = (folder.partition("=") for folder in part.relative_to(root).parts[:-1])
        named.append({unquote(name): unquote(value) for name, sign, value in pairs if sign})
    columns = {}
    for name in dict.fromkeys(name for each in named for name in each):
        texts = ["" if each.get(name, "") in _NULLS else each[name] for each in named]
        numbers = None if name in are_text else exact_numbers(texts)
        columns[name] = numbers or [text or None for text in texts]
    return columns


def _refuse_log(folder: Path) -> None:
    for name, kind in _LOGS.items():
        if (folder / name).is_dir():
            raise InputError(
                f"this belongs to a {kind} table, whose folder may keep rows that were removed. "
                f"Read it with a {kind} reader; then pass the frame, or save it as plain Parquet."
            )


def _is_parquet(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _raise(error: OSError) -> None:
    raise error
