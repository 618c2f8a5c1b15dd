"""What changes when a run was submitted to a cluster, and its user is at another machine."""

import os
import shlex
import socket
from pathlib import Path

RESULTS_VARIABLE = "AIRCOMP_RESULTS_DIR"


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
    source, target = f"{folder.resolve()}/", f"./{folder.resolve().name}"
    if _by_jobs_server():
        command = ["rsync", "-as", f"{socket.gethostname()}:{source}", target]
    elif _by_launcher():
        command = ["ray", "rsync-down", "CLUSTER.yaml", source, target]
    else:
        return None
    return f"The results are on the cluster's head. Fetch them with: {shlex.join(command)}"
