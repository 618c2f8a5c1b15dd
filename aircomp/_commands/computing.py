"""The commands that compute: reproduce, sweep and solve."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from aircomp._commands.options import Values, given, method_options, parameter_options, problem_options, run_options
from aircomp._commands.reading import show_report
from aircomp._model.scenario import SCENARIO_NUMBERS
from aircomp._problems.problem import PER_DEVICE
from aircomp._runner.placement import Placement
from aircomp._runner.ray.submission import how_to_fetch, lasting_folder
from aircomp._text import printable

if TYPE_CHECKING:
    from aircomp._experiments.experiment import Experiment

# The paper's three experiments. It states no ranges, so these are ours.
STUDIES: dict[str, dict[str, Any]] = {
    "convergence": {"antennas": 4, "devices": 8, "methods": ("bnb-paper", "bnb"), "trace": True},
    "antennas": {"antennas": range(2, 21, 2), "devices": 10},
    "devices": {"antennas": 10, "devices": range(5, 51, 5)},
}


@dataclass(frozen=True)
class Request:
    out: Path
    address: str | None
    placement: Placement
    retry: bool
    ray: bool
    in_process: bool

    @classmethod
    def taken_from(cls, options: dict[str, Any], default_name: str) -> "Request":
        """Removes the options on how to run, and leaves those on what to compute."""
        out = lasting_folder((options.pop("out") or Path("results", default_name)).expanduser())
        placement = Placement(options.pop("workers"), options.pop("actors"))
        return cls(
            out, options.pop("address"), placement, options.pop("retry"), options.pop("ray"), options.pop("in_process")
        )

    def carry_out(self, experiments: "dict[Path, Experiment]") -> int:
        """Returns the exit status."""
        from aircomp._runner.run import RunOptions, run

        run(experiments, RunOptions(self.address, self.placement, self.retry, ray=self.ray, in_process=self.in_process))
        failed = 0
        for folder, experiment in experiments.items():
            table = show_report([folder], folder).table
            asked = table["method"].isin([method.name for method in experiment.methods])
            failed += table.loc[asked & table["point"].isin([point.id for point in experiment.points]), "failed"].sum()
        if failed:
            click.echo(f"{failed} rows failed. Their `error` column says why, and --retry computes them again.")
        if advice := how_to_fetch(self.out):
            click.echo(printable(advice))
        return int(failed > 0)


@click.command()
@click.option("--realizations", type=int, help="Channel draws for each point.  [default: 500]")
@run_options
def reproduce(**options: Any) -> int:
    """Run the paper's three experiments.

    They go to DIR/convergence, DIR/antennas and DIR/devices.
    """
    from aircomp._experiments.definition import define

    request = Request.taken_from(options, "paper")
    return request.carry_out({request.out / name: define(study | given(options)) for name, study in STUDIES.items()})


@click.command()
@click.argument("experiment", type=click.Path(path_type=Path), required=False)
@click.option("--realizations", type=int, help="Channel draws for each point.  [default: 500]")
@method_options
@run_options
@click.option(
    "--channel-model",
    help="Any of paper, rayleigh, FILE.py:FUNCTION and MODULE:FUNCTION, with commas.  [default: paper]",
)
@problem_options
@click.option(
    "--relative-error-variance",
    type=Values(float),
    help="In place of --error-variance: its share of each device's path gain.",
)
@click.option(
    "--fixed-positions/--no-fixed-positions",
    default=None,
    help="The devices stay put, and only the fading differs between realizations.",
)
@parameter_options(*SCENARIO_NUMBERS)
def sweep(experiment: Path | None, **options: Any) -> int:
    """Run methods on random channels, over any parameters.

    Each parameter takes one value, a list such as 4,8,12, or a range such as 4:4:12 (first:step:last). Every
    combination is a point. EXPERIMENT is a TOML file with the same settings; options override it.
    """
    from aircomp._experiments.definition import define
    from aircomp._experiments.experiment_file import read_experiment_file

    request = Request.taken_from(options, experiment.stem if experiment else "sweep")
    from_file, arguments = read_experiment_file(experiment) if experiment else {}, given(options)
    for pair in {"noise_dbm", "snr_db"}, {"error_variance", "relative_error_variance"}:
        if arguments.keys() & pair:  # either option overrides either key
            from_file = {key: value for key, value in from_file.items() if key not in pair}
    if "parameters" in arguments:  # each overrides the file's of that name
        arguments["parameters"] = from_file.get("parameters", {}) | arguments["parameters"]
    bases = dict.fromkeys(from_file.keys() - arguments.keys(), experiment.parent) if experiment else {}
    return request.carry_out(
        {request.out: define(from_file | arguments, bases, folder=request.out, in_process=request.in_process)}
    )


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
@click.option(
    "--to-receiver",
    help="With a RIS: the variable of its link to the receiver, perhaps with its axes, as in 'G(elements,antennas)'. "
    "--variable is then the direct link, or 0 for none.",
)
@click.option("--from-devices", help="And that of its link from the devices, as in 'R(elements,devices,realizations)'.")
@click.option("--products", help="In place of those two: their products, antennas × elements × devices.")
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
    from aircomp._channel_files.ris_variables import read_with_ris
    from aircomp._channel_files.values import Call
    from aircomp._channel_files.variable_path import without_subscripts
    from aircomp._experiments.definition import allows_blocked, define
    from aircomp._runner.progress import note
    from aircomp._user_code.finding import is_function

    request, call = Request.taken_from(options, file.stem), Call(*map(options.pop, Call._fields))
    beside = {
        key: options[key]
        for key in PER_DEVICE
        if isinstance(options[key], str) and not is_function(without_subscripts(options[key]))
    }
    others = [without_subscripts(name) for name in beside.values()]
    channels: object
    if call.ris:
        channels, reading = read_with_ris(file, call, others)
    else:
        reading = read_channels(file, call, allows_blocked(options["problem"]), others)
        channels = reading.channels
    note(reading.account)
    for key, name in beside.items():
        values, account = read_device_variable(file, name, reading)
        options[key] = [values]
        note(f"read {key} from variable {name} as {account}")
    origin = {"file": file.name, "variable": reading.variable, "axes": call.axes}
    experiment = define(
        given(options), channels=channels, origin=origin, folder=request.out, in_process=request.in_process
    )
    return request.carry_out({request.out: experiment})
