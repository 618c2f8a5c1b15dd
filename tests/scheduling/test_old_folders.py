"""The folders in tests/data were written by the releases whose formats they have."""

import itertools
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import pandas as pd
import pytest
import scipy.io
from support import KEY, ROOT, contents, needs_unix, stored_rows

import aircomp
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
        "methods": "bnb,mine.py:design",
    },
}
BYTECODE = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="another Python must try some of its rows")
formats_1 = pytest.mark.parametrize("name", ["format-1", pytest.param("format-1-own", marks=BYTECODE)])


@pytest.fixture
def folder(name, tmp_path, monkeypatch):
    shutil.copy(DATA / "own-code.txt", tmp_path / "mine.py")
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(DATA / name, tmp_path / "out")


def assert_old_rows_are_kept(folder, name):
    for part in {"results", "traces", "superseded"} & set(os.listdir(DATA / name)):
        old, new = pd.read_parquet(DATA / name / part), pd.read_parquet(folder / part)
        key = [*KEY, "iteration"] if part == "traces" else KEY
        pd.testing.assert_frame_equal(old[key].merge(new, on=key)[old.columns], old, check_exact=True)


@pytest.mark.parametrize(
    "name",
    [*RUNS, "format-2", "format-3", "format-4", "format-4-partial", "proof-format-4", "format-5", "proof-format-5"],
)
@pytest.mark.unrendered_figures
def test_it_reports_verifies_and_exports(folder, name, command):
    before, count = contents(folder), len(stored_rows(folder))
    status, output, _ = command("verify", folder, "--sample=1")
    assert status == 0 and f"{count // (3 if name == 'format-4' else 2)} stored proofs" in output
    assert command("report", folder)[0] == command("export", folder, "rows.mat")[0] == 0
    assert before.items() <= contents(folder).items() and not (folder / "damaged").exists()
    exported = scipy.io.loadmat("rows.mat", squeeze_me=True)
    assert sorted(exported["mse"]) == sorted(stored_rows(folder)["mse"])
    assert name == "format-3" or "uniform-forcing" in exported["problem"]


@formats_1
def test_it_resumes_with_nothing_computed_or_changed(folder, name, no_ray):
    before = contents(folder)
    rows = aircomp.sweep(**RUNS[name], realizations=2, proofs=True, out=folder)
    assert sorted(rows["seconds"]) == sorted(stored_rows(DATA / name)["seconds"]) and contents(folder) == before
    assert list(rows.columns) == RESULTS.names and (rows["snr_db"] == 30 - rows["noise_dbm"]).all()


@formats_1
def test_it_is_extended_and_pandas_then_gives_every_column(folder, name, command):
    more = {"problem": "uniform-forcing,power-control", "realizations": 3, "proofs": True, "out": folder}
    assert "error" not in set(aircomp.sweep(**RUNS[name], **more | {"problem": None})["status"])
    aircomp.sweep(**RUNS[name] | {"methods": "bnb"}, **more)
    assert_old_rows_are_kept(folder, name)
    rows = stored_rows(folder)
    assert list(rows.columns) == RESULTS.names and rows["snr_db"].notna().all()
    assert list(rows["served"]) == list(rows["devices"]) == [mask.sum() for mask in rows["served_mask"]]
    assert rows["problem"].value_counts().to_dict() == {"uniform-forcing": 12, "power-control": 6}
    for part, schema in (("traces", TRACES), ("superseded", RESULTS)):
        assert all(list(pd.read_parquet(path).columns) == schema.names for path in folder.glob(f"{part}/*"))
    assert json.loads((folder / "manifest.json").read_text("utf-8"))["format_version"] == 5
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
    (folder / "manifest.json").write_text('{"format_version": 6, "all else": "may differ"}')
    (folder / "results/.of-a-newer-run.partial").write_text("")
    before = contents(folder)
    status, _, errors = command(*([*words, folder] if "--out" in words else [words[0], folder, *words[1:]]))
    assert status == 2 and f"{folder} has format version 6" in errors and "newer aircomp" in errors
    assert contents(folder) == before
