"""Edge-enhancing and coherence-enhancing diffusion."""

import literal_tensor as literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng, with_holes
from scipy import ndimage

import napari_reacdiff as rd
from benchmarks.acquisitions import fibres, membranes
from napari_reacdiff._engine.evolution import fed_steps
from napari_reacdiff._filters.contours.weickert import DAMPING

BOTH = pytest.mark.parametrize(
    "function", [rd.edge_enhancing_diffusion, rd.coherence_enhancing_diffusion]
)


@pytest.mark.parametrize("alpha", [None, 0.01])
@pytest.mark.parametrize(
    ("shape", "ratios"), [((11, 13), (1, 1)), ((9, 10), (1.5, 1)), ((5, 6, 7), (2, 1, 1))]
)
def test_it_equals_the_literal_version(shape, ratios, alpha):
    u = expected = rng().normal(size=shape)
    for length in (1, 0.4):
        tensor = literal.weickert_tensor(expected, ratios, 0.12, 0.7, 1.2, alpha)
        for dt in 2 * fed_steps(length / 2, 1 / (2 * np.sum(1 / np.square(ratios)))):
            expected = literal.divergence_step(expected, tensor, dt, ratios, DAMPING)
    options = {
        "contrast": 0.12,
        "presmooth": 0.7,
        "rho": 1.2,
        "axes": range(u.ndim),
        "spacing": ratios,
    }
    if alpha is None:
        result = rd.edge_enhancing_diffusion(u, 1.4, **options)
    else:
        result = rd.coherence_enhancing_diffusion(u, 1.4, alpha=alpha, **options)
    assert_allclose(result, expected, atol=1e-7)


@pytest.mark.parametrize("time", [0.1, 1, 12])
def test_a_cycle_reaches_its_time_in_few_steps_and_is_stable(time):
    steps = np.array(fed_steps(time, 0.25))
    assert steps.sum() == pytest.approx(time)
    assert len(steps) <= 1 + np.sqrt(12 * time)
    assert np.abs(np.prod(1 - np.outer(np.linspace(0, 8, 999), steps), axis=1)).max() <= 1


def test_with_no_edge_it_is_a_gaussian_blur():
    image = np.pad(rng().normal(size=(8, 8)), 60).astype(np.float32)
    expected = ndimage.gaussian_filter(image, np.sqrt(2 * 80))
    assert_allclose(
        rd.edge_enhancing_diffusion(image, 80, contrast=1e9),
        expected,
        atol=0.06 * np.abs(expected).max(),
    )


@BOTH
def test_the_mean_is_conserved_and_snapshots_are_runs(function):
    image = with_holes(fibres(rng(), 64)[0])
    states, known = function(image, [5, 0, 2.2]), np.isfinite(image)
    assert states[0][known].mean() == pytest.approx(image[known].mean(), abs=1e-12)
    assert_array_equal(states[1], image)
    assert_array_equal(states[2], function(image, 2.2))


@pytest.mark.parametrize(
    ("function", "scene", "least"),
    [
        (rd.edge_enhancing_diffusion, membranes(rng(), 48), 3.5),
        (rd.coherence_enhancing_diffusion, fibres(rng(), 128), 3),
    ],
)
def test_defaults_beat_the_best_gaussian(function, scene, least):
    image, truth = scene
    best = min(np.std(ndimage.gaussian_filter(image, s) - truth) for s in np.arange(0.6, 3, 0.2))
    assert 20 * np.log10(best / np.std(function(image, axes=range(image.ndim)) - truth)) > least


@pytest.mark.parametrize("function", [rd.edge_enhancing_diffusion, rd.tensor_diffusion])
def test_no_checkerboard_is_left(function):
    result = function(rng().normal(size=(24, 32, 32)), presmooth=1.5, rho=3, axes=(0, 1, 2))
    assert np.diff(np.diff(result, axis=1), axis=2).std() / 2 < 0.3 * result.std()


@pytest.mark.parametrize("time", [0.5, 1])
def test_a_short_time_does_not_turn_the_noise_over(time):
    noise = rng().normal(size=(20, 24, 28))
    result = rd.edge_enhancing_diffusion(noise, time, contrast=100, axes=(0, 1, 2))
    assert np.corrcoef(noise.ravel(), result.ravel())[0, 1] > 0.2
