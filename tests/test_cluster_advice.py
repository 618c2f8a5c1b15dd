"""What a run on a cluster says while it waits, and about fetching its results."""

from pathlib import Path
from types import SimpleNamespace

import pytest

import aircomp
from aircomp._runner.placement import Placement
from aircomp._runner.ray import demand, submission


@pytest.fixture
def fitted_at(monkeypatch):
    wait = demand.MachineWait()

    def fitted_at(now, placement, cpus):
        monkeypatch.setattr(demand, "time", SimpleNamespace(monotonic=lambda: now))
        return wait.fitted(placement, cpus)

    return fitted_at


def test_actors_shrink_to_the_largest_machine_after_the_stated_time(fitted_at, capsys):
    asked = Placement(3, 4)
    assert [fitted_at(now, asked, [1, 2]) for now in (0, 60, 119)] == [asked] * 3
    assert capsys.readouterr().err.count("to gain a machine with 4 CPUs. The largest has 2; after 120 s") == 1
    assert fitted_at(119, asked, [1, 4]) == fitted_at(130, asked, [2]) == fitted_at(249, asked, [2]) == asked
    assert fitted_at(250, asked, [2]) == Placement(3, 2)


def test_a_cluster_without_cpus_is_given_up_after_the_stated_time(fitted_at, capsys):
    assert fitted_at(0, Placement(), []) == fitted_at(599, Placement(), []) == Placement()
    assert "It has no CPUs; after 600 s the run ends" in capsys.readouterr().err
    with pytest.raises(aircomp.RunError, match="no CPUs for 600 s"):
        fitted_at(600, Placement(), [])


@pytest.mark.parametrize(
    "environment, folder, advice",
    [
        ({}, "/results/a", "rsync -as head:/results/a/ ./a"),
        ({"AIRCOMP_RESULTS_MOUNT": "./results"}, "/results/a/b", "runs the containers, in ./results/a/b"),
        ({"AIRCOMP_RESULTS_MOUNT": "./results"}, "/home/a", "docker cp head:/home/a ./a"),
        ({"KUBERNETES_SERVICE_HOST": "any"}, "/results/a b", "kubectl cp 'head:/results/a b' './a b'"),
    ],
)
def test_results_are_fetched_as_their_cluster_allows(monkeypatch, environment, folder, advice):
    monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)
    for name, value in (environment | {"RAY_JOB_CONFIG_JSON_ENV_VAR": "{}", "AIRCOMP_RESULTS_DIR": "/results"}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("socket.gethostname", lambda: "head")
    assert submission.how_to_fetch(Path(folder)).endswith(advice)
