"""The network's kernels, which take most of the time of a first run."""

from __future__ import annotations

from ...._engine.thread_pool import ThreadPool
from ...._vector.ahead import Wanted, array, compile_ahead
from .kernels import rows, winograd

_1, _2, _3, _4 = map(array, (1, 2, 3, 4))
_SPAN = "UniTuple(int64, 2)"


def network_kernels() -> list[Wanted]:
    layer, work = f"Tuple(({_3}, {_1}))", f"UniTuple({_1}, 2)"
    return [
        (winograd.convolve, f"({_4}, int64, {layer}, {_4}, boolean, {_SPAN}, {work})"),
        (rows.leave, f"({_4}, {_2}, {_3}, UniTuple({_2}, 2), {_SPAN}, {_2})"),
        (rows.enter, f"({_3}, {_3}, {_2}, {_3}, {_4}, {_SPAN}, {_2})"),
        (rows.shrink, f"({_4}, {_2}, {_3}, {_4}, {_SPAN})"),
        (rows.grow, f"({_4}, {_2}, {_4}, {_SPAN})"),
    ]


def prepare_network(threads: ThreadPool) -> None:
    """Call it as soon as it is known that the network will run."""
    if threads.size > 1:
        compile_ahead(network_kernels())
