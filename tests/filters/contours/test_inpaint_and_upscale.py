import numpy as np
import pytest
from pictures import psnr, rng
from scipy import ndimage, special
from skimage import data, restoration

import napari_reacdiff as rd
from napari_reacdiff._filters.contours.lines import Lines


def test_a_large_hole_in_a_ramp_fills_to_its_centre():
    y, x = np.indices((1024, 1024))
    ramp, hole = (x + y / 2).astype(np.float32), np.hypot(y - 500, x - 520) < 100
    result = rd.inpaint(np.where(hole, 0, ramp), hole)
    assert np.array_equal(result[~hole], ramp[~hole])
    assert np.abs(result - ramp).max() < 0.02 * np.ptp(ramp[hole])


def test_the_work_follows_the_mask(monkeypatch):
    sizes, smooth = [], Lines.smooth

    def counted(self, block, grid, *rest):
        sizes.append(grid.size)
        smooth(self, block, grid, *rest)

    monkeypatch.setattr(Lines, "smooth", counted)
    image = rng().random((1000, 1000), np.float32)
    image[0, 0] = image[500, 500] = image[-1, -1] = np.nan
    assert np.isfinite(rd.inpaint(image, num_iter=1)).all()
    assert 0 < sum(sizes) < image.size / 50


@pytest.mark.parametrize("shape", [(40,), (30, 40), (10, 16, 20)])
def test_known_pixels_stay_and_the_fill_keeps_to_their_range(shape):
    image, mask = rng().normal(size=shape), rng(1).random(shape) < 0.3
    mask[..., :4] = True
    image[mask] = 1e9
    result = rd.inpaint(image, mask, axes=range(len(shape)))
    assert np.array_equal(result[~mask], image[~mask])
    assert image[~mask].min() <= result.min() <= result.max() <= image[~mask].max()


def test_empty_full_and_misshapen_masks():
    image = rng().random((8, 8))
    assert np.array_equal(rd.inpaint(image, np.zeros((8, 8))), image)
    with pytest.raises(ValueError, match="nothing to fill it from"):
        rd.inpaint(image, np.ones((8, 8)))
    with pytest.raises(ValueError, match=r"mask of shape \(3, 3\)"):
        rd.inpaint(image, np.ones((3, 3)))


def test_one_mask_serves_every_slice_and_channel():
    stack, mask = rng().random((2, 20, 20, 3)), rng(1).random((20, 20)) < 0.2
    result = rd.inpaint(stack, mask, channel_axis=-1)
    assert np.array_equal(result != stack, np.broadcast_to(mask[..., None], stack.shape))
    np.testing.assert_allclose(result[1], rd.inpaint(stack[1], mask, channel_axis=-1))


@pytest.mark.parametrize("rank", [2, 3])
def test_an_edge_continues_through_a_hole(rank):
    places = np.indices((32,) * rank) - 16
    edge, hole = special.erf(places[-1] - 0.4 * places[-2]), np.abs(places).max(axis=0) < 5
    smooth, steered = (rd.inpaint(edge, hole, num_iter=n, axes=range(rank)) for n in (0, 20))
    assert np.abs(steered - edge).mean() < 0.7 * np.abs(smooth - edge).mean()


def test_inpaint_beats_biharmonic_on_a_checkerboard_mask():
    clean = data.astronaut()[:192, 150:342].astype(float)
    mask = (np.indices(clean.shape[:2]) // 8).sum(axis=0) % 2 == 1
    peer = restoration.inpaint_biharmonic(clean, mask, channel_axis=-1)
    assert psnr(rd.inpaint(clean, mask, channel_axis=-1), clean) > psnr(peer, clean) + 0.5


@pytest.mark.parametrize(("shape", "factor"), [((21,), 4), ((15, 21), 3), ((5, 7, 9), 2)])
def test_upscale_holds_the_samples(shape, factor):
    image = rng().random(shape)
    result = rd.upscale(image, factor, axes=range(len(shape)))
    assert result.shape == tuple(factor * n for n in shape)
    assert np.array_equal(result[(np.s_[::factor],) * len(shape)], image)


def test_a_fractional_factor_follows_the_grid():
    result = rd.upscale(np.indices((20, 30))[1].astype(float), 2.5)
    assert result.shape == (50, 75)
    np.testing.assert_allclose(result[25, 15:-15], np.arange(15, 60) / 2.5, atol=0.02)


@pytest.mark.parametrize("slope", [0.3, 0.45, 0.6])
def test_upscaled_edges_are_straighter_than_bicubic(slope):
    y, x = np.indices((120, 120)) / 3
    small = np.clip(x - 10 - slope * y, 0, 1)[::3, ::3]

    def wobble(image):
        crossings = [np.interp(0.5, np.maximum.accumulate(row), x[0]) for row in image[15:-15]]
        return np.std(crossings - slope * y[15:-15, 0])

    bicubic = ndimage.map_coordinates(small, [y, x], order=3, mode="nearest")
    assert wobble(rd.upscale(small, 3)) < 0.9 * wobble(bicubic)
