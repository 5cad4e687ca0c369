"""Matrix products in registers, on the calling thread. BLAS would start its own.

A matrix is (array, flat index of its first number, step between rows). Every sum runs
in the order of its terms, so the bits do not depend on how the result is cut up.
"""

from typing import Any

from numba.extending import intrinsic

from .internals import cgutils, ir, types
from .jit import kernel
from .simd import HAS_AVX512, HAS_SSE_ONLY, LANES, Vector, data_of, widen

Matrix = tuple[Any, int, int]

# Six rows of one vector fill the registers of AVX2 and of NEON; AVX-512 has room for three.
ROWS = 6
# SSE has the registers for six rows of half a vector.
_LANES = LANES // 2 if HAS_SSE_ONLY else LANES


def block(rows: int, vectors: int) -> Any:
    """Return the intrinsic that computes this many rows and vectors of a product."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        index, kind = context.get_value_type(types.intp), Vector(types.float32, _LANES)
        vector = context.get_value_type(kind)
        a_step, depth, add = values[3:]

        def pointer(which: int, row: Any, column: Any) -> Any:
            array, start, step = cgutils.unpack_tuple(builder, values[which])
            data = data_of(context, builder, signature.args[which][0], array)
            offset = builder.add(builder.add(start, builder.mul(row, step)), column)
            return builder.gep(data, [offset])

        def vector_at(which: int, row: Any, column: int) -> Any:
            return builder.bitcast(pointer(which, row, index(column * _LANES)), vector.as_pointer())

        cells = [(row, column) for row in range(rows) for column in range(vectors)]
        sums = {
            cell: cgutils.alloca_once_value(builder, ir.Constant(vector, None)) for cell in cells
        }
        with builder.if_then(add):
            for (row, column), total in sums.items():
                builder.store(builder.load(vector_at(2, index(row), column), align=1), total)
        with cgutils.for_range(builder, depth) as loop:
            right = [builder.load(vector_at(1, loop.index, n), align=1) for n in range(vectors)]
            for row in range(rows):
                left = builder.load(pointer(0, index(row), builder.mul(loop.index, a_step)))
                left = widen(context, builder, left, types.float32, kind)
                for column in range(vectors):
                    total = sums[row, column]
                    term = builder.fmul(left, right[column], flags=("contract",))
                    builder.store(
                        builder.fadd(builder.load(total), term, flags=("contract",)), total
                    )
        for (row, column), total in sums.items():
            builder.store(builder.load(total), vector_at(2, index(row), column), align=1)

    def typer(_context: Any, a: Any, b: Any, c: Any, a_step: Any, depth: Any, add: Any) -> Any:
        matrices = (types.Tuple((m[0], types.intp, types.intp)) for m in (a, b, c))
        return types.void(*matrices, types.intp, types.intp, types.boolean), lower

    return intrinsic(typer)


_six_by_three, _six_by_two, _six_by_one = (block(ROWS, vectors) for vectors in (3, 2, 1))
_two_by_one = block(2, 1)


@kernel
def product(
    a: Matrix, b: Matrix, c: Matrix, a_step: int, shape: tuple[int, int, int], add: bool
) -> None:
    """Store `a @ b` in `c`, or add it. `a_step` is the step along a row of `a`.

    `shape` is (rows, terms, columns): an even number of rows, and whole vectors of columns.
    """
    rows, depth, columns = shape
    tall, n = rows - rows % ROWS, 0
    while n < columns:
        left = (columns - n) // LANES
        vectors = 1 if not HAS_AVX512 else 2 if left == 4 else min(left, 3)
        right = (b[0], b[1] + n, b[2])
        for m in range(0, tall, ROWS):
            part, out = (a[0], a[1] + m * a[2], a[2]), (c[0], c[1] + m * c[2] + n, c[2])
            if HAS_AVX512 and vectors == 3:
                _six_by_three(part, right, out, a_step, depth, add)
            elif HAS_AVX512 and vectors == 2:
                _six_by_two(part, right, out, a_step, depth, add)
            else:
                _six_by_one(part, right, out, a_step, depth, add)
        n += vectors * _LANES
    for m in range(tall, rows, 2):
        for n in range(0, columns, _LANES):
            part, out = (a[0], a[1] + m * a[2], a[2]), (c[0], c[1] + m * c[2] + n, c[2])
            _two_by_one(part, (b[0], b[1] + n, b[2]), out, a_step, depth, add)
