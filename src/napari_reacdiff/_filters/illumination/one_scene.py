"""The smooth envelope of a single scene, which is a guess at its shading."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._noise.robust import (
    GEMAN_MCCLURE,
    robust_weights,
)
from ..._picture.arrays import Array
from ..common.frames import blurred, ramp
from .ground import fit_ground, held_out_error
from .splines import ladder

# The numbers in this module are set by hand; tune them on benchmarks/nuisances.py.
# A cell with under this share of the trend's light lies outside the field.
_OUTSIDE = 0.3
# The envelope follows no place down that has under these shares of the stiff ground's light.
_DIM = (0.5, 0.75)
# The envelope has between so many intervals, and a cell without ground this weight in its fit.
_STIFF, _SUPPLEST, _STAYING = 2, 8, 0.01
# A gap between the image and the envelope is an object if its detail is this share of its depth.
_EDGE = 0.033
# Optics light this share of the field, and half of it with this share of the most light. A body
# or a cell on a dim ground does not.
_FIELD, _BROAD = 0.6, 0.33
# The ground must vary by so many times its scatter to count.
_CLEAR = 6


def envelope(shared: Array, trend: Array, shape: tuple[int, ...], ratios: Array) -> Array | None:
    """Return one scene's smooth envelope, if the scene bears it out."""
    values = np.where(shared > np.nanmedian(shared) + np.log(_OUTSIDE), shared, np.nan)
    inside, rungs = np.isfinite(values), ladder(shape, ratios, _SUPPLEST)
    if inside.mean() < _FIELD:
        return None
    surface = np.zeros(values.shape)
    # The second pass sees the objects against what the first has left, whatever the shading was.
    for _ in range(2):
        surface += fit_ground(values - surface, shape, ratios, _STIFF).on(values.shape)
    detail = np.where(inside, values, surface).astype(np.float32)
    # Twice over, this leaves nothing of a smooth rim.
    for _ in range(2):
        detail = detail - blurred(detail, 1.5)
    edges = blurred(np.abs(blurred(detail, 0.8)), max(values.shape) / _SUPPLEST / 2)
    is_lit = ramp(np.nan_to_num(values - surface), *np.log(_DIM))
    # From here every step is continuous, since a choice that tips would move the whole envelope.
    for count, splines in rungs.items():
        for _ in range(4 * (count >= min(_STIFF, max(rungs)))):
            rest = np.nan_to_num(values - surface)
            scatter = np.quantile(np.abs(rest[inside]), 0.3) / 0.39 + 1e-4
            # Objects have edges. Where the image is smooth, the surface may follow it further.
            gap = np.abs(blurred(rest.astype(np.float32), 2)) + 1e-9
            scale = 2 * scatter + robust_weights(
                2 * gap * is_lit, edges / (_EDGE * gap), GEMAN_MCCLURE
            )
            weights = robust_weights(inside, rest / scale, GEMAN_MCCLURE)
            # Under an object the surface stays as it was.
            rest, weights = rest * weights / (weights + _STAYING), weights + _STAYING
            share: Any = 1.0
            if count > _STIFF:
                left = held_out_error(splines, rest, weights) / (
                    (weights * np.abs(rest)).sum() + 1e-30
                )
                share = ramp(left, 1, 0.9)
            surface = surface + share * splines.smooth(rest, weights)
    surface = surface + trend
    is_clear = np.ptp(np.quantile(surface[inside], [0.01, 0.99])) > _CLEAR * scatter
    is_sharper = _entropy((values + trend - surface)[inside]) < _entropy((values + trend)[inside])
    is_broad = np.median(surface) > surface.max() + np.log(_BROAD)
    return surface if is_clear and is_sharper and is_broad else None


def _entropy(values: Array) -> float:
    """Shading smears the levels of tissues, so taking it out must make their histogram sharper."""
    return float(np.log(np.diff(np.quantile(values, np.linspace(0, 1, 65))) + 1e-4).mean())
