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


def judged(
    problem: Formulation, instance: Arrays, given: object, settings: Settings, clock: Clock | None = None
) -> tuple[Design, Answer]:
    """Phases alone get their beamformer from a search with a fixed amount of work. The answer tells of that search."""
    search = None
    if isinstance(problem, WithRis) and isinstance(given, Mapping) and BEAMFORMER.name not in given:
        if others := given.keys() - {PHASES.name}:
            raise InputError(f"a design with {min(others)} needs its beamformer too")
        phases = problem.checked_phases(instance, given[PHASES.name])
        limits = Settings(settings.tolerance, settings.time_limit)  # the user's limit on steps is for their own
        search = best_at_phases(problem, instance, phases, limits, clock or Clock(limits), _PHASES_WORK_SECONDS)
        given = {**given, BEAMFORMER.name: search.direction}
    design = problem.judge(instance, given)
    return design, search or Answer(design.beamformer)
