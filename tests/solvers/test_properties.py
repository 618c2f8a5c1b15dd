import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import rayleigh

import aircomp

scenarios = st.builds(
    aircomp.Scenario,
    antennas=st.integers(1, 8),
    devices=st.integers(1, 10),
    channel_model=st.sampled_from(["paper", "rayleigh"]),
)
seeds = st.integers(0, 2**32)


def assert_no_more(first, second):
    assert first.lower_bound <= second.objective * (1 + 1e-12)
    assert first.objective <= second.objective * (1 + 1e-5)


@given(scenarios, seeds)
def test_rotation_order_and_phases_change_nothing(scenario, seed):
    H, generator = scenario.channels(seed), np.random.default_rng(seed)
    rotation = np.linalg.qr(rayleigh(len(H), len(H), seed))[0]
    best = aircomp.solve(H)
    for changed in (rotation @ H, generator.permutation(H, axis=1), H * np.exp(7j * generator.random(H.shape[1]))):
        assert_no_more(best, other := aircomp.solve(changed))
        assert_no_more(other, best)


@given(scenarios, seeds)
def test_methods_are_ordered(scenario, seed):
    best, sca, sdr = (aircomp.solve(scenario.channels(seed), method) for method in ("bnb", "sca", "sdr"))
    assert sdr.lower_bound <= best.objective * (1 + 1e-12)
    assert_no_more(best, sca)
    assert sca.objective <= sdr.objective * (1 + 1e-12)


@given(scenarios, seeds)
def test_devices_cost_and_antennas_help(scenario, seed):
    best = aircomp.solve(scenario.channels(seed))
    more_devices, more_antennas = (
        aircomp.Scenario(**vars(scenario) | {name: getattr(scenario, name) + 1}) for name in ("devices", "antennas")
    )
    assert_no_more(best, aircomp.solve(more_devices.channels(seed)))
    assert_no_more(aircomp.solve(more_antennas.channels(seed)), best)


@pytest.mark.parametrize("seed", range(30))
def test_the_semidefinite_and_the_linear_bound_agree(seed, tune):
    H = rayleigh(5 + seed % 4, 8 + seed % 7, seed)
    both = aircomp.solve(H)
    tune(most_semidefinite_devices=0)
    assert_no_more(both, linear := aircomp.solve(H))
    assert_no_more(linear, both)


@pytest.mark.parametrize("seed", range(10))
def test_a_grid_over_all_directions_of_two_antennas_finds_nothing_better(seed):
    H = rayleigh(2, 12, seed)
    tilt, turn = np.meshgrid(np.linspace(0, np.pi / 2, 400), np.linspace(0, 2 * np.pi, 800))
    directions = np.column_stack([np.cos(tilt).ravel(), (np.sin(tilt) * np.exp(1j * turn)).ravel()])
    on_grid, best = np.abs(directions.conj() @ H).min(axis=1).max() ** -2, aircomp.solve(H)
    assert best.lower_bound <= on_grid <= best.objective * 1.03
