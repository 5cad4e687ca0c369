"""Scenes that have passed for a detector's defects."""

import numpy as np
import pytest
from pictures import rng
from scipy import ndimage

import napari_reacdiff as rd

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
