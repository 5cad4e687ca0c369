"""A vector of `LANES` numbers for Numba, so that no kernel hopes for auto-vectorisation.

Arithmetic and comparisons work lane by lane. A scalar operand takes the lanes' type, so
a literal never widens float32. LLVM maps vectors to whatever the processor has.
Reads and writes check no bounds: callers pad their arrays.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .internals import CPU_FEATURES, cgutils, ir, types
from .internals import trailing_zeros as trailing_zeros
from .jit import inline

LANES = 16
HAS_AVX512 = "+avx512f" in CPU_FEATURES
HAS_SSE_ONLY = "+sse" in CPU_FEATURES and "+avx" not in CPU_FEATURES
# For kernels with many live values: of so many lanes, AVX2 and NEON hold sixteen vectors. SSE
# holds eight, and still does better than with four lanes (benchmarks/processors.py).
NARROW = LANES if HAS_AVX512 else 8

_I32 = ir.IntType(32)
_FUSE = ("contract",)


class Vector(types.Type):
    def __init__(self, lane: Any, count: int = LANES) -> None:
        self.lane, self.count = lane, count
        super().__init__(name=f"Vector({lane}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.lane).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.count))


def _mask(vector: Vector) -> Vector:
    return Vector(types.boolean, vector.count)


def _lane_numbers(numbers: Any) -> Any:
    listed = list(numbers)
    return ir.Constant(ir.VectorType(_I32, len(listed)), listed)


def widen(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    lane = context.cast(builder, value, given, vector.lane)
    first = builder.insert_element(empty, lane, _I32(0))
    return builder.shuffle_vector(first, empty, _lane_numbers([0] * vector.count))


def _common(*operands: Any) -> Vector | None:
    vectors = {operand for operand in operands if isinstance(operand, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _operands(context: Any, builder: Any, given: Any, values: Any) -> list[Any]:
    vector = _common(*given)
    assert vector is not None
    pairs = zip(values, given, strict=True)
    return [widen(context, builder, value, kind, vector) for value, kind in pairs]


def _is_real(value: Any) -> bool:
    return not isinstance(value.type.element, ir.IntType)


def _define(function: Any, emit: Callable[..., Any], result: Any = lambda vector: vector) -> None:
    @type_callable(function)
    def infer(_context: Any) -> Any:
        return lambda a, b: _common(a, b) and result(_common(a, b))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature.args, values))

    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *pair)(lower)


def _arithmetic(real: str, whole: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        if _is_real(a):
            return getattr(builder, real)(a, b, flags=_FUSE)
        return getattr(builder, whole)(a, b)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        compare = builder.fcmp_ordered if _is_real(a) else builder.icmp_signed
        return compare(symbol, a, b)

    return emit


def _choice(symbol: str) -> Callable[..., Any]:
    # As the processor's own instruction: the second operand wins against NaN.
    return lambda builder, a, b: builder.select(_comparison(symbol)(builder, a, b), a, b)


for _name, _real, _whole in (
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", "sdiv"),
):
    _define(getattr(operator, _name), _arithmetic(_real, _whole))
    _define(getattr(operator, f"i{_name}"), _arithmetic(_real, _whole))
for _name, _symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _define(getattr(operator, _name), _comparison(_symbol), _mask)
_define(operator.and_, lambda builder, a, b: builder.and_(a, b))
_define(operator.rshift, lambda builder, a, b: builder.ashr(a, b))
_define(operator.or_, lambda builder, a, b: builder.or_(a, b))


@type_callable(len)
def _infer_length(_context: Any) -> Any:
    return lambda value: types.intp if isinstance(value, Vector) else None


@lower_builtin(len, Vector)
def _length(context: Any, _builder: Any, signature: Any, _values: Any) -> Any:
    return context.get_constant(types.intp, signature.args[0].count)


def _call(builder: Any, name: str, value: Any) -> Any:
    bits = 32 if isinstance(value.type.element, ir.FloatType) else 64
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(value.type, [value.type]),
        f"llvm.{name}.v{value.type.count}f{bits}",
    )
    return builder.call(function, [value])


def _unary(name: str) -> Any:
    def typer(_context: Any, value: Any) -> Any:
        return value(value), lambda c, builder, s, args: _call(builder, name, args[0])

    typer.__name__ = name
    return intrinsic(typer)


def _binary(name: str, emit: Callable[..., Any]) -> Any:
    def typer(_context: Any, a: Any, b: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *_operands(context, builder, signature.args, values))

        return types.Type.__call__(_common(a, b), a, b), lower

    typer.__name__ = name
    return intrinsic(typer)


sqrt = _unary("sqrt")
absolute = _unary("fabs")
floor = _unary("floor")
minimum = _binary("minimum", _choice("<"))
maximum = _binary("maximum", _choice(">"))
# shifted(previous, current): the vector that starts one lane before `current`.
shifted = _binary(
    "shifted",
    lambda builder, a, b: builder.shuffle_vector(
        a, b, _lane_numbers(range(a.type.count - 1, 2 * a.type.count - 1))
    ),
)


@inline
def known(difference: Any) -> Any:
    """Return zero for a difference that involves a missing pixel."""
    return where(finite(difference), difference, 0)


@intrinsic
def finite(_context: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        infinity = values[0].type([float("inf")] * value.count)
        return builder.fcmp_ordered("<", _call(builder, "fabs", values[0]), infinity)

    return _mask(value)(value), lower


def data_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    pointer = builder.gep(data_of(context, builder, signature.args[0], values[0]), [values[1]])
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def loader(count: int) -> Any:
    def load(_context: Any, array: Any, index: Any) -> Any:
        """Read a vector from a contiguous array, at a flat index."""
        vector = Vector(array.dtype, count)

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, signature, values, vector), align=1)

        return vector(array, types.intp), lower

    return intrinsic(load)


load, load_narrow = loader(LANES), loader(NARROW)


@intrinsic
def load_like(_context: Any, array: Any, index: Any, like: Any) -> Any:
    """Read a vector as long as another."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, like), align=1)

    return like(array, types.intp, like), lower


class _VolatileStore(ir.StoreInstr):
    """A plain `store(where(c, x, load))` becomes a masked one, on which AMD's cores stall."""

    def descr(self, buf: list[str]) -> None:
        super().descr(buf)
        buf[-1] = buf[-1].replace("store", "store volatile", 1)


@intrinsic
def store(_context: Any, array: Any, index: Any, value: Any) -> Any:
    vector = Vector(array.dtype, value.count if isinstance(value, Vector) else LANES)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        widened = widen(context, builder, values[2], value, vector)
        address = _address(context, builder, signature, values, vector)
        builder.store(widened, address, align=1).__class__ = _VolatileStore

    return types.void(array, types.intp, value), lower


@intrinsic
def at(_context: Any, array: Any, index: Any) -> Any:
    """Read one number at a flat index, without the test for a negative one."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = data_of(context, builder, array, values[0])
        return builder.load(builder.gep(data, [values[1]]))

    return array.dtype(array, types.intp), lower


@intrinsic
def put(_context: Any, array: Any, index: Any, value: Any) -> Any:
    """Write one number at a flat index."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = data_of(context, builder, array, values[0])
        number = context.cast(builder, values[2], value, array.dtype)
        builder.store(number, builder.gep(data, [values[1]]))

    return types.void(array, types.intp, value), lower


@intrinsic
def full(_context: Any, like: Any, value: Any) -> Any:
    """Repeat a scalar, in the number type of an array or of another vector."""
    vector = like if isinstance(like, Vector) else Vector(like.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return widen(context, builder, values[1], value, vector)

    return vector(like, value), lower


@intrinsic
def lane_index(_context: Any, like: Any) -> Any:
    """Return 0, 1, 2 and so on, in the number type of an array or of another vector."""
    vector = like if isinstance(like, Vector) else Vector(like.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_value_type(vector)(list(range(vector.count)))

    return vector(like), lower


@intrinsic
def where(_context: Any, mask: Any, a: Any, b: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = _operands(context, builder, (a, b), values[1:])
        return builder.select(values[0], *choices)

    return types.Type.__call__(_common(a, b), mask, a, b), lower


@intrinsic
def bits_of(_context: Any, mask: Any) -> Any:
    """Pack a comparison into an integer, one bit a lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = builder.bitcast(values[0], ir.IntType(mask.count))
        return builder.zext(packed, ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def truncate(_context: Any, value: Any) -> Any:
    """Convert reals to int32, toward zero."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fptosi(values[0], ir.VectorType(_I32, value.count))

    return Vector(types.int32, value.count)(value), lower


@intrinsic
def lane_sum(_context: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, half = values[0], value.count // 2
        while half:
            turned = _lane_numbers((lane + half) % value.count for lane in range(value.count))
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, turned))
            half //= 2
        return builder.extract_element(vector, _I32(0))

    return value.lane(value), lower
