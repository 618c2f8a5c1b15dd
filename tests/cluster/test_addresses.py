from namespaces import in_namespace
from nodes import ADDRESS, allow_clusters, start_node
from support import python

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
assert statuses(address="127.0.0.1:1") == {{"feasible"}} and ray.is_initialized()
ray.shutdown()

_connect_to("ray://127.0.0.1:10001")
assert statuses(address="{ADDRESS}") == {{"feasible"}}
with pytest.raises(aircomp.InputError, match="this program's Ray is remote"):
    aircomp.solve(H, actors=2)
"""
FIRST_CLIENTS_SERVER_DIES = """
import os, sys
if "--mode=specific-server" in sys.orig_argv and not os.path.exists(mark := os.path.dirname(__file__) + "/died"):
    os.mkdir(mark)
    os._exit(1)
"""


@in_namespace()
def test_an_address_is_used_after_a_shared_search_or_else_its_neglect_is_reported(tmp_path):
    allow_clusters()
    (tmp_path / "sitecustomize.py").write_text(FIRST_CLIENTS_SERVER_DIES)
    # With gRPC's fork handlers, a busy machine would add deaths of its own.
    start_node(0, "--ray-client-server-port=10001", PYTHONPATH=str(tmp_path), GRPC_ENABLE_FORK_SUPPORT="0")
    start_node(1, WHERE="cluster")
    said = python(AFTER_A_SHARED_SEARCH)[1]
    assert said.count("this program has connected") == 1 and "not the address 127.0.0.1:1" in said
    assert (tmp_path / "died").exists()
