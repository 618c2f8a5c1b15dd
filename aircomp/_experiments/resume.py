"""Fit an experiment into a folder that may hold an earlier one, or refuse and name the difference."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from aircomp._errors import InputError
from aircomp._experiments.experiment import Experiment, Method
from aircomp._experiments.point import Point
from aircomp._problems.settings import Settings
from aircomp._results import manifest as manifests
from aircomp._results.manifest import CHANNELS, Manifest
from aircomp._results.stacks import read_stack, stack_digest

_LIMITS = ("time_limit", "max_iterations")


def merged_manifest(folder: Path, experiment: Experiment, retry: bool) -> tuple[Manifest, list[str]]:
    """What the folder will hold, and the methods whose code has changed since their rows were stored."""
    channels = {"model": experiment.channel_model} | experiment.origin
    if not (folder / manifests.NAME).exists():
        manifest = Manifest(experiment.seed, channels, {}, {}, {})
    else:
        manifest = manifests.read_manifest(folder)
    differences = []
    changed = {name: point for point in experiment.points for name in _changed_stacks(folder, manifest, point)}
    if manifest.seed != experiment.seed:
        differences.append(f"seed is {manifest.seed} there and {experiment.seed} here")
    if manifest.channels["model"] != channels["model"]:
        differences.append(f"channel_model is {manifest.channels['model']!r} there and {channels['model']!r} here")
    elif manifest.channels.get("digest") != channels.get("digest") or CHANNELS in changed:
        source = channels.get("file") or channels["model"]
        differences.append(f"the channels have changed: {source!r} gives other matrices than its rows were computed on")
    differences += [
        f"{name} has changed: {point.parameters[name]!r} gives other values than its rows were computed with"
        for name, point in changed.items()
        if name != CHANNELS
    ]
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
    manifest.uses_snr |= experiment.uses_snr
    for point, method in experiment.cells():
        counts = manifest.realizations.setdefault(point.id, {})
        counts[method.name] = max(point.realizations, counts.get(method.name, 0))
    for point in experiment.points:
        manifest.points[point.id] = point.parameters
        for name, stack in point.stacks.items():
            if len(stack) >= manifest.stacks_of(point.id).get(name, {}).get("realizations", 0):
                manifest.record_stack(point.id, name, len(stack), stack_digest(stack))
    return manifest, edited


def _changed_stacks(folder: Path, manifest: Manifest, point: Point) -> Iterator[str]:
    """Either may have more realizations than the other."""
    for name, stored in manifest.stacks_of(point.id).items():
        stack, digest = point.stacks[name], stored["digest"]
        if len(stack) < stored["realizations"]:
            digest = stack_digest(read_stack(folder, digest)[: len(stack)])
        if stack_digest(stack[: stored["realizations"]]) != digest:
            yield name


def _method_differences(manifest: Manifest, method: Method, retry: bool) -> list[str]:
    # A setting that came after the folder was written had its default there.
    stored = asdict(Settings()) | manifest.methods.get(method.name, method.description)
    free = {"fingerprint", *(_LIMITS if retry else ())}
    if method.code and stored["fingerprint"]:
        free.add("solver")  # the user's code is known by its fingerprint, wherever it is kept
    return [
        f"{name} of {method.name} is {stored.get(name)} there and {value} here"
        + (" (a limit may change with --retry)" if name in _LIMITS else "")
        for name, value in method.description.items()
        if name not in free and stored.get(name) != value
    ]
