"""What a run is asked to compute: one row for each point, method and realization."""

from dataclasses import dataclass, field
from typing import Any

from aircomp._experiments.point import Point
from aircomp._methods.method import Method
from aircomp._migrations.methods import EarlierCode


@dataclass(frozen=True)
class Experiment:
    points: tuple[Point, ...]
    methods: tuple[Method, ...]
    seed: int
    origin: dict[str, Any] = field(default_factory=dict)  # of stacks; a folder keeps to one "digest"
    uses_snr: bool = False
    parameters: dict[str, str] = field(default_factory=dict)  # the kind of each of the user's own
    taken_columns: frozenset[str] = frozenset()  # the folder's, which no metric may have
    earlier_code: dict[str, EarlierCode] = field(default_factory=dict)  # of the methods that have old rows

    def cells(self) -> list[tuple[Point, Method]]:
        """Each point with each method that fits it."""
        return [(point, method) for point in self.points for method in self.methods if fits(method, point)]

    @property
    def channel_models(self) -> list[str]:
        return list(dict.fromkeys(point.parameters["channel_model"] for point in self.points))


def fits(method: Method, point: Point) -> bool:
    return method.fits(point.kind) and not method.lacks(point.known_parameters)
