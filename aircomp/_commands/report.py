from pathlib import Path
from typing import TYPE_CHECKING

import click

from aircomp._commands.options import FOLDER
from aircomp._text import printable

if TYPE_CHECKING:
    from aircomp._reports.summary import Summary


@click.command()
@click.argument("folder", type=FOLDER, metavar="DIR")
def report(folder: Path) -> int:
    """Write a folder's figures, tables and HTML page.

    This works on a partial run too, and on one that is still going.
    """
    from aircomp._results.reading import result_folders

    for one in result_folders(folder):
        show_report(one)
    return 0


def show_report(folder: Path) -> "Summary":
    from aircomp._reports.report import write_report
    from aircomp._reports.tables import text_table

    summary, place = write_report(folder), printable(str(folder))
    click.echo(f"\n{text_table(summary)}\nRows: {place}/results   Figures: {place}/figures   Page: {place}/report.html")
    return summary
