"""What a run is asked to compute: one row for each point, method and realization."""

import hashlib
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from aircomp._model.matrix import Complex
from aircomp._problems.settings import Settings
from aircomp._user_code.shipping import Parcel


@dataclass(frozen=True)
class Method:
    name: str  # what rows and reports call it
    solver: str  # a built-in method, or where the user's own came from
    settings: Settings
    code: Parcel | None = None

    @property
    def description(self) -> dict[str, Any]:
        return {"solver": self.solver, "fingerprint": self.code and self.code.fingerprint} | asdict(self.settings)


@dataclass(frozen=True, eq=False)
class Point:
    """Its channels are the (realizations, antennas, devices) `stack` if it has one, and else are drawn."""

    parameters: dict[str, Any]
    realizations: int
    stack: Complex | None = None

    @cached_property
    def id(self) -> str:
        return "p" + hashlib.sha256(repr(sorted(self.parameters.items())).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Experiment:
    points: tuple[Point, ...]
    methods: tuple[Method, ...]
    seed: int
    origin: dict[str, Any] = field(default_factory=dict)  # of stacks; a folder keeps to one "digest"

    @property
    def channel_model(self) -> str:
        return self.points[0].parameters["channel_model"]
