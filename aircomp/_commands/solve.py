from pathlib import Path
from typing import Any

import click

from aircomp._commands.options import given, method_options, problem_options, run_options
from aircomp._commands.running import Request


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--variable",
    help="Which array: a name, a path such as 'h{devices}' or 'sim(realizations).H', or a list.",
)
@click.option(
    "--axes",
    help="Their order, from antennas, devices, realizations and complex.  [default: antennas,devices]",
)
@click.option("--devices", type=int, help="Cut a pool of users into consecutive groups of so many.")
@click.option("--skip-blocked", is_flag=True, help="Leave out the realizations in which a device has no channel.")
@click.option("--realizations", type=int, help="Use only the first so many.  [default: all]")
@method_options
@run_options
@problem_options
def solve(file: Path, **options: Any) -> int:
    """Run methods on the channels in a file.

    FILE is .npy, .npz, .mat (MATLAB's or Octave's), HDF5 or CSV. `aircomp inspect FILE` shows what it holds.
    """
    from aircomp._channel_files.device_variables import read_device_variable
    from aircomp._channel_files.loader import read_channels
    from aircomp._channel_files.values import Call
    from aircomp._channel_files.variable_path import without_subscripts
    from aircomp._experiments.definition import allows_blocked, define
    from aircomp._runner.progress import note
    from aircomp._user_code.finding import is_function

    request, call = Request.taken_from(options, file.stem), Call(*map(options.pop, Call._fields))
    beside = {
        key: options[key]
        for key in ("weights", "power_dbm")
        if isinstance(options[key], str) and not is_function(without_subscripts(options[key]))
    }
    others = [without_subscripts(name) for name in beside.values()]
    reading = read_channels(file, call, allows_blocked(options["problem"]), others)
    note(reading.account)
    for key, name in beside.items():
        values, account = read_device_variable(file, name, reading)
        options[key] = [values]
        note(f"read {key} from variable {name} as {account}")
    origin = {"file": file.name, "variable": reading.variable, "axes": call.axes}
    experiment = define(given(options), channels=reading.channels, origin=origin, folder=request.out)
    return request.carry_out({request.out: experiment})
