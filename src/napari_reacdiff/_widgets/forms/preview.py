"""The live preview: the visible part of the current slice, and nothing more."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject, QTimer

from ..._catalog.coarse import coarse_job
from ..._catalog.job import Job
from ..._catalog.recipe import Recipe, growth_of, job_for, recipe_of, snapshots_of
from ..._catalog.runner import carried, run_steps, samples_after, share_companions
from ..._engine.run import with_halo
from ..._engine.sampler import Samples
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import as_image, is_lazy
from ..docks.dock import add_quietly
from ..docks.runner import Runner
from ..layers import geometry, together
from ..layers.labels import on_source, outlines
from ..layers.origins import is_blended, stand_ins
from ..layers.results import HELPER_KEY, growth, look_of, placed
from .host import Host

# The visible region has no event, so it is compared this often.
_WATCH_MS = 30
MAX_PREVIEW_PIXELS = 1 << 26
_HELD_PIXELS = 1 << 22
# A view that has taken so long shows its middle first, if that reads under this share as much.
_SLOW_SECONDS, _MIDDLE_COST = 0.25, 0.5


@dataclass(frozen=True)
class _Request:
    """Everything that a preview depends on: while it stays equal, nothing is computed."""

    layer: Any
    revision: Any
    steps: tuple[Recipe, ...]
    level: int
    bounds: tuple[tuple[int, int], ...]

    @property
    def view(self) -> Any:
        """What must stay the same for new pixels to fit among the old."""
        steps = [(step.filter, growth_of(step)) for step in self.steps]
        return self.layer, self.level, self.bounds, steps


def _middle(region: tuple[slice, ...], axes: tuple[int, ...]) -> tuple[slice, ...]:
    insets = [(s.stop - s.start) // 3 * (axis in axes) for axis, s in enumerate(region)]
    return tuple(slice(s.start + n, s.stop - n) for s, n in zip(region, insets, strict=True))


def _pixels_read(job: Job, region: tuple[slice, ...]) -> int:
    read = with_halo(job.plan, job.layout, job.image.shape, region)
    return math.prod(span.stop - span.start for span in read)


def _last_time(step: Recipe) -> Recipe:
    if snapshots := snapshots_of(step):
        return replace(step, params=step.params | {snapshots[0]: max(snapshots[1])})
    return step


def _last_jobs(
    request: _Request,
    levels: list[Any],
    companion: dict[str, Any],
    samples: Samples,
    progress: Progress,
) -> tuple[Job, Job, list[str]]:
    """Return the last step's job on the finest level and on the one shown, and all cautions.

    Earlier steps are kept with the samples: in memory if they are small, and else lazily.
    """
    (*earlier, last), fine, shown = request.steps, levels[0], levels[request.level]
    *shares, given = share_companions(request.steps, companion)
    own = given
    threads, cautions = ThreadPool(progress=progress), list[str]()
    for count, step in enumerate(
        run_steps(
            earlier,
            fine,
            {name: array for share in shares for name, array in share.items()},
            progress=progress,
            adapt=lambda recipe, image: (
                recipe,
                replace(image, data=_lazily_if_large(image.data, recipe)),
            ),
            memory=samples,
        ),
        1,
    ):
        if request.level:
            kept = samples_after(samples, count)
            if (key := ("level", request.level)) not in kept:
                source = _lazily_if_large(shown, earlier[count - 1])
                kept[key] = coarse_job(step.job, fine.shape, source, companion).run(threads)
            shown = kept[key]
        fine, own = step.image, carried(given, step.picture)
        cautions += step.cautions
    whole = job_for(last, fine, own, samples_after(samples, len(earlier)), threads)
    job = coarse_job(whole, fine.shape, shown, own) if request.level else whole
    return whole, job, list(dict.fromkeys([*cautions, *whole.settings.cautions]))


def _lazily_if_large(image: Any, step: Recipe) -> Any:
    if is_lazy(image := as_image(image)) or image.size <= _HELD_PIXELS:
        return image
    import dask.array

    chunks = [1] * image.ndim
    for axis in (*(step.axes or ()), *filter(None, [step.channel_axis])):
        chunks[axis] = 1024 if len(step.axes or ()) < 3 else 128
    return dask.array.from_array(image, tuple(chunks), name=False)


class Preview(QObject):
    def __init__(self, form: Host) -> None:
        super().__init__(form)
        self.form, self.viewer = form, form.viewer
        self.layer: Any = None
        self._request: _Request | None = None
        self._complaint = ""
        # What the layer shows, if that was slow to make.
        self._slow_view: Any = None
        # Blended layers that make way for the preview, with their opacities. Hidden, they would
        # not tell what is on the screen.
        self._covered: list[tuple[Any, float]] = []
        self.runner = Runner(self)
        self.runner.failed.connect(self._fail)
        self.runner.progressed.connect(form.mention_compiling)
        self._timer = QTimer(self)
        self._timer.setInterval(_WATCH_MS)
        self._timer.timeout.connect(self.update)
        form.listen(self.viewer.layers.events.removed, self._notice_removal)

    def set_enabled(self, enabled: bool) -> None:
        self._request, self._complaint = None, ""
        if enabled:
            self._timer.start()
            self.update()
        else:
            self._timer.stop()
            self.runner.cancel()
            self._remove()

    def _notice_removal(self, event: Any) -> None:
        if event.value is self.layer:
            self.layer = None
            self._uncover()
            self.form.preview_box.setChecked(False)

    def _remove(self) -> None:
        layer, self.layer, self._slow_view = self.layer, None, None
        self._uncover()
        if layer is not None and layer in self.viewer.layers:
            self.viewer.layers.remove(layer)

    def _uncover(self) -> None:
        while self._covered:
            layer, layer_opacity = self._covered.pop()
            layer.opacity = layer_opacity

    def _fail(self, error: Exception) -> None:
        self.runner.cancel()
        self._remove()
        self.form.show_error(error)

    def update(self) -> None:
        if not self._timer.isActive():
            return
        try:
            request = self._wanted()
            if request != self._request:
                self._start(request)
        except (TypeError, ValueError) as error:
            if str(error) != self._complaint:
                self._request, self._complaint = None, str(error)
                self._fail(error)

    def _wanted(self) -> _Request:
        layer, steps = self.form.source.layer, tuple(map(_last_time, self.form.pipeline().steps))
        if not steps:
            raise ValueError("there is no step to preview")
        if self.viewer.dims.ndisplay == 3:
            raise ValueError("the preview shows one slice; switch the viewer to 2-D")
        recipe = steps[0]
        level = layer.data_level if layer.multiscale else 0
        shape, finest = geometry.spatial_shape(layer, level), geometry.spatial_shape(layer)
        index = geometry.current_index(self.viewer, layer)
        shown = geometry.shown_axes(self.viewer, layer)
        channel = (
            None if recipe.channel_axis is None or layer.rgb else recipe.channel_axis % layer.ndim
        )
        bounds = []
        for axis, length in enumerate(shape):
            first = last = int(np.clip(index[axis] * length // finest[axis], 0, length - 1))
            if axis == channel:
                first, last = 0, length - 1
            elif axis in shown:
                first, stop = geometry.visible_bounds(layer, axis, level)
                last = stop - 1
            bounds.append((first, last + 1))
        return _Request(layer, self.form.revision, steps, level, tuple(bounds))

    def _start(self, request: _Request) -> None:
        levels, companion = geometry.levels(request.layer), self.form.companion(request.layer)
        grown = zip(request.bounds, growth(request.layer, request.steps[:-1]), strict=True)
        region = tuple(slice(*(round(factor * end) for end in span)) for span, factor in grown)
        region += (slice(0, levels[0].shape[-1]),) if request.layer.rgb else ()
        samples, shown = self.form.samples, geometry.shown_axes(self.viewer, request.layer)
        self._request, self._complaint, middle = request, "", _middle(region, shown)
        # Layers that are filtered as channels are all read, and the source's own is shown.
        members, asked = self.form.channel_layers(), request
        pyramids, own = [geometry.levels(layer) for layer in members], cast(Any, ...)
        if members:
            each = [self.form.pipeline(layer).steps for layer in members]
            asked = replace(request, steps=together.joined(request.steps, request.layer.ndim, each))
            own = members.index(request.layer)
            region, middle = ((slice(0, len(members)), *each) for each in (region, middle))

        def jobs(progress: Progress) -> tuple[Job, Job, list[str]]:
            if members and "stacked" not in samples:
                lazy = [[_lazily_if_large(x, request.steps[0]) for x in each] for each in pyramids]
                samples["stacked"] = together.stacked(lazy)
            whole, job, cautions = _last_jobs(
                asked, samples.get("stacked", levels), companion, samples, progress
            )
            if _pixels_read(job, region) * job.plan.factor**job.layout.rank > MAX_PREVIEW_PIXELS:
                raise ValueError("this view needs too many pixels for a preview; zoom in")
            return whole, job, cautions

        def glimpse(progress: Progress) -> Any:
            job, threads = jobs(progress)[1], ThreadPool(progress=progress)
            cheap = _pixels_read(job, middle) < _MIDDLE_COST * _pixels_read(job, region)
            return job.run_region(middle, threads)[own] if cheap and job.plan.factor == 1 else None

        def work(progress: Progress) -> tuple[Job, Any, float, list[str]]:
            (whole, job, cautions), started = jobs(progress), time.perf_counter()
            pixels = job.run_region(region, ThreadPool(progress=progress))[own]
            return whole, pixels, time.perf_counter() - started, cautions

        def finish(patch: Any = None) -> None:
            if (
                isinstance(self.layer, Image)
                and patch is not None
                and patch.dtype == self.layer.dtype
            ):
                pixels = self.layer.data.copy()
                pixels[_middle(tuple(slice(0, n) for n in pixels.shape), shown)] = patch
                self.layer.data = pixels
                self.form.say("The middle is new, and the rest follows.")
            self.runner.start(work, lambda done: self._show(request, *done))

        if self._slow_view == request.view:
            self.runner.start(glimpse, finish)
        else:
            finish()

    def _show(
        self, request: _Request, whole: Job, pixels: Any, seconds: float, cautions: list[str]
    ) -> None:
        source = request.layer
        if source not in self.viewer.layers:
            return
        step = np.divide(
            geometry.spatial_shape(source), geometry.spatial_shape(source, request.level)
        )
        steps = (*request.steps[:-1], recipe_of(whole))
        finer = growth(source, steps)
        first = np.round([start for start, _ in request.bounds] * finer) / finer
        options = placed(source, steps, first * step + (step - 1) / 2, step)
        if is_labels := bool(whole.filter.purpose.labels):
            (pixels,), options = on_source([pixels], options, source, steps[-1].channel_axis)
        else:
            options |= look_of(source, steps)
        old = self.layer
        kind = (source, pixels.ndim, [each.filter for each in steps])
        if old is None or old.metadata[HELPER_KEY] != kind:
            self._remove()
            options |= {"name": "Preview", "metadata": {HELPER_KEY: kind}}
            made = outlines(pixels, options) if is_labels else Image(pixels, **options)
            is_covered = is_blended(self.viewer, source) and not is_labels
            others = stand_ins(self.viewer, source) if is_covered else []
            self.layer = add_quietly(self.viewer, made, others[-1] if others else None)
            self._covered = [(layer, layer.opacity) for layer in others]
            for layer in others:
                layer.opacity = 0
        else:
            old.data = pixels
            for key in ("scale", "translate", "contrast_limits"):
                if key in options and not np.array_equal(getattr(old, key), options[key]):
                    setattr(old, key, options[key])
        self._slow_view = request.view if seconds > _SLOW_SECONDS else None
        self.form.show_automatic(whole)
        coarse = (
            f"Previewing a coarser level ({step.max():.3g} times); zoom in for the exact result."
        )
        state = coarse if request.level else "Previewing the visible part."
        self.form.say(" ".join([state, *map(self.form.cautioning, cautions)]))
