"""One combination of parameters, and the instances that belong to it."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from aircomp._model.matrix import Complex
from aircomp._model.scenario import Scenario, scenario_of, snr_db
from aircomp._problems.problem import Problem
from aircomp._problems.table import OWN_PARAMETERS, PROBLEMS
from aircomp._results.manifest import CHANNELS, LATER_PARAMETERS, Manifest
from aircomp._results.stacks import read_stack


@dataclass(frozen=True, eq=False)
class Point:
    """A parameter that differs between realizations has a stack, and holds the name of its source.

    Powers of that kind leave `power_dbm` None, and also `noise_dbm` if it follows them at a fixed `snr_db`.
    """

    parameters: dict[str, Any]
    realizations: int
    # What differs between realizations and cannot be drawn again, by name and then by realization.
    stacks: dict[str, Any] = field(default_factory=dict)
    positions: Sequence[int] = ()  # of its channels among all that were given

    @property
    def kind(self) -> type[Problem]:
        return PROBLEMS[self.parameters["problem"]]

    @cached_property
    def id(self) -> str:
        counted = [item for item in sorted(self.parameters.items()) if item not in LATER_PARAMETERS.items()]
        return "p" + hashlib.sha256(repr(counted).encode()).hexdigest()[:12]

    def channels(self, seed: int, realization: int) -> Complex:
        if CHANNELS in self.stacks:
            return np.array(self.stacks[CHANNELS][realization])
        return self._scenario.channels(seed, realization)

    def problem(self, realization: int) -> Problem:
        if not self.has_own_problems:
            return self._shared_problem
        return self._problem_of(self.parameters | {name: stack[realization] for name, stack in self.stacks.items()})

    @property
    def has_own_problems(self) -> bool:
        """Whether each realization has weights or powers of its own."""
        return any(name != CHANNELS for name in self.stacks)

    def columns(self, problem: Problem) -> dict[str, Any]:
        """The parameters as the rows of a realization with this problem hold them."""
        columns = self.parameters | problem_parameters(problem)
        return columns | {"snr_db": float(snr_db(columns["power_dbm"], columns["noise_dbm"]))}

    def restricted(self, realizations: Iterable[int]) -> "Point":
        """With no more of its stacks than these realizations need, for a worker. They are copies."""
        wanted = set(realizations) if self.stacks else ()
        stacks = {name: {number: np.array(stack[number]) for number in wanted} for name, stack in self.stacks.items()}
        return Point(self.parameters, self.realizations, stacks)

    @cached_property
    def _scenario(self) -> Scenario:
        return scenario_of(self.parameters)

    @cached_property
    def _shared_problem(self) -> Problem:
        return self._problem_of(self.parameters)

    def _problem_of(self, values: dict[str, Any]) -> Problem:
        power = values["power_dbm" if values["device_power_dbm"] is None else "device_power_dbm"]
        noise = "noise_dbm" if values["snr_db"] is None else "snr_db"
        own = {name: values[name] for name in self.kind._own_parameters()}
        return self.kind(**own, weights=values["weights"], power_dbm=power, **{noise: values[noise]})


def problem_parameters(problem: Problem) -> dict[str, Any]:
    weights, power = (list(one) if isinstance(one, tuple) else None for one in (problem.weights, problem.power_dbm))
    levels = {"power_dbm": problem._highest_power_dbm, "noise_dbm": float(problem.noise_dbm), "snr_db": None}
    own = {name: getattr(problem, name, None) for name in OWN_PARAMETERS}
    return levels | own | {"problem": problem.name, "weights": weights, "device_power_dbm": power}


def stored_point(folder: Path, manifest: Manifest, point_id: str) -> Point:
    stacks = {name: read_stack(folder, entry["digest"]) for name, entry in manifest.stacks_of(point_id).items()}
    return Point(manifest.points[point_id], max(manifest.realizations[point_id].values(), default=0), stacks)
