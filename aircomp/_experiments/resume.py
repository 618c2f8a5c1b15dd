"""Fit an experiment into a folder that may hold an earlier one, or refuse and name the difference."""

from pathlib import Path

from aircomp._errors import InputError
from aircomp._experiments.experiment import Experiment, Method
from aircomp._experiments.point import Point
from aircomp._results import manifest as manifests
from aircomp._results.channels import stack_digest
from aircomp._results.manifest import Manifest

_LIMITS = ("time_limit", "max_iterations")


def merged_manifest(folder: Path, experiment: Experiment, retry: bool) -> tuple[Manifest, list[str]]:
    """What the folder will hold, and the methods whose code has changed since their rows were stored."""
    channels = {"model": experiment.channel_model} | experiment.origin
    if not (folder / manifests.NAME).exists():
        manifest = Manifest(experiment.seed, channels, {}, {}, {})
    else:
        manifest = manifests.read_manifest(folder)
    differences = []
    if manifest.seed != experiment.seed:
        differences.append(f"seed is {manifest.seed} there and {experiment.seed} here")
    if manifest.channels["model"] != channels["model"]:
        differences.append(f"channel_model is {manifest.channels['model']!r} there and {channels['model']!r} here")
    elif manifest.channels.get("digest") != channels.get("digest") or not all(
        _extends_stack(manifest, point) for point in experiment.points
    ):
        source = channels.get("file") or channels["model"]
        differences.append(f"the channels have changed: {source!r} gives other matrices than its rows were computed on")
    for method in experiment.methods:
        differences += _method_differences(manifest, method, retry)
    if differences:
        raise InputError(
            f"{folder} holds results with other settings: {'; '.join(dict.fromkeys(differences))}. "
            "Use the same settings, or another folder"
        )

    edited = [
        method.name
        for method in experiment.methods
        if manifest.methods.get(method.name, method.description)["fingerprint"] != method.description["fingerprint"]
    ]
    manifest.methods |= {method.name: method.description for method in experiment.methods}
    for point in experiment.points:
        manifest.points[point.id] = point.parameters
        counts = manifest.realizations.setdefault(point.id, {})
        counts |= {method.name: max(point.realizations, counts.get(method.name, 0)) for method in experiment.methods}
        for name, stack in point.stacks.items():
            if len(stack) >= manifest.stacks_of(point.id).get(name, {}).get("realizations", 0):
                manifest.record_stack(point.id, name, len(stack), stack_digest(stack))
    return manifest, edited


def _extends_stack(manifest: Manifest, point: Point) -> bool:
    stored = manifest.stacks_of(point.id)
    return all(
        stack_digest(stack[: stored[name]["realizations"]]) == stored[name]["digest"]
        for name, stack in point.stacks.items()
        if name in stored
    )


def _method_differences(manifest: Manifest, method: Method, retry: bool) -> list[str]:
    stored = manifest.methods.get(method.name, method.description)
    free = {"fingerprint", *(_LIMITS if retry else ())}
    if method.code and stored["fingerprint"]:
        free.add("solver")  # the user's code is known by its fingerprint, wherever it is kept
    return [
        f"{name} of {method.name} is {stored.get(name)} there and {value} here"
        + (" (a limit may change with --retry)" if name in _LIMITS else "")
        for name, value in method.description.items()
        if name not in free and stored.get(name) != value
    ]
