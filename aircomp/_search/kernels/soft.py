"""The search of arcs for soft constraints: power control."""

from aircomp._numerics.active_set import Outcome
from aircomp._numerics.compiler import inlined
from aircomp._numerics.instance import Instance, objective
from aircomp._search.kernels.arcs import NO_DEVICE, PIECES, Arcs, Semidefinite, confine, deepest_device, enter, split
from aircomp._search.kernels.bounds import (
    conclude,
    linear_bound,
    polish_by_sca,
    semidefinite_bound,
    wants_semidefinite,
)
from aircomp._search.kernels.tree import Tree, Verdict, target, tree_search


@inlined
def bound(instance: Instance, tree: Tree, arcs: Arcs, depth: int) -> Verdict:
    arcs.cutoff, tree.coordinate = target(tree), NO_DEVICE
    outcome, relaxed = linear_bound(instance, tree, arcs, depth, tree.bound)
    if outcome == Outcome.SOLVED or (outcome == Outcome.STUCK and tree.mode == Semidefinite.THROUGHOUT):
        tree.coordinate, weakest = deepest_device(instance, tree, arcs)
        if outcome == Outcome.SOLVED and arcs.sets.values[depth] < tree.incumbent * weakest:
            polish_by_sca(instance, tree, arcs)
    if wants_semidefinite(tree, arcs, relaxed):
        relaxed = _semidefinite(instance, tree, arcs, depth, relaxed, tree.tuning.worthwhile)
    return conclude(tree, arcs, relaxed)


@inlined
def _choose(instance: Instance, tree: Tree, arcs: Arcs, depth: int, relaxed: float) -> tuple[int, bool]:
    return deepest_device(instance, tree, arcs)[0], objective(instance, arcs.sets.point) < tree.incumbent


@inlined
def branch(instance: Instance, tree: Tree, arcs: Arcs, depth: int) -> None:
    split(instance, tree, arcs, depth, PIECES)


_semidefinite = semidefinite_bound("soft", choose=_choose, polish=polish_by_sca)
search = tree_search("soft", confine=confine, enter=enter, bound=bound, branch=branch)
