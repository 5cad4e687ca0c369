import io
import struct
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from command_line import copy, reacdiff
from pictures import rng
from PIL import Image

from napari_reacdiff._io.formats import table
from napari_reacdiff._io.reader import read_layers

STACK = rng().integers(0, 256, (3, 24, 32), np.uint16)
TAN = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 80.0, "CRVAL2": 20.0}
PLATE = {"PLTRAH": 5, "PLTRAM": 0, "PLTRAS": 0.0, "PLTDECSN": "+", "PLTDECD": 9, "PLTDECM": 0}
PLATE |= {"PLTDECS": 0.0, "XPIXELSZ": 25.0, "YPIXELSZ": 25.0, "CNPIX1": 901, "CNPIX2": 7000}
PLATE |= {f"PPO{n}": 1.7e5 * (n % 3 == 0) for n in range(1, 7)}
PLATE |= {f"AMD{axis}{n}": 67.0 * (n == 1) for axis in "XY" for n in range(1, 21)}
SKIES = {
    "plate": PLATE,
    "turned": TAN | {"CDELT1": -1e-3, "CDELT2": 2e-3, "PC1_2": 0.3, "PC2_1": -0.3},
    "matrix": TAN | {"CD1_1": -1e-3, "CD1_2": 2e-4, "CD2_2": 1e-3, "CRPIX1": 5.0, "CRPIX2": 9.0},
}


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize("sky", SKIES)
@pytest.mark.parametrize("factor", [2, 2.5])
def test_stars_stay_where_they_are_in_an_enlarged_image(sky, factor):
    fits.writeto("in.fits", STACK[0], fits.Header(SKIES[sky]))
    assert (
        "rely"
        not in reacdiff("run", "upscale", "in.fits", "-o", "out.fits", "--factor", factor).out
    )
    before, after = (WCS(fits.getheader(name)) for name in ("in.fits", "out.fits"))
    found = after.pixel_to_world_values(20 * factor, 10 * factor)
    assert found == pytest.approx(tuple(map(float, before.pixel_to_world_values(20, 10))), abs=1e-7)


def test_coordinates_that_cannot_follow_get_a_note():
    fits.writeto("in.fits", STACK[0], fits.Header(SKIES["matrix"] | {"CPDIS1": "LOOKUP"}))
    assert "do not rely" in reacdiff("run", "upscale", "in.fits", "-o", "out.fits").out


@pytest.mark.usefixtures("_size")
@pytest.mark.parametrize("series", [0, 1])
@pytest.mark.parametrize("name", ["out.fits", "out.fits.gz"])
def test_checksums_verify(series, name):
    fits.HDUList([fits.PrimaryHDU(STACK), fits.ImageHDU(STACK[0])]).writeto(
        "in.fits", checksum=True
    )
    copy("in.fits", name, "--series", series)
    with fits.open(name) as units:
        units.verify("exception")
        assert [(u.verify_checksum(), u.verify_datasum()) for u in units] == [(1, 1)] * 2


def test_a_list_of_wavelengths_is_no_layer_and_not_the_default():
    fits.HDUList([fits.PrimaryHDU(np.arange(3.0)), fits.ImageHDU(STACK)]).writeto("in.fits")
    assert [data.shape for data, *_ in read_layers("in.fits")] == [STACK.shape]
    assert table.read(Path("in.fits")).data.shape == STACK.shape


def patch(name, offset, stored):
    with Path(name).open("r+b") as file:
        file.seek(offset)
        file.write(stored)


@pytest.mark.parametrize("flags", [0, 1, None])
def test_bytes_are_signed_or_not_as_the_file_says(flags):
    values = (STACK - 128.0 * (flags == 1)).astype("i2")
    with mrcfile.new("in.rec", values.astype("i1")) as file:
        file.header.dmin, file.header.dmax = values.min(), values.max()
    if flags is not None:
        patch("in.rec", 152, struct.pack("<ii", 1146047817, flags))
    copy("in.rec", "out.mrc")
    assert np.array_equal(mrcfile.read("out.mrc"), values)


@pytest.mark.parametrize("labels", [0, 8])
@pytest.mark.parametrize("extended", [b"", bytes(range(12))])
def test_a_tilt_series_stays_valid_and_keeps_its_angles(labels, extended, here):
    with mrcfile.new("in.st", STACK) as file:
        file.set_image_stack()
        file.set_extended_header(np.frombuffer(extended, "V1"))
        file.header.exttyp = b"SERI" * bool(extended)
        for number in range(labels):
            file.add_label(f"step {number}")
    patch("in.st", 128, layout := struct.pack("<hh", 4, 1))
    copy("in.st", "once.st")
    reacdiff("run", "susan", "once.st", "-o", "out.st")
    assert mrcfile.validate("out.st", report := io.StringIO()), report.getvalue()
    stored, picture = (here / "out.st").read_bytes(), table.read(here / "out.st")
    assert (stored[128:132], stored[1024:].startswith(extended)) == (layout, True)
    assert (picture.axes, picture.recipe["filter"], b"grain" in stored) == ("QYX", "susan", False)


@pytest.mark.parametrize("name", ["emd_1.map.gz", "a.mrc.bz2", "a.ccp4"])
def test_other_names_for_a_map(name, here):
    mrcfile.write(name, STACK, voxel_size=2)
    picture = table.read(here / name)
    assert (np.array_equal(picture.data, STACK), picture.steps["X"]) == (True, (2, "Å"))


@pytest.mark.parametrize("before", [0, 1.06])
def test_a_size_that_other_software_has_corrected_outranks_the_stamp(before, here):
    mrcfile.write("in.mrc", STACK, voxel_size=before)
    copy("in.mrc", "out.mrc")
    with mrcfile.open("out.mrc", "r+") as file:
        file.voxel_size = 1.048
    assert table.read(here / "out.mrc").steps == dict.fromkeys("ZYX", (1.048, "Å"))


@pytest.mark.usefixtures("_size")
def test_colours_become_planes_in_fits(here):
    Image.fromarray(colours := np.dstack(STACK).astype("u1")).save("in.png")
    copy("in.png", "out.fits")
    assert np.array_equal(fits.getdata("out.fits"), STACK)
    copy("out.fits", "back.png")
    assert np.array_equal(table.read(here / "back.png").data, colours)


def test_a_catalogue_is_not_replaced_by_an_image():
    fits.writeto("in.fits", STACK)
    fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.0])]).writeto("stars.fits")
    assert "a table" in copy("in.fits", "stars.fits", "--overwrite", expect=1).err
    fits.CompImageHDU(STACK).writeto("packed.fits")
    copy("in.fits", "packed.fits", "--overwrite")
