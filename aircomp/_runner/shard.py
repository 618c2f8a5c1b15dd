"""A worker's side of a run: compute some rows of one point, for a limited time."""

import gc
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from aircomp._experiments.experiment import Method
from aircomp._methods.compiled import load_kernels
from aircomp._methods.table import ready_solver, run_solver
from aircomp._model.matrix import Complex, Real
from aircomp._model.scenario import Scenario
from aircomp._problems.settings import Clock
from aircomp._problems.solution import Solution
from aircomp._runner.rows import Failure, Rows, failure_of
from aircomp._search.search import Search
from aircomp._user_code.calling import run_own_method

SHARD_SECONDS = 0.25

_methods: tuple[Method, ...] = ()


@dataclass(frozen=True, eq=False)
class Shard:
    point: int
    point_id: str
    parameters: dict[str, Any]
    seed: int
    rows: NDArray[np.int64]  # realization × the number of methods + the method's index
    matrices: dict[int, Complex] | None  # by realization and already checked, unless they are drawn


class Harvest(NamedTuple):
    """The first `done` rows of a shard. If a search was `paused`, it belongs to the row after them."""

    done: int
    results: pa.Table
    traces: pa.Table | None
    proofs: list[tuple[int, Real]]
    paused: Search | None
    seconds: float


def warm_up() -> None:
    """What a worker does once, before any clock runs. Its first call also imports this module."""
    load_kernels()
    pa.array([0.0])  # Arrow imports pandas when it is first used
    gc.freeze()  # or a collection would walk through all of Numba's objects in the middle of a row


def run_shard(shard: Shard, methods: tuple[Method, ...] | None, search_seconds: float) -> Harvest:
    """`methods` may be large, so a worker is sent them once. A search is paused after `search_seconds`."""
    global _methods
    if methods is not None:
        _methods = methods
        for method in methods:
            if method.code is None:
                ready_solver(method.solver)
    start = time.perf_counter()
    scenario = Scenario(**shard.parameters) if shard.matrices is None else None
    rows, proofs, paused = Rows(shard.point_id, shard.parameters, shard.seed), [], None
    loaded, channels = -1, np.empty((0, 0), complex)
    for row in shard.rows.tolist():
        realization, index = divmod(row, len(_methods))
        method, began = _methods[index], time.perf_counter()
        try:
            if realization != loaded:
                channels = (
                    scenario.channels(shard.seed, realization) if scenario else (shard.matrices or {})[realization]
                )
                loaded = realization
            outcome: Solution | Failure
            if method.code is not None:
                outcome = run_own_method(method.code, channels, method.settings, shard.seed, realization)
            elif method.solver == "bnb":
                search = Search(channels, method.settings, Clock(method.settings))
                if not search.run(search_seconds):
                    paused = search
                    break
                outcome = search.solution()
                if method.settings.proofs:
                    proofs.append((row, search.drain_proof()))
            else:
                outcome = run_solver(ready_solver(method.solver), channels, method.settings)
        except Exception as error:
            outcome = failure_of(error, time.perf_counter() - began)
        rows.append(method, realization, outcome)
        if time.perf_counter() - start > SHARD_SECONDS or sum(proof.nbytes for _, proof in proofs) > 2**23:
            break
    return Harvest(len(rows), rows.results(), rows.traces(), proofs, paused, time.perf_counter() - start)
