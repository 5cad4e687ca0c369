"""The U-Net and its sensor in plain NumPy, straight from the stored weights."""

from importlib import resources

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

PATH = resources.files("napari_reacdiff") / "_filters" / "networks" / "unet" / "unet_1.npz"
with PATH.open("rb") as file, np.load(file) as stored:
    WEIGHTS = {name: array.astype(float) for name, array in stored.items()}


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


def sense(plane):
    described, level = traits(plane)
    hidden = np.maximum(described @ WEIGHTS["sense.cell"], 0)
    halves = np.split(hidden @ WEIGHTS["sense.evidence"], 2, axis=2)
    gathered, levels, ratings = [], [], []
    for radius, evidence in zip((2, 7), halves, strict=True):
        rating = np.exp(6 * np.tanh(evidence[..., :1] / 6))
        gathered.append(pool(rating * evidence[..., 2:], radius) / pool(rating, radius))
        levels.append(pool(rating[..., 0] * level, radius) / pool(rating[..., 0], radius))
        ratings.append(np.log(local_mean(rating, radius)) / 2)
    contrasts = [(other - levels[1]).clip(-10, 10) / 2 for other in (level, levels[0])]
    judged = np.dstack([hidden, *gathered, *contrasts, *ratings]) @ WEIGHTS["sense.judge"]
    code = np.maximum(judged + WEIGHTS["sense.bias"], 0) @ WEIGHTS["sense.code"]
    scale = np.exp(levels[1] / 2 + code[..., 0].clip(-8, 8))
    return scale, np.tanh(code) * (np.arange(32) > 0)


def convolve(x, taps):
    windows = sliding_window_view(np.pad(x, [(1, 1), (1, 1), (0, 0)]), (3, 3), (0, 1))
    return np.einsum("yxiab,abio->yxo", windows, taps, optimize=True)


def refine(x, stage):
    for name in sorted(n[:-4] for n in WEIGHTS if n.startswith(stage) and n.endswith("bias")):
        hidden = np.maximum(convolve(x, WEIGHTS[name + "first"]) + WEIGHTS[name + "bias"], 0)
        x = x + convolve(hidden, WEIGHTS[name + "second"])
    return x


def enlarge(cells):
    return ndimage.zoom(cells, 4, order=1, mode="nearest", grid_mode=True)[..., None]


def predict(plane, white):
    """Return the noise, and its deviation at half the resolution."""
    means = squares(plane, 8).mean(axis=(2, 3))
    ones = np.ones(means.shape)
    scale, code = (ones, ones[..., None] * WEIGHTS["white"]) if white else sense(plane)
    scale = enlarge(scale)
    patches = sliding_window_view(np.pad(plane, 2, "reflect"), (6, 6))[::2, ::2]
    patches = patches.reshape(*scale.shape[:2], 36)
    mean = patches.mean(axis=2, keepdims=True)
    patches = (patches - mean) / scale
    gain = 1 / np.sqrt(1 + (patches**2).mean(axis=2, keepdims=True) / 36)
    slopes = (mean - np.dstack([enlarge(means), enlarge(pool(means, 1, "nearest"))])) / scale
    inputs = [patches * gain, 2 * slopes / np.hypot(1, slopes), 2 * (1 - gain), 1 + 0 * gain]
    x, levels = np.dstack(inputs) @ WEIGHTS["head"], []
    for level in range(3):
        if level:
            x = squares(x, 2).reshape(len(x) // 2, x.shape[1] // 2, -1) @ WEIGHTS[f"shrink{level}"]
        bias = (code @ WEIGHTS[f"steer{level}"]).repeat(4 >> level, 0).repeat(4 >> level, 1)
        levels.append(x := refine(x + bias, f"down{level}"))
    for level in (1, 0):
        grown = (x @ WEIGHTS[f"grow{level + 1}"]).reshape(*x.shape[:2], 2, 2, -1)
        x = refine(levels[level] + unsquare(grown), f"up{level}")
    answer = x @ WEIGHTS["tail"]
    noise = unsquare((scale * answer[..., :4]).reshape(*x.shape[:2], 2, 2))
    return noise, scale[..., 0] * (1 if white else np.exp(answer[..., 4].clip(-4, 4)))
