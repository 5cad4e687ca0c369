"""The Remove outliers form, which also shows what it changed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Labels
from napari.utils import DirectLabelColormap
from qtpy.QtWidgets import QCheckBox

from ..._engine.arrays import is_lazy
from ..docks.dock import add_quietly, tipped
from ..layers import geometry
from ..layers.results import HELPER_KEY, Result
from .filter_widget import FilterWidget


@dataclass(frozen=True)
class _Changes:
    mask: Any
    # None where counting would read a lazy layer.
    count: int | None


class RemoveOutliers(FilterWidget):
    filters = ("remove_outliers",)

    def add_extras(self, rows: Any) -> None:
        tip = "Run also adds a Labels layer that marks each pixel that it has changed."
        self.labels_box = tipped(QCheckBox("Add the changed pixels as Labels"), tip)
        rows.addRow(self.labels_box)

    def findings(self, result: Result) -> _Changes:
        before, after = result.job.image, result.levels[0]
        if result.job.alpha is not None:
            after = after[..., :-1]
        mask = (before != after) & (before == before)
        return _Changes(mask, None if is_lazy(mask) else int(np.count_nonzero(mask)))

    def after_run(self, source: Any, made: Any, result: Result, findings: _Changes) -> str:
        if self.labels_box.isChecked():
            mask = findings.mask.any(axis=-1) if made.rgb else findings.mask
            labels = Labels(
                mask.view(np.uint8),
                name=f"{made.name} pixels",
                colormap=DirectLabelColormap(color_dict={1: "red", None: "transparent"}),
                metadata={HELPER_KEY: True},
                **geometry.placement(made),
            )
            add_quietly(self.viewer, labels)
        if findings.count is None:
            return ""
        return f"It changed {findings.count:,} of {findings.mask.size:,} pixels."
