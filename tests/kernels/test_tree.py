import os
import subprocess
import sys

import numpy as np
import pytest
from harness import SHAPES, call, instance_of
from numpy.testing import assert_allclose
from support import ROOT

from aircomp._search.kernels import branching, records, tree_state
from aircomp._search.kernels.tree_state import ARCS, FULL_CIRCLE

EVERY_ENTRY_POINT = """
import sys, numba, aircomp
from harness import SHAPES
from support import rayleigh
assert numba.config.BOUNDSCHECK
for antennas, devices in [*SHAPES, (3, 23), (2, 33), (12, 11), (16, 16), (7, 89)]:
    H = rayleigh(antennas, devices)
    for number, problem in enumerate([None, aircomp.PowerControl(snr_db=0), aircomp.PowerControl(snr_db=25)]):
        proof = f"{sys.argv[1]}/{antennas}-{devices}-{number}.npy"
        best = aircomp.solve(H, problem=problem, proof=proof, trace=True, max_iterations=1000)
        assert aircomp.check_proof(H, proof, problem) == best.lower_bound
        for method in ["sca", "alternating"] if problem else ["sca"]:
            assert aircomp.solve(H, method, problem=problem).objective >= best.lower_bound
"""


def tree_of(instance):
    devices, rank = instance.units.shape
    nodes, empty = np.zeros((1, ARCS + 2 * devices)), np.empty((0, 2))
    return call(tree_state.new_tree, instance, nodes, np.ones(rank, complex), 1e-5, 0, empty, empty)


@pytest.mark.parametrize("first, width", [(0, 0), (-3, 1e-6), (1, 0.4), (5, np.pi / 2)])
def test_an_arcs_half_planes_touch_its_ends_and_its_children_cover_it(first, width):
    instance = instance_of(3, 7, soft=False)
    tree, radius = tree_of(instance), instance.radii[6]
    call(branching.confine, instance, tree, 6, float(first), float(first + width))
    points = radius * np.exp(1j * np.linspace(first, first + width, 9))
    room = (tree.planes.normals[6, :, None].conj() * points).real - [[tree.planes.offsets[6]], [0], [0]]
    assert room.min() > -1e-15
    assert_allclose([room[0, 0], room[0, -1], room[1, 0], room[2, -1]], 0, atol=1e-15)

    tree.sets.gains[6] = points[2] / 2
    call(branching.branch, instance, tree, 95, 6)
    later, earlier = tree.path[95]["children"][:2].tolist()
    assert tree.path[95]["waiting"] == 2
    assert not width or (earlier[0], earlier[1], later[1]) == (first, later[0], first + width)


@pytest.mark.parametrize("antennas, devices", SHAPES)
@pytest.mark.parametrize("soft", [False, True])
def test_the_deepest_gain_is_chosen_and_its_circle_is_cut_in_four(antennas, devices, soft):
    instance, generator = instance_of(antennas, devices, soft), np.random.default_rng(0)
    tree, shares = tree_of(instance), generator.uniform(0.1, 0.9, devices)
    tree.arcs[:] = 0, FULL_CIRCLE
    tree.sets.shortfalls[:] = instance.radii[: devices * soft] / 4
    tree.sets.gains[:devices] = shares * instance.radii * (0.75 if soft else 1) * np.exp(1j * np.arange(devices))
    device, weakest = call(branching.choose_device, instance, tree)
    assert device == np.argmax(instance.radii * (1 - shares)) and weakest == pytest.approx(shares.min() ** 2)
    call(branching.branch, instance, tree, 0, device)
    children = tree.path[0]["children"]
    assert_allclose(np.exp(1j * children[-1].mean()), np.exp(1j * device))
    assert_allclose(np.sort(children, axis=0) - children.min(), np.pi / 2 * (np.arange(4)[:, None] + [0, 1]))


def test_a_record_sums_each_devices_half_planes():
    sets, record = tree_of(instance_of(3, 7, soft=False)).sets, np.full(5 + 3 * 7, np.nan)
    sets.sizes[1], sets.devices[1, :3], sets.normals[1, :3] = 3, (6, 2, 6), (1, -1, 1j)
    sets.multipliers[1, :3], sets.offsets[1, :3] = (3, 2, 4), (1, 0.5, 0)
    call(records.start_record, record, 9, 4, np.array([0.5, 1.5]))
    call(records.write_linear_multipliers, record, sets, 1, 8.0)
    assert list(record[:5]) == [9, 4, 0.5, 1.5, -1] and not record[-7:].any()
    assert_allclose(record[5:12] * np.exp(1j * record[12:19]), [0, 0, -4, 0, 0, 0, 6 + 8j], atol=1e-14)


def test_the_whole_search_keeps_in_bounds_and_convinces_the_checker(tmp_path):
    """The root, the visits and the stack of open nodes, as the product compiles them but with the checks on."""
    path = os.pathsep.join(map(str, (ROOT / "tests", ROOT / "tests/kernels")))
    subprocess.run(
        [sys.executable, "-c", EVERY_ENTRY_POINT, tmp_path], env=os.environ | {"PYTHONPATH": path}, check=True
    )
    assert {np.load(proof)[-1, 0] for proof in tmp_path.iterdir()} == {1, 2}
