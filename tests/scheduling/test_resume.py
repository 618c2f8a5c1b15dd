import errno
import os
import shutil
import sys
import threading
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import KEY, assert_same_rows, stored_rows

import aircomp
from aircomp._results import dataset
from aircomp._results.folder import locked

BASE = {"antennas": 3, "devices": [4, 6], "methods": ["bnb", "sdr"], "realizations": 10, "trace": True}


@pytest.fixture(scope="module")
def finished(tmp_path_factory, simulated_pool):
    aircomp.sweep(**BASE, out=(folder := tmp_path_factory.mktemp("finished")))
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out")


def traces(folder):
    return pd.read_parquet(folder / "traces").sort_values([*KEY, "iteration"], ignore_index=True)


def test_the_same_run_or_less_computes_nothing(folder, finished, no_ray):
    assert len(aircomp.sweep(**BASE, out=folder)) == 40
    assert len(aircomp.sweep(**BASE | {"devices": 4, "realizations": 3}, out=folder)) == 6
    pd.testing.assert_frame_equal(stored_rows(folder), stored_rows(finished))


def test_more_realizations_points_and_methods_keep_the_old_rows(folder, finished):
    more = BASE | {"devices": [4, 5, 6], "methods": ["sca", "sdr", "bnb"], "realizations": 15}
    assert_same_rows(aircomp.sweep(**more, out=folder), aircomp.sweep(**more))
    assert len(stored_rows(folder).merge(stored_rows(finished), on=[*KEY, "seconds"])) == 40
    assert len(list((folder / "results").iterdir())) == 1


@pytest.mark.parametrize(
    "change, message",
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"tolerance": 1e-3}, "tolerance of bnb is 1e-05 there and 0.001 here"),
        ({"time_limit": 5}, "time_limit of bnb is 60.0 there and 5.0 here .*--retry"),
        ({"channel_model": "rayleigh"}, "channel_model is 'paper' there"),
        ({"methods": {"bnb": "bnb", "sdr": "sca"}}, "solver of sdr is sdr there and sca here"),
    ],
)
def test_conflicts_are_named_and_change_nothing(folder, no_ray, change, message):
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    with pytest.raises(aircomp.InputError, match=message):
        aircomp.sweep(**BASE | change, out=folder)
    assert before == {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_rows_at_a_limit_are_retried_without_duplicates(tmp_path):
    arguments = BASE | {"antennas": 4, "devices": 12, "channel_model": "rayleigh"}
    first = aircomp.sweep(**arguments, max_iterations=2, out=tmp_path / "a")
    assert (first["status"] == "iteration_limit").sum() > 10
    second, fresh = (
        aircomp.sweep(**arguments, retry=True, out=tmp_path / "a"),
        aircomp.sweep(**arguments, out=tmp_path / "b"),
    )
    assert list(second["status"]) == list(fresh["status"])
    assert list(second["objective"]) == pytest.approx(list(np.minimum(first["objective"], fresh["objective"])), 1e-5)
    assert not traces(tmp_path / "a").duplicated([*KEY, "iteration"]).any()


@pytest.mark.parametrize("part, damage", [("results", "cut"), ("results", "flip"), ("traces", "cut")])
def test_a_damaged_file_is_named_and_its_rows_recomputed(folder, finished, capsys, part, damage):
    (path,) = (folder / part).iterdir()
    data = bytearray(path.read_bytes())
    data[1000] ^= 1
    path.write_bytes(data[:200] if damage == "cut" else data)
    aircomp.sweep(**BASE, out=folder)
    assert f"{path} is damaged" in capsys.readouterr().err and (folder / "damaged" / path.name).exists()
    assert_same_rows(stored_rows(folder), stored_rows(finished))
    pd.testing.assert_frame_equal(traces(folder), traces(finished))


@pytest.mark.parametrize("name", ["{} (conflicted copy).parquet", "{}.sync-conflict-1.parquet", "Copy of {}.parquet"])
def test_a_copied_file_doubles_nothing_and_is_set_aside(folder, finished, command, capsys, no_ray, name):
    copies = []
    for part in ("results", "traces"):
        (path,) = (folder / part).iterdir()
        copies.append(shutil.copy(path, path.with_name(name.format(path.stem))))
    assert "Wrote 40 rows" in command("export", folder, folder / "rows.csv")[1]
    assert "doubled" in command("verify", folder, "--sample=0")[1]
    assert len(aircomp.sweep(**BASE, out=folder)) == 40 and "repeats 40 rows" in capsys.readouterr().err
    assert {path.name for path in (folder / "copies").iterdir()} == {path.name for path in copies}
    pd.testing.assert_frame_equal(stored_rows(folder), stored_rows(finished))
    pd.testing.assert_frame_equal(traces(folder), traces(finished))


def test_rows_that_only_the_copy_has_are_kept_and_of_the_others_the_originals(folder, finished, tmp_path, no_ray):
    (path,) = (folder / "results").iterdir()
    rows = pd.read_parquet(path)
    rows[:30].to_parquet(path, index=False)
    rows[20:].assign(seconds=7.0).to_parquet(path.with_name("a copy.parquet"), index=False)
    assert sorted(aircomp.sweep(**BASE, out=folder)["seconds"]) == [*sorted(rows["seconds"][:30]), *[7] * 10]
    assert_same_rows(stored_rows(folder), stored_rows(finished))
    assert list(pd.read_parquet(folder / "copies")["seconds"]) == [7] * 10


@pytest.mark.parametrize("left", ["nothing", "no byte", "half a header", "all but a byte", "half", "zeros"])
def test_a_lost_proof_is_made_again(tmp_path, command, capsys, left):
    arguments = {"antennas": 3, "devices": 9, "realizations": 3, "proofs": True, "out": tmp_path}
    before = aircomp.sweep(**arguments)
    (proof,) = tmp_path.glob("proofs/*-1.npy")
    whole = proof.read_bytes()
    length = {"half a header": 40, "all but a byte": -1, "half": len(whole) // 2, "zeros": 128}.get(left, 0)
    proof.write_bytes(whole[:length].ljust(len(whole) * (left == "zeros"), b"\0"))
    if left == "nothing":
        proof.unlink()
    after = aircomp.sweep(**arguments)
    assert "proofs of 1 rows are missing or cut off" in capsys.readouterr().err and proof.read_bytes() == whole
    assert after[after["seconds"] != before["seconds"]][KEY[1:]].to_numpy().tolist() == [["bnb", 1]]
    assert command("verify", tmp_path, "--sample=0")[0] == 0


def test_no_unfinished_file_ever_lies_among_the_finished(tmp_path, monkeypatch):
    """Polars reads every file of a folder, hidden or not."""
    seen, replace = set(), os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (seen.update(tmp_path.glob("*/*")), replace(*paths)))
    aircomp.sweep(**BASE, out=tmp_path)
    assert {(path.parent.name, path.suffix) for path in seen} == {("results", ".parquet"), ("traces", ".parquet")}


def test_the_rows_may_lie_on_another_file_system(finished, tmp_path, monkeypatch):
    def replace_within_a_folder(source, target, replace=os.replace):
        if Path(source).parent != Path(target).parent:
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_within_a_folder)
    assert_same_rows(aircomp.sweep(**BASE, out=tmp_path), stored_rows(finished))
    assert not list(tmp_path.rglob("*.partial"))


def test_two_runs_cannot_share_a_folder(folder):
    with locked(folder), pytest.raises(aircomp.InputError, match="another run is writing"):
        aircomp.sweep(**BASE, out=folder)


def test_a_reader_always_sees_a_whole_dataset(tmp_path, monkeypatch):
    monkeypatch.setattr(dataset, "_FULL_BYTES", 40_000)
    writer = dataset.Dataset(tmp_path, pa.schema([("number", pa.int64())]))
    writer.create()

    def write():
        for start in range(0, 30_000, 100):
            writer.add(pa.table({"number": range(start, start + 100)}))
            writer.save()

    (thread := threading.Thread(target=write)).start()
    counts = []
    is_last = False
    while not is_last:
        is_last = not thread.is_alive()
        try:
            numbers = pd.read_parquet(tmp_path)["number"]
        except PermissionError:
            assert sys.platform == "win32" and not is_last
            continue
        assert numbers.is_unique and len(numbers) % 100 == 0
        counts.append(len(numbers))
    assert counts == sorted(counts) and counts[-1] == 30_000
    assert len(list(tmp_path.iterdir())) == 6 or sys.platform == "win32"  # where a file that is open stays as it is


def test_two_lambdas_of_an_installed_module_are_two_methods(monkeypatch):
    monkeypatch.setitem(sys.modules, "installed", module := types.ModuleType("installed"))
    exec("first, second = lambda H: H[:, 0], lambda H: H[:, 1]", vars(module))
    H = np.array([[1, 1], [0, 2]])
    rows = aircomp.sweep(channels=[H], methods={"first": module.first, "second": module.second})
    assert list(rows["objective"]) == pytest.approx([1, 5]) and rows["fingerprint"].nunique() == 2
