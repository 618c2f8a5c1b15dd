import subprocess

import numpy as np
import pytest
from namespaces import in_namespace
from nodes import ADDRESS, allow_clusters, cpus_and_demand, start_autoscaling_head, status
from support import aircomp_after, row_count, stored_rows, wait_until

# Rows are slow until there is a file `hurry`. The one whose channel is 7 lasts until there is a file `end`.
METHOD = """
import os, time
def design(H):
    time.sleep(0 if os.path.exists("{0}/hurry") else 0.2)
    while H[0, 0] == 7 and not os.path.exists("{0}/end"):
        time.sleep(0.1)
    return H.sum(axis=1)
"""
CLOCK = """
import os, types
from aircomp._runner.ray import demand
demand.time = types.SimpleNamespace(monotonic=lambda: 120 * os.path.exists("end"))
"""


def start_run(folder, *options, before=""):
    (folder / "method.py").write_text(METHOD.format(folder))
    np.save(folder / "h.npy", np.r_[np.ones(999), 7].reshape(1, 1, -1))
    solve = [*aircomp_after(before), "solve", "h.npy", "--axes=antennas,devices,realizations"]
    solve += ["--methods=method.py:design", "--time-limit=inf", "--address", ADDRESS, "--out=out", *options]
    return subprocess.Popen(solve, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


@pytest.mark.full_size
@in_namespace()
def test_a_cluster_grows_from_nothing_and_shrinks_around_the_last_row(tmp_path):
    allow_clusters()
    start_autoscaling_head(version=1, machines=2, cpus=1)
    driver = start_run(tmp_path, "--workers=8")
    wait_until(lambda: driver.poll() is not None or cpus_and_demand()[0] == 2)
    # The work left is worth some 20 CPUs, and more on a busy machine, so the run asks for all the workers that it
    # lacks. Ray may still count the request that the second machine has met.
    wait_until(lambda: driver.poll() is not None or cpus_and_demand() in ((2, 6), (2, 7)))
    assert driver.poll() is None, driver.communicate()[0]
    (tmp_path / "hurry").touch()
    wait_until(lambda: cpus_and_demand() == (1, 0))
    assert driver.poll() is None
    (tmp_path / "end").touch()
    said = driver.communicate(timeout=300)[0]
    assert driver.returncode == 0 and "autoscaler" not in said, said
    assert list(stored_rows(tmp_path / "out")["status"]) == ["feasible"] * 1000
    wait_until(lambda: cpus_and_demand() == (0, 0))


@pytest.mark.full_size
@in_namespace()
def test_a_layout_waits_for_its_machines_but_not_for_ever_and_a_killed_driver_leaves_no_demand(tmp_path):
    allow_clusters()
    start_autoscaling_head(version=2, machines=1, cpus=2)
    driver = start_run(tmp_path, "--actors=2")
    wait_until(lambda: driver.poll() is not None or (row_count(tmp_path / "out") and cpus_and_demand()[1]))
    assert driver.poll() is None, driver.communicate()[0]
    # The machine that is up has no room for this layout, and no other can come. The test says when the time is up.
    (other := tmp_path / "other").mkdir()
    (other / "hurry").touch()
    second = start_run(other, "--actors=4", before=CLOCK)
    wait_until(lambda: second.poll() is not None or "{'CPU': 4.0}" in status())
    assert second.poll() is None, second.communicate()[0]
    driver.kill()
    (other / "end").touch()
    said = second.communicate(timeout=300)[0]
    assert second.returncode == 0 and row_count(other / "out") == 1000, said
    assert "waiting for the cluster to gain a machine with 4 CPUs. The largest has 2; after 120 s" in said
    assert "each search gets 2 of its 4 actors" in said
    wait_until(lambda: cpus_and_demand() == (0, 0))
