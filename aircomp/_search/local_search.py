"""The local search in portions of work, and when it has settled. `bnb` and `local-search` share both."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aircomp._model.matrix import Complex
from aircomp._numerics.entry import Fields, SelectionFields, local_round
from aircomp._numerics.normalised import WORK_PER_MILLISECOND
from aircomp._problems.settings import Clock, Settings

# The stages and steps of the rounds, in turn. Slow annealing is best at large ranks. At small ones it keeps ending in
# the same few optima, and a fast one reaches the others.
_SMALL_RANK = 12
_SMALL_RANK_SCHEDULES = (16, 25), (4, 25), (4, 5), (4, 25), (1, 1)
_LARGE_RANK_SCHEDULES = (8, 25), (4, 25), (8, 25), (4, 25), (16, 25)
# A longer round would keep Ctrl-C waiting, so huge instances are annealed faster.
LONGEST_ROUND = 300 * WORK_PER_MILLISECOND
# A round's descents may cost as much as so many steps, or this much work if that is more.
_DESCENT_STEPS, _LEAST_DESCENT_WORK = 1600, 5 * WORK_PER_MILLISECOND
_CALL_WORK = 0.02 * WORK_PER_MILLISECOND
_NOTABLE_GAIN = 1e-4
_LONGEST_PATIENCE = 2000 * WORK_PER_MILLISECOND


class LocalOutcome(NamedTuple):
    best: Complex
    incumbent: float
    rounds: int
    work: float


def search_locally(
    fields: Fields,
    selection: SelectionFields,
    best: Complex,
    incumbent: float,
    first_seed: int,
    work: float,
    longest_round: float,
) -> LocalOutcome:
    """Whole rounds, and at least one, until `work` is spent."""
    (devices, rank), best, rounds, spent = fields[0].shape, np.array(best), 0, 0.0
    step_work = 2 * (rank + 2) * (2 * devices + rank) + 20 * devices
    descent_work = max(min(_DESCENT_STEPS * step_work, longest_round), _LEAST_DESCENT_WORK)
    schedules = _SMALL_RANK_SCHEDULES if rank <= _SMALL_RANK else _LARGE_RANK_SCHEDULES
    while rounds == 0 or spent < work:
        seed = first_seed + rounds
        stages, steps = schedules[seed % len(schedules)]
        stage_work = steps * step_work + rank**3
        stages = max(min(int(longest_round / stage_work), stages), 1)
        incumbent, descents = local_round(fields, selection, best, incumbent, seed, stages, steps, descent_work)
        rounds, spent = rounds + 1, spent + stages * stage_work + descents + _CALL_WORK
    return LocalOutcome(best, incumbent, rounds, spent)


@dataclass
class Patience:
    """It has settled once it has had the rounds that its size calls for, and has gained nothing in the later half."""

    least_rounds: int
    rounds: int = 0
    work: float = 0.0
    work_at_last_gain: float = 0.0

    def record(self, rounds: int, work: float, before: float, after: float) -> None:
        self.rounds, self.work = self.rounds + rounds, self.work + work
        if after < before * (1 - _NOTABLE_GAIN):
            self.work_at_last_gain = self.work

    @property
    def has_settled(self) -> bool:
        has_had_enough = self.rounds >= self.least_rounds or self.work >= _LONGEST_PATIENCE
        return has_had_enough and self.work >= 2 * self.work_at_last_gain


def patience_for(devices: int, rank: int) -> Patience:
    return Patience(max(3 * devices * rank // 2, 2 * len(_SMALL_RANK_SCHEDULES)))


# From the best point, its objective, the rounds so far, and the most work that this one may take.
Round = Callable[[Complex, float, int, float], LocalOutcome]


def until_settled(
    one_round: Round,
    best: Complex,
    incumbent: float,
    floor: float,
    patience: Patience,
    settings: Settings,
    clock: Clock,
) -> tuple[Complex, str | None]:
    """Or for as many rounds as the user asks. None can gain at `floor`. Returns the point, and any limit reached."""
    while incumbent > floor and (settings.max_iterations is not None or not patience.has_settled):
        if limit := clock.limit_reached(patience.rounds):
            return best, limit
        longest = min(LONGEST_ROUND, 1000 * WORK_PER_MILLISECOND * clock.seconds_left())
        found = one_round(best, incumbent, patience.rounds, longest)
        patience.record(found.rounds, found.work, incumbent, found.incumbent)
        best, incumbent = found.best, found.incumbent
    return best, None
