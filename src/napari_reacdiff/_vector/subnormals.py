"""Turning subnormal numbers off inside a kernel."""

import platform
from typing import Any

from numba.extending import intrinsic

from .internals import cgutils, ir, types

_I32 = ir.IntType(32)


@intrinsic
def swap_control(_context: Any, control: Any) -> Any:
    """Set the x86 floating-point control word and return the one before."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return values[0]
        byte_pointer = ir.IntType(8).as_pointer()
        before = cgutils.alloca_once(builder, _I32)
        after = cgutils.alloca_once_value(builder, values[0])
        for name, slot in (("stmxcsr", before), ("ldmxcsr", after)):
            function = cgutils.get_or_insert_function(
                builder.module,
                ir.FunctionType(ir.VoidType(), [byte_pointer]),
                f"llvm.x86.sse.{name}",
            )
            builder.call(function, [builder.bitcast(slot, byte_pointer)])
        return builder.load(before)

    return types.int32(types.int32), lower


# For `swap_control`: decaying tails reach subnormals, which x86 computes slowly.
FLUSH_SUBNORMALS = 0x9FC0
