"""Explicit SIMD for Numba: a value of eight doubles, or four complex numbers.

LLVM does not vectorise loops as short as ours by itself. It splits these values into whatever
registers the processor has, so the code is portable. Rows are padded, and bounds are checked only where
Numba checks its own, as under NUMBA_BOUNDSCHECK=1.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from aircomp._numerics.compiler import inlined
from aircomp._numerics.numba_internals import cgutils

REAL_LANES, COMPLEX_LANES = 8, 4

_VECTOR = ir.VectorType(ir.DoubleType(), REAL_LANES)
_MASK = ir.VectorType(ir.IntType(32), REAL_LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="aircomp.Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    index = [context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2)][-kind.ndim :]
    if context.enable_boundscheck:
        shape = cgutils.unpack_tuple(builder, array.shape)
        last = builder.add(
            index[-1], index[-1].type((REAL_LANES if kind.dtype == types.float64 else COMPLEX_LANES) - 1)
        )
        for place, length in zip([*index, last], [*shape, shape[-1]], strict=True):
            with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", place, length)):
                context.call_conv.return_user_exc(builder, IndexError, ("lanes are out of bounds",))
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, index), _VECTOR.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(_MASK, order))


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """The lanes that start at matrix[row, column], of a real or a complex matrix. A vector is its own row 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return _LANES(matrix, row, column), generate


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    return types.void(matrix, row, column, lanes), generate


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), arguments[0], ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * REAL_LANES)

    return _LANES(types.float64), generate


@intrinsic
def times(typing: Any, first: Any, second: Any) -> Any:
    return _LANES(first, second), lambda context, builder, signature, arguments: builder.fmul(*arguments)


@intrinsic
def times_plus(typing: Any, first: Any, second: Any, addend: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v8f64"), arguments)

    return _LANES(first, second, addend), generate


@intrinsic
def plus_j_times(typing: Any, first: Any, second: Any) -> Any:
    """first + j·second, for complex lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        swapped = _shuffle(builder, arguments[1], arguments[1], [1, 0, 3, 2, 5, 4, 7, 6])
        signs = ir.Constant(_VECTOR, [-1.0, 1.0] * COMPLEX_LANES)
        return builder.fadd(arguments[0], builder.fmul(swapped, signs, flags=["contract"]), flags=["contract"])

    return _LANES(first, second), generate


@intrinsic
def minus(typing: Any, first: Any, second: Any) -> Any:
    return _LANES(first, second), lambda context, builder, signature, arguments: builder.fsub(*arguments)


@intrinsic
def over(typing: Any, first: Any, second: Any) -> Any:
    return _LANES(first, second), lambda context, builder, signature, arguments: builder.fdiv(*arguments)


@intrinsic
def doubled(typing: Any, lanes: Any) -> Any:
    """Two values with each double twice in a row, to scale eight complex numbers by."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        orders = ([start + place // 2 for place in range(REAL_LANES)] for start in (0, COMPLEX_LANES))
        halves = [_shuffle(builder, arguments[0], arguments[0], order) for order in orders]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_LANES, 2)(lanes), generate


@intrinsic
def pair_sums(typing: Any, first: Any, second: Any) -> Any:
    """Real plus imaginary part, of the eight complex numbers in two values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        orders = (list(range(part, 2 * REAL_LANES, 2)) for part in (0, 1))
        return builder.fadd(*(_shuffle(builder, arguments[0], arguments[1], order) for order in orders))

    return _LANES(first, second), generate


@intrinsic
def square_roots(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.sqrt.v8f64"), arguments)

    return _LANES(lanes), generate


@intrinsic
def lane_numbers(typing: Any) -> Any:
    return _LANES(), lambda *_: ir.Constant(_VECTOR, list(map(float, range(REAL_LANES))))


@intrinsic
def where_above(typing: Any, first: Any, second: Any, chosen: Any, other: Any) -> Any:
    """`chosen` where first > second, and elsewhere `other`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return _LANES(first, second, chosen, other), generate


def _folded(builder: Any, lanes: Any, combine: Any) -> Any:
    for distance in (4, 2, 1):
        lanes = combine(lanes, _shuffle(builder, lanes, lanes, [i ^ distance for i in range(REAL_LANES)]))
    return builder.extract_element(lanes, ir.IntType(32)(0))


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of all eight doubles."""
    return types.float64(lanes), lambda context, builder, signature, given: _folded(builder, given[0], builder.fadd)


@intrinsic
def greatest(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _folded(builder, arguments[0], lambda *pair: builder.select(builder.fcmp_ordered(">", *pair), *pair))

    return types.float64(lanes), generate


@inlined
def running_maximum(scores: Any, column: int, highest: Any, places: Any) -> tuple[Any, Any]:
    """Each lane's highest score so far, and where it was."""
    numbers = times_plus(splat(1.0), lane_numbers(), splat(float(column)))
    return where_above(scores, highest, scores, highest), where_above(scores, highest, numbers, places)


@inlined
def place_of_maximum(highest: Any, places: Any) -> int:
    return int(greatest(where_above(splat(greatest(highest)), highest, splat(-1.0), places)))
