"""The row that says what will be filtered and how, with the choices behind it."""

from __future__ import annotations

from qtpy.QtWidgets import QCheckBox, QVBoxLayout, QWidget

from ..._analysis.choices import slices_apart
from ..docks.dock import form_layout, plain_label, row, tipped, tool
from ..layers.pictures import picture_of_layer
from .source import Source


class Scope(QWidget):
    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source = source
        self.label, self.hint, self.choices = plain_label(), plain_label(), QWidget()
        self.button = tool("Change", "Choose the layers, and how their axes are used.")
        self.button.setCheckable(True)
        self.button.toggled.connect(self.choices.setVisible)
        self.volume_button = tool("Use 3-D", "Filter it in 3-D all the same.")
        self.volume_button.clicked.connect(lambda: source.mode.setCurrentIndex(1))
        self.all_box = tipped(QCheckBox(), "Run filters each of them, with these values.")
        self.all_box.setChecked(True)
        self.together_box = tipped(
            QCheckBox("Let them help each other"),
            "Filter the layers as the channels of one image. Unrelated stains stay apart.",
        )
        self.rows = form_layout(self.choices)
        self.rows.addRow(self.all_box)
        self.rows.addRow(self.together_box)
        self.rows.addRow("Mode", source.mode)
        self.rows.addRow("Z axis", source.depth)
        self.rows.addRow(source.time_box, source.time)
        self.rows.addRow("Channel axis", source.channels)
        self.choices.hide()
        self._offer = row(self.hint, self.volume_button)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(4)
        for part in (row(self.label, self.button), self.choices, self._offer):
            column.addWidget(part)

    def offer(self, layers: str, may_part: bool, may_join: bool, takes_time: bool) -> None:
        """Show the choices that the layer leaves. `layers` counts them, if there are several."""
        source = self._source
        self.all_box.setText(f"All {layers}")
        is_flat = not source.mode.currentIndex()
        shown = {
            self.all_box: bool(layers) and may_part,
            self.together_box: may_join,
            source.mode: source.mode.isEnabled(),
            source.depth: not is_flat,
            source.time: takes_time and source.time.count() > 0,
            source.channels: source.channels.count() > 1,
        }
        for part, is_shown in shown.items():
            self.rows.setRowVisible(part, is_shown)
        # One plain image leaves nothing to say, and nothing to choose.
        self.button.setVisible(any(shown.values()))
        self.setVisible(any(shown.values()) or bool(layers))
        words = slices_apart(picture_of_layer(source.layer)) if shown[source.mode] else ""
        self.hint.setText(f"{words[:1].upper()}{words[1:]}.")
        self._offer.setVisible(bool(words) and is_flat)

    def describe(self, layers: str, is_joint: bool, is_timed: bool) -> None:
        source = self._source
        if (axis := source.channels.currentData()) is not None:
            own = f"{source.length(axis)} channels"
            layers = f"{layers} of {own}" if layers else own
        how = "in 3-D" if source.mode.currentIndex() else "slice by slice" * source.mode.isEnabled()
        if is_timed and source.time.count():
            is_movie = not source.mode.currentIndex() and source.depth.count() == 1
            frames = f"{source.length(source.time.currentData())} frames"
            how = f"{frames} as a movie" if is_movie else f"{how}, along {frames}"
        parts = [f"{layers} together" if is_joint else layers or "This layer", how]
        self.label.setText(", ".join(filter(None, parts)))
