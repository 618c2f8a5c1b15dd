"""What can be checked of each row from its channels alone."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from aircomp._problems.arrays import SERVED, Arrays, Design, axis_lengths
from aircomp._problems.formulation import Formulation
from aircomp._problems.solution import relative_gap
from aircomp._results.manifest import OPTIONAL_PARAMETERS
from aircomp._results.schema import AT_A_LIMIT, array_columns

ROUNDING = 1e-9
_STATUSES = ("optimal", "feasible", *AT_A_LIMIT)


def design_of(row: Any, problem: Formulation) -> Design:
    """With those of the problem's arrays that the row has."""
    arrays: dict[str, np.ndarray] = {}
    for array in problem.design_arrays:
        parts = [np.asarray(getattr(row, name, None)) for name in array_columns(array)]
        if parts[0].ndim and parts[0].shape == parts[-1].shape:
            joined = parts[0] + 1j * parts[1] if array.dtype is complex else parts[0]
            arrays[array.name] = joined.astype(array.dtype)
    return Design(arrays, row.objective)


def _agree(stored: float, expected: float, margin: float = 0.0) -> bool:
    both_nan = math.isnan(stored) and math.isnan(expected)
    return both_nan or math.isclose(stored, expected, rel_tol=1e-12, abs_tol=margin)


def row_faults(row: Any, problem: Formulation, instance: Arrays, expected: dict[str, Any]) -> Iterator[str]:
    """`expected` has the columns that the manifest decides."""
    for name, value in expected.items():
        stored = getattr(row, name, OPTIONAL_PARAMETERS.get(name))
        if isinstance(stored, np.ndarray):
            stored = stored.tolist()
        elif stored != stored:  # pandas reads a null as NaN
            stored = None
        if stored != value and (name, value) != ("served", None):  # where that is no parameter, it is a result
            yield f"{name} is {stored}, but the manifest says {value}"
    if row.status not in _STATUSES:
        yield f"it failed: {row.error}" if row.status == "error" else f"its status is {row.status!r}"
        return
    design, lengths = design_of(row, problem), axis_lengths(problem.instance_arrays, instance)
    for array in problem.design_arrays:
        if array.name not in design.arrays or len(design.arrays[array.name]) != lengths[array.axes[0]]:
            yield f"its {array.column} has the wrong length"
            return
    if np.shape(row.served_mask) != (lengths["devices"],):
        yield "its served_mask has the wrong length"
        return
    served = np.asarray(row.served_mask, bool)
    if row.served != served.sum() or not (SERVED in problem.design_arrays or served.all()):
        yield f"served is {row.served:g}, and its served_mask has {served.sum()} of {len(served)} devices"
    objective, rounding, fault = problem.recheck(instance, design)
    if fault:
        yield fault
    factor, mse = problem.mse_per_objective, problem.mse(instance, design._replace(objective=objective))
    if not math.isfinite(objective) or not _agree(row.objective, objective, rounding):
        yield f"objective is {row.objective:.12g}, but its beamformer gives {objective:.12g}"
    if not _agree(row.mse, mse, rounding and factor * rounding):
        yield f"mse is {row.mse:.12g}, but its beamformer gives {mse:.12g}"
    if not _agree(row.mse_lower_bound, factor * row.lower_bound):
        yield f"mse_lower_bound is {row.mse_lower_bound:.12g}, but lower_bound gives {factor * row.lower_bound:.12g}"
    gap = relative_gap(row.objective, row.lower_bound)
    if not _agree(row.gap, gap, 1e-15):
        yield f"gap is {row.gap:.6g}, but objective and lower_bound give {gap:.6g}"
    if (row.status == "optimal") != (gap <= row.tolerance):
        yield f"its status is {row.status!r}, but its gap is {gap:.3g} at a tolerance of {row.tolerance:g}"


def bound_faults(rows: list[Any], objective: float, lower_bound: float, source: str) -> Iterator[tuple[Any, str]]:
    """The rows of one instance that contradict a point or a bound from `source`."""
    for row in rows:
        if row.lower_bound > objective * (1 + ROUNDING):
            yield row, f"its lower bound {row.lower_bound:.12g} is above the objective {objective:.12g} of {source}"
        if row.objective < lower_bound * (1 - ROUNDING):
            yield row, f"its objective {row.objective:.12g} is below the lower bound {lower_bound:.12g} of {source}"
