"""The `aircomp` command."""

import atexit
import gc
import io
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from aircomp._commands.computing import reproduce, solve, sweep
from aircomp._commands.reading import compare, export, inspect, report, verify
from aircomp._errors import InputError, RunError
from aircomp._text import printable_message
from aircomp._version import __version__

__all__ = ["main"]


@click.group(
    commands=[reproduce, sweep, solve, inspect, report, compare, verify, export],
    context_settings={"max_content_width": 110},
)
@click.help_option("-h", "--help")
@click.version_option(__version__, prog_name="aircomp")
def _aircomp() -> None:
    """Certified optimal receive beamforming for over-the-air computation.

    Exit status: 0 done, 1 failed rows or a failed check, 2 bad input, 130 interrupted.
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command line, by default this process's, and exit with its status."""
    if arguments is None:  # the process is ours. Searching the libraries for garbage took a fifth of a small job
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    # On Windows a pipe or a file gets a code page that lacks most scripts, and some of our signs.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _aircomp.main(arguments, prog_name="aircomp", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        status = 2
    except (InputError, RunError, OSError) as error:
        print(f"aircomp: error: {printable_message(str(error))}", file=sys.stderr)
        status = 2 if isinstance(error, InputError) else 1
    except (click.Abort, KeyboardInterrupt):
        print("aircomp: interrupted. Finished rows are saved, and the same command resumes", file=sys.stderr)
        status = 130
    sys.exit(status)
