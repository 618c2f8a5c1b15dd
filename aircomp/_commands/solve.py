from pathlib import Path
from typing import Any

import click

from aircomp._commands.options import given, method_options, parameter_options, run_options
from aircomp._commands.running import Request


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--variable", help="Which array, if the file has several. A,B joins a real and an imaginary part.")
@click.option("--axes", help="Their order, such as antennas,devices,realizations.  [default: antennas,devices]")
@click.option("--realizations", type=int, help="Use only the first so many.  [default: all]")
@method_options
@run_options
@parameter_options("power_dbm", "noise_dbm")
def solve(file: Path, variable: str | None, axes: str | None, **options: Any) -> int:
    """Run methods on the channels in a file.

    FILE is .npy, .npz, .mat, HDF5 or CSV, and holds one matrix or a stack.
    """
    from aircomp._channel_files.loader import read_channels
    from aircomp._experiments.definition import define
    from aircomp._runner.progress import note

    request = Request.taken_from(options, file.stem)
    reading = read_channels(file, variable, axes)
    note(reading.account)
    origin = {"file": file.name, "variable": reading.variable, "axes": axes}
    return request.carry_out({request.out: define(given(options), channels=reading.channels, origin=origin)})
