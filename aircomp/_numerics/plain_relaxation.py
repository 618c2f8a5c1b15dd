"""The semidefinite relaxation of all devices, without cuts: the bound of `sdr`."""

import math

from aircomp._numerics.compiler import kernel
from aircomp._numerics.instance import Instance
from aircomp._numerics.interior_point import solve_program
from aircomp._numerics.semidefinite import Iterate, Program, set_device
from aircomp._numerics.vectors import squared


@kernel
def start(instance: Instance, iterate: Iterate) -> None:
    """A strictly feasible start: no eigenvalue of the Gram matrix exceeds its largest absolute row sum."""
    devices, rank = instance.units.shape
    for axis in range(rank):
        iterate.primal[axis, axis] = 1.5
    for device in range(devices):
        row_sum = 0.0
        for other in range(devices):
            row_sum += math.sqrt(squared(instance.gram[device, other]))
        iterate.multipliers[device] = 0.7 / row_sum
        iterate.slacks[device] = 1.5 - instance.radii[device] ** 2


@kernel
def advance(instance: Instance, program: Program, precision: float, step_limit: int) -> tuple[int, float, int]:
    for device in range(program.device_count):
        set_device(instance, program, device, device, 1 + 0j)
    return solve_program(instance, program, math.inf, precision, step_limit)
