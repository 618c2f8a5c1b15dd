"""What a method hands back, the result of scoring that, and the solution that users see."""

import math
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aircomp._errors import InputError
from aircomp._model.matrix import MAX_SIDE, Complex, Real
from aircomp._problems.arrays import Arrays, Design
from aircomp._problems.formulation import Formulation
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


class Result(NamedTuple):
    """What a row holds. `Solution` describes most of it."""

    arrays: Arrays  # of the design, and "served" for every problem
    objective: float = math.nan
    lower_bound: float = math.nan
    gap: float = math.nan
    status: str = "error"
    iterations: int = 0
    nodes: int = 0
    seconds: float = math.nan
    actors: int = 1
    trace: Real | None = None
    mse: float = math.nan
    error: str | None = None
    proof: NDArray[np.uint8] | None = None  # unless it was written on the way
    history: Real | None = None
    metrics: Mapping[str, float] = {}


def failure(reason: str, seconds: float) -> Result:
    return Result({"beamformer": np.empty(0, complex)}, seconds=seconds, error=reason)


Origin = tuple[Formulation, Arrays]  # the problem and the instance that a solution was made for


@dataclass(frozen=True, eq=False, init=False)
class Solution:
    """A receive beamformer and what is known about its distance from the optimum.

    Attributes:
        beamformer: m, complex (antennas,), at the best scale for the problem. By default, min |mᴴhₖ| = 1.
        objective: What the problem minimises: ‖m‖², the MSE, the number of devices left out, or J.
        lower_bound: No beamformer has a smaller objective. NaN if the method gives no bound.
        gap: (objective − lower_bound) / lower_bound, and 0 if both are 0.
        status: "optimal" if the gap is within the tolerance. Otherwise "time_limit", "iteration_limit" or
            "proof_limit" if one stopped the method, and else "feasible".
        iterations: Branchings of a search, or steps of another method.
        nodes: Relaxations that a search solved.
        seconds: Wall time, without imports or compilation.
        actors: How many processes worked on it.
        trace: If asked for, a (rows, 3) array of iteration, lower bound and objective.
        mse: The mean squared error of the weighted sum over the served devices. With `error_variance`, the expected
            one, which only power control has for its objective. NaN if no device is served.
        served: A mask, (devices,), of those that the sum includes.
        transmit_scalars: wₖ under power control. Otherwise None; `transceiver` gives them for any problem.
        history, metrics: What your own method returned under these names. Otherwise None.
        phases: θ, complex (elements,), each of modulus 1. None without a RIS.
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
    mse: float
    served: NDArray[np.bool_] = field(repr=False)
    transmit_scalars: Complex | None = field(repr=False)
    history: Real | None = field(repr=False)
    metrics: dict[str, float] | None = field(repr=False)
    phases: Complex | None = field(repr=False)
    _origin: InitVar[Origin | None] = None  # so that `dataclasses.replace` keeps it, and `asdict` gives plain data

    def __init__(
        self,
        beamformer: Complex,
        objective: float,
        lower_bound: float,
        gap: float,
        status: str,
        iterations: int,
        nodes: int,
        seconds: float,
        actors: int,
        trace: Real | None,
        mse: float,
        served: NDArray[np.bool_],
        transmit_scalars: Complex | None,
        history: Real | None,
        metrics: Mapping[str, float] | None,
        phases: Complex | None,
        _origin: Origin | None = None,
    ) -> None:
        # The generated constructor of a frozen class sets its fields one by one, which adds 6 % to a small solve.
        vars(self).update(
            beamformer=beamformer,
            objective=objective,
            lower_bound=lower_bound,
            gap=gap,
            status=status,
            iterations=iterations,
            nodes=nodes,
            seconds=seconds,
            actors=actors,
            trace=trace,
            mse=mse,
            served=served,
            transmit_scalars=transmit_scalars,
            history=history,
            metrics=dict(metrics) if metrics else None,
            phases=phases,
            _origin=_origin,
        )


def relative_gap(objective: float, lower_bound: float) -> float:
    if lower_bound == 0:
        return math.inf if objective else 0.0
    return (objective - lower_bound) / lower_bound


def scored(problem: Formulation, instance: Arrays, answer: Answer, settings: Settings, clock: Clock) -> Result:
    return result_of(problem, instance, problem.score(instance, answer.direction), answer, settings, clock)


def result_of(
    problem: Formulation, instance: Arrays, design: Design, answer: Answer, settings: Settings, clock: Clock
) -> Result:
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
    return Result(
        {"served": _EVERYONE[: instance["channels"].shape[1]].copy(), **design.arrays},
        objective,
        lower_bound,
        gap,
        "optimal" if gap <= settings.tolerance else answer.limit or "feasible",
        answer.iterations,
        answer.nodes,
        clock.elapsed(),
        answer.actors,
        trace,
        problem.mse(instance, design),
    )


def solution_of(result: Result, origin: Origin) -> Solution:
    """Without keywords, which would add 2 % to a small solve."""
    arrays = result.arrays
    return Solution(
        arrays["beamformer"],
        result.objective,
        result.lower_bound,
        result.gap,
        result.status,
        result.iterations,
        result.nodes,
        result.seconds,
        result.actors,
        result.trace,
        result.mse,
        arrays["served"],
        arrays.get("transmit_scalars"),
        result.history,
        result.metrics,
        arrays.get("phases"),
        origin,
    )


def origin_of(solution: Solution) -> Origin:
    if (origin := vars(solution).get("_origin")) is None:
        raise InputError(
            "this Solution does not know the channels that it was made for, since `solve` did not make it. "
            "Give its arrays in a dictionary"
        )
    return origin
