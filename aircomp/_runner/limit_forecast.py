"""Tells early when a sweep's rows will each take their whole time limit."""

import math
from collections import Counter

import pyarrow as pa

from aircomp._experiments.experiment import Method
from aircomp._results.store import Missing

_FIRST_ROWS = 2


class LimitForecast:
    """A cell is one method at one point. It is watched until one of its rows ends in time."""

    def __init__(self, methods: tuple[Method, ...], missing: Missing) -> None:
        self._limits = {method.name: method.settings.time_limit or 0.0 for method in methods}
        self._left = {cell: int(flags.sum()) for cell, flags in missing.items() if flags.any()}
        self._stopped: Counter[tuple[str, str]] = Counter()

    def warning(self, rows: pa.Table, at_once: int) -> str | None:
        """Given each new table of rows, and how many rows are computed `at_once`. It warns once for each method."""
        if not self._left:
            return None
        for point, method, status in zip(*rows.select(["point", "method", "status"]).to_pydict().values(), strict=True):
            if (cell := (point, method)) in self._left:
                if status == "time_limit":
                    self._left[cell] -= 1
                    self._stopped[cell] += 1
                else:
                    del self._left[cell], self._stopped[cell]
        for method in {method for _, method in self._stopped}:
            cells = [cell for cell in self._left if cell[1] == method]
            if (stopped := sum(self._stopped[cell] for cell in cells)) >= _FIRST_ROWS:
                left = sum(self._left.pop(cell) for cell in cells)
                self._stopped -= Counter({cell: self._stopped[cell] for cell in cells})
                if left > at_once:
                    return _message(method, stopped, left, self._limits[method], at_once)
        return None


def _message(method: str, stopped: int, left: int, limit: float, at_once: int) -> str:
    duration = _in_words(math.ceil(left / at_once) * limit)
    return (
        f"the first {stopped} rows of {method} hit the time limit of {limit:g} s. If the other {left} do too, they "
        f"will take about {duration}. A smaller --time-limit (time_limit in Python) shortens that in proportion: stop, "
        "and run again with it and --retry. The report gives the excess as a range wherever the optimum is not proved"
    )


def _in_words(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{math.ceil(seconds)} s"
