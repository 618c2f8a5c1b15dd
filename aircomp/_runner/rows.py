"""From results to stored rows."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from aircomp._errors import InputError
from aircomp._experiments.point import Point
from aircomp._methods.method import Method
from aircomp._problems.arrays import SERVED, NamedArray
from aircomp._problems.solution import Result, failure
from aircomp._results.column_names import HISTORY
from aircomp._results.manifest import OPTIONAL_PARAMETERS
from aircomp._results.schema import TRACES, array_columns, results_table, table_of

_FROM_RESULT = ("mse", "objective", "lower_bound", "gap", "status", "iterations", "nodes", "seconds", "actors")
_FROM_METHOD = ("solver", "fingerprint", "tolerance", "time_limit", "max_iterations", "randomizations", "normalize")
# These are no columns until some point of the folder has another value. The default is then filled in.
_UNSTORED_DEFAULTS = ("elements", "fixed_positions", "error_variance", "relative_error_variance")
_LONGEST_ERROR = 2000
_MANY_ORDERS = 6  # of magnitude. The squares of such channels differ by most of a double's digits


def failure_of(error: Exception, seconds: float) -> Result:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return failure(reason[:_LONGEST_ERROR].encode(errors="replace").decode(), seconds)


class Rows:
    """Rows of one point."""

    def __init__(self, point: Point, seed: int) -> None:
        self._point, self._seed = point, seed
        self._methods: list[Method] = []
        self._realizations: list[int] = []
        self._outcomes: list[Result] = []

    def __len__(self) -> int:
        return len(self._outcomes)

    def append(self, method: Method, realization: int, outcome: Result) -> None:
        self._methods.append(method)
        self._realizations.append(realization)
        self._outcomes.append(outcome)

    def results(self) -> pa.Table:
        outcomes, names = self._outcomes, [method.name for method in self._methods]
        columns: dict[str, Any] = {name: [getattr(outcome, name) for outcome in outcomes] for name in _FROM_RESULT}
        described = {name: method.description for name, method in dict(zip(names, self._methods, strict=True)).items()}
        columns |= {column: [described[name][column] for name in names] for column in _FROM_METHOD}
        problems = {realization: self._point.problem(realization) for realization in set(self._realizations)}
        factors = [problems[realization].mse_per_objective for realization in self._realizations]
        columns |= {
            "method": names,
            "realization": self._realizations,
            "mse_lower_bound": np.multiply(factors, columns["lower_bound"]),
            "error": list(map(self._error, self._methods, self._realizations, outcomes)),
        }
        for name in {name for method in described.values() for name in method["parameters"]}:
            columns[name] = [described[method]["parameters"].get(name) for method in names]
        if self._point.has_own_problems:
            own = [self._point.columns(problems[realization]) for realization in self._realizations]
            columns |= {name: [one[name] for one in own] for name in self._point.parameters}
        for array in dict.fromkeys((*self._point.kind.design_arrays, SERVED)):
            columns |= _array_columns(array, [outcome.arrays.get(array.name) for outcome in outcomes])
        for name in {name for outcome in outcomes for name in outcome.metrics}:
            columns[name] = [outcome.metrics.get(name) for outcome in outcomes]
        if any(outcome.history is not None for outcome in outcomes):
            columns[HISTORY] = _lists([outcome.history for outcome in outcomes], np.asarray)
        asked = self._point.parameters["served"]  # which a failed row keeps
        columns["served"] = [
            asked if outcome.status == "error" else np.count_nonzero(outcome.arrays["served"]) for outcome in outcomes
        ]
        constant = self._constant()
        for name in _UNSTORED_DEFAULTS:
            if self._point.parameters[name] == OPTIONAL_PARAMETERS[name]:
                columns.pop(name, None)
                del constant[name]
        if self._point.kind.has_ris and constant["phase_bits"] is None:
            columns["phase_bits"] = pa.nulls(len(outcomes), pa.float64())
        return results_table(len(outcomes), columns, constant)

    def _error(self, method: Method, realization: int, outcome: Result) -> str | None:
        """Also why a search that ran to its end has no proof."""
        if outcome.status != "feasible" or not method.abilities.is_exact:
            return outcome.error
        columns = self._point.problem(realization).reduce(self._point.instance(self._seed, realization)).columns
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
        return shared | point.own_parameters | {"point": point.id, "seed": self._seed}

    def traces(self) -> pa.Table | None:
        traced = [
            (method.name, realization, outcome.trace)
            for method, realization, outcome in zip(self._methods, self._realizations, self._outcomes, strict=True)
            if method.settings.trace and outcome.trace is not None
        ]
        if not traced:
            return None
        names, realizations, traces = zip(*traced, strict=True)
        lengths = [len(trace) for trace in traces]
        factors = np.repeat([self._point.problem(number).mse_per_objective for number in realizations], lengths)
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


def _array_columns(array: NamedArray, vectors: list[np.ndarray | None]) -> dict[str, pa.Array]:
    if all(vector is None for vector in vectors):
        return {}
    parts: Any = (np.real, np.imag) if array.dtype is complex else (np.asarray,)
    return {name: _lists(vectors, part) for name, part in zip(array_columns(array), parts, strict=True)}


def _lists(vectors: Sequence[np.ndarray | None], part: Callable[[Any], np.ndarray]) -> pa.Array:
    offsets = pa.array(np.cumsum([0, *(0 if vector is None else len(vector) for vector in vectors)]), pa.int32())
    entries = np.concatenate([np.empty(0, bool), *(vector for vector in vectors if vector is not None)])
    absent = pa.array([vector is None for vector in vectors], pa.bool_())
    return pa.ListArray.from_arrays(offsets, pa.array(part(entries)), mask=absent)
