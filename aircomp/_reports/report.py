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
from aircomp._results.files import InUse, atomic_file
from aircomp._text import unused_name

_LONGEST_STEM_BYTES = 200


def _file_stem(name: str, taken: list[str]) -> str:
    """Names hold those of users' parameters, which may be long, or differ only in a case that the disk ignores."""
    stem, folded = name.encode()[:_LONGEST_STEM_BYTES].decode(errors="ignore"), {one.casefold() for one in taken}
    return stem + unused_name(stem.casefold(), folded).removeprefix(stem.casefold())


def write_report(folder: Path) -> Summary:
    summary = summarise(folder)
    notes, pictures, contents = summary.notes, [], dict[str, bytes]()
    stems: list[str] = []
    with matplotlib.style.context(["default", SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        plots = itertools.chain(convergence_plots(summary, notes), sweep_plots(summary, notes), method_plots(summary))
        for plot in plots:
            png, pdf = io.BytesIO(), io.BytesIO()
            plot.figure.savefig(png, format="png")
            plot.figure.set_layout_engine("none")  # laying it out again for the PDF would double the time
            pictures.append((plot.caption, png.getvalue()))
            plot.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            stems.append(stem := _file_stem(plot.name, stems))
            contents |= {f"figures/{stem}.png": png.getvalue(), f"figures/{stem}.pdf": pdf.getvalue()}
    contents["summary.csv"] = csv_table(summary)
    contents["summary.tex"] = latex_table(summary).encode()
    contents["report.html"] = html_page(summary, pictures, notes).encode()
    for name, content in contents.items():
        try:
            with atomic_file(folder / name) as file:
                file.write(content)
        except InUse:
            notes.append(f"{name} is out of date, as another program has it open. Close it, and run aircomp report")
    return summary
