"""A row that is computed again never gets worse: it keeps the best design, and the highest bound with its proof."""

import math
from typing import Any, NamedTuple

import pyarrow as pa

from aircomp._problems.solution import relative_gap
from aircomp._results.schema import AT_A_LIMIT, RESULTS, Key, conformed, keys_of, widened

Row = dict[str, Any]

_EFFORT = "iterations", "nodes", "seconds", "actors", "time_limit", "max_iterations"


class _Stored(NamedTuple):
    row: pa.Table
    bound: float  # which counts only while its proof holds
    lacks_trace: bool


class Retries:
    def __init__(self) -> None:
        self._stored: dict[Key, _Stored] = {}

    def expect(self, rows: pa.Table, lacks_proof: list[bool], lacks_trace: list[bool]) -> None:
        """These stored rows did not fail, and may be computed again."""
        for number, (key, bound) in enumerate(zip(keys_of(rows), rows["lower_bound"].to_pylist(), strict=True)):
            kept_bound = -math.inf if lacks_proof[number] else _or_lowest(bound)
            self._stored[key] = _Stored(rows.slice(number, 1), kept_bound, lacks_trace[number])

    def keeps_its_proof(self, key: Key, new_bound: float) -> bool:
        """A new proof is put in place before its row. So it must hold for the stored row too, should a kill follow."""
        return key in self._stored and self._stored[key].bound > new_bound

    def merged(self, rows: pa.Table, traces: pa.Table | None) -> tuple[pa.Table, pa.Table | None]:
        """New rows and traces, as they are to be stored."""
        if not self._stored or self._stored.keys().isdisjoint(keys := keys_of(rows)):
            return rows, traces
        schema = widened(RESULTS, rows.schema, next(iter(self._stored.values())).row.schema)
        merged, untraced = conformed(rows, schema).to_pylist(), set()
        for number, key in enumerate(keys):
            if stored := self._stored.get(key):
                (old,) = conformed(stored.row, schema).to_pylist()
                merged[number], source = _best_of(old, stored.bound, merged[number])
                if source is old and not stored.lacks_trace:
                    untraced.add(key)
        if traces is not None and untraced:
            traces = traces.filter([key not in untraced for key in keys_of(traces)])
        return pa.Table.from_pylist(merged, schema), traces


def _or_lowest(bound: float | None) -> float:
    return -math.inf if bound is None else bound


def _best_of(old: Row, old_bound: float, new: Row) -> tuple[Row, Row]:
    """The row, and the attempt whose counts and trace it has: the one that is best in both ways, or else the longer."""
    if new["status"] == "error":
        return old, old
    new_bound = _or_lowest(new["lower_bound"])
    is_shorter = new["status"] in AT_A_LIMIT and new["iterations"] < old["iterations"]
    if is_shorter and (new["objective"], new_bound) == (old["objective"], old_bound):
        return old, old
    if new["objective"] <= old["objective"] and new_bound >= old_bound:
        return new, new
    if old["objective"] <= new["objective"] and old_bound >= new_bound:
        source = old
    else:
        source = max(new, old, key=lambda row: row["seconds"])
    row = min(old, new, key=lambda row: row["objective"]) | {name: source[name] for name in _EFFORT}
    bounded = old if old_bound > new_bound else new
    if bounded["lower_bound"] is not None:
        if bounded["lower_bound"] <= row["objective"]:
            row |= {name: bounded[name] for name in ("lower_bound", "mse_lower_bound")}
        else:  # by rounding
            row |= {"lower_bound": row["objective"], "mse_lower_bound": bounded["mse_lower_bound"] and row["mse"]}
        row["gap"] = relative_gap(row["objective"], row["lower_bound"])
    if row["gap"] is not None and row["gap"] <= row["tolerance"]:
        return row | {"status": "optimal", "error": None}, source
    ended = source if {source["status"], new["status"]} <= set(AT_A_LIMIT) else new
    return row | {name: ended[name] for name in ("status", "error")}, source
