"""Every name, signature, flag and JSON key of the release still works. Additions pass."""

import copy
import json
from pathlib import Path

import pytest

from tools.interface import breaks, describe

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text("utf-8"))


def test_nothing_released_is_broken(tmp_path):
    assert list(breaks(RELEASED, describe(tmp_path))) == []


@pytest.mark.parametrize(
    ("section", "name", "change", "faults"),
    [
        ("members", "Fit", lambda names: names.append("new"), 0),
        ("members", "Fit", lambda names: names.remove("loglik"), 1),
        ("members", "InputError", lambda names: names.remove("base ValueError"), 1),
        ("members", "Counts", lambda names: names.remove("__add__"), 1),
        ("signatures", "fit", lambda call: call["defaults"].update(new="None"), 0),
        ("signatures", "fit", lambda call: call["defaults"].update(model="'negbin'"), 0),
        ("signatures", "fit", lambda call: call["defaults"].update(new=None), 1),
        ("signatures", "fit", lambda call: call["defaults"].update(method="'moments'"), 1),
        ("signatures", "fit", lambda call: call["positional"].insert(2, "new"), 1),
        ("signatures", "read", lambda call: call["defaults"].pop("sheet"), 1),
        ("flags", "fit --zeros", lambda flag: flag["choices"].append("new"), 0),
        ("flags", "fit --zeros", lambda flag: flag["choices"].pop(), 1),
        ("flags", "fit --model", lambda flag: flag.update(required=True, repeats=False), 2),
        ("flags", "check --digits", lambda flag: flag.update(default=7, values=2), 2),
        ("keys", "fit thyrion --json", lambda keys: keys.append(".new"), 0),
        ("keys", "fit thyrion --json", lambda keys: keys.remove(".fits[].aic: number"), 1),
    ],
)
def test_only_incompatible_changes_count(section, name, change, faults):
    new = copy.deepcopy(RELEASED)
    change(new[section][name])
    assert len(list(breaks(RELEASED, new))) == faults
    del new[section][name]
    assert list(breaks(RELEASED, new)) == [f"{name}: it is gone"]
