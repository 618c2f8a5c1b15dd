"""Rounds of local search: the walkers are annealed, and SCA finishes the best of them."""

import math

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import TOP, ActiveSets, HalfPlanes, new_active_sets, new_half_planes
from aircomp._numerics.annealing import WALKERS, Walkers, anneal, new_walkers
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.instance import Instance, objective
from aircomp._numerics.sca import descend
from aircomp._numerics.selection import Ranking, Selection, best_prefix, improve, nearest_prefix, new_ranking
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import rescale

_FINISHED = 2  # walkers in each round
_PRECISION = 1e-8
_STEPS_TO_CATCH_UP = 10  # a descent is given up if it would not reach the incumbent in so many like its last
_SET_SPREAD = 0.02  # of the devices: how far apart the walkers' sets are in size, where that is not given


@struct
class LocalSearch:
    selection: Selection
    walkers: Walkers
    ranking: Ranking
    planes: HalfPlanes
    sets: ActiveSets
    scores: Real  # (WALKERS,)
    point: Complex
    best: Complex
    incumbent: float


@allocating
def new_local_search(instance: Instance, selection: Selection, best: Complex, incumbent: float) -> LocalSearch:
    devices, point = len(instance.radii), np.empty(len(best), np.complex128)
    descent = new_ranking(devices), new_half_planes(devices), new_active_sets(instance, TOP + 1)
    return LocalSearch(selection, new_walkers(instance), *descent, np.empty(WALKERS), point, best, incumbent)


@kernel
def run_round(
    instance: Instance, search: LocalSearch, seed: int, stages: int, steps: int, descent_work: float
) -> tuple[float, float]:
    """Returns the incumbent, which is kept in `search.best`, and the descents' work."""
    selection, selects = search.selection, len(search.selection.sizes) > 0
    if selects:
        _choose_set_sizes(instance, search)
    anneal(search.walkers, selection.sizes, len(search.best), seed, stages, steps)
    for walker in range(WALKERS):
        _take_point(search, walker)
        if selects:
            best_prefix(instance, selection, search.ranking, search.point)
            search.scores[walker] = nearest_prefix(selection, search.ranking, search.incumbent)[1]
        else:
            search.scores[walker] = objective(instance, search.point)
    for _ in range(_FINISHED):
        chosen = 0
        for walker in range(WALKERS):
            chosen = walker if search.scores[walker] < search.scores[chosen] else chosen
        if not search.scores[chosen] < math.inf or search.sets.work >= descent_work:
            break
        search.scores[chosen] = math.inf
        _take_point(search, chosen)
        if selects:
            workspace = search.ranking, search.planes, search.sets
            search.incumbent = improve(
                instance, selection, *workspace, search.point, search.best, search.incumbent, _PRECISION, descent_work
            )
        else:
            _descend(instance, search, descent_work)
    return search.incumbent, search.sets.work


@inlined
def _choose_set_sizes(instance: Instance, search: LocalSearch) -> None:
    """That of the set which is nearest to beating the incumbent. Where the size is traded against ‖m‖², around it."""
    selection, ranking, devices = search.selection, search.ranking, len(instance.radii)
    best_prefix(instance, selection, ranking, search.best)
    last = nearest_prefix(selection, ranking, search.incumbent)[0] - 1
    for walker in range(WALKERS):
        shift = int((walker % 5 - 2) * (1 + _SET_SPREAD * devices)) if selection.exponent else 0
        size = ranking.later_sizes[min(max(last + shift, 0), devices - 1)] - selection.absent
        search.walkers.left_out[walker] = size * (1 + 1e-12)


@inlined
def _take_point(search: LocalSearch, walker: int) -> None:
    for axis in range(len(search.point)):
        search.point[axis] = search.walkers.points[axis, walker]


@inlined
def _descend(instance: Instance, search: LocalSearch, work_limit: float) -> None:
    value = objective(instance, search.point)
    while search.sets.work < work_limit:
        previous, value = value, descend(instance, search.planes, search.sets, search.point, _PRECISION, 0.0)[0]
        if not value < previous * (1 - max((value / search.incumbent - 1) / _STEPS_TO_CATCH_UP, _PRECISION)):
            break
    if value < search.incumbent:
        search.incumbent = value
        rescale(search.point, 1.0, search.best)
