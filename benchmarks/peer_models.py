"""The problem as the outside solvers get it: normalised, in the channels' span, one phase fixed, all bounded."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import aircomp
from aircomp._methods.bnb_paper import algorithm_1
from aircomp._model.matrix import Real
from aircomp._numerics.normalised import Normalised
from aircomp._problems.problem import Problem
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import scored
from aircomp._problems.table import formulated, posed
from aircomp._ris.instance import NormalisedRis
from benchmarks.turns import Outcome

Peer = Callable[[np.ndarray, Settings, Problem], Outcome]


def on_daqp(H: np.ndarray, settings: Settings, problem: Problem) -> Outcome:
    import daqp

    formulation, arrays = formulated(problem), {"channels": H}
    clock, instance = Clock(settings), Normalised(formulation.reduce(arrays))
    devices, rank = instance.units.shape
    identity, zeros, unbounded = np.eye(2 * rank), np.zeros(2 * rank), np.full(3 * devices, 1e30)

    def solve_node(normals: Real, offsets: Real) -> tuple[Real | None, Real]:
        sense = np.zeros(3 * devices, np.intc)
        point, _, flag, info = daqp.solve(identity, zeros, normals, unbounded, offsets, sense, primal_tol=1e-9)
        return (point, -info["lam"]) if flag > 0 else (None, _infeasibility_certificate(normals, offsets))

    solution = scored(formulation, arrays, algorithm_1(instance, solve_node, settings, clock), settings, clock)
    return Outcome(solution.seconds, solution.status == "time_limit", solution.objective, solution.lower_bound)


def _infeasibility_certificate(normals: Real, offsets: Real) -> Real:
    from scipy.optimize import nnls

    return nnls(np.vstack([normals.T, offsets]), np.append(np.zeros(normals.shape[1]), 1.0))[0]


def _formulate(instance: Any, ceiling: float, variable: Callable, require: Callable) -> tuple[list[Any], Any]:
    """The point's variables and its squared norm. The gains are variables too, so each nonconvexity has two.

    Under selection a binary switches each constraint on, without any large constant. The anchor's phase may be fixed
    whether it is served or not, and the strongest device is the likeliest to be.
    """
    if isinstance(instance, NormalisedRis):
        return _formulate_with_ris(instance, ceiling, variable, require)
    reach, selection, switches = math.sqrt(ceiling), instance.tradeoff, []
    point = [variable(-reach, reach) for _ in range(2 * instance.units.shape[1])]
    anchor = np.argmin(instance.radii) if selection else np.argmax(instance.radii)
    for device, (unit, radius) in enumerate(zip(instance.units, instance.radii.tolist(), strict=True)):
        is_anchor = device == anchor
        switches.append(variable(0, int(radius <= reach), "B") if selection else 1)
        real = variable((0 if selection else radius) if is_anchor else -reach, reach)
        imag = variable(0, 0) if is_anchor else variable(-reach, reach)
        for gain, row in ((real, np.append(unit.real, unit.imag)), (imag, np.append(-unit.imag, unit.real))):
            require(sum(weight * entry for weight, entry in zip(row.tolist(), point, strict=True)) == gain)
        if not is_anchor:
            require(real * real + imag * imag >= radius**2 * switches[-1])
        elif selection:
            require(real >= radius * switches[-1])
    if selection:
        require(sum(switches) == selection.least)
    return point, sum(entry * entry for entry in point)


def _formulate_with_ris(
    instance: NormalisedRis, ceiling: float, variable: Callable, require: Callable
) -> tuple[list[Any], Any]:
    """Uniform forcing in our own variables (m, u), in which no gain has a product of two."""
    columns, _, receive_columns, _, radii, _, greatest_gains, *_ = instance.fields
    reach, rank, size = math.sqrt(ceiling), instance.rank, instance.rank + instance.elements
    point = [variable(-reach, reach) for _ in range(2 * size)]

    def squared_gain(vector: np.ndarray, most: float, is_anchor: bool = False) -> Any:
        """An anchor's gain is real, and is returned as it is."""
        parts = variable(-most, most), variable(0, 0) if is_anchor else variable(-most, most)
        vector = np.pad(vector, (0, size))[:size]
        rows = np.append(vector.real, vector.imag), np.append(-vector.imag, vector.real)
        for part, row in zip(parts, rows, strict=True):
            require(sum(weight * entry for weight, entry in zip(row.tolist(), point, strict=True)) == part)
        return parts[0] if is_anchor else parts[0] * parts[0] + parts[1] * parts[1]

    for device, radius in enumerate(radii.tolist()):
        is_anchor = device == radii.argmax()
        gain = squared_gain(columns[device], reach * float(greatest_gains[device]), is_anchor)
        require(gain >= (radius if is_anchor else radius**2))
    for element, column in enumerate(receive_columns):
        real, imag = point[rank + element :: size]
        require(squared_gain(column, reach) - real * real - imag * imag == 0)
    return point, sum(entry * entry for entry in point[:rank] + point[size : size + rank])


def _prepared(H: Any, problem: Problem) -> tuple[Any, float]:
    """Peers bound their variables by a baseline's value. Neither that nor building their model is timed."""
    formulation, arrays = posed(formulated(problem), H)
    instance = (NormalisedRis if formulation.has_ris else Normalised)(formulation.reduce(arrays))
    baseline = aircomp.solve(H, "gibbs" if instance.tradeoff else "sca", problem=problem)
    return instance, 1.001 * baseline.objective / instance.norm_unit


def _objective(H: Any, problem: Problem, instance: Any, values: list[float]) -> float:
    if not values:
        return math.inf
    (formulation, arrays), point = posed(formulated(problem), H), np.reshape(values, (2, -1)).T @ [1, 1j]
    if formulation.has_ris:  # the conjugate phases are those of u over v
        point[instance.rank :] *= (point[: instance.rank] @ instance.fields[3])[: instance.elements].conj()
    return formulation.score(arrays, instance.direction(point)).objective


def scip(H: np.ndarray, settings: Settings, problem: Problem) -> Outcome:
    from pyscipopt import Model

    (instance, ceiling), model = _prepared(H, problem), Model()
    model.hideOutput()
    point, norm = _formulate(
        instance, ceiling, lambda low, high, kind="C": model.addVar("", kind, low, high), model.addCons
    )
    value = model.addVar(lb=0, ub=None, obj=1)
    model.addCons(norm <= value)
    model.setParams({"limits/gap": settings.tolerance, "limits/time": settings.time_limit or 1e20, "lp/threads": 1})
    model.optimize()
    objective = _objective(H, problem, instance, [model.getVal(entry) for entry in point if model.getNSols()])
    return Outcome(model.getSolvingTime(), model.getStatus() not in ("optimal", "gaplimit"), objective)


def gurobi(H: np.ndarray, settings: Settings, problem: Problem) -> Outcome:
    import gurobipy

    instance, ceiling = _prepared(H, problem)
    options = {
        "OutputFlag": 0,
        "Threads": 1,
        "NonConvex": 2,
        "MIPGap": settings.tolerance,
        "TimeLimit": settings.time_limit or 1e20,
    }
    with gurobipy.Env(params=options) as environment, gurobipy.Model(env=environment) as model:
        point, norm = _formulate(
            instance, ceiling, lambda low, high, kind="C": model.addVar(low, high, 0, kind), model.addConstr
        )
        model.setObjective(norm)
        model.optimize()
        objective = _objective(H, problem, instance, [entry.X for entry in point if model.SolCount])
        return Outcome(model.Runtime, model.Status != gurobipy.GRB.OPTIMAL, objective)
