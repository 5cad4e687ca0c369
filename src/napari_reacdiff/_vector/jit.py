"""The compiler settings that every kernel shares."""

import functools
import zlib
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, event

# Never `parallel`: Numba's workqueue layer aborts when two threads enter it.
# Of the fastmath flags only fused multiply-add, since NaN marks missing pixels.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    # Kernels allocate nothing, which spares them all reference counting.
    "_nrt": False,
}


class _Compilations(event.Listener):
    """Counts compilations under way, so that a form can say why it is waiting."""

    running = 0

    def on_start(self, _event: Any) -> None:
        self.running += 1

    def on_end(self, _event: Any) -> None:
        self.running -= 1


compilations = _Compilations()
event.register("numba:compile", compilations)


@functools.cache
def _processor() -> str:
    """Return a short code for the kind of processor that Numba compiles for."""
    name = numba.config.CPU_NAME or binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    features = codegen.get_host_cpu_features() if features is None else features
    return f"{zlib.crc32(f'{name} {features}'.encode()):08x}"


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile an entry point, cached on disk where a folder is writable."""
    # Cache files are named after this. Two kinds of node that share a home folder would
    # otherwise race for one file, and one could load the other's machine code.
    function.__qualname__ += f"_{_processor()}"
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(nogil=True, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into the kernels that call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def variants(factory: Callable[..., Any]) -> Callable[..., Any]:
    """Compile one kernel for each set of options, so that no loop branches on them."""

    @functools.cache
    def variant(*options: int) -> Callable[..., Any]:
        function = factory(*options)
        # Each gets its own cache file, or two processes could write over each other.
        function.__qualname__ = "_".join([function.__name__, *map(str, options)])
        return kernel(function)

    return variant
