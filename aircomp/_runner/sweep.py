"""The driver's side of a sweep: turn whatever happens to a shard or a shared search into rows."""

import math
import shutil
from collections import Counter
from pathlib import Path
from typing import NamedTuple, Protocol

import pyarrow as pa

from aircomp._experiments.experiment import Experiment
from aircomp._methods.method import Method
from aircomp._problems.solution import Result, failure
from aircomp._results.proofs import LIMIT_VARIABLE, ProofWriter, most_proof_bytes, proof_path
from aircomp._results.schema import Key
from aircomp._results.store import Missing
from aircomp._runner.limit_forecast import LimitForecast
from aircomp._runner.plan import Plan
from aircomp._runner.pool import Lost, Pool, Worker
from aircomp._runner.progress import Progress
from aircomp._runner.proof_forecast import ProofForecast, in_bytes
from aircomp._runner.rows import Rows, failure_of
from aircomp._runner.shard import SHARD_SECONDS, Shard, ShardResult, run_drivers_shard, run_sent_shard
from aircomp._runner.shared_search import SharedSearch
from aircomp._user_code.calling import SentFunction
from aircomp._user_code.time_limit import GRACE_SECONDS

# A worker may be killed for reasons of its own, so one crash is not held against an instance.
_CRASHES_TO_FAIL = 3
# When actors were asked for, a search is shared as soon as it has outlasted ten calls' worth of time.
_EAGER_SEARCH_SECONDS = 0.05


class RowStore(Protocol):
    folder: Path

    def add(self, rows: pa.Table, traces: pa.Table | None) -> None: ...

    def keeps_its_proof(self, key: Key, new_bound: float) -> bool: ...

    def save_if_due(self) -> None: ...


class PendingRow(NamedTuple):
    """The row that a shared search works on."""

    shard: Shard
    row: int


class Sweep:
    def __init__(self, experiment: Experiment, missing: Missing, store: RowStore, progress: Progress) -> None:
        self.plan, self.progress = Plan(experiment, missing), progress
        self._methods, self._store = experiment.methods, store
        self._pending: dict[SharedSearch, PendingRow] = {}
        self._forecast, self._rows_at_once = LimitForecast(experiment.methods, missing), 1
        self._proof_forecast = ProofForecast(experiment.methods, missing)
        self._crashes: Counter[tuple[int, int]] = Counter()
        self._known_to_crash: set[str] = set()
        self._longest_row = max(method.settings.time_limit or math.inf for method in self._methods)

    def submit(self, pool: Pool, worker: Worker, task: object, shard: Shard, rows_at_once: int) -> None:
        unsent, worker.sent_methods = (None if worker.sent_methods is self._methods else self._methods), self._methods
        search_seconds = _EAGER_SEARCH_SECONDS if (pool.placement.actors or 1) > 1 else SHARD_SECONDS / 2
        call = (run_sent_shard, shard, unsent) if worker.is_remote else (run_drivers_shard, shard, self._methods)
        self._rows_at_once = rows_at_once
        pool.submit(worker, task, shard.seconds + 2 * self._longest_row, *call, search_seconds)

    def seconds_left(self) -> float:
        """For one CPU. A search under way is taken to be half done, and as typical as each row before it."""
        searching = Counter(pending.shard.index for pending in self._pending.values())
        return self.plan.seconds_left + sum(
            min(shared.search.clock.elapsed(), max(shared.search.clock.seconds_left(), 0.0))
            + shared.search.clock.elapsed() * self.plan.waiting_per_row_seen(shard.index, searching[shard.index])
            for shared, (shard, _) in self._pending.items()
        )

    def receive(self, shard: Shard, machine: str | None, result: ShardResult | Lost) -> list[SharedSearch]:
        """Returns the search that the shard paused, if there is one."""
        if isinstance(result, Lost):
            self._recover(shard, result)
            return []
        for row, bound, records in result.proofs:
            proof = self._new_proof(shard, row)
            proof.append(records)
            self._finish_proof(proof, self._key(shard, row), bound)
            self._count_proof(shard, proof)
        self._add(result.results, result.traces)
        self.plan.learn(shard.index, result.done, result.seconds)
        self.plan.put_back(shard.index, shard.rows[result.done + bool(result.paused) :])
        if not result.paused:
            return []
        row = int(shard.rows[result.done])
        shared = SharedSearch(
            result.paused, self._new_proof(shard, row) if result.paused.settings.proofs else None, machine
        )
        self._pending[shared] = PendingRow(shard, row)
        return [shared]

    def finish(self, shared: SharedSearch) -> None:
        shard, row = self._pending.pop(shared)
        try:
            outcome = shared.result()
        except (ArithmeticError, ChildProcessError) as error:
            outcome = failure_of(error, shared.search.clock.elapsed())
            if shared.proof:
                shared.proof.discard()
        else:
            if shared.proof:
                self._finish_proof(shared.proof, self._key(shard, row), outcome.lower_bound)
        self._count_proof(shard, shared.proof)
        if outcome.status == "proof_limit":
            self.progress.note_once(
                f"a search has stopped because its proof reached {in_bytes(most_proof_bytes())}. The proof holds for "
                f"the bound so far. To go further, set {LIMIT_VARIABLE} and run again with --retry"
            )
        self.plan.learn(shard.index, 1, outcome.seconds, in_shard=False)
        self._record(shard, row, outcome)

    def report_loss(self, outcome: object) -> None:
        if isinstance(outcome, Lost):
            self.progress.note_once(f"a worker was lost, as {outcome.reason}; its work goes to another")

    def save_and_show(self) -> None:
        self._store.save_if_due()
        for shared, (shard, _) in self._pending.items():
            self._count_proof(shard, shared.proof)
        self.progress.refresh()

    def _count_proof(self, shard: Shard, proof: ProofWriter | None) -> None:
        if proof and (forecast := self._proof_forecast.note(shard.point.id, proof)):
            self.progress.note_once(f"{forecast}; {in_bytes(shutil.disk_usage(self._store.folder).free)} are free")

    def _recover(self, shard: Shard, lost: Lost) -> None:
        """Which row killed the worker is not known, so they are tried in ever smaller parts."""
        if len(shard.rows) == 1 and lost.crashed:
            row = int(shard.rows[0])
            method = self._method_of(row)
            self._crashes[shard.index, row] += 1
            limit = method.settings.time_limit
            if isinstance(method, SentFunction) and limit and lost.seconds > limit + GRACE_SECONDS:
                reason = f"the method did not return within the time limit of {limit:g} s, and its worker was ended"
                return self._record(shard, row, failure(reason, lost.seconds))
            if self._crashes[shard.index, row] >= (2 if method.name in self._known_to_crash else _CRASHES_TO_FAIL):
                self._known_to_crash.add(method.name)
                reason = f"it crashed its worker each time: {lost.reason}"
                return self._record(shard, row, failure(reason, lost.seconds))
        self.plan.put_back(shard.index, shard.rows, suspect=lost.crashed)

    def _record(self, shard: Shard, row: int, outcome: Result) -> None:
        rows = Rows(shard.point, shard.seed)
        rows.append(self._method_of(row), row // len(self._methods), outcome)
        self._add(rows.results(), rows.traces())

    def _add(self, results: pa.Table, traces: pa.Table | None) -> None:
        self._store.add(results, traces)
        self.progress.advance(results)
        for warning in self._forecast.warnings(results, self._rows_at_once):
            self.progress.note_once(warning)

    def _method_of(self, row: int) -> Method:
        return self._methods[row % len(self._methods)]

    def _key(self, shard: Shard, row: int) -> Key:
        return shard.point.id, self._method_of(row).name, row // len(self._methods)

    def _new_proof(self, shard: Shard, row: int) -> ProofWriter:
        return ProofWriter(proof_path(self._store.folder, self._key(shard, row)))

    def _finish_proof(self, proof: ProofWriter, key: Key, bound: float) -> None:
        if self._store.keeps_its_proof(key, bound):
            proof.discard()
        else:
            proof.finish()
