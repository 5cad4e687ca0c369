"""The flags outrank the file's axes, and the file outranks a recipe where the two conflict."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from command_line import reacdiff
from numpy.testing import assert_array_equal
from pictures import rng

import napari_reacdiff as rd

BLOCK = rng().random((2, 2, 6, 8), np.float32)
SHIFTS = [[0, 0], [1, 2]]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(axes, data=BLOCK, **said):
    """Write a file with these axes, or with none, and return its name."""
    if not axes:
        np.save("in.npy", data)
        return "in.npy"
    tifffile.imwrite("in.ome.tif", data, photometric="minisblack", metadata={"axes": axes, **said})
    return "in.ome.tif"


def run(recipe, source, *flags):
    Path("recipe.json").write_text(recipe.to_json())
    reacdiff("run", "--recipe", "recipe.json", source, "-o", "out.npy", *flags)
    return np.load("out.npy")


@pytest.mark.parametrize(
    ("axes", "stored", "flags", "time"),
    [
        ("ZTYX", 0, [], 1),
        ("TZYX", -3, [], 0),
        ("TZYX", 0, ["--time-axis", 1], 1),
        ("", 0, [], 0),
        ("", -3, [], 1),
    ],
)
def test_which_axis_is_time(axes, stored, flags, time):
    recipe = rd.Recipe("correct_drift", {"time_axis": stored, "shifts": SHIFTS})
    assert_array_equal(run(recipe, write(axes), *flags), rd.correct_drift(BLOCK, time, SHIFTS))


@pytest.mark.parametrize(
    ("command", "flag"),
    [(["correct-drift"], "--time-axis"), (["linear-diffusion", "--3d"], "--axes")],
)
def test_channels_are_neither_time_nor_depth(command, flag):
    assert flag in reacdiff("run", *command, write("CYX", BLOCK[0]), "-o", "out.npy", expect=1).err


@pytest.mark.parametrize(
    ("axes", "stored", "flags", "expected"),
    [
        ("", {"channel_axis": -3}, [], {"channel_axis": 1}),
        ("", {"channel_axis": -3}, ["--channel-axis", 0], {"channel_axis": 0}),
        ("CZYX", {}, [], {"channel_axis": 0}),
        ("ZCYX", {"axes": (-3, -2, -1)}, [], {"axes": (0, 2, 3), "channel_axis": 1}),
        ("ZCYX", {}, ["--axes", "1,2,3"], {"axes": (1, 2, 3)}),
        ("TZYX", {"axes": (-3, -1)}, [], {"axes": (1, 3)}),
    ],
)
def test_which_axes_are_filtered_and_which_holds_channels(axes, stored, flags, expected):
    # Each channel gets its own automatic contrast.
    data = BLOCK * np.float32([[1, 3], [9, 27]])[..., None, None]
    recipe = rd.Recipe("perona_malik", **{"axes": (-2, -1)} | stored)
    assert_array_equal(run(recipe, write(axes, data), *flags), rd.perona_malik(data, **expected))


@pytest.mark.parametrize(
    ("stored", "flags", "spacing"),
    [(None, [], (2, 1)), ((1, 3), [], (1, 3)), ((1, 3), ["--spacing", "4,1"], (4, 1))],
)
def test_whose_spacing_counts(stored, flags, spacing):
    source = write("TZYX", PhysicalSizeX=0.5, PhysicalSizeY=1000, PhysicalSizeYUnit="nm")
    result = run(rd.Recipe("linear_diffusion", spacing=stored), source, *flags)
    assert_array_equal(result, rd.linear_diffusion(BLOCK, spacing=spacing))


def only_step(path):
    (step,) = rd.Pipeline.from_json(json.dumps(rd.read(path).recipe)).steps
    return step


@pytest.mark.parametrize(
    ("axes", "flags", "rank", "time"),
    [
        ("ZYX", [], 3, None),
        ("TYX", [], 2, -3),
        ("ZYX", ["--slice-by-slice"], 2, None),
        ("TYX", ["--slice-by-slice"], 2, None),
    ],
)
def test_restore_uses_depth_and_time_unless_it_is_told_not_to(axes, flags, rank, time):
    sizes = {f"PhysicalSize{axis}": 1 for axis in "XYZ"}
    source = write(axes, rng().poisson(100, (4, 32, 32)).astype("u2"), **sizes)
    reacdiff("restore", source, "-o", "out.npy", *flags)
    step = only_step("out.npy")
    assert (step.filter, len(step.axes), step.params["time_axis"]) == ("denoise", rank, time)


@pytest.mark.parametrize("header", [{"BAYERPAT": "RGGB"}, {}], ids=["mosaic", "grey"])
def test_a_header_makes_a_mosaic_of_what_looks_grey(header):
    fits.writeto("in.fits", rng().poisson(100, (64, 64)).astype("f4"), fits.Header(header))
    assert rd.suggest(rd.read("in.fits")).steps[0].params["bayer"] == bool(header)
    reacdiff("restore", "in.fits", "-o", "out.tif")
    assert only_step("out.tif").params["bayer"] == bool(header)
    reacdiff("run", "grain-filter", "out.tif", "-o", "again.fits")
    assert fits.getheader("again.fits").get("BAYERPAT") == header.get("BAYERPAT")


@pytest.mark.parametrize(
    ("other", "cause"), [(np.zeros((6, 9), "u1"), "shape"), (np.full((6, 8), 300, "u2"), "uint16")]
)
def test_frames_that_differ_make_no_stack(other, cause):
    Path("in").mkdir()
    np.save("in/1.npy", np.zeros((6, 8), "u1"))
    np.save("in/2.npy", other)
    assert cause in reacdiff("run", "disk-median", "in", "--stack", "-o", "out.npy", expect=1).err


def test_wider_whole_numbers_are_clipped_and_do_not_wrap():
    source = write("", np.array([[-5, 0, 255, 300]], "i2"))
    run(rd.Recipe("grain_filter", {"area": 1}), source, "--dtype", "uint8")
    assert np.load("out.npy").tolist() == [[0, 0, 255, 255]]
