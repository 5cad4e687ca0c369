import json
import threading
from pathlib import Path

import dask.array as da
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from docks import PLUGIN, until
from napari.settings import get_settings
from npe2 import PluginManager
from pictures import noisy, rng
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QFileDialog, QProgressDialog

import napari_reacdiff as rd
from napari_reacdiff._io.formats import table
from napari_reacdiff._widgets import files

STACK = rng().integers(0, 3000, (4, 2, 24, 32), np.uint16)
PLACED = {"scale": (2, 0.5, 0.25), "units": ("µm",) * 3, "axis_labels": tuple("zyx")}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    PluginManager.instance().discover()
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "suffix", [".tif", ".ome.tif", ".ome.zarr", ".fits", ".nii.gz", ".mrc", ".npy"]
)
@pytest.mark.parametrize("lazy", [False, True])
def test_a_saved_result_reopens_as_it_was(viewer, suffix, lazy):
    source = viewer.add_image(da.from_array(STACK[:, 0], 16) if lazy else STACK[:, 0], **PLACED)
    result = rd.filter_layer(source, rd.susan)
    assert result.save(f"out{suffix}", plugin=PLUGIN) == [f"out{suffix}"]
    (again,) = viewer.open(f"out{suffix}" + "/.zattrs" * ("zarr" in suffix), plugin=PLUGIN)
    assert np.array_equal(again.data, np.asarray(result.data))
    assert (again.units, again.axis_labels) == (source.units, source.axis_labels)
    assert again.scale == pytest.approx(source.scale)
    assert json.loads(again.metadata["reacdiff"]) == json.loads(result.metadata["reacdiff"])


def test_channels_open_as_layers_and_are_saved_as_one_file(viewer):
    meta = {"axes": "ZCYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2}
    tifffile.imwrite("in.ome.tif", STACK, metadata=meta | {"Channel": {"Name": ["DAPI", "GFP"]}})
    layers = viewer.open("in.ome.tif", plugin=PLUGIN)
    assert [(x.name, x.blending, x.axis_labels) for x in layers] == [
        (f"in {n}", "additive", tuple("zyx")) for n in ("DAPI", "GFP")
    ]
    assert (layers[1].scale.tolist(), str(layers[1].units[0])) == ([2, 0.5, 0.25], "micrometer")
    viewer.layers.save("out.ome.tif", plugin=PLUGIN)
    saved = table.read(Path("out.ome.tif"))
    assert (saved.axes, saved.channels, np.array_equal(saved.data, STACK)) == (
        "ZCYX",
        ("DAPI", "GFP"),
        True,
    )


def test_a_store_opens_as_a_pyramid_in_its_place(viewer, monkeypatch):
    layer = viewer.add_image(rng().random((300, 600)), scale=(2, 2), translate=(5, -7))
    layer.save("a.ome.zarr", plugin=PLUGIN)
    monkeypatch.setattr("napari.current_viewer", lambda: viewer)
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: "a.ome.zarr")
    files.open_folder()
    assert (len(viewer.layers[1].data), viewer.layers[1].translate.tolist()) == (3, [5, -7])


def write_sky():
    sky = WCS(naxis=2)
    sky.wcs.ctype, sky.wcs.crval, sky.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [80, 20], [-1e-3, 1e-3]
    pixels = noisy(np.full((64, 64), 500), 10).astype(np.uint16)
    pixels[::16, ::16] = 60000
    fits.writeto("sky.fits", pixels, sky.to_header())
    return sky


@pytest.mark.parametrize(("function", "factor"), [(rd.susan, 1), (rd.upscale, 2)])
def test_the_sky_is_visible_and_its_coordinates_are_saved(viewer, function, factor):
    sky = write_sky()
    (layer,) = viewer.open("sky.fits", plugin=PLUGIN)
    assert 430 < layer.contrast_limits[0] < 500 < layer.contrast_limits[1] < 620
    result = rd.filter_layer(layer, function)
    Path("sky.fits").unlink()
    result.save("out.fits", plugin=PLUGIN)
    found = WCS(fits.getheader("out.fits")).pixel_to_world_values(9 * factor, 20 * factor)
    np.testing.assert_allclose(found, sky.pixel_to_world_values(9, 20), atol=1e-9)


def test_ct_opens_in_a_window_for_soft_tissue(viewer):
    radius = np.hypot(*(np.indices((96, 96)) - 48))
    slice_ = np.where(
        radius > 46, -3024, noisy(np.select([radius < 28, radius < 32], [40, 1500], -1000), 9)
    )
    dataset = pydicom.Dataset()
    dataset.SOPClassUID = pydicom.uid.CTImageStorage
    dataset.set_pixel_data(slice_.astype(np.int16), "MONOCHROME2", 16)
    dataset.save_as("ct.dcm", enforce_file_format=True)
    assert viewer.open("ct.dcm", plugin=PLUGIN)[0].contrast_limits == [-160, 240]


@pytest.mark.filterwarnings("ignore")
def test_a_misread_file_is_noticed_and_the_preference_only_offered(viewer, dock, monkeypatch):
    write_sky()
    monkeypatch.setattr(get_settings().plugins, "extension2reader", {})
    viewer.open("sky.fits", plugin="napari")
    form = dock("Denoise")
    assert ("32768" in form.misread.label.text(), get_settings().plugins.extension2reader) == (
        True,
        {},
    )
    form.misread.prefer_button.click()
    assert get_settings().plugins.extension2reader["*.fits"] == PLUGIN
    assert (form.misread.isHidden(), form.source.layer.data.min() > 400) == (True, True)


def slow_layer(viewer, release):
    threads = set()

    def wait(block):
        threads.add(threading.current_thread())
        release.wait(20)
        return block

    pixels = da.ones((4, 8, 8), chunks=(1, 8, 8))
    layer = viewer.add_image(pixels, contrast_limits=(0, 1), visible=False)
    layer.data = pixels.map_blocks(wait, meta=pixels._meta)
    return layer, threads


def test_the_window_lives_while_a_lazy_layer_is_saved(viewer):
    layer, threads = slow_layer(viewer, release := threading.Event())
    QTimer.singleShot(50, release.set)
    layer.save("out.tif", plugin=PLUGIN)
    assert (release.is_set(), threading.main_thread() in threads) == (True, False)
    assert tifffile.imread("out.tif").sum() == 256


def test_a_cancelled_save_leaves_nothing(viewer, here):
    layer, _ = slow_layer(viewer, release := threading.Event())

    def cancel():
        dialogs = [w for w in QApplication.allWidgets() if isinstance(w, QProgressDialog)]
        for dialog in dialogs:
            dialog.canceled.emit()

    QTimer.singleShot(50, cancel)
    with pytest.raises(OSError, match="cancelled"):
        files.write_tiff("out.tif", [layer.as_layer_data_tuple()])
    release.set()
    for thread in [t for t in threading.enumerate() if t.name == "reacdiff-run"]:
        thread.join()
    assert not list(here.iterdir())


def test_layers_that_are_no_channels_of_one_image_are_refused(viewer):
    layers = [viewer.add_image(np.eye(n)).as_layer_data_tuple() for n in (4, 5)]
    with pytest.raises(OSError, match="one by one"):
        files.write_tiff("out.tif", layers)


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".ome.zarr", ".fits", ".nii.gz", ".mrc"])
def test_each_channel_keeps_its_own_recipe(viewer, suffix):
    layers = [viewer.add_image(STACK[:, 0])]
    layers += [viewer.add_layer(rd.filter_layer(layers[0], rd.susan, sigma=n)) for n in (1, 2)]
    viewer.layers.save(f"out{suffix}", plugin=PLUGIN)
    again = viewer.open(f"out{suffix}" + "/.zattrs" * ("zarr" in suffix), plugin=PLUGIN)
    before, after = (
        [json.loads(x.metadata.get("reacdiff", "0")) for x in each] for each in (layers, again)
    )
    assert before == after


def test_the_main_image_is_selected_and_its_slider_reaches_the_stars(window):
    write_sky()
    fits.append("sky.fits", noisy(np.full((64, 64), 70.0), 1), fits.Header({"EXTNAME": "VAR"}))
    form = window.window.add_plugin_dock_widget(PLUGIN, "Denoise")[1]
    main, further = window.open("sky.fits", plugin=PLUGIN)
    until(lambda: window.layers.selection.active is main)
    assert (form.source.layer, further.visible) == (main, False)
    assert main.contrast_limits[1] < 620 < 60000 <= main.contrast_limits_range[1]
    assert 60 < further.contrast_limits[0] < 70 < further.contrast_limits[1] < 80


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
def test_a_pixel_size_that_was_left_out_is_noticed(viewer, dock, name):
    viewer.add_image(STACK[:, 0], **PLACED).save(name, plugin=PLUGIN)
    viewer.open(name, plugin="napari")
    form = dock("SUSAN")
    assert "pixel size" in until(form.misread.label.text)
    form.misread.reopen_button.click()
    assert form.source.layer.scale.tolist() == [2, 0.5, 0.25]


def test_the_form_knows_a_mosaic_by_its_header(viewer, dock):
    fits.writeto("raw.fits", STACK[0, 0], fits.Header({"BAYERPAT": "RGGB"}))
    viewer.open("raw.fits", plugin=PLUGIN)
    form = dock("Denoise")
    assert form.recipe().params["bayer"]
    viewer.add_image(STACK[0, 0])
    assert not form.recipe().params["bayer"]
