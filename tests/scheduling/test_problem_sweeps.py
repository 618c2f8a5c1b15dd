"""Problems and their parameters, from every source, through to reports, checks and exports."""

import runpy
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
from files import save_mat, structs
from support import ROOT, rayleigh, stored_rows

import aircomp
from aircomp import InputError, PowerControl, UniformForcing
from aircomp._reports.plot import Choices
from aircomp._reports.summary import summarise
from aircomp._reports.sweep_plots import sweep_plots

STACK = np.stack([rayleigh(2, 3, seed) for seed in range(4)])
WEIGHTS, POWERS = np.arange(1.0, 13).reshape(4, 3), np.arange(20.0, 8, -1).reshape(4, 3)
SMALL = {"antennas": 2, "devices": 3, "channel_model": "rayleigh", "methods": "bnb", "realizations": 4}
BOTH = "--problem=uniform-forcing,power-control"


def assert_rows_solve(rows, problems, channels=STACK):
    assert list(rows["mse"]) == [aircomp.solve(H, problem=one).mse for H, one in zip(channels, problems, strict=True)]
    assert list(rows["noise_dbm"]) == [problem.noise_dbm for problem in problems]


@pytest.mark.unrendered_figures
def test_one_sweep_draws_both_problems_in_one_figure(tmp_path, command):
    sweep = ["sweep", BOTH, "--antennas=3", "--devices=6", "--channel-model=rayleigh", "--snr-db=-10:10.1:10.2"]
    sweep += ["--methods=bnb,alternating", "--realizations=5", "--proofs", "--out", tmp_path]
    status, _, errors = command(*sweep)
    assert status == 0 and "alternating is not a method for uniform-forcing" in errors
    rows = stored_rows(tmp_path)
    assert set(rows["snr_db"]) == {-10, 0.1, 10.2} and len(rows) == 3 * 3 * 5
    means = rows.pivot_table("mse", "snr_db", ["problem", "method"], sort=True)
    summary = summarise(tmp_path)
    (plot,) = sweep_plots(summary, summary.rows, Choices(), [])
    drawn = [line.get_ydata() for line in plot.figure.axes[0].lines]
    np.testing.assert_allclose(drawn, means.T.to_numpy()[::-1])
    names = [text.get_text() for text in plot.figure.legends[0].get_texts()]
    assert names == ["Optimum (BnB), Uniform forcing", "Optimum (BnB), Power control", "Alternating, Power control"]
    assert (tmp_path / "figures/mse_vs_snr_db.png").exists()
    assert pd.read_csv(tmp_path / "summary.csv").query("method == 'bnb'")["optimal_share"].tolist() == [1] * 6
    assert command("verify", tmp_path, "--sample=2")[0] == 0
    assert "45 of 45 rows are already" in command(*sweep)[2]


def test_an_snr_and_its_noise_power_are_one_point(tmp_path):
    first = aircomp.sweep(**SMALL, problem=PowerControl(weights=[1, 2, 3]), power_dbm=20, snr_db=5, out=tmp_path)
    again = aircomp.sweep(**SMALL, problem="power-control", weights=(1, 2, 3), power_dbm=20, noise_dbm=15, out=tmp_path)
    assert list(first["seconds"]) == list(again["seconds"])
    assert_rows_solve(first, [PowerControl(weights=[1, 2, 3], power_dbm=20, noise_dbm=15)] * 4)


def test_a_problems_snr_holds_at_the_powers_given_beside_it(tmp_path):
    problems = [PowerControl(snr_db=0), PowerControl(snr_db=5)]
    rows = aircomp.sweep(**SMALL, problem=problems, power_dbm=[10, lambda: [1, 2, 3]], out=tmp_path)
    assert list(zip(rows["snr_db"], rows["noise_dbm"], strict=True))[::4] == [(0, 10), (0, 3), (5, 5), (5, -2)]
    assert summarise(tmp_path).parameters == ["power_dbm", "snr_db"]
    assert aircomp.transceiver(STACK[0], [1, 1], power_dbm=10, problem=problems[0]).noise_power == pytest.approx(0.01)


def test_lists_are_points_and_an_array_has_a_row_for_each_realization(tmp_path, command):
    rows = aircomp.sweep(**SMALL, weights=[None, [1, 2, 3]], power_dbm=[20, [10, 20, 15]], out=tmp_path)
    wanted = [UniformForcing(weights=w, power_dbm=p) for w in (None, [1, 2, 3]) for p in (20, [10, 20, 15])]
    assert_rows_solve(rows, np.repeat(wanted, 4), [*STACK] * 4)
    status, output, _ = command("report", tmp_path)
    assert status == 0 and "[10 20 15]" in output and command("verify", tmp_path, "--sample=0")[0] == 0
    mixed = [STACK[0], rayleigh(4, 3), STACK[2], rayleigh(4, 3, 1)]
    rows = aircomp.sweep(channels=mixed, methods="bnb", weights=pd.DataFrame(WEIGHTS, columns=[1, 2, 3]))
    order = [0, 2, 1, 3]
    assert_rows_solve(rows, [UniformForcing(weights=WEIGHTS[i]) for i in order], [mixed[i] for i in order])


@pytest.mark.parametrize("layout", [np.array, np.transpose, lambda rows: np.array([*rows, None], object)[:-1]])
def test_variables_of_the_channel_file(tmp_path, command, layout):
    stack, out = STACK * (np.arange(3) != [[1], [9], [9], [0]])[:, None], tmp_path / "out"
    solve = ["solve", tmp_path / "a.mat", "--axes=antennas,devices,realizations", "--problem=power-control"]
    solve += ["--weights=w", "--power-dbm=P", "--snr-db=3", "--methods=bnb", "--proofs", "--trace", "--out", out]
    scipy.io.savemat(tmp_path / "a.mat", {"H": stack.transpose(1, 2, 0), "w": WEIGHTS[1], "P": layout(POWERS)})
    status, _, errors = command(*solve)
    assert status == 0 and "variable w as one value for each device" in errors and "P as one vector for each" in errors
    rows = stored_rows(out)
    assert_rows_solve(rows, [PowerControl(weights=WEIGHTS[1], power_dbm=power, snr_db=3) for power in POWERS], stack)
    assert command("verify", out, "--sample=1")[0] == command("export", out, tmp_path / "rows.mat")[0] == 0
    exported = scipy.io.loadmat(tmp_path / "rows.mat", squeeze_me=True)
    np.testing.assert_array_equal(exported["device_power_dbm"], POWERS)
    gains = np.einsum("rn,rnk->rk", exported["beamformer"].conj(), stack)
    noise = 10 ** (exported["noise_dbm"] / 10 - 3) * np.linalg.norm(exported["beamformer"], axis=1) ** 2
    errors = np.linalg.norm(gains * exported["transmit"] - exported["weights"], axis=1) ** 2
    np.testing.assert_allclose(errors + noise, rows["mse"])

    scipy.io.savemat(tmp_path / "a.mat", {"H": stack.transpose(1, 2, 0), "w": WEIGHTS[1], "P": POWERS + 1})
    assert "device_power_dbm has changed" in command(*solve)[2]
    assert "realization 0: device 1 (counting from 0) has an all-zero" in command(*solve, BOTH)[2]
    loaded = aircomp.load_channels(tmp_path / "a.mat", "H", "antennas,devices,realizations", problem="power-control")
    np.testing.assert_array_equal(loaded, stack)


@pytest.mark.parametrize("weights", ["ue(devices).size", "sizes"])
def test_weights_are_cut_and_skipped_with_the_channels(tmp_path, command, weights):
    pool, sizes = rayleigh(2, 13) * (np.arange(13) != 4), np.arange(1.0, 14)
    save_mat(tmp_path / "a.mat", ue=structs(h=list(pool.T), size=list(sizes)), sizes=sizes)
    solve = ["solve", tmp_path / "a.mat", "--variable=ue(devices).h", "--devices=3", "--skip-blocked", "--methods=bnb"]
    status, _, errors = command(*solve, "--weights", weights, "--out", tmp_path / "out")
    assert status == 0 and "left out 1 of 4 realizations" in errors
    groups = [slice(first, first + 3) for first in (0, 6, 9)]
    problems = [UniformForcing(weights=sizes[group]) for group in groups]
    assert_rows_solve(stored_rows(tmp_path / "out"), problems, [pool[:, group] for group in groups])


def test_a_square_variable_needs_its_axes(tmp_path, command):
    np.savez(tmp_path / "a.npz", H=STACK[:3], w=WEIGHTS[:3], short=[1, 2], p=12)
    solve = ["solve", tmp_path / "a.npz", "--variable=H", "--axes=realizations,antennas,devices", "--methods=bnb"]
    solve += ["--out", tmp_path / "out"]
    assert "'w(devices,realizations)'" in command(*solve, "--weights=w")[2]
    assert "its shape is 2, but there are 3 devices" in command(*solve, "--weights=short")[2]
    assert "Did you mean 'short'" in command(*solve, "--weights=shrot")[2] and not (tmp_path / "out").exists()
    solve.append("--power-dbm=p")
    assert command(*solve, "--weights=w(devices, realizations)")[0] == 0
    assert set(stored_rows(tmp_path / "out")["power_dbm"]) == {12}
    np.testing.assert_array_equal(np.stack(stored_rows(tmp_path / "out")["weights"]), WEIGHTS[:3].T)
    assert "weights has changed" in command(*solve, "--weights=w(realizations,devices)")[2]


def test_functions_are_seeded_stored_and_guarded(tmp_path, command):
    example = {
        "weights": f"{ROOT}/examples/my_devices.py:data_sizes",
        "power_dbm": f"{ROOT}/examples/my_devices.py:batteries",
    }
    arguments = SMALL | example | {"problem": "uniform-forcing,power-control", "snr_db": [0, 10], "out": tmp_path}
    few = aircomp.sweep(**arguments | {"realizations": 2})
    rows = aircomp.sweep(**arguments)
    assert set(few["seconds"]) < set(rows["seconds"]) and len(aircomp.sweep(**arguments | {"realizations": 3})) == 12
    assert rows["weights"].map(tuple).nunique() == rows["device_power_dbm"].map(tuple).nunique() == 4
    last = rows[-4:]
    problems = [
        PowerControl(weights=row.weights, power_dbm=row.device_power_dbm, snr_db=10) for row in last.itertuples()
    ]
    assert_rows_solve(last, problems)
    assert command("verify", tmp_path, "--sample=0")[0] == command("report", tmp_path)[0] == 0

    def data_sizes(devices):
        return np.ones(devices)

    with pytest.raises(InputError, match="weights has changed"):
        aircomp.sweep(**arguments | {"weights": data_sizes})
    with pytest.raises(InputError, match="weights failed on realization 2 .* device 0 .* has 0"):
        aircomp.sweep(**SMALL, weights=lambda realization: [2 - realization, 1, 1])


def test_the_command_line_mixes_common_powers_and_vectors(tmp_path, command):
    sweep = ["sweep", "--devices=3", "--methods=sdr", "--realizations=1", "--out", tmp_path]
    assert command(*sweep, "--power-dbm=[1, 2 3],7:8,[4:6]")[0] == 0
    assert list(pd.read_csv(tmp_path / "summary.csv")["power_dbm"]) == ["[1 2 3]", "7", "8", "[4 5 6]"]


def test_an_experiment_file_and_options_that_override_it(tmp_path, command):
    lines = 'problem = ["power-control"]\nmethods = "bnb"\n[scenario]\nantennas = 2\ndevices = 3\nweights = [1, 2, 3]'
    (tmp_path / "a.toml").write_text(f"{lines}\npower_dbm = [[5, 6, 7]]\nnoise_dbm = 0\nchannel_model = 'rayleigh'")
    assert command("sweep", tmp_path / "a.toml", "--realizations=4", "--snr-db=2", "--out", tmp_path / "out")[0] == 0
    assert_rows_solve(
        stored_rows(tmp_path / "out"), [PowerControl(weights=[1, 2, 3], power_dbm=[5, 6, 7], snr_db=2)] * 4
    )


@pytest.mark.parametrize("column", ["mse", "transmit_real", "beamformer_imag", "weights", "snr_db"])
def test_verify_finds_an_edited_value(tmp_path, command, column):
    def full_power(H):
        return {"beamformer": H.sum(axis=1), "transmit_scalars": np.full(3, 0.9)}

    aircomp.sweep(**SMALL | {"methods": [full_power]}, problem=PowerControl(weights=[1, 2, 3], snr_db=1), out=tmp_path)
    assert command("verify", tmp_path, "--sample=1")[0] == 0
    rows, (path,) = stored_rows(tmp_path), (tmp_path / "results").iterdir()
    rows.at[2, column] = rows.at[2, column] * (1 + 1e-7)
    rows.to_parquet(path, index=False)
    status, output, _ = command("verify", tmp_path, "--sample=0")
    assert status == 1 and output.count("FAILED") == output.count("realization 2:") > 0


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"weights": WEIGHTS[:3]}, "weights has 3 rows, but there are 4 realizations"),
        ({"weights": WEIGHTS.tolist()}, "as many as there are realizations"),
        ({"weights": {3, 2, 1}}, "a set does not have"),
        ({"weights": WEIGHTS - 5}, "realization 0: weights must be positive"),
        ({"power_dbm": POWERS[:, :2]}, "power_dbm has 2 values, but there are 3 devices"),
        ({"weights": [lambda: [1, 2, 3], lambda: [3, 2, 1]]}, "same name"),
        ({"problem": PowerControl(weights=[1, 2, 3]), "weights": WEIGHTS}, "Give it in one place"),
        ({"problem": "power-control", "served": 2}, "served is not a parameter of power-control"),
    ],
)
def test_bad_values_for_given_channels_are_named(arguments, message, no_ray):
    with pytest.raises(InputError, match=message):
        aircomp.sweep(channels=STACK, **arguments)


def test_the_convergence_job_stores_traces(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["convergence.py", "--realizations=2", "--out", str(tmp_path)])
    with pytest.raises(SystemExit) as end:
        runpy.run_path(str(ROOT / "jobs/convergence.py"), run_name="__main__")
    assert end.value.code == 0
    last = pd.read_parquet(tmp_path / "traces").sort_values("iteration").groupby(["method", "realization"]).last()
    rows = stored_rows(tmp_path).set_index(["method", "realization"])
    assert len(rows) == 4 and rows.loc["bnb-paper", "iterations"].max() < 250
    pd.testing.assert_frame_equal(last[["mse", "mse_lower_bound"]], rows[["mse", "mse_lower_bound"]])
