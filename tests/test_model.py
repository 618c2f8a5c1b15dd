import math

import numpy as np
import pytest

import aircomp
from aircomp import InputError, Scenario


@pytest.mark.parametrize("model", ["paper", "rayleigh"])
def test_draws_are_nested(model):
    large = Scenario(antennas=9, devices=14, channel_model=model).channels(5, 2)
    for antennas, devices in [(1, 1), (9, 3), (2, 14), (8, 13)]:
        small = Scenario(antennas=antennas, devices=devices, channel_model=model).channels(5, 2)
        np.testing.assert_allclose(small, large[:antennas, :devices], rtol=1e-14)


def test_seeds_and_realizations_give_different_draws():
    assert len({Scenario().channels(seed, number)[0, 0] for seed in range(5) for number in range(5)}) == 25


def test_draws_never_change():
    """Stored results are checked against channels that are drawn again."""
    assert Scenario().channels(0, 3)[2, 1] == pytest.approx(-5.6821119487263756e-06 + 5.763285040015475e-06j, rel=1e-12)


def test_line_of_sight_follows_the_geometry():
    H = Scenario(antennas=3, devices=1, radius_m=0, rician_factor=math.inf).channels()
    distance = math.sqrt(120**2 + 20**2 + 20**2)
    np.testing.assert_allclose(H[:, 0], (1e-3 / distance**3) ** 0.5 * np.exp(1j * np.pi * np.arange(3) * 20 / distance))


def test_devices_are_uniform_by_area():
    centred = Scenario(antennas=1, devices=1000, center_x_m=0, center_y_m=0, height_m=0, rician_factor=math.inf)
    distances = (1e-3 / np.abs(centred.channels()) ** 2) ** (1 / 3)
    assert distances.max() <= 20
    assert np.mean(distances < 10) == pytest.approx(0.25, abs=0.05)


def test_rician_factor_splits_the_power():
    H = Scenario(antennas=1, devices=1000, radius_m=0).channels() / (1e-3 / 15200**1.5) ** 0.5
    assert H.mean() == pytest.approx(0.75**0.5, abs=0.05)
    assert H.var() == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize(
    "antennas, devices, mean, deviation",
    [(4, 8, 1.088e-4, 3.4e-5), (10, 10, 5.225e-5, 9.1e-6), (10, 20, 6.457e-5, 9.1e-6)],
)
def test_mean_optimal_mse_matches_an_independent_simulation(antennas, devices, mean, deviation):
    scenario, draws = Scenario(antennas=antennas, devices=devices), 1000
    mse = [1e-13 * aircomp.solve(scenario.channels(0, number)).objective for number in range(draws)]
    assert np.mean(mse) == pytest.approx(mean, abs=3 * deviation * math.sqrt(1 / draws + 1 / 6000))


@pytest.mark.parametrize("power_dbm, noise_dbm", [(30, -100), (10, -60)])
@pytest.mark.parametrize("method", ["bnb", lambda H: 7 * H.sum(axis=1)])
def test_simulated_link_matches_the_formula(method, power_dbm, noise_dbm):
    H = Scenario(antennas=6, devices=9).channels(1, 1)
    solution = aircomp.solve(H, method)
    design = aircomp.transceiver(H, 3j * solution.beamformer, power_dbm=power_dbm, noise_dbm=noise_dbm)
    link, power = aircomp.simulate(H, design), 10 ** (power_dbm / 10 - 3)
    assert design.mse == pytest.approx(solution.objective * 10 ** ((noise_dbm - power_dbm) / 10))
    assert link.standard_error < 0.005 * design.mse
    assert link.mse == pytest.approx(design.mse, abs=4 * link.standard_error)
    assert link.transmit_powers.max() == pytest.approx(power, rel=1e-12)


def test_simulation_sees_a_design_made_for_other_channels():
    H, other = (Scenario().channels(0, number) for number in (0, 1))
    design = aircomp.transceiver(H, aircomp.solve(H).beamformer)
    assert aircomp.simulate(other, design, symbols=1000).mse > 100 * design.mse


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"antennas": 0}, "at least 1"),
        ({"devices": 2.5}, "whole number"),
        ({"antennas": 1000, "devices": 1000}, "size limit"),
        ({"rician_factor": -1}, "rician_factor"),
        ({"power_dbm": math.nan}, "power_dbm"),
        ({"channel_model": "raleigh"}, "Did you mean 'rayleigh'"),
    ],
)
def test_bad_scenarios_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Scenario(**arguments)
