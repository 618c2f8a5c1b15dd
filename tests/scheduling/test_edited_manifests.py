"""Each key of each format's manifest is taken out, and given values of other kinds."""

import copy
import json
import re
import shutil

import pytest
from support import ROOT

import aircomp
from aircomp._results.manifest import read_manifest

GONE = object()


def keys_of(value, path=()):
    for name, inner in value.items() if isinstance(value, dict) else ():
        yield (*path, name)
        yield from keys_of(inner, (*path, name))


def edited(stored, key, value):
    stored = table = copy.deepcopy(stored)
    for name in key[:-1]:
        table = table[name]
    table.pop(key[-1]) if value is GONE else table.update({key[-1]: value})
    return json.dumps(stored)


@pytest.mark.parametrize("name", ["format-1-own", "format-2", "format-3", "format-4", "format-5"])
def test_an_edit_is_named_with_its_key_or_does_no_harm(tmp_path, command, name):
    folder = shutil.copytree(ROOT / "tests/data" / name, tmp_path / "out")
    path, tried = folder / "manifest.json", set()
    stored = json.loads(path.read_text("utf-8"))
    for key in keys_of(stored):
        for value in (GONE, None, "text", -1, 2.5, [1], {"a": 1}):
            path.write_text(edited(stored, key, value))
            try:
                read_manifest(folder)
            except aircomp.InputError as error:
                assert str(path) in str(error) and any(part in str(error) for part in key[-2:]), (key, value)
                continue
            # Whatever is let through must be usable. The commands take long, so each kind of edit is tried once.
            kind = key[:2], re.sub("^p[0-9a-f]{12}$", "", key[-1]), value is GONE
            if kind not in tried and "versions" not in key and not isinstance(value, int | float):
                tried.add(kind)
                assert command("verify", folder, "--sample=0")[0] in (0, 1)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ('"tolerance": 1e-05,', "", "the key experiment.methods.bnb.tolerance is missing"),
        ('"seed": 0', '"seed": "0"', "experiment.seed must be a whole number, not '0'"),
        ('"seed": 0', '"seed": 0, "note": "mine"', "the key experiment.note is not known"),
        ('"antennas": 3', '"antennas": 3, "antenas": 3', r"experiment.points.p\w+.antenas is not known"),
        ('"bnb": 2', '"bnb": "2"', r"experiment.realizations.p\w+.bnb must be a whole number"),
        ('"uniform-forcing"', '"uniform"', r'.problem must be "uniform-forcing" or .*, not "uniform"'),
        ('"seed": 0,', '"seed": 0', "Expecting ',' delimiter: line 5"),
    ],
)
@pytest.mark.parametrize("words", [["report"], ["verify"], ["export", "rows.csv"], ["sweep", "--out"]])
def test_every_command_names_the_file_and_the_key(tmp_path, command, no_ray, words, old, new, message):
    folder = shutil.copytree(ROOT / "tests/data/format-4", tmp_path / "out")
    (path := folder / "manifest.json").write_text(path.read_text("utf-8").replace(old, new, 1))
    status, _, errors = command(*([*words, folder] if "--out" in words else [words[0], folder, *words[1:]]))
    assert status == 2 and f"{path} is damaged" in errors and re.search(message, errors)
