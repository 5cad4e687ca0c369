"""A large plane goes through the network in bands, and must come out as it does whole."""

import numpy as np
import pytest
from pictures import rng

import napari_reacdiff as rd
from napari_reacdiff._filters.networks.unet import network


@pytest.mark.parametrize("model", ["unet3-white", "unet3-any"])
@pytest.mark.parametrize(
    ("shape", "band"), [((700, 70), 32), ((200, 150), 16), ((33, 200), 32), ((900, 40), 48)]
)
def test_bands_give_the_bits_of_a_whole_plane(model, shape, band, monkeypatch):
    image = rng().poisson(30, shape).astype(np.float32)
    whole = rd.denoise(image, model=model)
    monkeypatch.setattr(network, "_AT_ONCE", 0)
    monkeypatch.setattr(network, "_BAND", band)
    np.testing.assert_array_equal(rd.denoise(image, model=model), whole)
