"""What a file says reaches its layers and the Restore dock, and comes back when they are saved."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from dicom_files import write_dicom
from docks import PLUGIN, until
from npe2 import PluginManager
from numpy.testing import assert_array_equal
from pictures import rng

NOISY = rng().poisson(200, (64, 64)).astype("i2")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    PluginManager.instance().discover()
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("modality", "rician"), [("MR", [True]), ("CT", [False]), ("US", [])])
def test_the_dock_ticks_what_suits_the_modality(viewer, dock, modality, rician):
    write_dicom("in.dcm", NOISY, Modality=modality)
    viewer.open("in.dcm", plugin=PLUGIN)
    form = dock("Restore")
    (step,) = until(lambda: form.steps)
    ticked = form.pipeline().steps if step.box.isChecked() else ()
    assert [each.params["rician"] for each in ticked] == rician


@pytest.mark.parametrize(("part", "kept"), [(np.s_[:], 7), (np.s_[8:], None)], ids=["whole", "cut"])
def test_a_part_of_a_file_does_not_get_its_coordinates(viewer, part, kept):
    fits.writeto("in.fits", NOISY, fits.Header({"CRPIX2": 7}))
    (layer,) = viewer.open("in.fits", plugin=PLUGIN)
    layer.data = layer.data[part]
    layer.save("out.fits", plugin=PLUGIN)
    assert_array_equal(fits.getdata("out.fits"), NOISY[part])
    assert fits.getheader("out.fits").get("CRPIX2") == kept


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif"])
def test_channels_keep_their_colours(viewer, suffix):
    for colour in ("yellow", "blue"):
        viewer.add_image(NOISY.astype("u2"), colormap=colour)
    viewer.layers.save(f"out{suffix}", plugin=PLUGIN)
    again = viewer.open(f"out{suffix}", plugin=PLUGIN)
    assert [layer.colormap.name for layer in again] == ["yellow", "blue"]


def test_channels_without_colours_get_those_of_their_light(viewer):
    said = {"axes": "CYX", "Channel": {"EmissionWavelength": [670, 460, 600, 520]}}
    tifffile.imwrite("in.ome.tif", [NOISY] * 4, photometric="minisblack", metadata=said)
    layers = viewer.open("in.ome.tif", plugin=PLUGIN)
    assert [layer.colormap.name for layer in layers] == ["magenta", "blue", "red", "green"]
