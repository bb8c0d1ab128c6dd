"""Arithmetic on short rows, in whole vectors. The compiler's own loops spend more on checks and remainders."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dspg.numerics.compiled import lean

LANES = 16


@lean
def padded(count: int) -> Any:
    return np.uint64((count + LANES - 1) // LANES * LANES)


@lean
def add_multiple(target: Any, start: Any, factor: Any, source: Any, source_start: Any, width: np.uint64) -> None:
    """target[start:][:width] += factor · source[source_start:][:width], in flat arrays. `width` is `padded`."""
    done = np.uint64(0)
    while done < width:
        _add_lanes(target, np.uint64(start) + done, target.dtype.type(factor), source, np.uint64(source_start) + done)
        done += np.uint64(LANES)


def _generate_lanes(_: Any, target: Any, start: Any, factor: Any, source: Any, source_start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, size = ir.VectorType(arguments[2].type, LANES), factor.bitwidth // 8

        def address(place: int) -> Any:
            data = context.make_array(signature.args[place])(context, builder, arguments[place]).data
            return builder.bitcast(builder.gep(data, [arguments[place + 1]]), vector.as_pointer())

        first = builder.insert_element(vector(None), arguments[2], ir.IntType(32)(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        product = builder.fmul(factors, builder.load(address(3), align=size), flags=["contract"])
        total = builder.fadd(builder.load(address(0), align=size), product, flags=["contract"])
        builder.store(total, address(0), align=size)

    return types.none(target, start, factor, source, source_start), generate


_add_lanes: Any = intrinsic(_generate_lanes)
