"""Simulated instruments: each crop gets noise of a new strength, place and spectrum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import reconstruction
from generated import Array, Random, log_uniform
from images import CONTEXT
from scipy import fft, ndimage, special, stats

SHAPE = (CONTEXT, CONTEXT)
_FY, _FX = fft.fftfreq(CONTEXT)[:, None].astype("f4"), fft.rfftfreq(CONTEXT).astype("f4")
_Y, _X = np.indices(SHAPE, np.float32) / CONTEXT - 0.5
_ROOTS = np.linspace(0, 8, 200) ** 2
_MEAN_ROOTS = stats.poisson.pmf(np.arange(200), _ROOTS[:, None]) @ np.sqrt(4 * np.arange(200) + 1.5)
# How often a scene meets additive noise, photons, speckle and a reconstruction.
_USUAL_ODDS = (0.31, 0.46, 0.08, 0.15)
# How often a colour picture or an inverse filter takes the place of those.
_PROCESSED = 0.25
_OPTICAL = ("crowded", "lattices", "textures", "sections")
_ODDS = {
    "modes": (0.85, 0, 0, 0.15),
    "spots": (0.5, 0.5, 0, 0),
    "tissues": (0.35, 0.2, 0.1, 0.35),
    "bodies": (0.2, 0.15, 0.05, 0.6),
} | dict.fromkeys(_OPTICAL, (0.3, 0.67, 0, 0.03))


@dataclass
class Exposure:
    """`truth` is the mean of endless frames, so that learning it conserves flux."""

    truth: Array
    noise: Array
    variance: Array
    # The height of one photon, which sets the scale where photons are few.
    quantum: float = 0.0


def _normal(rng: Random, shape: tuple[int, ...] = SHAPE) -> Array:
    return rng.standard_normal(shape, np.float32)


def _electronic(rng: Random, shape: tuple[int, ...] = SHAPE) -> Array:
    """White noise of unit variance, whose strength may differ for each pixel, as on sCMOS."""
    if rng.random() < 0.8:
        return _normal(rng, shape)
    spread = rng.uniform(0.1, 0.7)
    return _normal(rng, shape) * np.exp(spread * _normal(rng, shape) - spread**2)


def _direction(rng: Random) -> Array:
    angle = rng.uniform(0, 2 * np.pi)
    return float(np.cos(angle)) * _Y + float(np.sin(angle)) * _X


def _place(rng: Random) -> Array:
    """How the noise's strength changes across the field: a slope, a hump or a mosaic's seam."""
    kind, strength = rng.random(), rng.normal(0, 0.6)
    if kind < 0.4:
        return np.exp(strength * _direction(rng))
    if kind < 0.8:
        y, x = rng.uniform(-0.4, 0.4, 2).tolist()
        return np.exp(
            1.3 * strength * np.exp(-((_Y - y) ** 2 + (_X - x) ** 2) / rng.uniform(0.02, 0.2))
        )
    return np.exp(np.float32(strength) * (_direction(rng) > rng.uniform(-0.3, 0.3)))


def _additive(rng: Random, scene: Array, sigma: float) -> Exposure:
    return Exposure(scene, sigma * _electronic(rng), np.full(SHAPE, sigma**2, np.float32))


def _photons(rng: Random, scene: Array, sigma: float) -> Exposure:
    """Counts with read noise, through a gain that is itself random in a photomultiplier."""
    scene = scene + log_uniform(rng, 0.05, 150)
    quantum = sigma**2 / (float(np.minimum(scene, 255).mean()) + 20)
    if rng.random() < 0.11:
        quantum = log_uniform(rng, 100, 3000)
    counts, excess = rng.poisson(scene / quantum).astype(np.float32), 0.0
    if rng.random() < 0.3:
        excess = rng.uniform(0.1, 1)
        counts = excess * rng.standard_gamma(counts / excess, dtype=np.float32)
    read = quantum * log_uniform(rng, 0.02, 1 if quantum > 60 else 8) * (rng.random() < 0.75)
    noise = quantum * counts - scene + read * _electronic(rng)
    return Exposure(scene, noise, quantum * (1 + excess) * scene + read**2, quantum * (1 + excess))


def _speckle(rng: Random, scene: Array, sigma: float) -> Exposure:
    """Coherent light or sound, shown as intensity or as its logarithm."""
    looks = log_uniform(rng, 1, 12)
    fading = rng.standard_gamma(looks, SHAPE, np.float32) / looks
    if rng.random() < 0.5:
        scene = scene + log_uniform(rng, 3, 100)
        return Exposure(scene, scene * (fading - 1), scene**2 / looks)
    mean, variance = special.digamma(looks) - np.log(looks), special.polygamma(1, looks)
    noise = (np.log(fading + 1e-9) - float(mean)) * float(sigma / np.sqrt(variance))
    return Exposure(scene, noise, np.full(SHAPE, sigma**2, np.float32))


def _grain(rng: Random, width: float) -> Array:
    grain = _filtered(_normal(rng), np.exp(-2 * (np.pi * width) ** 2 * (_FY**2 + _FX**2)))
    return grain / grain.std()


def _emission_tomography(rng: Random, scene: Array, sigma: float) -> Exposure:
    """An iterative reconstruction, whose grain is skewed and grows with the activity."""
    scene = scene + log_uniform(rng, 2, 60)
    for _ in range(rng.integers(5)):
        # A lesion's uptake is uneven, and may be hollow. That is no grain.
        (y, x), radius = rng.uniform(-0.4, 0.4, 2), log_uniform(rng, 2, 12) / CONTEXT
        distance = np.hypot(_Y - y, _X - x) / radius
        uptake = (distance < 1) * (1 - rng.uniform(0, 1) * (distance < rng.uniform(0, 0.7)))
        uptake = uptake * np.exp(rng.uniform(0, 3) * _grain(rng, rng.uniform(1, 2.5)) / 6)
        scene = scene + scene.mean() * log_uniform(rng, 1, 10) * ndimage.gaussian_filter(
            uptake, 0.9
        )
    # Mostly the deviation grows with about the root of the activity.
    power = rng.uniform(0.3, 0.55) if rng.random() < 0.8 else rng.uniform(0, 0.3)
    grain = _grain(rng, log_uniform(rng, 0.4, 1.3))
    spread = log_uniform(rng, 0.08, 0.55) * (np.median(scene) / scene) ** power
    spread = np.minimum(spread, 0.65)
    noise = scene * np.expm1(spread * grain - spread**2 / 2)
    return Exposure(scene, noise, scene**2 * np.expm1(spread**2))


def _shaped(rng: Random, scene: Array, sigma: float, pattern: Array) -> Exposure:
    """Noise with the grain of a pattern, which may be stronger where the scene is brighter."""
    std = sigma * ((scene + 30) / (scene.mean() + 30)) ** (
        rng.uniform(0, 0.5) * (rng.random() < 0.5)
    )
    return Exposure(scene, std * pattern / pattern.std(), std**2)


def _developed(rng: Random, scene: Array, sigma: float, pattern: Array) -> Exposure:
    """A dark picture, cut off at black and then given a display's gamma."""
    pattern, gamma = pattern / pattern.std(), rng.uniform(0.4, 0.7)
    snr = (scene + 5) / (np.median(scene) + 5) * log_uniform(rng, 0.15, 4)
    grid, draws = np.geomspace(0.01, 400, 50), np.sort(pattern.ravel())[50::100]
    shown = np.maximum(grid[:, None] + draws, 0) ** gamma
    truth, variance = (np.interp(snr, grid, each) for each in (shown.mean(1), shown.var(1)))
    unit = sigma / np.sqrt(variance.mean())
    noise = np.maximum(snr.clip(0.01, 400) + pattern, 0) ** gamma - truth
    return Exposure(unit * truth, unit * noise, unit**2 * variance)


def _photographed(rng: Random, scene: Array, sigma: float) -> Exposure:
    """One component of a colour picture, whose colours were each cut off and given a gamma."""
    crosstalk = rng.uniform(0, 0.5, (3, 3)) * (1 - np.eye(3))
    matrix = np.diag(1 + crosstalk.sum(axis=1)) - crosstalk
    patterns = np.tensordot(matrix, reconstruction.demosaicked(rng), 1)
    light = ((scene + 5) / (np.median(scene) + 5)) ** rng.uniform(0.7, 2)
    std = np.sqrt(1 + rng.uniform(0, 1) * (light - 1))
    level, gamma, parts = log_uniform(rng, 0.4, 25), rng.uniform(0.4, 0.6), []
    grid = np.geomspace(0.01, 2000, 60)
    for pattern in patterns / patterns.std(axis=(1, 2), keepdims=True):
        snr = level * rng.lognormal(-0.3, 0.9) * light ** rng.uniform(0.6, 1.4) / std
        snr, draws = snr.clip(0.01, 2000), np.sort(pattern.ravel())[50::100]
        shown = np.maximum(grid[:, None] + draws, 0) ** gamma
        mean, variance = (np.interp(snr, grid, each) for each in (shown.mean(1), shown.var(1)))
        rest = np.maximum(snr + pattern, 0) ** gamma - mean
        unit = std**gamma / np.sqrt(variance.mean())
        parts.append((unit * mean, unit * rest, unit * np.sqrt(variance)))
    truths, noises, stds = np.swapaxes(parts, 0, 1) * reconstruction.colour_mix(rng)[:, None, None]
    alike = np.corrcoef((noises / stds).reshape(3, -1))
    variance = np.einsum("ayx,ab,byx->yx", stds, alike, stds)
    unit = sigma / np.sqrt(variance.mean())
    return Exposure(unit * truths.sum(axis=0), unit * noises.sum(axis=0), unit**2 * variance)


def _inverted(rng: Random, scene: Array, sigma: float) -> Exposure:
    """A deconvolved picture, or one of structured illumination."""
    of_noise, of_scene = reconstruction.inverse_filter(rng, _FY, _FX)
    seen = ndimage.gaussian_filter(scene, log_uniform(rng, 1.5, 12))
    frame = _shaped(rng, seen, sigma, _filtered(_normal(rng), of_noise))
    frame.truth = _filtered(ndimage.gaussian_filter(scene, rng.uniform(0, 1.2)), of_scene)
    return frame


def _resample(rng: Random, frame: Exposure, factor: float) -> None:
    """Shift by a part of a pixel, and enlarge by a factor."""
    kernel = rng.choice(3, p=[0.6, 0.3, 0.1])
    down, across = (reconstruction.interpolation(rng, factor, kernel) for _ in range(2))
    frame.noise, frame.truth = (down @ a @ across.T for a in (frame.noise, frame.truth))
    power = np.square(down).sum(1).mean() * np.square(across).sum(1).mean()
    down, across = (np.square(m) / np.square(m).sum(1, keepdims=True) for m in (down, across))
    frame.variance = power * (down @ frame.variance @ across.T)
    frame.quantum *= float(power) ** 0.5


def _kurtosis(frame: Exposure) -> float:
    return float(np.mean((frame.noise**2 / frame.variance) ** 2))


def _spectrum(rng: Random, spiky: bool) -> tuple[Array, Array]:
    """Return the transfer functions of the noise and of the scene."""
    angle, stretch = rng.uniform(0, np.pi), log_uniform(rng, 1, 2.5) if rng.random() < 0.35 else 1
    along = float(np.cos(angle)) * _FY + float(np.sin(angle)) * _FX
    across = float(np.cos(angle)) * _FX - float(np.sin(angle)) * _FY
    radius = np.hypot(along * stretch**0.5, across / stretch**0.5)
    # A spike under a round blur would be a star, and the network must never remove those.
    kind = (
        rng.choice((3, 4)) if spiky else rng.choice(7, p=[0.34, 0.21, 0.15, 0.1, 0.07, 0.06, 0.07])
    )
    if kind == 0:  # Optics after the detector, regridding, a beam.
        width = log_uniform(rng, 0.35, 1.2) if rng.random() < 0.68 else rng.uniform(1.2, 2.6)
        both = np.exp(-2 * (np.pi * width * radius) ** 2)
    elif kind == 1:  # Filtered back-projection.
        part = np.hypot(_FY, _FX) / rng.uniform(0.18, 0.75)
        hann = np.abs(np.cos(np.pi / 2 * np.minimum(part, 1)))
        window = hann ** rng.uniform(0, 2.5) if rng.random() < 0.7 else np.sinc(part / 2)
        window = window * (part < 1) * np.sinc(np.hypot(_FY, _FX)) ** rng.uniform(0, 2)
        lean = along**2 / (along**2 + across**2 + 1e-9)
        if rng.random() < 0.2:
            window = window * (lean < rng.uniform(0.6, 0.93))
        streaks = np.exp(log_uniform(rng, 0.05, 1.5) * lean ** rng.uniform(1, 8))
        return window * streaks * (part + 0.01) ** rng.uniform(0.3, 0.7), window
    elif kind == 2:  # Zero-filled k-space.
        limits = rng.uniform(0.16, 0.5, 2) if rng.random() < 0.5 else [rng.choice([0.25, 0.33])] * 2
        part = np.maximum(np.abs(_FY) / limits[0], np.abs(_FX) / limits[1])
        both = (part <= 1) * np.exp(-(rng.uniform(0, 1.2) ** 2) * part**4)
    elif kind == 3:  # Bilinear shifts: registration and demosaicking.
        both = np.ones(1)
        for frequency in (_FY, _FX) * (1 + (rng.random() < 0.35)):
            shift = rng.random()
            both = both * (1 - shift + shift * np.exp(-2j * np.pi * frequency))
    elif kind == 4:  # An amplifier too slow for the scan, which may ring.
        frequency = _FX if rng.random() < 0.7 else _FY
        pole = rng.uniform(0.03, 0.8) * np.exp(1j * rng.uniform(0, 1.5) * (rng.random() < 0.25))
        delay = np.exp(-2j * np.pi * frequency)
        both = 1 / (1 - pole * delay) / (1 - pole.conjugate() * delay * (pole.imag != 0))
        both = both / both.flat[0]
    elif kind == 5:  # Sharpening, perhaps of something smoothed.
        both = 1 + rng.uniform(0.2, 2) * (
            1 - np.exp(-2 * (np.pi * rng.uniform(0.6, 2) * radius) ** 2)
        )
        both = both * np.exp(-2 * (np.pi * rng.uniform(0, 0.8) * radius) ** 2)
    else:  # A scintillator or an intensifier: a white floor under a broad hump.
        floor = rng.uniform(0.25, 0.9)
        both = floor + (1 - floor) / (1 + (radius / log_uniform(rng, 0.06, 0.3)) ** 2)
    return both, both


def _filtered(image: Array, transfer: Array) -> Array:
    return fft.irfft2(fft.rfft2(image.astype(np.float32)) * transfer.astype(np.complex64))


def _correlate(rng: Random, frame: Exposure, keep_strength: bool) -> None:
    spiky = _kurtosis(frame) > 4.5
    of_noise, of_scene = (np.broadcast_to(t, (CONTEXT, _FX.size)) for t in _spectrum(rng, spiky))
    response = fft.irfft2(of_noise.astype(np.complex64))
    power = float(np.square(response).sum())
    gain = power**-0.25 if keep_strength else 1.0
    frame.noise = gain * _filtered(frame.noise, of_noise)
    spread = _filtered(frame.variance, fft.rfft2(np.square(response)))
    frame.variance = gain**2 * np.maximum(spread, power * frame.variance.min())
    frame.quantum *= float(np.abs(response).max())
    if not keep_strength or rng.random() < 0.7:
        frame.truth = _filtered(frame.truth, of_scene)


def _demosaic(rng: Random, frame: Exposure) -> None:
    """Interpolate one colour of a Bayer mosaic, or enlarge by two: the grain has a period."""
    y, x = np.indices(SHAPE) + rng.integers(2, size=(2, 1, 1))
    wave_y, wave_x = np.cos(2 * np.pi * _FY), np.cos(2 * np.pi * _FX)
    if rng.random() < 0.4:
        sites, transfer, power = (y + x) % 2 == 0, 1 + (wave_y + wave_x) / 2, 0.625
    else:
        sites, transfer, power = (y % 2 == 0) & (x % 2 == 0), (1 + wave_y) * (1 + wave_x), 0.5625
    frame.noise, frame.truth = (_filtered(a * sites, transfer) for a in (frame.noise, frame.truth))
    frame.variance = power * frame.variance


def _magnitude(rng: Random, frame: Exposure) -> None:
    """Rician noise, with the same noise turned over for the imaginary part."""
    noisy = np.hypot(frame.truth + frame.noise, np.roll(frame.noise[::-1, ::-1], 37, 0))
    snr = frame.truth**2 / (4 * frame.variance)
    bessel = (1 + 2 * snr) * special.i0e(snr) + 2 * snr * special.i1e(snr)
    mean = np.sqrt(np.pi / 2 * frame.variance) * bessel
    frame.variance = frame.variance * (1 - 0.57 / (1 + 2 * snr + 4 * snr**2))
    frame.truth, frame.noise = mean, noisy - mean


def _clip(rng: Random, frame: Exposure) -> None:
    """Cut off the darkest or the brightest pixels, as a converter or a display window does."""
    sign = 1 if rng.random() < 0.7 else -1
    truth, std = sign * frame.truth, np.sqrt(frame.variance)
    level = np.quantile(truth[::4, ::4], rng.uniform(0.02, 0.4))
    limit = float(level - rng.uniform(-1, 1.5) * std.min())
    # The mean that clipping adds, from the noise's own distribution.
    draws, rooms = (sign * frame.noise / std)[::3, ::3].ravel(), np.linspace(-5, 6, 45, dtype="f4")
    room = (truth - limit) / std
    lifts = np.maximum(-rooms[:, None] - (draws - draws.mean()), 0).mean(axis=1)
    mean = np.maximum(truth + std * np.interp(room, rooms, lifts), limit)
    frame.noise = sign * (np.maximum(truth + sign * frame.noise, limit) - mean)
    frame.truth = sign * mean
    frame.variance = frame.variance * np.maximum(special.ndtr(room) ** 1.5, 0.05)


def _reconstructed(rng: Random, scene: Array, sigma: float) -> Exposure:
    """The noise of a scanner or a colour camera, which comes with its own grain."""
    choice = rng.random()
    if choice < 0.25:
        return _emission_tomography(rng, scene, sigma)
    if choice < 0.55:
        return _shaped(rng, scene, sigma, reconstruction.back_projected(rng))
    pattern = reconstruction.colour_camera(rng)
    return (_shaped if choice < 0.8 else _developed)(rng, scene, sigma, pattern)


def unknown_noise(rng: Random, scene: Array, sigma: float, kind: str) -> Exposure:
    """Expose a kind of scene on a random instrument, with noise of about `sigma`."""
    make = (_additive, _photons, _speckle, _reconstructed)[
        rng.choice(4, p=_ODDS.get(kind, _USUAL_ODDS))
    ]
    if rng.random() < _PROCESSED / (1 + 2 * (kind in _OPTICAL)):
        make = _photographed if rng.random() < 0.55 else _inverted
    frame = make(rng, scene, sigma)
    if rng.random() < 0.25:
        place = _place(rng)
        frame.noise, frame.variance = frame.noise * place, frame.variance * place**2
    grain = 1 if make in (_reconstructed, _photographed, _inverted) else rng.random()
    if grain < (0.15 if kind in _OPTICAL else 0.38):
        _correlate(rng, frame, make is _additive)
    elif 0.38 < grain < 0.55:
        # A lone photon that is enlarged would be a star, and the network must never remove those.
        enlarged = grain < 0.45 and _kurtosis(frame) < 9
        factors = (2, 2, rng.uniform(1.05, 3)) if enlarged else (1, 1, rng.uniform(0.95, 1.05))
        _resample(rng, frame, rng.choice(factors))
    elif 0.55 < grain < 0.59:
        _demosaic(rng, frame)
    typical = float(np.sqrt(np.median(frame.variance[::8, ::8])))
    if grain < 0.38 and rng.random() < 0.35:
        floor = typical * log_uniform(rng, 0.03, 1)
        frame.noise, frame.variance = frame.noise + floor * _normal(rng), frame.variance + floor**2
    if rng.random() < 0.12:
        lines = _normal(rng, (CONTEXT, 1) if rng.random() < 0.5 else (1, CONTEXT))
        frame.noise = frame.noise + typical * log_uniform(rng, 0.05, 0.45) * lines
    if make is _additive and rng.random() < 0.15:
        _magnitude(rng, frame)
    elif frame.quantum < typical and rng.random() < (0.4 if make is _speckle else 0.15):
        _clip(rng, frame)
    if rng.random() < 0.25:
        step = typical * log_uniform(rng, 0.1, 1.8)
        rounded = np.round((frame.truth + frame.noise) / step) * step
        frame.noise, frame.variance = rounded - frame.truth, frame.variance + step**2 / 12
    if rng.random() < 0.04:
        # Hits are not this filter's to remove, and must leave no ring.
        hits = tuple(rng.integers(CONTEXT, size=(2, rng.integers(1, 40))))
        frame.truth = frame.truth.copy()
        frame.truth[hits] += np.sqrt(frame.variance[hits] + frame.quantum**2) * 10 ** rng.uniform(
            1.3, 3, len(hits[0])
        )
    if rng.random() < 0.05:
        outside = _direction(rng) > rng.uniform(0, 0.4)
        padding = frame.truth.min() - log_uniform(rng, 0.1, 3000) * (rng.random() < 0.7)
        frame.truth, frame.noise = np.where(outside, padding, frame.truth), frame.noise * ~outside
    return frame


def white_noise(rng: Random, scene: Array, sigma: float, emitted: bool) -> tuple[Array, Array]:
    """Return a scene and its noise, of a variance near one, as stabilising leaves them."""
    if emitted and rng.random() < 0.6:
        mean = (scene + log_uniform(rng, 1, 150)) * (60 / sigma**2)
        mean = mean + max(0, log_uniform(rng, 0.3, 3) - mean.min())
        truth = np.where(mean < 60, np.interp(mean, _ROOTS, _MEAN_ROOTS), np.sqrt(4 * mean + 0.5))
        return truth, np.sqrt(4 * rng.poisson(mean) + 1.5) - truth
    noise = _normal(rng, scene.shape)
    if emitted:
        # No camera is quite as its model says.
        noise = noise + rng.normal(0, 0.025) * np.roll(noise, 1, rng.integers(2))
        noise = noise * np.exp(
            rng.normal(0, 0.02) + rng.uniform(0, 0.2) * _normal(rng, scene.shape) - 0.013
        )
    return scene / sigma * (-1 if rng.random() < 0.12 else 1), noise
