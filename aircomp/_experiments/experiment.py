"""What a run is asked to compute: one row for each point, method and realization."""

import platform
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from aircomp._experiments.point import Point
from aircomp._methods.table import Abilities, abilities
from aircomp._problems.problem import Problem
from aircomp._problems.settings import Settings
from aircomp._user_code.shipping import PackedFunction


@dataclass(frozen=True)
class Method:
    name: str  # what rows and reports call it
    solver: str  # a built-in method, or where the user's own came from
    settings: Settings
    code: PackedFunction | None = None
    needs: tuple[str, ...] = ()  # the parameters that the user's function must get, and that only some problems have
    fingerprint: str | None = None  # of the user's code or designs, as rows carry it
    designs: dict[str, dict[str, np.ndarray]] | None = field(default=None, compare=False)  # by point, part, realization
    remarks: tuple[str, ...] = ()

    @property
    def abilities(self) -> Abilities:
        return abilities(self.solver)

    def fits(self, kind: type[Problem]) -> bool:
        return self.abilities.fits(kind) and all(name in kind._own_parameters() for name in self.needs)

    @property
    def description(self) -> dict[str, Any]:
        code = self.code and {
            "python": platform.python_version(),
            "bytecode": self.code.fingerprint,
            "source": self.code.source_fingerprint,
        }
        return {"solver": self.solver, "fingerprint": self.fingerprint, "code": code} | asdict(self.settings)


@dataclass(frozen=True)
class Experiment:
    points: tuple[Point, ...]
    methods: tuple[Method, ...]
    seed: int
    origin: dict[str, Any] = field(default_factory=dict)  # of stacks; a folder keeps to one "digest"
    uses_snr: bool = False

    def cells(self) -> list[tuple[Point, Method]]:
        """Each point with each method that fits its problem."""
        return [(point, method) for point in self.points for method in self.methods if method.fits(point.kind)]

    @property
    def channel_model(self) -> str:
        return self.points[0].parameters["channel_model"]
