"""Tells early when a sweep's rows will each take their whole time limit."""

import math
from dataclasses import dataclass

import pyarrow as pa

from aircomp._methods.method import Method
from aircomp._results.store import Missing

_LEAST_STOPPED, _WATCHED_ROWS = 2, 20


@dataclass
class _Cell:
    """One method at one point."""

    left: int
    seen: int = 0
    stopped: int = 0

    @property
    def may_be_slow(self) -> bool:
        return not self.seen or 2 * self.stopped > self.seen

    @property
    def is_watched(self) -> bool:
        return self.left > 0 and (self.seen < _WATCHED_ROWS or self.may_be_slow)


class LimitForecast:
    def __init__(self, methods: tuple[Method, ...], missing: Missing) -> None:
        self._limits = {method.name: method.settings.time_limit or 0.0 for method in methods}
        self._cells: dict[str, dict[str, _Cell]] = {name: {} for name in self._limits}
        for (point, method), flags in missing.items():
            self._cells[method][point] = _Cell(int(flags.sum()))

    def warnings(self, rows: pa.Table, at_once: int) -> list[str]:
        """Given each new table of one point's rows, and how many are computed `at_once`. It warns once a method."""
        point, stopped = rows["point"][0].as_py() if len(rows) else "", set()
        if not any(cells[point].is_watched for cells in self._cells.values() if point in cells):
            return []
        for method, status in zip(rows["method"].to_pylist(), rows["status"].to_pylist(), strict=True):
            if (cell := self._cells[method].get(point)) and cell.is_watched:
                cell.left, cell.seen = cell.left - 1, cell.seen + 1
                if status == "time_limit":
                    cell.stopped += 1
                    stopped.add(method)
        return list(filter(None, (self._warning(method, at_once) for method in sorted(stopped))))

    def _warning(self, method: str, at_once: int) -> str | None:
        slow = [cell for cell in self._cells[method].values() if cell.may_be_slow]
        left, seen, stopped = (sum(getattr(cell, count) for cell in slow) for count in ("left", "seen", "stopped"))
        if stopped < _LEAST_STOPPED or left <= at_once:
            return None
        where = "at its slowest points, " if len(slow) < len(self._cells[method]) else ""
        self._cells[method] = {}
        limit = self._limits[method]
        return (
            f"{where}{f'{stopped} of ' * (stopped < seen)}the first {seen} rows of {method} hit the time limit of "
            f"{limit:g} s. At that rate the other {left} will take about "
            f"{_in_words(math.ceil(left * stopped / seen / at_once) * limit)}. A smaller --time-limit (time_limit in "
            "Python) shortens that in proportion: stop, and run again with it and --retry. The stopped rows keep what "
            "they have found. Wherever the optimum is not proved, the report gives the excess as a range"
        )


def _in_words(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{math.ceil(seconds)} s"
