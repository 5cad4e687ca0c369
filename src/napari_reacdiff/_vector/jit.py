"""The compiler settings that every kernel shares."""

import functools
import zlib
from collections.abc import Callable
from typing import Any

import llvmlite
import numba
import numpy as np

from .ahead import make_way
from .internals import CPU_FEATURES, CPU_NAME, event, explained
from .sources import checksums

# Never `parallel`: Numba's workqueue layer aborts when two threads enter it.
# Of the fastmath flags only fused multiply-add, since NaN marks missing pixels.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    # Kernels allocate nothing, which spares them all reference counting.
    "_nrt": False,
}


with explained():

    class _Compilations(event.Listener):
        """Counts compilations under way, so that a form can say why it is waiting."""

        running = 0

        def on_start(self, _event: Any) -> None:
            self.running += 1

        def on_end(self, _event: Any) -> None:
            self.running -= 1

    compilations = _Compilations()
    event.register("numba:compile", compilations)


def _build_code(function: Callable[..., Any]) -> str:
    """Return a short code for all that shapes a kernel's machine code, but Numba's version."""
    # NumPy fits the polynomials of `transcendental`.
    libraries = llvmlite.__version__, np.__version__
    built_from = CPU_NAME, CPU_FEATURES, libraries, checksums(function.__code__.co_filename)
    return f"{zlib.crc32(repr(built_from).encode()):08x}"


@explained()
def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile an entry point, cached on disk where a folder is writable."""
    # Cache files are named after this. Numba watches the kernel's own file only, and two kinds
    # of node that share a home folder would race for one file.
    function.__qualname__ += f"_{_build_code(function)}"
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    # Most internals are first used at the first call. NUMBA_DISABLE_JIT leaves a plain function.
    if compiled is not function:
        compile_here = explained()(compiled.compile)

        def compile_once(signature: Any) -> Any:
            compilations.on_start(None)
            try:
                make_way(compiled)
            finally:
                compilations.on_end(None)
            return compile_here(signature)

        compiled.compile = compile_once
    return compiled


@explained()
def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into the kernels that call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def variants(factory: Callable[..., Any]) -> Callable[..., Any]:
    """Compile one kernel for each set of options, so that no loop branches on them."""
    # The sources are read now, while they are still those that were imported.
    checksums(factory.__code__.co_filename)

    @functools.cache
    def variant(*options: int) -> Callable[..., Any]:
        function = factory(*options)
        # Each gets its own cache file, or two processes could write over each other.
        function.__qualname__ = "_".join([function.__name__, *map(str, options)])
        # So another process can make the same kernel.
        function.made_by = factory.__name__, options
        return kernel(function)

    return variant
