"""One combination of parameters, and the instances that belong to it."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from aircomp._model.matrix import Complex
from aircomp._model.scenario import Scenario, scenario_of
from aircomp._problems.problem import Problem
from aircomp._problems.table import problem_of
from aircomp._results.channels import read_stack
from aircomp._results.manifest import CHANNELS, Manifest


@dataclass(frozen=True, eq=False)
class Point:
    parameters: dict[str, Any]
    realizations: int
    # What differs between realizations and cannot be drawn again, by name and then by realization.
    stacks: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def id(self) -> str:
        return "p" + hashlib.sha256(repr(sorted(self.parameters.items())).encode()).hexdigest()[:12]

    def channels(self, seed: int, realization: int) -> Complex:
        if CHANNELS in self.stacks:
            return np.array(self.stacks[CHANNELS][realization])
        return self._scenario.channels(seed, realization)

    def problem(self, realization: int) -> Problem:
        return self._problem

    def restricted(self, realizations: Iterable[int]) -> "Point":
        """With no more of its stacks than these realizations need, to be sent to a worker."""
        wanted = set(realizations) if self.stacks else ()
        stacks = {name: {number: stack[number] for number in wanted} for name, stack in self.stacks.items()}
        return Point(self.parameters, self.realizations, stacks)

    @cached_property
    def _scenario(self) -> Scenario:
        return scenario_of(self.parameters)

    @cached_property
    def _problem(self) -> Problem:
        return problem_of(self.parameters)


def stored_point(folder: Path, manifest: Manifest, point_id: str) -> Point:
    stacks = {name: read_stack(folder, entry["digest"]) for name, entry in manifest.stacks_of(point_id).items()}
    return Point(manifest.points[point_id], max(manifest.realizations[point_id].values(), default=0), stacks)
