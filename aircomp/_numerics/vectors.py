"""Complex numbers and vectors, without padding."""

import math

from aircomp._model.matrix import Complex
from aircomp._numerics.compiler import inlined, kernel

FULL_CIRCLE = 2 * math.pi
_PRIME, _MULTIPLIER, _SEED_PRIME = 2**31 - 1, 48271, 2**31 - 19


@inlined
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def scaled(factor: float, value: complex) -> complex:
    return complex(factor * value.real, factor * value.imag)


@inlined
def real_dot(first: complex, second: complex) -> float:
    """Re(conj(first)·second)."""
    return first.real * second.real + first.imag * second.imag


@inlined
def dot(first: Complex, second: Complex) -> complex:
    """firstᴴ·second."""
    product = 0j
    for index in range(len(first)):
        product += first[index].conjugate() * second[index]
    return product


@inlined
def squared_norm(vector: Complex) -> float:
    result = 0.0
    for value in vector:
        result += squared(value)
    return result


@inlined
def rescale(vector: Complex, factor: float, out: Complex) -> None:
    for index in range(len(out)):
        out[index] = scaled(factor, vector[index])


@inlined
def add_multiple(vector: Complex, factor: complex, addend: Complex) -> None:
    for index in range(len(vector)):
        vector[index] += factor * addend[index]


@inlined
def clear(vector: Complex) -> None:
    for index in range(len(vector)):
        vector[index] = 0


@kernel
def scatter(seed: int, point: Complex) -> None:
    """Entries that are spread over a square around 0, by Lehmer's generator."""
    state = 1 + (seed % _SEED_PRIME * 1000003 % _SEED_PRIME) ** 2 % _SEED_PRIME
    for axis in range(len(point)):
        real = state * _MULTIPLIER % _PRIME
        state = real * _MULTIPLIER % _PRIME
        point[axis] = complex(real / _PRIME - 0.5, state / _PRIME - 0.5)
