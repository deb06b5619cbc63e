"""Compiled functions that other libraries call through a C pointer, with no Python in between.

Such a function gets its data as one address. `Packed` lays nested tuples of arrays and numbers out
as a row of integers, and `unpacked` makes the same tuples again inside compiled code.
"""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from hhlib.support.compute import cached_where_possible

_KINDS: dict[str, Any] = {}
# Compiled code calls an intrinsic without its first argument, which a type checker cannot follow.
_intrinsic: Any = intrinsic


class Packed:
    """Holds on to `values`, whose arrays may be changed in place but never replaced."""

    def __init__(self, values: tuple) -> None:
        self.values = values
        self.row = np.array(list(_integers(values)), dtype=np.int64)
        kind = numba.typeof(values)
        #: The types as text, which unlike numba's own is the same in every process.
        self.kind = str(kind)
        _KINDS[self.kind] = kind


def _integers(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for part in value:
            yield from _integers(part)
    elif isinstance(value, np.ndarray):
        yield from (value.ctypes.data, *value.shape, *value.strides)
    else:
        yield value.__index__()


@_intrinsic(prefer_literal=True)
def unpacked(_: Any, address: Any, kind: Any) -> Any:
    """The values of a `Packed`, from the address of its `row` and from its `kind`."""
    whole = _KINDS[kind.literal_value]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = ir.IntType(64)
        row = builder.bitcast(arguments[0], integer.as_pointer())
        places = count()

        def next_integer() -> Any:
            return builder.load(builder.gep(row, [integer(next(places))]))

        def build(part: Any) -> Any:
            if hasattr(part, "types"):
                return context.make_tuple(builder, part, [build(each) for each in part.types])
            if not isinstance(part, numba.types.Array):
                return context.cast(builder, next_integer(), numba.int64, part)
            array = context.make_array(part)(context, builder)
            item = context.get_data_type(part.dtype)
            data = builder.inttoptr(next_integer(), item.as_pointer())
            shape = [next_integer() for _ in range(part.ndim)]
            strides = [next_integer() for _ in range(part.ndim)]
            # With no owner, threads that share the array count no references to it.
            size = context.get_abi_sizeof(item)
            context.populate_array(
                array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
            )
            return array._getvalue()

        return build(whole)

    return whole(address, kind), generate


@_intrinsic
def call_at(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at an address, with a tuple of arguments. It must return an integer."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = [builder.extract_value(given[1], i) for i in range(len(arguments))]
        function = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(given[0], function.as_pointer()), values)

    return numba.int64(address, arguments), generate


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, and cache on disk. The result has an `address`, and `ctypes` to call it by."""
    return cached_where_possible(
        lambda cache: numba.cfunc(signature, cache=cache, error_model="numpy"), function
    )
