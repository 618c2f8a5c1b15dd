"""The semidefinite relaxation at one node, with the arcs' chords as cuts, and its warm start from the parent.

Its working set has the confined devices first, then the others, and leaves out those that may go unserved, or that the
parent served with room to spare. It has the anchor twice: the second one's cut is the equality that holds the anchor's
gain real.
"""

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import TOP, ActiveSets, HalfPlanes
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import cholesky, combine
from aircomp._numerics.instance import Instance, typical_norm
from aircomp._numerics.semidefinite import Program, assemble, measure, set_device, set_offset
from aircomp._numerics.soft_constraints import linearise
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import real_dot

ANCHOR_COPY = 1  # its place in the working set

# Tuned for speed on the paper's and Rayleigh channels. No value can make a bound wrong.
_PARENT_SHARE = 0.98  # of the starting point
_SLACK_POWER, _SLACK_CUT = 1.35, 1.2  # a device that the parent served this many times over is left out
_FIRST_CUT_DUAL = 0.03
_WARM_CENTRE, _COLD_CENTRE = 0.003, 0.05  # the product of a slack and its multiplier at the start


@struct
class WarmStarts:
    """The last iterate at each level of the tree. All but `primals` are (levels, devices)."""

    primals: Complex
    powers: Real  # uₖᴴXuₖ
    gains: Complex
    power_duals: Real
    cut_duals: Real  # with one more column, for the anchor's equality


@allocating
def new_warm_starts(levels: int, devices: int, side: int) -> WarmStarts:
    return WarmStarts(
        np.empty((levels, side, side), np.complex128),
        np.empty((levels, devices)),
        np.empty((levels, devices), np.complex128),
        np.empty((levels, devices)),
        np.empty((levels, devices + 1)),
    )


@kernel
def set_up(
    instance: Instance, needed: Real, planes: HalfPlanes, program: Program, warm: WarmStarts, anchor: int, parent: int
) -> None:
    """Start between a cold start and the last iterate at the level `parent`, which is −1 if there is none."""
    _choose_working_set(instance, needed, planes, program, warm, anchor, parent)
    devices, rank = instance.units.shape
    count, cuts, offsets, multipliers = program.device_count, program.cut_count, program.offsets, program.multipliers
    primal, share = program.primal, _PARENT_SHARE if parent >= 0 else 0.0
    norm = typical_norm(instance)
    for index in range(count):
        device, is_copy = program.devices[index], index == ANCHOR_COPY
        length = instance.lengths[device]
        inherited = share * warm.power_duals[parent, device] if parent >= 0 and not is_copy else 0.0
        # No eigenvalue of Σwₖwₖᴴ/‖wₖ‖² exceeds the number of devices.
        multipliers[index] = (1 - share) * 0.7 / (count * length * length) + inherited
        if index <= ANCHOR_COPY:
            set_offset(program, index, 0.0)  # the anchor's cut implies its power
        if index < cuts:
            inherited = share * warm.cut_duals[parent, devices if is_copy else device] if parent >= 0 else 0.0
            set_offset(program, count + index, 0.0 if is_copy else planes.offsets[device])
            multipliers[count + index] = inherited + (0.0 if is_copy else _FIRST_CUT_DUAL * norm / length)
    combine(share, warm.primals[parent] if parent >= 0 else primal, 0.0, primal, primal)
    for axis in range(rank + 1):
        primal[axis, axis] += (1 - share) * (norm * norm if axis < rank else 0.9)

    # The last pivot tells how large the multiplier of eᴴXe must be for Z to be positive definite.
    last, centre, slacks = count + cuts, (_WARM_CENTRE if parent >= 0 else _COLD_CENTRE) * norm * norm, program.slacks
    offsets[last], multipliers[last] = -1.0, 1e6 * norm * norm
    assemble(program, multipliers, 1.0, program.trial)
    cholesky(program.trial, rank + 1)
    multipliers[last] += 30 * centre - program.trial[rank, rank].real ** 2
    if len(instance.softness):
        linearise(instance, program)
    measure(program, primal, slacks)
    for index in range(last + 1):
        slacks[index] = max(slacks[index] - offsets[index], min(centre / multipliers[index], 3.0))
    slacks[program.equality] = 0.0


@inlined
def _choose_working_set(
    instance: Instance, needed: Real, planes: HalfPlanes, program: Program, warm: WarmStarts, anchor: int, parent: int
) -> None:
    set_device(instance, program, TOP, anchor, 1 + 0j)
    set_device(instance, program, TOP + ANCHOR_COPY, anchor, 1j)
    count = TOP + 2
    for confined in (True, False):
        program.cut_count = count
        for device in range(len(instance.radii)):
            radius, normal, offset = instance.radii[device], planes.normals[0, device], planes.offsets[device]
            is_tight = (
                parent < 0
                or warm.powers[parent, device] < _SLACK_POWER * radius * radius
                or (confined and real_dot(normal, warm.gains[parent, device]) < _SLACK_CUT * offset)
            )
            is_needed = confined or len(needed) == 0 or needed[device] > 0
            if device != anchor and is_tight and is_needed and (offset > 0) == confined:
                set_device(instance, program, count, device, normal if confined else 1 + 0j)
                count += 1
    program.device_count, program.constraint_count = count, count + program.cut_count + 1
    program.equality = count + ANCHOR_COPY


@kernel
def save_warm_start(instance: Instance, program: Program, warm: WarmStarts, level: int, sets: ActiveSets) -> None:
    """Keep what the children start from, and leave the mean point Xe in `sets`, with its gains and shortfalls."""
    devices, rank = instance.units.shape
    primal, multipliers, count, point = program.primal, program.multipliers, program.device_count, sets.point
    for device in range(len(sets.shortfalls)):
        sets.shortfalls[device] = 0.0
    combine(1.0, primal, 0.0, primal, warm.primals[level])
    for axis in range(rank):
        point[axis] = primal[axis, rank] * (1 / primal[rank, rank].real)
    for device in range(devices):
        power, gain, unit = 0.0, 0j, instance.units[device]
        for row in range(rank):
            partial = 0.5 * primal[row, row] * unit[row]
            for column in range(row):
                partial += primal[row, column] * unit[column]
            power += 2 * real_dot(unit[row], partial)
            gain += unit[row].conjugate() * point[row]
        warm.powers[level, device], warm.gains[level, device], sets.gains[device] = power, gain, gain
        warm.power_duals[level, device] = warm.cut_duals[level, device] = 0.0
    for index in range(count):
        device = program.devices[index]
        warm.power_duals[level, device] += multipliers[index]
        if index < program.cut_count:
            warm.cut_duals[level, devices if index == ANCHOR_COPY else device] = multipliers[count + index]
        if len(instance.softness) and index != ANCHOR_COPY:
            sets.shortfalls[device] = instance.radii[device] - program.amplitudes[index]
