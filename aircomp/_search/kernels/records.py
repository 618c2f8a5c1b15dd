"""A node's row in a proof. docs/proofs.md describes the format."""

import math

from aircomp._model.matrix import Real
from aircomp._numerics.active_set import ActiveSets, HalfPlanes
from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.semidefinite import Program
from aircomp._search.kernels.node_relaxation import ANCHOR_COPY

NUMBER, PARENT_NUMBER, FIRST_ANGLE, LAST_ANGLE, SPLIT, MULTIPLIERS = range(6)
LEAF = -1
WHOLE_ARC = 0.0, -1.0  # in place of the part that the children cover


def record_width(devices: int, selects: bool = False) -> int:
    """Selection adds a flag for each device that the node drops, and the arc that its children cover."""
    return MULTIPLIERS + 3 * devices + selects * (devices + 2)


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
def write_linear_multipliers(record: Real, sets: ActiveSets, level: int, devices: int, bound: float) -> None:
    """A device's active half-planes add up to one, which is written as its multiplier and its direction.

    For soft constraints they are scaled so that Σλb is their `bound`, as it is at an optimum.
    """
    sizes, angles = record[MULTIPLIERS:], record[MULTIPLIERS + devices :]
    _clear_multipliers(record)
    offset_sum = 0.0
    for index in range(sets.sizes[level]):
        offset_sum += sets.multipliers[level, index] * sets.offsets[level, index]
    for index in range(sets.sizes[level]):
        multiplier = sets.multipliers[level, index] * (bound / offset_sum if len(sets.shortfalls) else 1.0)
        sizes[sets.devices[level, index]] += multiplier * sets.normals[level, index].real
        angles[sets.devices[level, index]] += multiplier * sets.normals[level, index].imag
    _to_polar(sizes, angles, devices)


@kernel
def write_semidefinite_multipliers(record: Real, program: Program, planes: HalfPlanes, devices: int) -> None:
    count, multipliers = program.device_count, program.multipliers
    sizes, angles, powers = record[MULTIPLIERS:], record[MULTIPLIERS + devices :], record[MULTIPLIERS + 2 * devices :]
    _clear_multipliers(record)
    for index in range(count):
        device = program.devices[index]
        powers[device] += multipliers[index] if index > ANCHOR_COPY else 0.0
        if index < program.cut_count:
            cut = 0.5 * multipliers[count + index] * (1j if index == ANCHOR_COPY else planes.normals[0, device])
            sizes[device], angles[device] = sizes[device] + cut.real, angles[device] + cut.imag
    _to_polar(sizes, angles, devices)


@inlined
def is_own_drop(arcs: Real, kept: Real, depth: int, device: int) -> bool:
    """Whether the node dropped it without branching. A device that it got as dropped may have an empty arc instead."""
    was_kept = arcs[device, 0] <= arcs[device, 1] and (depth == 0 or kept[depth - 1, device] > 0)
    return was_kept and kept[depth, device] == 0


@kernel
def write_reductions(record: Real, arcs: Real, kept: Real, depth: int, children: Real) -> None:
    """The flag of the device that is split says that one child drops it."""
    flags = record[MULTIPLIERS + 3 * len(arcs) :]
    for device in range(len(arcs)):
        flags[device] = is_own_drop(arcs, kept, depth, device)
    first, last = math.inf, -math.inf
    for child in range(len(children)):
        if children[child, 0] <= children[child, 1]:
            first, last = min(first, children[child, 0]), max(last, children[child, 1])
        else:
            flags[int(record[SPLIT])] = 1.0
    device = int(record[SPLIT])
    is_narrowed = arcs[device, 1] - arcs[device, 0] > math.pi and last - first < 1.99 * math.pi
    record[-2], record[-1] = (first, last) if is_narrowed else WHOLE_ARC


@kernel
def _to_polar(sizes: Real, angles: Real, devices: int) -> None:
    for device in range(devices):
        real, imag = sizes[device], angles[device]
        sizes[device], angles[device] = math.sqrt(real * real + imag * imag), math.atan2(imag, real)
