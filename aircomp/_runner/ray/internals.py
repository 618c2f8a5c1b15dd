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
            f'Start it yourself with `ray start --head`, or run: pip install "ray[default]<{_FIRST_UNTESTED}"'
        ) from error


def cpus_in_container() -> int:
    """Failing that, those of the machine."""
    try:
        from ray._private.utils import get_num_cpus

        return get_num_cpus(override_docker_cpu_warning=True)
    except _CHANGED:
        return os.cpu_count() or 1


def has_local_node() -> bool:
    """Whether a node of any cluster runs on this machine. In doubt it does, and Ray takes a minute to find out."""
    try:
        from ray._private.services import find_node_ids

        return bool(find_node_ids())
    except _CHANGED:
        return True


def has_autoscaler() -> bool:
    """In doubt there is none, and a layout is judged by the machines that are up."""
    try:
        from ray._private.state import state
        from ray.experimental.internal_kv import _internal_kv_get

        if status := _internal_kv_get(b"__autoscaling_status"):  # the first version's
            kinds = list(json.loads(status)["autoscaler_report"]["active_nodes"])
        else:
            kinds = [group.name for group in state.get_cluster_config().node_group_configs]
    except Exception:  # through ray:// some of this raises too
        return False
    # A cluster without one has a stand-in, which makes up a kind of machine for each node.
    return any(not re.fullmatch("node_[0-9a-f]{56}", kind) for kind in kinds)
