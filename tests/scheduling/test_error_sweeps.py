"""Channel errors and fixed positions in a sweep: through the store, the reports, export and `verify`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from support import ROOT, assert_same_rows, contents, rayleigh, stored_rows

import aircomp
from aircomp import InputError, PowerControl, Scenario
from aircomp._results.schema import RESULTS

pytestmark = pytest.mark.usefixtures("in_tmp_path")
SMALL = {"antennas": 2, "devices": 4, "realizations": 3, "progress": False}
ROBUST = SMALL | {"channel_model": "rayleigh", "problem": "power-control", "snr_db": 10}


def assert_verified(command, folder):
    status, output, errors = command("verify", folder)
    assert status == 0, output + errors


def test_fixed_positions_are_those_of_the_first_realization_and_the_fading_stays():
    moving, fixed = (Scenario(rician_factor=0, fixed_positions=flag) for flag in (False, True))
    assert np.array_equal(fixed.channels(3, 0), moving.channels(3, 0))
    assert np.array_equal(fixed.path_gains(3, 7), moving.path_gains(3, 0))
    assert not np.allclose(moving.path_gains(3, 7), moving.path_gains(3, 0), atol=0)
    assert not np.allclose(fixed.path_gains(4, 7), fixed.path_gains(3, 7), atol=0)
    fading = Scenario(channel_model="rayleigh").channels(3, 7)
    for scenario in moving, fixed:
        np.testing.assert_allclose(scenario.channels(3, 7), fading * scenario.path_gains(3, 7) ** 0.5)
    clear = Scenario(rician_factor=np.inf, ris_rician_factor=np.inf, elements=3, fixed_positions=True)
    for link in "direct", "from_devices":
        assert np.array_equal(*(getattr(clear.channels(3, number), link) for number in (1, 2)))
    with pytest.raises(InputError, match="fixed_positions must be true or false"):
        Scenario(fixed_positions="no")


def test_zero_is_the_point_that_a_run_without_errors_has(command):
    before = aircomp.sweep(**ROBUST, methods="bnb", out="run")
    files = contents(folder := Path("run"))
    zeros = {"error_variance": [0, [0] * 4], "relative_error_variance": 0, "fixed_positions": False}
    pd.testing.assert_frame_equal(aircomp.sweep(**ROBUST, methods="bnb", **zeros, out="run"), before)
    assert contents(folder) == files and list(stored_rows(folder).columns) == RESULTS.names

    aircomp.sweep(**ROBUST, methods="bnb", error_variance=[0, 0.1], fixed_positions=[False, True], out="run")
    rows = stored_rows(folder)
    assert rows.groupby(["error_variance", "fixed_positions"]).size().tolist() == [3] * 4
    assert_same_rows(rows[rows["point"].isin(before["point"])][before.columns], before)
    assert_verified(command, "run")


def test_each_way_to_give_variances_reaches_the_problem_the_rows_and_the_exports(command):
    each = np.array([[0.1, 0.2, 0, 0.3], [0, 0, 0, 0], [0.5, 0.1, 0.1, 0.1]])
    ways = (
        [0.1, np.full((3, 4), 0.1)],
        [[list(each[0])], each[[0] * 3]],
        [each, each],
        [lambda realization: each[realization], each],
    )
    for number, (given, expected) in enumerate(ways):
        rows = aircomp.sweep(**ROBUST, error_variance=given, proofs=True, out=f"run{number}")
        assert list(rows["method"].unique()) == ["bnb", "non-robust", "alternating"]
        for row in rows.itertuples():
            problem = PowerControl(snr_db=10, error_variance=expected[row.realization])
            assert row.mse == aircomp.solve(rayleigh(2, 4, row.realization), row.method, problem=problem).mse
            assert row.error_variance == expected[row.realization].max()
        assert_verified(command, f"run{number}")
        assert command("report", f"run{number}")[0] == command("export", f"run{number}", f"{number}.mat")[0] == 0
        assert command("export", f"run{number}", f"{number}.npz", "--channels")[0] == 0
        assert np.array_equal(np.load(f"{number}.npz")["error_variance"], expected)
    assert np.array_equal(scipy.io.loadmat("2.mat")["device_error_variance"][[0, 2]], each[[0, 2]])
    with pytest.raises(InputError, match="device_error_variance has changed"):
        aircomp.sweep(**ROBUST, error_variance=2 * each, proofs=True, out="run2")


@pytest.mark.parametrize("is_fixed", [False, True])
def test_a_relative_variance_is_a_share_of_the_path_gain(is_fixed, command):
    options = "--antennas=2", "--devices=4", "--realizations=3", "--problem=power-control", "--methods=bnb", "--out=run"
    assert command("sweep", *options, "--relative-error-variance=0,0.05", *["--fixed-positions"] * is_fixed)[0] == 0
    scenario = Scenario(antennas=2, devices=4, fixed_positions=is_fixed)
    for row in stored_rows("run").itertuples():
        variances = row.relative_error_variance * scenario.path_gains(0, row.realization)
        best = aircomp.solve(scenario.channels(0, row.realization), problem=PowerControl(error_variance=variances))
        assert row.mse == best.mse
        assert np.array_equal(row.device_error_variance, variances if variances.any() else None)
    assert pd.read_csv("run/summary.csv")["relative_error_variance"].tolist() == [0, 0.05]
    assert_verified(command, "run")


def test_functions_and_files_can_take_part(command):
    def estimate(rng, antennas, devices, error_variance=0.5):
        return (1 - error_variance) ** 0.5 * np.eye(antennas, devices)

    def design(H, fixed_positions, error_variance=7):
        return {"beamformer": H[:, 0], "metrics": {"seen": error_variance, "gain": abs(H[0, 0]) ** 2}}

    given = ROBUST | {"channel_model": estimate, "error_variance": [0, 0.25], "methods": [design], "in_process": True}
    rows = aircomp.sweep(**given).drop_duplicates("point")
    assert rows["seen"].tolist() == [0, 0.25] and rows["gain"].tolist() == pytest.approx([1, 0.75])
    del given["error_variance"]
    assert aircomp.sweep(**given)[["seen", "gain"]].iloc[0].tolist() == [0, 1]
    given |= {"methods": [lambda H: {"beamformer": H[:, 0], "metrics": {"gain": abs(H[0, 0]) ** 2}}]}
    rows = aircomp.sweep(**given, error_variance=lambda realization: [realization / 4, 0, 0, 0.1])
    assert rows["gain"].tolist() == pytest.approx([1, 0.75, 0.5])

    scipy.io.savemat("estimates.mat", {"H": rayleigh(2, 4), "s2": [0.1, 0.2, 0.3, 0.4]})
    assert command("solve", "estimates.mat", "--error-variance=s2", "--snr-db=10", "--methods=bnb", "--out=run")[0] == 0
    problem = aircomp.UniformForcing(snr_db=10, error_variance=[0.1, 0.2, 0.3, 0.4])
    assert stored_rows("run")["mse"].item() == aircomp.solve(rayleigh(2, 4), problem=problem).mse


@pytest.mark.unrendered_figures
def test_no_bound_is_shown_for_an_expected_mse_that_was_not_minimised(command):
    given = ROBUST | {"problem": "uniform-forcing,best-subset,power-control", "served": 3, "error_variance": 0.1}
    rows = aircomp.sweep(**given, methods="bnb", trace=True, out="run")
    for table in rows, pd.read_parquet("run/traces"):
        assert (table["mse_lower_bound"].isna() == (table["problem"] != "power-control")).all()
    assert rows["lower_bound"].notna().all() and "are nominal" in command("report", "run")[1]
    assert "these optima ignore the channels" in Path("run/report.html").read_text("utf-8")
    assert_verified(command, "run")


def test_the_table_shows_what_the_errors_do_to_the_mse_and_how_they_were_given(command):
    options = "--antennas=2", "--devices=4", "--realizations=2", "--problem=best-subset", "--served=3"
    _, output, errors = command("sweep", *options, "--methods=bnb", "--relative-error-variance=0.1", "--out=run")
    assert f"{stored_rows('run')['mse'].mean():.4e}" in output and "WARNING" not in errors
    errors = command("sweep", *options, "--methods=bnb", "--error-variance=0,0.1", "--out=run")[2]
    assert "WARNING: error_variance is 0.1, but the channels have" in errors
    assert set(pd.read_csv("run/summary.csv")["error_variance"]) == {"0.1 of the path gain", "0", "0.1"}


def test_a_method_can_bring_an_error_model_of_its_own():
    def outdated(H):
        estimate = H * np.exp(0.3j * np.arange(4))
        return aircomp.transceiver(estimate, aircomp.solve(estimate, problem=aircomp.UniformForcing(snr_db=10)))

    for row in aircomp.sweep(**ROBUST, methods=[outdated], in_process=True).itertuples():
        H = rayleigh(2, 4, row.realization)
        assert row.mse == pytest.approx(aircomp.evaluate(H, outdated(H)))
    with pytest.raises(InputError, match="which uniform-forcing would work out again"):
        aircomp.solve(H, outdated)


@pytest.mark.parametrize("problem", ["uniform-forcing", "power-control"])
def test_verify_notices_an_mse_that_leaves_the_errors_out(problem, command, monkeypatch):
    """Its formula is made to agree with the rows, so only the simulated link can tell."""
    with monkeypatch.context() as patch:
        patch.setattr("aircomp._problems.inversion.ChannelInversion.mse", lambda own, _, one: own.nominal_mse(one))
        recheck = aircomp._problems.power_control.PowerControlFormulation.recheck
        patch.setattr("aircomp._problems.power_control.RobustPowerControl.recheck", recheck)
        aircomp.sweep(**ROBUST | {"problem": problem}, error_variance=0.1, methods="non-robust", out="run")
        assert "a simulated link measures" in "".join(command("verify", "run")[1:])
    assert "but its beamformer gives" in "".join(command("verify", "run")[1:])


@pytest.mark.parametrize(
    "given, message",
    [
        ({"error_variance": [0.1, -1]}, "error_variance must lie between 0"),
        ({"error_variance": [[0.1, 0.1]]}, "error_variance has 2 values"),
        ({"error_variance": lambda: [1, 1, -1, 1]}, "function for error_variance failed .* device 2"),
        ({"relative_error_variance": -1}, "relative_error_variance must lie between 0"),
        ({"relative_error_variance": [[0.1] * 4]}, "relative_error_variance must be a number"),
        ({"relative_error_variance": 0.1, "error_variance": 0.1}, "Give one of them"),
        ({"relative_error_variance": 0.1, "channel_model": lambda: np.ones((2, 4))}, "needs the path gains"),
        ({"error_variance": 0.1, "elements": [0, 2]}, "cannot be combined with a RIS"),
        ({"relative_error_variance": 0.1, "elements": 2}, "cannot be combined with a RIS"),
        ({"error_variance": 0.1, "methods": "bnb,sca"}, "not for power-control with channel errors"),
        ({"error_variance": 0.1, "problem": PowerControl(error_variance=0.2)}, "has set that already"),
        ({"fixed_positions": "yes"}, "fixed_positions must be true or false"),
    ],
)
def test_bad_input_is_refused_before_any_work(given, message, no_ray):
    with pytest.raises(InputError, match=message):
        aircomp.sweep(**ROBUST | given)


def test_given_channels_have_no_path_gains(no_ray):
    with pytest.raises(InputError, match="not known for channels that are given"):
        aircomp.sweep(channels=[rayleigh(2, 4)], relative_error_variance=0.1)


@pytest.mark.parametrize(
    "key, value",
    [("error_variance", -1), ("error_variance", None), ("device_error_variance", [1]), ("fixed_positions", 1)],
)
def test_a_wrong_key_in_the_manifest_is_named(key, value, command):
    aircomp.sweep(**ROBUST, error_variance=0.1, methods="bnb", out="run")
    stored = json.loads((path := Path("run/manifest.json")).read_text())
    next(iter(stored["experiment"]["points"].values()))[key] = value
    path.write_text(json.dumps(stored))
    status, _, errors = command("report", "run")
    assert status == 2 and key in errors


def test_the_folder_with_proofs_of_format_7_still_opens_and_resumes(command):
    shutil.copytree(ROOT / "tests/data/proof-format-7", "run")
    status, output, _ = command("verify", "run")
    assert status == 0 and "8 stored proofs" in output and command("report", "run")[0] == 0
    before, given = stored_rows("run"), {"antennas": 3, "devices": 8, "rician_factor": 0, "fixed_positions": True}
    given |= {"problem": "power-control", "methods": "bnb", "max_iterations": 8, "proofs": True, "realizations": 4}
    rows = aircomp.sweep(**given, relative_error_variance=0.05, out="run")
    assert len(stored_rows("run")) == len(before) and set(rows["seconds"]) < set(before["seconds"])


@pytest.mark.parametrize("problem", [["--problem=most-devices", "--mse-target=0.05"], ["--problem=learning-bound"]])
@pytest.mark.parametrize(
    "errors", ["--error-variance=0,0.1", "--relative-error-variance=0.1", "--error-variance=mine.py:drawn"]
)
def test_errors_are_refused_where_the_choice_of_devices_would_ignore_them(command, no_ray, problem, errors):
    Path("mine.py").write_text("def drawn(devices): return [0.1] * devices")
    status, _, said = command("sweep", "--antennas=2", "--devices=4", *problem, errors, "--out=run")
    assert status == 2 and "cannot be solved with channel errors" in said and not Path("run").exists()
