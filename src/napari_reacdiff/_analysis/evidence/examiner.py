"""Taking one step's input and result apart into planes, each with its noise."""

from __future__ import annotations

import numpy as np

from ..._catalog.job import Job
from ..._catalog.recipe import Recipe, job_for
from ..._engine import mosaic
from ..._engine.run import run
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import ThreadPool
from ..._filters.common.levels import FAINTEST, intensity_span
from ..._noise.estimate import noise_of
from ..._noise.model import NoiseModel, tail_variance
from ..._noise.related import related_noise
from ..._picture.arrays import Array, float_type
from .sample import judged_channels
from .spots import Spots, measured

# So many planes of a step are compared with what `denoise` makes of them, which bounds the time.
_REFERENCES = 2
# Smoothing is uneven if it is in more than this share of the planes. Set by hand; tune on
# benchmarks/evidence.py.
_UNEVEN_PLANES = 0.25
# The marks that a pixel may have.
LOST, SPOT, PATCH = np.uint8(1), np.uint8(2), np.uint8(4)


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
        # Related channels show noise that one alone would take for its scene.
        self._least_noise = 0.0
        # Why planes have lost their scene as a whole.
        self.wholes: list[str] = []
        # What a reaction has made from noise, and the objects that it has lost.
        self.specks = self.objects = 0
        # The real lines that went with stripes.
        self.lines = 0
        # For each plane: its clear spots, the share of its grain that is left, and whether it was
        # smoothed unevenly.
        self._spots: list[Spots] = []
        self.left: list[float] = []
        self.uneven: list[bool] = []

    def marks(self, *arrays: Array) -> Array:
        """Mark one window, given as before, after and perhaps the variance."""
        layout, dtype = self.job.layout, float_type(arrays[0].dtype)
        lost = np.zeros(arrays[0].shape, np.uint8)
        *views, marks = (layout.view(a) for a in (*arrays, lost))
        for index in np.ndindex(marks.shape[:-4]):
            planes = np.moveaxis(views[0][index], 1 + layout.across, 1)
            self._least_noise = (related_noise(planes) or (0.0,))[0]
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
                std = std if known else np.maximum(std, self._least_noise)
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
            return LOST * losses.beyond_hits(removed, std)
        extra: Array | int = 0
        if removes == "stripes":
            mask, whole = losses.beyond_stripes(removed, std)
            lines = losses.real_lines_taken(before, removed, std)
            self.lines, mask = self.lines + count(lines), mask | lines
        else:
            reference = self._denoised if self._references else None
            mask, whole = losses.beyond_noise(before, removed, std, reference)
        if removes == "noise":
            extra = self._measure(before, removed, std)
        if whole:
            self.wholes.append(whole)
            mask |= np.abs(removed) > std
        return extra | LOST * mask

    def _measure(self, before: Array, removed: Array, std: Array) -> Array:
        """Measure a plane's spots and grain, and mark the spots and the uneven patches."""
        from .grain import grain_of

        spots, middles = measured(before, before - removed, std)
        self._spots.append(spots)
        marks = SPOT * middles
        if grain := grain_of(before, removed):
            self.left.append(grain.left)
            self.uneven.append(grain.uneven is not None)
            marks |= 0 if grain.uneven is None else PATCH * grain.uneven
        return marks

    @property
    def is_uneven(self) -> bool:
        return sum(self.uneven) > _UNEVEN_PLANES * len(self.uneven)

    @property
    def faulty(self) -> np.uint8:
        """The marks that count, once all planes have been judged."""
        return LOST | SPOT * self.spots.are_changed | PATCH * self.is_uneven

    @property
    def spots(self) -> Spots:
        return Spots.joined(self._spots)

    def _denoised(self, plane: Array, part: Array) -> Array:
        """Denoise a part of a plane, whose other parts may show its noise better."""
        self._references -= 1
        threads = self.threads.helper()
        job = job_for(Recipe("denoise"), plane, threads=threads)
        return np.asarray(run(job.plan, job.layout, part, (), threads))
