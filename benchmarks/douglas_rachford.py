"""A peer for the local search: plain Douglas–Rachford splitting on the gains, compiled, with our SCA to polish.

With A = Hᴴ scaled so that its weakest row has norm 1, and B = (AᴴA + (K/N)·I)⁻¹Aᴴ, a step is

    p = z pushed out to |pₖ| ≥ 1,    x = AB(2p − z),    z += (x − p)/2.

Every 200 steps SCA polishes the best x, and z starts afresh if it has stopped moving. It may end in a cycle, so that is
judged by the best objective of those steps.
"""

import math
import time

import numba
import numpy as np

from aircomp._numerics.entry import descend
from aircomp._problems.table import DEFAULT_PROBLEM
from aircomp._search.start import searched_instance

_STEPS, _PRECISION = 200, 1e-6
_AT_REST = 0.1  # a relative change. Smaller ones make the search up to 0.4 dB worse


def _real(matrix: np.ndarray) -> np.ndarray:
    """For vectors whose real parts come before their imaginary ones, so that BLAS does the products."""
    return np.ascontiguousarray(np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]))


@numba.njit(fastmath=True)
def _steps(A: np.ndarray, B: np.ndarray, z: np.ndarray, best: np.ndarray) -> float:
    """Returns the lowest objective on the way."""
    devices, lowest = len(z) // 2, 1e300
    p, reflected, x, m = np.empty_like(z), np.empty_like(z), np.empty_like(z), np.empty_like(best)
    for _ in range(_STEPS):
        for k in range(devices):
            push = max(1 / math.sqrt(z[k] ** 2 + z[devices + k] ** 2 + 1e-300), 1.0)
            p[k], p[devices + k] = push * z[k], push * z[devices + k]
        for k in range(len(z)):
            reflected[k] = 2 * p[k] - z[k]
        np.dot(A, np.dot(B, reflected, m), x)
        weakest = 1e300
        for k in range(devices):
            weakest = min(weakest, x[k] ** 2 + x[devices + k] ** 2)
        for k in range(len(z)):
            z[k] += (x[k] - p[k]) / 2
        power = 0.0
        for part in m:
            power += part * part
        if power < lowest * weakest:
            lowest = power / weakest
            best[:] = m
    return lowest


def douglas_rachford(H: np.ndarray, seconds: float, always_restarts: bool = False) -> float:
    """The least ‖m‖² that it finds in that time."""
    deadline, generator = time.perf_counter() + seconds, np.random.default_rng(0)
    instance = searched_instance(DEFAULT_PROBLEM.reduce({"channels": H}))
    A = instance.units.conj() / instance.radii[:, None]
    devices, rank = A.shape
    B = np.linalg.solve(A.conj().T @ A + devices / rank * np.eye(rank), A.conj().T)
    A, B, best, lowest = _real(A), _real(B), np.empty(2 * rank), math.inf
    z, previous = generator.normal(size=2 * devices), math.inf
    while time.perf_counter() < deadline or lowest == math.inf:
        if abs(previous - (previous := _steps(A, B, z, best))) < _AT_REST * previous or always_restarts:
            z = generator.normal(size=2 * devices)
        point = best[:rank] + 1j * best[rank:]
        if (value := descend(instance.fields, point, _PRECISION, math.inf)[0]) < lowest:
            lowest, beamformer = value, instance.direction(point)
    return np.linalg.norm(beamformer) ** 2 / np.abs(beamformer.conj() @ H).min() ** 2
