"""`bnb-paper`: Algorithm 1 of Fang et al. with the corrections of docs/mathematics.md.

Best first, bisection, upper bounds by scaling, and each relaxation through CVXPY and SCS.
"""

import heapq
import itertools
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from aircomp._methods.conic import interruptible, solve_with_scs
from aircomp._model.matrix import Complex, Real
from aircomp._numerics.normalised import Normalised
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer

# Takes A and b of min ‖z‖² subject to Az ≥ b. Gives z (None if there is none) and the multipliers.
NodeSolver = Callable[[Real, Real], tuple[Real | None, Real]]

_NARROWEST_ARC = 1e-6


class _Node(NamedTuple):
    bound: float
    number: int  # breaks ties in the heap
    arcs: Real  # (devices, 2): each lₖ and uₖ
    device: int  # the one to branch on


@interruptible
def bnb_paper(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    instance = Normalised(reduction)
    return algorithm_1(instance, _scs_node_solver(instance, settings, clock), settings, clock)


def algorithm_1(instance: Normalised, solve_node: NodeSolver, settings: Settings, clock: Clock) -> Answer:
    units = instance.stacked_units()
    devices, rank = units.shape
    best = np.random.default_rng(0).standard_normal(2 * rank).view(complex)
    upper = instance.objective(best)
    nodes: list[_Node] = []
    numbers = itertools.count()

    def add_node(arcs: Real, parent_bound: float) -> None:
        nonlocal best, upper
        normals, offsets = _convex_hull(units, instance.radii, arcs)
        parts, multipliers = solve_node(normals, offsets)
        bound = max(parent_bound, _weak_duality_bound(instance, normals, offsets, multipliers))
        device = int(np.argmax(arcs[:, 1] - arcs[:, 0]))
        if parts is not None:
            point = parts[:rank] + 1j * parts[rank:]
            device = int(np.argmin(np.abs(units.conj() @ point) / instance.radii))
            if (value := instance.objective(point)) < upper:
                best, upper = point, value
        heapq.heappush(nodes, _Node(bound, next(numbers), arcs, device))

    root = np.tile([0, 2 * np.pi], (devices, 1))
    root[np.argmax(instance.radii)] = 0  # any common phase is as good, so the weakest device's is fixed
    add_node(root, 0.0)
    bounds = [(0, nodes[0].bound, upper)]
    iteration, limit = 0, None
    while upper > nodes[0].bound * (1 + 0.99 * settings.tolerance) and not (limit := clock.limit_reached(iteration)):
        first, last = nodes[0].arcs[nodes[0].device]
        if last - first < _NARROWEST_ARC:
            break  # the node solver's accuracy is spent, and the gap says so
        node = heapq.heappop(nodes)
        for half in ((first, (first + last) / 2), ((first + last) / 2, last)):
            arcs = node.arcs.copy()
            arcs[node.device] = half
            add_node(arcs, node.bound)
        iteration += 1
        if settings.trace:
            bounds.append((iteration, nodes[0].bound, upper))

    trace = instance.trace(np.array(bounds)) if settings.trace else None
    return Answer(
        instance.direction(best), instance.lower_bound(nodes[0].bound), limit, iteration, next(numbers), trace
    )


def _convex_hull(units: Complex, radii: Real, arcs: Real) -> tuple[Real, Real]:
    """Each arc's chord and two rays as Az ≥ b, with z = (Re m, Im m). A full circle gives rows of zeros."""
    first, last = arcs.T
    confined = last - first < 1.5 * np.pi
    phases = np.exp(1j * np.array([(first + last) / 2, first + np.pi / 2, last - np.pi / 2])) * confined
    normals = (phases[:, :, None] * units).reshape(-1, units.shape[1])
    chords = radii * np.cos((last - first) / 2) * confined
    return np.hstack([normals.real, normals.imag]), np.concatenate([chords, np.zeros(2 * len(arcs))])


def _weak_duality_bound(instance: Normalised, normals: Real, offsets: Real, multipliers: Real) -> float:
    """(λᵀb)²/‖Aᵀλ‖², which holds for any λ ≥ 0. A certificate of infeasibility makes it huge."""
    weights = np.where(np.isfinite(multipliers) & normals.any(axis=1), np.maximum(multipliers, 0), 0)
    offset_sum = float(weights @ offsets)
    if offset_sum <= 0:
        return 0.0
    return float(offset_sum / (np.linalg.norm(weights @ normals) + 2 * instance.rounding * weights.sum())) ** 2


def _scs_node_solver(instance: Normalised, settings: Settings, clock: Clock) -> NodeSolver:
    """One parametrised problem, which CVXPY compiles once for all the nodes."""
    devices, rank = instance.stacked_units().shape
    parts = cp.Variable(2 * rank)
    normals, offsets = cp.Parameter((3 * devices, 2 * rank)), cp.Parameter(3 * devices)
    hull = normals @ parts >= offsets
    relaxation = cp.Problem(cp.Minimize(cp.sum_squares(parts)), [hull])
    precision = min(max(settings.tolerance / 100, 1e-11), 1e-6)

    def solve_node(normal_values: Real, offset_values: Real) -> tuple[Real | None, Real]:
        normals.value, offsets.value = normal_values, offset_values
        if not solve_with_scs(relaxation, precision, clock) or hull.dual_value is None:
            return None, np.zeros(3 * devices)
        return parts.value, hull.dual_value

    return solve_node
