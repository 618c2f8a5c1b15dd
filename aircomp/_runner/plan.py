"""The rows that remain to be computed, handed out in shards."""

import heapq
import itertools

import numpy as np
from numpy.typing import NDArray

from aircomp._experiments.experiment import Experiment
from aircomp._results.store import Missing
from aircomp._runner.shard import SHARD_SECONDS, Shard

_FIRST_ROWS, _MOST_ROWS, _MOST_STACK_BYTES = 12, 4000, 4 * 2**20
_SHORTEST_SECONDS = 0.04  # a shorter shard would be mostly overhead


class Plan:
    """Points advance together, so that the time left can be told and a partial run has some of each.

    A worker gives back what it has not reached after `SHARD_SECONDS`, and shards shrink towards the end. So no
    estimate of an instance's cost has to be right for the work to be balanced.
    """

    def __init__(self, experiment: Experiment, missing: Missing) -> None:
        self._experiment = experiment
        self._queue: list[tuple[float, int, int, NDArray[np.int64]]] = []
        self._order = itertools.count()
        self._rows_per_second: dict[int, float] = {}
        self._totals: list[int] = []
        self.waiting = 0
        for index, point in enumerate(experiment.points):
            unwanted = np.zeros(point.realizations, bool)
            flags = np.column_stack([missing.get((point.id, method.name), unwanted) for method in experiment.methods])
            self._totals.append(int(flags.sum()))
            self.put_back(index, np.flatnonzero(flags))

    def put_back(self, point: int, rows: NDArray[np.int64], alone: bool = False) -> None:
        """Rows that are to go `alone` get a shard each, at once."""
        for part in rows.reshape(-1, 1) if alone else [rows] if len(rows) else []:
            urgency = 2.0 if alone else len(part) / self._totals[point]
            heapq.heappush(self._queue, (-urgency, next(self._order), point, part))
        self.waiting += len(rows)

    def take(self, workers: int) -> Shard:
        _, _, index, rows = heapq.heappop(self._queue)
        point, methods = self._experiment.points[index], len(self._experiment.methods)
        rate = self._rows_per_second.get(index)
        size = _FIRST_ROWS if rate is None else int(1.5 * SHARD_SECONDS * rate)
        size = min(size, _MOST_ROWS, max(self.waiting // (2 * workers), int(_SHORTEST_SECONDS * (rate or 0))))
        row_bytes = sum(stack[0].nbytes for stack in point.stacks.values())
        size = max(1, min(size, _MOST_STACK_BYTES // max(row_bytes, 1)))
        self.waiting -= len(rows)
        self.put_back(index, rows[size:])
        return Shard(index, point.restricted((rows[:size] // methods).tolist()), self._experiment.seed, rows[:size])

    def learn(self, point: int, rows: int, seconds: float) -> None:
        self._rows_per_second[point] = rows / max(seconds, 1e-6)
