"""The compiled baselines: semidefinite relaxation with Gaussian randomization, and SCA from its point."""

from aircomp._numerics.normalised import Normalised
from aircomp._numerics.routines import descend, randomize, relax
from aircomp._problems.problem import Reduction
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer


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
