"""From solutions and failures to stored rows."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from aircomp._errors import InputError
from aircomp._experiments.experiment import Method
from aircomp._experiments.point import Point
from aircomp._model.matrix import Complex
from aircomp._problems.solution import Solution
from aircomp._results.schema import RESULTS, TRACES, table_of

_FROM_SOLUTION = ("mse", "objective", "lower_bound", "gap", "status", "iterations", "nodes", "seconds", "actors")
_FROM_METHOD = ("solver", "fingerprint", "tolerance", "time_limit", "max_iterations", "randomizations", "normalize")
_LONGEST_ERROR = 2000
_MANY_ORDERS = 6  # of magnitude. The squares of such channels differ by most of a double's digits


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
    mse: float = math.nan
    beamformer: Complex = np.empty(0, complex)
    transmit_scalars: None = None
    served: None = None


def failure_of(error: Exception, seconds: float) -> Failure:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Failure(reason[:_LONGEST_ERROR].encode(errors="replace").decode(), seconds)


class Rows:
    """Rows of one point."""

    def __init__(self, point: Point, seed: int) -> None:
        self._point, self._seed = point, seed
        self._methods: list[Method] = []
        self._realizations: list[int] = []
        self._outcomes: list[Solution | Failure] = []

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
        problems = {realization: self._point.problem(realization) for realization in set(self._realizations)}
        factors = [problems[realization]._mse_per_objective for realization in self._realizations]
        columns |= {
            "method": names,
            "realization": self._realizations,
            "mse_lower_bound": np.multiply(factors, columns["lower_bound"]),
            **_parts("beamformer", [outcome.beamformer for outcome in outcomes]),
            **_parts("transmit", [outcome.transmit_scalars for outcome in outcomes]),
            "error": list(map(self._error, self._methods, self._realizations, outcomes)),
        }
        if self._point.has_own_problems:
            own = [self._point.columns(problems[realization]) for realization in self._realizations]
            columns |= {name: [one[name] for one in own] for name in self._point.parameters}
        columns["served_mask"] = _lists([outcome.served for outcome in outcomes])
        asked = self._point.parameters["served"]  # which a failed row keeps
        columns["served"] = [
            asked if outcome.served is None else np.count_nonzero(outcome.served) for outcome in outcomes
        ]
        return table_of(RESULTS, len(outcomes), columns, self._constant())

    def _error(self, method: Method, realization: int, outcome: Solution | Failure) -> str | None:
        """Also why a search that ran to its end has no proof."""
        if isinstance(outcome, Failure):
            return outcome.error
        if outcome.status != "feasible" or not method.abilities.is_exact:
            return None
        columns = self._point.problem(realization)._reduce(self._point.channels(self._seed, realization)).columns
        norms = np.linalg.norm(columns[:, columns.any(axis=0)], axis=0)
        orders = np.ptp(np.log10(norms)) if len(norms) else 0
        reason = f"not proved: rounding ended the search at a gap of {outcome.gap:.2g}"
        if orders > _MANY_ORDERS:
            return (
                f"{reason}. With their weights and powers, the devices' channels span {orders:.0f} orders of magnitude"
            )
        return f"{reason}, above the tolerance of {method.settings.tolerance:g}"

    def _constant(self) -> dict[str, Any]:
        point = self._point
        shared = point.parameters if point.has_own_problems else point.columns(point.problem(0))
        return shared | {"point": point.id, "seed": self._seed}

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
        factors = np.repeat([self._point.problem(number)._mse_per_objective for number in realizations], lengths)
        iteration, lower, upper = np.concatenate(traces).T
        columns = {
            "method": np.repeat(np.array(names, object), lengths),
            "realization": np.repeat(realizations, lengths),
            "iteration": iteration.astype(np.int64),
            "lower_bound": lower,
            "objective": upper,
            "mse_lower_bound": factors * lower,
            "mse": factors * upper,
        }
        return table_of(TRACES, len(lower), columns, self._constant())


def _parts(name: str, vectors: list[Complex | None]) -> dict[str, pa.Array]:
    """The columns for the real and the imaginary parts, unless no row has any."""
    if all(vector is None for vector in vectors):
        return {}
    return {f"{name}_real": _lists(vectors, np.real), f"{name}_imag": _lists(vectors, np.imag)}


def _lists(vectors: Sequence[np.ndarray | None], part: Callable[[Any], np.ndarray] = np.asarray) -> pa.Array:
    offsets = pa.array(np.cumsum([0, *(0 if vector is None else len(vector) for vector in vectors)]), pa.int32())
    entries = np.concatenate([np.empty(0, bool), *(vector for vector in vectors if vector is not None)])
    absent = pa.array([vector is None for vector in vectors], pa.bool_())
    return pa.ListArray.from_arrays(offsets, pa.array(part(entries)), mask=absent)
