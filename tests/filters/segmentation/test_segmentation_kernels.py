"""Each kernel of the segmentation equals a slow, obvious version."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from scipy import ndimage
from skimage import measure

from napari_reacdiff._engine.thread_pool import ThreadPool
from napari_reacdiff._filters.common.decimation import gaussian_taps
from napari_reacdiff._filters.segmentation import basins, blobs, grid, regions, sample
from napari_reacdiff._filters.segmentation.foreground import Foreground, Scene
from napari_reacdiff._filters.segmentation.kernels import smoothing

ONE = ThreadPool(1)
shapes = pytest.mark.parametrize("shape", [(1, 1, 90), (1, 37, 83), (9, 14, 21), (1, 3, 3)])


def smooth_noise(shape):
    return ndimage.gaussian_filter(rng().normal(size=shape), 1).astype(np.float32)


def neighbours(place, shape):
    for axis in range(3):
        for step in (-1, 1):
            if 0 <= place[axis] + step < shape[axis]:
                yield axis, (*place[:axis], place[axis] + step, *place[axis + 1 :])


@shapes
def test_smoothing(shape):
    expected = volume = smooth_noise(shape)
    for axis, sigma in enumerate(sigmas := np.array([0.8, 4, 2.2])):
        expected = ndimage.convolve1d(expected, gaussian_taps(sigma), axis)
    assert_allclose(grid.smoothed(volume, sigmas, ONE), expected, atol=1e-6)
    thinned = grid.smoothed(volume, sigmas, ONE, np.array([2, 3, 2]))
    assert_allclose(thinned, expected[::2, ::3, ::2], atol=1e-6)


def test_roughness():
    volume = smooth_noise((2, 9, 30))
    smoothing.roughness(volume, (0, 18), out := np.empty_like(volume))
    inner = ndimage.convolve(volume, np.outer([1, -2, 1], [1, -2, 1])[None])[:, 1:-1, 1:-1]
    assert_allclose(out, np.pad(inner**2 / 36, [(0, 0), (1, 1), (1, 1)], "edge"), atol=1e-7)


def test_spikes():
    volume = rng().standard_cauchy((2, 30, 40)).astype(np.float32)
    ring = np.array([[[1, 1, 1], [1, 0, 1], [1, 1, 1]]])
    low, high = (
        pick(volume, footprint=ring, mode="mirror")
        for pick in (ndimage.minimum_filter, ndimage.maximum_filter)
    )
    near, times = volume.clip(low, high), np.r_[2, [1] * 38, 2] * sample._SPIKE
    expected = np.where(np.abs(volume - near) > times * (high - low), near, volume)
    assert np.count_nonzero(expected != volume) > 10
    assert_array_equal(sample.without_spikes(volume, ONE), expected)


@pytest.mark.parametrize("shape", [(1, 40, 50), (12, 14, 21)])
def test_round_extrema(shape):
    detail, pitches, expected = smooth_noise(shape), np.array([1.5, 1, 1]), []
    axes = np.flatnonzero(np.array(shape) > 1)
    steps = np.eye(3, dtype=int)[axes]
    for place in np.argwhere(np.abs(detail) > 0.1):
        if any(place[a] in (0, shape[a] - 1) for a in axes):
            continue

        def at(offset, place=place):
            return float(detail[tuple(place + offset)] * np.sign(detail[tuple(place)]))

        bends = [
            [
                2 * at(0) - at(a) - at(-a)
                if a @ b
                else (at(a - b) + at(b - a) - at(a + b) - at(-a - b)) / 4
                for b in steps
            ]
            for a in steps
        ] / np.outer(pitches[axes], pitches[axes])
        is_round = np.linalg.det(bends) > (blobs._ROUND * np.diag(bends).mean()) ** len(axes)
        if is_round and all(at(0) > max(at(a), at(-a)) for a in steps):
            expected.append(place)
    assert len(expected) > 10
    assert_array_equal(blobs._extrema(detail, pitches, 0.1, False).T, expected)


def test_levels_are_interpolated_and_drive_the_reaction():
    steps, shape = np.array([2, 3, 4]), (6, 11, 19)
    points, height = rng().random((4, 3, 4, 5), np.float32), smooth_noise(shape)
    places = np.indices(shape) / steps[:, None, None, None]
    ground, near, factor, offset = (
        ndimage.map_coordinates(each, places, order=1, mode="nearest") for each in points
    )
    above, out = height - ground, (np.empty_like(height), np.empty_like(height))
    smoothing.react(grid.widened(points, steps, shape), 3, 0.8, (0, 66), height, out)
    assert_allclose([height, *out], [above, near, (above * factor - offset).clip(-0.8)], atol=1e-6)


@shapes
def test_regions_are_numbered_by_their_first_pixels(shape):
    labels = rng().integers(3, size=shape, dtype=np.int32)
    found, count = regions.numbered(regions.links_of(labels))
    assert_array_equal(found, expected := measure.label(labels, connectivity=1))
    assert count == expected.max()
    assert_array_equal(regions.relabelled(labels, np.array([0, 7, 5], np.int32)), -labels * 2 % 9)


@shapes
def test_holes(shape):
    mask = rng().random(shape) < 0.6
    holes = ndimage.label(~mask)[0]
    expected = mask | (np.bincount(holes.ravel()) < 4)[holes]
    regions.fill_holes(mask, 4)
    assert_array_equal(mask, expected)


@shapes
@pytest.mark.parametrize("ratios", [(1, 1, 1), (2.5, 1, 1.2)])
def test_distances(shape, ratios):
    mask = smooth_noise(shape) > np.quantile(smooth_noise(shape), 0.1)
    expected = ndimage.distance_transform_edt(mask, ratios).clip(max=3)
    found = regions.distances(mask, np.array(ratios, float), 3, ONE)
    assert_allclose(found, expected, rtol=1e-6)


@shapes
def test_basins_and_their_sums(shape, monkeypatch):
    relief = np.maximum(smooth_noise(shape) - np.quantile(smooth_noise(shape), 0.2), 0)
    height, around = rng().random((2, *shape), np.float32)
    monkeypatch.setattr(basins, "relief_of", lambda *_: relief)
    scene = Scene(5, 1, 10, np.array([2.0, 1, 1]), 3)
    labels, found, contacts = basins.find_basins(Foreground(relief > 0, height, around), scene, ONE)

    peaks, met = {}, {}
    for start in zip(*np.nonzero(relief), strict=True):
        place, best = None, start
        while best != place:
            place = best
            best = max([place, *(p for _, p in neighbours(place, shape))], key=relief.__getitem__)
        assert labels[start] == peaks.setdefault(place, len(peaks) + 1)
        for axis, other in neighbours(start, shape):
            if labels[other] > labels[start]:
                area, along, saddle = met.get(pair := (labels[start], labels[other]), (0, 0, 0))
                face, lower = (1, 2, 2)[axis], min(height[start], height[other])
                saddle = max(saddle, min(relief[start], relief[other]))
                met[pair] = area + face, along + face * lower, saddle
    assert_array_equal(labels > 0, relief > 0)
    assert sorted(map(tuple, contacts.pairs)) == sorted(met)
    for pair, sums in zip(contacts.pairs, contacts.sums, strict=True):
        assert_allclose(sums, met[tuple(pair)], rtol=1e-6)
    z, y, x = places = np.indices(shape)
    terms = 1 + 0 * z, z, y, x, z * z, z * y, z * x, y * y, y * x, x * x, height, height**2, around
    sums = np.transpose([np.bincount(labels.ravel(), term.ravel()) for term in terms])
    assert_allclose(found.sums[1:, :13], sums[1:], rtol=1e-6)
    assert_array_equal(found.tops[1:], [relief[peak] for peak in peaks])
    rim = np.any([(p % (n - 1) == 0) for p, n in zip(places, shape, strict=True) if n > 1], axis=0)
    assert_array_equal(found.on_border[1:], np.bincount(labels.ravel(), rim.ravel())[1:] > 0)
