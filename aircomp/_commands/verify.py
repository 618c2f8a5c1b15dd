from pathlib import Path

import click

from aircomp._commands.options import FOLDER
from aircomp._text import printable

_MOST_LINES = 100


@click.command()
@click.argument("folder", type=FOLDER, metavar="DIR")
@click.option(
    "--sample",
    type=click.IntRange(0),
    default=10,
    show_default=True,
    help="Instances of each folder that are proved afresh, solved again through CVXPY/SCS, and simulated.",
)
def verify(folder: Path, sample: int) -> int:
    """Check every row of a folder against its channels."""
    from aircomp._results.reading import result_folders
    from aircomp._verification.folder import Verification

    status = 0
    for one in result_folders(folder):
        verification, faults = Verification(one, sample), 0
        for faults, fault in enumerate(verification.faults(), 1):
            if faults <= _MOST_LINES:
                click.echo(printable(f"FAILED {one}: {fault}"))
        checked = ", ".join(f"{count} {what}" for what, count in verification.counts.items()) or "no rows"
        shown = f", the first {_MOST_LINES} shown" * (faults > _MOST_LINES)
        click.echo(printable(f"{one}: {f'{faults} checks failed{shown}' if faults else 'passed'} ({checked})"))
        status |= faults > 0
    return status
