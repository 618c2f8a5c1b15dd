"""The semidefinite relaxation of all devices, without cuts: the bound of `sdr`."""

import math

from aircomp._numerics.active_set import Outcome
from aircomp._numerics.compiler import kernel
from aircomp._numerics.instance import Instance, typical_norm
from aircomp._numerics.interior_point import solve_program
from aircomp._numerics.semidefinite import Iterate, Program, set_device
from aircomp._numerics.vectors import squared


@kernel
def start(instance: Instance, iterate: Iterate) -> None:
    """No eigenvalue of a Gram matrix exceeds its largest absolute row sum, or its trace."""
    devices, rank = instance.units.shape
    power = 1.5 * typical_norm(instance) ** 2
    for axis in range(rank):
        iterate.primal[axis, axis] = power
    for device in range(devices):
        if len(instance.softness):
            share = instance.lengths[device] ** 2
            iterate.multipliers[device], iterate.slacks[device] = 0.7 / (devices * share), power * share
        else:
            row_sum = 0.0
            for other in range(devices):
                row_sum += math.sqrt(squared(instance.gram[device, other]))
            iterate.multipliers[device], iterate.slacks[device] = 0.7 / row_sum, power - instance.radii[device] ** 2


@kernel
def advance(instance: Instance, program: Program, precision: float, step_limit: int) -> tuple[Outcome, float, int]:
    for device in range(program.device_count):
        set_device(instance, program, device, device, 1 + 0j)
    return solve_program(instance, program, math.inf, precision, step_limit)
