"""Write the figures, tables and page of one folder or of several."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import matplotlib.style

from aircomp._errors import InputError
from aircomp._reports.convergence_plots import convergence_plots
from aircomp._reports.method_plots import method_plots
from aircomp._reports.page import Picture, figures_of, html_page
from aircomp._reports.plot import Choices
from aircomp._reports.rows import Rows
from aircomp._reports.style import SETTINGS, Plot
from aircomp._reports.summary import Summary, summarise
from aircomp._reports.sweep_plots import sweep_plots
from aircomp._reports.tables import csv_table, latex_table
from aircomp._results import manifest
from aircomp._results.export import csv_bytes
from aircomp._results.files import InUse, atomic_file
from aircomp._results.folder import make_writable
from aircomp._text import unused_name

_LONGEST_STEM_BYTES = 200
_PAGE = "report.html"


def write_report(folders: Sequence[Path], out: Path, choices: Choices | None = None) -> Summary:
    choices = choices or Choices()
    summary = summarise(*folders, columns=[*filter(None, [choices.x]), *choices.y, *choices.where])
    rows = choices.chosen(summary.rows)
    _check_place(out, summary)
    notes, pictures, contents = summary.notes, list[Picture](), dict[str, bytes]()
    with matplotlib.style.context(["default", SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        for plot in _plots(summary, rows, choices, notes):
            png, pdf = io.BytesIO(), io.BytesIO()
            plot.figure.savefig(png, format="png")
            plot.figure.set_layout_engine("none")  # laying it out again for the PDF would double the time
            plot.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            stem = _file_stem(plot.name, [picture.stem for picture in pictures])
            pictures.append(Picture(stem, plot.caption, png.getvalue()))
            files = {"png": png.getvalue(), "pdf": pdf.getvalue(), "csv": csv_bytes(plot.numbers, null="nan")}
            contents |= {f"figures/{stem}.{suffix}": content for suffix, content in files.items()}
    make_writable(out)
    contents["summary.csv"] = csv_table(summary)
    contents["summary.tex"] = latex_table(summary).encode()
    # Figures that the user chose are the user's. Of the usual ones, those that these rows no longer give are removed.
    earlier, stems = set(figures_of(out / _PAGE) or ()), {picture.stem for picture in pictures}
    if is_usual := choices == Choices():
        _remove_figures(out, earlier - stems)
    contents[_PAGE] = html_page(summary, pictures, notes, sorted(stems if is_usual else earlier - stems)).encode()
    for name, content in contents.items():
        try:
            with atomic_file(out / name) as file:
                file.write(content)
        except InUse:
            notes.append(f"{name} is out of date, as another program has it open. Close it, and run aircomp report")
    return summary


def _plots(summary: Summary, rows: Rows, choices: Choices, notes: list[str]) -> Iterator[Plot]:
    for plots in sweep_plots, convergence_plots, method_plots:
        yield from plots(summary, rows, choices, notes)


def _check_place(out: Path, summary: Summary) -> None:
    """Neither another folder's report nor files that are not a report's are written over."""
    place, sources = out.resolve(), [folder.path.resolve() for folder in summary.folders.all]
    if sources == [place]:
        return
    if (place / manifest.NAME).exists():
        raise InputError(f"{out} holds results, and its report must be of those alone. Choose another --out")
    if any(
        one.name in ("results", "traces") and (one.parent / manifest.NAME).exists() for one in (place, *place.parents)
    ):
        raise InputError(f"{out} lies where only Parquet files may be. Choose another --out")
    taken = [name for name in (_PAGE, "summary.csv", "summary.tex", "figures") if (out / name).exists()]
    if taken and figures_of(out / _PAGE) is None:
        raise InputError(f"{out} already has {taken[0]!r}, which may be other work. Choose another --out")


def _file_stem(name: str, taken: list[str]) -> str:
    """Users' parameters and metrics may have names that are long, unfit for a path, or different only in case."""
    stem = re.sub(r"[^\w+-]", "_", name).encode()[:_LONGEST_STEM_BYTES].decode(errors="ignore")
    return stem + unused_name(stem.casefold(), {one.casefold() for one in taken}).removeprefix(stem.casefold())


def _remove_figures(out: Path, stems: set[str]) -> None:
    for path in (out / "figures").glob("*"):
        if path.stem in stems and path.suffix in (".png", ".pdf", ".csv"):
            with contextlib.suppress(OSError):
                path.unlink()
