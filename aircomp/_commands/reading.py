"""The commands that read a result folder or a channel file: report, verify, export and inspect."""

import secrets
from pathlib import Path
from typing import TYPE_CHECKING

import click

from aircomp._commands.options import FOLDER
from aircomp._text import printable, printable_message

if TYPE_CHECKING:
    from aircomp._reports.summary import Summary

_MOST_LINES = 100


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


@click.command()
@click.argument("folder", type=FOLDER, metavar="DIR")
@click.option(
    "--sample",
    type=click.IntRange(0),
    default=10,
    show_default=True,
    help="Instances of each folder that are proved afresh, solved again through CVXPY/SCS, and simulated.",
)
@click.option(
    "--seed", type=click.IntRange(0), help="Repeat a sample. By default a new one is drawn, and its seed shown."
)
def verify(folder: Path, sample: int, seed: int | None) -> int:
    """Check every row of a folder against its channels, its proofs, and summary.csv against the rows."""
    from aircomp._results.reading import result_folders
    from aircomp._verification.folder import Verification

    status, seed = 0, secrets.randbelow(2**32) if seed is None else seed
    if sample:
        click.echo(f"The sample is drawn with --seed {seed}")
    for one in result_folders(folder):
        verification, faults = Verification(one, sample, seed), 0
        for faults, fault in enumerate(verification.faults(), 1):
            if faults <= _MOST_LINES:
                click.echo(printable(f"FAILED {one}: {fault}"))
        checked = ", ".join(f"{count} {what}" for what, count in verification.counts.items()) or "no rows"
        shown = f", the first {_MOST_LINES} shown" * (faults > _MOST_LINES)
        click.echo(printable(f"{one}: {f'{faults} checks failed{shown}' if faults else 'passed'} ({checked})"))
        status |= faults > 0
    return status


@click.command()
@click.argument("folder", type=FOLDER, metavar="DIR")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--channels", is_flag=True, help="Write the channels instead, for a method that runs elsewhere.")
def export(folder: Path, file: Path, channels: bool) -> int:
    """Write a folder's rows and beamformers to .mat or .csv, or its channels to .mat, .npy or .npz."""
    from aircomp._experiments.channel_export import export_channels
    from aircomp._results import export as exports

    lines = export_channels(folder, file) if channels else [f"Wrote {exports.export(folder, file)} rows to {file}"]
    click.echo("\n".join(map(printable, lines)))
    return 0


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
def inspect(file: Path) -> int:
    """List what a channel file holds, and how to solve it."""
    from aircomp._channel_files.inspection import inspection

    click.echo("\n\n".join(map(printable_message, inspection(file))))
    return 0
