"""L-BFGS's estimate of the inverse Hessian. The line search is the caller's, who knows how a step moves its point."""

import numpy as np

from aircomp._model.matrix import Real
from aircomp._numerics.compiler import allocating, inlined
from aircomp._numerics.dense import padded
from aircomp._numerics.simd import REAL_LANES, load, splat, store, times_plus, total
from aircomp._numerics.structs import struct

_MEMORY = 8
# The rows of `History.vectors`. After them come the last steps, and then the changes of the gradient.
GRADIENT, NEW_GRADIENT, DIRECTION, SCALES, _STEPS = range(5)
_CHANGES = _STEPS + _MEMORY


@struct
class History:
    vectors: Real
    factors: Real  # (2, memory): ρ and α


@allocating
def new_history(variables: int) -> History:
    return History(np.zeros((_CHANGES + _MEMORY, padded(variables, REAL_LANES))), np.zeros((2, _MEMORY)))


@inlined
def set_direction(history: History, known: int, first_scale: float) -> float:
    """The estimate after so many steps, times the gradient. Returns the slope along that."""
    vectors, factors = history.vectors, history.factors
    _add(vectors, GRADIENT, 0.0, GRADIENT, DIRECTION)
    for pair in range(known - 1, max(known - _MEMORY, 0) - 1, -1):
        slot = pair % _MEMORY
        factors[1, slot] = factors[0, slot] * _dot(vectors, _STEPS + slot, DIRECTION)
        _add(vectors, DIRECTION, -factors[1, slot], _CHANGES + slot, DIRECTION)
    for axis in range(vectors.shape[1]):
        vectors[DIRECTION, axis] *= first_scale * vectors[SCALES, axis]
    for pair in range(max(known - _MEMORY, 0), known):
        slot = pair % _MEMORY
        factor = factors[1, slot] - factors[0, slot] * _dot(vectors, _CHANGES + slot, DIRECTION)
        _add(vectors, DIRECTION, factor, _STEPS + slot, DIRECTION)
    return _dot(vectors, GRADIENT, DIRECTION)


@inlined
def shortened(length: float, slope: float, rise: float) -> float:
    """The least of the parabola through a step that has failed. The gradients are halved, as is `slope`."""
    return length * max(0.1, length * slope / (rise + 2 * length * slope))


@inlined
def record_step(history: History, known: int, length: float, first_scale: float) -> float:
    """Of so much against the direction, to the new gradient. Returns the next `first_scale`."""
    vectors, step_row, change_row = history.vectors, _STEPS + known % _MEMORY, _CHANGES + known % _MEMORY
    _add(vectors, DIRECTION, -length - 1, DIRECTION, step_row)
    _add(vectors, NEW_GRADIENT, -1.0, GRADIENT, change_row)
    _add(vectors, NEW_GRADIENT, 0.0, GRADIENT, GRADIENT)
    overlap, power = _dot(vectors, step_row, change_row), 0.0
    for axis in range(vectors.shape[1]):
        power += vectors[SCALES, axis] * vectors[change_row, axis] ** 2
    history.factors[0, known % _MEMORY] = 1 / overlap if overlap > 0 else 0.0
    return overlap / power if overlap > 0 else 2 * first_scale


@inlined
def _dot(vectors: Real, first: int, second: int) -> float:
    sums = splat(0.0)
    for column in range(0, vectors.shape[1], REAL_LANES):
        sums = times_plus(load(vectors, first, column), load(vectors, second, column), sums)
    return total(sums)


@inlined
def _add(vectors: Real, first: int, factor: float, second: int, out: int) -> None:
    """Row `out` becomes the first plus a multiple of the second."""
    for column in range(0, vectors.shape[1], REAL_LANES):
        lanes = times_plus(splat(factor), load(vectors, second, column), load(vectors, first, column))
        store(vectors, out, column, lanes)
