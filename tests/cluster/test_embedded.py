import os
import re
import subprocess
import sys

from namespaces import in_namespace
from support import AIRCOMP, row_count, run

PROGRAM = """
import os, aircomp, ray, psutil

def design(H):
    sockets = [s for s in psutil.net_connections() if s.status == "LISTEN"]
    assert sockets and all(s.laddr.ip.endswith(("127.0.0.1", "::1")) for s in sockets), sockets
    return H.sum(axis=1)

before = dict(os.environ)
rows = aircomp.sweep(methods=[design], realizations=1)
assert rows["status"].item() == "feasible", rows["error"].item()
assert dict(os.environ) == before and not ray.is_initialized()
"""


@in_namespace("strace")
def test_the_embedded_ray_keeps_to_loopback_and_out_of_the_home(tmp_path):
    (home := tmp_path / "home").mkdir()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")} | {
        "HOME": str(home)
    }
    trace = [
        "strace",
        "-f",
        "--seccomp-bpf",
        "-e",
        "trace=connect,sendto,sendmsg,sendmmsg",
        "-s0",
        "-o",
        tmp_path / "calls",
    ]
    run(*trace, sys.executable, "-c", PROGRAM, env=environment, cwd=tmp_path)
    addresses = set(re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"([^"]+)"', (tmp_path / "calls").read_text()))
    assert addresses and addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert list(home.iterdir()) == []


@in_namespace()
def test_a_full_disk_stops_the_run_and_it_resumes_once_there_is_room(tmp_path):
    run("mount", "-t", "tmpfs", "-o", "size=1200k", "tmpfs", tmp_path)
    sweep = [*AIRCOMP, "sweep", "--devices=4", "--methods=sdr", "--out", tmp_path]
    run(*sweep, "--realizations=20")
    full = subprocess.run([*sweep, "--realizations=8000"], capture_output=True, text=True)
    assert full.returncode == 1 and "No space left" in full.stderr and "Traceback" not in full.stderr
    assert 20 <= row_count(tmp_path) < 8000
    run("mount", "-o", "remount,size=50m", tmp_path)
    run(*sweep, "--realizations=8000")
    assert row_count(tmp_path) == 8000
