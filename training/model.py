"""The learned reaction-diffusion in PyTorch, after Chen and Pock (2017).

Images are in noise units: the noise has a standard deviation of one.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from scipy.fft import dct
from torch import nn
from torch.nn import functional

FILTERS = 16
SIZE = 5
# Coarse scales reach far, so only the early stages have them.
SCALES_PER_STAGE = (3, 3, 3, 2, 2, 1, 1, 1)


def low_dct_modes() -> torch.Tensor:
    basis = dct(np.eye(SIZE), axis=0, norm="ortho")
    pairs = sorted(np.ndindex(SIZE, SIZE), key=lambda ij: ij[0] ** 2 + ij[1] ** 2)
    modes = [np.outer(basis[i], basis[j]) for i, j in pairs[1 : FILTERS + 1]]
    return torch.tensor(np.array(modes), dtype=torch.float32)


def zero_mean(filters: torch.Tensor) -> torch.Tensor:
    return filters - filters.mean(dim=(-2, -1), keepdim=True)


def diffusion_term(
    u: torch.Tensor, analysis: torch.Tensor, coupling: torch.Tensor, synthesis: torch.Tensor
) -> torch.Tensor:
    """Return K' * (z / (1 + W z^2)) with z = K * u."""
    padded = functional.pad(u, (SIZE - 1,) * 4, mode="reflect")
    z = functional.conv2d(padded, analysis[:, None]).flatten(2)
    flux = z / (1 + coupling @ (z * z))
    flux = flux.unflatten(2, (u.shape[2] + SIZE - 1, u.shape[3] + SIZE - 1))
    return functional.conv2d(flux, synthesis[None])


def evolve(
    noisy: torch.Tensor,
    weights: dict[str, torch.Tensor],
    term: Callable[..., torch.Tensor] = diffusion_term,
) -> torch.Tensor:
    """Run every stage on a batch (n, 1, height, width), sides multiples of 4."""
    u = before = noisy
    terms = zip(weights["analysis"], weights["coupling"], weights["synthesis"], strict=True)
    for stage, scales in enumerate(SCALES_PER_STAGE):
        pyramid = [u]
        for _ in range(scales - 1):
            # Twice the mean of four pixels keeps the noise at one.
            pyramid.append(2 * functional.avg_pool2d(pyramid[-1], 2))
        updates = [term(level, *next(terms)) for level in pyramid]
        update = updates.pop()
        for finer in reversed(updates):
            update = finer + functional.interpolate(update, scale_factor=2, mode="bilinear")
        update = update + weights["reaction"][stage] * (u - noisy)
        u, before = u - update + weights["inertia"][stage] * (u - before), u
    return u


class Parameters(nn.Module):
    """Free parameters, scaled so that one learning rate suits them all."""

    def __init__(self) -> None:
        super().__init__()
        modes = low_dct_modes()
        count = sum(SCALES_PER_STAGE)
        scale_of_term = [s for scales in SCALES_PER_STAGE for s in range(scales)]
        self.gain = 0.02 * 0.4 ** torch.tensor(scale_of_term).view(-1, 1, 1, 1)
        self.analysis = nn.Parameter(modes.repeat(count, 1, 1, 1))
        self.synthesis = nn.Parameter(modes.flip(-2, -1).repeat(count, 1, 1, 1))
        self.coupling = nn.Parameter((0.2 * torch.eye(FILTERS) + 0.05).repeat(count, 1, 1))
        self.reaction = nn.Parameter(torch.zeros(len(SCALES_PER_STAGE)))
        self.inertia = nn.Parameter(torch.zeros(len(SCALES_PER_STAGE)))

    def weights(self) -> dict[str, torch.Tensor]:
        return {
            "analysis": zero_mean(self.analysis),
            "coupling": self.coupling**2,
            # Zero-mean synthesis filters move intensity without making any.
            "synthesis": zero_mean(self.synthesis) * self.gain,
            "reaction": self.reaction,
            "inertia": self.inertia,
        }
