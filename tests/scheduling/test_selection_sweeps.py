"""Device selection through sweeps, stored rows, reports, checks and exports."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
from support import ROOT, rayleigh, stored_rows

import aircomp
from aircomp import BestSubset, InputError, MostDevices
from aircomp._reports.plot import Choices
from aircomp._reports.summary import summarise
from aircomp._reports.sweep_plots import sweep_plots
from aircomp._results.dataset import parquet_files, read_file, write_file
from aircomp._results.schema import RESULTS

SMALL = {"antennas": 3, "devices": 9, "channel_model": "rayleigh", "snr_db": 0, "realizations": 4}


@pytest.mark.unrendered_figures
def test_each_problem_gets_its_parameter_its_methods_its_figure_and_its_unit(tmp_path, command):
    sweep = ["sweep", "--problem=uniform-forcing,best-subset,most-devices,learning-bound", "--served=3:3:9"]
    sweep += ["--mse-target=0.01,0.6,30", "--antennas=3", "--devices=9", "--channel-model=rayleigh", "--snr-db=0"]
    sweep += ["--realizations=6", "--proofs", "--out", tmp_path]
    status, output, _ = command(*sweep)
    assert status == 0 and "excess devices" in output and "mean J" in output
    rows, summary = stored_rows(tmp_path), summarise(tmp_path)
    assert len(rows) == (1 + 3 + 3 + 1) * 3 * 6 and list(rows["served"]) == [mask.sum() for mask in rows["served_mask"]]
    plots = {plot.name: plot.figure.axes for plot in sweep_plots(summary, summary.rows, Choices(), [])}
    assert list(plots) == ["mse", "mse_vs_served_best-subset", "served_vs_mse_target", "j"]

    def means(problem, column, along):
        table = rows[rows["problem"] == problem].pivot_table(column, along, "method")
        return table[["bnb", "greedy", "alternating"]].T.to_numpy()

    served = means("most-devices", "served", "mse_target")
    assert (served[0] > served[2]).any() and list(served[0, ::2]) == [0, 9]
    for axes, expected in [
        (plots["mse_vs_served_best-subset"][0], means("best-subset", "mse", "served")),
        (plots["served_vs_mse_target"][0], served),
        (plots["served_vs_mse_target"][1], served[0] - served),
        (plots["j"][0], means("learning-bound", "objective", "antennas")),
    ]:
        np.testing.assert_allclose([line.get_ydata() for line in axes.lines], expected, atol=1e-12)
    table = pd.read_csv(tmp_path / "summary.csv")
    is_count = table["problem"] == "most-devices"
    assert list(table["excess_db_mean"].isna()) == list(table["excess_devices_mean"].notna()) == list(is_count)
    assert set(table.query("method == 'bnb'")["optimal_share"]) == {1}
    assert command("verify", tmp_path, "--sample=8")[0] == command("export", tmp_path, tmp_path / "rows.mat")[0] == 0
    exported = scipy.io.loadmat(tmp_path / "rows.mat", squeeze_me=True)
    assert list(exported["served_mask"].sum(axis=1)) == list(exported["served"])
    assert "144 of 144 rows are already" in command(*sweep)[2]


@pytest.mark.parametrize(
    "change, fault",
    [
        (lambda mask: np.roll(mask, 1), "weakest gain"),
        (np.ones_like, "served_mask has 9 of 9"),
        (lambda mask: mask[1:], "wrong length"),
    ],
)
def test_verify_notices_another_set(tmp_path, command, change, fault):
    aircomp.sweep(**SMALL, problem=MostDevices(mse_target=0.6), methods="bnb", out=tmp_path)
    (path,) = parquet_files(tmp_path / "results")
    rows = read_file(path, RESULTS).to_pylist()
    rows[0]["served_mask"] = change(rows[0]["served_mask"])
    write_file(path, pa.Table.from_pylist(rows, RESULTS))
    status, output, errors = command("verify", tmp_path, "--sample=0")
    assert status == 1 and fault in output + errors


def test_too_few_channels_fail_one_row_and_a_users_method_runs_where_its_parameter_is(tmp_path, command):
    stack = np.stack([rayleigh(2, 4, seed) * (np.arange(4) >= seed) for seed in range(3)])
    methods = {"bnb": "bnb", "mine": lambda H, served: {"beamformer": H[:, -1], "served": np.arange(4) >= 4 - served}}
    rows = aircomp.sweep(
        channels=stack,
        problem=[BestSubset(served=3), "learning-bound"],
        weights=np.eye(3, 4) + 1,
        methods=methods,
        out=tmp_path,
    )
    assert list(rows["status"] == "error") == [False, False, True] * 2 + [False] * 3
    assert list(rows["served"]) == [3] * 6 + [4, 3, 2] and list(rows["served_mask"][3]) == [False, True, True, True]
    assert command("report", tmp_path)[0] == 0


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"problem": "best-subset"}, "needs the parameter served"),
        ({"served": 3}, "not a parameter of uniform-forcing. It belongs to the problem best-subset"),
        ({"problem": "best-subset", "served": [5, 10]}, "served is 10, but there are only 9"),
        ({"problem": BestSubset(served=2), "served": 3}, "one place"),
        (
            {"problem": "learning-bound", "methods": "bnb,sca"},
            "Choose from: bnb, local-search, alternating, greedy, gibbs",
        ),
        ({"methods": [lambda H, mse_target: H[:, 0]]}, "takes mse_target, but"),
    ],
)
def test_a_misfit_is_refused_before_any_work(arguments, message, tmp_path, no_ray):
    with pytest.raises(InputError, match=message):
        aircomp.sweep(**SMALL, **arguments, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "name, figure", [("most_devices", "served_vs_mse_target"), ("learning_bound", "j_vs_power_dbm")]
)
@pytest.mark.unrendered_figures
@pytest.mark.slow
def test_the_examples(name, figure, tmp_path, command):
    assert command("sweep", ROOT / f"examples/{name}.toml", "--realizations=1", "--out", tmp_path)[0] == 0
    rows = stored_rows(tmp_path)
    assert set(rows.query("method == 'bnb'")["status"]) == {"optimal"} and rows["error"].isna().all()
    assert (tmp_path / f"figures/{figure}.png").exists()
