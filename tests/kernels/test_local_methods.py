import numpy as np
import pytest
from harness import SHAPES, call, instance_of, pad, plain_objective, positive_definite, softness_of
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from support import rayleigh

from aircomp._numerics import active_set, alternating, rounding, sca
from aircomp._numerics.compiler import allocating
from aircomp._numerics.instance import Instance, normalise, objective, typical_norm

shapes = pytest.mark.parametrize("antennas, devices", SHAPES)
both = pytest.mark.parametrize("soft", [False, True])


@shapes
@both
def test_normalise_keeps_every_gain(antennas, devices, soft):
    H, given = rayleigh(antennas, devices) * np.logspace(-3, 3, devices), np.linspace(1, 2, devices * soft)
    H[:, -1] = 2j * H[:, 0] if devices > 2 else H[:, -1]
    units, gram, radii, softness, lengths, _, basis, weakest = call(normalise, H, given)
    norms = np.sqrt(np.linalg.norm(H, axis=0) ** 2 + (given if soft else 0))
    assert len(basis) == np.linalg.matrix_rank(H / norms) and weakest == pytest.approx(norms.min())
    assert_allclose(basis @ basis.conj().T, np.eye(len(basis)), atol=1e-14)
    assert_allclose(units @ basis, (H / norms).T, atol=1e-14)
    assert_allclose(gram[:, :devices], units @ units.conj().T, atol=1e-14)
    assert_allclose([radii, lengths], [weakest / norms, np.linalg.norm(H, axis=0) / norms])
    assert_allclose(softness, given / norms[: len(given)] ** 2)


@shapes
@both
def test_objective(antennas, devices, soft):
    instance = instance_of(antennas, devices, soft)
    point = rayleigh(1, instance.units.shape[1], 1)[0]
    assert call(objective, instance, point) == pytest.approx(plain_objective(instance, point), rel=1e-10)
    assert call(typical_norm, instance) == pytest.approx(min(instance.radii @ instance.lengths, 1))


def least_norm(instance, normals, offsets):
    """min ‖m‖² + Σt²/s under all half-planes, as a least-distance problem (Lawson and Hanson). None if infeasible."""
    rows = (normals[:, :, None] * instance.units[:, None]).reshape(-1, instance.units.shape[1])
    bounds = np.column_stack([offsets, np.zeros((len(offsets), 2))]).ravel()
    shortfalls = np.repeat(np.diag(np.sqrt(softness_of(instance)) / instance.radii), 3, axis=0) * bounds[:, None]
    matrix = np.hstack([rows.real, rows.imag, shortfalls])
    weights, residual = nnls(np.vstack([matrix.T, bounds]), np.eye(matrix.shape[1] + 1)[-1], maxiter=10_000)
    if residual < 1e-6:
        return None, np.inf
    stacked, rank = weights @ matrix / residual**2, rows.shape[1]
    return stacked[:rank] + 1j * stacked[rank : 2 * rank], stacked @ stacked


@shapes
@both
def test_the_active_set_method_from_cold_and_from_each_parent(antennas, devices, soft):
    instance, generator = instance_of(antennas, devices, soft), np.random.default_rng(0)
    planes, sets = (
        call(active_set.new_half_planes, devices),
        call(active_set.new_active_sets, instance, 2 * devices + 1),
    )
    phases = np.angle(instance.units.conj() @ rayleigh(1, instance.units.shape[1], 2)[0])
    call(active_set.start_cold, sets, 0)
    for level, device in enumerate([*range(devices)] * 2, 1):
        # A quarter circle first and then a part of it, so that constraints are dropped as well as added.
        half, shift = (np.pi / 4, 0) if level <= devices else (0.2, generator.uniform(-0.5, 0.5))
        planes.normals[:, device] = np.exp(
            1j * (phases[device] + shift + np.array([0, np.pi / 2 - half, half - np.pi / 2]))
        )
        planes.offsets[device] = instance.radii[device] * np.cos(half)
        point, expected = least_norm(instance, planes.normals.T[:devices], planes.offsets[:devices])
        for start, at in ((active_set.start_cold, 0), (active_set.start_from_parent, level)):
            call(start, sets, at)
            outcome, bound = call(active_set.solve_active_set, instance, planes, sets, at, 1e4, 1e-9)
            if expected > 1e4:
                assert outcome == active_set.Outcome.CUT_OFF and 1e4 <= bound <= expected * (1 + 1e-9)
                return
            assert outcome == active_set.Outcome.SOLVED and bound == pytest.approx(expected, rel=1e-8)
            assert_allclose(sets.point, point, atol=1e-6)
            assert_allclose(sets.gains[:devices], instance.units.conj() @ point, atol=1e-6)


@shapes
@both
def test_a_step_of_sca(antennas, devices, soft):
    instance = instance_of(antennas, devices, soft)
    point = rayleigh(1, instance.units.shape[1], 1)[0]
    normals = np.outer(np.exp(1j * np.angle(instance.units.conj() @ point)), [1, 0, 0])
    expected = plain_objective(instance, least_norm(instance, normals, instance.radii)[0])
    planes, sets = call(active_set.new_half_planes, devices), call(active_set.new_active_sets, instance, 1)
    value, steps, _ = call(sca.descend, instance, planes, sets, point, 1e-9, 0.0)
    assert steps == 1 and value == pytest.approx(expected, rel=1e-8) == plain_objective(instance, point)


@allocating
def _best_candidate(fields, covariance, draws):
    return rounding.best_candidate(Instance(*fields), covariance, draws)


@shapes
@both
def test_rounding(antennas, devices, soft):
    instance = instance_of(antennas, devices, soft)
    covariance, draws = positive_definite(rank := instance.units.shape[1]), rayleigh(rank, 5, 1)
    candidates = [np.linalg.eigh(covariance)[1][:, -1], *(np.linalg.cholesky(covariance) @ draws).T]
    for count in (0, 5):
        point, value = call(_best_candidate, tuple(instance), pad(covariance), pad(draws[:, :count]))
        expected = min(plain_objective(instance, one) for one in candidates[: count + 1])
        assert value == pytest.approx(expected, rel=1e-7) == plain_objective(instance, point)


@shapes
@pytest.mark.parametrize("error", [0, 0.4])
def test_alternating_steps(antennas, devices, error):
    errors = error * np.linspace(0, 1, devices)
    instance = instance_of(antennas, devices, soft=True)
    channels, weights = instance.units.T / np.sqrt(instance.softness), instance.radii / np.sqrt(instance.softness)
    scalars, point = np.ones(devices, complex), np.zeros(len(channels), complex)
    assert call(alternating.alternate, instance, errors, scalars, point, pad(np.outer(point, point)), -1.0, 3) == 3
    sent = np.ones(devices)
    for _ in range(3):
        heard = channels * sent
        receiver = np.linalg.solve(
            heard @ heard.conj().T + (1 + errors @ abs(sent) ** 2) * np.eye(len(heard)), heard @ weights
        )
        gains = receiver.conj() @ channels
        powers = np.abs(gains) ** 2 + errors * np.linalg.norm(receiver) ** 2
        sent = np.minimum(weights * np.abs(gains) / powers, 1) * np.exp(-1j * np.angle(gains))
    assert_allclose(point, receiver, atol=1e-10)
    assert_allclose(scalars.conj(), sent, atol=1e-10)
