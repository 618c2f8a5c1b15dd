"""Designs from a file as a method, matched to the points of an experiment."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from aircomp._channel_files.design_file import Need, read_designs
from aircomp._errors import InputError
from aircomp._experiments.point import Point, stored_point
from aircomp._methods.given_designs import judged
from aircomp._methods.method import Case, Method
from aircomp._problems.arrays import Arrays, are_equal
from aircomp._problems.formulation import Formulation
from aircomp._problems.settings import Clock
from aircomp._problems.solution import Result, result_of
from aircomp._results import manifest as manifests
from aircomp._results.manifest import CHANNELS
from aircomp._results.stacks import stack_digest


@dataclass(eq=False, kw_only=True)
class StoredDesigns(Method):
    designs: dict[str, Arrays] = field(default_factory=dict)  # by point, array and realization

    def fits(self, kind: type[Formulation]) -> bool:
        return True

    def run(self, case: Case, search_seconds: float = math.inf) -> Result:
        given = {name: rows[case.realization] for name, rows in self.designs[case.point].items()}
        design, answer, _ = judged(case.problem, case.instance, given, self.settings.tolerance)
        return result_of(case.problem, case.instance, design, answer, self.settings, Clock(self.settings, math.nan))

    def failed_seconds(self, elapsed: float) -> float:
        return math.nan  # they were computed elsewhere, in a time that is not known


def with_designs(method: StoredDesigns, base: Path, points: Sequence[Point], seed: int, folder: Path | None) -> Method:
    """The file may follow the folder's points, as they are exported, or only those that are asked for now."""
    faults = []
    for listed in _orders(points, folder):
        needs = list(map(_need, listed))
        try:
            designs, account = read_designs(method.solver, base, needs, share_channels(listed, seed))
        except InputError as error:
            faults.append(error)
            continue
        digests = [repr({key: stack_digest(rows.astype(complex)) for key, rows in one.items()}) for one in designs]
        # One set that all points share stays the same when points are added.
        fingerprint = hashlib.sha256("".join(digests if len(set(digests)) > 1 else digests[:1]).encode()).hexdigest()
        asked = {point.id for point in points}
        by_point: dict[str, Arrays] = {
            point.id: parts for point, parts in zip(listed, designs, strict=True) if point.id in asked
        }
        return replace(method, fingerprint=fingerprint[:16], designs=by_point, remarks=(account,))
    raise faults[0]


def _need(point: Point) -> Need:
    parts = {array.name: array.axes[0] for array in point.kind.design_arrays}
    return Need(point.realizations, point.lengths, parts, point.positions)


def _orders(points: Sequence[Point], folder: Path | None) -> list[Sequence[Point]]:
    """Where the channels are given, their file may be longer than the run, and the designs as long."""
    orders = [points]
    if folder and (folder / manifests.NAME).exists():
        manifest, asked = manifests.read_manifest(folder), {point.id: point for point in points}
        ranks = {one: rank for rank, one in enumerate(manifest.points)}
        orders = [sorted(points, key=lambda point: ranks.get(point.id, len(ranks)))]
        if manifest.points.keys() > asked.keys():
            orders.append([asked.get(one) or stored_point(folder, manifest, one) for one in manifest.points])
    whole = [
        [replace(point, realizations=len(point.stacks[CHANNELS])) for point in order]
        for order in orders
        if all(CHANNELS in point.stacks for point in order)
    ]
    return orders + whole


def share_channels(points: Sequence[Point], seed: int) -> bool:
    first = points[0]
    return all(
        point.realizations == first.realizations
        and all(are_equal(point.instance(seed, n), first.instance(seed, n)) for n in (0, first.realizations - 1))
        for point in points
    )
