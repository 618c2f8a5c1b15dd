"""The semidefinite relaxation with soft constraints, at the size of the hard one.

The multipliers μ of a device's power and λ of its cut touch only its own t. Eliminating t from the dual leaves the hard
constraints' matrix Z, in z = μ·d and ν = λ·d with d = 1 + s·z, and turns the device's linear objective into the concave

    g(z, ν) = (z·r² + ν·b − s·ν²/4) / d.

So the interior-point method takes g's gradient for its offsets, and adds minus g's Hessian to its Schur matrix.
"""

from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.instance import Instance
from aircomp._numerics.semidefinite import Program


@inlined
def divisor(instance: Instance, program: Program, index: int) -> float:
    """d. A power of at least 0 holds for any t, so it is taken as hard."""
    if len(instance.softness) == 0 or program.hard_offsets[index] == 0:
        return 1.0
    return 1 + instance.softness[program.devices[index]] * program.multipliers[index]


@kernel
def linearise(instance: Instance, program: Program) -> tuple[float, float, float]:
    """At the present multipliers. Returns Σg, the cost of the tₖ that they imply, and the size of the terms."""
    count, multipliers = program.device_count, program.multipliers
    value = cost = weight = 0.0
    for index in range(count):
        has_cut, softness = index < program.cut_count, instance.softness[program.devices[index]]
        z, power, inverse = multipliers[index], program.hard_offsets[index], 1 / divisor(instance, program, index)
        nu, cut = (multipliers[count + index], program.hard_offsets[count + index]) if has_cut else (0.0, 0.0)
        mean = (cut - 0.5 * softness * nu) * inverse
        variance = max(power - cut * cut, 0.0) * inverse * inverse
        if power > 0:
            program.offsets[index] = variance + mean * mean
            program.curvatures[index] = 2 * softness * inverse * program.offsets[index]
        else:
            z = program.offsets[index] = program.curvatures[index] = 0.0
        if has_cut:
            program.offsets[count + index], program.curvatures[count + index] = mean, 0.5 * softness * inverse
            program.couplings[index] = softness * inverse * mean if power > 0 else 0.0
        quadratic = 0.25 * softness * nu * nu
        value += (z * power + nu * cut - quadratic) * inverse
        cost += softness * (z * z * variance + (z * mean + 0.5 * nu) ** 2)
        weight += (z + abs(nu) + quadratic) * inverse
    return value, cost, weight


@inlined
def add_curvature(program: Program) -> None:
    count = program.device_count
    for index in range(count + program.cut_count):
        program.schur[index, index] += program.curvatures[index]
    for index in range(program.cut_count):
        program.schur[index, count + index] += program.couplings[index]
