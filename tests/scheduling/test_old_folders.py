"""The folders in tests/data were written by the releases whose formats they have."""

import itertools
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import scipy.io
from support import KEY, ROOT, contents, needs_unix, stored_rows

import aircomp
from aircomp._migrations.methods import EarlierCode
from aircomp._results.manifest import read_manifest
from aircomp._results.reading import ordered_rows
from aircomp._results.schema import RESULTS, TRACES
from aircomp._user_code.finding import found_function

DATA = ROOT / "tests/data"
RUNS = {
    "format-1": {"antennas": 3, "devices": [4, 9], "channel_model": "rayleigh", "methods": "bnb,sca", "trace": True},
    "format-1-own": {
        "antennas": 3,
        "devices": 4,
        "noise_dbm": [-100, 20],
        "channel_model": "mine.py:channels",
        "methods": "bnb",
    },
}
BYTECODE = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="another Python must try some of its rows")
formats_1 = pytest.mark.parametrize("name", list(RUNS))
PROBLEMS = "uniform-forcing", "power-control"
DEFAULTS = {"antennas": 2, "devices": 3, "channel_model": "rayleigh", "snr_db": 0, "proofs": True}
FUNCTIONS = [f"defaults.py:{name}" for name in ("plain", "agreeing", "differing", "bound")]


@pytest.fixture
def folder(name, tmp_path, monkeypatch):
    shutil.copy(DATA / "own-code.txt", tmp_path / "mine.py")
    shutil.copy(DATA / "defaults-code.txt", tmp_path / "defaults.py")
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(DATA / name, tmp_path / "out")


def assert_old_rows_are_kept(folder, name):
    for part in {"results", "traces", "superseded"} & set(os.listdir(DATA / name)):
        old, new = pd.read_parquet(DATA / name / part), pd.read_parquet(folder / part)
        key = [*KEY, "iteration"] if part == "traces" else KEY
        pd.testing.assert_frame_equal(old[key].merge(new, on=key)[old.columns], old, check_exact=True)


@pytest.mark.parametrize("name", sorted(path.parent.name for path in DATA.glob("*/manifest.json")))
@pytest.mark.unrendered_figures
def test_it_reports_verifies_and_exports(folder, name, command):
    before, rows = contents(folder), stored_rows(folder)
    status, output, _ = command("verify", folder, "--sample=1")
    assert status == 0 and f"{len(list(folder.glob('proofs/*')))} stored proofs" in output
    assert command("report", folder)[0] == command("export", folder, "rows.mat")[0] == 0
    before.pop(folder / "summary.csv", None)
    assert before.items() <= contents(folder).items() and not (folder / "damaged").exists()
    exported = scipy.io.loadmat("rows.mat", squeeze_me=True)
    np.testing.assert_array_equal(np.sort(exported["mse"]), np.sort(rows["mse"].where(rows["mse"] > 0)))
    assert set(exported["problem"]) == set(rows.get("problem", ["uniform-forcing"]))


@formats_1
def test_it_resumes_with_nothing_computed_or_changed(folder, name, no_ray):
    before = contents(folder)
    rows = aircomp.sweep(**RUNS[name], realizations=2, proofs=True, out=folder)
    assert set(rows["seconds"]) <= set(stored_rows(DATA / name)["seconds"]) and contents(folder) == before
    assert list(rows.columns) == RESULTS.names and (rows["snr_db"] == 30 - rows["noise_dbm"]).all()


@formats_1
def test_it_is_extended_and_pandas_then_gives_every_column(folder, name, command):
    more = {"noise_dbm": -100} | RUNS[name] | {"realizations": 3, "proofs": True, "out": folder}
    assert "error" not in set(aircomp.sweep(**more)["status"])
    aircomp.sweep(**more | {"methods": "bnb", "problem": PROBLEMS})
    assert_old_rows_are_kept(folder, name)
    rows = stored_rows(folder)
    assert list(rows.columns) == RESULTS.names and rows["snr_db"].notna().all()
    assert list(rows["served"]) == list(rows["devices"]) == [mask.sum() for mask in rows["served_mask"]]
    assert rows.query("method == 'bnb'")["problem"].value_counts().to_dict() == dict.fromkeys(PROBLEMS, 6)
    for part, schema in (("traces", TRACES), ("superseded", RESULTS)):
        assert all(list(pd.read_parquet(path).columns) == schema.names for path in folder.glob(f"{part}/*"))
    assert json.loads((folder / "manifest.json").read_text("utf-8"))["format_version"] == 6
    assert command("verify", folder, "--sample=0")[0] == 0


@BYTECODE
@pytest.mark.parametrize("name", ["format-4-partial"])
def test_partials_keep_their_stored_names_and_a_problem_its_fingerprint(folder, no_ray):
    shutil.copy(DATA / "study-code.txt", "study.py")
    with found_function("study:design", Path()) as (_, study, _):
        before, methods = contents(folder), ["bnb", study.bound_design]
        rows = aircomp.sweep(
            antennas=2,
            devices=3,
            channel_model=study.bound_fading,
            methods=methods,
            realizations=2,
            proofs=True,
            out=folder,
        )
    assert set(rows["method"]) == {"bnb", "partial"} and contents(folder) == before


@BYTECODE
@pytest.mark.parametrize("name", ["format-5"])
def test_own_parameters_keep_their_points_and_variants(folder, name, no_ray):
    shutil.copy(DATA / "study-code.txt", "study.py")
    rows = aircomp.sweep(
        antennas=2,
        devices=3,
        channel_model="rayleigh,study.py:fading",
        methods={"bnb": "bnb", "counted": "study.py:counted"},
        parameters={"is_scaled": True, "start": "inf", "share": 0.5, "spread": 0.9},
        realizations=2,
        proofs=True,
        out=folder,
    )
    pd.testing.assert_frame_equal(rows.sort_values(KEY, ignore_index=True), stored_rows(DATA / name))


def kept_methods(folder, name):
    """Those that still have the rows that the release gave them."""
    rows = stored_rows(folder)
    return set(rows["method"][rows["seconds"].isin(stored_rows(DATA / name)["seconds"])]) - {"bnb"}


@pytest.mark.parametrize("name", ["format-5-defaults"])
@pytest.mark.parametrize("other_python", [False, True])
@pytest.mark.parametrize("edited", [False, True])
def test_a_method_keeps_its_rows_unless_it_is_edited_or_now_gets_other_arguments(
    folder, name, other_python, edited, capsys
):
    if other_python:
        stored = json.loads((folder / "manifest.json").read_text("utf-8"))
        for function in FUNCTIONS:
            stored["experiment"]["methods"][function]["code"] |= {"python": "3.99.0", "bytecode": "other"}
        (folder / "manifest.json").write_text(json.dumps(stored))
    if edited:
        Path("defaults.py").write_text(Path("defaults.py").read_text("utf-8").replace("[:, 0]", "[:, 2]"))
    for realizations in (2, 3, 3):
        rows = aircomp.sweep(**DEFAULTS, methods=["bnb", *FUNCTIONS], realizations=realizations, out=folder)
    assert kept_methods(folder, name) == (set() if edited else set(FUNCTIONS) - {"defaults.py:differing"})
    assert len(pd.read_parquet(folder / "superseded")) == (8 if edited else 2)
    assert capsys.readouterr().err.count("has changed") == 1
    fresh = aircomp.sweep(**DEFAULTS, methods=["bnb", *FUNCTIONS], realizations=3)
    assert list(rows["mse"]) == pytest.approx(list(fresh["mse"]))
    assert (rows.groupby("method")["fingerprint"].nunique() <= 1).all()


@BYTECODE
@pytest.mark.parametrize("name", ["format-5-defaults"])
def test_a_method_that_was_not_run_in_the_upgrade_is_still_judged_by_the_earlier_rules(folder, name):
    aircomp.sweep(**DEFAULTS, methods="bnb", realizations=3, out=folder)
    aircomp.sweep(**DEFAULTS, methods=["bnb", *FUNCTIONS], realizations=2, out=folder)
    assert kept_methods(folder, name) == set(FUNCTIONS) - {"defaults.py:differing"}


@BYTECODE
@pytest.mark.parametrize("name", ["format-1-own", "format-4"])
def test_the_fingerprints_of_the_first_formats_are_still_known(folder, name):
    stored = read_manifest(folder).methods["mine.py:design"]["code"]["bytecode"]
    with found_function("mine.py:design", Path()) as found:
        assert EarlierCode(found, []).fingerprint == stored


@BYTECODE
@pytest.mark.parametrize("name", ["format-6"])
def test_todays_fingerprint_stays(folder, name, no_ray):
    before, problems = contents(folder), {"problem": "uniform-forcing,most-devices", "mse_target": 0.3}
    aircomp.sweep(**DEFAULTS, **problems, methods="bnb,defaults.py:differing", realizations=3, out=folder)
    assert kept_methods(folder, name) == {"defaults.py:differing"}
    assert all(contents(folder)[path] == before[path] for path in before if path.name != "manifest.json")


@pytest.mark.parametrize("name", ["format-5-refused"])
def test_a_folder_with_refused_settings_is_whole_and_gets_nulls_when_it_grows(folder, name, command):
    old, rows = stored_rows(folder), aircomp.load_results(folder)
    assert len(rows) == len(old) and (old["mse"] == 0).any() and (old["error_variance"] > 0).any()
    assert list(rows["mse"].isna()) == list(rows["served"] == 0)
    assert command("export", folder, "channels.mat", "--channels")[0] == 0
    level = {"snr_db": None, "noise_dbm": -100, "problem": "power-control", "methods": "bnb,alternating"}
    aircomp.sweep(**DEFAULTS | level, realizations=4, out=folder)
    table = pq.read_table(folder / "results")
    assert len(table) == len(old) + 2 and table["mse"].null_count == (old["served"] == 0).sum()
    assert table["gap"].null_count == len(table) // 2 and command("verify", folder, "--sample=1")[0] == 0


@pytest.mark.parametrize("name", ["format-1"])
def test_an_old_folder_gains_parameters_and_metrics(folder, name, command):
    def design(H, step):
        return {"beamformer": H[:, 0], "metrics": {"twice": 2 * step}}

    arguments = RUNS[name] | {"methods": [design], "trace": False, "parameters": {"step": [1, 2]}}
    aircomp.sweep(**arguments, realizations=2, out=folder)
    assert_old_rows_are_kept(folder, name)
    assert list(stored_rows(folder)[["step", "twice"]].sum()) == [12, 24]
    assert command("verify", folder, "--sample=0")[0] == 0


@pytest.mark.parametrize("name", ["format-1"])
def test_a_limit_that_a_retry_changes_is_kept_though_no_row_needs_it(folder, name, no_ray):
    for retry in (True, False):
        assert len(aircomp.sweep(**RUNS[name], realizations=2, proofs=True, time_limit=5, retry=retry, out=folder)) == 8


def die_after_replacing(count):
    calls, replace = itertools.count(), os.replace
    os.replace = lambda *paths: replace(*paths) if next(calls) < count else os.kill(os.getpid(), signal.SIGKILL)


@needs_unix
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("name", ["format-1"])
def test_an_upgrade_that_is_killed_at_any_write_loses_nothing(folder, name, command, tmp_path):
    (path,) = (folder / "results").iterdir()
    rows = pd.read_parquet(path)
    rows[:3].to_parquet(path, index=False)
    rows[3:].to_parquet(path.with_name("part-00001-0.parquet"), index=False)
    arguments = RUNS[name] | {"proofs": True, "progress": False}
    aircomp.solve([[1]])
    for survived in range(4):  # the manifest, the two files of rows, and the traces
        copy = shutil.copytree(folder, tmp_path / str(survived))
        if (child := os.fork()) == 0:
            die_after_replacing(survived)
            try:
                aircomp.sweep(**arguments, realizations=3, out=copy)
            finally:
                os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
        assert sorted(ordered_rows(copy)["seconds"]) == sorted(rows["seconds"])
        aircomp.sweep(**arguments, realizations=3, out=copy)
        assert_old_rows_are_kept(copy, name)
        assert stored_rows(copy)["problem"].notna().sum() == 12 and not list(copy.rglob("*.partial"))
        assert command("verify", copy, "--sample=0")[0] == 0


@pytest.mark.parametrize("name", ["format-1"])
@pytest.mark.parametrize("words", [["report"], ["verify"], ["export", "rows.csv"], ["sweep", "--out"]])
def test_a_newer_format_is_refused_by_name_and_left_alone(folder, command, words, no_ray):
    (folder / "manifest.json").write_text('{"format_version": 7, "all else": "may differ"}')
    (folder / "results/.of-a-newer-run.partial").write_text("")
    before = contents(folder)
    status, _, errors = command(*([*words, folder] if "--out" in words else [words[0], folder, *words[1:]]))
    assert status == 2 and f"{folder} has format version 7" in errors and "newer aircomp" in errors
    assert contents(folder) == before
