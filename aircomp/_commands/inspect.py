from pathlib import Path

import click

from aircomp._text import printable_message


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
def inspect(file: Path) -> int:
    """List what a channel file holds, and how to solve it."""
    from aircomp._channel_files.inspection import inspection

    click.echo("\n\n".join(map(printable_message, inspection(file))))
    return 0
