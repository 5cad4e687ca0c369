"""Cells for methods whose reach has no bound.

Each cell is filtered alone, with a margin. They are placed by the image's shape, so that memory,
Dask and the preview still give the same pixels.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._picture.arrays import Triple
from .layout import Layout
from .plan import Block, Plan, Stage


@dataclass(frozen=True)
class Cell:
    """Boxes along (z, y, x): what is read of a block, what of that is kept, and where it goes."""

    read: tuple[slice, ...]
    kept: tuple[slice, ...]
    written: tuple[slice, ...]


@dataclass(frozen=True)
class Cells:
    pitch: Triple
    margin: Triple

    @classmethod
    def of(
        cls, layout: Layout, shape: tuple[int, ...], largest: Any, margin: Any, unit: Any = 1
    ) -> Cells:
        """Cut the filtered axes into equal parts, of whole units."""
        lengths = np.maximum(layout.triple(shape), 1)
        z, y, x = (np.ceil(lengths / np.ceil(lengths / largest) / unit) * unit).astype(int).tolist()
        return cls((z, y, x), layout.each_axis(np.asarray(margin)))

    def plan(self, task: Callable[[Block], None], dtype: np.dtype, **options: Any) -> Plan:
        stage = Stage(task, self.margin, dtype)
        return Plan.of(stage, in_cells=True, alignment=self.pitch, **options)

    def within(self, block: Block) -> list[Cell]:
        along = []
        for origin, core, pitch, margin in zip(
            block.origin, block.core, self.pitch, self.margin, strict=True
        ):
            spans = []
            for start in range((origin + core.start) // pitch * pitch - origin, core.stop, pitch):
                low, high = max(start, core.start), min(start + pitch, core.stop)
                read = slice(max(0, start - margin), start + pitch + margin)
                spans.append((read, *(slice(low - s.start, high - s.start) for s in (read, core))))
            along.append(spans)
        return [Cell(*zip(*spans, strict=True)) for spans in itertools.product(*along)]
