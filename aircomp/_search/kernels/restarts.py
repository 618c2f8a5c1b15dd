"""Iterated local search beside the tree. Selection has very many local optima, and the tree finds the best late."""

import math

from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.instance import Instance
from aircomp._numerics.selection import improve
from aircomp._numerics.vectors import add_multiple, rescale, scatter, squared_norm
from aircomp._search.kernels.tree_state import NUMBERS_PER_BATCH, Tree

_FIRST_SHARE, _LEAST_SHARE = 0.4, 0.08  # of the tree's own work. It falls from batch to batch
_STEP = 0.7  # from the incumbent, as a share of its length


@inlined
def is_restart_due(tree: Tree) -> bool:
    share = max(_FIRST_SHARE / (1 + tree.first_number / (4 * NUMBERS_PER_BATCH)), _LEAST_SHARE)
    return tree.polish_sets.work < share * tree.sets.work


@kernel
def restart(instance: Instance, tree: Tree, work_limit: float) -> None:
    """Two times in three near the incumbent, and else anywhere."""
    number = tree.first_number + tree.visits
    scatter(number, tree.candidate)
    if number % 3:
        factor = _STEP * math.sqrt(squared_norm(tree.best) / squared_norm(tree.candidate))
        rescale(tree.candidate, factor, tree.candidate)
        add_multiple(tree.candidate, 1 + 0j, tree.best)
    improve_candidate(instance, tree, work_limit)


@inlined
def improve_candidate(instance: Instance, tree: Tree, work_limit: float) -> None:
    workspace, precision = (tree.ranking, tree.polish_planes, tree.polish_sets), tree.tolerance / 1000
    tree.incumbent = improve(
        instance, tree.selection, *workspace, tree.candidate, tree.best, tree.incumbent, precision, work_limit
    )
