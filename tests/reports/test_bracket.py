"""The excess where no optimum is proved, against sums worked out from the stored rows and against known optima."""

import re

import numpy as np
import pandas as pd
import pytest
from support import rayleigh, stored_rows

import aircomp
from aircomp._reports.method_plots import method_plots
from aircomp._reports.plot import Choices
from aircomp._reports.summary import summarise
from aircomp._reports.sweep_plots import sweep_plots
from aircomp._reports.tables import text_table

pytestmark = [pytest.mark.usefixtures("simulated_pool"), pytest.mark.unrendered_figures]
STACK = np.stack([rayleigh(5, 24, seed) for seed in range(6)])
ENDS = ["excess_db_at_least", "excess_db_at_most"]


def reported(folder, command, **arguments):
    aircomp.sweep(channels=STACK, out=folder, **arguments)
    status, output, _ = command("report", folder)
    assert status == 0
    return pd.read_csv(folder / "summary.csv").set_index("method"), output


@pytest.mark.parametrize("methods", ["bnb,sdr,sca", "sdr,local-search"])
def test_the_range_follows_from_the_rows_and_holds_the_true_excess(tmp_path, command, methods):
    summary, output = reported(tmp_path, command, methods=methods, max_iterations=30)
    rows = stored_rows(tmp_path).pivot(index="realization", columns="method", values=["objective", "lower_bound"])
    lowest, highest = rows["objective"].min(axis=1), rows["lower_bound"].max(axis=1)
    optima = [aircomp.solve(H).objective for H in STACK]
    for method, objectives in rows["objective"].items():
        least, truth, most = (np.mean(10 * np.log10(objectives / end)) for end in (lowest, optima, highest))
        assert list(summary.loc[method, ENDS]) == pytest.approx([least, most]) and least - 1e-4 <= truth < most
        shown = re.search(rf"{method} .* ((\S+) to (\S+))", output)
        assert least - 1e-3 < float(shown[2]) <= least and most <= float(shown[3]) < most + 1e-3
        assert all(shown[1] in (tmp_path / name).read_text("utf-8") for name in ("report.html", "summary.tex"))
    assert summary["excess_db_mean"].isna().all() and (summary["paired"] == 0).all()


def test_where_all_is_proved_the_range_is_the_excess_and_is_not_shown(tmp_path, command):
    summary, output = reported(tmp_path, command, methods="bnb,sdr")
    for end in ENDS:
        assert list(summary[end]) == pytest.approx(list(summary["excess_db_mean"]), abs=5e-5)
    assert "range" not in output and "range" not in (tmp_path / "summary.tex").read_text("utf-8")


def test_the_released_columns_stay_with_the_proved_rows(folder, rewrite):
    def stop(rows):
        stopped = (rows["method"] == "bnb") & (rows["realization"] < 5)
        rows.loc[stopped, "status"] = "time_limit"
        rows.loc[rows["realization"] < 5, "lower_bound"] = rows["lower_bound"].where(stopped) / 10

    before, rows = summarise(folder), aircomp.load_results(folder).query("realization >= 5")
    rewrite(stop)
    after = summarise(folder).table
    assert list(after["excess_db_mean"]) == pytest.approx(
        list(rows.groupby(["point", "method"], sort=False)["excess_db"].mean())
    )
    assert list(after["excess_db_at_least"]) == pytest.approx(list(before.table["excess_db_mean"]))
    assert list(after["excess_db_at_most"] - after["excess_db_at_least"]) == pytest.approx([2.5] * 8, abs=1e-4)


def test_without_a_bound_the_range_has_no_upper_end(tmp_path, command):
    summary, output = reported(tmp_path, command, methods={"local": "local-search", "sum": lambda H: H.sum(axis=1)})
    assert summary["excess_db_at_most"].isna().all() and summary.loc["sum", "excess_db_at_least"] > 1
    assert " unknown " in output and "0.000 or more" not in output and "no upper end" in output


def test_a_count_has_its_range_in_devices(tmp_path, command):
    problem = aircomp.MostDevices(mse_target=0.5, snr_db=0)
    summary, output = reported(tmp_path, command, problem=problem, methods="bnb,greedy", max_iterations=3)
    served = np.mean([aircomp.solve(H, problem=problem).served.sum() for H in STACK])
    for line in summary.itertuples():
        assert line.excess_devices_at_least <= served - line.served_mean + 1e-9 < line.excess_devices_at_most
    assert "excess range devices" in output and summary[ENDS].isna().all(axis=None)


def test_the_figures_draw_each_range(tmp_path):
    arguments = {"antennas": 5, "devices": [2, 24], "channel_model": "rayleigh", "realizations": 4}
    aircomp.sweep(**arguments, methods="bnb,sdr", max_iterations=30, out=tmp_path)
    summary = summarise(tmp_path)
    expected = summary.table.query("devices == 24")[ENDS].to_numpy()
    figures = {
        plot.name: plot.figure
        for plot in (
            *sweep_plots(summary, summary.rows, Choices(), []),
            *method_plots(summary, summary.rows, Choices(), []),
        )
    }
    for name in ("mse_vs_devices", "quality_vs_time"):
        lines = [bars for bars in figures[name].axes[-1].collections if bars.get_capstyle() == "projecting"]
        assert np.allclose([segment[:, 1] for bars in lines for segment in bars.get_segments()], expected)
    assert len(figures["excess_distribution"].axes[0].collections) == 2
    assert len(re.findall(r"\d to \d", text_table(summary))) == 2
