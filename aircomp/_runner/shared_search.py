"""One search that has outlasted its shard: on one worker, or spread over those of one machine."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from aircomp._problems.solution import Result
from aircomp._results.proofs import ProofWriter
from aircomp._runner.pool import Lost, Pool, Worker
from aircomp._search.batches import Batch, Expansion
from aircomp._search.resumable import ResumableSearch

_MOST_CRASHES_IN_A_ROW = 8
_SECONDS_PER_OPEN_NODE = 5e-5  # a search stays away long enough that its journey does not count


@dataclass(eq=False)
class SharedSearch:
    search: ResumableSearch
    proof: ProofWriter | None
    machine: str | None = None
    busy: int = 0
    most_busy: int = 1
    crashes: int = 0
    is_away: bool = False

    def __post_init__(self) -> None:
        if self.proof and self.search.proof:
            self.search.proof.most_bytes = self.proof.most_bytes

    @property
    def has_failed(self) -> bool:
        return self.crashes >= _MOST_CRASHES_IN_A_ROW

    @property
    def has_work(self) -> bool:
        return not self.is_away and self.search.has_work() and not self.has_failed

    @property
    def is_done(self) -> bool:
        return self.busy == 0 and not self.has_work

    def send_whole(self, pool: Pool, worker: Worker, seconds: float) -> None:
        """While nobody could help. It then takes the very steps that it would in one process, and few calls."""
        seconds = max(seconds, _SECONDS_PER_OPEN_NODE * self.search.open_count())
        longest = seconds + (self.search.settings.time_limit or math.inf)
        self.machine, self.busy, self.is_away = worker.machine, 1, True
        pool.submit(worker, SearchTask(self, None, worker), longest, _continued, self.search, seconds)

    def submit(self, pool: Pool, worker: Worker, others_idle: int) -> None:
        """Give `worker` some open nodes, and keep some for the others that are idle or may soon be."""
        if batch := self.search.take(shares=1 + others_idle + (self.busy > 0), is_sent=worker.is_remote):
            self.machine, self.busy = worker.machine, self.busy + 1
            self.most_busy = max(self.most_busy, self.busy)
            pool.submit(
                worker, SearchTask(self, batch, worker), 0, self.search.expand, self.search.instance.fields, batch
            )

    def receive(self, batch: Batch | None, outcome: Expansion | ResumableSearch | Lost) -> None:
        self.busy, self.is_away = self.busy - 1, False
        self.crashes = self.crashes + outcome.crashed if isinstance(outcome, Lost) else 0
        if isinstance(outcome, Lost):
            if batch:
                self.search.give_back(batch)
        elif isinstance(outcome, ResumableSearch):
            self.search = outcome
        elif batch:
            self.search.merge(batch, outcome)
        self.write_proof()

    def result(self) -> Result:
        """Once it is done. This writes the last of its proof."""
        if self.has_failed:
            raise ChildProcessError("the search crashed its workers again and again")
        result = self.search.result(self.most_busy)
        self.write_proof()
        return result

    def write_proof(self) -> None:
        if self.proof:
            self.proof.append(self.search.drain_proof())


class SearchTask(NamedTuple):
    shared: SharedSearch
    batch: Batch | None  # None is the whole search
    worker: Worker


def _continued(search: ResumableSearch, seconds: float) -> ResumableSearch:
    search.run(seconds)
    return search
