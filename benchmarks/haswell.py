"""Every race that has a target, with our kernels compiled for AVX2 alone."""

import platform
import tempfile

from . import artifacts, connected, deconvolution, diffusion, line_integrals, two_species
from .harness import for_haswell, printed_by, race, races


def _with_targets():
    for section in (diffusion, connected, line_integrals, two_species, artifacts, deconvolution):
        for case, ours, peers in section.speeds():
            if targets := [peer for peer in peers if len(peer) == 3]:
                yield race(case, ours, *targets)


def report():
    print(races(_with_targets()))


def tables(data):
    if platform.machine().lower() in ("x86_64", "amd64"):
        with tempfile.TemporaryDirectory() as cache:
            yield printed_by("from benchmarks.haswell import report; report()", for_haswell(cache))
