import os
import sys

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import scipy.io
from support import rayleigh, stored_rows

import aircomp
from aircomp._reports.convergence_plots import convergence_plots
from aircomp._reports.plot import Choices
from aircomp._reports.summary import summarise
from aircomp._reports.tables import grid
from aircomp._results import dataset
from aircomp._results.reading import ordered_rows

SMALL = {"antennas": 2, "devices": 3, "realizations": 4, "progress": False}
H = rayleigh(2, 3)


def returning(**parts):
    return lambda H: {"beamformer": H[:, 0]} | parts


def halving(H):
    """It ends at the optimum, and halves its objective at each step."""
    best = aircomp.solve(H)
    return {"beamformer": best.beamformer, "history": best.objective * np.array([8, 4, 2, 1])}


def test_a_method_gets_the_realization_the_seed_and_the_points_parameters():
    def design(H, realization, seed, antennas, devices, rician_factor, snr_db, channel_model):
        again = aircomp.Scenario(antennas=antennas, devices=devices, rician_factor=rician_factor)
        assert np.array_equal(H, again.channels(seed, realization)) and channel_model == "paper"
        return {"beamformer": H[:, 0], "iterations": realization, "metrics": {"snr": snr_db}}

    rows = aircomp.sweep(**SMALL, methods=[design], seed=5, rician_factor=[0, 2], snr_db=[0.1, 10])
    assert list(rows["iterations"]) == list(rows["realization"]) and list(rows["snr"]) == list(rows["snr_db"])
    with pytest.raises(aircomp.InputError, match="takes rician_factor, but the points with the channel model 'given'"):
        aircomp.sweep(channels=H, methods=[design])
    with pytest.raises(aircomp.InputError, match="takes rician_factor, which has no value here"):
        aircomp.solve(H, design)


def test_solve_gives_back_what_the_method_reported():
    metrics = {"rank": np.int64(2), "is_done": np.True_, "loss": np.ones((1, 1)), "spread": np.inf}
    solution = aircomp.solve(H, returning(history=(3, 2), metrics=metrics))
    assert solution.metrics == {"rank": 2, "is_done": 1, "loss": 1, "spread": np.inf}
    assert list(solution.history) == [3, 2] and solution.iterations == 2
    assert (
        aircomp.solve(H, lambda H, seed, realization, devices: H[:, seed + realization + devices - 1]).history is None
    )


def test_metrics_get_a_mean_and_an_interval_and_steps_that_were_not_counted_a_dash(tmp_path, command):
    def design(H, realization):
        return {"beamformer": H[:, 0], "iterations": 7, "metrics": {"count": realization}}

    aircomp.sweep(**SMALL, methods={"counting": design, "silent": returning()}, out=tmp_path)
    summary = summarise(tmp_path)
    half = 3.18244630528 * np.sqrt(5 / 3) / 2  # Student's t for 3 degrees of freedom
    interval = summary.table[["count_mean", "count_low", "count_high"]]
    assert list(interval.iloc[0]) == pytest.approx([1.5, 1.5 - half, 1.5 + half]) and interval.iloc[1].isna().all()
    titles, cells = grid(summary)
    assert [[line[titles.index(title)] for line in cells] for title in ("iterations", "mean count")] == [
        ["7.0", "-"],
        ["1.5", "-"],
    ]
    assert command("report", tmp_path)[0] == command("verify", tmp_path, "--sample=0")[0] == 0


@pytest.mark.parametrize(
    "parts, message",
    [
        *(
            ({"metrics": {"a": value}}, "the metric a must be a real number")
            for value in ("1", None, np.nan, 1j, [1], H)
        ),
        ({"metrics": [1]}, "metrics must give numbers by name"),
        *(({"metrics": {name: 1}}, "a metric's name must") for name in (1, "", "a\nb", "_a")),
        *(({"metrics": {name: 1}}, "needs another name") for name in ("mse", "excess_db", "history", "tilt", "top")),
        ({"metrics": dict.fromkeys(map(str, range(101)), 1)}, "past the limit of 100"),
        ({"iterations": 1.5}, "iterations must be a whole number"),
        ({"iterations": -1}, "iterations must be at least 0"),
        ({"history": 1}, "one objective for each step"),
        ({"history": np.ones((2, 2))}, "one objective for each step"),
        ({"history": [1j]}, "history must be real"),
        ({"history": np.ones(100_001)}, "past the limit of 100000"),
        ({"metric": {}}, "'iterations', 'history', 'metrics', not"),
    ],
)
def test_a_bad_account_makes_its_row_an_error(parts, message):
    def design(H, realization, tilt, top_mean):
        return {"beamformer": H[:, 0]} | (parts if realization == 1 else {})

    rows = aircomp.sweep(**SMALL | {"realizations": 2}, methods=[design], parameters={"tilt": 1, "top_mean": 1})
    assert list(rows["status"]) == ["feasible", "error"] and message in rows["error"][1]


def test_pandas_shows_a_column_that_a_later_run_added(tmp_path, monkeypatch):
    monkeypatch.setattr(dataset, "_FULL_BYTES", 1)
    first = aircomp.sweep(**SMALL, methods="bnb,sca", out=tmp_path)
    late = {"late": lambda H, realization: {"beamformer": H[:, 0], "metrics": {f"m{realization}": realization}}}
    aircomp.sweep(**SMALL, methods=late, out=tmp_path)
    rows, files = stored_rows(tmp_path), list((tmp_path / "results").iterdir())
    assert len(files) > 2 and len({pq.read_schema(path).remove_metadata() for path in files}) == 1
    assert [list(rows[f"m{number}"].dropna()) for number in range(4)] == [[0], [1], [2], [3]]
    pd.testing.assert_frame_equal(ordered_rows(tmp_path)[first.columns][:8], first)
    aircomp.sweep(**SMALL, methods={"late": returning(metrics={"new": 1})}, out=tmp_path)
    assert pd.read_parquet(tmp_path / "superseded")["m3"].sum() == 3 and summarise(tmp_path).metrics == ["new"]


@pytest.mark.parametrize("survived", range(1, 4))
def test_a_run_that_ends_while_it_adds_a_column_loses_nothing(tmp_path, monkeypatch, survived):
    monkeypatch.setattr(dataset, "_FULL_BYTES", 1)
    for count in (1, 2, 3):
        aircomp.sweep(**SMALL | {"realizations": count}, methods="sca", out=tmp_path)
    before, late, left = stored_rows(tmp_path), {"late": returning(metrics={"rank": 1})}, [os.replace] * survived

    def replace(*paths):
        if not left:
            raise KeyboardInterrupt
        left.pop()(*paths)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", replace)
        aircomp.sweep(**SMALL, methods=late, out=tmp_path)
    pd.testing.assert_frame_equal(stored_rows(tmp_path)[before.columns], before)
    aircomp.sweep(**SMALL, methods=late, out=tmp_path)
    assert stored_rows(tmp_path)["rank"].sum() == 4
    assert len({pq.read_schema(path).remove_metadata() for path in (tmp_path / "results").iterdir()}) == 1


def test_metrics_whose_names_keep_changing_stop_the_run(tmp_path):
    def design(H, realization):
        return {"beamformer": H[:, 0], "metrics": {f"m{realization}_{index}": 1 for index in range(100)}}

    with pytest.raises(aircomp.RunError, match="more than 1000 columns"):
        aircomp.sweep(**SMALL | {"realizations": 11}, methods=[design], out=tmp_path)
    assert len(stored_rows(tmp_path)) < 11


@pytest.mark.parametrize("trace", [False, True])
@pytest.mark.parametrize("normalize", [False, True])
def test_a_history_is_drawn_beside_the_optimum(tmp_path, trace, normalize):
    rows = aircomp.sweep(**SMALL, methods=["bnb", halving], trace=trace, normalize=normalize, out=tmp_path)
    summary = summarise(tmp_path)
    (plot,), optimum = convergence_plots(summary, summary.rows, Choices(), notes := []), rows["mse"][:4].mean()
    (*_, own, level), (*_, excess, _) = (axes.lines for axes in plot.figure.axes[:2])
    assert list(own.get_xdata()[1:5]) == [1, 2, 3, 4] and not notes
    assert own.get_ydata()[1:5] == pytest.approx(optimum * np.array([8, 4, 2, 1]), rel=1e-4, abs=0)
    assert excess.get_ydata()[1:5] == pytest.approx(10 * np.log10([8, 4, 2, 1]), abs=1e-4)
    assert level.get_ydata()[0] == pytest.approx(optimum, rel=1e-4, abs=0) and len(plot.figure.axes) == 2 + trace
    assert "Optimum" in [text.get_text() for text in plot.figure.legends[0].get_texts()]
    assert "*" not in plot.caption


def test_a_breakpoint_on_a_worker_says_how_to_debug():
    hook = sys.breakpointhook
    rows = aircomp.sweep(**SMALL, methods=[lambda H: breakpoint()])
    assert len(rows) == 4 and rows["error"].str.contains("with --in-process").all() and sys.breakpointhook is hook


def test_a_history_of_something_else_and_an_unproved_optimum_are_marked(tmp_path, command):
    aircomp.sweep(**SMALL, methods={"odd": returning(history=[np.inf, np.nan, -1, 0.5])}, out=tmp_path)
    summary = summarise(tmp_path)
    (plot,) = convergence_plots(summary, summary.rows, Choices(), notes := [])
    assert "odd: its history does not end at the objective" in notes[0]
    assert "The history of odd does not end at" in plot.caption
    assert [text.get_text() for text in plot.figure.legends[0].get_texts()] == ["odd", "Best found"]
    assert plot.figure.axes[1].get_ylabel().startswith("Excess over best found")
    command("export", tmp_path, tmp_path / "a.mat"), command("export", tmp_path, tmp_path / "a.csv")
    assert list(scipy.io.loadmat(tmp_path / "a.mat", squeeze_me=True)["history"][3][2:]) == [-1, 0.5]
    assert set(pd.read_csv(tmp_path / "a.csv")["history"]) == {"inf nan -1.0 0.5"}


@pytest.mark.parametrize("normalize", [False, True])
def test_a_solution_is_a_design_but_its_bound_is_not_taken(normalize):
    problems = [aircomp.UniformForcing(), aircomp.PowerControl(snr_db=100), aircomp.BestSubset(served=2)]
    methods = {"bnb": "bnb", "wrapped": lambda H, problem: aircomp.solve(H, problem=problem)}
    rows = aircomp.sweep(**SMALL, problem=problems, methods=methods, normalize=normalize)
    ours, wrapped = (rows[rows["method"] == name] for name in methods)
    assert list(wrapped["mse"]) == pytest.approx(list(ours["mse"]), rel=2e-5, abs=0)
    assert wrapped["lower_bound"].isna().all() and set(wrapped["status"]) == {"feasible"}


def test_a_solution_of_another_problem_gives_its_direction_unless_it_chose_more():
    selection, plain = aircomp.BestSubset(served=2), aircomp.solve(H, "sca")
    solution = aircomp.solve(H, lambda H: aircomp.solve(H, "sca"), problem=selection)
    assert solution.mse == aircomp.transceiver(H, plain.beamformer, problem=selection).mse
    assert solution.iterations == plain.iterations
    with pytest.raises(aircomp.InputError, match="has its own served, which uniform-forcing cannot keep"):
        aircomp.solve(H, lambda H: solution)
