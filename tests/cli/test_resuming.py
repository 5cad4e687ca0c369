"""A run that stops anywhere is finished by `--skip-existing`, and loses nothing that it reads."""

import json
import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from astropy.io import fits
from command_line import copy, reacdiff
from numpy.testing import assert_array_equal
from pictures import rng

import napari_reacdiff as rd
from napari_reacdiff._io import atomic

Y, X = np.mgrid[-1:1:96j, -1:1:96j]
FLAT = ((1 - 0.2 * (X * X + Y * Y)) * rng().normal(1, 0.01, X.shape)).astype("f4")
SHADING = "run", "correct-shading", "raw", "--dark", 0


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rd.write("flat.tif", FLAT)
    for n in range(4):
        rd.write(f"raw/{n}.tif", rng(n).poisson(900 * FLAT).astype("u2"))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("output", ["out", "raw"])
@pytest.mark.parametrize("flags", [["--flat", "flat.tif"], []], ids=["measured", "fitted"])
def test_a_run_that_stops_before_any_file_is_resumed_to_the_same_files(output, flags, monkeypatch):
    command = *SHADING, "-o", output, *flags, "--also", "flat", *["--overwrite"] * (output == "raw")
    shutil.copytree("raw", "kept")
    reacdiff(*command)
    undisturbed, close_idle = contents(output), atomic.close_idle
    for renames in range(len(undisturbed)):
        shutil.rmtree(output)
        shutil.copytree("kept", "raw", dirs_exist_ok=True)
        left = iter(range(renames))

        def stop(left=left):
            if next(left, None) is None:
                raise KeyboardInterrupt

        monkeypatch.setattr(atomic, "close_idle", stop)
        reacdiff(*command, expect=130)
        monkeypatch.setattr(atomic, "close_idle", close_idle)
        reacdiff(*command, "--skip-existing")
        assert contents(output) == undisturbed
    assert "4 skipped" in reacdiff(*command, "--skip-existing").out


def test_with_overwrite_only_what_other_values_have_made_is_made_again():
    median = "run", "disk-median", "-o", "out/", "--overwrite", "--skip-existing", "--radius"
    reacdiff(*median, 1, "raw/0.tif")
    reacdiff(*median, 2, "raw/1.tif")
    assert "3 written, 1 skipped" in reacdiff(*median, 2, "raw").out
    assert_array_equal(rd.read("out/0.tif").data, rd.disk_median(rd.read("raw/0.tif").data, 2))


def test_a_finished_result_gets_the_further_output_that_it_lacks():
    command = "run", "subtract-background", "raw/0.tif", "-o", "out/", "--also", "background"
    reacdiff(*command)
    whole = contents("out")
    Path("out/0_background.tif").unlink()
    reacdiff(*command, "--skip-existing")
    assert contents("out") == whole


def test_a_resume_replaces_no_file_that_only_has_a_further_output_s_name():
    rd.write("out/0_flat.tif", FLAT)
    before = contents("out")["0_flat.tif"]
    reacdiff(*SHADING, "-o", "out", "--also", "flat", "--skip-existing", expect=1)
    assert contents("out")["0_flat.tif"] == before


@pytest.mark.parametrize(
    ("name", "also"), [("even.tif", []), ("even_flat.tif", ["--also", "flat"])]
)
def test_a_file_that_an_option_names_is_never_replaced(name, also):
    shutil.copy("flat.tif", name)
    command = "run", "correct-shading", "raw/0.tif", "--flat", name, "--dark", 0, "-o", "even.tif"
    assert "input" in reacdiff(*command, *also, "--overwrite", expect=2 - bool(also)).err
    assert_array_equal(rd.read(name).data, FLAT)


def test_a_flat_among_the_frames_is_not_filtered():
    shutil.copy("flat.tif", "raw/flat.tif")
    assert (
        "4 written" in reacdiff(*SHADING, "-o", "raw", "--flat", "raw/flat.tif", "--overwrite").out
    )
    assert_array_equal(rd.read("raw/flat.tif").data, FLAT)


@pytest.mark.parametrize("suffix", [".fits", ".tif", ".ome.zarr", ".nii", ".mrc", ".npy"])
def test_a_large_array_is_kept_once_beside_the_outputs(suffix):
    reacdiff(*SHADING, "-o", "out", "--flat", "flat.tif", "--format", suffix)
    moved = Path("out").rename("moved")
    (array,) = moved.glob("reacdiff-array-*")
    result = rd.read(moved / f"0{suffix}")
    assert len(result.stamp()) < 2000
    again = rd.Pipeline.from_json(json.dumps(result.recipe)).apply(rd.read("raw/0.tif").data)
    assert_array_equal(again, result.data)
    assert "4 written" in copy("moved", "copies").out
    with pytest.warns(UserWarning, match="holds an array of its recipe"):
        rd.write("other/0.fits", result)
    assert Path("other", array.name).read_bytes() == (moved / array.name).read_bytes()
    assert len(fits.getheader("other/0.fits")) < 100
    np.save(moved / array.name, FLAT + 1)
    with pytest.raises(ValueError, match=r"flat is kept in .* which has changed"):
        rd.Pipeline.from_json(json.dumps(result.recipe))
    (moved / array.name).unlink()
    assert_array_equal((alone := rd.read(moved / f"0{suffix}")).data, again)
    with pytest.raises(ValueError, match=f"flat is kept in the file {array.name}"):
        rd.Pipeline.from_json(json.dumps(alone.recipe))


def test_a_recipe_s_array_can_name_no_other_file():
    flat = {"shape": [96, 96], "file": "../flat.npy", "sha256": ""}
    with pytest.raises(ValueError, match="no file of a recipe's array"):
        rd.Recipe("correct_shading", {"flat": flat})


def test_a_pattern_chooses_the_inputs_and_a_note_is_given_once():
    said = copy("raw", "out", "--pattern", "[013].TIF").out
    assert sorted(contents("out")) == ["0.tif", "1.tif", "3.tif"]
    assert said.count("grain_filter changed nothing") == 1
    assert said.count("1 note as for 0.tif") == 2
    assert "named like *.png" in copy("raw", "none", "--pattern", "*.png", expect=2).err


def test_limits_are_refused_by_name():
    with pytest.raises(ValueError, match=r"flat has 8193 x 8193 values, and the limit"):
        rd.correct_shading(FLAT, flat=np.broadcast_to(1.0, (8193, 8193)))
    with pytest.raises(ValueError, match=r"protect=.* at most 10,000"):
        rd.denoise(FLAT, protect=1e6)


@pytest.mark.parametrize(
    "name",
    [
        "correct_shading",
        "subtract_background",
        "correct_bleaching",
        "correct_drift",
        "combine_frames",
    ],
)
def test_a_lazy_frame_that_cannot_fit_in_memory_is_refused_before_it_is_read(name):
    frames = da.ones((2, 1_000_000, 1_000_000), dtype="u2", chunks=(1, 10_000, 10_000))
    with pytest.raises(ValueError, match=r"whole frame of .* crop the image"):
        getattr(rd, name)(frames)


def test_progress_bars_on_a_terminal_leave_a_piped_output_its_lines(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert copy("raw", "out").out.count("written: ") == 4
