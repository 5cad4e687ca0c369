"""Outputs say what the user and the file have said about the axes, and no more."""

from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from command_line import copy, reacdiff
from pictures import rng

import napari_reacdiff as rd
from napari_reacdiff._io.formats import table

STACK = rng().integers(0, 999, (5, 16, 20), np.uint16)


def zarr_axes(name):
    group = zarr.open(name)
    names = [axis["name"] for axis in group.attrs["multiscales"][0]["axes"]]
    return dict(zip(names, group["0"].shape, strict=True))


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--channel-axis 0", {"c": 5, "y": 16, "x": 20}),
        ("--channel-axis 2", {"c": 20, "y": 5, "x": 16}),
        ("--3d", {"z": 5, "y": 16, "x": 20}),
    ],
)
def test_named_axes_are_written(flags, expected):
    np.save("in.npy", STACK)
    assert "must name" not in copy("in.npy", "out.ome.zarr", *flags.split()).out
    assert zarr_axes("out.ome.zarr") == expected


@pytest.mark.parametrize("spacing", ["3,0.5,0.5", "6,1,1"])
def test_a_given_spacing_is_written(spacing):
    tifffile.imwrite(
        "in.tif",
        STACK,
        imagej=True,
        resolution=(2, 2),
        metadata={"axes": "ZYX", "unit": "um", "spacing": 1},
    )
    for name in ("a.nii", "a.mrc"):
        copy("in.tif", name)
        copy(name, f"b{name}", "--3d", "--spacing", spacing)
    assert nibabel.load("ba.nii").header.get_zooms() == (0.5, 0.5, 3)
    with mrcfile.open("ba.mrc") as file:
        assert file.voxel_size.item() == (5e3, 5e3, 3e4)


def test_a_recipe_without_a_channel_axis_takes_the_files(here):
    image = np.stack([STACK[0], 50 * STACK[1]])
    tifffile.imwrite("in.tif", image, imagej=True, metadata={"axes": "CYX"})
    (here / "r.json").write_text(rd.Recipe("susan", axes=(-2, -1)).to_json())
    reacdiff("run", "--recipe", "r.json", "in.tif", "-o", "out.tif")
    assert np.array_equal(tifffile.imread("out.tif"), rd.susan(image, channel_axis=0))


def test_snapshots_of_a_movie_do_not_become_depth():
    tifffile.imwrite("in.tif", STACK, imagej=True, metadata={"axes": "TYX"})
    said = reacdiff("run", "linear-diffusion", "in.tif", "-o", "o.ome.zarr", "--time", "1,2").out
    assert "axis 0 is written as C" in said
    assert zarr_axes("o.ome.zarr") == {"t": 5, "c": 2, "y": 16, "x": 20}


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".ome.zarr", ".fits", ".nii", ".mrc"])
@pytest.mark.parametrize("dpi", [1, 72])
def test_no_calibration_is_invented(suffix, dpi, monkeypatch):
    tifffile.imwrite("in.tif", STACK, resolution=(dpi, dpi), resolutionunit="inch")
    copy("in.tif", f"out{suffix}", "--3d")
    # As other software sees it.
    monkeypatch.setattr("napari_reacdiff._picture.picture.Picture.stamped", lambda self, _: self)
    assert table.read(Path(f"out{suffix}")).steps == {}
    if suffix == ".nii":
        assert nibabel.load("out.nii").header["sform_code"] == 0


def test_a_raw_mosaic_keeps_its_colours_or_gets_a_note():
    image = rng().poisson(np.tile([[50, 100], [100, 70]], (20, 20))).astype(np.uint16)
    fits.writeto("in.fits", image, fits.Header({"BAYERPAT": "RGGB"}))
    assert "Bayer pattern RGGB" in reacdiff("run", "denoise", "in.fits", "-o", "a.fits").out
    assert np.array_equal(fits.getdata("a.fits"), rd.denoise(image, bayer=True))
    assert "mixes its colours" in reacdiff("run", "susan", "in.fits", "-o", "b.fits").out
    reacdiff("run", "denoise", "in.fits", "-o", "c.fits", "--no-bayer")
    assert table.read(Path("c.fits")).recipe["params"]["bayer"] is False
