"""`denoise` with `channel_axis`, beside the same call with the first generation of models."""

import warnings

import imageio.v3 as iio
import numpy as np
from scipy import ndimage

import napari_reacdiff as rd

from . import spectra
from .harness import goal, psnr, race, races, table

rng = np.random.default_rng


def _both(image, **options):
    with warnings.catch_warnings(action="ignore"):
        first = [
            rd.denoise(image, channel_axis=0, model=f"unet1-{m}", **options)
            for m in ("any", "white")
        ]
    return rd.denoise(image, channel_axis=0, **options), first


def _gains(name, image, error, least=None, **options):
    ours, first = _both(image, **options)
    gain, earlier = (10 * np.log10(error(image) / e) for e in (error(ours), min(map(error, first))))
    return [name, gain, earlier, goal(gain, least)]


def _against(truth):
    return lambda result: np.mean(np.square(result - truth))


def _simulated():
    for make in (spectra.decays, spectra.spectra, spectra.stains):
        image, truth = make(rng(0))
        yield _gains(f"Simulated {make.__name__}", image, _against(truth))
    image, truth = spectra.diffusion(rng(0))
    yield _gains("Simulated diffusion MRI", image, _against(truth), 10.46, rician=True)


def _lifetimes(data):
    """One half of the photons is denoised. The other, less its own variance, is the truth."""
    counts = np.asarray(rd.read(data / "channels" / "flim_counts.tif").data).astype(int)
    counts = counts.reshape(32, -1, *counts.shape[-2:]).sum(axis=1)
    half = rng(0).binomial(counts, 0.5)
    error = _against(other := counts - half)
    return _gains(
        "Real lifetime counts", half.astype("f4"), lambda r: error(r) - other.mean(), 18.8
    )


def _rare_line():
    image, _ = spectra.spectra(rng(1), side=384)
    line, core = spectra.rare_line(image.shape, 12)
    added = rng(3).poisson(line)
    with_it, without = (rd.denoise(each, channel_axis=0) for each in (image + added, image))
    kept = 100 * (with_it - without)[core].sum() / added[core].sum()
    return ["A rare line: share kept, %", kept, goal(kept, 80)]


def _colour(data):
    gains = []
    for path in sorted((data / "channels" / "colour").glob("*_noisy.png")):
        pair = path, path.with_name(path.name.replace("noisy", "gt"))
        image, truth = (iio.imread(each).astype("f4") for each in pair)
        blurs = (ndimage.gaussian_filter(image, (s, s, 0)) for s in np.geomspace(0.6, 6, 12))
        best = max(psnr(each, truth) for each in blurs)
        gains.append(psnr(rd.denoise(image, channel_axis=-1), truth) - best)
    return ["Colour cameras: dB above the best Gaussian", np.mean(gains), goal(np.mean(gains), 1)]


def _anisotropy(data):
    """White matter is where the raw series has an anisotropy above 0.3."""
    from dipy.denoise.localpca import mppca

    path = data / "medical" / "philips_dwi"
    raw = np.asarray(rd.read(f"{path}.nii.gz").data, np.float32)
    weights, gradients = np.loadtxt(f"{path}.bval"), np.loadtxt(f"{path}.bvec").T
    peer = np.moveaxis(mppca(np.moveaxis(raw, 0, -1), patch_radius=np.array([1, 2, 2])), -1, 0)
    results = raw, peer, rd.denoise(raw, channel_axis=0, rician=True)
    maps = [spectra.anisotropy(each, weights, gradients) for each in results]
    mean = raw[weights > 100].mean(axis=0)
    brain = ndimage.binary_erosion(mean > 0.35 * np.quantile(mean, 0.95), np.ones((1, 3, 3)))
    for name, part in (("Brain", brain), ("White matter", brain & (maps[0] > 0.3))):
        given, theirs, ours = (each[part].mean() for each in maps)
        row = [f"{value:.3f}" for value in (given, theirs, ours)]
        yield [name, *row, goal(100 * abs(ours / theirs - 1), most=3)]


def tables(data):
    rows = [*_simulated(), *([_lifetimes(data)] if data else [])]
    yield table(["Gain, dB", "Ours", "The better `unet1`", "Target"], rows)
    yield table(["Case", "Ours", "Target"], [_rare_line(), *([_colour(data)] if data else [])])
    if data:
        header = ["Real diffusion MRI, anisotropy", "Raw", "DIPY's MP-PCA", "Ours", "Target"]
        yield table(header, list(_anisotropy(data)))
    image = spectra.spectra(rng(0), side=384)[0]
    first = "`unet1-white`", lambda: rd.denoise(image, channel_axis=0, model="unet1-white"), 3
    yield races([race("48 x 384²", lambda: rd.denoise(image, channel_axis=0), first)])
