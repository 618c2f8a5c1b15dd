"""`evaluate` and `aggregate`: a finished design on other channels, and real vectors through it."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from ris_cases import five_problems, with_ris
from support import python, rayleigh

import aircomp
from aircomp import InputError, aggregate, evaluate

H, WEIGHTS = rayleigh(3, 5, 1), np.array([1, 2, 1, 3, 0.5])
TRUE_H = H + 0.3 * rayleigh(3, 5, 2)
UPDATES = np.random.default_rng(0).standard_normal((5, 101))


def design_for(problem, channels=H):
    return aircomp.transceiver(channels, aircomp.solve(channels, problem=problem))


NOISY, NOISELESS = (design_for(aircomp.UniformForcing(weights=WEIGHTS, snr_db=snr)) for snr in (10, 300))


@pytest.mark.parametrize("channels", [H, with_ris(3, 4, 5)])
@pytest.mark.parametrize("kind", range(5))
def test_on_its_own_channels_a_design_has_its_own_mse(kind, channels):
    design = design_for(five_problems(weights=WEIGHTS)[kind], channels)
    assert type(evaluate(channels, design)) is float and evaluate(channels, design) == pytest.approx(design.mse)


def test_nothing_is_chosen_again():
    """Channels that have turned by θ leave each device |exp(jθ) − 1| off, which new scalars would undo."""
    expected = NOISY.mse + abs(np.exp(0.4j) - 1) ** 2 * WEIGHTS @ WEIGHTS
    assert evaluate(H * np.exp(0.4j), NOISY) == pytest.approx(expected)
    assert evaluate(0 * H, NOISY) == pytest.approx(NOISY.mse + WEIGHTS @ WEIGHTS)


@pytest.mark.parametrize("kind", range(5))
@pytest.mark.parametrize("other", [H * np.exp(1j * np.arange(5)), 2 * H, TRUE_H], ids=["turned", "stronger", "other"])
def test_a_solution_stands_as_it_is_on_other_channels(kind, other):
    best = aircomp.solve(H, problem=five_problems(weights=WEIGHTS)[kind])
    own, moved = aircomp.transceiver(H, best), aircomp.transceiver(other, best)
    assert np.array_equal(moved.transmit_scalars, own.transmit_scalars)
    combiner = own.beamformer.conj() / own.denoising_factor**0.5
    misalignment = combiner @ other * own.transmit_scalars - own.weights
    assert moved.mse == pytest.approx(np.sum(abs(misalignment) ** 2) + own.noise_power * np.sum(abs(combiner) ** 2))


def test_a_solution_keeps_its_phases_on_another_ris_and_remembers_channels_that_were_overwritten():
    made_for, other = with_ris(3, 4, 5), with_ris(3, 4, 5, 7)
    best = aircomp.solve(made_for)
    assert aircomp.transceiver(other, best).mse == evaluate(other, aircomp.transceiver(made_for, best)) > best.mse
    best = aircomp.solve(changing := H.copy())
    changing *= 1j
    assert aircomp.transceiver(changing, best).mse == pytest.approx(best.mse + 2 * 5)


def test_a_solution_that_cannot_stand_as_it_is_is_refused():
    robust = aircomp.solve(H, problem=aircomp.PowerControl(snr_db=10, error_variance=0.1))
    with pytest.raises(InputError, match="made for another estimate"):
        aircomp.transceiver(TRUE_H, robust)
    with pytest.raises(InputError, match="made for other channels, and uniform-forcing would work out"):
        aircomp.solve(TRUE_H, lambda _: aircomp.solve(H))
    for problem in aircomp.PowerControl(), aircomp.BestSubset(served=2), aircomp.UniformForcing(weights=WEIGHTS):
        with pytest.raises(InputError, match="made for (uniform-forcing|other weights or powers), so"):
            aircomp.transceiver(H, aircomp.solve(H), problem=problem)
    assert aircomp.transceiver(H, aircomp.solve(H), noise_dbm=-90).mse == pytest.approx(10 * aircomp.solve(H).mse)
    with pytest.raises(InputError):
        aircomp.transceiver(H[:, :4], aircomp.solve(H))
    assert aircomp.solve(H, lambda given: aircomp.solve(1e3 * given)).mse == pytest.approx(aircomp.solve(H).mse, 1e-5)


@pytest.mark.parametrize("channels", [H, TRUE_H])
@pytest.mark.parametrize("kind", range(5))
def test_the_measured_error_is_that_of_evaluate(kind, channels):
    design, generator = design_for(five_problems(weights=WEIGHTS)[kind]), np.random.default_rng(kind)
    updates = generator.standard_normal((5, 200_001))
    updates = 3e-4 * updates / updates.std(axis=1, keepdims=True) + np.arange(5)[:, None]
    errors = ((aggregate(channels, design, updates, rng=generator) - design.weights @ updates) / 3e-4) ** 2
    standard_error = errors.std() / len(errors) ** 0.5
    assert abs(errors.mean() - evaluate(channels, design)) < 3.5 * standard_error < 0.012 * errors.mean()


def test_the_widest_update_that_is_sent_sets_the_scale_so_that_it_keeps_to_its_power():
    design = design_for(aircomp.BestSubset(served=3, snr_db=10))
    deviations = np.where(design.weights, [1, 2, 3, 4, 5], 1e6)
    updates = deviations[:, None] * np.random.default_rng(0).choice([-1.0, 1.0], (5, 100_000))
    errors = aggregate(H, design, updates, rng=1) - design.weights @ updates
    assert errors.var() == pytest.approx(design.mse * deviations[design.weights > 0].max() ** 2, rel=0.02)


def test_two_entries_share_a_symbol():
    updates = np.tile([1.0, 0, -1, 0], (5, 1))
    assert aggregate(1j * H, NOISELESS, updates) == pytest.approx(WEIGHTS.sum() * np.array([0, 1, 0, -1]), abs=1e-9)


@pytest.mark.parametrize("length", [1, 2, 3, 101, 26_215, 52_429])
def test_any_length_arrives(length):
    updates = np.random.default_rng(length).standard_normal((5, length))
    kept = updates.copy()
    for form in updates, np.asfortranarray(updates), list(updates), updates.tolist():
        np.testing.assert_allclose(aggregate(H, NOISELESS, form), WEIGHTS @ updates, atol=1e-12)
    assert np.array_equal(updates, kept)


@pytest.mark.parametrize("scale", [1e-300, 1e-12, 1e150])
def test_the_error_follows_the_updates_scale_and_ignores_their_means(scale):
    plain = aggregate(TRUE_H, NOISY, UPDATES, rng=3)
    assert aggregate(TRUE_H, NOISY, scale * (UPDATES + 50), rng=3) / scale == pytest.approx(plain + 50 * WEIGHTS.sum())
    assert not np.allclose(plain, aggregate(TRUE_H, NOISY, UPDATES, rng=4), atol=0.1)


def test_zero_and_constant_updates_arrive_exactly():
    assert not aggregate(TRUE_H, NOISY, np.zeros((5, 7))).any()
    levels = np.array([0.1, -3, 1e-9, 0, 7])
    assert (aggregate(TRUE_H, NOISY, np.tile(levels[:, None], 999)) == WEIGHTS @ levels).all()
    nobody = design_for(aircomp.MostDevices(mse_target=1e-30))
    assert not aggregate(H, nobody, UPDATES).any() and np.isnan(evaluate(H, nobody))


def test_the_updates_are_never_copied_whole():
    updates = np.ones((50, 200_000), np.float32)
    design, channels = replace(NOISY, transmit_scalars=np.ones(50), weights=None), rayleigh(3, 50)
    tracemalloc.start()
    estimate = aggregate(channels, design, updates)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < updates.nbytes / 5 and estimate.dtype == np.float32
    assert aggregate(H, NOISY, np.eye(5, dtype=np.int8)).dtype == np.float64


@pytest.mark.slow
def test_torch_and_jax_get_their_own_kind_back():
    python(
        """
import aircomp, jax, numpy as np, torch
H, values = aircomp.Scenario(devices=3).channels(), np.arange(21.0).reshape(3, 7) % 5
design = aircomp.transceiver(H, aircomp.solve(H))
expected = aircomp.aggregate(H, design, values, rng=0)
tensors = [torch.tensor(values, dtype=kind, requires_grad=True) for kind in (torch.float32, torch.bfloat16)]
arrays = [jax.numpy.asarray(values, kind) for kind in ("float32", "bfloat16")]
tensors, arrays = [*tensors, list(tensors[0]), tensors[0].to_sparse()], [*arrays, list(arrays[0])]
for kind, forms in (torch.Tensor, tensors), (jax.Array, arrays):
    for updates in forms:
        estimate = aircomp.aggregate(torch.tensor(H), design, updates, rng=0)
        assert isinstance(estimate, kind) and "float32" in str(estimate.dtype)
        assert np.allclose(estimate.tolist(), expected, rtol=1e-6)
assert aircomp.aggregate(H, design, torch.tensor(values)).dtype == torch.float64
assert aircomp.PowerControl(error_variance=torch.tensor(0.5)).error_variance == 0.5
"""
    )


def with_entry(value):
    updates = np.ones((5, 60_000))
    updates[3, 59_000] = value
    return updates


@pytest.mark.parametrize(
    "updates, message",
    [
        (with_entry(np.nan), "updates is NaN at device 3, entry 59000"),
        (with_entry(-np.inf), "updates is infinite at device 3"),
        (with_entry(1e300), "updates is past 1e.200 at device 3"),
        (UPDATES[:4], "updates has 4 rows, but there are 5 devices"),
        (UPDATES.T, "updates has 101 rows.*Transpose"),
        (UPDATES[:, 0], r"updates must have the shape \(5, length\)"),
        (UPDATES[:, :0], r"updates must have the shape \(5, length\)"),
        (np.ones((5, 2, 2)), "a flat vector a device"),
        ([], r"updates must have the shape \(5, length\)"),
        ([[1, 2]] * 4 + [[1]], "updates must all have one length"),
        (UPDATES * 1j, "updates must be real"),
        (np.ma.masked_greater(UPDATES, 1), "updates has masked entries"),
        ("gradients", "updates must hold numbers"),
    ],
)
def test_bad_updates_are_refused_by_name(updates, message):
    with pytest.raises(InputError, match=message):
        aggregate(H, NOISY, updates)


@pytest.mark.parametrize("call", [evaluate, lambda *given: aggregate(*given, UPDATES)])
def test_a_design_that_does_not_fit_is_refused(call):
    for channels, design, message in [
        (H[:2], NOISY, r"the design is for channels of shape \(3, 5\), not \(2, 5\)"),
        (H, aircomp.solve(H), "what aircomp.transceiver returns, not Solution"),
        (with_ris(3, 4, 5), NOISY, "the design has no phases"),
        (with_ris(3, 2, 5), design_for(None, with_ris(3, 4, 5)), "phases must have shape"),
        (H * np.nan, NOISY, "the channel is NaN"),
    ]:
        with pytest.raises(InputError, match=message):
            call(channels, design)
    with pytest.raises(InputError, match="rng must be"):
        aggregate(H, NOISY, UPDATES, rng="seed")
