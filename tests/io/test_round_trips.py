"""Writing and then reading gives the same pixels, axes and calibration."""

import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from napari_reacdiff._io.core.sink import Sink
from napari_reacdiff._io.formats import table
from napari_reacdiff._io.saving import save
from napari_reacdiff._picture.picture import Picture
from napari_reacdiff._picture.units import convert, symbol

AXES = ["YX", "ZYX", "TYX", "CYX", "TZYX", "ZCYX", "TCYX", "TZCYX", "YXS"]
TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"]
# Where a format holds less than all of these.
LIMITS = {
    ".png": (["YX", "YXS"], ["u1", "u2"]),
    ".mrc": ([axes for axes in AXES if len(axes) < 5], ["i1", "u2", "i2", "f4"]),
}
SUFFIXES = ".tif .ome.tif .ome.zarr .fits .fits.gz .nii .nii.gz .mrc .png .npy"


@st.composite
def pictures(draw, suffix):
    all_axes, types = LIMITS.get(suffix, (AXES, TYPES))
    axes = draw(st.sampled_from(all_axes))
    shape = tuple(3 if axis == "S" else draw(st.integers(1, 5)) for axis in axes)
    data = draw(arrays(draw(st.sampled_from(types)), shape))
    lengths, times = (
        st.sampled_from(["µm", "nm", "mm", "Å", ""]),
        st.sampled_from(["s", "ms", "min"]),
    )
    steps = {
        axis: (draw(st.floats(0.01, 900)), draw(times if axis == "T" else lengths))
        for axis in sorted(draw(st.sets(st.sampled_from("TZYX"))))
    }
    count = shape[axes.index("C")] if "C" in axes else 0
    names = st.text("aé<&\"'= 7", min_size=1, max_size=6).map(lambda text: f"c{text}.")
    channels = draw(st.lists(names, min_size=count, max_size=count))
    return Picture(data, axes, steps, channels=tuple(channels), recipe={"filter": "susan"})


@pytest.mark.parametrize("suffix", SUFFIXES.split())
@settings(
    max_examples=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(data=st.data(), lazy=st.booleans())
def test_a_picture_comes_back(suffix, data, lazy):
    picture = data.draw(pictures(suffix))
    pixels = da.from_array(picture.data, 2) if lazy else picture.data
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"picture{suffix}")
        save(Picture(**vars(picture) | {"data": pixels}), path, Sink(suffix), False)
        found = table.read(path)
    # Some formats fix the order of the axes, and call colours channels.
    names, wanted = (each.axes.replace("S", "C") for each in (found, picture))
    assert sorted(names) == sorted(wanted)
    np.testing.assert_array_equal(
        found.data.transpose([names.index(a) for a in wanted]), picture.data, strict=True
    )
    assert (found.channels, found.recipe) == (picture.channels, picture.recipe)
    assert found.steps.keys() == picture.steps.keys()
    for axis, (size, unit) in picture.steps.items():
        assert convert(*found.steps[axis], unit) == pytest.approx(size, rel=1e-6)


@pytest.mark.parametrize(
    ("spellings", "expected"),
    [
        ("um micron Microns micrometer \\u00B5m \u03bcm", "µm"),
        ("Angstrom A \\u00C5 \u212b", "Å"),
        ("sec seconds S", "s"),
        ("MM millimetre", "mm"),
        ("pixel px unknown", ""),
        ("Mm", "Mm"),
        ("Mpc", "Mpc"),
        ("Myr", "Myr"),
        ("yr", "yr"),
        ("m/s", "m/s"),
        ("10**10**10", "10**10**10"),
    ],
)
def test_units_as_files_spell_them(spellings, expected):
    assert {symbol(text) for text in spellings.split()} == {expected}
