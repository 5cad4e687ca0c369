"""The plot of the curves, in the viewer's theme."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import Signal
from qtpy.QtGui import QColor

from ..._picture.arrays import Array
from .line import Curve

# Told apart with any colour vision, on dark and on light (Okabe and Ito's palette).
PALETTE = ("#8c8c8c", "#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#d55e00", "#0072b2")
RGB = ("#e5484d", "#30a46c", "#3e8ef7")


def use_theme(plot: Any, name: str) -> None:
    theme = get_theme(name)
    plot.setBackground(theme.background.as_hex())
    for side in ("left", "bottom"):
        plot.getAxis(side).setPen(theme.text.as_hex())
        plot.getAxis(side).setTextPen(theme.text.as_hex())


class ProfilePlot(pg.PlotWidget):
    cursor_moved = Signal(float)

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self.setMinimumSize(200, 90)
        # A number at the very top of the axis stands half above it.
        grid = self.getPlotItem().layout
        grid.setContentsMargins(1, self.fontMetrics().height() // 2, 1, 1)
        grid.invalidate()
        grid.activate()
        self.lines: list[Any] = []
        self.bands: list[Any] = []
        self._cursor = pg.InfiniteLine(angle=90)
        self._cursor.hide()
        self.addItem(self._cursor, ignoreBounds=True)
        for side in ("left", "bottom"):
            self.getAxis(side).enableAutoSIPrefix(False)
        self.scene().sigMouseMoved.connect(self._follow_mouse)

    def use_theme(self, name: str) -> None:
        use_theme(self, name)
        self._cursor.setPen(get_theme(name).secondary.as_hex())

    def ink_for(
        self, layer: Any, number: int, faint: bool, repeated: bool
    ) -> Callable[[Curve], QColor]:
        """Colour curves as their layer is coloured; grey and repeats take turns in the palette."""
        is_source = faint
        samples = layer.colormap.map(np.linspace(0.3, 1, 8))[:, :3]
        own = QColor.fromRgbF(*samples[np.ptp(samples, axis=1).argmax()].tolist())
        if repeated or own.hsvSaturationF() < 0.2:
            own = QColor(PALETTE[number % len(PALETTE)])
            faint &= bool(layer.rgb)
        else:
            # Pure blue is lost on a dark plot, and yellow on a light one.
            dark = self.backgroundBrush().color().lightnessF() < 0.5
            lightness = max(own.lightnessF(), 0.6) if dark else min(own.lightnessF(), 0.38)
            own = QColor.fromHslF(own.hslHueF(), own.hslSaturationF(), lightness)

        def ink(curve: Curve) -> QColor:
            colour, pale = QColor(own if curve.colour is None else RGB[curve.colour]), faint
            if curve.region is not None and curve.colour is None:
                colour, pale = QColor(PALETTE[1 + curve.region % (len(PALETTE) - 1)]), is_source
            colour.setAlphaF(0.25 + 0.75 * curve.age * (0.25 if pale else 1))
            return colour

        return ink

    def show_curves(
        self, curves: list[tuple[Curve, QColor]], label: str, quantity: str, thick: bool = True
    ) -> None:
        # Reusing the items keeps dragging smooth.
        while len(self.lines) > len(curves):
            self.removeItem(self.lines.pop())
        while len(self.lines) < len(curves):
            self.lines.append(self.plot())
        for number, (line, (curve, colour)) in enumerate(zip(self.lines, curves, strict=True)):
            known = np.isfinite(curve.values).any()
            is_thick = thick and number and colour.alphaF() > 0.5 and len(curve.values) < 2000
            pen = pg.mkPen(colour, width=2 if is_thick else 1)
            line.setData(
                *((curve.distance, curve.values) if known else ([], [])), pen=pen, connect="finite"
            )
        if label:
            self.setLabel("bottom", label)
            self.setLabel("left", quantity)
        while self.bands:
            self.removeItem(self.bands.pop())
        for curve, colour in curves:
            if curve.error is not None and (known := np.isfinite(curve.values + curve.error)).any():
                self._add_band(
                    curve.distance[known], curve.values[known], curve.error[known], colour
                )

    def _add_band(self, distance: Array, values: Array, error: Array, colour: QColor) -> None:
        """Shade two standard errors on either side, which hold about 95 % of the truth."""
        edges = (pg.PlotCurveItem(distance, values + 2 * sign * error) for sign in (-1, 1))
        (tint := QColor(colour)).setAlphaF(0.3)
        self.bands.append(pg.FillBetweenItem(*edges, brush=tint))
        self.addItem(self.bands[-1])

    def _follow_mouse(self, position: Any) -> None:
        distance = self.getViewBox().mapSceneToView(position).x()
        self._cursor.setPos(distance)
        self._cursor.show()
        self.cursor_moved.emit(distance)
