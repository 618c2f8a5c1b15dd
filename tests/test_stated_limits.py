"""Input just inside each limit that the manual states goes all the way. `make test-limits` adds the largest."""

import os

import numpy as np
import pandas as pd
import pytest
import scipy.io
from support import rayleigh, stored_rows

import aircomp
from aircomp import InputError, PowerControl, UniformForcing
from aircomp._results.schema import RESULTS
from aircomp._results.store import Store

pytestmark = [
    pytest.mark.usefixtures("simulated_pool", "in_tmp_path"),
    pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning"),
]
TINY = {"antennas": 1, "devices": 1, "realizations": 1, "progress": False, "out": "out"}
H = rayleigh(3, 4)


@pytest.fixture
def goes_through(command):
    def goes_through(count, **arguments):
        rows = aircomp.sweep(**arguments | {"out": "out"} if "channels" in arguments else TINY | arguments)
        assert len(rows) == len(aircomp.load_results("out")) == count and "error" not in set(rows["status"])
        for words in ("report", "out"), ("verify", "out", "--sample=0"), ("export", "out", "rows.csv"):
            status, output, errors = command(*words)
            assert status == 0, output + errors
        assert len(pd.read_csv("rows.csv")) == count == pd.read_csv("out/summary.csv")["rows"].sum()
        return rows

    return goes_through


def first(H):
    return H[:, 0]


def stepped(H, step):
    return H[:, 0]


def many(count):
    return {f"m{number}": "local-search" if number else "bnb" for number in range(count)}


@pytest.mark.unrendered_figures
@pytest.mark.parametrize("count", [126, 127, 128])
def test_counts_of_points_around_the_end_of_a_byte(command, count):
    options = "--antennas=2", "--devices=3", "--realizations=2", "--methods=bnb,sca"
    assert command("sweep", *options, f"--snr-db=1:{count}", "--out=out")[0] == 0
    assert len(pd.read_csv("out/summary.csv")) == 2 * len(aircomp.compare(aircomp.load_results("out"), "sca", "bnb"))


@pytest.mark.unrendered_figures
def test_as_many_variants(goes_through):
    goes_through(127, methods=["bnb", stepped], parameters={"step": range(126)})


def test_the_most_methods(goes_through):
    goes_through(64, methods=many(63) | {"x" * 500: "sca"})


def test_the_most_parameters_with_the_longest_text_and_the_largest_number(goes_through):
    values = {f"p{number}": number for number in range(30)} | {"text": "x" * 200, "whole": 2**53}
    rows = goes_through(1, methods={"mine": eval(f"lambda H, {', '.join(values)}: H[:, 0]")}, parameters=values)
    assert rows.iloc[0][list(values)].to_dict() == values


def test_the_most_metrics_and_the_longest_history(goes_through):
    account = {"metrics": {f"{number:x>100}": number for number in range(100)}, "history": np.ones(100_000)}
    rows = goes_through(1, methods={"mine": lambda H: {"beamformer": H[:, 0], **account}})
    assert len(rows["history"][0]) == 100_000 and rows[f"{99:x>100}"][0] == 99


@pytest.mark.parametrize("antennas, devices", [(1024, 64), (64, 1024), (256, 256)])
def test_the_largest_matrices(goes_through, antennas, devices):
    sizes = {"antennas": antennas, "devices": devices}
    rows = goes_through(2, **sizes, methods=["local-search", first], time_limit=0.2)
    assert rows["objective"][0] < rows["objective"][1]


@pytest.mark.parametrize("power, noise", [(300, -300), (-300, 300), (300, 300), (-300, -300)])
def test_the_extreme_levels(goes_through, power, noise):
    levels = {"power_dbm": power, "noise_dbm": noise, "problem": "uniform-forcing,power-control,learning-bound"}
    rows = goes_through(3, **levels, channel_model="rayleigh", antennas=2, devices=3, methods="bnb")
    unit = aircomp.solve(rayleigh(2, 3)).objective
    assert rows["mse"][0] == pytest.approx(unit * 10 ** ((noise - power) / 10), rel=1e-5)


@pytest.mark.parametrize("size", [1e-30, 1e30])
def test_the_extreme_weights_entries_and_targets(size):
    best = aircomp.solve(H).mse
    assert aircomp.solve(H, problem=UniformForcing(weights=[size] * 4)).mse == pytest.approx(best * size**2, 1e-5)
    edge = H / abs(H).max(axis=0) * (size**2 * (1.001 if size < 1 else 0.999))
    assert aircomp.solve(edge).objective * size**4 == pytest.approx(aircomp.solve(edge / size**2).objective, 1e-5)
    target = aircomp.MostDevices(mse_target=1e60 if size > 1 else 1e-60)
    assert aircomp.solve(H, problem=target).served.sum() == 4 * (size > 1)


def test_the_extreme_tolerances_variances_and_updates(goes_through):
    best = aircomp.solve(H)
    for tolerance in 1e-300, 1 - 1e-16:
        found = aircomp.solve(H, tolerance=tolerance)
        assert found.lower_bound <= best.objective and found.objective >= best.lower_bound
    assert np.isfinite(aircomp.solve(H, problem=UniformForcing(error_variance=1e120)).mse)
    assert aircomp.solve(H, problem=PowerControl(snr_db=0, error_variance=1e120)).mse == pytest.approx(4)
    goes_through(2, relative_error_variance=1e6, problem="uniform-forcing,power-control", methods="bnb")
    updates = np.array([[1e200, -1e200, 0, 3e199]] * 4)
    assert aircomp.aggregate(H, aircomp.transceiver(H, best), updates) == pytest.approx(4 * updates[0], abs=1e196)


def test_the_most_elements_and_bits(goes_through):
    rows = goes_through(1, elements=1024, phase_bits=16, methods="local-search", time_limit=0.2)
    assert len(rows["phases_real"][0]) == 1024


def test_the_deepest_container():
    (cell := np.empty(1, object))[0] = H
    for _ in range(31):
        cell, inner = np.empty(1, object), cell
        cell[0] = inner
    scipy.io.savemat("deep.mat", {"H": cell})
    assert np.array_equal(np.squeeze(aircomp.load_channels("deep.mat", variable="H" + "{1}" * 32)), H)


SWEEPS = {
    "points": (10_000, {"snr_db": np.arange(10_000) / 100, "methods": "bnb"}),
    "variants": (1000, {"methods": [stepped], "parameters": {"step": range(1000)}}),
    "points times methods": (640_000, {"snr_db": np.arange(10_000) / 100, "methods": many(64)}),
}


@pytest.mark.full_size
@pytest.mark.unrendered_figures
@pytest.mark.parametrize("count, arguments", SWEEPS.values(), ids=SWEEPS)
def test_the_largest_sweeps(goes_through, count, arguments):
    goes_through(count, **arguments)


def test_the_most_rows_are_planned_and_begun(monkeypatch):
    def stop(store, rows, traces, add=Store.add):
        add(store, rows, traces)
        raise KeyboardInterrupt

    monkeypatch.setattr(Store, "add", stop)
    with pytest.raises(KeyboardInterrupt):
        aircomp.sweep(**TINY | {"realizations": 50_000_000}, methods="bnb")
    assert len(stored_rows("out")) == len(aircomp.load_results("out")) > 0
    with pytest.raises(InputError, match="50000000"):
        aircomp.sweep(**TINY | {"realizations": 50_000_001}, methods="bnb")


@pytest.mark.full_size
def test_the_most_open_columns(goes_through):
    def method(H, group):
        return {"beamformer": H[:, 0], "metrics": {f"m{group}_{number}": 1 for number in range(100 - (not group))}}

    rows = goes_through(10, methods=[method], parameters={"group": range(10)})
    assert len(rows.columns) == len(RESULTS) + 1000


def test_a_trace_of_the_most_iterations():
    found = aircomp.solve(rayleigh(8, 60), trace=True, max_iterations=100_000)
    assert found.iterations == 100_000 and (np.diff(found.trace[:, 0]) == 1).all()


@pytest.mark.full_size
@pytest.mark.parametrize("method, antennas, devices", [("dc", 128, 128), ("sdr-scs", 64, 512), ("bnb-paper", 256, 256)])
def test_the_largest_problems_for_cvxpy(method, antennas, devices):
    found = aircomp.solve(H := rayleigh(antennas, devices), method, time_limit=1)
    assert abs(found.beamformer.conj() @ H).min() == pytest.approx(1)


@pytest.mark.full_size
def test_the_most_given_entries(goes_through):
    stack = np.random.default_rng(0).standard_normal((2**9, 1024, 128)).view(complex)
    np.save("H.npy", stack)
    channels = aircomp.load_channels("H.npy", axes="realizations,antennas,devices")
    goes_through(2**9, channels=channels, methods=[first])


@pytest.mark.full_size
def test_the_largest_csv():
    cells = np.random.default_rng(0).integers(1, 10, (2**15, 64))
    np.savetxt("H.csv", cells, "%5dj", ",")
    assert 15 * 2**20 > os.path.getsize("H.csv") > 13 * 2**20
    read = aircomp.load_channels("H.csv", axes="realizations,devices")
    assert np.array_equal(np.squeeze(read), 1j * cells)


@pytest.mark.full_size
def test_the_largest_cell_before_mat_7_3_and_the_largest_text_of_octave():
    (cell := np.empty(255, object))[:] = list(np.ones((255, 1024, 64), complex))
    scipy.io.savemat("cell.mat", {"H": cell})
    assert len(aircomp.load_channels("cell.mat", variable="H{realizations}")) == 255
    with open("text.mat", "w") as file:
        file.write("# Created by Octave\n# name: H\n# type: complex matrix\n# ndims: 3\n 64 64 1630\n")
        file.writelines(["(0.1234567890123456,0.1234567890123456)\n" * 64 * 64] * 1630)
    assert 250 * 2**20 < os.path.getsize("text.mat") < 256 * 2**20
    assert len(aircomp.load_channels("text.mat", axes="antennas,devices,realizations")) == 1630


@pytest.mark.full_size
def test_the_largest_package_is_sent(tmp_path, capsys):
    (package := tmp_path / "lab").mkdir()
    for name in "__init__", *(f"m{number}" for number in range(4999)):
        (package / f"{name}.py").write_text("COLUMN = 0\n".ljust(16 * 2**20 // 5000, "#"))
    (tmp_path / "mine.py").write_text("import lab.m7\ndef design(H): return H[:, lab.m7.COLUMN]")
    assert set(aircomp.sweep(**TINY, methods="mine.py:design")["status"]) == {"feasible"}
    assert "not sent" not in capsys.readouterr().err
