"""Fit an experiment into a folder that may hold an earlier one, or refuse and name the difference."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from aircomp._errors import InputError
from aircomp._experiments.experiment import Experiment
from aircomp._experiments.point import Point, stored_point
from aircomp._methods.method import Method
from aircomp._migrations.manifests import has_earlier_rules
from aircomp._model.ris import LINKS
from aircomp._results import manifest as manifests
from aircomp._results.column_names import metric_columns, metrics_of
from aircomp._results.manifest import CHANNELS, Manifest, is_edited
from aircomp._results.reading import result_columns
from aircomp._results.schema import RESULTS
from aircomp._results.stacks import read_stack, stack_digest
from aircomp._user_code.own_method import OwnMethod

_LIMITS = ("time_limit", "max_iterations")


class Merged(NamedTuple):
    manifest: Manifest  # what the folder will hold, but for the methods' descriptions
    edits: dict[str, bool | None]  # by stored method: whether it has changed. None if no fingerprint can tell
    unasked: dict[str, Method]  # the stored variants that are not asked for, each with one that is
    taken_columns: frozenset[str]  # which no metric may have

    def outdated_variants(self, edited: Collection[str]) -> dict[str, Method]:
        """Those of `unasked` whose code has changed, given the methods asked for that are `edited`."""
        return {
            name: method
            for name, method in self.unasked.items()
            if self.edits[name] or (self.edits[name] is None and method.name in edited)
        }

    def settled(self, experiment: Experiment, edited: Collection[str]) -> Experiment:
        """Describes the methods in the manifest. One that is unchanged keeps the fingerprint that its rows have."""
        methods = []
        self.manifest.forget(self.outdated_variants(edited))
        for name, method in self.unasked.items():
            if name in self.manifest.methods and self.edits[name] is False:
                self.manifest.methods[name]["code"] = method.description["code"]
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

    families = {one.variant_of or one.name: one for one in experiment.methods if one.description["code"]}
    asked = {method.name: method for method in experiment.methods}
    unasked = {
        name: families[family]
        for name, stored in manifest.methods.items()
        if name not in asked and stored["code"] and (family := stored["variant_of"] or name) in families
    }
    edits = {
        name: _has_changed(folder, manifest, experiment, name, method)
        for name, method in (asked | unasked).items()
        if name in manifest.methods
    }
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
    return Merged(manifest, edits, unasked, frozenset({*others, *manifest.parameters}))


def _has_changed(folder: Path, manifest: Manifest, experiment: Experiment, name: str, method: Method) -> bool | None:
    """Since the rows of `name`, which is the method or another of its variants, were stored. None if it is unclear."""
    stored, description = manifest.methods[name], method.description
    if not has_earlier_rules(stored) or not isinstance(method, OwnMethod):
        return is_edited(stored, description)
    earlier = experiment.earlier_code[method.variant_of or method.name]
    cases = (
        point.case(manifest.seed, realization)
        for point in (stored_point(folder, manifest, one) for one in manifest.points)
        for realization in range(manifest.realizations[point.id].get(name, 0))
    )
    is_other_code = is_edited(stored, {"code": description["code"] | {"bytecode": earlier.fingerprint}})
    answers = is_other_code, is_other_code or earlier.gets_other_arguments(method, cases)
    return any(answers) or (None if None in answers else False)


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
    stored, free = manifest.methods.get(method.name), {"fingerprint", "code", *(_LIMITS if retry else ())}
    if stored is None and method.variant_of:  # it joins the others' curve, so it needs their settings
        stored = next((other for other in manifest.methods.values() if other["variant_of"] == method.variant_of), None)
        free.add("parameters")
    stored = stored or method.description
    if method.fingerprint and stored["fingerprint"]:
        free.add("solver")  # the user's code and designs are known by their fingerprints, wherever they are kept
    return [
        f"{name} of {method.variant_of or method.name} is {stored.get(name)} there and {value} here"
        + (" (a limit may change with --retry)" if name in _LIMITS else "")
        for name, value in method.description.items()
        if name not in free and stored.get(name) != value
    ]
