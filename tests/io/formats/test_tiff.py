import struct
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


def point_at(name, holder):
    """Leave a file of a set with nothing but the name of the file that describes it."""
    own = ome_types.from_tiff(name).uuid
    pointer = model.OME.BinaryOnly(metadata_file=holder, uuid=uuid.uuid4().urn)
    tifffile.tiffcomment(name, model.OME(uuid=own, binary_only=pointer).to_xml().encode())


@pytest.mark.usefixtures("_size")
@pytest.mark.parametrize("holder", ["a.ome.tif", "set.companion.ome"])
def test_a_file_of_mere_pixels_is_described_by_its_companion(holder, here):
    write_set([["a.ome.tif"], ["b.ome.tif"]])
    whole = ome_types.from_tiff("raw/a.ome.tif")
    whole.uuid = uuid.uuid4().urn
    Path("raw/set.companion.ome").write_text(whole.to_xml(), "utf-8")
    point_at("raw/b.ome.tif", holder)
    picture = table.read(here / "raw/b.ome.tif")
    assert (picture.axes, picture.steps["X"]) == ("ZYX", (2, "µm"))
    assert np.array_equal(np.asarray(picture.data), STACK + 1)
    assert np.array_equal(np.asarray(table.read(here / "raw/b.ome.tif", "place 0").data), STACK)
    copy("raw/b.ome.tif", "out.ome.tif")
    assert ome_types.from_tiff("out.ome.tif", validate=True).instruments
    Path("raw", holder).unlink()
    assert "OME-XML is missing" in table.read(here / "raw/b.ome.tif").notes[0]
    assert "set of files" in copy("out.ome.tif", "raw/b.ome.tif", "--overwrite", expect=1).err


@pytest.mark.parametrize("axes", ["TPYX", "CEYX", "ZHYX"])
def test_axes_that_ome_folds_into_others_are_written_unfolded(axes, here):
    pixels = np.stack([STACK[:3] + n for n in range(2)])
    tifffile.imwrite("in.ome.tif", pixels, photometric=1, metadata={"axes": axes})
    copy("in.ome.tif", "out.ome.tif")
    assert "Modulo" not in tifffile.tiffcomment("out.ome.tif")
    written = table.read(here / "out.ome.tif")
    assert np.array_equal(np.moveaxis(written.data, written.axes.index(axes[0]), 0), pixels)


def test_a_thumbnail_does_not_stand_for_the_file(here):
    with tifffile.TiffWriter("in.tif") as file:
        file.write(STACK[0, ::3, ::3], subfiletype=1, metadata=None)
        file.write(STACK[0], metadata=None)
    assert np.array_equal(table.read(here / "in.tif").data, STACK[0])


def write_one_page(name, tags, after=b""):
    """Write STACK from byte 8, then `after`, then one directory of (tag, type, count, value)."""
    sizes = [(256, 4, 1, 20), (257, 4, 1, 16), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
    tags = [*sizes, (273, 4, 1, 8), (278, 4, 1, 16), (279, 4, 1, STACK[0].nbytes), *tags]
    body = STACK.astype("<u2").tobytes() + after
    listed = b"".join(struct.pack("<HHII", *tag) for tag in sorted(tags))
    start = struct.pack("<2sHI", b"II", 42, 8 + len(body))
    Path(name).write_bytes(start + body + struct.pack("<H", len(tags)) + listed + bytes(4))


@pytest.mark.usefixtures("_size")
def test_a_metamorph_stack_has_its_planes_and_sizes(here):
    end = 8 + STACK.nbytes
    values = struct.pack("<5I4s", 13, 100, 26, 100, 3, b"um")
    settings = struct.pack("<8I", 3, 1, 4, end, 5, end + 8, 6, end + 16)
    planes = b"".join(struct.pack("<6I", 3, 2, 2459000, n, 2459000, n) for n in range(4))
    tags = [(33628, 4, 4, end + 24), (33629, 5, 4, end + 56)]
    write_one_page("a.stk", tags, values + settings + planes)
    picture = table.read(here / "a.stk")
    assert picture.steps == {"X": (0.13, "µm"), "Y": (0.26, "µm"), "Z": (1.5, "µm")}
    assert np.array_equal(np.asarray(picture.data), STACK)


@pytest.mark.usefixtures("_size")
def test_imagej_lists_one_page_for_a_stack_above_four_gigabytes(here):
    text = b"ImageJ=1.53c\nimages=4\nslices=4\n\0"
    write_one_page("a.tif", [(270, 2, len(text), 8 + STACK.nbytes)], text)
    assert np.array_equal(np.asarray(table.read(here / "a.tif").data), STACK)


def test_a_stack_one_pixel_wide_comes_back():
    tifffile.imwrite(
        "in.ome.tif", STACK[..., :1], photometric=1, ome=True, metadata={"axes": "ZYX"}
    )
    copy("in.ome.tif", "in.nii")
    copy("in.nii", "out.tif")
    assert np.array_equal(tifffile.imread("out.tif").squeeze(), STACK[..., 0])
