"""Features that tell a field of fine structure from noise of the same spectrum.

Noise is nearly symmetric, equally strong from cell to cell, and has a smooth spectrum. Stars are
skewed and uneven, a lattice has spectral peaks, and both leave a white floor beyond the optics'
passband. The sensor of `unet2` reads these; training uses the same code.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from ...._picture.arrays import Array
from .cells import CELL, cell_means, enlarge, local_means, soften

COUNT = 7
# The side of the windows in which spectral peaks are sought: the network's own tile.
_WINDOW = 32
# Derived: the sum of the squared taps of a fourth difference along both axes.
_FOURTH_DIFFERENCE_GAIN = 70 * 70
_TINY = 1e-24


def texture_features(plane: Array) -> Array:
    """Return (y, x, `COUNT`) for the cells of a float32 plane whose sides are whole windows.

    No feature depends on the plane's scale or offset. Weights were trained on these very
    formulas, so none may change.
    """
    return np.concatenate([part(plane) for part in PARTS], -1)


def _moments(plane: Array) -> Array:
    means = cell_means(plane)
    fine = plane - enlarge(means, CELL)
    square = fine * fine
    energy = cell_means(square) + _TINY
    # Dividing before the higher powers keeps them within float32.
    unit = fine / np.repeat(np.repeat(np.sqrt(energy), CELL, 0), CELL, 1)
    cube = unit * unit * unit
    skewness, kurtosis = cell_means(cube), cell_means(cube * unit)
    coarse = cell_means(plane, 2) - enlarge(soften(means), CELL // 2)
    coarse_energy = cell_means(coarse * coarse, CELL // 2) + _TINY
    coarse_cube = cell_means(coarse * coarse * coarse, CELL // 2)
    near = local_means(1, corner_energy(plane), energy, skewness, np.log(kurtosis + 1))
    wide = local_means(
        3,
        energy,
        np.log(energy),
        skewness * energy,
        coarse_energy,
        coarse_cube / coarse_energy**0.5,
    )
    features = (
        np.log(near[0] / near[1] + 1e-6) / 3 + 1,
        near[2].clip(-4, 4),
        2 * (near[3] - 1.3),
        np.sqrt((np.log(wide[0]) - wide[1]).clip(1e-3, 9)) * 2 - 1,
        2 * np.arcsinh(wide[2] / wide[0]),
        2 * np.arcsinh(wide[4] / wide[3]),
    )
    return np.stack(features, -1)


def corner_energy(plane: Array) -> Array:
    """Return the power at the highest frequencies, into which smooth structure hardly leaks."""
    corner = np.diff(np.diff(np.pad(plane, 2, "reflect"), 4, axis=0), 4, axis=1)
    return cell_means(corner * corner) / _FOURTH_DIFFERENCE_GAIN


def _peakedness(plane: Array) -> Array:
    """Return about zero where a window has a smooth spectrum, and three for a lattice."""
    n = _WINDOW
    windows = plane.reshape(-1, n, plane.shape[1] // n, n).swapaxes(1, 2)
    hann = np.square(np.sin(np.pi * (np.arange(n, dtype=np.float32) + 0.5) / n))
    spectra = fft.rfft2((windows - windows.mean((2, 3), keepdims=True)) * np.outer(hann, hann))
    # Weighing by the frequency squared evens out the spectrum of an ordinary scene.
    rise = np.square(np.sin(np.pi * np.arange(n, dtype=np.float32) / n))
    power = (np.square(spectra.real) + np.square(spectra.imag)) * np.add.outer(
        rise, rise[: n // 2 + 1]
    )
    power /= power.max((2, 3), keepdims=True) + _TINY
    opposite = np.roll(power[:, :, ::-1], 1, axis=2)
    wider = np.concatenate([opposite[..., 2:0:-1], power, opposite[..., -2:-4:-1]], axis=3)
    wider = np.concatenate([wider[:, :, -2:], wider, wider[:, :, :2]], axis=2)
    rows = sum((wider[:, :, k : k + n] for k in range(1, 5)), wider[:, :, :n])
    smooth = sum(rows[..., k : k + n // 2 + 1] for k in range(5)) / 25
    # The other half of the spectrum repeats all but the first and the last column.
    copies = np.r_[1, np.full(n // 2 - 1, 2), 1].astype(np.float32)
    sharp, blunt = ((np.square(each) * copies).sum((2, 3)) + 1e-6 for each in (power, smooth))
    return (2 * np.log(sharp / blunt) - 1).repeat(n // CELL, 0).repeat(n // CELL, 1)[..., None]


# They are independent, so threads may share them.
PARTS = _moments, _peakedness
