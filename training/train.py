"""Train the denoiser's weights: `python training/train.py`."""

from __future__ import annotations

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch
from fast_term import fast_diffusion_term
from images import training_images
from model import SCALES_PER_STAGE, Parameters, evolve
from skimage import data

ROOT = Path(__file__).resolve().parents[1]
WEIGHTS = ROOT / "src" / "napari_reacdiff" / "_filters" / "learned" / "reaction_1.npz"
CROP = 64
# The batch is cut in two fixed halves, one a core, so that sums have a fixed order.
HALF_BATCH = 4


def draw_batch(
    rng: np.random.Generator, images: list[np.ndarray], chances: np.ndarray
) -> tuple[torch.Tensor, torch.Tensor]:
    """Return noisy and clean crops in noise units."""
    crops = []
    for index in rng.choice(len(images), HALF_BATCH, p=chances):
        top, left = (rng.integers(n - CROP + 1) for n in images[index].shape)
        crop = images[index][top : top + CROP, left : left + CROP]
        crop = np.rot90(crop.T if rng.random() < 0.5 else crop, rng.integers(4))
        low, high = (11, 55) if rng.random() < 0.85 else (2, 110)
        noise = np.exp(rng.uniform(np.log(low), np.log(high)))
        crops.append((crop - crop.mean()) / noise)
    clean = np.array(crops, np.float32)[:, None]
    noisy = clean + rng.standard_normal(clean.shape, np.float32)
    return torch.from_numpy(noisy), torch.from_numpy(clean)


def gradients(
    model: Parameters, batch: tuple[torch.Tensor, torch.Tensor]
) -> tuple[torch.Tensor, ...]:
    noisy, clean = batch
    torch.set_flush_denormal(True)
    result = evolve(noisy, model.weights(), fast_diffusion_term)
    error = (result - clean).square().mean(dim=(1, 2, 3))
    # The logarithm makes this a mean PSNR; the constant keeps flat crops from ruling.
    loss = torch.log(error + 0.1).mean()
    return torch.autograd.grad(loss, list(model.parameters()))


@torch.no_grad()
def held_out_psnr(model: Parameters, noise: float = 25) -> float:
    clean = torch.from_numpy(data.camera() / noise).float()[None, None]
    noisy = clean + torch.randn(clean.shape, generator=torch.Generator().manual_seed(0))
    error = (evolve(noisy, model.weights()) - clean).square().mean()
    return float(10 * torch.log10((255 / noise) ** 2 / error))


def save(model: Parameters, path: Path) -> None:
    arrays = {name: value.detach().numpy() for name, value in model.weights().items()}
    np.savez(path, scales=np.array(SCALES_PER_STAGE), **arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=52_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    options = parser.parse_args()

    started = time.perf_counter()
    torch.set_num_threads(1)
    rng = np.random.default_rng(options.seed)
    images, chances = training_images(rng)
    model = Parameters()
    optimiser = torch.optim.Adam(model.parameters(), betas=(0.9, 0.99))
    with ThreadPoolExecutor(2, initializer=lambda: torch.set_num_threads(1)) as pool:
        for step in range(1, options.steps + 1):
            decay = (1 + np.cos(np.pi * step / options.steps)) / 2
            optimiser.param_groups[0]["lr"] = 0.006 * min(1, step / 200) * decay
            batches = [draw_batch(rng, images, chances) for _ in range(2)]
            halves = pool.map(gradients, [model] * 2, batches)
            for parameter, a, b in zip(model.parameters(), *halves, strict=True):
                parameter.grad = (a + b) / 2
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            optimiser.step()
            if step % 1000 == 0 or step == options.steps:
                save(model, options.output)
                print(
                    f"step {step}: {held_out_psnr(model):.2f} dB on camera, "
                    f"{time.perf_counter() - started:.0f} s, "
                    f"{time.process_time():.0f} s of CPU",
                    flush=True,
                )


if __name__ == "__main__":
    main()
