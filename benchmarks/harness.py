"""Timing, memory, scores and tables."""

import os
import subprocess
import sys
import textwrap
import time
import tracemalloc

import numpy as np
from skimage import data

_SECONDS_EACH = 1.0


def seconds(call, once_above=np.inf):
    """Return the best time of whole calls: one to warm up, then more for about a second."""
    times = []
    while len(times) < 2 or (sum(times[1:]) < _SECONDS_EACH and len(times) < 50):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
        if times[0] > once_above:
            break
    return min(times)


def peer_seconds(call):
    """A slow peer is timed once. Our own first call may be slow only because it compiles."""
    return seconds(call, once_above=8)


def peak_bytes(call):
    """Return the most that NumPy and Python held during a call, its result included."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def printed_by(code, environment=None):
    command = [sys.executable, "-X", "utf8", "-c", textwrap.dedent(code)]
    return subprocess.check_output(command, env=environment, encoding="utf-8").strip()


def in_new_process(code, environment=None):
    """Return the numbers on the last line that the code prints."""
    return [float(word) for word in printed_by(code, environment).splitlines()[-1].split()]


def noisy(image, sigma, seed=0):
    return (image + np.random.default_rng(seed).normal(0, sigma, image.shape)).astype(np.float32)


def scene(*shape):
    """Return a noisy photograph of any size, from 0 to 255."""
    tiled = np.tile(data.camera(), [-(-n // 512) for n in shape[-2:]])[: shape[-2], : shape[-1]]
    return noisy(np.broadcast_to(tiled, shape), 20).clip(0, 255)


def psnr(result, truth, peak=255):
    return 10 * np.log10(peak**2 / np.mean((np.asarray(result, float) - truth) ** 2))


def duration(value):
    return f"{value:.3g} s" if value >= 0.9995 else f"{1e3 * value:.3g} ms"


def goal(value, least=None, most=None):
    """Word a target, and say so if it is missed."""
    if least is None and most is None:
        return ""
    met = value >= least if most is None else value <= most
    return (f"≥ {least:g}" if most is None else f"≤ {most:g}") + ("" if met else ", **missed**")


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    cells = [[f"{c:.2f}" if isinstance(c, float | np.floating) else c for c in r] for r in lines]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in cells)


def race(case, ours, *peers):
    """Describe a row of `races`. A peer is (name, call) or (name, call, least ratio)."""
    return case, ours, peers


def races(entries):
    rows = []
    for case, ours, peers in entries:
        own = seconds(ours)
        for name, call, *least in peers:
            ratio = (other := peer_seconds(call)) / own
            shown = f"{ratio:.3g}" if ratio < 999 else f"{ratio:,.0f}"
            rows.append([case, duration(own), name, duration(other), shown, goal(ratio, *least)])
    return table(["Case", "Ours", "Peer", "Peer's time", "Times faster", "Target"], rows)


def bounds(header, rows):
    """Tabulate (case, value, most) rows."""
    return table([*header, "Target"], [[c, v, goal(v, most=most)] for c, v, most in rows])


_AVX2 = "+avx2,+fma,+bmi,+bmi2,+f16c,+lzcnt,+movbe,+popcnt"
# LLVM's names of the oldest processor with AVX2, of one that has it on 128-bit units, and of
# one with SSE4.2.
PROCESSORS = {"haswell": _AVX2, "znver1": _AVX2, "nehalem": "+sse4.2,+popcnt"}


def compiling_for(processor, cache):
    """Return an environment in which Numba compiles for one of `PROCESSORS`."""
    settings = {"CPU_NAME": processor, "CPU_FEATURES": PROCESSORS[processor], "CACHE_DIR": cache}
    return os.environ | {f"NUMBA_{name}": value for name, value in settings.items()}
