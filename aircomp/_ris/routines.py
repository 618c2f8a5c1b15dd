"""The kernels with a RIS that may run for long, called in slices so that limits and Ctrl-C are heard."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Real
from aircomp._numerics.normalised import WORK_PER_MILLISECOND
from aircomp._numerics.vectors import FULL_CIRCLE
from aircomp._problems.settings import Clock
from aircomp._ris.instance import NormalisedRis
from aircomp._ris.kernels import entry
from aircomp._search.local_search import LONGEST_ROUND, LocalOutcome, Patience
from aircomp._search.lowest_first import descent_rounds

_SLICE_WORK = 100 * WORK_PER_MILLISECOND


class Root(NamedTuple):
    bound: float
    table: Real  # of its multipliers
    sums: NDArray[np.void]  # of each coordinate's, which prove the bound


def free_intervals(instance: NormalisedRis) -> Real:
    return np.tile([0, FULL_CIRCLE], (instance.devices + instance.elements, 1))


def relax(instance: NormalisedRis, target: float, precision: float, clock: Clock, start: Real | None = None) -> Root:
    """Until the bound reaches `target`, or is known to fall short of it and to a relative `precision`."""
    intervals = free_intervals(instance)
    table = np.zeros((len(intervals) + 2, 2)) if start is None else start.copy()
    while True:
        job = intervals, table, target, precision, _SLICE_WORK
        bound, has_ended, sums = entry.relax(instance.fields, instance.selection, *job)
        if has_ended or clock.time_limit_reached():
            return Root(bound, table, sums)


search_locally = partial(descent_rounds, entry.local_rounds)


def first_round(instance: NormalisedRis, tolerance: float) -> LocalOutcome:
    point = np.ones(instance.rank + instance.elements, complex)
    return search_locally(instance.fields, instance.selection, point, math.inf, tolerance, 0, 0, LONGEST_ROUND)


def patience_for(instance: NormalisedRis) -> Patience:
    """More devices make more local optima, and so does a grid."""
    return Patience(instance.devices * (2 + instance.devices // 4) + 2 * instance.elements * bool(instance.levels))
