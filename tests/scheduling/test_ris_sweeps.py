"""A RIS in a sweep: drawn, given or from a user's model, and through the store, the reports, export and `verify`."""

import functools
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.io
from ris_cases import LINKS, with_ris
from support import KEY, ROOT, assert_same_rows, contents, stored_rows

import aircomp
from aircomp import InputError, RisChannels, Scenario
from aircomp._methods import given_designs

pytestmark = pytest.mark.usefixtures("in_tmp_path")
SMALL = {"antennas": 2, "devices": 4, "realizations": 3, "progress": False}


def phases_of(row):
    return np.array(row.phases_real) + 1j * np.array(row.phases_imag)


@pytest.mark.parametrize("model", ["paper", "rayleigh"])
def test_draws_are_nested_and_leave_the_direct_link_alone(model):
    small = Scenario(antennas=2, devices=3, elements=4, ris_rician_factor=2, channel_model=model).channels(1, 2)
    large = Scenario(antennas=5, devices=6, elements=40, ris_rician_factor=2, channel_model=model).channels(1, 2)
    for name in LINKS:
        part = getattr(small, name)
        assert np.array_equal(part, getattr(large, name)[: len(part), : part.shape[1]])
    assert np.array_equal(small.direct, Scenario(antennas=2, devices=3, channel_model=model).channels(1, 2))
    assert abs(np.vdot(large.to_receiver[:, :6], large.from_devices[:5])) < 0.9 * np.linalg.norm(
        large.to_receiver[:, :6]
    ) * np.linalg.norm(large.from_devices[:5])


def test_the_links_have_the_path_loss_and_the_line_of_sight_of_their_geometry():
    place = {"elements": 300, "radius_m": 0, "ris_x_m": 120, "ris_y_m": -10, "ris_height_m": 40}
    faded, clear = (Scenario(**place, ris_rician_factor=factor).channels() for factor in (0, np.inf))
    hop = np.linalg.norm([120, -10, 20])
    assert np.mean(abs(faded.to_receiver) ** 2) == pytest.approx(1e-3 / hop**2, rel=0.06)
    assert np.mean(abs(faded.from_devices) ** 2) == pytest.approx(1e-3 / 50**2, rel=0.06)
    assert clear.from_devices[:, 0] == pytest.approx(1e-3**0.5 / 50 * np.exp(1j * np.pi * 0.6 * np.arange(300)))
    turns = np.subtract.outer(np.arange(10), np.arange(300)) * (-10 / hop)
    assert clear.to_receiver == pytest.approx(1e-3**0.5 / hop * np.exp(1j * np.pi * turns))


@pytest.mark.unrendered_figures
def test_elements_and_bits_are_swept_stored_reported_exported_and_verified(command, tmp_path):
    plain = aircomp.sweep(**SMALL, methods="bnb", out="out", proofs=True)
    assert not {"elements", "phase_bits", "phases_real"} & set(plain.columns)
    asked = {"elements": [0, 3, 6], "phase_bits": [None, 1], "methods": "bnb,random-phases,sdr", "proofs": True}
    rows = aircomp.sweep(**SMALL, **asked, out="out")
    assert_same_rows(plain, rows.query("elements == 0 and method == 'bnb'")[plain.columns])
    assert rows.groupby(["method", "elements"]).size().to_dict() == {
        **{(method, 0): 3 for method in ("bnb", "sdr")},
        **{(method, elements): 6 for method in ("bnb", "random-phases") for elements in (3, 6)},
    }
    assert stored_rows("out")["elements"].notna().all()
    for row in rows.query("elements > 0").itertuples():
        channels = Scenario(antennas=2, devices=4, elements=int(row.elements)).channels(0, row.realization)
        problem = aircomp.UniformForcing(phase_bits=1 if row.phase_bits == 1 else None)
        alone = aircomp.solve(channels, row.method, problem=problem)
        assert row.objective == alone.objective and np.array_equal(phases_of(row), alone.phases)

    assert command("report", "out")[0] == 0 and command("verify", "out", "--sample=15")[0] == 0
    figures = {path.name for path in (tmp_path / "out/figures").iterdir()}
    assert {"mse_vs_elements_phase_bits_1.png", "mse_vs_elements_phase_bits_inf.png"} <= figures
    assert command("export", "out", "rows.mat")[0] == 0
    exported = scipy.io.loadmat("rows.mat")
    assert np.array_equal(np.isfinite(exported["phases"]).sum(axis=1), exported["elements"].ravel())

    for path in (tmp_path / "out/results").iterdir():
        turned = pd.read_parquet(path)
        turned["phases_imag"] = [one if one is None else one + 1e-3 for one in turned["phases_imag"]]
        turned.to_parquet(path)
    status, report, _ = command("verify", "out", "--sample=0")
    assert status == 1 and "on a grid of 180°" in report and "unit circle" in report


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_exported_channels_are_read_back_and_designs_for_them_come_from_a_file(command, suffix):
    asked = {"antennas": 2, "devices": 4, "elements": 5, "realizations": 3, "problem": "power-control", "out": "out"}
    rows = aircomp.sweep(**asked, methods="bnb")
    assert "from_devices" in command("export", "out", f"channels.{suffix}", "--channels")[1]
    axes = "antennas,devices,realizations" if suffix == "mat" else "realizations,antennas,devices"
    read = aircomp.load_channels(
        f"channels.{suffix}", "direct", axes, to_receiver="to_receiver", from_devices="from_devices"
    )
    drawn = Scenario(antennas=2, devices=4, elements=5).channels(0, 2)
    assert all(np.array_equal(getattr(read[2], name), getattr(drawn, name)) for name in LINKS)

    phases = np.stack(list(map(phases_of, rows.itertuples())))
    beamformers = np.stack(rows["beamformer_real"]) + 1j * np.stack(rows["beamformer_imag"])
    scipy.io.savemat("both.mat", {"beamformer": beamformers.T, "phases": phases.T})
    np.save("phases.npy", phases)
    np.savez("off.npz", phases=phases * [[1], [2], [1]])
    judged = aircomp.sweep(**asked, methods="both.mat,phases.npy,off.npz").set_index("method")
    for name in "both.mat", "phases.npy":
        assert list(judged.loc[name, "mse"]) == pytest.approx(list(rows["mse"]), rel=1e-5)
    assert list(judged.loc["off.npz", "status"]) == ["feasible", "error", "feasible"]
    np.savez("lacking.npz", beamformer=beamformers)
    for spec in "lacking.npz", "both.mat:beamformer":
        with pytest.raises(InputError, match="it has no phases"):
            aircomp.sweep(**asked, methods=spec)


def test_given_channels_are_a_list_or_a_stack_and_all_three_arrays_are_kept(command):
    draws = [with_ris(2, 3, 4, seed) for seed in range(3)]
    stack = RisChannels(*(np.stack([getattr(one, name) for one in draws]) for name in LINKS))
    rows = aircomp.sweep(channels=stack, phase_bits=2, out="out", proofs=True)
    assert list(rows["method"].unique()) == ["bnb", "alternating", "random-phases"] and set(rows["elements"]) == {3}
    assert_same_rows(rows, aircomp.sweep(channels=draws, phase_bits=2))
    assert command("verify", "out")[0] == 0
    with pytest.raises(InputError, match="the channels have changed"):
        aircomp.sweep(
            channels=RisChannels(stack.direct, stack.to_receiver[0], stack.from_devices), phase_bits=2, out="out"
        )
    mixed = aircomp.sweep(channels=[*draws, with_ris(2, 5, 4)], methods="bnb")
    assert list(mixed["elements"]) == [3, 3, 3, 5]
    with pytest.raises(InputError, match="only 1 of the 2 channels have a RIS"):
        aircomp.sweep(channels=[draws[0], draws[0].direct])


def model(antennas, devices, realization, elements=4):
    channels = with_ris(antennas, elements or 1, devices, realization)
    return channels if elements else channels.direct


def test_an_own_model_tells_how_many_elements_there_are(command):
    bound = aircomp.sweep(**SMALL, channel_model=functools.partial(model, elements=4), phase_bits=1)
    assert set(bound["elements"]) == {4} and "random-phases" in set(bound["method"])
    aircomp.sweep(**SMALL, channel_model=model, elements=4, phase_bits=1, out="out")
    more = aircomp.sweep(**SMALL, channel_model=model, elements=[0, 2, 4], phase_bits=1, methods="bnb", out="out")
    assert list(more["elements"].unique()) == [4, 0, 2] and len(stored_rows("out")) == 15
    assert (
        more["objective"][0] == aircomp.solve(with_ris(2, 4, 4), problem=aircomp.UniformForcing(phase_bits=1)).objective
    )
    assert command("verify", "out")[0] == 0

    def empty(antennas, devices, elements=7):
        return RisChannels(np.ones((antennas, devices)), np.ones((antennas, elements)), np.ones((elements, devices)))

    with pytest.raises(InputError, match="a RIS of no elements. Give elements, or bind them"):
        aircomp.sweep(**SMALL, channel_model=empty)
    with pytest.raises(InputError, match="must return aircomp.RisChannels with 2 elements, not a matrix"):
        aircomp.sweep(**SMALL, channel_model=lambda: np.ones((2, 4)), elements=2)


def test_own_methods_get_the_channels_and_their_faults_are_rows():
    def aligned(channels):
        return np.exp(-1j * np.angle(channels.to_receiver[0] * channels.from_devices[:, 0]))

    def for_a_matrix(H):
        return H[:, 0]

    rows = aircomp.sweep(**SMALL, elements=4, phase_bits=[np.inf, 2], methods=[aligned, for_a_matrix])
    errors = rows.fillna({"phase_bits": 0, "error": ""}).groupby(["method", "phase_bits"])["error"].first()
    assert errors["aligned", 0] == "" and "grid of 90°" in errors["aligned", 2]
    assert "channels.effective(phases)" in errors["for_a_matrix", 0]


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"phase_bits": 2}, "phase_bits is for a RIS, and no point of this run has one"),
        ({"elements": 0, "problem": aircomp.PowerControl(phase_bits=1)}, "phase_bits is for a RIS"),
        ({"channel_model": model, "elements": 0, "phase_bits": 2}, "phase_bits is for a RIS"),
        ({"ris_x_m": [1, 2]}, "ris_x_m is for a RIS"),
        ({"elements": 1025}, "past the limit of 1024"),
        (
            {"elements": 2, "methods": "bnb,sdr"},
            "sdr is a method for .* without a RIS, not for uniform-forcing with a RIS",
        ),
        ({"methods": "bnb,random-phases"}, "random-phases is a method for .* with a RIS"),
        ({"elements": 2, "ris_x_m": 0, "ris_y_m": 0, "ris_height_m": 20}, "put the RIS on the access point"),
        ({"elements": 2, "parameters": {"phases": 1}}, "one of aircomp's own columns"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, message, tmp_path, no_ray):
    with pytest.raises(InputError, match=message):
        aircomp.sweep(**SMALL, **arguments, out="out")
    assert not (tmp_path / "out").exists()


def test_the_command_and_an_experiment_file_take_them_too(command, tmp_path):
    (tmp_path / "ris.toml").write_text('elements = [2, 3]\nphase_bits = [1, "continuous"]\nris_height_m = 5')
    usual = "--antennas=2", "--devices=3", "--realizations=2", "--methods=bnb"
    assert command("sweep", "ris.toml", *usual, "--out=a")[0] == 0
    assert command("sweep", "--elements=2:3", "--phase-bits=1,inf", "--ris-height-m=5", *usual, "--out=b")[0] == 0
    assert_same_rows(stored_rows("a"), stored_rows("b"))
    assert stored_rows("a")["point"].nunique() == 4
    manifest = json.loads((tmp_path / "a/manifest.json").read_text())
    next(iter(manifest["experiment"]["points"].values()))["elements"] = -1
    (tmp_path / "a/manifest.json").write_text(json.dumps(manifest))
    assert "elements must be at least 0" in command("report", "a")[2]


def test_a_stored_folder_with_a_ris_is_verified_and_not_computed_again(command, tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/proof-format-6", tmp_path / "out")
    before = {path: data for path, data in contents(folder).items() if path.name != "manifest.json"}
    status, report, _ = command("verify", folder, "--sample=0")
    assert status == 0 and "18 stored proofs" in report
    asked = {"antennas": 2, "devices": 4, "elements": [0, 5], "phase_bits": [None, 1], "channel_model": "rayleigh"}
    asked |= {"problem": ["uniform-forcing", "power-control", "learning-bound"], "snr_db": -10, "realizations": 2}
    rows = aircomp.sweep(**asked, methods="bnb", max_iterations=12, proofs=True, out=folder)
    assert len(rows[KEY]) == 18 and before.items() <= contents(folder).items()


@pytest.mark.parametrize(
    "conjugated, advice", [(None, None), ("phases", "the phases of a.npz may be"), ("beamformer", "a.npz may be conj")]
)
def test_a_conjugated_part_is_pointed_out(capsys, conjugated, advice):
    channels = [with_ris(3, 4, 4, seed) for seed in range(12)]
    solved = list(map(aircomp.solve, channels))
    parts = {name: np.stack([getattr(one, name) for one in solved]) for name in ("beamformer", "phases")}
    np.savez("a.npz", **{name: part.conj() if name == conjugated else part for name, part in parts.items()})
    aircomp.sweep(channels=channels, methods="bnb,a.npz", progress=False)
    notes = capsys.readouterr().err.splitlines()[1:]
    assert [advice in note for note in notes] == [True] * bool(advice)


def test_three_loose_matrices_are_warned_of_or_refused(capsys):
    links = tuple(getattr(with_ris(2, 3, 4), name) for name in LINKS)
    assert len(aircomp.sweep(channels=links, methods="bnb", progress=False)) == 3
    assert "taken for three realizations" in capsys.readouterr().err
    with pytest.raises(InputError, match="give aircomp.RisChannels"):
        aircomp.sweep(**SMALL, channel_model=lambda: links)


def test_continuous_phases_have_a_null_for_their_bits_and_labels_name_only_what_varies(command):
    status, table, _ = command("sweep", "--antennas=2", "--devices=3", "--elements=0,2", "--realizations=2", "--out=a")
    assert status == 0 and "elements" in table and "ris_x_m" not in table and "phase_bits" not in table
    assert stored_rows("a")["phase_bits"].isna().all()


HARD = {"antennas": 32, "devices": 32, "elements": 2, "channel_model": "rayleigh"}


@pytest.fixture
def little_work(monkeypatch):
    monkeypatch.setattr(given_designs, "_PHASES_WORK_SECONDS", 0.01)


def test_the_search_for_phases_alone_is_bounded_in_transceiver_and_says_so(little_work, capsys):
    design = aircomp.transceiver(channels := Scenario(**HARD).channels(), np.ones(2))
    assert "stopped before it had proved the best" in capsys.readouterr().err
    assert design.mse == pytest.approx(aircomp.evaluate(channels, design))
    aircomp.transceiver(with_ris(2, 2, 3), np.ones(2))
    assert not capsys.readouterr().err


def test_in_a_sweep_it_is_shown_and_counted_and_does_not_depend_on_the_limit(little_work, command):
    arguments = HARD | {"realizations": 2, "methods": {"mine": lambda _: {"phases": np.ones(2)}}, "in_process": True}
    short, long = (aircomp.sweep(**arguments, time_limit=limit, out=str(limit)) for limit in (1e-3, 60))
    assert list(short["mse"]) == list(long["mse"]) and list(short["nodes"]) == list(long["nodes"])
    assert (short["nodes"] > 0).all() and set(short["status"]) == {"iteration_limit"}
    assert "mine gave phases alone" in command("report", "60")[1]


def test_its_time_counts(monkeypatch):
    def slowly(*arguments, search=given_designs.best_at_phases):
        arguments[4].leave_out(-7)
        return search(*arguments)

    monkeypatch.setattr(given_designs, "best_at_phases", slowly)
    assert aircomp.solve(with_ris(2, 2, 3), lambda _: {"phases": np.ones(2)}).seconds > 7
