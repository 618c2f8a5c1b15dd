"""What a run is asked to compute: one row for each point, method and realization."""

from dataclasses import dataclass, field
from typing import Any

from aircomp._experiments.point import Point
from aircomp._methods.method import Method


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
