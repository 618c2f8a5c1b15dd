"""The matrix of a Newton step, S = D + ggᵀ + [Re tr(AᵢUAⱼZ⁻¹)], and solving with it.

The last term has a rank of at most rank². With many more devices than that, S is never formed. Its LDLᵀ factors then
come from a recursion on that many coordinates, as in a Kalman filter. Unlike Woodbury's identity, this is as accurate
as Cholesky's method when entries of D go to 0.
"""

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import adjoint_product, padded, real_cholesky, real_solve, symmetrise
from aircomp._numerics.schur import gram_lanes
from aircomp._numerics.simd import REAL_LANES, load, splat, store, times, times_plus, total
from aircomp._numerics.structs import struct
from aircomp._robust.kernels.program import Program, constraint_count, constraint_of, measure, rows_times, vector_count

_RIDGE = 1e-15
_MANY_DEVICES = 1.3  # for each coordinate. Past this the recursion is faster


@struct
class Schur:
    is_recursive: bool
    diagonal: Real  # D. The recursion replaces it by the pivots
    coupling: Real  # g
    matrix: Real  # the factor of S, or the recursion's matrix
    pairs: Real  # S's last term for each two of the program's vectors
    products: Complex  # the program's rows times Z⁻¹
    column: Real
    features: Real  # (constraints, rank² + 1): the coordinates of each Aᵢ, and gᵢ
    gains: Real  # likewise: Lᵢⱼ is the product of features i and gains j
    state: Real  # (1, rank² + 1)


@allocating
def new_schur(program: Program) -> Schur:
    (side, vectors), count, coordinates = program.columns.shape, len(program.iterate.weights), program.rank**2 + 1
    is_recursive = program.devices > _MANY_DEVICES * coordinates
    width, vectors = (padded(coordinates, REAL_LANES), 0) if is_recursive else (0, vectors)
    size, tall = width or padded(count, REAL_LANES), np.zeros((2, count, width))
    rows = np.zeros((3, padded(count, REAL_LANES)))
    return Schur(
        is_recursive=is_recursive,
        diagonal=rows[0],
        coupling=rows[1],
        matrix=np.zeros((size, size)),
        pairs=np.empty((vectors, vectors)),
        products=np.empty((vectors, side), np.complex128),
        column=rows[2],
        features=tall[0],
        gains=tall[1],
        state=np.zeros((1, width)),
    )


@inlined
def step_work(program: Program, schur: Schur) -> float:
    rank, count = program.rank + 2, constraint_count(program)
    own = 0.6 * count * schur.state.shape[1] ** 2 if schur.is_recursive else count * count * (rank + 4 + count / 12)
    return 2000 + 6 * rank**3 + count * (400 + 4 * rank * rank) + own


@kernel
def set_features(program: Program, schur: Schur) -> None:
    """After the cuts have changed. A Hermitian matrix has its real parts above the diagonal, and the others below."""
    rank, features = program.rank, schur.features
    if not schur.is_recursive:
        return
    first = program.devices if features[program.devices, 0] else 0
    for constraint in range(first, constraint_count(program)):
        for column in range(0, features.shape[1], REAL_LANES):
            store(features, constraint, column, splat(0.0))
    for vector in range(first, vector_count(program)):
        constraint, sign = constraint_of(program, vector)
        for row in range(rank):
            for column in range(rank):
                entry = program.columns[row, vector] * program.rows[vector, column]
                features[constraint, row * rank + column] += sign * (entry.real if row <= column else entry.imag)
    for axis in range(rank):
        features[program.devices, axis * (rank + 1)] = -1.0


@kernel
def factor(program: Program, schur: Schur, inverse: Complex) -> bool:
    """`inverse` is Z⁻¹. False if rounding has made S singular."""
    if schur.is_recursive:
        _set_kronecker(program, schur, inverse)
        return _recur(program, schur)
    _form(program, schur, inverse)
    return real_cholesky(schur.matrix, constraint_count(program))


@inlined
def _form(program: Program, schur: Schur, inverse: Complex) -> None:
    """Its upper triangle."""
    primal, rank, count, matrix = program.iterate.primal, program.rank, constraint_count(program), schur.matrix
    vectors, trace, pairs, coupling = vector_count(program), program.devices, schur.pairs, schur.coupling
    rows_times(program, primal, program.products)
    rows_times(program, inverse, schur.products)
    for vector in range(vectors):
        for start in range(max(vector - 1, 0) // REAL_LANES * REAL_LANES, vectors, REAL_LANES):
            real, imag = gram_lanes(program, program.products, vector, start)
            other_real, other_imag = gram_lanes(program, schur.products, vector, start)
            store(pairs, vector, start, times_plus(real, other_real, times(imag, other_imag)))
    for device in range(trace):
        for start in range(device // REAL_LANES * REAL_LANES, trace, REAL_LANES):
            own = load(pairs, device, start)
            store(matrix, device, start, times_plus(splat(coupling[device]), load(coupling, 0, start), own))
    for cut in range(program.cut_count):
        column, positive = trace + 1 + cut, trace + 2 * cut
        for device in range(trace):
            matrix[device, column] = pairs[device, positive] - pairs[device, positive + 1]
        for other in range(cut + 1):
            first, second = pairs[trace + 2 * other], pairs[trace + 2 * other + 1]
            entry = first[positive] - first[positive + 1] - second[positive] + second[positive + 1]
            matrix[trace + 1 + other, column] = entry
    adjoint_product(primal, inverse[:rank], program.factor)
    symmetrise(program.factor, rank)
    measure(program, program.factor, schur.column)
    for index in range(count):
        matrix[min(index, trace), max(index, trace)] = -schur.column[index]
        matrix[index, index] = matrix[index, index] * (1 + _RIDGE) + schur.diagonal[index]


@inlined
def _basis_entry(row: int, column: int) -> complex:
    """A coordinate's matrix is this at (row, column), plus the adjoint of that."""
    return 0.5 + 0j if row == column else 1 + 0j if row < column else 1j


@kernel
def _set_kronecker(program: Program, schur: Schur, inverse: Complex) -> None:
    """Re tr(EₐUE_bZ⁻¹) for the coordinates' matrices, and 1 for the coupling's coordinate."""
    primal, rank, matrix = program.iterate.primal, program.rank, schur.matrix
    for i in range(rank):
        for j in range(rank):
            own, first = _basis_entry(i, j), i * rank + j
            for k in range(i, rank):
                for l in range(rank):  # noqa: E741
                    along = own * primal[j, k] * inverse[l, i] + own.conjugate() * primal[i, k] * inverse[l, j]
                    across = own * primal[j, l] * inverse[k, i] + own.conjugate() * primal[i, l] * inverse[k, j]
                    entry = (_basis_entry(k, l) * (along + across.conjugate())).real
                    matrix[first, k * rank + l] = matrix[k * rank + l, first] = entry
            matrix[first, rank * rank] = matrix[rank * rank, first] = 0.0
    matrix[rank * rank, rank * rank] = 1.0


@kernel
def _recur(program: Program, schur: Schur) -> bool:
    matrix, features, gains, state, size = schur.matrix, schur.features, schur.gains, schur.state, program.rank**2 + 1
    for index in range(constraint_count(program)):
        features[index, size - 1] = schur.coupling[index]
        for column in range(0, size, REAL_LANES):
            even = odd = splat(0.0)
            for row in range(0, size, 2):
                even = times_plus(splat(features[index, row]), load(matrix, row, column), even)
                odd = times_plus(splat(features[index, row + 1]), load(matrix, row + 1, column), odd)
            store(state, 0, column, times_plus(splat(1.0), even, odd))
        pivot = schur.diagonal[index] = schur.diagonal[index] + abs(_times_state(schur, features, index))
        if not pivot > 0:
            return False
        for column in range(0, size, REAL_LANES):
            gain = times(splat(1 / pivot), load(state, 0, column))
            store(gains, index, column, gain)
            for row in range(size):
                store(matrix, row, column, times_plus(splat(-state[0, row]), gain, load(matrix, row, column)))
    return True


@inlined
def _times_state(schur: Schur, rows: Real, index: int) -> float:
    sums = splat(0.0)
    for column in range(0, rows.shape[1], REAL_LANES):
        sums = times_plus(load(rows, index, column), load(schur.state, 0, column), sums)
    return total(sums)


@inlined
def _add_to_state(schur: Schur, kept: float, factor: float, rows: Real, index: int) -> None:
    for column in range(0, rows.shape[1], REAL_LANES):
        lanes = load(schur.state, 0, column) if kept else splat(0.0)
        store(schur.state, 0, column, times_plus(splat(factor), load(rows, index, column), lanes))


@kernel
def solve(program: Program, schur: Schur, vector: Real) -> None:
    """Replace `vector` by S⁻¹·vector."""
    count = constraint_count(program)
    if not schur.is_recursive:
        return real_solve(schur.matrix, count, vector)
    for index in range(count):
        vector[index] -= _times_state(schur, schur.features, index) if index else 0.0
        _add_to_state(schur, index, vector[index], schur.gains, index)
    for index in range(count - 1, -1, -1):
        later = _times_state(schur, schur.gains, index) if index < count - 1 else 0.0
        vector[index] = vector[index] / schur.diagonal[index] - later
        _add_to_state(schur, index < count - 1, vector[index], schur.features, index)
    return None
