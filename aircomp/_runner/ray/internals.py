"""All that we use of Ray beyond its public interface. Each use says what happens when a release changes it."""

import contextlib
import json
import os
import re

from aircomp._errors import RunError

_FIRST_UNTESTED = "2.62"
_CHANGED = (ImportError, AttributeError, TypeError)


def forget_settings(cleanup: contextlib.ExitStack) -> None:
    """Ray read some settings when it was imported, which may have been before we had a say.

    Without this an embedded Ray might look up an outside address or keep another's token, so it is not started.
    """
    import ray

    try:
        from ray._private import ray_constants
        from ray._raylet import AuthenticationTokenLoader

        for name in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
            cleanup.callback(setattr, ray_constants, name, getattr(ray_constants, name))
            setattr(ray_constants, name, False)
        AuthenticationTokenLoader.instance().reset_cache()
        cleanup.callback(AuthenticationTokenLoader.instance().reset_cache)  # our token is for this Ray alone
    except _CHANGED as error:
        raise RunError(
            f"Ray {ray.__version__} cannot be kept to this machine in the way that aircomp knows ({error}). "
            "Start it yourself with `ray get-auth-token --generate` and then `ray start --head`, "
            f'or run: pip install "ray[default]<{_FIRST_UNTESTED}"'
        ) from error


def cpus_in_container() -> int:
    """Failing that, those of the machine."""
    try:
        from ray._private.utils import get_num_cpus

        return get_num_cpus(override_docker_cpu_warning=True)
    except _CHANGED:
        return os.cpu_count() or 1


def was_started_here() -> bool:
    """Whether this process's `ray.init` started the Ray that it is connected to. In doubt it did not."""
    try:
        from ray._private import worker

        return bool(worker._global_node.head)
    except _CHANGED:
        return False


def client_address() -> str | None:
    """The HOST:PORT of a connection through ray://. In doubt there is none."""
    try:
        from ray.util import client

        return client.ray.get_context().client_worker._conn_str
    except _CHANGED:
        return None


def has_local_node() -> bool:
    """Whether a node of any cluster runs on this machine. In doubt it does, and Ray takes a minute to find out.

    One in a container does not count. Ray would see its process, fail to reach its socket, and abort the program.
    """
    try:
        from ray._private.services import _find_address_from_flag

        sockets = _find_address_from_flag("--raylet_socket_name")
        if not sockets and _find_address_from_flag("--node_id"):  # the flag has another name
            return True
        return any("://" in socket or os.path.exists(socket) for socket in sockets)
    except _CHANGED:
        return True


def has_autoscaler() -> bool:
    """It may still be unable to add a machine. In doubt there is none, and only the machines that are up count."""
    import ray

    try:
        from ray.autoscaler.v2.sdk import get_cluster_status
        from ray.experimental.internal_kv import _internal_kv_get

        if status := _internal_kv_get(b"__autoscaling_status"):  # the first version's
            kinds = list(json.loads(status)["autoscaler_report"]["active_nodes"])
        else:
            cluster = get_cluster_status(ray.get_runtime_context().gcs_address, timeout=5)
            kinds = [node.ray_node_type_name for node in (*cluster.active_nodes, *cluster.idle_nodes)]
    except Exception:  # through ray:// some of this raises too
        return False
    # A cluster without one has a stand-in, which makes up a kind of machine for each node.
    return any(not re.fullmatch("node_[0-9a-f]{56}", kind) for kind in kinds)
