"""Muon (Jordan et al. 2024) for the hidden matrices, and Adam for the rest."""

from __future__ import annotations

import torch
from torch import Tensor

MUON_RATE, ADAM_RATE, DECAY = 0.004, 0.001, 0.03
_MOMENTUM, _MEMORY = 0.93, 0.99
# A polynomial that drives every singular value to about one in a few rounds.
_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)


def _orthogonal(slope: Tensor) -> Tensor:
    x = slope.reshape(-1, slope.shape[-1])
    tall = len(x) > x.shape[1]
    x = (x.T if tall else x) / (x.norm() + 1e-12)
    # The rounds act on the small Gram matrix alone; the long side is touched twice.
    gram, (a, b, c) = x @ x.T, _NEWTON_SCHULZ
    total = eye = torch.eye(len(gram))
    for _ in range(5):
        factor = torch.addmm(a * eye + b * gram, gram, gram, alpha=c)
        total, gram = factor @ total, factor @ gram @ factor
    return (x.T @ total.T if tall else total @ x).reshape(slope.shape)


@torch.no_grad()
def update(name: str, weight: Tensor, slope: Tensor, moments: Tensor, pace: float) -> None:
    """Move one weight. `moments` holds two of its shape, and `pace` runs from 0 to 1."""
    mean, square = moments
    mean.lerp_(slope, 1 - _MOMENTUM)
    if weight.ndim > 1 and name not in ("head", "tail", "sense.code"):
        weight.mul_(1 - pace * MUON_RATE * DECAY)
        weight.sub_(_orthogonal(slope.lerp(mean, _MOMENTUM)), alpha=pace * MUON_RATE)
    else:
        square.lerp_(slope.square(), 1 - _MEMORY)
        rate = ADAM_RATE / (4 if name == "tail" else 1)
        weight.addcdiv_(mean, square.sqrt() + 1e-8, value=-pace * rate)
