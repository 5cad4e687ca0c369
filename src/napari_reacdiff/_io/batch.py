"""Applying a recipe to files; the command line and the Batch widget share this."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .._analysis.evidence.assessment import Assessment
from .._analysis.evidence.verdict import Trace
from .._analysis.suggestions import suggest_for
from .._catalog.pipeline import Pipeline
from .._catalog.recipe import Recipe, layout_of, recipe_of
from .._catalog.registry import all_filters, find_filter
from .._catalog.runner import check_outputs, outputs_of, run_steps
from .._engine.arrays import is_lazy
from .._engine.team import Progress, Team
from . import atomic, naming
from .blur import PsfFile, with_blur
from .core.checks import FileError, one_line
from .core.large import chunk_shape, is_small
from .core.picture import Picture
from .core.sink import Sink
from .formats import table
from .naming import Input
from .placement import Overrides, describe_result, place
from .report import Account
from .saving import save
from .side_outputs import SideOutput, path_beside

DTYPES = (
    *(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("u", "")),
    *(f"float{bits}" for bits in (16, 32, 64)),
)


@dataclass(frozen=True)
class Outcome:
    source: Path
    output: Path
    status: Literal["written", "skipped", "failed"]
    messages: list[str] = field(default_factory=list)
    account: Account | None = None
    # Why the result is not sound, if it is not.
    warning: str = ""


@dataclass
class _Made:
    """What the steps have made of one image so far."""

    picture: Picture
    recipes: list[Recipe] = field(default_factory=list)
    sides: dict[str, SideOutput] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)


@dataclass(frozen=True)
class Batch:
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

    def __post_init__(self) -> None:
        if self.dtype not in (None, *DTYPES):
            raise ValueError(f"dtype={self.dtype!r} must be one of " + ", ".join(DTYPES))
        Team(self.workers)
        proposed = [Recipe(name) for name, entry in all_filters().items() if entry.detector]
        check_outputs(proposed if self.recipe is None else _steps_of(self.recipe), self.also)

    def outputs(self, paths: Sequence[Path], output: str) -> tuple[dict[Input, Path], list[str]]:
        """Return each image's output, and notes on what is left out."""
        exact = self.recipe is not None and all(map(_keeps_dtype, _steps_of(self.recipe)))
        fits_png = self.dtype in ("uint8", "uint16") or (exact and self.dtype is None)
        inputs, notes = naming.expand(paths, self.series, naming.is_folder(output))
        outputs = naming.assign(inputs, output, self.suffix, fits_png)
        kept = {path.resolve() for path in self.companions.values()}
        for path in outputs.values():
            if path.resolve() in kept:
                raise FileError(f"{path} is an input to every file; name another output")
        return outputs, notes

    def run(
        self,
        outputs: dict[Input, Path],
        progress: Callable[[Path, int, int], object] = lambda *_: None,
    ) -> Iterator[Outcome]:
        """Filter each image in turn. To stop, `progress` raises a `BaseException`."""
        for folder in {path.parent for path in outputs.values()}:
            atomic.sweep(folder)
        paths = {each.path.resolve() for each in outputs}
        for each, output in outputs.items():
            source = each.path
            progress(source, 0, 1)
            if self.skip_existing and output.exists() and output.resolve() != source.resolve():
                yield self._skipped(each, output, partial(progress, source))
                continue
            try:
                outcome = self._take(each, output, paths, partial(progress, source))
            except Exception as error:
                outcome = Outcome(source, output, "failed", [one_line(error)])
            yield outcome

    def _skipped(self, each: Input, output: Path, progress: Progress) -> Outcome:
        """For a report, an earlier result is judged again by the recipe that it records."""
        skipped = Outcome(each.path, output, "skipped")
        if not self.reporting:
            return skipped
        try:
            source = table.load(each.items or table.contents(each.path), each.series)
            if (stored := table.read(output).recipe) is None:
                raise FileError(f"{output} records no recipe")
            done = Pipeline.from_json(json.dumps(stored))
            source = replace(source, data=self._loaded(source.data))
            made = replace(self, also=())._run(done, source, progress, [])
            account = self._evidence(each.path, done, source, made, progress)[0]
        except Exception as error:
            return replace(skipped, messages=[f"it cannot be reported: {one_line(error)}"])
        return replace(skipped, account=account)

    def _evidence(
        self, path: Path, wanted: Pipeline, source: Picture, made: _Made, progress: Progress
    ) -> tuple[Account | None, str]:
        """Return the image's part of a report if one is wanted, and any warning."""
        team, known = Team(self.workers, _cancel_only(progress)), source.described()
        found = Assessment(made.picture.data, made.traces, team, known.pixel, known.intensity_unit)
        warning = "" if found.sound else str(found.verdict)
        if not self.reporting:
            return None, warning
        parts = wanted, Pipeline(made.recipes), made.remarks, (source, made.picture)
        return Account.of(str(path), *parts, made.sides.values(), found, team), warning

    def _take(self, each: Input, output: Path, paths: set[Path], progress: Progress) -> Outcome:
        items = each.items or table.contents(each.path)
        files = items[table.choose(items, each.series)].files
        own = each.path.resolve()
        if own in files and (first := next(path for path in files if path in paths)) != own:
            return Outcome(each.path, output, "skipped", [f"it is one image with {first.name}"])
        picture = table.load(items, each.series)
        sources = [own, *self.companions.values()]
        atomic.check_replaceable(output, self.overwrite, picture, sources)
        messages, account, warning = self._filter(
            picture, output, progress, each.path, paths | {p.resolve() for p in sources}
        )
        lone = each.path.is_dir() and len(files) == 1
        return Outcome(
            files[0] if lone else each.path, output, "written", messages, account, warning
        )

    def examine(self, picture: Picture) -> tuple[Pipeline, list[str]]:
        """Return what an image needs, and what was assumed about its axes."""
        _, placed, notes = place(Recipe("denoise"), picture, self.overrides)
        image = picture.data
        if placed.alpha:
            image = np.delete(image, -1, placed.channel_axis)
        layout = layout_of(placed, image.ndim)
        with table.reading():
            found = suggest_for(image, replace(layout, mosaic=False), Team(self.workers))
        if "T" in picture.axes and layout.time_axis is None:
            notes.append("it is a movie, and --use-time would let its frames help each other")
        steps = [replace(step, alpha=placed.alpha) for step in found.steps]
        return Pipeline(steps, reasons=found.reasons, notes=found.notes), notes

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
            return Sink(table.suffix_of(path), progress, num_workers=Team(self.workers).size)
        return Sink(table.suffix_of(path), scheduler=self.client)

    def _run(
        self, wanted: Pipeline, picture: Picture, progress: Progress, notes: list[str]
    ) -> _Made:
        made = _Made(picture)

        def placed(step: Recipe, image: object) -> tuple[Recipe, object]:
            made.picture, recipe, assumed = place(step, made.picture, self.overrides)
            notes.extend(assumed)
            return with_blur(recipe, made.picture, self.psf_file, notes), image

        for step in run_steps(
            wanted.steps,
            picture.data,
            {key: read_array(path) for key, path in self.companions.items()},
            outputs=set(self.also) & set(outputs_of(wanted.steps)),
            workers=self.workers,
            progress=_cancel_only(progress) if is_lazy(picture.data) else progress,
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

    def _filter(
        self, picture: Picture, output: Path, progress: Progress, path: Path, inputs: set[Path]
    ) -> tuple[list[str], Account | None, str]:
        source = replace(picture, data=self._loaded(picture.data))
        if self.recipe is None:
            wanted, notes = self.examine(source)
            notes = [*str(wanted).splitlines(), *notes]
        else:
            wanted, notes = Pipeline(_steps_of(self.recipe)), []
        made = self._run(wanted, source, progress, notes)
        picture, done, sink = made.picture, Pipeline(made.recipes), self._sink(output, progress)
        inside = [side for side in made.sides.values() if side.fits_into(output)]
        sides = {
            path_beside(output, side.output): side
            for side in made.sides.values()
            if not side.fits_into(output)
        }
        notes += [f"its extension {s.extension().name} holds {s.output.title}" for s in inside]
        for beside, side in sides.items():
            if beside.resolve() in inputs:
                raise FileError(f"its {side.output.name} would replace the input {beside}")
            side.check(beside, self.overwrite, list(inputs))
        # The output may replace its own input, so all else is made before it is written.
        account, warning = self._evidence(path, wanted, source, made, progress)
        stored = json.loads(done.to_json())
        for beside, side in sides.items():
            side.write(beside, self._sink(beside, progress), self.overwrite, stored)
            notes.append(f"{beside.name} holds {side.output.title}")
        notes += [f"no step made {name}" for name in self.also if name not in made.sides]
        result = sink.convert(picture.data, self.dtype or picture.data.dtype)
        picture = replace(picture, data=result, recipe=stored, channel_recipes=())
        picture = replace(picture, siblings=(*picture.siblings, *(s.extension() for s in inside)))
        save(picture, output, sink, self.overwrite)
        if self.dtype or sink.clipped:
            notes.append(
                f"{int(sink.clipped):,} pixels clipped to fit {self.dtype or 'the format'}"
            )
        return list(dict.fromkeys([*picture.notes, *notes, *sink.notes])), account, warning


def failures_of(outcomes: Sequence[Outcome]) -> list[tuple[str, str]]:
    """Return the files that a report must name although it can show nothing of them."""
    return [(str(o.source), o.messages[0]) for o in outcomes if o.messages and not o.account]


def _cancel_only(progress: Progress) -> Progress:
    """A lazy image's progress is that of writing it, but a fit before that must stop too."""
    return lambda done, total: progress(0, total)


def _steps_of(recipe: Recipe | Pipeline) -> tuple[Recipe, ...]:
    return recipe.steps if isinstance(recipe, Pipeline) else (recipe,)


def _keeps_dtype(recipe: Recipe) -> bool:
    entry = find_filter(recipe.filter)
    return entry.keeps_dtype(entry.record(**recipe.params))


def read_array(path: Path) -> Any:
    return read_picture(path).data


def read_picture(path: Path) -> Picture:
    try:
        return table.read(path)
    except FileError as error:
        raise FileError(f"{path}: {error}") from error
