"""One combination of parameters, and the instances that belong to it."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from aircomp._methods.method import Case
from aircomp._migrations.problems import stored_problem
from aircomp._model.scenario import Scenario, scenario_of, snr_db
from aircomp._problems.arrays import Arrays, axis_lengths
from aircomp._problems.formulation import Formulation
from aircomp._problems.table import PROBLEM_PARAMETERS, formulation_of, kind_named
from aircomp._problems.with_ris import ris_instance
from aircomp._results.labels import variant_name
from aircomp._results.manifest import CHANNELS, DEVICE_COLUMNS, OPTIONAL_PARAMETERS, Manifest, has_channel_errors
from aircomp._results.stacks import read_stack


@dataclass(frozen=True, eq=False)
class Point:
    """A parameter that differs between realizations has a stack, and holds the name of its source.

    Powers of that kind leave `power_dbm` None, and also `noise_dbm` if it follows them at a fixed `snr_db`.
    Error variances of that kind leave `error_variance` None.
    """

    parameters: dict[str, Any]
    realizations: int
    # What differs between realizations and cannot be drawn again, by name and then by realization.
    stacks: dict[str, Any] = field(default_factory=dict)
    positions: Sequence[int] = ()  # of its channels among all that were given
    own_parameters: dict[str, Any] = field(default_factory=dict)  # the user's, which its functions name

    @property
    def kind(self) -> type[Formulation]:
        return kind_named(self.parameters["problem"], self.parameters["elements"], has_channel_errors(self.parameters))

    @cached_property
    def id(self) -> str:
        counted = [item for item in sorted(self.parameters.items()) if item not in OPTIONAL_PARAMETERS.items()]
        if self.own_parameters:
            counted.append(("own", variant_name("", self.own_parameters)))
        return "p" + hashlib.sha256(repr(counted).encode()).hexdigest()[:12]

    @cached_property
    def known_parameters(self) -> dict[str, Any]:
        """Those that have a value here, with the user's own."""
        return {name: value for name, value in self.parameters.items() if value is not None} | self.own_parameters

    @property
    def lengths(self) -> dict[str, int]:
        """Of its instances' axes, by name."""
        return axis_lengths(self.kind.instance_arrays, self.instance(0, 0))

    def instance(self, seed: int, realization: int) -> Arrays:
        if CHANNELS not in self.stacks:
            channels = self._scenario.channels(seed, realization)
            return ris_instance(channels) if self.kind.has_ris else {CHANNELS: channels}
        return {array.name: np.array(self.stacks[array.name][realization]) for array in self.kind.instance_arrays}

    def case(self, seed: int, realization: int) -> Case:
        return Case(
            self.problem(realization),
            self.instance(seed, realization),
            seed,
            realization,
            self.id,
            self.known_parameters,
        )

    def problem(self, realization: int) -> Formulation:
        if not self.has_own_problems:
            return self._shared_problem
        return self._problem_of(self.parameters | {name: stack[realization] for name, stack in self.stacks.items()})

    @property
    def has_own_problems(self) -> bool:
        """Whether each realization has weights, powers or error variances of its own."""
        return not self.stacks.keys().isdisjoint(DEVICE_COLUMNS)

    def columns(self, problem: Formulation) -> dict[str, Any]:
        """The parameters as the rows of a realization with this problem hold them."""
        columns = self.parameters | problem_parameters(problem) | self.own_parameters
        return columns | {"snr_db": float(snr_db(columns["power_dbm"], columns["noise_dbm"]))}

    def restricted(self, realizations: Iterable[int]) -> "Point":
        """With no more of its stacks than these realizations need, for a worker. They are copies."""
        wanted = set(realizations) if self.stacks else ()
        stacks = {name: {number: np.array(stack[number]) for number in wanted} for name, stack in self.stacks.items()}
        return Point(self.parameters, self.realizations, stacks, (), self.own_parameters)

    @cached_property
    def _scenario(self) -> Scenario:
        return scenario_of(self.parameters)

    @cached_property
    def _shared_problem(self) -> Formulation:
        return self._problem_of(self.parameters)

    def _problem_of(self, values: dict[str, Any]) -> Formulation:
        power = values["power_dbm" if values["device_power_dbm"] is None else "device_power_dbm"]
        noise = "noise_dbm" if values["snr_db"] is None else "snr_db"
        own = {name: values[name] for name in (*self.kind.required_parameters(), "weights", "phase_bits", noise)}
        variance = values["error_variance" if values["device_error_variance"] is None else "device_error_variance"]
        problem = stored_problem(self.kind.problem_class, variance, power_dbm=power, **own)
        return formulation_of(problem, self.kind.has_ris)


def problem_parameters(problem: Formulation) -> dict[str, Any]:
    given = problem.parameters
    vectors = given.weights, given.power_dbm, given.error_variance if problem.has_errors else None
    weights, power, variances = (list(one) if isinstance(one, tuple) else None for one in vectors)
    errors = {"error_variance": float(np.max(given.error_variance)), "device_error_variance": variances}
    levels = {"power_dbm": problem.highest_power_dbm, "noise_dbm": problem.noise_dbm, "snr_db": None}
    own = {name: getattr(given, name, None) for name in (*PROBLEM_PARAMETERS, "phase_bits")}
    return levels | errors | own | {"problem": problem.name, "weights": weights, "device_power_dbm": power}


def stored_point(folder: Path, manifest: Manifest, point_id: str) -> Point:
    stacks = {name: read_stack(folder, entry["digest"]) for name, entry in manifest.stacks_of(point_id).items()}
    count = max(manifest.realizations[point_id].values(), default=0)
    return Point(manifest.points[point_id], count, stacks, (), manifest.point_parameters.get(point_id, {}))
