"""The compiled baselines: semidefinite relaxation with Gaussian randomization, SCA from its point, and local search."""

from aircomp._numerics.normalised import WORK_PER_MILLISECOND, Normalised
from aircomp._numerics.routines import descend, randomize, relax
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer
from aircomp._search.kernels.tree import BOUND
from aircomp._search.local_search import LONGEST_ROUND, patience_for, search_locally
from aircomp._search.parts import prepared_part
from aircomp._search.start import searched_instance, start

_START_PRECISION = 1e-5


def sdr(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    instance = Normalised(reduction)
    covariance, _, bound, steps, limit = relax(instance, clock, clock.iterations_left(0))
    point = randomize(instance, covariance, settings.randomizations, clock)
    return Answer(instance.direction(point), instance.lower_bound(bound), limit or clock.time_limit_reached(), steps)


def sca(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    instance = Normalised(reduction)
    relaxation = relax(instance, clock)
    point = randomize(instance, relaxation.covariance, settings.randomizations, clock)
    steps, limit = descend(instance, point, clock, settings.max_iterations)
    return Answer(instance.direction(point), instance.lower_bound(relaxation.bound), limit, steps)


def local_search(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    """The search's first point, and then rounds of annealing until they settle."""
    instance = searched_instance(reduction)
    prepared_part(instance, clock)
    best, root, _, incumbent = start(instance, _START_PRECISION)
    floor = incumbent if instance.rank == 1 else root[0, BOUND] * (1 + _START_PRECISION)  # where no round can gain
    patience, limit = patience_for(instance.devices, instance.rank), None
    while incumbent > floor and (settings.max_iterations is not None or not patience.has_settled):
        if limit := clock.limit_reached(patience.rounds):
            break
        longest = min(LONGEST_ROUND, 1000 * WORK_PER_MILLISECOND * clock.seconds_left())
        found = search_locally(instance.fields, instance.selection, best, incumbent, patience.rounds, 0, longest)
        patience.record(found.rounds, found.work, incumbent, found.incumbent)
        best, incumbent = found.best, found.incumbent
    if instance.tradeoff is None:  # a round may have cut its descent short
        descend(instance, best, clock, None)
    return Answer(instance.direction(best), limit=limit, iterations=patience.rounds)
