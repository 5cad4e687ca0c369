"""What a run does to a folder as a whole: one flat field, one stack, one treatment."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
from command_line import reacdiff
from numpy.testing import assert_allclose, assert_array_equal
from pictures import cells, rng
from scipy import ndimage

import napari_reacdiff as rd

Y, X = np.mgrid[-1:1:128j, -1:1:128j]
FLAT = 1 - 0.25 * (X * X + Y * Y)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def write_plate():
    for n in range(12):
        scene = 400 + 300 * (ndimage.gaussian_filter(rng(n).normal(size=(128, 128)), 3) > 0.15)
        tifffile.imwrite(f"in/{n}.tif", rng(n).poisson(scene * FLAT).astype("u2"))


def test_a_plate_gets_one_flat_field():
    write_plate()
    reacdiff("run", "correct-shading", "in", "-o", "out/")
    flats = [tifffile.imread(f"in/{n}.tif") / tifffile.imread(f"out/{n}.tif") for n in (0, 7)]
    np.testing.assert_allclose(*flats, rtol=1e-4)
    assert np.std(flats[0] / FLAT) < 0.01


def test_offers_wait_for_accept():
    write_plate()
    assert "--accept correct-shading" in reacdiff("restore", "in/0.tif", "--dry-run").out
    reacdiff("restore", "in", "-o", "out/", "--accept", "correct-shading")
    steps = rd.read("out/3.tif").recipe["steps"]
    assert "correct_shading" in [step["filter"] for step in steps]


def test_files_can_be_treated_alike_and_have_one_type():
    for n in range(3):
        pixels = rng(n).poisson(50, (96, 96)).astype("u2")
        pixels[::17, ::13] += np.uint16(3000 * (n > 0))
        tifffile.imwrite(f"in/{n}.tif", pixels)
    assert "--alike" in "".join(reacdiff("restore", "in", "-o", "apart/")[1:])
    reacdiff("restore", "in", "-o", "alike/", "--alike")
    results = [rd.read(path) for path in Path("alike").iterdir()]
    assert {tuple(s["filter"] for s in each.recipe["steps"]) for each in results} == {
        ("remove_outliers", "denoise")
    }
    assert len({each.data.dtype for each in results}) == 1


def test_a_folder_of_exposures_is_combined_under_the_first_header():
    from astropy.io import fits

    scene = 100 + 400 * cells(128) / cells(128).max()
    for n in range(5):
        frame = rng(n).poisson(np.roll(scene, n, 1)).astype("f4")
        frame[20 + n, 30] += 9000
        fits.writeto(f"in/{n}.fits", frame, fits.Header({"CRPIX1": 10.0 + n}))
    reacdiff("run", "combine-frames", "in", "-o", "sum.fits")
    combined, header = fits.getdata("sum.fits", header=True)
    assert header["CRPIX1"] == 10
    assert np.abs(combined - scene)[:, 8:-8].max() < 60


def test_the_shifts_are_saved_as_csv():
    scene = 100 + 400 * cells(128) / cells(128).max()
    np.save("a.npy", [rng(n).poisson(np.roll(scene, n, 1)) for n in range(5)])
    reacdiff("run", "correct-drift", "a.npy", "-o", "b.npy", "--also", "shifts")
    table = np.loadtxt("b_shifts.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(np.abs(table[:, -1]), range(5), atol=0.1)


@pytest.mark.parametrize("name", ["correct-drift", "combine-frames"])
@pytest.mark.parametrize("axes", ["yx", "zyx"])
def test_each_column_of_shifts_is_under_the_name_of_its_axis(name, axes):
    moves = np.outer(range(3), [1, 2, -3][-len(axes) :])
    scene = 100 + 900 * rng().random((16, 40, 48)[-len(axes) :])
    np.save("a.npy", [np.roll(scene, move, range(len(axes))) for move in moves])
    command = "run", name, "a.npy", *["--3d"] * (axes == "zyx")
    reacdiff(*command, "-o", "b.npy", "--also", "shifts")
    with Path("b_shifts.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert_allclose([[float(row[axis]) for axis in axes] for row in rows], moves, atol=0.1)
    reacdiff(*command, "-o", "c.npy", "--shifts", "b_shifts.csv")
    assert_array_equal(np.load("c.npy"), np.load("b.npy"))
