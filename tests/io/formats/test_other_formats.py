"""HDF5, NRRD and DeltaVision; and `read` and `write`."""

from pathlib import Path

import h5py
import mrc
import nrrd
import numpy as np
import pytest
import tifffile
import zarr
from command_line import copy
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng

import napari_reacdiff as rd
from napari_reacdiff._io.core import large, planes
from napari_reacdiff._io.formats import table

VOLUME = rng().integers(0, 60000, (4, 10, 12), np.uint16)


def test_hdf5_gives_its_largest_dataset_and_its_pixel_size():
    with h5py.File("a.h5", "w") as file:
        file["preview"], file["scan/data"] = VOLUME[0], VOLUME
        file["scan/data"].attrs["element_size_um"] = 2, 0.5, 0.25
    picture = rd.read("a.h5")
    assert_array_equal(picture.data, VOLUME)
    assert (picture.axes, picture.steps["Z"], picture.steps["X"]) == (
        "ZYX",
        (2, "µm"),
        (0.25, "µm"),
    )
    assert_array_equal(rd.read("a.h5", "preview").data, VOLUME[0])


def test_hyperspy_gives_its_scale():
    with h5py.File("a.hspy", "w") as file:
        file["signal/data"] = VOLUME[0]
        for axis in (0, 1):
            file.create_group(f"signal/axis-{axis}").attrs.update(scale=axis + 0.5, units="nm")
    assert rd.read("a.hspy").steps == {"Y": (0.5, "nm"), "X": (1.5, "nm")}


def test_nrrd_keeps_its_place_in_nifti():
    import nibabel

    header = {"space": "left-posterior-superior", "space directions": np.diag([1.0, 2, 3])}
    nrrd.write("a.nrrd", VOLUME.T, header | {"space origin": [5, 6, 7]})
    copy("a.nrrd", "a.nii")
    image = nibabel.load("a.nii")
    assert_array_equal(image.get_fdata(), VOLUME.T)
    assert_allclose(image.affine @ [1, 1, 1, 1], [-6, -8, 10, 1])


def test_deltavision_is_read():
    mrc.save(VOLUME, "a.dv", zAxisOrder="z", metadata={"dx": 0.125, "dy": 0.125, "dz": 0.5})
    picture = rd.read("a.dv")
    assert_array_equal(picture.data, VOLUME)
    assert (picture.axes, picture.steps["Z"]) == ("ZYX", (0.5, "µm"))


def test_write_gives_a_result_the_header_of_its_source():
    tifffile.imwrite(
        "a.ome.tif", VOLUME, photometric="minisblack", metadata={"axes": "ZYX", "PhysicalSizeZ": 2}
    )
    source = rd.read("a.ome.tif")
    rd.write("b.ome.zarr", source.data / 2, source)
    assert (rd.read("b.ome.zarr").axes, rd.read("b.ome.zarr").steps["Z"]) == ("ZYX", (2, "µm"))
    with pytest.raises(Exception, match="overwrite=True"):
        rd.write("a.ome.tif", VOLUME)
    with pytest.raises(ValueError, match="shape"):
        rd.write("c.tif", VOLUME[0], source)


@pytest.mark.parametrize(("change", "steps"), [("scale", (0.2, "µm")), ("affine", None)])
def test_ome_zarr_06_is_read_or_refused(change, steps):
    group = zarr.create_group("a.ome.zarr")
    group.create_array("0", data=VOLUME)
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    place = {"type": change, change: [1, 0.2, 0.2], "output": {"name": "physical"}}
    image = {"coordinateSystems": [{"name": "physical", "axes": axes}]}
    image["datasets"] = [{"path": "0", "coordinateTransformations": [place]}]
    group.attrs["ome"] = {"version": "0.6", "multiscales": [image]}
    if steps:
        assert (rd.read("a.ome.zarr").axes, rd.read("a.ome.zarr").steps["X"]) == ("CYX", steps)
    else:
        assert "affine" in copy("a.ome.zarr", "b.tif", expect=1).err


@pytest.mark.parametrize("colours", [(), (3,)])
def test_a_pyramid_is_written_again(colours):
    slide = rng().integers(0, 255, (600, 1101, *colours), np.uint8)
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(slide, subifds=1, tile=(256, 256))
        file.write(slide[::2, ::2], subfiletype=1, tile=(256, 256))
    copy("a.ome.tif", "b.ome.tif")
    written = rd.read("b.ome.tif")
    assert_array_equal(written.data, slide)
    assert [level.shape[:2] for level in written.levels] == [(300, 551), (150, 276), (75, 138)]
    assert_allclose(written.levels[0][7, 9], slide[14:16, 18:20].mean(axis=(0, 1)), atol=0.51)


def test_files_that_are_closed_meanwhile_open_again(monkeypatch):
    monkeypatch.setattr(planes, "_MOST_OPEN", 2)
    for number in range(6):
        tifffile.imwrite(f"{number}.tif", VOLUME[0] + number, compression="zlib")
    with large.all_lazy():
        pictures = [rd.read(f"{number}.tif") for number in range(6)]
    for number, picture in 2 * list(enumerate(pictures)):
        assert_array_equal(picture.data, VOLUME[0] + number)
        assert len(planes._open) <= 3


@pytest.mark.parametrize(
    ("error", "words"),
    [(ImportError("no DLL"), "library"), (OSError(24, "Too many open files"), "open files")],
)
def test_an_error_names_its_cause(error, words, monkeypatch):
    def fail(path):
        raise error

    np.save("a.npy", VOLUME)
    monkeypatch.setattr(table.module_for("npy"), "contents", fail)
    printed = copy("a.npy", "b.npy", expect=1).err
    assert words in printed
    assert "damaged" not in printed


def test_wildcards_are_expanded_and_frames_become_one_stack():
    for number, plane in enumerate(VOLUME):
        np.save(f"frame{8 + number}.npy", plane)
    copy("frame*.npy", "stack.tif", "--stack")
    assert_array_equal(table.read(Path("stack.tif")).data, VOLUME)
