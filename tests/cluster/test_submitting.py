import os
import secrets
import shlex
import shutil
import socket
import subprocess
import sys
import sysconfig
from pathlib import Path

import yaml
from namespaces import in_namespace, overlay, run
from support import ROOT, stored_rows, wait_until


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def serve_ssh(home, key, scratch):
    """Logs root in by `key`, with `home` as its home."""
    for path in (key, scratch / "host_key"):
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", path)
    others = [line for line in Path("/etc/passwd").read_text().splitlines() if not line.startswith("root:")]
    overlay("/etc/passwd", "\n".join([f"root:*:0:0::{home}:/bin/bash", *others, ""]), scratch)
    run("mount", "-t", "tmpfs", "tmpfs", "/run")
    os.mkdir("/run/sshd")
    options = [f"AuthorizedKeysFile={key}.pub", "StrictModes=no", "ListenAddress=127.0.0.1", "UsePAM=no"]
    run(shutil.which("sshd"), "-f", "/dev/null", "-h", scratch / "host_key", *(f"-o{option}" for option in options))
    wait_until(lambda: is_listening(22))


def prepare_offline_home(home):
    """There is no network, so the environment that the launcher installs into borrows our dependencies."""
    run(sys.executable, "-m", "venv", home / "aircomp-env")
    (site,) = home.glob("aircomp-env/lib/*/site-packages")
    for stale in site.glob("setuptools*"):
        shutil.rmtree(stale)
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    ray = home / "aircomp-env/bin/ray"
    ray.write_text(f"#!{home}/aircomp-env/bin/python\nfrom ray.scripts.scripts import main\nmain()")
    ray.chmod(0o755)
    settings = {name: value for name, value in os.environ.items() if name.startswith(("RAY_", "AIRCOMP_CACHE"))}
    settings |= {"PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}
    (home / ".bashrc").write_text("".join(f"export {name}={shlex.quote(value)}\n" for name, value in settings.items()))


@in_namespace("sshd", "ssh", "rsync")
def test_the_launcher_file_from_up_to_down(tmp_path):
    os.environ.update(RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_UP_enable_autoscaler_v2="0", TMPDIR=str(tmp_path))
    (home := tmp_path / "remote").mkdir()
    serve_ssh(home, tmp_path / "key", tmp_path)
    prepare_offline_home(home)
    shipped = (ROOT / "cluster/machines.yaml").read_text()
    filled = shipped.replace("HEAD_ADDRESS", "127.0.0.1").replace("USER_NAME", "root")
    (file := tmp_path / "machines.yaml").write_text(
        filled.replace("# ssh_private_key: ~/.ssh/id_ed25519", f"ssh_private_key: {tmp_path}/key")
    )

    run("ray", "up", "-y", "--no-config-cache", file, cwd=ROOT)
    assert list(home.glob("aircomp-env/lib/*/site-packages/aircomp/cli.py"))
    log = run("ray", "submit", file, "jobs/sweep_devices.py", "--", "--realizations=2", cwd=ROOT)
    assert "60 of 60 rows after" in log and "rows/s" not in log and "ray rsync-down" in log
    run("ray", "rsync-down", file, "~/results/devices/", tmp_path / "fetched", cwd=ROOT)
    assert len(stored_rows(tmp_path / "fetched")) == 60
    assert is_listening(6379)
    run("ray", "down", "-y", file, cwd=ROOT)
    wait_until(lambda: not is_listening(6379))


@in_namespace("docker-compose")
def test_the_compose_files_commands_form_a_cluster_that_takes_a_job(tmp_path):
    assert subprocess.run(["docker-compose", "config", "-q"], cwd=ROOT, capture_output=True).returncode != 0
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    services = yaml.safe_load(run("docker-compose", "config", cwd=ROOT))["services"]
    assert "127.0.0.1:8265" in str(services["head"]["ports"]) and "ports" not in services["worker"]
    overlay("/etc/hosts", f"127.0.0.1 localhost head {socket.gethostname()}\n", tmp_path)
    for name in ("head", "worker", "worker"):
        # A folder of the test's stands in for the mounted one.
        environment = services[name]["environment"] | {"AIRCOMP_RESULTS_DIR": str(tmp_path / "mounted")}
        environment = os.environ | environment | {"PYTHONUNBUFFERED": "1"}
        node = subprocess.Popen(
            shlex.split(services[name]["command"]), env=environment, stdout=subprocess.PIPE, text=True
        )
        assert any("Ray runtime started" in line for line in node.stdout)
        services[f"running {node.pid}"] = node

    submit = ["ray", "job", "submit", "--address=http://127.0.0.1:8265", "--working-dir=jobs", "--"]
    submit += ["python", "sweep_antennas.py", "--realizations=2"]
    stranger = subprocess.run(submit, cwd=ROOT, env=os.environ | {"RAY_AUTH_TOKEN": "0" * 64}, capture_output=True)
    assert stranger.returncode != 0 and not (tmp_path / "mounted").exists()
    log = run(*submit, cwd=ROOT)
    assert "60 of 60 rows after" in log and f"{tmp_path}/mounted/antennas/" in log and "Fetch them with" in log
    assert set(stored_rows(tmp_path / "mounted/antennas")["antennas"]) == set(range(2, 21, 2))


def test_the_slurm_script_parses():
    assert run("bash", "-n", ROOT / "cluster/slurm.sbatch") == ""
