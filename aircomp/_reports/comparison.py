"""Two methods on the same instances."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from aircomp._errors import InputError, flag
from aircomp._problems.settings import DEFAULT_TOLERANCE
from aircomp._problems.table import PROBLEMS
from aircomp._reports.means import estimate, lacks_variance
from aircomp._reports.rows import Rows
from aircomp._reports.statistics import EXCESS_COLUMNS, PROVED_EXCESSES, UNIT_LABELS, by_line, excess_over
from aircomp._results.schema import AT_A_LIMIT
from aircomp._text import unused_name

_HIGHER_IS_BETTER = "served", "lower_bound", "mse_lower_bound"


def compare(rows: Rows, a: str, b: str, y: str | None, maximize: bool | None = None) -> pd.DataFrame:
    rows.check_pairing()
    if y is not None:
        rows.check_numbers(y)
    elif maximize is not None:
        raise InputError("maximize is for a column that y names. The objective is always minimised")
    maximize = y in _HIGHER_IS_BETTER if maximize is None else flag("maximize", maximize)
    pairs = _pairs(rows, a, b)
    records = list(_records(rows := rows.of_methods({*itertools.chain(*pairs)}), pairs, y, maximize))
    if not any(record["paired"] for record in records):
        having = "" if y is None else f", with a value of {y}"
        raise InputError(f"{a} and {b} have no finished rows on the same channels and problem{having}")
    table = pd.DataFrame(records)
    for name in reversed(rows.varying):
        table.insert(0, unused_name(name, table), [rows.points[point][name] for point in table["point"]])
    return table


def _pairs(rows: Rows, a: str, b: str) -> list[tuple[str, str]]:
    """Variants meet where they agree on the parameters that both have. One that is named in full may meet any."""

    def agree(pair: tuple[str, str]) -> bool:
        first, second = (rows.methods[name].parameters for name in pair)
        return all(first[name] == second[name] for name in first.keys() & second.keys())

    pairs = [pair for pair in itertools.product(rows.named(a), rows.named(b)) if pair[0] != pair[1]]
    if not pairs or a == b:
        raise InputError(f"{a} and {b} are the same method. Name two")
    if agreeing := list(filter(agree, pairs)):
        return agreeing
    if any(name.endswith("]") for name in (a, b)):
        return pairs
    raise InputError(
        f"{a} and {b} were run with different values of their parameters. To compare them all the same, name two "
        f"variants, such as {pairs[0][0]} and {pairs[0][1]}"
    )


def _records(rows: Rows, pairs: list[tuple[str, str]], y: str | None, maximize: bool) -> Iterator[dict[str, Any]]:
    frame = rows.distinct.set_index("realization", drop=False)
    # Two excesses differ as their objectives do, whether the optimum is proved or not.
    column = None if y in EXCESS_COLUMNS else y
    values = frame[column or "objective"].astype(float)
    if y in EXCESS_COLUMNS:
        values = values.where(frame[f"{y}_at_least" if y in PROVED_EXCESSES else y].notna())
    outcomes = frame[["status", "problem"]].assign(value=values, is_heavy=lacks_variance(frame, column))
    positions = by_line(rows.distinct["point"], rows.distinct).indices
    for point in dict.fromkeys(point for point, _ in rows.lines.index):
        for pair in (pair for pair in pairs if any((point, method) in positions for method in pair)):
            first, second = (outcomes.iloc[positions.get((point, method), [])] for method in pair)
            statistics = _statistics(first, second, column, maximize)
            yield {"method": pair[0], "against": pair[1], **statistics, "point": point}


def _statistics(first: pd.DataFrame, second: pd.DataFrame, y: str | None, maximize: bool) -> dict[str, Any]:
    unit = PROBLEMS[[*first["problem"], *second["problem"]][0]].measure.excess_unit
    is_heavy = bool(first["is_heavy"].any())
    first, second = first.align(second, axis=0)
    has_failed = (first["status"] == "error") | (second["status"] == "error")
    is_paired = first["value"].notna() & second["value"].notna() & ~has_failed
    own, other = first["value"][is_paired].to_numpy(), second["value"][is_paired].to_numpy()
    with np.errstate(invalid="ignore"):
        margin = DEFAULT_TOLERANCE * np.nan_to_num(np.minimum(abs(own), abs(other)), posinf=0)
        # The last digits of two optima differ in the same direction each time, and would look significant.
        own = np.where(is_tie := np.isclose(own, other, 0, margin), other, own)
        differences = np.where(is_tie, 0, excess_over(own, other, unit) if y is None else own - other)
    found = estimate(differences, is_heavy, is_light=y in (None, "served"))
    is_in_db = y is None and unit == "db" and len(own) > 0
    higher, lower = int((own > other).sum()), int((own < other).sum())
    return {
        "difference": found.mean,
        "difference_low": found.low,
        "difference_high": found.high,
        "difference_median": found.median,
        "dominated": bool(found.is_dominated),
        "unit": y or UNIT_LABELS[unit],
        "db_of_means": excess_over(own.mean(), other.mean(), unit) if is_in_db else np.nan,
        "better": "higher" if maximize else "lower",
        "wins": higher if maximize else lower,
        "ties": int(is_tie.sum()),
        "losses": lower if maximize else higher,
        "paired": len(own),
        "at_limit": int((is_paired & (first["status"].isin(AT_A_LIMIT) | second["status"].isin(AT_A_LIMIT))).sum()),
        "failed": int(has_failed.sum()),
        "unpaired": int((~is_paired & ~has_failed).sum()),
    }
