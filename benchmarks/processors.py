"""The main races, with our kernels compiled for other processors and run on this one."""

import platform
import tempfile

import bm3d
from skimage import data as samples

import napari_reacdiff as rd

from . import artifacts, connected, deconvolution, diffusion, line_integrals, two_species
from .harness import (
    PROCESSORS,
    compiling_for,
    in_new_process,
    noisy,
    peer_seconds,
    seconds,
    table,
)


def _races():
    """Yield each race against its first peer that has a target."""
    for section in (diffusion, connected, line_integrals, two_species, artifacts, deconvolution):
        for case, ours, peers in section.speeds():
            targets = [peer for peer in peers if len(peer) == 3 and not peer[0].startswith("`")]
            if targets and "uint16" not in case:
                yield case, ours, targets[0]
    image = noisy(samples.camera(), 25)
    peer = "BM3D", lambda: bm3d.bm3d(image / 255, 25 / 255)
    yield "`denoise`, 512², white noise", lambda: rd.denoise(image), peer


def report():
    print(*(seconds(ours) for _, ours, _ in _races()))


def tables(data):
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return
    code, columns = "from benchmarks.processors import report; report()", []
    for processor in PROCESSORS:
        with tempfile.TemporaryDirectory() as cache:
            columns.append(in_new_process(code, compiling_for(processor, cache)))
    rows = []
    for (case, _, (name, peer, *_)), *times in zip(_races(), *columns, strict=True):
        theirs = peer_seconds(peer)
        rows.append(
            [case, name, *(f"{theirs / own:.3g}" for own in times), f"{times[0] / times[2]:.0%}"]
        )
    yield table(["Times faster", "Peer", "AVX2", "AVX2, `znver1`", "SSE4.2", "SSE4.2 keeps"], rows)
