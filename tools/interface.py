"""Describe the installed package's public interface, and find what a newer one breaks.

``python tools/interface.py > tests/released.json`` records a release, when run with it installed.
"""

from __future__ import annotations

import argparse
import contextlib
import csv
import inspect
import io
import json
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import claimcounts as cc
from claimcounts._cli.main import main

_BUILT_BY_THE_PACKAGE = (
    *("BayesFit", "BeforeAfter", "Comparison", "Fit", "Fits"),
    *("Tariff", "Tariffs", "Validation"),
)
_OPERATORS = ("add", "radd", "contains", "eq", "getitem", "hash", "iter", "len")
_COMMANDS = (
    *("", "fit", "regress", "predict", "experience", "validate", "export", "before-after"),
    *("bayes", "check", "listing", "vectors", "datasets"),
)
_CONVENTIONS = (
    "claimcounts",
    "ruohonen",
    "simon",
    "duvall",
    "loss-models",
    "scipy",
    "statsmodels",
    "r",
)
_FILES = {
    "years.csv": "claims,exposure\n204,1282\n226,1455\n219,1455\n226,1623\n214,1622\n240,1942\n",
    "regions.csv": "claims,policies,region\n0,70,a\n1,20,a\n2,7,a\n3,3,a\n0,50,b\n",
    "law.csv": "probability\n0.8\n0.17\n0.02\n" + "0.001\n" * 5,
    "motor.csv": "id,zone,age,exposure,claims\n"
    + "".join(
        f"{i % 40},{'AB'[i % 2]},{20 + i % 37},{1 + i % 3},{i % 5 * (i % 4 > 1) + (i % 7 == 0)}\n"
        for i in range(120)
    ),
    "later.csv": "id,zone,age,exposure,claims,current\n"
    + "".join(
        f"{i % 40},{'AB'[i % 2]},{21 + i % 35},{1 + i % 2},{i % 3 * (i % 4 > 1)},0.{3 + i % 4}\n"
        for i in range(120)
    ),
}
# Which terms --auto chooses is a result, and no interface. The other runs check these keys' form.
_OF_CHOSEN_TERMS = re.compile(r"\.fits\[\]\.(?:(?:coefficients|stderr)\.|relativities\.\w+\[\])")
_RUNS = (
    "fit thyrion --json",
    "fit thyrion --model negbin --fixed r=2 --json",
    "fit thyrion --model negbin --method ruohonen --json",
    "fit thyrion --model delaporte --method ruohonen --json",
    "fit thyrion --model delaporte --method zero-class --json",
    "fit simon --model negbin --method moments --zeros distorted --json",
    "fit simon --model negbin --method simon --zeros truncated --json",
    "fit regions.csv --model poisson --zeros truncated --by region --json",
    "bayes years.csv --severity 5000 4e7 --json",
    "check thyrion --model negbin --estimates r=0.7,mu=0.2 --json",
    "check thyrion --model poisson --probabilities law.csv --json",
    "vectors",
    "fit thyrion --model negbin --within 1:5 --json",
    "fit motor.csv --model poisson --model negbin --by zone --json",
    "regress motor.csv --factors zone age --tests --held-out 0.3 --json",
    "regress motor.csv --factors zone --model poisson --zeros inflated --robust --json",
    "regress motor.csv --factors zone age --model negbin --policy id --save tariff.json --json",
    "predict tariff.json motor.csv --history motor.csv --json",
    "predict tariff.json motor.csv --rate --json",
    "experience tariff.json motor.csv --json",
    "validate tariff.json later.csv --against current --by zone age --json",
    "before-after tariff.json motor.csv later.csv --json",
    "regress motor.csv --auto zone age --folds 3 --json",
    "regress motor.csv --formula claims~smooth(age)+credible(id) --save penalised.json --json",
    "regress motor.csv --factors zone --model negbin --overdispersion age --json",
)


def describe(folder: Path) -> dict[str, Any]:
    """Describe names, flags and JSON keys. The runs write their input files to `folder`."""
    for name, text in _FILES.items():
        (folder / name).write_text(text)
    with contextlib.chdir(folder):
        keys = {run: sorted(set(_keys(_output(run)))) for run in _RUNS}
        return {
            "members": dict(_members()),
            "signatures": dict(_signatures()),
            "flags": {name: flag for command in _COMMANDS for name, flag in _flags(command)},
            "keys": keys | _conventions() | _tariff_keys() | _export_keys(),
        }


def breaks(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """Say what worked with the `old` interface and does not with the `new` one."""
    rules = {"members": _lost, "signatures": _call_breaks, "flags": _flag_breaks, "keys": _lost}
    for section, rule in rules.items():
        for name, before in old[section].items():
            if section == "keys" and "--auto" in name:
                before = [key for key in before if not _OF_CHOSEN_TERMS.match(key)]
            found = rule(before, new[section][name]) if name in new[section] else ["it is gone"]
            yield from (f"{name}: {fault}" for fault in found)


def _lost(old: Any, new: Any) -> Iterator[str]:
    return (f"{item} is gone" for item in old if item not in new)


def _call_breaks(old: Any, new: Any) -> Iterator[str]:
    before, after = old["positional"], new["positional"]
    if after[: len(before)] != before:
        yield f"the order {before} is now {after}"
    for name, default in old["defaults"].items():
        if name not in new["defaults"]:
            yield f"{name} is gone"
        elif default not in (None, new["defaults"][name]):
            yield f"the default of {name} is no longer {default}"
    for name, default in new["defaults"].items():
        if default is None and name not in old["defaults"]:
            yield f"{name} is new and required"


def _flag_breaks(old: Any, new: Any) -> Iterator[str]:
    if new["values"] != old["values"] and (old["values"], new["values"]) != (None, "+"):
        yield "it takes another number of values"
    if new["required"] > old["required"]:
        yield "it is now required"
    if new["repeats"] < old["repeats"]:
        yield "it can no longer be repeated"
    if old["default"] not in (None, new["default"]):
        yield f"the default is no longer {old['default']}"
    if new["choices"]:
        yield from _lost(old["choices"], new["choices"])


def _exported() -> Iterator[tuple[str, Any]]:
    for prefix, module in {"": cc, "core.": cc.core, "datasets.": cc.datasets}.items():
        yield from ((prefix + name, getattr(module, name)) for name in module.__all__)


def _instances() -> list[Any]:
    """Make one of each class, as some attributes exist only on an instance."""
    counts = cc.datasets.load("thyrion")
    poisson, fit = cc.fit(counts, "poisson"), cc.fit(counts, "negbin")
    tariffs = cc.regress("claims ~ zone", "motor.csv", ["poisson", "negbin"])
    checks, saved = tariffs.best.checks(), cc.load("tariff.json")
    return [
        *(saved.validate("later.csv"), saved.calibration("later.csv")),
        saved.before_after("motor.csv", "later.csv"),
        *(tariffs, tariffs.best, tariffs.best.relativities()),
        *(checks, checks.dispersion, checks.exposure, checks.normality),
        *(cc.Truncated(fit.dist, 1, 5), cc.ZeroInflated(fit.dist, 0.1)),
        *(counts, fit, fit.chi_square(), fit.bonus_malus(), fit.bootstrap(200, seed=0)),
        cc.compare(counts, ["poisson", "negbin"]),
        cc.lr_test(poisson, fit),
        cc.fit_many([counts.table], "negbin"),
        cc.bayes([204, 226, 260, 190]),
        cc.check(counts, "negbin", fit.params),
        cc.read("regions.csv", by="region"),
        *_laws(),
        *(cc.Logarithmic(0.5), cc.ZeroTruncated(fit.dist), cc.ZeroDistorted(fit.dist, 0.1)),
    ]


def _laws() -> list[cc.Law]:
    return [
        *(cc.Poisson(1), cc.Geometric(1), cc.NegativeBinomial(2, 1), cc.Delaporte(1, 1, 1)),
        *(cc.PoissonInverseGaussian(1, 1), cc.NegativeBinomialLindley(2, 5)),
    ]


def _members() -> Iterator[tuple[str, list[str]]]:
    """List each name's attributes, operators and public bases."""
    instances = {type(instance): instance for instance in _instances()}
    public = [value for _, value in _exported()]
    for name, value in _exported():
        found = []
        if inspect.isclass(value):
            bases = [b for b in value.__mro__[1:-1] if b in public or b.__module__ == "builtins"]
            inherited = {key for b in bases if b.__module__ == "builtins" for key in dir(b)}
            own = set(dir(instances.get(value, value))) - inherited
            found += sorted(key for key in own if not key.startswith("_"))
            found += [f"base {base.__name__}" for base in bases]
            for key in (f"__{operator}__" for operator in _OPERATORS):
                found += [key] * (getattr(value, key, None) not in (None, getattr(object, key, 0)))
        yield name, found


def _signatures() -> Iterator[tuple[str, dict[str, Any]]]:
    for name, value in _exported():
        if not inspect.isclass(value):
            if callable(value):
                yield name, _signature(value)
            continue
        if not (name in (*_BUILT_BY_THE_PACKAGE, "Law") or issubclass(value, dict | Exception)):
            yield name, _signature(value)
        for key, member in inspect.getmembers(value, callable):
            ours = str(getattr(member, "__module__", "")).startswith("claimcounts")
            if ours and not key.startswith("_"):
                yield f"{name}.{key}", _signature(member)


def _signature(function: Callable[..., Any]) -> dict[str, Any]:
    """Give the positional order, and each default as text: None if the argument is required."""
    positional: list[str] = []
    defaults: dict[str, str | None] = {}
    for name, p in inspect.signature(function).parameters.items():
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            defaults["*" if p.kind == p.VAR_POSITIONAL else "**"] = "empty"
        elif name != "self":
            positional += [name] * (p.kind != p.KEYWORD_ONLY)
            defaults[name] = None if p.default is p.empty else repr(p.default)
    return {"positional": positional, "defaults": defaults}


def _flags(command: str) -> Iterator[tuple[str, dict[str, Any]]]:
    patch = mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True)
    with patch as print_help, contextlib.suppress(SystemExit):
        main([*command.split(), "--help"])
    place = 0
    for action in print_help.call_args.args[0]._actions:
        place += not action.option_strings
        for flag in action.option_strings or [f"argument {place}"]:
            yield (
                f"{command} {flag}".strip(),
                {
                    "values": action.nargs,
                    "required": action.required,
                    "repeats": isinstance(action, argparse._AppendAction),
                    "default": action.default or None,
                    "choices": list(action.choices or ()),
                },
            )


def _output(run: str) -> Any:
    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
        main(run.split())
    return json.loads(out.getvalue() or "{}")


def _keys(value: Any, path: str = "") -> Iterator[str]:
    """Yield the path of every key, and again with its type unless it is null."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _keys(item, f"{path}.{key}")
    elif isinstance(value, list):
        yield f"{path}: list"
        for item in value:
            yield from _keys(item, f"{path}[]")
    elif value is not None and not path.endswith("notes[]"):  # notes come and go
        yield f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"


def _tariff_keys() -> dict[str, list[str]]:
    """List the keys of a saved tariff, and those of the dicts and tables that a tariff gives."""
    tariff = cc.regress("claims ~ zone + age", "motor.csv", policy="id")
    penalised = cc.load("penalised.json")
    validation = tariff.validate("later.csv", against="current", by=["zone"])
    return {
        "saved tariff": _file_keys("tariff.json"),
        "saved penalised tariff": _file_keys("penalised.json"),
        "penalised Tariff.relativities": list(penalised.relativities().columns),
        "penalised Tariff.terms": list(penalised.terms().columns),
        "Tariff.interval": list(tariff.interval("later.csv").columns),
        "Validation.lift": list(validation.lift.columns),
        "Validation.double_lift": list(validation.double_lift.columns),  # type: ignore[union-attr]
        "Validation.by": list(validation.by["zone"].columns),
        "BeforeAfter.sites": list(tariff.before_after("motor.csv", "later.csv").sites.columns),
        "Tariff.to_dict": sorted(set(_keys(tariff.to_dict()))),
        "Tariff.confint": list(tariff.confint()),
        "Tariff.held_out": list(tariff.held_out("motor.csv")),
        "Tariff.relativities": list(tariff.relativities().columns),
        "Tariff.term_tests": list(tariff.term_tests().columns),
        "Tariff.experience": list(tariff.experience("motor.csv").columns),
    }


def _file_keys(path: str) -> list[str]:
    """List the keys of a JSON file."""
    return sorted(set(_keys(json.loads(Path(path).read_text("utf-8")))))


def _export_keys() -> dict[str, list[str]]:
    """List the columns and rows of an exported table, and the sheets of an exported workbook."""
    import openpyxl

    found = {}
    for tariff in ("tariff.json", "penalised.json"):
        for path in ("rates.csv", "rates.xlsx"):
            _output(f"export {tariff} --out {path}")
        with open("rates.csv", encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        found[f"export {tariff}: columns"] = list(rows[0])
        found[f"export {tariff}: rows"] = [f"{row['term']}: {row['level']}" for row in rows]
        found[f"export {tariff}: sheets"] = openpyxl.load_workbook("rates.xlsx").sheetnames
    return found


def _conventions() -> dict[str, list[str]]:
    found = {}
    for law in _laws():
        for convention in _CONVENTIONS:
            with contextlib.suppress(cc.InputError):
                found[f"{type(law).__name__} in {convention}"] = list(law.parameters(convention))
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record = describe(Path(scratch))
    sections = [
        f'"{section}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(item)}" for key, item in entries.items())
        + "\n}"
        for section, entries in record.items()
    ]
    print('{"format": 1,\n' + ",\n".join(sections) + "}")
