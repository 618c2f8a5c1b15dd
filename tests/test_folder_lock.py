"""A second process holds the folder. Without `flock`, only the lease protects it."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import (
    SHORT_LEASE,
    WITHOUT_FLOCK,
    assert_same_rows,
    needs_unix,
    python,
    stored_rows,
    without_renameat2,
)

import aircomp
from aircomp import _locks

pytestmark = needs_unix
ELSEWHERE = "import socket; socket.gethostname = lambda: 'another-machine'\n"
# It stops in the middle of a run, with the folder locked, until it is given a line.
WRITER = """
import sys, aircomp
from aircomp._results.store import Store
add = Store.add
def add_once_and_wait(store, *tables):
    add(store, *tables)
    Store.add = add
    store.save()
    print("holding", flush=True)
    input()
Store.add = add_once_and_wait
aircomp.sweep(out=sys.argv[1], realizations=30, progress=False)
"""
# It starts in a fraction of the time.
HOLDER = """
import pathlib, sys
from aircomp._locks import exclusive
with exclusive(pathlib.Path(sys.argv[1]), print):
    print("holding", flush=True)
    input()
"""


@pytest.fixture
def hold(tmp_path):
    holders = []

    def hold(code):
        command, pipe = [sys.executable, "-c", code, tmp_path], subprocess.PIPE
        holders.append(holder := subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True))
        assert holder.stdout.readline() == "holding\n"
        return holder

    yield hold
    for holder in holders:
        holder.kill()
        holder.wait()


@pytest.fixture
def sweep(simulated_pool, tmp_path):
    return lambda: aircomp.sweep(realizations=30, out=tmp_path)


@pytest.fixture(scope="module")
def undisturbed(simulated_pool):
    return aircomp.sweep(realizations=30)


@pytest.fixture
def no_flock(monkeypatch):
    def refuse(*_):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr("fcntl.flock", refuse)


@pytest.fixture
def short_lease(monkeypatch):
    for name in ("LEASE_SECONDS", "_HEARTBEAT_SECONDS"):
        monkeypatch.setattr(_locks, name, getattr(_locks, name))  # so that it is put back
    exec(SHORT_LEASE, {})


@pytest.mark.parametrize(
    "first, second_has_flock",
    [(WITHOUT_FLOCK + ELSEWHERE, False), (WITHOUT_FLOCK, True), (ELSEWHERE, False)],
    ids=["neither has flock", "the second has", "the first has"],
)
def test_a_second_writer_is_refused(request, hold, sweep, tmp_path, undisturbed, first, second_has_flock):
    holder = hold(first + HOLDER)
    if not second_has_flock:
        request.getfixturevalue("no_flock")
    with pytest.raises(aircomp.InputError, match="another run is writing"):
        sweep()
    holder.communicate("\n")
    assert holder.returncode == 0 and not (tmp_path / ".lease").exists()
    assert_same_rows(sweep(), undisturbed)


@pytest.mark.usefixtures("no_flock", "short_lease")
@pytest.mark.parametrize("machine, code", [("", WRITER), (ELSEWHERE, HOLDER)], ids=["here", "elsewhere"])
def test_a_killed_writers_folder_is_resumed(hold, sweep, tmp_path, undisturbed, capsys, machine, code):
    (holder := hold(SHORT_LEASE + WITHOUT_FLOCK + machine + code)).kill()
    holder.wait()
    sweep()
    assert ("If it stays silent" in capsys.readouterr().err) == bool(machine)
    assert_same_rows(stored_rows(tmp_path), undisturbed)


@pytest.mark.usefixtures("no_flock", "short_lease")
@pytest.mark.slow
def test_a_suspended_writer_that_was_replaced_writes_nothing_more(hold, sweep, tmp_path, undisturbed):
    (holder := hold(SHORT_LEASE + WITHOUT_FLOCK + ELSEWHERE + WRITER)).send_signal(signal.SIGSTOP)
    os.waitpid(holder.pid, os.WUNTRACED)
    assert len(sweep()) == 90
    files = {path: path.read_bytes() for path in (tmp_path / "results").iterdir()}
    holder.send_signal(signal.SIGCONT)
    assert "another run took" in holder.communicate("\n")[1]
    assert files == {path: path.read_bytes() for path in (tmp_path / "results").iterdir()}
    assert_same_rows(stored_rows(tmp_path), undisturbed)


@pytest.mark.usefixtures("short_lease")
@pytest.mark.parametrize("content", [b"", b"\0" * 100, b"12"], ids=["empty", "zeros", "cut off"])
def test_a_lease_that_was_never_written_whole_lapses(sweep, tmp_path, undisturbed, capsys, content):
    (tmp_path / ".lease").write_bytes(content)
    assert_same_rows(sweep(), undisturbed)
    assert "If it stays silent" in capsys.readouterr().err and not (tmp_path / ".lease").exists()


@pytest.mark.usefixtures("short_lease")
def test_a_lease_that_cannot_be_removed_is_named(sweep, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(1, "Operation not permitted")

    (tmp_path / ".lease").touch()
    monkeypatch.setattr(Path, "unlink", refuse)
    with pytest.raises(aircomp.InputError, match=r"\.lease has lapsed, but cannot be replaced \(Operation not perm"):
        sweep()


@pytest.mark.parametrize("machine", ["", ELSEWHERE], ids=["here", "elsewhere"])
def test_a_lease_lapses_where_two_names_cannot_be_exchanged(hold, tmp_path, machine):
    (holder := hold(SHORT_LEASE + machine + HOLDER)).kill()
    holder.wait()
    said = python(SHORT_LEASE + HOLDER.replace("input()", ""), tmp_path, under=without_renameat2())[0]
    assert said.endswith("holding\n") and not (tmp_path / ".lease").exists()
