"""The rules that every filter obeys, whatever the array."""

import numpy as np
import pytest
from every_filter import APART, AVERAGING, FILTERS, IN_IMAGE_UNITS, ORDER_BASED, each
from numba.core import event
from numpy.testing import assert_allclose, assert_array_equal
from pictures import noisy, rng, step, with_holes

import napari_reacdiff as rd
from napari_reacdiff._catalog.registry import all_filters

STEP = noisy(step((40, 52)), 0.1)
SIGNED = ("shift", "threshold", "thresholds", "background", "time_axis", "dark", "offset")
STEERED = ("tensor_diffusion", "edge_enhancing_diffusion", "coherence_enhancing_diffusion")
COUNTS = (STEP * 100 + 60).round()


def test_every_filter_is_listed():
    assert set(all_filters()) <= {*FILTERS, *APART}


@each()
@pytest.mark.parametrize(("gain", "shift"), [(4e4, -500), (1e-12, 0), (1e40, 3e40)])
def test_units_do_not_matter(function, gain, shift):
    result = function(gain * STEP + shift)
    if function in (*IN_IMAGE_UNITS.values(), FILTERS["align_rows"]):
        result = (result - shift) / gain
    elif function is rd.noise_map:
        result = result / gain
    assert_allclose(result, function(STEP), atol=2e-5)


@each(IN_IMAGE_UNITS)
@pytest.mark.parametrize("gain", [1e-12, 1e30])
def test_float32_survives_extreme_units(function, gain):
    image = STEP.astype(np.float32)
    assert_allclose(function(image * np.float32(gain)) / gain, function(image), atol=2e-3)


@each()
@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "u4", "i8", "f2", "?"])
def test_any_dtype_equals_the_float_run(function, dtype):
    image = COUNTS > 100 if dtype == "?" else COUNTS - 1024 * dtype.startswith("i")
    image = image.astype(dtype)
    real = np.float64 if dtype in ("u4", "i8") else np.float32
    result = function(image)
    assert result.dtype == (dtype if function in ORDER_BASED.values() else real)
    assert_allclose(result, function(image.astype(real)), atol=1e-4)


@each(ORDER_BASED, but=["remove_outliers"])
@pytest.mark.parametrize(("dtype", "base"), [("i8", -(2**63)), ("u8", 2**64 - 300)])
def test_order_based_filters_keep_huge_integers_exact(function, dtype, base):
    small, base = COUNTS.astype(dtype), np.array(base, dtype)
    assert_array_equal(function(small + base), function(small) + base)


@each()
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_memory_layout_does_not_matter(function, dtype, tmp_path):
    image = COUNTS.astype(dtype)
    expected = function(image)
    np.save(tmp_path / "image.npy", image)
    mapped = np.load(tmp_path / "image.npy", mmap_mode="r")
    reversed_view = image[::-1, ::-1].copy()[::-1, ::-1]
    for variant in (image.astype(">" + dtype), mapped, np.asfortranarray(image), reversed_view):
        with event.install_recorder("numba:compile") as compiled:
            result = function(variant)
        assert not compiled.buffer
        assert result.dtype.isnative
        assert not np.shares_memory(result, variant)
        assert_array_equal(result, expected)
        assert_array_equal(variant, COUNTS)


@each()
def test_odd_shapes(function):
    assert_array_equal(function(STEP[None, None, None])[0, 0, 0], function(STEP))
    growth = 2 if function is rd.upscale else 1
    for shape in [(1, 9), (9, 1), (1, 1), (2, 2), (9,), (1,), (0, 0), (0, 5), (0, 5, 5)]:
        result = function(rng().random(shape))
        assert result.shape == (*shape[:-2], *(growth * n for n in shape[-2:]))
        assert np.isfinite(result).all()


@each(IN_IMAGE_UNITS, but=["upscale"])
def test_three_planes_are_never_taken_for_colour(function):
    volume = noisy(step((16, 16, 3)), 0.1)
    assert_array_equal(function(volume), function(volume, axes=(1, 2)))


@each(IN_IMAGE_UNITS, but=["inpaint", "upscale"])
@pytest.mark.parametrize("axes", [(1, 2), (0, 1, 2)])
def test_missing_pixels_stay_and_reach_no_neighbour(function, axes):
    image = np.full((5, 24, 30), 7.25, np.float32)
    image[1, 4, 4], image[:, :, 20], image[3, 15, 9], image[3, 0, 0] = (
        *(np.nan, np.nan),
        *(np.inf, -np.inf),
    )
    assert_allclose(function(image, axes=axes), image, rtol=1e-6)


@each(but=["inpaint", "upscale"])
def test_missing_pixels_in_noise(function):
    image = with_holes(STEP)
    result, missing = function(image), ~np.isfinite(image)
    assert_array_equal(result[missing], image[missing])
    assert np.isfinite(result[~missing]).all()
    assert np.isnan(function(np.full((9, 9), np.nan))).all()


@each()
def test_only_the_ratios_of_spacing_matter(function):
    volume = noisy(step((5, 14, 18)), 0.1).astype(np.float32)
    result = function(volume, axes=(0, 1, 2), spacing=(2, 0.1, 0.1))
    assert_array_equal(function(volume, axes=(0, 1, 2), spacing=(2e-6, 1e-7, 1e-7)), result)
    assert np.isfinite(result).all()


@each(IN_IMAGE_UNITS, but=[*STEERED, "denoise", "deconvolve", "richardson_lucy"])
def test_the_range_is_kept(function):
    result = function(STEP**3)
    assert (STEP**3).min() - 1e-12 <= result.min() <= result.max() <= (STEP**3).max() + 1e-12


@each()
def test_threads_do_not_change_a_bit(function):
    image = with_holes(noisy(step((2, 230, 270)), 0.1).astype(np.float32))
    assert_array_equal(function(image, workers=1), function(image, workers=5))


@each(
    but=[*STEERED, "lic_smooth", "inpaint", "upscale", "denoise", "align_rows", "total_variation"]
)
def test_channels_get_their_own_automatic_values(function):
    channels = [STEP, 1000 * STEP[::-1] + 5]
    result = function(np.stack(channels, -1), channel_axis=-1)
    assert_allclose(result, np.stack([function(c) for c in channels], -1), atol=1e-9)


@each(AVERAGING)
def test_the_place_of_the_axes_does_not_matter(function):
    image = with_holes(noisy(step((2, 3, 24, 30)), 0.1))
    moved = function(image.transpose(2, 1, 3, 0), axes=(0, 2), channel_axis=3)
    assert_allclose(moved.transpose(3, 1, 0, 2), function(image, channel_axis=0), atol=1e-6)


@each()
@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (np.ones((4, 4), complex), {}, "complex"),
        (np.array([["a"]]), {}, "dtype"),
        (np.ones((4, 4)), {"axes": (0, 5)}, r"axes=\(0, 5\)"),
        (np.ones((4, 4)), {"axes": (1, -1)}, "different"),
        (np.ones((4, 4, 3)), {"axes": (1, 2), "channel_axis": 2}, "channel_axis"),
        (np.ones((4, 4)), {"spacing": (1, 0)}, "spacing"),
        (np.ones((4, 4)), {"spacing": (1, 1, 1)}, "spacing"),
        (np.ones((4, 4)), {"workers": 0}, "workers=0"),
        (np.ones((4, 4)), {"progress": 3}, "progress=3"),
    ],
)
def test_bad_common_input_is_named(function, image, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        function(image, **options)


@pytest.mark.parametrize("entry", all_filters().values(), ids=all_filters())
def test_every_bad_parameter_is_named(entry):
    field = {"field": [0, 1]} if entry.name == "line_integral_convolution" else {}
    for name in entry.parameters:
        for value in ("much", np.nan, np.inf, [], *[-1] * (name not in SIGNED)):
            with pytest.raises((TypeError, ValueError), match=f"^{name}=.* must be"):
                entry.function(STEP, **{name: value}, **field)


@pytest.mark.parametrize(
    ("function", "params"),
    [
        (rd.perona_malik, {"time": 1e12}),
        (rd.perona_malik, {"dt": 1e-12}),
        (rd.tensor_diffusion, {"time": 1e12}),
        (rd.edge_enhancing_diffusion, {"time": 1e12}),
        (rd.speckle_diffusion, {"time": 1e12}),
        (rd.brusselator, {"time": 1e12}),
        (rd.disk_median, {"radius": 1e4}),
        (rd.susan, {"sigma": 1e4}),
        (rd.lic_smooth, {"length": 1e9}),
        (rd.upscale, {"factor": 1e4}),
        (rd.connected_median, {"area": 1e6}),
    ],
)
def test_absurd_work_is_refused(function, params):
    with pytest.raises(ValueError, match=next(iter(params))):
        function(STEP, **params)


def test_a_result_larger_than_memory_is_refused():
    with pytest.raises(ValueError, match="Dask"):
        rd.upscale(np.broadcast_to(np.float32(0), (10**5, 10**5)), 30)
