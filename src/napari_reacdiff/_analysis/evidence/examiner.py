"""Taking one step's input and result apart into planes, each with its noise."""

from __future__ import annotations

import numpy as np

from ..._catalog.job import Job
from ..._catalog.recipe import Recipe, job_for
from ..._engine import mosaic
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import ThreadPool
from ..._filters.common.levels import FAINTEST, intensity_span
from ..._noise.estimate import noise_of
from ..._noise.model import NoiseModel, tail_variance
from ..._picture.arrays import Array, float_type
from .sample import judged_channels

# So many planes of a step are compared with what `denoise` makes of them, which bounds the time.
_REFERENCES = 2


def noise_at(model: NoiseModel, level: Array) -> Array:
    """Return the deviation, widened as in Anscombe's transform for the long tail of few photons."""
    gain, offset, floor, _ = vars(model).values()
    tail = tail_variance(gain)
    # Dividing first keeps float32 in range, whatever the units.
    unit = max(abs(offset), floor, tail) or 1.0
    return (
        np.sqrt(np.maximum(gain / unit * level + offset / unit, floor / unit) + tail / unit)
        * unit**0.5
    )


def count(marks: Array) -> int:
    """Return the number of separate places in a mask."""
    from scipy import ndimage

    return int(ndimage.label(marks)[1]) if marks.any() else 0


class StepExaminer:
    def __init__(self, job: Job, threads: ThreadPool) -> None:
        self.job, self.threads, self._references = job, threads, _REFERENCES
        self._noise = noise_of(
            Sampler(job.image, job.layout, job.sampler.samples, threads)
        ).channels
        # Why planes have lost their scene as a whole.
        self.wholes: list[str] = []
        # What a reaction has made from noise, and the objects that it has lost.
        self.specks = self.objects = 0

    def lost(self, *arrays: Array) -> Array:
        """Judge one window, given as before, after and perhaps the variance."""
        layout, dtype = self.job.layout, float_type(arrays[0].dtype)
        lost = np.zeros(arrays[0].shape, bool)
        *views, marks = (layout.view(a) for a in (*arrays, lost))
        for index in np.ndindex(marks.shape[:-4]):
            for channel in judged_channels(marks.shape[-4]):
                volumes = [view[index][channel].astype(dtype, copy=False) for view in views]
                self._mark(marks[index][channel], channel, *volumes)
        return lost

    def _mark(
        self, marks: Array, channel: int, before: Array, after: Array, *variance: Array
    ) -> None:
        layout, purpose = self.job.layout, self.job.filter.purpose
        if states := purpose.states(self.job.settings, channel):
            from .reactions import reaction_faults

            self.threads.tick()
            specks, lost = reaction_faults(
                before, after, states, self._noise[channel].model, layout
            )
            self.specks, self.objects = self.specks + count(specks), self.objects + count(lost)
            marks[...] = specks | lost
            return
        models = [each.white for each in self._noise[channel:][: 4 if layout.mosaic else 1]]
        removed = before - after
        if purpose.remainder:
            removed = purpose.remainder(self.job.settings, before, after, channel, models[0])
        volumes = marks, before, removed, *variance
        for planes in zip(*(np.moveaxis(v, layout.across, 0) for v in volumes), strict=True):
            for (y, x), model in zip(mosaic.SITES, models, strict=False):
                self.threads.tick()
                mark, given, gone, *known = (p[y::2, x::2] if layout.mosaic else p for p in planes)
                std = np.sqrt(known[0]) if known else noise_at(model, given - gone)
                if not std.any():
                    # In an image without noise, only what can be seen counts.
                    std += FAINTEST * (intensity_span(given) or np.inf)
                mark[...] = self._judged(given, gone, std)

    def _judged(self, before: Array, removed: Array, std: Array) -> Array:
        from . import losses

        removes = self.job.filter.purpose.removes
        if not removed.any():
            return np.zeros(removed.shape, bool)
        if removes == "hits":
            return losses.beyond_hits(removed, std)
        if removes == "stripes":
            mask, whole = losses.beyond_stripes(removed, std)
        else:
            reference = self._denoised if self._references else None
            mask, whole = losses.beyond_noise(before, removed, std, reference)
        if not whole:
            return mask
        self.wholes.append(whole)
        return mask | (np.abs(removed) > std)

    def _denoised(self, plane: Array) -> Array:
        self._references -= 1
        threads = self.threads.helper()
        return np.asarray(job_for(Recipe("denoise"), plane, threads=threads).run(threads))
