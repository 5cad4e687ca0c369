import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng, with_holes
from scipy import ndimage

import napari_reacdiff as rd


def literal_step(u, dt, ratios):
    padded, steps = np.pad(u, 1, constant_values=np.nan), np.eye(u.ndim, dtype=int)

    def at(offset):
        return padded[tuple(slice(1 + o, 1 + o + n) for o, n in zip(offset, u.shape, strict=True))]

    def known(difference):
        return np.nan_to_num(difference, posinf=0, neginf=0)

    ahead, behind = (np.stack([known(at(s * e) - u) for e in steps], -1) for s in (1, -1))
    gradient, hessian = (ahead - behind) / 2 / ratios, np.zeros((*u.shape, u.ndim, u.ndim))
    for (i, a), (j, b) in itertools.product(enumerate(steps), repeat=2):
        if i == j:
            hessian[..., i, j] = (ahead + behind)[..., i]
        else:
            hessian[..., i, j] = known(at(a + b) - at(a - b) - at(b - a) + at(-a - b)) / 4
    hessian /= np.outer(ratios, ratios)
    tensor = gradient[..., None] * gradient[..., None, :] + hessian @ hessian / 12
    across = np.einsum("...ii", tensor @ hessian) / (np.einsum("...ii", tensor) + 1e-300)
    near = np.concatenate([ahead, behind], -1)
    change = dt * (np.einsum("...ii", hessian) - across)
    return u + change.clip(near.min(-1, initial=0), near.max(-1, initial=0))


@pytest.mark.parametrize(
    ("shape", "ratios"), [((40,), (1,)), ((20, 37), (1.5, 1)), ((6, 9, 19), (2, 1, 1.2))]
)
def test_it_is_literal(shape, ratios):
    expected = image = with_holes(rng().random(shape))
    with np.errstate(invalid="ignore"):
        for _ in range(19):
            expected = literal_step(expected, 0.1, ratios)
    found = rd.curvature_flow(image, 1.9, dt=0.1, axes=range(image.ndim), spacing=ratios)
    assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("spacing", [(1, 1), (2, 1), (1.5, 1, 1)])
def test_a_ball_shrinks_by_its_curvature(spacing):
    rank = len(spacing)
    radii = np.linalg.norm(np.meshgrid(*(np.arange(-30, 31, s) for s in spacing)), axis=0)
    ball = ndimage.gaussian_filter((radii.swapaxes(0, 1) < 22) / 1, 1)
    states = rd.curvature_flow(ball, [0, 60], axes=range(rank), spacing=spacing)
    sizes = (states > 0.5).reshape(2, -1).sum(axis=1) * np.prod(spacing) / np.pi
    before, after = (sizes * (1, 3 / 4)[rank - 2]) ** (2 / rank)
    assert before - after == pytest.approx(2 * (rank - 1) * 60, rel=0.04)


def test_a_line_stays_and_a_speck_goes():
    image = np.zeros((30, 30))
    image[5] = image[20, 20] = 1
    found = rd.curvature_flow(image, 3)
    assert_allclose(found[:10], image[:10], atol=1e-6)
    assert found[10:].max() < 0.06


def test_a_wild_pixel_changes_nothing_far_away():
    image = rng().random((40, 40), np.float32)
    expected, image[0, 0] = rd.curvature_flow(image, 1), 1e20
    assert_array_equal(rd.curvature_flow(image, 1)[10:], expected[10:])


def test_an_unstable_step_is_refused():
    with pytest.raises(ValueError, match=r"at most 0\.25"):
        rd.curvature_flow(np.eye(9), 1, dt=0.3)
