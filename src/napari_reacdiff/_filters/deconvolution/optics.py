"""A microscope's point spread function, from its optics."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np

from ..._catalog.exact_array import MOST_VALUES
from ..._catalog.parameters import Parameter
from ..._engine.arrays import Array
from ..._engine.layout import check_spacing

_KINDS = ("widefield", "confocal")
# The highest aperture for air, water and oil.
_IMMERSIONS = ((0.95, 1.0), (1.27, 1.333), (math.inf, 1.515))
_STOKES_SHIFT = 0.94


def _length(name: str, value: Any, zero: bool = False) -> float:
    return Parameter(name, "", above_minimum=not zero).number(value)


def microscope_psf(
    shape: Any = None,
    *,
    numerical_aperture: float,
    wavelength: float,
    spacing: Any,
    immersion_index: float | None = None,
    sample_index: float | None = None,
    depth: float = 0.0,
    kind: Literal["widefield", "confocal"] = "widefield",
    excitation: float | None = None,
    pinhole: float = 1.0,
) -> Array:
    """Compute a microscope's point spread function, after Gibson and Lanni (1992).

    Parameters
    ----------
    shape
        Of the result. Default: one that holds the focus and most of its haze.
    numerical_aperture
        Of the objective.
    wavelength
        Of the emitted light. All lengths share one unit, such as microns.
    spacing
        Pixel size as (y, x) for the focal plane, or (z, y, x) for a volume.
    immersion_index
        The refractive index in front of the objective. Default: air up to an
        aperture of 0.95, water up to 1.27, and oil above.
    sample_index, depth
        The sample's own index, and how far below the coverslip the source lies.
    kind
        ``"widefield"`` or ``"confocal"``.
    excitation, pinhole
        For a confocal: the laser's wavelength, by default 6 % below the emitted
        one, and the pinhole's diameter in Airy units.

    Returns
    -------
    A float32 array of sum one, with its peak at ``n // 2`` along each axis.

    References
    ----------
    Gibson SF, Lanni F (1992). Experimental test of an analytical model of aberration in an
    oil-immersion objective lens used in three-dimensional light microscopy. J. Opt. Soc. Am. A 9.

    Examples
    --------
    >>> psf = microscope_psf((9, 33, 33), numerical_aperture=1.4, wavelength=0.52,
    ...                      spacing=(0.2, 0.065, 0.065))
    >>> bool(psf[4, 16, 16] == psf.max())
    True
    """
    aperture, wavelength = (
        _length("numerical_aperture", numerical_aperture),
        _length("wavelength", wavelength),
    )
    usual = next(index for most, index in _IMMERSIONS if aperture <= most)
    immersion = _length("immersion_index", usual if immersion_index is None else immersion_index)
    sample = _length("sample_index", immersion if sample_index is None else sample_index)
    if aperture >= immersion:
        raise ValueError(
            f"numerical_aperture={aperture:g} must be below immersion_index={immersion:g}"
        )
    Parameter("kind", "", "choice", choices=_KINDS).check(kind)
    rank = np.size(spacing if shape is None else shape)
    if rank not in (2, 3):
        raise ValueError(f"spacing={spacing!r} and shape must give (y, x) or (z, y, x)")
    # From here on lengths are in wavelengths.
    steps = np.array(check_spacing(spacing, rank)) / wavelength
    if not (steps.min() > 1e-3 and steps.max() < 300):
        raise ValueError(f"wavelength={wavelength:g} and spacing={spacing!r} must share one unit")
    lens = _Lens(aperture, immersion, sample, _length("depth", depth, True) / wavelength)
    sizes = _sizes(shape, lens, steps, kind == "confocal")
    z = (np.arange(sizes[0]) - sizes[0] // 2) * steps[0] if rank == 3 else np.zeros(1)
    fine = min(0.05 / aperture, steps[-2:].min() / 2)
    radii = np.arange(0, np.hypot(*(sizes[-2:] / 2 + 1) * steps[-2:]) + 2 * fine, fine)
    z = z + lens.focus()
    light = lens.intensity(z, radii, 1)
    if kind == "confocal":
        laser = (
            _STOKES_SHIFT if excitation is None else _length("excitation", excitation) / wavelength
        )
        hole = _length("pinhole", pinhole, True) * 0.61 / aperture
        light = lens.intensity(z, radii, laser) * _through(lens, z, radii, hole)
    psf = _on_pixels(light, radii, sizes[-2:], steps[-2:], 0.15 / aperture).reshape(sizes)
    return (psf / psf.sum()).astype(np.float32)


class _Lens:
    def __init__(self, aperture: float, immersion: float, sample: float, depth: float) -> None:
        self.aperture, self.immersion, self.sample, self.depth = aperture, immersion, sample, depth
        self.axial_width = 0.88 / (immersion - math.sqrt(immersion**2 - aperture**2))

    def intensity(self, z: Array, radii: Array, wavelength: float) -> Array:
        """Add up the plane waves that leave the pupil, for each of (z, radius)."""
        from scipy import special

        # Beyond the sample's index light does not travel.
        widest = min(self.aperture, self.sample) if self.depth else self.aperture
        turns = (radii.max() * widest + np.abs(z).max() + self.depth) / wavelength
        count = int(min(64 + 12 * turns, 4000))
        sines = widest * (np.arange(count) + 0.5) / count
        paths = np.outer(z, np.sqrt(self.immersion**2 - sines**2))
        paths += self.depth * np.sqrt(np.maximum(self.sample**2 - sines**2, 0))
        phases, wave = 2 * np.pi / wavelength * paths, 2 * np.pi / wavelength
        rings = sines[:, None] * special.j0(wave * np.outer(sines, radii))
        return np.square(np.cos(phases) @ rings) + np.square(np.sin(phases) @ rings)

    def focus(self) -> float:
        """Return where the axis is brightest, which a mismatch of the indices moves."""
        if not self.depth:
            return 0.0
        z = np.linspace(-2 * self.depth - self.axial_width, self.axial_width, 4000)
        return float(z[self.intensity(z, np.zeros(1), 1).argmax()])


def _sizes(shape: Any, lens: _Lens, steps: Array, confocal: bool) -> Array:
    if shape is None:
        deep = len(steps) == 3 and not confocal
        reach = [
            lens.axial_width * (9 if deep else 2.5),
            *[(14 if deep else 4) / lens.aperture] * 2,
        ]
        return 2 * np.ceil(reach[-len(steps) :] / steps).clip(2, 96).astype(int) + 1
    sizes = np.array([Parameter("shape", "", "whole", minimum=1).number(n) for n in shape])
    if math.prod(sizes.tolist()) > MOST_VALUES:
        raise ValueError(f"shape={shape!r} must have at most {MOST_VALUES:,} voxels")
    return sizes


def _through(lens: _Lens, z: Array, radii: Array, hole: float) -> Array:
    """Return the emitted light that passes a pinhole, for a source at each radius."""
    wider = np.arange(0, radii[-1] + hole + radii[1], radii[1])
    light = lens.intensity(z, wider, 1)
    if hole < 2 * radii[1]:
        return light[:, : len(radii)]
    cosines = (wider[:, None] ** 2 + radii**2 - hole**2) / (2 * np.outer(wider, radii) + 1e-12)
    return light @ (wider[:, None] * np.arccos(cosines.clip(-1, 1)))


def _on_pixels(light: Array, radii: Array, sizes: Array, steps: Array, finest: float) -> Array:
    """A pixel gathers the light over its whole area, which matters where it is large."""
    from scipy import interpolate

    parts = np.ceil(steps / finest).clip(1, 9).astype(int)
    y, x = (
        ((np.arange(n * k) + 0.5) / k - 0.5 - n // 2) * step
        for n, k, step in zip(sizes, parts, steps, strict=True)
    )
    distances, where = np.unique(np.hypot(y[:, None], x).round(9), return_inverse=True)
    values = interpolate.CubicSpline(radii, light, axis=1)(distances).clip(0)
    where = where.reshape(sizes[0], parts[0], sizes[1], parts[1])
    return np.array([plane[where].mean(axis=(1, 3)) for plane in values])
