import numpy as np
import pytest
from harness import SHAPES, call, instance_of
from numpy.testing import assert_allclose
from support import rayleigh

from aircomp._numerics import active_set
from aircomp._numerics.compiler import allocating
from aircomp._numerics.selection import Selection, best_prefix, new_ranking
from aircomp._problems.tradeoff import Tradeoff
from aircomp._search.kernels import branching, dropping, records, tree_state
from aircomp._search.kernels.tree_state import ARCS, FULL_CIRCLE


@allocating
def _new_tree(instance, selection, nodes, best, empty):
    """The tree holds its selection by value."""
    return tree_state.new_tree(instance, Selection(*selection), nodes, best, 9.0, 1e-5, 0, np.empty(0), empty, empty)


def tree_of(instance, selection=None):
    devices, rank = instance.units.shape
    nodes, empty = np.zeros((1, ARCS + 2 * devices)), np.empty((0, 2))
    selection = selection or Selection(np.empty(0), *[0.0] * 7, 0)
    return call(_new_tree, instance, tuple(selection), nodes, np.ones(rank, complex), empty)


@pytest.mark.parametrize("first, width", [(0, 0), (-3, 1e-6), (1, 0.4), (5, np.pi / 2)])
def test_an_arcs_half_planes_touch_its_ends_and_its_children_cover_it(first, width):
    instance = instance_of(3, 7, soft=False)
    tree, radius = tree_of(instance), instance.radii[6]
    call(branching.confine, instance, tree, 6, float(first), float(first + width))
    points = radius * np.exp(1j * np.linspace(first, first + width, 9))
    room = (tree.planes.normals[:, 6, None].conj() * points).real - [[tree.planes.offsets[6]], [0], [0]]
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
    tree.arcs[:], tree.sets.sizes[0] = (0, FULL_CIRCLE), 1
    tree.sets.shortfalls[:] = instance.radii[: devices * soft] / 4
    tree.sets.gains[:devices] = shares * instance.radii * (0.75 if soft else 1) * np.exp(1j * np.arange(devices))
    device, weakest = call(branching.choose_device, instance, tree)
    assert device == np.argmax(instance.radii * (1 - shares)) and weakest == pytest.approx(shares.min() ** 2)
    call(branching.branch, instance, tree, 0, device)
    children = tree.path[0]["children"][:4]
    assert_allclose(np.exp(1j * children[-1].mean()), np.exp(1j * device))
    assert_allclose(np.sort(children, axis=0) - children.min(), np.pi / 2 * (np.arange(4)[:, None] + [0, 1]))


@pytest.mark.parametrize("antennas, devices", [shape for shape in SHAPES if shape[0] > 1 and shape[1] <= 8])
def test_a_gain_that_the_active_set_holds_counts_for_more(antennas, devices):
    for seed in range(10):
        instance, generator = instance_of(antennas, devices, False, seed), np.random.default_rng(seed)
        tree, units = tree_of(instance), instance.units
        sets = tree.sets
        for device in range(devices):
            arc = (0.3 * device, 0.3 * device + 0.2) if device < min(antennas, devices - 1) else (0.0, FULL_CIRCLE)
            call(branching.confine, instance, tree, device, *arc)
        call(active_set.start_cold, sets, 0)
        call(active_set.solve_active_set, instance, tree.planes, sets, 0, 1e9, 1e-9)
        size, shares = sets.sizes[0], generator.uniform(0.1, 0.9, devices)
        sets.gains[:devices] = shares * instance.radii
        normals = sets.normals[0, :size, None] * units[sets.devices[0, :size]]
        basis = np.linalg.qr(np.hstack([normals.real, normals.imag]).T)[0]
        held = sum(np.linalg.norm(np.hstack([u.real, u.imag]) @ basis, axis=1) ** 2 for u in (units, 1j * units)) / 2
        depths, priorities = instance.radii * (1 - shares), np.where(np.ptp(tree.arcs, axis=1) > 6, 0.5, 1)
        expected = np.argmax(priorities * depths / (1.3 - held)), shares.min() ** 2, depths.max()
        assert size and call(branching.choose_by_freedom, instance, tree, 0) == pytest.approx(expected)


@pytest.mark.parametrize("disc", [0.75, 0.9, 1.2, 2.0])
def test_a_circle_is_cut_only_where_the_gains_disc_reaches_it(disc):
    instance = instance_of(3, 7, soft=False)
    tree, radius = tree_of(instance), instance.radii[2]
    tree, gain = tree._replace(disc=disc * radius), 0.3 * radius * np.exp(2j)
    tree.arcs[:], tree.sets.sizes[0], tree.sets.gains[2] = (0, FULL_CIRCLE), 1, gain
    call(branching.branch, instance, tree, 0, 2)
    children = np.sort(tree.path[0]["children"][: tree.path[0]["waiting"]], axis=0)
    ends = children[0, 0], children[-1, 1]
    assert np.array_equal(children[1:, 0], children[:-1, 1])
    if disc > 1.3:
        assert len(children) == 6 and np.ptp(ends) == pytest.approx(FULL_CIRCLE)
    else:
        assert_allclose(np.abs(radius * np.exp(1j * np.array(ends)) - gain), disc * radius, rtol=1e-6)
        assert list(tree.path[0]["unreached"]) == [ends[1], ends[0] + FULL_CIRCLE]


@pytest.mark.parametrize("first_arc, covered", [((0, FULL_CIRCLE), 0), ((0, -1), 0), ((0, 0), FULL_CIRCLE)])
def test_only_the_first_confined_device_is_held_to_one_phase_even_with_no_active_set(first_arc, covered):
    instance = instance_of(3, 7, soft=True)
    tree = tree_of(instance)
    tree.arcs[:], tree.sets.sizes[0], tree.sets.gains[2] = (0, FULL_CIRCLE), 0, 0
    tree.arcs[0] = first_arc
    call(branching.branch, instance, tree, 0, 2)
    assert np.ptp(tree.path[0]["children"][: tree.path[0]["waiting"]]) == pytest.approx(covered)


def test_a_record_sums_each_devices_half_planes():
    sets, record = tree_of(instance_of(3, 7, soft=True)).sets, np.full(5 + 3 * 7, np.nan)
    sets.sizes[1], sets.devices[1, :3], sets.normals[1, :3] = 3, (6, 2, 6), (1, -1, 1j)
    sets.multipliers[1, :3], sets.offsets[1, :3] = (3, 2, 4), (1, 0.5, 0)
    call(records.start_record, record, 9, 4, np.array([0.5, 1.5]))
    call(records.write_linear_multipliers, record, sets, 1, 7, 8.0)
    assert list(record[:5]) == [9, 4, 0.5, 1.5, -1] and not record[-7:].any()
    assert_allclose(record[5:12] * np.exp(1j * record[12:19]), [0, 0, -4, 0, 0, 0, 6 + 8j], atol=1e-14)


def learning_bound(devices):
    sizes = np.random.default_rng(1).uniform(1, 2, devices)
    return Selection(sizes, 0.5, 1.0, np.inf, np.inf, 0.0, 1 / devices**2, 3.0, 2)


@pytest.mark.parametrize("antennas, devices", SHAPES)
def test_the_best_prefix(antennas, devices):
    instance, selection = instance_of(antennas, devices, soft=False), learning_bound(devices)
    point, ranking = rayleigh(1, instance.units.shape[1], 1)[0], call(new_ranking, devices)
    needs = (np.linalg.norm(point) * instance.radii / np.abs(instance.units.conj() @ point)) ** 2
    expected = Tradeoff(*selection[:3], *selection[4:]).of_prefixes(needs)[1].min()
    assert call(best_prefix, instance, selection, ranking, point) == pytest.approx(expected, rel=1e-12)
    assert_allclose(ranking.needs[ranking.order], np.sort(needs))


@pytest.mark.parametrize("antennas, devices", SHAPES)
def test_free_devices_out_of_reach_are_dropped_and_the_deepest_other_is_chosen(antennas, devices):
    instance, generator = instance_of(antennas, devices, soft=False), np.random.default_rng(0)
    tree = tree_of(instance, learning_bound(devices))._replace(disc=0.3, cutoff=2.0)
    is_free, was_kept, shares = *(generator.random((2, devices)) < 0.7), generator.uniform(0, 1.3, devices)
    priorities, depths = np.where(is_free, 0.25, 1), instance.radii * (1 - shares)
    tree.devices.priorities[:devices], tree.devices.kept[95, :devices], tree.sets.gains[:] = priorities, was_kept, 0
    tree.sets.gains[:devices] = shares * instance.radii * np.exp(1j * np.arange(devices))
    tree.devices.free[:devices] = is_free
    device, _ = call(dropping.drop_and_choose, tree, 95, 1.0)
    kept = was_kept & ~(is_free & (depths > 0.3))
    scores = kept * priorities * depths
    assert list(tree.devices.kept[95, :devices]) == list(kept)
    assert device == (scores.argmax() if scores.max() > 0 else -1)
