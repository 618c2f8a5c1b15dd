"""One search, spread over the workers of one machine."""

from dataclasses import dataclass
from typing import NamedTuple

from aircomp._problems.solution import Solution
from aircomp._results.proofs import ProofWriter
from aircomp._runner.pool import Lost, Pool, Worker
from aircomp._search.batches import Batch, Expansion, expand
from aircomp._search.search import Search

_MOST_CRASHES_IN_A_ROW = 8


@dataclass(eq=False)
class SharedSearch:
    search: Search
    proof: ProofWriter | None
    machine: str | None = None
    busy: int = 0
    most_busy: int = 1
    crashes: int = 0

    @property
    def has_failed(self) -> bool:
        return self.crashes >= _MOST_CRASHES_IN_A_ROW

    @property
    def has_work(self) -> bool:
        return self.search.has_work() and not self.has_failed

    @property
    def is_done(self) -> bool:
        return self.busy == 0 and not self.has_work

    def submit(self, pool: Pool, worker: Worker, others_idle: int) -> None:
        """Give `worker` some open nodes, and keep some for the others that are idle or may soon be."""
        if batch := self.search.take(shares=1 + others_idle + (self.busy > 0), is_sent=worker.is_remote):
            self.machine, self.busy = worker.machine, self.busy + 1
            self.most_busy = max(self.most_busy, self.busy)
            pool.submit(worker, BatchTask(self, batch, worker), 0, expand, self.search.instance.fields, batch)

    def receive(self, batch: Batch, outcome: Expansion | Lost) -> None:
        self.busy -= 1
        if isinstance(outcome, Lost):
            self.search.give_back(batch)
            self.crashes += outcome.crashed
        else:
            self.search.merge(batch, outcome)
            self.crashes = 0
        self.write_proof()

    def solution(self) -> Solution:
        """Once it is done. This writes the last of its proof."""
        if self.has_failed:
            raise ChildProcessError("the search crashed its workers again and again")
        solution = self.search.solution(self.most_busy)
        self.write_proof()
        return solution

    def write_proof(self) -> None:
        if self.proof:
            self.proof.append(self.search.drain_proof())


class BatchTask(NamedTuple):
    shared: SharedSearch
    batch: Batch
    worker: Worker
