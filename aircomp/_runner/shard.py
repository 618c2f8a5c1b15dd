"""A worker's side of a run: compute some rows of one point, for a limited time."""

import contextlib
import gc
import math
import threading
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from aircomp._errors import raise_hidden_interrupt
from aircomp._experiments.experiment import Method
from aircomp._experiments.point import Point
from aircomp._methods.compiled import load_kernels
from aircomp._methods.table import loaded, run_built_in, start_search
from aircomp._model.matrix import Real
from aircomp._problems.solution import Solution, scored_design
from aircomp._runner.rows import Failure, Rows, failure_of
from aircomp._search.search import Search
from aircomp._user_code.calling import run_own_method

SHARD_SECONDS = 0.25

_methods: tuple[Method, ...] = ()
_thread_limit_lock = threading.Lock()  # the limit is the whole process's


@dataclass(frozen=True, eq=False)
class Shard:
    index: int  # of its point in the experiment
    point: Point
    seed: int
    rows: NDArray[np.int64]  # realization × the number of methods + the method's index
    seconds: float  # after which the worker returns with what it has


class ShardResult(NamedTuple):
    """The first `done` rows of a shard. If a search was `paused`, it belongs to the row after them."""

    done: int
    results: pa.Table
    traces: pa.Table | None
    proofs: list[tuple[int, Real]]
    paused: Search | None
    seconds: float

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle takes a table column by column, which costs the driver eight times as much as Arrow's own format.
        stream = pa.BufferOutputStream()
        with pa.ipc.new_stream(stream, self.results.schema) as writer:
            writer.write_table(self.results)
        return _unpickled_result, (self.done, stream.getvalue().to_pybytes(), *self[2:])


def _unpickled_result(done: int, results: bytes, *rest: Any) -> ShardResult:
    return ShardResult(done, pa.ipc.open_stream(results).read_all(), *rest)


def warm_up() -> None:
    """What a worker does once, before any clock runs. Its first call also imports this module."""
    load_kernels()
    pa.array([0.0])  # Arrow imports pandas when it is first used
    gc.freeze()  # or a collection would walk through all of Numba's objects in the middle of a row


def run_sent_shard(shard: Shard, methods: tuple[Method, ...] | None, search_seconds: float) -> ShardResult:
    """`methods` may be large, so another process is sent them once."""
    global _methods
    _methods = methods or _methods
    return run_shard(shard, _methods, search_seconds)


def run_drivers_shard(shard: Shard, methods: tuple[Method, ...], search_seconds: float) -> ShardResult:
    """With one BLAS thread, as in a worker, since several round a large product differently."""
    _load(methods)  # they may bring a BLAS of their own
    with _thread_limit_lock, contextlib.ExitStack() as limit:
        with contextlib.suppress(Exception):  # it searches the loaded libraries, which not every system allows
            limit.enter_context(threadpool_limits(1))
        return run_shard(shard, methods, search_seconds)


def _load(methods: tuple[Method, ...]) -> None:
    for method in methods:
        if method.fingerprint is None:
            loaded(method.solver)


def run_shard(shard: Shard, methods: tuple[Method, ...], search_seconds: float) -> ShardResult:
    """A search is paused after `search_seconds`."""
    _load(methods)
    start = time.perf_counter()
    rows, proofs, paused = Rows(shard.point, shard.seed), [], None
    in_hand, proof_bytes = -1, 0
    for row in shard.rows.tolist():
        realization, index = divmod(row, len(methods))
        method, began = methods[index], time.perf_counter()
        try:
            if realization != in_hand:
                channels, problem = shard.point.channels(shard.seed, realization), shard.point.problem(realization)
                in_hand = realization
            outcome: Solution | Failure
            if method.code is not None:
                outcome = run_own_method(method.code, problem, channels, method.settings, shard.seed, realization)
            elif method.designs is not None:
                parts = {key: part[realization] for key, part in method.designs[shard.point.id].items()}
                outcome = scored_design(problem, channels, parts, method.settings)
            elif method.abilities.is_resumable:
                search = start_search(method.solver, problem, channels, method.settings)
                if not search.run(search_seconds):
                    paused = search
                    break
                outcome = search.solution()
                if method.settings.proofs:
                    proofs.append((row, search.drain_proof()))
                    proof_bytes += proofs[-1][1].nbytes
            else:
                outcome = run_built_in(method.solver, problem, channels, method.settings)
        except Exception as error:
            raise_hidden_interrupt(error)
            outcome = failure_of(error, time.perf_counter() - began if method.designs is None else math.nan)
        rows.append(method, realization, outcome)
        if time.perf_counter() - start > shard.seconds or proof_bytes > 2**23:
            break
    return ShardResult(len(rows), rows.results(), rows.traces(), proofs, paused, time.perf_counter() - start)
