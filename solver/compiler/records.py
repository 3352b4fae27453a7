"""The two kinds of data that kernels work on besides plain arrays: arrays of records, and structs."""

from ctypes import addressof, c_char
from dataclasses import dataclass, fields
from functools import cache, cached_property
from struct import pack
from typing import Annotated, Any, NamedTuple, dataclass_transform

import numpy as np

ReadOnly = Annotated[np.ndarray, "compiled code may only read it"]


def records(count: int, *, ids: str = "", reals: str = "", counts: str = "") -> np.ndarray:
    """Zeros. Each keyword lists the names of the fields of its type."""
    return np.zeros(count, _record_type(ids, reals, counts))


@cache
def _record_type(ids: str, reals: str, counts: str) -> np.dtype:
    kinds = (ids, np.uint32), (reals, np.float64), (counts, np.int64)
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


class Elements(NamedTuple):
    """What an array holds. One record by itself has no dimensions."""

    dtype: np.dtype
    dimensions: int
    is_read_only: bool = False


class Layout(NamedTuple):
    """How a struct lies in memory: its members in a row of words.

    A number is one word. An array is its address and then its shape. A struct within it lies there whole.
    """

    name: str
    members: tuple[tuple[str, "Member"], ...]


Member = Layout | Elements | type


@dataclass_transform(frozen_default=True, eq_default=False)
class Struct:
    """Arrays, records, numbers and other structs, which a kernel gets by one address. It is declared like a dataclass.

    A named tuple would be passed as hundreds of values, which are slow to compile and to pass.
    The members are fixed, though what their arrays hold may change. All structs of a class must hold the same types.
    """

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    @property
    def layout(self) -> Layout:
        return _packer_of(self).layout

    @cached_property
    def _memory(self) -> bytes:
        """What compiled code reads. The addresses in it hold while this struct lives."""
        return _packer_of(self).packed(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has other addresses."""
        return type(self), tuple(getattr(self, name) for name, _ in self.layout.members)


class _Packer:
    """Writes the structs of one class, by the layout of the `first`. Each run waits for a dozen of them."""

    def __init__(self, first: Any) -> None:
        members = tuple((field.name, _member(getattr(first, field.name), field.type)) for field in fields(first))
        self.layout = Layout(f"{type(first).__module__}.{type(first).__name__}", members)
        self._format = "".join(_format_of(member) for _, member in members)

    def packed(self, struct: Struct) -> bytes:
        words: list[Any] = []
        values = vars(struct)
        for name, member in self.layout.members:
            value = values[name]
            if type(member) is Layout:
                words.append(value._memory)
            elif type(member) is not Elements:
                words.append(member(value))  # type: ignore[operator]
            elif value.dtype != member.dtype or value.ndim != member.dimensions:  # compiled code would misread it
                raise TypeError(f"{self.layout.name}.{name} must hold {member}, not {value!r}")
            elif member.dimensions:
                words += _array_address(value), *value.shape
            else:
                words.append(address_of(value))
        return pack(self._format, *words)


_packers: dict[type, _Packer] = {}


def _packer_of(struct: Struct) -> _Packer:
    kind = type(struct)
    if kind not in _packers:
        _packers[kind] = _Packer(struct)
    return _packers[kind]


def _member(value: Any, declared: Any) -> Member:
    if isinstance(value, Struct):
        return value.layout
    if isinstance(value, np.ndarray | np.void):
        return Elements(value.dtype, value.ndim, declared is ReadOnly)
    return declared


def _format_of(member: Member) -> str:
    """For `pack`."""
    if isinstance(member, Layout):
        return f"{8 * words_of(member)}s"
    return "d" if member is float else f"{words_of(member)}q"


def _array_address(array: np.ndarray) -> int:
    """The quickest way takes only an array that is writable and not empty."""
    try:
        return addressof(c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        if not array.flags.c_contiguous:
            raise
        return array.ctypes.data


def address_of(thing: Struct | np.void) -> int:
    """Where compiled code finds a struct, or a record that is the only one of its array."""
    if isinstance(thing, Struct):
        return np.frombuffer(thing._memory, np.uint8).ctypes.data
    array: Any = thing.base
    assert array.size == 1
    return _array_address(array)


def words_of(member: Member) -> int:
    """The room that it takes in a struct."""
    if isinstance(member, Layout):
        return sum(words_of(inner) for _, inner in member.members)
    return 1 + member.dimensions if isinstance(member, Elements) else 1
