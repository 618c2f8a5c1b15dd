"""Windows and macOS, by taking from this system what they lack."""

import os
import shutil
import signal
import site
import socket
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import pytest
from support import KEY, ROOT, assert_same_rows, python, stored_rows

import aircomp
from aircomp import _identity, _text
from aircomp._results import files
from aircomp._results.store import Store
from aircomp._runner.ray import addresses, connection, environment
from aircomp._user_code.time_limit import OutOfTime, time_limit

# The libraries have their own ways for Windows, so they are imported first.
LIKE_WINDOWS = """
import os, signal, sys, filelock, matplotlib.figure, numba, pandas, platformdirs
for name in "uname getuid sched_getaffinity".split():
    vars(os).pop(name, None)
for name in "SIGALRM SIGURG setitimer sigwaitinfo pthread_kill pthread_sigmask".split():
    vars(signal).pop(name, None)
from aircomp.cli import main
main(sys.argv[1:])
"""


@pytest.fixture
def held_open(monkeypatch):
    """A set of the paths that a reader has open, and that can therefore not be replaced."""
    paths, replace = set(), os.replace

    def replace_unless_open(source, target):
        if Path(target) in paths:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_open)
    monkeypatch.setattr(files, "_PATIENCE_SECONDS", 0.1)
    return paths


def test_a_run_needs_nothing_of_unix_and_prints_to_any_code_page(tmp_path):
    arguments = ["sweep", "--devices=3", "--realizations=2", "--methods=bnb,sdr-scs", "--out", tmp_path / "信道"]
    assert "\\u4fe1\\u9053" in python(LIKE_WINDOWS, *arguments, PYTHONIOENCODING="cp1252")[0]
    assert list(stored_rows(tmp_path / "信道")["status"][:2]) == ["optimal"] * 2


def test_a_time_limit_needs_no_alarm(monkeypatch):
    monkeypatch.delattr(signal, "SIGALRM", raising=False)
    with time_limit(60):
        pass
    with pytest.raises(OutOfTime), time_limit(0.05):
        while True:
            time.sleep(0.01)
    with pytest.raises(KeyboardInterrupt), time_limit(60):
        signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_rows_go_to_a_new_file_while_a_reader_holds_the_last(simulated_pool, held_open, tmp_path, monkeypatch):
    add, counts = Store.add, []

    def add_save_and_read(store, *tables):
        add(store, *tables)
        store.save()
        counts.append(len(pd.read_parquet(store.folder / "results")))
        held_open.update(store.folder.glob("*/*.parquet") if len(counts) % 2 else ())

    arguments = {"devices": [3, 4, 5], "realizations": 30, "trace": True}
    expected = aircomp.sweep(**arguments, out=tmp_path / "alone")
    monkeypatch.setattr(Store, "add", add_save_and_read)
    assert_same_rows(aircomp.sweep(**arguments, out=tmp_path / "read"), expected)
    assert counts == sorted(set(counts)) and len(list(tmp_path.glob("read/results/*"))) > 1
    traces = [pd.read_parquet(tmp_path / name / "traces") for name in ("read", "alone")]
    pd.testing.assert_frame_equal(*(one.sort_values([*KEY, "iteration"], ignore_index=True) for one in traces))


def test_a_file_that_is_being_replaced_is_read_a_moment_later(tmp_path, monkeypatch):
    refusals = [PermissionError(13, "It is being used by another process")] * 2

    def open_at_last(*arguments):
        if refusals:
            raise refusals.pop()
        return open(*arguments)

    (tmp_path / "rows").write_bytes(b"whole")
    monkeypatch.setattr(files, "open", open_at_last, raising=False)
    with files.open_to_read(tmp_path / "rows") as file:
        assert file.read() == b"whole"


def test_a_retry_names_the_file_that_it_cannot_replace(simulated_pool, held_open, tmp_path):
    arguments = {"devices": 20, "realizations": 3, "methods": "bnb", "out": tmp_path}
    stopped = aircomp.sweep(**arguments, max_iterations=1)
    held_open.update(tmp_path.glob("results/*"))
    with pytest.raises(aircomp.RunError, match="cannot replace .*parquet.* close it"):
        aircomp.sweep(**arguments, retry=True)
    assert list(stored_rows(tmp_path)["status"]) == list(stopped["status"]) != ["optimal"] * 3
    held_open.clear()
    assert list(aircomp.sweep(**arguments, retry=True)["status"]) == ["optimal"] * 3


def test_a_table_open_in_a_spreadsheet_is_named_and_the_rest_is_written(simulated_pool, held_open, tmp_path, command):
    command("sweep", "--realizations=2", "--out", tmp_path)
    before = {name: (tmp_path / name).read_bytes() for name in ("summary.csv", "summary.tex", "report.html")}
    held_open.add(tmp_path / "summary.csv")
    status, said, _ = command("sweep", "--realizations=3", "--out", tmp_path)
    assert status == 0 and "summary.csv is out of date" in said
    assert [name for name in before if (tmp_path / name).read_bytes() == before[name]] == ["summary.csv"]


@pytest.mark.parametrize("platform, folder", [("linux", "TMPDIR"), ("darwin", "/tmp"), ("win32", "system")])
def test_a_running_cluster_is_looked_for_where_ray_notes_it(monkeypatch, platform, folder):
    monkeypatch.delenv("RAY_TMPDIR", raising=False)
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.setenv("TMPDIR", "TMPDIR")
    monkeypatch.setattr(tempfile, "gettempdir", lambda: "system")
    with socket.create_server(("127.0.0.1", 0)) as head, monkeypatch.context() as patch:
        notes = {Path(folder, "ray/ray_current_cluster"): f"127.0.0.1:{head.getsockname()[1]}"}
        patch.setattr(Path, "read_text", lambda path: notes.get(path, ""))
        patch.setattr(sys, "platform", platform)
        assert [addresses.cluster_to_join("auto")] == list(notes.values())


@pytest.mark.parametrize("platform, has_short_folder", [("win32", True), ("darwin", True), ("linux", False)])
def test_the_embedded_rays_folder_is_short_where_it_must_and_can_be(monkeypatch, tmp_path, platform, has_short_folder):
    (tmp_path / "long").mkdir()
    if has_short_folder:
        (tmp_path / "short").mkdir()
    monkeypatch.setattr(tempfile, "gettempdir", lambda: str(tmp_path / "long"))
    monkeypatch.setattr(connection, "_SHORT_TEMPORARY_FOLDERS", [str(tmp_path / "short")])
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        folder = connection._private_folder()
    assert folder.parent.name == ("short" if platform == "darwin" else "long")


def test_the_embedded_ray_gets_another_home_and_the_same_packages(monkeypatch, tmp_path):
    monkeypatch.setattr(site, "USER_BASE", "/Users/me/Library/Python/3.11")
    settings = environment.for_embedded_ray(tmp_path)
    assert settings["PYTHONUSERBASE"] == "/Users/me/Library/Python/3.11"
    assert settings["HOME"] == settings["USERPROFILE"] == str(tmp_path)


def test_a_checkout_with_windows_line_ends_is_the_same_version(monkeypatch, tmp_path):
    copy = shutil.copytree(ROOT / "aircomp", tmp_path / "aircomp", ignore=shutil.ignore_patterns("__pycache__"))
    for source in copy.rglob("*.py"):
        source.write_bytes(source.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    ours = _identity.identity()
    monkeypatch.setattr(_identity, "__file__", str(copy / "_identity.py"))
    assert _identity.identity.__wrapped__() == ours


@pytest.mark.parametrize(
    "text, word",
    [(r"C:\data\h.mat", r"C:\data\h.mat"), ("h{devices}", '"h{devices}"'), ("it's $(x)", "'it''s $(x)'")],
)
def test_words_are_quoted_for_powershell(monkeypatch, text, word):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        quoted = _text.shell_word(text)
    assert quoted == word
