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


def write_stains(name):
    for n in range(6):
        for stain, flat in enumerate([1 + 0.2 * X, 1 - 0.2 * X]):
            pixels = rng(2 * n + stain).poisson(1000 * flat).astype("u2")
            metadata = {"Channel": {"Name": ["DNA", "actin"][stain]}}
            path = "in/" + name(n, stain)
            tifffile.imwrite(path, pixels, metadata=metadata if ".ome" in path else None)


def tilt(folder):
    return max(abs(np.mean(rd.read(p).data * X)) for p in Path(folder).iterdir()) / 1000


@pytest.mark.parametrize(
    ("name", "said"),
    [
        (lambda n, stain: f"C0{n}_s1_w{stain + 1}.tif", "w1 (6), w2 (6)"),
        (lambda n, stain: f"{['DAPI', 'GFP'][stain]} {n}.tif", "dapi (6), gfp (6)"),
        (
            lambda n, stain: f"{'AB'[n % 2]}{n}-{['nuclei', 'walls'][stain]}.tif",
            "nuclei (6), walls (6)",
        ),
        (lambda n, stain: f"{2 * n + stain}.ome.tif", "their channels' names: DNA (6), actin (6)"),
    ],
)
def test_each_stain_gets_its_own_flat_field(name, said):
    write_stains(name)
    words = " ".join("".join(reacdiff("run", "correct-shading", "in", "-o", "out/")[1:]).split())
    assert said in words
    assert "--group-by" in words
    assert tilt("out") < 0.002


def test_the_user_may_group_the_files_otherwise():
    write_stains(lambda n, stain: f"{n}{stain}.tif")
    reacdiff("run", "correct-shading", "in", "-o", "two/", "--group-by", r"(\d)\.tif")
    reacdiff("run", "correct-shading", "in", "-o", "one/", "--group-by", "none")
    assert tilt("two") < 0.002 < 0.03 < tilt("one")
    assert (
        "no regular expression"
        in reacdiff("run", "correct-shading", "in", "-o", "x/", "--group-by", "(", expect=2).err
    )


def test_exposures_are_combined_by_their_times_flags_and_errors():
    from astropy.io import fits

    rate = 50 + 3000 * ndimage.gaussian_filter(1.0 * (rng().random((96, 96)) < 0.004), 1.3)
    for n, seconds in enumerate([3, 3, 60, 60]):
        pixels, flags = rng(n).poisson(rate * seconds).astype("f4"), np.zeros((96, 96), "i2")
        flags[20 * n : 20 * n + 3] = 1
        pixels[flags > 0] *= 1.1
        units = [
            fits.PrimaryHDU(header=fits.Header({"EXPTIME": seconds})),
            fits.ImageHDU(pixels, name="SCI"),
            fits.ImageHDU(np.sqrt(pixels), name="ERR"),
            fits.ImageHDU(flags, name="DQ"),
        ]
        fits.HDUList(units).writeto(f"in/{n}.fits")
    said = "".join(reacdiff("run", "combine-frames", "in", "-o", "out.fits", "--also", "count")[1:])
    assert "exposure times differ" in said
    result, header = fits.getdata("out.fits", "SCI", header=True)
    assert header["NCOMBINE"] == 4
    assert_allclose((result / rate).mean(axis=1), 3, rtol=0.015)
    assert np.median(fits.getdata("out.fits", "RD_COUNT"), axis=1)[[41, 50]].tolist() == [3, 4]


@pytest.mark.parametrize("suffix", ["fits", "nii"])
def test_a_cropped_movie_stays_where_it_was(suffix):
    import nibabel
    from astropy.io import fits

    movie = rng().random((2, 20, 30), "f4")
    Path("shifts.csv").write_text("Angle;X;Y\n0;0;0\n0;-4;\u22123\n", "utf-8")
    if suffix == "fits":
        fits.writeto(
            "a.fits", movie, fits.Header({"CTYPE3": "TIME", "CRPIX1": 10.0, "CRPIX2": 10.0})
        )
    else:
        nibabel.save(nibabel.Nifti1Image(movie.T[:, :, None], np.diag([2, 2, 1, 1.0])), "a.nii")
    flags = "--shifts", "shifts.csv", "--rotation", "--border", "crop"
    reacdiff("run", "correct-drift", f"a.{suffix}", "-o", f"b.{suffix}", *flags)
    assert_array_equal(np.squeeze(rd.read(f"b.{suffix}").data)[0], movie[0, 3:, 4:])
    if suffix == "fits":
        assert [fits.getheader("b.fits")[f"CRPIX{n}"] for n in (1, 2)] == [6, 7]
    else:
        assert nibabel.load("b.nii").affine[:2, 3].tolist() == [8, 6]
