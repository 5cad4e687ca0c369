"""The kernels of registration and combining, against plain versions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from scipy import ndimage

from napari_reacdiff._filters.motion.combining import kernels as combining
from napari_reacdiff._filters.motion.combining.rejection import median_of
from napari_reacdiff._filters.motion.moving import lanczos, sampled
from napari_reacdiff._filters.motion.poses import Grid, composed, inverted
from napari_reacdiff._filters.motion.registration import features, kernels, refinement

ANGLES = pytest.mark.parametrize("angle", [0, 0.02, -0.7, np.pi / 2, 3])


def with_gaps(values):
    return np.where(rng(9).random(values.shape) < 0.1, np.nan, values).astype(np.float32)


def test_poses_compose_as_their_matrices_do():
    grid, (a, b) = Grid.of((5, 20, 31), [3, 2, 1]), rng().normal(size=(2, 4))
    one, other, both = (np.vstack([grid.maps(p), [0, 0, 0, 1]]) for p in (a, b, composed(a, b)))
    assert_allclose(one @ other, both, atol=1e-12)
    assert_allclose(composed(a, inverted(a)), 0, atol=1e-12)


def test_clamping_equals_scipy():
    volume, cross = rng().random((2, 9, 11), np.float32), [[[0, 1, 0], [1, 0, 1], [0, 1, 0]]]
    out = np.empty_like(volume)
    assert kernels.clamp_to_neighbours(volume, out) == 0
    ends = (
        f(volume, footprint=cross, mode="mirror")
        for f in (ndimage.minimum_filter, ndimage.maximum_filter)
    )
    assert_array_equal(out[..., 1:-1], volume.clip(*ends)[..., 1:-1])


@pytest.mark.parametrize("shape", [(6, 9, 12), (2, 4, 37), (3, 2, 2)])
@pytest.mark.parametrize("axis", range(3))
def test_halving_equals_scipy(shape, axis):
    volume = rng().random(shape, np.float32)
    smooth = ndimage.correlate1d(
        volume, np.array([1, 5, 10, 10, 5, 1]) / 32, axis, mode="nearest", origin=-1
    )
    wanted = smooth.take(2 * np.arange(shape[axis] // 2), axis)
    assert_allclose(features.halved(volume, (axis,)), wanted, rtol=1e-5)


def interpolated(plane, matrix, offsets, taps):
    """Sample each pixel by itself, where all its taps lie inside."""
    result = np.full(plane.shape, np.nan)
    for y, x in np.ndindex(plane.shape):
        place = matrix[1:] @ [0, y, x, 1]
        rows, columns = np.floor(place).astype(int)[:, None] + offsets
        if (
            min(rows[0], columns[0]) >= 0
            and rows[-1] < plane.shape[0]
            and columns[-1] < plane.shape[1]
        ):
            result[y, x] = taps(place[0] % 1) @ plane[np.ix_(rows, columns)] @ taps(place[1] % 1)
    return result


@ANGLES
def test_warping_equals_lagrange_s_cubic(angle):
    plane, offsets = rng().random((23, 70), np.float32), np.arange(-1, 3)
    matrix = Grid.of((1, 23, 70), np.ones(3)).maps(np.array([0, 1.3, -0.6, angle]))
    inverse = np.linalg.inv(np.vander(offsets, increasing=True))
    wanted = interpolated(plane, matrix, offsets, lambda f: f ** np.arange(4) @ inverse)
    found = features.placed(plane[None], matrix)[0]
    assert_allclose(found[wanted == wanted], wanted[wanted == wanted], atol=1e-4)


@ANGLES
def test_turning_equals_lanczos(angle):
    plane, offsets = rng().random((23, 30)), np.arange(-3, 5)
    matrix = Grid.of((1, 23, 30), np.ones(3)).maps(np.array([0, 1.3, -0.6, angle + 1e-3]))
    wanted = interpolated(plane, matrix, offsets, lambda f: lanczos(f, offsets))
    assert_allclose(
        sampled(plane[None], matrix)[0][wanted == wanted], wanted[wanted == wanted], atol=1e-3
    )
    holed = np.where(rng(1).random(plane.shape) < 0.1, np.nan, 7.0)
    nearest = ndimage.affine_transform(
        holed, matrix[1:, 1:], order=0, mode="grid-constant", cval=np.nan
    )
    assert_allclose(sampled(holed[None], matrix)[0], nearest)


def test_the_sums_of_frames_and_of_cells_equal_numpy():
    frames, used = with_gaps(rng().normal(size=(4, 2, 7, 9))), np.array([True, False, True, True])
    total, count = refinement.known_sum(frames, used)
    assert_allclose(total, np.nansum(frames[used], axis=0), atol=1e-6)
    assert_array_equal(count, np.isfinite(frames[used]).sum(axis=0))
    scene, frame = rng(1).normal(size=(2, 7, 9, 5)).astype(np.float32), frames[0]
    kernels.cell_sums(frame, scene, 0.8, 1.0, np.array([2, 4, 5]), out := np.zeros((1, 2, 2, 8)))
    rest, others = frame - 0.8 * scene[..., 1], scene[..., 0] - frame
    terms = [
        *(scene[..., n] * rest for n in (2, 3, 4)),
        rest**2,
        frame**2,
        frame * others,
        others**2,
        frame * 0 + 1,
    ]
    assert_allclose(out[0, 1, 0], [np.nansum(term[:, 4:, :5]) for term in terms], atol=1e-4)


@pytest.mark.parametrize("count", [1, 2, 3, 8, 13, 70])
def test_the_middles_equal_those_of_a_sort(count):
    frames = with_gaps(rng().normal(size=(count, 1, 9, 31)))
    low, high, known = median_of(frames)
    assert_array_equal(known, np.isfinite(frames).sum(axis=0))
    for found, rank in ((low, (known - 1) // 2), (high, known // 2)):
        assert_array_equal(found, np.take_along_axis(np.sort(frames, axis=0), rank[None], 0)[0])


def test_the_sky_and_the_weighted_sum_equal_numpy():
    frame, rows, columns = (
        with_gaps(rng().random((5, 9))),
        rng(1).random((2, 5), "f4"),
        rng(2).random((2, 9), "f4"),
    )
    frame[0, 0] = np.inf
    combining.less_sky(frame, rows, columns, np.float32([3]), out := np.empty_like(frame))
    wanted = 3 * (frame - rows[0, :, None] - columns[0] - np.outer(rows[1], columns[1]))
    assert_allclose(out, np.where(np.isfinite(frame), wanted, np.nan), atol=1e-5)
    out, rejected = out.ravel(), rng(3).random(45) < 0.3
    combining.weigh(out, rejected, np.float32(2), weights := np.empty(45, "f4"))
    combining.add_weighted(out, np.ones(45, "f4"), weights, total := np.zeros(45, "f4"))
    assert_allclose(total, np.where(rejected, 0, np.nan_to_num(2 * (out - 1))))


def test_outliers_are_marked_as_by_plain_filters():
    frame, source = with_gaps(rng().standard_t(2, (30, 41))), rng(1).random((30, 41), "f4")
    scene, doubt, envelope, middle, factor = known = (
        rng(2).random((5, 30, 41), "f4") * np.float32([1, 1, 6, 1, 2])[:, None, None]
    )
    far, faint = np.zeros(frame.shape, bool), np.empty_like(frame)
    noise, limits = tuple(np.float32([0.2, 1, 0.4])), tuple(np.float32([3, 1.5, 2, 4]))
    combining.mark_outliers(frame, known, source, noise, limits, 2, faint, far)
    variance, deviation = np.maximum(0.2 + source, 0.4), frame - scene
    scale = np.sqrt(variance + doubt)
    excess = np.abs(deviation) - 3 * scale
    up, down = (
        ndimage.maximum_filter(
            np.nan_to_num(sign * (frame - middle) * factor - 2 * np.sqrt(variance)),
            5,
            mode="constant",
        )
        for sign in (1, -1)
    )
    is_moved = (excess < envelope) & (np.where(deviation > 0, down, up) > excess / 4)
    assert (is_moved & (excess > 0)).any()
    wanted = ndimage.maximum_filter((excess > 0) & ~is_moved, 3) & (np.abs(deviation) > 1.5 * scale)
    assert_array_equal(far, wanted)
    assert_allclose(
        faint, np.where(far, 0, np.nan_to_num(deviation / (scale + envelope))), atol=1e-5
    )


def test_a_pit_is_filled_from_what_stands_above_it():
    image = np.array([[9.0, 0, -5, 4, 2, 0, 7]])
    combining.fill_pits(image, np.zeros((1, 7)), 2, out := image.copy())
    assert_allclose(out, image + np.array([-81, 0, 101, -16, -4, 0, 0]) * 5 / 101)


def test_only_narrow_peaks_are_spikes():
    y, x = np.indices((20, 40))
    narrow, wide = (np.exp(-((y - 9) ** 2 + (x - at) ** 2) / w) for at, w in ((8, 0.8), (28, 5)))
    combining.take_spikes(5 + 100 * (narrow + wide), 3.0, 0.42, out := np.zeros((20, 40)))
    assert_allclose(out, 100 * narrow * (np.maximum(abs(y - 9), abs(x - 8)) <= 1), atol=0.01)


@pytest.mark.parametrize("shape", [(2, 30, 41), (1, 1, 50), (1, 4, 3)])
def test_blurring_equals_scipy(shape):
    volume = rng().random(shape, np.float32)
    wanted = ndimage.gaussian_filter(volume, (0, 3, 3), radius=8)
    assert_allclose(features.blurred(volume, 3), wanted, rtol=1e-5)
