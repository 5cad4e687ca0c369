import numpy as np
import pytest
from literal_diffusion import two_species
from pictures import noisy, rng
from scipy import ndimage

import napari_reacdiff as rd

grids = pytest.mark.parametrize(
    ("shape", "ratios"), [((40,), (1,)), ((20, 37), (1, 1)), ((6, 9, 19), (2, 1, 1))]
)


def evolve(function, image, steps, dt, ratios, **constants):
    where = {"axes": range(image.ndim), "spacing": ratios}
    return function(image, steps * dt, dt=dt, value_range=(0, 1), **where, **constants)


@grids
def test_fitzhugh_nagumo_is_literal(shape, ratios):
    def kinetics(u, v):
        return 31.6 * u * (u - 0.1) * (1 - u) - v, u - 0.0316 * v

    image = rng().random(shape)
    u, _ = two_species(0.2 * image, 0 * image, kinetics, (0.126, 0.632), 0.02, 50, ratios)
    result = evolve(rd.fitzhugh_nagumo, image, 50, 0.02, ratios)
    np.testing.assert_allclose(result, u.clip(0), atol=1e-6)


@grids
def test_brusselator_is_literal(shape, ratios):
    image = rng().random(shape)
    b = 7.8 * (1 + 0.4 * (image - 0.5))

    def kinetics(u, v):
        return 4.5 - (b + 1) * u + u * u * v, b * u - u * u * v

    start = evolve(rd.brusselator, image, 0, 0.002, ratios)
    u, _ = two_species(start, b / 4.5, kinetics, (2, 16), 0.002, 50, ratios)
    np.testing.assert_allclose(evolve(rd.brusselator, image, 50, 0.002, ratios), u, atol=1e-6)


@grids
def test_oregonator_is_literal(shape, ratios):
    def kinetics(u, v):
        return (u - u * u - 2.5 * v * (u - 0.01) / (u + 0.01)) / 0.02, u - v

    image = rng().random(shape) ** 4
    rest = np.roots([1, 2.5 + 0.01 - 1, -0.01 * 3.5]).max()
    assert kinetics(rest, rest) == pytest.approx((0, 0), abs=1e-9)
    start = np.where(image > 0.5, 0.9, rest)
    _, highest = two_species(start, rest + 0 * image, kinetics, (20, 0), 5e-4, 90, ratios)
    np.testing.assert_allclose(evolve(rd.oregonator, image, 90, 5e-4, ratios), highest, atol=1e-6)


@pytest.mark.parametrize(("seed", "dark", "height"), [(0, 0, 1), (1, 900, 4e4), (2, -3e-9, 1e-9)])
def test_edges_are_found_in_noise(seed, dark, height):
    shapes = ndimage.gaussian_filter(rng(seed).normal(size=(128, 128)), 7) > 0.01
    edges = rd.fitzhugh_nagumo(dark + height * noisy(shapes, 0.1, seed))
    found = edges > edges.max() / 4
    contour = shapes & ~ndimage.binary_erosion(shapes, border_value=1)
    assert np.mean(ndimage.distance_transform_edt(~contour)[found] <= 1.5) >= 0.95
    assert np.mean(ndimage.distance_transform_edt(~found)[contour] <= 1.5) >= 0.95


@pytest.mark.parametrize("scale", [1, 3])
def test_the_wavelength_is_that_of_linear_stability_theory(scale):
    a, b, du, dv = 4.5, 7.5, 2 * scale, 16 * scale
    k = np.linspace(0.05, 2, 400)
    growth = [
        np.linalg.eigvals([[b - 1 - du * q * q, a * a], [-b, -a * a - dv * q * q]]).real.max()
        for q in k
    ]
    spreads = {"diffusivity_u": du, "diffusivity_v": dv}
    pattern = rd.brusselator(np.ones((128, 128), "f4"), 20, b=b, steering=0, **spreads)
    power = np.abs(np.fft.fft2(pattern - pattern.mean())) ** 2
    waves = 2 * np.pi * np.hypot(*np.meshgrid(*[np.fft.fftfreq(128)] * 2))
    assert np.average(waves, weights=power**2) == pytest.approx(k[np.argmax(growth)], rel=0.1)


def test_the_pattern_follows_the_image_and_the_seed():
    image = np.broadcast_to(np.arange(96) >= 48, (48, 96))
    pattern = rd.brusselator(image, seed=3)
    assert pattern[:, 60:].std() > 10 * pattern[:, :30].std()
    assert np.array_equal(pattern, rd.brusselator(image, seed=3))
    assert np.abs(pattern - rd.brusselator(image, seed=4)).max() > 1


def test_the_front_has_a_constant_speed_and_sweeps_a_dilation():
    objects = np.zeros((200, 200), bool)
    objects[85:115, 95:105] = objects[95:105, 85:115] = True
    distance = ndimage.distance_transform_edt(~objects)
    radii = []
    for swept in rd.oregonator(objects, [0.4, 0.8, 1.2, 1.6]) > 0.4:
        radii.append(np.sort(distance, axis=None)[swept.sum()])
        assert np.abs(distance[swept != (distance <= radii[-1])] - radii[-1]).max() < 2
    assert np.diff(radii) == pytest.approx([np.diff(radii).mean()] * 3, rel=0.03)
    assert radii[-1] > 50


@pytest.mark.parametrize("function", [rd.fitzhugh_nagumo, rd.brusselator, rd.oregonator])
def test_snapshots_equal_single_runs(function):
    image, times = rng().random((20, 20)), [0.11, 0, 0.05]
    assert np.array_equal(function(image, times), [function(image, time) for time in times])


@pytest.mark.parametrize("function", [rd.fitzhugh_nagumo, rd.brusselator, rd.oregonator])
def test_wild_constants_give_numbers_or_a_clear_error(function):
    draw, image = rng(), rng().random((12, 12))
    defaults = rd.Recipe(function).params
    names = [name for name, value in defaults.items() if isinstance(value, float)]
    for _ in range(25):
        constants = {name: defaults[name] * 10 ** draw.uniform(-1.5, 1.5) for name in names}
        try:
            outcome = np.isfinite(function(image, **constants | {"time": 0.1})).all()
        except ValueError as error:
            outcome = any(f"{name}=" in str(error) for name in names)
        assert outcome, constants
    with pytest.raises(ValueError, match="dt=1 is unstable"):
        function(image, dt=1)


@pytest.mark.parametrize("function", [rd.fitzhugh_nagumo, rd.brusselator, rd.oregonator])
def test_a_wall_of_missing_pixels_is_a_border_to_the_last_bit(function):
    image = rng().random((20, 37), np.float32)
    walled = np.pad(image, [(0, 3), (0, 5)], constant_values=np.nan)
    results = [evolve(function, a, 90, 0.0005, (1, 1))[:20, :37] for a in (image, walled)]
    np.testing.assert_array_equal(*results)


Y, X = np.indices((160, 160))
DISTANCE = np.hypot(Y % 80 - 40, X % 80 - 40) - 14


@pytest.mark.parametrize("deviation", [0.2, 1])
def test_noise_excites_nothing(deviation):
    image = noisy(DISTANCE < 0, deviation)
    edges = rd.fitzhugh_nagumo(image) > 0.25
    assert np.abs(DISTANCE[edges]).max() < 4
    assert edges.sum() > 250
    assert rd.oregonator(image, 0.2)[DISTANCE > 14].max() < 0.4


def test_an_empty_field_stays_at_rest():
    assert rd.oregonator(rng().normal(size=(99, 99))).max() < 0.1
    assert rd.fitzhugh_nagumo(rng().normal(size=(99, 99))).max() < 0.1


def test_the_oregonator_erodes_opens_and_closes():
    def swept(mask, operation):
        return rd.oregonator(mask, 0.15, operation=operation, value_range=(0, 1)) > 0.5

    discs, thread = DISTANCE < 0, np.abs(Y - 40) < 2
    reach = DISTANCE[swept(discs, "dilate")].max()
    assert reach > 3
    assert DISTANCE[swept(discs, "erode")].max() == pytest.approx(-reach, abs=2)
    for found in (swept(discs | thread, "open"), swept(discs & ~thread, "close")):
        assert np.abs(DISTANCE[found != discs]).max(initial=0) < 3
    with pytest.raises(ValueError, match="one time"):
        rd.oregonator(discs, [0.1, 0.2], operation="open")
