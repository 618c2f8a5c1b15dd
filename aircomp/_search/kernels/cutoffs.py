"""What a node must beat. Bounds and the incumbent are objectives, while relaxations work in ‖m‖²."""

from aircomp._numerics.compiler import inlined
from aircomp._numerics.selection import set_cutoff, set_objective
from aircomp._search.kernels.tree_state import Tree


@inlined
def selects(tree: Tree) -> bool:
    return len(tree.selection.sizes) > 0


@inlined
def target(tree: Tree) -> float:
    # A little inside the tolerance, so that scaling back to the user's units cannot push the gap past it.
    return tree.incumbent / (1 + 0.99 * tree.tolerance)


@inlined
def update_cutoff(tree: Tree) -> None:
    """After a change in the incumbent, or in the devices that are kept."""
    goal = target(tree)
    tree.cutoff = set_cutoff(tree.selection, goal, tree.served, tree.left_out) if selects(tree) else goal


@inlined
def node_bound(tree: Tree, relaxed: float) -> float:
    if not selects(tree):
        return relaxed
    if relaxed >= tree.cutoff:
        return target(tree)
    return set_objective(tree.selection, min(relaxed, tree.selection.design_ceiling), tree.served, tree.left_out)
