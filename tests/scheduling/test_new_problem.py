"""A problem with one more array in its instance, and one more in its design. No other layer is told of either."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import scipy.io
from support import stored_rows

import aircomp
from aircomp._model.matrix import checked_vector
from aircomp._problems.arrays import BEAMFORMER, CHANNEL_MATRIX, Design, NamedArray
from aircomp._problems.problem import Problem
from aircomp._problems.table import PROBLEMS
from aircomp._problems.uniform_forcing import UniformForcingFormulation


@dataclass(frozen=True, kw_only=True)
class Relayed(Problem):
    name = "relayed"


class RelayedFormulation(UniformForcingFormulation):
    """Uniform forcing on H + Σₗ aₗ·echoₗ, where the design chooses a complex aₗ for each relay."""

    name, problem_class = Relayed.name, Relayed
    instance_arrays = CHANNEL_MATRIX, NamedArray("echoes", ("antennas", "devices", "relays"))
    design_arrays = BEAMFORMER, NamedArray("amplitudes", ("relays",))

    def judge_arrays(self, instance, given):
        relays = instance["echoes"].shape[2]
        amplitudes = checked_vector("amplitudes", given.get("amplitudes", np.zeros(relays)), relays, "relay")
        design = super().judge_arrays(combined(instance, amplitudes), given)
        return Design({**design.arrays, "amplitudes": amplitudes}, design.objective)

    def recheck(self, instance, design):
        return super().recheck(combined(instance, design.arrays["amplitudes"]), design)


def combined(instance, amplitudes):
    return {"channels": instance["channels"] + instance["echoes"] @ amplitudes}


def model(antennas, devices, relays, realization):
    ones = np.ones((antennas, devices))
    return {"channels": ones, "echoes": np.dstack([ones * (realization + 1)] * relays)}


def design(H, echoes):
    """Its objective is 1/(N·|1 + j·relays·(realization + 1)|²)."""
    return {"beamformer": H[:, 0], "amplitudes": np.full(echoes.shape[2], 1j)}


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    monkeypatch.setitem(PROBLEMS, Relayed.name, RelayedFormulation)
    monkeypatch.chdir(tmp_path)
    usual = {"problem": "relayed", "antennas": 2, "devices": 3, "channel_model": model, "methods": [design]}
    return lambda **more: aircomp.sweep(
        **usual | {"parameters": {"relays": [1, 4]}, "realizations": 2} | more, out="out"
    )


@pytest.mark.unrendered_figures
def test_it_is_swept_resumed_exported_reported_and_verified(sweep, tmp_path, command):
    first, rows = sweep(), sweep(realizations=3)
    assert len(first[["point", "realization", "seconds"]].merge(rows)) == 4 and len(stored_rows("out")) == 6
    assert list(rows["objective"]) == pytest.approx(list(0.5 / (1 + (rows["relays"] * (rows["realization"] + 1)) ** 2)))
    assert [list(one) for one in stored_rows("out").sort_values("relays")["amplitudes_imag"]] == [[1]] * 3 + [
        [1] * 4
    ] * 3

    for words in (["rows.mat"], ["rows.csv"], ["drawn.npz", "--channels"]):
        assert command("export", "out", *words)[0] == 0
    amplitudes = scipy.io.loadmat("rows.mat")["amplitudes"]
    assert (amplitudes[3:] == 1j).all() and (amplitudes[:3, 0] == 1j).all() and np.isnan(amplitudes[:3, 1:]).all()
    assert pd.read_csv("rows.csv")["amplitudes_imag_3"].sum() == 3
    assert np.array_equal(np.load("drawn.npz")["echoes_2"][2], np.full((2, 3, 4), 3))

    assert command("report", "out")[0] == 0 and (tmp_path / "out/figures/mse_vs_relays.png").exists()
    assert command("verify", "out", "--sample=0")[0] == 0
    (path,) = (tmp_path / "out/results").iterdir()
    pd.read_parquet(path).assign(amplitudes_imag=lambda rows: rows["amplitudes_imag"] * 2).to_parquet(path)
    assert "its beamformer's weakest gain" in command("verify", "out", "--sample=0")[1]


def test_its_designs_come_from_a_file_too(sweep):
    np.savez("mine.npz", beamformer=np.ones((5, 2)), amplitudes=np.full((5, 4), 1j))
    rows = sweep(methods=[design, "mine.npz"], parameters={"relays": 4}, realizations=5)
    assert list(rows["objective"][5:]) == list(rows["objective"][:5]) and rows["objective"].notna().all()


def test_its_further_array_is_checked_and_hashed(sweep):
    def changed(change):
        def other(antennas, devices, relays, realization):
            instance = model(antennas, devices, relays, realization)
            return instance | {"echoes": change(instance["echoes"])}

        other.__name__ = "model"
        return {"channel_model": other}

    sweep()
    for arguments, message in (
        (changed(np.negative), "echoes has changed"),
        (changed(lambda echoes: echoes[1:]), r"echoes must have the shape \(2 antennas, 3 devices"),
        (changed(lambda echoes: echoes * np.nan), "echoes has NaN"),
        ({"channel_model": "paper", "parameters": {}}, "relayed needs echoes"),
        ({"methods": "bnb"}, "bnb is a method for .*, not for relayed. Give a method of your own"),
        (
            {"problem": "power-control", "channel_model": "paper", "parameters": {}},
            "takes echoes, but .* belongs to the problem relayed",
        ),
    ):
        with pytest.raises(aircomp.InputError, match=message):
            sweep(**arguments)
