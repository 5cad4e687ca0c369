"""One runner serves scripts, layers, docks and files, with the same cautions and outputs."""

import csv
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from command_line import reacdiff
from docks import press, run, until
from napari.layers import Image, Labels
from numpy.testing import assert_allclose, assert_array_equal
from pictures import cells, rng
from qtpy.QtWidgets import QTableWidget

import napari_reacdiff as rd
from napari_reacdiff._analysis.methods import methods
from napari_reacdiff._catalog.runner import run_steps
from napari_reacdiff._io.formats import table

MOSAIC = rng().poisson(np.tile([[40, 100], [100, 70]], (48, 48))).astype(np.uint16)
WARNS_FIRST = rd.Pipeline([rd.Recipe("denoise"), rd.Recipe("disk_median")])
HIT = rng().poisson(30 + 100 * cells(96)).astype(np.uint16)
HIT[[7, 30], [9, 50]] = 3000
STEPS = rd.Pipeline([rd.Recipe("remove_outliers"), rd.Recipe("denoise")])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_an_early_steps_caution_reaches_scripts_layers_and_the_shell():
    for action in (WARNS_FIRST.apply, lambda x: rd.filter_layer(Image(x), WARNS_FIRST)):
        with pytest.warns(UserWarning, match="raw colour mosaic") as heard:
            action(MOSAIC)
        assert [warning.filename for warning in heard] == [__file__]
    np.save("in.npy", MOSAIC)
    Path("steps.json").write_text(WARNS_FIRST.to_json())
    assert "mosaic" in reacdiff("run", "--recipe", "steps.json", "in.npy", "-o", "out.npy").out


def test_it_reaches_restore_and_its_preview(viewer, dock):
    viewer.add_image(MOSAIC)
    form = dock("Restore")
    form.load_pipeline(WARNS_FIRST)
    form.preview_box.setChecked(True)
    until(lambda: "Previewing" in form.message.text())
    assert "Raw mosaic ticked" in form.message.text()
    run(form)
    assert "Raw mosaic ticked" in form.message.text()


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_outputs_come_with_the_same_pixels(wrap):
    first, second = run_steps(STEPS.steps, wrap(HIT), outputs={"outliers", "noise"})
    assert np.argwhere(np.asarray(first.outputs["outliers"])).tolist() == [[7, 9], [30, 50]]
    assert_allclose(second.image, STEPS.apply(HIT), rtol=1e-6)
    assert_allclose(second.outputs["noise"], rd.noise_map(first.image), rtol=1e-6)


@pytest.mark.parametrize("params", [{"time_axis": -3}, {"bayer": True}])
def test_movies_and_mosaics_give_their_noise_too(params):
    movie = rng().poisson(100, (4, 64, 64))
    (step,) = run_steps([recipe := rd.Recipe("denoise", params)], movie, outputs=["noise"])
    assert_array_equal(step.image, recipe.apply(movie))
    assert step.outputs["noise"].mean() == pytest.approx(10, rel=0.05)


def test_steps_are_remembered_until_they_change():
    memory = {}
    before = list(run_steps(STEPS.steps, HIT, memory=memory))
    after = list(run_steps([STEPS.steps[0], rd.Recipe("susan")], HIT, memory=memory))
    assert after[0] is before[0]
    assert_array_equal(after[1].image, rd.susan(before[0].image))


def test_the_shell_writes_outputs_beside_the_result_and_replaces_nothing_unasked():
    tifffile.imwrite("in.tif", HIT, imagej=True, resolution=(4, 4), metadata={"unit": "um"})
    Path("steps.json").write_text(STEPS.to_json())
    command = "run", "--recipe", "steps.json", "in.tif", "--also", "outliers,noise", "-o"
    reacdiff(*command, "a.tif")
    mask, noise = (table.read(Path(f"a_{name}.tif")) for name in ("outliers", "noise"))
    assert np.argwhere(mask.data).tolist() == [[7, 9], [30, 50]]
    assert_allclose(noise.data, rd.noise_map(rd.remove_outliers(HIT)), rtol=1e-6)
    assert mask.steps == noise.steps == table.read(Path("a.tif")).steps
    Path("b_noise.tif").write_text("mine")
    assert "b_noise.tif exists" in reacdiff(*command, "b.tif", expect=1).err
    assert [path.name for path in Path().glob("b*")] == ["b_noise.tif"]
    refused = reacdiff("run", "susan", "in.tif", "-o", "c.tif", "--also", "noise", expect=2)
    assert "no step has an output named 'noise'" in refused.err


def test_a_table_is_written_as_csv_and_shown_in_the_dock(viewer, dock):
    stack = np.stack([HIT[:20, :20], 0 * HIT[:20, :20]])
    np.save("in.npy", stack)
    reacdiff("run", "connected-median", "in.npy", "-o", "out.npy", "--also", "passes")
    header, *rows = csv.reader(Path("out_passes.csv").read_text("utf-8-sig").splitlines())
    assert header == ["axis 0", "channel", "passes", "ending"]
    assert [float(row[0]) for row in rows] == [0, 1]
    assert float(rows[0][2]) > float(rows[1][2])
    viewer.add_image(stack)
    form = dock("Connected median")
    form.outputs.boxes["passes"].setChecked(True)
    run(form)
    assert float(form.outputs.findChild(QTableWidget).item(0, 2).text()) == float(rows[0][2])


def test_restore_adds_an_early_steps_mask(viewer, dock):
    viewer.add_image(HIT, scale=(2, 3))
    form = dock("Restore")
    form.load_pipeline(rd.Pipeline([*STEPS.steps, rd.Recipe("upscale")]))
    form.outputs.boxes["outliers"].setChecked(True)
    (labels,) = (layer for layer in press(form) if isinstance(layer, Labels))
    assert np.argwhere(labels.data).tolist() == [[7, 9], [30, 50]]
    assert tuple(labels.scale) == (2, 3)


def test_the_methods_text_names_what_ran():
    noise = rd.NoiseModel(gain=2, offset=9)

    def text(model):
        paragraph, cited = methods(
            rd.Pipeline([rd.Recipe("denoise", {"model": model, "noise": noise})])
        )
        return " ".join([paragraph, *cited])

    assert "variance 2 x level + 9" in text("unet1-white")
    assert "x level" not in text("unet1-any")
    assert "U-Net" in text("unet1-any")
    assert "U-Net" not in text("reaction1")
    assert "Chen Y, Pock T" in text("reaction1")
