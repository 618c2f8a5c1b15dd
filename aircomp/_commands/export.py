from pathlib import Path

import click

from aircomp._commands.options import FOLDER
from aircomp._text import printable


@click.command()
@click.argument("folder", type=FOLDER, metavar="DIR")
@click.argument("file", type=click.Path(path_type=Path))
def export(folder: Path, file: Path) -> int:
    """Write a folder's rows and beamformers to .mat or .csv."""
    from aircomp._results import export as exports

    click.echo(printable(f"Wrote {exports.export(folder, file)} rows to {file}"))
    return 0
