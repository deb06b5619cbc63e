"""Arithmetic on a short row of numbers in one instruction, for kernels.

numba uses vector instructions in long loops only. It would take a row of four one by one.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

ROW = 4
# Compiled code calls an intrinsic without its first argument, which a type checker cannot follow.
_intrinsic: Any = intrinsic


@_intrinsic
def add_product(_: Any, out: Any, scale: Any, a: Any, b: Any) -> Any:
    """out += scale × a × b, for contiguous arrays of `ROW` doubles."""
    row = numba.float64[::1]

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), ROW)

        def address(array: Any) -> Any:
            data = context.make_array(row)(context, builder, array).data
            return builder.bitcast(data, vector.as_pointer())

        scales = ir.Constant(vector, None)
        for place in range(ROW):
            scales = builder.insert_element(scales, given[1], ir.IntType(32)(place))
        old, first, second = (builder.load(address(given[i]), align=8) for i in (0, 2, 3))
        product = builder.fmul(builder.fmul(scales, first), second)
        builder.store(builder.fadd(old, product), address(given[0]), align=8)
        return context.get_dummy_value()

    return numba.none(row, numba.float64, row, row), generate
