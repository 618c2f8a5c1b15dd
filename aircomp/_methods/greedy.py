"""`greedy`: from no device, add the one that costs least, with SCA for every candidate."""

import numpy as np

from aircomp._methods.set_trials import SetTrials
from aircomp._problems.problem import Reduction
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer


def greedy(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    trials = SetTrials(reduction, clock)
    instance, tradeoff = trials.instance, trials.tradeoff
    served, starts = np.zeros(instance.devices, bool), instance.units
    # Where more devices gain nothing, the least that are allowed will do.
    count = instance.devices if tradeoff.linear or tradeoff.quadratic else int(tradeoff.least)
    for step in range(count):
        if limit := clock.limit_reached(step):
            return trials.answer(step, limit)
        masks = served | np.eye(instance.devices, dtype=bool)[~served]
        points, norms = trials.descend(masks, starts)
        chosen = np.lexsort((norms, tradeoff.of_sets(norms, masks)))[0]
        served, starts = masks[chosen], points[chosen]
        if norms[chosen] > tradeoff.ceiling:
            return trials.answer(step + 1, clock.time_limit_reached())
    return trials.answer(count, clock.time_limit_reached())
