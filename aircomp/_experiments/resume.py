"""Fit an experiment into a folder that may hold an earlier one, or refuse and name the difference."""

from collections.abc import Collection, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

from aircomp._errors import InputError
from aircomp._experiments.experiment import Experiment
from aircomp._experiments.point import Point
from aircomp._methods.method import Method
from aircomp._model.ris import LINKS
from aircomp._problems.settings import Settings
from aircomp._results import manifest as manifests
from aircomp._results.column_names import metric_columns, metrics_of
from aircomp._results.manifest import CHANNELS, Manifest, is_edited
from aircomp._results.reading import result_columns
from aircomp._results.schema import RESULTS
from aircomp._results.stacks import read_stack, stack_digest

_LIMITS = ("time_limit", "max_iterations")


class Merged(NamedTuple):
    manifest: Manifest  # what the folder will hold, but for the methods' descriptions
    edited: list[str]  # the methods that have changed since their rows were stored
    unclear: list[str]  # those for which no fingerprint can tell, since Python has changed
    taken_columns: frozenset[str]  # which no metric may have

    def outdated_variants(self, experiment: Experiment, edited: Collection[str]) -> dict[str, Method]:
        """Those that are stored but not asked for, each with its method, whose code has changed since."""
        families = {one.variant_of or one.name: one for one in experiment.methods if one.description["code"]}
        asked, outdated = {method.name for method in experiment.methods}, {}
        for name, stored in self.manifest.methods.items():
            if name not in asked and stored.get("code") and (method := families.get(stored["variant_of"] or name)):
                has_changed = is_edited(stored, method.description)
                if has_changed or (has_changed is None and method.name in edited):
                    outdated[name] = method
        return outdated

    def settled(self, experiment: Experiment, edited: Collection[str]) -> Experiment:
        """Describes the methods in the manifest. One that is unchanged keeps the fingerprint that its rows have."""
        methods = []
        self.manifest.forget(self.outdated_variants(experiment, edited))
        for method in experiment.methods:
            if method.name in self.manifest.methods and method.name not in edited:
                method = replace(method, fingerprint=self.manifest.methods[method.name]["fingerprint"])
            self.manifest.methods[method.name] = method.description
            methods.append(method)
        return replace(experiment, methods=tuple(methods), taken_columns=self.taken_columns)


def merged_manifest(folder: Path, experiment: Experiment, retry: bool) -> Merged:
    channels = {"models": experiment.channel_models} | experiment.origin
    if not (folder / manifests.NAME).exists():
        manifest = Manifest(experiment.seed, channels, {}, {}, {})
    else:
        manifest = manifests.read_manifest(folder)
    differences = []
    changed = {name: point for point in experiment.points for name in _changed_stacks(folder, manifest, point)}
    links = [changed.pop(name) for name in (CHANNELS, *LINKS) if name in changed]
    if manifest.seed != experiment.seed:
        differences.append(f"seed is {manifest.seed} there and {experiment.seed} here")
    if set(manifest.channels["models"]).isdisjoint(channels["models"]):
        there, here = (" and ".join(map(repr, one["models"])) for one in (manifest.channels, channels))
        advice = " (to compare them, give both)" * ("given" not in (*manifest.channels["models"], *channels["models"]))
        differences.append(f"channel_model is {there} there and {here} here{advice}")
    elif manifest.channels.get("digest") != channels.get("digest") or links:
        source = channels.get("file") or [*links, *experiment.points][0].parameters["channel_model"]
        differences.append(f"the channels have changed: {source!r} gives other matrices than its rows were computed on")
    differences += [
        f"{name} has changed: {point.parameters.get(name, point.parameters['channel_model'])!r} gives other values "
        "than its rows were computed with"
        for name, point in changed.items()
    ]
    columns = result_columns(folder)
    metrics = metrics_of(columns, manifest)
    others = set(columns.names) - {*RESULTS.names, *metrics}
    differences += _parameter_differences(manifest, experiment, metrics, others)
    for method in experiment.methods:
        differences += _method_differences(manifest, method, retry)
    if differences:
        raise InputError(
            f"{folder} holds results with other settings: {'; '.join(dict.fromkeys(differences))}. "
            "Use the same settings, or another folder"
        )

    described = {method.name: method.description for method in experiment.methods}
    edits = {name: is_edited(manifest.methods.get(name, new), new) for name, new in described.items()}
    manifest.uses_snr |= experiment.uses_snr
    manifest.channels["models"] = list(dict.fromkeys([*manifest.channels["models"], *channels["models"]]))
    manifest.parameters |= experiment.parameters
    for point, method in experiment.cells():
        counts = manifest.realizations.setdefault(point.id, {})
        counts[method.name] = max(point.realizations, counts.get(method.name, 0))
    for point in experiment.points:
        manifest.points[point.id] = point.parameters
        if point.own_parameters:
            manifest.point_parameters[point.id] = point.own_parameters
        for name, stack in point.stacks.items():
            if len(stack) >= manifest.stacks_of(point.id).get(name, {}).get("realizations", 0):
                manifest.record_stack(point.id, name, len(stack), stack_digest(stack))
    edited, unclear = ([name for name in edits if edits[name] is answer] for answer in (True, None))
    return Merged(manifest, edited, unclear, frozenset({*others, *manifest.parameters}))


def _parameter_differences(
    manifest: Manifest, experiment: Experiment, metrics: list[str], others: set[str]
) -> Iterator[str]:
    """`others` are the folder's open columns besides its metrics."""
    for name, kind in experiment.parameters.items():
        if manifest.parameters.get(name, kind) != kind:
            yield f"the values of {name} are of the type {manifest.parameters[name]} there and {kind} here"
        elif name not in manifest.parameters and (
            name in others or any(name in metric_columns(one) for one in metrics)
        ):
            yield f"{name} is a column of a metric there and a parameter here"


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
    stored, free = manifest.methods.get(method.name), {"fingerprint", "code", *(_LIMITS if retry else ())}
    if stored is None and method.variant_of:  # it joins the others' curve, so it needs their settings
        stored = next((other for other in manifest.methods.values() if other["variant_of"] == method.variant_of), None)
        free.add("parameters")
    stored = asdict(Settings()) | (stored or method.description)
    if method.fingerprint and stored["fingerprint"]:
        free.add("solver")  # the user's code and designs are known by their fingerprints, wherever they are kept
    return [
        f"{name} of {method.variant_of or method.name} is {stored.get(name)} there and {value} here"
        + (" (a limit may change with --retry)" if name in _LIMITS else "")
        for name, value in method.description.items()
        if name not in free and stored.get(name) != value
    ]
