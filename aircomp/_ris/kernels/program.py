"""A node's semidefinite relaxation with a RIS, as a function of its multipliers.

A coordinate is a device or an element, and has a pair (a, b): (xₖ, 1) or (uₗ, vₗ). Each constraint is a form
α|a|² + Re(γ̄·a·b̄) + β|b|² of one pair, which is at least 0, or equal to 0. Taking their multiples off the objective
leaves a quadratic in w, whose least value is the bound.

That quadratic is diagonal in u but for the devices' terms. So it is factored with one further unknown for each device
and with u eliminated, which leaves a matrix of side K + N + 1 however many elements there are.
"""

import math

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import TOP
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import adjoint_product, combine, padded
from aircomp._numerics.selection import Selection, set_cutoff
from aircomp._numerics.simd import COMPLEX_LANES, REAL_LANES, load, plus_j_times, splat, store, times, times_plus
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import FULL_CIRCLE, scaled, squared
from aircomp._ris.kernels.instance import RisInstance, nearest_allowed, sizes, turn

# A coordinate's constraints. Only a device whose phase is held at 0 has the last, which keeps its gain real.
MODULUS, CHORD, AXIS = range(3)
CONSTRAINT = np.dtype(
    [("coordinate", "i8"), ("slot", "i8"), ("has_slack", "?"), ("alpha", "f8"), ("beta", "f8"), ("gamma", "c16")],
    align=True,
)
# A linear function of at most two variables, which must stay positive.
INEQUALITY = np.dtype([("variables", "i8", 2), ("factors", "f8", 2), ("constant", "f8")])
# What one coordinate's constraints add up to.
SUM = np.dtype([("modulus", "f8"), ("beta", "f8"), ("gamma", "c16")])
# Of a gain's range, over r. With less, the relaxation would have no interior, and its multipliers no limit.
_LEAST_SPAN = 1.2


@struct
class Sets:
    """Under device selection. The free devices may be served or not."""

    selection: Selection
    served: float  # the size of all that are not dropped
    left_out: float
    free_count: int
    free: NDArray[np.int64]


@struct
class Program:
    """Its variables are the constraints' multipliers. If a free device can be dropped, η and β follow them."""

    sets: Sets
    cutoff: float  # on ‖m‖², for all that are not dropped
    device_count: int  # of those that are not dropped
    element_count: int  # of those that are not fixed
    constraint_count: int
    variable_count: int
    inequality_count: int
    devices: NDArray[np.int64]
    elements: NDArray[np.int64]
    phases: Complex  # by element, for those that are fixed
    direct: Complex  # (devices, antennas), with the fixed elements' paths
    constraints: NDArray[np.void]
    inequalities: NDArray[np.void]
    variables: Real
    weight: float  # of the barrier
    work: float
    # What `evaluate` leaves.
    sums: NDArray[np.void]  # by coordinate
    negative_count: int  # of the devices whose μ is negative. They come first
    places: NDArray[np.int64]  # by coordinate: in `devices` or `elements`
    eliminated: Complex  # a row for each element: its column of the matrix, conjugated and over √δ
    factor: Complex
    least_norm: float
    barrier: float


@allocating
def new_program(instance: RisInstance, selection: Selection) -> Program:
    antennas, elements, devices = len(instance.receive_rows), len(instance.strengths), len(instance.radii)
    most, side = 2 * (devices + elements) + 1, padded(devices + antennas + 1, COMPLEX_LANES)
    return Program(
        sets=Sets(selection, 0.0, 0.0, 0, np.empty(devices, np.int64)),
        cutoff=0.0,
        device_count=0,
        element_count=0,
        constraint_count=0,
        variable_count=0,
        inequality_count=0,
        devices=np.empty(devices, np.int64),
        elements=np.empty(elements, np.int64),
        phases=np.zeros(elements, np.complex128),
        direct=np.empty((devices, antennas), np.complex128),
        constraints=np.empty(most, CONSTRAINT),
        inequalities=np.empty(most + 2 * devices + 2, INEQUALITY),
        variables=np.zeros(padded(most + 2, REAL_LANES)),
        weight=0.0,
        work=0.0,
        sums=np.empty(devices + elements, SUM),
        negative_count=0,
        places=np.empty(devices + elements, np.int64),
        eliminated=np.zeros((elements, side), np.complex128),
        factor=np.zeros((side, side), np.complex128),
        least_norm=0.0,
        barrier=0.0,
    )


@inlined
def is_free(interval: Real) -> bool:
    return interval[0] == 0 and interval[1] == FULL_CIRCLE


@inlined
def is_circle(interval: Real) -> bool:
    """Any other arc is at most half of one, but for rounding."""
    return interval[1] - interval[0] > 1.5 * math.pi


@inlined
def has_drops(program: Program) -> bool:
    return program.variable_count > program.constraint_count


@inlined
def allowed_arc(instance: RisInstance, interval: Real) -> tuple[float, float, int]:
    """An element's first and last phase, and how many it has. A continuous arc counts as 3, and a whole circle as 0."""
    if instance.levels == 0:
        return interval[0], interval[1], 1 if interval[0] == interval[1] else 0 if is_circle(interval) else 3
    step = FULL_CIRCLE / instance.levels
    first = math.ceil(interval[0] / step - 1e-6)
    count = min(math.floor(interval[1] / step + 1e-6) - first + 1, instance.levels)
    return first * step, (first + count - 1) * step, 0 if count == instance.levels > 2 else count


@kernel
def set_up(instance: RisInstance, program: Program, intervals: Real, target: float) -> None:
    """The cutoff is left at 0 if no set of devices could beat the target."""
    antennas, elements, devices = sizes(instance)
    _choose_devices(instance, program, intervals, target)
    program.element_count = program.constraint_count = program.inequality_count = TOP
    for device in program.devices[: program.device_count]:
        first, last, radius = intervals[device, 0], intervals[device, 1], instance.radii[device]
        for antenna in range(antennas):
            program.direct[device, antenna] = instance.columns[device, antenna]
        index, cosine = program.constraint_count, math.cos((last - first) / 2)
        _add_constraint(program, device, TOP + MODULUS, 1.0, -radius * radius, 0j, last - first >= math.pi)
        if last - first < math.pi:
            _add_constraint(program, device, TOP + CHORD, 0.0, -radius * cosine, turn((first + last) / 2), True)
            # Between r and the greatest gain, |x| is above its secant in |x|². So the chord allows a negative μ.
            greatest = max(instance.greatest_gains[device] * math.sqrt(program.cutoff), _LEAST_SPAN * radius)
            _add_inequality(program, index, 1.0, index + 1, cosine / (radius + greatest), 0.0)
        if last == first:
            _add_constraint(program, device, TOP + AXIS, 0.0, 0.0, 1j, False)
    for element in range(elements):
        first, last, count = allowed_arc(instance, intervals[devices + element])
        if count == 1 or instance.strengths[element] == 0:
            program.phases[element] = nearest_allowed(instance, turn(first))
            for device in program.devices[: program.device_count]:
                path = program.phases[element].conjugate() * instance.columns[device, antennas + element]
                for antenna in range(antennas):
                    program.direct[device, antenna] += path * instance.receive_columns[element, antenna]
            continue
        program.elements[program.element_count], program.places[devices + element] = element, program.element_count
        program.element_count += 1
        _add_constraint(program, devices + element, TOP + MODULUS, -1.0, 1.0, 0j, True)  # so that u can be eliminated
        if count:  # two phases lie on their chord, and more beyond it
            beta, gamma = -math.cos((last - first) / 2), turn((first + last) / 2)
            _add_constraint(program, devices + element, TOP + CHORD, 0.0, beta, gamma, count > 2)
    program.variable_count = program.constraint_count
    if program.sets.free_count and program.cutoff > 0:
        _add_drops(instance, program, intervals, target)


@inlined
def _choose_devices(instance: RisInstance, program: Program, intervals: Real, target: float) -> None:
    """A free device that even alone would need too long an m counts as dropped."""
    sets, selection = program.sets, program.sets.selection
    program.cutoff = math.inf
    for _ in range(2):
        sets.served, sets.left_out, sets.free_count, program.device_count = 0.0, selection.absent, TOP, TOP
        for device in range(len(instance.radii)):
            size = selection.sizes[device] if len(selection.sizes) else 0.0
            may_drop = len(selection.sizes) > 0 and is_free(intervals[device])
            is_hopeless = may_drop and instance.radii[device] > instance.greatest_gains[device] * program.cutoff**0.5
            if is_hopeless or intervals[device, 1] < intervals[device, 0]:
                sets.left_out += size
                continue
            program.devices[program.device_count], sets.free[sets.free_count] = device, device
            sets.served, sets.free_count = sets.served + size, sets.free_count + may_drop
            program.device_count += 1
        program.cutoff = set_cutoff(selection, target, sets.served, sets.left_out) if len(selection.sizes) else target
        if program.cutoff == 0:
            return


@kernel
def _add_constraint(
    program: Program, coordinate: int, slot: int, alpha: float, beta: float, gamma: complex, has_slack: bool
) -> None:
    constraint = program.constraints[program.constraint_count]
    constraint["coordinate"], constraint["slot"], constraint["has_slack"] = coordinate, slot, has_slack
    constraint["alpha"], constraint["beta"], constraint["gamma"] = alpha, beta, gamma
    if has_slack:
        _add_inequality(program, program.constraint_count, 1.0, program.constraint_count, 0.0, 0.0)
    program.constraint_count += 1


@inlined
def _add_inequality(program: Program, first: int, factor: float, second: int, other: float, constant: float) -> None:
    inequality = program.inequalities[program.inequality_count]
    inequality["variables"][0], inequality["variables"][1], inequality["constant"] = first, second, constant
    inequality["factors"][0], inequality["factors"][1] = factor, other
    program.inequality_count += 1


@inlined
def _add_drops(instance: RisInstance, program: Program, intervals: Real, target: float) -> None:
    """Dropping a free device takes μₖrₖ² off the bound, which is held below β times its size.

    The node is closed if the bound reaches η, which is above the cutoff plus β·D for each size D that can be dropped.
    """
    sets, selection, eta = program.sets, program.sets.selection, program.constraint_count
    smallest, total = math.inf, 0.0
    for device in sets.free[: sets.free_count]:
        smallest, total = min(smallest, selection.sizes[device]), total + selection.sizes[device]
    highest = 0.0
    for count in range(sets.free_count, -1, -1):
        size = smallest + (count - 1) * (total - smallest) / max(sets.free_count - 1, 1) if count else 0.0
        cutoff = set_cutoff(selection, target, sets.served - size, sets.left_out + size)
        if cutoff > highest and (count or highest):
            _add_inequality(program, eta, 1.0, eta + 1, -size, -cutoff)
            highest, program.variable_count = cutoff, eta + 2
    for index in range(program.constraint_count if highest else 0):
        device = program.constraints[index]["coordinate"]
        if device < len(instance.radii) and is_free(intervals[device]):
            _add_inequality(program, eta + 1, selection.sizes[device], index, -(instance.radii[device] ** 2), 0.0)


@inlined
def slack_of(inequality: np.void, variables: Real) -> float:
    first, second = inequality["variables"][0], inequality["variables"][1]
    factors = inequality["factors"]
    return inequality["constant"] + factors[0] * variables[first] + factors[1] * variables[second]


@inlined
def surplus(program: Program, variables: Real) -> float:
    """By how much the bound that `evaluate` left closes the node."""
    return program.least_norm - (variables[program.constraint_count] if has_drops(program) else program.cutoff)


@kernel
def evaluate(instance: RisInstance, program: Program, variables: Real, has_margin: bool) -> bool:
    """False if the quadratic has no least value. With a margin for rounding, that value is a bound for the checker."""
    (antennas, _, devices), count, sums, factor = sizes(instance), program.device_count, program.sums, program.factor
    logarithms, product, last = 0.0, 1.0, count + antennas
    program.work += 1500 + (2 * program.element_count + last) * (last + 4) ** 2 * 0.6
    for inequality in program.inequalities[: program.inequality_count]:
        if not slack_of(inequality, variables) > 0:
            return False
        logarithms, product = _times(logarithms, product, slack_of(inequality, variables))
    corner = _add_up(instance, program, variables)
    margin = _margin(instance, program, corner) if has_margin else 0.0
    corner *= 1 - margin
    _order_by_sign(program)

    for place in range(program.element_count):
        element, row = program.elements[place], program.eliminated[place]
        delta = sums[devices + element]["modulus"] - margin
        if not delta > 0:
            return False
        logarithms, product = _times(logarithms, product, delta)
        root, border = 1 / math.sqrt(delta), 0j
        for column in range(count):
            path = instance.columns[program.devices[column], antennas + element]
            row[column], border = scaled(root, path), border + sums[program.devices[column]]["gamma"] * path
        gamma = scaled(-0.5 * root, sums[devices + element]["gamma"])
        for antenna in range(antennas):
            row[count + antenna] = gamma * instance.receive_rows[antenna, element]
        row[last] = scaled(-0.5 * root, border)
    used, eliminated = factor[: padded(last + 1, COMPLEX_LANES)], program.eliminated[: program.element_count]
    adjoint_product(eliminated, eliminated, used)
    combine(-1.0, used, 0.0, used, used)

    corner += factor[last, last].real
    for place in range(count):
        device = program.devices[place]
        own, softness = sums[device], instance.softness[device] / (1 - margin)
        logarithms, product = _times(logarithms, product, abs(own["modulus"]))
        factor[place, place] += 1 / own["modulus"] - softness
        factor[place, last] += scaled(0.5 * softness, own["gamma"])
        corner -= 0.25 * softness * squared(own["gamma"])
        for antenna in range(antennas):
            factor[place, count + antenna] += program.direct[device, antenna].conjugate()
            factor[count + antenna, last] -= scaled(0.5, own["gamma"]) * program.direct[device, antenna]
    for antenna in range(antennas):
        row = factor[count + antenna, count:]
        row[antenna] += 1 - margin
        for element in program.elements[: program.element_count]:
            entry = scaled(sums[devices + element]["beta"], instance.receive_columns[element, antenna])
            for other in range(antenna, antennas):
                row[other] -= entry * instance.receive_columns[element, other].conjugate()
    if not _factorise(factor, last, program.negative_count):
        return False
    for row in range(last):
        corner -= sign_of(program, row) * squared(factor[row, last])
        logarithms, product = _times(logarithms, product, factor[row, row].real ** 2)
    program.least_norm, program.barrier = corner, logarithms + math.log(product)
    return True


@inlined
def _order_by_sign(program: Program) -> None:
    devices, negatives = program.devices, TOP
    for place in range(program.device_count):
        if program.sums[devices[place]]["modulus"] < 0:
            devices[place], devices[negatives], negatives = devices[negatives], devices[place], negatives + 1
    for place in range(program.device_count):
        program.places[devices[place]] = place
    program.negative_count = negatives


@inlined
def sign_of(program: Program, row: int) -> float:
    return -1.0 if row < program.negative_count else 1.0


@kernel
def _factorise(matrix: Complex, size: int, negatives: int) -> bool:
    """Cholesky's, as RᴴJR where the signs J begin with so many −1. The column after the last is carried along."""
    for row in range(size):
        pivot = matrix[row, row].real
        for above in range(row):
            pivot += squared(matrix[above, row]) if above < negatives else -squared(matrix[above, row])
        sign = -1.0 if row < negatives else 1.0
        if not 0 < sign * pivot < math.inf:
            return False
        root = math.sqrt(sign * pivot)
        for column in range(row - row % COMPLEX_LANES, size + 1, COMPLEX_LANES):
            real, imag = load(matrix, row, column), splat(0.0)
            for above in range(row):
                lanes, entry = (
                    load(matrix, above, column),
                    scaled(1.0 if above < negatives else -1.0, matrix[above, row]),
                )
                real, imag = times_plus(splat(entry.real), lanes, real), times_plus(splat(-entry.imag), lanes, imag)
            store(matrix, row, column, times(splat(sign / root), plus_j_times(real, imag)))
        matrix[row, row] = root
    return True


@inlined
def _times(logarithms: float, product: float, factor: float) -> tuple[float, float]:
    """A logarithm is taken only when the product would leave the range."""
    product *= factor
    return (logarithms, product) if 1e-100 < product < 1e100 else (logarithms + math.log(product), 1.0)


@inlined
def _add_up(instance: RisInstance, program: Program, variables: Real) -> float:
    """Returns the quadratic's constant term."""
    corner = 0.0
    for own in program.sums:
        own["modulus"], own["beta"], own["gamma"] = 0.0, 0.0, 0j
    for index in range(program.constraint_count):
        constraint, multiplier = program.constraints[index], variables[index]
        own = program.sums[constraint["coordinate"]]
        own["modulus"] += multiplier * (constraint["slot"] == MODULUS)
        own["beta"] += multiplier * constraint["beta"]
        own["gamma"] += scaled(multiplier, constraint["gamma"])
        corner -= multiplier * constraint["beta"] * (constraint["coordinate"] < len(instance.radii))
    return corner


@inlined
def _margin(instance: RisInstance, program: Program, corner: float) -> float:
    """The size of the terms that rounding acts on, as the checker takes it, but with longer columns."""
    total, scale = 2.0, math.sqrt(corner)
    for coordinate in range(len(program.sums)):
        modulus, gamma = abs(program.sums[coordinate]["modulus"]), math.sqrt(squared(program.sums[coordinate]["gamma"]))
        if coordinate >= len(instance.radii):
            total += 2 * (modulus + gamma)
        elif modulus:
            length = 1.0
            for element in range(len(instance.strengths) if program.element_count < len(instance.strengths) else 0):
                length += math.sqrt(squared(instance.columns[coordinate, len(instance.receive_rows) + element]))
            total += modulus * length * length + gamma * (length + instance.radii[coordinate] / scale) / scale
    # A small δ makes large terms here, which cancel against those of a negative μ.
    growth = 0.0
    for element in program.elements[: program.element_count]:
        own, coupling = program.sums[len(instance.radii) + element], 0.0
        for device in program.devices[: program.device_count]:
            pull = program.sums[device]["modulus"] ** 2 + squared(program.sums[device]["gamma"]) / corner
            coupling += pull * squared(instance.columns[device, len(instance.receive_rows) + element])
        growth += (coupling + squared(own["gamma"])) / own["modulus"]
    return instance.rounding * total + 1e-14 * growth


@kernel
def objective_bound(instance: RisInstance, program: Program, target: float) -> float:
    """It holds only up to the target. A set loses most by dropping the devices that are worth most for their size."""
    sets, selection, free = program.sets, program.sets.selection, program.sets.free
    if not len(selection.sizes):
        return min(program.least_norm, target)
    smallest, are_equal = math.inf, True
    for size in selection.sizes:
        are_equal &= size == selection.sizes[0]
    for place in range(sets.free_count):
        device, vacant = free[place], place
        density = _worth(instance, program, device) / selection.sizes[device]
        while vacant > 0 and _worth(instance, program, free[vacant - 1]) / selection.sizes[free[vacant - 1]] < density:
            free[vacant], vacant = free[vacant - 1], vacant - 1
        free[vacant], smallest = device, min(smallest, selection.sizes[device])
    bound, norm, dropped, least = target, program.least_norm, 0.0, 0.0
    for place in range(sets.free_count + 1):
        served, left_out = sets.served * (1 + instance.rounding) - least, sets.left_out + least
        if served >= selection.least and norm <= selection.ceiling:
            price = selection.price / (served * served) if selection.exponent else selection.price
            bound = min(bound, left_out * (selection.linear + selection.quadratic * left_out) + price * max(norm, 0.0))
        if place < sets.free_count:  # the sets whose dropped size is above the last prefix's, and within this one's
            norm -= _worth(instance, program, free[place]) * (1 + instance.rounding)
            least = dropped + smallest if are_equal else max(dropped, smallest)
            dropped += selection.sizes[free[place]]
    return bound


@inlined
def _worth(instance: RisInstance, program: Program, device: int) -> float:
    return program.sums[device]["modulus"] * instance.radii[device] ** 2
