"""The driver's loop: keep every worker busy, and turn whatever happens to them into rows."""

import math
import time
from collections import Counter
from typing import NamedTuple

from aircomp._experiments.experiment import Experiment, Method
from aircomp._problems.solution import Solution
from aircomp._results.proofs import ProofWriter, proof_path
from aircomp._results.store import Store
from aircomp._runner.plan import Plan
from aircomp._runner.progress import Progress
from aircomp._runner.ray.pool import Lost, Pool, Worker
from aircomp._runner.rows import Failure, Rows, failure_of
from aircomp._runner.shard import SHARD_SECONDS, Harvest, Shard, run_shard
from aircomp._runner.shared_search import Errand, Team

# A worker may be killed for reasons of its own, so one crash is not held against an instance.
_CRASHES_TO_FAIL = 3
# When actors were asked for, a search is shared as soon as it has outlasted a few calls' worth of time.
_EAGER_SEARCH_SECONDS = 0.01
_PATIENCE_SECONDS = 20.0


class _Assignment(NamedTuple):
    shard: Shard
    node: str | None


class _Seat(NamedTuple):
    """The row that a team works on."""

    shard: Shard
    row: int
    proof: ProofWriter | None


class Scheduler:
    def __init__(self, experiment: Experiment, plan: Plan, pool: Pool, store: Store, progress: Progress) -> None:
        self._methods, self._plan, self._pool = experiment.methods, plan, pool
        self._store, self._progress = store, progress
        self._actors = pool.layout.actors
        self._teams: dict[Team, _Seat] = {}
        self._shards_out: Counter[str | None] = Counter()
        self._crashes: Counter[tuple[int, int]] = Counter()
        self._known_to_crash: set[str] = set()
        self._last_active = time.monotonic()
        self._longest_row = max(method.settings.time_limit or math.inf for method in self._methods)

    def run(self) -> None:
        while self._plan.waiting or self._teams or self._shards_out.total():
            self._dispatch()
            self._store.save_if_due()
            for task, outcome in self._pool.outcomes(timeout=0.2):
                if isinstance(outcome, Lost):
                    self._progress.note_once(f"a worker was lost, as {outcome.reason}; its work goes to another")
                if isinstance(task, Errand):
                    task.settle(outcome)
                    self._store_proof(task.team)
                    continue
                self._shards_out[task.node] -= 1
                if isinstance(outcome, Lost):
                    self._recover(task.shard, outcome)
                else:
                    self._gather(task, outcome)
            for team in [team for team in self._teams if team.is_done]:
                self._finish(team)
            self._progress.refresh()

    def _dispatch(self) -> None:
        idle = self._pool.idle()
        started = Counter(worker.node for worker in self._pool.started())
        if self._shards_out.total() or any(team.busy for team in self._teams):
            self._last_active = time.monotonic()
        stalled = time.monotonic() > self._last_active + _PATIENCE_SECONDS
        if stalled and not idle:
            self._progress.note_once("waiting for the cluster to have a free CPU")
        while idle:
            worker = idle.pop()
            here = [team for team in self._teams if team.node == worker.node or team.node not in started]
            needy = min((team for team in here if team.wants_help), key=lambda team: team.busy, default=None)
            # Where other work holds the CPUs for a full team, a smaller one is better than none.
            room = max(started[worker.node] // (self._actors or 1), stalled) - self._shards_out[worker.node] - len(here)
            spare = self._actors is None and not self._plan.waiting
            if needy and (needy.busy < (self._actors or 1) or spare):
                others = sum(other.node == worker.node for other in idle)
                needy.employ(self._pool, worker, others if spare else min(others, (self._actors or 1) - needy.busy - 1))
            elif self._plan.waiting and room > 0:
                self._assign(worker, started.total() // (self._actors or 1))

    def _assign(self, worker: Worker, workers: int) -> None:
        shard = self._plan.take(max(workers, 1))
        briefing, worker.briefing = (None if worker.briefing is self._methods else self._methods), self._methods
        search_seconds = _EAGER_SEARCH_SECONDS if (self._actors or 1) > 1 else SHARD_SECONDS / 2
        self._shards_out[worker.node] += 1
        task = _Assignment(shard, worker.node)
        self._pool.submit(worker, task, 2 * self._longest_row, run_shard, shard, briefing, search_seconds)

    def _gather(self, assignment: _Assignment, harvest: Harvest) -> None:
        shard, rest = assignment.shard, assignment.shard.rows[harvest.done :]
        for row, records in harvest.proofs:
            proof = self._new_proof(shard, row)
            proof.append(records)
            proof.finish()
        self._store.add(harvest.results, harvest.traces)
        self._progress.advance(harvest.results)
        self._plan.learn(shard.point, harvest.done, harvest.seconds)
        if harvest.paused:
            team, row, rest = Team(harvest.paused, assignment.node), int(rest[0]), rest[1:]
            self._teams[team] = _Seat(shard, row, self._new_proof(shard, row) if team.search.settings.proofs else None)
            self._store_proof(team)
        self._plan.put_back(shard.point, rest)

    def _recover(self, shard: Shard, lost: Lost) -> None:
        """Which row killed the worker is not known, so each is tried alone."""
        if len(shard.rows) == 1 and lost.crashed:
            row = int(shard.rows[0])
            method = self._method_of(row)
            self._crashes[shard.point, row] += 1
            limit = method.settings.time_limit
            if method.code and limit and lost.seconds > limit:
                reason = f"the method did not return within the time limit of {limit:g} s, and its worker was ended"
                return self._record(shard, row, Failure(reason, lost.seconds))
            if self._crashes[shard.point, row] >= (2 if method.name in self._known_to_crash else _CRASHES_TO_FAIL):
                self._known_to_crash.add(method.name)
                return self._record(
                    shard, row, Failure(f"it crashed its worker each time: {lost.reason}", lost.seconds)
                )
        self._plan.put_back(shard.point, shard.rows, alone=lost.crashed)

    def _finish(self, team: Team) -> None:
        outcome: Solution | Failure
        try:
            if team.has_failed:
                raise ChildProcessError("the search crashed its workers again and again")
            outcome = team.search.solution(team.most_busy)
        except (ArithmeticError, ChildProcessError) as error:
            outcome = failure_of(error, team.search.clock.elapsed())
        self._store_proof(team)
        shard, row, proof = self._teams.pop(team)
        if proof and isinstance(outcome, Solution):
            proof.finish()
        self._record(shard, row, outcome)

    def _record(self, shard: Shard, row: int, outcome: Solution | Failure) -> None:
        rows = Rows(shard.point_id, shard.parameters, shard.seed)
        rows.append(self._method_of(row), row // len(self._methods), outcome)
        results = rows.results()
        self._store.add(results, rows.traces())
        self._progress.advance(results)

    def _method_of(self, row: int) -> Method:
        return self._methods[row % len(self._methods)]

    def _new_proof(self, shard: Shard, row: int) -> ProofWriter:
        key = shard.point_id, self._method_of(row).name, row // len(self._methods)
        return ProofWriter(proof_path(self._store.folder, key))

    def _store_proof(self, team: Team) -> None:
        if proof := self._teams[team].proof:
            proof.append(team.search.drain_proof())
