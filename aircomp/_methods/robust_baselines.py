"""`sdr` and `local-search` for power control with channel errors."""

import math

import numpy as np

from aircomp._model.matrix import Complex
from aircomp._numerics.routines import generator_of
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer
from aircomp._robust.instance import ROOT_PRECISION, NormalisedRobust, search_locally
from aircomp._robust.kernels import entry
from aircomp._search.local_search import LocalOutcome, until_settled

_DRAWS_AT_ONCE = 256
_ROUND_TOLERANCE = 1e-5


def sdr(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    """The best of the principal eigenvector and the Gaussian draws."""
    instance = NormalisedRobust(reduction)
    root = instance.relax(math.inf, ROOT_PRECISION, clock, step_limit=settings.max_iterations)
    values, vectors = np.linalg.eigh(instance.covariance(root.iterate))
    best, factor, generator = vectors[:, -1], (vectors * np.sqrt(np.maximum(values, 0))).T, generator_of(instance)
    for done in range(0, settings.randomizations, _DRAWS_AT_ONCE):
        count = min(settings.randomizations - done, _DRAWS_AT_ONCE)
        draws = generator.standard_normal((count, 2 * instance.rank)).view(complex) @ factor
        best = entry.best_of(instance.fields, np.vstack([best, draws]))
        if clock.time_limit_reached():
            break
    limit = root.limit or clock.time_limit_reached()
    return Answer(instance.direction(best), instance.lower_bound(root.bound), limit, root.steps)


def local_search(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    """Descents from random points and from near the best one, until they settle."""
    instance = NormalisedRobust(reduction)

    def one_round(best: Complex, incumbent: float, done: int, longest: float) -> LocalOutcome:
        return search_locally(instance.fields, instance.selection, best, incumbent, _ROUND_TOLERANCE, done, 0, longest)

    patience = instance.patience()
    best, limit = until_settled(one_round, np.ones(instance.rank, complex), math.inf, 0.0, patience, settings, clock)
    return Answer(instance.direction(instance.polished(best)), limit=limit, iterations=patience.rounds)
