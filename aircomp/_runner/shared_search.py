"""One search, spread over the workers of one machine."""

from dataclasses import dataclass
from typing import NamedTuple

from aircomp._runner.ray.pool import Lost, Pool, Worker
from aircomp._search.search import Batch, Expansion, Search, expand

_MOST_CRASHES_IN_A_ROW = 8


@dataclass(eq=False)
class Team:
    search: Search
    node: str | None
    busy: int = 0
    most_busy: int = 1
    crashes: int = 0

    @property
    def has_failed(self) -> bool:
        return self.crashes >= _MOST_CRASHES_IN_A_ROW

    @property
    def wants_help(self) -> bool:
        return self.search.has_work() and not self.has_failed

    @property
    def is_done(self) -> bool:
        return self.busy == 0 and not self.wants_help

    def employ(self, pool: Pool, worker: Worker, others_idle: int) -> None:
        """Give `worker` some open nodes, and keep some for the others that are idle or may soon be."""
        if batch := self.search.take(shares=1 + others_idle + (self.busy > 0)):
            self.node, self.busy = worker.node, self.busy + 1
            self.most_busy = max(self.most_busy, self.busy)
            pool.submit(worker, Errand(self, batch), 0, expand, self.search.instance.fields, batch)


class Errand(NamedTuple):
    team: Team
    batch: Batch

    def settle(self, outcome: Expansion | Lost) -> None:
        team = self.team
        team.busy -= 1
        if isinstance(outcome, Lost):
            team.search.give_back(self.batch)
            team.crashes += outcome.crashed
        else:
            team.search.merge(self.batch, outcome)
            team.crashes = 0
