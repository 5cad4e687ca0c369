"""Applying a recipe to files; the command line and the Batch widget share this."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from .._catalog.recipe import Recipe, job_for, recipe_of
from .._catalog.registry import find_filter
from .._engine.arrays import is_lazy
from .._engine.team import Progress, Team
from . import atomic, naming
from .core.large import chunk_shape
from .core.picture import FileError
from .core.sink import Sink
from .formats import table
from .placement import Overrides, describe_result, place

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


@dataclass(frozen=True)
class Batch:
    recipe: Recipe
    overrides: Overrides = field(default_factory=Overrides)
    # The file with the mask or the field, by that argument's name.
    companions: dict[str, Path] = field(default_factory=dict)
    series: int | None = None
    dtype: str | None = None
    suffix: str | None = None
    overwrite: bool = False
    skip_existing: bool = False
    workers: int | None = None
    # A dask.distributed client.
    client: Any = None

    def __post_init__(self) -> None:
        if self.dtype not in (None, *DTYPES):
            raise ValueError(f"dtype={self.dtype!r} must be one of " + ", ".join(DTYPES))
        Team(self.workers)

    def outputs(self, inputs: Sequence[Path], output: str) -> dict[Path, Path]:
        entry = find_filter(self.recipe.filter)
        exact = entry.keeps_dtype(entry.record(**self.recipe.params))
        fits_png = self.dtype in ("uint8", "uint16") or (exact and self.dtype is None)
        outputs = naming.assign(naming.expand(inputs), output, self.suffix, fits_png)
        kept = {path.resolve() for path in self.companions.values()}
        for path in outputs.values():
            if path.resolve() in kept:
                raise FileError(f"{path} is an input to every file; name another output")
        return outputs

    def run(
        self,
        outputs: dict[Path, Path],
        progress: Callable[[Path, int, int], object] = lambda *_: None,
    ) -> Iterator[Outcome]:
        """Filter each file in turn. To stop, `progress` raises a `BaseException`."""
        for folder in {path.parent for path in outputs.values()}:
            atomic.sweep(folder)
        for source, output in outputs.items():
            progress(source, 0, 1)
            if self.skip_existing and output.exists() and output.resolve() != source.resolve():
                yield Outcome(source, output, "skipped")
                continue
            try:
                messages = self._filter(source, output, partial(progress, source))
            except Exception as error:
                yield Outcome(source, output, "failed", [table.one_line(error)])
            else:
                yield Outcome(source, output, "written", messages)

    def _filter(self, source: Path, output: Path, progress: Progress) -> list[str]:
        picture = table.read(source, self.series)
        atomic.check_replaceable(output, self.overwrite)
        recipe, notes = place(self.recipe, picture, self.overrides)
        image = picture.data
        if self.client is not None and not is_lazy(image):
            import dask.array

            image = dask.array.from_array(image, chunk_shape(image.shape), name=False)
        job = job_for(recipe, image, {name: _read(p) for name, p in self.companions.items()})
        result = job.run(Team(self.workers, None if is_lazy(image) else progress))
        if self.client is None:
            sink = Sink(progress, num_workers=Team(self.workers).size)
        else:
            sink = Sink(scheduler=self.client)
        result = sink.convert(result, self.dtype or result.dtype)
        stored = json.loads(recipe_of(job).to_json())
        described = replace(describe_result(picture, job, result), recipe=stored)
        writer = table.module_for(table.SUFFIXES[table.suffix_of(output)])
        with atomic.replacing(output.absolute(), self.overwrite) as draft:
            writer.write(described, draft, sink)
        if self.dtype or sink.clipped:
            notes.append(
                f"{int(sink.clipped):,} pixels clipped to fit {self.dtype or 'the format'}"
            )
        # What the user has overridden is no longer an assumption.
        told = self.overrides.axes is not None or self.overrides.channel_axis is not None
        assumed = [note for note in picture.notes if not (told and "--axes" in note)]
        return [*assumed, *notes, *job.settings.cautions, *sink.notes]


def _read(path: Path) -> Any:
    try:
        return table.read(path).data
    except FileError as error:
        raise FileError(f"{path}: {error}") from error
