"""FITS files with several chips, errors and flags."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from command_line import reacdiff
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng

import napari_reacdiff as rd
from napari_reacdiff._io.core import large

HITS, BAD = np.s_[5::31, 7::23], np.s_[60, 60:64]


def write_chips(telescope="HST"):
    units = [fits.PrimaryHDU(header=fits.Header({"TELESCOP": telescope}))]
    for chip in (1, 2):
        science, flags = rng(chip).poisson(100, (128, 128)).astype("f4"), np.zeros((128, 128), "i2")
        errors = np.sqrt(science)
        science[HITS] += 3000
        science[BAD], flags[BAD] = -5000, 1
        parts = {"SCI": science, "ERR": errors, "DQ": flags, "BARSHADOW": errors}
        units += [fits.ImageHDU(data, name=name, ver=chip) for name, data in parts.items()]
    fits.HDUList(units).writeto("in.fits")


@pytest.mark.parametrize(("telescope", "bit"), [("HST", 4096), ("JWST", 16), ("other", 2)])
def test_every_chip_is_restored_into_one_file(telescope, bit):
    write_chips(telescope)
    for _ in range(2):
        reacdiff("restore", "in.fits", "-o", "out/", "--overwrite")
    assert [path.name for path in Path("out").iterdir()] == ["in.fits"]
    with fits.open("in.fits") as raw, fits.open("out/in.fits") as made:
        for chip in (1, 2):
            science, flags = made["SCI", chip].data.copy(), made["DQ", chip].data
            assert (science[BAD] == -5000).all()
            science[BAD] = 100
            assert np.abs(science - 100).max() < 10
            assert (flags[HITS] == bit).all()
            assert (flags[BAD] == 1).all()
            assert "raw data" in str(made["SCI", chip].header["COMMENT"])
            for name in ("ERR", "BARSHADOW"):
                assert_array_equal(made[name, chip].data, raw[name, chip].data)


def test_a_recipe_takes_every_chip_and_never_the_errors():
    write_chips()
    for output in ("one.fits", "apart/"):
        reacdiff("run", "disk-median", "in.fits", "--series", "all", "-o", output)
    assert len(list(Path("apart").iterdir())) == 2
    with fits.open("in.fits") as raw, fits.open("one.fits") as made:
        changed = [
            a.name for a, b in zip(raw, made, strict=True) if not np.array_equal(a.data, b.data)
        ]
    assert changed == ["SCI", "SCI"]


def test_a_lazy_file_gives_its_variance():
    write_chips()
    with large.all_lazy():
        picture = rd.read("in.fits")
    assert_allclose(picture.variance, fits.getdata("in.fits", "ERR") ** 2.0, rtol=1e-6)


def test_a_spectral_axis_holds_channels():
    fits.writeto("a.fits", np.ones((5, 6, 7)), fits.Header({"CTYPE3": "AWAV"}))
    assert rd.read("a.fits").axes == "CYX"
