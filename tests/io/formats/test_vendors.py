import pickle
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from command_line import copy
from numpy.testing import assert_array_equal
from pictures import rng
from vendor_files import write_czi, write_lif, write_nd2

from napari_reacdiff._io.formats import table
from napari_reacdiff._io.reader import read_layers

PIXELS = rng().integers(1, 60000, (3, 2, 5, 6, 8, 2), np.uint16)
PLANE = PIXELS[0, 0, 0, ..., 0]


def read(name, series=None):
    picture = table.read(Path(name), series)
    assert isinstance(picture.data, da.Array)
    return picture


def test_nd2_has_an_image_for_each_position():
    write_nd2("a.nd2", PIXELS, "TPZ", ["DAPI", "GFP"])
    picture = read("a.nd2", "well 1")
    assert (picture.axes, picture.channels) == ("TZCYX", ("DAPI", "GFP"))
    assert picture.steps == {"X": (0.3, "µm"), "Y": (0.3, "µm"), "Z": (1.5, "µm"), "T": (250, "ms")}
    expected = np.moveaxis(PIXELS[:, 1], -1, 2)
    assert_array_equal(pickle.loads(pickle.dumps(picture.data)), expected)
    assert_array_equal(picture.data[1, ::2, 0, 4:1:-1, 3], expected[1, ::2, 0, 4:1:-1, 3])
    copy("a.nd2", "out", "--series", "all")
    written = table.read(Path("out/a_1_well_1.ome.tif"))
    assert (written.channels, written.steps) == (picture.channels, picture.steps)
    assert_array_equal(written.data, expected)


def test_a_time_series_has_no_depth():
    write_nd2("a.nd2", PIXELS[:, 0, 0, ..., :1], "T", ["GFP"])
    assert (read("a.nd2").axes, "Z" in read("a.nd2").steps) == ("TYX", False)


def test_an_aborted_nd2_gives_its_whole_steps_and_no_blank_frame():
    write_nd2("a.nd2", PIXELS[:, 0], "TZ", ["a", "b"], recorded=12)
    picture = read("a.nd2")
    assert_array_equal(picture.data, np.moveaxis(PIXELS[:2, 0], -1, 2))
    assert "incomplete, so 2 of its 3" in picture.notes[0]


@pytest.mark.parametrize("stored", ["ZCYX", "CZYX", "ZYCX"])
@pytest.mark.parametrize("span", [8e-6, -8e-6])
def test_lif_planes_in_any_stored_order(stored, span):
    volume = PIXELS[0, 0].transpose(0, 3, 1, 2)
    write_lif(
        "a.lif",
        volume.transpose(["ZCYX".index(a) for a in stored]).copy(),
        stored,
        {"Z": span, "X": 7e-7},
    )
    picture = read("a.lif")
    assert_array_equal(picture.data.transpose([picture.axes.index(a) for a in "ZCYX"]), volume)
    assert (picture.steps, picture.channels) == (
        {"Z": (2, "µm"), "X": (0.1, "µm")},
        ("Green", "Red"),
    )


def test_lif_with_one_plane_tiles_and_colours():
    tiles = rng().integers(0, 255, (2, 1, 6, 8, 3), np.uint8)
    write_lif("a.lif", tiles[..., ::-1].copy(), "MZYXS", {"Z": 0})
    assert (read("a.lif", 1).axes, read("a.lif", 1).steps) == ("YXS", {})
    assert_array_equal(read("a.lif", 1).data, tiles[1, 0])


@pytest.mark.parametrize("compression", [0, 6])
def test_czi_scenes_are_apart_and_their_tiles_in_place(compression):
    blocks = [
        (PLANE + channel, {"X": x, "Y": y, "C": channel, "S": scene, "M": tile})
        for channel in range(2)
        for scene, tile, y, x in ((0, 0, -40, 5), (0, 1, -40, 11), (1, 0, 90000, 70000))
    ]
    overview = (PLANE[:3, :4], {"X": 5, "Y": -40, "C": 0, "S": 0}, 2)
    xml = (
        '<Scaling><Items><Distance Id="X"><Value>2.5e-7</Value></Distance></Items></Scaling>'
        '<Information><Image><Dimensions><Channels><Channel Name="a"/><Channel Name="b"/>'
        "</Channels></Dimensions></Image></Information>"
    )
    write_czi("a.czi", [*blocks, overview], xml, compression)
    first, second = read("a.czi", 0), read("a.czi", 1)
    assert (first.axes, first.channels, first.steps) == ("CYX", ("a", "b"), {"X": (0.25, "µm")})
    assert_array_equal(first.data[1], np.hstack([PLANE[:, :6], PLANE]) + 1)
    assert_array_equal(second.data, [PLANE, PLANE + 1])
    assert len({options["name"] for _, options, _ in read_layers("a.czi")}) >= 2


def test_red_is_red_in_a_czi():
    write_czi("a.czi", [(colours := rng().integers(0, 255, (6, 8, 3), np.uint8), {"X": 0, "Y": 0})])
    assert_array_equal(read("a.czi").data, colours)
    assert read_layers("a.czi")[0][1]["rgb"]


WRITERS = {
    "nd2": ("a.nd2", lambda name: write_nd2(name, PIXELS, "TPZ", ["a", "b"])),
    "czifile": (
        "a.czi",
        lambda name: write_czi(name, [(np.tile(PLANE, (9, 9)), {"X": 0, "Y": 0})]),
    ),
    "liffile": ("a.lif", lambda name: write_lif(name, PIXELS.reshape(60, 6, 8), "ZYX", {})),
}


@pytest.mark.parametrize("library", WRITERS)
def test_a_file_that_is_cut_off_is_called_incomplete(library):
    name, write = WRITERS[library]
    write(name)
    Path(name).write_bytes(Path(name).read_bytes()[:-2500])
    assert "incomplete" in copy(name, "out.tif", expect=1).err


@pytest.mark.parametrize("library", WRITERS)
def test_a_missing_library_gives_the_install_command(library, monkeypatch):
    name, write = WRITERS[library]
    write(name)
    monkeypatch.setitem(sys.modules, library, None)
    assert f'needs {library}; install it with: pip install "' in copy(name, "o.tif", expect=1).err


def test_red_is_red_in_an_nd2():
    colours = rng().integers(0, 4096, (2, 6, 8, 3), np.uint16)
    write_nd2("a.nd2", colours[..., ::-1], "T", ["Brightfield"])
    assert read("a.nd2").axes == "TYXS"
    assert_array_equal(read("a.nd2").data, colours)


def test_an_nd2_channel_without_a_dye_keeps_its_pixels_and_their_size():
    write_nd2("a.nd2", PIXELS[0, 0], "Z", ["a", "b"], dyed=False)
    picture = read("a.nd2")
    assert_array_equal(picture.data, np.moveaxis(PIXELS[0, 0], -1, 1))
    assert picture.steps == {"X": (0.3, "µm"), "Y": (0.3, "µm"), "Z": (1.5, "µm")}
    assert picture.channels or "channel names cannot be read" in picture.notes[0]


@pytest.mark.parametrize(
    ("positions", "times", "expected"),
    [
        ("<Interval><Increment>2</Increment></Interval>", (), (2, "s")),
        ("<List><Offsets>0 60.075 120.15</Offsets></List>", (), (60.075, "s")),
        ("<Interval><Increment>0</Increment></Interval>", (900, 901.49, 903), (1.5, "s")),
        ("", (900, 901, 960), None),
        ("", (), None),
    ],
)
def test_a_czi_has_a_time_step_where_its_times_are_even(positions, times, expected):
    xml = f"<T><Positions>{positions}</Positions></T>"
    xml = f"<Information><Image><Dimensions>{xml}</Dimensions></Image></Information>"
    write_czi("a.czi", [(PLANE, {"X": 0, "Y": 0, "T": t}) for t in range(3)], xml, times=times)
    assert read("a.czi").steps.get("T") == expected


def test_a_czi_whose_blocks_are_in_other_files_is_refused():
    write_czi("a.czi", [(PLANE, {"X": 0, "Y": 0})], part=1)
    assert "several files" in copy("a.czi", "out.tif", expect=1).err


def test_czi_gives_its_pyramid_and_the_looks_of_its_display_settings():
    plane = rng().integers(1, 255, (8, 12), np.uint8)
    tiles = [(plane[:, x : x + 6], {"X": 100 + x, "Y": 50, "M": x}) for x in (0, 6)]
    shown = '<Channel Name="GFP"><Color>#FF00FF00</Color></Channel>'
    xml = f"<DisplaySetting><Channels>{shown}</Channels></DisplaySetting>"
    write_czi("a.czi", [*tiles, (plane[::2, ::2].copy(), {"X": 100, "Y": 50}, 2)], xml)
    picture = read("a.czi")
    assert_array_equal(picture.data, plane)
    assert_array_equal(picture.levels[0], plane[::2, ::2])
    assert (picture.channels, picture.colours) == (("GFP",), ((0, 1, 0),))


def test_channels_open_in_the_colours_of_their_file():
    write_lif("a.lif", PIXELS[0, 0, 0].transpose(2, 0, 1).copy(), "CYX", {}, ("Red", "Blue"))
    assert [options["colormap"] for _, options, _ in read_layers("a.lif")] == ["red", "blue"]
    copy("a.lif", "a.ome.tif")
    copy("a.ome.tif", "a.ome.zarr")
    assert table.read(Path("a.ome.zarr")).colours == ((1, 0, 0), (0, 0, 1))
