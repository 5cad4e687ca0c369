"""The U-Net and its sensor in plain NumPy, straight from the stored weights."""

from importlib import resources

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage


def load(generation):
    folder = resources.files("napari_reacdiff") / "_filters" / "networks" / "unet"
    with (folder / f"unet_{generation}.npz").open("rb") as file, np.load(file) as stored:
        return {name: array.astype(float) for name, array in stored.items()}


def squares(plane, side):
    """View (y, x, ...) as (y, x, side, side, ...)."""
    height, width = plane.shape[:2]
    shape = (height // side, side, width // side, side, *plane.shape[2:])
    return plane.reshape(shape).swapaxes(1, 2)


def unsquare(blocks):
    rows, columns, side = blocks.shape[:3]
    return blocks.swapaxes(1, 2).reshape(rows * side, columns * side, *blocks.shape[4:])


def pool(cells, radius, mode="constant"):
    window = (radius + 1 - np.abs(np.arange(-radius, radius + 1))) / (radius + 1) ** 2
    for axis in (0, 1):
        cells = ndimage.correlate1d(cells * 1.0, window, axis, mode=mode)
    return cells


def local_mean(cells, radius):
    return pool(cells, radius) / pool(np.ones(cells.shape), radius)


def modes(plane):
    blocks = fft.dctn(squares(plane, 4), axes=(2, 3), norm="ortho")
    return blocks.reshape(*blocks.shape[:2], 16)[..., 1:]


def traits(plane):
    """Of a plane with noise in every cell."""
    fine = squares(modes(plane), 2)
    coarse = modes(squares(plane, 2).sum(axis=(2, 3)) / 2) ** 2
    means = squares(plane, 8).mean(axis=(2, 3))
    size, bend = np.abs(fine).mean(axis=(2, 3, 4)), 8 * (means - pool(means, 1, "nearest"))
    own = (fine**2).mean(axis=(2, 3))
    near = local_mean(np.dstack([size**2, own, bend**2, coarse]), 1)
    total = near.mean(axis=2)
    level = np.log(total)
    wide = local_mean(level, 3)
    shares = np.dstack([near, own.mean(axis=2), own[..., [9, 10, 13, 14]].mean(axis=2)])
    columns = [
        np.log(shares / total[..., None] + 1e-5) / 2,
        (level - wide).clip(-10, 10) / 2,
        (np.log(local_mean(total, 3)) - level).clip(-10, 10) / 2,
        np.arcsinh(((means - local_mean(means, 3)) / np.exp(wide / 2)).clip(-100, 100)),
        np.broadcast_to(np.arange(11) == 3, (*level.shape, 11)),
    ]
    return np.dstack(columns), level


def peakedness(window):
    hann, rise = (np.sin(np.pi * (np.arange(32) + shift) / 32) ** 2 for shift in (0.5, 0))
    power = np.abs(fft.fft2((window - window.mean()) * np.outer(hann, hann))) ** 2
    power *= np.add.outer(rise, rise)
    return (
        2 * np.log(np.sum(power**2) / np.sum(ndimage.uniform_filter(power, 5, mode="wrap") ** 2))
        - 1
    )


def texture(plane):
    def cells(values, side=8):
        return squares(values, side).mean(axis=(2, 3))

    def zoomed(values, factor):
        return ndimage.zoom(values, factor, order=1, mode="nearest", grid_mode=True)

    fine = plane - zoomed(cells(plane), 8)
    coarse = cells(plane, 2) - zoomed(pool(cells(plane), 1, "nearest"), 4)
    energy, coarse_energy = cells(fine**2), cells(coarse**2, 4)
    skewness, kurtosis = cells(fine**3) / energy**1.5, cells(fine**4) / energy**2
    corner = ndimage.correlate(plane, np.outer(*[[1, -4, 6, -4, 1]] * 2) / 70, mode="mirror")
    unevenness = np.log(local_mean(energy, 3)) - local_mean(np.log(energy), 3)
    coarse_skew = local_mean(cells(coarse**3, 4) / coarse_energy**0.5, 3)
    peaks = [[peakedness(window) for window in row] for row in squares(plane, 32)]
    return np.dstack(
        [
            np.log(local_mean(cells(corner**2), 1) / local_mean(energy, 1) + 1e-6) / 3 + 1,
            local_mean(skewness, 1).clip(-4, 4),
            2 * (local_mean(np.log(kurtosis + 1), 1) - 1.3),
            2 * np.sqrt(unevenness.clip(1e-3, 9)) - 1,
            2 * np.arcsinh(local_mean(skewness * energy, 3) / local_mean(energy, 3)),
            2 * np.arcsinh(coarse_skew / local_mean(coarse_energy, 3)),
            np.kron(peaks, np.ones((4, 4))),
        ]
    )


def sense(weights, plane, generation):
    described, level = traits(plane)
    if generation > 1:
        described[..., -7:] = texture(plane)
    hidden = np.maximum(described @ weights["sense.cell"], 0)
    halves = np.split(hidden @ weights["sense.evidence"], 2, axis=2)
    gathered, levels, ratings = [], [], []
    for radius, evidence in zip((2, 7), halves, strict=True):
        rating = np.exp(6 * np.tanh(evidence[..., :1] / 6))
        gathered.append(pool(rating * evidence[..., 2:], radius) / pool(rating, radius))
        levels.append(pool(rating[..., 0] * level, radius) / pool(rating[..., 0], radius))
        ratings.append(np.log(local_mean(rating, radius)) / 2)
    contrasts = [(other - levels[1]).clip(-10, 10) / 2 for other in (level, levels[0])]
    judged = np.dstack([hidden, *gathered, *contrasts, *ratings]) @ weights["sense.judge"]
    code = np.maximum(judged + weights["sense.bias"], 0) @ weights["sense.code"]
    scale = np.exp(levels[1] / 2 + code[..., 0].clip(-8, 8))
    return scale, np.tanh(code) * (np.arange(32) > 0)


def convolve(x, taps):
    windows = sliding_window_view(np.pad(x, [(1, 1), (1, 1), (0, 0)]), (3, 3), (0, 1))
    return np.einsum("yxiab,abio->yxo", windows, taps, optimize=True)


def refine(weights, x, stage):
    for name in sorted(n[:-4] for n in weights if n.startswith(stage) and n.endswith("bias")):
        hidden = np.maximum(convolve(x, weights[name + "first"]) + weights[name + "bias"], 0)
        x = x + convolve(hidden, weights[name + "second"])
    return x


def enlarge(cells):
    return ndimage.zoom(cells, 4, order=1, mode="nearest", grid_mode=True)[..., None]


def predict(plane, white, generation):
    """Return the noise, and its deviation at half the resolution."""
    means = squares(plane, 8).mean(axis=(2, 3))
    ones, weights = np.ones(means.shape), load(generation)
    scale, code = (
        (ones, ones[..., None] * weights["white"]) if white else sense(weights, plane, generation)
    )
    scale = enlarge(scale)
    patches = sliding_window_view(np.pad(plane, 2, "reflect"), (6, 6))[::2, ::2]
    patches = patches.reshape(*scale.shape[:2], 36)
    mean = patches.mean(axis=2, keepdims=True)
    patches = (patches - mean) / scale
    gain = 1 / np.sqrt(1 + (patches**2).mean(axis=2, keepdims=True) / 36)
    slopes = (mean - np.dstack([enlarge(means), enlarge(pool(means, 1, "nearest"))])) / scale
    inputs = [patches * gain, 2 * slopes / np.hypot(1, slopes), 2 * (1 - gain), 1 + 0 * gain]
    x, levels = np.dstack(inputs) @ weights["head"], []
    for level in range(3):
        if level:
            x = squares(x, 2).reshape(len(x) // 2, x.shape[1] // 2, -1) @ weights[f"shrink{level}"]
        bias = (code @ weights[f"steer{level}"]).repeat(4 >> level, 0).repeat(4 >> level, 1)
        levels.append(x := refine(weights, x + bias, f"down{level}"))
    for level in (1, 0):
        grown = (x @ weights[f"grow{level + 1}"]).reshape(*x.shape[:2], 2, 2, -1)
        x = refine(weights, levels[level] + unsquare(grown), f"up{level}")
    answer = x @ weights["tail"]
    noise = unsquare((scale * answer[..., :4]).reshape(*x.shape[:2], 2, 2))
    return noise, scale[..., 0] * (1 if white else np.exp(answer[..., 4].clip(-4, 4)))
