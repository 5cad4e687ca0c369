"""Speckle-reducing diffusion."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pictures import rng
from scipy import ndimage

import napari_reacdiff as rd
from benchmarks.acquisitions import phantom
from napari_reacdiff._catalog.job import prepare


def literal_step(u, q0, dt):
    """Equations 57 to 61 of Yu and Acton (2002), with mirrored borders."""
    p = np.pad(u, 1, "edge")
    up, down, left, right = (a - u for a in (p[:-2, 1:-1], p[2:, 1:-1], p[1:-1, :-2], p[1:-1, 2:]))
    gradient, laplacian = (
        (up**2 + down**2 + left**2 + right**2) / u**2,
        (up + down + left + right) / u,
    )
    q2 = (gradient / 2 - laplacian**2 / 16) / (1 + laplacian / 4) ** 2
    c = np.pad((1 / (1 + (q2 - q0**2) / (q0**2 * (1 + q0**2)))).clip(0, 1), (0, 1), "edge")
    return u + dt / 4 * (c[1:, :-1] * down + c[:-1, 1:] * right + c[:-1, :-1] * (up + left))


def test_it_equals_the_papers_scheme():
    image = expected = rng().gamma(4, 25, (20, 24))
    options = {"time": 5.2, "speckle_scale": 0.3, "offset": 0}
    (scales,) = prepare(rd.speckle_diffusion, image, options).settings.scales
    for scale, dt in zip(scales, [0.5] * 10 + [0.2], strict=False):
        expected = literal_step(expected, scale, dt)
    assert scales[0] == pytest.approx(0.3)
    assert scales[-1] < scales[0] / 2
    assert_allclose(rd.speckle_diffusion(image, **options), expected)


@pytest.mark.parametrize("axes", [(1, 2), (0, 1, 2)])
def test_the_mean_is_conserved_beside_zeros(axes):
    volume = rng().gamma(4, 25, (6, 20, 24)) * (np.arange(24) > 5)
    result = rd.speckle_diffusion(volume, 5, axes=axes, spacing=np.arange(len(axes)) + 1)
    assert result.mean() == pytest.approx(volume.mean())
    assert result.min() >= 0


def test_it_beats_the_best_gaussian_and_finds_an_offset():
    image, truth = phantom(rng(), 160)
    best = min(np.std(ndimage.gaussian_filter(image, s) - truth) for s in np.arange(0.8, 4, 0.2))
    for shift in (0, 500):
        assert np.std(rd.speckle_diffusion(image - shift) + shift - truth) < 0.95 * best


def test_the_automatic_time_stops_before_fine_structure_goes():
    lines = 100 + 60 * np.sin(np.arange(128) / 1.5) * np.ones((128, 1))
    result = rd.speckle_diffusion(lines * np.random.default_rng(0).gamma(400, 1 / 400, lines.shape))
    assert np.ptp(result.mean(axis=0)) > 0.8 * np.ptp(lines)
