"""Annealed Douglas–Rachford splitting on the gains, with a walker in each SIMD lane.

With the rows of A for the unit channels, and p for z pushed out to its circles, a step is

    m = (AᴴA + μI)⁻¹Aᴴ(2p − z),    z += β·(Am − p).

A local optimum is stable only if μ times its multipliers is small, and these add up to its objective. So as μ falls, a
walker wanders until one holds it, and the good ones do so first.
"""

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import adjoint_product, cholesky, combine, invert, padded
from aircomp._numerics.instance import Instance
from aircomp._numerics.simd import (
    COMPLEX_LANES,
    REAL_LANES,
    doubled,
    load,
    minus,
    over,
    pair_sums,
    splat,
    square_roots,
    store,
    times,
    times_plus,
    where_above,
)
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import scaled, scatter

WALKERS = REAL_LANES

# Tuned on Rayleigh channels from 4 × 100 to 64 × 128. The results change little within a factor of two.
_FIRST_WEIGHT, _LAST_WEIGHT, _LOAD_EXPONENT = 3.0, 0.07, 0.3  # μ falls between these, times (devices/rank)^exponent
_STEP = 0.5  # β
_FIRST_OVERSHOOT = 0.45  # of the push, past the circle. It falls to 0
_FIRST_THRESHOLD, _THRESHOLD_FACTOR = 0.1, 1.2


@struct
class Walkers:
    """Matrices are padded, and the last axis of those with a width of `WALKERS` is the walker."""

    rows: Complex  # (devices, rank): A
    columns: Complex  # Aᴴ
    normal: Complex  # AᴴA
    inverse: Complex  # (AᴴA + μI)⁻¹
    factor: Complex
    scratch: Complex
    radii: Real  # these two are for the unit channels
    softness: Real
    states: Complex  # (devices, WALKERS): z
    reflections: Complex  # 2p − z
    gains: Complex
    sums: Complex  # (rank, WALKERS)
    points: Complex
    # Under selection a device is left out if its squared depth in its circle, over its size, passes the threshold.
    thresholds: Real
    left_out: Real  # the size that each walker steers its threshold to leave out


@allocating
def new_walkers(instance: Instance) -> Walkers:
    devices, rank = instance.units.shape
    height, side = padded(devices, COMPLEX_LANES), padded(rank, COMPLEX_LANES)
    square, tall = np.zeros((4, side, side), np.complex128), np.zeros((3, height, WALKERS), np.complex128)
    short, lanes = np.zeros((2, side, WALKERS), np.complex128), np.zeros((2, WALKERS))
    rows, columns = np.zeros((height, side), np.complex128), np.zeros((side, height), np.complex128)
    radii, softness = np.zeros(devices), np.zeros(devices)
    for device in range(devices):
        scale = 1 / instance.lengths[device]
        radii[device] = scale * instance.radii[device]
        if len(instance.softness):
            softness[device] = scale * scale * instance.softness[device]
        for axis in range(rank):
            columns[axis, device] = scaled(scale, instance.units[device, axis])
            rows[device, axis] = columns[axis, device].conjugate()
    adjoint_product(rows, rows, square[0])
    return Walkers(
        rows,
        columns,
        square[0],
        square[1],
        square[2],
        square[3],
        radii,
        softness,
        tall[0],
        tall[1],
        tall[2],
        short[0],
        short[1],
        lanes[0],
        lanes[1],
    )


@kernel
def anneal(walkers: Walkers, sizes: Real, rank: int, seed: int, stages: int, steps: int) -> None:
    """From random states to the `points` where the walkers come to rest. Each stage has one μ, for so many steps."""
    devices = len(walkers.radii)
    for device in range(devices):
        scatter(seed * devices + device, walkers.states[device])
        for walker in range(WALKERS):
            walkers.states[device, walker] *= min(walkers.radii[device], 1.0) / (1 + walkers.softness[device])
    store(walkers.thresholds, 0, 0, splat(_FIRST_THRESHOLD))
    for stage in range(stages):
        progress = (stage + 1) / stages
        weight = _FIRST_WEIGHT * (_LAST_WEIGHT / _FIRST_WEIGHT) ** progress * (devices / rank) ** _LOAD_EXPONENT
        combine(1.0, walkers.normal, 0.0, walkers.normal, walkers.factor)
        for axis in range(rank):
            walkers.factor[axis, axis] += weight
        cholesky(walkers.factor, rank)
        invert(walkers.factor, rank, walkers.scratch, walkers.inverse)
        for _ in range(steps):
            _reflect(walkers, sizes, weight, 1 + _FIRST_OVERSHOOT * (1 - progress))
            adjoint_product(walkers.rows, walkers.reflections[:devices], walkers.sums)
            adjoint_product(walkers.inverse, walkers.sums[:rank], walkers.points)
            adjoint_product(walkers.columns, walkers.points[:rank], walkers.gains)
            combine(1.0, walkers.states, _STEP, walkers.gains, walkers.states)


@inlined
def _reflect(walkers: Walkers, sizes: Real, weight: float, overshoot: float) -> None:
    """This also takes β·p off the states."""
    zero, one, thresholds = splat(0.0), splat(1.0), load(walkers.thresholds, 0, 0)
    left_out = zero
    for device in range(len(walkers.radii)):
        halves = load(walkers.states, device, 0), load(walkers.states, device, COMPLEX_LANES)
        squares = pair_sums(times(halves[0], halves[0]), times(halves[1], halves[1]))
        lengths = square_roots(times_plus(one, squares, splat(1e-200)))
        depths = minus(splat(walkers.radii[device]), lengths)
        if len(sizes):
            costs, limits = (
                times(depths, where_above(depths, zero, depths, zero)),
                times(thresholds, splat(sizes[device])),
            )
            left_out = where_above(costs, limits, times_plus(one, left_out, splat(sizes[device])), left_out)
            depths = where_above(costs, limits, zero, depths)
        share = splat(overshoot * weight / (weight + walkers.softness[device]))
        pushes = doubled(over(times(share, where_above(depths, zero, depths, zero)), lengths))
        for half in range(2):
            state, push = halves[half], times(pushes[half], halves[half])
            store(walkers.reflections, device, half * COMPLEX_LANES, times_plus(splat(2.0), push, state))
            rest = times_plus(splat(-_STEP), push, times(splat(1 - _STEP), state))
            store(walkers.states, device, half * COMPLEX_LANES, rest)
    factors = where_above(
        left_out, load(walkers.left_out, 0, 0), splat(_THRESHOLD_FACTOR), splat(1 / _THRESHOLD_FACTOR)
    )
    store(walkers.thresholds, 0, 0, times(factors, thresholds))
