import cvxpy as cp
import numpy as np
import pytest
from harness import SHAPES, call, instance_of, pad, positive_definite, recorded, search_of, softness_of
from numpy.testing import assert_allclose

from aircomp._numerics import active_set, plain_relaxation, semidefinite
from aircomp._numerics.compiler import kernel
from aircomp._numerics.interior_point import solve_program
from aircomp._numerics.schur import form_schur
from aircomp._numerics.soft_constraints import add_curvature, linearise
from aircomp._search.kernels import bounds, node_relaxation

shapes = pytest.mark.parametrize("antennas, devices", SHAPES)
both = pytest.mark.parametrize("soft", [False, True])


@kernel
def _set_up(instance, planes, program, warm, parent):
    node_relaxation.set_up(instance, instance.radii[:0], planes, program, warm, active_set.TOP, parent)
    return program.device_count, program.cut_count, program.constraint_count, program.equality


class Node:
    """Device 0 is the anchor, and every second device is confined to a quarter circle."""

    def __init__(self, antennas, devices, soft):
        self.instance = instance = instance_of(antennas, devices, soft)
        self.rank = rank = instance.units.shape[1]
        self.planes = call(active_set.new_half_planes, devices)
        self.planes.normals[0, :devices:2] = np.exp(1j * np.angle(instance.units[::2].conj() @ instance.units[0]))
        self.planes.offsets[:devices:2] = instance.radii[::2] * np.cos(np.pi / 4)
        self.planes.offsets[0] = instance.radii[0]
        iterate = call(semidefinite.new_iterate, rank + 1, 2 * devices + 3)
        self.program = call(semidefinite.new_program, iterate, devices + 1, rank, rank + 1)
        self.warm = call(node_relaxation.new_warm_starts, 2, devices, len(iterate.primal))
        self.set_up(-1)

    def set_up(self, parent):
        counts = call(_set_up, self.instance, self.planes, self.program, self.warm, parent)
        names = "device_count", "cut_count", "constraint_count", "equality"
        self.program = self.program._replace(**dict(zip(names, counts, strict=True)))

    def constraint_matrices(self):
        rows, e = self.program.rows[: self.program.device_count, : self.rank + 1], np.eye(self.rank + 1)[-1]
        cuts = [(np.outer(row.conj(), e) + np.outer(e, row)) / 2 for row in rows[: self.program.cut_count]]
        return np.array([*(np.outer(row.conj(), row) for row in rows), *cuts, -np.outer(e, e)])


def optimum(instance, planes=None):
    """By a second solver."""
    devices, rank = instance.units.shape
    X, slack = cp.Variable((rank + 1, rank + 1), hermitian=True), cp.Variable(devices)
    amplitudes, units = instance.radii - cp.multiply(np.sqrt(softness_of(instance)), slack), instance.units
    powers = cp.real(cp.sum(cp.multiply(units.conj() @ X[:rank, :rank], units), axis=1))
    constraints = [X >> 0, cp.real(X[rank, rank]) == 1, powers >= cp.square(amplitudes)]
    if planes:
        gains = units.conj() @ X[:rank, rank]
        cuts = cp.real(cp.multiply(planes.normals[0, :devices].conj(), gains))
        constraints += [
            cuts >= cp.multiply(planes.offsets[:devices] / instance.radii, amplitudes),
            cp.imag(gains[0]) == 0,
        ]
    return cp.Problem(cp.Minimize(cp.real(cp.trace(X)) - 1 + cp.sum_squares(slack)), constraints).solve(
        cp.SCS, eps=1e-9
    )


@shapes
def test_the_linear_maps_and_the_schur_matrix(antennas, devices):
    node = Node(antennas, devices, soft=False)
    program, matrices, size = node.program, node.constraint_matrices(), node.rank + 1
    count, X, inverse = len(matrices), positive_definite(size), positive_definite(size, 1)
    weights = np.random.default_rng(0).standard_normal(len(program.offsets))
    call(semidefinite.assemble, program, weights, 2.0, program.dual)
    expected = 2 * np.diag(np.arange(size) < node.rank) - np.tensordot(weights[:count], matrices, 1)
    assert_allclose(program.dual, pad(expected), atol=1e-13)
    call(semidefinite.measure, program, pad(X), weights)
    assert_allclose(weights[:count], np.einsum("iab,ba->i", matrices, X).real, atol=1e-12)

    program.primal[:], program.dual_inverse[:] = pad(X), pad(inverse)
    call(form_schur, program)
    barrier = np.divide(program.slacks, program.multipliers, out=0 * weights, where=program.slacks > 0)[:count]
    expected = np.einsum("iab,jba->ij", matrices @ X, matrices @ inverse).real + np.diag(barrier)
    assert_allclose(np.triu(program.schur[:count, :count]), np.triu(expected), atol=1e-10)


@shapes
def test_the_soft_objectives_gradient_and_hessian_match_differences(antennas, devices):
    node = Node(antennas, devices, soft=True)
    program, count = node.program, node.program.constraint_count - 1
    program.multipliers[:] = start = np.random.default_rng(0).uniform(0.1, 1, len(program.multipliers))

    def at(shift):
        program.multipliers[:count] = start[:count] + shift
        return np.append(call(linearise, node.instance, program)[0], program.offsets[:count])

    slopes = np.array([(at(step) - at(-step)) / 2e-6 for step in 1e-6 * np.eye(count)])
    assert_allclose(at(0)[1:], slopes[:, 0], atol=1e-8)
    call(add_curvature, program)
    assert_allclose(program.schur[:count, :count], -np.triu(slopes[:, 1:]), atol=1e-8)


@shapes
@both
def test_the_plain_relaxation(antennas, devices, soft):
    instance = instance_of(antennas, devices, soft)
    iterate = call(semidefinite.new_iterate, rank := instance.units.shape[1], devices)
    call(plain_relaxation.start, instance, iterate)
    program = call(semidefinite.new_program, iterate, devices, rank, rank)
    _, bound, steps = call(plain_relaxation.advance, instance, program, 1e-9, 100)
    assert bound == pytest.approx(optimum(instance), rel=1e-6) and steps < 30


@shapes
@both
def test_a_nodes_relaxation_its_warm_start_and_its_record(antennas, devices, soft):
    node = Node(antennas, devices, soft)
    instance, expected = node.instance, optimum(node.instance, node.planes)
    outcome, bound, _ = call(solve_program, instance, node.program, np.inf, 1e-8, 100)
    assert bound == pytest.approx(expected, rel=1e-6)

    sets = call(active_set.new_active_sets, instance, 1)
    call(node_relaxation.save_warm_start, instance, node.program, node.warm, 0, sets)
    X, units = node.program.primal[: node.rank + 1, : node.rank + 1], instance.units
    assert_allclose(sets.gains[:devices], units.conj() @ X[:-1, -1] / X[-1, -1], atol=1e-12)
    assert_allclose(node.warm.powers[0], np.einsum("ka,ab,kb->k", units.conj(), X[:-1, :-1], units).real)
    tree, arcs = search_of(instance, recording=True)
    arcs = arcs._replace(program=node.program, planes=node.planes)
    pulls, powers = recorded(bounds._write_semidefinite, tree, arcs, devices=devices)
    assert_allclose(-pulls @ units, node.program.dual[: node.rank, node.rank], atol=1e-7)
    assert_allclose(powers[1:], node.warm.power_duals[0, 1:])

    for factor, wanted in ((0.99, active_set.Outcome.CUT_OFF), (1.05, active_set.Outcome.SOLVED)):
        node.set_up(0)
        outcome, bound, _ = call(solve_program, instance, node.program, factor * expected, np.inf, 30)
        assert outcome == wanted and bound <= expected * (1 + 1e-6)
