import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
from support import ROOT, rayleigh, stored_rows

import aircomp


def test_a_channel_file_is_solved_proved_exported_and_guarded(tmp_path, command):
    stack, out = np.stack([rayleigh(3, 5, seed) for seed in range(4)]), tmp_path / "out"
    scipy.io.savemat(tmp_path / "a.mat", {"H": stack.transpose(2, 1, 0)})
    solve = [
        "solve",
        tmp_path / "a.mat",
        "--axes=devices,antennas,realizations",
        "--methods=bnb",
        "--proofs",
        "--out",
        out,
    ]
    status, _, errors = command(*solve)
    assert status == 0 and "4 realizations of 3 antennas × 5 devices" in errors
    optima = [aircomp.solve(H) for H in stack]
    assert list(stored_rows(out)["objective"]) == [best.objective for best in optima]
    status, output, _ = command("verify", out, "--sample=0")
    assert status == 0 and "4 stored proofs" in output

    assert command("export", out, tmp_path / "rows.mat")[0] == command("export", out, tmp_path / "rows.csv")[0] == 0
    matlab, sheet = scipy.io.loadmat(tmp_path / "rows.mat", squeeze_me=True), pd.read_csv(tmp_path / "rows.csv")
    np.testing.assert_array_equal(matlab["beamformer"], [best.beamformer for best in optima])
    np.testing.assert_allclose(sheet.filter(like="beamformer_imag"), matlab["beamformer"].imag, rtol=1e-12)
    assert list(matlab["status"]) == list(sheet["status"]) == ["optimal"] * 4
    assert command("export", out, tmp_path / "rows.mat")[0] == 2

    proof = min((out / "proofs").iterdir())
    np.save(proof, np.load(proof)[1:])
    assert "realization 0: its stored proof was rejected" in command("verify", out, "--sample=0")[1]
    stack[3, 0, 0] *= 1 + 1e-12
    scipy.io.savemat(tmp_path / "a.mat", {"H": stack.transpose(2, 1, 0)})
    status, _, errors = command(*solve)
    assert status == 2 and "the channels have changed" in errors


def test_matrices_of_several_shapes_become_points():
    matrices = [rayleigh(4, 3), rayleigh(2, 3), rayleigh(4, 3, 1)]
    rows = aircomp.sweep(channels=matrices, methods="bnb")
    assert list(zip(rows["antennas"], rows["realization"], strict=True)) == [(4, 0), (4, 1), (2, 0)]
    assert list(rows["objective"]) == [aircomp.solve(matrices[index]).objective for index in (0, 2, 1)]


def test_the_example_experiment_and_its_analysis(tmp_path, command):
    assert command("sweep", ROOT / "examples/experiment.toml", "--realizations=4", "--out", tmp_path)[0] == 0
    rows = stored_rows(tmp_path)
    assert len(rows) == 6 * 3 * 4 and set(rows["seed"]) == {1}
    assert rows.groupby("method")["randomizations"].max().to_dict() == {
        "SDR, 1000 draws": 1000,
        "bnb": 100,
        "mine": 100,
    }
    output = subprocess.check_output([sys.executable, ROOT / "examples/analysis.py", tmp_path], text=True)
    assert "mine" in output and "Worst:" in output


def test_the_example_channel_model(tmp_path, command):
    model, method = f"{ROOT}/examples/my_channels.py:correlated", f"{ROOT}/examples/my_method.py:random_search"
    sweep = [
        "sweep",
        "--antennas=2,3",
        "--devices=4",
        "--channel-model",
        model,
        f"--methods=bnb,{method}",
        "--out",
        tmp_path,
    ]
    assert command(*sweep, "--realizations=2")[0] == 0
    status, _, errors = command(*sweep, "--realizations=5")
    assert status == 0 and "8 of 20 rows are already" in errors
    assert stored_rows(tmp_path)["objective"].nunique() == 20
    assert command("verify", tmp_path, "--sample=1")[0] == 0

    def correlated(antennas, devices):
        return np.ones((antennas, devices))

    with pytest.raises(aircomp.InputError, match="the channels have changed"):
        aircomp.sweep(antennas=2, devices=4, channel_model=correlated, methods="bnb", out=tmp_path)
    with pytest.raises(aircomp.InputError, match=r"realization 0 .* must return shape \(2, 4\)"):
        aircomp.sweep(antennas=2, devices=4, channel_model=lambda: np.ones((4, 2)))
