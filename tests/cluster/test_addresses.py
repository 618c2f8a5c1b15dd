import os
from pathlib import Path

from namespaces import in_namespace
from nodes import ADDRESS, allow_clusters, start_node
from support import python

from aircomp._runner.ray.addresses import cluster_to_join

AFTER_A_SHARED_SEARCH = f"""
import os, aircomp, pytest, ray
from aircomp._runner.ray.connection import _connect_to

def on_the_cluster(H):
    assert os.environ.get("WHERE") == "cluster"
    return H.sum(axis=1)

def statuses(**how):
    return set(aircomp.sweep(methods=[on_the_cluster], realizations=2, **how)["status"])

H = aircomp.Scenario(antennas=7, devices=30, channel_model="rayleigh").channels(0, 0)
os.environ["RAY_ADDRESS"] = "local"
assert aircomp.solve(H, actors=2).actors == 2
assert statuses(address="{ADDRESS}") == {{"feasible"}}
assert statuses(address="ray://127.0.0.1:10001") == {{"feasible"}}

ray.init("{ADDRESS}")
for elsewhere in "127.0.0.1:1", "local", "ray://127.0.0.1:10001":
    with pytest.raises(aircomp.InputError, match="has connected to Ray already, and not at the address"):
        statuses(address=elsewhere)
assert statuses(address="localhost:6379") == {{"feasible"}} and ray.is_initialized()
ray.shutdown()

_connect_to("ray://127.0.0.1:10001")
assert statuses(address="ray://127.0.0.1:10001") == {{"feasible"}}
with pytest.raises(aircomp.InputError, match="this program's Ray is remote"):
    aircomp.solve(H, actors=2)
"""
UNASKED = """
import sys, aircomp
assert len(aircomp.sweep(methods="bnb", realizations=2)) == 2 and "ray" not in sys.modules
"""
FIRST_CLIENTS_SERVER_DIES = """
import os, sys
if "--mode=specific-server" in sys.orig_argv and not os.path.exists(mark := os.path.dirname(__file__) + "/died"):
    os.mkdir(mark)
    os._exit(1)
"""


@in_namespace()
def test_an_address_is_used_after_a_shared_search_or_else_refused(tmp_path):
    allow_clusters()
    (tmp_path / "sitecustomize.py").write_text(FIRST_CLIENTS_SERVER_DIES)
    # With gRPC's fork handlers, a busy machine would add deaths of its own.
    start_node(0, "--ray-client-server-port=10001", PYTHONPATH=str(tmp_path), GRPC_ENABLE_FORK_SUPPORT="0")
    start_node(1, WHERE="cluster")
    python(AFTER_A_SHARED_SEARCH)
    assert (tmp_path / "died").exists()

    assert cluster_to_join(None) == (recorded := cluster_to_join("auto")) and recorded.endswith(":6379")
    os.chown(Path(os.environ["RAY_TMPDIR"], "ray/ray_current_cluster"), 12345, -1)
    said = python(UNASKED)[1]
    assert "another user has started a Ray cluster" in said and cluster_to_join("auto") == recorded
