"""The compiler settings that every kernel shares."""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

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


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile an entry point, cached on disk where a folder is writable."""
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
