"""From solutions and failures to stored rows."""

import math
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from aircomp._errors import InputError
from aircomp._experiments.experiment import Method
from aircomp._experiments.point import Point
from aircomp._problems.solution import Solution
from aircomp._results.schema import RESULTS, TRACES, table_of

_FROM_SOLUTION = ("objective", "lower_bound", "gap", "status", "iterations", "nodes", "seconds", "actors")
_FROM_METHOD = ("solver", "fingerprint", "tolerance", "time_limit", "max_iterations", "randomizations")
_LONGEST_ERROR = 2000


class Failure(NamedTuple):
    error: str
    seconds: float
    objective: float = math.nan
    lower_bound: float = math.nan
    gap: float = math.nan
    status: str = "error"
    iterations: int = 0
    nodes: int = 0
    actors: int = 1


def failure_of(error: Exception, seconds: float) -> Failure:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Failure(reason[:_LONGEST_ERROR].encode(errors="replace").decode(), seconds)


class Rows:
    """Rows of one point."""

    def __init__(self, point: Point, seed: int) -> None:
        self._point, self._constant = point, point.parameters | {"point": point.id, "seed": seed}
        self._methods: list[Method] = []
        self._realizations: list[int] = []
        self._outcomes: list[Solution | Failure] = []
        self._mse_factor = point.problem(0)._mse_per_objective

    def __len__(self) -> int:
        return len(self._outcomes)

    def append(self, method: Method, realization: int, outcome: Solution | Failure) -> None:
        self._methods.append(method)
        self._realizations.append(realization)
        self._outcomes.append(outcome)

    def results(self) -> pa.Table:
        outcomes, names = self._outcomes, [method.name for method in self._methods]
        columns: dict[str, Any] = {name: [getattr(outcome, name) for outcome in outcomes] for name in _FROM_SOLUTION}
        described = {name: method.description for name, method in dict(zip(names, self._methods, strict=True)).items()}
        columns |= {column: [described[name][column] for name in names] for column in _FROM_METHOD}
        vectors = [np.empty(0) if isinstance(outcome, Failure) else outcome.beamformer for outcome in outcomes]
        offsets, entries = pa.array(np.cumsum([0, *map(len, vectors)]), pa.int32()), np.concatenate([[], *vectors])
        columns |= {
            "method": names,
            "realization": self._realizations,
            "mse": self._mse_factor * np.array(columns["objective"]),
            "mse_lower_bound": self._mse_factor * np.array(columns["lower_bound"]),
            "beamformer_real": pa.ListArray.from_arrays(offsets, pa.array(entries.real)),
            "beamformer_imag": pa.ListArray.from_arrays(offsets, pa.array(entries.imag)),
            "error": [outcome.error if isinstance(outcome, Failure) else None for outcome in outcomes],
        }
        return table_of(RESULTS, len(outcomes), columns, self._constant)

    def traces(self) -> pa.Table | None:
        traced = [
            (method.name, realization, outcome.trace)
            for method, realization, outcome in zip(self._methods, self._realizations, self._outcomes, strict=True)
            if method.settings.trace and isinstance(outcome, Solution) and outcome.trace is not None
        ]
        if not traced:
            return None
        names, realizations, traces = zip(*traced, strict=True)
        lengths = [len(trace) for trace in traces]
        iteration, lower, upper = np.concatenate(traces).T
        columns = {
            "method": np.repeat(np.array(names, object), lengths),
            "realization": np.repeat(realizations, lengths),
            "iteration": iteration.astype(np.int64),
            "lower_bound": lower,
            "objective": upper,
            "mse_lower_bound": self._mse_factor * lower,
            "mse": self._mse_factor * upper,
        }
        return table_of(TRACES, len(lower), columns, self._constant)
