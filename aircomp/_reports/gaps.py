"""What a curve leaves out, as its legend says it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import pandas as pd


class Gaps(NamedTuple):
    """Counts of rows."""

    planned: int = 0
    missing: int = 0
    failed: int = 0
    stopped: int = 0  # at a limit
    unproved: int = 0  # for an excess: their optimum is not proved
    undefined: int = 0  # they have no value, as there is no MSE where nobody is served

    @classmethod
    def of_lines(cls, lines: pd.DataFrame) -> "Gaps":
        """From their `counts`."""
        rows, missing, failed, stopped = (int(lines[name].sum()) for name in ("rows", "missing", "failed", "at_limit"))
        return cls(rows + missing, missing, failed, stopped)

    @property
    def text(self) -> str:
        """As in " (3 of 50 failed, 2 stopped)", or empty."""
        counts = [(count, word) for count, word in zip(self[1:], self._fields[1:], strict=True) if count]
        parts = [
            f"{count:,}{f' of {self.planned:,}' * (not place)} {word}" for place, (count, word) in enumerate(counts)
        ]
        return f" ({', '.join(parts)})" if parts else ""


def combined(gaps: Iterable[Gaps], how: Callable[[Iterable[int]], int]) -> Gaps:
    return Gaps(*map(how, zip(*gaps, strict=True)))
