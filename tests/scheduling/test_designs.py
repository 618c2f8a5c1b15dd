"""Channels go out as a file, and designs come back as one."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from files import cell, needs_octave, octave, save_mat, save_v73, structs
from support import ROOT, rayleigh, stored_rows

import aircomp

pytestmark = pytest.mark.usefixtures("in_tmp_path")
SMALL = {"antennas": 3, "devices": 4, "realizations": 5, "channel_model": "rayleigh", "progress": False}
STACK = np.stack([rayleigh(3, 4, seed) for seed in range(5)])
BEST = np.stack([aircomp.solve(H).beamformer for H in STACK])


def objectives(rows, method):
    return rows[rows["method"] == method].sort_values(["point", "realization"])["objective"].to_numpy()


def mine(H, weights, power_dbm):
    return H @ (weights / 10 ** (power_dbm / 20) / np.linalg.norm(H, axis=0) ** 2)


OCTAVE_METHOD = """
load channels.mat
for p = 1:numel(H)
  for r = 1:size(H{p}, 3)
    G = H{p}(:, :, r);
    W{p}(:, r) = G * (weights{p}(:, r) ./ 10 .^ (power_dbm{p}(:, r) / 20) ./ sum(abs(G) .^ 2).');
  end
end
"""


@needs_octave
@pytest.mark.parametrize("option", ["-v7", "-text", "-hdf5"])
def test_a_round_trip_through_octave_scores_as_python_does(tmp_path, command, option):
    (tmp_path / "sizes.py").write_text("def drawn(devices, rng): return 1 + rng.random(devices)")
    problems = "uniform-forcing,power-control,best-subset,most-devices,learning-bound"
    sweep = ["sweep", "--antennas=3,2", "--devices=5,3", "--problem", problems, "--served=2", "--mse-target=1e-3"]
    sweep += ["--realizations=4", "--weights=sizes.py:drawn", "--out=out"]
    assert command(*sweep, "--methods=bnb")[0] == command("export", "out", "channels.mat", "--channels")[0] == 0
    octave(f"{OCTAVE_METHOD} save {option} mine.mat W", tmp_path)
    # In another order, which the folder's overrules.
    status, output, _ = command(*sweep, "--devices=3,5", "--methods=bnb,mine.mat:W")
    assert status == 0 and "mine.mat:W" in output and command("verify", "out", "--sample=1")[0] == 0
    rows = stored_rows("out")
    same = aircomp.sweep(
        antennas=[3, 2], devices=[5, 3], problem=problems, served=2, mse_target=1e-3, realizations=4,
        weights="sizes.py:drawn", methods=[mine],
    )  # fmt: skip
    assert len(same) == 80 and rows.query("method != 'bnb'")["seconds"].isna().all()
    np.testing.assert_allclose(objectives(rows, "mine.mat:W"), objectives(same, "mine"), rtol=1e-9)


@pytest.mark.parametrize(
    "suffix, points",
    [
        ("npy", {}),
        ("npy", {"snr_db": [0, 10]}),
        ("npy", {"channel_model": "paper", "rician_factor": [3, 0]}),
        ("npz", {}),
        ("npz", {"devices": list(range(1, 12))}),
    ],
)
def test_a_round_trip_through_numpy(command, suffix, points):
    def strongest(H):
        return np.linalg.svd(H)[0][..., 0]

    arguments = SMALL | points | {"out": "out"}
    aircomp.sweep(**arguments, methods=[strongest])
    assert command("export", "out", f"channels.{suffix}", "--channels")[0] == 0
    exported = np.load(f"channels.{suffix}")
    if suffix == "npy":
        np.save("mine.npy", strongest(exported))
    else:
        np.savez("mine.npz", **{"W" + name[1:]: strongest(exported[name]) for name in exported if name[0] == "H"})
    rows = aircomp.sweep(**arguments, methods=[strongest, f"mine.{suffix}"])
    np.testing.assert_allclose(objectives(rows, f"mine.{suffix}"), objectives(rows, "strongest"), rtol=1e-9)


@pytest.mark.parametrize("save", [save_mat, save_v73])
@pytest.mark.parametrize(
    "variables, variable",
    [
        ({"W": BEST}, "W"),
        ({"W": BEST.T, "seconds": np.ones((1, 1))}, ""),
        ({"W": BEST.T[:, None]}, "W"),
        ({"W": [one[:, None] for one in BEST]}, "W"),
        ({"W_re": BEST.real, "W_im": BEST.imag}, "W"),
        ({"W": np.stack([BEST.T, BEST.T * np.nan], axis=2)}, "W(:,:,1)"),
        ({"runs": structs(m=list(BEST[:, None]))}, "runs(realizations).m"),
        ({"runs": structs(beamformer=list(BEST[:, None]))}, "runs"),
    ],
)
def test_layouts_of_one_point(save, variables, variable):
    save("a.mat", **variables)
    spec = f"a.mat:{variable}".rstrip(":")
    rows = aircomp.sweep(channels=STACK, methods=f"bnb,{spec}")
    np.testing.assert_allclose(objectives(rows, spec), objectives(rows, "bnb"), rtol=1e-9)


@pytest.mark.parametrize(
    "layout",
    [
        lambda both: both,
        lambda both: both.T,
        lambda both: [list(one[:, None]) for one in both],
        lambda both: cell(list(both.reshape(-1, 1, 3)), (5, 2)),
        lambda both: cell(list(both.swapaxes(0, 1).reshape(-1, 1, 3)), (2, 5)),
    ],
)
def test_layouts_of_several_points(layout):
    problems = [aircomp.PowerControl(snr_db=snr) for snr in (10, -10)]
    best = np.array([[aircomp.solve(H, problem=problem).beamformer for H in STACK] for problem in problems])
    save_mat("a.mat", W=layout(best))
    rows = aircomp.sweep(channels=STACK, problem=problems, methods="bnb,a.mat:W")
    np.testing.assert_allclose(objectives(rows, "a.mat:W"), objectives(rows, "bnb"), rtol=1e-9)


MIXED = [rayleigh(3, devices, seed) for seed, devices in enumerate([4, 5, 5, 4])]
MIXED_BEST = np.stack([aircomp.solve(H).beamformer for H in MIXED])


@pytest.mark.parametrize("more", [{}, {"snr_db": [0, 10]}, {"realizations": 1}])
@pytest.mark.parametrize(
    "variables, variable",
    [
        ({"W": list(MIXED_BEST[:, None])}, "W"),
        ({"W": MIXED_BEST.T}, "W"),
        ({"W": [list(MIXED_BEST.real[:, None]), list(MIXED_BEST.imag[:, None])]}, "W{complex}"),
        ({"runs": structs(m=list(MIXED_BEST[:, None]))}, "runs(realizations).m"),
    ],
)
def test_designs_for_channels_of_several_sizes_in_the_order_of_the_matrices(variables, variable, more):
    save_mat("a.mat", **variables)
    rows = aircomp.sweep(channels=MIXED, methods={"bnb": "bnb", "mine": f"a.mat:{variable}"}, **more)
    np.testing.assert_allclose(objectives(rows, "mine"), objectives(rows, "bnb"), rtol=1e-4)


def test_designs_for_channels_of_several_sizes_by_point_or_misfitting():
    save_mat("a.mat", W=[MIXED_BEST[[0, 3]], MIXED_BEST[[1, 2]]], V=list(MIXED_BEST[:, None]))
    rows = aircomp.sweep(channels=MIXED, methods="bnb,a.mat:W")
    np.testing.assert_allclose(objectives(rows, "a.mat:W"), objectives(rows, "bnb"), rtol=1e-9)
    with pytest.raises(aircomp.InputError, match="realization 2: its shape is 3, which does not fit 2 antennas"):
        aircomp.sweep(channels=[*MIXED[:2], MIXED[2][:2], MIXED[3]], methods="a.mat:V")
    with pytest.raises(aircomp.InputError, match="A vector for each of the 3 matrices"):
        aircomp.sweep(channels=MIXED[:3], methods="a.mat:V")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_set_and_transmit_scalars_are_judged_as_they_are():
    served, scalars = np.tile([True, False, False, True], (5, 1)), np.full((5, 4), 0.5)
    scalars[3, 1] = 2
    empty = np.empty((0, 0))
    design = [
        {"beamformer": BEST.T, "served": served.T, "transmit_scalars": empty},
        {"beamformer": BEST.T, "served": empty, "transmit_scalars": scalars.T},
    ]
    save_mat("a.mat", design=design)
    problems = [aircomp.BestSubset(served=2), aircomp.PowerControl(noise_dbm=30)]
    subset, control = np.split(aircomp.sweep(channels=STACK, problem=problems, methods="a.mat:design").to_records(), 2)
    gains = np.einsum("rn,rnk->rk", BEST.conj(), STACK)
    norms = np.linalg.norm(BEST, axis=1) ** 2
    np.testing.assert_allclose(subset["objective"], norms / np.abs(gains[:, [0, 3]]).min(axis=1) ** 2)
    errors = np.linalg.norm(gains / 2 - 1, axis=1) ** 2 + norms
    np.testing.assert_allclose(control["objective"], np.where(np.arange(5) == 3, np.nan, errors))
    assert "above its power limit" in control["error"][3] and np.isnan(control["seconds"]).all()


@pytest.mark.parametrize(
    "variables, spec, more, message",
    [
        ({"W": BEST[:4]}, "a.mat:W", {}, "its shape is 4×3, which does not fit 5 realizations, 3 antennas"),
        ({"W": np.ones((6, 3))}, "a.mat:W", {}, "does not fit 5 realizations"),
        ({"W": BEST[:, :2]}, "a.mat:W", {}, "does not fit 5 realizations, 3 antennas"),
        ({"W": BEST[0]}, "a.mat:W", {}, "does not fit"),
        ({"W": BEST[:3]}, "a.mat:W", {"realizations": 3}, r"write \(realizations,antennas\) or \(antennas,real"),
        ({"W": cell(list(BEST[:4, None]), (2, 2))}, "a.mat:W", {"realizations": 2, "devices": [4, 5]}, "{points,real"),
        ({"W": BEST}, "a.mat:W", {"devices": [4, 5]}, "does not fit 2 points"),
        ({"W": BEST}, "a.mat:W", {"antennas": [3, 4]}, "an array for each"),
        ({"W": [BEST] * 3}, "a.mat:W", {"devices": [4, 5]}, "3 elements, but there are 2 points"),
        ({"W": [BEST, BEST[1:]]}, "a.mat:W", {"devices": [4, 5]}, "point 2: its shape is 4×3"),
        ({"W": BEST, "V": BEST}, "a.mat", {}, "say which variable"),
        ({"W": BEST}, "a.mat:w", {}, "unknown variable"),
        ({"W": "text"}, "a.mat:W", {}, "must hold numbers"),
        ({"d": {"m": BEST}}, "a.mat:d", {}, "without a field beamformer"),
        ({"d": {"beamformer": BEST, "served": np.ones((5, 4))}}, "a.mat:d", {}, "a.mat:d.beamformer"),
        ({}, "b.mat:W", {}, "cannot read b.mat"),
    ],
)
def test_what_does_not_fit_is_refused_before_any_work(tmp_path, no_ray, variables, spec, more, message):
    save_mat("a.mat", **variables)
    with pytest.raises(aircomp.InputError, match=message):
        aircomp.sweep(**SMALL | more, methods=["bnb", spec], out="out")
    assert not (tmp_path / "out").exists()


def test_square_designs_with_named_axes_and_a_run_shorter_than_its_file():
    save_mat("a.mat", W=BEST[:3].T, all=BEST)
    rows = aircomp.sweep(channels=STACK, realizations=3, methods="bnb,a.mat:W(antennas,realizations),a.mat:all")
    np.testing.assert_allclose(rows["objective"], np.tile(objectives(rows, "bnb"), 3), rtol=1e-9)


def test_an_edited_file_supersedes_its_rows_and_one_saved_again_does_not(command):
    sweep = ["sweep", "--antennas=3", "--devices=4", "--realizations=5", "--channel-model=rayleigh", "--out=out"]
    sweep.append("--methods=bnb,a.mat:W")
    save_mat("a.mat", W=BEST)
    assert command(*sweep)[0] == 0
    first = stored_rows("out")
    scipy.io.savemat("a.mat", {"W": BEST.T, "note": "the same"})
    assert "10 of 10 rows are already" in command(*sweep)[2]
    save_mat("a.mat", W=np.where(np.arange(5)[:, None] == 2, np.nan, BEST))
    status, _, errors = command(*sweep)
    assert status == 1 and "5 of 10 rows are already" in errors and "realization 2: the beamformer has NaN" in errors
    assert sorted(pd.read_parquet("out/superseded")["mse"]) == sorted(first.query("method != 'bnb'")["mse"])


def test_a_report_of_designs_alone(command):
    np.save("a.npy", BEST)
    np.save("H.npy", STACK)
    status, output, _ = command("solve", "H.npy", "--axes=realizations,antennas,devices", "--methods=a.npy")
    assert status == 0 and output.splitlines()[2].endswith(" -")


@pytest.mark.parametrize(
    "change, advice", [(np.array, None), (np.conj, "may be conjugated"), (np.flipud, "in this order?")]
)
def test_a_likely_slip_is_pointed_out(capsys, change, advice):
    stack = np.stack([rayleigh(4, 6, seed) for seed in range(20)])
    np.save("a.npy", change([aircomp.solve(H).beamformer for H in stack]))
    aircomp.sweep(channels=stack, methods="bnb,a.npy", progress=False)
    notes = capsys.readouterr().err.splitlines()[1:]
    assert [advice in note for note in notes] == [True] * bool(advice)


def test_weak_designs_are_not_blamed_on_their_order(command):
    file = ROOT / "tests/data/weak_designs.npz"
    status, _, errors = command(
        "solve", file, "--variable=H", "--axes=realizations,antennas,devices", f"--methods=bnb,{file}:W"
    )
    assert status == 0 and "order" not in errors


@pytest.mark.parametrize("antennas, devices", [(2, 3), (4, 12), (8, 4)])
def test_the_order_is_blamed_only_if_designs_fit_other_realizations(capsys, antennas, devices):
    stack = np.stack([rayleigh(antennas, devices, seed) for seed in range(30)])
    for designs in stack[:, :, 0], np.ones((30, antennas)), rayleigh(30, antennas, 99):
        np.save("a.npy", designs)
        aircomp.sweep(channels=stack, methods="bnb,a.npy", progress=False)
        assert "order" not in capsys.readouterr().err


def test_an_export_overwrites_nothing_and_is_solved_to_the_same_rows(command):
    arguments = SMALL | {"weights": lambda rng: 1 + rng.random(4), "methods": "bnb", "out": "out"}
    rows = aircomp.sweep(**arguments)
    assert command("export", "out", "a.mat", "--channels")[0] == 0
    assert "exists already" in command("export", "out", "a.mat", "--channels")[2]
    solve = ["solve", "a.mat", "--variable=H", "--axes=antennas,devices,realizations", "--weights=weights"]
    assert command(*solve, "--methods=bnb", "--out=again")[0] == 0
    assert list(stored_rows("again")["objective"]) == list(rows["objective"])
    aircomp.sweep(**arguments | {"antennas": 2})
    assert "Use .npz or .mat" in command("export", "out", "a.npy", "--channels")[2]
