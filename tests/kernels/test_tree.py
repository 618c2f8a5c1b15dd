import numpy as np
import pytest
from harness import SHAPES, call, instance_of, recorded, search_of
from numpy.testing import assert_allclose
from support import rayleigh

from aircomp._numerics import active_set
from aircomp._numerics.selection import Selection, best_prefix, new_ranking
from aircomp._numerics.vectors import FULL_CIRCLE
from aircomp._problems.tradeoff import Tradeoff
from aircomp._search.kernels import bounds, hard, selecting
from aircomp._search.kernels.arcs import confine, deepest_device, split
from aircomp._search.kernels.records import COVER


def branch(instance, tree, arcs, depth, device, pieces=4):
    call(split, instance, tree._replace(coordinate=device), arcs, depth, pieces)


@pytest.mark.parametrize("first, width", [(0, 0), (-3, 1e-6), (1, 0.4), (5, np.pi / 2)])
def test_an_arcs_half_planes_touch_its_ends_and_its_children_cover_it(first, width):
    instance = instance_of(3, 7, soft=False)
    (tree, arcs), radius = search_of(instance), instance.radii[6]
    call(confine, instance, tree, arcs, 6, float(first), float(first + width))
    points = radius * np.exp(1j * np.linspace(first, first + width, 9))
    room = (arcs.planes.normals[:, 6, None].conj() * points).real - [[arcs.planes.offsets[6]], [0], [0]]
    assert room.min() > -1e-15
    assert_allclose([room[0, 0], room[0, -1], room[1, 0], room[2, -1]], 0, atol=1e-15)

    arcs.sets.gains[6] = points[2] / 2
    branch(instance, tree, arcs, 95, 6)
    later, earlier = tree.path[95]["children"][:2].tolist()
    assert tree.path[95]["waiting"] == 2
    assert not width or (earlier[0], earlier[1], later[1]) == (first, later[0], first + width)


@pytest.mark.parametrize("antennas, devices", SHAPES[1:])
@pytest.mark.parametrize("soft", [False, True])
def test_the_deepest_gain_is_chosen_and_its_circle_is_cut_in_four(antennas, devices, soft):
    instance, generator = instance_of(antennas, devices, soft), np.random.default_rng(0)
    (tree, arcs), shares = search_of(instance), generator.uniform(0.1, 0.9, devices)
    tree.intervals[:], arcs.sets.sizes[0] = (0, FULL_CIRCLE), 1
    arcs.sets.shortfalls[:] = instance.radii[: devices * soft] / 4
    arcs.sets.gains[:devices] = shares * instance.radii * (0.75 if soft else 1) * np.exp(1j * np.arange(devices))
    device, weakest = call(deepest_device, instance, tree, arcs)
    assert device == np.argmax(instance.radii * (1 - shares)) and weakest == pytest.approx(shares.min() ** 2)
    tree.intervals[device - 1] = 0  # the anchor
    branch(instance, tree, arcs, 0, device)
    children = tree.path[0]["children"][:4]
    assert_allclose(np.exp(1j * children[-1].mean()), np.exp(1j * device))
    assert_allclose(np.sort(children, axis=0) - children.min(), np.pi / 2 * (np.arange(4)[:, None] + [0, 1]))


@pytest.mark.parametrize("antennas, devices", [shape for shape in SHAPES if shape[0] > 1 and shape[1] <= 8])
def test_a_gain_that_the_active_set_holds_counts_for_more(antennas, devices):
    for seed in range(10):
        instance, generator = instance_of(antennas, devices, False, seed), np.random.default_rng(seed)
        (tree, arcs), units = search_of(instance), instance.units
        sets = arcs.sets
        for device in range(devices):
            arc = (0.3 * device, 0.3 * device + 0.2) if device < min(antennas, devices - 1) else (0.0, FULL_CIRCLE)
            call(confine, instance, tree, arcs, device, *arc)
        call(active_set.start_cold, sets, 0)
        call(active_set.solve_active_set, instance, arcs.planes, sets, 0, 1e9, 1e-9)
        size, shares = sets.sizes[0], generator.uniform(0.1, 0.9, devices)
        sets.gains[:devices] = shares * instance.radii
        normals = sets.normals[0, :size, None] * units[sets.devices[0, :size]]
        basis = np.linalg.qr(np.hstack([normals.real, normals.imag]).T)[0]
        held = sum(np.linalg.norm(np.hstack([u.real, u.imag]) @ basis, axis=1) ** 2 for u in (units, 1j * units)) / 2
        depths, priorities = instance.radii * (1 - shares), np.where(np.ptp(tree.intervals, axis=1) > 6, 0.5, 1)
        expected = np.argmax(priorities * depths / (1.3 - held)), shares.min() ** 2, depths.max()
        assert size and call(hard.choose_by_freedom, instance, tree, arcs, 0) == pytest.approx(expected)


@pytest.mark.parametrize("disc", [0.75, 0.9, 1.2, 2.0])
def test_a_circle_is_cut_only_where_the_gains_disc_reaches_it(disc):
    instance = instance_of(3, 7, soft=False)
    (tree, arcs), radius = search_of(instance, recording=True), instance.radii[2]
    arcs, gain = arcs._replace(disc=disc * radius), 0.3 * radius * np.exp(2j)
    tree.intervals[:], arcs.sets.sizes[0], arcs.sets.gains[2] = (0, FULL_CIRCLE), 1, gain
    tree.intervals[0] = 0
    branch(instance, tree, arcs, 0, 2, 6)
    children = np.sort(tree.path[0]["children"][: tree.path[0]["waiting"]], axis=0)
    ends = children[0, 0], children[-1, 1]
    assert np.array_equal(children[1:, 0], children[:-1, 1])
    if disc > 1.3:
        assert len(children) == 6 and np.ptp(ends) == pytest.approx(FULL_CIRCLE)
    else:
        assert_allclose(np.abs(radius * np.exp(1j * np.array(ends)) - gain), disc * radius, rtol=1e-6)
        assert tree.records.entries[0].tolist() == (COVER, 2, complex(*ends))


@pytest.mark.parametrize("first_arc, covered", [((0, FULL_CIRCLE), 0), ((0, -1), 0), ((0, 0), FULL_CIRCLE)])
def test_only_the_first_confined_device_is_held_to_one_phase_even_with_no_active_set(first_arc, covered):
    instance = instance_of(3, 7, soft=True)
    tree, arcs = search_of(instance)
    tree.intervals[:], arcs.sets.sizes[0], arcs.sets.gains[2] = (0, FULL_CIRCLE), 0, 0
    tree.intervals[0] = first_arc
    branch(instance, tree, arcs, 0, 2)
    assert np.ptp(tree.path[0]["children"][: tree.path[0]["waiting"]]) == pytest.approx(covered)


def test_a_record_sums_each_devices_half_planes():
    tree, arcs = search_of(instance_of(3, 7, soft=True), recording=True)
    sets = arcs.sets
    sets.sizes[1], sets.devices[1, :3], sets.normals[1, :3] = 3, (6, 2, 6), (1, -1, 1j)
    sets.multipliers[1, :3], sets.offsets[1, :3] = (3, 2, 4), (1, 0.5, 0)
    pulls, powers = recorded(bounds._write_linear, tree, arcs, 1, 8.0, devices=7)
    assert_allclose(pulls, [0, 0, -4, 0, 0, 0, 6 + 8j], atol=1e-14)
    assert not powers.any()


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
    tree, arcs = search_of(instance, learning_bound(devices))
    arcs = arcs._replace(disc=0.3, cutoff=2.0)
    is_free, was_kept, shares = *(generator.random((2, devices)) < 0.7), generator.uniform(0, 1.3, devices)
    priorities, depths = np.where(is_free, 0.25, 1), instance.radii * (1 - shares)
    arcs.devices.priorities[:devices], arcs.kept.flags[95, :devices], arcs.sets.gains[:] = priorities, was_kept, 0
    arcs.sets.gains[:devices] = shares * instance.radii * np.exp(1j * np.arange(devices))
    arcs.devices.free[:devices] = is_free
    device, _ = call(selecting.drop_and_choose, tree, arcs, 95, 1.0)
    kept = was_kept & ~(is_free & (depths > 0.3))
    scores = kept * priorities * depths
    assert list(arcs.kept.flags[95, :devices]) == list(kept)
    assert device == (scores.argmax() if scores.max() > 0 else -1)
