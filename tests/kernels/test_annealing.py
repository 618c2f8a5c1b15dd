import numpy as np
import pytest
from harness import SHAPES, call, instance_of, softness_of
from numpy.testing import assert_allclose

from aircomp._numerics import annealing
from aircomp._numerics.annealing import WALKERS


def annealed(instance, sizes, stages, steps, left_out=0.0):
    walkers = call(annealing.new_walkers, instance)
    walkers.left_out[:] = left_out
    call(annealing.anneal, walkers, sizes, instance.units.shape[1], 5, stages, steps)
    return walkers


@pytest.mark.parametrize("antennas, devices", SHAPES)
@pytest.mark.parametrize("kind", ["hard", "soft", "selection"])
def test_every_walker_follows_the_splitting_as_it_is_written(antennas, devices, kind):
    instance = instance_of(antennas, devices, kind == "soft")
    sizes = np.linspace(1, 2, devices * (kind == "selection"))
    rows, rank = instance.units.conj() / instance.lengths[:, None], instance.units.shape[1]
    radii, softness = np.c_[instance.radii / instance.lengths], np.c_[softness_of(instance) / instance.lengths**2]
    states, thresholds = annealed(instance, sizes, 0, 0).states[:devices].copy(), np.full(WALKERS, 0.1)
    assert len(np.unique(states)) == devices * WALKERS
    for progress in np.repeat([0.5, 1], 3):
        weight = 3 * (0.07 / 3) ** progress * (devices / rank) ** 0.3
        depths = np.maximum(radii - np.abs(states), 0)
        if len(sizes):
            is_left_out = depths**2 > np.outer(sizes, thresholds)
            depths, thresholds = depths * ~is_left_out, thresholds * np.where(sizes @ is_left_out > 1.5, 1.2, 1 / 1.2)
        pushed = states * (1 + (1.45 - 0.45 * progress) * weight / (weight + softness) * depths / np.abs(states))
        points = np.linalg.solve(rows.conj().T @ rows + weight * np.eye(rank), rows.conj().T @ (2 * pushed - states))
        states = states + (rows @ points - pushed) / 2
    assert_allclose(annealed(instance, sizes, 2, 3, left_out=1.5).points[:rank], points, atol=1e-10)
