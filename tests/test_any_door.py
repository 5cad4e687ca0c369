"""The console, the command and the window give the same pixels for every kind of file."""

import warnings
from pathlib import Path

import h5py
import imageio.v3 as iio
import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from command_line import reacdiff
from dicom_files import write_dicom
from docks import PLUGIN, press, until
from napari.layers import Layer
from npe2 import PluginManager
from numpy.testing import assert_array_equal
from pictures import cells, photons, rng
from vendor_files import write_czi, write_lif, write_nd2

import napari_reacdiff as rd
from napari_reacdiff._io.reader import read_layers


def frames(*stack):
    """Return noisy frames with hot pixels, each a little dimmer than the one before."""
    light = np.linspace(1, 0.8, np.prod(stack, dtype=int)).reshape(*stack, 1, 1)
    image = photons(light * (8 + 30 * cells(96)), baseline=20).astype(np.uint16)
    image[..., 7::31, 11::29] = 250
    return image


def ome(axes, *stack, **sizes):
    metadata = {"axes": axes, **{f"PhysicalSize{a}": size for a, size in sizes.items()}}
    return lambda name: tifffile.imwrite(name, frames(*stack), ome=True, metadata=metadata)


def colours(count):
    return lambda name: iio.imwrite(name, np.moveaxis(frames(count), 0, -1).astype(np.uint8))


def with_errors(name):
    image, flags = frames().astype(np.float32), rng().random((96, 96)) < 0.01
    parts = {"SCI": image + 900 * flags, "ERR": np.sqrt(image - 19), "DQ": flags.astype("i2")}
    extensions = [fits.ImageHDU(data, name=key) for key, data in parts.items()]
    fits.HDUList([fits.PrimaryHDU(), *extensions]).writeto(name)


def mosaic(name):
    gains = np.tile([[1, 2], [2, 3]], (48, 48)).astype(np.uint16)
    fits.writeto(name, frames() * gains, fits.Header({"BAYERPAT": "RGGB"}))


def dicom_series(name):
    for n, plane in enumerate(frames(5)):
        place = {"ImagePositionPatient": [0, 0, n], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
        write_dicom(f"{name}/{n}.dcm", plane, PixelSpacing=[0.5, 0.5], Modality="MR", **place)


def hdf5(name):
    with h5py.File(name, "w") as file:
        file["frames"] = frames(3)


def ours(axes, *stack):
    spacing = {"Z": (0.4, "µm"), "Y": (0.2, "µm"), "X": (0.2, "µm")}
    return lambda name: rd.write(name, rd.Picture(frames(*stack), axes, spacing))


FILES = {
    "plain.tif": lambda name: tifffile.imwrite(name, frames()),
    "pages.tif": lambda name: tifffile.imwrite(name, frames(5)),
    "rgb.png": colours(3),
    "rgba.png": colours(4),
    "array.npy": lambda name: np.save(name, frames(2)),
    "close.ome.tif": ome("ZYX", 5, Z=0.4, Y=0.2, X=0.2),
    "apart.ome.tif": ome("ZYX", 5, Z=4, Y=0.2, X=0.2),
    "movie.ome.tif": ome("TYX", 8),
    "depth first.ome.tif": ome("ZTYX", 2, 8),
    "channels.ome.tif": ome("CYX", 2),
    "movie of channels.ome.tif": ome("TCYX", 8, 2),
    "many channels.ome.tif": ome("CYX", 9),
    "errors.fits": with_errors,
    "mosaic.fits": mosaic,
    "volume.mrc": ours("ZYX", 5),
    "volume.ome.zarr": ours("CZYX", 2, 5),
    "volume.nii": lambda name: nibabel.Nifti1Image(frames(5).T, np.eye(4)).to_filename(name),
    "slice.dcm": lambda name: write_dicom(name, frames()),
    "series": dicom_series,
    "frames.h5": hdf5,
    "volume.nrrd": lambda name: nrrd.write(name, frames(5).T, {"spacings": [1, 1, 2]}),
    "a.nd2": lambda name: write_nd2(name, np.moveaxis(frames(2, 2), 1, -1), "Z", ["a", "b"]),
    "a.lif": lambda name: write_lif(name, frames(8), "TYX", {"T": 7}),
    "a.czi": lambda name: write_czi(
        name, [(plane, {"X": 0, "Y": 0, "C": c}) for c, plane in enumerate(frames(2))]
    ),
}


@pytest.fixture(params=FILES)
def path(request, tmp_path, monkeypatch):
    PluginManager.instance().discover()
    monkeypatch.chdir(tmp_path)
    FILES[request.param](request.param)
    return Path(request.param)


def show(viewer, path):
    if path.is_dir():
        # As the command for folders opens them.
        for layer in read_layers(str(path)):
            viewer.add_layer(Layer.create(*layer))
    else:
        viewer.open(path, plugin="napari" if path.suffix == ".png" else PLUGIN)


def from_the_window(viewer, form, picture):
    """Press Run, and put the channels' layers together again."""
    form.profile_box.setChecked(False)
    made = [np.asarray(layer.data) for layer in press(form)]
    assert form.message.text().startswith("Added"), form.message.text()
    return np.stack(made, picture.axes.index("C")) if len(made) > 1 else made[0]


def test_restore(path, viewer, dock):
    picture = rd.read(path)
    with warnings.catch_warnings(action="ignore", category=rd.CautionWarning):
        console = rd.restore(picture)
    assert console.steps.steps
    reacdiff("restore", path, "-o", "out.npy", "--dtype", console.result.dtype)
    assert_array_equal(np.load("out.npy"), console.result)
    show(viewer, path)
    form = dock("Restore")
    until(lambda: form.steps)
    assert_array_equal(from_the_window(viewer, form, picture), console.result)


@pytest.mark.parametrize(
    ("name", "title"), [("perona_malik", "Perona-Malik"), ("denoise", "Denoise")]
)
def test_a_filter(path, viewer, dock, name, title):
    picture, values = rd.read(path), {"time": 2} if name == "perona_malik" else {}
    with warnings.catch_warnings(action="ignore", category=rd.CautionWarning):
        console = np.asarray(getattr(rd, name)(picture, **values))
    flags = [word for key, value in values.items() for word in (f"--{key}", value)]
    reacdiff("run", name, path, "-o", "out.npy", "--dtype", console.dtype, *flags)
    assert_array_equal(np.load("out.npy"), console)
    show(viewer, path)
    form = dock(title)
    for key, value in values.items():
        form.fields[key].set_value(value)
    assert_array_equal(from_the_window(viewer, form, picture), console)
