"""From a folder to label images and one table."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
from command_line import reacdiff
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng

import napari_reacdiff as rd
from benchmarks.objects import photographed, scatter
from napari_reacdiff._widgets.files import get_reader

TRUTHS = [scatter(rng(n), (128, 160), 8 + n, 8, gap=0.4) for n in range(3)]
IMAGES = [photographed(rng(), truth).astype(np.uint16) for truth in TRUTHS]
NAMES = "a.tif", "=b,é.tif"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for name, image in zip(NAMES, IMAGES, strict=False):
        tifffile.imwrite(f"in/{name}", image)


def segment(*words, **options):
    return reacdiff("run", "segment-objects", *words, **options)


def rows_of(name=None, path="out/objects.csv"):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return [row for row in csv.DictReader(file) if name in (None, row["file"])]


def column(rows, name):
    return [float(row[name]) for row in rows]


def test_a_folder_gives_labels_a_table_and_outlines():
    ran = segment("in", "-o", "out/", "--report", "report.html")
    assert "Found 8 objects" in ran.out + ran.err
    assert_array_equal(labels := tifffile.imread("out/a.tif"), rd.segment_objects(IMAGES[0]))
    assert labels.dtype == np.uint16
    for name, expected in rd.measure_objects(labels, IMAGES[0]).items():
        if expected.dtype != bool:
            assert_allclose(column(rows_of("a.tif"), name), expected)
    assert len(rows_of("'=b,é.tif")) == 9
    assert Path("report.html").read_text("utf-8").count(">With the outlines") == 2


@pytest.mark.parametrize(
    "suffix", ["tif", "ome.tif", "ome.zarr", "png", "nii", "fits", "mrc", "npy"]
)
def test_labels_are_written_without_loss_and_open_as_labels(suffix):
    segment("in/a.tif", "-o", f"a.{suffix}")
    picture = rd.read(f"a.{suffix}")
    assert picture.data.dtype.kind in "iu"
    assert_array_equal(picture.data, rd.segment_objects(IMAGES[0]))
    assert [kind for _, _, kind in get_reader(f"a.{suffix}")(f"a.{suffix}")] == ["labels"]


def test_a_pipeline_measures_the_raw_pixels_of_every_channel():
    picture = rd.Picture(np.stack(IMAGES[:2]), "CYX", dict.fromkeys("YX", (0.5, "µm")))
    rd.write("two.ome.tif", picture)
    assert "--channel" in segment("two.ome.tif", "-o", "out/", expect=1).err
    steps = [
        rd.Recipe("linear_diffusion", {"time": 1}),
        rd.Recipe("segment_objects", {"channel": 1}),
    ]
    Path("steps.json").write_text(rd.Pipeline(steps).to_json())
    reacdiff("run", "--recipe", "steps.json", "two.ome.tif", "-o", "out/")
    labels, rows = rd.read("out/two.ome.tif"), rows_of()
    assert (labels.axes, labels.spacing["X"], rows[0]["unit"]) == ("YX", (0.5, "µm"), "µm")
    expected = rd.measure_objects(labels.data, picture)
    assert len(rows) == 9
    for name in ("area", "intensity_max-0", "intensity_net-1"):
        assert_allclose(column(rows, name), expected[name])
    assert np.less(column(rows, "restored_intensity_max-1"), expected["intensity_max-1"]).all()


def test_resuming_keeps_rows_and_takes_corrected_labels():
    segment("in", "-o", "out/")
    before = rows_of()
    tifffile.imwrite("in/c.tif", IMAGES[2])
    segment("in", "-o", "out/", "--skip-existing")
    assert rows_of()[:17] == before
    assert len(rows_of()) == 27
    tifffile.imwrite("out/a.tif", tifffile.imread("out/a.tif").clip(max=5))
    segment("in", "-o", "out/", "--skip-existing")
    assert column(rows_of("a.tif"), "label") == [1, 2, 3, 4, 5]


def test_nothing_is_lost():
    assert "would replace the image" in segment("in", "-o", "in/", "--overwrite", expect=2).err
    assert "cannot hold" in segment("in", "-o", "out/", "--dtype", "float32", expect=1).err
    Path("out").mkdir(exist_ok=True)
    Path("out/objects.csv").write_text("mine")
    assert "no table of ours" in segment("in", "-o", "out/", expect=2).err
    assert Path("out/objects.csv").read_text() == "mine"


def test_more_labels_than_sixteen_bits_hold():
    tifffile.imwrite("many.tif", np.tile(np.pad(np.full((3, 3), 99, "u1"), 2), (260, 260)))
    segment("many.tif", "-o", "out/")
    assert tifffile.imread("out/many.tif").max() == len(rows_of()) == 67_600
    assert "cannot hold" in segment("many.tif", "-o", "many.png", expect=1).err


def test_seeds_come_from_naparis_table_of_points():
    y, x = np.argwhere(TRUTHS[0] == 4).mean(axis=0)
    Path("seeds.csv").write_text(f"index,axis-0,axis-1\n0,{y},{x - 4}\n1,{y},{x + 4}\n")
    segment("in/a.tif", "-o", "out/", "--seeds", "seeds.csv")
    assert len(rows_of()) == 9


def test_a_volume_and_a_stack():
    tifffile.imwrite("z.tif", np.stack([IMAGES[0]] * 5), imagej=True, metadata={"axes": "ZYX"})
    segment("z.tif", "-o", "out/")
    assert len(rows_of()) == 40
    segment("z.tif", "-o", "out/", "--3d", "--overwrite", "--size", 16)
    assert column(rows_of(), "centroid-0") == pytest.approx([2] * 8)


def test_phases_have_their_shares_of_what_is_not_missing():
    np.save("rock.npy", np.tile(np.repeat([np.nan, 10, 20, 30], [20, 50, 30, 20]), (60, 1)))
    ran = reacdiff("run", "segment-phases", "rock.npy", "-o", "out/")
    assert "50 %, 30 % and 20 % of the area." in ran.out + ran.err
    assert column(rows_of(path="out/phases.csv"), "share") == [0.5, 0.3, 0.2]
