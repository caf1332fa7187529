"""A tariff as strict JSON, and back."""

from __future__ import annotations

import hashlib
import json
import math
import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from .._base.design import INTERCEPT
from .._base.errors import InputError
from .._base.words import Doubt, Words
from .._base.writing import check_targets, save
from .formula.recipe import Recipe
from .formula.sample import Facts, Totals
from .solver import Estimate
from .solver.law import MODELS, ZEROS
from .state import USUAL_LEVEL, State

FORMAT = 1
_LARGEST_COVARIANCE = 500  # coefficients; the matrix then takes about 6 MB
_READERS: dict[str, Any] = {
    **dict.fromkeys(("names", "dropped", "notes"), lambda texts: tuple(map(str, texts))),
    **dict.fromkeys(("finite", "escape", "blind", "cov"), lambda values: np.array(values, float)),
    **dict.fromkeys(("model", "zeros", "boundary"), str),
}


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
    fit, (recipe, roles, words, notes, totals, declined) = state.estimate, state.facts
    estimate = {field.name: getattr(fit, field.name) for field in fields(fit)}
    if len(fit.names) > _LARGEST_COVARIANCE:
        estimate["cov"] = None
    tariff = {
        "recipe": recipe.to_dict(),
        "columns": roles,
        "exposure_declined": declined,
        "estimate": estimate,
        "errors": state.errors,
        "stderr": state.stderr,
        "margins": state.margins,
        "upper_bounds": state.limit_ends(USUAL_LEVEL),
        "totals": totals._asdict(),
        "words": words._asdict(),
        "notes": [[note, isinstance(note, Doubt)] for note in notes],
    }
    tariff = _plain(tariff)
    whole = {"format": FORMAT, "checksum": _checksum(tariff), "tariff": tariff}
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
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path} has format {version}, and needs a later version of claimcounts")
    if version != FORMAT or "tariff" not in whole:
        raise InputError(f"{path} is not a saved tariff. Write one with --save (tariff.save).")
    try:
        if whole["checksum"] != _checksum(whole["tariff"]):
            raise ValueError("it has changed since it was saved")
        return _restored(whole["tariff"])
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged: {cause}") from None


def _restored(saved: dict[str, Any]) -> State:
    values: dict[str, Any] = {
        name: None if value is None else _READERS.get(name, float)(value)
        for name, value in saved["estimate"].items()
    }
    fit = Estimate(**values)
    recipe, stderr = Recipe.from_dict(saved["recipe"]), np.array(saved["stderr"], float)
    names = (name for layout in recipe.layouts for curve in layout.names for name in curve if name)
    if not (
        fit.model in MODELS
        and fit.zeros in ZEROS
        and fit.names == (INTERCEPT, *names)
        and fit.finite.shape == fit.escape.shape == fit.blind.shape == (len(fit.names),)
        and stderr.shape == (len(fit.names) + len(fit.shape_names),)
    ):
        raise ValueError("its estimate does not go with its formula")
    notes = tuple(Doubt(note) if is_doubt else note for note, is_doubt in saved["notes"])
    totals = Totals(**saved["totals"])
    roles, words = dict(saved["columns"]), Words(**saved["words"])
    return State(
        fit,
        Facts(recipe, roles, words, notes, totals, bool(saved["exposure_declined"])),
        saved["errors"],
        stderr,
        margins={term: np.array(sums, float) for term, sums in (saved["margins"] or {}).items()},
        ends={USUAL_LEVEL: {name: float(end) for name, end in saved["upper_bounds"].items()}},
    )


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
