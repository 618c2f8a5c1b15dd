"""The linear relaxation: min ‖m‖² under half-planes Re(c̄·xₖ) ≥ b, where xₖ = uₖᴴm and |c| = 1.

A dual active-set method (Goldfarb–Idnani) solves it. With m = Σλᵢcᵢuᵢ, the inner product of two
constraints is one entry of the Gram matrix times two phases. A parent's constraints hold in its
children, so each child starts from a copy of the parent's active set and factor.

Where constraints are soft, the shortfall t shrinks the chord with the circle: Re(c̄·xₖ) ≥ b·(1 − t/rₖ). Rays stay hard.
"""

import math

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import padded
from aircomp._numerics.instance import Instance
from aircomp._numerics.simd import COMPLEX_LANES, REAL_LANES, load, plus_j_times, splat, store, times, times_plus, total
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import add_multiple, clear, real_dot, scaled, squared_norm

SOLVED, CUT_OFF, STUCK = 0, 1, 2
# Given a plain literal, Numba would compile each callee a second time for it.
TOP: int = np.int64(0)  # type: ignore[assignment]

# A constraint whose squared distance from the active ones' span is below this share counts as dependent on them.
_DEPENDENT = 1e-13


@struct
class HalfPlanes:
    """Up to three for each device. A zero normal with a zero offset is no constraint."""

    normals: Complex  # (devices, 3): the chord, then the two rays
    offsets: Real  # (devices,): the chord's b; a ray's is 0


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
    gains: Complex  # (devices,), padded: x at the level solved last
    confined: NDArray[np.uint64]  # the devices that have half-planes; unsigned, so Numba does not check for wrapping
    shortfalls: Real  # (devices,), or empty: each t at the level solved last
    shrunk_offsets: Real  # the chords' offsets at those
    point: Complex  # (rank,): m at the level bounded last
    work: float  # multiplications so far, roughly; a clock that is the same on every run


@allocating
def new_half_planes(devices: int) -> HalfPlanes:
    return HalfPlanes(np.zeros((devices, 3), np.complex128), np.zeros(devices))


@allocating
def new_active_sets(instance: Instance, levels: int) -> ActiveSets:
    rank = instance.units.shape[1]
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
        np.zeros(padded(len(instance.radii), REAL_LANES), np.complex128),
        np.empty(len(instance.radii), np.uint64),
        np.empty(len(instance.softness)),
        np.empty(len(instance.softness)),
        np.empty(rank, np.complex128),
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
) -> tuple[int, float]:
    """Add violated half-planes until none is left or the bound passes `cutoff`. Returns the outcome and bound.

    Violations under `slack` times the device's radius are let stand, which can only lower the bound.
    """
    devices, count = len(instance.radii), 0
    for index in range(devices):
        sets.confined[count] = index
        count += planes.offsets[index] > 0
    confined = sets.confined[:count]
    for _ in range(20 * devices + 100):
        _update_gains(instance, sets, level)
        offsets = planes.offsets
        if len(instance.softness):
            _update_shortfalls(instance, sets, level)
            offsets = sets.shrunk_offsets
            for device in confined:
                offsets[device] = planes.offsets[device] * (1 - sets.shortfalls[device] / instance.radii[device])
        worst, side, violation = _most_violated(instance, planes, offsets, sets.gains, confined, slack)
        if worst < 0:
            return SOLVED, dual_bound(instance, sets, level)
        offset = planes.offsets[worst] if side == 0 else 0.0
        settled = _add_constraint(instance, sets, level, worst, planes.normals[worst, side], offset, violation, cutoff)
        if sets.values[level] >= cutoff or not settled:
            bound = dual_bound(instance, sets, level)
            if bound >= cutoff:
                return CUT_OFF, bound
            if not settled:
                return STUCK, bound
    return STUCK, dual_bound(instance, sets, level)


@kernel
def dual_bound(instance: Instance, sets: ActiveSets, level: int) -> float:
    """The weak-duality bound (Σλb)²/‖Σλa‖², less rounding. It holds for any λ ≥ 0, however it was found."""
    clear(sets.point)
    offset_sum = weight = 0.0
    for index in range(sets.sizes[level]):
        multiplier = sets.multipliers[level, index]
        offset_sum += multiplier * sets.offsets[level, index]
        weight += multiplier
        direction = scaled(multiplier, sets.normals[level, index])
        add_multiple(sets.point, direction, instance.units[sets.devices[level, index]])
    power = squared_norm(sets.point)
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
def _update_gains(instance: Instance, sets: ActiveSets, level: int) -> None:
    size, coefficients = sets.sizes[level], sets.coefficients
    for index in range(size):
        coefficients[index] = scaled(sets.multipliers[level, index], sets.normals[level, index])
    for column in range(0, instance.gram.shape[1], COMPLEX_LANES):
        real = imag = splat(0.0)
        for index in range(size):
            lanes = load(instance.gram, sets.devices[level, index], column)
            real = times_plus(splat(coefficients[index].real), lanes, real)
            imag = times_plus(splat(coefficients[index].imag), lanes, imag)
        store(sets.gains, 0, column, plus_j_times(real, imag))
    sets.work += (size + 8) * instance.gram.shape[1] + 200


@inlined
def _most_violated(
    instance: Instance, planes: HalfPlanes, offsets: Real, gains: Complex, confined: NDArray[np.uint64], slack: float
) -> tuple[int, int, float]:
    worst_device, worst_side, worst = -1, 0, 0.0
    for device in confined:
        normals, gain = planes.normals[device], gains[device]
        violation = max(
            offsets[device] - real_dot(normals[0], gain),
            -min(real_dot(normals[1], gain), real_dot(normals[2], gain)),
        )
        is_worse = (violation > worst) & (violation > slack * instance.radii[device])
        worst_device = np.int64(device) if is_worse else worst_device  # type: ignore[assignment]
        worst = violation if is_worse else worst
    if worst_device >= 0:
        normals, gain = planes.normals[worst_device], gains[worst_device]
        side = 1 if real_dot(normals[1], gain) < real_dot(normals[2], gain) else 2
        worst_side = 0 if offsets[worst_device] - real_dot(normals[0], gain) > -real_dot(normals[side], gain) else side
    return worst_device, worst_side, worst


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
            if shift[index] * step > multipliers[index]:
                step, blocking = multipliers[index] / shift[index], index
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
