"""What every search shares: it hands out batches within its limits, and can be paused between any two."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.normalised import WORK_PER_MILLISECOND
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer, Result
from aircomp._search.batches import NO_DEVICES, Batch, Expansion, Kind
from aircomp._search.effort import FIRST_WORK
from aircomp._search.kernels.tree import NUMBERS_PER_BATCH
from aircomp._search.local_search import LONGEST_ROUND
from aircomp._search.parts import Part
from aircomp._search.proof import Bytes, ProofBlocks
from aircomp._search.tuning import TUNING

# Rounding keeps the bounds from meeting more closely than this.
FINEST_TOLERANCE = 1e-10
# Past this many iterations, a trace gets one row for each batch.
_TRACED_ITERATIONS = 100_000
_ENTRIES_PER_BATCH, _WAITING_BYTES = 2**21, 2**22


class ResumableSearch:
    """`expand` does a batch's work, on `instance.fields` and in any process."""

    expand: Callable[[Any, Batch], Expansion]
    instance: Any
    settings: Settings
    clock: Clock
    proof: ProofBlocks | None
    _out: dict[int, Batch]
    _tolerance: float
    _best: Complex
    _trace: list[Real]
    # A small solve takes some 70 µs, so what most of them never change is set here.
    _incumbent, _part, _tuning = math.inf, Part.HARD, TUNING
    _batches = _iterations = _nodes = 0

    def open_count(self) -> int:
        raise NotImplementedError

    def is_worth_sharing(self) -> bool:
        raise NotImplementedError

    def take(self, shares: int = 1, is_sent: bool = False) -> Batch | None:
        """Hand out one in `shares` of the open nodes, with the best point so far.

        A batch that `is_sent` to another process costs milliseconds, so it is made long.
        """
        raise NotImplementedError

    def merge(self, batch: Batch, expansion: Expansion) -> None:
        raise NotImplementedError

    def give_back(self, batch: Batch) -> None:
        """Reopen the nodes of a batch that will never be answered."""
        raise NotImplementedError

    def result(self, actors: int = 1) -> Result:
        """For a search that is over. This also ends its proof."""
        raise NotImplementedError

    def _bound(self) -> float:
        raise NotImplementedError

    def _visits_in_room(self) -> float:
        """That the proof is sure to have room for."""
        raise NotImplementedError

    def _has_spare_work(self) -> bool:
        """For an actor that would be idle while the others have all the nodes."""
        raise NotImplementedError

    def run(self, seconds: float = math.inf, until_worth_sharing: bool = False, work_seconds: float = math.inf) -> bool:
        """Search in this process for about so long, or until its proof must be drained. True if it is over.

        `work_seconds` are counted in operations, so they end the search at the same place on every machine.
        """
        if not self.open_count():
            return not self._out
        pause = self.clock.elapsed() + seconds
        while batch := self.take():
            self.merge(batch, expansion := self.expand(self.instance.fields, batch))
            if (work_seconds := work_seconds - expansion.work / (1000 * WORK_PER_MILLISECOND)) <= 0:
                break
            if self.clock.elapsed() >= pause or (self.proof and self.proof.waiting_bytes > _WAITING_BYTES):
                break
            if until_worth_sharing and self.is_worth_sharing():
                break
        return self.is_over()

    def has_work(self) -> bool:
        if not (self.open_count() or self._has_spare_work()):
            return False
        # The root is solved whatever the time limit, so that there is a bound to report.
        in_time = self._batches == 0 or self.clock.seconds_left() > 0
        return in_time and self._iterations_to_give() > 0 and self._visits_in_room() >= 1

    def is_over(self) -> bool:
        return not self._out and not self.has_work()

    def drain_proof(self) -> Bytes:
        """What has been added to the proof since the last call."""
        assert self.proof
        return self.proof.drain()

    def answer(self, actors: int = 1) -> Answer:
        is_stopped = self.open_count() > 0
        limit = self.clock.limit_reached(self._iterations) if is_stopped else None
        if is_stopped and not limit and self._visits_in_room() < 1:
            limit = "proof_limit"
        direction, bound = self.instance.direction(self._best), self.instance.lower_bound(self._bound())
        trace = self._whole_trace() if self.settings.trace else None
        return Answer(direction, bound, limit, self._iterations, self._nodes, trace, actors)

    def _new_batch(
        self,
        kind: Kind,
        nodes: Real,
        work: float,
        shares: int,
        is_sent: bool,
        entries: int,
        visits: int = 0,
        working_set: Real = NO_DEVICES,
        has_short_rounds: bool = False,
    ) -> Batch:
        """A node has at most so many `entries` in the proof."""
        # Work is only roughly time, so long batches keep well inside the time limit.
        work_left = WORK_PER_MILLISECOND * max(1000 * self.clock.seconds_left(), 0.5)
        work = min(work, work_left, max(work_left / 2, FIRST_WORK))
        counts = kind != Kind.SURVEY  # which is no part of the proof, the trace or the limits
        is_limited = counts and self.settings.max_iterations is not None
        iterations = -(-self._iterations_to_give() // shares) if is_limited else 2**62
        is_traced = counts and self.settings.trace and self._iterations < _TRACED_ITERATIONS
        # As many visits as fit in a block of a proof, also when none is written, so that the path is the same.
        visits = visits or _ENTRIES_PER_BATCH // (entries + 2)
        if self.proof and counts:
            visits = int(min(visits, max(self._visits_in_room() / shares, 1)))
        elif is_sent or not counts:
            visits = NUMBERS_PER_BATCH - 1
        self._batches += 1
        return Batch(
            number=self._batches - 1,
            kind=kind,
            part=self._part,
            tuning=tuple(self._tuning.kernels),  # type: ignore[arg-type]
            nodes=nodes,
            selection=self.instance.selection,
            working_set=working_set,
            best=self._best,
            incumbent=self._incumbent,
            tolerance=self._tolerance,
            work=work,
            longest_round=min(LONGEST_ROUND, work if has_short_rounds else work_left),
            iterations=iterations if len(nodes) else 0,
            visits=visits,
            trace_rows=_TRACED_ITERATIONS - self._iterations if is_traced else 0,
            most_entries=entries if self.proof and counts else 0,
        )

    def _iterations_to_give(self) -> int:
        left = self.clock.iterations_left(self._iterations)
        if self.settings.max_iterations is None:
            return left
        return left - sum(batch.iterations for batch in self._out.values())

    def _offer(self, found: Any) -> None:
        if found.incumbent < self._incumbent:
            self._best, self._incumbent = found.best, found.incumbent

    def _extend_trace(self, trace: Real, others: float, floor: float) -> None:
        """A batch knows only its own nodes. `others` is the bound of the rest of its tree, and `floor` holds anyway."""
        lower, upper = np.maximum(np.minimum(trace[:, 0], others), floor), np.minimum(trace[:, 1], self._incumbent)
        self._trace.append(np.column_stack([self._iterations + np.arange(len(trace)), lower, upper]))

    def _trace_row(self) -> Real:
        return np.array([[self._iterations, self._bound(), self._incumbent]])

    def _whole_trace(self) -> Real:
        rows = np.concatenate(self._trace)
        rows = rows[np.append(np.diff(rows[:, 0]) > 0, True)]
        return self.instance.trace(rows)
