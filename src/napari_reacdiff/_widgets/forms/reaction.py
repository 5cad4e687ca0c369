"""The forms of the two reactions, which show their levels on the image's histogram."""

from __future__ import annotations

from typing import Any

from superqt.utils import signals_blocked

from ..._catalog.job import Job
from ..._catalog.per_channel import PerChannel
from ..._catalog.recipe import job_for, snapshots_of
from ..._catalog.step import run_job
from ..._engine.thread_pool import Progress, ThreadPool
from ..._filters.diffusion.reaction import classes_of, histogram
from ..._picture.arrays import Pixels
from ..docks.dock import add_quietly, combo, plain_label, row, set_tone, tipped
from ..docks.runner import Runner
from ..layers import geometry
from ..layers.labels import labels_layer, on_source
from .filter_widget import FilterWidget
from .histogram import LevelsPlot

_STATES = ("levels", "thresholds", "value_range", "threshold")
# Levels that were dragged hold for the image as these have levelled it.
_LOCAL = ("window", "smoothing", "polarity", "faintest")


class ReactionForm(FilterWidget):
    def add_extras(self, rows: Any) -> None:
        self.plot = tipped(
            LevelsPlot(),
            "The histogram of the smoothed image. The reaction pushes each pixel away from a "
            "dashed threshold and toward a solid level. Drag either.",
        )
        self.plot.use_theme(self.viewer.theme)
        self.plot.dragged.connect(self._use_lines)
        self.caption, self._counter = plain_label(), Runner(self)
        self.channel_box = combo("The channel whose histogram is shown.")
        self.channel_box.currentIndexChanged.connect(self._count)
        self.reset_button = self.button(
            "Automatic levels", "Forget the levels that were typed or dragged.", self.reset_levels
        )
        self._job: Job | None = None
        self._pinned: tuple[str, ...] = ()
        for widget in (self.plot, self.caption, row(self.channel_box, self.reset_button)):
            rows.addRow(widget)
        tip = "Run the reaction, and add the class of each pixel as a Labels layer."
        self.labels_button = self.button("Add as Labels", tip, self.add_as_labels)
        rows.addRow(self.labels_button)
        self.channel_box.hide()
        self.plot.hide()
        self.listen(self.viewer.events.theme, self._use_theme)

    def _use_model(self) -> None:
        super()._use_model()
        self.auto_button.hide()
        self.fields["levels"].editor.native.textEdited.connect(self._make_way_for_levels)

    def add_as_labels(self) -> None:
        layer, channel = self.source.layer, max(self.channel_box.currentIndex(), 0)
        recipe, image = (
            self.source.recipe(self.filter_name, self.fields.read()),
            geometry.levels(layer)[0],
        )
        if snapshots_of(recipe):
            raise ValueError("labels are of one time; give only one")

        def work(progress: Progress) -> tuple[Pixels, tuple[str, ...]]:
            threads = ThreadPool(progress=progress)
            step = run_job(job_for(recipe, image, threads=threads), threads)
            return classes_of(step.run, channel), step.cautions

        def add(found: tuple[Pixels, tuple[str, ...]]) -> None:
            if layer in self.viewer.layers:
                placed = on_source(
                    [found[0]], geometry.placement(layer), layer, recipe.channel_axis
                )
                made = add_quietly(self.viewer, labels_layer(*placed, name=f"{layer.name} classes"))
                words = f"Added {made.name}. For a number on each object, use Segment objects."
                self.say(" ".join([words, *map(self.cautioning, found[1])]))

        self.say("Running...")
        self.runner.start(work, add)

    def _use_theme(self) -> None:
        self.plot.use_theme(self.viewer.theme)

    def _use_layer(self) -> None:
        self._clear(self._pinned)
        super()._use_layer()

    def _clear(self, names: tuple[str, ...]) -> None:
        self._pinned = tuple(name for name in self._pinned if name not in names)
        for name in names:
            self.fields[name].set_value(None)

    def _make_way_for_levels(self) -> None:
        self._clear((*_STATES[1:], *self._pinned))

    def reset_levels(self) -> None:
        count = self.fields["levels"].editor.value.count(",") + 1
        self._clear((*_STATES, *self._pinned))
        self.fields["levels"].set_value(count if count > 2 else None)

    def forget_pixels(self) -> None:
        self._counter.cancel()
        self._job = None
        self.plot.hide()
        self.caption.clear()
        set_tone(self.caption, "plain")
        super().forget_pixels()

    def describe_form(self) -> None:
        typed = (self.fields[name].editor.value for name in _STATES[1:])
        self.reset_button.setVisible(any(typed) or "," in self.fields["levels"].editor.value)

    def show_automatic(self, job: Job) -> None:
        super().show_automatic(job)
        if self._job is None or job.settings != self._job.settings:
            self._job = job
            if self.channel_box.count() != job.sampler.channels:
                with signals_blocked(self.channel_box):
                    self.channel_box.clear()
                    self.channel_box.addItems([f"Channel {n}" for n in range(job.sampler.channels)])
            self.channel_box.setVisible(job.sampler.channels > 1)
            self._count()

    def _count(self) -> None:
        job, channel = self._job, self.channel_box.currentIndex()
        if job is None or not job.image.size:
            return

        def show(found: tuple[Any, Any]) -> None:
            self.plot.show_levels(*found, *job.settings.stable_states(channel))
            self.plot.show()
            is_local, cautions = job.settings.window_of(channel), job.settings.cautions
            what = "The smoothed image" + (", with its ground made even" if is_local else "")
            words = " ".join(map(self.cautioning, cautions)) or f"{what}. Drag a line to move it."
            self.caption.setText(words)
            set_tone(self.caption, "warning" if cautions else "plain")

        self._counter.start(lambda _: histogram(job.settings, job.sampler, channel), show)

    def _use_lines(self, levels: list[float], thresholds: list[float]) -> None:
        if (job := self._job) is None:
            return
        states = [job.settings.stable_states(channel) for channel in range(job.sampler.channels)]
        states[self.channel_box.currentIndex()] = levels, thresholds
        values: dict[str, Any] = dict.fromkeys(_STATES)
        if job.settings.value_range is None:
            for name, each in zip(_STATES, zip(*states, strict=True), strict=False):
                values[name] = PerChannel(each) if len(each) > 1 else each[0]
        else:
            values["value_range"] = job.sampler.as_parameter([tuple(each) for each, _ in states])
            values["threshold"] = job.sampler.as_parameter([each[0] for _, each in states])
        if job.settings.window:
            unset = [name for name in _LOCAL if self.fields[name].value() is None]
            values |= {name: job.params[name] for name in unset}
            self._pinned += tuple(unset)
        if isinstance(betas := job.settings.beta, list) and 0 in betas:
            # The other channels' lines are pinned too, but one with a single class has no reaction.
            dragged = self.channel_box.currentIndex()
            values["beta"] = [max(betas) if n == dragged else b for n, b in enumerate(betas)]
            self._pinned += ("beta",) if self.fields["beta"].value() is None else ()
        for name, value in values.items():
            self.fields[name].set_value(value)


class ReactionDiffusion(ReactionForm):
    filters = ("reaction_diffusion",)


class FisherDiffusion(ReactionForm):
    filters = ("fisher_diffusion",)
