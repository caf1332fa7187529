"""A tariff's file: strict JSON with a format number and a checksum. `schema` has the fields."""

from __future__ import annotations

import hashlib
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.writing import check_targets, save
from . import schema
from .state import State


def write(state: State, path: str | os.PathLike[str]) -> None:
    """Save a tariff."""
    check_name(path := _checked_path(path))
    check_targets("", [path])
    save({path: content(state)})


def check_name(path: str) -> None:
    """Refuse to put a tariff in the place of a file that is plainly something else."""
    if os.path.isfile(path) and Path(path).suffix.lower() not in (".json", ""):
        raise InputError(f"cannot save a tariff over {path}: choose a name that ends in .json")


def content(state: State) -> bytes:
    """Spell a tariff. JSON has no infinity or NaN, so they are written as text."""
    state.complete()
    tariff = _plain(schema.fields_of(state))
    whole = {"format": schema.format_of(state), "checksum": _checksum(tariff), "tariff": tariff}
    return json.dumps(whole, indent=1, allow_nan=False).encode() + b"\n"


def read(path: str | os.PathLike[str]) -> State:
    """Load a tariff, or say what is wrong with the file."""
    path = _checked_path(path)
    try:
        with open(path, "rb") as file:
            if b"{" not in file.peek(64)[:64]:
                raise InputError(f"{path} is not a saved tariff, which is a JSON file")
            whole = json.load(file)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not a saved tariff: {error}") from None
    version = whole.get("format") if isinstance(whole, dict) else None
    if isinstance(version, int) and version > schema.LATEST_FORMAT:
        raise InputError(f"{path} has format {version}, and needs a later version of claimcounts")
    if version not in range(1, schema.LATEST_FORMAT + 1) or "tariff" not in whole:
        raise InputError(f"{path} is not a saved tariff. Write one with --save (tariff.save).")
    try:
        if whole["checksum"] != _checksum(whole["tariff"]):
            raise ValueError("it has changed since it was saved")
        return schema.state_from(whole["tariff"])
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged: {cause}") from None


def _checked_path(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a tariff's file is given by its path, not by a {type(path).__name__}")
    return os.fspath(path)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return repr(value) if isinstance(value, float) and not math.isfinite(value) else value


def _checksum(tariff: Any) -> str:
    """Digest the content, whatever a JSON tool may do to its layout or to the 0 of 1.0."""
    same = json.loads(json.dumps(tariff), parse_int=float)
    return hashlib.sha256(json.dumps(same, sort_keys=True).encode()).hexdigest()
