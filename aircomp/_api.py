"""The public calls. They check what the user gave, and import the heavy layers only when they need them."""

import dataclasses
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from aircomp._errors import InputError, flag, raise_hidden_interrupt, whole_number
from aircomp._methods.given_designs import judged
from aircomp._methods.method import Case, Method
from aircomp._methods.table import DEFAULT_METHOD, BuiltInMethod, check_name, names
from aircomp._model.link import evaluate
from aircomp._model.matrix import Complex
from aircomp._model.ris import AS_LINKS, RisChannels, could_be_links
from aircomp._model.transceiver import Transceiver
from aircomp._problems.arrays import are_equal
from aircomp._problems.problem import Problem
from aircomp._problems.settings import DEFAULT_RANDOMIZATIONS, DEFAULT_TOLERANCE, checked_settings
from aircomp._problems.solution import Result, Solution, origin_of, solution_of
from aircomp._problems.table import formulated, posed, problem_kind
from aircomp._text import printable
from aircomp._user_code.finding import is_function, resolved
from aircomp._user_code.returned import check_keeps_its_scalars, design_in

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

PathLike = str | os.PathLike[str]
_PHASES_SECONDS = 5.0


def solve(
    H: ArrayLike | RisChannels,
    method: str | Callable[..., ArrayLike] = DEFAULT_METHOD,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    actors: int = 1,
    *,
    randomizations: int = DEFAULT_RANDOMIZATIONS,
    trace: bool = False,
    proof: PathLike | None = None,
    problem: Problem | str | None = None,
    normalize: bool = False,
) -> Solution:
    """Design a receive beamformer. By default, minimise ‖m‖² subject to |mᴴhₖ| ≥ 1 for every device k.

    Args:
        H: The channels, complex (antennas, devices). Column k is hₖ. With `RisChannels`, the phases are designed too.
        method: A built-in method that fits the problem, as the manual lists them; or your own: a function,
            "file.py:function" or "module:function". Your own runs in this process, without limits, and its exceptions
            reach you.
        tolerance: The relative gap at which a solution counts as optimal.
        time_limit: Seconds. At either limit you get the best point so far and a bound that is still valid.
        max_iterations: Branchings of a search, rounds of "local-search", or steps of another method.
        actors: How many processes share a "bnb" search: this one, and Ray actors that are kept for later calls.
        randomizations: Gaussian draws of "sdr", "sdr-scs" and "sca".
        trace: Record both bounds at each iteration of "bnb" or "bnb-paper".
        proof: A new file, to which "bnb" writes the proof of its lower bound. See `check_proof`.
        problem: `UniformForcing`, `PowerControl`, `BestSubset`, `MostDevices` or `LearningBound`, with its parameters;
            or the name of one that needs none.
        normalize: Hand your own method H with entries of root mean square 1, and the noise to match. It is scored on
            H as given. The built-in methods work at any scale.

    Raises:
        InputError: If an argument cannot be used.
    """
    case = Case(*posed(formulated(problem), H))
    settings = checked_settings(
        tolerance, time_limit, max_iterations, randomizations, trace, proof is not None, normalize
    )
    whole_number("actors", actors, 1)
    if not is_function(method):
        return _solved(BuiltInMethod(name := check_name(method), name, settings), case, actors, proof)
    from aircomp._channel_files.design_file import names_designs
    from aircomp._user_code.own_method import OwnMethod, method_arguments

    if names_designs(method, Path()):
        raise InputError(f"{method} is a file of designs, which `sweep` takes. `transceiver` scores a single one")
    with resolved(method, Path()) as function:
        arguments = method_arguments(function, "the method")
        own = OwnMethod("the method", "", settings, function=function, arguments=arguments)
        if lacking := own.lacks(()):
            raise InputError(f"the method takes {lacking[0]}, which has no value here. Bind it with functools.partial")
        return _solved(own, case, actors, proof)


def _solved(method: Method, case: Case, actors: int, proof: PathLike | None) -> Solution:
    if not method.fits(type(case.problem)):
        raise method.misfit([type(case.problem)])
    try:
        if actors == 1 and proof is None:
            result = method.run(case)
            assert isinstance(result, Result)  # it was given all the time that it needs
            return solution_of(result, case[:2])
        from aircomp._runner.single_search import run_search

        if not method.abilities.is_resumable:
            able = " and ".join(names(lambda abilities: abilities.is_resumable))
            raise InputError(f"only {able} can {'write a proof' if actors == 1 else 'use several actors'}")
        path = None if proof is None else Path(proof)
        return solution_of(run_search(method.solver, case, method.settings, actors, path), case[:2])
    except SystemError as error:
        raise_hidden_interrupt(error)
        raise


def transceiver(
    channels: ArrayLike | RisChannels,
    beamformer: Solution | Mapping[str, Any] | ArrayLike,
    *,
    power_dbm: ArrayLike | None = None,
    noise_dbm: float | None = None,
    problem: Problem | str | None = None,
) -> Transceiver:
    """A whole link design: the beamformer at its scale, the transmit scalars, and the MSE that they give.

    A `Solution` is a finished design. On other channels than its own it stays as it is, and `mse` is what it gives
    there. Anything else is finished from `channels`, so give those that the designer knows. To score the result on
    other channels, pass it to `evaluate`.

    Args:
        channels: Complex (antennas, devices), or `RisChannels`.
        beamformer: A `Solution`, which keeps its own served set, transmit scalars and phases. Or a dictionary with
            "beamformer" and perhaps "served", "transmit_scalars" or "phases", as your own method returns it. Or a bare
            beamformer, complex (antennas,) at any scale, for which the best set and scalars are chosen. With a RIS,
            a bare array is the phases. A search of a few seconds at most then finds their beamformer, and says on
            stderr if it has not proved that to be the best.
        power_dbm, noise_dbm: A short way to give these two parameters of `problem`, if it has left them alone. They
            are then 30 and −100.
        problem: As for `solve`. By default a solution's own, and else uniform forcing.
    """
    solved, known = origin_of(beamformer) if isinstance(beamformer, Solution) else (None, None)
    if solved and (problem is None or problem in (solved.name, solved.problem_class)):
        problem = solved.parameters
    levels = {name: one for name, one in (("power_dbm", power_dbm), ("noise_dbm", noise_dbm)) if one is not None}
    formulation, instance = posed(formulated(formulated(problem).parameters, **levels), channels)
    known = known or instance
    given = design_in(beamformer, formulation, known)
    formulation.check_devices(devices := known["channels"].shape[1])
    if solved and solved.parameters != formulation.parameters:
        check_keeps_its_scalars(solved, formulation, devices)
    design, search, _ = judged(formulation, known, given, DEFAULT_TOLERANCE, _PHASES_SECONDS)
    if search.limit:
        print(
            "aircomp: the search for the beamformer of these phases stopped before it had proved the best. For a "
            "longer one, use solve(channels.effective(phases), time_limit=…), and give its beamformer beside them",
            file=sys.stderr,
        )
    finished = formulation.transceiver(known, design)
    if are_equal(known, instance):
        return finished
    if formulation.has_errors:
        raise InputError(
            "the solution was made for another estimate of the channels. For its MSE on the true ones, use "
            "aircomp.evaluate(true_channels, aircomp.transceiver(estimate, solution))"
        )
    return dataclasses.replace(finished, mse=evaluate(channels, finished))


def sweep(
    *,
    out: PathLike | None = None,
    channels: Any = None,
    address: str | None = None,
    workers: int | None = None,
    actors: int | None = None,
    retry: bool = False,
    progress: bool = True,
    in_process: bool = False,
    **experiment: Any,
) -> "pd.DataFrame":
    """Run methods on many channel realizations, and return one row per point, method and realization.

    Example:
        >>> rows = aircomp.sweep(antennas=10, devices=[4, 8, 12], methods=["bnb", "sca"], out="results/run")

    These arguments take one value or several, and every combination is a point:

    - Any parameter of `Scenario`. A `channel_model` is "paper", "rayleigh" or your function.
    - `problem` (names or objects), `served`, `mse_target`, `phase_bits`, and `snr_db` in place of `noise_dbm`.
    - `weights`: a list, a 2-D array with a row for each realization, or a function like a channel model.
    - `power_dbm` and `error_variance` take the same. A plain list is several points, so write [[10, 20, 30]].
    - `relative_error_variance`, in place of `error_variance`: its share of each device's path gain.

    `parameters` gives values to arguments of your own functions, as in {"correlation": [0, 0.9], "step": [0.01, 0.1]}.
    One that a function for the channels, weights or powers names belongs to the point. One that only methods name
    makes variants of them, such as "design[step=0.1]". Each becomes a column, as a method's metrics do.

    These hold for the whole sweep:

    - `methods`: a list, or a dictionary by name; by default "bnb" and two baselines. An entry is as for `solve`, or a
      file of designs such as "mine.mat:W", or a dictionary with "method", "name" and settings.
    - `realizations` (500), `seed` (0) and `proofs` (False).
    - `tolerance`, `time_limit` (here 60 s), `max_iterations`, `randomizations`, `trace` and `normalize`: see `solve`.

    Args:
        **experiment: The arguments above.
        out: The result folder. Rows that it has are not computed again, and a report that it has is kept up to
            date. Without it, nothing is kept on disk.
        channels: Your own channels, in place of a model: complex (realizations, antennas, devices), or a list of
            (antennas, devices) matrices, or the same of `RisChannels`. `load_channels` gives them.
        address: A Ray cluster: "HOST:PORT" from within it, "ray://HOST:10001" from outside, or "local" for an embedded
            one. By default one that you have started here is joined. Failing that, built-in methods begin in this
            process, and an embedded Ray is started once the work left is worth it.
        workers: How many instances are solved at once. By default, one for each CPU.
        actors: How many CPUs share each "bnb" search. By default, a hard one takes CPUs as they fall idle.
        retry: Compute failed rows, and those that hit a limit, again. The limits may then differ from the folder's.
            Each row keeps its best design and its highest bound.
        progress: Show progress on stderr.
        in_process: Run everything in this process, without Ray, so that `breakpoint()`, `print` and a profiler work in
            your own methods. They then have no time limit, and a crash ends the run.

    Raises:
        InputError: If an argument cannot be used, or conflicts with what `out` holds.
        RunError: If the run cannot go on, as when the disk is full. A row that fails raises nothing: see `status`.
    """
    from aircomp._experiments.definition import define
    from aircomp._reports.loading import with_record
    from aircomp._results.joining import Folders
    from aircomp._runner.placement import Placement
    from aircomp._runner.progress import note
    from aircomp._runner.ray.submission import lasting_folder
    from aircomp._runner.run import RunOptions, rows_asked_for, run

    if could_be_links(channels):
        note(f"WARNING: the channels were taken for three realizations; {AS_LINKS}")
    options = RunOptions(address, Placement(workers, actors), retry, progress, in_process=in_process)
    with tempfile.TemporaryDirectory(prefix="aircomp-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch, "sweep") if out is None else lasting_folder(Path(out).expanduser())
        wanted = define(experiment, channels=channels, folder=folder, in_process=in_process)
        if run({folder: wanted}, options) and (folder / "summary.csv").exists():
            from aircomp._reports.report import write_report

            write_report([folder], folder)  # or it would speak of other rows than the folder has
        return with_record(rows_asked_for(folder, wanted), Folders([folder]), {})


def load_results(*folders: PathLike, complex_arrays: bool = True) -> "pd.DataFrame":
    """The rows of result folders, with each row's distance from the optimum. Nothing on disk is changed.

    Beside the stored columns, there are:

    - `beamformer`, `transmit` and `phases` as complex arrays, in place of their real and imaginary parts.
    - `excess_db`, or `excess_devices` for `most-devices`: NaN unless some row proved the optimum of that instance.
    - The same with `_at_least` and `_at_most`: against the best objective and the best bound of any method.
    - `folder`: its name.

    Rows have the same `point` and `realization` only if they had the same channels and problem. A point or a method
    that differs between folders gets the folder's name after its own, as in "design@old".

    Args:
        complex_arrays: Parquet has no complex numbers. To save the rows with `to_parquet`, set this to False, which
            keeps the real and imaginary parts.

    Raises:
        InputError: If a folder or one of its files cannot be read, or a name is a parameter in one folder and
            something else in another.
    """
    from aircomp._reports import loading

    if not folders or not all(isinstance(folder, str | os.PathLike) for folder in folders):
        raise InputError(f'give one or more result folders, as in load_results("a", "b"), not {folders!r:.60}')
    return loading.load_results(
        [Path(folder).expanduser() for folder in folders], flag("complex_arrays", complex_arrays)
    )


def plot(
    rows: "pd.DataFrame",
    x: str,
    y: str = "mse",
    *,
    methods: Iterable[str] | Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    db: bool = False,
    interval: str | None = "auto",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the mean of `y` against a parameter, with a curve for each method, in your own Matplotlib settings.

    A mean is over realizations alone. Any other parameter that varies makes further curves, and what lacks `x` is
    drawn level. The legend counts the rows that are missing, failed, stopped, unproved or without a value. Where a few
    realizations dominate a mean, a dot shows the median in place of an interval. Where an optimum is not proved, the
    excess has no curve, but a broad bar from the least that it can be to the most.

    Args:
        rows: From `load_results` or `sweep`, or any part of them.
        x: A parameter, built in or your own; a column that you derived from those of the points; or "method".
        y: Any column of numbers, such as "excess_db", "seconds" or your metric.
        methods: Those to draw, in order; as a dictionary, with their labels, which may hold formulas. A name stands
            for all its variants. By default, all.
        where: What is held fixed, as in {"antennas": 4}. A list keeps several values.
        db: Draw the dB of the mean, which is not the mean of the dB.
        interval: Student's 95 % interval as "bands" or "bars", or None. "auto" is bands for up to four curves.
        ax: The axes to draw on. By default, those of a new pyplot figure.

    Raises:
        InputError: If an argument cannot be used.
    """
    from aircomp._reports.loading import checked_rows
    from aircomp._reports.plot import Choices, checked_labels, checked_methods, plot_for_user

    names, labels = checked_methods(methods), checked_labels(methods)
    choices = Choices(
        x, (y,), names, labels, {} if where is None else where, db, "none" if interval is None else interval
    )
    return plot_for_user(ax, checked_rows(rows), choices)


def compare(
    rows: "pd.DataFrame", a: str, b: str, *, y: str | None = None, maximize: bool | None = None
) -> "pd.DataFrame":
    """Compare two methods on the instances that both have finished. No optimum is needed.

    Args:
        rows: From `load_results` or `sweep`, or any part of them.
        a, b: The methods. A name stands for all its variants, which meet where their parameters agree.
        y: A column or metric to compare as it is. By default the objective is compared, in dB or in devices.
        maximize: Whether more of `y` is better. By default it is for `served` and the lower bounds.

    Returns:
        A row for each point and pair of methods, with the parameters that vary, and:

        - `difference`, `difference_low`, `difference_high`, `unit`: the mean of a − b, and Student's 95 % interval.
          In dB, this is the mean of the dB. Under `most-devices`, it counts the devices left out.
        - `difference_median`, `dominated`: where a few realizations dominate the mean, there is no interval.
        - `db_of_means`: the dB of the ratio of the two mean objectives, which is the distance in a figure.
        - `wins`, `ties`, `losses`: how often `a` is `better` ("lower" or "higher"), the same, or worse. Values
          within 1e-5 of each other are the same, and their difference counts as 0.
        - `paired`: their sum. In `at_limit` of these, a method stopped at a limit.
        - `failed`, `unpaired`: the instances left out, as a method failed or has no value.

    Raises:
        InputError: Also if the two have no instance in common.
    """
    from aircomp._reports import comparison
    from aircomp._reports.loading import checked_rows
    from aircomp._reports.rows import method_name

    return comparison.compare(checked_rows(rows), method_name(a), method_name(b), y, maximize)


def load_channels(
    path: PathLike,
    variable: str | None = None,
    axes: str | None = None,
    *,
    problem: Problem | str | None = None,
    devices: int | None = None,
    skip_blocked: bool = False,
    to_receiver: str | None = None,
    from_devices: str | None = None,
    products: str | None = None,
) -> Complex | list[Complex] | RisChannels:
    """Read channels from a .npy, .npz, .mat, HDF5 or CSV file. What is left out is said on stderr.

    Args:
        variable: Which array, if the file has several. It may be a path in MATLAB's spelling, in which a number picks
            an element and the name of an axis gathers them all: "h{devices}", "sim(realizations).H". "A,B" names a
            real and an imaginary part, and any other list is one more axis, the first of `axes`.
        axes: The order of the array's axes, from antennas, devices, realizations and complex. A stack needs it. A
            single matrix is antennas by devices unless this says otherwise. A name that comes twice is merged.
        problem: What the channels are for. All but uniform forcing allow a device with an all-zero channel.
        devices: Cut a pool of users into consecutive groups of so many, each a realization.
        skip_blocked: Leave out the realizations in which a device has an all-zero channel.
        to_receiver, from_devices: The variables of a RIS's two links. Where the sizes leave doubt, name their axes, as
            in "G(elements,antennas,realizations)". `variable` is then the direct link, or "0" for none.
        products: In place of those two, the variable of their products, with the axes antennas, elements and devices.

    Returns:
        A complex (realizations, antennas, devices) array, also for a single matrix. If the matrices differ in shape,
        a list of (antennas, devices) matrices. With a RIS, a stack of `RisChannels`.

    Raises:
        InputError: Also if the file could mean several things. The message then has a command for each, whose options
            are these arguments.
    """
    from aircomp._channel_files.loader import read_channels
    from aircomp._channel_files.ris_variables import read_with_ris
    from aircomp._channel_files.values import Call

    call = Call(variable, axes, devices, skip_blocked, to_receiver, from_devices, products)
    file, with_ris = Path(path).expanduser(), None
    if call.ris:
        with_ris, reading = read_with_ris(file, call)
    else:
        reading = read_channels(file, call, problem_kind(problem).allows_blocked)
    for warning in reading.warnings:
        print(printable(f"aircomp: {path}: {warning}"), file=sys.stderr)
    return with_ris or reading.channels
