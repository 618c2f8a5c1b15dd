from pathlib import Path
from typing import Any

import click

from aircomp._commands.options import given, method_options, parameter_options, problem_options, run_options
from aircomp._commands.running import Request
from aircomp._model.scenario import PARAMETERS


@click.command()
@click.argument("experiment", type=click.Path(path_type=Path), required=False)
@click.option("--realizations", type=int, help="Channel draws for each point.  [default: 500]")
@method_options
@run_options
@click.option("--channel-model", help="paper, rayleigh, FILE.py:FUNCTION or MODULE:FUNCTION.  [default: paper]")
@problem_options
@parameter_options(*(name for name in PARAMETERS if name not in ("power_dbm", "noise_dbm")))
def sweep(experiment: Path | None, **options: Any) -> int:
    """Run methods on random channels, over any parameters.

    Each parameter takes one value, a list such as 4,8,12, or a range such as 4:4:12 (first:step:last). Every
    combination is a point. EXPERIMENT is a TOML file with the same settings; options override it.
    """
    from aircomp._experiments.definition import define
    from aircomp._experiments.experiment_file import read_experiment_file

    request = Request.taken_from(options, experiment.stem if experiment else "sweep")
    from_file, arguments = read_experiment_file(experiment) if experiment else {}, given(options)
    if arguments.keys() & (noise := {"noise_dbm", "snr_db"}):  # either option overrides either key
        from_file = {key: value for key, value in from_file.items() if key not in noise}
    bases = dict.fromkeys(from_file.keys() - arguments.keys(), experiment.parent) if experiment else {}
    return request.carry_out({request.out: define(from_file | arguments, bases, folder=request.out)})
