"""A dual barrier method for a node's relaxation. Every iterate gives a bound, and a child starts from its parent's."""

import math

from aircomp._model.matrix import Real
from aircomp._numerics.active_set import Outcome
from aircomp._numerics.compiler import inlined, kernel
from aircomp._ris.kernels.instance import RisInstance
from aircomp._ris.kernels.newton import Newton, prepare, solve_system
from aircomp._ris.kernels.program import AXIS, MODULUS, Program, evaluate, has_drops, objective_bound, slack_of, surplus

# Tuned for speed. No value can make a bound wrong.
_MOST_STEPS, _CENTRED, _SHRINKING = 120, 0.05, (0.3, 0.7)
_FIRST_WEIGHT, _SUFFICIENT_INCREASE = 0.015, 0.2

Goal = tuple[float, float, float, float]  # the target, the precision, the least weight and the limit on the work


@kernel
def start_from(instance: RisInstance, program: Program, newton: Newton, table: Real) -> bool:
    """A table of zeros is a cold start. The multipliers are drawn towards a safe point until they are feasible."""
    devices, count, given = len(instance.radii), program.constraint_count, newton.trial
    safe = 0.5 / max(program.element_count, 1)
    program.weight = table[-1, 0] or _FIRST_WEIGHT * program.cutoff
    for index in range(count):
        constraint = program.constraints[index]
        coordinate, slot = constraint["coordinate"], constraint["slot"]
        given[index] = table[-2, 0] if slot == AXIS else table[coordinate, slot]
        if given[index] > 0 or not constraint["has_slack"] or constraint["alpha"] < 0:
            continue
        if slot == MODULUS:  # with 1/K, parallel channels would start on the boundary
            given[index] = min(0.9 / devices, program.cutoff / instance.radii[coordinate] ** 2)
        elif coordinate < devices:
            given[index] = 0.3 * program.weight / math.sqrt(program.cutoff)
        else:
            given[index] = program.weight / program.cutoff
    share, doubt = 1.0, 1e-3
    while share > 1e-12:
        for index in range(count):
            is_delta = program.constraints[index]["alpha"] < 0
            program.variables[index] = share * given[index] + (1 - share * (given[index] > 0)) * safe * is_delta
        if has_drops(program):
            _start_drops(program, table[-1, 1])
        if evaluate(instance, program, program.variables, False):
            return True
        share, doubt = share * (1 - doubt), min(8 * doubt, 0.75)
    return False


@inlined
def _start_drops(program: Program, inherited: float) -> None:
    """β and then η are raised until their inequalities hold."""
    eta, variables = program.constraint_count, program.variables
    variables[eta], variables[eta + 1] = 0.0, inherited
    for index in (eta + 1, eta):
        for inequality in program.inequalities[: program.inequality_count]:
            if inequality["variables"][0] == index and slack_of(inequality, variables) < 0.1 * program.weight:
                variables[index] += (program.weight - slack_of(inequality, variables)) / inequality["factors"][0]


@kernel
def save(program: Program, table: Real) -> None:
    """A row for each coordinate, with its modulus and chord; one for the axis; and one with the weight and β."""
    for row in range(len(table)):
        table[row, 0] = table[row, 1] = 0.0
    for index in range(program.constraint_count):
        coordinate, slot = program.constraints[index]["coordinate"], program.constraints[index]["slot"]
        table[-2 if slot == AXIS else coordinate, slot % AXIS] = program.variables[index]
    table[-1, 0] = program.weight
    if has_drops(program):
        table[-1, 1] = program.variables[program.constraint_count + 1]


@kernel
def solve(instance: RisInstance, program: Program, newton: Newton, goal: Goal) -> Outcome:
    """SOLVED means that it has reached the least weight, or is well short of closing the node and precise enough.

    Unless it is CUT_OFF, `newton` has the moments of the variables that are left.
    """
    (target, precision, least_weight, work_limit), count, variables = goal, program.variable_count, program.variables
    for steps in range(_MOST_STEPS + 1):
        if objective_bound(instance, program, target) >= target:
            if checked_bound(instance, program, target) >= target:
                return Outcome.CUT_OFF
            evaluate(instance, program, variables, False)
        prepare(instance, program, newton)
        if (
            steps == _MOST_STEPS
            or (steps and program.work >= work_limit)
            or not solve_system(instance, program, newton)
        ):
            break
        if _slope(program, newton) < _CENTRED:
            # At the centre the bound lacks so much, and at the end of the path it is higher by about `rest`.
            lacking, rest = -surplus(program, variables), 0.0
            for index in range(count):
                lacking -= newton.bound_slopes[index] * newton.step[index]
                rest += newton.bound_slopes[index] * newton.bound_step[index]
            # Under selection the sizes are rounded, so the true ones may leave open what seems closed.
            is_open = 2 * rest < lacking or (has_drops(program) and lacking < -10 * rest)
            # The bound may converge as the weight's square, while the point is only as precise as the weight.
            is_precise = max(rest, program.weight) < precision * (abs(program.least_norm) + 1e-9 * program.cutoff)
            if (is_open and is_precise) or program.weight < least_weight:
                return Outcome.SOLVED
            least, most = _SHRINKING
            shrink = min(max(most * (lacking - rest) / rest, least), most) if precision == math.inf else least
            program.weight *= shrink
            for index in range(count):  # the path is nearly straight in the weight
                newton.step[index] += (1 - shrink) * newton.bound_step[index]
        if not _take_step(instance, program, newton):
            evaluate(instance, program, variables, False)
            break
    return Outcome.STUCK


@inlined
def _slope(program: Program, newton: Newton) -> float:
    """Of the barrier along the step. For Newton's step it is the square of the decrement."""
    slope = 0.0
    for index in range(program.variable_count):
        slope += (newton.bound_slopes[index] / program.weight + newton.barrier_slopes[index]) * newton.step[index]
    return slope


@inlined
def _take_step(instance: RisInstance, program: Program, newton: Newton) -> bool:
    variables, trial, slope = program.variables, newton.trial, _slope(program, newton)
    before, barrier = surplus(program, variables), program.barrier
    length = min(1.0, math.sqrt(max(4.0, program.variable_count / 4) / slope))  # a long step ends too near the boundary
    for _ in range(20):
        for index in range(program.variable_count):
            trial[index] = variables[index] + length * newton.step[index]
        if evaluate(instance, program, trial, False):
            increase = (surplus(program, trial) - before) / program.weight + program.barrier - barrier
            if increase > _SUFFICIENT_INCREASE * length * slope or before <= 0 < surplus(program, trial):
                for index in range(program.variable_count):
                    variables[index] = trial[index]
                return True
        length /= 2
    return False


@kernel
def checked_bound(instance: RisInstance, program: Program, target: float) -> float:
    """The variables' bound on the objective, less the margin for rounding."""
    if not evaluate(instance, program, program.variables, True):
        return 0.0
    return objective_bound(instance, program, target)
