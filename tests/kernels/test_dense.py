import numpy as np
import pytest
from harness import SIZES, call, pad, positive_definite
from numpy.testing import assert_allclose
from support import rayleigh

from aircomp._numerics import dense, vectors
from aircomp._numerics.compiler import kernel
from aircomp._numerics.simd import load, plus_j_times, splat, store, times, times_plus, total
from aircomp._numerics.structs import struct

sizes = pytest.mark.parametrize("size", SIZES)


@kernel
def _mix(matrix, row, column):
    first, second = load(matrix, row, column), load(matrix, 1, 0)
    store(matrix, 2, 1, plus_j_times(times(first, splat(2.0)), times_plus(first, splat(3.0), second)))
    return total(first)


def test_lanes():
    matrix = rayleigh(3, 6)
    first, second = matrix[0, 2:].copy(), matrix[1, :4].copy()
    assert call(_mix, matrix, 0, 2) == pytest.approx(first.view(float).sum())
    assert_allclose(matrix[2, 1:5], 2 * first + 1j * (3 * first + second))


@pytest.mark.parametrize("row, column", [(0, 3), (3, 0), (-1, 0), (0, -1)])
def test_lanes_and_ordinary_indices_are_checked_here(row, column):
    with pytest.raises(IndexError):
        call(_mix, rayleigh(3, 6), row, column)
    with pytest.raises(IndexError):
        call(dense.symmetrise, rayleigh(3, 3), 4)


@struct
class Inner:
    count: int
    values: np.ndarray


@struct
class Outer:
    factor: float
    inner: Inner


@kernel
def _append(inner, value):
    inner.values[inner.count] = value
    inner.count += 1


@kernel
def _powers(outer):
    for _ in range(3):
        _append(outer.inner, outer.factor)
        outer.factor *= 2
    return outer.inner.count


def test_a_callee_assigns_to_its_callers_struct():
    values = np.zeros(4)
    assert call(_powers, Outer(1.5, Inner(1, values))) == 4 and list(values) == [0, 1.5, 3, 6]


@sizes
def test_vectors(size):
    first, second = rayleigh(2, size)
    assert call(vectors.dot, first, second) == pytest.approx(np.vdot(first, second))
    assert call(vectors.squared_norm, first) == pytest.approx(np.linalg.norm(first) ** 2)
    assert call(vectors.real_dot, first[0], second[0]) == pytest.approx((first[0].conjugate() * second[0]).real)
    call(vectors.rescale, first, 3.0, out := np.empty(size, complex))
    call(vectors.add_multiple, out, 2j, second)
    assert_allclose(out, 3 * first + 2j * second)
    call(vectors.clear, out)
    assert not out.any()


@sizes
@pytest.mark.parametrize("inner", [1, 5])
def test_products_and_sums(size, inner):
    left, right = pad(rayleigh(inner, size)), pad(rayleigh(inner, size + 3, 1))
    call(dense.adjoint_product, left, right[:inner], out := np.full((left.shape[1], right.shape[1]), np.nan, complex))
    assert_allclose(out, left.conj().T @ right, atol=1e-14)
    other = pad(rayleigh(inner, size, 2))
    assert call(dense.inner_product, left, other) == pytest.approx(np.vdot(left, other).real)
    call(dense.combine, 2.0, left, -3.0, other, out := np.empty_like(left))
    assert_allclose(out, 2 * left - 3 * other)


@sizes
def test_cholesky_solve_and_inverse(size):
    matrix, vector = positive_definite(size), rayleigh(1, size, 1)[0]
    assert call(dense.cholesky, factor := pad(matrix), size)
    assert_allclose(np.triu(factor[:size, :size]), np.linalg.cholesky(matrix, upper=True), atol=1e-12)
    call(dense.solve, factor, size, solution := vector.copy())
    assert_allclose(solution, np.linalg.solve(matrix, vector))
    call(dense.invert, factor, size, np.full_like(factor, np.nan), inverse := np.empty_like(factor))
    assert_allclose(inverse, pad(np.linalg.inv(matrix)), atol=1e-11)
    assert not call(dense.cholesky, pad(matrix - 1.001 * np.linalg.eigvalsh(matrix)[0] * np.eye(size)), size)


@sizes
def test_real_cholesky_and_solve(size):
    matrix, vector = positive_definite(size).real, np.arange(1.0, size + 1)
    assert call(dense.real_cholesky, factor := pad(np.triu(matrix), 8), size)
    call(dense.real_solve, factor, size, solution := vector.copy())
    assert_allclose(solution, np.linalg.solve(matrix, vector))
    assert not call(dense.real_cholesky, pad(matrix - 1.001 * np.linalg.eigvalsh(matrix)[0] * np.eye(size), 8), size)


@sizes
def test_symmetrise_and_backtrack(size):
    matrix = rayleigh(size, size)
    call(dense.symmetrise, result := pad(matrix), size)
    assert_allclose(result, pad(matrix + matrix.conj().T) / 2)
    step = -5 * positive_definite(size) / np.linalg.eigvalsh(positive_definite(size))[-1]
    length = call(dense.backtrack, pad(np.eye(size, dtype=complex)), pad(step), 1.0, 0.9, size, np.empty_like(result))
    assert 0.7 * 0.2 <= length < 0.2
