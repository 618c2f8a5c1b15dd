"""Where a search starts: its first point and its root."""

from typing import NamedTuple

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.normalised import Normalised
from aircomp._problems.formulation import Reduction
from aircomp._search.kernels import entry
from aircomp._search.kernels.tree_state import ARCS, BOUND, DEVICE, FULL_CIRCLE, PARENT

NO_ANCHOR = -1
# Tuned for speed. An overlap is a squared cosine, and a device's add up to about K/N under Rayleigh fading.
_PARALLEL, _LITTLE_OVERLAP, _FEW_PER_DIMENSION, _NEARLY_ALL = 0.98, 0.5, 2.5, 0.7


class Start(NamedTuple):
    best: Complex
    root: Real  # as the one open node
    multipliers: Real  # of the semidefinite relaxation, which prove the root's bound
    incumbent: float


def searched_instance(reduction: Reduction) -> Normalised:
    """A selection that must serve every device is the plain problem."""
    is_plain = reduction.tradeoff and reduction.tradeoff.is_plain
    return Normalised(reduction._replace(tradeoff=None) if is_plain else reduction)


def start(instance: Normalised, tolerance: float, work_limit: float) -> Start:
    if instance.tradeoff is None:
        return Start(*entry.initialise_root(instance.fields, tolerance, work_limit))
    best, incumbent = entry.first_selection(instance.fields, instance.selection, tolerance, work_limit)
    root = np.zeros((1, ARCS + 2 * instance.devices))
    root[0, PARENT], root[0, DEVICE], root[0, ARCS + 1 :: 2] = -1, NO_ANCHOR, FULL_CIRCLE
    # No device is served at a lower ‖m‖² than if the beamformer pointed straight at it.
    root[0, BOUND] = min(instance.tradeoff.of_prefixes(instance.radii**2 * (1 - 1e-11))[1].min(), incumbent)
    return Start(best, root, np.zeros(instance.devices), incumbent)


def suits_sets_first(instance: Normalised, best: Complex) -> bool:
    """Whether splitting phases before the set is fixed would prune little.

    That is so if the devices are nearly orthogonal, or if there are few for each dimension and nearly all are served.
    """
    assert instance.tradeoff
    overlaps = np.abs(instance.fields[1][:, : instance.devices]) ** 2
    distinct = np.flatnonzero(~np.triu(overlaps > _PARALLEL, 1).any(axis=0))
    if len(distinct) > _FEW_PER_DIMENSION * instance.rank:
        return False
    served = instance.tradeoff.of_prefixes(instance.needs(best))[1].argmin()
    is_orthogonal = overlaps[np.ix_(distinct, distinct)].sum() / len(distinct) - 1 < _LITTLE_OVERLAP
    return bool(is_orthogonal or served >= _NEARLY_ALL * instance.devices)
