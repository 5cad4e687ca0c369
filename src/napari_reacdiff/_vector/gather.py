"""Reading from places that differ lane by lane, and moving numbers in fours."""

from typing import Any

from numba.extending import intrinsic

from .internals import cgutils, ir, types
from .jit import inline
from .simd import LANES, NARROW, Vector, data_of

_I32 = ir.IntType(32)


def _mix(builder: Any, a: Any, b: Any, picks: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_I32, len(picks))(list(picks)))


def _transpose(builder: Any, rows: list[Any]) -> list[Any]:
    n = rows[0].type.count

    def in_fours(a: Any, b: Any, picks: tuple[int, ...]) -> Any:
        return _mix(builder, a, b, [q + pick for q in range(0, n, 4) for pick in picks])

    halves = [
        [in_fours(rows[r], rows[r + 1], (h, n + h, h + 1, n + h + 1)) for r in (0, 2)]
        for h in (0, 2)
    ]
    return [in_fours(a, b, (h, h + 1, n + h, n + h + 1)) for a, b in halves for h in (0, 2)]


def _four_at(builder: Any, pointer: Any, lane: Any) -> Any:
    return builder.load(builder.bitcast(pointer, ir.VectorType(lane, 4).as_pointer()), align=1)


@intrinsic
def transposed(_context: Any, rows: Any) -> Any:
    """Transpose each square of 4 x 4 that four vectors make."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        columns = _transpose(builder, cgutils.unpack_tuple(builder, values[0]))
        return context.make_tuple(builder, rows, columns)

    return rows(rows), lower


@intrinsic
def repeat_four(_context: Any, array: Any, index: Any, like: Any) -> Any:
    """Read four numbers, and repeat them to the length of another vector."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.gep(data_of(context, builder, array, values[0]), [values[1]])
        four = _four_at(builder, pointer, context.get_value_type(array.dtype))
        return _mix(builder, four, four, [lane % 4 for lane in range(like.count)])

    return like(array, types.intp, like), lower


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
def gather_fours(_context: Any, array: Any, offset: Any, indices: Any, first: Any) -> Any:
    """Read four neighbours from each `offset + indices[first + lane]`, ready to be `transposed`."""
    result = types.UniTuple(Vector(array.dtype, NARROW), 4)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.gep(data_of(context, builder, array, values[0]), [values[1]])
        listed = builder.gep(data_of(context, builder, indices, values[2]), [values[3]])
        number = context.get_value_type(array.dtype)
        places = (builder.load(builder.gep(listed, [_I32(lane)])) for lane in range(NARROW))
        rows = [_four_at(builder, builder.gep(data, [place]), number) for place in places]
        while len(rows) > 4:
            firsts, joined = [k for k in range(len(rows)) if k % 8 < 4], 2 * rows[0].type.count
            rows = [_mix(builder, rows[k], rows[k + 4], range(joined)) for k in firsts]
        return context.make_tuple(builder, result, rows)

    return result(array, types.intp, indices, types.intp), lower


@inline
def gather_four(array: Any, offset: int, indices: Any, first: int) -> Any:
    """One wide load a lane and a transposition beat four gathers several times over."""
    return transposed(gather_fours(array, offset, indices, first))


@intrinsic
def doubled(_context: Any, value: Any) -> Any:
    """Return the even lanes, each twice, and the odd ones likewise."""
    result = types.UniTuple(value, 2)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        orders = ([lane & ~1 | odd for lane in range(value.count)] for odd in (0, 1))
        both = [_mix(builder, values[0], values[0], order) for order in orders]
        return context.make_tuple(builder, result, both)

    return result(value), lower
