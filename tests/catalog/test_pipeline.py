"""A pipeline does all that a recipe does."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pictures import noisy, step

import napari_reacdiff as rd

IMAGE, MASK = noisy(step((24, 30)), 0.1), np.eye(24, 30, dtype=bool)
STEPS = [rd.Recipe("inpaint"), rd.Recipe("susan", {"sigma": 1}), rd.Recipe("upscale")]
PIPELINE = rd.Pipeline(STEPS)
STORED = Path(__file__).parents[1] / "stored"


def test_applied_stored_and_exported_it_gives_the_same_pixels():
    expected, reports = rd.upscale(rd.susan(rd.inpaint(IMAGE, MASK), 1)), []
    again = rd.Pipeline.from_json(PIPELINE.to_json().encode("utf-16"))
    assert_array_equal(
        again.apply(IMAGE, mask=MASK, progress=lambda *r: reports.append(r)), expected
    )
    assert reports == sorted(reports)
    assert reports[-1][0] == reports[-1][1]
    exec(PIPELINE.to_python(), scope := {"image": IMAGE, "mask": MASK})
    assert_array_equal(scope["result"], expected)


def test_one_step_is_the_released_recipe():
    assert rd.Pipeline(STEPS[:1]).to_json() == STEPS[0].to_json()
    text = (STORED / "recipe_v1.json").read_text()
    assert rd.Pipeline.from_json(text).steps == (rd.Recipe.from_json(text),)


def test_the_stored_pipeline_still_opens():
    stored = rd.Pipeline.from_json((STORED / "pipeline_v1.json").read_bytes())
    assert [step.filter for step in stored.steps] == [
        "remove_outliers",
        "destripe",
        "denoise",
        "deconvolve",
    ]
    assert np.array(stored.steps[-1].params["psf"]).tolist() == [[0.25, 0.5, 0.25]]
    assert stored.apply(np.stack([IMAGE] * 3)).shape == (3, *IMAGE.shape)


def test_no_step_gives_a_copy():
    result = rd.Pipeline.from_json(rd.Pipeline([]).to_json()).apply(IMAGE)
    assert_array_equal(result, IMAGE)
    assert result is not IMAGE


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 9}, "newer"),
        ({"steps": 3}, "list"),
        ({"steps": [[]]}, "step 1"),
        ({"steps": [{"version": 1, "filter": "nothing"}]}, "step 1, unknown filter"),
        ({"filter": "susan"}, "unknown key"),
    ],
)
def test_a_wrong_file_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        rd.Pipeline.from_json(json.dumps(json.loads(PIPELINE.to_json()) | change))


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match=r"Pipeline\.from_json"):
        rd.Recipe.from_json(PIPELINE.to_json())
    with pytest.raises(TypeError, match="steps"):
        rd.Pipeline(["denoise"])
    with pytest.raises(TypeError, match="field"):
        PIPELINE.apply(IMAGE, field=MASK)
