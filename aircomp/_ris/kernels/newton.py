"""The Newton system of the barrier, bound/weight + log det Z + Σ log(slack), where Z is the quadratic's matrix.

With S for the 2×2 block of Z⁻¹ between two constraints' pairs, Q for their forms and z for their pairs at the minimum
of the quadratic, an entry is tr(Q·S·Q′·Sᴴ) + 2·Re((Qz)ᴴ·S·Q′z′)/weight. Each S is an inner product of short vectors,
and eight entries are made at once.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import TOP
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import blocked_real_cholesky, padded, real_solve
from aircomp._numerics.simd import REAL_LANES, load, minus, splat, store, times, times_plus, where_above
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import real_dot, scaled, squared
from aircomp._ris.kernels.instance import RisInstance, sizes
from aircomp._ris.kernels.program import AXIS, Program, sign_of, slack_of

# The relaxed solution's means of |a|², |b|² and a·b̄.
MOMENTS = np.dtype([("first", "f8"), ("second", "f8"), ("mixed", "c16")])
# The rows of `Newton.forms`. A complex number takes two.
_ALPHA, _BETA, _COORDINATE, _GAMMA, _FIRST_PULL, _SECOND_PULL, _ROWS = 0, 1, 2, 3, 5, 7, 9
_AXIS_RIDGE = 1e-10


@struct
class Newton:
    """Its tables have a column for each constraint, and two rows for each complex number."""

    forms: Real
    firsts: Real  # R⁻ᴴ times the vector that gives a, for the factor R
    seconds: Real  # the same for b, which is 0 above the antennas' rows
    diagonals: Real  # what Z⁻¹ has for a beyond that, between constraints of one coordinate
    matrix: Real
    bound_slopes: Real
    barrier_slopes: Real
    bound_step: Real
    step: Real
    trial: Real
    moments: NDArray[np.void]  # by coordinate


@allocating
def new_newton(program: Program) -> Newton:
    width, vectors = len(program.variables), np.zeros((6, len(program.variables)))
    return Newton(
        forms=np.zeros((_ROWS, width)),
        firsts=np.zeros((2 * len(program.factor), width)),
        seconds=np.zeros((2 * program.direct.shape[1] + 2, width)),
        diagonals=vectors[0],
        matrix=np.zeros((width, width)),
        bound_slopes=vectors[1],
        barrier_slopes=vectors[2],
        bound_step=vectors[3],
        step=vectors[4],
        trial=vectors[5],
        moments=np.empty(len(program.sums), MOMENTS),
    )


@inlined
def _entry(table: Real, row: int, column: int) -> complex:
    return complex(table[row, column], table[row + 1, column])


@inlined
def _set_entry(table: Real, row: int, column: int, value: complex) -> None:
    table[row, column], table[row + 1, column] = value.real, value.imag


@inlined
def _lanes(table: Real, row: int, column: int) -> tuple[Any, Any]:
    return load(table, row, column), load(table, row + 1, column)


@inlined
def _splat(value: complex) -> tuple[Any, Any]:
    return splat(value.real), splat(value.imag)


@inlined
def _plus_product(total: Any, first: Any, second: Any) -> tuple[Any, Any]:
    """total + conj(first)·second."""
    real = times_plus(first[0], second[0], times_plus(first[1], second[1], total[0]))
    return real, times_plus(first[0], second[1], times_plus(minus(splat(0.0), first[1]), second[0], total[1]))


@inlined
def _plus_real_dot(total: Any, first: Any, second: Any) -> Any:
    return times_plus(first[0], second[0], times_plus(first[1], second[1], total))


@inlined
def _scaled(factor: float, value: Any) -> tuple[Any, Any]:
    return times(splat(factor), value[0]), times(splat(factor), value[1])


@kernel
def prepare(instance: RisInstance, program: Program, newton: Newton) -> None:
    """The slopes and moments, at the variables that `evaluate` was last given."""
    (antennas, _, devices), count = sizes(instance), program.constraint_count
    firsts, seconds, forms, last = newton.firsts, newton.seconds, newton.forms, program.device_count + antennas
    for index in range(count):
        coordinate = program.constraints[index]["coordinate"]
        place = program.places[coordinate]
        inverse, is_device = 1 / program.sums[coordinate]["modulus"], coordinate < devices
        newton.diagonals[index] = -inverse if is_device else inverse
        for row in range(last + 1):
            if is_device:
                _set_entry(firsts, 2 * row, index, complex(-inverse * (row == place)))
            else:
                _set_entry(
                    firsts, 2 * row, index, scaled(-math.sqrt(inverse), program.eliminated[place, row].conjugate())
                )
        for row in range(antennas):
            _set_entry(
                seconds, 2 * row, index, 0j if is_device else instance.receive_columns[coordinate - devices, row]
            )
        _set_entry(seconds, 2 * antennas, index, complex(1.0 * is_device))
    _substitute(program.factor, TOP, last, firsts, count)
    _substitute(program.factor, last - antennas, last, seconds, count)

    for index in range(count):
        constraint, moments = program.constraints[index], newton.moments[program.constraints[index]["coordinate"]]
        alpha, beta, gamma = constraint["alpha"], constraint["beta"], constraint["gamma"]
        first, second = _entry(firsts, 2 * last, index).conjugate(), _entry(seconds, 2 * antennas, index).conjugate()
        first_spread, second_spread, mixed = newton.diagonals[index], 0.0, 0j
        for row in range(last):
            first_spread += sign_of(program, row) * squared(_entry(firsts, 2 * row, index))
        for row in range(antennas):
            entry = _entry(seconds, 2 * row, index)
            second_spread += squared(entry)
            mixed += _entry(firsts, 2 * (last - antennas + row), index).conjugate() * entry
        first_pull = scaled(alpha, first) + scaled(0.5, gamma) * second
        second_pull = scaled(beta, second) + scaled(0.5, gamma.conjugate()) * first
        newton.bound_slopes[index] = -real_dot(first, first_pull) - real_dot(second, second_pull)
        newton.barrier_slopes[index] = -alpha * first_spread - beta * second_spread - real_dot(gamma, mixed)
        moments["first"] = squared(first) + program.weight * first_spread
        moments["second"] = squared(second) + program.weight * second_spread
        moments["mixed"] = first * second.conjugate() + scaled(program.weight, mixed)
        forms[_ALPHA, index], forms[_BETA, index], forms[_COORDINATE, index] = alpha, beta, constraint["coordinate"]
        _set_entry(forms, _GAMMA, index, gamma)
        _set_entry(forms, _FIRST_PULL, index, first_pull)
        _set_entry(forms, _SECOND_PULL, index, second_pull)


@kernel
def _substitute(factor: Complex, start: int, last: int, table: Real, count: int) -> None:
    """Forward, from row `start`. The last row is not divided, so it is the conjugate value at the minimum."""
    for row in range(start, last + 1):
        inverse = 1 / factor[row, row].real if row < last else 1.0
        for column in range(0, count, REAL_LANES):
            total = _lanes(table, 2 * (row - start), column)
            for above in range(start, row):
                total = _plus_product(total, _splat(-factor[above, row]), _lanes(table, 2 * (above - start), column))
            real, imag = _scaled(inverse, total)
            store(table, 2 * (row - start), column, real)
            store(table, 2 * (row - start) + 1, column, imag)


@inlined
def solve_system(instance: RisInstance, program: Program, newton: Newton) -> bool:
    """Newton's step, and the part of it that is the bound's. False if rounding has made the matrix indefinite."""
    count = program.variable_count
    _form_matrix(instance, program, newton)
    if not blocked_real_cholesky(newton.matrix, count):
        return False
    for index in range(count):
        newton.bound_step[index] = newton.bound_slopes[index] / program.weight
        newton.step[index] = newton.bound_step[index] + newton.barrier_slopes[index]
    real_solve(newton.matrix, count, newton.bound_step)
    real_solve(newton.matrix, count, newton.step)
    return True


@kernel
def _form_matrix(instance: RisInstance, program: Program, newton: Newton) -> None:
    """The upper triangle of minus the Hessian. The inequalities' slopes are added here too."""
    count, devices, matrix = program.constraint_count, program.device_count, newton.matrix
    antennas, firsts, seconds, forms = len(instance.receive_rows), newton.firsts, newton.seconds, newton.forms
    zero = _splat(0j)
    for index in range(count):
        constraint = program.constraints[index]
        alpha, beta, gamma = constraint["alpha"], constraint["beta"], scaled(0.5, constraint["gamma"])
        first_pull = _splat(scaled(2 / program.weight, _entry(forms, _FIRST_PULL, index)))
        second_pull = _splat(scaled(2 / program.weight, _entry(forms, _SECOND_PULL, index)))
        is_device = constraint["coordinate"] < len(instance.radii)
        for column in range(index - index % REAL_LANES, count, REAL_LANES):
            # Constraints come in the order of their coordinates, so those of this one are not above it.
            later = load(forms, _COORDINATE, column), splat(forms[_COORDINATE, index] + 0.5)
            aa = where_above(later[0], later[1], zero[0], splat(newton.diagonals[index])), zero[1]
            ab = ba = bb = zero
            for row in range(program.places[constraint["coordinate"]] if is_device else 0, devices):
                own_first = _splat(scaled(sign_of(program, row), _entry(firsts, 2 * row, index)))
                aa = _plus_product(aa, own_first, _lanes(firsts, 2 * row, column))
            for row in range(antennas):
                own_first = _splat(_entry(firsts, 2 * (devices + row), index))
                own_second = _splat(_entry(seconds, 2 * row, index))
                first, second = _lanes(firsts, 2 * (devices + row), column), _lanes(seconds, 2 * row, column)
                aa, ab = _plus_product(aa, own_first, first), _plus_product(ab, own_first, second)
                ba, bb = _plus_product(ba, own_second, first), _plus_product(bb, own_second, second)

            # U = Q·S, and then the form of the other constraint on SᴴU.
            u_aa = _plus_product(_scaled(alpha, aa), _splat(gamma.conjugate()), ba)
            u_ab = _plus_product(_scaled(alpha, ab), _splat(gamma.conjugate()), bb)
            u_ba = _plus_product(_scaled(beta, ba), _splat(gamma), aa)
            u_bb = _plus_product(_scaled(beta, bb), _splat(gamma), ab)
            entry = times(load(forms, _ALPHA, column), _plus_real_dot(_plus_real_dot(zero[0], aa, u_aa), ba, u_ba))
            on_second = _plus_real_dot(_plus_real_dot(zero[0], ab, u_ab), bb, u_bb)
            entry = times_plus(load(forms, _BETA, column), on_second, entry)
            mixed = _plus_product(_plus_product(zero, aa, u_ab), ba, u_bb)
            entry = _plus_real_dot(entry, _lanes(forms, _GAMMA, column), mixed)

            pulled = _plus_product(_plus_product(zero, aa, first_pull), ba, second_pull)
            entry = _plus_real_dot(entry, pulled, _lanes(forms, _FIRST_PULL, column))
            pulled = _plus_product(_plus_product(zero, ab, first_pull), bb, second_pull)
            store(matrix, index, column, _plus_real_dot(entry, pulled, _lanes(forms, _SECOND_PULL, column)))

    for index in range(program.variable_count):
        for column in range(count, padded(program.variable_count, REAL_LANES)):
            matrix[index, column] = 0.0
        if index >= count:
            for column in range(count):
                matrix[index, column] = 0.0
            newton.bound_slopes[index], newton.barrier_slopes[index] = -1.0 * (index == count), 0.0
    for inequality in program.inequalities[: program.inequality_count]:
        first, second, slack = (
            inequality["variables"][0],
            inequality["variables"][1],
            slack_of(inequality, program.variables),
        )
        first_slope, second_slope = inequality["factors"][0] / slack, inequality["factors"][1] / slack
        newton.barrier_slopes[first] += first_slope
        newton.barrier_slopes[second] += second_slope
        matrix[first, first] += first_slope * first_slope
        matrix[second, second] += second_slope * second_slope
        matrix[min(first, second), max(first, second)] += first_slope * second_slope
    for index in range(count):  # where a device's paths cancel, nothing else curves the multiplier of its axis
        matrix[index, index] += _AXIS_RIDGE / program.weight * (program.constraints[index]["slot"] == AXIS)
    for index in range(program.variable_count):
        matrix[index, index] *= 1 + 1e-15
    program.work += 5000 + count * count * (60 + devices + 4 * antennas + count / 12) * 0.5
