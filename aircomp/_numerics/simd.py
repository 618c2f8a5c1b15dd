"""Explicit SIMD for Numba: a value of eight doubles, or four complex numbers.

LLVM does not vectorise loops as short as ours by itself. It splits these values into whatever
registers the processor has, so the code is portable. Rows are padded, and bounds are checked only where
Numba checks its own, as under NUMBA_BOUNDSCHECK=1.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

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
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, column = (context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2))
    if context.enable_boundscheck:
        rows, columns = cgutils.unpack_tuple(builder, array.shape)
        lanes = REAL_LANES if signature.args[0].dtype == types.float64 else COMPLEX_LANES
        for index, length in ((row, rows), (column, columns), (builder.add(column, column.type(lanes - 1)), columns)):
            with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, length)):
                context.call_conv.return_user_exc(builder, IndexError, ("lanes are out of bounds",))
    entry = cgutils.get_item_pointer(context, builder, signature.args[0], array, [row, column])
    return builder.bitcast(entry, _VECTOR.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(_MASK, order))


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """The lanes that start at matrix[row, column], of a real or a complex matrix."""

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
def total(typing: Any, lanes: Any) -> Any:
    """The sum of all eight doubles."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for distance in (4, 2, 1):
            sums = builder.fadd(sums, _shuffle(builder, sums, sums, [i ^ distance for i in range(REAL_LANES)]))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(lanes), generate
