import shutil
import sys
import threading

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
    assert list(second["status"]) == list(fresh["status"]) and list(second["objective"]) == list(fresh["objective"])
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
