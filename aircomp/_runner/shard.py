"""A worker's side of a run: compute some rows of one point, for a limited time."""

import contextlib
import gc
import threading
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from aircomp._errors import raise_hidden_interrupt
from aircomp._experiments.point import Point
from aircomp._methods.compiled import load_parts
from aircomp._methods.method import Method
from aircomp._problems.solution import Result
from aircomp._results.column_names import check_metric_names
from aircomp._runner.rows import Rows, failure_of
from aircomp._search.parts import Part
from aircomp._search.resumable import ResumableSearch

SHARD_SECONDS = 0.25

_methods: tuple[Method, ...] = ()
_thread_limit_lock = threading.RLock()  # the limit is the whole process's, and a method may run a sweep itself


@dataclass(frozen=True, eq=False)
class Shard:
    index: int  # of its point in the experiment
    point: Point
    seed: int
    rows: NDArray[np.int64]  # realization × the number of methods + the method's index
    seconds: float  # after which the worker returns with what it has
    taken_columns: frozenset[str] = frozenset()  # which no metric may have


class ShardResult(NamedTuple):
    """The first `done` rows of a shard. If a search was `paused`, it belongs to the row after them."""

    done: int
    results: pa.Table
    traces: pa.Table | None
    proofs: list[tuple[int, float, NDArray[np.uint8]]]  # each with its row and its bound
    paused: ResumableSearch | None
    seconds: float

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle takes a table column by column, which costs the driver eight times as much as Arrow's own format.
        stream = pa.BufferOutputStream()
        with pa.ipc.new_stream(stream, self.results.schema) as writer:
            writer.write_table(self.results)
        return _unpickled_result, (self.done, stream.getvalue().to_pybytes(), *self[2:])


def _unpickled_result(done: int, results: bytes, *rest: Any) -> ShardResult:
    return ShardResult(done, pa.ipc.open_stream(results).read_all(), *rest)


def warm_up(parts: frozenset[Part] = frozenset()) -> None:
    """What a worker does once, before any clock runs. Its first call also imports this module."""
    load_parts(parts)
    pa.array([0.0])  # Arrow imports pandas when it is first used
    gc.freeze()  # or a collection would walk through all of Numba's objects in the middle of a row


def run_sent_shard(shard: Shard, methods: tuple[Method, ...] | None, search_seconds: float) -> ShardResult:
    """`methods` may be large, so another process is sent them once."""
    global _methods
    _methods = methods or _methods
    return run_shard(shard, _methods, search_seconds)


def run_drivers_shard(shard: Shard, methods: tuple[Method, ...], search_seconds: float) -> ShardResult:
    """With one BLAS thread, as in a worker, since several round a large product differently."""
    for method in methods:
        method.load(shard.point.kind)  # it may bring a BLAS of its own
    with _thread_limit_lock, contextlib.ExitStack() as limit:
        with contextlib.suppress(Exception):  # it searches the loaded libraries, which not every system allows
            limit.enter_context(threadpool_limits(1))
        return run_shard(shard, methods, search_seconds)


def run_shard(shard: Shard, methods: tuple[Method, ...], search_seconds: float) -> ShardResult:
    """A search is paused after `search_seconds`."""
    for method in methods:
        method.load(shard.point.kind)
    start = time.perf_counter()
    rows, proofs, paused = Rows(shard.point, shard.seed), [], None
    case, proof_bytes = None, 0
    for row in shard.rows.tolist():
        realization, index = divmod(row, len(methods))
        method, began = methods[index], time.perf_counter()
        try:
            if case is None or case.realization != realization:
                case = shard.point.case(shard.seed, realization)
            outcome = method.run(case, search_seconds)
            if isinstance(outcome, Result) and outcome.metrics:
                check_metric_names(outcome.metrics, shard.taken_columns)
        except Exception as error:
            raise_hidden_interrupt(error)
            outcome = failure_of(error, method.failed_seconds(time.perf_counter() - began))
        if isinstance(outcome, ResumableSearch):
            paused = outcome
            break
        if outcome.proof is not None:
            proofs.append((row, outcome.lower_bound, outcome.proof))
            proof_bytes += outcome.proof.nbytes
        rows.append(method, realization, outcome)
        if time.perf_counter() - start > shard.seconds or proof_bytes > 2**23:
            break
    return ShardResult(len(rows), rows.results(), rows.traces(), proofs, paused, time.perf_counter() - start)
