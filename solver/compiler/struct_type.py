"""Teaches Numba to read a `Struct`, through its interface for extensions."""

from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

from solver.compiler.records import Elements, Layout, Member, Struct, words_of

_WORD = ir.IntType(64)
_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}


class StructType(types.Type):
    """Its value is the address of the struct's first word."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        super().__init__(layout.name)

    def find(self, name: str) -> tuple[int, Member] | None:
        """The member's first word, and what it is."""
        place = 0
        for known, member in self.layout.members:
            if known == name:
                return place, member
            place += words_of(member)
        return None


SPECIAL_TYPES: dict[str, type[StructType]] = {}  # for the structs that have methods, by the name of the layout


@cache
def _type_of(member: Member) -> Any:
    if isinstance(member, Layout):
        return SPECIAL_TYPES.get(member.name, StructType)(member)
    if isinstance(member, Elements):
        element = numba.from_dtype(member.dtype)
        return types.Array(element, member.dimensions, "C", member.is_read_only) if member.dimensions else element
    return _SCALARS[member]


@typeof_impl.register(Struct)
def _typeof(struct: Struct, _: Any) -> StructType:
    """The class keeps it, where Numba looks first at the next call."""
    found = type(struct)._numba_type_ = _type_of(struct.layout)  # type: ignore[attr-defined]
    return found


@register_model(StructType)
class AddressModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(StructType)
def unbox_memory(kind: Any, struct: Any, context: Any) -> NativeValue:
    """The caller holds the `struct` during the call, and the struct holds its memory."""
    python = context.pyapi
    memory = python.object_getattr_string(struct, "_memory")
    address = cgutils.alloca_once_value(context.builder, _WORD.as_pointer()(None))
    with python.if_object_ok(memory):
        context.builder.store(context.builder.bitcast(python.bytes_as_string(memory), _WORD.as_pointer()), address)
        python.decref(memory)
    return NativeValue(context.builder.load(address), is_error=python.c_api_error())


@infer_getattr
class _Members(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        found = kind.find(name)
        return found and _type_of(found[1])


@lower_getattr_generic(StructType)
def _read(context: Any, builder: Any, kind: StructType, address: Any, name: str) -> Any:
    found = kind.find(name)
    assert found
    place, member = found

    def word(offset: int, held: ir.Type = _WORD) -> Any:
        pointer = builder.bitcast(builder.gep(address, [_WORD(place + offset)], inbounds=True), held.as_pointer())
        loaded = builder.load(pointer)
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it can move out of a loop
        return loaded

    if isinstance(member, Layout):
        return builder.gep(address, [_WORD(place)], inbounds=True)
    if member is bool:
        return builder.icmp_signed("!=", word(0), _WORD(0))
    result = _type_of(member)
    if not isinstance(result, types.Array):
        return word(0, context.get_value_type(result))

    assert isinstance(member, Elements)
    shape = [word(1 + axis) for axis in range(member.dimensions)]
    strides = [_WORD(member.dtype.itemsize)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    count = shape[0]
    for length in shape[1:]:
        count = builder.mul(count, length)
    parts = {
        "data": word(0, context.get_data_type(result.dtype).as_pointer()),
        "nitems": count,
        "itemsize": strides[-1],
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    model = context.data_model_manager[result]
    array = context.get_constant_null(result)  # it has no owner, so nothing counts references to it
    for part, value in parts.items():
        array = model.set(builder, array, value, part)
    return array
