"""Applying a recipe to files; the command line and the Batch widget share this."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .._catalog.recipe import Recipe, job_for, recipe_of
from .._catalog.registry import find_filter
from .._engine.arrays import is_lazy
from .._engine.team import Progress, Team
from . import atomic, naming
from .core.checks import FileError, one_line
from .core.large import chunk_shape, is_small
from .core.picture import Picture
from .core.sink import Sink
from .formats import table
from .naming import Input
from .placement import Overrides, describe_result, place
from .saving import save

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
    # A number, a name, or "all".
    series: int | str | None = None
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

    def outputs(self, paths: Sequence[Path], output: str) -> tuple[dict[Input, Path], list[str]]:
        """Return each image's output, and notes on what is left out."""
        entry = find_filter(self.recipe.filter)
        exact = entry.keeps_dtype(entry.record(**self.recipe.params))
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
                yield Outcome(source, output, "skipped")
                continue
            try:
                outcome = self._take(each, output, paths, partial(progress, source))
            except Exception as error:
                outcome = Outcome(source, output, "failed", [one_line(error)])
            yield outcome

    def _take(self, each: Input, output: Path, paths: set[Path], progress: Progress) -> Outcome:
        items = each.items or table.contents(each.path)
        files = items[table.choose(items, each.series)].files
        own = each.path.resolve()
        if own in files and (first := next(path for path in files if path in paths)) != own:
            return Outcome(each.path, output, "skipped", [f"it is one image with {first.name}"])
        picture = table.load(items, each.series)
        atomic.check_replaceable(output, self.overwrite, picture, [own, *self.companions.values()])
        return Outcome(each.path, output, "written", self._filter(picture, output, progress))

    def _filter(self, picture: Picture, output: Path, progress: Progress) -> list[str]:
        picture, recipe, notes = place(self.recipe, picture, self.overrides)
        image = picture.data
        if self.client is None and is_lazy(image) and is_small(image):
            with table.reading():
                image = np.asarray(image)
        if self.client is not None and not is_lazy(image):
            import dask.array

            image = dask.array.from_array(image, chunk_shape(image.shape), name=False)
        job = job_for(recipe, image, {name: read_array(p) for name, p in self.companions.items()})
        result = job.run(Team(self.workers, None if is_lazy(image) else progress))
        if self.client is None:
            sink = Sink(table.suffix_of(output), progress, num_workers=Team(self.workers).size)
        else:
            sink = Sink(table.suffix_of(output), scheduler=self.client)
        result = sink.convert(result, self.dtype or result.dtype)
        stored = json.loads(recipe_of(job).to_json())
        described = replace(describe_result(picture, job, result), recipe=stored)
        save(described, output, sink, self.overwrite)
        if self.dtype or sink.clipped:
            notes.append(
                f"{int(sink.clipped):,} pixels clipped to fit {self.dtype or 'the format'}"
            )
        return [*picture.notes, *notes, *job.settings.cautions, *sink.notes]


def read_array(path: Path) -> Any:
    try:
        return table.read(path).data
    except FileError as error:
        raise FileError(f"{path}: {error}") from error
