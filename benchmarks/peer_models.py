"""The problem as the outside solvers get it: normalised, in the channels' span, one phase fixed, all bounded."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import aircomp
from aircomp._methods.bnb_paper import algorithm_1
from aircomp._model.matrix import Real
from aircomp._numerics.normalised import Normalised
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import scored
from aircomp._problems.table import DEFAULT_PROBLEM


class Outcome(NamedTuple):
    seconds: float
    proved: bool
    objective: float  # scored by us, from the peer's point


Peer = Callable[[np.ndarray, Settings], Outcome]


def ours(method: str) -> Peer:
    def run(H: np.ndarray, settings: Settings) -> Outcome:
        solution = aircomp.solve(H, method, settings.tolerance, settings.time_limit)
        return Outcome(solution.seconds, solution.status == "optimal", solution.objective)

    return run


def on_daqp(H: np.ndarray, settings: Settings) -> Outcome:
    import daqp

    clock, instance = Clock(settings), Normalised(DEFAULT_PROBLEM._reduce(H))
    devices, rank = instance.units.shape
    identity, zeros, unbounded = np.eye(2 * rank), np.zeros(2 * rank), np.full(3 * devices, 1e30)

    def solve_node(normals: Real, offsets: Real) -> tuple[Real | None, Real]:
        sense = np.zeros(3 * devices, np.intc)
        point, _, flag, info = daqp.solve(identity, zeros, normals, unbounded, offsets, sense, primal_tol=1e-9)
        return (point, -info["lam"]) if flag > 0 else (None, _infeasibility_certificate(normals, offsets))

    solution = scored(DEFAULT_PROBLEM, H, algorithm_1(instance, solve_node, settings, clock), settings, clock)
    return Outcome(solution.seconds, solution.status == "optimal", solution.objective)


def _infeasibility_certificate(normals: Real, offsets: Real) -> Real:
    from scipy.optimize import nnls

    return nnls(np.vstack([normals.T, offsets]), np.append(np.zeros(normals.shape[1]), 1.0))[0]


def _formulate(instance: Normalised, ceiling: float, variable: Callable, require: Callable) -> tuple[list[Any], Any]:
    """The point's variables and its squared norm. The gains are variables too, so each nonconvexity has two."""
    reach = math.sqrt(ceiling)
    point = [variable(-reach, reach) for _ in range(2 * instance.units.shape[1])]
    for device, (unit, radius) in enumerate(zip(instance.units, instance.radii.tolist(), strict=True)):
        is_anchor = device == np.argmax(instance.radii)
        real = variable(radius if is_anchor else -reach, reach)
        imag = variable(0, 0) if is_anchor else variable(-reach, reach)
        for gain, row in ((real, np.append(unit.real, unit.imag)), (imag, np.append(-unit.imag, unit.real))):
            require(sum(weight * entry for weight, entry in zip(row.tolist(), point, strict=True)) == gain)
        if not is_anchor:
            require(real * real + imag * imag >= radius**2)
    return point, sum(entry * entry for entry in point)


def _prepared(H: np.ndarray) -> tuple[Normalised, float]:
    """Peers bound their variables by `sca`'s value. Neither that nor building their model is timed."""
    instance = Normalised(DEFAULT_PROBLEM._reduce(H))
    return instance, 1.001 * aircomp.solve(H, "sca").objective / instance.objective_unit


def _objective(H: np.ndarray, instance: Normalised, values: list[float]) -> float:
    real, imag = np.reshape(values, (2, -1))
    return DEFAULT_PROBLEM._score(H, instance.direction(real + 1j * imag)).objective


def scip(H: np.ndarray, settings: Settings) -> Outcome:
    from pyscipopt import Model

    (instance, ceiling), model = _prepared(H), Model()
    model.hideOutput()
    point, norm = _formulate(instance, ceiling, lambda low, high: model.addVar(lb=low, ub=high), model.addCons)
    value = model.addVar(lb=0, ub=None, obj=1)
    model.addCons(norm <= value)
    model.setParams({"limits/gap": settings.tolerance, "limits/time": settings.time_limit or 1e20, "lp/threads": 1})
    model.optimize()
    objective = _objective(H, instance, [model.getVal(entry) for entry in point]) if model.getNSols() else math.inf
    return Outcome(model.getSolvingTime(), model.getStatus() in ("optimal", "gaplimit"), objective)


def gurobi(H: np.ndarray, settings: Settings) -> Outcome:
    import gurobipy

    instance, ceiling = _prepared(H)
    options = {
        "OutputFlag": 0,
        "Threads": 1,
        "NonConvex": 2,
        "MIPGap": settings.tolerance,
        "TimeLimit": settings.time_limit or 1e20,
    }
    with gurobipy.Env(params=options) as environment, gurobipy.Model(env=environment) as model:
        point, norm = _formulate(instance, ceiling, model.addVar, model.addConstr)
        model.setObjective(norm)
        model.optimize()
        objective = _objective(H, instance, [entry.X for entry in point]) if model.SolCount else math.inf
        return Outcome(model.Runtime, model.Status == gurobipy.GRB.OPTIMAL, objective)
