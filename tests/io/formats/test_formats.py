"""Files are made, and results read back, by each format's own library."""

import gzip
import struct
import sys

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS
from command_line import copy, reacdiff
from pictures import rng
from PIL import Image

import napari_reacdiff as rd
from napari_reacdiff._io.formats import table
from napari_reacdiff._io.reader import get_reader

STACK = rng().integers(0, 30000, (5, 24, 32), np.uint16)
PLANE = STACK[0]
SUFFIXES = [".tif", ".ome.tif", ".ome.zarr", ".fits", ".nii", ".nii.gz", ".mrc", ".npy"]


@pytest.fixture(autouse=True)
def _stack_file(here):
    metadata = {"axes": "ZYX", "spacing": 2.0, "unit": "um"}
    tifffile.imwrite("in.tif", STACK, imagej=True, resolution=(4, 2), metadata=metadata)


@pytest.mark.usefixtures("_size")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_pixels_calibration_and_recipe_come_through(here, suffix):
    middle = here / f"Résultat final{suffix.upper()}"
    copy("in.tif", middle)
    reacdiff("run", "perona-malik", middle, "-o", f"out{suffix}", "--3d")
    copy(f"out{suffix}", "back.npy")
    copy("back.npy", "back.tif")
    with tifffile.TiffFile("back.tif") as file:
        expected = rd.perona_malik(STACK, axes=(0, 1, 2), spacing=(2, 0.5, 0.25))
        np.testing.assert_allclose(file.asarray(), expected, rtol=1e-5)
        unit = {"um": 1, "angstrom": 1e4}[file.imagej_metadata["unit"]]
        assert file.imagej_metadata["spacing"] == pytest.approx(2 * unit)
        assert file.pages[0].resolution == pytest.approx((4 / unit, 2 / unit))
    recipe = table.read(here / f"out{suffix}").recipe
    assert (recipe["filter"], recipe["axes"]) == ("perona_malik", [-3, -2, -1])


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".png"])
@pytest.mark.parametrize("dtype", ["?", "i1", "u1", ">i2", "u2", "i4", "u4", "i8", "f2", "f8"])
def test_every_dtype_keeps_its_values_or_is_refused(here, suffix, dtype):
    np.save("in.npy", image := (PLANE % 100).astype(dtype))
    refused = (suffix == ".png" and dtype not in ("?", "u1", "u2")) or (
        suffix == ".ome.tif" and dtype in ("i8", "f2")
    )
    ran = copy("in.npy", f"out{suffix}", expect=int(refused))
    if refused:
        assert "cannot hold" in ran.err
    else:
        assert np.array_equal(table.read(here / f"out{suffix}").data, image)


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".ome.zarr", ".fits", ".nii", ".npy"])
@pytest.mark.parametrize("shape", [(24, 32, 3), (24, 32, 4)])
def test_colours_stay_channels(here, suffix, shape):
    Image.fromarray(image := rng().integers(0, 255, shape, np.uint8)).save("in.png")
    copy("in.png", f"middle{suffix}")
    reacdiff("run", "disk-median", f"middle{suffix}", "-o", "out.png")
    image[..., :3] = rd.disk_median(image[..., :3], channel_axis=-1)
    assert np.array_equal(np.array(Image.open("out.png")), image)


@pytest.mark.usefixtures("_size")
@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"ome": True}, {"ome": True, "bigtiff": True, "compression": 8}]
)
def test_a_hyperstack_keeps_its_axes_and_mixes_no_time_points(options):
    image = rng().integers(0, 999, (2, 4, 3, 16, 16), np.uint16)
    tifffile.imwrite("h.tif", image, photometric=1, metadata={"axes": "TZCYX"}, **options)
    assert "--spacing" in reacdiff("run", "perona-malik", "h.tif", "-o", "o.tif", "--3d").out
    with tifffile.TiffFile("o.tif") as file:
        assert file.series[0].axes == "TZCYX"
        expected = rd.perona_malik(image, axes=(1, 3, 4), channel_axis=2)
        np.testing.assert_allclose(file.asarray(), expected, rtol=1e-5)


def test_pictures_are_filtered_as_what_they_show(here):
    indices, colours = (PLANE % 256).astype("u1"), rng().integers(0, 256, (256, 3), np.uint8)
    tifffile.imwrite("palette.tif", indices, colormap=colours.T.astype("u2") * 257)
    tifffile.imwrite("white.tif", indices, photometric="miniswhite")
    picture = Image.fromarray(indices)
    picture.putpalette(colours.tobytes())
    picture.save("palette.png")
    picture.convert("RGB").save("photo.JPG")
    for name, shown in {
        "palette.tif": colours[indices],
        "palette.png": colours[indices],
        "white.tif": 255 - indices,
        "photo.JPG": np.array(Image.open("photo.JPG")),
    }.items():
        assert np.array_equal(table.read(here / name).data, shown)


def test_deep_colour_png_stays_deep(here):
    image = np.dstack(STACK[:3]).copy()
    (here / "in.png").write_bytes(imagecodecs.png_encode(image))
    copy("in.png", "out.png")
    assert np.array_equal(imagecodecs.png_decode((here / "out.png").read_bytes()), image)


def test_ome_zarr_follows_its_specification():
    copy("in.tif", "out.ome.zarr")
    group = zarr.open("out.ome.zarr", mode="r")
    (pyramid,) = group.attrs["multiscales"]
    assert pyramid["axes"] == [{"name": a, "type": "space", "unit": "micrometer"} for a in "zyx"]
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [2, 0.5, 0.25]
    assert np.array_equal(group["0"][:], STACK)


@pytest.mark.usefixtures("_size")
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_keeps_its_header_wcs_and_other_extensions(kind):
    sky = WCS(naxis=2)
    sky.wcs.ctype, sky.wcs.crval = ["RA---TAN", "DEC--TAN"], [80, 20]
    sky.wcs.cdelt, sky.wcs.crpix = [-1e-3, 1e-3], [7, 9]
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    units = [fits.PrimaryHDU(), kind(PLANE, sky.to_header(), name="SCI"), fits.ImageHDU(STACK)]
    units[1].header["OBSERVER"] = "nobody"
    fits.HDUList([*units, table]).writeto("in.fits")
    assert "--series" in reacdiff("run", "upscale", "in.fits", "-o", "out.fits").out
    with fits.open("out.fits", memmap=False) as out:
        np.testing.assert_allclose(out["SCI"].data, rd.upscale(PLANE), rtol=1e-5)
        assert out["SCI"].header["OBSERVER"] == "nobody"
        assert "upscale" in str(out["SCI"].header["HISTORY"])
        found = WCS(out["SCI"].header).pixel_to_world_values(20, 12)
        np.testing.assert_allclose(found, sky.pixel_to_world_values(10, 6), atol=1e-9)
        assert np.array_equal(out[2].data, STACK)
        assert out[3].data["flux"].tolist() == [1, 2]


def test_nifti_keeps_its_affine_and_applies_its_scaling():
    affine = np.array([[0, -2.0, 0, 5], [1, 0, 0, -7], [0, 0, 3, 9], [0, 0, 0, 1]])
    image = nibabel.Nifti1Image(np.stack([STACK.T, STACK.T // 2], -1).astype("i2"), affine)
    image.header.set_slope_inter(0.5, -10)
    image.to_filename("in.nii.gz")
    reacdiff("run", "linear-diffusion", "in.nii.gz", "-o", "out.nii.gz", "--3d")
    out, values = nibabel.load("out.nii.gz"), nibabel.load("in.nii.gz").get_fdata()
    assert np.array_equal(out.affine, affine)
    expected = rd.linear_diffusion(values, axes=(0, 1, 2), spacing=(1, 2, 3))
    np.testing.assert_allclose(out.get_fdata(), expected, rtol=1e-5)


def test_mrc_keeps_its_cell_and_is_valid():
    with mrcfile.new("in.mrc", STACK.astype("f4")) as file:
        file.voxel_size, file.header.origin = (1, 2, 3), (4, 5, 6)
    reacdiff("run", "perona-malik", "in.mrc", "-o", "out.mrc")
    assert mrcfile.validate("out.mrc")
    with mrcfile.open("out.mrc") as file:
        assert (file.voxel_size.item(), file.header.origin.item()) == ((1, 2, 3), (4, 5, 6))
        assert np.array_equal(file.data, rd.perona_malik(STACK, spacing=(2, 1)))


@pytest.mark.parametrize("suffix", [".fits", ".nii.gz", ".mrc", ".tif"])
def test_napari_gets_the_calibration(suffix):
    copy("in.tif", name := f"out{suffix}")
    ((pixels, options, _),) = get_reader(name)(name)
    assert np.array_equal(pixels, STACK)
    assert np.divide(options["scale"], options["scale"][-1]).tolist() == [8, 2, 1]
    assert "pixel" not in options["units"]


@pytest.mark.parametrize("suffix", [".tif", ".fits", ".nii", ".nii.gz", ".mrc", ".npy", ".png"])
@pytest.mark.parametrize("kept", [0, 0.01, 0.5])
def test_a_truncated_file_gets_one_line(here, suffix, kept):
    np.save("plane.npy", rng().integers(0, 60000, (128, 128), np.uint16))
    copy("plane.npy", path := here / f"cut{suffix}")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    (line,) = copy(path, "out.tif", expect=1).err.splitlines()
    assert path.name in line
    assert "truncated" in line
    assert not (here / "out.tif").exists()


def test_a_header_that_claims_too_much_is_refused(here):
    copy("in.tif", "big.nii")
    stored = bytearray((here / "big.nii").read_bytes())
    stored[42:48] = struct.pack("<3h", 30000, 30000, 30000)
    (here / "big.nii.gz").write_bytes(gzip.compress(stored))
    assert "size limit" in copy("big.nii.gz", "out.tif", expect=1).err


def test_a_missing_library_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "nibabel", None)
    assert "pip install" in copy("in.tif", "out.nii", expect=1).err


def test_a_lone_nifti_slice_keeps_its_thickness():
    image = nibabel.Nifti1Image(PLANE.T, None)
    image.set_qform(affine := np.diag([2.0, 3, 4, 1]), "scanner")
    image.to_filename("in.nii")
    copy("in.nii", "out.nii")
    assert np.array_equal(nibabel.load("out.nii").affine, affine)


@pytest.mark.parametrize("kind", [2, 3, 5, 6])
@pytest.mark.parametrize("top", [255, 4095, 65535])
def test_netpbm_gives_the_stored_numbers(kind, top, here):
    pixels = (np.dstack(STACK[:3]) if kind in (3, 6) else PLANE) % top
    pixels = pixels.astype(">u2" if top > 255 else "u1")
    body = pixels.tobytes() if kind > 4 else " ".join(map(str, pixels.flat)).encode()
    (here / "in.ppm").write_bytes(b"P%d\n# a camera\n32 24\n%d\n" % (kind, top) + body)
    found = table.read(here / "in.ppm").data
    assert (found.itemsize, np.array_equal(found, pixels)) == (pixels.itemsize, True)


@pytest.mark.parametrize("name", ["in.gif", "in.png", "in.webp"])
@pytest.mark.parametrize(("delays", "step"), [([50, 50, 900], (50, "ms")), ([50, 200, 50], None)])
def test_an_animation_has_a_time_step_only_if_it_is_even(name, delays, step, here):
    first, *rest = (Image.fromarray(plane.astype("u1")) for plane in STACK[:3])
    first.save(name, save_all=True, append_images=rest, duration=delays)
    assert table.read(here / name).steps.get("T") == step
