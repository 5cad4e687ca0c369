"""Reading from places that differ lane by lane."""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from .simd import LANES, NARROW, Vector, data_of

_I32 = ir.IntType(32)


@intrinsic
def gather(_context: Any, array: Any, offset: Any, indices: Any, first: Any) -> Any:
    """Read a vector from `offset + indices[first + lane]`."""
    result = Vector(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.gep(data_of(context, builder, array, values[0]), [values[1]])
        listed = builder.gep(data_of(context, builder, indices, values[2]), [values[3]])
        vector = ir.Constant(context.get_value_type(result), ir.Undefined)
        for lane in map(_I32, range(LANES)):
            index = builder.load(builder.gep(listed, [lane]))
            vector = builder.insert_element(vector, builder.load(builder.gep(data, [index])), lane)
        return vector

    return result(array, types.intp, indices, types.intp), lower


@intrinsic
def gather_four(_context: Any, array: Any, offset: Any, indices: Any, first: Any) -> Any:
    """Read four neighbours from each `offset + indices[first + lane]`, as four narrow vectors.

    One wide load a lane and a transposition beat four gathers several times over.
    """
    result = types.UniTuple(Vector(array.dtype, NARROW), 4)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.gep(data_of(context, builder, array, values[0]), [values[1]])
        listed = builder.gep(data_of(context, builder, indices, values[2]), [values[3]])
        quad = ir.VectorType(context.get_value_type(array.dtype), 4).as_pointer()

        def read(lane: int) -> Any:
            index = builder.load(builder.gep(listed, [_I32(lane)]))
            return builder.load(builder.bitcast(builder.gep(data, [index]), quad), align=1)

        def mix(a: Any, b: Any, picks: Any) -> Any:
            order = ir.VectorType(_I32, len(picks))(list(picks))
            return builder.shuffle_vector(a, b, order)

        def in_quads(a: Any, b: Any, picks: tuple[int, ...]) -> Any:
            return mix(a, b, [q + pick for q in range(0, NARROW, 4) for pick in picks])

        rows = [read(lane) for lane in range(NARROW)]
        while len(rows) > 4:
            firsts = [k for k in range(len(rows)) if k % 8 < 4]
            rows = [mix(rows[k], rows[k + 4], range(2 * rows[k].type.count)) for k in firsts]
        halves = [
            [in_quads(rows[r], rows[r + 1], (h, NARROW + h, h + 1, NARROW + h + 1)) for r in (0, 2)]
            for h in (0, 2)
        ]
        columns = [
            in_quads(a, b, (h, h + 1, NARROW + h, NARROW + h + 1))
            for a, b in halves
            for h in (0, 2)
        ]
        return context.make_tuple(builder, result, columns)

    return result(array, types.intp, indices, types.intp), lower
