"""The linear relaxation: min ‖m‖² under half-planes Re(c̄·xₖ) ≥ b, where xₖ = uₖᴴm and |c| = 1.

A dual active-set method (Goldfarb–Idnani) solves it. With m = Σλᵢcᵢuᵢ, the inner product of two
constraints is one entry of the Gram matrix times two phases. A parent's constraints hold in its
children, so each child starts from a copy of the parent's active set and factor.

Where constraints are soft, the shortfall t shrinks the chord with the circle: Re(c̄·xₖ) ≥ b·(1 − t/rₖ). Rays stay hard.
"""

import enum
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import padded
from aircomp._numerics.instance import Instance
from aircomp._numerics.simd import (
    COMPLEX_LANES,
    REAL_LANES,
    load,
    minus,
    pair_sums,
    place_of_maximum,
    plus_j_times,
    running_maximum,
    splat,
    store,
    times,
    times_plus,
    total,
    where_above,
)
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import real_dot, rescale, scaled


class Outcome(enum.IntEnum):
    """Of a relaxation. Its bound is valid in each case."""

    SOLVED = 0
    CUT_OFF = 1  # the bound has passed the cutoff
    STUCK = 2  # by rounding, or at a limit on the steps


# Given a plain literal, Numba would compile each callee a second time for it.
TOP: int = np.int64(0)  # type: ignore[assignment]

# A constraint whose squared distance from the active ones' span is below this share counts as dependent on them.
_DEPENDENT = 1e-13


@struct
class HalfPlanes:
    """Up to three for each device. A device whose offset is 0 has none."""

    normals: Complex  # (3, devices), padded: the chord, then the two rays
    offsets: Real  # (devices,), padded: the chord's b; a ray's is 0


@struct
class ActiveSets:
    """One active set for each level of the search. Multipliers are never negative."""

    sizes: NDArray[np.int64]
    values: Real  # the running dual objective; it steers the search and is never reported
    devices: NDArray[np.int64]
    normals: Complex
    offsets: Real
    multipliers: Real
    # `capacity` rows for each level: an R such that RᵀR is the inverse Gram matrix, padded with zeros. Unlike a
    # Cholesky factor it needs only products, which go by lanes.
    factors: Real
    products: Real  # g: those of the constraint that is being added with the active ones
    row: Real  # (capacity,): Rg
    shift: Real  # RᵀRg: how the multipliers fall as that constraint's rises
    coefficients: Complex  # each λᵢcᵢ
    overlaps: Complex  # (capacity, 8): those of eight devices with the active constraints
    gains: Complex  # (devices,), padded: x at the level solved last
    shortfalls: Real  # (devices,), or empty: each t at the level solved last
    shrunk_offsets: Real  # the chords' offsets at those
    point: Complex  # (rank,): m at the level bounded last
    padded_point: Complex  # the same memory
    padded_units: Complex
    known_device: int  # one whose gain is up to date at the start of the next solve, and likely to be violated; or −1
    work: float  # multiplications so far, roughly; a clock that is the same on every run


@allocating
def new_half_planes(devices: int) -> HalfPlanes:
    width = padded(devices, REAL_LANES)
    return HalfPlanes(np.zeros((3, width), np.complex128), np.zeros(width))


@allocating
def new_active_sets(instance: Instance, levels: int) -> ActiveSets:
    devices, rank = instance.units.shape
    units = np.zeros((devices + 1, padded(rank, COMPLEX_LANES)), np.complex128)
    for device in range(devices):
        rescale(instance.units[device], 1.0, units[device, :rank])
    capacity = 2 * rank + len(instance.softness) + 1
    width = padded(capacity, REAL_LANES)
    return ActiveSets(
        np.empty(levels, np.int64),
        np.empty(levels),
        np.empty((levels, capacity), np.int64),
        np.empty((levels, capacity), np.complex128),
        np.empty((levels, capacity)),
        np.empty((levels, capacity)),
        np.empty((levels * capacity, width)),
        np.zeros(width),
        np.empty(capacity),
        np.empty(width),
        np.empty(capacity, np.complex128),
        np.empty((capacity, REAL_LANES), np.complex128),
        np.empty(instance.gram.shape[1], np.complex128),
        np.empty(len(instance.softness)),
        np.zeros(instance.gram.shape[1] if len(instance.softness) else 0),
        units[devices, :rank],
        units[devices],
        units,
        TOP - 1,
        0.0,
    )


@inlined
def start_cold(sets: ActiveSets, level: int) -> None:
    sets.sizes[level], sets.values[level] = 0, 0.0


@inlined
def start_from_parent(sets: ActiveSets, level: int) -> None:
    size = sets.sizes[level - 1]
    sets.sizes[level], sets.values[level] = size, sets.values[level - 1]
    for index in range(size):
        sets.devices[level, index] = sets.devices[level - 1, index]
        sets.normals[level, index] = sets.normals[level - 1, index]
        sets.offsets[level, index] = sets.offsets[level - 1, index]
        sets.multipliers[level, index] = sets.multipliers[level - 1, index]
    capacity = len(sets.row)
    for column in range(0, size, REAL_LANES):
        for row in range(level * capacity, level * capacity + size):
            store(sets.factors, row, column, load(sets.factors, row - capacity, column))


@kernel
def solve_active_set(
    instance: Instance, planes: HalfPlanes, sets: ActiveSets, level: int, cutoff: float, slack: float
) -> tuple[Outcome, float]:
    """Add violated half-planes until none is left or the bound passes `cutoff`. Returns the outcome and bound.

    Violations under `slack` times the chord's offset are let stand, which can only lower the bound.
    """
    devices = len(instance.radii)
    for _ in range(20 * devices + 100):
        offsets = planes.offsets
        if len(instance.softness):
            _update_shortfalls(instance, sets, level)
            offsets = sets.shrunk_offsets
            for device in range(devices):
                offsets[device] = planes.offsets[device] * (1 - sets.shortfalls[device] / instance.radii[device])
        worst, side, violation = sets.known_device, 0, 0.0
        sets.known_device = -1
        if worst >= 0 and planes.offsets[worst] > 0:
            side, violation = _worst_side(planes, worst, offsets[worst], sets.gains[worst])
        if violation == 0 or not violation > slack * planes.offsets[worst]:
            worst = _most_violated(instance, planes, offsets, sets, level, slack)
            if worst < 0:
                return Outcome.SOLVED, dual_bound(instance, sets, level)
            side, violation = _worst_side(planes, worst, offsets[worst], sets.gains[worst])
        offset = planes.offsets[worst] if side == 0 else 0.0
        settled = _add_constraint(instance, sets, level, worst, planes.normals[side, worst], offset, violation, cutoff)
        if sets.values[level] >= cutoff or not settled:
            bound = dual_bound(instance, sets, level)
            if bound >= cutoff:
                return Outcome.CUT_OFF, bound
            if not settled:
                return Outcome.STUCK, bound
    return Outcome.STUCK, dual_bound(instance, sets, level)


@kernel
def dual_bound(instance: Instance, sets: ActiveSets, level: int) -> float:
    """The weak-duality bound (Σλb)²/‖Σλa‖², less rounding. It holds for any λ ≥ 0, however it was found."""
    offset_sum = weight = 0.0
    for index in range(sets.sizes[level]):
        offset_sum += sets.multipliers[level, index] * sets.offsets[level, index]
        weight += sets.multipliers[level, index]
    squares = splat(0.0)
    for column in range(0, len(sets.padded_point), COMPLEX_LANES):
        real = imag = splat(0.0)
        for index in range(sets.sizes[level]):
            lanes = load(sets.padded_units, np.uint64(sets.devices[level, index]), column)
            coefficient = scaled(sets.multipliers[level, index], sets.normals[level, index])
            real = times_plus(splat(coefficient.real), lanes, real)
            imag = times_plus(splat(coefficient.imag), lanes, imag)
        lanes = plus_j_times(real, imag)
        store(sets.padded_point, 0, column, lanes)
        squares = times_plus(lanes, lanes, squares)
    power = total(squares)
    if len(instance.softness):
        _update_shortfalls(instance, sets, level)
        for device in range(len(instance.softness)):
            power += sets.shortfalls[device] / instance.softness[device] * sets.shortfalls[device]
    root = offset_sum / (math.sqrt(power) + 2 * instance.rounding * weight)
    return root * root if root > 0 else 0.0


@kernel
def _update_shortfalls(instance: Instance, sets: ActiveSets, level: int) -> None:
    for device in range(len(sets.shortfalls)):
        sets.shortfalls[device] = 0.0
    for index in range(sets.sizes[level]):
        device, term = sets.devices[level, index], sets.multipliers[level, index] * sets.offsets[level, index]
        sets.shortfalls[device] += instance.softness[device] * term / instance.radii[device]


@inlined
def _most_violated(
    instance: Instance, planes: HalfPlanes, offsets: Real, sets: ActiveSets, level: int, slack: float
) -> int:
    """The device, or −1. This also sets the gains."""
    size, coefficients, zero = sets.sizes[level], sets.coefficients, splat(0.0)
    for index in range(size):
        coefficients[index] = scaled(sets.multipliers[level, index], sets.normals[level, index])
    highest, places = zero, splat(-1.0)
    for column in range(0, len(sets.gains), REAL_LANES):
        real = imag = next_real = next_imag = zero
        for index in range(size):
            row = np.uint64(sets.devices[level, index])  # unsigned, so Numba does not check for wrapping
            first, second = splat(coefficients[index].real), splat(coefficients[index].imag)
            lanes, next_lanes = load(instance.gram, row, column), load(instance.gram, row, column + COMPLEX_LANES)
            real, next_real = times_plus(first, lanes, real), times_plus(first, next_lanes, next_real)
            imag, next_imag = times_plus(second, lanes, imag), times_plus(second, next_lanes, next_imag)
        gains = plus_j_times(real, imag), plus_j_times(next_real, next_imag)
        store(sets.gains, 0, column, gains[0])
        store(sets.gains, 0, column + COMPLEX_LANES, gains[1])
        chord = minus(load(offsets, 0, column), _real_dots(planes.normals, 0, column, gains))
        first, second = _real_dots(planes.normals, 1, column, gains), _real_dots(planes.normals, 2, column, gains)
        ray = minus(zero, where_above(first, second, second, first))
        violations, allowed = where_above(chord, ray, chord, ray), times(splat(slack), load(planes.offsets, 0, column))
        violations = where_above(allowed, zero, where_above(violations, allowed, violations, zero), zero)
        highest, places = running_maximum(violations, column, highest, places)
    sets.work += (size + 8) * len(sets.gains) + 200
    return place_of_maximum(highest, places)


@inlined
def _real_dots(normals: Complex, side: int, column: int, gains: tuple[Any, Any]) -> Any:
    first, second = load(normals, side, column), load(normals, side, column + COMPLEX_LANES)
    return pair_sums(times(first, gains[0]), times(second, gains[1]))


@inlined
def _worst_side(planes: HalfPlanes, device: int, offset: float, gain: complex) -> tuple[int, float]:
    chord = offset - real_dot(planes.normals[0, device], gain)
    first, second = -real_dot(planes.normals[1, device], gain), -real_dot(planes.normals[2, device], gain)
    ray = max(first, second)
    return (0 if chord > ray else 1 if first > second else 2), max(chord, ray)


@inlined
def _add_constraint(
    instance: Instance,
    sets: ActiveSets,
    level: int,
    device: int,
    normal: complex,
    offset: float,
    violation: float,
    cutoff: float,
) -> bool:
    """Raise the new constraint's multiplier until it is met, dropping those whose multipliers reach zero.

    False if it stopped short, far past `cutoff`: the multipliers are then a certificate but no warm start.
    """
    shift, multipliers = sets.shift, sets.multipliers[level]
    # Two chords of one device share its shortfall, which adds this times the other's offset to their inner product.
    coupling = instance.softness[device] * offset / instance.radii[device] ** 2 if len(instance.softness) else 0.0
    multiplier, own_norm = 0.0, instance.lengths[device] ** 2 + coupling * offset
    while True:
        size = sets.sizes[level]
        distance = _project(instance, sets, level, device, normal, coupling, own_norm)
        independent = distance > _DEPENDENT * own_norm and size + 1 < len(sets.row)
        full_step = violation / distance if independent else math.inf
        step, blocking = min(full_step, 2 * cutoff / violation), -1
        for index in range(size):
            ratio = multipliers[index] / (shift[index] if shift[index] > 0 else 0.0)
            blocking, step = index if ratio < step else blocking, ratio if ratio < step else step
        for index in range(size):
            multipliers[index] = max(multipliers[index] - step * shift[index], 0.0)
        multiplier += step
        sets.values[level] += step * (2 * violation - step * distance)
        violation -= step * distance
        if blocking < 0 or sets.values[level] > 1.001 * cutoff or not violation > 0:
            break
        _drop_constraint(sets, level, TOP + blocking)
    sets.devices[level, size], sets.normals[level, size] = device, normal
    sets.offsets[level, size], multipliers[size] = offset, multiplier
    sets.sizes[level] = size + 1
    if step != full_step:
        return False
    _extend_factor(sets, level, size, 1 / math.sqrt(distance))
    return True


@inlined
def _project(
    instance: Instance, sets: ActiveSets, level: int, device: int, normal: complex, coupling: float, own_norm: float
) -> float:
    """The new constraint's squared distance from the active span. This also sets `shift`."""
    size, first_row, distance = sets.sizes[level], level * len(sets.row), own_norm
    for index in range(size):
        value = real_dot(sets.normals[level, index], normal * instance.gram[device, sets.devices[level, index]])
        if coupling > 0 and sets.devices[level, index] == device:
            value += coupling * sets.offsets[level, index]
        sets.products[index] = value
    for index in range(size):
        sums = times(load(sets.factors, first_row + index, 0), load(sets.products, 0, 0))
        for column in range(REAL_LANES, size, REAL_LANES):
            sums = times_plus(load(sets.factors, first_row + index, column), load(sets.products, 0, column), sums)
        value = sets.row[index] = total(sums)
        distance -= value * value
    _combine_rows(sets, first_row, size)
    sets.work += 3 * size * size
    return max(distance, 0.0)


@inlined
def _combine_rows(sets: ActiveSets, first_row: int, size: int) -> None:
    """shift = Rᵀ·row."""
    for column in range(0, size + 1, REAL_LANES):
        sums = splat(0.0)
        for index in range(size if column < size else 0):
            sums = times_plus(splat(sets.row[index]), load(sets.factors, first_row + index, column), sums)
        store(sets.shift, 0, column, sums)


@inlined
def _extend_factor(sets: ActiveSets, level: int, size: int, reciprocal: float) -> None:
    first_row = level * len(sets.row)
    for index in range(size if size % REAL_LANES == 0 else 0):
        store(sets.factors, first_row + index, size, splat(0.0))
    for column in range(0, size + 1, REAL_LANES):
        store(sets.factors, first_row + size, column, times(splat(-reciprocal), load(sets.shift, 0, column)))
    sets.factors[first_row + size, size] = reciprocal


@inlined
def _drop_constraint(sets: ActiveSets, level: int, dropped: int) -> None:
    """A Householder reflection gathers the constraint's column of R in the last row, and both are then removed."""
    first_row, last, factors, reflector = level * len(sets.row), sets.sizes[level] - 1, sets.factors, sets.row
    length = 0.0
    for index in range(last + 1):
        reflector[index] = factors[first_row + index, dropped]
        length += reflector[index] ** 2
    length = math.copysign(math.sqrt(length), reflector[last])
    reflector[last] += length
    _combine_rows(sets, first_row, last + 1)
    scale = -1 / (length * reflector[last])
    for column in range(0, last + 1, REAL_LANES):
        sums = times(splat(scale), load(sets.shift, 0, column))
        for row in range(first_row, first_row + last):
            store(factors, row, column, times_plus(splat(reflector[row - first_row]), sums, load(factors, row, column)))
    for row in range(first_row, first_row + last):
        factors[row, dropped] = factors[row, last]
        factors[row, last] = 0.0
    sets.sizes[level] = last
    sets.devices[level, dropped], sets.normals[level, dropped] = sets.devices[level, last], sets.normals[level, last]
    sets.offsets[level, dropped] = sets.offsets[level, last]
    sets.multipliers[level, dropped] = sets.multipliers[level, last]


@inlined
def freedoms(instance: Instance, sets: ActiveSets, level: int, devices: Real) -> Any:
    """For eight devices, the mean squared distance of a half-plane from the active span, between 0 and 1.

    Moving a gain by d raises the bound by d² over this, as long as the active set holds.
    """
    size, first_row, overlaps = sets.sizes[level], level * len(sets.row), sets.overlaps
    for lane in range(REAL_LANES):
        device = np.uint64(max(devices[lane], 0.0))
        for index in range(size):
            overlaps[index, lane] = instance.gram[np.uint64(sets.devices[level, index]), device]
    for index in range(size):
        real, imag = splat(sets.normals[level, index].real), splat(sets.normals[level, index].imag)
        for column in (0, COMPLEX_LANES):
            lanes = load(overlaps, index, column)
            store(overlaps, index, column, plus_j_times(times(real, lanes), times(imag, lanes)))
    squares = next_squares = splat(0.0)
    for row in range(first_row, first_row + size):
        sums = next_sums = splat(0.0)
        for index in range(size):
            entry = splat(sets.factors[np.uint64(row), index])
            sums = times_plus(entry, load(overlaps, index, 0), sums)
            next_sums = times_plus(entry, load(overlaps, index, COMPLEX_LANES), next_sums)
        squares, next_squares = times_plus(sums, sums, squares), times_plus(next_sums, next_sums, next_squares)
    sets.work += 3 * size * size
    free = times_plus(splat(-0.5), pair_sums(squares, next_squares), splat(1.0))
    return where_above(free, splat(0.0), free, splat(0.0))
