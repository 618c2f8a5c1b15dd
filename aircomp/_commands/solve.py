from pathlib import Path
from typing import Any

import click

from aircomp._commands.options import given, method_options, problem_options, run_options
from aircomp._commands.running import Request


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--variable", help="Which array, if the file has several. A,B joins a real and an imaginary part.")
@click.option("--axes", help="Their order, such as antennas,devices,realizations.  [default: antennas,devices]")
@click.option("--realizations", type=int, help="Use only the first so many.  [default: all]")
@method_options
@run_options
@problem_options
def solve(file: Path, variable: str | None, axes: str | None, **options: Any) -> int:
    """Run methods on the channels in a file.

    FILE is .npy, .npz, .mat, HDF5 or CSV, and holds one matrix or a stack.
    """
    from aircomp._channel_files.device_variables import DeviceVariable
    from aircomp._channel_files.loader import read_channels
    from aircomp._experiments.definition import allows_blocked, define
    from aircomp._runner.progress import note
    from aircomp._user_code.finding import is_function

    request = Request.taken_from(options, file.stem)
    beside = {
        key: DeviceVariable.parse(options[key])
        for key in ("weights", "power_dbm")
        if isinstance(options[key], str) and not is_function(options[key])
    }
    reading = read_channels(
        file, variable, axes, allows_blocked(options["problem"]), [one.name for one in beside.values()]
    )
    note(reading.account)
    for key, other in beside.items():
        values, account = other.read(file, reading)
        options[key] = [values]
        note(f"read {key} from variable {other.name} as {account}")
    origin = {"file": file.name, "variable": reading.variable, "axes": axes}
    return request.carry_out({request.out: define(given(options), channels=reading.channels, origin=origin)})
