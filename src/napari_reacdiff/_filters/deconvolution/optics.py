"""A microscope's point spread function, from its optics."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..._catalog.exact_array import MOST_VALUES
from ..._catalog.parameters import Parameter
from ..._engine.layout import check_spacing
from ..._picture.arrays import Array
from ..._picture.notes import warn
from .psf import SIGMAS_IN_FWHM

KINDS = ("widefield", "confocal", "two_photon", "light_sheet")
DIRECTIONS = ("into_sample", "toward_coverslip")
# The highest aperture for air, water and oil.
_IMMERSIONS = ((0.95, 1.0), (1.27, 1.333), (math.inf, 1.515))
# The usual laser for an emitted wavelength of one: EGFP emits at 520 nm, and is excited at 488 nm
# or, by two photons, at 920 nm.
_STOKES_SHIFT, _TWO_PHOTON = 0.94, 1.77
# A full width must span this many pixels. Derived: below it a Gaussian's next pixel holds under
# 15 % of its peak, and leaves little to move back.
_FEWEST_SAMPLES = 1.2


def _length(name: str, value: Any, zero: bool = False) -> float:
    return Parameter(name, "", above_minimum=not zero).number(value)


def microscope_psf(
    shape: Sequence[int] | None = None,
    *,
    numerical_aperture: float,
    wavelength: float,
    spacing: float | Sequence[float],
    immersion_index: float | None = None,
    sample_index: float | None = None,
    depth: float = 0.0,
    kind: Literal["widefield", "confocal", "two_photon", "light_sheet"] = "widefield",
    excitation: float | None = None,
    pinhole: float = 1.0,
    sheet_thickness: float | None = None,
    z_direction: Literal["into_sample", "toward_coverslip"] = "into_sample",
) -> Array:
    """Compute a microscope's point spread function, after Gibson and Lanni (1992).

    Parameters
    ----------
    shape : sequence of int, optional
        Of the result. Default: one that holds the focus and most of its haze.
    numerical_aperture : float
        Of the objective.
    wavelength : float
        Of the emitted light. All lengths share one unit, such as microns.
    spacing : float or sequence of float
        Pixel size as (y, x) for the focal plane, or (z, y, x) for a volume.
    immersion_index : float, optional
        The refractive index in front of the objective. Default: air up to an
        aperture of 0.95, water up to 1.27, and oil above.
    sample_index : float, optional
        The sample's own refractive index. Default: that of the immersion.
    depth : float, optional
        How far below the coverslip the source lies.
    kind : {'widefield', 'confocal', 'two_photon', 'light_sheet'}, optional
        How the image was taken.
    excitation : float, optional
        The laser's wavelength. Default: 0.94 times the emitted one for a confocal,
        and 1.77 times for two photons.
    pinhole : float, optional
        A confocal pinhole's diameter, in Airy units.
    sheet_thickness : float, optional
        The full width at half maximum of a Gaussian light sheet. Default: three
        times the objective's own axial width.
    z_direction : {'into_sample', 'toward_coverslip'}, optional
        Whether the planes run ``"into_sample"`` or ``"toward_coverslip"`` as their
        index grows. It matters where the two refractive indices differ.

    Returns
    -------
    psf : ndarray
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
    given = dict(locals())
    rank = np.size(spacing if shape is None else shape)
    microscope = Microscope.of(**{k: v for k, v in given.items() if k != "shape"}, rank=rank)
    warn(filter(None, [microscope.coarse_sampling()]), 2)
    return microscope.psf(shape)


@dataclass(frozen=True)
class Microscope:
    """Checked optics. Lengths are in emitted wavelengths."""

    lens: _Lens
    steps: tuple[float, ...]
    kind: str
    laser: float
    # The pinhole's radius.
    hole: float
    sheet: float
    is_inward: bool

    @classmethod
    def of(cls, rank: int | None = None, **given: Any) -> Microscope:
        """Take the arguments of `microscope_psf`."""

        def length(name: str, default: float = math.nan, zero: bool = False) -> float:
            is_left_out = given[name] is None and not math.isnan(default)
            return default if is_left_out else _length(name, given[name], zero)

        aperture, wavelength = length("numerical_aperture"), length("wavelength")
        usual = next(index for most, index in _IMMERSIONS if aperture <= most)
        immersion, kind, spacing = length("immersion_index", usual), given["kind"], given["spacing"]
        if aperture >= immersion:
            raise ValueError(
                f"numerical_aperture={aperture:g} must be below immersion_index={immersion:g}"
            )
        Parameter("kind", "", "choice", choices=KINDS).check(kind)
        Parameter("z_direction", "", "choice", choices=DIRECTIONS).check(given["z_direction"])
        if (rank := np.size(spacing) if rank is None else rank) not in (2, 3):
            raise ValueError(f"spacing={spacing!r} and shape must give (y, x) or (z, y, x)")
        steps = np.array(check_spacing(spacing, rank)) / wavelength
        if not (steps.min() > 1e-3 and steps.max() < 300):
            raise ValueError(
                f"wavelength={wavelength:g} and spacing={spacing!r} must share one unit"
            )
        depth = length("depth", zero=True) / wavelength
        lens = _Lens(aperture, immersion, length("sample_index", immersion), depth)
        laser = _TWO_PHOTON if kind == "two_photon" else _STOKES_SHIFT
        return cls(
            lens,
            tuple(steps.tolist()),
            kind,
            length("excitation", laser * wavelength) / wavelength,
            length("pinhole", zero=True) * 0.61 / aperture,
            length("sheet_thickness", 3 * lens.axial_width * wavelength) / wavelength,
            given["z_direction"] == DIRECTIONS[0],
        )

    def coarse_sampling(self) -> str:
        """Return a caution if the pixels are too large to show the focus, and else nothing."""
        scale = self.laser / math.sqrt(2) if self.kind == "two_photon" else 1
        widths = scale * np.array([self.lens.axial_width, *[0.51 / self.lens.aperture] * 2])
        samples = widths[-len(self.steps) :] / self.steps
        if samples.min() >= _FEWEST_SAMPLES:
            return ""
        axis = "z" if len(samples) == 3 and samples.argmin() == 0 else "x and y"
        return (
            f"the sampling is too coarse for these optics: the focus is {samples.min():.2g} pixels "
            f"wide along {axis}, where 2 or more are needed, so little can be sharpened there"
        )

    def psf(self, shape: Any = None) -> Array:
        lens, steps = self.lens, np.array(self.steps)
        sizes = _sizes(
            shape,
            lens,
            steps / (self.laser if self.kind == "two_photon" else 1),
            self.kind != "widefield",
        )
        along = (np.arange(sizes[0]) - sizes[0] // 2) * steps[0] if len(steps) == 3 else np.zeros(1)
        z = lens.focus() + (along if self.is_inward else -along)
        fine = min(0.05 / lens.aperture, steps[-2:].min() / 2)
        radii = np.arange(0, np.hypot(*(sizes[-2:] / 2 + 1) * steps[-2:]) + 2 * fine, fine)
        if self.kind == "confocal":
            light = lens.intensity(z, radii, self.laser) * _through(lens, z, radii, self.hole)
        elif self.kind == "two_photon":
            light = np.square(
                lens.intensity(z - lens.focus() + lens.focus(self.laser), radii, self.laser)
            )
        else:
            light = lens.intensity(z, radii, 1)
        if self.kind == "light_sheet":
            light *= np.exp(-0.5 * np.square(along * SIGMAS_IN_FWHM / self.sheet))[:, None]
        psf = _on_pixels(light, radii, sizes[-2:], steps[-2:], 0.15 / lens.aperture).reshape(sizes)
        return (psf / psf.sum()).astype(np.float32)


@dataclass(frozen=True)
class _Lens:
    aperture: float
    immersion: float
    sample: float
    depth: float

    @property
    def axial_width(self) -> float:
        return 0.88 / (self.immersion - math.sqrt(self.immersion**2 - self.aperture**2))

    def intensity(self, z: Array, radii: Array, wavelength: float) -> Array:
        """Add up the plane waves that leave the pupil, for each of (z, radius).

        Focusing deeper by z thins the layer of immersion by z.
        """
        from scipy import special

        turns = (radii.max() * self.aperture + np.abs(z).max() + self.depth) / wavelength
        count, wave = int(min(64 + 12 * turns, 4000)), 2 * np.pi / wavelength
        sines = self.aperture * (np.arange(count) + 0.5) / count
        # Beyond the critical angle the root is imaginary, and the wave decays with depth.
        inside = self.depth * np.sqrt(self.sample**2 - sines**2 + 0j)
        phases = wave * (inside.real - np.outer(z, np.sqrt(self.immersion**2 - sines**2)))
        amplitudes = sines * np.exp(-wave * inside.imag)
        rings = amplitudes[:, None] * special.j0(wave * np.outer(sines, radii))
        return np.square(np.cos(phases) @ rings) + np.square(np.sin(phases) @ rings)

    def focus(self, wavelength: float = 1) -> float:
        """Return where the axis is brightest, which a mismatch of the indices moves."""
        if not self.depth:
            return 0.0
        z = np.linspace(-self.axial_width, 2 * self.depth + self.axial_width, 4000)
        return float(z[self.intensity(z, np.zeros(1), wavelength).argmax()])


def _sizes(shape: Any, lens: _Lens, steps: Array, is_sectioning: bool) -> Array:
    if shape is None:
        deep = len(steps) == 3 and not is_sectioning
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
