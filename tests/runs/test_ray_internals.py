"""What happens when a release of Ray changes what we use of its internals."""

import contextlib
import os

import pytest
from ray._private import ray_constants, services, utils
from ray.experimental import internal_kv

import aircomp
from aircomp._runner.ray import connection, failed_starts, internals


def test_each_answer_is_right_today_and_has_a_fallback(monkeypatch):
    assert internals.has_local_node() and not internals.has_autoscaler()
    monkeypatch.setattr(services, "_find_address_from_flag", lambda flag: {"/in/a/container"})
    assert not internals.has_local_node()
    monkeypatch.delattr(services, "_find_address_from_flag")
    monkeypatch.delattr(utils, "get_num_cpus")
    monkeypatch.delattr(internal_kv, "_internal_kv_get")
    assert internals.has_local_node() and not internals.has_autoscaler()
    assert internals.cpus_in_container() == os.cpu_count()


def test_a_ray_that_cannot_be_kept_to_loopback_is_not_started(monkeypatch):
    monkeypatch.delattr(ray_constants, "ENABLE_RAY_CLUSTER")
    advice = "ENABLE_RAY_CLUSTER.*`ray get-auth-token --generate` and then `ray start --head`.*pip install"
    with contextlib.ExitStack() as cleanup, pytest.raises(aircomp.RunError, match=advice):
        internals.forget_settings(cleanup)


def test_failed_starts_end_a_run_only_if_no_worker_can_be_had(monkeypatch, capsys):
    def fail_often(started, is_one_machine):
        failures = failed_starts.FailedStarts()
        for _ in range(40):
            failures.add(OSError("no libm"), 8, started, is_one_machine)

    fail_often(started=0, is_one_machine=False)  # Ray may yet notice that their machine is dead
    with pytest.raises(aircomp.RunError, match="keep dying as they start: no libm"):
        fail_often(started=0, is_one_machine=True)
    monkeypatch.setattr(failed_starts, "_NOTICE_SECONDS", 0.0)
    with pytest.raises(aircomp.RunError):
        fail_often(started=0, is_one_machine=False)
    fail_often(started=1, is_one_machine=False)
    assert capsys.readouterr().err.count("the run goes on with the other 1") == 1


def test_a_ray_that_cannot_signal_its_processes_does_not_fail_the_run(monkeypatch, capsys):
    def refuse():
        raise OSError(6, "The handle is invalid")

    monkeypatch.setattr("ray.shutdown", refuse)
    connection._end_embedded()
    assert "did not end cleanly" in capsys.readouterr().err
