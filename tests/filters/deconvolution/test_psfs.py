"""Point spread functions from optics and from beads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pictures import rng, spread
from scipy import ndimage, signal, special

import napari_reacdiff as rd
from benchmarks.star_fields import draw_star, star_field, strike
from napari_reacdiff._analysis.profile import full_width_at_half_maximum

LENS = {"numerical_aperture": 1.4, "wavelength": 0.52, "immersion_index": 1.515}


def width(psf, axis, step=1):
    line = psf[tuple(slice(None) if a == axis else n // 2 for a, n in enumerate(psf.shape))]
    return full_width_at_half_maximum(step * np.arange(len(line)), line)


def test_the_focal_plane_is_airys_pattern():
    psf = rd.microscope_psf((81, 81), spacing=0.02, **LENS)
    v = 2 * np.pi * 1.4 / 0.52 * 0.02 * np.hypot(*np.indices(psf.shape) - 40) + 1e-9
    assert_allclose(psf / psf.max(), (2 * special.j1(v) / v) ** 2, atol=1e-3)


@pytest.mark.parametrize(("aperture", "index"), [(0.5, 1.0), (1.2, 1.333), (1.4, 1.515)])
def test_the_axial_width_is_the_published_one(aperture, index):
    """The formula is that of Wilhelm et al., in Zeiss's Confocal Laser Scanning Microscopy."""
    expected = 0.88 * 0.52 / (index - np.sqrt(index**2 - aperture**2))
    lens = LENS | {"numerical_aperture": aperture, "immersion_index": index}
    psf = rd.microscope_psf((101, 5, 5), spacing=(expected / 20, 0.02, 0.02), **lens)
    assert width(psf, 0, expected / 20) == pytest.approx(expected, rel=0.06)


def test_a_confocal_is_sharper_and_sections():
    options = {"spacing": (0.05, 0.02, 0.02), "excitation": 0.52, **LENS}
    wide, closed, open_ = (
        rd.microscope_psf((61, 81, 81), kind=kind, pinhole=hole, **options)
        for kind, hole in (("widefield", 1), ("confocal", 0), ("confocal", 1))
    )
    assert width(closed, 2) / width(wide, 2) == pytest.approx(0.72, abs=0.02)
    assert width(closed, 2) < width(open_, 2) < width(wide, 2)
    assert open_[10].sum() / open_[30].sum() < 0.2 * wide[10].sum() / wide[30].sum()


def test_a_mismatch_stretches_the_focus_and_leaves_it_centred():
    options = {"spacing": (0.1, 0.05, 0.05), **LENS}
    matched, deep = (rd.microscope_psf(sample_index=1.4, depth=d, **options) for d in (0, 10))
    assert deep.argmax() == deep.size // 2
    assert width(deep, 0) > 1.2 * width(matched, 0)


@pytest.mark.parametrize(
    "wrong", [{"numerical_aperture": 1.6}, {"wavelength": 520}, {"kind": "sted"}, {"depth": -1}]
)
def test_wrong_optics_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        rd.microscope_psf(spacing=(0.1, 0.1), **LENS | wrong)


@pytest.mark.parametrize("fwhm", [2.0, 4.0])
def test_stars_among_hits_pairs_and_saturated_ones(fwhm):
    sky = strike(rng(1), star_field(rng(), 400, fwhm, 80)[0], 40)
    for y, x, flux in ((50, 50, 3e6), (300, 80, 3e6), (200, 200, 9e4), (203, 205, 9e4)):
        draw_star(sky, y, x, flux, fwhm)
    psf = rd.measure_psf(sky.clip(max=30_000))
    assert psf.sum() == pytest.approx(1)
    assert_allclose(ndimage.center_of_mass(psf), np.floor_divide(psf.shape, 2), atol=0.05)
    assert_allclose([2.355 * spread(psf, axis) for axis in (0, 1)], fwhm, rtol=0.08)


def test_widefield_beads():
    psf, beads = rd.microscope_psf(spacing=(0.15, 0.07, 0.07), **LENS), np.zeros((40, 128, 128))
    beads[[18, 20, 22], [30, 90, 60], [30, 40, 100]] = 3e6
    image = rng().poisson(100 + signal.fftconvolve(ndimage.shift(beads, 0.1), psf, "same").clip(0))
    found = rd.measure_psf(image)
    assert_allclose(
        [width(found, a) for a in range(3)], [width(psf, a) for a in range(3)], rtol=0.08
    )


def test_deconvolve_measures_the_psf_if_it_gets_none():
    sky = star_field(rng(), 200, 3.5, 25)[0]
    assert rd.deconvolve(sky, method="richardson_lucy", num_iter=20).max() > 2 * sky.max()


@pytest.mark.parametrize("image", [np.ones((50, 50)), rng().random((50, 50)), np.ones((0, 4))])
def test_no_beads_is_an_error(image):
    with pytest.raises(ValueError, match="image"):
        rd.measure_psf(image)


DEEP = {"numerical_aperture": 1.3, "wavelength": 0.52, "spacing": (0.1, 0.05, 0.05)}


def test_planes_run_into_the_sample_unless_told_otherwise():
    optics = DEEP | {"sample_index": 1.34, "depth": 8}
    axis = rd.microscope_psf((61, 9, 9), **optics)[:, 4, 4]
    # Steep rays are bent most, and meet nearer the coverslip than the others.
    sines = 1.3 * (np.arange(999) + 0.5) / 999
    z = np.arange(6, 16, 0.01)
    paths = 8 * np.sqrt(1.34**2 - sines**2) - np.outer(z, np.sqrt(1.515**2 - sines**2))
    model = np.abs(np.exp(2j * np.pi / 0.52 * paths) @ sines) ** 2
    assert np.corrcoef(axis, model[model.argmax() + 10 * np.arange(-30, 31)])[0, 1] > 0.995
    other = rd.microscope_psf((61, 9, 9), **optics, z_direction="toward_coverslip")
    np.testing.assert_allclose(other[::-1, 4, 4], axis, rtol=1e-5)


def test_light_beyond_the_critical_angle_fades_with_depth():
    optics = DEEP | {"numerical_aperture": 1.45, "sample_index": 1.33}
    at, near, far = (rd.microscope_psf((9, 9, 9), **optics, depth=d) for d in (0, 1e-4, 1))
    assert np.abs(near - at).max() < 0.002 * at.max() < 0.1 * np.abs(far - at).max()


def test_two_photons_give_the_square_of_the_lasers_focus():
    fine = {"numerical_aperture": 1.0, "spacing": (0.3, 0.03, 0.03)}
    psf = rd.microscope_psf((15, 31, 31), **fine, wavelength=0.5, kind="two_photon", excitation=0.9)
    square = rd.microscope_psf((15, 31, 31), **fine, wavelength=0.9) ** 2
    np.testing.assert_allclose(psf / psf.max(), square / square.max(), atol=0.01)


def test_a_light_sheet_halves_the_light_at_its_edges():
    sheet = rd.microscope_psf((11, 9, 9), **DEEP, kind="light_sheet", sheet_thickness=0.6)
    ratios = (sheet / rd.microscope_psf((11, 9, 9), **DEEP))[:, 4, 4]
    assert ratios[[2, 8]] / ratios[5] == pytest.approx(0.5, rel=1e-3)


def test_stars_are_measured_among_more_galaxies_unless_others_are_picked():
    y, x = np.indices((300, 300))
    places = np.argwhere(np.ones((5, 5))) * 55 + 40
    widths = np.r_[[2.5] * 5, np.linspace(3.4, 5, 20)]
    spots = zip(places, widths, strict=True)
    sky = sum(3000 * 0.5 ** (4 * ((y - a) ** 2 + (x - b) ** 2) / w**2) for (a, b), w in spots)
    frames = rng().poisson(100 + np.stack([0 * sky, sky], 1))
    psf, used = rd.measure_psf(frames, axes=(0, 2), return_objects=True)
    assert np.sqrt(0.883 / psf.max()) == pytest.approx(2.5, rel=0.05)
    assert {tuple(place) for place in used} <= {(a, 1, b) for a, b in places[:5]}
    psf = rd.measure_psf(frames, axes=(0, 2), objects=[[261.4, 1, 259]])
    assert np.sqrt(0.883 / psf.max()) == pytest.approx(5, rel=0.05)
    with pytest.raises(ValueError, match="inside the image"):
        rd.measure_psf(frames, axes=(0, 2), objects=[[400, 1, 3]])
