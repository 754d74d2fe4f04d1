"""Hands a group of arrays to kernels as one pointer.

A tuple of arrays would be copied and reference-counted on every call between kernels, which costs more than the
work that most of them do. A bundle is a table of addresses instead; `board.batches` in a kernel reads one entry.
"""

import ctypes
import hashlib
from dataclasses import dataclass, fields
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

from scheduler.engine.compiled.arrays import ForwardArray

Records = Any  # a numpy record array; its type cannot name its columns
Array = np.ndarray[Any, Any]
WORD = ir.IntType(64)


def records(count: int | tuple[int, ...], **columns: Any) -> Records:
    """Zeroed rows with named columns. A count of () makes a single record, for values that kernels update."""
    return np.zeros(count, np.dtype(list(columns.items()), align=True)).view(_RecordArray)


class _RecordArray(np.recarray[Any, Any]):
    """Reads a column several times faster than numpy's own class, which looks up every attribute in Python."""

    __getattribute__ = np.ndarray.__getattribute__

    def __getattr__(self, name: str) -> Any:
        if name not in (self.dtype.fields or ()):
            raise AttributeError(name)
        return self.view(np.ndarray)[name]


@dataclass(frozen=True, eq=False)
class Bundle:
    """Base of frozen dataclasses whose fields are arrays, single records, ints, ctypes callbacks or other bundles."""

    def __post_init__(self) -> None:
        words: list[int] = []
        members = {}
        for field in fields(self):
            kind, content = _describe(getattr(self, field.name))
            members[field.name] = kind, len(words)
            words += content
        table = np.array(words, np.int64)
        self.__dict__.update(
            _table=table, _address=table.ctypes.data, _numba_type_=_BundleType(type(self).__name__, members)
        )


def _describe(value: Any) -> tuple[Any, list[int]]:
    if isinstance(value, Bundle):
        return numba.typeof(value), [value.__dict__["_address"]]
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("Arrays in a bundle must be contiguous.")
        return _array_type(value.dtype, value.ndim), [value.ctypes.data, *value.shape]
    if isinstance(value, int):
        return types.int64, [value]
    return numba.typeof(value), [ctypes.cast(value, ctypes.c_void_p).value or 0]


@cache
def _array_type(dtype: np.dtype[Any], dimensions: int) -> Any:
    item = numba.from_dtype(dtype)
    return ForwardArray(item, dimensions) if dimensions else item


class _BundleType(types.Type):
    def __init__(self, name: str, members: dict[str, tuple[Any, int]]) -> None:
        self.members = members
        # numba tells types apart by their names, so the name must change with any member's type or place.
        layout = hashlib.sha256(repr([(member, kind.name, at) for member, (kind, at) in members.items()]).encode())
        super().__init__(f"{name}_{layout.hexdigest()[:12]}")


@register_model(_BundleType)
class _BundleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _BundleType) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


@infer_getattr
class _BundleAttributes(AttributeTemplate):
    key = _BundleType

    def generic_resolve(self, bundle: _BundleType, name: str) -> Any:
        return bundle.members[name][0] if name in bundle.members else None


@unbox(_BundleType)
def _unbox(kind: _BundleType, instance: Any, boxing: Any) -> Any:
    address = boxing.pyapi.object_getattr_string(instance, "_address")
    pointer = boxing.builder.bitcast(boxing.pyapi.long_as_voidptr(address), WORD.as_pointer())
    boxing.pyapi.decref(address)
    return NativeValue(pointer)


@lower_getattr_generic(_BundleType)
def _read_member(context: Any, builder: Any, bundle: _BundleType, table: Any, name: str) -> Any:
    kind, offset = bundle.members[name]

    def word(index: int) -> Any:
        value = builder.load(builder.gep(table, [WORD(offset + index)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # lets LLVM hoist it out of loops
        return value

    if kind == types.int64:
        return word(0)
    if not isinstance(kind, types.Array):
        return builder.inttoptr(word(0), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    item_size = WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    shape = [word(1 + axis) for axis in range(kind.ndim)]
    strides = [item_size]
    for extent in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], extent))
    context.populate_array(
        array,
        data=builder.inttoptr(word(0), array.data.type),
        shape=cgutils.pack_array(builder, shape),
        strides=cgutils.pack_array(builder, strides),
        itemsize=item_size,
        meminfo=None,
    )
    return array._getvalue()
