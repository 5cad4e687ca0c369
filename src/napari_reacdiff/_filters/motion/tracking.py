"""Where each frame lies on a canvas that holds them all."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import fft

from ..._engine.arrays import Array
from ..._engine.team import Team
from ..common.frames import blurred, shifted
from ..common.missing import fill_from_nearest

# The numbers in this module are set by hand, and checked on benchmarks/movies.py.
# In pixels: from one frame to the next, and over a window.
_LARGEST_STEP, _LARGEST_TRAVEL = 48, 256
_ROUNDS, _THINNEST = 3, 8
# In deviations of the noise: a misfit beyond this is a change, and counts little.
_CAUCHY_SCALE = 0.5


class Canvas:
    """Frame t shows the canvas from `offsets[t]` on, along (z, y, x)."""

    def __init__(self, offsets: Array, shape: tuple[int, ...]) -> None:
        whole = offsets.round().astype(int)
        self.offsets, self.fractions, starts = offsets, offsets - whole, whole - whole.min(axis=0)
        self.boxes: list[Any] = [tuple(map(slice, start, start + shape)) for start in starts]
        self.shape = tuple(starts.max(axis=0) + shape)

    def mean(self, frames: Array, known: Array | None = None) -> tuple[Array, Array]:
        """Return the mean of frames that are shifted into place, and how many it rests on."""
        total, count = np.zeros((2, *frames.shape[1:-3], *self.shape), np.float32)
        for t, box in enumerate(self.boxes):
            weight = 1 if known is None else known[t]
            total[..., *box] += weight * shifted(frames[t], -self.fractions[t])
            count[..., *box] += weight
        return total / count, count

    def view(self, picture: Array, t: int) -> Array:
        return shifted(picture[..., *self.boxes[t]], self.fractions[t])


def find_motion(team: Team, guides: Array) -> Canvas:
    """Follow denoised (t, z, y, x), given in units of the noise, if that explains them better."""
    shape = guides.shape[1:]
    still = Canvas(np.zeros((len(guides), 3)), shape)
    axes = [axis for axis in range(3) if shape[axis] >= _THINNEST]
    if not axes:
        return still
    details = np.empty_like(guides)
    team.map(lambda t: np.copyto(details[t], _detail(guides[t])), range(len(guides)))
    at_rest = _refined(team, details, still, [])[1]
    canvas = Canvas(_tracked(team, details, axes), shape)
    for _ in range(_ROUNDS):
        steps, misfit = _refined(team, details, canvas, axes)
        canvas = Canvas(canvas.offsets + steps, shape)
        if np.abs(steps).max() < 0.05:
            break
    # Even noise fits somewhere, and would then add up to structure.
    return canvas if at_rest - misfit > 0.02 * at_rest + 30 * len(guides) else still


def _detail(guide: Array) -> Array:
    return blurred(guide, 0.8) - blurred(guide, 6)


def _tracked(team: Team, details: Array, axes: list[int]) -> Array:
    """Correlate each frame with a running mean of those before it."""
    shape = details.shape[1:]
    sizes = [fft.next_fast_len(n, real=True) for n in shape]
    taper = np.ones(shape, np.float32)
    for axis in axes:
        edge = np.minimum(np.arange(shape[axis]), np.arange(shape[axis])[::-1])
        taper *= np.expand_dims(((edge + 1) / 8).clip(0, 1), [a for a in range(3) if a != axis])
    spectra: dict[int, Array] = {}

    def transform(t: int) -> None:
        spectra[t] = fft.rfftn(np.arcsinh(details[t] / 3) * taper, sizes)

    team.map(transform, range(len(details)))
    waves = np.ix_(*map(fft.fftfreq, sizes[:2]), fft.rfftfreq(sizes[2]))
    reach = [min(_LARGEST_STEP, shape[axis] // 3) * (axis in axes) for axis in range(3)]
    lags = np.ix_(*(np.arange(-n, n + 1) for n in reach))
    offsets, reference = np.zeros((len(details), 3)), spectra[0]
    for t in range(1, len(details)):
        correlation = fft.irfftn(reference * spectra[t].conj(), sizes)[lags]
        most = 2 * np.linalg.norm(reference) * np.linalg.norm(spectra[t]) / np.prod(sizes)
        step = _peak(correlation) - reach if correlation.max() > 0.2 * most else np.zeros(3)
        offsets[t] = offsets[t - 1] + step
        for wave, distance in zip(waves, step, strict=True):
            reference = reference * np.exp(2j * np.pi * wave * distance).astype(np.complex64)
        reference = 0.7 * reference + spectra.pop(t)
    limit = np.minimum(_LARGEST_TRAVEL / 2, shape)
    return (offsets - (offsets.max(axis=0) + offsets.min(axis=0)) / 2).clip(-limit, limit)


def _peak(values: Array) -> Array:
    best: Any = np.unravel_index(np.argmax(values), values.shape)
    place = np.array(best, float)
    for axis, index in enumerate(best):
        if 0 < index < values.shape[axis] - 1:
            a, b, c = values[(*best[:axis], slice(index - 1, index + 2), *best[axis + 1 :])]
            place[axis] += (c - a) / (2 * max(2 * b - a - c, 1e-30))
    return place


def _refined(team: Team, details: Array, canvas: Canvas, axes: list[int]) -> tuple[Array, float]:
    """Return a step of Lucas and Kanade's for each frame, and the misfit before it."""
    mean = fill_from_nearest(canvas.mean(details)[0])
    steps, misfits = np.zeros((len(details), 3)), np.zeros(len(details))

    def fit(t: int) -> None:
        expected = canvas.view(mean, t)
        residual = (details[t] - expected).ravel()
        cauchy = 1 + np.square(residual / _CAUCHY_SCALE)
        misfits[t] = _CAUCHY_SCALE**2 * np.log(cauchy).sum()
        if axes:
            slopes = np.array([np.gradient(expected, axis=axis).ravel() for axis in axes])
            weighted = slopes / cauchy
            normal_matrix = np.einsum("an,bn->ab", weighted, slopes) + np.eye(len(axes))
            steps[t, axes] = np.linalg.solve(
                normal_matrix, np.einsum("an,n->a", weighted, residual)
            )

    team.map(fit, range(len(details)))
    return 0.9 * np.nan_to_num(steps).clip(-1.5, 1.5), float(misfits.sum())
