"""Legends, colours, the convergence figure, and the page's opening."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from support import stored_rows

import aircomp
from aircomp._methods.table import names
from aircomp._reports.appearance import method_looks
from aircomp._reports.convergence_plots import convergence_plots
from aircomp._reports.finding import finding
from aircomp._reports.method_plots import method_plots
from aircomp._reports.page import html_page
from aircomp._reports.plot import Choices
from aircomp._reports.rows import MethodOfRows
from aircomp._reports.style import new_figure, use_log_scale
from aircomp._reports.summary import summarise
from aircomp._reports.sweep_plots import sweep_plots
from aircomp._reports.tables import grid

pytestmark = pytest.mark.usefixtures("simulated_pool")
SMALL = {"channel_model": "rayleigh", "antennas": 3, "devices": 8, "realizations": 6}


def summary_of(folder, **experiment):
    aircomp.sweep(out=folder, progress=False, **SMALL | experiment)
    return summarise(folder)


def legend(plot):
    key = plot.figure.legends[0]
    return {text.get_text(): line.get_color() for text, line in zip(key.get_texts(), key.get_lines(), strict=True)}


def column_sum(H):
    return H.sum(axis=1)


def excess_db(folder, method):
    rows = stored_rows(folder).pivot(index=["point", "realization"], columns="method", values="objective")
    return 10 * np.log10(rows[method] / rows["bnb"])


def test_a_method_has_the_fields_name_and_one_colour_in_every_figure_of_every_folder(tmp_path):
    first = summary_of(tmp_path / "a", methods=["bnb", "sdr", "sca", column_sum])
    second = summary_of(tmp_path / "b", methods=[column_sum, "local-search", "sca", "bnb", "sdr"], trace=True)
    legends = [
        legend(plot)
        for one in (first, second)
        for plot in (*sweep_plots(one, one.rows, Choices(), []), *method_plots(one, one.rows, Choices(), []))
    ]
    assert list(legends[0]) == ["Optimum (BnB)", "SDR", "SCA", "column_sum"] and len(legends) == 6
    assert all(legends[0].items() <= other.items() for other in legends)
    assert legend(next(convergence_plots(second, second.rows, Choices(), [])))["BnB"] == legends[0]["Optimum (BnB)"]


def test_no_two_methods_look_alike():
    methods = {name: MethodOfRows(name, name, {}, 0) for name in names()}
    assert len({look["color"] for look in method_looks(methods).values()}) == len(names())
    methods |= {f"mine {number}": MethodOfRows("sca", f"mine {number}", {}, 0) for number in range(64 - len(names()))}
    assert len({str(look) for look in method_looks(methods).values()}) == 64


def test_names_that_the_user_chose_stay_and_hide_no_other_method(tmp_path):
    summary = summary_of(tmp_path, methods={"best": "bnb", "SDR": column_sum, "sdr": "sdr"})
    shown = legend(next(sweep_plots(summary, summary.rows, Choices(), [])))
    assert list(shown) == ["best", "SDR", "sdr"] and shown["best"] == "#000000" and len(set(shown.values())) == 3


def test_a_stopped_search_is_not_called_the_optimum(tmp_path):
    summary = summary_of(tmp_path, methods=["bnb", "sdr"], antennas=6, devices=40, max_iterations=30)
    assert "BnB (6 of 6 stopped, 6 unproved)" in legend(next(sweep_plots(summary, summary.rows, Choices(), [])))
    rows = stored_rows(tmp_path).pivot(index="realization", columns="method")
    least = 10 * np.log10(rows["objective", "sdr"] / rows["objective"].min(axis=1)).mean()
    most = 10 * np.log10(rows["objective", "sdr"] / rows["lower_bound"].max(axis=1)).mean()
    low, high = map(float, re.search(r"SDR is (\S+) to (\S+) dB", text := finding(summary)).groups())
    assert 0.9 * least <= low <= least and most <= high <= 1.1 * most and "proved on none of the 6 instances" in text


def test_the_gap_panel_is_logarithmic_and_follows_the_traces(tmp_path):
    summary = summary_of(tmp_path, methods=["bnb"], devices=20, trace=True)
    axes = next(convergence_plots(summary, summary.rows, Choices(), [])).figure.axes[-1]
    iterations, gaps = axes.lines[0].get_data()
    traces = pd.read_parquet(tmp_path / "traces").sort_values("iteration")
    assert axes.get_yscale() == "log" and gaps[5] > 100 * gaps[-1]
    for place in (5, -1):
        then = traces[traces["iteration"] <= iterations[place]].groupby("realization").last()
        assert gaps[place] == pytest.approx((then["objective"] / then["lower_bound"] - 1).mean())


@pytest.mark.parametrize(("low", "least", "most"), [(1e-9, 0.1, 0.1), (0.5, 0.3, 0.5)])
def test_a_band_does_not_squeeze_the_curves_on_a_logarithmic_axis(low, least, most):
    _, (axes,) = new_figure(1)
    axes.plot([0, 1, 2], [100, 1, np.nan])
    axes.fill_between([0, 1], [50, low], [150, 2])
    use_log_scale(axes)
    assert least <= axes.get_ylim()[0] <= most and axes.get_ylim()[1] >= 150 and axes.get_yscale() == "log"


def test_a_proved_optimum_has_no_excess_and_no_worst_case(tmp_path):
    summary = summary_of(tmp_path, methods=["bnb", "sca", "local-search", "sdr"], realizations=30)
    assert excess_db(tmp_path, "sca").min() < 0  # by rounding, which must not count against the search
    titles, cells = grid(summary)
    table = pd.DataFrame(cells, columns=titles).set_index("method")[["excess dB", "p95 dB", "worst dB", "worst at"]]
    assert list(table.loc["bnb"]) == ["0", "0", "0", "-"]
    assert table.loc["sdr", "worst at"] == str(excess_db(tmp_path, "sdr").idxmax()[1])


def test_a_loose_tolerance_hides_no_loss(tmp_path):
    loose = {"name": "loose", "method": "bnb", "tolerance": 0.9}
    summary = summary_of(tmp_path, methods=["bnb", loose], antennas=4, devices=40)
    assert summary.table["excess_db_mean"][1] == pytest.approx(excess_db(tmp_path, "loose").mean(), abs=1e-4)
    assert summary.table["excess_db_mean"][1] > 0.01
    assert re.search(r"to within 90 %\. On average, loose is \S+ dB above", finding(summary))


def test_a_loose_search_is_not_called_the_optimum(tmp_path):
    summary = summary_of(tmp_path, methods=["bnb"], tolerance=0.5)
    assert list(legend(next(sweep_plots(summary, summary.rows, Choices(), [])))) == ["BnB"]


def test_the_finding_says_when_a_mean_is_over_fewer_instances(tmp_path):
    summary_of(tmp_path, methods=["bnb", "sdr"], devices=[4, 12])
    text = finding(summary_of(tmp_path, methods=[column_sum], devices=4))
    assert re.search(r"column_sum is \S+ dB above [a-z ]+ \(run on only 6 of 12", text) and text.count("only") == 1


def test_a_search_that_never_had_a_bound_can_be_drawn(tmp_path):
    summary = summary_of(tmp_path, methods=["bnb"], devices=20, trace=True)
    (path,) = (tmp_path / "traces").iterdir()
    pd.read_parquet(path).assign(lower_bound=0.0, mse_lower_bound=0.0).to_parquet(path, index=False)
    figure = next(convergence_plots(summary, summary.rows, Choices(), [])).figure
    figure.savefig(tmp_path / "convergence.png")
    assert np.isfinite(figure.axes[0].lines[0].get_ydata()).all()


def test_the_page_opens_with_the_finding(tmp_path):
    summary = summary_of(tmp_path, methods={"bnb": "bnb", "<sum>": column_sum, "sdr": "sdr"}, devices=[8, 12])
    opening = html.unescape(re.search(r"</h1>\s*<p[^>]*>([^<]*)</p>", html_page(summary, [], [], []))[1])
    pattern = r"The optimum is proved on all 12 instances\. On average, SDR is (\S+) dB .* and <sum> is (\S+) dB"
    expected = [excess_db(tmp_path, method).mean() for method in ("sdr", "<sum>")]
    assert list(map(float, re.match(pattern, opening).groups())) == [float(f"{mean:.2g}") for mean in expected]


def fails_sometimes(H):
    return H[:, 0] if H[0, 0].real > 0 else 1 / 0


@pytest.mark.parametrize(
    "experiment, pattern",
    [
        ({"methods": ["bnb"], "realizations": 1}, r"one instance is proved\. No heuristic was run"),
        ({"methods": ["bnb", "sca"], "antennas": 1}, r"SCA reaches the optimum\.$"),
        (
            {"methods": ["local-search"]},
            r"^No exact method was run.* Local search is at an unknown distance from the optimum\.$",
        ),
        ({"methods": ["bnb", fails_sometimes]}, r"dB above the optimum \(but failed on [1-5] of 6 instances\)"),
        ({"methods": {"bnb": "bnb", "nan": lambda H: np.nan * H[:, 0]}}, "nan failed on every instance"),
        (
            {"methods": ["bnb", column_sum], "problem": ["power-control", "most-devices"], "mse_target": 0.5},
            r"under power control, column_sum is \S+ dB above .*; under most devices, .* devices short of",
        ),
        (
            {"methods": {"bnb": "bnb", "sca": "sca", **{f"m{k}": lambda H, k=k: H[:, k] for k in range(7)}}},
            r"On average, SCA .* and m\d is \S+ dB above it \(the table has all 8 methods\)\. These are means",
        ),
    ],
)
def test_the_finding_fits_the_run(tmp_path, experiment, pattern):
    assert re.search(pattern, text := finding(summary_of(tmp_path, snr_db=0, **experiment))), text
