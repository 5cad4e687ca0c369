"""`suggest` proposes what an image needs, in order, and nothing else."""

import re
import types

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
from benchmarks import acquisitions as made
from benchmarks import scenes
from benchmarks.star_fields import star_field, strike
from napari_reacdiff._catalog.pipeline import Offer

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


@pytest.mark.parametrize("seed", range(3))
def test_strong_stripes_go_before_the_hits_that_they_hide(seed):
    image = strike(rng(seed), rng(seed).poisson(SCENE) + rng(seed + 9).normal(0, 60, 256), 30)
    found = rd.suggest(image)
    assert [step.filter for step in found.steps] == [S, O, N]
    assert np.std(found.apply(image) - SCENE) < 9


def test_an_offer_that_is_taken_leaves_the_order_of_the_steps():
    steps = [rd.Recipe(name) for name in (S, O, N)]
    found = rd.Pipeline(steps, offers=[Offer.of(rd.Recipe("align_rows"), "They are shifted.", "")])
    assert [step.filter for step in found.accepting().steps] == [S, O, "align_rows", N]


@pytest.mark.parametrize("density", [0.1, 0.2])
def test_faint_noise_is_found_among_crowded_stars(density):
    stars = scenes.stars(rng(1), 192, density=density, fwhm=4)
    light = 10 + 2e4 * stars / stars.max()
    found = rd.suggest(image := rng(1).poisson(light) * 1.0)
    assert np.mean((found.apply(image) - light) ** 2 / light) < 0.5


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
    assert source.pixels < 40 * 512**2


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
    assert f"The {named} carry clear stripes" in found.reasons[0]
    assert other not in found.reasons[0]
    assert float(found.reasons[0].split()[-1].rstrip(".")) == pytest.approx(4, rel=0.15)


def offers(image, **options):
    return {offer.filter for offer in rd.suggest(image, **options).offers}


def test_corrections_are_offered_and_wait_for_consent():
    light = made.drifting(rng(1), made.wander(rng(), 24), 160, 200)
    movie = rng().poisson(light * made.fading(rng(), 24)[:, None, None])
    found = rd.suggest(movie, time_axis=0)
    assert [offer.filter for offer in found.offers] == ["correct_bleaching", "correct_drift"]
    assert all(offer.reason in str(found) for offer in found.offers)
    assert [step.filter for step in found.steps] == ["denoise"]
    taken = found.accepting("correct_drift")
    assert [step.filter for step in taken.steps] == ["denoise", "correct_drift"]
    assert rd.Pipeline.from_json(taken.to_json()) == taken
    assert not offers(rng().poisson(light[0], light.shape), time_axis=0)


@pytest.mark.parametrize("seed", range(3))
def test_uneven_light_is_offered_only_where_it_is(seed):
    field = made.fields(rng(seed), np.ones((256, 256)), 1)[0]
    assert not offers(field)
    assert "correct_shading" in offers(field * made.flat_field(rng(seed), 256))
    assert "subtract_background" in offers(rng().normal(made.sky(rng(seed), 256)))


def test_noise_is_weighed_against_the_local_contrast():
    image = rng().normal(100, 10, (128, 128))
    image[:30] += 20_000
    assert [step.filter for step in rd.suggest(image).steps] == ["denoise"]


def test_what_is_known_of_the_axes_and_the_modality_is_used():
    volume = rng().poisson(SCENE[:64, :64], (8, 64, 64))
    sizes = {"Z": 2, "Y": 1, "X": 1}
    (step,) = rd.suggest(rd.Picture(volume, "ZYX", sizes, modality="MR")).steps
    assert (step.axes, step.spacing) == ((-3, -2, -1), (2, 1, 1))
    assert (step.params["rician"], step.params["protect"]) == (True, 5)
    (step,) = rd.suggest(rd.Picture(volume, "ZYX", sizes | {"Z": 20})).steps
    assert step.axes == (-2, -1)
    (step,) = rd.suggest(rd.Picture(volume, "TYX", modality="diffusion MR")).steps
    assert step.channel_axis == -3
    labelled = types.SimpleNamespace(data=volume, dims=("time", "y", "x"), coords={})
    assert rd.suggest(labelled).steps[0].params["time_axis"] == -3


def test_noise_is_found_beside_a_skull():
    from napari_reacdiff._samples import ct_slice

    assert [step.filter for step in rd.suggest(ct_slice()[0][0]).steps] == ["denoise"]


def test_a_step_that_loses_the_scene_is_only_offered(monkeypatch):
    from napari_reacdiff._analysis.evidence import rehearsal

    # A strong blur stands in for a denoiser that fails on this scene.
    tried = rehearsal.tried
    monkeypatch.setattr(
        rehearsal, "tried", lambda _, __, *rest: tried("linear_diffusion", {"time": 20}, *rest)
    )
    found = rd.suggest(np.random.default_rng(0).poisson(20.0 + data.hubble_deep_field()[..., 1]))
    assert not found.steps
    assert "But on a sample" in next(o.reason for o in found.offers if o.filter == "denoise")
