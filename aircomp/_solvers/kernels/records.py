"""A node's row in a proof. docs/proofs.md describes the format."""

import math

from aircomp._model.matrix import Real
from aircomp._solvers.kernels.compiler import kernel
from aircomp._solvers.kernels.node import ActiveSets

NUMBER, PARENT_NUMBER, FIRST_ANGLE, LAST_ANGLE, SPLIT, MULTIPLIERS = range(6)
LEAF = -1


def record_width(devices: int) -> int:
    return MULTIPLIERS + 2 * devices


@kernel
def start_record(record: Real, number: int, parent: int, arc: Real) -> None:
    """A leaf without multipliers, which rests on its parent's bound."""
    record[NUMBER], record[PARENT_NUMBER], record[SPLIT] = number, parent, LEAF
    record[FIRST_ANGLE], record[LAST_ANGLE] = arc[0], arc[1]
    for column in range(MULTIPLIERS, len(record)):
        record[column] = 0.0


@kernel
def write_multipliers(record: Real, sets: ActiveSets, level: int) -> None:
    """A device's active half-planes add up to one, which is written as its multiplier and its direction."""
    devices = len(sets.gains)
    sizes, angles = record[MULTIPLIERS:], record[MULTIPLIERS + devices :]
    for device in range(devices):
        sizes[device] = angles[device] = 0.0
    for index in range(sets.sizes[level]):
        sizes[sets.devices[level, index]] += sets.multipliers[level, index] * sets.normals[level, index].real
        angles[sets.devices[level, index]] += sets.multipliers[level, index] * sets.normals[level, index].imag
    for device in range(devices):
        real, imag = sizes[device], angles[device]
        sizes[device], angles[device] = math.sqrt(real * real + imag * imag), math.atan2(imag, real)
