"""A user's method gets a fair score, or a word on why it did not."""

import numpy as np
import pytest

import aircomp
from aircomp._problems.table import formulated

SMALL = {"antennas": 4, "devices": [4, 6], "realizations": 6, "progress": False}
H = aircomp.Scenario(antennas=4, devices=6).channels(0, 0)


def fixed_steps(H):
    m = np.ones(len(H), complex)
    for _ in range(200):
        gains = H.conj().T @ m
        shares = np.exp(-8 * (np.abs(gains) ** 2 - np.abs(gains).min() ** 2))
        m = m + 0.04 * H @ (shares * gains) / shares.sum()
        m /= np.linalg.norm(m)
    return m


def with_a_threshold(H):
    values, vectors = np.linalg.eigh(H @ H.conj().T)
    return vectors[:, values > 1e-6][:, -1]


def conjugated(H):
    return aircomp.solve(H, "sca").beamformer.conj()


@pytest.mark.parametrize(
    "method, others, words",
    [
        (fixed_steps, ["bnb"], ["--normalize", "dB better"]),
        (fixed_steps, [], ["--normalize"]),
        (with_a_threshold, ["bnb"], ["--normalize", "failed on 0 of 8 rows tried, not on 8"]),
        (conjugated, ["bnb"], ["m.conj()"]),
        (lambda H: fixed_steps(H).conj(), ["bnb"], ["--normalize", "m.conj()"]),
        (lambda H: np.linalg.svd(H)[0][:, 0], ["bnb"], []),
        (lambda H, rng: rng.standard_normal(8).view(complex), ["bnb"], []),
        (lambda H: H[:, 0] / 0, ["bnb"], []),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_advice_is_given_only_where_it_helps_and_changes_no_score(capsys, method, others, words):
    rows = aircomp.sweep(**SMALL, methods=[method, *others])
    notes = capsys.readouterr().err
    assert all(word in notes for word in words) and not rows["normalize"].any()
    assert [word in notes for word in ("--normalize", "m.conj()")] == [
        word in words for word in ("--normalize", "m.conj()")
    ]
    if method in (fixed_steps, conjugated):
        stored = rows.query("devices == 6 and realization == 0 and method != 'bnb'")["objective"].item()
        assert stored == aircomp.solve(H, method).objective


def test_a_normalized_method_is_recorded_and_not_mixed_with_the_plain_one(tmp_path, capsys):
    methods = {"bnb": "bnb", "raw": fixed_steps, "scaled": {"method": fixed_steps, "normalize": True}}
    rows = aircomp.sweep(**SMALL, methods=methods, out=tmp_path)
    levels = 10 * np.log10(rows.pivot(index=["devices", "realization"], columns="method", values="mse"))
    assert (levels["scaled"] - levels["bnb"]).mean() < 0.2 < 2 < (levels["raw"] - levels["bnb"]).mean()
    assert set(rows.query("normalize")["method"]) == {"scaled"} and "scaled may" not in capsys.readouterr().err
    with pytest.raises(aircomp.InputError, match="normalize of raw is False there and True here"):
        aircomp.sweep(**SMALL, methods=methods, normalize=True, out=tmp_path)
    with pytest.raises(aircomp.InputError, match="for your own functions"):
        aircomp.sweep(**SMALL, normalize=True)


@pytest.mark.parametrize(
    "problem",
    [
        aircomp.UniformForcing(weights=range(1, 7)),
        aircomp.PowerControl(snr_db=100, power_dbm=[10, 20, 30] * 2),
        aircomp.BestSubset(served=3),
        aircomp.MostDevices(mse_target=7e-5),
        aircomp.LearningBound(noise_dbm=-65),
    ],
    ids=lambda problem: problem.name,
)
def test_normalizing_hands_over_the_same_problem(problem):
    def optimal(H, problem):
        assert np.mean(np.abs(H) ** 2) == pytest.approx(1)
        best = aircomp.solve(H, problem=problem)
        parts = {"transmit_scalars": best.transmit_scalars, "served": best.served}
        return {"beamformer": best.beamformer} | {
            array.name: parts[array.name] for array in formulated(problem).design_arrays[1:]
        }

    scored, best = aircomp.solve(H, optimal, problem=problem, normalize=True), aircomp.solve(H, problem=problem)
    assert scored.objective == pytest.approx(best.objective, rel=2e-5) and best.objective > 0


@pytest.mark.parametrize(
    "method, advice",
    [
        (lambda H, N, K: H[:, 0], "unknown argument of the method 'N'.* functools.partial"),
        (lambda H, weights, /: H[:, 0], "must take the channels first, and its arguments by name"),
        (lambda: 1, "must take the channels first"),
        (lambda H: (H[:, 0], 1.5), 'a tuple of 2 values. Say which is which, as in return {"beamformer": m'),
        (lambda H, rng: [rng.random(), H[:, [0]], {"steps": 3}], "a list of 3 values"),
    ],
)
def test_a_function_that_takes_or_returns_too_much_is_told_so(method, advice):
    with pytest.raises(aircomp.InputError, match=advice):
        aircomp.solve(H, method)
