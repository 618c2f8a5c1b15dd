import contextlib
import os
import subprocess

import pytest
from machines import Machine, is_listening, make_network
from namespaces import in_namespace
from snippets import cluster_commands
from support import AIRCOMP, ROOT, assert_same_rows, run, stored_rows, wait_until

import aircomp

# Each machine notes its calls in its own home, with a setting of the test's. They last until the test says otherwise.
METHOD = """
import os, pathlib, time
def design(H):
    (pathlib.Path.home() / "called").write_text(os.environ["OPENBLAS_VERBOSE"])
    while not (pathlib.Path.home() / "hurry").exists():
        time.sleep(0.05)
    return H.sum(axis=1)
"""


@pytest.mark.full_size
@in_namespace("sshd", "ssh", "rsync")
def test_the_launcher_file_on_three_machines_of_which_one_loses_its_link(tmp_path, simulated_pool):
    aircomp.solve([[1]])
    os.environ.update(TMPDIR=str(tmp_path), OPENBLAS_VERBOSE="0")
    key = make_network(tmp_path)
    machines = head, first, second = [Machine(number, key, tmp_path) for number in range(3)]
    shipped = (ROOT / "cluster/machines.yaml").read_text()
    filled = shipped.replace("HEAD_ADDRESS", head.address).replace("USER_NAME", "root")
    filled = filled.replace("worker_ips: []", f"worker_ips: [{first.address}, {second.address}]")
    (file := tmp_path / "machines.yaml").write_text(
        filled.replace("# ssh_private_key: ~/.ssh/id_ed25519", f"ssh_private_key: {key}")
    )
    (tmp_path / "mine.py").write_text(METHOD)

    def documented(start, replacements=None):
        (command,) = cluster_commands(start, {"cluster/machines.yaml": file} | (replacements or {}))
        return command

    run("env", *documented("RAY_UP_"), "--no-config-cache", cwd=ROOT)
    run("ray", "rsync-up", file, tmp_path / "mine.py", "~/mine.py", cwd=ROOT)
    job = [*documented("ray submit", {"5000": 20}), "--methods=bnb,mine.py:design", "--time-limit=inf"]
    with open(tmp_path / "log", "w") as log:
        submit = subprocess.Popen(job, cwd=ROOT, stdout=log, stderr=log)
    wait_until(lambda: submit.poll() is not None or all((one.home / "called").exists() for one in machines))
    assert submit.poll() is None, (tmp_path / "log").read_text()
    second.cut_link()
    for machine in (head, first):
        (machine.home / "hurry").touch()
    status, log = submit.wait(400), (tmp_path / "log").read_text()
    assert status == 0 and "a worker was lost" in log and "400 of 400 rows after" in log, log
    assert "rows/s" not in log and "ray rsync-down" in log
    assert all(list(one.home.glob("aircomp-env/lib/*/site-packages/aircomp/cli.py")) for one in machines)
    run(*documented("ray rsync-down", {"./devices": tmp_path / "fetched"}), cwd=ROOT)

    outsider = subprocess.run(
        [*AIRCOMP, "sweep", f"--address={head.address}:6379"], cwd=tmp_path, capture_output=True, text=True
    )
    assert outsider.returncode == 2 and f"use ray://{head.address}:10001" in outsider.stderr, outsider.stderr

    second.mend_link()  # or `ray down` would wait for it
    run(*documented("ray down"), cwd=ROOT)
    wait_until(lambda: not is_listening(head.address, 6379))

    os.environ.update(HOME=str(head.home))
    with contextlib.chdir(tmp_path):
        undisturbed = aircomp.sweep(
            devices=range(5, 51, 5), realizations=20, methods="bnb,mine.py:design", time_limit=None
        )
    assert_same_rows(stored_rows(tmp_path / "fetched"), undisturbed)
