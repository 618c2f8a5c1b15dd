"""`alternating`: the beamformer and the rest of the design in turn.

Under power control the rest is the transmit scalars, from full power. Under device selection it is the set, from all
devices (Kalarde, Dong, Liang, Ahmed and Cheng).
"""

import numpy as np

from aircomp._methods.set_trials import FINE, SetTrials
from aircomp._numerics import entry
from aircomp._numerics.normalised import WORK_PER_MILLISECOND, Normalised
from aircomp._numerics.simd import COMPLEX_LANES
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer

_PRECISION = 1e-9
_MOST_STEPS = 2000


def alternating(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    return (_with_sets if reduction.tradeoff else _with_scalars)(reduction, settings, clock)


def _with_sets(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    trials = SetTrials(reduction, clock)
    point = trials.start(settings.randomizations)
    served, tried = np.ones(trials.instance.devices, bool), set[bytes]()
    while served.tobytes() not in tried and not (limit := clock.limit_reached(len(tried))):
        tried.add(served.tobytes())
        point = trials.descend(served[None], point, FINE)[0][0]
        served = trials.next_set(point)
    return trials.answer(len(tried), limit)


def _with_scalars(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    instance = Normalised(reduction)
    errors = np.zeros(instance.devices) if reduction.errors is None else reduction.errors
    scalars, point = np.ones(instance.devices, complex), np.zeros(instance.rank, complex)
    scratch = np.zeros((-(-instance.rank // COMPLEX_LANES) * COMPLEX_LANES,) * 2, complex)
    steps_per_call = max(1, int(20 * WORK_PER_MILLISECOND / (instance.devices * instance.rank**2)))
    # A limit that the user gives may also be higher than ours.
    most_steps = _MOST_STEPS if settings.max_iterations is None else settings.max_iterations
    steps, limit = 0, clock.limit_reached(0) if most_steps == 0 else None
    while steps < most_steps and not limit:
        allowed = min(steps_per_call, most_steps - steps)
        steps += (taken := entry.alternate(instance.fields, errors, scalars, point, scratch, _PRECISION, allowed))
        if taken < allowed:
            break
        limit = clock.limit_reached(steps)
    return Answer(instance.direction(point), limit=limit, iterations=steps)
