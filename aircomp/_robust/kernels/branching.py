"""The parts of the search with channel errors. It splits ratios of two linear forms of the direction.

A ratio is z = qᴴu/pᴴu. A node confines its share |z|²/(1 + |z|²) and its phase to intervals. That cell lies in a disc,
and being in a disc is one linear constraint on U = uuᴴ. As the disc shrinks, U gets rank one in the plane of p and q.
A node takes these two from its relaxation's leading eigenvectors, so the tree has only the dimensions that need it.

The tree's coordinates are each ratio's share and phase, and then the entries of each p and q. After those, an open
node's row holds its parent's iterate, as if it were further intervals.
"""

import math

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import TOP, Outcome
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import padded
from aircomp._numerics.simd import COMPLEX_LANES
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import add_multiple, dot, rescale, scaled, scatter, squared, squared_norm
from aircomp._robust.kernels.descent import Descent, RobustInstance, descend, offer
from aircomp._robust.kernels.interior_point import Newton, new_newton, solve_program
from aircomp._robust.kernels.program import (
    Program,
    factor_dual,
    iterate_length,
    measure,
    new_program,
    set_entry,
    start_cold,
)
from aircomp._robust.kernels.schur import set_features
from aircomp._search.kernels.records import FORM, LINEAR, QUADRATIC, add_entry, is_recording
from aircomp._search.kernels.tree import INTERVALS, MAX_DEPTH, Tree, Verdict, target, tree_search

MOST_RATIOS = 24  # as in the checker
NO_COORDINATE = -1
_NARROWEST = 1e-7  # in radians

# Tuned for speed. A new ratio has six children and its first discs are wide, so the others are narrowed first.
_NEW_RATIO_PRIORITY, _SECTORS, _POWER_STEPS, _DESCENT_SHARE = 0.07, 4, 8, 0.03
_FIRST_CAP, _INNER_CAP = math.sin(math.pi / 8) ** 2, 0.38  # the share at its edge; and of a cap's polar angle
_COLD_EXPONENT, _MOST_COLD, _NARROWED_WEIGHT = 0.75, 0.3, 1.4


@struct
class Space:
    program: Program
    newton: Newton
    descent: Descent
    ratios: int  # that a node can have
    starts: Real  # (MAX_DEPTH + 2, entries): the parent's iterate at each depth, and last a cold start
    vectors: Complex  # (4, rank): U's two leading eigenvectors, or a ratio's p and q; and scratch
    variances: Real  # those eigenvalues
    edges: Real  # of the children
    longest_node: float  # in work
    lacks_start: bool


@inlined
def ratio_count(rank: int) -> int:
    """One less than the rank would do in the end."""
    return min(2 * rank, MOST_RATIOS)


@allocating
def new_space(instance: RobustInstance, descent: Descent, longest_node: float) -> Space:
    devices, rank = instance.units.shape
    ratios = ratio_count(rank)
    length = iterate_length(devices, padded(rank, COMPLEX_LANES), ratios)
    program, starts = new_program(instance, np.zeros(length), ratios), np.empty((MAX_DEPTH + 2, length))
    vectors = np.zeros((4, rank), np.complex128)
    newton = new_newton(program)
    return Space(
        program, newton, descent, ratios, starts, vectors, np.zeros(2), np.zeros(_SECTORS + 1), longest_node, True
    )


@inlined
def _forms_of(space: Space, ratio: int) -> int:
    """The coordinate at which its p and q begin."""
    return 2 * (MOST_RATIOS + ratio * space.program.rank)


@inlined
def _copy(source: Real, out: Real) -> None:
    for index in range(len(source)):
        out[index] = source[index]


@inlined
def _confine(instance: RobustInstance, tree: Tree, space: Space, coordinate: int, first: float, last: float) -> None:
    tree.intervals[coordinate, 0], tree.intervals[coordinate, 1] = first, last


@inlined
def _enter(instance: RobustInstance, tree: Tree, space: Space, depth: int) -> None:
    first = _forms_of(space, space.ratios)
    for pair in range(space.starts.shape[1] // 2 if depth == 0 else 0):
        space.starts[0, 2 * pair] = tree.intervals[first + pair, 0]
        space.starts[0, 2 * pair + 1] = tree.intervals[first + pair, 1]


@inlined
def _describe(instance: RobustInstance, tree: Tree, space: Space, depth: int, row: Real) -> None:
    _copy(space.starts[depth + 1], row[INTERVALS + 2 * _forms_of(space, space.ratios) :])


@kernel
def _bound(instance: RobustInstance, tree: Tree, space: Space, depth: int) -> Verdict:
    program, descent, used = space.program, space.descent, 0
    while used < space.ratios and tree.intervals[2 * used, 1] - tree.intervals[2 * used, 0] < 1:
        used += 1
    for ratio in range(used):
        if _is_ring(tree, ratio):  # it has no disc of its own
            tree.coordinate = 2 * ratio + 1
            tree.solved -= 1  # the tree has counted it as solved
            _copy(space.starts[depth], space.starts[depth + 1])
            return Verdict.SPLIT
    program.bound, tree.coordinate = tree.bound, NO_COORDINATE
    if space.lacks_start:
        start_cold(instance, program)
        _copy(program.iterate.entries, space.starts[MAX_DEPTH + 1])
        space.lacks_start = False
    for ratio in range(used):
        _set_cut(tree, space, ratio)
    program.cut_count = used
    set_features(program, space.newton.schur)
    _start(instance, tree, space, depth)
    goal = target(tree), math.inf, program.work + space.longest_node
    outcome = solve_program(instance, program, space.newton, goal)
    if outcome != Outcome.CUT_OFF:
        _copy(program.iterate.entries, space.starts[depth + 1])
        space.variances[0] = _set_eigenvector(space, TOP)
        rescale(space.vectors[0], 1.0, descent.point)
        has_improved = offer(instance, descent) < tree.incumbent
        if has_improved or descent.work < _DESCENT_SHARE * program.work:
            descend(instance, descent, 0.0)
        tree.incumbent = descent.incumbent
    if program.bound > tree.bound:
        tree.bound = program.bound
        _record(tree, program)
    if tree.bound < target(tree):
        _choose(instance, tree, space)
    tree.work = program.work + descent.work
    return Verdict.CLOSED if tree.coordinate == NO_COORDINATE else Verdict.SPLIT


@inlined
def _is_round(tree: Tree, ratio: int) -> bool:
    return tree.intervals[2 * ratio + 1, 1] - tree.intervals[2 * ratio + 1, 0] > math.pi


@inlined
def _is_ring(tree: Tree, ratio: int) -> bool:
    return _is_round(tree, ratio) and tree.intervals[2 * ratio, 0] > 0 and tree.intervals[2 * ratio, 1] < 1


@inlined
def _load_forms(tree: Tree, space: Space, ratio: int) -> tuple[Complex, Complex]:
    rank, first = space.program.rank, _forms_of(space, ratio)
    for place in range(2 * rank):
        space.vectors[2 + place // rank, place % rank] = complex(
            tree.intervals[first + place, 0], tree.intervals[first + place, 1]
        )
    return space.vectors[2], space.vectors[3]


@kernel
def _set_cut(tree: Tree, space: Space, ratio: int) -> None:
    """With P = pᴴu and Q = qᴴu, the cell has a|P|² + b|Q|² + 2·Re(conj(c·P)·Q) ≥ 0. docs/proofs.md says why."""
    low, high = tree.intervals[2 * ratio, 0], tree.intervals[2 * ratio, 1]
    first, last = tree.intervals[2 * ratio + 1, 0], tree.intervals[2 * ratio + 1, 1]
    a, b, c = (high, high - 1, 0j) if low == 0 else (-low, 1 - low, 0j)
    if not _is_round(tree, ratio):
        cosine, middle = math.cos((last - first) / 2), (first + last) / 2
        a, b = -cosine * math.sqrt(low * high), -cosine * math.sqrt((1 - low) * (1 - high))
        size = (math.sqrt(low * (1 - high)) + math.sqrt(high * (1 - low))) / 2
        c = complex(size * math.cos(middle), size * math.sin(middle))
    program, (p, q) = space.program, _load_forms(tree, space, ratio)
    if a < b:
        a, b, c, p, q = b, a, c.conjugate(), q, p
    # Completing the square leaves one positive and one negative term.
    positive, negative = math.sqrt(max(a - squared(c) / b, 0.0)), math.sqrt(-b)
    for axis in range(program.rank):
        completed = q[axis] + scaled(1 / b, c.conjugate()) * p[axis]
        set_entry(program, program.devices + 2 * ratio, axis, scaled(positive, p[axis]))
        set_entry(program, program.devices + 2 * ratio + 1, axis, scaled(negative, completed))
    own, other = squared_norm(p), squared_norm(q)
    program.cut_sizes[ratio] = (abs(a) - squared(c) / b) * own - b * other + 2 * math.sqrt(squared(c) * own * other)


@kernel
def _start(instance: RobustInstance, tree: Tree, space: Space, depth: int) -> None:
    """Between the parent's iterate and a cold start, the nearer to the first the less is left to prove."""
    program, parent, cold = space.program, space.starts[depth], space.starts[MAX_DEPTH + 1]
    iterate, trace, measured = program.iterate, program.devices, space.newton.step.weights
    share = min(max(1 - tree.bound / tree.incumbent, 0.0) ** _COLD_EXPONENT, _MOST_COLD)
    for index in range(len(parent)):
        iterate.entries[index] = (1 - share) * parent[index] + share * cold[index]
    centre = share * tree.incumbent / (program.rank + 3 * program.devices)
    # A cut that is new or narrower starts with a slack that it does not have. Then t rises until Z is definite again.
    measure(program, iterate.primal, measured)
    for cut in range(program.cut_count):
        index = trace + 1 + cut
        slack, weight = max(abs(measured[index]), 1e-12 * program.cut_sizes[cut]), iterate.weights[index]
        if measured[index] < 0 < weight:
            weight *= _NARROWED_WEIGHT
            slack = max(slack, centre / weight)
        iterate.slacks[index] = slack
        iterate.weights[index] = iterate.multipliers[index] = max(weight, centre / slack)
    rise = centre * program.rank
    while 0 < rise < math.inf and not factor_dual(program):
        iterate.weights[trace] += rise
        rise *= 3
    iterate.weights[trace] = iterate.multipliers[trace] = iterate.weights[trace] + rise / 3


@kernel
def _times_primal(program: Program, vector: Complex, out: Complex) -> None:
    for row in range(program.rank):
        entry = 0j
        for column in range(program.rank):
            entry += program.iterate.primal[row, column] * vector[column]
        out[row] = entry


@kernel
def _set_eigenvector(space: Space, place: int) -> float:
    """U's first or second, roughly, by the power method. Returns its eigenvalue."""
    vector, product, value = space.vectors[place], space.vectors[2], 0.0
    scatter(place + 1, product)
    for step in range(_POWER_STEPS + 1):
        if step:
            _times_primal(space.program, vector, product)
        if place:
            add_multiple(product, -dot(space.vectors[0], product), space.vectors[0])
        value = math.sqrt(squared_norm(product))
        rescale(product, 1 / value, vector)
    return value


@kernel
def _least_variance(tree: Tree, space: Space, ratio: int) -> float:
    """U's lesser eigenvalue in the ratio's plane. Its p and q are orthogonal."""
    (p, q), product = _load_forms(tree, space, ratio), space.descent.trial
    _times_primal(space.program, p, product)
    own, other = squared_norm(p), squared_norm(q)
    first, between = dot(p, product).real / own, squared(dot(q, product)) / (own * other)
    _times_primal(space.program, q, product)
    second = dot(q, product).real / other
    return (first + second) / 2 - math.sqrt((first - second) ** 2 / 4 + between)


@inlined
def _sides(tree: Tree, ratio: int) -> tuple[float, float, float]:
    """On the sphere of all z: the polar angles of the cell's two edges, and its width."""
    shares, phases = tree.intervals[2 * ratio], tree.intervals[2 * ratio + 1]
    low, high = 2 * math.asin(math.sqrt(shares[0])), 2 * math.asin(math.sqrt(shares[1]))
    return low, high, (phases[1] - phases[0]) * math.sin((low + high) / 2)


@inlined
def _choose(instance: RobustInstance, tree: Tree, space: Space) -> None:
    """The ratio in whose plane U is furthest from rank one. Or a new one, if that leaves most of U's variance."""
    used, highest = space.program.cut_count, 0.0
    if used < space.ratios and space.program.rank > 1:
        space.variances[1] = _set_eigenvector(space, TOP + 1)
        if space.variances[1] > _NARROWEST**2:
            tree.coordinate, highest = 2 * used, _NEW_RATIO_PRIORITY * space.variances[1]
    for ratio in range(used):
        variance, (low, high, width) = _least_variance(tree, space, ratio), _sides(tree, ratio)
        if variance > highest and high - low > _NARROWEST:
            tree.coordinate, highest = 2 * ratio + (width > high - low and not _is_round(tree, ratio)), variance


@kernel
def _branch(instance: RobustInstance, tree: Tree, space: Space, depth: int) -> None:
    """A whole sphere is cut into two caps and a ring, a cap into a cap and a ring, and a ring into sectors."""
    branching, ratio, edges = tree.path[depth], tree.coordinate // 2, space.edges
    (first, last), (low, high, _), pieces = branching["interval"], _sides(tree, ratio), 2
    if tree.coordinate % 2:
        pieces = _SECTORS if _is_round(tree, ratio) else 2
        for piece in range(1, pieces):
            edges[piece] = first + (last - first) * piece / pieces
    elif last - first == 1:
        _set_forms(tree, space, ratio)
        edges[1], edges[2], pieces = _FIRST_CAP, 1 - _FIRST_CAP, 3
    else:
        part = 0.5 if not _is_round(tree, ratio) else _INNER_CAP if first == 0 else 1 - _INNER_CAP
        edges[1] = min(max(math.sin((low + part * (high - low)) / 2) ** 2, first), last)
    edges[0], edges[pieces], branching["waiting"] = first, last, pieces
    for piece in range(pieces):
        child = branching["children"][pieces - 1 - piece]
        child[0], child[1] = edges[piece], edges[piece + 1]


@inlined
def _set_forms(tree: Tree, space: Space, ratio: int) -> None:
    """Scaled so that the relaxation's U is at the centre of the sphere."""
    rank, first = space.program.rank, _forms_of(space, ratio)
    for place in range(2 * rank):
        entry = scaled(space.variances[place // rank] ** -0.5, space.vectors[place // rank, place % rank])
        tree.intervals[first + place, 0], tree.intervals[first + place, 1] = entry.real, entry.imag
        add_entry(tree.records, FORM, first + place, entry)


@inlined
def _record(tree: Tree, program: Program) -> None:
    if is_recording(tree.records):
        for device in range(program.devices):
            add_entry(tree.records, QUADRATIC, device, complex(program.proof[0, device], program.proof[1, device]))
        for ratio in range(program.cut_count):
            add_entry(tree.records, LINEAR, ratio, complex(program.proof[0, program.devices + 1 + ratio]))


search = tree_search("robust", confine=_confine, enter=_enter, bound=_bound, branch=_branch, describe=_describe)
