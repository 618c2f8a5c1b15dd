"""Two methods on the same instances."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from aircomp._errors import InputError
from aircomp._problems.settings import DEFAULT_TOLERANCE
from aircomp._problems.table import PROBLEMS
from aircomp._reports.rows import Rows
from aircomp._reports.statistics import PROVED_EXCESSES, UNIT_LABELS, by_line, excess_over, mean_interval
from aircomp._results.schema import AT_A_LIMIT
from aircomp._text import unused_name


def compare(rows: Rows, a: str, b: str, y: str | None) -> pd.DataFrame:
    rows.check_pairing()
    if y is not None:
        rows.check_numbers(y)
    pairs = [pair for pair in itertools.product(rows.named(a), rows.named(b)) if pair[0] != pair[1]]
    if not pairs:
        raise InputError(f"{a} and {b} are the same method. Name two")
    records = list(_records(rows := rows.of_methods({*itertools.chain(*pairs)}), pairs, y))
    if not any(record["paired"] for record in records):
        having = "" if y is None else f", with a value of {y}"
        raise InputError(f"{a} and {b} have no finished rows on the same channels and problem{having}")
    table = pd.DataFrame(records)
    for name in reversed(rows.varying):
        table.insert(0, unused_name(name, table), [rows.points[point][name] for point in table["point"]])
    return table


def _records(rows: Rows, pairs: list[tuple[str, str]], y: str | None) -> Iterator[dict[str, Any]]:
    frame = rows.distinct.set_index("realization", drop=False)
    # Two excesses differ by as much whether the optimum is proved or not, and the proved instances are the easier ones.
    column = f"{y}_at_least" if y in PROVED_EXCESSES else y or "objective"
    outcomes = frame[["status", "problem"]].assign(value=frame[column].astype(float))
    positions = by_line(rows.distinct["point"], rows.distinct).indices
    for point in dict.fromkeys(point for point, _ in rows.lines.index):
        for pair in (pair for pair in pairs if any((point, method) in positions for method in pair)):
            first, second = (outcomes.iloc[positions.get((point, method), [])] for method in pair)
            yield {"method": pair[0], "against": pair[1], **_statistics(first, second, y), "point": point}


def _statistics(first: pd.DataFrame, second: pd.DataFrame, y: str | None) -> dict[str, Any]:
    unit = PROBLEMS[[*first["problem"], *second["problem"]][0]].measure.excess_unit
    first, second = first.align(second, axis=0)
    has_failed = (first["status"] == "error") | (second["status"] == "error")
    is_paired = first["value"].notna() & second["value"].notna() & ~has_failed
    own, other = first["value"][is_paired].to_numpy(), second["value"][is_paired].to_numpy()
    with np.errstate(invalid="ignore"):
        is_tie = np.isclose(
            own, other, 0, DEFAULT_TOLERANCE * np.nan_to_num(np.minimum(abs(own), abs(other)), posinf=0)
        )
        differences = np.where(own == other, 0, excess_over(own, other, unit) if y is None else own - other)
    mean, low, high = mean_interval(differences)
    return {
        "difference": mean,
        "difference_low": low,
        "difference_high": high,
        "unit": y or UNIT_LABELS[unit],
        "wins": int(((own < other) & ~is_tie).sum()),
        "ties": int(is_tie.sum()),
        "losses": int(((own > other) & ~is_tie).sum()),
        "paired": len(own),
        "at_limit": int((is_paired & (first["status"].isin(AT_A_LIMIT) | second["status"].isin(AT_A_LIMIT))).sum()),
        "failed": int(has_failed.sum()),
        "unpaired": int((~is_paired & ~has_failed).sum()),
    }
