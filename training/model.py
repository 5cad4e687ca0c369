"""The denoiser in PyTorch. Features are (images, y, x, channels), and matrices (in, out)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor
from torch.nn import functional

Weights = dict[str, Tensor]

# Channels at a half, a quarter and an eighth of the resolution.
WIDTHS = (48, 64, 96)
# Residual blocks at each level on the way down, and on the way up.
DOWN, UP = (1, 2, 2), (2, 2, 0)
FEATURES, HIDDEN, CODE = 48, 64, 32
# The radii, in cells, over which the sensor gathers its evidence.
REACHES = (2, 7)
PATCH, INPUTS, OUTPUTS = 6, 40, 16
# Structure this many times the noise saturates, and so passes through.
SATURATION = 6


def blocks(level: int, way: str) -> list[str]:
    return [f"{way}{level}.{n}" for n in range((DOWN if way == "down" else UP)[level])]


def initial_weights() -> Weights:
    def matrix(*shape: int, gain: float = 1.0) -> Tensor:
        return gain * torch.randn(shape) / (torch.Size(shape[:-1]).numel()) ** 0.5

    weights = {
        "sense.cell": matrix(FEATURES, HIDDEN),
        "sense.evidence": matrix(HIDDEN, HIDDEN, gain=0.5),
        "sense.judge": matrix(2 * HIDDEN, HIDDEN),
        "sense.bias": torch.zeros(HIDDEN),
        "sense.code": matrix(HIDDEN, CODE, gain=0.1),
        "white": torch.zeros(CODE),
        "head": matrix(INPUTS, WIDTHS[0]),
        "tail": matrix(WIDTHS[0], OUTPUTS, gain=0.05),
    }
    for level, width in enumerate(WIDTHS):
        weights[f"steer{level}"] = matrix(CODE, width, gain=0.5)
        for name in blocks(level, "down") + blocks(level, "up"):
            weights[f"{name}.first"] = matrix(3, 3, width, width)
            weights[f"{name}.bias"] = torch.zeros(width)
            weights[f"{name}.second"] = matrix(3, 3, width, width, gain=0.1)
        if level:
            weights[f"shrink{level}"] = matrix(4 * WIDTHS[level - 1], width)
            weights[f"grow{level}"] = matrix(width, 4 * WIDTHS[level - 1], gain=0.1)
    return weights


@cache
def _window(length: int, radius: int) -> Tensor:
    distance = (torch.arange(length)[:, None] - torch.arange(length)).abs()
    return (radius + 1 - distance).clamp(min=0) / (radius + 1) ** 2


def pool(cells: Tensor, radius: int) -> Tensor:
    _, height, width, _ = cells.shape
    return (_window(height, radius) @ (_window(width, radius) @ cells).flatten(2)).view_as(cells)


def sense(
    weights: Weights, features: Tensor, level: Tensor, has_energy: Tensor
) -> tuple[Tensor, Tensor]:
    """Return, for each cell, the logarithm of the noise's scale and a code for its kind.

    Each cell rates how well it shows the noise, and neighbours' evidence counts by that.
    """
    level, has_energy = level[..., None], has_energy[..., None]
    hidden = (features @ weights["sense.cell"]).relu()
    gathered, levels, ratings = [hidden], [], []
    for radius, evidence in zip(
        REACHES, (hidden @ weights["sense.evidence"]).chunk(2, -1), strict=True
    ):
        rating = torch.exp(6 * torch.tanh(evidence[..., :1] / 6))
        inside = pool(torch.ones_like(level), radius)
        sums = pool(
            rating
            * (has_energy + 1e-12)
            * torch.cat([torch.ones_like(level), level, evidence[..., 2:]], -1),
            radius,
        )
        means = sums[..., 1:] / sums[..., :1]
        gathered.append(means[..., 1:])
        levels.append(means[..., :1])
        ratings.append(torch.log(sums[..., :1] / inside).clamp(min=-10) / 2)
    contrasts = [((other - levels[1]).clamp(-10, 10) / 2) for other in (level, levels[0])]
    judged = torch.cat([*gathered, *contrasts, *ratings], -1) @ weights["sense.judge"]
    code = (judged + weights["sense.bias"]).relu() @ weights["sense.code"]
    log_scale = levels[1][..., 0] / 2 + code[..., 0].clamp(-8, 8)
    return log_scale, torch.tanh(code * (torch.arange(CODE) > 0))


def _enlarge(cells: Tensor) -> Tensor:
    """Interpolate (images, maps, y, x) from the cells to half the resolution."""
    return functional.interpolate(cells, scale_factor=4, mode="bilinear")


@torch.no_grad()
def describe(noisy: Tensor, scale: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the inputs for each 2 x 2 pixels, the noise's scale there and the contrast.

    They are a patch less its mean, and that mean less two wider ones, all saturated.
    """
    padded = functional.pad(noisy[:, None], (2,) * 4, mode="reflect")[:, 0]
    patches = padded.unfold(1, PATCH, 2).unfold(2, PATCH, 2).flatten(3)
    mean = patches.mean(-1, keepdim=True)
    coarse = functional.avg_pool2d(noisy[:, None], 8)
    binomial = torch.tensor([1.0, 2, 1]) / 4
    padded = functional.pad(coarse, (1,) * 4, mode="replicate")
    coarser = functional.conv2d(padded, torch.outer(binomial, binomial)[None, None])
    wide = _enlarge(torch.cat([scale[:, None], coarse, coarser], 1)).permute(0, 2, 3, 1)
    scale = wide[..., :1]
    patches = (patches - mean) / scale
    contrast = patches.square().mean(-1, keepdim=True)
    gain = torch.rsqrt(1 + contrast / SATURATION**2)
    slopes = (mean - wide[..., 1:]) / scale
    slopes = 2 * slopes * torch.rsqrt(1 + slopes.square())
    inputs = torch.cat([patches * gain, slopes, 2 * (1 - gain), torch.ones_like(gain)], -1)
    return inputs, scale[..., 0], contrast[..., 0]


def residual_block(weights: Weights, name: str, x: Tensor) -> Tensor:
    first, second = (weights[f"{name}.{part}"].permute(3, 2, 0, 1) for part in ("first", "second"))
    hidden = functional.conv2d(x.permute(0, 3, 1, 2), first, weights[f"{name}.bias"], padding=1)
    return x + functional.conv2d(hidden.relu(), second, padding=1).permute(0, 2, 3, 1)


def fold(x: Tensor) -> Tensor:
    """Move each 2 x 2 pixels into the channels."""
    n, height, width, channels = x.shape
    return x.reshape(n, height // 2, 2, width // 2, 2 * channels).transpose(2, 3).flatten(3)


def unfold(x: Tensor) -> Tensor:
    n, height, width, channels = x.shape
    x = x.reshape(n, height, width, 2, channels // 2).transpose(2, 3)
    return x.reshape(n, 2 * height, 2 * width, channels // 4)


def predict(
    weights: Weights,
    inputs: Tensor,
    code: Tensor,
    block: Callable[[Weights, str, Tensor], Tensor] = residual_block,
) -> Tensor:
    """Return the noise of each 2 x 2 pixels, then the log of its deviation, both over the scale."""
    x, skipped = inputs @ weights["head"], []
    for level in range(len(WIDTHS)):
        if level:
            skipped.append(x)
            x = fold(x) @ weights[f"shrink{level}"]
        n, rows, columns, _ = code.shape
        bias = (code @ weights[f"steer{level}"])[:, :, None, :, None]
        x = (x.view(n, rows, 4 >> level, columns, 4 >> level, -1) + bias).view_as(x)
        for name in blocks(level, "down"):
            x = block(weights, name, x)
    for level in reversed(range(len(skipped))):
        x = skipped[level] + unfold(x @ weights[f"grow{level + 1}"])
        for name in blocks(level, "up"):
            x = block(weights, name, x)
    return x @ weights["tail"]
