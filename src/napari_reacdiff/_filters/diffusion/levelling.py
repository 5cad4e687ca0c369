"""Local levels: the ground and the objects of each place are brought to the common ones."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._catalog.parameters import of_channel
from ..._engine.layout import Layout
from ..._engine.plan import Block, Stage
from ..._picture.arrays import Array
from ..common import local_levels
from ..common.gaussian import Gaussian
from ..common.local_levels import CONTRAST_CELLS, GROUND_CELLS, CellGrid
from ..common.plateaus import on_plateaus
from .settings import Diffusion

# A plateau this many contrasts below the darkest level is padding, even if the sample has none.
_BELOW = 0.5
# How far the test for a plateau looks.
_PLATEAU_REACH = 6
# Beyond so many contrasts a pixel is wild, and would overflow float32 in a sum.
_WILD = 1e12


def levelling_stage(settings: Diffusion, layout: Layout, dtype: np.dtype) -> Stage | None:
    """Return the stage that comes before the first step, if any channel has a window."""
    if not (window := float(np.max(settings.window or 0))):
        return None
    blur = Gaussian(float(np.max(settings.smoothing or 0)), layout).radius
    halo = layout.each_axis(local_levels.reach(window, layout) + blur + _PLATEAU_REACH)
    return Stage(partial(_level, settings, layout), halo, dtype, 1 << 21, core_halos=2)


def _level(settings: Diffusion, layout: Layout, block: Block) -> None:
    pixels = block.pixels[:, 0].astype(block.out.dtype)
    if settings.window_of(block.channel):
        pixels = levelled(pixels, settings, layout, block)
    block.emit(pixels)


def levelled(pixels: Array, settings: Diffusion, layout: Layout, block: Block) -> Array:
    channel = block.channel
    window, faintest = settings.window_of(channel), of_channel(settings.faintest, channel)
    order = -1 if of_channel(settings.polarity, channel) == "dark" else 1
    levels, thresholds = (np.array(each[::order]) for each in settings.stable_states(channel))
    ground, span = float(levels[0]), float(levels[-1] - levels[0])
    levels, thresholds = (levels - ground) / span, (thresholds - ground) / span

    is_low = pixels < min(ground, ground + span) - _BELOW * abs(span)
    if (padding := settings.padding[channel] if settings.padding else None) is not None:
        is_low |= pixels == pixels.dtype.type(padding)
    left = ~np.isfinite(pixels) | on_plateaus(pixels, is_low)
    unit = ((pixels - ground) / span).clip(-_WILD, _WILD).astype(np.float32)
    unit[left] = np.nan
    smooth = Gaussian(of_channel(settings.smoothing, channel), layout).applied(unit, layout)
    block.tick(0.2)

    def cells(count: int) -> CellGrid:
        return CellGrid.of(window / count, layout, block.origin)

    def limit(_: Array) -> float:
        block.tick(0.2)
        return float(faintest * thresholds[0])

    height = local_levels.above_ground(smooth, cells(GROUND_CELLS), limit)
    contrast = local_levels.local_contrast(
        height, cells(CONTRAST_CELLS), levels, thresholds, faintest
    )
    # The smooth part stays between the levels, where the reaction acts. The detail rides on it.
    unit = (height / contrast).clip(0, 1) + (unit - smooth) / np.maximum(contrast, height)
    return np.where(left, pixels, ground + span * unit.astype(pixels.dtype))
