"""Keywords and extensions that change what a FITS image's numbers and axes mean."""

import numpy as np
import pytest
from astropy import nddata
from astropy.io import fits
from astropy.wcs import WCS
from command_line import reacdiff
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng

import napari_reacdiff as rd

PLANE = rng().normal(100, 3, (6, 8)).astype("f4")
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRPIX1": 3.0, "CRPIX2": 2.0}


def write(data=PLANE, header=(), **others):
    units = [fits.ImageHDU(pixels, name=name) for name, pixels in others.items()]
    fits.HDUList([fits.PrimaryHDU(data, fits.Header(dict(header))), *units]).writeto("in.fits")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ERR", 2),
        ("ERROR", 2),
        ("UNCERT", 2),
        ("VAR", 4),
        ("VARIANCE", 4),
        ("STAT", 4),
        ("IVAR", 0.25),
    ],
)
def test_each_kind_of_error_becomes_a_variance(name, value):
    errors, expected = np.full(PLANE.shape, value, "f4"), np.full(PLANE.shape, 4.0)
    errors[0, 0], expected[0, 0] = 0, np.nan
    write(**{name: errors})
    assert_array_equal(rd.read("in.fits").variance, expected)


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (nddata.StdDevUncertainty, 2),
        (nddata.VarianceUncertainty, 4),
        (nddata.InverseVariance, 0.25),
    ],
)
def test_astropy_says_which_kind_its_uncertainty_is(kind, value):
    errors = kind(np.full(PLANE.shape, float(value)))
    nddata.CCDData(PLANE, uncertainty=errors, unit="adu").write("in.fits")
    assert_array_equal(rd.read("in.fits").variance, np.full(PLANE.shape, 4.0))


def test_empty_errors_are_no_variance():
    write(ERR=0 * PLANE)
    assert rd.read("in.fits").variance is None


def test_each_chip_has_the_errors_of_its_own_version():
    parts = [("SCI", 1, 0), ("SCI", 2, 0), ("ERR", 2, 3), ("ERR", 1, 2)]
    units = [fits.ImageHDU(0 * PLANE + v, name=name, ver=ver) for name, ver, v in parts]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("in.fits")
    assert [rd.read("in.fits", chip).variance.mean() for chip in (0, 1)] == [4, 9]


@pytest.mark.parametrize(("telescope", "is_kept"), [("JWST", False), ("HST", True)])
def test_only_the_lowest_flag_of_jwst_rules_a_pixel_out(telescope, is_kept):
    image, flags = rng().normal(100, 3, (64, 64)).astype("f4"), np.zeros((64, 64), "i2")
    flags[10, 10], flags[40, 40] = 1, 4
    write(image, {"TELESCOP": telescope}, DQ=flags)
    reacdiff("restore", "in.fits", "-o", "out.fits")
    same = fits.getdata("out.fits") == image
    assert (same[10, 10], same[40, 40], same[20, 20]) == (True, is_kept, False)


@pytest.mark.parametrize(
    ("kind", "axes"),
    [
        ("TIME", "TYX"),
        ("UTC", "TYX"),
        ("STOKES", "CYX"),
        ("FREQ-LSR", "CYX"),
        ("RGB", "SYX"),
        ("", "ZYX"),
    ],
)
def test_the_third_axis_is_what_its_type_says(kind, axes):
    write(np.stack([PLANE] * 3), {"CTYPE3": kind})
    assert rd.read("in.fits").axes == axes


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        (SKY | {"CDELT1": -0.5, "CDELT2": 1.0}, "deg"),
        (SKY | {"CD1_1": -0.3, "CD2_1": 0.4, "CD1_2": 0.8, "CD2_2": 0.6}, "deg"),
        (
            SKY
            | {
                "CDELT1": 0.5,
                "CDELT2": 0.5,
                "PC1_1": 0.6,
                "PC2_1": 0.8,
                "PC1_2": -1.6,
                "PC2_2": 1.2,
            },
            "deg",
        ),
        (SKY | {"CDELT1": 0.5, "CDELT2": 1.0, "CUNIT1": "arcsec", "CUNIT2": "arcsec"}, "arcsec"),
        ({"CDELT1": 0.5, "CDELT2": 1.0}, ""),
    ],
)
def test_the_pixel_size_comes_from_any_form_of_the_matrix(header, unit):
    write(header=header)
    assert rd.read("in.fits").steps == {
        "X": (pytest.approx(0.5), unit),
        "Y": (pytest.approx(1), unit),
    }


@pytest.mark.parametrize(
    "steps",
    [
        ["disk_median", "upscale"],
        (["upscale", "disk_median"]),
        (["upscale", "upscale"]),
    ],
    ids="-".join,
)
def test_the_sky_stays_in_place_through_a_pipeline_that_enlarges(here, steps):
    write(header=SKY | {"CDELT1": -0.01, "CDELT2": 0.01, "CRVAL1": 30.0, "CRVAL2": 40.0})
    (here / "steps.json").write_text(rd.Pipeline(map(rd.Recipe, steps)).to_json())
    reacdiff("run", "--recipe", "steps.json", "in.fits", "-o", "out.fits")
    old, new = (WCS(fits.getheader(name)) for name in ("in.fits", "out.fits"))
    place = np.array([[5.0, 4.0]])
    finer = place * 2 ** steps.count("upscale")
    assert_allclose(new.all_pix2world(finer, 0), old.all_pix2world(place, 0), rtol=1e-9)


def test_distortion_and_the_detectors_own_pixels_follow_an_enlargement():
    sip = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "CDELT1": -0.01, "CDELT2": 0.01}
    sip |= {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 0.02, "B_1_1": -0.03}
    write(header=SKY | sip | {"LTV1": -10.0, "LTM1_1": 0.5})
    reacdiff("run", "upscale", "in.fits", "-o", "out.fits")
    old, new = (fits.getheader(name) for name in ("in.fits", "out.fits"))
    assert_allclose(
        WCS(new).all_pix2world([[14, 10]], 0), WCS(old).all_pix2world([[7, 5]], 0), 1e-9
    )
    # The detector's column 30 was the fifth of the image, and is now the ninth.
    assert [30 * each["LTM1_1"] + each["LTV1"] for each in (old, new)] == [5, 9]


@pytest.mark.parametrize(("used", "bit"), [(0b1011, 4), (255, 0)])
def test_a_corrected_pixel_gets_a_bit_that_no_other_has(used, bit):
    image, flags = rng().normal(100, 3, (64, 64)).astype("f4"), np.zeros((64, 64), "u1")
    image[30, 30], flags[5, 5] = 5000, used
    write(image, DQ=flags)
    reacdiff("restore", "in.fits", "-o", "out.fits")
    assert fits.getdata("out.fits")[30, 30] < 110
    flags[30, 30] = bit
    assert_array_equal(fits.getdata("out.fits", "DQ"), flags)
