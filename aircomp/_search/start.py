"""Where a search of arcs starts: its first point, its root, and when its nodes get the semidefinite bound."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.normalised import WORK_PER_MILLISECOND, Normalised
from aircomp._numerics.routines import Relaxation, descend, randomize, relax, relax_by_working_set
from aircomp._numerics.vectors import FULL_CIRCLE
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock, Settings
from aircomp._search.effort import MOST_WORK
from aircomp._search.kernels import entry
from aircomp._search.kernels.arcs import NO_DEVICE, Semidefinite
from aircomp._search.kernels.boxes import LEAST_SOFTNESS
from aircomp._search.kernels.tree import BOUND, COORDINATE, INTERVALS, MODE, PARENT
from aircomp._search.local_search import search_locally
from aircomp._search.tuning import Tuning

# At lower ranks the linear bound alone is faster. At larger ones a node would outlast a time limit or Ctrl-C.
_LEAST_SEMIDEFINITE_RANK, MOST_SEMIDEFINITE_RANK = 3, 96
# The linear bound ignores a device until it is confined, which is hopeless once any softness is above this.
_NEARLY_HARD = 0.3
# Past this product of rank and devices, the baselines cost little beside the search.
_LARGE = 600
# Past this sum of them the relaxation takes tenths of a second. Few devices matter to it if each dimension has so many.
_SLOW_RELAXATION, _FEW_MATTER = 300, 32
# Tuned for speed. An overlap is a squared cosine, and a device's add up to about K/N under Rayleigh fading.
_PARALLEL, _LITTLE_OVERLAP, _FEW_PER_DIMENSION, _NEARLY_ALL = 0.98, 0.5, 2.5, 0.7
_APART = 0.03
# A crowded cell has so many devices for the square of its rank. Under selection, so many of them are left out.
_CROWDED_SOFT, _CROWDED_SELECTION, _CROWDED_LEFT_OUT = 2.5, 8, 0.05
# Under soft constraints, its point is so far from solving the relaxation, with the semidefinite bound and without it.
_LOOSE, _NOT_TIGHT = 2.5, 1.05
_SLOW_SCA_DEVICES, _SPREAD = 128, 1.3


class Start(NamedTuple):
    best: Complex
    root: Real  # as the one open node
    multipliers: Real  # of the semidefinite relaxation, which prove the root's bound
    incumbent: float


def searched_instance(reduction: Reduction) -> Normalised:
    """A selection that must serve every device is the plain problem."""
    is_plain = reduction.tradeoff and reduction.tradeoff.is_plain
    return Normalised(reduction._replace(tradeoff=None) if is_plain else reduction)


def start(instance: Normalised, tolerance: float) -> Start:
    if instance.tradeoff is None:
        return Start._make(entry.initialise_root(instance.fields, tolerance, MOST_WORK))
    best, incumbent = entry.first_selection(instance.fields, instance.selection, tolerance, MOST_WORK)
    root = _free_root(instance.devices, NO_DEVICE).copy()
    # No device is served at a lower ‖m‖² than if the beamformer pointed straight at it.
    root[0, BOUND] = min(instance.tradeoff.of_prefixes(instance.radii**2 * (1 - 1e-11))[1].min(), incumbent)
    return Start(best, root, np.zeros(instance.devices), incumbent)


def blind_start(instance: Normalised, tuning: Tuning) -> Start:
    """For very soft constraints, where any point is feasible and SCA costs the cube of the devices that fall short."""
    point, root = np.ones(instance.rank, complex), _free_root(instance.devices, int(instance.radii.argmax())).copy()
    root[0, MODE] = first_mode(instance, point, tuning)
    return Start(point, root, np.zeros(instance.devices), instance.objective(point))


def seems_crowded(instance: Normalised) -> bool:
    """Before any point is known, where `start` would be slow."""
    return instance.devices >= _SLOW_SCA_DEVICES and _has_soft_crowd(instance) and _is_spread(instance)


def is_crowded(instance: Normalised, best: Complex, tuning: Tuning) -> bool:
    """Whether many devices, on all sides of a good point, fall short or are left out. Arcs multiply with those."""
    devices, rank = instance.units.shape
    if instance.tradeoff and devices >= _CROWDED_SELECTION * rank**2:
        return _served_count(instance, best) <= (1 - _CROWDED_LEFT_OUT) * devices and _is_spread(instance)
    if not _has_soft_crowd(instance):
        return False
    # These are the relaxation's multipliers if the point solves it. The eigenvalue is then 1.
    gains = np.abs(instance.units.conj() @ best) + 1e-100
    multipliers = np.maximum(instance.radii / gains - 1, 0) / (instance.softness + LEAST_SOFTNESS)
    least = _NOT_TIGHT if devices > tuning.most_semidefinite_devices else _LOOSE
    return np.linalg.eigvalsh((instance.units.T * multipliers) @ instance.units.conj())[-1] > least


def _served_count(instance: Normalised, point: Complex) -> int:
    """In the best set for its direction."""
    assert instance.tradeoff
    return int(instance.tradeoff.of_prefixes(instance.needs(point))[1].argmin())


def _has_soft_crowd(instance: Normalised) -> bool:
    return instance.devices >= _CROWDED_SOFT * instance.rank**2 and _is_very_soft(instance)


def _is_spread(instance: Normalised) -> bool:
    """Whether no direction suits most devices. The mean overlap is 1/rank under Rayleigh fading, and else more."""
    directions = instance.units / instance.lengths[:, None]
    correlation = directions.T.dot(directions.conj())
    return np.vdot(correlation, correlation).real * instance.rank < _SPREAD * instance.devices**2


def relaxation_work(instance: Normalised) -> float:
    """Roughly. Under selection it is mostly Python's time."""
    devices, rank = instance.units.shape
    if instance.tradeoff:
        return (10 * WORK_PER_MILLISECOND + 300 * devices * rank**2) * (1 + instance.tradeoff.exponent)
    return 10.0 * (rank + (devices if _is_very_soft(instance) else min(devices, 16 * rank))) ** 3


@lru_cache
def _free_root(devices: int, anchor: int) -> Real:
    root = np.zeros((1, INTERVALS + 2 * devices))
    root[0, PARENT], root[0, COORDINATE] = -1, anchor
    root[0, INTERVALS + 1 :: 2] = FULL_CIRCLE * (np.arange(devices) != anchor)
    return root


def _is_very_soft(instance: Normalised) -> bool:
    return len(instance.softness) > 0 and instance.softness.max() > _NEARLY_HARD


def first_mode(instance: Normalised, best: Complex, tuning: Tuning) -> Semidefinite:
    if instance.rank > MOST_SEMIDEFINITE_RANK or instance.devices > tuning.most_semidefinite_devices:
        return Semidefinite.NEVER
    if _is_very_soft(instance):
        return Semidefinite.THROUGHOUT
    if instance.tradeoff and (mode := _sets_first(instance, best)):
        return mode
    return Semidefinite.WHILE_WORTHWHILE if instance.rank >= _LEAST_SEMIDEFINITE_RANK else Semidefinite.NEVER


def _sets_first(instance: Normalised, best: Complex) -> Semidefinite | None:
    """Where splitting phases before the set is fixed would prune little."""
    gram = instance.fields[1][:, : instance.devices]
    overlaps = (gram * gram.conj()).real
    if overlaps[0].min() <= _APART and not _is_connected(overlaps > _APART):
        # Each block can be turned at almost no cost. The linear bound would have to try every such turn.
        return Semidefinite.SETS_FIRST_THROUGHOUT
    if instance.rank < _LEAST_SEMIDEFINITE_RANK:
        return None
    distinct = np.flatnonzero((overlaps > _PARALLEL).argmax(axis=1) == np.arange(instance.devices))
    if len(distinct) > _FEW_PER_DIMENSION * instance.rank:
        return None
    served = _served_count(instance, best)
    is_orthogonal = overlaps[np.ix_(distinct, distinct)].sum() / len(distinct) - 1 < _LITTLE_OVERLAP
    return Semidefinite.SETS_FIRST if is_orthogonal or served >= _NEARLY_ALL * instance.devices else None


def _is_connected(linked: np.ndarray) -> bool:
    reached, count = linked[0], 0
    while count < (count := int(np.count_nonzero(reached))) < len(linked):
        reached = linked[reached].any(axis=0)
    return count == len(linked)


def wants_baselines(instance: Normalised, mode: Semidefinite) -> bool:
    """So that a search which is stopped has `sca`'s point and `sdr`'s bound, or better ones."""
    if _is_very_soft(instance):
        return mode == Semidefinite.NEVER or instance.rank * instance.devices > _LARGE
    return instance.rank > 5 and instance.rank * instance.devices > _LARGE and not instance.tradeoff


def baselines(
    instance: Normalised, best: Complex, incumbent: float, settings: Settings, clock: Clock
) -> tuple[Complex, float, Relaxation]:
    """The best of their points and the one given, and its objective."""
    devices, rank = instance.units.shape
    if devices + rank > _SLOW_RELAXATION:  # it may take all the time that there is
        best, incumbent, *_ = search_locally(instance.fields, instance.selection, best, incumbent, 0, *[MOST_WORK] * 2)
    if devices > _SLOW_RELAXATION and devices >= _FEW_MATTER * rank:
        relaxation = relax_by_working_set(instance, best, Clock(settings))
    else:
        relaxation = relax(instance, Clock(settings))
    point = randomize(instance, relaxation.covariance, settings.randomizations, clock)
    descend(instance, point, clock, None)
    value = instance.objective(point)
    return (point, value, relaxation) if value < incumbent else (best, incumbent, relaxation)
