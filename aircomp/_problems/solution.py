"""What a method hands back, and the scored solution that users see."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import MAX_SIDE, Complex, Real
from aircomp._problems.problem import Design, Problem
from aircomp._problems.settings import Clock, Settings

_EVERYONE = np.ones(MAX_SIDE, bool)


class Answer(NamedTuple):
    """A method's own account, in the user's units. Only `direction` decides the objective."""

    direction: Complex
    lower_bound: float = math.nan
    limit: str | None = None
    iterations: int = 0
    nodes: int = 0
    trace: Real | None = None
    actors: int = 1


@dataclass(frozen=True, eq=False)
class Solution:
    """A receive beamformer and what is known about its distance from the optimum.

    Attributes:
        beamformer: m, complex (antennas,), at the best scale for the problem. By default, min |mᴴhₖ| = 1.
        objective: What the problem minimises: ‖m‖², the MSE, the number of devices left out, or J.
        lower_bound: No beamformer has a smaller objective. NaN if the method gives no bound.
        gap: (objective − lower_bound) / lower_bound, and 0 if both are 0.
        status: "optimal" if the gap is within the tolerance. Otherwise "time_limit" or
            "iteration_limit" if one stopped the method, and else "feasible".
        iterations: Branchings of a search, or steps of another method.
        nodes: Relaxations that a search solved.
        seconds: Wall time, without imports or compilation.
        actors: How many processes worked on it.
        trace: If asked for, a (rows, 3) array of iteration, lower bound and objective.
        mse: The mean squared error of the weighted sum over the served devices.
        served: A mask, (devices,), of those that the sum includes.
        transmit_scalars: wₖ under power control. Otherwise None; `transceiver` gives them for any problem.
    """

    beamformer: Complex = field(repr=False)
    objective: float
    lower_bound: float
    gap: float
    status: str
    iterations: int
    nodes: int
    seconds: float
    actors: int
    trace: Real | None = field(repr=False)
    mse: float = math.nan
    served: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, bool), repr=False)
    transmit_scalars: Complex | None = field(default=None, repr=False)


def relative_gap(objective: float, lower_bound: float) -> float:
    if lower_bound == 0:
        return math.inf if objective else 0.0
    return (objective - lower_bound) / lower_bound


def scored(problem: Problem, channels: Complex, answer: Answer, settings: Settings, clock: Clock) -> Solution:
    return solution_of(problem, channels, problem._score(channels, answer.direction), answer, settings, clock)


def scored_design(problem: Problem, channels: Complex, parts: Mapping[str, object], settings: Settings) -> Solution:
    """One that was computed elsewhere, in a time that is not known."""
    design = problem._judge(channels, parts)
    return solution_of(problem, channels, design, Answer(design.beamformer), settings, Clock(settings, math.nan))


def solution_of(
    problem: Problem, channels: Complex, design: Design, answer: Answer, settings: Settings, clock: Clock
) -> Solution:
    objective = design.objective
    if not math.isfinite(objective):
        raise ArithmeticError("the method found no beamformer that reaches every device")
    lower_bound = float(answer.lower_bound)
    if lower_bound > objective * (1 + 1e-9):
        raise ArithmeticError(f"the lower bound {lower_bound} exceeds the objective {objective}; please report this")
    if lower_bound > objective:
        lower_bound = objective
    gap = relative_gap(objective, lower_bound)
    trace = answer.trace
    if trace is not None:
        trace = np.vstack([trace[trace[:, 0] < answer.iterations], (answer.iterations, lower_bound, objective)])
    served = _EVERYONE[: channels.shape[1]].copy() if design.served is None else design.served
    # A frozen class sets its fields one by one, which would take a twentieth as long as a small solve.
    solution = object.__new__(Solution)
    vars(solution).update(
        beamformer=design.beamformer,
        objective=objective,
        lower_bound=lower_bound,
        gap=gap,
        status="optimal" if gap <= settings.tolerance else answer.limit or "feasible",
        iterations=answer.iterations,
        nodes=answer.nodes,
        seconds=clock.elapsed(),
        actors=answer.actors,
        trace=trace,
        mse=problem._mse(design),
        served=served,
        transmit_scalars=design.transmit_scalars,
    )
    return solution
