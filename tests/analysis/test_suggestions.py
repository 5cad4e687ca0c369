"""`suggest` proposes what an image needs, in order, and nothing else."""

import re

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pictures import cells, noisy, rng, with_holes
from PIL import Image
from scipy import ndimage
from skimage import data
from spies import Counting

import napari_reacdiff as rd
from benchmarks.star_fields import star_field, strike

SCENE = 100 + 200 * cells()
NOISY = rng().poisson(SCENE) * 1.0
STRIPES = rng(1).normal(0, 8, 256)
O, S, N = "remove_outliers", "destripe", "denoise"  # noqa: E741


def dead_pixels(image):
    return image * (rng(2).random(image.shape) > 1e-3)


CASES = {
    "clean": (SCENE, []),
    "photograph": (data.camera(), []),
    "photograph with texture": (data.coffee()[..., 0], []),
    "constant": (np.ones((64, 64)), []),
    "mask": (data.horse(), []),
    "drawing of thin lines": (np.pad(np.outer([9, 0, 0, 5, 0, 0, 7], np.ones(30)), 30), []),
    "noise": (NOISY, [N]),
    "noise in a photograph": (noisy(data.camera(), 10), [N]),
    "correlated noise": (SCENE + ndimage.gaussian_filter(noisy(0 * SCENE, 40), 0.8), [N]),
    "single photons": (rng().poisson(SCENE / 600), [N]),
    "holes": (with_holes(NOISY), [N]),
    "sharp stars": (star_field(rng(), 256, 1.6, 60)[0], [N]),
    "hits": (strike(rng(), NOISY, 30), [O, N]),
    "hits in a photograph": (strike(rng(), noisy(data.camera(), 8), 100), [O, N]),
    "dead pixels": (dead_pixels(NOISY + 400), [O, N]),
    "columns": (NOISY + STRIPES, [S, N]),
    "rows alone": (SCENE + STRIPES[:, None], [S]),
    "ripple": (NOISY + 8 * np.sin(np.arange(256) / 1.3), [S, N]),
    "everything": (strike(rng(), NOISY + STRIPES, 30), [O, S, N]),
}


@pytest.mark.parametrize(("image", "expected"), CASES.values(), ids=CASES)
def test_only_what_is_needed(image, expected):
    found = rd.suggest(image)
    assert [step.filter for step in found.steps] == expected
    assert len(found.reasons) == len(expected)
    assert all(re.search(r"\d", reason) for reason in found.reasons)


def test_the_steps_mend_the_image():
    image = dead_pixels(strike(rng(), NOISY + 400 + STRIPES, 30))
    assert np.std(rd.suggest(image).apply(image) - SCENE) < 3


def test_it_mentions_what_it_cannot_mend(tmp_path):
    assert "saturated at 200" in str(rd.suggest(NOISY.clip(max=200)))
    Image.fromarray(data.camera()).save(tmp_path / "a.jpg", quality=40)
    assert "JPEG" in str(rd.suggest(np.array(Image.open(tmp_path / "a.jpg"))))
    assert not rd.suggest(NOISY).notes


def test_a_mosaic_keeps_its_colours_apart():
    (step,) = rd.suggest(rng().poisson(SCENE * np.tile([[1, 2], [2, 0.5]], (128, 128)))).steps
    assert (step.filter, step.params["bayer"]) == (N, True)


def test_axes_reach_the_steps_and_lazy_equals_memory():
    image = rng().poisson(SCENE[:96, :96, None], (5, 96, 96, 2))
    image[:, ::19, ::17, 1] = 5000
    found, lazy = (
        rd.suggest(a, time_axis=0, channel_axis=-1) for a in (image, da.from_array(image, 50))
    )
    assert found == lazy
    assert [(step.axes, step.params.get("time_axis")) for step in found.steps] == [
        ((-3, -2), -4),
        ((-3, -2), -4),
    ]
    assert_allclose(found.apply(da.from_array(image, 50)).compute(), found.apply(image), atol=0.01)


def test_it_reads_a_bounded_sample():
    source = Counting((100_000, 512, 512))
    rd.suggest(source.lazily((1, 512, 512)))
    assert source.pixels < 30 * 512**2


@pytest.mark.parametrize("shape", [(0, 5), (1, 1), (9,), (3, 40), (2, 3, 20, 20)])
def test_odd_shapes(shape):
    image = rng().random(shape)
    assert rd.suggest(image).apply(image).shape == shape
    assert not rd.suggest(image * np.nan).steps


@pytest.mark.parametrize(
    ("shape", "named", "other"), [(200, "columns", "rows"), ((200, 1), "rows", "columns")]
)
def test_the_evidence_names_the_lines_that_carry_stripes(shape, named, other):
    random = np.random.default_rng(0)
    found = rd.suggest(random.normal(100, 3, (200, 200)) + random.normal(0, 4, shape))
    assert f"The {named} carry stripes" in found.reasons[0]
    assert other not in found.reasons[0]
    assert float(found.reasons[0].split(" of ")[1].split()[0]) == pytest.approx(4, rel=0.15)
