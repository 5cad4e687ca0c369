"""Writing a run's named outputs beside its result."""

from __future__ import annotations

import contextlib
import csv
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..._catalog.declarations import Output, Table
from ..._picture.arrays import Pixels
from ..._picture.picture import Picture
from .. import atomic
from ..core.sink import Sink
from ..formats import table
from ..saving import save
from ..tables import write_csv
from .resuming import stamped


def path_beside(result: Path, output: Output, label: str = "") -> Path:
    """Return where an output goes: under the result's name, and in its format if possible."""
    suffix = table.suffix_of(result)
    if output.kind == "table":
        suffix = ".csv"
    elif output.kind == "image" and suffix == ".png":
        suffix = ".tif"
    elif suffix == ".dcm":
        # DICOM would round it to whole numbers, and file it as a picture of the patient.
        suffix = ".nii.gz"
    words = [table.stem_of(result), *re.findall(r"\w+", label), output.name]
    return result.with_name("_".join(words) + suffix)


def is_inside(result: Path, output: Output) -> bool:
    """Return whether the result's own file can hold an output."""
    return table.SUFFIXES.get(table.suffix_of(result)) == "fits" and output.kind != "table"


@dataclass(frozen=True)
class SideOutput:
    output: Output
    data: Pixels | Table
    # The result of the step that made it, whose axes and pixel size it has.
    like: Picture

    def picture(self, data: Pixels) -> Picture:
        pixels = data.astype(np.uint8) if self.output.kind == "labels" else data
        unit, power = self.like.unit, self.output.power * (self.output.kind == "image")
        return replace(
            self.like,
            unit={0: "", 1: unit}.get(power, unit and f"({unit})**{power}"),
            gradients=None,
            sidecars={},
            no_data=self.like.no_data if self.output.kind == "image" else None,
            data=pixels,
            alpha=False,
            variance=None,
            flags=None,
            channel_recipes=(),
            siblings=(),
        )

    def extension(self) -> Picture:
        assert not isinstance(self.data, Table)
        # ERROR would pass for the error of the raw data.
        name = f"RD_{self.output.name.upper()}"
        return replace(self.picture(self.data), name=name)

    def is_left_at(self, path: Path) -> bool:
        """Whether a file is such an output, as a run leaves it that stops before its result."""
        if not isinstance(self.data, Table):
            return stamped(path) is not None
        with contextlib.suppress(OSError, UnicodeError), path.open(encoding="utf-8-sig") as file:
            return next(csv.reader(file), None) == list(self.data.columns)
        return False

    def check(self, path: Path, overwrite: bool, sources: list[Path]) -> None:
        picture = self.like if isinstance(self.data, Table) else self.picture(self.data)
        atomic.check_replaceable(path, overwrite, picture, sources)

    def write(self, path: Path, sink: Sink, overwrite: bool, recipe: dict[str, object]) -> None:
        if isinstance(self.data, Table):
            with atomic.replacing(path.absolute(), overwrite) as draft:
                write_csv(draft, [self.data.columns, *self.data.rows])
        else:
            save(replace(self.picture(self.data), recipe=recipe), path, sink, overwrite)
