"""Train the denoiser: `python training/train.py --data FOLDER`.

An interrupted run goes on from its checkpoint. `--start` goes on from stored weights. The
shipped weights are replaced only if `--output` names them.

The scripts of the older models are in the history: `unet1` at commit 152d2e5, from whose weights
`unet2` was trained on, and `reaction1` at 5fc9e85.
"""

from __future__ import annotations

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import model
import numpy as np
import torch
from batches import CROP, Batch, draw_batch
from fast_block import FastBlock, transformed
from images import clean_images
from model import Weights
from optimiser import update
from skimage import data
from torch import Tensor
from torch.nn import functional

from napari_reacdiff._filters.networks.unet import texture

ROOT = Path(__file__).resolve().parents[1]
# The batch is cut in two fixed halves, one a core, so that sums have a fixed order.
# Each has this many crops with unknown noise, and with known noise.
HALF_BATCH, POLISHING_BATCH, SENSING_BATCH = (4, 2), (3, 3), (5, 1)
_WARM_UP = 200
# The last share of the steps favours fine detail in known noise.
_POLISHED = 0.2


def losses(weights: Weights, points: dict, batch: Batch) -> Tensor:
    """Return the errors in unknown noise, in known noise, in its scale and in its map."""

    def block(weights: Weights, name: str, x: Tensor) -> Tensor:
        parts = (weights[f"{name}.{part}"] for part in ("first", "bias", "second"))
        return FastBlock.apply(x, *parts, [points[f"{name}.first"], points[f"{name}.second"]])

    unknown, side = len(batch.corners), CROP // 8
    known = len(batch.noisy) - unknown
    log_scale, code = model.sense(weights, batch.features, batch.level, batch.has_energy)
    scale_error = functional.smooth_l1_loss(log_scale, batch.log_scale, reduction="none", beta=0.2)

    def under_crops(cells: Tensor) -> Tensor:
        return torch.stack(
            [cells[n, y : y + side, x : x + side] for n, (y, x) in enumerate(batch.corners)]
        )

    scale = torch.cat([under_crops(log_scale.detach()).exp(), torch.ones(known, side, side)])
    code = torch.cat([under_crops(code), weights["white"].expand(known, side, side, -1)])
    inputs, scale, contrast = model.describe(batch.noisy, scale)
    answer = model.predict(weights, inputs, code, block)
    noise = model.fold(batch.noise[..., None])
    # Weights that depend on the noisy pixels alone leave the best answer unbiased.
    typical = scale.square().flatten(1).median(1).values[:, None, None]
    tolerance = scale.square() + typical + 0.01
    tolerance[:unknown] += (contrast * scale.square())[:unknown] / 150
    error = ((answer[..., :4] * scale[..., None] - noise).square().mean(-1) / tolerance).mean(
        (1, 2)
    )
    error = error / (noise.square().mean(-1) / tolerance).mean((1, 2)).clamp(min=1e-3)
    wanted = (batch.log_std - scale.log())[:unknown].clamp(-4, 4)
    # The logarithm makes these mean PSNRs; the constants keep flat crops from ruling.
    return torch.stack(
        [
            torch.log(error[:unknown] + 0.008).mean(),
            torch.log(error[unknown:] + 0.04).mean(),
            (scale_error * batch.has_energy).mean(),
            functional.smooth_l1_loss(answer[:unknown, ..., 4], wanted, beta=0.2),
        ]
    )


def gradients(
    weights: Weights, points: dict, batch: Batch, known_weight: float
) -> tuple[Tensor, list[Tensor]]:
    parts = losses(weights, points, batch)
    slopes = torch.autograd.grad(
        parts @ torch.tensor([1, known_weight, 1, 0.15]), list(weights.values())
    )
    # One freak crop must not undo the rest.
    size = torch.stack([slope.norm() for slope in slopes]).norm()
    limit = min(1, 4 * max(known_weight, 1.5) / float(size)) if size.isfinite() else 0
    return torch.cat([parts.detach(), size[None]]), [slope.nan_to_num() * limit for slope in slopes]


@torch.no_grad()
def held_out_psnr(weights: Weights, sigma: float = 25) -> float:
    noise = torch.randn(1, 512, 512, generator=torch.Generator().manual_seed(0))
    noisy = torch.from_numpy(data.camera() / sigma).float() + noise
    inputs = model.describe(noisy, torch.ones(1, 64, 64))[0]
    answer = model.predict(weights, inputs, weights["white"].expand(1, 64, 64, -1))
    error = (model.unfold(answer[..., :4])[..., 0] - noise).square().mean()
    return float(10 * torch.log10((255 / sigma) ** 2 / error))


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds photos/ and science/")
    parser.add_argument("--steps", type=int, default=28_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pace", type=float, default=1, help="scales the learning rates")
    parser.add_argument("--start", type=Path, help="weights to go on from")
    parser.add_argument("--sensing", action="store_true", help="favour unknown noise throughout")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "training")
    parser.add_argument("--output", type=Path, help="default: weights.npz in the work folder")
    options = parser.parse_args()
    options.output = options.output or options.work / "weights.npz"
    return options


def _initial_state(options: argparse.Namespace) -> dict:
    torch.manual_seed(options.seed)
    weights = model.initial_weights()
    if options.start:
        with np.load(options.start) as stored:
            weights = {name: torch.from_numpy(stored[name]).float() for name in weights}
        if options.start.name == "unet_1.npz":
            # That sensor never saw the features of texture, so its weights for them are chance.
            weights["sense.cell"][-texture.COUNT :] = 0
    moments = {name: torch.zeros(2, *weight.shape) for name, weight in weights.items()}
    return {"step": 0, "weights": weights, "moments": moments}


def _images(options: argparse.Namespace) -> dict[str, list[np.ndarray]]:
    path = options.work / f"images_{options.seed}.pt"
    if not path.exists():
        kinds = clean_images(options.data, options.seed)
        _save({kind: list(map(torch.from_numpy, each)) for kind, each in kinds.items()}, path)
    return {kind: [image.numpy() for image in each] for kind, each in torch.load(path).items()}


def _save(state: dict, path: Path) -> None:
    torch.save(state, path.with_suffix(".partial"))
    path.with_suffix(".partial").replace(path)


def _one_thread() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)


def main() -> None:
    options, started = _options(), time.perf_counter()
    options.work.mkdir(parents=True, exist_ok=True)
    checkpoint, images = options.work / "checkpoint.pt", _images(options)
    state = torch.load(checkpoint) if checkpoint.exists() else _initial_state(options)
    weights = {name: weight.requires_grad_() for name, weight in state["weights"].items()}
    points = {name: transformed(w) for name, w in weights.items() if w.ndim == 4}
    names, history = list(weights), []

    def half_step(half: int) -> tuple[Tensor, list[Tensor]]:
        rng = np.random.default_rng([options.seed, state["step"], half])
        if options.sensing:
            return gradients(weights, points, draw_batch(rng, images, *SENSING_BATCH), 0.5)
        polish = state["step"] > (1 - _POLISHED) * options.steps
        batch = draw_batch(rng, images, *(POLISHING_BATCH if polish else HALF_BATCH), polish)
        return gradients(weights, points, batch, 3 if polish else 1.5)

    def move(name: str, a: Tensor, b: Tensor) -> None:
        step = state["step"]
        pace = min(step / _WARM_UP, 1 - (step - 1) / options.steps)
        update(name, weights[name], a + b, state["moments"][name], options.pace * pace)
        if name in points:
            points[name] = transformed(weights[name])

    _one_thread()
    with ThreadPoolExecutor(2, initializer=_one_thread) as pool:
        while state["step"] < options.steps:
            state["step"] += 1
            parts, slopes = zip(*pool.map(half_step, (0, 1)), strict=True)
            list(pool.map(move, names, *slopes))
            history += parts
            if state["step"] % 250 == 0 or state["step"] == options.steps:
                _save(state, checkpoint)
                np.savez(
                    options.output, **{n: w.detach().half().numpy() for n, w in weights.items()}
                )
                print(
                    f"step {state['step']}: {held_out_psnr(weights):.3f} dB on camera, "
                    f"losses and slope {torch.stack(history).nanmean(0).numpy().round(3)}, "
                    f"{time.perf_counter() - started:.0f} s, {time.process_time():.0f} s of CPU",
                    flush=True,
                )
                history.clear()


if __name__ == "__main__":
    main()
