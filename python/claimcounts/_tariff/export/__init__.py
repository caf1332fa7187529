"""Export of a tariff for a rating system: as a workbook, as one tidy table, or as an SQL query."""

from __future__ import annotations

import os
from pathlib import Path

from ..._base.errors import InputError
from ..._base.validate import as_fraction
from ..._base.writing import Delimited, check_targets, save
from ..model import FittedModel
from . import sql, workbook
from .manual import manual_of, tidy_table

_FORMATS = {".xlsx": "a workbook", ".csv": "a table", ".sql": "a query"}


def export(
    fitted_model: FittedModel, path: str | os.PathLike[str], table: str, level: float
) -> None:
    """Write a tariff to `path`, in the format that the file's extension names.

    `table` is the table that a query reads, and `level` is the confidence level of the intervals.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    path = os.fsdecode(path)
    if (suffix := Path(path).suffix.lower()) not in _FORMATS:
        formats = ", ".join(f"{ending} for {what}" for ending, what in _FORMATS.items())
        raise InputError(f"cannot export to {path}: the name must end in one of {formats}")
    check_targets("", [path])
    manual = manual_of(fitted_model, as_fraction(level, "level"))
    if suffix == ".xlsx":
        content = workbook.content(manual)
    elif suffix == ".csv":
        content = Delimited().table(tidy_table(manual)).encode()
    else:
        content = sql.query(manual, table).encode()
    save({path: content})
