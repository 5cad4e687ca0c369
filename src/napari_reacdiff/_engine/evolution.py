"""Turning times and a step size into rounds of steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .plan import Plan, Stage

MAX_STEPS = 1_000_000
MAX_SNAPSHOTS = 1000

# Makes the stage that takes steps of these sizes; the flag says that it is an output.
Round = Callable[[tuple[float, ...], bool], Stage]


def evolution(
    time: Any, dt: float, steps_per_round: int, make_round: Round, **options: Any
) -> Plan:
    """Plan one evolution that passes every time in `time`.

    The shorter step that reaches a time exactly is taken aside, so each snapshot
    equals a run to that time alone.
    """
    times = time if isinstance(time, list) else [time]
    if max(times) > MAX_STEPS * dt:
        raise ValueError(
            f"time={max(times):g} takes {max(times) / dt:.3g} steps of dt={dt:g}; the "
            f"limit is {MAX_STEPS:,} steps, which reach time={MAX_STEPS * dt:g}"
        )
    stages: list[Stage] = []
    taken = 0
    order = sorted(range(len(times)), key=times.__getitem__)
    for slot in order:
        whole = math.floor(times[slot] / dt + 1e-9)
        rest = times[slot] - whole * dt
        short = (rest,) if rest > 1e-9 * dt else ()
        count = whole - taken
        rounds = math.ceil(count / steps_per_round)
        sizes = [count // rounds + (i < count % rounds) for i in range(rounds)]
        fits = sizes and sizes[-1] + len(short) <= steps_per_round
        last = sizes.pop() if slot == order[-1] and fits else 0
        made = {size: make_round((dt,) * size, False) for size in set(sizes)}
        stages += [made[size] for size in sizes]
        stages.append(replace(make_round((dt,) * last + short, True), slot=slot))
        taken = whole
    snapshots = len(times) if isinstance(time, list) else None
    return Plan(tuple(stages), snapshots, **options)


def fed_steps(time: float, stable: float) -> tuple[float, ...]:
    """Return the fewest steps of fast explicit diffusion that reach a time (Grewenig et al. 2010).

    Half of them are unstable on their own, and the cycle as a whole is stable.
    """
    count = math.ceil(math.sqrt(3 * time / stable + 0.25) - 0.5 - 1e-9)
    sizes = [1 / math.cos(math.pi * (2 * i + 1) / (4 * count + 2)) ** 2 for i in range(count)]
    # Long steps between short ones keep rounding errors from growing.
    order = [i // 2 if i % 2 == 0 else count - 1 - i // 2 for i in range(count)]
    return tuple(time * sizes[i] / sum(sizes) for i in order)


def in_cycles(
    time: Any,
    length_at: Callable[[float], float],
    make_cycle: Callable[[float, float], Stage],
    **options: Any,
) -> Plan:
    """Plan an evolution in cycles, whose length depends on the time at which they start.

    `make_cycle` takes that time and the length. As in `evolution`,
    each snapshot equals a run to that time alone.
    """
    times = time if isinstance(time, list) else [time]
    stages: list[Stage] = []
    now = 0.0
    for slot in sorted(range(len(times)), key=times.__getitem__):
        while now + (length := length_at(now)) < times[slot] * (1 - 1e-9):
            stages.append(make_cycle(now, length))
            now += length
        stages.append(replace(make_cycle(now, times[slot] - now), slot=slot))
    return Plan(tuple(stages), len(times) if isinstance(time, list) else None, **options)
