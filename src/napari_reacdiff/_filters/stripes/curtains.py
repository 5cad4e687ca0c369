"""Stripes that fade in and out, and may lean a little: curtains, shadows and drifting offsets.

Their power lies in a thin wedge of the spectrum. The directions beside that wedge show what the
scene alone would put there, and a Wiener filter takes the rest. One such stripe looks like
structure; what gives them away is that they are everywhere.
"""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array
from .bands import TINY, thinned, weights_of
from .widths import held_share, running_mean

# The shortest stripe, in rows; its steepest lean, in columns a row; and its least length over its
# width. All are set by hand; tune on test_stripes.py.
_LENGTH, _STEEPEST, _ELONGATION = 32, 0.06, 4
# Pieces of so many rows are compared with the next. Set by hand, above the grain of most scenes.
# Tune on test_stripes.py.
_PIECE, _FEWEST_PIECES, _NARROWEST = 24, 4, 64
# The surplus of columns that bend alike in adjoining pieces, from which on stripes count: if they
# are sharp or expected, and if they are not. Set by hand on the scenes of the benchmarks. Tune on
# test_stripes.py.
_FAINT, _DENSE = 0.07, 0.25
# Less even than this, what was fitted is a few real lines. Derived: normal stripes give 0.8.
# Measured: real curtains give over 0.7, and planks, bricks and buildings 0.4 to 0.65.
_EVEN = 0.67
# Beyond this skewness of their quantiles, lines are all bright or all dark. Set by hand; tune on
# test_stripes.py.
_LOPSIDED = 0.25
# In cycles a column: sharp and soft stripes show their strength above these. Set by hand; tune on
# test_stripes.py.
_SHARP, _SOFT = 0.25, 0.05
# Derived: independent columns have a sharpness of 11.7, and lines two pixels wide one of 3.
_WHITE = 5
# A place is calm if it varies at most so many times as much as the calmest fifth. Set by hand; tune
# on test_stripes.py.
_CALM = 3
# Rounds of reweighting, the share of a plane that counts as edges, and how far the scene's power
# is overrated. Tuned on the tests' curtains; 5 to 8, 0.15 to 0.3 and 1.5 to 2 score alike.
_ROUNDS, _BUSY, _MARGIN = 6, 0.2, 1.5


def fit_curtains(
    bands: Array, rows: int, length: int | None, expected: bool, centred: bool
) -> tuple[Array | None, bool]:
    """Return the offsets in each band of a plane of so many rows, or None if it shows none.

    Also return whether lines were left in doubt. `centred` says that each
    column's mean offset has been taken off.
    """
    count = min(len(bands), rows // max(4, min(_PIECE, length or _PIECE)))
    if count < _FEWEST_PIECES or bands.shape[1] < _NARROWEST or (length or 0) >= rows:
        return None, False
    steps = np.diff(bands)
    pieces = _pieces(steps, count)
    # Derived: taking off the mean of so many pieces leaves them this unlike each other.
    bias = centred * 2 / np.pi / (count - 1)
    surplus = _surplus(np.diff(pieces), bias)
    if surplus <= _FAINT:
        return None, False
    soft = expected or (surplus > _DENSE and not lopsidedness(pieces.cumsum(axis=1)))
    if soft or _sharpness(pieces) > _WHITE:
        offsets = wedge_filter(steps, rows / len(bands), length, not soft)
        if offsets is None or expected or _evenness(np.diff(offsets)) > _EVEN:
            return offsets, False
        return None, not centred
    return None, surplus > _DENSE


def _evenness(steps: Array) -> float:
    """Return the steps' mean size over their root mean square, in the bands that have any."""
    power = np.square(steps).mean(axis=1)
    return float(np.abs(steps).mean(axis=1) @ np.sqrt(power) / (power.sum() + TINY**2))


def has_lines(bands: Array) -> bool:
    """Return whether lines go on from one quarter of the bands to the next, nearly everywhere."""
    if len(bands) < _FEWEST_PIECES:
        return False
    return _surplus(np.diff(_pieces(np.diff(bands), _FEWEST_PIECES)), 0) > _FAINT


def _is_borne_out(steps: Array, fitted: Array) -> bool:
    """Whether the calm places hold what was fitted. An error of gain spares the dark ones."""
    weighted = weights_of(np.gradient(steps, axis=0)) * fitted
    # A Wiener filter only shrinks, so the data should hold all of its result.
    return bool(np.nansum(weighted * (steps - fitted)) > 0)


def _relative_weights(residual: Array, busy: float) -> Array:
    """Return one where the scene is calm, and less on the busiest share of it."""
    weights = weights_of(residual)
    few = thinned(weights)
    return np.minimum(weights / (np.quantile(few[few > 0], busy) if few.any() else 1), 1)


def _pieces(steps: Array, count: int) -> Array:
    """Average the steps down each piece, where they change least from band to band."""
    weights = _relative_weights(np.gradient(steps, axis=0), 0.5) ** 2
    starts = np.arange(count) * len(steps) // count
    total, weight = (np.add.reduceat(e, starts) for e in (weights * np.nan_to_num(steps), weights))
    return total / (weight + TINY)


def _surplus(bends: Array, bias: float) -> float:
    """Return by how much more often than not a bend goes on, in three quarters of the plane."""
    best, upper = -1.0, np.sign(bends[:-1, 2:-2])
    for shift in np.linspace(-_STEEPEST, _STEEPEST, 5) * _PIECE:
        whole, part = int(shift // 1) + 2, shift % 1
        left, right = (bends[1:, at : at + upper.shape[1]] for at in (whole, whole + 1))
        alike = (upper * np.sign(left + part * (right - left))).mean(axis=0) + bias * (not shift)
        best = max(best, np.quantile([part.mean() for part in np.array_split(alike, 4)], 0.25))
    # Derived: two standard errors, with one independent sign in two.
    return best - 2 * np.sqrt(2 / upper.size)


def _sharpness(pieces: Array) -> float:
    """Return the lasting variance of the fourth differences over that of the second."""
    lasting = []
    for order in (1, 3):
        differences = np.diff(pieces, order)
        sums, gaps = (np.abs(differences[1:] + sign * differences[:-1]) for sign in (1, -1))
        lasting.append(np.quantile(sums, 0.75) ** 2 - np.quantile(gaps, 0.75) ** 2)
    return lasting[1] / lasting[0] if lasting[0] > 0 else 0.0


def lopsidedness(profiles: Array) -> int:
    """Return 1 if lines are all bright, as emission lines are, -1 if all are dark, and else 0."""
    from scipy import ndimage

    detail = [row - ndimage.median_filter(row, 33, mode="mirror") for row in profiles]
    low, middle, high = np.quantile(detail, [0.05, 0.5, 0.95])
    skew = high + low - 2 * middle
    return 0 if abs(skew) < _LOPSIDED * (high - low) else 1 if skew > 0 else -1


def wedge_filter(
    steps: Array, height: float, length: int | None, sharp: bool = False
) -> Array | None:
    """Return the offsets whose steps lie in the wedge, for bands of so many rows, if they hold."""
    from scipy import fft, ndimage

    shape = [fft.next_fast_len(n + n // 3, real=True) for n in steps.shape]
    down, across = np.abs(fft.fftfreq(shape[0]))[:, None], fft.rfftfreq(shape[1])
    edge = np.minimum(0.5 / (length or _LENGTH) + _STEEPEST * across, across / _ELONGATION) * height
    edge = edge.clip(1 / shape[0], 0.25)
    wedge, beside = down <= edge, (down > edge) & (down <= 2 * edge + 1 / shape[0])
    # The steps' power that wider stripes may have: as white noise if they are sharp, and else as
    # 1/f noise. Any more is the scene's.
    allowed = (np.square(np.sin(np.pi * across)) if sharp else across) + TINY
    inner, fitted = np.s_[: len(steps), : steps.shape[1]], np.zeros(shape, np.float32)
    # Stripes change little from band to band, so where steps do, a scene is busy.
    wobble = weights_of(np.gradient(steps, axis=0))
    calm = np.minimum(_CALM * wobble / (np.quantile(thinned(wobble), 0.8) + TINY), 1)
    for _ in range(_ROUNDS):
        # Edges and missing pixels are stood in for by the fit so far.
        residual = steps - fitted[inner]
        # Both flanks of a stripe must count alike, or one of them would be left as an edge.
        weights = ndimage.minimum_filter1d(_relative_weights(residual, _BUSY), 5)
        fitted[inner] += np.minimum(weights, calm) * np.nan_to_num(residual)
        spectrum = fft.rfft2(fitted)
        power = running_mean(np.square(np.abs(spectrum)), 0.2, 6) + TINY**2
        scene = (power * beside).sum(axis=0) / beside.sum(axis=0).clip(1)
        gain = (1 - _MARGIN * scene / power).clip(0) * wedge
        excess = (gain * power).sum(axis=0) / allowed + TINY**2
        spectrum *= gain * np.minimum(
            excess[across >= (_SHARP if sharp else _SOFT)].max() / excess, 1
        )
        fitted = fft.irfft2(spectrum, shape)
    # Adding up the steps divides each wave by what taking a difference multiplies it with.
    spectrum[:, 1:] /= np.exp(2j * np.pi * across[1:]) - 1
    spectrum[:, 0] = 0
    offsets = fft.irfft2(spectrum, shape)[: len(steps), : steps.shape[1] + 1].astype(float)
    offsets = held_share(offsets, np.where(np.isnan(steps), np.diff(offsets), steps))
    return offsets if _is_borne_out(steps, np.diff(offsets)) else None
