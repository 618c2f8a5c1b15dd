"""Ray nodes on loopback, for tests that run `in_namespace`."""

import contextlib
import json
import os
import re
import secrets
import shutil
import subprocess
from pathlib import Path

import psutil
from support import run

ADDRESS = "127.0.0.1:6379"


def allow_clusters():
    os.environ.update(
        RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32), RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="1"
    )


def start_node(number, *options, cpus=1, **environment):
    """Number 0 is the head, which has no CPUs. Returns the node's processes' parent."""
    role = ["--head", "--include-dashboard=false", "--num-cpus=0"] if number == 0 else ["--address", ADDRESS]
    role += [f"--num-cpus={cpus}"] * (number > 0)
    ports = [f"--min-worker-port={20000 + 100 * number}", f"--max-worker-port={20099 + 100 * number}"]
    common = ["--node-ip-address=127.0.0.1", "--dashboard-agent-listen-port=0", "--object-store-memory=100000000"]
    common.append("--include-log-monitor=false")
    if "PYTHONPATH" in environment:
        environment["PYTHONPATH"] += os.pathsep + os.environ["PYTHONPATH"]
    node = subprocess.Popen(
        ["ray", "start", "--block", *role, *ports, *common, *options],
        env=os.environ | {"PYTHONUNBUFFERED": "1", "TEST_WITHOUT_DASHBOARD": "1"} | environment,
        cwd=os.environ["HOME"],
        stdout=subprocess.PIPE,
        text=True,
    )
    assert any("Ray runtime started" in line for line in node.stdout)
    return node


def status():
    """What `ray status` prints. That command takes a second to start."""
    from ray._raylet import GcsClient
    from ray.autoscaler._private.commands import debug_status
    from ray.experimental import internal_kv

    internal_kv._initialize_internal_kv(GcsClient(address=ADDRESS))
    return debug_status(internal_kv._internal_kv_get("__autoscaling_status"), None, address=ADDRESS)


def cpus_and_demand():
    cpus, demand = re.search(r"/(\d+)\.0 CPU", text := status()), re.search(r"\{'CPU': [\d.]+\}: (\d+)", text)
    return tuple(int(found[1]) if found else 0 for found in (cpus, demand))


def processes_of(node):
    return [psutil.Process(node.pid), *psutil.Process(node.pid).children(recursive=True)]


def signal_node(node, number):
    for process in processes_of(node):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def start_autoscaling_head(version, machines, cpus):
    """Ray's real autoscaler, whose fake provider starts each new machine as processes here. It begins with none."""
    from ray.autoscaler._private.fake_multi_node import node_provider

    worker = {"resources": {"CPU": cpus, "object_store_memory": 10**8}, "min_workers": 0, "max_workers": machines}
    kinds = {"ray.head.default": {"resources": {"CPU": 0}, "max_workers": 0}, "worker": worker}
    provider = {
        "type": "fake_multinode",
        "head_node_id": node_provider.FAKE_HEAD_NODE_ID,
        "launch_multiple": version == 2,
    }
    provider |= dict.fromkeys(("use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check"), True)
    commands = ["initialization", "setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray"]
    configuration = {f"{name}_commands": [] for name in commands} | {
        "cluster_name": "fake",
        "provider": provider,
        "available_node_types": {name: kind | {"node_config": {}} for name, kind in kinds.items()},
        "head_node_type": "ray.head.default",
        "max_workers": machines,
        "upscaling_speed": 10.0,
        "idle_timeout_minutes": 0.1,
        "auth": {},
        "file_mounts": {},
        "cluster_synced_files": [],
    }
    (file := Path.home() / "autoscaling.json").write_text(json.dumps(configuration))
    environment = {"AUTOSCALER_UPDATE_INTERVAL_S": "1", "RAY_FAKE_CLUSTER": "1"}
    if version == 2:
        names = "RAY_CLOUD_INSTANCE_ID", "RAY_OVERRIDE_NODE_ID_FOR_TESTING"
        environment |= dict.fromkeys(names, node_provider.FAKE_HEAD_NODE_ID)
        # It reads the provider's defaults from a file that Ray's wheel lacks. Only this mount namespace sees ours.
        package = Path(node_provider.__file__).parent
        shutil.copy(file, shutil.copytree(package, Path.home() / "provider") / "example.yaml")
        run("mount", "--bind", Path.home() / "provider", package)
    return start_node(0, f"--autoscaling-config={file}", RAY_enable_autoscaler_v2=str(version - 1), **environment)
