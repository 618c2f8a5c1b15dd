import contextlib
import os
import secrets
import shutil
import signal
import subprocess

import psutil
from namespaces import in_namespace, run
from support import AIRCOMP, ROOT, assert_same_rows, row_count, stored_rows, wait_until

ADDRESS = "127.0.0.1:6379"


def start_node(number, **environment):
    """Number 0 is the head, which has no CPUs. Returns the node's processes' parent."""
    role = (
        ["--head", "--include-dashboard=false", "--num-cpus=0"]
        if number == 0
        else ["--address", ADDRESS, "--num-cpus=1"]
    )
    ports = [f"--min-worker-port={20000 + 100 * number}", f"--max-worker-port={20099 + 100 * number}"]
    common = ["--node-ip-address=127.0.0.1", "--dashboard-agent-listen-port=0", "--object-store-memory=100000000"]
    node = subprocess.Popen(
        ["ray", "start", "--block", *role, *ports, *common],
        env=os.environ | {"PYTHONUNBUFFERED": "1"} | environment,
        cwd=os.environ["HOME"],
        stdout=subprocess.PIPE,
        text=True,
    )
    assert any("Ray runtime started" in line for line in node.stdout)
    return node


def signal_node(node, number):
    for process in [psutil.Process(node.pid), *psutil.Process(node.pid).children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(number)


@in_namespace()
def test_a_killed_node_a_frozen_node_and_a_node_of_another_version(tmp_path):
    os.environ.update(
        RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32), RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="1"
    )
    (tmp_path / "slow.py").write_text("import time\ndef design(H):\n time.sleep(0.03)\n return H.sum(axis=1)")
    sweep = [*AIRCOMP, "sweep", "--realizations=200", "--methods=bnb,slow.py:design", "--address", ADDRESS, "--out"]
    nodes = [start_node(number) for number in range(3)]
    run(*sweep, "undisturbed", cwd=tmp_path)

    for name, number in (("killed", signal.SIGKILL), ("frozen", signal.SIGSTOP)):
        driver = subprocess.Popen([*sweep, name], cwd=tmp_path, stderr=subprocess.PIPE, text=True)
        wait_until(lambda: row_count(tmp_path / name))  # noqa: B023
        signal_node(nodes[-1], number)
        errors = driver.communicate(timeout=240)[1]
        assert driver.returncode == 0 and "a worker was lost" in errors, errors
        assert_same_rows(stored_rows(tmp_path / name), stored_rows(tmp_path / "undisturbed"))
        if name == "killed":
            nodes.append(start_node(3))
    signal_node(nodes[-1], signal.SIGKILL)

    other = shutil.copytree(ROOT / "aircomp", tmp_path / "other/aircomp")
    (other / "_version.py").write_text('__version__ = "0.0.1"')
    start_node(4, PYTHONPATH=str(other.parent))
    refused = subprocess.run([*sweep, "mixed"], cwd=tmp_path, capture_output=True, text=True)
    assert refused.returncode == 1 and "has 0.0.1" in refused.stderr, refused.stderr
    assert row_count(tmp_path / "mixed") == 0
