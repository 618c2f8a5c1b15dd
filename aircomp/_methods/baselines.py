"""The compiled baselines: semidefinite relaxation with Gaussian randomization, SCA from its point, and local search."""

from aircomp._model.matrix import Complex
from aircomp._numerics.normalised import Normalised
from aircomp._numerics.routines import descend, randomize, relax
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer
from aircomp._search.kernels.tree import BOUND
from aircomp._search.local_search import LocalOutcome, patience_for, search_locally, until_settled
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

    def one_round(best: Complex, incumbent: float, done: int, longest: float) -> LocalOutcome:
        return search_locally(instance.fields, instance.selection, best, incumbent, done, 0, longest)

    patience = patience_for(instance.devices, instance.rank)
    best, limit = until_settled(one_round, best, incumbent, floor, patience, settings, clock)
    if instance.tradeoff is None:  # a round may have cut its descent short
        descend(instance, best, clock, None)
    return Answer(instance.direction(best), limit=limit, iterations=patience.rounds)
