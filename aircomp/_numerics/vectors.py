"""Complex numbers and vectors, without padding."""

from aircomp._model.matrix import Complex
from aircomp._numerics.compiler import inlined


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
