"""A second process holds the folder. Without `flock`, only the lease protects it."""

import signal
import subprocess
import sys

import pytest
from support import WITHOUT_FLOCK, assert_same_rows, needs_unix, python, stored_rows

import aircomp

pytestmark = needs_unix
SHORT_LEASE = "from aircomp import _locks; _locks.LEASE_SECONDS, _locks._HEARTBEAT_SECONDS = 3.0, 0.2\n"
ELSEWHERE = "import socket; socket.gethostname = lambda: 'another-machine'\n"
# It stops in the middle of a run, with the folder locked, until it is given a line.
HOLDER = """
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
SECOND = """
import sys, aircomp
try:
    print(len(aircomp.sweep(out=sys.argv[1], realizations=30, progress=False)))
except aircomp.InputError as error:
    print(error)
"""


@pytest.fixture
def hold(tmp_path):
    holders = []

    def hold(preamble):
        command, pipe = [sys.executable, "-c", preamble + HOLDER, tmp_path], subprocess.PIPE
        holders.append(holder := subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True))
        assert holder.stdout.readline() == "holding\n"
        return holder

    yield hold
    for holder in holders:
        holder.kill()
        holder.wait()


@pytest.fixture
def undisturbed(simulated_pool):
    return aircomp.sweep(realizations=30)


@pytest.mark.parametrize(
    "first, second",
    [(WITHOUT_FLOCK + ELSEWHERE, WITHOUT_FLOCK), (WITHOUT_FLOCK, ""), (ELSEWHERE, WITHOUT_FLOCK)],
    ids=["neither has flock", "the second has", "the first has"],
)
def test_a_second_writer_is_refused(hold, tmp_path, undisturbed, first, second):
    holder = hold(first)
    assert "another run is writing" in python(second + SECOND, tmp_path)[0]
    holder.communicate("\n")
    assert holder.returncode == 0 and not (tmp_path / ".lease").exists()
    assert_same_rows(stored_rows(tmp_path), undisturbed)


@pytest.mark.parametrize("machine", ["", ELSEWHERE], ids=["here", "elsewhere"])
def test_a_killed_writers_folder_is_resumed(hold, tmp_path, undisturbed, machine):
    (holder := hold(SHORT_LEASE + WITHOUT_FLOCK + machine)).kill()
    holder.wait()
    rows, said = python(SHORT_LEASE + WITHOUT_FLOCK + SECOND, tmp_path)
    assert rows == "90\n" and ("If it stays silent" in said) == bool(machine)
    assert_same_rows(stored_rows(tmp_path), undisturbed)


def test_a_suspended_writer_that_was_replaced_writes_nothing_more(hold, tmp_path, undisturbed):
    (holder := hold(SHORT_LEASE + WITHOUT_FLOCK + ELSEWHERE)).send_signal(signal.SIGSTOP)
    assert python(SHORT_LEASE + WITHOUT_FLOCK + SECOND, tmp_path)[0] == "90\n"
    files = {path: path.read_bytes() for path in (tmp_path / "results").iterdir()}
    holder.send_signal(signal.SIGCONT)
    assert "another run took" in holder.communicate("\n")[1]
    assert files == {path: path.read_bytes() for path in (tmp_path / "results").iterdir()}
    assert_same_rows(stored_rows(tmp_path), undisturbed)
