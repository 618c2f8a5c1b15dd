"""What changes when a run was submitted to a cluster, and its user is at another machine."""

import os
import shlex
import socket
from pathlib import Path

RESULTS_VARIABLE = "AIRCOMP_RESULTS_DIR"
_MOUNT_VARIABLE = "AIRCOMP_RESULTS_MOUNT"  # the folder of the container's host that is mounted there


def _by_jobs_server() -> bool:
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def _by_launcher() -> bool:
    """`ray submit` logs in to a head on which `ray up` left this file."""
    return "SSH_CONNECTION" in os.environ and (Path.home() / "ray_bootstrap_config.yaml").exists()


def was_submitted() -> bool:
    return _by_jobs_server() or _by_launcher()


def lasting_folder(out: Path) -> Path:
    """`ray job submit` runs a job in a folder that Ray later deletes, so a relative path must not start there."""
    if not _by_jobs_server():
        return out
    home = Path(os.environ.get(RESULTS_VARIABLE) or Path.home() / "aircomp-results")
    if not out.is_absolute():
        return home / (out.relative_to("results") if out.is_relative_to("results") else out)
    return home / out.name if "runtime_resources" in out.parts else out


def how_to_fetch(folder: Path) -> str | None:
    """A container has no ssh server, so rsync cannot reach it."""
    folder, host = folder.resolve(), socket.gethostname()
    source, target = f"{folder}/", f"./{folder.name}"
    if not was_submitted():
        return None
    if not _by_jobs_server():
        command = ["ray", "rsync-down", "CLUSTER.yaml", source, target]
    elif mount := os.environ.get(_MOUNT_VARIABLE):
        if folder.is_relative_to(mounted := lasting_folder(Path()).resolve()):
            return f"The results are on the machine that runs the containers, in {mount}/{folder.relative_to(mounted)}"
        command = ["docker", "cp", f"{host}:{folder}", target]
    elif "KUBERNETES_SERVICE_HOST" in os.environ:
        command = ["kubectl", "cp", f"{host}:{folder}", target]
        return (
            "The results are in the head's pod, and outlast it only on a volume. While it runs, or from another pod "
            f"that mounts the volume, fetch them with: {shlex.join(command)}"
        )
    else:
        command = ["rsync", "-as", f"{host}:{source}", target]
    return f"The results are on the cluster's head. Fetch them with: {shlex.join(command)}"
