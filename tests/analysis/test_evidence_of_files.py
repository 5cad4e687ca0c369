"""The evidence follows the noise, the variance and the units that an image comes with."""

import re

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng

import napari_reacdiff as rd

DENOISE = rd.Recipe("denoise")


def test_the_noisiest_limit_is_that_of_the_noisiest_corner():
    std = np.full((512, 512), 4.0)
    std[:230, :230], std[-230:, -230:] = 1, 16
    found = rd.assess(rng().normal(100, std).astype("f4"), DENOISE)
    assert found.detection_limit(3, noisiest=True) / found.detection_limit(3) == pytest.approx(
        4, 0.35
    )


@pytest.mark.parametrize("unit", [0.01, 100])
def test_a_loss_is_weighed_against_the_root_of_the_variance(unit):
    image = rng().normal(0, unit, (64, 64))
    image[30:33, 30:33] += 20 * unit
    variance = np.full(image.shape, unit**2)
    assert rd.assess(image, DENOISE, variance=variance).sound
    wide = rd.Recipe("deconvolve", {"fwhm": 10, "method": "richardson_lucy", "num_iter": 3})
    assert rd.assess(image + 10 * unit, wide, variance=variance).lost[31, 31]


def test_denoising_takes_the_root_of_the_variance_for_the_noise():
    std = np.repeat([2.0, 8.0], 48)
    image = rng().normal(100, std, (64, 96))
    result = rd.denoise(image, variance=std**2)
    assert_allclose(
        [(image - result)[:, part].std() for part in np.s_[:40, 56:]], [2, 8], rtol=0.05
    )
    # A patch of four deviations is kept where the noise is strong, too.
    image[30:34, 70:74] += 32
    kept = rd.denoise(image, variance=std**2)[30:34, 70:74].mean() - 100
    assert kept == pytest.approx(image[30:34, 70:74].mean() - 100, rel=0.2)


@pytest.mark.parametrize("unit", [0.01, 100])
def test_an_outlier_is_weighed_against_the_root_of_the_variance(unit):
    image = rng().normal(0, unit, (48, 48))
    image[10, 10] = image[30, 30] = 12 * unit
    variance = np.full(image.shape, unit**2)
    variance[30, 30] *= 16
    changed = rd.remove_outliers(image, variance=variance) != image
    assert np.argwhere(changed).tolist() == [[10, 10]]


def test_the_places_that_each_step_has_lost_are_all_marked():
    image = rng().normal(100, 1, (96, 96))
    image[20:23, 20:23] += 100
    image[70:73, 70:73] -= 100
    steps = [rd.Recipe("grain_filter", {"area": 20, "polarity": p}) for p in ("bright", "dark")]
    for listed, expected in ((steps[:1], [1, 0]), (steps[1:], [0, 1]), (steps, [1, 1])):
        lost = rd.assess(image, rd.Pipeline(listed)).lost
        assert_array_equal(lost[[21, 71], [21, 71]], expected)


@pytest.mark.parametrize(
    ("degrees", "width"), [(0.25 / 3600, "1 arcsec"), (14 / 3600, "56 arcsec"), (0.01, "0.04 deg")]
)
def test_widths_on_the_sky_are_in_arcseconds_up_to_a_minute(tmp_path, degrees, width):
    header = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -degrees, "CDELT2": degrees}
    fits.writeto(tmp_path / "a.fits", rng().normal(100, 5, (48, 48)), fits.Header(header))
    found = rd.assess(rd.read(tmp_path / "a.fits"), rd.Recipe("linear_diffusion"))
    assert re.search(rf" {width} \(4 pixels\)", str(found))
