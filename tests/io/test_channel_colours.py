"""The colours of channels whose file states none."""

import numpy as np
import pytest

from napari_reacdiff._io.layers import _colormaps
from napari_reacdiff._picture.optics import Optics
from napari_reacdiff._picture.picture import Picture


@pytest.mark.parametrize(
    ("emissions", "colours"),
    [
        ((525, 670), ["green", "magenta"]),
        ((610, 450), ["red", "blue"]),
        ((510, 530), ["magenta", "green"]),
        ((525, None), ["magenta", "green"]),
    ],
)
def test_wavelengths_give_the_colours_if_they_tell_the_channels_apart(emissions, colours):
    picture = Picture(np.zeros((2, 4, 4)), "CYX", optics=Optics(emissions=emissions))
    assert _colormaps(picture, 2) == colours
