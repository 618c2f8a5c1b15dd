"""The baselines of device selection that go from set to set, with SCA for each: `greedy` and `gibbs`."""

import numpy as np

from aircomp._methods.set_trials import SetTrials
from aircomp._model.matrix import Real
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer
from aircomp._problems.tradeoff import Mask

_STEPS, _COOLING, _COLDEST = 50, 0.9, 1e-6


def greedy(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    """From no device, add the one that costs least."""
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


def gibbs(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    return sample_sets(SetTrials(reduction, clock), settings, clock)


def sample_sets(trials: SetTrials, settings: Settings, clock: Clock) -> Answer:
    """Gibbs sampling over the sets of devices (Liu, Yuan and Zhang).

    A step solves the set in hand and its K neighbours, and draws the next one with probability ∝ exp(−energy/β). The
    number of steps, the cooling and the warm starts are those of the authors' code, in which the energy is J and a
    neighbour differs in one device. For the other problems the energy is ‖m‖², and a neighbour swaps two devices. Under
    a target, the sets have one device more than the most that have met it.
    """
    tradeoff, devices = trials.tradeoff, trials.instance.devices
    served = np.ones(devices, bool)
    points, norms = trials.descend(served[None], trials.start(settings.randomizations))
    starts, first_energy = np.tile(points, (devices + 1, 1)), min(float(tradeoff.of_sets(norms[0], served)), 1.0)
    # A limit that the user gives may also be higher than ours.
    steps = _STEPS if settings.max_iterations is None else settings.max_iterations
    for step in range(steps):
        if limit := clock.time_limit_reached():
            return trials.answer(step, limit)
        if not tradeoff.quadratic and (wanted := trials.next_set(trials.best)).sum() != served.sum():
            served, starts[0] = wanted, trials.best
        masks = served ^ np.eye(devices + 1, devices, -1, bool)
        if not tradeoff.quadratic:
            masks = _swaps(masks, served, trials.instance.needs(starts[0]), trials.generator)
        starts, norms = trials.descend(masks, starts)
        energies = tradeoff.of_sets(norms, masks) / first_energy if tradeoff.quadratic else norms / norms[0]
        # The least of these is a draw from the Gibbs distribution, and nothing can overflow.
        chosen = np.argmin(energies - max(_COOLING**step, _COLDEST) * trials.generator.gumbel(size=len(masks)))
        served, starts[0] = masks[chosen], starts[chosen]
    return trials.answer(steps, clock.limit_reached(steps))


def _swaps(masks: Mask, served: Mask, needs: Real, generator: np.random.Generator) -> Mask:
    """One that leaves makes room for the best of those outside, and one that joins replaces a weak one at random."""
    if served.all():
        return np.tile(served, (len(masks), 1))
    inside, outside = np.flatnonzero(served), np.flatnonzero(~served)
    masks[1 + inside, outside[needs[outside].argmin()]] = True
    weak = inside[needs[inside] >= np.median(needs[inside])]
    masks[1 + outside, generator.choice(weak, len(outside))] = False
    return masks
