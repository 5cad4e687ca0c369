"""Writing a run's named outputs beside its result."""

from __future__ import annotations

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


def path_beside(result: Path, output: Output, label: str = "") -> Path:
    """Return where an output goes: under the result's name, and in its format if possible."""
    suffix = table.suffix_of(result)
    if output.kind == "table":
        suffix = ".csv"
    elif output.kind == "image" and suffix == ".png":
        suffix = ".tif"
    words = [table.stem_of(result), *re.findall(r"\w+", label), output.name]
    return result.with_name("_".join(words) + suffix)


@dataclass(frozen=True)
class SideOutput:
    output: Output
    data: Pixels | Table
    # The result of the step that made it, whose axes and pixel size it has.
    like: Picture

    def picture(self, data: Pixels) -> Picture:
        pixels = data.astype(np.uint8) if self.output.kind == "labels" else data
        return replace(
            self.like,
            data=pixels,
            alpha=False,
            variance=None,
            flags=None,
            channel_recipes=(),
            siblings=(),
        )

    def fits_into(self, result: Path) -> bool:
        """Return whether the result's own file can hold it."""
        is_fits = table.SUFFIXES.get(table.suffix_of(result)) == "fits"
        return is_fits and not isinstance(self.data, Table)

    def extension(self) -> Picture:
        assert not isinstance(self.data, Table)
        # ERROR would pass for the error of the raw data.
        name = f"RD_{self.output.name.upper()}"
        return replace(self.picture(self.data), name=name)

    def check(self, path: Path, overwrite: bool, sources: list[Path]) -> None:
        picture = self.like if isinstance(self.data, Table) else self.picture(self.data)
        atomic.check_replaceable(path, overwrite, picture, sources)

    def write(self, path: Path, sink: Sink, overwrite: bool, recipe: dict[str, object]) -> None:
        if isinstance(self.data, Table):
            with atomic.replacing(path.absolute(), overwrite) as draft:
                write_csv(draft, [self.data.columns, *self.data.rows])
        else:
            save(replace(self.picture(self.data), recipe=recipe), path, sink, overwrite)
