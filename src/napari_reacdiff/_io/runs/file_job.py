"""What is done to one image of a run: choosing its steps, running them, and judging them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._analysis.choices import chosen_layout
from ..._analysis.evidence.assessment import Assessment
from ..._analysis.evidence.verdict import Trace
from ..._analysis.suggestions import suggest_for
from ..._catalog.declarations import VARIANCE
from ..._catalog.pipeline import Pipeline
from ..._catalog.recipe import Recipe, layout_of, recipe_of
from ..._catalog.registry import find_filter
from ..._catalog.runner import outputs_of, run_steps
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import is_lazy
from ..blur import PsfFile, with_blur
from ..core.checks import FileError
from ..core.large import chunk_shape, is_small
from ..core.picture import Picture
from ..core.sink import Sink
from ..formats import table
from ..formats.fits import quality
from ..formats.fits.reading import flags_of
from ..placement import Overrides, describe_result, place
from .report import ReportSection
from .side_outputs import SideOutput

_CORRECTED = "outliers"
DTYPES = (
    *(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("u", "")),
    *(f"float{bits}" for bits in (16, 32, 64)),
)


@dataclass
class Result:
    """What the steps have made of one image so far."""

    picture: Picture
    recipes: list[Recipe] = field(default_factory=list)
    sides: dict[str, SideOutput] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)
    # The file's flags, with the corrected pixels among them.
    flags: Picture | None = None


@dataclass(frozen=True)
class FileJob:
    # None stands for whatever each image needs.
    recipe: Recipe | Pipeline | None
    overrides: Overrides = field(default_factory=Overrides)
    # The file with the mask or the field, by that argument's name.
    companions: dict[str, Path] = field(default_factory=dict)
    # A number, a name, or "all".
    series: int | str | None = None
    dtype: str | None = None
    suffix: str | None = None
    overwrite: bool = False
    skip_existing: bool = False
    workers: int | None = None
    # A dask.distributed client.
    client: Any = None
    # Whether each outcome comes with its part of a report.
    reporting: bool = False
    # The named outputs to write beside each result.
    also: tuple[str, ...] = ()
    # The file that the recipe's PSF came from, whose pixels may differ from each image's.
    psf_file: PsfFile | None = None
    # Whether the files are the frames of one image.
    stack: bool = False
    # With no recipe: the offers that are taken, whether the files are judged once and treated
    # alike, and whether the file's depth and time are left unused.
    accept: tuple[str, ...] = ()
    alike: bool = False
    slice_by_slice: bool = False
    # Whether results that have kept a type of whole numbers are written as floats too.
    as_float: bool = False

    def examine(self, picture: Picture) -> tuple[Pipeline, list[str]]:
        """Return what an image needs, and what was assumed about its axes."""
        picture, placed, notes = place(Recipe("denoise"), picture, self.overrides)
        known, choices = picture.described(), list[str]()
        layout = plain = layout_of(placed, picture.data.ndim)
        if not self.slice_by_slice:
            given = self.overrides
            layout, choices = chosen_layout(
                known, layout, given.axes is None and given.spacing is None
            )
        known = replace(known, mosaic=False)
        with table.reading():
            found = suggest_for(known, layout, ThreadPool(self.workers), choices)
        if layout.axes != plain.axes or layout.time_axis != plain.time_axis:
            notes.append("to take each slice and frame on its own, add --slice-by-slice")
        if self.accept:
            found = found.accepting(*(name for name in self.accept if name != "all"))
        if found.offers:
            names = ",".join(offer.filter.replace("_", "-") for offer in found.offers)
            notes.append(f"to take what is offered, add --accept {names}")
        return found, notes

    def _loaded(self, image: Any) -> Any:
        if self.client is None and is_lazy(image) and is_small(image):
            with table.reading():
                return np.asarray(image)
        if self.client is not None and not is_lazy(image):
            import dask.array

            return dask.array.from_array(image, chunk_shape(image.shape), name=False)
        return image

    def _sink(self, path: Path, progress: Progress) -> Sink:
        if self.client is None:
            return Sink(table.suffix_of(path), progress, num_workers=ThreadPool(self.workers).size)
        return Sink(table.suffix_of(path), scheduler=self.client)

    def treat(
        self, picture: Picture, progress: Progress
    ) -> tuple[Pipeline, Picture, Result, list[str]]:
        """Return the steps for an image, the image as they got it, their work, and notes."""
        source = replace(picture, data=self._loaded(picture.data))
        if self.recipe is not None:
            wanted, notes = Pipeline(steps_of(self.recipe)), list[str]()
            return wanted, source, self._run(wanted, source, progress, notes), notes
        raw, flags = source.data, flags_of(source)
        if (bad := quality.unusable(flags) if flags else None) is not None:
            source = replace(source, data=quality.without(raw, bad))
        wanted, notes = self.examine(source)
        notes = [*str(wanted).splitlines(), *notes]
        asked = replace(self, also=(*self.also, _CORRECTED)) if flags else self
        made = asked._run(wanted, source, progress, notes)
        if flags and _CORRECTED in made.sides:
            made.flags = quality.with_corrected(flags, made.sides[_CORRECTED].data, notes)
        made.sides = {name: side for name, side in made.sides.items() if name in self.also}
        if bad is not None:
            notes.append("pixels that the file flags as bad are left out, and keep their values")
            kept = quality.put_back(made.picture.data, raw, bad) if wanted.steps else raw
            made.picture = replace(made.picture, data=kept)
        return wanted, source, made, notes

    def _run(
        self, wanted: Pipeline, picture: Picture, progress: Progress, notes: list[str]
    ) -> Result:
        made = Result(picture)

        def placed(step: Recipe, image: object) -> tuple[Recipe, object]:
            made.picture, recipe, assumed = place(step, made.picture, self.overrides)
            notes.extend(assumed)
            return with_blur(recipe, made.picture, self.psf_file, notes), image

        companions = {key: read_array(path) for key, path in self.companions.items()}
        takers = [step for step in wanted.steps if find_filter(step.filter).companion is VARIANCE]
        if self.recipe is None and takers and picture.variance is not None:
            companions = {VARIANCE.name: picture.variance} | companions
            notes.append("the file's own errors are used as the variance")
        for step in run_steps(
            wanted.steps,
            picture.data,
            companions,
            outputs=set(self.also) & set(outputs_of(wanted.steps)),
            workers=self.workers,
            progress=cancel_only(progress) if is_lazy(picture.data) else progress,
            adapt=placed,
        ):
            made.picture = describe_result(made.picture, step.job, step.image)
            made.recipes.append(recipe_of(step.job))
            made.traces.append(Trace.of(step))
            notes += step.cautions
            for name, data in step.outputs.items():
                made.sides[name] = SideOutput(step.job.filter.outputs[name], data, made.picture)
            if self.reporting:
                made.remarks += filter(None, [step.summary(), *step.cautions])
        return made

    def _evidence(
        self, name: str, wanted: Pipeline, source: Picture, made: Result, progress: Progress
    ) -> tuple[tuple[ReportSection, ...], str]:
        """Return the image's part of a report if one is wanted, and any warning."""
        threads, known = ThreadPool(self.workers, cancel_only(progress)), source.described()
        found = Assessment(
            made.picture.data, made.traces, threads, known.pixel, known.intensity_unit
        )
        warning = "" if found.sound else str(found.verdict)
        if not self.reporting:
            return (), warning
        parts = wanted, Pipeline(made.recipes), made.remarks, (source, made.picture)
        return (ReportSection.of(name, *parts, made.sides.values(), found, threads),), warning


def cancel_only(progress: Progress) -> Progress:
    """A lazy image's progress is that of writing it, but a fit before that must stop too."""
    return lambda done, total: progress(0, total)


def steps_of(recipe: Recipe | Pipeline) -> tuple[Recipe, ...]:
    return recipe.steps if isinstance(recipe, Pipeline) else (recipe,)


def read_array(path: Path) -> Any:
    return read_picture(path).data


def read_picture(path: Path) -> Picture:
    try:
        return table.read(path)
    except FileError as error:
        raise FileError(f"{path}: {error}") from error
