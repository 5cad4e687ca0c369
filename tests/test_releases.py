"""What earlier releases wrote still opens, and what was written against them still runs."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from released import interface

import napari_reacdiff as rd
from napari_reacdiff._io.formats import table

RELEASE = Path(__file__).parent / "stored" / "152d2e5"
with np.load(RELEASE / "results.npz") as stored:
    RESULTS = dict(stored)
# Recipes whose wrong results have since been corrected. They must still open and run.
CORRECTED = ("deconvolve", "denoise_movie")


def test_its_interface_is_still_there():
    now = {(name, word) for name, words in interface() for word in words}
    for name, *words in map(str.split, (RELEASE / "interface.txt").read_text().splitlines()):
        assert {(name, word) for word in words} <= now


@pytest.mark.parametrize("path", sorted(RELEASE.glob("recipes/*.json")), ids=lambda path: path.stem)
def test_its_recipes_open_whole_and_give_their_results(path):
    recipe, written = rd.Recipe.from_json(path.read_bytes()), json.loads(path.read_bytes())
    assert json.loads(recipe.to_json())["params"].items() >= written["params"].items()
    result, expected = recipe.apply(RESULTS["image"]), RESULTS[path.stem]
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
    if path.stem in CORRECTED:
        assert result.mean() == pytest.approx(expected.mean(), rel=0.02)
    else:
        assert_allclose(result, expected, atol=2e-4 * np.ptp(expected))


def test_its_pipelines_and_exported_scripts_agree():
    resolved, automatic = (
        rd.Pipeline.from_json((RELEASE / f"{name}_pipeline.json").read_bytes())
        for name in ("resolved", "automatic")
    )
    for pipeline in (resolved, automatic):
        names = [step.filter for step in pipeline.steps]
        assert names == ["remove_outliers", "destripe", "denoise", "deconvolve"]
        assert pipeline.apply(RESULTS["image"]).mean() == pytest.approx(
            RESULTS["image"].mean(), 0.02
        )
    exec((RELEASE / "script.txt").read_text(), scope := {"image": RESULTS["image"]})
    assert_array_equal(scope["result"], resolved.apply(RESULTS["image"]))


@pytest.mark.parametrize("path", sorted(RELEASE.glob("outputs/*")), ids=lambda path: path.name)
def test_its_outputs_open_whole(path):
    picture = table.read(path)
    assert_array_equal(picture.data, RESULTS["image"][:, :8, :10])
    assert (picture.axes, picture.channels) == ("CYX", ("DAPI", "GFP"))
    assert picture.steps["Y"][0] == pytest.approx(2 * picture.steps["X"][0])
    steps = rd.Pipeline.from_json(json.dumps(picture.recipe)).steps
    assert [step.filter for step in steps] == ["disk_median", "grain_filter"]
