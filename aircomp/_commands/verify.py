import secrets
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
