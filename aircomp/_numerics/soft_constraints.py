"""The semidefinite relaxation with soft constraints, at the size of the hard one.

With ξ = r − t for the amplitude that a device reaches, its constraints are wᴴXw ≥ ξ² and Re(wᴴXe) ≥ ξ·b/r. For their
multipliers z and ν, minimising over ξ leaves the hard constraints' matrix Z, and in place of z·r² + ν·b the concave

    g(z, ν) = (z·r² + ν·b − s·(ν·b/2r)²) / (1 + s·z),    at    ξ = (r − s·ν·b/2r) / (1 + s·z).

So the interior-point method takes g's gradient (ξ², ξ·b/r) for its offsets, and adds minus g's Hessian to its Schur
matrix. A power of at least 0 holds for any ξ, so its z takes no part in g.
"""

from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.instance import Instance
from aircomp._numerics.semidefinite import Program

# g is much steeper at a lower z than its Hessian says, so a step may take only this share off 1 + s·z.
_LARGEST_FALL = 0.6


@kernel
def linearise(instance: Instance, program: Program) -> tuple[float, float, float]:
    """At the present multipliers. Returns Σg, Σt²/s, and the size of the terms that rounding acts on."""
    count, multipliers = program.device_count, program.multipliers
    value = cost = weight = 0.0
    for index in range(count):
        device, has_power, has_cut = program.devices[index], program.hard_offsets[index] > 0, index < program.cut_count
        radius, softness, length = instance.radii[device], instance.softness[device], instance.lengths[device]
        z = multipliers[index] if has_power else 0.0
        nu, cosine = (
            (multipliers[count + index], program.hard_offsets[count + index] / radius) if has_cut else (0.0, 0.0)
        )
        inverse, half = 1 / (1 + softness * z), 0.5 * nu * cosine
        amplitude = program.amplitudes[index] = (radius - softness * half) * inverse
        program.offsets[index] = amplitude * amplitude if has_power else 0.0
        program.curvatures[index] = 2 * softness * inverse * program.offsets[index]
        program.floors[index] = max(z - _LARGEST_FALL * (z + 1 / softness), 0.0)
        if has_cut:
            program.floors[count + index] = 0.0
            program.offsets[count + index] = amplitude * cosine
            program.curvatures[count + index] = 0.5 * softness * inverse * cosine * cosine
            program.couplings[index] = softness * inverse * amplitude * cosine if has_power else 0.0
        value += z * inverse * radius * radius + (2 * radius - softness * half) * inverse * half
        cost += softness * (z * amplitude + half) ** 2
        weight += multipliers[index] * length * length + abs(nu) * length + softness * inverse * (z + abs(nu))
    if program.size > program.rank:
        program.floors[count + program.cut_count] = 0.0
    return value, cost, weight


@inlined
def add_curvature(program: Program) -> None:
    count = program.device_count
    for index in range(count + program.cut_count):
        program.schur[index, index] += program.curvatures[index]
    for index in range(program.cut_count):
        program.schur[index, count + index] += program.couplings[index]
