"""A folder's channels and the parameters of its problems, for a method that runs elsewhere."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from aircomp._channel_files.stacks import MAX_STORED_ENTRIES
from aircomp._errors import InputError
from aircomp._experiments.designs import share_channels
from aircomp._experiments.point import Point, stored_point
from aircomp._model.ris import LINKS
from aircomp._problems.table import PROBLEM_PARAMETERS
from aircomp._results.export import check_target, matlab_names
from aircomp._results.files import atomic_file
from aircomp._results.labels import point_labels
from aircomp._results.manifest import has_channel_errors, read_manifest


def export_channels(folder: Path, target: Path) -> list[str]:
    """Returns lines that say what was written, and how to give designs back."""
    suffix = check_target(folder, target, (".mat", ".npy", ".npz"))
    manifest = read_manifest(folder)
    points = [stored_point(folder, manifest, point) for point in manifest.points]
    shapes = [(point.realizations, point.parameters["antennas"], point.parameters["devices"]) for point in points]
    if suffix == ".npy" and len(set(shapes)) > 1:
        raise InputError(f"the {len(points)} points differ in size, and a .npy file holds one array. Use .npz or .mat")
    if suffix == ".npy" and any(len(point.kind.instance_arrays) > 1 for point in points):
        raise InputError("the instances have several arrays each, and a .npy file holds one. Use .npz or .mat")
    is_one = len(points) == 1 or (suffix == ".npy" and share_channels(points, manifest.seed))
    sizes = [
        count * (n * k + one.parameters["elements"] * (n + k))
        for one, (count, n, k) in zip(points, shapes, strict=True)
    ]
    if (entries := sum(sizes[:1] if is_one else sizes)) > MAX_STORED_ENTRIES:
        raise InputError(f"the channels have {entries} entries in all, past the limit of {MAX_STORED_ENTRIES}")
    has_errors = any(map(has_channel_errors, manifest.points.values()))
    variables = [_variables(point, manifest.seed, has_errors) for point in (points[:1] if is_one else points)]
    with atomic_file(target) as file:
        if suffix == ".mat":
            scipy.io.savemat(file, _for_matlab(variables), oned_as="row")
        elif suffix == ".npy":
            np.save(file, variables[0]["H"] if is_one else np.stack([one["H"] for one in variables]))
        else:
            ends = [""] if is_one else [f"_{number}" for number in range(1, len(points) + 1)]
            named = {key + end: value for end, one in zip(ends, variables, strict=True) for key, value in one.items()}
            np.savez(file, **named)
    spelling = {".mat": "{{{}}}", ".npz": "_{}", ".npy": "[{}]"}[suffix]
    axes = "antennas × devices × realizations" if suffix == ".mat" else "realizations × antennas × devices"
    lines = [f"Wrote the channels to {target}, as {axes}:"]
    for index, (label, point) in enumerate(zip(point_labels(manifest).values(), points, strict=True)):
        for name in LINKS if point.kind.has_ris else ["H"]:
            shape = variables[0 if is_one else index][name].shape
            size = "×".join(map(str, (*shape[1:], shape[0]) if suffix == ".mat" else shape))
            lines.append(f"  {name}{'' if is_one else spelling.format(index + (suffix != '.npy'))}  {size}  {label}")
    if any(point.kind.has_ris for point in points):
        return [*lines, *_how_to_return_phases(suffix)]
    return [*lines, _how_to_return(suffix, is_one)]


def _variables(point: Point, seed: int, with_variances: bool) -> dict[str, Any]:
    """Realizations come first."""
    numbers, devices = range(point.realizations), point.parameters["devices"]
    problems = [point.problem(number) for number in numbers]
    instances = [point.instance(seed, number) for number in numbers]
    stacks = {name: np.stack([instance[name] for instance in instances]) for name in instances[0]}
    return (
        {
            "direct" if point.kind.has_ris else "H": stacks.pop("channels"),
            **stacks,
            "weights": np.stack([problem.weights(devices) for problem in problems]),
            "power_dbm": np.stack([problem.powers_dbm(devices) for problem in problems]),
            "noise_dbm": np.array([problem.noise_dbm for problem in problems]),
            "problem": point.kind.name,
        }
        | {name: float(value) for name in (*PROBLEM_PARAMETERS, "phase_bits") if (value := point.parameters[name])}
        | ({"error_variance": np.stack([one.error_variances(devices) for one in problems])} if with_variances else {})
        | _own_variables(point)
    )


def _own_variables(point: Point) -> dict[str, Any]:
    """The user's parameters, under names that MATLAB can take and that the channels do not have."""
    own = point.own_parameters
    names = matlab_names(list(own), taken={"H", *LINKS})
    return {
        name: value if isinstance(value, str) else float(value) for name, value in zip(names, own.values(), strict=True)
    }


def _for_matlab(points: list[dict[str, Any]]) -> dict[str, Any]:
    cells = {key: np.empty((1, len(points)), object) for point in points for key in point}
    for key, cell in cells.items():
        for index, point in enumerate(points):
            value = point.get(key, np.empty((0, 0)))
            cell[0, index] = np.moveaxis(value, 0, -1) if isinstance(value, np.ndarray) else value
    return cells if len(points) > 1 else {key: cell[0, 0] for key, cell in cells.items()}


def _how_to_return(suffix: str, is_one: bool) -> str:
    many = {".mat": "a cell W, each", ".npz": "W_1, W_2, …, each", ".npy": "one array, points ×"}[suffix]
    axes = "antennas × realizations" if suffix == ".mat" else "realizations × antennas"
    method = "mine.npy" if suffix == ".npy" else f"mine{suffix}:W"
    saved = f"{'W,' if is_one else many} {axes}"
    return f"Save your beamformers as {saved}. Then run the folder's command again with --methods bnb,{method}"


def _how_to_return_phases(suffix: str) -> list[str]:
    return [
        "With a RIS, H = direct + to_receiver·diag(phases)·from_devices, whose middle axis counts the elements.",
        "Save your designs as the variables beamformer and phases, or the phases alone, with a vector for each "
        f"realization. Then run the folder's command again with --methods bnb,mine{suffix}",
    ]
