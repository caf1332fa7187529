"""Export of a plan for a rating system: as a workbook, as one tidy table, or as an SQL query."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ..._base.errors import InputError
from ..._base.writing import Delimited, check_targets, save
from ..plan import Plan
from . import sql, workbook
from .tidy import tidy_table

_FORMATS = {".xlsx": "a workbook", ".csv": "a table", ".sql": "a query"}


def export(plan: Plan, path: str | os.PathLike[str], table: str, column: str | None = None) -> None:
    """Write a plan in the format that `path` names. A query adds `column` to `table`."""
    path = check_name(path)
    check_targets("", [path])
    save({path: content(plan, path, table, column)})


def check_name(path: Any) -> str:
    """Return the path of an export as text, if its extension names a format."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    path = os.fsdecode(path)
    if Path(path).suffix.lower() not in _FORMATS:
        formats = ", ".join(f"{ending} for {what}" for ending, what in _FORMATS.items())
        raise InputError(f"cannot export to {path}: the name must end in one of {formats}")
    return str(path)


def content(plan: Plan, path: str, table: str, column: str | None = None) -> bytes:
    """Return the bytes of the export that `path` names."""
    plan, suffix = plan.unscaled(), Path(path).suffix.lower()
    if suffix == ".xlsx":
        return workbook.content(plan)
    if suffix == ".csv":
        return Delimited().table(tidy_table(plan)).encode()
    return sql.query(plan, table, column).encode()
