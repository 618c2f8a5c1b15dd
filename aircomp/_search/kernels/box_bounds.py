"""What closes a box. Soft constraints have the quadratic test, and selection counts the devices in reach.

For any νₖ ≥ 0 and gₖ > 0, no m along the unit direction d has an objective below

    (Σνr)² / (Σsν² + (Σνg)·dᴴMd),    where M = Σ(ν/g)·uuᴴ.

With the gains at the box's centre for g and its best multipliers for ν, this errs by the square of the box's width.
"""

import math

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import TOP, solve_active_set, start_cold
from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.dense import cholesky, solve
from aircomp._numerics.instance import Instance, objective
from aircomp._numerics.sca import descend
from aircomp._numerics.selection import improve, set_cutoff
from aircomp._numerics.simd import (
    REAL_LANES,
    load,
    minus,
    over,
    splat,
    square_roots,
    store,
    times,
    times_plus,
    total,
    where_above,
)
from aircomp._numerics.vectors import add_multiple, dot, real_dot, rescale, scaled, squared, squared_norm
from aircomp._search.kernels.boxes import (
    Boxes,
    branch,
    conclude,
    confine,
    enter,
    is_in_other_charts,
    sine_of_radius,
    squared_gains,
)
from aircomp._search.kernels.records import LINEAR, SCALE, add_entry
from aircomp._search.kernels.tree import Tree, Verdict, target, tree_search

MOST_BOX_ENTRIES = 24  # in a proof

_LEAST_GAIN = 1e-100
_LEAST_BEND = 0.3  # a side that loses little in the test still spoils the multipliers
_SCALE_PRECISION, _MOST_SCALE_STEPS, _MOST_POLISH_STEPS = 0.03, 8, 200
# Where few constraints are tight, the centre's multipliers are poor, and a step of SCA gives better ones. Such steps
# get this share of the other work, and each one that closes a box pays for so many more.
_SCA_SHARE, _SCA_REWARD, _WIDEST_FOR_SCA = 0.03, 6.0, 0.02


@inlined
def soft_bound(instance: Instance, tree: Tree, boxes: Boxes, depth: int) -> Verdict:
    if is_in_other_charts(boxes):
        return conclude(tree, boxes, depth, True, 100.0)
    rank, inflation = len(boxes.centre), tree.tuning.inflation
    work = 300 + 12 * rank * rank + len(boxes.columns.radii) * (4 + rank * rank / 6)
    set_gains(boxes, boxes.centre, inflation)
    boxes.costliest = tree.coordinate
    scale = boxes.scales[depth + 1] = best_scale(boxes, boxes.scales[depth], _SCALE_PRECISION * tree.incumbent)
    value, tight, noise = set_multipliers(boxes, scale)
    # The checker works the multipliers out again, and its rounding may differ.
    if value > target(tree) and passes_quadratic_test(instance, boxes, target(tree) + 1e-13 * noise):
        add_entry(tree.records, SCALE, TOP, complex(scale, inflation))
        return conclude(tree, boxes, depth, True, work)
    if tree.tuning.longest_side * boxes.half_widths[boxes.costliest] > boxes.half_widths[tree.coordinate]:
        tree.coordinate = boxes.costliest
    boxes.credit += _SCA_SHARE * work
    if tight <= 2 * rank + 2 and _may_try_sca(boxes):
        spent = _step_of_sca(instance, boxes, 0.0, target(tree))
        _descend_if_better(instance, tree, boxes)
        if _closes_by_sca(instance, tree, boxes, target(tree), spent):
            return conclude(tree, boxes, depth, True, work + spent)
        work += spent
    if value < tree.incumbent:
        set_gains(boxes, boxes.centre, 0.0)
        if set_multipliers(boxes, scale)[0] < tree.incumbent:
            _polish(instance, tree, boxes, work)
        work *= 1.5
    return conclude(tree, boxes, depth, False, work)


@inlined
def set_gains(boxes: Boxes, point: Complex, inflation: float) -> None:
    """At unit length. Each is raised by about as much as it varies in the box, so that none is near 0 by chance."""
    columns, rank, inverse = boxes.columns, len(point), splat(1 / squared_norm(point))
    for column in range(0, len(columns.radii), REAL_LANES):
        squares = squared_gains(columns, point, column)
        for axis in range(rank):
            spread = inflation * (boxes.half_widths[2 * axis] ** 2 + boxes.half_widths[2 * axis + 1] ** 2)
            squares = times_plus(splat(spread), load(columns.products, axis * (rank + 1), column), squares)
        store(columns.gains, 0, column, square_roots(times_plus(squares, inverse, splat(_LEAST_GAIN**2))))


@inlined
def best_scale(boxes: Boxes, scale: float, precision: float) -> float:
    """Newton's method for the ‖m‖ that suits the gains, until a step gains less than `precision`."""
    columns, zero = boxes.columns, splat(0.0)
    for _ in range(_MOST_SCALE_STEPS):
        slopes = curvatures = zero
        for column in range(0, len(columns.radii), REAL_LANES):
            gains, radii = load(columns.gains, 0, column), load(columns.radii, 0, column)
            priced = where_above(radii, times(splat(scale), gains), times(load(columns.prices, 0, column), gains), zero)
            slopes, curvatures = times_plus(priced, radii, slopes), times_plus(priced, gains, curvatures)
        previous, curvature = scale, 1 + total(curvatures)
        scale = total(slopes) / curvature
        if curvature * (scale - previous) ** 2 < precision:
            break
    return scale


@inlined
def set_multipliers(boxes: Boxes, scale: float) -> tuple[float, float, float]:
    """Returns the objective at this scale, how many devices fall short, and how much rounding can move the test."""
    columns, zero = boxes.columns, splat(0.0)
    costs = counts = noise = zero
    for column in range(0, len(columns.radii), REAL_LANES):
        radii = load(columns.radii, 0, column)
        shortfalls = times_plus(splat(-scale), load(columns.gains, 0, column), radii)
        prices = where_above(shortfalls, zero, load(columns.prices, 0, column), zero)
        multipliers = times(prices, shortfalls)
        store(columns.multipliers, 0, column, multipliers)
        # The dual's terms, 2νt − sν². Unlike νt, they err only by the square of LEAST_SOFTNESS.
        excess = minus(times(splat(2.0), shortfalls), times(load(columns.softness, 0, column), multipliers))
        costs, noise = times_plus(multipliers, excess, costs), times_plus(prices, radii, noise)
        counts = where_above(shortfalls, zero, times_plus(splat(1.0), counts, splat(1.0)), counts)
    return scale * scale + total(costs), total(counts), (1 + scale) * total(noise)


@kernel
def passes_quadratic_test(instance: Instance, boxes: Boxes, cutoff: float) -> bool:
    """With the gains and multipliers in `boxes`. Its margins are wider than the checker's."""
    columns, rank, error = boxes.columns, len(boxes.centre), 4 * instance.rounding
    offsets = costs = gains = sizes = splat(0.0)
    for column in range(0, len(columns.radii), REAL_LANES):
        multipliers, own = load(columns.multipliers, 0, column), load(columns.gains, 0, column)
        store(columns.weights, 0, column, over(multipliers, own))
        offsets = times_plus(multipliers, load(columns.radii, 0, column), offsets)
        costs = times_plus(times(multipliers, multipliers), load(columns.softness, 0, column), costs)
        gains, sizes = times_plus(multipliers, own, gains), times_plus(splat(1.0), multipliers, sizes)
    room = math.sqrt(max(total(offsets) ** 2 / cutoff * (1 - error) - total(costs), 0.0)) - error * total(sizes)
    if not room > 0:
        return False
    _sum_products(boxes)
    ceiling = room * room / total(gains)
    ceiling -= rank * error * (ceiling + _trace(boxes))
    return _least_of_form(boxes, ceiling) > 0


@inlined
def _sum_products(boxes: Boxes) -> None:
    """With the weights, three rows at a time."""
    columns, sums = boxes.columns, boxes.sums
    for row in range(0, len(sums), 3):
        first = second = third = splat(0.0)
        for column in range(0, len(columns.radii), REAL_LANES):
            weights = load(columns.weights, 0, column)
            first = times_plus(weights, load(columns.products, row, column), first)
            second = times_plus(weights, load(columns.products, row + 1, column), second)
            third = times_plus(weights, load(columns.products, row + 2, column), third)
        sums[row], sums[row + 1], sums[row + 2] = total(first), total(second), total(third)
    matrix, rank = boxes.matrix, len(boxes.centre)
    for row in range(rank):
        for column in range(row + 1, rank):
            entry = complex(sums[row * rank + column], sums[column * rank + row])
            matrix[row, column], matrix[column, row] = entry, entry.conjugate()
        matrix[row, row] = sums[row * (rank + 1)]


@inlined
def _trace(boxes: Boxes) -> float:
    trace = 0.0
    for axis in range(len(boxes.centre)):
        trace += boxes.matrix[axis, axis].real
    return trace


@inlined
def _least_of_form(boxes: Boxes, ceiling: float) -> float:
    """A lower bound on dᴴ(ceiling·I − M)d in the box. Diagonal dominance parts it into one parabola a coordinate.

    This also notes the side that loses the most.
    """
    matrix, centre, widths, least, highest = boxes.matrix, boxes.centre, boxes.half_widths, 0.0, 0.0
    for row in range(len(centre)):
        slope, curvature = scaled(ceiling, centre[row]), ceiling - matrix[row, row].real
        for column in range(len(centre)):
            slope -= matrix[row, column] * centre[column]
            if column != row and widths[2 * column] > 0 and widths[2 * row] > 0:
                curvature -= math.sqrt(squared(matrix[row, column]))
        least += real_dot(centre[row], slope)
        bend = max(-curvature, 0.0) + _LEAST_BEND * matrix[row, row].real
        for side, steepness in ((2 * row, abs(slope.real)), (2 * row + 1, abs(slope.imag))):
            width = widths[side]
            place = steepness / curvature if curvature * width > steepness else width
            least += place * (curvature * place - 2 * steepness)
            loss = width * (2 * steepness + bend * width)
            if loss > highest:
                highest, boxes.costliest = loss, side
    return least


@kernel
def _polish(instance: Instance, tree: Tree, boxes: Boxes, cost: float) -> None:
    """Descend from the centre. A step holds the phases and the devices that fall short, and solves least squares.

    SCA would end at the same point, but its steps cost the cube of the number of those devices.
    """
    columns, point, step, rank = boxes.columns, boxes.candidate, boxes.step, len(boxes.centre)
    rescale(boxes.centre, 1.0, point)
    value, scale = _value_along(boxes, point, 0.0)
    for _ in range(_MOST_POLISH_STEPS):
        rescale(point, scale / math.sqrt(squared_norm(point)), point)
        for device in range(len(instance.radii)):
            columns.weights[device] = columns.multipliers[device] / (scale * columns.gains[device])
        _sum_products(boxes)
        for axis in range(rank):
            step[axis] = -point[axis]
            for other in range(rank):
                step[axis] += boxes.matrix[axis, other] * point[other]
        for device in range(len(instance.radii)):
            columns.weights[device] = columns.prices[device] if columns.multipliers[device] > 0 else 0.0
        _sum_products(boxes)
        for axis in range(rank):
            boxes.matrix[axis, axis] += 1
        if not cholesky(boxes.matrix, rank):
            break
        solve(boxes.matrix, rank, step)
        previous, length = value, 2.0  # the phases follow the point, so the best step is longer than Newton's
        add_multiple(point, complex(length), step)
        value, scale = _value_along(boxes, point, scale)
        while value > previous and length > 1e-3:
            length /= 2
            add_multiple(point, complex(-length), step)
            value, scale = _value_along(boxes, point, scale)
        boxes.sets.work += 4 * cost
        if not value < previous * (1 - tree.tolerance / 100):
            break
    _offer(tree, point, objective(instance, point))


@kernel
def _value_along(boxes: Boxes, point: Complex, scale: float) -> tuple[float, float]:
    set_gains(boxes, point, 0.0)
    scale = best_scale(boxes, scale, 1e-20)
    return set_multipliers(boxes, scale)[0], scale


@inlined
def _offer(tree: Tree, point: Complex, value: float) -> None:
    if value < tree.incumbent:
        tree.incumbent = value
        rescale(point, 1.0, tree.best)


@inlined
def _descend_if_better(instance: Instance, tree: Tree, boxes: Boxes) -> None:
    """From the step of SCA. Its multipliers stay in the columns."""
    if boxes.sets.values[0] < tree.incumbent * (1 - tree.tolerance / 100):
        rescale(boxes.sets.point, 1.0, boxes.candidate)
        precision = tree.tolerance / 1000
        value = descend(instance, boxes.planes, boxes.sets, boxes.candidate, precision, tree.limits.work)[0]
        _offer(tree, boxes.candidate, value)


@inlined
def _may_try_sca(boxes: Boxes) -> bool:
    return boxes.credit >= 0 and sine_of_radius(boxes) < _WIDEST_FOR_SCA


@kernel
def _step_of_sca(instance: Instance, boxes: Boxes, least_reach: float, cutoff: float) -> float:
    """From the centre, for the devices with so much reach. It sets the multipliers, and returns its work."""
    columns, sets = boxes.columns, boxes.sets
    for device in range(len(instance.radii)):
        gain = dot(instance.units[device], boxes.centre)
        size = math.sqrt(squared(gain))
        boxes.planes.normals[0, device] = scaled(1 / size, gain) if size > 0 else 1 + 0j
        boxes.planes.offsets[device] = instance.radii[device] if columns.reaches[device] >= least_reach else 0.0
        columns.multipliers[device] = 0.0
    start_cold(sets, TOP)
    solve_active_set(instance, boxes.planes, sets, TOP, 2 * cutoff, 1e-12)
    for index in range(sets.sizes[0]):
        columns.multipliers[sets.devices[0, index]] += sets.multipliers[0, index]
    work, sets.work = sets.work + 40 * len(instance.radii), 0.0
    boxes.credit -= work
    return work


@kernel
def _closes_by_sca(instance: Instance, tree: Tree, boxes: Boxes, cutoff: float, spent: float) -> bool:
    set_gains(boxes, boxes.centre, tree.tuning.inflation)
    count = 0
    for multiplier in boxes.columns.multipliers:
        count += multiplier > 0
    if count >= MOST_BOX_ENTRIES or not passes_quadratic_test(instance, boxes, cutoff):
        return False
    add_entry(tree.records, SCALE, TOP, complex(0.0, tree.tuning.inflation))
    for device in range(len(instance.radii)):
        if boxes.columns.multipliers[device] > 0:
            add_entry(tree.records, LINEAR, device, complex(boxes.columns.multipliers[device]))
    boxes.credit += _SCA_REWARD * spent
    return True


@inlined
def counting_bound(instance: Instance, tree: Tree, boxes: Boxes, depth: int) -> Verdict:
    if is_in_other_charts(boxes):
        return conclude(tree, boxes, depth, True, 100.0)
    work = 200 + len(boxes.columns.radii) * (3 + len(boxes.centre) / 2)
    set_reaches(instance, boxes)
    cutoff, served, left_out = highest_cutoff(tree, boxes, boxes.columns.reaches, math.inf)
    if cutoff == 0:
        return conclude(tree, boxes, depth, True, work)
    if highest_cutoff(tree, boxes, boxes.columns.gains, cutoff)[0] > 0:
        _improve(instance, tree, boxes, boxes.centre)
    boxes.credit += _SCA_SHARE * work
    if _may_try_sca(boxes) and _must_serve(tree, boxes, served, left_out, boxes.largest_size):
        spent = _step_of_sca(instance, boxes, 1 / cutoff, cutoff)
        work += spent
        if boxes.sets.values[0] < cutoff:
            _improve(instance, tree, boxes, boxes.sets.point)
        elif _must_serve(tree, boxes, served, left_out, _least_tight_size(boxes)):
            return conclude(tree, boxes, depth, _closes_by_sca(instance, tree, boxes, cutoff, spent), work)
    return conclude(tree, boxes, depth, False, work)


@inlined
def set_reaches(instance: Instance, boxes: Boxes) -> None:
    """The box lies in a cone around its centre, in which a gain is largest on the edge that is nearest to its uₖ.

    This also sets the `gains` to the same quantity at the centre.
    """
    columns, error, one = boxes.columns, 4 * instance.rounding, splat(1.0)
    sine = min(sine_of_radius(boxes) + 2 * error, 1.0)
    cosine2, inverse = (1 - sine) * (1 + sine), splat(1 / boxes.norm)
    cosines2, sines2, both = splat(cosine2), splat(sine * sine), splat(2 * sine * math.sqrt(cosine2))
    for column in range(0, len(columns.radii), REAL_LANES):
        along = times(squared_gains(columns, boxes.centre, column), inverse)
        across = minus(splat(1 + 2 * error), along)
        edge = times_plus(both, square_roots(times(along, across)), times_plus(along, cosines2, times(across, sines2)))
        inverses = load(columns.inverse_squares, 0, column)
        most = times(where_above(along, cosines2, one, edge), splat(1 + 4 * error))
        store(columns.reaches, 0, column, times(most, inverses))
        store(columns.gains, 0, column, times(along, inverses))


@inlined
def highest_cutoff(tree: Tree, boxes: Boxes, reaches: Real, cutoff: float) -> tuple[float, float, float]:
    """The highest ‖m‖², up to `cutoff`, at which the devices in reach would beat the target, and their sizes; or 0.

    Fewer devices have a lower cutoff, at which fewer still may be in reach.
    """
    selection, columns, zero = boxes.selection, boxes.columns, splat(0.0)
    cutoff = min(cutoff, set_cutoff(selection, target(tree), boxes.total_size, selection.absent))
    served, left_out, previous = 0.0, 0.0, math.nan
    while cutoff > 0 and cutoff != previous:
        reached = missed = zero
        for column in range(0, len(columns.radii), REAL_LANES):
            is_reached = where_above(times(load(reaches, 0, column), splat(cutoff)), splat(1.0), splat(1.0), zero)
            reached = times_plus(is_reached, load(columns.sizes, 0, column), reached)
            missed = times_plus(minus(splat(1.0), is_reached), load(columns.sizes, 0, column), missed)
        served, left_out = total(reached), total(missed) + selection.absent
        previous, cutoff = cutoff, min(cutoff, set_cutoff(selection, target(tree), served, left_out))
    return cutoff, served, left_out


@inlined
def _must_serve(tree: Tree, boxes: Boxes, served: float, left_out: float, size: float) -> bool:
    """Whether no better point in the box leaves out a further device of at least this size."""
    cutoff = set_cutoff(boxes.selection, target(tree), served - size + 1e-12 * served, left_out + size)
    return cutoff == 0 or highest_cutoff(tree, boxes, boxes.columns.reaches, cutoff)[0] == 0


@inlined
def _least_tight_size(boxes: Boxes) -> float:
    least = boxes.largest_size
    for index in range(boxes.sets.sizes[0]):
        least = min(least, boxes.columns.sizes[boxes.sets.devices[0, index]])
    return least


@kernel
def _improve(instance: Instance, tree: Tree, boxes: Boxes, point: Complex) -> None:
    rescale(point, 1.0, boxes.candidate)
    workspace = boxes.selection, boxes.ranking, boxes.planes, boxes.sets
    tree.incumbent = improve(
        instance, *workspace, boxes.candidate, tree.best, tree.incumbent, tree.tolerance / 1000, tree.limits.work
    )


soft_search = tree_search("soft_boxes", confine=confine, enter=enter, bound=soft_bound, branch=branch)
counting_search = tree_search("selecting_boxes", confine=confine, enter=enter, bound=counting_bound, branch=branch)
