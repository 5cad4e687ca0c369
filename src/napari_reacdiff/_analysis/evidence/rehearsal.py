"""Judging a step on a sample, before `suggest` proposes it."""

from __future__ import annotations

import numpy as np

from ..._catalog.declarations import Finding
from ..._catalog.recipe import Recipe, job_for
from ..._catalog.registry import Filter
from ..._engine.sampler import Sampler
from ..._engine.sampling import crop, spread
from ..._filters.common.trial import middle, tried
from ..._noise.related import MOST, related_noise
from ..._picture.arrays import Array
from .verdict import Trace, judge

# The side of the part on which each kind of step is tried, which bounds the time.
_SIDES = {"hits": 384, "noise": 256}
_RELATED_SIDE = 112
# The share of the changed pixels that may be marked as lost. The tails of real noise alone mark
# a few places, which the verdict on the result then shows. Set by hand on real frames.
_TOLERATED = {"hits": 0.1, "noise": 0.003, "stripes": 0.003}
# One or two pixels are no evidence, however few have changed.
_FEWEST = 2


def doubt_about(entry: Filter, finding: Finding, planes: Array, sampler: Sampler) -> str:
    """Return a sentence on what a step would lose, or nothing if it is sound."""
    removes, threads = entry.purpose.removes, sampler.threads.helper()
    if removes == "stripes":
        # Stripes are fitted to whole lines, and the detector has done that already.
        before, after = planes, finding.planes
        job = job_for(Recipe(entry.name, finding.params, channel_axis=-4), before, threads=threads)
        trace = Trace(job, [tuple(slice(0, n) for n in before.shape)], [after])
    else:
        before = middle(planes, _SIDES[removes])
        if entry.form.joins_channels and related_noise(planes):
            # They help each other, so a few of them would fare otherwise.
            few = planes[spread(len(planes), MOST), [planes.shape[1] // 2]][:, None]
            before = few[crop(few.shape, (len(few), 1, _RELATED_SIDE, _RELATED_SIDE))]
        step = tried(entry.name, finding.params, before, sampler)
        trace, after = Trace.of(step), np.asarray(step.image)
    verdict = judge([trace], threads)
    lost = sum(np.count_nonzero(mask) for _, mask in verdict.parts)
    if lost <= max(_FEWEST, _TOLERATED[removes] * np.count_nonzero(np.abs(before - after) > 0)):
        return ""
    return f"But on a sample, {verdict.faults[0]}."
