import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import stored_rows

from aircomp._reports.summary import summarise
from aircomp._reports.tables import text_table


@pytest.fixture(scope="module")
def reported(finished_sweep, tmp_path_factory):
    from aircomp._reports.report import write_report

    folder = shutil.copytree(finished_sweep, tmp_path_factory.mktemp("report") / "out")
    write_report([folder], folder)
    return folder


def test_the_statistics_follow_from_the_rows(reported):
    mse = stored_rows(reported).query("devices == 12").pivot(index="realization", columns="method", values="mse")
    excess = 10 * np.log10(mse["=1+1"] / mse["bnb"])
    summary = pd.read_csv(reported / "summary.csv").query("devices == 12").set_index("method")
    line = summary.loc["'=1+1"]
    assert (line["mse_low"], line["mse_high"]) == pytest.approx(stats.ttest_1samp(mse["=1+1"], 0).confidence_interval())
    expected = [excess.mean(), np.percentile(excess, 95), excess.max(), excess.idxmax(), 0]
    columns = ["excess_db_mean", "excess_db_p95", "excess_db_worst", "worst_realization", "optimal_share"]
    assert list(line[columns]) == pytest.approx(expected, abs=1e-4)
    assert summary.loc["bnb", "optimal_share"] == 1


def test_names_stay_text_on_a_page_that_needs_no_other_file(reported):
    tags, texts, sources = set(), set(), []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)
            sources.extend(value for name, value in attributes if name in ("src", "href"))

        def handle_data(self, data):
            texts.add(data)

    Reader().feed((reported / "report.html").read_text("utf-8"))
    assert {"<b>a_b&c%", "=1+1"} <= texts and not tags & {"b", "script", "link"}
    assert len(sources) == 3 and all(source.startswith("data:image/png") for source in sources)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_table_compiles(reported, tmp_path):
    assert r"\textless{}b\textgreater{}a\_b\&c\%" in (reported / "summary.tex").read_text("utf-8")
    shutil.copy(reported / "summary.tex", tmp_path)
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{summary}\end{document}")
    latex = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, input="", capture_output=True, text=True
    )
    assert latex.returncode == 0, latex.stdout


@pytest.mark.parametrize("name", ["mse_vs_devices", "excess_distribution", "quality_vs_time"])
def test_figures_are_one_column_wide_with_embedded_truetype(reported, name):
    pdf = (reported / f"figures/{name}.pdf").read_bytes()
    assert b"/Type3" not in pdf and b"/FontFile2" in pdf
    assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf)


def test_failed_unproved_and_missing_rows_are_declared(folder, rewrite):
    def spoil(rows):
        rows.loc[(rows["method"] == "bnb") & (rows["realization"] < 5), "status"] = "time_limit"
        rows.loc[(rows["method"] == "=1+1") & (rows["realization"] == 7), ["status", "mse"]] = "error", np.nan
        return rows[(rows["method"] != "<b>a_b&c%") | (rows["devices"] == 3)]

    rewrite(spoil)
    summary = summarise(folder)
    text = text_table(summary)
    assert "bnb: 10 of 40 rows are not proved" in text and "=1+1: 2 of 40 rows failed" in text
    assert "20 of 40 rows are missing" in text and "only 28 of 38 rows have a proved optimum" in text
    assert list(summary.table.query("method == 'bnb'")["optimal_share"]) == [0.75, 0.75]


@pytest.mark.parametrize(
    "kept, note",
    [("method != 'bnb'", "the excess range is over all rows"), ("realization < 0", "40 of 40 rows are missing")],
)
@pytest.mark.figures
def test_partial_runs_are_reported(folder, rewrite, command, kept, note):
    rewrite(lambda rows: rows.query(kept))
    status, output, _ = command("report", folder)
    assert status == 0 and note in output and note in (folder / "report.html").read_text("utf-8")


@pytest.mark.unrendered_figures
def test_a_run_without_bnb_says_so(tmp_path, command, simulated_pool):
    status, output, _ = command(
        "sweep", "--methods=sca", "--rician-factor=0,inf", "--realizations=1", "--out", tmp_path
    )
    assert status == 0 and "bnb was not run" in output
    assert pd.read_csv(tmp_path / "summary.csv")["excess_db_mean"].isna().all()
