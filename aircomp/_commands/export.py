from pathlib import Path

import click

from aircomp._commands.options import FOLDER
from aircomp._text import printable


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
