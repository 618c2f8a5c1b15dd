"""Scoring a design that a user gives."""

from collections.abc import Mapping

from aircomp._errors import InputError
from aircomp._methods.table import best_at_phases
from aircomp._problems.arrays import BEAMFORMER, PHASES, Arrays, Design
from aircomp._problems.formulation import Formulation
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer
from aircomp._problems.with_ris import WithRis

_PHASES_WORK_SECONDS = 2.0
_LONGEST_SECONDS = 30.0  # should the count of work be far off


def judged(
    problem: Formulation, instance: Arrays, given: object, tolerance: float, seconds: float = _LONGEST_SECONDS
) -> tuple[Design, Answer, float]:
    """Phases alone get their beamformer from a search, of which the answer and the seconds tell.

    It has a fixed amount of work, so that a score depends on no limit of the run.
    """
    search, clock = None, Clock(limits := Settings(tolerance, seconds))
    if isinstance(problem, WithRis) and isinstance(given, Mapping) and BEAMFORMER.name not in given:
        if others := given.keys() - {PHASES.name}:
            raise InputError(f"a design with {min(others)} needs its beamformer too")
        phases = problem.checked_phases(instance, given[PHASES.name])
        search = best_at_phases(problem, instance, phases, limits, clock, _PHASES_WORK_SECONDS)
        given = {**given, BEAMFORMER.name: search.direction}
    design = problem.judge(instance, given)
    return design, search or Answer(design.beamformer), clock.elapsed()
