"""The rows that remain to be computed, handed out in shards."""

import heapq
import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from aircomp._experiments.experiment import Experiment
from aircomp._results.store import Missing
from aircomp._runner.shard import SHARD_SECONDS, Shard

_FIRST_ROWS, _MOST_ROWS, _MOST_STACK_BYTES = 12, 4000, 4 * 2**20
_SHORTEST_SECONDS = 0.04  # a shorter shard would be mostly overhead
_LONGEST_SECONDS = 30.0  # which is what a kill may cost each core
_DRIVER_SECONDS = 0.008  # allowed for each shard. It needs about a third, so workers seldom queue for it
_GUESSED_ROW_SECONDS = 0.001
_SUSPECT_PARTS = 32
_LISTED_REALIZATIONS = 4096

Numbers = NDArray[np.int64]


def shard_seconds(workers: int) -> float:
    """Shards grow with the cluster, so that the driver gets no more of them than it can take."""
    return min(max(SHARD_SECONDS, workers * _DRIVER_SECONDS), _LONGEST_SECONDS)


@dataclass
class _PointRows:
    """One point's part of the plan. Its rows are listed a few at a time, since there may be millions."""

    flags: list[NDArray[np.bool_] | None]  # for each method
    total: int
    waiting: int
    listed: Numbers
    next_realization: int = 0
    done: int = 0
    seconds: float = 0.0
    done_in_shards: int = 0  # that is, without its shared searches
    seconds_in_shards: float = 0.0

    def take(self, count: int) -> Numbers:
        while len(self.listed) < min(count, self.waiting):
            span = slice(self.next_realization, self.next_realization + _LISTED_REALIZATIONS)
            found = [
                (np.flatnonzero(flags[span]) + span.start) * len(self.flags) + method
                for method, flags in enumerate(self.flags)
                if flags is not None
            ]
            self.listed = np.concatenate([self.listed, np.sort(np.concatenate(found))])
            self.next_realization = span.stop
        rows, self.listed = self.listed[:count].copy(), self.listed[count:]
        return rows


class Plan:
    """Points advance together, so that the time left can be told and a partial run has some of each.

    A worker gives back what it has not reached in a shard's time, and shards shrink towards the end. So no estimate
    of an instance's cost has to be right for the work to be balanced.
    """

    def __init__(self, experiment: Experiment, missing: Missing) -> None:
        self._experiment = experiment
        self._points: list[_PointRows] = []
        self._queue: list[tuple[float, int, int]] = []  # once for each point that has rows waiting
        self._suspects: list[tuple[int, Numbers]] = []
        self._order = itertools.count()
        self.waiting = self._done = self._waiting_untimed = 0
        self._seconds = self._seconds_left_timed = 0.0
        for index, point in enumerate(experiment.points):
            flags = [missing.get((point.id, method.name)) for method in experiment.methods]
            total = sum(np.count_nonzero(one) for one in flags if one is not None)
            self._points.append(_PointRows(flags, int(total), 0, np.empty(0, np.int64)))
            self._add_waiting(index, int(total))

    @property
    def seconds_left(self) -> float:
        """For one CPU. A point without a finished row is taken to be like the others."""
        usual = self._seconds / self._done if self._done else _GUESSED_ROW_SECONDS
        return max(self._seconds_left_timed, 0.0) + self._waiting_untimed * usual

    def put_back(self, point: int, rows: Numbers, suspect: bool = False) -> None:
        """`suspect` rows go out at once in small parts, so that a second crash tells which row is at fault."""
        if suspect:
            self._suspects += [(point, part) for part in np.array_split(rows, min(len(rows), _SUSPECT_PARTS))[::-1]]
            self.waiting += len(rows)
        elif len(rows):
            self._points[point].listed = np.concatenate([rows, self._points[point].listed])
            self._add_waiting(point, len(rows))

    def take(self, workers: int) -> Shard:
        if self._suspects:
            (index, rows), seconds = self._suspects.pop(), shard_seconds(workers)
            self.waiting -= len(rows)
        else:
            index = heapq.heappop(self._queue)[-1]
            size, seconds = self._next_size(index, workers)
            rows = self._points[index].take(size)
            self._add_waiting(index, -len(rows))
        point = self._experiment.points[index].restricted((rows // len(self._experiment.methods)).tolist())
        return Shard(index, point, self._experiment.seed, rows, seconds, self._experiment.taken_columns)

    def learn(self, point: int, rows: int, seconds: float, in_shard: bool = True) -> None:
        part = self._points[point]
        self._count_towards_estimate(part, -part.waiting)
        part.done, part.seconds = part.done + rows, part.seconds + seconds
        self._done, self._seconds = self._done + rows, self._seconds + seconds
        self._count_towards_estimate(part, part.waiting)
        if in_shard:
            part.done_in_shards += rows
            part.seconds_in_shards += max(seconds, 1e-6)

    def waiting_per_row_seen(self, point: int, unfinished: int) -> float:
        return self._points[point].waiting / (self._points[point].done + unfinished)

    def _next_size(self, index: int, workers: int) -> tuple[int, float]:
        """In rows, and in seconds."""
        part, left = self._points[index], self.seconds_left
        if not part.seconds_in_shards:
            size, seconds = min(_FIRST_ROWS, self.waiting // (2 * workers)), SHARD_SECONDS
        else:
            rate = part.done_in_shards / part.seconds_in_shards
            # Below this length the driver would take longer over the last shards than the workers do.
            # Rows that were given back come a few at a time, with more behind them, so they are not cut finer.
            least = min(shard_seconds(workers) / 16, math.sqrt(part.seconds * _DRIVER_SECONDS))
            shortest = max(_SHORTEST_SECONDS, math.sqrt(left * _DRIVER_SECONDS), least)
            seconds = min(max(left / (2 * workers), shortest), 1.5 * shard_seconds(workers))
            size = min(int(seconds * rate), _MOST_ROWS, max(self.waiting // workers, int(shortest * rate)))
            seconds = min(max(1.5 * seconds, SHARD_SECONDS), shard_seconds(workers))
        row_bytes = sum(stack[0].nbytes for stack in self._experiment.points[index].stacks.values())
        return max(1, min(size, _MOST_STACK_BYTES // max(row_bytes, 1))), seconds

    def _count_towards_estimate(self, part: _PointRows, rows: int) -> None:
        if part.done:
            self._seconds_left_timed += rows * part.seconds / part.done
        else:
            self._waiting_untimed += rows

    def _add_waiting(self, index: int, count: int) -> None:
        """A point that loses rows has just been taken from the queue."""
        part = self._points[index]
        is_queued = part.waiting > 0 and count > 0
        part.waiting += count
        self.waiting += count
        self._count_towards_estimate(part, count)
        if part.waiting and not is_queued:
            heapq.heappush(self._queue, (-part.waiting / part.total, next(self._order), index))
