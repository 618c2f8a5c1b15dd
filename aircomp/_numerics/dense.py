"""Dense linear algebra for small matrices, where a call into LAPACK costs more than the work.

Complex matrices are padded with zeros to multiples of four rows and columns, and real ones to eight.
"""

import math

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.simd import (
    COMPLEX_LANES,
    REAL_LANES,
    load,
    plus_j_times,
    splat,
    store,
    times,
    times_plus,
    total,
)
from aircomp._numerics.vectors import scaled, squared


@inlined
def padded(size: int, lanes: int) -> int:
    return (size + lanes - 1) // lanes * lanes


@kernel
def adjoint_product(left: Complex, right: Complex, out: Complex) -> None:
    """out = leftᴴ·right, four rows at a time so that each load of `right` serves eight products."""
    for row in range(0, out.shape[0], 4):
        for column in range(0, out.shape[1], COMPLEX_LANES):
            real0 = real1 = real2 = real3 = imag0 = imag1 = imag2 = imag3 = splat(0.0)
            for inner in range(right.shape[0]):
                lanes = load(right, inner, column)
                real0 = times_plus(splat(left[inner, row].real), lanes, real0)
                imag0 = times_plus(splat(-left[inner, row].imag), lanes, imag0)
                real1 = times_plus(splat(left[inner, row + 1].real), lanes, real1)
                imag1 = times_plus(splat(-left[inner, row + 1].imag), lanes, imag1)
                real2 = times_plus(splat(left[inner, row + 2].real), lanes, real2)
                imag2 = times_plus(splat(-left[inner, row + 2].imag), lanes, imag2)
                real3 = times_plus(splat(left[inner, row + 3].real), lanes, real3)
                imag3 = times_plus(splat(-left[inner, row + 3].imag), lanes, imag3)
            store(out, row, column, plus_j_times(real0, imag0))
            store(out, row + 1, column, plus_j_times(real1, imag1))
            store(out, row + 2, column, plus_j_times(real2, imag2))
            store(out, row + 3, column, plus_j_times(real3, imag3))


@kernel
def combine(first_factor: float, first: Complex, second_factor: float, second: Complex, out: Complex) -> None:
    """out = first_factor·first + second_factor·second."""
    for row in range(out.shape[0]):
        for column in range(0, out.shape[1], COMPLEX_LANES):
            part = times(splat(first_factor), load(first, row, column))
            store(out, row, column, times_plus(splat(second_factor), load(second, row, column), part))


@kernel
def inner_product(first: Complex, second: Complex) -> float:
    """Re tr(firstᴴ·second)."""
    sums = splat(0.0)
    for row in range(first.shape[0]):
        for column in range(0, first.shape[1], COMPLEX_LANES):
            sums = times_plus(load(first, row, column), load(second, row, column), sums)
    return total(sums)


@inlined
def _eliminate(factor: Complex, rows: Complex, row: int, start: int, stop: int, scale: float) -> None:
    """rows[row] = scale·(rows[row] − Σ conj(factor[i, row])·rows[i]) over i < row, in the given columns."""
    for column in range(start, stop, COMPLEX_LANES):
        real, imag = load(rows, row, column), splat(0.0)
        for above in range(row):
            lanes = load(rows, above, column)
            real = times_plus(splat(-factor[above, row].real), lanes, real)
            imag = times_plus(splat(factor[above, row].imag), lanes, imag)
        store(rows, row, column, times(splat(scale), plus_j_times(real, imag)))


@kernel
def cholesky(matrix: Complex, size: int) -> bool:
    """Replace the upper triangle by R with RᴴR = matrix. False if the matrix is not positive definite."""
    for row in range(size):
        pivot = matrix[row, row].real
        for above in range(row):
            pivot -= squared(matrix[above, row])
        if not pivot > 0:
            return False
        _eliminate(matrix, matrix, row, row - row % COMPLEX_LANES, size, 1 / math.sqrt(pivot))
        matrix[row, row] = math.sqrt(pivot)
    return True


@inlined
def solve(factor: Complex, size: int, vector: Complex) -> None:
    """Replace `vector` by (RᴴR)⁻¹·vector for the R that `cholesky` left in `factor`."""
    for row in range(size):
        for above in range(row):
            vector[row] -= factor[above, row].conjugate() * vector[above]
        vector[row] = scaled(1 / factor[row, row].real, vector[row])
    for row in range(size - 1, -1, -1):
        for below in range(row + 1, size):
            vector[row] -= factor[row, below] * vector[below]
        vector[row] = scaled(1 / factor[row, row].real, vector[row])


@kernel
def backtrack(matrix: Complex, step: Complex, length: float, shrink: float, size: int, trial: Complex) -> float:
    """A length, no more than the one given, at which matrix + length·step is positive definite; else 0."""
    while length > 1e-4:
        combine(1.0, matrix, length, step, trial)
        if cholesky(trial, size):
            return length
        length *= shrink
        shrink = max(shrink * shrink, min(shrink, 0.7))
    return 0.0


@kernel
def symmetrise(matrix: Complex, size: int) -> None:
    for row in range(size):
        for column in range(row + 1):
            mean = scaled(0.5, matrix[row, column] + matrix[column, row].conjugate())
            matrix[row, column], matrix[column, row] = mean, mean.conjugate()


@kernel
def invert(factor: Complex, size: int, scratch: Complex, out: Complex) -> None:
    """out = (RᴴR)⁻¹ for the R that `cholesky` left in `factor`."""
    for row in range(scratch.shape[0]):
        for column in range(0, scratch.shape[1], COMPLEX_LANES):
            store(scratch, row, column, splat(0.0))
    for row in range(size):
        scratch[row, row] = 1
        _eliminate(factor, scratch, row, 0, row + 1, 1 / factor[row, row].real)
    adjoint_product(scratch, scratch, out)


@kernel
def real_cholesky(matrix: Real, size: int) -> bool:
    """As `cholesky`, but R's diagonal is stored as its reciprocal."""
    for row in range(size):
        start = row - row % REAL_LANES
        for column in range(start, size, REAL_LANES):
            even, odd = load(matrix, row, column), splat(0.0)
            for above in range(0, row - 1, 2):
                even = times_plus(splat(-matrix[above, row]), load(matrix, above, column), even)
                odd = times_plus(splat(-matrix[above + 1, row]), load(matrix, above + 1, column), odd)
            if row % 2:
                odd = times_plus(splat(-matrix[row - 1, row]), load(matrix, row - 1, column), odd)
            store(matrix, row, column, times_plus(splat(1.0), even, odd))
        if not matrix[row, row] > 0:
            return False
        reciprocal = 1 / math.sqrt(matrix[row, row])
        for column in range(start, size, REAL_LANES):
            store(matrix, row, column, times(splat(reciprocal), load(matrix, row, column)))
        matrix[row, row] = reciprocal
    return True


@kernel
def blocked_real_cholesky(matrix: Real, size: int) -> bool:
    """As `real_cholesky`, for large matrices. Four rows share each load of those above them, so the rows are padded."""
    for first in range(0, size, 4):
        start = first - first % REAL_LANES
        for column in range(start, size, REAL_LANES):
            sum0, sum1 = load(matrix, first, column), load(matrix, first + 1, column)
            sum2, sum3 = load(matrix, first + 2, column), load(matrix, first + 3, column)
            for above in range(first):
                lanes = load(matrix, above, column)
                sum0 = times_plus(splat(-matrix[above, first]), lanes, sum0)
                sum1 = times_plus(splat(-matrix[above, first + 1]), lanes, sum1)
                sum2 = times_plus(splat(-matrix[above, first + 2]), lanes, sum2)
                sum3 = times_plus(splat(-matrix[above, first + 3]), lanes, sum3)
            store(matrix, first, column, sum0)
            store(matrix, first + 1, column, sum1)
            store(matrix, first + 2, column, sum2)
            store(matrix, first + 3, column, sum3)
        for row in range(first, min(first + 4, size)):
            pivot = matrix[row, row]
            for above in range(first, row):
                pivot -= matrix[above, row] ** 2
            if not pivot > 0:
                return False
            reciprocal = 1 / math.sqrt(pivot)
            for column in range(start, size, REAL_LANES):
                lanes = load(matrix, row, column)
                for above in range(first, row):
                    lanes = times_plus(splat(-matrix[above, row]), load(matrix, above, column), lanes)
                store(matrix, row, column, times(splat(reciprocal), lanes))
            matrix[row, row] = reciprocal
    return True


@kernel
def real_solve(factor: Real, size: int, vector: Real) -> None:
    """Replace `vector` by (RᴴR)⁻¹·vector for the R that `real_cholesky` left in `factor`."""
    for row in range(size):
        value = vector[row] = vector[row] * factor[row, row]
        for below in range(np.uint64(row + 1), np.uint64(size)):  # unsigned, so that Numba does not check for wrapping
            vector[below] -= factor[row, below] * value
    for row in range(size - 1, -1, -1):
        value = vector[row] = vector[row] * factor[row, row]
        for above in range(np.uint64(row)):  # by columns, since a sum along the row would wait for each of its terms
            vector[above] -= factor[above, row] * value
