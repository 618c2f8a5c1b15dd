"""Single solves with a RIS, against known optima, closed forms and a second solver."""

import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ris_cases import changed, enumerated, five_problems, reference_cases, with_ris
from support import rayleigh

import aircomp
from aircomp import InputError, RisChannels
from aircomp._methods.table import methods_for, start_search
from aircomp._problems.settings import Settings
from aircomp._problems.table import WITH_RIS, formulated, posed

PROVED, LARGE = reference_cases("enumerated", "small"), reference_cases("large")
CHANNELS = with_ris(3, 6, 5)
each_problem = pytest.mark.parametrize("problem", five_problems(), ids=lambda problem: problem.name)


@pytest.mark.parametrize("name", PROVED)
def test_known_optima_are_found_and_proved(name, tmp_path):
    channels, problem, row = PROVED[name]
    best, listed = aircomp.solve(channels, problem=problem, proof=tmp_path / "proof.npy"), float(row["objective"])
    assert best.status == "optimal" and best.objective <= listed * (1 + 2e-7)
    assert row["group"] == "small" or best.objective >= listed * (1 - 1e-5)
    assert aircomp.check_proof(channels, tmp_path / "proof.npy", problem) == best.lower_bound <= listed


@pytest.mark.parametrize("name", LARGE)
def test_a_search_that_is_stopped_has_the_best_point_known_and_the_relaxations_bound(name, tmp_path):
    channels, problem, row = LARGE[name]
    stopped = aircomp.solve(channels, problem=problem, max_iterations=60, proof=tmp_path / "proof.npy")
    assert (stopped.status, stopped.iterations) == ("iteration_limit", 60)
    assert 10 * np.log10(stopped.objective / float(row["objective"])) < 0.02
    assert float(row["root_bound"]) * (1 - 1e-4) <= stopped.lower_bound <= float(row["objective"])
    assert aircomp.check_proof(channels, tmp_path / "proof.npy", problem) == stopped.lower_bound


@pytest.mark.parametrize("elements", [1, 9, 200])
def test_one_antenna_and_one_device_add_all_paths_in_phase(elements):
    channels = with_ris(1, elements, 1)
    gain = abs(channels.direct).item() + (abs(channels.to_receiver) @ abs(channels.from_devices)).item()
    best = aircomp.solve(channels)
    assert best.status == "optimal" and best.objective == pytest.approx(gain**-2, rel=1e-6)
    soft = aircomp.solve(channels, problem=aircomp.PowerControl(snr_db=0))
    assert soft.mse == pytest.approx(1 / (1 + gain**2), rel=1e-6)


def test_the_roots_bound_is_the_relaxation_as_another_solver_finds_it():
    D, G, R = CHANNELS.direct, CHANNELS.to_receiver, CHANNELS.from_devices
    lifted, stacked = cp.Variable((9, 9), hermitian=True), np.vstack([D, R])
    constraints = [lifted >> 0, cp.real(cp.diag(stacked.conj().T @ lifted @ stacked)) >= 1]
    constraints.append(cp.real(cp.diag(lifted[3:, 3:] - G.conj().T @ lifted[:3, :3] @ G)) == 0)
    value = cp.Problem(cp.Minimize(cp.real(cp.trace(lifted[:3, :3]))), constraints).solve(cp.SCS, eps=1e-8)
    root = aircomp.solve(CHANNELS, max_iterations=0)
    assert root.status == "iteration_limit" and root.lower_bound == pytest.approx(value, rel=2e-5)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.sampled_from([1e-12, 1.0, 1e12]), st.sampled_from(range(5)))
def test_the_optimum_depends_only_on_the_products_and_not_on_any_order(seed, scale, kind):
    channels, problem, generator = with_ris(2, 4, 4, seed), five_problems()[kind], np.random.default_rng(seed)
    order, turns = generator.permutation(4), scale * np.exp(2j * np.pi * generator.random(4))
    other = changed(
        channels,
        to_receiver=(channels.to_receiver * turns)[:, order],
        from_devices=channels.from_devices[order] / scale,
    )
    products = RisChannels.from_products(channels.direct, channels.to_receiver[..., None] * channels.from_devices)
    first, *others = (aircomp.solve(one, problem=problem) for one in (channels, other, products))
    assert [one.objective for one in others] == pytest.approx([first.objective] * 2, rel=1e-5)


@each_problem
def test_a_ris_that_reaches_nobody_or_is_far_too_weak_changes_nothing(problem):
    plain = aircomp.solve(CHANNELS.direct, problem=problem)
    assert plain.phases is None
    for links in {"to_receiver": np.zeros((3, 6))}, {"from_devices": CHANNELS.from_devices * 1e-12}:
        best = aircomp.solve(changed(CHANNELS, **links), problem=problem)
        assert best.status == "optimal" and best.objective == pytest.approx(plain.objective, rel=1e-5)
        assert abs(best.phases) == pytest.approx(np.ones(6))
    empty = RisChannels(CHANNELS.direct, np.zeros((3, 0)), np.zeros((0, 5)))
    assert aircomp.solve(empty, problem=problem).objective == plain.objective


@pytest.mark.parametrize("bits", [None, 1])
def test_a_direct_link_that_is_next_to_nothing_costs_no_more_than_none(bits, tmp_path):
    problem, channels = aircomp.UniformForcing(phase_bits=bits), with_ris(2, 8, 6, 3)
    none, weak = (changed(channels, direct=channels.direct * scale) for scale in (0, 1e-12))
    first, second = aircomp.solve(none, problem=problem), aircomp.solve(weak, problem=problem, proof=tmp_path / "p.npy")
    assert second.status == "optimal" and second.objective == pytest.approx(first.objective, rel=1e-5)
    assert 10 < second.nodes < 2 * first.nodes
    assert aircomp.check_proof(weak, tmp_path / "p.npy", problem) == second.lower_bound


@each_problem
@pytest.mark.parametrize("bits", [None, 1, 2])
def test_every_method_gives_a_design_that_a_simulated_link_bears_out(problem, bits):
    problem = replace(problem, phase_bits=bits)
    best = aircomp.solve(CHANNELS, problem=problem)
    for method in methods_for(WITH_RIS[problem.name]):
        limit = 1 if method == "dc" else None
        found = aircomp.solve(CHANNELS, method, problem=problem, max_iterations=limit)
        assert found.objective >= best.lower_bound and (method == "bnb") == (found.status == "optimal")
        assert found.phases**2 ** (bits or 0) == pytest.approx(np.ones(6)) or not bits
        design = aircomp.transceiver(CHANNELS, found)
        assert design.mse == pytest.approx(found.mse, nan_ok=True) and np.array_equal(design.phases, found.phases)
        H = CHANNELS.direct + CHANNELS.to_receiver @ np.diag(found.phases) @ CHANNELS.from_devices
        for channels in CHANNELS, H:
            link = aircomp.simulate(channels, design, symbols=4000)
            assert abs(link.mse - found.mse) <= 5 * link.standard_error if found.served.any() else np.isnan(link.mse)


def test_the_baselines_are_as_near_to_the_optimum_as_they_should_be():
    draws = [with_ris(3, 8, 5, seed) for seed in range(8)]
    optima = np.array([aircomp.solve(channels).objective for channels in draws])

    def excess(method, count=8):
        return np.mean(10 * np.log10([aircomp.solve(one, method).objective for one in draws[:count]] / optima[:count]))

    assert excess("local-search") < 1e-3 and excess("sca") < 0.6 and excess("dc", 2) < 1.5
    assert excess("alternating") < 1.5 < 3 < excess("random-phases")
    problem = aircomp.LearningBound(snr_db=-8)
    gibbs, best = (
        [aircomp.solve(one, method, problem=problem).objective for one in draws] for method in ("gibbs", "bnb")
    )
    assert np.mean(10 * np.log10(np.divide(gibbs, best))) < 0.5


def test_random_phases_have_their_optimal_beamformer_and_no_bound():
    found = aircomp.solve(CHANNELS, "random-phases")
    assert found.objective == pytest.approx(aircomp.solve(CHANNELS.effective(found.phases)).objective, rel=1e-5)
    assert np.isnan(found.lower_bound) and np.array_equal(aircomp.solve(CHANNELS, "random-phases").phases, found.phases)
    assert not np.allclose(aircomp.solve(with_ris(3, 6, 5, 1), "random-phases").phases, found.phases)


def test_a_paused_search_goes_on_elsewhere_by_the_same_steps():
    channels, problem, _ = PROVED["uniform-forcing_rayleigh_n2_l8_k6_30"]
    whole = aircomp.solve(channels, problem=problem, trace=True)
    search, pauses = start_search("bnb", *posed(formulated(problem), channels), Settings(trace=True)), 0
    while not search.run(0):
        search, pauses = pickle.loads(pickle.dumps(search)), pauses + 1
    assert pauses > 3 and np.array_equal(search.result().trace, whole.trace)
    steps, lower, upper = np.diff(whole.trace, axis=0).T
    assert (steps == 1).all() and (lower >= 0).all() and (upper <= 1e-12).all()


def test_a_full_frontier_makes_the_search_go_depth_first(monkeypatch, tmp_path):
    monkeypatch.setattr("aircomp._search.lowest_first._MOST_FRONTIER_BYTES", 1000)
    channels, problem, row = PROVED["uniform-forcing_rayleigh_n2_l8_k6_30"]
    best = aircomp.solve(channels, problem=problem, proof=tmp_path / "proof.npy")
    assert best.status == "optimal" and best.objective == pytest.approx(float(row["objective"]), rel=1e-5)
    assert aircomp.check_proof(channels, tmp_path / "proof.npy", problem) == best.lower_bound


def test_more_antennas_than_paths_and_the_most_elements_are_solved():
    channels, problem = with_ris(40, 3, 4), aircomp.UniformForcing(phase_bits=1)
    assert aircomp.solve(channels, problem=problem).objective == pytest.approx(
        enumerated(channels, problem, 1), rel=1e-5
    )
    large = aircomp.solve(with_ris(2, 1024, 3), time_limit=0.3)
    assert 0 < large.lower_bound <= large.objective and large.phases.shape == (1024,)


def test_a_grid_on_which_some_paths_always_cancel_is_refused():
    channels = RisChannels(np.zeros((1, 2)), [[1, 1]], [[1, 1], [1, -1]])
    with pytest.raises(InputError, match="no phases on the grid"):
        aircomp.solve(channels, problem=aircomp.UniformForcing(phase_bits=1))
    assert aircomp.solve(channels, problem=aircomp.UniformForcing(phase_bits=2)).objective == pytest.approx(0.5)


@each_problem
def test_an_own_method_gives_both_parts_or_the_phases_alone(problem):
    phases = np.exp(1j * np.arange(6))
    best = aircomp.solve(CHANNELS.effective(phases), problem=problem)
    for returned in phases, {"phases": phases}, {"phases": phases.astype("c8"), "beamformer": 3 * best.beamformer}:
        found = aircomp.solve(CHANNELS, lambda channels, returned=returned: returned, problem=problem)
        assert found.objective == pytest.approx(best.objective, rel=1e-5) and found.status == "feasible"
        assert found.phases == pytest.approx(phases, abs=1e-6)
    assert aircomp.transceiver(CHANNELS, phases, problem=problem).mse == pytest.approx(best.mse, rel=1e-5)


def test_an_own_method_is_told_of_the_ris_and_may_have_it_normalized():
    def method(channels, problem, elements=99, phase_bits=99):
        size = np.mean([abs(channels.effective(np.exp(2j * np.pi * row))) ** 2 for row in rayleigh(500, 6).real * 9])
        seen.append((elements, phase_bits, round(size, 1)))
        return aircomp.solve(channels, problem=problem)

    seen, problem = [], aircomp.PowerControl(snr_db=120, phase_bits=1)
    weak = RisChannels(CHANNELS.direct * 1e-6, CHANNELS.to_receiver * 1e-2, CHANNELS.from_devices * 1e-4)
    found = aircomp.solve(weak, method, problem=problem, normalize=True)
    assert seen == [(6, 1, 1.0)] and found.mse == pytest.approx(aircomp.solve(weak, problem=problem).mse, rel=1e-5)
    aircomp.solve(CHANNELS.direct, lambda H, elements=99, phase_bits=99: seen.append((elements, phase_bits)) or H[:, 0])
    assert seen[1] == (0, None)


@pytest.mark.parametrize(
    "method",
    [
        lambda H: H[:, 0],
        lambda H: np.linalg.svd(H)[0][:, 0],
        lambda H: H.conj().T,
        lambda H: H.shape,
        lambda H: np.ones(3) @ H,
        lambda H: H / 2,
        lambda H: list(H),
        lambda H: abs(H),
    ],
)
def test_a_function_that_wants_a_matrix_is_shown_what_to_write(method):
    with pytest.raises(InputError, match=r"(?s)three arrays.*channels\.effective\(phases\)"):
        aircomp.solve(CHANNELS, method)


@pytest.mark.parametrize(
    "returned, bits, message",
    [
        ({"phases": np.full(6, 1.01)}, None, "unit circle, but that of element 0 .* modulus 1.01"),
        ({"phases": np.arange(6.0)}, None, r"give np.exp\(1j \* angles\)"),
        ({"phases": [1, -1, 1j, 1, 1, 1]}, 1, "grid of 180°, but that of element 2 .* is 90°"),
        ({"phases": np.ones(5)}, None, r"shape \(6,\), one entry per element"),
        ({"phases": np.full(6, np.nan)}, None, "NaN"),
        ({"beamformer": np.ones(3)}, None, "with a RIS, a method's dictionary has 'phases'"),
        (CHANNELS.direct[:, 0], None, "a design is .*beamformer.*phases"),
        ((np.ones(3), np.ones(6)), None, "Say which is which"),
    ],
)
def test_a_bad_design_is_refused(returned, bits, message):
    with pytest.raises(InputError, match=message):
        aircomp.solve(CHANNELS, lambda _: returned, problem=aircomp.UniformForcing(phase_bits=bits))


def test_bad_input_is_refused_by_name():
    D, G, R = CHANNELS.direct, CHANNELS.to_receiver, CHANNELS.from_devices
    solved = aircomp.solve(CHANNELS)
    for call, message in [
        (lambda: RisChannels(D, G.T, R), r"direct is \(3, 5\), to_receiver is \(6, 3\), from_devices is \(6, 5\)"),
        (lambda: RisChannels(D, G[0], R), "do not chain"),
        (lambda: RisChannels([D] * 2, [G] * 3, R), "do not chain"),
        (lambda: RisChannels(D, G * [1, np.nan, 1, 1, 1, 1], R), "to_receiver is NaN at antenna 0, element 1"),
        (lambda: RisChannels(D, G, R * 1e-70), "from_devices has magnitude .* past the limits"),
        (
            lambda: RisChannels(D, np.ones((3, 1025)), np.ones((1025, 5))),
            "1025 elements are past the size limit of 1024",
        ),
        (lambda: RisChannels.from_products(D, rayleigh(3, 30).reshape(3, 6, 5)), "does not have rank one"),
        (lambda: RisChannels.from_products(D, np.ones((6, 3, 5))), "do not chain"),
        (lambda: aircomp.solve(RisChannels([D] * 2, G, R)), r"stack of 2 realizations. Give one, as channels\[0\]"),
        (lambda: aircomp.solve(RisChannels(D * [1, 0, 1, 1, 1], G, R * [1, 0, 1, 1, 1])), "device 1 .* all-zero"),
        (
            lambda: aircomp.solve(D, problem=aircomp.PowerControl(phase_bits=2)),
            "phase_bits .* these channels have none",
        ),
        (lambda: aircomp.UniformForcing(phase_bits=0), "phase_bits must be at least 1"),
        (lambda: aircomp.UniformForcing(phase_bits=1.5), "phase_bits must be a whole number"),
        (lambda: aircomp.UniformForcing(phase_bits=17), "past the limit of 16"),
        (lambda: aircomp.solve(CHANNELS, "sdr"), "not for uniform-forcing with a RIS. Choose from: bnb, sca, local"),
        (lambda: aircomp.solve(D, "random-phases"), "random-phases is a method for .* with a RIS, not for uniform"),
        (lambda: aircomp.solve(with_ris(2, 200, 3), "dc"), "200 elements .* past the size limit of dc"),
        (lambda: aircomp.transceiver(D, solved), "the solution has its own phases"),
        (lambda: aircomp.transceiver(CHANNELS, aircomp.solve(D)), "dictionary has 'phases'"),
        (lambda: aircomp.simulate(CHANNELS, aircomp.transceiver(D, D[:, 0])), "the design has no phases"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_three_loose_matrices_and_real_angles_are_told_what_to_write():
    links = CHANNELS.direct, CHANNELS.to_receiver, CHANNELS.from_devices
    for given_links in links, list(links):
        with pytest.raises(InputError, match=r"give aircomp.RisChannels\(direct, to_receiver, from_devices\)"):
            aircomp.solve(given_links)
    with pytest.raises(InputError, match=r"np.exp\(1j \* angles\)"):
        CHANNELS.effective(np.linspace(0, 1, 6))
    assert np.array_equal(CHANNELS.effective(np.zeros(6)), CHANNELS.direct)


def test_zero_stands_for_no_direct_link():
    G, R = CHANNELS.to_receiver, CHANNELS.from_devices
    for channels in RisChannels(0, G, R), RisChannels.from_products(0, G[..., None] * R):
        assert channels.effective(np.ones(6)) == pytest.approx(G @ R)


@pytest.mark.parametrize(
    "links, problem",
    [
        (([[0, 0]], [[1, 1]], [[1, 1], [-1, 1.01]]), aircomp.LearningBound(snr_db=10, phase_bits=1)),
        (
            ([[-1, 1, 0], [-1, 0, 0]], [[-1, -1], [1, 1]], [[-1, 1, -1], [-1, -1, -1]]),
            aircomp.UniformForcing(phase_bits=1),
        ),
        (
            (
                np.array([[0, 2, -1], [-2, 0, -2]]) / 60,
                [[-1, 2, 1, 2], [2, 2, -1, 0]],
                [[1, -1, 2], [-2, 2, 1], [-1, 1, 0], [2, 2, -1]],
            ),
            aircomp.BestSubset(served=2, phase_bits=1),
        ),
    ],
)
def test_whole_numbers_whose_paths_cancel_or_tie_on_the_grid_are_proved(links, problem):
    best = aircomp.solve(channels := RisChannels(*links), problem=problem, max_iterations=100)
    assert best.status == "optimal" and best.objective == pytest.approx(enumerated(channels, problem, 1), rel=1e-5)


def test_one_antenna_and_an_idle_ris_are_proved_at_the_weakest_device():
    for seed in range(20):
        channels = changed(with_ris(1, 2, 5, seed), to_receiver=np.zeros((1, 2)))
        assert aircomp.solve(channels).lower_bound == pytest.approx(abs(channels.direct).min() ** -2, rel=1e-5)
