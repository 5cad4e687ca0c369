import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import discs, noisy, rng, with_holes
from skimage.restoration import denoise_tv_chambolle

import napari_reacdiff as rd
from benchmarks.smoothing import energy

DISCS = discs((144, 144), 9, 48)
NOISY = noisy(DISCS, 0.3)


@np.errstate(invalid="ignore")
def literal(image, weight, count, ratios):
    """Algorithm 2 of Chambolle and Pock (2011). The first axis holds the channels."""
    axes = list(enumerate(ratios, 1))
    u, ahead, dual = image, image, np.zeros((len(axes), *image.shape))
    tau = 0.5
    sigma = 1 / (tau * sum(4 / r**2 for r in ratios))
    for _ in range(count):
        slopes = [np.diff(ahead, axis=a, append=np.nan) / r for a, r in axes]
        dual = dual + sigma * np.nan_to_num(slopes, posinf=0, neginf=0)
        dual /= np.maximum(1, np.sqrt(np.sum(dual**2, axis=(0, 1))) / weight)
        divergence = sum(np.diff(dual[a - 1], axis=a, prepend=0) / r for a, r in axes)
        before, u = u, (u + tau * (divergence + image)) / (1 + tau)
        theta = 1 / np.sqrt(1 + tau)
        ahead, tau, sigma = u + theta * (u - before), tau * theta, sigma / theta
    return u


@pytest.mark.parametrize("count", [7, 110])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    ("shape", "ratios"), [((70,), (1,)), ((20, 37), (1.5, 1)), ((6, 9, 19), (2, 1, 1.2))]
)
def test_it_is_literal(shape, ratios, channels, count):
    image = rng().random((channels, *shape))
    image[rng(1).random(image.shape) < 0.03] = np.nan
    where = {"axes": range(1, image.ndim), "channel_axis": 0, "spacing": ratios}
    found = rd.total_variation(image, 0.2, num_iter=count, **where)
    assert_allclose(found, literal(image, 0.2, count, ratios), atol=1e-12)


@pytest.mark.parametrize("weight", [0.1, 0.5])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_the_energy_is_within_the_tolerance_of_the_least(weight, tolerance):
    image = NOISY[:60, :60]
    other = denoise_tv_chambolle(image, weight, eps=0, max_num_iter=4000)
    found = rd.total_variation(image, weight, tolerance=tolerance)
    assert energy(found, image, weight) < (1 + tolerance) * energy(other, image, weight)
    assert found.mean() == pytest.approx(image.mean())


def test_a_huge_weight_leaves_the_mean_and_none_the_image():
    image = np.linspace(0, 1, 300) + np.zeros((300, 1))
    assert_allclose(rd.total_variation(image, 100, tolerance=0.02), 0.5, atol=0.01)
    assert_array_equal(rd.total_variation(NOISY, 0), NOISY)
    assert_allclose(rd.total_variation(DISCS), DISCS, atol=0.01)


def test_tiles_and_chunks_take_the_same_iterations():
    image = with_holes(noisy(discs((900, 400), 9, 48), 0.3))
    found = rd.total_variation(image, 0.5, num_iter=120)
    assert_allclose(found, literal(image[None], 0.5, 120, (1, 1))[0], atol=1e-12)
    assert_allclose(rd.total_variation(da.from_array(image, 300), 0.5, num_iter=120), found)


def test_each_channel_counts_in_its_own_weight():
    pair = np.stack([NOISY, noisy(DISCS, 0.3, 1)])
    scales = np.array([1, 1000])[:, None, None]
    found = rd.total_variation(pair * scales, channel_axis=0) / scales
    assert_allclose(found, rd.total_variation(pair, channel_axis=0), atol=1e-5)
