import uuid
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
from command_line import copy, reacdiff
from ome_types import model
from pictures import rng
from PIL import Image, ImageOps

from napari_reacdiff._io.formats import table

STACK = rng().integers(0, 255, (4, 16, 20), np.uint16)


def test_micro_managers_dots_to_the_centimetre(here):
    tags = {"resolution": (2e4, 2e4), "resolutionunit": "centimeter", "metadata": None}
    text = "ImageJ=1.49h\nimages=4\nslices=4\nunit=um\n"
    tifffile.imwrite("in.tif", STACK, photometric=1, description=text, **tags)
    assert table.read(here / "in.tif").steps == {"X": (0.5, "µm"), "Y": (0.5, "µm"), "Z": (1, "µm")}


@pytest.mark.usefixtures("_size")
@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        ({"cf": 0, "c0": -32768.0, "c1": 1.0}, STACK - 32768.0),
        ({"cf": 1, "c0": 1.0, "c1": 0.5, "c2": 0.25}, 1 + STACK / 2 + (STACK / 2) ** 2),
        ({"cf": 4, "c0": 2.0, "c1": 0.01}, 2 * np.exp(STACK / 100)),
    ],
)
def test_imagejs_calibrated_values(curve, expected):
    tifffile.imwrite("in.tif", STACK, imagej=True, metadata={"axes": "ZYX", "vunit": "HU", **curve})
    copy("in.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as file:
        np.testing.assert_allclose(file.asarray(), expected, rtol=1e-6)
        assert (file.imagej_metadata["vunit"], "cf" in file.imagej_metadata) == ("HU", False)


@pytest.mark.parametrize("name", ["grain-filter", "susan"])
def test_imagejs_colour_table_label_and_selection_stay(name):
    green = np.zeros((3, 256), np.uint16)
    green[1] = np.arange(256) * 256
    extras = {"Labels": ["DAPI"], "ROI": b"Iout\0\xe3" + bytes(58)}
    tifffile.imwrite("in.tif", STACK[0].astype("u1"), imagej=True, colormap=green, metadata=extras)
    tifffile.imwrite(
        "white.tif",
        STACK[0].astype("u1"),
        photometric=0,
        description="ImageJ=1.53c\n",
        metadata=None,
    )
    reacdiff("run", name, "in.tif", "white.tif", "-o", "out")
    with tifffile.TiffFile("out/in.tif") as file:
        assert np.array_equal(file.pages[0].colormap, green)
        assert (file.imagej_metadata["Labels"], file.imagej_metadata["ROI"]) == (
            "DAPI",
            extras["ROI"],
        )
    with tifffile.TiffFile("out/white.tif") as file:
        assert file.pages[0].photometric == 0


@pytest.mark.parametrize("count", [3, 4])
def test_planes_that_tifffile_has_called_colours_are_all_filtered(count, here):
    tifffile.imwrite("in.tif", STACK[:count], photometric="rgb", planarconfig="separate")
    assert "taken as slices" in reacdiff("run", "susan", "in.tif", "-o", "out.tif").out
    out = table.read(here / "out.tif")
    assert (out.axes, (out.data != STACK[:count]).any(axis=(1, 2)).all()) == ("QYX", True)


@pytest.mark.parametrize("tag", range(1, 9))
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
def test_a_picture_is_read_upright(tag, suffix, here):
    picture = Image.fromarray(np.dstack(STACK[:3]).astype("u1"))
    (exif := Image.Exif())[274] = tag
    picture.save(path := here / f"in{suffix}", exif=exif)
    with Image.open(path) as stored:
        assert np.array_equal(table.read(path).data, ImageOps.exif_transpose(stored))


def write_set(images, **options):
    """Write OME-TIFFs that describe each other. An image is a list of files, one a channel."""
    ids = {name: uuid.uuid4().urn for names in images for name in names}
    described = model.OME()
    for number, names in enumerate(images):
        blocks = [
            model.TiffData(
                first_c=c, ifd=0, plane_count=4, uuid={"value": ids[name], "file_name": name}
            )
            for c, name in enumerate(names)
        ]
        sizes = {"size_x": 20, "size_y": 16, "size_z": 4, "size_c": len(names), "size_t": 1}
        channels = [
            model.Channel(name=name, emission_wavelength=520, samples_per_pixel=1) for name in names
        ]
        pixels = model.Pixels(
            dimension_order="XYZCT",
            type="uint16",
            tiff_data_blocks=blocks,
            channels=channels,
            physical_size_x=1 + number,
            **sizes,
        )
        described.images.append(model.Image(name=f"place {number}", pixels=pixels))
    described.instruments.append(model.Instrument(objectives=[model.Objective(lens_na=1.4)]))
    Path("raw").mkdir()
    for number, name in enumerate(ids):
        described.uuid = ids[name]
        text = described.to_xml().encode()
        tifffile.imwrite(
            f"raw/{name}", STACK + number, photometric=1, description=text, metadata=None, **options
        )


@pytest.mark.usefixtures("_size")
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_each_file_of_a_set_gives_its_own_position(compression):
    write_set([["a.ome.tif"], ["b.ome.tif"]], compression=compression)
    copy("raw", "out")
    copy("raw/a.ome.tif", "second.ome.tif", "--series", "place 1")
    assert np.array_equal(tifffile.imread("out/a.ome.tif"), STACK)
    for name in ("out/b.ome.tif", "second.ome.tif"):
        assert np.array_equal(tifffile.imread(name), STACK + 1)
        written = ome_types.from_tiff(name, validate=True)
        ((image,), (instrument,)) = written.images, written.instruments
        assert (image.name, image.pixels.physical_size_x, instrument.objectives[0].lens_na) == (
            "place 1",
            2,
            1.4,
        )
        assert image.pixels.channels[0].emission_wavelength == 520


@pytest.mark.usefixtures("_size")
def test_an_image_in_several_files_is_filtered_once_and_never_replaced(here):
    write_set([["a.ome.tif", "b.ome.tif"]])
    assert "one image with a.ome.tif" in copy("raw", "out").out
    (written,) = Path("out").iterdir()
    assert np.array_equal(np.asarray(table.read(written).data), [STACK, STACK + 1])
    assert "set of files" in copy("raw/a.ome.tif", "raw/a.ome.tif", "--overwrite", expect=1).err


def test_a_renamed_file_is_read_from_itself(here):
    write_set([["a.ome.tif"]])
    described = ome_types.from_tiff("raw/a.ome.tif")
    described.uuid = None
    text = described.to_xml().encode()
    tifffile.imwrite("raw/b.ome.tif", STACK + 7, photometric=1, description=text, metadata=None)
    picture = table.read(here / "raw" / "b.ome.tif")
    assert (picture.axes, np.array_equal(picture.data, STACK + 7)) == ("ZYX", True)
