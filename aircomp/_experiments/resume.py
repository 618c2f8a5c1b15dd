"""Fit an experiment into a folder that may hold an earlier one, or refuse and name the difference."""

from collections.abc import Collection, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from aircomp._errors import InputError
from aircomp._experiments.experiment import Experiment
from aircomp._experiments.point import Point
from aircomp._methods.method import Method
from aircomp._problems.settings import Settings
from aircomp._results import manifest as manifests
from aircomp._results.manifest import CHANNELS, Manifest
from aircomp._results.stacks import read_stack, stack_digest

_LIMITS = ("time_limit", "max_iterations")


class Merged(NamedTuple):
    manifest: Manifest  # what the folder will hold, but for the methods' descriptions
    edited: list[str]  # the methods that have changed since their rows were stored
    unclear: list[str]  # those for which no fingerprint can tell, since Python has changed

    def settled(self, experiment: Experiment, edited: Collection[str]) -> Experiment:
        """Describes the methods in the manifest. One that is unchanged keeps the fingerprint that its rows have."""
        methods = []
        for method in experiment.methods:
            if method.name in self.manifest.methods and method.name not in edited:
                method = replace(method, fingerprint=self.manifest.methods[method.name]["fingerprint"])
            self.manifest.methods[method.name] = method.description
            methods.append(method)
        return replace(experiment, methods=tuple(methods))


def merged_manifest(folder: Path, experiment: Experiment, retry: bool) -> Merged:
    channels = {"models": [experiment.channel_model]} | experiment.origin
    if not (folder / manifests.NAME).exists():
        manifest = Manifest(experiment.seed, channels, {}, {}, {})
    else:
        manifest = manifests.read_manifest(folder)
    differences = []
    changed = {name: point for point in experiment.points for name in _changed_stacks(folder, manifest, point)}
    if manifest.seed != experiment.seed:
        differences.append(f"seed is {manifest.seed} there and {experiment.seed} here")
    if manifest.channels["models"] != channels["models"]:
        differences.append(
            f"channel_model is {manifest.channels['models'][0]!r} there and {channels['models'][0]!r} here"
        )
    elif manifest.channels.get("digest") != channels.get("digest") or CHANNELS in changed:
        source = channels.get("file") or channels["models"][0]
        differences.append(f"the channels have changed: {source!r} gives other matrices than its rows were computed on")
    differences += [
        f"{name} has changed: {point.parameters.get(name, point.parameters['channel_model'])!r} gives other values "
        "than its rows were computed with"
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

    edits = {one.name: _is_edited(manifest.methods.get(one.name, one.description), one) for one in experiment.methods}
    manifest.uses_snr |= experiment.uses_snr
    for point, method in experiment.cells():
        counts = manifest.realizations.setdefault(point.id, {})
        counts[method.name] = max(point.realizations, counts.get(method.name, 0))
    for point in experiment.points:
        manifest.points[point.id] = point.parameters
        for name, stack in point.stacks.items():
            if len(stack) >= manifest.stacks_of(point.id).get(name, {}).get("realizations", 0):
                manifest.record_stack(point.id, name, len(stack), stack_digest(stack))
    return Merged(manifest, *([name for name in edits if edits[name] is answer] for answer in (True, None)))


def _is_edited(stored: dict[str, Any], method: Method) -> bool | None:
    """Bytecode is what really ran, but only source text can be compared between versions of Python."""
    old, new = stored.get("code"), method.description["code"]
    if not old or not new:
        return stored["fingerprint"] != method.fingerprint
    if old["bytecode"] == new["bytecode"] or old["python"] == new["python"]:
        return old["bytecode"] != new["bytecode"]
    return old["source"] != new["source"] if old["source"] and new["source"] else None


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
    free = {"fingerprint", "code", *(_LIMITS if retry else ())}
    if method.fingerprint and stored["fingerprint"]:
        free.add("solver")  # the user's code and designs are known by their fingerprints, wherever they are kept
    return [
        f"{name} of {method.name} is {stored.get(name)} there and {value} here"
        + (" (a limit may change with --retry)" if name in _LIMITS else "")
        for name, value in method.description.items()
        if name not in free and stored.get(name) != value
    ]
