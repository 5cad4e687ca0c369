import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pictures import noisy, rng, step

import napari_reacdiff as rd
from napari_reacdiff._catalog.recipe import job_for, recipe_of
from napari_reacdiff._catalog.registry import all_filters

STORED = Path(__file__).parents[1] / "stored"
VERSION_1 = (STORED / "recipe_v1.json").read_text()


def companions(name, shape):
    beside = {"inpaint": {"mask": np.eye(*shape)}, "line_integral_convolution": {"field": [1, 2]}}
    return beside.get(name, {})


def test_a_version_1_file_still_runs():
    image = 0.1 * rng().random((2, 4, 8, 8)) + 0.8 * (np.arange(8) > 3)
    expected = rd.reaction_diffusion(
        image,
        2,
        dt=0.125,
        contrast=[0.1, 0.2],
        conductance="exponential",
        value_range=(0, 1),
        axes=(1, 2, 3),
        channel_axis=0,
        spacing=(2, 1, 1),
    )
    assert np.array_equal(rd.Recipe.from_json(VERSION_1).apply(image), expected)


@pytest.mark.parametrize("path", sorted(STORED.glob("recipes_v1/*.json")), ids=lambda p: p.stem)
def test_released_recipes_give_the_released_pixels(path):
    with np.load(path.with_name("results.npz")) as stored:
        image, expected = stored["image"], stored[path.stem]
    recipe = rd.Recipe.from_json(path.read_bytes())
    if recipe.filter == "denoise":
        assert np.std(recipe.apply(image) - expected) < 0.5 * np.std(image - expected)
        recipe = replace(recipe, params=recipe.params | {"model": "reaction1"})
    result = recipe.apply(image, **companions(path.stem, image.shape))
    # Processors round differently, which the patterns of two species amplify.
    np.testing.assert_allclose(result, expected, atol=1e-3 * np.ptp(expected))


@pytest.mark.filterwarnings("ignore:.*(dark level|a guess|not found|separate objects)")
@pytest.mark.parametrize("name", all_filters())
@pytest.mark.parametrize("alpha", [False, True])
def test_a_resolved_recipe_gives_the_same_pixels_as_json_and_as_python(name, alpha):
    image = noisy(step((3, 20, 24)), 0.1).transpose(1, 2, 0)
    if all_filters()[name].needs_time:
        image = np.stack([image, 0.9 * np.roll(image, 2, 1), 0.8 * image])
    beside = companions(name, (20, 24))
    params = {"deconvolve": {"psf": [[1, 3, 1]]}, "align_rows": {"shift": 0.5}}.get(name, {})
    params |= {"channel": 1} if all_filters()[name].purpose.labels else {}
    automatic = rd.Recipe(name, params, channel_axis=-1, spacing=(2, 1), alpha=alpha)
    expected = automatic.apply(image, **beside)
    recipe = recipe_of(job_for(automatic, image, beside))
    assert rd.Recipe.from_json(recipe.to_json()) == recipe
    scope = {"image": image, **beside}
    exec(recipe.to_python(), scope)
    assert np.array_equal(scope["result"], expected, equal_nan=True)
    assert np.array_equal(
        rd.Recipe.from_json(recipe.to_json()).apply(image, **beside), expected, equal_nan=True
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_encodings_and_windows_line_ends(encoding):
    stored = VERSION_1.replace("\n", "\r\n").encode(encoding)
    assert rd.Recipe.from_json(stored) == rd.Recipe.from_json(VERSION_1)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"filter": "sharpen"}, "sharpen"),
        ({"filter": "os.system"}, "os.system"),
        ({"filter": "tune"}, "tune"),
        ({"version": 2}, "version 2"),
        ({"version": "1"}, 'is "1"; it must be a whole number without quotes'),
        ({"version": None}, "is null; it must be"),
        ({"colour": 1}, "colour"),
        ({"params": {"speed": 1}}, "speed"),
        ({"params": {"time": "__import__('os')"}}, "time"),
        ({"params": {"scheme": "'); print('"}}, "scheme"),
        ({"params": []}, "params"),
        ({"axes": [0, 1, 2]}, "axes"),
        ({"spacing": [1]}, "spacing"),
    ],
)
def test_what_is_wrong_is_named(change, named):
    with pytest.raises(ValueError, match=named):
        rd.Recipe.from_json(json.dumps(json.loads(VERSION_1) | change))


@pytest.mark.parametrize(
    "text", ["", "[]", "{}", VERSION_1[:50], b"\xff\x00\xfe", "[" * 99999], ids=len
)
def test_what_is_no_recipe(text):
    with pytest.raises(ValueError, match="a recipe must"):
        rd.Recipe.from_json(text)


def test_a_version_1_noise_model_still_loads():
    stored = (STORED / "noise_recipe_v1.json").read_bytes()
    assert rd.Recipe.from_json(stored).params["noise"] == rd.NoiseModel((2, 3), (9, -4), 1, 1)


@pytest.mark.parametrize("name", ["noise", "strength"])
def test_deep_nesting_is_refused(name):
    params = f'{{"{name}": {"[" * 700}1{"]" * 700}}}'
    with pytest.raises(ValueError, match=f"{name}=|must be JSON"):
        rd.Pipeline.from_json(f'{{"version": 1, "filter": "denoise", "params": {params}}}')
