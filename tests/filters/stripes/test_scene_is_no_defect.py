"""Scenes that have passed for a detector's defects."""

import numpy as np
import pytest
from pictures import rng
from scipy import ndimage
from skimage import data

import napari_reacdiff as rd
from benchmarks import scenes

Y, X = np.indices((256, 256))


@pytest.mark.parametrize("seed", range(3))
def test_a_galaxy_in_the_middle_is_no_border_of_amplifiers(seed):
    clumps = np.exp(6 * ndimage.gaussian_filter(rng(seed).normal(size=X.shape), 2))
    image = rng(seed).poisson(40 + 3000 * clumps * np.exp(-np.hypot(Y - 128, X - 128) / 14))
    assert np.std(rd.destripe(image) - image) < 0.3


@pytest.mark.filterwarnings("ignore:the image repeats")
@pytest.mark.parametrize("period", [6.1, 7.3])
def test_the_gaps_of_a_lattice_are_no_dead_columns(period):
    atoms = (np.sin(np.pi * X / period) * np.sin(np.pi * (Y + 0.2 * X) / period)) ** 2
    image = rng().poisson(15 + 1700 * atoms)
    assert np.abs(rd.destripe(image) - image).mean(axis=0).max() < 15


@pytest.mark.filterwarnings("ignore:the image repeats")
@pytest.mark.parametrize("period", [5.3, 5.7, 6.1])
def test_what_a_fit_leaves_of_a_lattice_is_no_stripe(period):
    y, x = np.indices((192, 192))
    angles = np.arange(3) * np.pi / 3
    waves = sum(np.cos(2 * np.pi / period * (x * np.cos(a) + y * np.sin(a))) for a in angles)
    thickness = 1 + 0.15 * np.sin(x / 31) * np.cos(y / 43)
    image = rng().poisson(2 + 100 * (waves + 1.5) ** 2 * thickness)
    assert np.abs(rd.destripe(image) - image).max() < 1e-6


def test_the_peak_of_a_star_is_no_gain():
    worst = []
    for seed in range(6):
        points = np.zeros((192, 192))
        points[tuple(rng(seed).integers(10, 182, (2, 40)))] = rng(seed).uniform(1e3, 1e5, 40)
        clean = rng(seed).poisson(light := 20 + ndimage.gaussian_filter(points, 0.9))
        error = (rd.destripe(clean + rng(9).normal(0, 10, 192)) - clean) / np.sqrt(light)
        worst.append(np.abs(ndimage.gaussian_filter(error, 1.5)).max())
    assert np.mean(worst) < 1


@pytest.mark.parametrize("seed", range(4))
def test_errors_of_gain_go_from_fibres_on_a_dark_ground(seed):
    clean = rng(seed).poisson(light := 1 + 1500 * scenes.fibres(rng(seed)))
    image = clean * rng(seed + 9).normal(1, 0.06, 192)
    before, after = (np.mean((each - clean) ** 2 / light) for each in (image, rd.destripe(image)))
    assert after < 0.7 * before


def test_courses_of_bricks_are_no_amplifiers():
    for seed in range(6):
        image = rng(seed).poisson(50 + 0.5 * data.brick()[60:188, 90:218])
        assert np.abs(rd.destripe(image) - image).max() < 1e-6


@pytest.mark.filterwarnings("ignore:the image repeats")
@pytest.mark.parametrize("period", [6.2, 13.7, 17])
def test_strong_stripes_do_not_hide_a_lattice(period):
    waves = 2 + np.cos(6.28 * X / period) + np.cos(6.28 * Y / period)
    clean = rng().poisson(50 + 100 * waves**2)
    image = clean + rng(3).normal(0, 350, 256)
    assert np.std(rd.destripe(image) - clean) < 0.5 * np.std(image - clean)


@pytest.mark.parametrize("seed", range(4))
def test_one_very_strong_curtain_leaves_no_edge(seed):
    y, x = np.indices((256, 512))
    curtains = ndimage.gaussian_filter(rng(seed).normal(size=x.shape), (60, 1))
    strong = np.interp(x + 0.01 * y, [250, 257, 259, 261, 264], [0, 15, -30, -25, 0])
    # Cameras often leave a bright first column.
    clean = 100 + 30 * (x == 0) + rng().normal(0, 2, x.shape)
    error = rd.destripe(clean + 3 * curtains / curtains.std() + strong) - clean
    assert error[:, :240].std() < 1.5
    assert abs(error[:, 215:245].mean() - error[:, 270:300].mean()) < 1.7


def test_the_ends_of_a_noiseless_ramp_are_no_dead_columns():
    image = np.tile(np.linspace(0, 255, 32).astype(np.uint8), (32, 1))
    assert np.abs(rd.destripe(image) - image).max() < 1


@pytest.mark.filterwarnings("ignore:the image has long lines")
@pytest.mark.parametrize("seed", range(8))
def test_joints_of_bricks_are_no_curtains_where_faint_stripes_cross_them(seed):
    clean = rng(seed).poisson(1000 + 32.0 * data.brick()[60:188, 90:218])
    image = clean + rng(seed).normal(0, 40, 128)
    assert np.std(rd.destripe(image) - clean) < 1.05 * np.std(image - clean)
