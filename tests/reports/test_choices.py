"""`aircomp report` with options and several folders, and the files beside each figure."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from support import contents, run

import aircomp
from aircomp._reports.plot import Choices
from aircomp._reports.report import _plots
from aircomp._reports.summary import summarise

pytestmark = [pytest.mark.usefixtures("simulated_pool", "in_tmp_path"), pytest.mark.unrendered_figures]
SMALL = {"channel_model": "rayleigh", "antennas": [2, 3], "devices": [4, 6, 8], "realizations": 4, "progress": False}


def design(H, mix=1):
    return {"beamformer": H[:, 0] + mix * H[:, 1], "history": [1.0], "metrics": {"../a b": H[0, 0].real}}


def figures(folder):
    return {path.stem for path in Path(folder, "figures").iterdir()}


def test_several_folders_with_the_choices_of_plot(command):
    aircomp.sweep(**SMALL, methods="bnb,sdr", out="a")
    aircomp.sweep(**SMALL, methods=[design], parameters={"mix": [1, -2]}, out="b")
    before = contents(Path("a")) | contents(Path("b"))
    options = "--x=antennas", "--where=devices=6", "--methods=design[mix=-2],sdr", "--label=design[mix=-2]=A, b", "--db"
    assert command("report", "a", "b", "--out=paper", *options)[0] == 0
    assert contents(Path("a")) | contents(Path("b")) == before
    table, rows = pd.read_csv("paper/figures/mse_vs_antennas_devices_6.csv"), aircomp.load_results("a", "b")
    chosen = {"methods": ["design[mix=-2]", "sdr"], "where": {"devices": 6}}
    for column, y in ("mse_db", "mse"), ("excess_db", "excess_db"):
        lines = aircomp.plot(rows, "antennas", y, db=y == "mse", **chosen).lines
        for name, line in zip(("design_mix_m2", "sdr"), lines, strict=True):
            np.testing.assert_allclose(table[["antennas", f"{name}_{column}"]], line.get_xydata())
    assert "Only rows with devices=6." in Path("paper/report.html").read_text("utf-8")
    assert not table.filter(like="bnb").size and len(pd.read_csv("paper/summary.csv")) == 24


def test_every_figure_has_its_numbers_and_no_caption_but_says_what_it_lacks():
    aircomp.sweep(
        **SMALL | {"antennas": [2, 5], "devices": [4, 30]},
        methods=["bnb", design],
        max_iterations=30,
        trace=True,
        out="a",
    )
    summary = summarise(Path("a"))
    plots = list(_plots(summary, summary.rows, Choices(labels={"design": "Proposed"}), []))
    labels = [plot.figure.legends[0].get_texts()[1].get_text() for plot in plots]
    assert len(plots) == 8 and all(re.fullmatch(r"Proposed( \(\d+ of \d+ unproved\))?", label) for label in labels)
    assert sum("unproved" in label for label in labels) >= 3
    for plot in plots:
        texts = [text.get_text() for text in plot.figure.findobj(Text) if "$" not in text.get_text()]
        assert max(len(line) for text in texts for line in text.splitlines()) < 65
        numbers = [plot.numbers[name].dropna().to_numpy() for name in plot.numbers]
        for line in (line for axes in plot.figure.axes for line in axes.lines if line.get_label()[0] != "_"):
            drawn = np.sort(line.get_ydata()[np.isfinite(line.get_ydata())])
            assert any(np.array_equal(np.sort(column), drawn) for column in numbers), (plot.name, line)


def test_pgfplots_and_matlab_can_read_the_numbers(command):
    aircomp.sweep(**SMALL, methods={"2 ρ, x": design, "2 ρ x": "sdr"}, parameters={"mix": [0.5, 2]}, out="a")
    assert command("report", "a", "--x=mix", "--y=../a b", "--y=seconds", "--where=antennas=2")[0] == 0
    paths = list(Path("a/figures").glob("*.csv"))
    assert {path.stem for path in paths} == figures("a") and "___a_b_seconds_vs_mix_antennas_2_devices_4" in figures(
        "a"
    )
    for path in paths:
        titles, *lines = (line.split(",") for line in path.read_text("ascii").splitlines())
        assert len(set(titles)) == len(titles) and all(re.fullmatch(r"[A-Za-z]\w{,62}", title) for title in titles)
        assert np.array(lines, float).shape == (len(lines), len(titles))
    if not shutil.which("octave"):
        pytest.skip("needs Octave")
    code = "disp(csvread('a/figures/___a_b_seconds_vs_mix_antennas_2_devices_4.csv', 1, 0)(:, 1)')"
    assert list(
        map(float, run("octave", "--no-gui", "--no-init-file", "--no-history", "--eval", code).split()[-2:])
    ) == [0.5, 2]


def test_usual_figures_that_are_no_longer_drawn_are_removed_and_no_others(command):
    aircomp.sweep(**SMALL | {"antennas": 2}, methods="sdr", out="a")
    assert command("report", "a")[0] == command("report", "a", "--y=seconds")[0] == 0
    Path("a/figures/mine.pdf").touch()
    before = figures("a")
    aircomp.sweep(**SMALL, methods="sdr", out="a")
    assert before - figures("a") == {"mse_vs_devices"} and {"seconds_vs_devices", "mine"} < figures("a")


def test_the_lower_end_of_a_range_does_not_pass_for_the_excess(command):
    aircomp.sweep(**SMALL | {"antennas": 2}, methods="local-search", out="a")
    assert command("report", "a")[0] == 0
    table = pd.read_csv("a/figures/mse_vs_devices.csv").filter(like="excess")
    assert list(table) == ["local_search_excess_db"] and table.isna().all(axis=None)


def test_points_that_differ_by_rounding_are_two_curves(command):
    for level in {"noise_dbm": -100.1}, {"snr_db": 123.4}:
        aircomp.sweep(**SMALL | {"antennas": 2}, **level, power_dbm=23.3, methods="sdr", out="a")
    assert command("report", "a")[0] == 0
    assert {"sdr_point_1_mse", "sdr_point_2_mse"} < set(pd.read_csv("a/figures/mse_vs_devices.csv"))


def test_a_figure_with_too_many_curves_is_left_out_alone(command):
    own = {
        "channel_model": lambda rng, word: rng.normal(size=(2, 4)),
        "parameters": {"word": list(map(str, range(31)))},
    }
    aircomp.sweep(**own, antennas=2, devices=4, realizations=1, methods="sdr", out="a")
    status, output, _ = command("report", "a")
    assert status == 0 and "mse was not drawn: word would make 31 curves" in output and figures("a") == {"mse_vs_word"}


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["a", "b"], "give --out"),
        (["a", "b", "--out=a"], "a holds results"),
        (["a", "--out=b"], "b holds results"),
        (["a", "--out=a/results/here"], "only Parquet files"),
        (["a", "--out=work"], "'summary.csv', which may be other work"),
        (["a", "--out=new", "--x=device"], "Did you mean 'devices'"),
        (["a", "--out=new", "--y=status"], "unknown column of numbers"),
        (["a", "--out=new", "--where=devices=5"], "no row has devices = 5"),
        (["a", "--out=new", "--methods=sca"], "unknown method 'sca'"),
        (["a", "--out=new", "--label=sdr"], "METHOD=TEXT"),
        (["a", "--out=new", "--label=sca=S"], "unknown method 'sca'"),
        (["a", "--out=new", "--y=nodes", "--db"], "no value in dB"),
    ],
)
def test_a_refused_report_writes_nothing(command, arguments, message):
    for name in "ab":
        aircomp.sweep(**SMALL | {"realizations": 1}, methods="sdr", out=name)
    Path("work").mkdir()
    Path("work/summary.csv").write_text("mine")
    before = contents(Path())
    status, _, errors = command("report", *arguments)
    assert status == 2 and message in errors and contents(Path()) == before and not Path("new").exists()
