"""The commands that read a result folder or a channel file: report, compare, verify, export and inspect."""

import re
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from aircomp._commands.options import FOLDER, NamedValues, by_name
from aircomp._text import printable, printable_message

if TYPE_CHECKING:
    from aircomp._reports.plot import Choices
    from aircomp._reports.summary import Summary

_MOST_LINES = 100


@click.command()
@click.argument("folders", type=FOLDER, metavar="DIR...", nargs=-1, required=True)
@click.option("--out", type=FOLDER, help="Where the report goes. Several folders need it.  [default: DIR]")
@click.option("--x", help="The parameter along x.  [default: the one with the most values, and each of your own]")
@click.option("--y", multiple=True, help="A column or metric. Repeat it for more panels.  [default: MSE and excess]")
@click.option("--methods", help="Those to draw, in order and with commas.  [default: all]")
@click.option("--label", multiple=True, metavar="METHOD=TEXT", help="A method's name in the legends. Can be repeated.")
@click.option(
    "--where",
    type=NamedValues(),
    multiple=True,
    callback=by_name,
    help="Hold a parameter fixed, as in antennas=4. Can be repeated.",
)
@click.option("--db", is_flag=True, help="Draw the dB of the means.")
@click.option(
    "--interval",
    type=click.Choice(["auto", "bands", "bars", "none"]),
    default="auto",
    help="How to draw the 95 % intervals.  [default: bands for up to four curves, and else bars]",
)
def report(folders: tuple[Path, ...], out: Path | None, label: tuple[str, ...], **options: Any) -> int:
    """Write figures, tables and an HTML page, of one folder or of several together.

    This works on a partial run too, and on one that is still going. The options choose what the figures show, and the
    tables have all rows.
    """
    from aircomp._reports.plot import Choices, checked_labels
    from aircomp._results.reading import result_folders

    labels = [re.fullmatch(r"(.(?:[^=[]|\[[^]]*\])*)=(.*)", one, re.DOTALL) for one in label]
    if None in labels:
        raise click.BadParameter("write it as METHOD=TEXT, as in design=Proposed", param_hint="--label")
    if out is None and len(folders) > 1:
        raise click.UsageError("a report of several folders needs a place: give --out DIR")
    options["where"] = options["where"] or {}
    choices = Choices(**options, labels=checked_labels({found[1]: found[2] for found in labels if found}))
    for sources, place in [(folders, out.expanduser())] if out else [([one], one) for one in result_folders(*folders)]:
        show_report(sources, place, choices)
    return 0


def show_report(folders: Sequence[Path], out: Path, choices: "Choices | None" = None) -> "Summary":
    from aircomp._reports.report import write_report
    from aircomp._reports.tables import text_table

    summary, place = write_report(folders, out, choices), printable(str(out))
    rows = f"Rows: {place}/results   " * (list(folders) == [out])
    click.echo(f"\n{text_table(summary)}\n{rows}Figures: {place}/figures   Page: {place}/report.html")
    return summary


@click.command()
@click.argument("folders", type=FOLDER, metavar="DIR...", nargs=-1, required=True)
@click.argument("a")
@click.argument("b")
@click.option("--y", help="A column or metric to compare.  [default: the objective, in dB or in devices]")
@click.option(
    "--maximize/--minimize",
    default=None,
    help="Whether more of --y is a win.  [default: for served and the lower bounds]",
)
def compare(folders: tuple[Path, ...], a: str, b: str, y: str | None, maximize: bool | None) -> int:
    """Compare method A with method B on the same channels.

    For each point: the mean of A − B with its 95 % interval, and how often A is better (wins), the same, or worse.
    """
    from aircomp._reports import comparison
    from aircomp._reports.summary import NOMINAL_MEANING, is_nominal, read_rows
    from aircomp._reports.tables import comparison_table
    from aircomp._results.joining import Folders

    joined = Folders(folders)
    rows = read_rows(joined, [y] if y else [])
    joined.check_nothing_is_left_out()
    table = comparison.compare(rows, a, b, y, maximize)
    click.echo(comparison_table(table))
    quantity = y or "the objective" + " (the devices left out)" * bool((table["unit"] == "devices").any())
    click.echo(printable(f"The difference is the mean of {a} minus {b}, in {quantity}."))
    click.echo(printable(f"A win is an instance on which {a} is {table['better'][0]}."))
    if table["db_of_means"].notna().any():
        click.echo("In dB, the difference is the mean of the dB. Figures show the dB of the means, which is beside it.")
    has_nominal = any(is_nominal(joined.manifest, point) for point in joined.points)
    for note in joined.notes + [NOMINAL_MEANING] * has_nominal:
        click.echo(f"Note: {printable(note)}")
    return 0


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
