"""Named tuples passed by reference, as C passes a struct.

Numba passes a tuple member by member, and an array as seven of them, so a workspace of forty arrays makes every call
slow to compile. A kernel that is entered through `by_reference` gets one pointer instead. It reads the fields by name,
a nested tuple is a reference too, and fields that are numbers can be assigned to.
"""

from collections import namedtuple
from typing import Any, TypeVar, cast, dataclass_transform

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_getattr_generic, lower_setattr_generic, models, register_model

from aircomp._numerics.numba_internals import AttributeTemplate, cgutils, impl_ret_borrowed, infer_getattr

Class = TypeVar("Class", bound=type)


@dataclass_transform()
def struct(fields: Class) -> Class:
    """A named tuple to Numba, and to a type checker a record whose fields can be assigned to."""
    return cast(Class, namedtuple(fields.__name__, fields.__annotations__, module=fields.__module__))


class _Reference(types.Type):
    def __init__(self, layout: Any) -> None:
        self.layout = layout
        super().__init__(name=f"&{layout.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.layout


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(kind.layout).get_value_type().as_pointer())


def _passed_as(kind: Any) -> Any:
    return _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else types.unliteral(kind)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: Any, name: str) -> Any:
        fields = reference.layout.fields
        return _passed_as(reference.layout[fields.index(name)]) if name in fields else None


def _field(builder: Any, reference: Any, pointer: Any, name: str) -> tuple[Any, Any]:
    index = reference.layout.fields.index(name)
    return reference.layout[index], cgutils.gep_inbounds(builder, pointer, 0, index)


@lower_getattr_generic(_Reference)
def _get(context: Any, builder: Any, reference: Any, pointer: Any, name: str) -> Any:
    kind, address = _field(builder, reference, pointer, name)
    if isinstance(kind, types.BaseNamedTuple):
        return address
    if isinstance(kind, types.Array):
        return impl_ret_borrowed(
            context, builder, kind, builder.call(_array_reader(builder.module, address), [address])
        )
    return builder.load(address)


@lower_setattr_generic(_Reference)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    kind, address = _field(builder, signature.args[0], arguments[0], name)
    if not isinstance(kind, types.Number | types.Boolean):
        raise TypeError(f"{name} is not a number, so it cannot be assigned to")
    builder.store(arguments[1], address)


def _array_reader(module: Any, address: Any) -> Any:
    """An array's shape and address never change, and LLVM must know that to take their loads out of loops."""
    array = address.type.pointee
    name = f"read_array_{array.elements[4].pointee}_{array.elements[5].count}"
    reader = cgutils.get_or_insert_function(module, ir.FunctionType(array, [address.type]), name)
    if reader.is_declaration:
        reader.linkage = "internal"
        reader.attributes.add("alwaysinline")
        builder, value = ir.IRBuilder(reader.append_basic_block()), ir.Constant(array, ir.Undefined)
        for index, member in enumerate(array.elements):
            for path in [[index, axis] for axis in range(member.count)] if index > 4 else [[index]]:
                loaded = builder.load(cgutils.gep_inbounds(builder, reader.args[0], 0, *path))
                loaded.set_metadata("invariant.load", module.add_metadata([]))
                value = builder.insert_value(value, loaded, path)
        builder.ret(value)
    return reader


def _address_of(builder: Any, value: Any) -> Any:
    """Through an empty instruction, so that no load which is marked invariant moves ahead of this store."""
    slot = cgutils.alloca_once_value(builder, value)
    return builder.asm(ir.FunctionType(slot.type, [slot.type]), "", "=r,0,~{memory}", [slot], side_effect=True)


@intrinsic
def by_reference(typing: Any, function: Any, *arguments: Any) -> Any:
    """Call `function` with each named tuple passed by reference. The numbers that it assigns last for that call."""
    callee = function.get_call_type(typing, tuple(map(_passed_as, arguments)), {})

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = [
            _address_of(builder, value)
            if isinstance(wanted, _Reference)
            else context.cast(builder, value, kind, wanted)
            for value, kind, wanted in zip(
                cgutils.unpack_tuple(builder, values[1]), arguments, callee.args, strict=True
            )
        ]
        compiled = context.get_function(function, callee)
        return compiled(builder, passed)

    return callee.return_type(function, types.StarArgTuple.from_types(arguments)), generate
