"""What earlier releases wrote still opens, and what was written against them still runs."""

import json
from pathlib import Path

import numpy as np
import pytest
from command_line import reacdiff
from numpy.testing import assert_allclose, assert_array_equal
from released import interface

import napari_reacdiff as rd

STORED = Path(__file__).parent / "stored"
RELEASES = [STORED / "152d2e5", STORED / "44c6de8"]
# Recipes whose wrong results have since been corrected. They must still open and run.
CORRECTED = {("152d2e5", "deconvolve"), ("152d2e5", "denoise_movie"), ("44c6de8", "movie_combined")}


def each(pattern):
    """Run a test on these files of every release that has them."""
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    assert paths
    names = [path.relative_to(STORED).as_posix() for path in paths]
    return pytest.mark.parametrize("path", paths, ids=names)


def release_of(path):
    return STORED / path.relative_to(STORED).parts[0]


def stored(path, name):
    """Return an array of the release that a file belongs to."""
    with np.load(release_of(path) / "results.npz") as results:
        return results[name]


def assert_same(result, expected):
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
    assert_allclose(result, expected, atol=2e-4 * (np.nanmax(expected) - np.nanmin(expected)))


@each("interface.txt")
def test_its_interface_is_still_there(path):
    now = {(name, word) for name, words in interface() for word in words}
    for name, *words in map(str.split, path.read_text().splitlines()):
        assert {(name, word) for word in words} <= now


@each("recipes/*.json")
def test_its_recipes_open_whole_and_give_their_results(path):
    recipe, written = rd.Recipe.from_json(path.read_bytes()), json.loads(path.read_bytes())
    assert json.loads(recipe.to_json())["params"].items() >= written["params"].items()
    source = stored(path, "movie" if path.stem.startswith("movie_") else "image")
    result, expected = recipe.apply(source), stored(path, path.stem)
    if (release_of(path).name, path.stem) in CORRECTED:
        assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
        assert result.mean() == pytest.approx(expected.mean(), rel=0.02)
    else:
        assert_same(result, expected)


@each("script.txt")
def test_its_pipelines_and_exported_scripts_agree(path):
    image = stored(path, "image")
    resolved, automatic = (
        rd.Pipeline.from_json(path.with_name(f"{name}_pipeline.json").read_bytes())
        for name in ("resolved", "automatic")
    )
    for pipeline in (resolved, automatic):
        names = [step.filter for step in pipeline.steps]
        assert names == ["remove_outliers", "destripe", "denoise", "deconvolve"]
        assert pipeline.apply(image).mean() == pytest.approx(image.mean(), 0.02)
    exec(path.read_text(), scope := {"image": image})
    assert_array_equal(scope["result"], resolved.apply(image))


@each("outputs/*")
def test_its_outputs_open_whole(path):
    picture = rd.read(path)
    assert_array_equal(picture.data, stored(path, "image")[:, :8, :10])
    assert (picture.axes, picture.channels) == ("CYX", ("DAPI", "GFP"))
    assert picture.steps["Y"][0] == pytest.approx(2 * picture.steps["X"][0])
    steps = rd.Pipeline.from_json(json.dumps(picture.recipe)).steps
    assert [step.filter for step in steps] == ["disk_median", "grain_filter"]


@each("movie_script.txt")
def test_its_flat_field_and_shifts_come_through_a_pipeline_and_a_script(path):
    movie, expected = stored(path, "movie"), stored(path, "corrected")
    pipeline = rd.Pipeline.from_json(path.with_name("movie_pipeline.json").read_bytes())
    assert_same(pipeline.apply(movie), expected)
    exec(path.read_text(), scope := {"image": movie})
    assert_same(scope["result"], expected)


@each("corrected/movie.*")
def test_its_corrected_movies_can_be_made_again_from_what_they_record(path):
    picture, expected = rd.read(path), stored(path, "corrected")
    assert_array_equal(picture.data, expected)
    assert picture.axes == "TYX"
    assert picture.steps == {"T": (2, "s"), "Y": (0.5, "µm"), "X": (0.25, "µm")}
    pipeline = rd.Pipeline.from_json(json.dumps(picture.recipe))
    assert_array_equal(pipeline.steps[0].params["flat"], stored(path, "flat"))
    assert_same(pipeline.apply(stored(path, "movie")), expected)


@each("corrected/movie_shifts.csv")
def test_its_flat_field_and_table_of_shifts_are_taken_back(path, tmp_path):
    raw, even, still = (tmp_path / f"{name}.npy" for name in ("raw", "even", "still"))
    np.save(raw, stored(path, "movie"))
    flat = path.with_name("movie_flat.tif")
    reacdiff("run", "correct-shading", raw, "-o", even, "--flat", flat, "--dark", 10)
    reacdiff("run", "correct-drift", even, "-o", still, "--shifts", path)
    assert_same(np.load(still), stored(path, "corrected"))
