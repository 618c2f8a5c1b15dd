"""Each row's excess over the optimum, and the counts and means of a point and method."""

from typing import Any

import numpy as np
import pandas as pd

from aircomp._methods.table import names
from aircomp._problems.settings import DEFAULT_TOLERANCE
from aircomp._problems.table import PROBLEMS
from aircomp._reports.means import Estimate, estimate, lacks_variance
from aircomp._results.schema import AT_A_LIMIT

UNIT_LABELS = {"db": "dB", "devices": "devices"}
PROVED_EXCESSES = [f"excess_{unit}" for unit in UNIT_LABELS]
EXCESS_COLUMNS = [name + end for name in PROVED_EXCESSES for end in ("", "_at_least", "_at_most")]
LINE = ["point", "method"]  # of a summary: its rows differ in their realization alone
INSTANCE = ["point", "realization"]


@np.errstate(divide="ignore", invalid="ignore")
def excess_over(objectives: Any, optima: Any, unit: str) -> Any:
    return 10 * np.log10(objectives / optima) if unit == "db" else objectives - optima


def has_unit(rows: pd.DataFrame, unit: str) -> pd.Series:
    return rows["problem"].isin([name for name, kind in PROBLEMS.items() if kind.measure.excess_unit == unit])


def optima(rows: pd.DataFrame) -> pd.DataFrame:
    """For each row's instance: the lowest objective and the highest bound of any row, and whether that is proved."""
    is_solved = rows["status"] != "error"
    # Only a search counts: the instances on which a relaxation happens to be tight are the easy ones.
    is_proof = rows["solver"].isin(names(lambda method: method.is_exact)) & (rows["status"] == "optimal")
    solved = rows[["objective", "lower_bound"]].where(is_solved, axis=0).assign(is_proof=is_proof)
    instances = solved.groupby([rows[name] for name in INSTANCE], observed=True, sort=False)
    lowest = instances["objective"].transform("min")
    bound = np.minimum(instances["lower_bound"].transform("max"), lowest)  # rounding can make them cross
    return pd.DataFrame({"objective": lowest, "bound": bound, "is_proved": instances["is_proof"].transform("any")})


def with_excess(rows: pd.DataFrame) -> pd.DataFrame:
    best, columns = optima(rows), dict[str, pd.Series]()
    # Methods that end at the same optimum differ in their last digits. A loose tolerance must not hide a real loss.
    is_reached = rows["objective"] <= best["objective"] * (1 + rows["tolerance"].clip(upper=DEFAULT_TOLERANCE))
    for unit in UNIT_LABELS:
        own = rows["objective"].where((rows["status"] != "error") & has_unit(rows, unit))
        least = excess_over(own, best["objective"], unit).mask(is_reached & own.notna(), 0.0)
        bound = best["bound"].where(best["bound"] > 0) if unit == "db" else best["bound"]
        ends = {"": least.where(best["is_proved"]), "_at_least": least, "_at_most": excess_over(own, bound, unit)}
        columns |= {f"excess_{unit}{end}": values for end, values in ends.items()}
    return rows.assign(**columns)


def by_line(values: Any, rows: pd.DataFrame) -> Any:
    return values.groupby([rows[name] for name in LINE], observed=True)


def on_lines(values: Any, lines: pd.MultiIndex, fill_value: Any = np.nan) -> Any:
    """What is `by_line`, for these lines. pandas cannot look one up among some counts of categories, such as 127."""
    plain = values.index.set_levels([level.astype(object) for level in values.index.levels])
    return values.set_axis(plain).reindex(lines, fill_value=fill_value)


def counts(rows: pd.DataFrame) -> pd.DataFrame:
    """By point and method."""
    flags = {
        "rows": True,
        "failed": rows["status"] == "error",
        "at_limit": rows["status"].isin(AT_A_LIMIT),
        "proved": rows["status"] == "optimal",
        "paired": rows[PROVED_EXCESSES].notna().any(axis=1),
    }
    return by_line(pd.DataFrame(flags), rows).sum()


def estimates(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """By point and method: the `Estimate`, over the rows that did not fail and have a value."""
    values = rows[column].astype(float).where(rows["status"] != "error")
    lines, has_value = by_line(values, rows), values.notna().to_numpy()
    counts, is_heavy = lines.count(), by_line(pd.Series(lacks_variance(rows, column), rows.index), rows).any()
    ordered = values.to_numpy()[has_value][np.argsort(lines.ngroup().to_numpy()[has_value], kind="stable")]
    starts, found = (counts.cumsum() - counts).to_numpy(), np.full((len(counts), len(Estimate._fields)), np.nan)
    is_light = column in (*EXCESS_COLUMNS, "served")
    for count in counts.unique():  # lines with equally many values are estimated at once
        own = (counts == count).to_numpy()
        columns = ordered[starts[own, None] + np.arange(count)].T
        found[own] = np.column_stack(np.broadcast_arrays(*estimate(columns, is_heavy.to_numpy()[own], is_light)))
    return pd.DataFrame(found, counts.index, Estimate._fields)


def excess_ranges(rows: pd.DataFrame, unit: str) -> pd.DataFrame:
    """By point and method: the two ends of the mean excess. The upper is NaN if any row's is."""
    least, most = rows[f"excess_{unit}_at_least"], rows[f"excess_{unit}_at_most"]
    is_open = by_line(least.notna() & most.isna(), rows).any()
    return pd.DataFrame({"at_least": by_line(least, rows).mean(), "at_most": by_line(most, rows).mean().mask(is_open)})


def has_optimum(rows: pd.DataFrame) -> bool:
    return bool(rows[PROVED_EXCESSES].notna().any(axis=None))


def is_unproved(lines: Any) -> Any:
    """For a line with its `counts`, or for each of several: whether it has a row whose optimum is not proved."""
    return lines.paired < lines.rows - lines.failed
