"""A saved rating plan, and the JSON envelope that it shares with a saved tariff.

docs/reference/file-formats.md has the fields. Users keep these files, so a key in quotes never
changes.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import Code, InputError
from .._base.expressions import Node
from .._base.words import Note, WarningNote, Words, has_note
from .._base.writing import check_targets, json_ready, save
from .._formula.sample import Totals
from .._formula.schedule import Axis, CategoricalAxis, PolynomialAxis
from .._formula.values import MISSING
from .axes import cubic_axis, kind_of, with_first_knot
from .plan import Edit, Plan
from .table import VECTORS, RateTable

Fields = dict[str, Any]
_TABLES = (".xlsx", ".xlsm", ".xls", ".ods", ".csv", ".tsv", ".txt")


class FileKind(NamedTuple):
    """One kind of saved file. Each kind counts its own formats."""

    key: str  # under which the content stands, beside "format" and "checksum"
    latest_format: int
    restore: Callable[[Fields], Any]  # a missing or wrong field raises Python's own error


def sealed(key: str, version: int, fields: Fields) -> bytes:
    """Return the bytes of a saved file. JSON has no infinity or NaN, so they become text."""
    saved = json_ready(fields, non_finite=repr)
    whole = {"format": version, "checksum": _checksum(saved), key: saved}
    return json.dumps(whole, indent=1, allow_nan=False).encode() + b"\n"


def opened(path: str | os.PathLike[str], *kinds: FileKind) -> Any:
    """Return what a file of one of these kinds holds, or say what is wrong with the file."""
    path = checked_path(path)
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
    whole = whole if isinstance(whole, dict) else {}
    kind, version = next((k for k in kinds if k.key in whole), kinds[0]), whole.get("format")
    if PLAN.key in whole and PLAN not in kinds:
        raise InputError(f"{path} is a rating plan, and this needs a fitted tariff")
    if isinstance(version, int) and version > kind.latest_format:
        raise InputError(f"{path} has format {version}, and needs a later version of claimcounts")
    if version not in range(1, kind.latest_format + 1) or kind.key not in whole:
        raise InputError(f"{path} is not a saved tariff. Write one with --save (tariff.save).")
    try:
        if whole["checksum"] != _checksum(whole[kind.key]):
            raise ValueError("it has changed since it was saved")
        return kind.restore(whole[kind.key])
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged: {cause}") from None


def holds_tables(path: str) -> bool:
    """Return whether a file is a workbook or a table: it is named so, and is not JSON."""
    if Path(path).suffix.lower() in _TABLES:
        with suppress(OSError), open(path, "rb") as file:
            return not file.read(64).lstrip().startswith(b"{")
    return False


def checked_path(path: Any) -> str:
    """Return the path of a saved file as text."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a tariff's file is given by its path, not by a {type(path).__name__}")
    return os.fspath(path)


def _checksum(saved: Any) -> str:
    """Return a SHA-256 digest that survives a change of layout, or of 1.0 into 1."""
    same = json.loads(json.dumps(saved), parse_int=float)
    return hashlib.sha256(json.dumps(same, sort_keys=True).encode()).hexdigest()


def note_fields(notes: Sequence[str]) -> Fields:
    """Return the saved form of notes: which are warnings, and which an edit removes."""
    return {
        "notes": [[note, isinstance(note, WarningNote)] for note in notes],
        "notes_as_fitted": [at for at, n in enumerate(notes) if has_note([n], Code.AS_FITTED)],
    }


def notes_from(saved: Fields) -> tuple[str, ...]:
    """Return the notes that `note_fields` saved."""
    codes = dict.fromkeys(saved.get("notes_as_fitted", ()), Code.AS_FITTED)
    kinds, notes = {True: WarningNote, False: Note}, enumerate(saved["notes"])
    return tuple(kinds[warns](text, codes.get(at)) for at, (text, warns) in notes)


def write(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Save a plan."""
    path = checked_path(path)
    if Path(path).suffix.lower() not in (".json", ""):
        raise InputError(
            f"cannot save a plan as {path}: choose a name that ends in .json. "
            "For a workbook, a table or SQL, use export."
        )
    check_targets("", [path])
    save({path: content(plan)})


def content(plan: Plan) -> bytes:
    """Return the bytes of a plan's file."""
    return sealed(PLAN.key, PLAN.latest_format, plan_fields(plan))


def plan_fields(plan: Plan) -> Fields:
    """Return all that is saved of a plan. A table that several edits kept is written once."""
    earlier = (table for edit in plan.edits for table in edit.tables)
    places = {table: at for at, table in enumerate(dict.fromkeys([*plan.tables, *earlier]))}
    tables = list(map(_table_fields, places))
    return {
        "tables": tables[: len(plan.tables)],
        "scale": plan.scale,
        "about": plan.about,
        **note_fields(plan.notes),
        "columns": plan.roles,
        "exposure_declined": plan.declines_exposure,
        "exposure_computed": plan.computes_exposure,
        "words": plan.words,
        "ranges": [[variable, ends] for variable, ends in plan.ranges.items()],
        "time_unit": plan.time_unit,
        "longest_exposure": plan.longest_exposure,
        "totals": plan.totals,
        "gives_claims": plan.gives_claims,
        "edits": [
            {"text": text, "tables": [places[each] for each in before], "gives_claims": gave_claims}
            for text, before, gave_claims in plan.edits
        ],
        "earlier_tables": tables[len(plan.tables) :],
    }


def plan_from(saved: Fields) -> Plan:
    """Return the plan that `plan_fields` saved."""
    tables = [_table_from(each) for each in (*saved["tables"], *saved["earlier_tables"])]
    if tables[0].axes:
        raise ValueError("its first table is not the base rate")
    return Plan(
        tables=tables[: len(saved["tables"])],
        scale=float(saved["scale"]),
        about=dict(saved["about"]),
        notes=notes_from(saved),
        roles=dict(saved["columns"]),
        declines_exposure=bool(saved["exposure_declined"]),
        computes_exposure=bool(saved["exposure_computed"]),
        words=Words(*(saved["words"][name] for name in Words._fields)),
        ranges={_node(node): (float(low), float(high)) for node, (low, high) in saved["ranges"]},
        time_unit=saved.get("time_unit"),
        longest_exposure=saved["longest_exposure"],
        totals=saved["totals"] and Totals(*(saved["totals"][name] for name in Totals._fields)),
        gives_claims=bool(saved["gives_claims"]),
        edits=tuple(
            Edit(edit["text"], [tables[at] for at in edit["tables"]], edit["gives_claims"])
            for edit in saved["edits"]
        ),
    )


def _table_fields(table: RateTable) -> Fields:
    """Return a table's saved form. A direction that is 0 in every entry is left out."""
    directions = {name: own for name in VECTORS[1:] if (own := getattr(table, name)).any()}
    return {
        "title": table.title,
        "axes": list(map(_axis_fields, table.axes)),
        "points": table.points.T,
        "coefficients": table.finite,
        **directions,
        "shown": table.shown,
        "is_offset": table.is_offset,
        "groups": table.groups,
    }


def _table_from(saved: Fields) -> RateTable:
    axes, finite = list(map(_axis_from, saved["axes"])), np.array(saved["coefficients"], float)
    points = np.array(saved["points"], np.intp).reshape(len(axes), len(finite)).T
    separation, null = (np.array(saved.get(n, np.zeros(len(finite))), float) for n in VECTORS[1:])
    shown = {name: np.array(values, float) for name, values in saved["shown"].items()}
    sizes = {len(each) for each in (finite, separation, null, shown["relativity"], *shown.values())}
    if len(sizes) > 1 or (points < 0).any() or (points >= [len(a.labels) for a in axes]).any():
        raise ValueError(f"the entries of {saved['title']} do not go with its axes")
    shown = {"relativity": shown["relativity"], **shown}
    table = RateTable(str(saved["title"]), axes, points, finite, separation, null, shown)
    return replace(table, is_offset=bool(saved["is_offset"]), groups=dict(saved["groups"]))


def _axis_fields(axis: Axis) -> Fields:
    fields: Fields = {"variable": axis.variable, "labels": axis.labels, "cuts": axis.cuts}
    if isinstance(axis, CategoricalAxis):
        fields |= {"exact_cuts": True} if axis.has_exact_cuts else {}
        return {"kind": "levels", **fields, "takes_unseen": axis.takes_unseen}
    return {"kind": kind_of(axis), **fields, "typical": axis.typical}


def _axis_from(saved: Mapping[str, Any]) -> Axis:
    variable, labels = _node(saved["variable"]), list(map(str, saved["labels"]))
    cuts = list(map(float, saved["cuts"]))
    if saved["kind"] == "levels":
        return CategoricalAxis(
            variable, labels, cuts, bool(saved["takes_unseen"]), "exact_cuts" in saved
        )
    known = [label for label in labels if label != MISSING]
    axis = {
        "slope": lambda: PolynomialAxis.slope(variable, None),
        "linear": lambda: PolynomialAxis.piecewise_linear(variable, known, np.array(cuts)),
        "cubic": lambda: cubic_axis(variable, cuts),
    }[saved["kind"]]()
    axis = with_first_knot(axis) if len(axis.labels) < len(known) else axis
    axis = axis.with_missing() if MISSING in labels else axis
    return axis._replace(typical=float(saved["typical"]))


def _node(saved: Mapping[str, Any]) -> Node:
    return Node(saved["kind"], saved["value"], tuple(map(_node, saved["parts"])))


PLAN = FileKind("plan", 1, plan_from)
