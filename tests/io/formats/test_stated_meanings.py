"""Tags and attributes of the other formats that change their axes, sizes or values."""

import json

import h5py
import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
import zarr
from command_line import copy, reacdiff
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng

import napari_reacdiff as rd

STACK = rng().integers(1, 255, (5, 6, 8), np.uint8)
PLANE = STACK[0]


@pytest.mark.parametrize(
    ("dtype", "mirror"), [("u1", 255), ("u2", 65535), ("i2", -1), ("f4", 0)], ids=str
)
def test_a_tiff_whose_zero_is_white_is_mirrored(dtype, mirror):
    tifffile.imwrite("a.tif", PLANE.astype(dtype), photometric="miniswhite")
    assert_array_equal(rd.read("a.tif").data, mirror - PLANE.astype(int))


@pytest.mark.parametrize(("stretch", "left"), [(1, 1), (256, 1), (257, 1), (100, 100)])
def test_a_palette_has_the_depth_that_its_colours_need(stretch, left):
    table = rng(1).integers(0, 256, (3, 256), np.uint16)
    tifffile.imwrite("a.tif", PLANE, colormap=table * stretch)
    assert_array_equal(rd.read("a.tif").data, left * table.T[PLANE])


def test_a_slide_scanner_states_microns_per_pixel():
    said = "Aperio Image Library v12\n8x6 (16x16) RAW|AppMag = 20|MPP = 0.499"
    tifffile.imwrite(
        "a.svs", np.dstack([PLANE] * 3), description=said, metadata=None, tile=(16, 16)
    )
    assert rd.read("a.svs").steps == {"X": (0.499, "µm"), "Y": (0.499, "µm")}


@pytest.mark.parametrize("inverted", [False, True])
def test_imagejs_optical_density_grows_with_darkness(inverted):
    said = "ImageJ=1.54f\ncf=21\nvunit=OD\n"
    kind = "miniswhite" if inverted else "minisblack"
    tifffile.imwrite("a.tif", PLANE, description=said, metadata=None, photometric=kind)
    light = 255 - PLANE if inverted else PLANE
    assert_allclose(rd.read("a.tif").data, -np.log10(light / 255), rtol=1e-6)


def test_ome_gets_sizes_in_units_that_it_knows():
    said = {"axes": "TYX", "unit": "foot", "finterval": 2, "tunit": "week"}
    tifffile.imwrite("a.tif", STACK, imagej=True, resolution=(1, 2), metadata=said)
    copy("a.tif", "b.ome.tif")
    pixels = tifffile.xml2dict(tifffile.tiffcomment("b.ome.tif"))["OME"]["Image"]["Pixels"]
    keys = "PhysicalSizeX", "PhysicalSizeY", "TimeIncrement"
    found = [(pixels[key], pixels[f"{key}Unit"]) for key in keys]
    assert found == [(0.3048, "m"), (0.1524, "m"), (2 * 7 * 86400, "s")]


def test_a_lone_slice_keeps_its_thickness_in_ome():
    said = {"axes": "YX", "PhysicalSizeZ": 300, "PhysicalSizeZUnit": "nm"}
    tifffile.imwrite("a.ome.tif", PLANE, metadata=said)
    copy("a.ome.tif", "b.ome.tif")
    pixels = tifffile.xml2dict(tifffile.tiffcomment("b.ome.tif"))["OME"]["Image"]["Pixels"]
    assert (pixels["PhysicalSizeZ"], pixels["PhysicalSizeZUnit"]) == (300, "nm")


def test_a_stamp_of_another_shape_gives_only_its_recipe():
    tifffile.imwrite("a.ome.tif", STACK, metadata={"axes": "TYX"})
    copy("a.ome.tif", "b.nii")
    whole = nibabel.load("b.nii")
    nibabel.save(nibabel.Nifti1Image(whole.dataobj[:4, :, 0, :], None, whole.header), "cut.nii")
    cut = rd.read("cut.nii")
    assert (cut.axes, cut.recipe) == ("ZYX", rd.read("b.nii").recipe)
    assert_array_equal(cut.data, STACK[..., :4])


@pytest.mark.parametrize("writer", ["ilastik", "labels"])
def test_hdf5_names_its_axes(writer):
    with h5py.File("a.h5", "w") as file:
        dataset = file.create_dataset("data", data=STACK)
        if writer == "ilastik":
            dataset.attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "yxc"]})
        for axis, label in zip(dataset.dims, "yxc" * (writer == "labels"), strict=False):
            axis.label = label
    assert rd.read("a.h5").axes == "YXC"


@pytest.mark.parametrize(
    ("space", "signs"),
    [
        ("right-anterior-superior", [1, 1, 1]),
        ("left-anterior-superior", [-1, 1, 1]),
        ("left-posterior-superior", [-1, -1, 1]),
    ],
)
def test_each_space_of_nrrd_is_turned_to_that_of_nifti(space, signs):
    moves, origin = np.array([[0, 2.0, 0], [3, 0, 0], [0, 0, 4]]), np.array([10.0, 20, 30])
    said = {"space": space, "space directions": moves, "space origin": origin}
    nrrd.write("a.nrrd", STACK, said, index_order="C")
    copy("a.nrrd", "b.nii")
    place = nibabel.load("b.nii").affine @ (7, 5, 4, 1)
    assert_allclose(place[:3], signs * (origin + (7, 5, 4) @ moves))


def test_zarr_axes_of_any_name_and_nested_transformations_are_understood():
    changes = [
        {"type": "scale", "scale": [4, 2, 1]},
        {"type": "sequence", "transformations": [{"type": "scale", "scale": [1, 1, 0.5]}]},
    ]
    axes = [{"name": name, "type": "space", "unit": "nanometer"} for name in "kji"]
    group = zarr.open_group("a.zarr", mode="w", zarr_format=2)
    group.create_array("0", data=STACK)
    level = {"path": "0", "coordinateTransformations": changes}
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [level]}]
    picture = rd.read("a.zarr")
    assert picture.axes == "ZYX"
    assert picture.steps == {"Z": (4, "nm"), "Y": (2, "nm"), "X": (0.5, "nm")}


@pytest.mark.parametrize(("name", "is_kept"), [("disk-median", True), ("upscale", False)])
def test_what_counts_in_pixels_goes_when_they_change(name, is_kept):
    said = {"ROI": b"Iout" + bytes(60), "xorigin": 3}
    tifffile.imwrite("a.tif", PLANE, imagej=True, metadata=said)
    tifffile.imwrite("a.ome.tif", PLANE)
    point = '<ROI ID="ROI:0"><Union><Point ID="Shape:0" X="1" Y="2"/></Union></ROI></OME>'
    tifffile.tiffcomment(
        "a.ome.tif", tifffile.tiffcomment("a.ome.tif").replace("</OME>", point).encode()
    )
    for suffix in (".tif", ".ome.tif"):
        reacdiff("run", name, f"a{suffix}", "-o", f"b{suffix}")
    with tifffile.TiffFile("b.tif") as file:
        kept = [key in file.imagej_metadata for key in said]
    assert [*kept, "<Point" in tifffile.tiffcomment("b.ome.tif")] == [is_kept] * 3


@pytest.mark.parametrize(("flags", "text"), [([], "other"), (["--overwrite"], "0 1000")])
def test_a_sidecar_that_differs_is_replaced_only_on_request(here, flags, text):
    nibabel.save(nibabel.Nifti1Image(STACK, np.eye(4)), "a.nii")
    (here / "a.bval").write_text("0 1000")
    (here / "b.bval").write_text("other")
    copy("a.nii", "b.nii", *flags)
    assert (here / "b.bval").read_text() == text
