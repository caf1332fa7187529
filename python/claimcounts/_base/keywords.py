"""The keywords that each ``**options`` takes, so that a type checker finds a misspelt one."""

from collections.abc import Mapping
from typing import Any, TypedDict

Column = str | int | None  # its name, or its position from 1


class FileOptions(TypedDict, total=False):
    """How a file is written."""

    decimal: str | None
    encoding: str | None
    sheet: str | int | None


class DropOptions(TypedDict, total=False):
    """Which unusable rows are left out."""

    drop_zero_exposure: bool
    drop_missing: bool


class FitOptions(FileOptions, DropOptions, total=False):
    """How `fit` and `compare` read a portfolio."""

    claims: Column
    exposure: Any
    weights: Any
    policies: Column
    layout: str | None
    open_last: bool
    progress: bool


class _Roles(FileOptions, total=False):
    exposure: Any  # a column, or an array
    weights: Any
    offset: Any
    policy: Column


class RowOptions(_Roles, total=False):
    """How a tariff or a plan reads rows."""

    claims: Column


class IntervalOptions(RowOptions, total=False):
    """The same, where a row with a missing value may go without a price."""

    drop_missing: bool


class PriceOptions(IntervalOptions, total=False):
    """The same, where a new level may get a price."""

    unseen: str


class PastOptions(RowOptions, DropOptions, total=False):
    """How rows are read that count as they would in a fit."""


class ValidationOptions(PastOptions, PriceOptions, total=False):
    """How such rows are read and priced."""


class ModelOptions(_Roles, DropOptions, total=False):
    """The keywords of `regress`, other than those which `check` has of its own."""

    fixed: Mapping[str, float] | None
    overdispersion: str | None
    missing: str
    balance: bool
    workers: int | None
    robust: bool
    cluster: str | None


class RegressOptions(ModelOptions, total=False):
    """The keywords of `regress`."""

    zeros: str


class AutoOptions(RegressOptions, total=False):
    """The keywords of `suggest` and `auto`."""

    model: str | list[str] | tuple[str, ...]
