"""Write a folder's figures, tables and page."""

import io
import itertools
import warnings
from pathlib import Path

import matplotlib.style

from aircomp._reports.convergence_plots import convergence_plots
from aircomp._reports.method_plots import method_plots
from aircomp._reports.page import html_page
from aircomp._reports.style import SETTINGS
from aircomp._reports.summary import Summary, summarise
from aircomp._reports.sweep_plots import sweep_plots
from aircomp._reports.tables import csv_table, latex_table
from aircomp._results.files import atomic_file, write_text


def write_report(folder: Path) -> Summary:
    summary = summarise(folder)
    notes, pictures = summary.notes, []
    with matplotlib.style.context(["default", SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        plots = itertools.chain(convergence_plots(summary, notes), sweep_plots(summary, notes), method_plots(summary))
        for plot in plots:
            png = io.BytesIO()
            plot.figure.savefig(png, format="png")
            plot.figure.set_layout_engine("none")  # laying it out again for the PDF would double the time
            pictures.append((plot.caption, png.getvalue()))
            with atomic_file(folder / "figures" / f"{plot.name}.png") as file:
                file.write(png.getvalue())
            with atomic_file(folder / "figures" / f"{plot.name}.pdf") as file:
                plot.figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    with atomic_file(folder / "summary.csv") as file:
        file.write(csv_table(summary))
    write_text(folder / "summary.tex", latex_table(summary))
    write_text(folder / "report.html", html_page(summary, pictures, notes))
    return summary
