import literal_diffusion as literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import impulse, noisy, rng, spread, step, with_holes
from scipy import ndimage
from skimage import data

import napari_reacdiff as rd
from napari_reacdiff._catalog.job import prepare

GEOMETRIES = [((19,), None), ((7, 18), None), ((6, 7), (1, 2)), ((4, 5, 6), (3, 1, 1.5))]
REACTION = {"beta": 1.2, "threshold": 0.4, "value_range": (0.1, 0.9)}
MULTISTABLE = {"beta": 1.2, "levels": [0.1, 0.3, 0.6, 0.9], "thresholds": [0.15, 0.5, 0.7]}
PAPER_REACTION = {"beta": 1, "threshold": 0.5, "value_range": (0, 1)}


@pytest.mark.parametrize(("shape", "spacing"), GEOMETRIES)
@pytest.mark.parametrize(
    ("function", "params"),
    [
        (rd.linear_diffusion, {}),
        (rd.fisher_diffusion, REACTION),
        (rd.perona_malik, {"conductance": "lorentz"}),
        (rd.perona_malik, {"conductance": "exponential"}),
        (rd.perona_malik, {"conductance": "tukey"}),
        (rd.perona_malik, {"conductance": "lorentz", "scheme": "divergence"}),
        (rd.perona_malik, {"conductance": "lorentz", "presmooth": 0.8}),
        (rd.perona_malik, {"conductance": "lorentz", "presmooth": 0.3}),
        (rd.perona_malik, {"conductance": "lorentz", "presmooth": 2}),
        (rd.reaction_diffusion, {"conductance": "lorentz", **REACTION}),
        (rd.fisher_diffusion, MULTISTABLE),
        (rd.reaction_diffusion, {"conductance": "lorentz", "presmooth": 1, **MULTISTABLE}),
        (
            rd.reaction_diffusion,
            {"conductance": "tukey", "scheme": "divergence", "presmooth": 1, **REACTION},
        ),
    ],
)
def test_equals_the_literal_update(function, params, shape, spacing):
    params = params | {"dt": 0.3, "diffusivity": 1.5, "spacing": spacing}
    if "conductance" in params:
        params["contrast"] = 0.4
    for image in (rng().random(shape), with_holes(rng(1).random(shape))):
        result = function(image, 2.2, axes=range(len(shape)), **params)
        assert_allclose(result, literal.diffuse(image, 2.2, **params), atol=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_stays_in_range_at_the_largest_step(seed):
    image = rng(seed).random((20, 23)) ** 4
    result = rd.perona_malik(image, 9, dt=1, contrast=0.1 + seed)
    assert image.min() - 1e-12 <= result.min() <= result.max() <= image.max() + 1e-12
    image[3, 3] = 1e6
    result = rd.reaction_diffusion(image, 9, dt=1 / 1.5, **PAPER_REACTION)
    assert -1e-12 <= result.min() <= result.max() <= 1e6


def test_refuses_an_unstable_step_and_names_the_limit():
    with pytest.raises(ValueError, match=r"dt=0.7 .* at most 0.666667"):
        rd.fisher_diffusion(np.eye(4), 1, dt=0.7, **PAPER_REACTION)


@pytest.mark.parametrize("turn", [np.rot90, np.flipud, np.transpose])
def test_commutes_with_symmetries(turn):
    image = rng().random((20, 37)) + 2 * step((20, 37))
    result = rd.reaction_diffusion(image)
    assert_allclose(rd.reaction_diffusion(turn(image)), turn(result), atol=1e-12)


def test_limits_of_reaction_diffusion():
    image = rng().random((20, 20)) + 2 * step((20, 20))
    assert_array_equal(rd.reaction_diffusion(image, 2, beta=0), rd.perona_malik(image, 2))
    assert_allclose(rd.reaction_diffusion(image, 2, contrast=1e9), rd.fisher_diffusion(image, 2))


def test_linear_diffusion_is_the_gaussian_of_the_stated_variance():
    image = impulse((61, 61))
    expected = ndimage.gaussian_filter(image, np.sqrt(2 * 16 / 2))
    result = rd.linear_diffusion(image, 16, diffusivity=2)
    assert_allclose(result, expected, atol=0.02 * expected.max())


def test_spreads_equally_in_microns():
    spacing = (1.4, 0.4, 0.4)
    result = rd.linear_diffusion(impulse((21, 41, 41)), 12, axes=(0, 1, 2), spacing=spacing)
    expected = 0.4 * np.sqrt(12 / (2 + (0.4 / 1.4) ** 2))
    assert_allclose([spread(result, a) * spacing[a] for a in range(3)], expected, 1e-4)


def test_divergence_scheme_conserves_the_mean():
    image = rng().random((15, 17))
    result = rd.perona_malik(image, 5, scheme="divergence")
    assert result.mean() == pytest.approx(image.mean(), abs=1e-14)


def test_steps_compose():
    image, fixed = rng().random((20, 20)), {"contrast": 0.2, **PAPER_REACTION}
    half = rd.reaction_diffusion(image, 1.25, **fixed)
    assert_array_equal(
        rd.reaction_diffusion(half, 1.25, **fixed), rd.reaction_diffusion(image, 2.5, **fixed)
    )


def test_each_snapshot_equals_a_run_to_its_time():
    image, times = rng().random((2, 30, 30)), [0.3, 0, 14.1, 7, 7]
    for state, time in zip(rd.perona_malik(image, times), times, strict=True):
        assert_array_equal(state, rd.perona_malik(image, time))
    assert rd.perona_malik(image, [1]).shape == (1, 2, 30, 30)


def chosen(image, name="contrast", function=rd.reaction_diffusion):
    return prepare(function, image, {}).params[name]


@pytest.mark.parametrize("sigma", [2, 5, 10])
def test_automatic_contrast_follows_the_noise(sigma):
    image = noisy(step(height=100), sigma)
    assert chosen(image) == pytest.approx(sigma * np.sqrt(2), rel=0.08)
    result = rd.perona_malik(image)
    assert result[:, :28].std() < sigma / 2
    assert (result[:, 32] - result[:, 31]).mean() > 90


@pytest.mark.parametrize("size", [100, 700])
def test_automatic_values_survive_padding_saturation_hot_pixels_and_rounding(size):
    image = noisy(np.full((size, size), 100.0), 5)
    hot = np.where(rng(1).random(image.shape) < 0.001, 1e6, image)
    saturated = np.where(step(image.shape), 255, image)
    for spoiled in (np.pad(image, size // 2), hot, saturated, (image / 7).round() * 7):
        assert chosen(spoiled) == pytest.approx(5 * np.sqrt(2), rel=0.2)
    assert chosen(hot, "value_range")[1] < 130


def test_reaction_keeps_dim_structure_beside_bright():
    image = np.full((128, 128), 10.0)
    image[10:30, 10:30], image[60:100, 60:100] = 1000, 100
    result = rd.reaction_diffusion(noisy(image, 5))
    assert result[70:90, 70:90].mean() > 95


def test_morfus_claims():
    clean = data.coins() / 255
    image = noisy(clean, 0.03)
    common, edges = {"time": 6, "dt": 0.01}, {"contrast": 0.03783}
    linear = rd.linear_diffusion(image, **common)
    fisher = rd.fisher_diffusion(image, **common, **PAPER_REACTION)
    perona = rd.perona_malik(image, **common, **edges)
    both = rd.reaction_diffusion(image, **common, **edges, **PAPER_REACTION)
    bright = ndimage.gaussian_filter(clean, 2) > 0.5
    slope = np.hypot(*np.gradient(clean))
    rims, flat = (slope > np.quantile(slope, 0.98), ~ndimage.binary_dilation(bright, iterations=8))

    def contrast(u):
        return u[bright].mean() - u[~bright].mean()

    def sharpness(u):
        return np.hypot(*np.gradient(u))[rims].mean() / contrast(u)

    def noise(u):
        return np.median(np.abs(np.gradient(u)[0][flat]))

    assert max(contrast(linear), contrast(perona)) <= contrast(image)
    assert min(contrast(fisher), contrast(both)) > 1.3 * contrast(image)
    assert max(sharpness(linear), sharpness(fisher)) < 0.5 * sharpness(image)
    assert min(sharpness(perona), sharpness(both)) > 0.8 * sharpness(image)
    assert max(map(noise, (linear, fisher, perona, both))) < 0.3 * noise(image)


def test_automatic_contrast_also_smooths_the_photon_noise_of_a_small_foreground():
    scene = np.full((200, 200), 2.0)
    scene[60:140, 60:140] = 100
    image = np.random.default_rng(0).poisson(scene)
    result = rd.perona_malik(image)
    assert result[65:135, 65:135].std() < 0.5 * image[65:135, 65:135].std()
    assert result[100, 60:62].mean() - result[100, 58:60].mean() > 80


@pytest.mark.parametrize("shape", [(40, 700), (9, 60, 300)])
@pytest.mark.parametrize("contrast", [0.1, 1e6])
def test_bands_of_rows_leave_no_seam(shape, contrast):
    image = np.random.default_rng(0).random(shape) * 10 * contrast
    step_by_step = image
    options = {"contrast": contrast, "dt": 0.5, "axes": range(len(shape))}
    for _ in range(11):
        step_by_step = rd.perona_malik(step_by_step, 0.5, **options)
    assert np.array_equal(rd.perona_malik(image, 5.5, **options), step_by_step)


@pytest.mark.parametrize("presmooth", [1, 2.5])
def test_a_running_guide_leaves_no_seam_between_bands_tiles_or_planes(presmooth):
    image = rng().random((2, 70, 45)), with_holes(rng().random((1100, 130)))
    for step_by_step in image:
        options = {"contrast": 0.1, "dt": 0.5, "presmooth": presmooth}
        at_once = rd.perona_malik(step_by_step, 7.5, **options)
        for _ in range(15):
            step_by_step = rd.perona_malik(step_by_step, 0.5, **options)
        assert_allclose(at_once, step_by_step, atol=1e-12)


@pytest.mark.parametrize("function", [rd.linear_diffusion, rd.perona_malik])
@pytest.mark.parametrize(("sigma", "blur"), [(4, 0), (30, 0), (40, 0.8)])
def test_an_automatic_time_is_nearly_the_best(function, sigma, blur):
    clean = ndimage.gaussian_filter(data.camera()[:320, 100:420].astype(float), 1)
    image = clean + ndimage.gaussian_filter(rng().normal(0, sigma, clean.shape), blur)
    errors = [np.mean((u - clean) ** 2) for u in function(image, np.geomspace(0.1, 60, 20))]
    assert np.mean((function(image, None) - clean) ** 2) < 1.12 * min(errors)


def test_an_automatic_time_is_each_channels_own():
    clean = ndimage.gaussian_filter(data.camera()[:256, :256].astype(float), 1)
    channels = [noisy(clean, 3), noisy(clean, 40)]
    together = rd.perona_malik(np.stack(channels), None, channel_axis=0)
    for result, channel, sigma in zip(together, channels, (3, 40), strict=True):
        assert np.std(result - rd.perona_malik(channel, None)) < 0.1 * sigma
