"""A node's row in a proof. docs/proofs.md describes the format."""

import math

from aircomp._model.matrix import Real
from aircomp._numerics.active_set import ActiveSets, HalfPlanes
from aircomp._numerics.compiler import kernel
from aircomp._numerics.semidefinite import MULTIPLIER, Lifted

NUMBER, PARENT_NUMBER, FIRST_ANGLE, LAST_ANGLE, SPLIT, MULTIPLIERS = range(6)
LEAF = -1


def record_width(devices: int) -> int:
    return MULTIPLIERS + 3 * devices


@kernel
def start_record(record: Real, number: int, parent: int, arc: Real) -> None:
    """A leaf without multipliers, which rests on its parent's bound."""
    record[NUMBER], record[PARENT_NUMBER], record[SPLIT] = number, parent, LEAF
    record[FIRST_ANGLE], record[LAST_ANGLE] = arc[0], arc[1]
    _clear_multipliers(record)


@kernel
def _clear_multipliers(record: Real) -> None:
    for column in range(MULTIPLIERS, len(record)):
        record[column] = 0.0


@kernel
def write_multipliers(record: Real, sets: ActiveSets, level: int) -> None:
    """A device's active half-planes add up to one, which is written as its multiplier and its direction."""
    devices = (len(record) - MULTIPLIERS) // 3
    sizes, angles = record[MULTIPLIERS:], record[MULTIPLIERS + devices :]
    _clear_multipliers(record)
    for index in range(sets.sizes[level]):
        sizes[sets.devices[level, index]] += sets.multipliers[level, index] * sets.normals[level, index].real
        angles[sets.devices[level, index]] += sets.multipliers[level, index] * sets.normals[level, index].imag
    _to_polar(sizes, angles, devices)


@kernel
def write_lifted_multipliers(record: Real, space: Lifted, planes: HalfPlanes) -> None:
    devices, count, multipliers = len(planes.offsets), space.counts[0], space.vectors[MULTIPLIER]
    sizes, angles, weights = record[MULTIPLIERS:], record[MULTIPLIERS + devices :], record[MULTIPLIERS + 2 * devices :]
    _clear_multipliers(record)
    for member in range(count):
        device = space.members[member]
        weights[device] += multipliers[member]
        if member < space.counts[1]:
            pull = 0.5 * multipliers[count + member] * (planes.normals[device, 0] if member != 1 else 1j)
            sizes[device], angles[device] = sizes[device] + pull.real, angles[device] + pull.imag
    _to_polar(sizes, angles, devices)


@kernel
def _to_polar(sizes: Real, angles: Real, devices: int) -> None:
    for device in range(devices):
        real, imag = sizes[device], angles[device]
        sizes[device], angles[device] = math.sqrt(real * real + imag * imag), math.atan2(imag, real)
