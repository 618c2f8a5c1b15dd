import os
import secrets
import shlex
import socket
import subprocess
from pathlib import Path

import pytest
import yaml
from namespaces import in_namespace, overlay
from snippets import cluster_commands
from support import ROOT, run, stored_rows


@pytest.mark.full_size
@in_namespace("docker-compose")
def test_the_compose_files_commands_form_a_cluster_that_takes_a_job(tmp_path):
    # Without a token the file can be read, as `down` needs, but no head starts.
    head = yaml.safe_load(run("docker-compose", "config", cwd=ROOT))["services"]["head"]
    environment = os.environ | head["environment"]
    refused = subprocess.run(shlex.split(head["command"]), env=environment, capture_output=True, text=True, timeout=300)
    assert refused.returncode and "no authentication token was found" in refused.stderr, refused.stderr
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    services = yaml.safe_load(run("docker-compose", "config", cwd=ROOT))["services"]
    assert "127.0.0.1:8265" in str(services["head"]["ports"]) and "ports" not in services["worker"]
    overlay("/etc/hosts", f"127.0.0.1 localhost head {socket.gethostname()}\n", tmp_path)
    for name in ("head", "worker"):
        # A folder of the test's stands in for the mounted one.
        environment = services[name]["environment"] | {"AIRCOMP_RESULTS_DIR": str(tmp_path / "mounted")}
        environment = os.environ | environment | {"PYTHONUNBUFFERED": "1"}
        node = subprocess.Popen(
            shlex.split(services[name]["command"]), env=environment, stdout=subprocess.PIPE, text=True
        )
        assert any("Ray runtime started" in line for line in node.stdout)
        services[f"running {node.pid}"] = node

    in_image = {"/opt/aircomp/jobs/sweep_devices.py": ROOT / "jobs/sweep_antennas.py"}
    from_outside, submit = ([*line, "--realizations=2"] for line in cluster_commands("ray job submit", in_image))
    stranger = subprocess.run(submit, cwd=ROOT, env=os.environ | {"RAY_AUTH_TOKEN": "0" * 64}, capture_output=True)
    assert stranger.returncode != 0 and not (tmp_path / "mounted").exists()
    log = run(*submit, cwd=ROOT)
    assert "60 of 60 rows after" in log and "in ./results/antennas" in log and "rsync" not in log
    assert set(stored_rows(tmp_path / "mounted/antennas")["antennas"]) == set(range(2, 21, 2))
    run(*from_outside, cwd=ROOT)
    assert len(stored_rows(tmp_path / "mounted/devices")) == 60


@in_namespace()
def test_the_slurm_script_waits_for_a_machine_that_is_late_and_needs_no_fixed_port(tmp_path):
    """In place of Slurm, an `srun` that starts its command here, once the script has said that it waits."""
    (srun := tmp_path / "srun").write_text(
        f"#!/bin/bash\nwhile [[ $1 == --* ]]; do shift; done\n"
        f'until grep -q "1 of 2 are up" {tmp_path}/log; do sleep 0.1; done\nexec "$@"'
    )
    srun.chmod(0o755)
    slurm = {
        "SLURM_JOB_ID": "7",
        "SLURMD_NODENAME": "127.0.0.1",
        "SLURM_JOB_NUM_NODES": "2",
        "SLURM_CPUS_PER_TASK": "1",
    }
    os.environ.update(slurm, PATH=f"{tmp_path}:{os.environ['PATH']}", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="1")
    ((_, file, *job),) = cluster_commands("sbatch", {"5000": 2})
    script = (ROOT / file).read_text().replace("/tmp/ray-", f"{Path.home()}/")
    job += ["--workers=2", "--out", tmp_path / "out"]
    taken = [socket.create_server(("", port)) for port in (6379, 8265, 10001, 10002, 20007, 52365)]
    with open(tmp_path / "log", "w") as log:
        status = subprocess.call(["bash", "-c", script, "slurm.sbatch", *job], cwd=ROOT, stdout=log, stderr=log)
    said = (tmp_path / "log").read_text()
    assert status == 0 and "60 of 60 rows" in said and "2 workers were asked for" not in said, said
    for server in taken:
        server.close()


# xdist queues more for a process with under three tests left. These two end the longest group, so none waits there.
@pytest.mark.xdist_group("many nodes")
def test_the_image_does_not_run_as_root_and_its_user_can_write_the_results():
    lines = (ROOT / "cluster/Dockerfile").read_text().splitlines()
    assert [line for line in lines if line.startswith(("ARG", "USER"))] == ["ARG USER_ID=1000", "USER $USER_ID"]
    assert any("aircomp.solve" in line for line in lines[lines.index("USER $USER_ID") :])  # so the cache is theirs
    assert "USER_ID" in yaml.safe_load((ROOT / "docker-compose.yml").read_text())["x-node"]["build"]["args"]
    job = yaml.safe_load((ROOT / "cluster/kuberay.yaml").read_text())["spec"]
    assert job["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]["securityContext"]["fsGroup"] == 1000


@pytest.mark.xdist_group("many nodes")
def test_the_kuberay_file_is_consistent_and_names_a_job_of_ours():
    job = yaml.safe_load((ROOT / "cluster/kuberay.yaml").read_text())["spec"]
    _, script, *options = shlex.split(job["entrypoint"])
    assert (ROOT / Path(script).relative_to("/opt/aircomp")).is_file()
    cluster = job["rayClusterSpec"]
    groups = [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    head, worker = (group["template"]["spec"]["containers"][0] for group in groups)
    assert head["image"] == worker["image"] and cluster["enableInTreeAutoscaling"] and groups[1]["minReplicas"] == 0
    assert options[-1].startswith(f"--out={head['volumeMounts'][0]['mountPath']}/")
