"""The matrix of the interior-point method's Newton system."""

from typing import Any

from aircomp._model.matrix import Complex
from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.semidefinite import Program, rows_times
from aircomp._numerics.simd import REAL_LANES, load, splat, store, times, times_plus


@inlined
def gram_lanes(program: Any, product: Complex, index: int, start: int) -> tuple:
    """The real and imaginary parts of product[index]·wₗ, for eight devices l."""
    real = real_part = imag = imag_part = splat(0.0)
    for axis in range(program.rank):
        entry = product[index, axis]
        first, second = load(program.real_columns, axis, start), load(program.imag_columns, axis, start)
        real, real_part = times_plus(splat(entry.real), first, real), times_plus(splat(entry.imag), second, real_part)
        imag, imag_part = times_plus(splat(entry.real), second, imag), times_plus(splat(entry.imag), first, imag_part)
    return times_plus(splat(-1.0), real_part, real), times_plus(splat(1.0), imag_part, imag)


@kernel
def form_schur(program: Program) -> None:
    """The upper triangle of ⟨Aᵢ, X·Aⱼ·Z⁻¹⟩ + sᵢ/yᵢ. P and Q are the devices' Gram matrices in X and Z⁻¹.

    p and q are their columns for e. Lanes that run past a block are overwritten by the block after it.
    """
    count, cuts, schur, borders = program.device_count, program.cut_count, program.schur, program.borders
    in_primal, in_inverse, last = program.rows_times_primal, program.rows_times_inverse, count + cuts
    rows_times(program, program.primal, in_primal)
    rows_times(program, program.dual_inverse, in_inverse)
    e = program.size - 1
    p_corner, q_corner = program.primal[e, e].real, program.dual_inverse[e, e].real
    for index in range(cuts):
        borders[0, index], borders[1, index] = in_primal[index, e].real, in_primal[index, e].imag
        borders[2, index], borders[3, index] = in_inverse[index, e].real, in_inverse[index, e].imag
    for index in range(count):
        p, q = in_primal[index, e], in_inverse[index, e]
        for start in range(0, count, REAL_LANES):
            if start + REAL_LANES <= index and start >= cuts:
                continue
            p_real, p_imag = gram_lanes(program, in_primal, index, start)
            q_real, q_imag = gram_lanes(program, in_inverse, index, start)
            store(schur, index, start, times_plus(p_real, q_real, times(p_imag, q_imag)))
            if start < cuts:
                mixed = times_plus(splat(q.real), p_real, times(splat(q.imag), p_imag))
                mixed = times_plus(splat(p.real), q_real, times_plus(splat(p.imag), q_imag, mixed))
                store(schur, last + 1, start, times(splat(0.5), mixed))
            if start < cuts and index < cuts:
                both = times_plus(splat(p_corner), q_real, times(splat(q_corner), p_real))
                both = times_plus(splat(-q.imag), load(borders, 1, start), both)
                both = times_plus(splat(q.real), load(borders, 0, start), both)
                both = times_plus(splat(-p.imag), load(borders, 3, start), both)
                both = times_plus(splat(p.real), load(borders, 2, start), both)
                store(schur, count + index, count + start, times(splat(0.25), both))
        for start in range(0, cuts, REAL_LANES):
            store(schur, index, count + start, load(schur, last + 1, start))
        if program.size > program.rank:
            schur[index, last], schur[last, last] = -(p.real * q.real + p.imag * q.imag), p_corner * q_corner
        if index < cuts:
            schur[count + index, last] = -0.5 * (p_corner * q.real + q_corner * p.real)
    for index in range(program.constraint_count):
        schur[index, index] *= 1 + 1e-15
        if index != program.equality:
            schur[index, index] += program.slacks[index] / program.multipliers[index]
