"""The kernels that Python calls. Each returns within a bounded amount of work, so signals and limits are heard.

An `Instance` is passed as a plain tuple of its fields, which Numba dispatches on many times faster.
"""

import numpy as np
from numba import types

from aircomp._model.matrix import Complex, Real
from aircomp._numerics import alternating, local_rounds, plain_relaxation, rounding, sca, subsets
from aircomp._numerics import instance as instances
from aircomp._numerics.active_set import TOP, new_active_sets, new_half_planes
from aircomp._numerics.compiler import MATRIX, REAL, REALS, TABLE, VECTOR, WHOLE, entry_point
from aircomp._numerics.instance import Instance
from aircomp._numerics.selection import Selection
from aircomp._numerics.semidefinite import Iterate, new_iterate, new_program
from aircomp._numerics.structs import by_reference

Fields = tuple[Complex, Complex, Real, Real, Real, float]
FIELDS = types.Tuple((MATRIX, MATRIX, REALS, REALS, REALS, REAL))
SelectionFields = tuple[Real, float, float, float, float, float, float, float, int]
SELECTION_FIELDS = types.Tuple((REALS, *[REAL] * 7, WHOLE))


@entry_point(MATRIX, REALS)
def normalise(channels: Complex, softness: Real) -> tuple[Complex, Complex, Real, Real, Real, float, Complex, float]:
    return instances.normalise(channels, softness)


@entry_point(FIELDS, VECTOR)
def objective(fields: Fields, point: Complex) -> float:
    return by_reference(instances.objective, Instance(*fields), point)


@entry_point(FIELDS, VECTOR, REAL, REAL)
def descend(fields: Fields, point: Complex, precision: float, work_limit: float) -> tuple[float, int, bool]:
    instance = Instance(*fields)
    planes, sets = new_half_planes(len(instance.radii)), new_active_sets(instance, TOP + 1)
    return by_reference(sca.descend, instance, planes, sets, point, precision, work_limit)


@entry_point(FIELDS, TABLE, MATRIX, REAL, REAL)
def descend_each(fields: Fields, radii: Real, points: Complex, precision: float, work_limit: float) -> int:
    instance = Instance(fields[0], fields[1], np.empty(len(fields[2])), *fields[3:])
    planes, sets = new_half_planes(len(instance.radii)), new_active_sets(instance, TOP + 1)
    return by_reference(subsets.descend_each, instance, planes, sets, radii, points, precision, work_limit)


@entry_point(FIELDS)
def start_relaxation(fields: Fields) -> tuple[Complex, Real, Real]:
    instance = Instance(*fields)
    iterate = new_iterate(instance.units.shape[1], len(instance.radii))
    by_reference(plain_relaxation.start, instance, iterate)
    return iterate.primal, iterate.multipliers, iterate.slacks


@entry_point(FIELDS, types.Tuple((MATRIX, REALS, REALS)), REAL, WHOLE)
def advance_relaxation(
    fields: Fields, state: tuple[Complex, Real, Real], precision: float, step_limit: int
) -> tuple[float, int]:
    """Returns the bound and the steps taken, which are fewer than `step_limit` once it has converged."""
    instance = Instance(*fields)
    devices, rank = instance.units.shape
    program = new_program(Iterate(*state), devices, rank, rank)
    _, bound, steps = by_reference(plain_relaxation.advance, instance, program, precision, step_limit)
    return bound, steps


@entry_point(FIELDS, MATRIX, MATRIX)
def best_candidate(fields: Fields, covariance: Complex, draws: Complex) -> tuple[Complex, float]:
    return rounding.best_candidate(Instance(*fields), covariance, draws)


@entry_point(FIELDS, REALS, VECTOR, VECTOR, MATRIX, REAL, WHOLE)
def alternate(
    fields: Fields, errors: Real, scalars: Complex, point: Complex, scratch: Complex, precision: float, step_limit: int
) -> int:
    instance = Instance(*fields)
    return by_reference(alternating.alternate, instance, errors, scalars, point, scratch, precision, step_limit)


@entry_point(FIELDS, SELECTION_FIELDS, VECTOR, REAL, WHOLE, WHOLE, WHOLE, REAL)
def local_round(
    fields: Fields,
    selection: SelectionFields,
    best: Complex,
    incumbent: float,
    seed: int,
    stages: int,
    steps: int,
    descent_work: float,
) -> tuple[float, float]:
    instance = Instance(*fields)
    search = local_rounds.new_local_search(instance, Selection(*selection), best, incumbent)
    return by_reference(local_rounds.run_round, instance, search, seed, stages, steps, descent_work)
