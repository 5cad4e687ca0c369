"""The kernels against plain versions of the same networks."""

import hashlib
import sys
from pathlib import Path

import literal_reaction
import literal_unet
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pictures import noisy, rng
from scipy import ndimage
from skimage import data

import napari_reacdiff as rd
from napari_reacdiff._engine.thread_pool import ThreadPool
from napari_reacdiff._filters.networks.models import MODELS
from napari_reacdiff._filters.networks.unet.cells import CellFeatures, enlarge

PLANE = noisy(data.camera()[80:176, 180:340] / 12, 1).astype(np.float32)
WHOLE = np.s_[0:96, 0:160]


@pytest.mark.parametrize("white", [True, False])
@pytest.mark.parametrize("generation", [1, 2])
def test_the_unet_equals_plain_numpy(white, generation):
    noise, std = MODELS[f"unet{generation}-{'white' if white else 'any'}"].predict(
        ThreadPool(), PLANE, WHOLE
    )
    plain_noise, plain_std = literal_unet.predict(PLANE.astype(float), white, generation)
    assert_allclose(noise, plain_noise, atol=2e-4)
    assert_allclose(1 if white else std, plain_std, atol=2e-4)


def test_reaction1_equals_its_equation():
    result = rd.denoise(PLANE.astype(float), noise=1, model="reaction1")
    assert_allclose(result, literal_reaction.evolve(PLANE.astype(float)), atol=1e-4)


def test_a_signal_gets_perona_malik():
    signal = noisy(20.0 * (np.arange(200) // 50 % 2), 1)
    expected = rd.perona_malik(signal, 4, contrast=1, presmooth=1)
    assert_allclose(rd.denoise(signal, noise=1), expected, atol=1e-4)


def test_the_weights_are_small():
    assert max(p.stat().st_size for p in Path(rd.__file__).parent.rglob("*.npz")) < 3e6


@pytest.fixture
def training(monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "training")
    yield
    for name in ("model", "fast_block"):
        sys.modules.pop(name, None)


@pytest.mark.usefixtures("training")
def test_the_unet_equals_the_trainings_forward_pass():
    import model
    import torch

    weights = {name: torch.from_numpy(w).float() for name, w in literal_unet.load(1).items()}
    cells = (
        torch.from_numpy(array).float()[None] for array in vars(CellFeatures.of(PLANE)).values()
    )
    log_scale, code = model.sense(weights, *cells)
    inputs, scale, _ = model.describe(torch.from_numpy(PLANE)[None], log_scale.exp())
    noise = model.unfold(model.predict(weights, inputs, code)[..., :4] * scale[..., None])
    assert_allclose(
        MODELS["unet1-any"].predict(ThreadPool(), PLANE, WHOLE)[0], noise[0, ..., 0], atol=2e-4
    )


@pytest.mark.usefixtures("training")
def test_the_trainings_fast_block_has_the_plain_ones_slopes():
    import fast_block
    import model
    import torch

    shapes = [(2, 12, 20, 64), (3, 3, 64, 64), (64,), (3, 3, 64, 64)]
    given = [torch.tensor(rng(n).normal(0, 0.1, s)).float() for n, s in enumerate(shapes)]
    x, first, bias, second = (each.requires_grad_() for each in given)
    plain = model.residual_block({"a.first": first, "a.bias": bias, "a.second": second}, "a", x)
    fast = fast_block.FastBlock.apply(*given, list(map(fast_block.transformed, (first, second))))
    slopes = (torch.autograd.grad(result.square().sum(), given) for result in (fast, plain))
    for ours, expected in zip(*slopes, strict=True):
        assert_allclose(ours, expected, atol=1e-4 * float(expected.abs().max()))


def test_released_weights_never_change():
    found = {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest()[:16]
        for path in Path(rd.__file__).parent.rglob("*.npz")
    }
    assert (
        found.items()
        >= {"unet_1.npz": "3012df83289795a0", "reaction_1.npz": "aeab59b5d411d31c"}.items()
    )


@pytest.mark.parametrize("factor", [2, 3, 8])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_enlarging_is_bilinear_in_any_box(factor, dtype):
    grids = np.random.default_rng(factor).normal(size=(2, 5, 7)).astype(dtype)
    whole = ndimage.zoom(grids, (1, factor, factor), order=1, mode="nearest", grid_mode=True)
    assert_allclose(enlarge(grids, factor), whole, atol=1e-6)
    part = enlarge(grids[1], factor, np.s_[1:3, 2:7])
    assert_allclose(part, whole[1, factor : 3 * factor, 2 * factor :], atol=1e-6)
