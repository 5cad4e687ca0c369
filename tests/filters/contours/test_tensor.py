import literal_tensor as literal
import numpy as np
import pytest
from pictures import impulse, noisy, psnr, rng, spread
from scipy import ndimage
from skimage import data

import napari_reacdiff as rd
from napari_reacdiff._filters.contours.lines import directions

GRIDS = [((9, 19), (1, 1)), ((9, 19), (1.5, 1)), ((4, 5, 7), (2, 1, 1))]


def textured(shape, channels=2):
    return ndimage.gaussian_filter(rng().normal(0, 10, (channels, *shape)), 0.6)


def where(ratios):
    return {"axes": range(1, 1 + len(ratios)), "channel_axis": 0, "spacing": ratios}


@pytest.mark.parametrize(("shape", "ratios"), GRIDS)
@pytest.mark.parametrize("form", ["divergence", "trace"])
@pytest.mark.parametrize("tensor", ["eigenvalues", "contour"])
def test_tensor_diffusion_is_literal(shape, ratios, form, tensor):
    u = textured(shape)
    geometry = {"contrast": 2, "tensor": tensor, "presmooth": 0.6, "rho": 1}
    result = rd.tensor_diffusion(u, 0.7, dt=0.5, form=form, **geometry, **where(ratios))
    step = getattr(literal, f"{form}_step")
    for dt in (0.5, 0.2):
        field = literal.diffusion_tensor(u, ratios, **geometry)
        scaled = dt / (2 * np.sum(np.power(ratios, -2.0)))
        u = np.array([step(channel, field, scaled, ratios) for channel in u])
    np.testing.assert_allclose(result, u, atol=1e-6)


@pytest.mark.parametrize(("shape", "ratios"), GRIDS)
@pytest.mark.parametrize(("channels", "epsilon"), [(1, 1), (3, 0.01), (5, 1)])
def test_lic_smooth_is_literal(shape, ratios, channels, epsilon):
    u = textured(shape, channels)
    geometry = {"contrast": 6, "tensor": "contour", "presmooth": 0.6, "rho": 1, "epsilon": epsilon}
    result = rd.lic_smooth(u, 1.5, angle_step=45, step=0.8, **geometry, **where(ratios))
    field = literal.diffusion_tensor(u, ratios, **geometry)
    units = directions(len(ratios), 45)[:, len(ratios) - 1 :: -1]
    fields = [np.moveaxis(field @ unit, -1, 0) for unit in units]
    np.testing.assert_allclose(result, literal.along_lines(u, fields, 1.5, 0.8, ratios), atol=1e-6)


@pytest.mark.parametrize(("shape", "ratios"), GRIDS)
def test_convolution_along_a_field_is_literal(shape, ratios):
    u, field = textured(shape), 3 + textured(shape, len(shape))
    result = rd.line_integral_convolution(u, field, 2, step=0.7, **where(ratios))
    expected = literal.along_lines(u, [field / np.linalg.norm(field, axis=0)], 2, 0.7, ratios)
    np.testing.assert_allclose(result, expected, atol=1e-6)


@pytest.mark.parametrize("form", ["divergence", "trace"])
@pytest.mark.parametrize(("shape", "spacing"), [((41, 41), (1, 1)), ((21, 41, 41), (2, 1, 1))])
def test_a_flat_region_blurs_with_the_stated_variance(form, shape, spacing):
    axes = range(len(shape))
    result = rd.tensor_diffusion(
        impulse(shape), 12, contrast=1e9, form=form, axes=axes, spacing=spacing
    )
    expected = np.sqrt(12 / np.sum(np.power(spacing, -2.0)))
    assert [spread(result, a) * spacing[a] for a in axes] == pytest.approx(
        [expected] * len(shape), rel=0.01
    )


@pytest.mark.parametrize("tensor", ["eigenvalues", "contour"])
@pytest.mark.parametrize("form", ["divergence", "trace"])
@pytest.mark.parametrize("epsilon", [1, 0.01])
def test_the_automatic_step_is_stable(tensor, form, epsilon):
    u = rng().random((8, 16, 16))
    options = {"tensor": tensor, "form": form, "epsilon": epsilon, "contrast": 1}
    assert np.ptp(rd.tensor_diffusion(u, 20, axes=(0, 1, 2), **options)) < 0.3


def test_divergence_conserves_the_mean():
    u = textured((30, 40), 1)[0]
    assert rd.tensor_diffusion(u, 5).mean() == pytest.approx(u.mean(), abs=1e-9)


@pytest.mark.parametrize("rank", [2, 3])
def test_an_isotropic_tensor_smooths_isotropically(rank):
    response = rd.lic_smooth(impulse((31,) * rank), 4, contrast=1e9, axes=range(rank))
    places = np.indices(response.shape).reshape(rank, -1)
    widths = np.linalg.eigvalsh(np.cov(places, aweights=response.ravel())) ** 0.5
    assert 2 < widths[0] <= widths[-1] < 1.03 * widths[0]


def test_thin_rings_survive_curved_lines_better_than_straight_ones():
    y, x = np.indices((81, 81)) - 40.0
    radius = np.hypot(y, x)
    rings = np.cos(2 * np.pi * radius / 5)
    tangent = np.array([x, -y]) / np.maximum(radius, 1)
    distances = np.arange(-12, 13)
    samples = [
        ndimage.map_coordinates(rings, [y + 40, x + 40] + d * tangent, order=1) for d in distances
    ]
    straight = np.average(samples, 0, np.exp(-0.5 * (distances / 4) ** 2))

    def contrast_and_shift(image):
        band = (radius > 5) & (radius < 20)
        wave = 2 * np.mean(image[band] * np.exp(-2j * np.pi * radius[band] / 5))
        return abs(wave), abs(np.angle(wave)) * 5 / (2 * np.pi)

    worse = contrast_and_shift(straight)
    for curved in (
        rd.line_integral_convolution(rings, tangent, 4),
        rd.lic_smooth(rings, 4, contrast=0.2),
    ):
        contrast, shift = contrast_and_shift(curved)
        assert contrast > 1.2 * worse[0]
        assert shift < min(0.1, worse[1] / 3)


def test_channels_share_one_geometry():
    edge = np.broadcast_to(np.arange(40) >= 20, (40, 40))
    colour = np.stack([100.0 * edge, 1.0 * edge])
    for function in (rd.lic_smooth, rd.tensor_diffusion):
        together = function(colour, contrast=2, channel_axis=0)[1]
        alone = function(colour[1], contrast=2)
        assert np.diff(together[20]).max() > 0.85 > 0.4 > np.diff(alone[20]).max()


@pytest.mark.parametrize("function", [rd.lic_smooth, rd.tensor_diffusion])
def test_defaults_denoise_a_photograph(function):
    clean = data.astronaut()[30:222, 130:322]
    assert psnr(function(noisy(clean, 25), channel_axis=-1), clean) > 28.5
